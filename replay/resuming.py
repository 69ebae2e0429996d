"""A scenario's market for a server: as its journal left it, or new."""

import secrets
from datetime import UTC, datetime
from functools import partial

from exchange.core.commands import Setup
from exchange.monitor.monitor import MonitoredMarket
from exchange.protocol.quotas import Quotas
from exchange.server.journal import Clock, Journal
from exchange.server.recovery import Recovered, begin, opening, run_on, skip_to_snapshot
from replay.clock import opening_time
from replay.errors import InputError
from replay.monitoring import monitored_market
from replay.progress import Progress
from replay.scenario.difference import setup_difference
from replay.scenario.model import Scenario


async def resume(
    journal: Journal, scenario: Scenario, clock: Clock, quotas: Quotas, progress: Progress
) -> Recovered | None:
    """None if the journal is empty."""

    def build(setup: Setup) -> MonitoredMarket:
        if difference := setup_difference(setup, scenario):
            raise InputError(
                f"{journal.name} holds a market with {difference}; "
                "use the scenario and any --set that it began with, or a new database"
            )
        return monitored_market(setup, scenario)

    if (recovered := await opening(journal, build)) is None:
        return None
    await skip_to_snapshot(journal, recovered)
    recovered.state.receipts.most = quotas.remembered_ids
    await run_on(journal, recovered, await journal.count(), partial(progress, "Resuming"))
    if recovered.state.is_live and clock == "fast":
        raise InputError(f"{journal.name} holds a live market, whose hours a demo would close")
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
