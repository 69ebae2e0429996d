"""The registered resources: whose they are, where they lie, and what they have available."""

from collections import Counter, defaultdict

import numpy as np
from msgspec import UNSET, Struct

from exchange.core.base.fields import megawatts, open_hour, read_hour, strip_span
from exchange.core.base.part import Part
from exchange.core.base.window import HourTable, Rows, Window, apportion
from exchange.core.grid.topology import Grids, Layout
from exchange.protocol.base.hours import hour_start
from exchange.protocol.base.units import MAX_MWH, BoolArray, IntArray, to_kw
from exchange.protocol.messages import Refused
from exchange.protocol.operator_orders import Trip
from exchange.protocol.real_time import Stored
from exchange.protocol.resource_requests import Declaration, StateOfCharge
from exchange.protocol.resources import Resource
from iso.grid import PPM

# A zone's index, and the open hours in which it is a resource's home.
ZoneHours = tuple[int, BoolArray]


class _Saved(Struct):
    """The registry in a checkpoint. `owned` has each owner's resources in the order of their last
    registration."""

    resources: list[Resource]
    owned: list[str]
    registrars: dict[str, str]
    trips: list[Trip]
    stored: dict[str, Stored]
    declared_kw: Rows[str]
    planned_kw: Rows[str]
    readers: dict[str, str] = {}


