"""The market's settings. They are public: every trader receives them on signing in."""

from datetime import datetime, timedelta
from typing import Annotated, Literal

from msgspec import Meta, Struct

from exchange.protocol.base.hours import hour_number, hour_start
from exchange.protocol.base.units import CENTS_PER_USD, MAX_MW, MAX_PRICE, is_whole, to_cents, to_kw
from exchange.protocol.services import LOCAL, ServiceName

Price = Annotated[float, Meta(ge=-MAX_PRICE, le=MAX_PRICE)]
PositivePrice = Annotated[float, Meta(gt=0, le=MAX_PRICE)]
Share = Annotated[float, Meta(ge=0, le=1)]
Megawatts = Annotated[float, Meta(ge=0, le=MAX_MW)]
LimitUsd = Annotated[float, Meta(ge=0, le=10**12)]

# The defaults in MW are for a market with this much load.
USUAL_SIZE_MW = 5000.0
# An account holds $92 trillion for each hour, and `account_limit_usd` keeps a run of bids from it.
MAX_BID_HOUR_USD = 10**9
_MAX_REAL_TIME_ROUND_SECONDS = 60


class Rules(Struct, frozen=True, kw_only=True):
    """A market's settings. Prices are in $/MWh, and the docs explain each one.

    The defaults are those of the first edition, so that rules which were stored before a setting
    existed keep their behaviour. A new market's come from `editions.py`.
    """

    edition: Annotated[int, Meta(ge=1)] = 1
    horizon_hours: Annotated[int, Meta(ge=1, le=744)] = 168
    gate_closure_minutes: Annotated[int, Meta(ge=0, le=10_080)] = 60
    round_seconds: Annotated[float, Meta(ge=0.01, le=3600)] = 1.0

    size_mw: Annotated[float, Meta(ge=0.001, le=100 * MAX_MW)] = USUAL_SIZE_MW

    tick: Annotated[float, Meta(ge=0.01, le=MAX_PRICE)] = 0.25
    price_floor: Price = -30.0
    price_cap: Price = 1000.0
    path_price_cap: PositivePrice = 10_000.0
    opening_price: Price = 30.0
    fee: Annotated[float, Meta(ge=0, le=MAX_PRICE)] = 0.01
    max_bid_mw: Annotated[float, Meta(ge=0.001, le=MAX_MW)] = 100_000.0
    credit_usd: LimitUsd | None = None
    position_mw: Megawatts | None = None
    account_limit_usd: LimitUsd | None = None
    full_exposure: bool = False

    matching: Literal["continuous", "tolerance"] = "continuous"
    tolerance_mw: Megawatts = 100.0

    price_rule: str = "adaptive"
    step_growth: Annotated[float, Meta(ge=1, le=10)] = 1.2
    step_shrink: Annotated[float, Meta(gt=0, le=1)] = 0.5
    step_per_mw: PositivePrice = 0.01
    max_step: PositivePrice = 50.0
    sit_out: Annotated[float, Meta(ge=0, lt=1)] = 0.3
    allowance_mw: Megawatts = 1.0
    allowance_mw_per_usd: Annotated[float, Meta(ge=0, le=10_000)] = 10.0
    unbacked_flow_weight: Share = 0.25
    patience_rounds: Annotated[int, Meta(ge=0, le=1_000_000)] = 20
    coupling_rounds: Annotated[int, Meta(ge=0, le=50)] = 0
    settle_rounds: Annotated[int, Meta(ge=0, le=1_000_000)] = 60
    settle_ticks: Annotated[int, Meta(ge=1, le=1000)] = 8
    waking_restarts_count: bool = True
    pre_open_rounds: Annotated[int, Meta(ge=0, le=1_000_000)] = 0
    guarded_steps: bool = False
    index_prices: bool = False

    min_capacity_share: Share = 0.2
    rights_horizon_hours: Annotated[int, Meta(ge=0, le=87_840)] = 744
    rights_share: Share = 0.5
    counterflow_share: Share | None = None
    buy_back_price: Annotated[float, Meta(ge=0, le=MAX_PRICE)] = 100.0
    backed_schedules: bool = False
    release_hours: Annotated[int, Meta(ge=0, le=744)] = 0

    real_time: bool = False
    reserve_payment: Literal["energy", "capacity"] = "energy"
    capacity_price_cap: PositivePrice = 250.0
    reserve_release_share: Share | None = None
    regulation_share: Share = 0.03
    regulation_minutes: Annotated[int, Meta(ge=1, le=10)] = 10
    hydro_reserve_share: Share = 0.05
    other_reserve_share: Share = 0.07
    spinning_share: Share = 0.5

    supplemental_minutes: Annotated[int, Meta(ge=0, le=10_080)] = 30
    scarcity_price: PositivePrice = 1000.0

    uninstructed_price: Literal["effective", "hourly", "min-max"] = "effective"
    deviation_mw: Megawatts = 5.0
    deviation_share: Share = 0.05
    deviation_charge: Annotated[float, Meta(ge=0, le=MAX_PRICE)] = 10.0
    make_whole: Literal["amended", "original"] = "amended"
    owners_read_meters: bool = True
    meter_minutes: Annotated[int, Meta(ge=0, le=1440)] = 30
    resettlement_hours: Annotated[int, Meta(ge=0, le=8784)] = 168

    def __post_init__(self) -> None:
        on_ticks = ["price_floor", "price_cap", "path_price_cap", "opening_price", "max_step"]
        if self.real_time:
            on_ticks.append("capacity_price_cap")
        for name in (
            "tick",
            "fee",
            "scarcity_price",
            "deviation_charge",
            "buy_back_price",
            *on_ticks,
        ):
            if not is_whole(getattr(self, name) * CENTS_PER_USD):
                raise ValueError(f"{name} must be a whole number of cents")
        for name in on_ticks:
            if to_cents(getattr(self, name)) % to_cents(self.tick):
                raise ValueError(f"{name} must be a multiple of tick ({self.tick:g})")
        if self.real_time and self.round_seconds > _MAX_REAL_TIME_ROUND_SECONDS:
            raise ValueError("round_seconds must be 60 or less, since real time waits for a round")
        if not self.price_floor <= self.opening_price <= self.price_cap:
            raise ValueError("opening_price must lie between price_floor and price_cap")
        if self.max_bid_mw * self.capacity_price_cap > MAX_BID_HOUR_USD:
            raise ValueError("capacity_price_cap x max_bid_mw must be within $1 billion")
        if self.max_bid_mw * max(self.price_cap, -self.price_floor) > MAX_BID_HOUR_USD:
            name = "price_cap" if self.price_cap > -self.price_floor else "price_floor"
            raise ValueError(f"{name} x max_bid_mw must be within $1 billion; lower max_bid_mw")

    @property
    def negligible_kw(self) -> int:
        """An amount that is too small to steer by in a market of this size."""
        return max(to_kw(self.size_mw / USUAL_SIZE_MW), 1)

    def first_open_hour(self, time: datetime) -> int:
        return hour_number(time + timedelta(minutes=self.gate_closure_minutes)) + 1

    def gate_closure(self, hour: int) -> datetime:
        return hour_start(hour) - timedelta(minutes=self.gate_closure_minutes)

    def supplemental_deadline(self, hour: int) -> datetime:
        minutes = min(self.supplemental_minutes, self.gate_closure_minutes)
        return hour_start(hour) - timedelta(minutes=minutes)

    def pays_capacity(self, service: ServiceName) -> bool:
        return self.reserve_payment == "capacity" or service in LOCAL

    def deviation_kw(self, scheduled_kw: int) -> int:
        """How far a schedule may be missed without a charge."""
        return max(to_kw(self.deviation_mw), round(scheduled_kw * self.deviation_share))
