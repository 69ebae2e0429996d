"""The buses, lines, transformers and links of a PyPSA network, as a `Case`."""

from collections.abc import Collection, Sequence
from typing import NamedTuple

import numpy as np
from scipy.cluster.hierarchy import DisjointSet

from exchange.protocol.base.units import MAX_MW
from iso.network.case import Branches, Buses, BusType, Case, Generators
from iso.network.power_flow import sum_by
from replay.importers.libraries import usable_name
from replay.importers.pypsa_network import Asset, Network
from replay.importers.pypsa_plants import Resource
from replay.importers.pypsa_stores import LINK_NOT_MODELLED
from replay.importers.remarks import Remarks
from replay.io.matpower.reader import numbered_repeats

_ELECTRIC = ("ac", "dc", "", "electricity", "low voltage")
_BASE_MVA = 100.0
# A branch without reactance gets this share of the smallest that any other has.
_NEGLIGIBLE = 1e-4


class _Branch(NamedTuple):
    """A branch whose impedances are per unit on 1 MVA, as PyPSA's are."""

    name: str
    ends: list[str]
    rating_mw: float
    reverse_mw: float
    reactance: float = 0.0
    resistance: float = 0.0
    charging: float = 0.0
    shift_degrees: float = 0.0


def electric_buses(network: Network, of_stores: Collection[str]) -> list[str]:
    """Those with an electric carrier or a line; or all, if the network has no such bus."""
    assets, carriers = network.assets, network.buses.carrier.drop(list(of_stores)).to_dict()
    wired = {bus for x in assets["Line"] + assets["Transformer"] for bus in x.buses}
    found = [bus for bus, x in carriers.items() if x.casefold() in _ELECTRIC or bus in wired]
    return found or list(carriers)


def names_for(given: Sequence[str], remarks: Remarks, taken: Sequence[str] = ()) -> tuple[str, ...]:
    """Names that the market allows, and that differ from each other and from those `taken`."""
    names = numbered_repeats([*taken, *map(usable_name, given)])[len(taken) :]
    for old, new in zip(given, names, strict=True):
        if old != new:
            remarks.note("Renamed", f"{old!r} to {new!r}")
    return names


