"""Plays a stream of bids through a scenario's market, on the stream's own clock."""

from datetime import datetime, timedelta
from functools import partial
from itertools import chain

from exchange.core.base.commands import Command, EndRound, Event, Submit
from exchange.core.market import Market
from exchange.desk.desk import SCENARIO, Desk
from exchange.desk.real_time import THE_END
from exchange.protocol.base.hours import interval_number, interval_start
from exchange.protocol.messages import Ended, Error, Fill
from exchange.protocol.operator_orders import Register
from exchange.server.runner import NOTICE_ROUNDS, next_round_end
from replay.bots.in_process import InProcessHost
from replay.io.errors import Advance, Progress, caution
from replay.scenario.model import Scenario
from replay.scenario.planned_orders import check_planned_orders
from replay.streams.curves import Curves
from replay.streams.formats.entry import StreamEntry
from replay.streams.formats.spool import Spool
from replay.streams.outcome import PlaybackOptions, ReplayOutcome

# Bots need never fall quiet, so this long after the stream's last request they get fewer rounds.
_BOTS_ROUNDS = 300
_ENTRIES_PER_ADVANCE = 1000
_FOR_CURVES = Fill | Ended | Error


def play(
    spool: Spool, scenario: Scenario, options: PlaybackOptions, progress: Progress
) -> ReplayOutcome:
    """Play the stream until its last hour has closed, or until `options.at`."""
    check_planned_orders(scenario)
    rules = scenario.settings.market
    entries = spool.entries(rules)
    first = next(entries)
    start = min(first.time, options.at or THE_END)
    end = options.at or max(rules.gate_closure(max(spool.hours.stop - 1, 0)), start)
    playback = _Playback(spool, scenario, options, start)
    with playback.host.watchdog:
        playback.open()
        with progress("Replaying", spool.count) as advance:
            for count, entry in enumerate(chain([first], entries), 1):
                if options.at is not None and entry.time > options.at:
                    break
                playback.take(entry)
                if not count % _ENTRIES_PER_ADVANCE:
                    advance(_ENTRIES_PER_ADVANCE)
        hours = rules.first_open_hour(end) - playback.market.window.first
        with progress("Closing hours", hours) as advance:
            playback.run_until(end, advance)
        playback.host.run_due_work(options.at or THE_END)
    return playback.outcome


class _Playback:
    """A scenario's market, driven by a stream's entries."""

    def __init__(
        self, spool: Spool, scenario: Scenario, options: PlaybackOptions, start: datetime
    ) -> None:
        setup = scenario.setup(start, options.seed)
        self.market = market = Market(setup, scenario.price_rules.find, watched=bool(options.bots))
        self.outcome = ReplayOutcome(market, spool.hours, options)
        self.host = InProcessHost(
            market, options.bots, options.seed, options.bot_seconds, self._observe
        )
        self.outcome.failed_bots = self.host.failed_bots
        self._spool = spool
        self._scenario = scenario
        self._without = options.without
        self._desk = Desk(scenario.system, market.status.copy(), partial(caution, "%s"))
        self._curves = Curves(self.market.rules)
        self._rounds_since_request = 0
        self._bots_are_busy = bool(options.bots)
        self._next_end = self._next_desk_time = start

    @property
    def _round(self) -> timedelta:
        return timedelta(seconds=self.market.rules.round_seconds)

    def open(self) -> None:
        def enact(order: Register) -> list[Command]:
            return self._desk.take(SCENARIO, order, self.market.status.copy())

        self.host.register(self._scenario, enact)
        self._end_round(self.market.time)

    def take(self, entry: StreamEntry) -> None:
        if entry.participant in self._without:
            return
        if entry.time >= self._next_end:
            self.run_until(entry.time)
        self.outcome.time, self._rounds_since_request = entry.time, 0
        self.outcome.requests.sent += 1
        for request in self._curves.requests(entry.participant, entry.request, entry.is_curve):
            answer = self.host.apply(Submit(entry.participant, request))[0][1]
            if isinstance(answer, Error):
                self.outcome.requests.refuse(self._spool.place(entry.line), answer)
        self.host.deliver_requests()

    def run_until(self, time: datetime, advance: Advance = lambda hours: None) -> None:
        """End the rounds that end by `time`, but for those in which nothing would happen."""
        last_end = next_round_end(self.market.rules, time) - self._round
        while self._next_end <= time:
            end, first = self._next_end, self.market.window.first
            if self._is_idle():
                end = max(end, min(self._next_desk_time, self.market.next_due, last_end))
            self._end_round(end)
            advance(self.market.window.first - first)

    def _is_idle(self) -> bool:
        if self.host.bot_sessions and self._rounds_since_request > _BOTS_ROUNDS:
            return True
        return self.market.is_still and not (self._curves.has_reversals or self._bots_are_busy)

    def _end_round(self, end: datetime) -> None:
        market, host = self.market, self.host
        self.outcome.time = end
        for submit in self._curves.reversals(market.window.first):
            host.apply(submit)
        host.play_bots()
        # The ISO's desk is slow, and all its work falls on a gate or the start of an interval.
        is_desk_due = end >= self._next_desk_time
        commands: list[Command] = [EndRound(end)]
        if is_desk_due:
            notice = end + NOTICE_ROUNDS * self._round
            commands = self._desk.end_round(market.status.copy(), end, notice)
        # A bot has yet to see what this round brings.
        self._bots_are_busy = bool(host.bot_sessions) and (is_desk_due or not market.is_still)
        for command in commands:
            host.apply(command)
        host.deliver_requests()
        if is_desk_due:
            host.run_due_work(end)
            gate = self.market.rules.gate_closure(market.window.first)
            self._next_desk_time = min(gate, interval_start(interval_number(end) + 1))
        self._next_end = min(next_round_end(self.market.rules, end), self._next_desk_time)
        self._rounds_since_request += 1

    def _observe(self, event: Event) -> None:
        self.outcome.observe(event)
        if self._spool.has_curves and isinstance(event[1], _FOR_CURVES):
            self._curves.observe(event[0], event[1])
        if event[0] == SCENARIO:
            self._desk.report_refusal(event)
