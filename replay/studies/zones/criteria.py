"""The 5% criterion for splitting a zone, and its use on recorded costs with no network."""

from collections import defaultdict
from dataclasses import dataclass

import numpy as np

from exchange.protocol.base.units import MAX_MW, MAX_PRICE
from iso.dispatch.zone_criteria import HOURS_PER_YEAR, costliest_year
from replay.io.errors import InputError
from replay.io.tables import Row, Table, TableFile, fold
from replay.io.tables.output import Cell
from replay.studies.findings import Findings, FindingsTable, quotient

CRITERION_COLUMNS = ("rating_mw", "year_cost_usd", "max_revenue_usd", "ratio_pct", "qualifies")
_MAX_USD = 1e13


@dataclass(frozen=True, kw_only=True)
class Criteria:
    """The thresholds for splitting a zone. `access_charge` and `price_tolerance` are in $/MWh."""

    access_charge: float
    threshold_pct: float
    price_tolerance: float
    max_hhi: float


@dataclass(frozen=True)
class PathYear:
    """A path's yearly congestion cost. `full_use_usd_per_h` is its rating x the access charge."""

    rating_mw: float
    full_use_usd_per_h: float
    cost_usd: float

    @property
    def max_revenue_usd(self) -> float:
        return self.full_use_usd_per_h * HOURS_PER_YEAR

    @property
    def ratio_pct(self) -> float | None:
        return quotient(100 * self.cost_usd, self.max_revenue_usd)

    def qualifies(self, threshold_pct: float) -> bool:
        cents, least = round(100 * self.cost_usd), round(threshold_pct * self.max_revenue_usd)
        return cents > 0 and cents >= least

    def cells(self, threshold_pct: float) -> tuple[Cell, ...]:
        figures = self.rating_mw, self.cost_usd, self.max_revenue_usd, self.ratio_pct
        return *figures, self.qualifies(threshold_pct)


def study_history(file: TableFile, criteria: Criteria) -> Findings:
    """A path's rows add up: some give an owner's share of its rating, and some give a cost."""
    table = Table(file, ["path", "rating_mw", "cost_usd"], ["owner", "access_charge", "month"])
    paths: dict[str, list[Row]] = defaultdict(list)
    for row in table:
        paths[fold(row.text("path"))].append(row)
    if not paths:
        raise InputError(f"{file}: has no paths")
    dated = [_month(row) for row in table if row.get("month")]
    months = range(min(dated), max(dated) + 1) if dated else None

    years = {rows[0].text("path"): _year(rows, months, criteria) for rows in paths.values()}
    by_path = FindingsTable(("path", *CRITERION_COLUMNS))
    for name, year in years.items():
        by_path.add(name, *year.cells(criteria.threshold_pct))
    parts = [(y.rating_mw, y.full_use_usd_per_h, y.cost_usd) for y in years.values()]
    together = PathYear(*np.sum(parts, axis=0).tolist())
    findings = Findings(
        {"months": len(months or range(12)), "ratio_pct": together.ratio_pct}, {"paths": by_path}
    )
    if months is None:
        findings.notes.append("No month is given, so each path's costs are taken as one year's.")
    elif len(months) < 12:
        findings.notes.append(f"The record spans {len(months)} of 12 months, so it is annualised.")
    elif len(months) > 12:
        findings.notes.append("Each path is judged on its costliest 12 months in a row.")
    if any(row.get("rating_mw") and not row.get("access_charge") for row in table):
        charge = f"${criteria.access_charge:g}/MWh"
        findings.notes.append(f"Where no access charge is given it is {charge} (--access-charge).")
    return findings


def _year(rows: list[Row], months: range | None, criteria: Criteria) -> PathYear:
    rating_mw = usd_per_h = 0.0
    cost_usd = np.zeros(len(months) if months else 1)
    owners: dict[str, Row] = {}
    for row in rows:
        if row.get("rating_mw") or row.get("access_charge"):
            # A rating repeated beside each month's cost must not add up.
            first = owners.setdefault(fold(row.get("owner")), row)
            if first is row:
                mw, charge = _share(row, criteria)
                rating_mw, usd_per_h = rating_mw + mw, usd_per_h + mw * charge
            elif not (row.get("month") and _share(row, criteria) == _share(first, criteria)):
                reason = f"{first.label} already has this owner's share; name each owner"
                raise row.error("rating_mw", reason)
        if row.get("cost_usd"):
            period = _month(row) - months.start if months else 0
            cost_usd[period] += row.number("cost_usd", -_MAX_USD, _MAX_USD)
    if not rating_mw:
        raise rows[0].error("rating_mw", f"no row gives {rows[0].text('path')} a rating")
    return PathYear(rating_mw, usd_per_h, costliest_year(cost_usd, 12 if months else 1))


def _share(row: Row, criteria: Criteria) -> tuple[float, float]:
    charge = row.number("access_charge", 0, MAX_PRICE, criteria.access_charge)
    return row.number("rating_mw", 0, MAX_MW), charge


def _month(row: Row) -> int:
    first = row.month("month")
    return first.year * 12 + first.month
