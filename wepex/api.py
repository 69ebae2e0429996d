"""The public Python API, which `wepex` exports."""

from clients.blocking import BlockingClient
from clients.bot import Bot, BotError
from clients.bots.planner import Planner
from clients.bots.policy import PolicyBot
from clients.client import Client
from clients.facility import Facility
from clients.portfolio import Ticket
from clients.stated_plant import Plant
from clients.trader import Trader
from clients.view import MarketView
from exchange.protocol.base.errors import InputError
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
    "InputError",
    "Instruction",
    "Leg",
    "Limits",
    "MarketView",
    "Notice",
    "Obligation",
    "Payout",
    "Planner",
    "Plant",
    "PolicyBot",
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
