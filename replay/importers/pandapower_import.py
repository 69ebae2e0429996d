"""A scenario from a pandapower network, which is one hour, as a MATPOWER case is."""

from dataclasses import replace
from pathlib import Path

import numpy as np

from iso.network.case import Case
from iso.network.power_flow import dc_power_flow
from replay.importers.libraries import loop_shifters, refusing, zoned_case
from replay.importers.matpower import ImportOptions, write_case
from replay.importers.pandapower_case import NetCase
from replay.importers.pandapower_file import solved_net
from replay.importers.remarks import Remarks
from replay.io.errors import InputError, caution

_SAME_MW = 1e-4


def import_pandapower(source: Path, out: Path, options: ImportOptions) -> Remarks:
    """Write the scenario, and return what had to be left out or changed."""
    remarks = Remarks()
    read, _ = _read(source, remarks)
    for name in loop_shifters(read.case):
        remarks.note("The market counts a phase shift only with --set loop_flow=true", name)
    bus_of = {str(index): bus for index, bus in read.bus_of.items()}
    zoned = zoned_case(
        read.case, options.zones, remarks, options.conventions, bus_of, read.star_points
    )
    write_case(zoned, "A pandapower network", source, out, options, remarks)
    return remarks


def read_numbered_case(source: Path) -> Case:
    """The case for the `grid` commands, whose branches show their rows, as in 1 (line 0)."""
    read, has_costs = _read(source, Remarks())
    case = read.case
    names = tuple(f"{row} ({name})" for row, name in enumerate(case.branches.names, 1))
    units = case.generators if has_costs else replace(case.generators, costs=())
    return replace(case, generators=units, branches=replace(case.branches, names=names))


def _read(source: Path, remarks: Remarks) -> tuple[NetCase, bool]:
    """The network, and whether it has any costs of its own."""
    net = solved_net(source, remarks)
    with refusing(source, "cannot be converted"):
        read = NetCase(net, remarks)
    names = read.case.branches.names
    for i in np.flatnonzero(np.isnan(read.flows_mw)):
        reason = "look for an impedance or a power that is not a number"
        raise InputError(f"{source}: pandapower finds no DC flow on {names[i]}; {reason}")
    apart_mw = np.abs(dc_power_flow(read.case).flows_mw - read.flows_mw)
    if apart_mw.max(initial=0) > _SAME_MW:
        amount = f"up to {apart_mw.max():,.4g} MW, on {names[apart_mw.argmax()]}"
        caution("%s: has elements that wepex does not model, so flows differ by %s", source, amount)
        remarks.note("DC flows differ from pandapower's", amount)
    return read, bool(len(net.poly_cost) + len(net.pwl_cost))
