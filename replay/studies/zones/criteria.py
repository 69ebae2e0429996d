"""The terms on which a zone is split, and the 5% criterion as a table."""

from dataclasses import dataclass

from iso.dispatch.zone_criteria import HOURS_PER_YEAR
from replay.io.tables.output import Cell
from replay.studies.findings import quotient

CRITERION_COLUMNS = ("rating_mw", "year_cost_usd", "max_revenue_usd", "ratio_pct", "qualifies")


@dataclass(frozen=True, kw_only=True)
class Criteria:
    """`access_charge` and `price_tolerance` are in $/MWh."""

    access_charge: float
    threshold_pct: float
    price_tolerance: float
    max_hhi: float


@dataclass(frozen=True)
class PathYear:
    """`full_use_usd_per_h` is the rating times the access charge."""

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
