"""An offline replay from start to finish: its baseline, its own run, and what it writes."""

from collections import defaultdict
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, closing, contextmanager
from dataclasses import dataclass, replace
from datetime import datetime
from functools import partial
from pathlib import Path

import msgspec
import numpy as np

from exchange.core.pricing.price_rules import FindRule
from exchange.protocol.base.hours import hour_number
from exchange.protocol.base.names import hint
from exchange.protocol.base.units import FloatArray
from exchange.protocol.operator_orders import Rezone
from exchange.protocol.rules import Rules
from replay.bots.lineup import Lineup
from replay.io.errors import InputError, Progress, with_suffix
from replay.io.tables.output import new_table, write_table
from replay.report import market
from replay.report.chronicle import Chronicle
from replay.report.document import REPORT, Chart, ReportTable, Section, series, write_report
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
from replay.streams.outcome import PlaybackOptions, ReplayOutcome
from replay.streams.playback import play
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

_Run = Callable[[PlaybackOptions], ReplayOutcome]
_HEADLINE = ("hours", "traded_mwh", "open_traded_mwh", "requests", "refused")


@dataclass(frozen=True, kw_only=True)
class ReplayOptions:
    """The flags of `wepex replay`. With `own_bots`, the scenario's bots trade too."""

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
        """The overrides that only say how the scenario's files are written."""
        return [x for x in self.overrides if setting_of(x)[0] == "tables"]

    @property
    def changes(self) -> list[str]:
        return [x for x in self.overrides if x not in self.reading_overrides]


@dataclass(frozen=True)
class ReplayResult:
    """A finished replay, with any `baseline` that it was compared against."""

    outcome: ReplayOutcome
    summary: Summary
    state: ReplayedState | None
    baseline: Summary | None
    differences: Differences | None


def replay(source: Source, options: ReplayOptions, progress: Progress) -> ReplayResult:
    scenario = _scenario(source, options)
    seed = 1 if options.seed is None else options.seed
    if options.own_bots and scenario is None:
        raise InputError("--bots needs --scenario, which describes them")
    bots = Lineup(scenario, seed, options.bots, options.own_bots)
    unchanged = PlaybackOptions(seed=seed, at=options.at, is_quiet=True)
    run_options = PlaybackOptions(
        seed=seed,
        at=options.at,
        without={*options.without},
        bots=bots,
        bot_seconds=options.bot_seconds,
        set_names={setting_of(x)[1] for x in options.changes},
    )
    is_changed = bool(options.changes or bots or options.without)
    chronicle = Chronicle()
    with ExitStack() as exits:
        if source.recording is not None:
            is_changed |= options.seed is not None
            run_baseline, run = _reruns(source.recording, scenario, options, progress)
        else:
            assert scenario is not None
            spool = exits.enter_context(_spooled(source, scenario, run_options, progress))
            run_baseline = partial(_play_baseline, spool, options, progress)
            run = partial(play, spool, scenario, progress=progress)
        if options.out is not None:
            write = exits.enter_context(new_table(options.out / "trades.csv", TRADE_HEADER))
            run_options = replace(run_options, on_fill=lambda *fill: write(trade_rows(*fill)))
            run_options = replace(run_options, on_event=chronicle.observe)
        baseline = summary_of(run_baseline(unchanged)) if is_changed and options.baseline else None
        outcome = run(run_options)
    summary, state = summary_of(outcome), None
    if options.at is not None or options.out is not None:
        state = state_of(outcome, options.at or outcome.time)
    changes = differences(baseline, summary) if baseline else None
    if options.out is not None:
        assert state is not None
        write_table(options.out / "prices.csv", PRICE_HEADER, price_rows(summary.closing_prices))
        write_state(state, options.out)
        if changes is None:
            remove_differences(options.out)
        else:
            changes.write(options.out)
        timezone = scenario.settings.timezone if scenario else "UTC"
        sections = _sections(chronicle, summary, state, baseline, changes)
        write_report(options.out, f"Replay of {source.name}", timezone, sections)
    return ReplayResult(outcome, summary, state, baseline, changes)


def _scenario(source: Source, options: ReplayOptions) -> Scenario | None:
    """A recording needs none, and has settings of its own."""
    if source.recording is None:
        return load_scenario(options.scenario or DEFAULT_SCENARIO, options.overrides)
    return load_scenario(options.scenario, options.reading_overrides) if options.scenario else None


