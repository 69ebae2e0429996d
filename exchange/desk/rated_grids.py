"""The grid as it is rated in each hour, which amendments change, and the model of each."""

from bisect import bisect_right
from collections.abc import Sequence, Set
from dataclasses import dataclass
from functools import reduce

from exchange.desk.grid_tables import grid_of, tables_of
from exchange.desk.system import SystemModel
from exchange.protocol.base.hours import hour_name, hour_start
from exchange.protocol.codec import encode
from exchange.protocol.grid_tables import GridTables
from exchange.protocol.messages import Refused
from exchange.protocol.operator_orders import Amend
from iso.grid import Grid
from iso.network.conditions import GridModel
from iso.network.zones import Network


@dataclass(frozen=True)
class Rated:
    """One rated grid, before any outage, derating or rezoning."""

    tables: GridTables
    grid: Grid
    network: Network | None
    model: GridModel


class RatedGrids:
    """A market's grid from each of `starts`."""

    def __init__(self, by_start: dict[int, Rated]) -> None:
        self.starts, self.grids = list(by_start), list(by_start.values())

    def at(self, hour: int) -> Rated:
        return self.grids[max(bisect_right(self.starts, hour) - 1, 0)]

    def check_begun(self, names: Set[tuple[str, str]], hour: int) -> None:
        """Raises Refused for a kind and name that an amendment adds only after this hour."""
        lacking = names - self.at(hour).tables.names()
        for start, rated in zip(self.starts, self.grids, strict=True):
            for kind, name in sorted(lacking & rated.tables.names()):
                reason = f"the {kind} {name} is added only from {hour_name(hour_start(start))}"
                raise Refused("invalid_order", "hour", f"{reason}; give that hour or a later one")


class GridModels:
    """A cache of each rated grid's model, since solving one is slow. `first` is the grid that the
    market began with, where that may not be the scenario's. Without `secure`, no N-1 limits are
    found. `watched` is as for a `GridModel`."""

    def __init__(
        self, system: SystemModel, first: GridTables | None = None, *, secure: bool = True
    ) -> None:
        settings, own = system.grid_settings, tables_of(system.grid, system.network)
        self.system, self.first = system, first or own
        self.watched: frozenset[str] = frozenset()
        self._base_mva = settings.base_mva
        self._n_minus_1 = settings.contingencies if secure and settings.security == "n-1" else None
        self._known: dict[bytes, Rated] = {}
        if self.first == own:
            self._known[encode([])] = self._modelled(own, system.grid, system.network)

    def tables(self, first_hour: int, amendments: Sequence[Amend]) -> dict[int, GridTables]:
        """The grid's tables from `first_hour`, and from each later hour at which they change."""
        return {hour: self._amended(rows) for hour, rows in _rows(first_hour, amendments).items()}

    def rated(self, first_hour: int, amendments: Sequence[Amend]) -> RatedGrids:
        """The same hours' grids. Raises NetworkError."""
        grids = {}
        for hour, rows in _rows(first_hour, amendments).items():
            if (rated := self._known.get(key := encode(rows))) is None:
                tables = self._amended(rows)
                rated = self._known[key] = self._modelled(tables, *grid_of(tables, self._base_mva))
            rated.model.watched, grids[hour] = self.watched, rated
        return RatedGrids(grids)

    def forget_all_but(self, kept: RatedGrids) -> None:
        # Copied first, since another thread may be adding to it.
        known = self._known.copy().items()
        self._known = {key: x for key, x in known if any(x is other for other in kept.grids)}

    def _amended(self, rows: list[GridTables]) -> GridTables:
        return reduce(GridTables.with_rows, rows, self.first)

    def _modelled(self, tables: GridTables, grid: Grid, network: Network | None) -> Rated:
        return Rated(tables, grid, network, GridModel(grid, network, self._n_minus_1))


def _rows(first_hour: int, amendments: Sequence[Amend]) -> dict[int, list[GridTables]]:
    """Those in force from each hour, in the order in which they were given."""
    changes = [(x.first_hour, x.grid) for x in amendments if x.grid]
    starts = sorted({first_hour, *(hour for hour, _ in changes if hour > first_hour)})
    return {start: [rows for hour, rows in changes if hour <= start] for start in starts}
