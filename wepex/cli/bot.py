from typing import Annotated

import typer

from wepex.cli.options import DEFAULT_URL, Url, token_from_environment

_NO_RESOURCE = (
    "You have no registered resource, so whatever you hold at a close is settled in real time; "
    "an operator can add one with `wepex order register`"
)


def bot(
    spec: Annotated[str, typer.Argument(metavar="FILE.py[:CLASS]", help="Your bot.")],
    url: Url = DEFAULT_URL,
) -> None:
    """Run your own bot against an exchange, with the token in WEPEX_TOKEN."""
    from clients.client import Client
    from clients.wish import is_standing_wish
    from replay.plugins import load_bot
    from wepex.cli.terminal import run_until_stopped

    token = token_from_environment()
    loaded = load_bot(spec)

    async def run() -> None:
        async with Client(url, token) as client:
            trader = client.trader
            print(f"Trading as {trader.name} at {url}", flush=True)
            if client.market.rules.real_time and not trader.facilities:
                print(_NO_RESOURCE, flush=True)
            try:
                await client.run(loaded)
            finally:
                left = sum(not is_standing_wish(ticket) for ticket in trader.open_bids)
                print(f"Cash ${trader.cash_usd:,.2f}; bids left open: {left}")

    run_until_stopped(run())