@contextmanager
def _spooled(
    source: Source, scenario: Scenario, run_options: PlaybackOptions, progress: Progress
) -> Iterator[Spool]:
    rezoned = (x.order.buses.values() for x in scenario.orders if isinstance(x.order, Rezone))
    zones = list(dict.fromkeys([*scenario.grid.zones, *(x for new in rezoned for x in new)]))
    source.assume_timezone(scenario.settings.timezone)
    checker, known = Checker(scenario.settings.market, zones), [*scenario.by_name]
    with closing(source.spool(checker, known, progress)) as spool:
        for name in sorted({*run_options.without} - spool.participants.keys()):
            reason = f"{spool.name} has no {name!r}; {hint(name, spool.participants)}"
            raise InputError(f"--without: {reason}")
        for name in sorted(
            spool.participants.keys() & run_options.bots.keys() - {*run_options.without}
        ):
            place = spool.place(spool.participants[name])
            raise InputError(f"{place}: {name} is a bot's name too; give --without {name!r}")
        yield spool


def _play_baseline(
    spool: Spool, options: ReplayOptions, progress: Progress, run_options: PlaybackOptions
) -> ReplayOutcome:
    scenario = load_scenario(options.scenario or DEFAULT_SCENARIO, options.reading_overrides)
    return play(spool, scenario, run_options, with_suffix(progress, " (baseline)"))


def _reruns(
    recording: Recording, scenario: Scenario | None, options: ReplayOptions, progress: Progress
) -> tuple[_Run, _Run]:
    """Two ways to run the recording: as it was recorded, and with the changes."""
    recorded = recording.setup
    for override in options.changes:
        section, name = setting_of(override)
        if section != "market" or name in _RECORDED:
            raise InputError(
                f"--set {override}: a recorded market keeps its grid, hours and rounds; to change "
                "them, export its stream as CSV and replay that with --scenario"
            )
    rules = overridden_rules(recorded.rules, options.changes)
    seed = recorded.seed if options.seed is None else options.seed
    setup = msgspec.structs.replace(recorded, rules=rules, seed=seed)
    is_new_rule = any(setting_of(x)[1] == "price_rule" for x in options.changes)
    rule = _new_rule(rules) if is_new_rule else recorded_rules(recording.name, setup, scenario)

    def run_baseline(run_options: PlaybackOptions) -> ReplayOutcome:
        own = recorded_rules(recording.name, recorded, scenario)
        return rerun(
            recording, recorded, own, scenario, run_options, with_suffix(progress, " (baseline)")
        )

    return run_baseline, partial(rerun, recording, setup, rule, scenario, progress=progress)


def _new_rule(rules: Rules) -> FindRule:
    try:
        (own := PriceRules(Path())).load(rules.price_rule)
    except InputError as error:
        raise InputError(f"--set price_rule: {error}") from None
    return own.loaded.get


def _sections(
    chronicle: Chronicle,
    summary: Summary,
    state: ReplayedState,
    baseline: Summary | None,
    changes: Differences | None,
) -> list[Section]:
    sections = [market.summary(summary.figures, _HEADLINE, changes.lines() if changes else ())]
    if chronicle.hours:
        others = {"Baseline": _prices_by_zone(baseline, chronicle.hours)} if baseline else {}
        sections += [market.convergence(chronicle), market.prices(chronicle, others)]
        sections += [market.dispatch(chronicle, {}), market.congestion(chronicle)]
    if summary.figures["open_traded_mwh"] or not chronicle.hours:
        sections.append(_still_open(state))
    about = "Bids do not say what anything costs, so this is cash and not profit."
    ordered = sorted(summary.cash_usd.items(), key=lambda x: -x[1])
    rows = [(name, market.money(usd)) for name, usd in ordered]
    table = ReportTable(("Participant", "Cash ($)"), rows)
    bars = market.bars("Cash received ($)", summary.cash_usd)
    sections.append(Section("Cash by participant", [about, *bars, table]))
    return [*sections, market.all_figures(summary.figures)]


def _prices_by_zone(summary: Summary, hours: range) -> dict[str, FloatArray]:
    prices: defaultdict[str, FloatArray] = defaultdict(lambda: np.full(len(hours), np.nan))
    for x in summary.closing_prices:
        if (hour := hour_number(x.hour)) in hours:
            prices[x.zone][hour - hours.start] = x.price
    return prices


def _still_open(state: ReplayedState) -> Section:
    posted, first = state.snapshot.series["energy_price"], hour_number(state.snapshot.first_hour)
    hours = list(range(first, first + min(map(len, posted.values()))))
    choices = {zone: [series(zone, prices)] for zone, prices in posted.items()}
    chart = Chart(kind="lines", choices=choices, choice="Zone", x=hours, y_title="$/MWh")
    return Section("Posted prices of the hours still open", [chart])
