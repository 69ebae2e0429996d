"""The base of every bot, the session that connects one to a market, and how one fails."""

import inspect
import logging
import traceback
from collections import deque
from collections.abc import Callable, Sequence
from typing import Any, Self, cast, get_args

from msgspec import Struct, convert, to_builtins
from msgspec.structs import replace

from clients.portfolio import Portfolio
from clients.stated_plant import Plant
from clients.target_bid import is_resting_target
from clients.trader import Trader
from clients.view import MarketView
from clients.watchdog import TimedOut, Watchdog
from exchange.protocol.messages import Account, Error, Fill, Message, Notice, Private, Round
from exchange.protocol.real_time import Dispatched
from exchange.protocol.requests import Request, Withdraw
from exchange.protocol.resources import Resource

log = logging.getLogger("wepex.bot")
FOR_BOTS = Fill | Error | Notice | Dispatched
# A set is several times quicker to test than a long union, and every message meets this one.
_PRIVATE = frozenset(get_args(Private))
_RACES = ("hour_closed", "unknown_bid", "halted")
# In one call: enough for an arbitrageur to replace its bids between 300 zones.
_MAX_REQUESTS = 200_000
# Bots that answer fills or errors with new bids could otherwise never let a round end.
_MAX_FOLLOW_UPS = 20_000


class Failure(Struct, frozen=True):
    """A bot's failure: whose it was, where in its source, and why."""

    participant: str
    file: str
    line: int
    reason: str

    @classmethod
    def of(cls, participant: str, bot: object, error: BaseException) -> Self:
        """Place the failure at the last line that ran in the bot's own file, since the deepest
        frames are often in a library. If its method had returned, at the start of its first."""
        reason = str(error) if isinstance(error, TimedOut) else repr(error)
        places = [(x.filename, x.lineno or 0) for x in traceback.extract_tb(error.__traceback__)]
        # The last two ancestors are Bot and object.
        for ancestor in type(bot).__mro__[:-2]:
            files = {file for file, _ in _method_starts(ancestor)}
            if own := [place for place in places if place[0] in files]:
                return cls(participant, *own[-1], reason)
        starts = [start for x in type(bot).__mro__ for start in _method_starts(x)]
        return cls(participant, *starts[0], reason)

    def __str__(self) -> str:
        return f"bot {self.participant} ({self.file}, line {self.line}): {self.reason}"


def _method_starts(kind: type) -> list[tuple[str, int]]:
    methods = (inspect.unwrap(x) for x in vars(kind).values() if inspect.isfunction(x))
    codes = (x.__code__ for x in methods if inspect.isfunction(x))
    return [(code.co_filename, code.co_firstlineno) for code in codes]


class BotError(RuntimeError):
    """The error of a bot that has failed, and whose bids have been withdrawn."""

    def __init__(self, failure: Failure) -> None:
        super().__init__(failure)
        self.failure = failure


class Bot:
    """A trading program, which overrides `on_round`. It runs in a simulation or against a
    server."""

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
        return [x for plant in _stated_plants(self, market) for x in plant.resources]

    def running_costs(self, market: MarketView) -> Sequence[Plant]:
        """Its plants, at most one in a zone, so that its profit and the least cost allow for them.
        Neither the exchange nor any other bot is told. The parameter must be named `market`."""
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
        # Losing a race with the gate, a fill or a halt is part of trading.
        level = logging.DEBUG if error.code in _RACES else logging.WARNING
        log.log(level, "%s: request %s was refused: %s", trader.name, error.id, error)


def _stated_plants(bot: Bot, market: MarketView) -> list[Plant]:
    """A bot that is older than this hook may have something else of the same name."""
    hook = getattr(type(bot), "running_costs", None)
    if not inspect.isfunction(hook) or list(inspect.signature(hook).parameters)[1:] != ["market"]:
        return []
    plants = list(hook(bot, market))
    if not all(isinstance(x, Plant) for x in plants):
        raise TypeError("running_costs must return a list of wepex.Plant")
    return plants


