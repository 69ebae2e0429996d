"""A continuous posted-price electricity exchange. The names here are its public Python API."""

from importlib import import_module
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from clients.bot import Bot
    from clients.client import Client
    from clients.portfolio import Ticket
    from clients.trader import Trader
    from clients.view import MarketView
    from exchange.protocol.messages import (
        Curtailed,
        Error,
        Fill,
        Obligation,
        Payout,
        Refused,
        Right,
        Scheduled,
    )
    from exchange.protocol.requests import Energy, Transmission

__all__ = [
    "Bot",
    "Client",
    "Curtailed",
    "Energy",
    "Error",
    "Fill",
    "MarketView",
    "Obligation",
    "Payout",
    "Refused",
    "Right",
    "Scheduled",
    "Ticket",
    "Trader",
    "Transmission",
]

# Imported on first use, so that `wepex --help` does not wait for numpy.
_HOMES = {
    "Bot": "clients.bot",
    "Client": "clients.client",
    "Curtailed": "exchange.protocol.messages",
    "Energy": "exchange.protocol.requests",
    "Error": "exchange.protocol.messages",
    "Fill": "exchange.protocol.messages",
    "MarketView": "clients.view",
    "Obligation": "exchange.protocol.messages",
    "Payout": "exchange.protocol.messages",
    "Refused": "exchange.protocol.messages",
    "Right": "exchange.protocol.messages",
    "Scheduled": "exchange.protocol.messages",
    "Ticket": "clients.portfolio",
    "Trader": "clients.trader",
    "Transmission": "exchange.protocol.requests",
}


def __getattr__(name: str) -> object:
    if name not in _HOMES:
        raise AttributeError(f"module 'wepex' has no attribute {name!r}")
    return getattr(import_module(_HOMES[name]), name)


def __dir__() -> list[str]:
    return __all__
