"""An offline replay from start to finish: its baseline, its own run, and what it writes."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, closing, contextmanager
from dataclasses import dataclass, replace
from datetime import datetime
from functools import partial
from pathlib import Path

import msgspec

from exchange.core.pricing.price_rules import FindRule
from exchange.protocol.base.names import hint
from exchange.protocol.operator_orders import Rezone
from exchange.protocol.rules import Rules
from replay.bots.lineup import Lineup
from replay.io.errors import InputError, Progress
from replay.io.tables.output import new_table, write_table
from replay.report.chronicle import Chronicle
from replay.report.document import REPORT, write_report
from replay.scenario.difference import recorded_rules
from replay.scenario.load import load_scenario
from replay.scenario.model import Scenario
from replay.scenario.plugins import PriceRules
from replay.scenario.settings import overridden_rules, setting_of
from replay.streams.differences import (
    Differences,
    Summary,
    differences,
    remove_differences,
    summary_of,
)
from replay.streams.formats.entry import Checker
from replay.streams.formats.recording import Recording
from replay.streams.formats.sources import Source
from replay.streams.formats.spool import Spool
from replay.streams.outcome import ReplayOutcome, Terms
from replay.streams.playback import play
from replay.streams.report import replay_sections
from replay.streams.rerun import rerun
from replay.streams.results import (
    PRICE_HEADER,
    TRADE_HEADER,
    ReplayedState,
    price_rows,
    state_of,
    trade_rows,
    write_state,
)

DEFAULT_SCENARIO = "california"
TABLES = (
    *("trades.csv", "prices.csv", "open_prices.csv", "cash.csv", "positions.csv", "open_bids.csv"),
    *("price_changes.csv", "cash_changes.csv", REPORT),
)

# A recording has its rounds, its hours and its ISO's postings already.
_RECORDED = ("horizon_hours", "gate_closure_minutes", "round_seconds", "real_time")

_Run = Callable[[Terms], ReplayOutcome]


@dataclass(frozen=True, kw_only=True)
class ReplayOptions:
    """As the command's flags. With `own_bots`, the scenario's trade too."""

    scenario: str | None = None
    overrides: Sequence[str] = ()
    bots: Sequence[str] = ()
    own_bots: bool = False
    without: Sequence[str] = ()
    seed: int | None = None
    at: datetime | None = None
    out: Path | None = None
    baseline: bool = True
    bot_seconds: float = 0.0

    @property
    def reading_overrides(self) -> list[str]:
        """Those that say how the scenario's files are written, and so change nothing."""
        return [x for x in self.overrides if setting_of(x)[0] == "tables"]

    @property
    def changes(self) -> list[str]:
        return [x for x in self.overrides if x not in self.reading_overrides]


@dataclass(frozen=True)
class ReplayResult:
    outcome: ReplayOutcome
    summary: Summary
    state: ReplayedState | None
    baseline: Summary | None
    differences: Differences | None


def replay(source: Source, choices: ReplayOptions, progress: Progress) -> ReplayResult:
    scenario = _scenario(source, choices)
    seed = 1 if choices.seed is None else choices.seed
    if choices.own_bots and scenario is None:
        raise InputError("--bots needs --scenario, which describes them")
    bots = Lineup(scenario, seed, choices.bots, choices.own_bots)
    plain = Terms(seed=seed, at=choices.at, is_quiet=True)
    terms = replace(plain, without={*choices.without}, bots=bots, is_quiet=False)
    terms = replace(terms, set_names={setting_of(x)[1] for x in choices.changes})
    is_changed = bool(choices.changes or bots or choices.without)
    chronicle = Chronicle()
    with ExitStack() as exits:
        if source.recording is not None:
            is_changed |= choices.seed is not None
            run_plain, run = _reruns(source.recording, scenario, choices, progress)
        else:
            assert scenario is not None
            spool = exits.enter_context(_spooled(source, scenario, terms, progress))
            run_plain = partial(_play_plain, spool, choices, progress)
            run = partial(play, spool, scenario, progress=progress)
        if choices.out is not None:
            write = exits.enter_context(new_table(choices.out / "trades.csv", TRADE_HEADER))
            terms = replace(terms, on_fill=lambda *fill: write(trade_rows(*fill)))
            terms = replace(terms, on_event=chronicle.observe)
        baseline = summary_of(run_plain(plain)) if is_changed and choices.baseline else None
        outcome = run(replace(terms, bot_seconds=choices.bot_seconds))
    summary, state = summary_of(outcome), None
    if choices.at is not None or choices.out is not None:
        state = state_of(outcome, choices.at or outcome.time)
    changes = differences(baseline, summary) if baseline else None
    report = ReplayResult(outcome, summary, state, baseline, changes)
    if choices.out is not None:
        _write(report, choices.out)
        assert state is not None
        timezone = scenario.settings.timezone if scenario else "UTC"
        sections = replay_sections(chronicle, summary, state, baseline, changes)
        write_report(choices.out, f"Replay of {source.name}", timezone, sections)
    return report