class BotSession:
    """A participant's portfolio, trader and bot, which are fed with its messages.

    A bot that fails is dismissed with all its bids, and the call raises BotError. One that shares
    a process with others has a `watchdog`, and also fails if it hangs or bids without end.
    """

    def __init__(
        self,
        name: str,
        market: MarketView,
        account: Account,
        send: Callable[[Request], None],
        id_prefix: str = "",
    ) -> None:
        self.portfolio = Portfolio(name, account, market.rules.horizon_hours)
        self.trader = Trader(name, market, self.portfolio, self._take, id_prefix)
        self.bot: Bot | None = None
        self.watchdog: Watchdog | None = None
        self._send = send
        # A watched call's requests wait for its end, so that one cut short leaves no trace.
        self._held: deque[Request] | None = None
        self._most_held = 0
        self._follow_ups = 0

    def receive(self, message: Message) -> None:
        if type(message) in _PRIVATE:
            self.portfolio.apply(cast("Private", message))
        elif isinstance(message, Round):
            self.portfolio.roll(message.first_hour)
        elif isinstance(message, Dispatched) and not message.time.minute:
            for state in self.portfolio.resources.values():
                state.forget(message.time)

    def tell(self, message: Message) -> None:
        """Pass one of `FOR_BOTS` on to the bot."""
        if self.bot is None:
            return
        hook: Callable[..., None]
        if isinstance(message, Fill):
            hook = self.bot.on_fill
        elif isinstance(message, Error):
            hook = self.bot.on_error
        elif isinstance(message, Dispatched):
            hook = self.bot.on_dispatch
        else:
            hook = self.bot.on_notice
        self._call(hook, self.trader, message, is_answer=True)

    def wanted_resources(self) -> list[Resource]:
        """The resources that the bot describes, under its participant's name."""
        if (bot := self.bot) is None:
            return []

        def described() -> list[Resource]:
            # Nothing checks a struct's fields when it is made.
            owned = (
                replace(x, participant=self.trader.name) for x in bot.resources(self.trader.market)
            )
            return [convert(to_builtins(x, enc_hook=float), Resource) for x in owned]

        resources: list[Resource] = self._call(described)
        return resources

    def stated_plants(self) -> list[Plant]:
        return list(self._call(_stated_plants, self.bot, self.trader.market) if self.bot else ())

    def play_round(self) -> None:
        if self.bot is None or self.trader.is_halted:
            return
        # Over a socket, rounds go by while a bot answers itself without end.
        if self._follow_ups and all(x.status != "sent" for x in self.portfolio.tickets.values()):
            self._follow_ups = 0
        self._call(self.bot.on_round, self.trader)

    def dismiss_bot(self, *, all_bids: bool = False) -> None:
        """Withdraw the target bids that the bot left resting, since nothing will revise them."""
        if self.bot is not None:
            self.bot = None
            for ticket in self.trader.open_bids:
                if all_bids or is_resting_target(ticket):
                    self.trader.withdraw(ticket)

    def _take(self, request: Request) -> None:
        if self._held is None or self.watchdog is None:
            self._send(request)
        elif len(self._held) < self._most_held:
            self._held.append(request)
        else:
            self.watchdog.interrupt("bids without end")

    def _call(self, hook: Callable[..., Any], *arguments: object, is_answer: bool = False) -> Any:
        bot = self.bot
        held: deque[Request] = deque()
        self._held = held
        self._most_held = _MAX_FOLLOW_UPS - self._follow_ups if is_answer else _MAX_REQUESTS
        try:
            result = self.watchdog.call(hook, *arguments) if self.watchdog else hook(*arguments)
            self._follow_ups += len(held) * is_answer
            while held:
                self._send(held[0])
                held.popleft()
        except KeyboardInterrupt:
            raise
        except BaseException as error:
            self._held = None
            for request in held:
                if not isinstance(request, Withdraw):
                    self.portfolio.tickets.pop(request.id, None)
            self.dismiss_bot(all_bids=True)
            raise BotError(Failure.of(self.trader.name, bot, error)) from error
        self._held = None
        return result
