"""The base of every bot, and the seat that connects one to a market."""

import inspect
import logging
import traceback
from collections.abc import Callable, Sequence

from msgspec import convert, to_builtins
from msgspec.structs import replace

from clients.portfolio import Portfolio
from clients.trader import Trader
from clients.view import MarketView
from clients.wish import is_standing_wish
from exchange.protocol.messages import Account, Error, Fill, Message, Notice, Private, Round
from exchange.protocol.real_time import Dispatched
from exchange.protocol.requests import Request
from exchange.protocol.resources import Resource

log = logging.getLogger("wepex.bot")

FOR_BOTS = Fill | Error | Notice | Dispatched

_RACES = ("hour_closed", "unknown_bid")


class Bot:
    """Override `on_round`. The same class runs in a simulation and against a server."""

    def __init_subclass__(cls) -> None:
        super().__init_subclass__()
        for hook in (
            cls.resources,
            cls.on_round,
            cls.on_fill,
            cls.on_notice,
            cls.on_dispatch,
            cls.on_error,
        ):
            if inspect.iscoroutinefunction(hook):
                raise TypeError(f"{hook.__qualname__} must be a plain method, not async")

    def resources(self, market: MarketView) -> Sequence[Resource]:
        """What a simulation should register for this bot. A live exchange's operator does that."""
        return ()

    def on_round(self, trader: Trader) -> None:
        """New prices have been posted."""

    def on_fill(self, trader: Trader, fill: Fill) -> None:
        """One of the participant's bids has traded; its positions already include the fill."""

    def on_notice(self, trader: Trader, notice: Notice) -> None:
        """Any other news for the participant: a schedule, an instruction, a statement and so on."""

    def on_dispatch(self, trader: Trader, dispatched: Dispatched) -> None:
        """An interval has begun; its instructions have already come."""

    def on_error(self, trader: Trader, error: Error) -> None:
        """The exchange has refused a request."""
        # Losing a race with the gate, or with a fill, is part of trading.
        level = logging.DEBUG if error.code in _RACES else logging.WARNING
        log.log(
            level, "%s: bid %s refused: %s: %s", trader.name, error.id, error.field, error.message
        )


class BotError(RuntimeError):
    """A bot's own code raised an exception, which is this one's cause."""


class Seat:
    """Feeds a participant's messages to its portfolio and its bot."""

    def __init__(
        self,
        name: str,
        market: MarketView,
        account: Account,
        send: Callable[[Request], None],
        id_prefix: str = "",
    ) -> None:
        self.portfolio = Portfolio(name, account, market.rules.horizon_hours)
        self.trader = Trader(name, market, self.portfolio, send, id_prefix)
        self.bot: Bot | None = None

    def receive(self, message: Message) -> None:
        if isinstance(message, Private):
            self.portfolio.apply(message)
        elif isinstance(message, Round):
            self.portfolio.roll(message.first_hour)
        elif isinstance(message, Dispatched) and not message.time.minute:
            for state in self.portfolio.resources.values():
                state.forget(message.time)

    def tell(self, message: Message) -> None:
        """Pass one of `FOR_BOTS` on to the bot."""
        if self.bot is not None and isinstance(message, Fill):
            self._call(self.bot.on_fill, message)
        elif self.bot is not None and isinstance(message, Error):
            self._call(self.bot.on_error, message)
        elif self.bot is not None and isinstance(message, Dispatched):
            self._call(self.bot.on_dispatch, message)
        elif self.bot is not None:
            self._call(self.bot.on_notice, message)

    def wanted_resources(self) -> list[Resource]:
        """As the bot describes them, under its participant's name."""
        try:
            given = self.bot.resources(self.trader.market) if self.bot is not None else ()
            # Nothing checks a struct's fields when it is made.
            return [
                convert(
                    to_builtins(replace(x, participant=self.trader.name), enc_hook=float), Resource
                )
                for x in given
            ]
        except Exception as error:
            raise self._fault(error) from error

    def play_round(self) -> None:
        if self.bot is not None:
            self._call(self.bot.on_round)

    def dismiss_bot(self) -> None:
        """Withdraw the wishes that the bot left standing, since nothing will revise them now."""
        self.bot = None
        for ticket in self.trader.open_bids:
            if is_standing_wish(ticket):
                self.trader.withdraw(ticket)

    def _call(self, hook: Callable[..., None], *arguments: object) -> None:
        try:
            hook(self.trader, *arguments)
        except Exception as error:
            raise self._fault(error) from error

    def _fault(self, error: Exception) -> BotError:
        frames = traceback.extract_tb(error.__traceback__)
        own = [f for f in frames if f.filename == frames[min(1, len(frames) - 1)].filename][-1]
        return BotError(f"bot {self.trader.name} ({own.filename}, line {own.lineno}): {error!r}")