class Registry(Part[_Saved]):
    """The registered resources. `registrars` says who registered each resource. `version` counts
    the changes."""

    def __init__(self, grids: Grids, window: Window) -> None:
        self.resources: dict[str, Resource] = {}
        self.registrars: dict[str, str] = {}
        self.trips: dict[str, Trip] = {}
        self.stored: dict[str, Stored] = {}
        # By resource, who may read its meter beside the operators. An empty name is nobody.
        self.readers: dict[str, str] = {}
        self.version = 0
        # One more than what was declared, so that zero means that nothing was.
        self.declared_kw: HourTable[str] = HourTable(window.hours)
        self.planned_kw: HourTable[str] = HourTable(window.hours)
        self._owned: defaultdict[str, dict[str, Resource]] = defaultdict(dict)
        self._grids = grids
        self._window = window
        self._spans = grids.spans
        self._places: dict[str, list[ZoneHours]] = {}
        self._shares: dict[tuple[str, Layout], dict[str, int]] = {}

    def register(self, resource: Resource, registrar: str) -> None:
        if earlier := self.resources.get(resource.name):
            del self._owned[earlier.participant][resource.name]
            if earlier.participant != resource.participant:
                self.stored.pop(resource.name, None)
                if self.readers.get(resource.name) == earlier.participant:
                    del self.readers[resource.name]
                for table in (self.declared_kw, self.planned_kw):
                    table.set_span(resource.name, slice(None), self._window.zeros())
        self.resources[resource.name] = self._owned[resource.participant][resource.name] = resource
        self.registrars[resource.name] = registrar
        self.version += 1
        self._places.clear()
        self._shares.clear()

    def owned_by(self, participant: str) -> list[Resource]:
        return list(self._owned[participant].values()) if participant in self._owned else []

    def find(self, name: str, owner: str | None, field: str = "resource") -> Resource:
        """An `owner` is not told whether a name is another participant's, or nobody's."""
        resource = self.resources.get(name)
        if resource is None or owner not in (None, resource.participant):
            known = self.resources if owner is None else [x.name for x in self.owned_by(owner)]
            reason = "there is no" if owner is None else "you have no"
            listed = f"the choices are {', '.join(known):.200}" if known else "none is registered"
            raise Refused("unknown_resource", field, f"{reason} resource {name!r:.70}; {listed}")
        return resource

    def declare(self, participant: str, request: Declaration) -> None:
        resource, window = self.find(request.resource, participant), self._window
        hour, changes = open_hour(request.hour, window), []
        for field, mw, table, extra in (
            ("available_mw", request.available_mw, self.declared_kw, 1),
            ("planned_mw", request.planned_mw, self.planned_kw, 0),
        ):
            if mw is not UNSET:
                span = strip_span(hour, len(mw), field, window)
                changes.append((table, span, megawatts(field, 0, resource.mw).many(mw) + extra))
        if not changes:
            raise Refused("invalid_quantity", "available_mw", "give this, planned_mw or both")
        for table, span, kw in changes:
            table.set_span(resource.name, span, kw)

    def keep(self, participant: str, request: StateOfCharge) -> None:
        resource, hour = self.find(request.resource, participant), read_hour(request.hour)
        if not 0 <= request.mwh <= MAX_MWH:
            reason = f"must be a number from 0 to {MAX_MWH:g}, not {request.mwh}"
            raise Refused("invalid_quantity", "mwh", reason)
        self.stored[resource.name] = Stored(hour_start(hour), request.mwh)

    def as_declared_kw(self, resource: Resource) -> IntArray:
        declared_kw, most_kw = self.declared_kw.get(resource.name), to_kw(resource.mw)
        return np.where(declared_kw > 0, np.minimum(declared_kw - 1, most_kw), most_kw)

    def available_kw(self, resource: Resource) -> IntArray:
        """Nothing in any hour that a trip touches."""
        kw = self.as_declared_kw(resource)
        for trip in self.trips.values():
            if trip.resource == resource.name:
                start, stop = (
                    max(x - self._window.first, 0) for x in (trip.span.start, trip.span.stop)
                )
                kw[start:stop] = 0
        return kw

    def is_tripped(self, name: str, interval: int) -> bool:
        return any(x.resource == name and interval in x.intervals for x in self.trips.values())

    def shares(self, resource: Resource, layout: Layout) -> dict[str, int]:
        """In ppm by zone, with its home, the largest, first."""
        self._follow_grids()
        if (shares := self._shares.get((resource.name, layout))) is None:
            weights: Counter[str] = Counter()
            for bus, share in resource.buses.items():
                weights[layout.zone_of_bus[bus]] += max(round(share * PPM), 1)
            shares = apportion(PPM, dict(weights.most_common()) or {resource.zone: 1})
            self._shares[resource.name, layout] = shares
        return shares

    def places(self, resource: Resource) -> list[ZoneHours]:
        """More than one only while new zones are coming in."""
        self._follow_grids()
        if (places := self._places.get(resource.name)) is None:
            hours: dict[int, BoolArray] = {}
            for span, layout in self._spans:
                home = self._grids.zones[next(iter(self.shares(resource, layout)))]
                hours.setdefault(home, self._window.zeros() > 0)[span] = True
            places = self._places[resource.name] = list(hours.items())
        return places

    def save(self) -> _Saved:
        return _Saved(
            resources=list(self.resources.values()),
            owned=[name for _, own in sorted(self._owned.items()) for name in own],
            registrars=self.registrars,
            trips=list(self.trips.values()),
            stored=self.stored,
            declared_kw=self.declared_kw.save(),
            planned_kw=self.planned_kw.save(),
            readers=self.readers,
        )

    def restore(self, saved: _Saved) -> None:
        self.resources = {x.name: x for x in saved.resources}
        for resource in map(self.resources.__getitem__, saved.owned):
            self._owned[resource.participant][resource.name] = resource
        self.registrars, self.stored = saved.registrars, saved.stored
        self.readers = saved.readers
        self.trips = {trip.id: trip for trip in saved.trips}
        self.declared_kw.restore(saved.declared_kw)
        self.planned_kw.restore(saved.planned_kw)
        self.version += 1

    def roll(self) -> None:
        self.declared_kw.roll()
        self.planned_kw.roll()

    def _follow_grids(self) -> None:
        if self._spans is not self._grids.spans:
            if self._spans != self._grids.spans:
                self._places.clear()
                self._shares.clear()
            self._spans = self._grids.spans
