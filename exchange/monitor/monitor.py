"""The monitor, and a market that has one."""

from collections import defaultdict
from collections.abc import Mapping
from typing import Any

from exchange.core.accounts.ledger import EXCHANGE
from exchange.core.base.commands import Command, EndRound, Event, Setup, Submit
from exchange.core.base.part import Part
from exchange.core.base.window import Window
from exchange.core.market import Market
from exchange.core.pricing.price_rules import FindRule
from exchange.core.views.surveillance import OwnedKw
from exchange.monitor.alerts import Alerts, RuleFailure
from exchange.monitor.buy_backs import BuyBackWatch
from exchange.monitor.corners import CornerWatch
from exchange.monitor.readings import suspect_readings
from exchange.monitor.self_trades import SelfTradeWatch
from exchange.monitor.sizes import Sizes
from exchange.monitor.structure import Structure
from exchange.monitor.unfilled import UnfilledWatch
from exchange.monitor.withholding import WithholdingWatch
from exchange.protocol.base.hours import hour_start
from exchange.protocol.messages import Accepted, Fill
from exchange.protocol.resource_requests import Readings
from iso.schedule import FinalSchedule

# A plant that has been silent for longer has more likely lost its connection than withheld.
_SILENT_HOURS = 1


class Monitor(Part[dict[str, int]]):
    """All the watches, which read the market around each command. `owners` are by participant."""

    def __init__(self, market: Market, owners: Mapping[str, str]) -> None:
        self.alerts = Alerts()
        self.structure = Structure(owners)
        self._market = market
        self._window = window = Window(market.window.first, market.window.hours)
        self._sizes, self._registry_version = Sizes(()), 0
        self._unfilled = UnfilledWatch(market.surveillance, window)
        self._self_trades = SelfTradeWatch(window)
        self._buy_backs = BuyBackWatch(market.surveillance, window)
        self._corners = CornerWatch(market.surveillance, window)
        self._withholding = WithholdingWatch(market)
        self._last_heard: dict[str, int] = {}
        self._capacity = OwnedKw()

    def parts(self) -> dict[str, Part[Any]]:
        return {
            "monitor": self,
            "monitor.alerts": self.alerts,
            "monitor.structure": self.structure,
            "monitor.unfilled": self._unfilled.suspects,
            "monitor.self_trades": self._self_trades.suspects,
            "monitor.buy_backs": self._buy_backs.suspects,
            "monitor.path_holders": self._corners.holders,
            "monitor.large_buyers": self._corners.buyers,
            "monitor.withholding": self._withholding,
        }

    def save(self) -> dict[str, int]:
        return self._last_heard

    def restore(self, saved: dict[str, int]) -> None:
        self._last_heard, self._window.first = saved, self._market.window.first

    def before_round_ends(self, command: EndRound) -> None:
        """The round's unmatched bids are still open."""
        market, first = self._market, self._window.first
        if (version := market.surveillance.registrations) != self._registry_version:
            self._sizes, self._registry_version = Sizes(market.status.resources.values()), version
        if not self._sizes.system_kw:
            self._sizes = Sizes(
                market.status.resources.values(), market.surveillance.most_traded_kw
            )
        # With no plant registered, nothing says what is too large.
        if self._sizes.system_kw and not market.status.is_halted:
            self._unfilled.weigh(self._sizes)
            self._buy_backs.weigh(self._sizes)
            self.alerts.add(self._corners.weigh(self._sizes))
        closing = 0 if market.status.fault else market.rules.first_open_hour(command.time) - first
        if closing > 0:
            self._capacity = market.surveillance.firm_capacity()
        # Several close together only when nobody could trade, as after a stop.
        if closing == 1 and not market.surveillance.is_anyone_halted:
            for who in self._sizes.plant_kw:
                if self._last_heard.get(who, -1) >= first - _SILENT_HOURS:
                    self.alerts.add(self._withholding.alerts(who, self._sizes))

    def after(self, command: Command, events: list[Event]) -> None:
        if isinstance(command, Submit):
            who, request = command.participant, command.request
            self._last_heard[who] = self._window.first
            if type(request) is Readings and type(events[-1][1]) is Accepted:
                self.alerts.add(suspect_readings(self._market.surveillance, who, request))
            if len(events) > 1 and self._may_matter(who, events):
                self._count_fills(events)
        elif isinstance(command, EndRound):
            self._count_fills(events)
            if (steps := self._market.steps_taken) and steps.failure:
                hour = hour_start(self._window.first)
                self.alerts.add([RuleFailure(EXCHANGE, (hour,), hour, 0.0, steps.failure)])
            self.alerts.add(self._unfilled.alerts(self._sizes))
            self.alerts.add(self._self_trades.alerts(self._sizes))
            for _, message in events:
                if type(message) is FinalSchedule:
                    self._close_hour(message)

    def _may_matter(self, bidder: str, events: list[Event]) -> bool:
        """Most bids trade with others only, none of whom is suspected."""
        own, unfilled, self_trades = 0, self._unfilled.suspects, self._self_trades.suspects
        for who, message in events:
            if who in unfilled.counts or who in self_trades.counts:
                return True
            own += who == bidder and type(message) is Fill
        return own > 1

    def _count_fills(self, events: list[Event]) -> None:
        fills: defaultdict[str, list[Fill]] = defaultdict(list)
        for who, message in events:
            if type(message) is Fill:
                fills[who].append(message)
        self._unfilled.count(fills)
        self._self_trades.count(fills)

    def _close_hour(self, schedule: FinalSchedule) -> None:
        self.structure.count(schedule, self._capacity)
        self.alerts.add(
            self._buy_backs.alerts(schedule, self._sizes, is_settled=self._market.rules.real_time)
        )
        self.alerts.add(self._corners.alerts(schedule, self._sizes))
        self._window.first += 1
        for part in self.parts().values():
            part.roll()


class MonitoredMarket(Market):
    """A market that shows each command to its monitor."""

    def __init__(self, setup: Setup, find_rule: FindRule, owners: Mapping[str, str]) -> None:
        super().__init__(setup, find_rule)
        self.monitor = Monitor(self, owners)

    def parts(self) -> dict[str, Part[Any]]:
        return super().parts() | self.monitor.parts()

    def apply(self, command: Command) -> list[Event]:
        if isinstance(command, EndRound):
            self.monitor.before_round_ends(command)
        events = super().apply(command)
        self.monitor.after(command, events)
        return events
