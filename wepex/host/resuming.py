"""A scenario's market for a server: as its journal left it, or new."""

import secrets
from collections.abc import Iterator
from datetime import UTC, datetime
from functools import partial

from exchange.core.base.commands import Setup
from exchange.core.market import Market
from exchange.journal.records import Clock, Journal
from exchange.journal.recovery import Recovered, begin, opening, run_on, skip_to_checkpoint
from exchange.monitor.monitor import MonitoredMarket
from exchange.protocol.base.hours import hour_name
from exchange.protocol.editions import LATEST_EDITION, lacking
from exchange.protocol.grid_tables import GridTables
from exchange.protocol.quotas import Quotas
from replay.io.errors import InputError, Progress
from replay.records.monitoring import monitored_market
from replay.scenario.difference import check_scenario, differences, first_grid
from replay.scenario.model import Scenario
from replay.simulation.clock import opening_time


async def resume(
    journal: Journal, scenario: Scenario, clock: Clock, quotas: Quotas, progress: Progress
) -> Recovered | None:
    """The market as its journal left it, or None if the journal is empty."""

    def build(setup: Setup) -> MonitoredMarket:
        check_scenario(journal.name, setup, scenario)
        return monitored_market(setup, scenario)

    if (recovered := await opening(journal, build)) is None:
        return None
    await skip_to_checkpoint(journal, recovered, build)
    recovered.state.receipts.most = quotas.remembered_ids
    await run_on(journal, recovered, await journal.count(), partial(progress, "Resuming"))
    if recovered.state.is_live and clock == "fast":
        raise InputError(f"{journal.name} holds a live market, whose hours a demo would close")
    # A standby must find out now, and not when it is needed.
    first_grid(journal.name, recovered.state.market, scenario)
    return recovered


async def begin_market(
    journal: Journal, scenario: Scenario, clock: Clock, quotas: Quotas
) -> Recovered:
    settings = scenario.settings
    start = opening_time(settings.market, settings.hours.start)
    setup = scenario.setup(datetime.now(UTC) if clock == "wall" else start, secrets.randbits(63))
    recovered = await begin(journal, monitored_market(setup, scenario))
    recovered.state.receipts.most = quotas.remembered_ids
    return recovered


def start_notices(market: Market, grid: GridTables, scenario: Scenario) -> Iterator[str]:
    """What an operator should know as a market starts. `grid` is the one that it began with."""
    rules = market.status.amended_rules
    if rules.edition < LATEST_EDITION:
        lacks = "; and ".join(lacking(rules))
        yield (
            f"This market follows edition {rules.edition} of the rules"
            f"{f', which lacks {lacks}' if lacks else ''}. To adopt edition {LATEST_EDITION}: "
            f"wepex order amend --set edition={LATEST_EDITION}"
        )
    found = differences(market, grid, scenario)
    yield from found.kept
    if found.changes:
        yield "The scenario differs from the market, which goes on as it was:"
        yield from (f"  {line}" for line in found.changes)
        yield f"To adopt the differences: {found.command(scenario)}"
    if market.status.fault:
        yield (
            f"The market is on hold after a fault: {market.status.fault}. It is halted, and "
            f"its clock stands at {hour_name(market.time)}. To try again: wepex order resume"
        )


def risk_notices(market: Market) -> Iterator[str]:
    """The ways in which a market's settings let it lose real money."""
    rules = market.status.amended_rules
    if rules.credit_usd is None:
        yield (
            "This market has no credit limit, so a trader without one of its own can lose more "
            "than it can pay. To set one for all: wepex order amend --set credit_usd=DOLLARS"
        )
    if rules.matching == "tolerance":
        yield "Under tolerance matching the exchange trades on its own account, and can lose money"
