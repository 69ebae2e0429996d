"""The trader's commands, the blocking client and the starter scenario."""

import asyncio
import gc
import json
import re
from contextlib import nullcontext, redirect_stdout
from io import StringIO
from unittest.mock import Mock

import pytest

from exchange.protocol.messages import Refused
from exchange.protocol.operator_orders import Halt, Register
from exchange.protocol.resources import Resource
from replay.io.errors import InputError
from replay.scenario.load import STARTER, load_scenario
from tests.support.scenarios import simulate
from tests.support.servers import client, end_round, running
from tests.wepex.test_docs import blocks
from wepex import BlockingClient
from wepex.cli import app
from wepex.host.resuming import risk_notices


def run(*words):
    with redirect_stdout(said := StringIO()):
        app(list(map(str, words)), standalone_mode=False)
    return said.getvalue()


@pytest.fixture
async def desk(tmp_path, monkeypatch):
    """Madrid's clocks go back at 03:00 on the first day."""
    settings = "timezone=Europe/Madrid", "start=2026-10-25", "position_mw=100"
    async with running(tmp_path, *settings) as live:
        monkeypatch.setenv("WEPEX_TOKEN", await live.tokens.issue("ann"))

        async def command(line, table=None):
            words = [*line.split(), "--url", live.url]
            if table is not None:
                (tmp_path / "week.csv").write_text(table)
                words += ["--file", tmp_path / "week.csv"]
            said = await asyncio.to_thread(run, *words, *["--wait", 0] * (words[0] == "bid"))
            return json.loads(said) if "--json" in words else said

        live.command = command
        yield live


def resting(live):
    return [(x.legs[0].side, x.legs[0].zone, x.mw) for x in live.market.account("ann").open_bids]


async def test_a_trader_bids_sees_its_position_and_cancels(desk):
    async with client(desk, "bob") as bob:
        await bob.confirm(bob.trader.sell("South", 4, bob.market.hours[1], at_market=True))
    [bid] = (await desk.command("bid BUY south 10 --hour 2026-10-25T01:00 --hours 2 --json"))[
        "bids"
    ]
    assert (bid["hour"], bid["mw"]) == ("2026-10-24T23:00:00Z", [10, 10])
    account = await desk.command("positions --json")
    assert (account["positions_mw"]["South"][:3], account["cash_usd"]) == ([0, 4, 0], -120.04)
    assert re.search(
        r"bought South +Sun 2026-10-25 01:00 CEST +1 +4\n", await desk.command("positions")
    )
    with pytest.raises(InputError, match="'other' is no open bid of yours"):
        await desk.command(f"cancel {bid['id']} other")
    assert await desk.command(f"cancel {bid['id']} --json") == {"withdrawn": [bid["id"]]}
    assert resting(desk) == []


async def test_prices_need_no_token_at_a_public_exchange_alone(desk, tmp_path, monkeypatch):
    monkeypatch.delenv("WEPEX_TOKEN")
    with pytest.raises(Refused, match="set WEPEX_TOKEN"):
        await desk.command("prices")
    desk.gateway.is_public = True
    await desk.listen()
    assert (await desk.command("prices North --json"))["prices"] == {"North": [30] * 24}
    await desk.command(f"prices --out {tmp_path / 'prices.csv'}")
    assert (tmp_path / "prices.csv").read_text().splitlines()[3:5] == [
        "2026-10-25T02:00+02:00,30,30",
        "2026-10-25T02:00+01:00,30,30",
    ]


@pytest.mark.parametrize(
    ("line", "table"),
    [
        ("bid", "hour,zone,side,mw\n{0},South,buy,1.5\n{1},South,buy,0\n{1},South,buy,3"),
        ("bid buy South", "Hour;MW\n{0};1,5\n{1};0\n{1};3"),
        ("bid buy", "hour,North,South\n{0},,1.5\n{1},,\n{1},0,3"),
    ],
)
async def test_a_spreadsheet_becomes_one_strip_through_the_repeated_hour(desk, line, table):
    table = table.format("2026-10-25 01:00", "2026-10-25 02:00")
    assert "not sent" in await desk.command(f"{line} --repeated-hour in-order --dry-run", table)
    await desk.command(f"{line} --repeated-hour in-order", table)
    assert resting(desk) == [("buy", "South", [1.5, 0, 3])]