class NetworkCase:
    """The `case` of the electric buses. `bus_of` has its bus for each of PyPSA's names, and
    `reverse_mw` the branches that are rated differently in reverse."""

    def __init__(
        self, network: Network, buses: list[str], links: list[Asset], resources: list[Resource]
    ) -> None:
        self._network = network
        self.bus_of = {bus: i for i, bus in enumerate(buses)}
        wires = [self._wire(x) for x in network.assets["Line"] + network.assets["Transformer"]]
        rows = [x for x in wires if x]
        rows += self._links(links, rows)
        names = names_for([x.name for x in rows], network.remarks)
        self.reverse_mw = {
            name: x.reverse_mw
            for name, x in zip(names, rows, strict=True)
            if x.reverse_mw != x.rating_mw
        }
        branches = self._branches(names, rows)
        plants = [x for x in resources if x.type != "load"]
        self.case = Case(_BASE_MVA, self._buses(resources), self._generators(plants), branches)

    def _wire(self, wire: Asset) -> _Branch | None:
        if wire.buses[0] == wire.buses[1]:
            wire.leave_out("as it joins a bus to itself")
            return None
        wire.drop("v_ang_min", "v_ang_max", "phase_shift_min", "phase_shift_max")
        rating_mw = wire.capacity() * wire.number("s_max_pu")
        if wire.kind == "Transformer" and not wire.number("s_nom"):
            raise wire.error("has s_nom = 0, but its reactance is per unit of that")
        # PyPSA divides the flows of a network that is not AC by resistance.
        is_ac = self._network.buses.carrier[wire.buses[0]] == "AC"
        resistance = wire.number("r_pu_eff")
        reactance = wire.number("x_pu_eff") if is_ac else resistance
        if not reactance:
            wire.note("No reactance, so given a negligible one")
        shift = wire.number("phase_shift") if wire.kind == "Transformer" else 0.0
        electrical = reactance, resistance, wire.number("b_pu"), shift
        return _Branch(wire.name, wire.buses, rating_mw, rating_mw, *electrical)

    def _links(self, links: list[Asset], wires: list[_Branch]) -> list[_Branch]:
        """A branch can stand for links only outside every loop, where no reactance sets its flow.
        Of those that would make a loop, the largest are kept."""
        islands = DisjointSet(self.bus_of)
        for wire in wires:
            islands.merge(*wire.ends)
        kept: dict[frozenset[str], _Branch] = {}
        for capacity_mw, link in sorted(((x.capacity(), x) for x in links), key=lambda x: -x[0]):
            pair = frozenset(link.buses)
            if pair not in kept and not islands.merge(*link.buses):
                link.leave_out("as wepex cannot control a flow within a loop")
                continue
            link.drop("efficiency", *LINK_NOT_MODELLED)
            link.drop_other_ports()
            link.note("Link, made a branch that is in no loop")
            limits = [capacity_mw * link.number("p_max_pu"), -capacity_mw * link.number("p_min_pu")]
            if min(limits) < 0:
                link.note("Its least flow is not enforced")
            branch = kept.get(pair, _Branch(link.name, link.buses, 0, 0))
            forward_mw, reverse_mw = limits if branch.ends == link.buses else limits[::-1]
            kept[pair] = branch._replace(
                rating_mw=min(branch.rating_mw + max(forward_mw, 0), MAX_MW),
                reverse_mw=min(branch.reverse_mw + max(reverse_mw, 0), MAX_MW),
            )
        return list(kept.values())

    def _branches(self, names: tuple[str, ...], rows: list[_Branch]) -> Branches:
        ends = np.array([[self.bus_of[bus] for bus in x.ends] for x in rows], dtype=np.int64)
        values = np.array([x[2:] for x in rows], dtype=np.float64).reshape(-1, 6)
        rating_mw, _, reactance, resistance, charging, shift_degrees = values.T
        smallest = min(np.abs(reactance[reactance != 0]), default=1.0)
        reactance = np.where(reactance == 0, max(smallest * _NEGLIGIBLE, 1e-13), reactance)
        return Branches(
            names=names,
            from_bus=ends.reshape(-1, 2)[:, 0],
            to_bus=ends.reshape(-1, 2)[:, 1],
            in_service=np.ones(len(rows), dtype=np.bool_),
            resistance=resistance * _BASE_MVA,
            reactance=reactance * _BASE_MVA,
            charging=charging / _BASE_MVA,
            tap=np.ones(len(rows)),
            shift_degrees=shift_degrees,
            rating_mw=rating_mw,
            emergency_mw=rating_mw,
        )

    def _buses(self, resources: list[Resource]) -> Buses:
        count, table = len(self.bus_of), self._network.buses
        loads = [x for x in resources if x.type == "load"]
        at = np.array([self.bus_of[x.bus] for x in loads], dtype=np.int64)
        countries = table["country"].dropna().to_dict() if "country" in table else {}
        return Buses(
            names=names_for(list(self.bus_of), self._network.remarks),
            types=np.full(count, BusType.PQ, dtype=np.int64),
            areas=tuple(usable_name(str(countries.get(bus) or "system")) for bus in self.bus_of),
            load_mw=sum_by(at, np.array([x.mw for x in loads]), count),
            load_mvar=np.zeros(count),
            shunt_mw=np.zeros(count),
            shunt_mvar=np.zeros(count),
            voltage_pu=np.ones(count),
            angle_degrees=np.zeros(count),
        )

    def _generators(self, plants: list[Resource]) -> Generators:
        """These only weight the buses of a zone, and tell which islands have supply."""
        zeros = np.zeros(len(plants))
        return Generators(
            names=tuple(x.name for x in plants),
            bus=np.array([self.bus_of[x.bus] for x in plants], dtype=np.int64),
            in_service=zeros == 0,
            output_mw=zeros,
            output_mvar=zeros,
            voltage_pu=zeros + 1,
            min_mw=zeros,
            max_mw=np.array([x.mw for x in plants], dtype=np.float64),
        )
