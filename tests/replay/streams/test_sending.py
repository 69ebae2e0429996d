"""A stream sent into a live server."""

import asyncio

import pytest

from clients.operator import OperatorClient
from exchange.journal.tokens import token_hash
from exchange.protocol.messages import Refused
from replay.io.errors import InputError, silent
from replay.streams.sending import Destination, send
from tests.support.servers import end_round, running
from tests.support.streams import HEADER, NINE, NOON, saved, source

ROWS = [f"{NINE},Ann,{NOON},North,sell,10,", f"2026-07-20T09:10Z,Bob,{NOON},North,buy,4,"]


async def sent(live, folder, *rows, token=None, header=HEADER, **changes):
    token = token or live.tokens.lend("op", "operator")
    to = Destination(
        url=live.url, token=token, **{"tokens": {}, "speed": 0, "shift": False} | changes
    )
    stream = source(saved(folder, "\n".join([header, *rows])))
    sending = asyncio.ensure_future(asyncio.to_thread(send, stream, to, silent))
    while not (await asyncio.wait([sending], timeout=0.01))[0]:
        await end_round(live)
    return sending.result()[0]


def bought_mwh(live, name):
    return sum(live.market.account(name).positions_mw.get("North", []))


async def test_an_operator_sends_each_participants_bids_in_its_name(tmp_path):
    async with running(tmp_path) as live:
        for times in (1, 2):
            figures = await sent(live, tmp_path, *ROWS, speed=6000)
            assert (figures["requests"], figures["refused"], figures["traded_mwh"]) == (2, 0, 4)
            assert (bought_mwh(live, "Ann"), bought_mwh(live, "Bob")) == (-4 * times, 4 * times)


async def test_past_hours_are_moved_only_when_asked(tmp_path):
    past = [row.replace("2026", "2019") for row in ROWS]
    async with running(tmp_path) as live:
        with pytest.raises(InputError, match=r"2019-07-20T12:00:00Z, which has closed .* --shift"):
            await sent(live, tmp_path, *past)
        await sent(live, tmp_path, *past, shift=True)
        # At nine, the hour at noon is the second that is open.
        assert live.market.account("Bob").positions_mw["North"][:3] == [0, 4, 0]


async def test_curves_buy_back_over_the_wire(tmp_path):
    steps = [("Dear", "sell", 25), ("Bob", "buy", 90), ("Cheap", "sell", 20)]
    rows = [f"{NINE},{who},{NOON},North,{side},5,{price},curve" for who, side, price in steps]
    async with running(tmp_path, "settle_rounds=40") as live:
        await sent(live, tmp_path, *rows, header=f"{HEADER},kind")
        assert [bought_mwh(live, name) for name, *_ in steps] == [0, 5, -5]


@pytest.mark.parametrize(
    ("last", "complaint"),
    [
        (f"{NINE},Bob,{NOON},North,buy,four,", "line 4, column mw: 'four' is not a number"),
        (f"{NINE},Bob,{NOON},West,buy,4,", "line 4, column zone: 'West' is unknown"),
        (f"{NINE},Bob,2026-07-20 12:00,North,buy,4,", "line 4, column hour: .* --timezone"),
        (f"{NINE},Real,{NOON},North,buy,4,", "line 4, column participant: Real has a token of its"),
    ],
)
async def test_nothing_is_sent_from_a_stream_with_a_fault(tmp_path, last, complaint):
    async with running(tmp_path) as live:
        await live.tokens.issue("Real")
        with pytest.raises(InputError, match=complaint):
            await sent(live, tmp_path, *ROWS, last)
        assert (live.market.account("Ann").open_bids, bought_mwh(live, "Ann")) == ([], 0)


async def test_a_trader_needs_the_others_tokens(tmp_path):
    async with running(tmp_path) as live:
        ann, bob = [await live.tokens.issue(name) for name in ("Ann", "Bob")]
        with pytest.raises(InputError, match=r"line 3, .* there is no token for Bob"):
            await sent(live, tmp_path, *ROWS, token=ann)
        with pytest.raises(InputError, match="--tokens, Bob: is the token of the trader Ann"):
            await sent(live, tmp_path, *ROWS, token=ann, tokens={"Bob": ann})
        assert (await sent(live, tmp_path, *ROWS, token=ann, tokens={"Bob": bob}))[
            "traded_mwh"
        ] == 4


async def test_only_an_operator_admits_and_only_a_guest(tmp_path):
    async with running(tmp_path) as live:
        async with OperatorClient(live.url, live.tokens.lend("bot")) as trader:
            with pytest.raises(Refused, match="no trader may send admit"):
                await trader.admit("guest")
        async with OperatorClient(live.url, live.tokens.lend("op", "operator")) as operator:
            for name in ("bot", "op", "@exchange"):
                with pytest.raises(Refused, match="participant: "):
                    await operator.admit(name)
            first, second = await operator.admit("guest"), await operator.admit("guest")
        assert await live.tokens.owner(token_hash(first)) is None
        assert (await live.tokens.owner(token_hash(second)))[:2] == ("guest", "trader")
