"""A refusal names what its user typed, and not a field of the protocol."""

import asyncio

import pytest

from replay.io.errors import InputError
from tests.support.servers import running
from tests.wepex.test_trading import run

REGISTER = "order register New --participant ann --zone South --mw 5"


async def complaints(tmp_path, monkeypatch, role, lines):
    found = []
    async with running(tmp_path, "position_mw=100") as live:
        tokens = {"trader": await live.tokens.issue("ann")}
        tokens["operator"] = await live.tokens.issue("boss", "operator")
        monkeypatch.setenv("WEPEX_TOKEN", tokens[role])
        for line in lines:
            with pytest.raises(InputError) as raised:
                await asyncio.to_thread(run, *line.split(), "--url", live.url)
            found.append(str(raised.value))
    return {line: text[: len(lines[line])] for line, text in zip(lines, found, strict=True)}


async def test_a_traders_refusals(tmp_path, monkeypatch):
    expected = {
        "bid buy South 0.0001": "MW: 0.0001 is finer than a kW",
        "bid buy South 5 --limit -5.001": "--limit: -5.001 is finer than a cent",
        "bid buy South 5 --hour 2026-07-20T05:30": "--hour: must be the start of an hour",
        "bid buy South 500": "the bid to buy in South was refused: with it you could",
        "statement --hour 2026-07-20T05:30Z": "--hour: must be the start of an hour",
        "order halt": "WEPEX_TOKEN: no trader may send halt",
    }
    assert await complaints(tmp_path, monkeypatch, "trader", expected) == expected


async def test_an_operators_refusals(tmp_path, monkeypatch):
    expected = {
        "order derate Nope --share 0.5": "PATH: 'Nope' is unknown",
        "order derate Tie --reverse-mw 900": "--reverse-mw: lowers nothing",
        "order derate Tie --share 0.5 --id @x": "--id: ids that start with @",
        "order cancel nope": "ID: 'nope' is unknown",
        "order resume ann": "PARTICIPANT: ann is not halted",
        "order grant contract ann --from North --to Nope --mw 5 --hours 2": "--to: there is no",
        f"{REGISTER} --min-mw 6": "--min-mw: is above its 5 MW",
        f"{REGISTER} --bus 6": "--bus: '6' is unknown",
        f"{REGISTER} --services spin": "--services: Invalid enum value 'spin'; the choices are",
    }
    assert await complaints(tmp_path, monkeypatch, "operator", expected) == expected


@pytest.mark.parametrize("quantities", ["-5", "3 -20.5", "-.5"])
def test_a_negative_quantity_is_not_taken_for_an_option(quantities):
    with pytest.raises(InputError, match="MW: cannot be negative"):
        run("bid", "buy", "South", *quantities.split())


@pytest.mark.parametrize("words", [("--scenario", "california"), ("--no-baseline",)])
def test_a_live_replay_refuses_the_flags_that_it_would_ignore(words):
    with pytest.raises(InputError, match=f"{words[0]} does not go with --url"):
        run("replay", "bids.csv", "--url", "unused", *words)
