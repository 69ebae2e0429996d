"""The monitor of a scenario's market or of a recorded one, and the tables of what it found."""

from functools import partial

from exchange.core.base.commands import Setup
from exchange.core.market import Market
from exchange.journal.recovery import opening, run_on
from exchange.monitor.monitor import Monitor, MonitoredMarket
from exchange.protocol.base.hours import hour_name
from exchange.protocol.queries import AlertInfo
from replay.io.errors import InputError, Progress
from replay.io.tables.output import OutputRows, OutputTable, OutputTables
from replay.records.stores import StoreAddress, open_store
from replay.scenario.difference import recorded_rules
from replay.scenario.model import Scenario


def monitored_market(setup: Setup, scenario: Scenario) -> MonitoredMarket:
    return MonitoredMarket(setup, scenario.price_rules.find, _owners(scenario))


def monitor_of(market: Market, scenario: Scenario | None) -> Monitor:
    """A checkpoint's monitor has the owners that its scenario had then."""
    assert isinstance(market, MonitoredMarket)
    market.monitor.structure.owners = _owners(scenario)
    return market.monitor


def describe_alerts(monitor: Monitor) -> list[AlertInfo]:
    alerts = monitor.alerts.in_order()
    return [
        AlertInfo(x.kind, x.participant, len(x.hours), x.worst_hour, x.evidence) for x in alerts
    ]


def _owners(scenario: Scenario | None) -> dict[str, str]:
    """Of the scenario's resources, the monitor is told only who owns each."""
    return {x.name: x.owner for x in scenario.resources} if scenario else {}


async def monitor_journal(
    address: StoreAddress, scenario: Scenario | None, progress: Progress
) -> Monitor:
    """Run the journal again, since it does not say which bids were live."""

    def build(setup: Setup) -> MonitoredMarket:
        rules = recorded_rules(str(address), setup, scenario)
        return MonitoredMarket(setup, rules, _owners(scenario))

    async with open_store(address) as (journal, _):
        if (recovered := await opening(journal, build)) is None:
            raise InputError(f"{address}: holds no market yet")
        await run_on(journal, recovered, await journal.count(), partial(progress, "Reading"))
    return monitor_of(recovered.state.market, scenario)


def finding_tables(monitor: Monitor) -> OutputTables:
    def alerts() -> OutputRows:
        for x in monitor.alerts.in_order():
            hours = " ".join(map(hour_name, x.hours))
            yield x.kind, x.participant, hours, hour_name(x.worst_hour), x.mw, x.evidence

    def concentration() -> OutputRows:
        for x in monitor.structure.concentration():
            yield from ((x.zone, x.generation_mwh, x.hhi, y.owner, y.share) for y in x.largest)

    def pivotal() -> OutputRows:
        return ((x.zone, x.owner, x.hours, x.needed_mw) for x in monitor.structure.pivotal())

    return {
        "alerts": OutputTable(
            ["kind", "participant", "hours", "worst_hour", "mw", "evidence"], alerts
        ),
        "concentration": OutputTable(
            ["zone", "generation_mwh", "hhi", "owner", "share"], concentration
        ),
        "pivotal_suppliers": OutputTable(["zone", "owner", "hours", "needed_mw"], pivotal),
    }
