"""A continuous posted-price electricity exchange. The names here are its public Python API."""

from importlib import import_module
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from clients.blocking import BlockingClient
    from clients.bot import Bot, BotError
    from clients.client import Client
    from clients.facility import Facility
    from clients.portfolio import Ticket
    from clients.trader import Trader
    from clients.view import MarketView
    from exchange.protocol.messages import (
        Amended,
        Curtailed,
        Error,
        Fill,
        Halted,
        Limits,
        Notice,
        Obligation,
        Payout,
        Refused,
        Resumed,
        Right,
        Scheduled,
    )
    from exchange.protocol.real_time import (
        Dispatched,
        Instruction,
        Recalled,
        Registered,
        ResourceSchedule,
        Stored,
        Tripped,
    )
    from exchange.protocol.requests import Bid, Energy, Leg, Service, Side, Step, Transmission
    from exchange.protocol.resources import Resource
    from exchange.protocol.services import ServiceName
    from exchange.protocol.statements import Statement

__all__ = [
    "Amended",
    "Bid",
    "BlockingClient",
    "Bot",
    "BotError",
    "Client",
    "Curtailed",
    "Dispatched",
    "Energy",
    "Error",
    "Facility",
    "Fill",
    "Halted",
    "Instruction",
    "Leg",
    "Limits",
    "MarketView",
    "Notice",
    "Obligation",
    "Payout",
    "Recalled",
    "Refused",
    "Registered",
    "Resource",
    "ResourceSchedule",
    "Resumed",
    "Right",
    "Scheduled",
    "Service",
    "ServiceName",
    "Side",
    "Statement",
    "Step",
    "Stored",
    "Ticket",
    "Trader",
    "Transmission",
    "Tripped",
]

# Imported on first use, so that `wepex --help` does not wait for numpy.
_HOMES = {
    "clients.blocking": "BlockingClient",
    "clients.bot": "Bot BotError",
    "clients.client": "Client",
    "clients.facility": "Facility",
    "clients.portfolio": "Ticket",
    "clients.trader": "Trader",
    "clients.view": "MarketView",
    "exchange.protocol.messages": (
        "Amended Curtailed Error Fill Halted Limits Notice Obligation Payout Refused Resumed "
        "Right Scheduled"
    ),
    "exchange.protocol.real_time": (
        "Dispatched Instruction Recalled Registered ResourceSchedule Stored Tripped"
    ),
    "exchange.protocol.requests": "Bid Energy Leg Service Side Step Transmission",
    "exchange.protocol.resources": "Resource",
    "exchange.protocol.services": "ServiceName",
    "exchange.protocol.statements": "Statement",
}


# A type checker that saw it would accept any misspelt name.
if not TYPE_CHECKING:

    def __getattr__(name: str) -> object:
        for module, names in _HOMES.items():
            if name in names.split():
                return getattr(import_module(module), name)
        raise AttributeError(f"module 'wepex' has no attribute {name!r}")


def __dir__() -> list[str]:
    return __all__