async def test_the_guides_tables_are_read(desk):
    long, wide = (
        x.replace("07-23", "10-25").replace("NP15", "North").replace("SP15", "South")
        for x in blocks("docs/guides/trading.md", "csv")
    )
    await desk.command("bid", long + "2026-10-25 14:00,South,buy,5,20\n")
    assert [x[2] for x in resting(desk)] == [[40, 42.5], [5], [10]]
    bids = (await desk.command("bid buy --limit 55 --dry-run --json", wide))["bids"]
    assert [(x["mw"], x["limit"]) for x in bids] == [([12], [55]), ([40, 42.5], [55, 55])]


@pytest.mark.parametrize(
    ("row", "complaint"),
    [
        ("2026-10-25 06:00,East,buy,1,", "line 3, column zone: 'East' is unknown"),
        ("2026-10-25 06:00,South,buy,1", "line 3, column price: is missing"),
        ("2026-10-25 06:00,South,buy,,", "line 3, column mw: is empty"),
        ("2026-10-25 06:00,South,buy,0.0001,", "line 3, column mw: .* finer than a kW"),
        ("2026-10-25 06:00,South,buy,1,0.1234", "line 3, column price: .* finer than a cent"),
        ("2026-10-27 06:00,South,buy,1,", "line 3, column hour: Tue 2026-10-27 06:00 CET is not o"),
        ("2026-10-25 05:00,South,buy,2,", "line 3, column hour: line 2 has a bid on the same"),
        ("2026-10-25 06:00,North,sell,101,", "refused: .*limit.* withdrawn; 0 MWh"),
    ],
)
async def test_a_table_with_a_bad_row_leaves_no_bid(desk, row, complaint):
    with pytest.raises(InputError, match=complaint):
        await desk.command("bid", f"hour,zone,side,mw,price\n2026-10-25 05:00,South,buy,1,\n{row}")
    assert resting(desk) == []


@pytest.mark.parametrize(
    ("terms", "complaint"),
    [
        ("nan", "MW: must be a number"),
        ("0", "MW: must be more than 0"),
        ("1 --limit 0.001", "finer than a cent"),
        ("1 --hours 25", "Sun 2026-10-25 23:00 CET is not open"),
        ("1 --hour 2026-10-24T12:00", "Sat 2026-10-24 12:00 CEST is not open"),
    ],
)
async def test_a_dry_run_finds_what_the_exchange_would_refuse(desk, terms, complaint):
    with pytest.raises(InputError, match=complaint):
        await desk.command(f"bid buy South {terms} --dry-run")


async def test_an_interrupted_wait_still_shows_the_open_bid(desk, monkeypatch):
    monkeypatch.setattr(BlockingClient, "outcome", Mock(side_effect=KeyboardInterrupt))
    assert (await desk.command("bid buy South 1 --json"))["bids"][0]["status"] == "open"


async def test_a_trader_is_told_of_a_halt(desk, caplog):
    await desk.take_order("kim", Halt("h", reason="a storm"))
    for command in ("prices", "positions"):
        await desk.command(command)
    assert caplog.text.count("The market is halted: a storm") == 2


async def test_a_forgotten_blocking_client_hangs_up(desk):
    def forget():
        thread = BlockingClient(desk.url)._thread
        gc.collect()
        thread.join(10)
        return thread.is_alive()

    assert not await asyncio.to_thread(forget)


async def test_the_wrong_scheme_is_named(desk):
    with pytest.raises(ConnectionError, match="it may want ws://"):
        await asyncio.to_thread(BlockingClient, desk.url.replace("ws", "wss"))


async def test_a_new_token_keeps_its_role_and_a_busy_port_leaves_no_database(desk, tmp_path):
    for flags, role in ((["--operator"], "operator"), ([], "operator"), (["--trader"], "trader")):
        await asyncio.to_thread(run, "token", "kim", "--db", tmp_path / "market.db", *flags)
        assert (await desk.tokens.holders())["kim"].role == role
    with pytest.raises(OSError, match="cannot listen"):
        run("serve", "california", "--db", tmp_path / "new.db", "--port", desk.url.split(":")[2])
    assert not (tmp_path / "new.db").exists()


async def test_the_guides_notebook_trades(desk, capsys):
    [code] = blocks("docs/guides/trading.md", "python")
    code = code.replace("ws://127.0.0.1:8168", desk.url).replace("SP15", "South")
    async with client(desk, "bob") as bob:
        await bob.confirm(bob.trader.sell("South", [5] * 24, at_market=True))
        await asyncio.to_thread(exec, code, {})
    assert capsys.readouterr().out == "120.0 120.0\n"


