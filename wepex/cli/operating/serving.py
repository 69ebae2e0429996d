"""What `wepex serve` runs and says, on a database or on NATS."""

import asyncio
import logging
import shlex
from dataclasses import dataclass
from datetime import UTC, datetime
from pathlib import Path
from urllib.parse import urlsplit

from exchange.cluster.address import NatsAddress
from exchange.core.base.commands import Event
from exchange.journal.records import MarketFault
from exchange.protocol.base.hours import hour_name, hour_start
from exchange.protocol.base.units import KW_PER_MW
from exchange.protocol.quotas import Quotas
from exchange.server.listener import listening
from exchange.server.metrics import Metrics
from iso.schedule import FinalSchedule
from replay.records.stores import StoreAddress
from replay.scenario.model import Scenario
from wepex.cli.common.options import GATEWAY_CONNECTIONS
from wepex.cli.common.terminal import progress_bar
from wepex.cli.operating.server_setting import Port, allow_sockets, say, say_listening
from wepex.host.live import LiveExchange, RunOptions, open_exchange
from wepex.host.resuming import risk_notices

log = logging.getLogger("wepex.server")

_FAULT_PAUSE_SECONDS = 1


@dataclass
class Server:
    """The process of `wepex serve`, which starts its market again after a fault."""

    scenario: Scenario
    port: Port
    quotas: Quotas
    checkpoint_commands: int
    bot_seconds: float
    runs_bots: bool
    _has_said_listening: bool = False

    async def on_database(self, database: Path) -> None:
        allow_sockets(self.quotas.total_connections)
        host, port, tls, origins, is_public = self.port
        while True:
            try:
                async with open_exchange(
                    self.scenario,
                    database,
                    "wall",
                    _say_closed,
                    progress_bar,
                    self.quotas,
                    self.checkpoint_commands,
                ) as live:
                    await live.catch_up(datetime.now(UTC))
                    live.gateway.is_public = is_public
                    await live.listen(host, port, tls, origins)
                    # If the system chose it, clients must still find it after a fault.
                    port = urlsplit(live.url).port or port
                    await self._trade(live, database, live.url)
            except MarketFault as fault:
                await _pause_after(fault)

    async def on_nats(self, address: NatsAddress, lease_seconds: float | None) -> None:
        """Its own port is one more gateway, and so works whichever engine leads."""
        from exchange.cluster.gateway_side import linked_gateway
        from exchange.cluster.lease import LEASE_SECONDS, Lease
        from exchange.cluster.nats import connected
        from exchange.cluster.store import NatsStore
        from wepex.host.standby import Standby, until_interrupted

        def stand_by(leader: str) -> None:
            say(f"Standing by; {leader} leads")
            self._say_listening(url)

        async def serve_a_term() -> None:
            lease = Lease(store.bucket, lease_seconds or LEASE_SECONDS)
            standby = Standby(store, self.scenario, options, lease)
            async with standby.leading(stand_by) as (live, open_to_gateways):
                link.facts["leading"] = True
                await live.catch_up(datetime.now(UTC))
                await open_to_gateways()
                if not self._has_said_listening:
                    await link.wait_for_engine(lease.engine)
                say(f"Leading as {lease.engine}")
                await self._trade(live, address, url)

        metrics, most = Metrics(), min(self.quotas.total_connections, GATEWAY_CONNECTIONS)
        allow_sockets(most)
        host, port, tls, origins, is_public = self.port
        options = RunOptions(
            "wall", _say_closed, progress_bar, self.quotas, self.checkpoint_commands, metrics
        )
        async with (
            connected(address, "engine") as bus,
            linked_gateway(bus, metrics, most, is_public) as (gateway, link),
            listening(gateway, host, port, tls, origins) as url,
        ):
            link.facts["leading"] = False
            await (store := NatsStore(bus)).open(create=True)
            if await store.replicas() == 1:
                risk = "a power cut can lose what was acknowledged, unless NATS syncs every write"
                log.warning("The journal has one replica, so %s", risk)
            while True:
                try:
                    log.warning("Not leading: %s", await until_interrupted(serve_a_term()))
                except MarketFault as fault:
                    await _pause_after(fault)
                link.facts["leading"] = False
                metrics.stand_by()

    async def _trade(self, live: LiveExchange, location: StoreAddress, url: str) -> None:
        first = hour_name(hour_start(live.market.window.first))
        verb = "Resumed" if live.resumed else "Created"
        say(f"{verb} {location}; the first open hour is {first}")
        flag = "--db" if isinstance(location, Path) else "--nats"
        say(f"To admit a trader: wepex token NAME {flag} {shlex.quote(str(location))}")
        for notice in risk_notices(live.market):
            log.warning("%s", notice)
        if self.runs_bots:
            say(f"{len(await live.start_bots(self.bot_seconds))} bots are trading")
            window, resources = live.market.window, live.hosted_scenario.resources
            if not any(r.profile(window.first, window.hours).any() for r in resources):
                say("The scenario has no data for the open hours, so its bots are idle")
        self._say_listening(url)
        await live.follow_wall_clock()

    def _say_listening(self, url: str) -> None:
        if not self._has_said_listening:
            self._has_said_listening = True
            say_listening(url)


async def _pause_after(fault: MarketFault) -> None:
    """A server that was being stopped must not start again."""
    if (task := asyncio.current_task()) and task.cancelling():
        raise fault
    log.error("Starting again from the journal, since %s", fault)
    await asyncio.sleep(_FAULT_PAUSE_SECONDS)


def _say_closed(event: Event) -> None:
    if isinstance(schedule := event[1], FinalSchedule) and schedule.injections:
        mw = sum(max(injection.kw, 0) for injection in schedule.injections) / KW_PER_MW
        say(f"Closed {hour_name(schedule.hour)} with {mw:,.3f} MW of generation scheduled")
