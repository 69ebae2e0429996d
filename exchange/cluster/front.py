"""A gateway whose engine is somewhere on NATS."""

from collections.abc import AsyncIterator
from contextlib import asynccontextmanager

from exchange.cluster.gateway_side import NatsLink
from exchange.cluster.nats import Bus
from exchange.server.background import background
from exchange.server.gateway import Gateway
from exchange.server.metrics import Metrics


@asynccontextmanager
async def linked_gateway(
    bus: Bus, metrics: Metrics, connections: int, is_public: bool
) -> AsyncIterator[tuple[Gateway, NatsLink]]:
    gateway = Gateway(link := NatsLink(bus, connections), metrics)
    gateway.is_public = is_public
    async with background(link.run()):
        yield gateway, link
