"""A `Case` from the matrices that pandapower's converter makes for its DC power flow."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from iso.network.case import Branches, Buses, BusType, Case, FloatArray
from iso.network.power_flow import sum_by
from replay.importers.libraries import usable_name
from replay.importers.pandapower_units import Unit, generators, read_units
from replay.importers.remarks import Remarks

# MATPOWER's columns, counted from zero.
_TYPE, _PD, _QD, _GS, _BS = range(1, 6)
_FROM, _TO, _R, _X, _B, _RATING = range(6)
_TAP, _SHIFT, _FLOW = 8, 9, 13
_ENDS = {
    "line": ("from_bus", "to_bus"),
    "trafo": ("hv_bus", "lv_bus"),
    "impedance": ("from_bus", "to_bus"),
    "switch": ("bus", "element"),
}
_IN_LOAD = ("storage", "motor", "ward", "xward")
_NOT_MODELLED = (
    *("svc", "ssc", "tcsc", "vsc", "vsc_stacked", "vsc_bipolar", "bus_dc", "line_dc"),
    *("load_dc", "source_dc", "asymmetric_load", "asymmetric_sgen"),
)


class NetCase:
    """A solved network as a `case`, with pandapower's own `flows_mw` on its branches.

    `bus_of` has the case's bus for each of pandapower's indexes. `star_points` has, for the bus in
    the middle of each three-winding transformer, the bus of its high side.
    """

    def __init__(self, net: Any, remarks: Remarks) -> None:
        self._net, self._remarks = net, remarks
        self._lookups, self._matrices = net["_pd2ppc_lookups"], net["_ppc"]
        self._stars = [int(x) for x in self._lookups["aux"].get("trafo3w", [])]
        self.bus_of: dict[int, int] = {}
        # The converter's other buses are the open ends of branches, which carry nothing.
        self._rows: dict[int, int] = {}
        self._indexes: list[int] = []
        for index in [*sorted(net.bus.index.tolist()), *self._stars]:
            bus = self._rows.setdefault(int(self._lookups["bus"][index]), len(self._rows))
            self.bus_of[index] = bus
            if bus == len(self._indexes):
                self._indexes.append(index)
            else:
                what = f"bus {index} into {self._indexes[bus]}"
                remarks.note("Joined by a closed switch, so merged", what)
        highs = zip(self._stars, net.trafo3w.hv_bus, strict=True)
        self.star_points = {self.bus_of[star]: self.bus_of[high] for star, high in highs}
        self._values = self._matrices["bus"][list(self._rows)].real
        types = self._values[:, _TYPE]
        self._live = {index for index, bus in self.bus_of.items() if types[bus] != BusType.ISOLATED}

        units = read_units(net, self.bus_of, self._live, remarks)
        branches, self.flows_mw = self._branches()
        self.case = Case(float(net.sn_mva), self._buses(units), generators(units), branches)
        self._note_others()

    def _buses(self, units: list[Unit]) -> Buses:
        net, values, count = self._net, self._values, len(self._indexes)
        at = np.array([x.bus for x in units], dtype=np.int64)
        load_mw = values[:, _PD] + sum_by(at, np.array([x.in_load_mw for x in units]), count)
        for index, row in net.dcline[net.dcline.in_service].iterrows():
            self._remarks.note("DC line, made a load and an injection", f"dcline {index}")
            for end in ("from", "to"):
                mw = net.res_dcline[f"p_{end}_mw"][index]
                load_mw[self.bus_of[row[f"{end}_bus"]]] += np.nan_to_num(mw)
        zones = net.bus.zone.dropna().to_dict()
        areas = [usable_name(str(zones.get(x, "system")).removesuffix(".0")) for x in self._indexes]
        return Buses(
            names=tuple(map(str, self._indexes)),
            types=values[:, _TYPE].astype(np.int64),
            areas=tuple(areas[self.star_points.get(bus, bus)] for bus in range(count)),
            load_mw=np.nan_to_num(load_mw).round(12),
            load_mvar=np.nan_to_num(values[:, _QD]),
            shunt_mw=np.nan_to_num(values[:, _GS]),
            shunt_mvar=np.nan_to_num(values[:, _BS]),
            voltage_pu=np.ones(count),
            angle_degrees=np.zeros(count),
        )

    def _elements(self) -> Iterator[tuple[int, str, int, int]]:
        """Each branch's row in the converter's matrix, its name, and the indexes of its buses."""
        net = self._net
        for kind, (first, _) in self._lookups["branch"].items():
            table = net.switch[net["_impedance_bb_switches"]] if kind == "switch" else net[kind]
            if kind in _ENDS:
                for i, (index, start, end) in enumerate(table[list(_ENDS[kind])].itertuples()):
                    yield first + i, f"{kind} {index}", start, end
            elif kind == "trafo3w":
                for i, (row, star) in enumerate(zip(table.itertuples(), self._stars, strict=True)):
                    name = f"trafo3w {row.Index}"
                    self._remarks.note("Made three branches", f"{name} around bus {star}")
                    yield first + i, f"{name} hv", row.hv_bus, star
                    yield first + len(table) + i, f"{name} mv", star, row.mv_bus
                    yield first + 2 * len(table) + i, f"{name} lv", star, row.lv_bus

    def _branches(self) -> tuple[Branches, FloatArray]:
        elements = list(self._elements())
        rows, names = [x[0] for x in elements], tuple(x[1] for x in elements)
        values = self._matrices["branch"][rows].real
        ends = np.array([[self.bus_of[bus] for bus in x[2:]] for x in elements], dtype=np.int64)
        ends = ends.reshape(-1, 2)
        is_on = self._matrices["internal"]["branch_is"][rows]
        is_closed = (np.array(list(self._rows))[ends] == values[:, [_FROM, _TO]]).all(axis=1)
        is_shorted = ends[:, 0] == ends[:, 1]
        for i in np.flatnonzero(is_on & ~is_closed):
            self._remarks.note("Open at an end, so out of service", names[i])
        for i in np.flatnonzero(is_on & is_closed & is_shorted):
            self._remarks.note("Closed switches join its ends, so out of service", names[i])
        in_service = is_on & is_closed & ~is_shorted
        rating_mw = np.where(values[:, _RATING] > 0, values[:, _RATING], np.inf)
        branches = Branches(
            names=names,
            from_bus=ends[:, 0],
            to_bus=ends[:, 1],
            in_service=in_service,
            resistance=np.nan_to_num(values[:, _R]),
            reactance=np.nan_to_num(values[:, _X]),
            charging=np.nan_to_num(values[:, _B]),
            tap=np.where(values[:, _TAP] > 0, values[:, _TAP], 1.0),
            shift_degrees=np.nan_to_num(values[:, _SHIFT]),
            rating_mw=rating_mw,
            emergency_mw=rating_mw,
        )
        return branches, np.where(in_service, values[:, _FLOW], 0.0)

    def _note_others(self) -> None:
        net, remarks = self._net, self._remarks
        for kind in ("load", "shunt", *_IN_LOAD):
            for index, bus, in_service in net[kind][["bus", "in_service"]].itertuples():
                if not in_service:
                    remarks.leave_out("as out of service", f"{kind} {index}")
                elif bus not in self._live:
                    remarks.leave_out("with their buses", f"{kind} {index}")
                elif kind in _IN_LOAD:
                    remarks.note("Made part of its bus's load, at its set power", f"{kind} {index}")
        for index in net.dcline.index[~net.dcline.in_service]:
            remarks.leave_out("as out of service", f"dcline {index}")
        for kind in _NOT_MODELLED:
            for index in net[kind].index if kind in net else ():
                remarks.leave_out("as wepex does not model such elements", f"{kind} {index}")
        for kind in ("trafo", "trafo3w"):
            for index in net[kind].index[net[kind].pfe_kw > 0]:
                remarks.note("Iron losses are not counted", f"{kind} {index}")