def _scenario(source: Source, choices: ReplayOptions) -> Scenario | None:
    """A recording needs none, and has settings of its own."""
    if source.recording is None:
        return load_scenario(choices.scenario or DEFAULT_SCENARIO, choices.overrides)
    return load_scenario(choices.scenario, choices.reading_overrides) if choices.scenario else None


def _write(report: ReplayResult, folder: Path) -> None:
    assert report.state is not None
    write_table(folder / "prices.csv", PRICE_HEADER, price_rows(report.summary.closing_prices))
    write_state(report.state, folder)
    if report.differences is None:
        remove_differences(folder)
    else:
        report.differences.write(folder)


@contextmanager
def _spooled(
    source: Source, scenario: Scenario, terms: Terms, progress: Progress
) -> Iterator[Spool]:
    rezoned = (x.order.buses.values() for x in scenario.orders if isinstance(x.order, Rezone))
    zones = list(dict.fromkeys([*scenario.grid.zones, *(x for new in rezoned for x in new)]))
    source.assume_timezone(scenario.settings.timezone)
    checker, known = Checker(scenario.settings.market, zones), [*scenario.by_name]
    with closing(source.spool(checker, known, progress)) as spool:
        for name in sorted({*terms.without} - spool.participants.keys()):
            reason = f"{spool.name} has no {name!r}; {hint(name, spool.participants)}"
            raise InputError(f"--without: {reason}")
        for name in sorted(spool.participants.keys() & terms.bots.keys() - {*terms.without}):
            place = spool.place(spool.participants[name])
            raise InputError(f"{place}: {name} is a bot's name too; give --without {name!r}")
        yield spool


def _play_plain(
    spool: Spool, choices: ReplayOptions, progress: Progress, terms: Terms
) -> ReplayOutcome:
    scenario = load_scenario(choices.scenario or DEFAULT_SCENARIO, choices.reading_overrides)
    return play(spool, scenario, terms, _as_baseline(progress))


def _reruns(
    recording: Recording, scenario: Scenario | None, choices: ReplayOptions, progress: Progress
) -> tuple[_Run, _Run]:
    """As it was recorded, and as it is to be."""
    recorded = recording.setup
    for override in choices.changes:
        section, name = setting_of(override)
        if section != "market" or name in _RECORDED:
            raise InputError(
                f"--set {override}: a recorded market keeps its grid, hours and rounds; to change "
                "them, export its stream as CSV and replay that with --scenario"
            )
    rules = overridden_rules(recorded.rules, choices.changes)
    seed = recorded.seed if choices.seed is None else choices.seed
    setup = msgspec.structs.replace(recorded, rules=rules, seed=seed)
    is_new_rule = any(setting_of(x)[1] == "price_rule" for x in choices.changes)
    rule = _new_rule(rules) if is_new_rule else recorded_rules(recording.name, setup, scenario)

    def run_plain(terms: Terms) -> ReplayOutcome:
        own = recorded_rules(recording.name, recorded, scenario)
        return rerun(recording, recorded, own, scenario, terms, _as_baseline(progress))

    return run_plain, partial(rerun, recording, setup, rule, scenario, progress=progress)


def _new_rule(rules: Rules) -> FindRule:
    try:
        (own := PriceRules(Path())).load(rules.price_rule)
    except InputError as error:
        raise InputError(f"--set price_rule: {error}") from None
    return own.loaded.get


def _as_baseline(progress: Progress) -> Progress:
    return lambda description, total: progress(f"{description} (baseline)", total)
