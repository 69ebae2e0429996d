"""The grid as it is rated, in the terms of a scenario's tables. An amendment carries some rows."""

from typing import Annotated

from msgspec import Meta, Struct

from exchange.protocol.base.defaults import restore_defaults
from exchange.protocol.base.units import MAX_MW
from exchange.protocol.rules import Megawatts

MAX_PER_UNIT = 1e9

_Signed = Annotated[float, Meta(ge=-MAX_MW, le=MAX_MW)]
_PerUnit = Annotated[float, Meta(ge=-MAX_PER_UNIT, le=MAX_PER_UNIT)]
_Weight = Annotated[float, Meta(ge=-1e6, le=1e6)]


class _Row(Struct, frozen=True, forbid_unknown_fields=True, omit_defaults=True):
    """A named row of one of the grid's tables."""

    name: str

    def __post_init__(self) -> None:
        restore_defaults(self)


class PathRow(_Row, frozen=True):
    """A path. Its flow is given by `factors` by zone, or else by the weights of its `branches`;
    a path that exists keeps its own if both are left out. The reverse limit defaults to the
    forward one, and `emergency_ratio` to what it was, or one."""

    limit_mw: Megawatts
    reverse_limit_mw: Megawatts | None = None
    emergency_ratio: Annotated[float, Meta(ge=0, le=1e300)] | None = None
    factors: dict[str, _Weight] = {}
    branches: dict[str, _Weight] = {}


class BusRow(_Row, frozen=True):
    """A bus. It holds its voltage if it has a `voltage_pu`."""

    zone: str
    weight: Annotated[float, Meta(ge=0, le=1e12)] = 1.0
    load_mw: Megawatts = 0.0
    load_mvar: _Signed = 0.0
    shunt_mvar: _Signed = 0.0
    voltage_pu: Annotated[float, Meta(ge=0.5, le=2)] | None = None


class BranchRow(_Row, frozen=True):
    """A line or a transformer. With no rating, it has no limit of its own."""

    from_bus: str
    to_bus: str
    reactance: _PerUnit
    resistance: _PerUnit = 0.0
    charging: _PerUnit = 0.0
    tap: Annotated[float, Meta(ge=0.01, le=100)] = 1.0
    shift_degrees: Annotated[float, Meta(ge=-360, le=360)] = 0.0
    rating_mw: Megawatts | None = None
    emergency_mw: Megawatts | None = None
    in_service: bool = True


class GridTables(Struct, frozen=True, forbid_unknown_fields=True, omit_defaults=True):
    """A whole grid, or rows that are to be added to one or to replace those of their names."""

    zones: tuple[str, ...] = ()
    paths: tuple[PathRow, ...] = ()
    buses: tuple[BusRow, ...] = ()
    branches: tuple[BranchRow, ...] = ()

    def __bool__(self) -> bool:
        return bool(self.zones or self.paths or self.buses or self.branches)

    def zone_of_buses(self) -> dict[str, str]:
        return {bus.name: bus.zone for bus in self.buses}

    def names(self) -> set[tuple[str, str]]:
        """The kind and the name of all that it has."""
        rows = {"path": self.paths, "bus": self.buses, "branch": self.branches}
        zones = {("zone", x) for x in (*self.zones, *(bus.zone for bus in self.buses))}
        return zones | {(kind, x.name) for kind, own in rows.items() for x in own}

    def names_needed(self) -> set[tuple[str, str]]:
        """Those that its rows refer to, or only change, and that a grid must thus have already."""
        named = {("bus", bus) for x in self.branches for bus in (x.from_bus, x.to_bus)}
        named |= {("zone", zone) for x in self.paths for zone in x.factors}
        named |= {("branch", branch) for x in self.paths for branch in x.branches}
        rated = {("path", x.name) for x in self.paths if not (x.factors or x.branches)}
        return (named - self.names()) | rated

    def with_rows(self, rows: "GridTables") -> "GridTables":
        """New rows come last, so that every other keeps its index."""
        paths = {x.name: x for x in self.paths}
        paths |= {x.name: _filled_in(x, paths.get(x.name, x)) for x in rows.paths}
        return GridTables(
            zones=tuple(dict.fromkeys((*self.zones, *rows.zones, *(x.zone for x in rows.buses)))),
            paths=tuple(paths.values()),
            buses=tuple({x.name: x for x in (*self.buses, *rows.buses)}.values()),
            branches=tuple({x.name: x for x in (*self.branches, *rows.branches)}.values()),
        )


def _filled_in(row: PathRow, earlier: PathRow) -> PathRow:
    ratios = row.emergency_ratio, earlier.emergency_ratio, 1.0
    return PathRow(
        name=row.name,
        limit_mw=row.limit_mw,
        reverse_limit_mw=row.limit_mw if row.reverse_limit_mw is None else row.reverse_limit_mw,
        emergency_ratio=next(x for x in ratios if x is not None),
        factors=earlier.factors | row.factors,
        branches=row.branches or earlier.branches,
    )