async def test_the_blocking_client_works_beside_a_running_loop(desk):
    async def notebook():
        with BlockingClient(desk.url) as ann:
            before, ticket = ann.market, ann.buy("South", 5, at_market=True)
            assert ann.outcome(ticket, timeout=0.01).status == "open"
            with pytest.raises(Refused, match="finer than a kW"):
                ann.sell("South", 1e-6)
            for _ in range(10):
                asyncio.run_coroutine_threadsafe(end_round(desk), loop).result()
            while ann.market.seq < 10:
                pass
            assert (ann.prices().shape, before.prices("South")[0]) == ((2, 24), 30)
            assert ann.prices()[1, 0] == ann.prices("South")[0] > 30
        with pytest.raises(ConnectionError, match="closed"):
            ann.prices()
        with pytest.raises(Refused, match="not valid"):
            BlockingClient(desk.url, "wrong")

    loop = asyncio.get_running_loop()
    await asyncio.to_thread(asyncio.run, notebook())


def test_the_starter_scenario_trades_near_least_cost_and_replaces_nothing(tmp_path):
    run("init", tmp_path)
    figures = simulate(tmp_path, "days=1", "horizon_hours=24")[1].figures()
    assert (0 <= figures["cost_gap_pct"] < 0.1, figures["unserved_mwh"]) == (True, 0)
    with pytest.raises(InputError, match="already exists"):
        run("init", tmp_path)


def test_each_setting_that_the_starter_leaves_off_can_be_turned_on(tmp_path):
    run("init", tmp_path)
    text, count = re.subn(r"(?m)^# (\w+ = )", r"\1", (STARTER / "scenario.toml").read_text())
    (tmp_path / "scenario.toml").write_text(text)
    assert (count > 10, load_scenario(tmp_path).settings.market.real_time) == (True, True)
    figures = simulate(tmp_path, "days=1", "horizon_hours=24")[1].figures()
    assert (figures["unserved_mwh"], figures["reserve_shortfall_mwh"]) == (0, 0)


@pytest.mark.parametrize(
    ("terms", "usd"),
    [
        ("buy South 10", 10 * 1000.01),
        ("buy South 10 --limit 40", 400.1),
        ("sell South 2 --limit 25 --hours 3", -6 * 24.99),
        ("sell South 2", 2 * 30.01),
        ("buy South 1 --posted", 30.01),
    ],
)
async def test_a_bid_states_its_worst_case(desk, capsys, terms, usd):
    assert (await desk.command(f"bid {terms} --dry-run --json"))["worst_case_usd"] == round(usd, 2)
    assert (
        f"At worst you {'pay' if usd > 0 else 'receive'} ${abs(usd):,.2f}"
        in capsys.readouterr().err
    )


@pytest.mark.parametrize(
    ("terms", "typed", "is_sent"),
    [("41", "n", False), ("41", "y", True), ("41 --yes", "", True), ("40", "", True)],
)
async def test_on_a_terminal_a_bid_far_beyond_ones_resources_is_asked_about(
    desk, monkeypatch, terms, typed, is_sent
):
    await desk.take_order("op", Register("r", Resource("Works", "load", "South", 20, "ann")))
    monkeypatch.setattr("sys.stdin", keyboard := StringIO(typed))
    keyboard.isatty = lambda: True
    with nullcontext() if is_sent else pytest.raises(InputError, match="nothing was sent"):
        await desk.command(f"bid buy South {terms}")
    assert len(resting(desk)) == is_sent


async def test_a_sheet_of_prices_is_recognised(desk, tmp_path, caplog):
    await desk.command(f"prices --out {tmp_path / 'prices.csv'}")
    await desk.command("bid buy --dry-run", (tmp_path / "prices.csv").read_text())
    assert "The MW for South are its posted prices" in caplog.text


@pytest.mark.parametrize(
    ("overrides", "count"), [((), 1), (("credit_usd=1000",), 0), (("matching=tolerance",), 2)]
)
async def test_a_server_warns_of_settings_that_can_lose_money(tmp_path, overrides, count):
    async with running(tmp_path, *overrides) as live:
        assert len(list(risk_notices(live.market))) == count


async def test_a_bid_that_waits_for_a_pre_open_says_so(desk, caplog):
    await desk.take_order("op", Register("r", Resource("Works", "load", "South", 90, "ann")))
    await desk.command("bid buy South 90")
    await end_round(desk)
    caplog.clear()
    await desk.command("bid buy South 1 --hour 2026-10-25T01:00")
    assert "pre-open" not in caplog.text
    await desk.command("bid buy South 1")
    assert "pre-open" in caplog.text
