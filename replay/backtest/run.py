"""A backtest's market, its rounds and its result."""

import math
from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from datetime import datetime
from functools import partial
from itertools import islice
from typing import Any

import numpy as np
from msgspec import to_builtins

from clients.bot import Bot
from exchange.core.base.commands import EndRound, Event, Setup
from exchange.core.given_prices import GivenPriceMarket
from exchange.desk.desk import SCENARIO, Desk
from exchange.desk.real_time import THE_END
from exchange.desk.system import SystemModel
from exchange.protocol.base.hours import hour_name, hour_number, hour_start
from exchange.protocol.base.units import KW_PER_MW, MAX_PRICE, FloatArray
from exchange.protocol.editions import edition_settings
from exchange.protocol.rules import MAX_BID_HOUR_USD, Rules
from exchange.protocol.statements import Statement
from iso.grid import Grid
from iso.schedule import FinalSchedule
from replay.backtest.prices import Forecasts, History, Prices
from replay.bots.in_process import InProcessHost
from replay.bots.stated_costs import stated_resources
from replay.io.errors import InputError, Progress, refuse
from replay.io.tables.output import OutputRows, OutputTable
from replay.report.labels import LABELS, figure_text
from replay.report.results import Results, money_text
from replay.scenario.settings import SimulationSettings, overridden_rules, setting_of
from replay.simulation.benchmark.closing_schedules import ROUNDING_MW, cannot_run, running_cost_usd
from replay.simulation.clock import opening_time, round_times, usual_rounds_per_hour

SETTINGS = ("fee", "horizon_hours", "gate_closure_minutes", "price_floor", "price_cap")
# So large that no bot expects to move a price.
_SIZE_MW = 1e6
_MOST_OPEN_HOURS = 744


def backtest_rules(prices: Prices, overrides: Sequence[str], recorded: Rules | None) -> Rules:
    """Those of a `recorded` market hold as far as they concern a price-taker."""
    for override in (x for x in overrides if setting_of(x)[1] not in SETTINGS):
        raise InputError(f"--set {override}: a backtest takes only {', '.join(SETTINGS)}")
    usual = Rules()
    if isinstance(prices, History):
        (low, high), hours = prices.range, min(prices.first_count, _MOST_OPEN_HOURS)
    else:
        low, high = float(prices.final.min()), float(prices.final.max())
        hours = min(len(prices.hours), usual.horizon_hours)
    own: dict[str, Any] = {
        "horizon_hours": hours,
        # With room to spare, since a bot's own limits lie within these.
        "price_floor": min(usual.price_floor, math.floor(max(2 * low, -MAX_PRICE))),
        "price_cap": max(usual.price_cap, math.ceil(min(2 * high, MAX_PRICE))),
    }
    if recorded is not None:
        own |= {x: getattr(recorded, x) for x in ("fee", "horizon_hours", "gate_closure_minutes")}
    own |= {"tick": 0.01, "opening_price": 0.0, "pre_open_rounds": 0, "size_mw": _SIZE_MW}
    own["max_bid_mw"] = MAX_BID_HOUR_USD / MAX_PRICE
    rules = overridden_rules(Rules(**edition_settings() | own), overrides)
    if not rules.price_floor <= low <= high <= rules.price_cap:
        raise InputError(f"price_floor and price_cap must take in the prices, {low:g} to {high:g}")
    return rules


