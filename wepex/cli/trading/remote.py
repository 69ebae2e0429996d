"""Keeps one bot trading at an exchange, through lost connections."""

import asyncio
import sys
from collections.abc import Callable

from clients.bot import Bot
from clients.client import Client
from clients.target_bid import is_resting_target
from replay.io.errors import InputError

_FIRST_PAUSE_SECONDS, _LONGEST_PAUSE_SECONDS = 0.5, 30.0

_NO_RESOURCE = (
    "You have no registered resource, so whatever you hold at a close is settled in real time; "
    "an operator can add one with `wepex order register`"
)


async def trade(
    bot: Callable[[], Bot],
    url: str,
    token: str,
    resource: str | None = None,
    withdraw_on_disconnect: bool = False,
) -> None:
    """Trade until cancelled. `bot` makes the bot at the start, and after each outage that the
    client gives up on. The bot of a scenario's `resource` must sign in under that name."""
    pause, has_signed_in = _FIRST_PAUSE_SECONDS, False
    while True:
        try:
            async with Client(url, token, withdraw_on_disconnect=withdraw_on_disconnect) as client:
                _greet(client, url, resource)
                pause, has_signed_in = _FIRST_PAUSE_SECONDS, True
                await _run(client, bot())
        except ConnectionError as error:
            # At first it is more likely a wrong address. A closed stdout will not mend either.
            if not has_signed_in or isinstance(error, BrokenPipeError):
                raise
            print(f"wepex: {error}; signing in again in {pause:g} s", file=sys.stderr, flush=True)
        await asyncio.sleep(pause)
        pause = min(2 * pause, _LONGEST_PAUSE_SECONDS)


def _greet(client: Client, url: str, resource: str | None) -> None:
    name = client.trader.name
    if resource not in (None, name):
        raise InputError(f"WEPEX_TOKEN is for {name}, and this bot must trade as {resource}")
    print(f"Trading as {name} at {url}", flush=True)
    if client.market.rules.real_time and not client.trader.facilities:
        print(_NO_RESOURCE, flush=True)


async def _run(client: Client, bot: Bot) -> None:
    try:
        await client.run(bot)
    except asyncio.CancelledError:
        left = sum(not is_resting_target(ticket) for ticket in client.trader.open_bids)
        print(f"Cash ${client.trader.cash_usd:,.2f}; bids left open: {left}")
        raise
