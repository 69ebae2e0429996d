"""Runs a recorded market again: exactly, or with other rules and traders."""

from contextlib import closing
from datetime import datetime

from msgspec.structs import replace

from exchange.core.base.commands import (
    Backstop,
    Command,
    Enact,
    EndRound,
    Event,
    Settle,
    Setup,
    Submit,
)
from exchange.core.market import Market
from exchange.core.pricing.price_rules import FindRule, PriceRuleError
from exchange.desk.desk import SCENARIO
from exchange.desk.orders import check_resource
from exchange.desk.real_time import due_work, redone
from exchange.journal.records import check_outcomes
from exchange.protocol.base.hours import hour_name
from exchange.protocol.base.names import hint
from exchange.protocol.messages import Error
from exchange.protocol.operator_orders import Amend, Register
from iso.interval import Dispatch
from replay.bots.in_process import InProcessHost
from replay.io.errors import InputError, Progress, caution
from replay.scenario.model import Scenario
from replay.streams.formats.recording import Batch, Recording
from replay.streams.outcome import PlaybackOptions, ReplayOutcome


def rerun(
    recording: Recording,
    setup: Setup,
    rule: FindRule,
    scenario: Scenario | None,
    options: PlaybackOptions,
    progress: Progress,
) -> ReplayOutcome:
    """Run the recording until it ends, or until `options.at`, which may be later."""
    if options.at is not None and options.at < setup.time:
        raise InputError(f"--at: {recording.name} begins at {hour_name(setup.time)}")
    run = _Rerun(recording, setup, rule, options)
    with (
        run.host.watchdog,
        progress("Replaying", recording.size) as advance,
        closing(recording.batches(advance)) as batches,
    ):
        run.host.register(scenario, run.registration)
        has_ended = all(map(run.take, batches))
        if has_ended and options.at is not None:
            run.run_on(options.at)
    if has_ended and (unknown := sorted({*options.without} - run.traders)):
        reason = f"{recording.name} has no {unknown[0]!r}; {hint(unknown[0], sorted(run.traders))}"
        raise InputError(f"--without: {reason}")
    return run.outcome


class _Rerun:
    """A market driven by a recording's batches."""

    def __init__(
        self, recording: Recording, setup: Setup, rule: FindRule, options: PlaybackOptions
    ) -> None:
        self._is_exact = setup == recording.setup and not (options.bots or options.without)
        self._is_checked = self._is_exact and recording.has_outcomes
        self.market = Market(setup, rule, watched=self._is_checked or bool(options.bots))
        self.outcome = ReplayOutcome(self.market, None, options)
        self.host = InProcessHost(
            self.market, options.bots, options.seed, options.bot_seconds, self.outcome.observe
        )
        self.outcome.failed_bots = self.host.failed_bots
        self.traders: set[str] = set()
        self._recording = recording
        self._options = options

    def registration(self, order: Register) -> list[Command]:
        grid = self.market.setup.grid
        check_resource(order.resource, grid.zone_of_buses(), grid.zones)
        return [Enact(SCENARIO, order)]

    def take(self, batch: Batch) -> bool:
        """Apply the batch, and return whether to go on."""
        recording, at = self._recording, self._options.at
        place = f"{recording.name}, {recording.unit} {batch.number}"
        events: list[Event] = []
        for time, command in batch.commands:
            if at is not None and time > at:
                return False
            self.outcome.time = time
            if isinstance(command, Submit):
                events += self._submit(command, place)
            else:
                events += self._operate(command, place)
            self.host.deliver_requests()
        if self._is_checked and batch.events is not None:
            check_outcomes(events, batch.events, recording.name, batch.number)
        return True

    def run_on(self, time: datetime) -> None:
        """Close hours up to `time` at the prices that they had, as a restarted server does."""
        market = self.market
        if market.setup.rules.first_open_hour(time) > market.window.first:
            end = hour_name(self.outcome.time)
            caution("%s ends at %s; later hours close as they stood", self._recording.name, end)
        while (gate := market.setup.rules.gate_closure(market.window.first)) <= time:
            self.host.apply(EndRound(gate))
            for step in due_work(market, gate):
                self.host.apply(step())

    def _submit(self, command: Submit, place: str) -> list[Event]:
        self.traders.add(who := command.participant)
        if who in self._options.without:
            return []
        if who in self._options.bots:
            raise InputError(f"{place}: {who} trades here too; give --without {who!r}")
        self.outcome.requests.sent += 1
        events = self.host.apply(command)
        if isinstance(answer := events[0][1], Error):
            self.outcome.requests.refuse(place, answer)
        return events

    def _amend(self, operator: str, order: Amend, place: str) -> list[Event]:
        """What `--set` gives holds for the whole run."""
        settings = {k: v for k, v in order.settings.items() if k not in self._options.set_names}
        if passed_over := ", ".join(k for k in order.settings if k not in settings):
            caution("%s: --set holds in place of the amendment to %s", place, passed_over)
            self._is_exact = self._is_checked = False
        events = self.host.apply(Enact(operator, replace(order, settings=settings)))
        if isinstance(error := events[-1][1], Error):
            raise InputError(
                f"{place}: the amendment {order.id} does not fit these settings: {error.message}; "
                f"give --set {str(error.field).removeprefix('settings.')} too"
            )
        return events

    def _operate(self, command: Command, place: str) -> list[Event]:
        if isinstance(command, EndRound):
            self.host.play_bots()
            # Recorded steps are those of the prices that moved then.
            command = command if self._is_exact else EndRound(command.time)
        elif isinstance(command, Enact) and isinstance(command.order, Amend):
            return self._amend(command.operator, command.order, place)
        elif not self._is_exact and isinstance(command, Backstop | Dispatch | Settle):
            return [x for step in redone(self.market, command) for x in self.host.apply(step)]
        try:
            return self.host.apply(command)
        except (PriceRuleError, OSError):
            raise
        except Exception as error:
            # The core trusts the ISO's commands, and anyone can edit an export.
            if self._recording.has_outcomes:
                raise
            raise InputError(
                f"{place}: does not follow from the lines before it ({error!r:.100}); "
                "to leave a trader out, give --without and not an edited file"
            ) from None