class BacktestResult(Results):
    """A finished backtest of one bot. Forecasts are no prices that anyone could have traded at, so
    with those its trades count at the final prices."""

    def __init__(
        self,
        prices: Prices,
        rules: Rules,
        participant: str,
        bot: Bot,
        bot_seconds: float,
        progress: Progress,
    ) -> None:
        self._prices, self._participant = prices, participant
        self._sold_mw = np.zeros_like(prices.final)
        self._usd: defaultdict[str, FloatArray] = defaultdict(lambda: np.zeros_like(prices.final))
        self._closed: list[int] = []
        start, ends = _rounds(prices, rules)
        # No lines are known, and free transmission would earn every spread.
        grid = Grid(tuple(prices.zones), islands=tuple(range(len(prices.zones))))
        market = GivenPriceMarket(
            Setup(rules, grid, start, 0), partial(prices.posted, horizon=rules.horizon_hours)
        )
        desk = Desk(SystemModel(rules, grid, lambda name: None), market.status.copy(), refuse)
        host = InProcessHost(market, {participant: bot}, 0, bot_seconds, self._observe)
        with host.watchdog, progress("Trading", len(ends)) as advance:
            host.register(None, lambda x: desk.take(SCENARIO, x, market.status.copy()))
            self._plants = stated_resources((), host.stated_plants)
            for end in ends:
                host.play_bots()
                host.apply(EndRound(end))
                host.deliver_requests()
                host.run_due_work(end)
                advance(1)
            host.run_due_work(THE_END)
        if isinstance(prices, Forecasts):
            self._usd["energy"] = self._sold_mw * prices.final
        figures = self._figures() | to_builtins({"failed_bots": host.failed_bots})
        header = ["hour", "zone", "price", "mw", "energy_usd"]
        super().__init__(
            figures, {"schedules": OutputTable(header, self._rows)}, [*self._notes(figures)]
        )

    def _observe(self, event: Event) -> None:
        _, message = event
        if not isinstance(message, FinalSchedule | Statement):
            return
        if (hour := hour_number(message.hour)) not in self._prices.hours:
            return
        i, row_of = hour - self._prices.hours.start, self._prices.zones.index
        if isinstance(message, FinalSchedule):
            self._closed.append(i)
            for x in (x for x in message.injections if x.participant == self._participant):
                self._sold_mw[row_of(x.zone), i] = x.metered_kw / KW_PER_MW
        elif message.participant == self._participant:
            for line in message.lines:
                self._usd[line.line][row_of(line.zone) if line.zone else 0, i] += line.usd

    def _figures(self) -> dict[str, Any]:
        first, count = self._prices.hours.start, max(self._closed, default=-1) + 1
        sold_mw = dict(zip(self._prices.zones, self._sold_mw[:, :count], strict=True))
        cost_usd, faults, uncosted_mw = 0.0, 0, dict(sold_mw)
        for plant in self._plants:
            mw = uncosted_mw.pop(plant.zone)
            cost_usd += running_cost_usd(plant, first, mw)
            is_beyond = (mw > plant.profile(first, count) + ROUNDING_MW) | (
                (mw < 0) & (not plant.store)
            )
            faults += int((cannot_run(plant, first, mw, mw < -np.inf, 0 * mw) | is_beyond).sum())
        received_usd = sum(float(usd.sum()) for usd in self._usd.values())
        return {
            "hours": len(self._closed),
            "sold_mwh": round(float(self._sold_mw.clip(0).sum()), 3),
            "bought_mwh": round(-float(self._sold_mw.clip(max=0).sum()), 3) + 0.0,
            "energy_usd": round(float(self._usd["energy"].sum()), 2),
            "fees_usd": round(-float(self._usd["fees"].sum()), 2) + 0.0,
            "running_cost_usd": round(cost_usd, 2),
            "profit_usd": {self._participant: round(received_usd - cost_usd, 2) + 0.0},
            "unrunnable_hours": faults,
            "uncosted_mwh": round(float(np.abs([*uncosted_mw.values()]).sum()), 3),
            "sees_final_prices": type(self._prices) is Prices,
        }

    def _notes(self, figures: Mapping[str, Any]) -> Iterator[str]:
        if figures["sees_final_prices"]:
            yield (
                "The bot could see the final price of every open hour, as no real trader can. "
                "--forecast-error hides them"
            )
        if figures["uncosted_mwh"]:
            yield "The bot states no running costs for some of its energy, so that costs nothing"
        if figures["unrunnable_hours"]:
            yield "Its plant could not run some closing schedules, so the profit may be too high"

    def _rows(self) -> OutputRows:
        prices, usd = self._prices, self._usd["energy"].round(5)
        for i in self._closed:
            hour = hour_name(hour_start(prices.hours[i]))
            for z, zone in enumerate(prices.zones):
                if not np.isnan(price := prices.final[z, i]):
                    yield hour, zone, price, self._sold_mw[z, i], usd[z, i]

    def _summary(self) -> Mapping[str, str]:
        figures: dict[str, Any] = self.figures | {"failed_bots": len(self.figures["failed_bots"])}
        [profit_usd] = figures.pop("profit_usd").values()
        del figures["sees_final_prices"]
        shown = {LABELS[key]: figure_text(x) for key, x in figures.items() if x or key == "hours"}
        return shown | {f"Profit of {self._participant} ($)": money_text(profit_usd)}


def _rounds(prices: Prices, rules: Rules) -> tuple[datetime, list[datetime]]:
    """When the market opens, and when each round ends."""
    if isinstance(prices, History):
        start, *ends = prices.times
        gates = map(rules.gate_closure, prices.hours)
        return start, sorted({*ends, *(x for x in gates if start < x <= prices.times[-1])})
    opening, hourly = SimulationSettings().opening_rounds, usual_rounds_per_hour(rules)
    times = round_times(rules, prices.hours.start, opening, hourly)
    start = opening_time(rules, prices.hours.start)
    return start, list(islice(times, opening + hourly * len(prices.hours)))
