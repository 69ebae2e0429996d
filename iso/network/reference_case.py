"""An hour's reference power-flow case, and the loop flows and losses that follow from it."""

from dataclasses import replace

import numpy as np

from iso.network.case import BusType, Case, FloatArray, Generators
from iso.network.conditions import SolvedGrid


def loop_flows_mw(solved: SolvedGrid, injection_mw: FloatArray, flows_mw: FloatArray) -> FloatArray:
    """Each path's flow, less what the zonal factors expect from the zones' net exports. It comes
    from phase shifters, and from plants and loads that do not lie as their zone's weights do."""
    sensitivity = solved.sensitivity
    export_mw = np.bincount(sensitivity.zone_of_bus, injection_mw)
    unexplained_mw = flows_mw - sensitivity.factors @ export_mw
    return np.asarray(sensitivity.terms(solved.paths) @ unexplained_mw)


def reference_case(case: Case, generation_mw: FloatArray, load_mw: FloatArray) -> Case:
    """`case` with these MW at its buses. Each load keeps its power factor, and a bus with a
    voltage set-point holds it whether or not it generates."""
    buses = case.buses
    overall = load_mw.sum() / buses.load_mw.sum() if buses.load_mw.any() else 1.0
    scale = np.full(len(load_mw), overall)
    np.divide(load_mw, buses.load_mw, out=scale, where=buses.load_mw > 0)
    at = np.flatnonzero((generation_mw > 0) | (buses.types == BusType.PV))
    output_mw, zeros = generation_mw[at], np.zeros(len(at))
    generators = Generators(
        names=tuple(buses.names[i] for i in at),
        bus=at,
        in_service=zeros == 0,
        output_mw=output_mw,
        output_mvar=zeros,
        voltage_pu=buses.voltage_pu[at],
        min_mw=zeros,
        max_mw=output_mw,
    )
    loaded = replace(buses, load_mw=load_mw, load_mvar=buses.load_mvar * scale)
    return replace(case, buses=loaded, generators=generators)
