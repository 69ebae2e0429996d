"""Bots against the core in one process, as fast as it goes."""

from collections import defaultdict
from collections.abc import Callable, Mapping
from dataclasses import replace
from datetime import datetime
from itertools import islice
from typing import Any

from clients.bot import Bot
from exchange.core.base.commands import Event
from exchange.core.market import Market
from exchange.core.pricing.price_rules import PriceRuleError
from exchange.desk.desk import SCENARIO, Desk
from exchange.desk.real_time import THE_END
from exchange.monitor.alerts import RuleFailure
from exchange.protocol.messages import Closed, Fill
from exchange.protocol.real_time import Dispatched, Instruction, Procured
from exchange.protocol.statements import Statement
from iso.schedule import FinalSchedule
from replay.bots.in_process import InProcessHost
from replay.bots.stated_costs import stated_resources
from replay.io.errors import Progress, refuse, silent
from replay.records.monitoring import monitored_market
from replay.report.tally import TRADING, Tally
from replay.scenario.model import Scenario
from replay.scenario.planned_orders import caution_on_idle_orders, check_planned_orders
from replay.simulation.clock import (
    on_fast_clock,
    opening_time,
    round_times,
    usual_rounds_per_hour,
    with_notice,
)


class Simulation:
    """A scenario's market and bots on a simulated clock, with the messages that it has sent.
    `scored_scenario` also has the plants whose costs the bots have stated."""

    def __init__(
        self,
        scenario: Scenario,
        bots: Mapping[str, Bot],
        seed: int,
        keep_fills: bool = False,
        bot_seconds: float = 0.0,
        on_event: Callable[[Market, Event], None] | None = None,
    ) -> None:
        check_planned_orders(scenario)
        caution_on_idle_orders(scenario)
        rules, pace = scenario.settings.market, scenario.settings.simulation
        self._hourly = pace.rounds_per_hour or usual_rounds_per_hour(rules)
        scenario = on_fast_clock(scenario, pace.opening_rounds, self._hourly)
        self.hours = scenario.settings.hours
        self._kept: defaultdict[type, list[Any]] = defaultdict(list)
        self.closed: list[Closed] = self._kept[Closed]
        self.schedules: list[FinalSchedule] = self._kept[FinalSchedule]
        self.procured: list[Procured] = self._kept[Procured]
        self.dispatched: list[Dispatched] = self._kept[Dispatched]
        self.instructions: list[Instruction] = self._kept[Instruction]
        self.statements: list[Statement] = self._kept[Statement]
        self.fills: dict[tuple[str, int], Fill] | None = {} if keep_fills else None
        self.tally = Tally()
        self._on_event = on_event
        start = opening_time(scenario.settings.market, self.hours.start)
        self.market = monitored_market(scenario.setup(start, scenario.market_seed(seed)), scenario)
        self.monitor = self.market.monitor
        self._desk = Desk(scenario.system, self.market.status.copy(), refuse)
        self._host = InProcessHost(self.market, bots, seed, bot_seconds, self._observe)
        self.bot_sessions, self.failed_bots = self._host.bot_sessions, self._host.failed_bots
        with self._host.watchdog:
            for command in self._desk.register(self.market.status.copy()):
                self._host.apply(command)
            self._host.register(
                scenario, lambda x: self._desk.take(SCENARIO, x, self.market.status.copy())
            )
        resources = stated_resources(scenario.resources, self._host.stated_plants)
        self.scored_scenario = replace(scenario, resources=resources)
        ends = round_times(rules, self.hours.start, pace.opening_rounds, self._hourly)
        self.round_count = pace.opening_rounds + self._hourly * len(self.hours)
        self.rounds_left = islice(with_notice(ends), self.round_count)

    @property
    def bid_hours(self) -> int:
        return self._host.bid_hours

    def check_price_rule(self) -> None:
        """Raise if the price rule failed, so that a fallback's steps do not pass for its own."""
        for alert in self.monitor.alerts.in_order():
            if isinstance(alert, RuleFailure):
                raise PriceRuleError(alert.reason)

    def run(self, progress: Progress = silent) -> None:
        """Trade until the scenario's last hour has closed, then deliver and settle what is left."""
        with self._host.watchdog, progress("Trading", self.round_count) as advance:
            for end, notice in self.rounds_left:
                self.play_round(end, notice)
                advance(1)
            self._host.run_due_work(THE_END)

    def play_round(self, end: datetime, notice: datetime) -> None:
        self._host.play_bots()
        for command in self._desk.end_round(self.market.status.copy(), end, notice):
            self._host.apply(command)
        self._host.deliver_requests()
        self._host.run_due_work(end)

    def _observe(self, event: Event) -> None:
        recipient, message = event
        if self.fills is not None and isinstance(message, Fill):
            self.fills[recipient, message.number] = message
        elif not isinstance(message, TRADING):
            self.tally.count(event)
            self._desk.report_refusal(event)
            if self._on_event is not None:
                self._on_event(self.market, event)
            if type(message) in self._kept:
                self._kept[type(message)].append(message)
