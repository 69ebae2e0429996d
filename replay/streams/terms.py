"""What one run of a replay is given."""

from collections.abc import Callable, Collection, Mapping, Set
from dataclasses import dataclass, field
from datetime import datetime

from clients.bot import Bot
from exchange.core.base.commands import Event
from exchange.core.market import Market
from exchange.protocol.messages import Fill


@dataclass(frozen=True, kw_only=True)
class Terms:
    """It stops `at` a time, leaves out the requests of the participants in `without`, and adds
    `bots`. A baseline `is_quiet` about refusals, which the other run reports. `on_event`
    is given all but the answers to bids."""

    # The settings that --set has given.
    set_names: Set[str] = frozenset()
    seed: int = 1
    at: datetime | None = None
    without: Collection[str] = ()
    bots: Mapping[str, Bot] = field(default_factory=dict)
    bot_seconds: float = 0.0
    on_fill: Callable[[datetime, str, Fill], None] | None = None
    on_event: Callable[[Market, Event], None] | None = None
    is_quiet: bool = False
