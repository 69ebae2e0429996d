"""Issues each hour's statements, and adjusts them when a meter reading changes."""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from datetime import datetime, timedelta

from msgspec import Struct

from exchange.core.accounts.invariants import check_statements
from exchange.core.accounts.ledger import RESERVES, Ledger
from exchange.core.base.commands import Event
from exchange.core.base.part import Part
from exchange.core.base.rule_book import RuleBook
from exchange.core.real_time.closed_hour import ClosedHour
from exchange.core.settlement.entries import Entries, Entry, Item, as_line
from exchange.core.settlement.imbalance import imbalance_entries
from exchange.core.settlement.must_run import make_whole_entries
from exchange.core.settlement.reserves import encroachment_entries, metered_demand, reserve_entries
from exchange.protocol.base.hours import INTERVALS_PER_HOUR, hour_number, hour_start
from exchange.protocol.base.units import MILLICENTS_PER_USD
from exchange.protocol.services import ServiceMarket
from exchange.protocol.statements import LINE_NAMES, Line, Statement, beyond_floats


@dataclass
class _HourBooks:
    """An hour's books. `forward` is empty once it has been issued."""

    forward: Mapping[str, list[Line]]
    entries: Entries = field(default_factory=Entries)
    statements: defaultdict[str, list[Statement]] = field(default_factory=lambda: defaultdict(list))


class _SavedAccount(Struct):
    """An hour's books in a checkpoint."""

    forward: Mapping[str, list[Line]]
    entries: list[tuple[Item, Entry]]
    statements: list[Statement]


class _Saved(Struct):
    """The settlement of every hour that is kept, in a checkpoint."""

    unsettled: list[int]
    outdated: list[int]
    accounts: dict[int, _SavedAccount]


class Settlement(Part[_Saved]):
    """The settlement of closed hours. `unsettled` hours have no statements yet, and `outdated` ones
    have new readings."""

    def __init__(
        self,
        rules: RuleBook,
        markets: Sequence[ServiceMarket],
        hours: dict[int, ClosedHour],
        ledger: Ledger,
        events: list[Event],
    ) -> None:
        self.unsettled: set[int] = set()
        self.outdated: set[int] = set()
        self._accounts: dict[int, _HourBooks] = {}
        self._rules = rules
        self._markets = markets
        self._hours = hours
        self._ledger = ledger
        self._events = events

    def save(self) -> _Saved:
        accounts = {
            hour: _SavedAccount(
                x.forward, list(x.entries.items()), self.find(None, range(hour, hour + 1))
            )
            for hour, x in self._accounts.items()
        }
        return _Saved(sorted(self.unsettled), sorted(self.outdated), accounts)

    def restore(self, saved: _Saved) -> None:
        self.unsettled.update(saved.unsettled)
        self.outdated.update(saved.outdated)
        for hour, x in saved.accounts.items():
            account = self._accounts[hour] = _HourBooks(x.forward, Entries(x.entries))
            for statement in x.statements:
                account.statements[statement.participant].append(statement)

    def open(self, hour: int, forward: Mapping[str, list[Line]]) -> None:
        """With no real time, an hour is settled as it closes."""
        self._accounts[hour] = _HourBooks(forward)
        self.unsettled.add(hour)
        if not self._rules.now.real_time:
            self._issue(hour, Entries())

    def due(self, time: datetime) -> list[int]:
        """The hours to settle by this time, as far as they have been dispatched."""

        def is_metered(hour: int) -> bool:
            return hour < hour_number(time - timedelta(minutes=self._rules.at(hour).meter_minutes))

        return sorted(
            hour
            for hour in self.unsettled | self.outdated
            if (hour not in self.unsettled or is_metered(hour))
            and len(self._hours[hour].intervals) == INTERVALS_PER_HOUR
        )

    def settle(self, number: int) -> None:
        hour, rules = self._hours[number], self._rules.at(number)
        entries = imbalance_entries(hour, rules)
        entries.update(encroachment_entries(hour, rules))
        entries.spread(-entries.total(), "neutrality", metered_demand(hour))
        entries.update(reserve_entries(hour, self._markets))
        entries.update(make_whole_entries(hour, rules))
        if number in self.unsettled:
            self._ledger.settled[RESERVES] += sum(hour.capacity_millicents)
        self._issue(number, entries)

    def forget(self, time: datetime) -> None:
        """Drop the hours that are too old to be settled again."""
        for hour in list(self._accounts):
            last = hour_number(time) - 1 - self._rules.at(hour).resettlement_hours
            if hour > last or hour in self.unsettled or hour in self.outdated:
                break
            del self._accounts[hour]
            self._hours.pop(hour, None)

    def kept_from(self) -> int | None:
        return next(iter(self._accounts), None)

    def find(self, participant: str | None, hours: range) -> list[Statement]:
        """With no participant, everyone's."""
        return [
            statement
            for hour in hours
            if hour in self._accounts
            for who, issued in self._accounts[hour].statements.items()
            if participant in (None, who)
            for statement in issued
        ]

    def _issue(self, hour: int, entries: Entries) -> None:
        account, issued = self._accounts[hour], []
        lines = defaultdict(list, account.forward)
        cash: defaultdict[str, int] = defaultdict(int)
        for item, entry in entries.changes_from(account.entries):
            lines[item.participant].append(as_line(item, entry))
            cash[item.participant] += entry.millicents
        for who, own in sorted(lines.items()):
            own.sort(key=lambda line: LINE_NAMES.index(line.line))
            total = sum(line.exact_millicents for line in own)
            statement = Statement(
                participant=who,
                hour=hour_start(hour),
                version=len(account.statements[who]) + 1,
                lines=own,
                total_usd=total / MILLICENTS_PER_USD,
                cash_usd=cash[who] / MILLICENTS_PER_USD,
                total_millicents=beyond_floats(total),
            )
            account.statements[who].append(statement)
            self._ledger.settled[who] += cash[who]
            issued.append(statement)
        check_statements(issued)
        account.forward, account.entries = {}, entries
        self.unsettled.discard(hour)
        self.outdated.discard(hour)
        self._events += [(statement.participant, statement) for statement in issued]
