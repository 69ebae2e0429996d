"""RTS-GMLC's reserve products and its units' abilities, as a scenario's service tables."""

from collections.abc import Mapping
from pathlib import Path

from exchange.protocol.base.hours import hour_name, hour_start
from exchange.protocol.base.units import FloatArray
from exchange.protocol.resources import MAX_START_MINUTES
from exchange.protocol.services import SYSTEM
from replay.importers.rts_series import TimeSeries
from replay.io.tables import Row, Table
from replay.io.tables.output import Cell, write_table
from replay.scenario.folder import named_rows

UNIT_COLUMNS = ["Category", "Ramp Rate MW/Min", "Start Time Hot Hr"]
# The data set has no non-spinning product, and the market has nothing like its Flex_Down.
_SERVICES = {
    "Spin_Up": "spinning",
    "Reg_Up": "regulation_up",
    "Reg_Down": "regulation_down",
    "Flex_Up": "replacement",
}
_ELIGIBLE = "Eligible Device SubCategories"
_MUST_TAKE = ("ROR", "RTPV")


class Reserves:
    """The data set's reserve products."""

    def __init__(self, file: Path) -> None:
        table = Table(file, ["Reserve Product", "Timeframe (sec)", "Eligible Regions", _ELIGIBLE])
        rows = named_rows(table, "Reserve Product")
        self.left_out = [name for name in rows if not _service(name)]
        self._products = {name: row for name, row in rows.items() if _service(name)}

    @property
    def regulation_minutes(self) -> int:
        rows = (row for name, row in self._products.items() if name.startswith("Reg_"))
        return min((int(row.number("Timeframe (sec)", 60, 600)) // 60 for row in rows), default=10)

    def abilities(self, unit: Row) -> dict[str, Cell]:
        kind, category = unit.text("Unit Type").upper(), unit.text("Category")
        services = (
            _service(x) for x, row in self._products.items() if category in _items(row, _ELIGIBLE)
        )
        start_minutes = round(60 * unit.number("Start Time Hot Hr", low=0))
        return {
            "ramp_mw_per_min": unit.number("Ramp Rate MW/Min", low=0),
            "start_minutes": min(start_minutes, MAX_START_MINUTES),
            "services": " ".join(dict.fromkeys(services)) or "none",
            "hydro": "yes" if kind in ("HYDRO", "ROR") else None,
            "must_take": "yes" if kind in _MUST_TAKE else None,
        }

    def write(
        self, folder: Path, series: TimeSeries, hours: range, zones_of_areas: Mapping[str, set[str]]
    ) -> None:
        """Areas that share a zone share one market, whose requirement is their sum."""
        everywhere = set().union(*zones_of_areas.values())
        regions: dict[str, set[str]] = {}
        required_mw: dict[tuple[str, str], FloatArray] = {}
        for name, row in self._products.items():
            areas = _items(row, "Eligible Regions")
            if unknown := set(areas) - zones_of_areas.keys():
                raise row.error("Eligible Regions", f"there is no area {min(unknown)}")
            zones = set().union(*(zones_of_areas[area] for area in areas))
            region = SYSTEM if zones == everywhere else min(zones)
            if 1 < len(zones) < len(everywhere):
                regions[region := f"area {' '.join(areas)}"] = zones
            file = f"Reserves/DAY_AHEAD_regional_{name}.csv"
            has_hourly_rows = name.startswith("Spin")
            mw = series.hourly(file, name) if has_hourly_rows else series.hourly_by_day(file)
            key = _service(name), region
            required_mw[key] = required_mw[key] + mw if key in required_mw else mw

        markets: list[list[Cell]] = [[*key, 0] for key in (*required_mw, ("non_spinning", SYSTEM))]
        write_table(folder / "services.csv", ["service", "region", "mw"], markets)
        if regions:
            members = ((region, zone) for region in regions for zone in sorted(regions[region]))
            write_table(folder / "regions.csv", ["region", "zone"], members)
        rows = (
            (hour_name(hour_start(hour)), *key, round(mw[i], 3))
            for i, hour in enumerate(hours)
            for key, mw in required_mw.items()
        )
        write_table(folder / "requirements.csv", ["hour", "service", "region", "mw"], rows)


def _service(product: str) -> str:
    return next((service for start, service in _SERVICES.items() if product.startswith(start)), "")


def _items(row: Row, column: str) -> list[str]:
    return [item.strip() for item in row.text(column).strip("()").split(",")]
