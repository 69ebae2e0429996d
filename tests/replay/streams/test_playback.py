"""A stream of bids, played through a scenario's market."""

import csv
import random
from datetime import datetime

import pytest

from exchange.core.market import Market
from replay.io.errors import InputError
from tests.support.streams import HEADER, NINE, NOON, ONE, in_two_zones

STEPS = {"sell": [(10, 12), (10, 21), (10, 35), (10, 60)], "buy": [(15, 90), (10, 40), (10, 15)]}
BOT = """
import wepex
class Seller(wepex.Bot):
    def on_round(self, trader):
        trader.trade_to("North", -7)
"""


def stream(*rows, columns=""):
    return "\n".join([HEADER + columns, *rows])


def at(clock, day=20):
    return datetime.fromisoformat(f"2026-07-{day}T{clock}Z")


def curves(kind):
    rows = (f"{NINE},{x} {p},{NOON},North,{x},{mw},{p},{kind}" for x in STEPS for mw, p in STEPS[x])
    return [*rows]


def positions(report, zone="North"):
    accounts = report.state.accounts.items()
    return {x: sum(y.positions_mw[zone]) for x, y in accounts if zone in y.positions_mw}


@pytest.mark.parametrize(("guarded", "share"), [("false", 0.5), ("true", 0.9)])
def test_skipping_idle_time_changes_nothing(tmp_path, monkeypatch, guarded, share):
    """A guarded price climbs in every minute, which leaves fewer rounds to skip."""
    rng = random.Random(1)
    rows = [
        f"2026-07-20T0{rng.randrange(7, 10)}:{rng.randrange(60):02}:{rng.randrange(60):02}Z,"
        f"T{i % 3},{rng.choice([NOON, ONE])},North,{rng.choice(['buy', 'sell'])},{i + 1},"
        f"{rng.choice(['', rng.randrange(20, 40)])}"
        for i in range(12)
    ]
    choices = {
        "overrides": ["round_seconds=15", "settle_rounds=10", f"guarded_steps={guarded}"],
        "baseline": False,
    }
    skipping = in_two_zones(tmp_path, stream(*rows), **choices).summary
    monkeypatch.setattr(Market, "is_still", False)
    every = in_two_zones(tmp_path, stream(*rows), **choices).summary
    assert skipping.figures.pop("rounds") < every.figures.pop("rounds") * share
    assert skipping == every
    assert every.figures["traded_mwh"] > 0


@pytest.mark.parametrize(("withdrawn", "traded_mwh"), [("19T09:00", 0), ("19T11:30", 5)])
def test_a_bid_waits_for_its_hour_unless_it_is_withdrawn_first(tmp_path, withdrawn, traded_mwh):
    # With 24 open hours, noon on the 20th opens at 11:00 on the 19th.
    rows = [f"2026-07-01T00:00Z,{side},{NOON},North,{side},5,,x," for side in ("buy", "sell")]
    rows.append(f"2026-07-{withdrawn}Z,buy,,,,,,x,withdraw")
    report = in_two_zones(tmp_path, stream(*rows, columns=",id,kind"), out=tmp_path)
    assert report.summary.figures["traded_mwh"] == traded_mwh
    with (tmp_path / "trades.csv").open() as file:
        times = [row["time"] for row in csv.DictReader(file)]
    assert times == ["2026-07-19T11:00:00Z"] * (2 if traded_mwh else 0)


def test_a_bid_after_its_gate_is_counted_and_named(tmp_path, caplog):
    report = in_two_zones(tmp_path, stream(f"2026-07-20T11:00Z,X,{NOON},North,buy,5,"))
    assert report.outcome.requests.refused == {"hour_closed": 1}
    assert "bids.csv, line 2: was refused: hour: has closed" in caplog.text


@pytest.mark.parametrize("fee", [0.01, 0])
def test_curves_find_the_auctions_price_and_quantities(tmp_path, fee):
    # 25 MW are wanted at $35, where the third seller is needed for 5 of its 10 MW.
    content, rules = stream(*curves("curve"), columns=",kind"), ["tick=0.01", f"fee={fee}"]
    report = in_two_zones(tmp_path, content, overrides=rules, baseline=False, at=at("10:59"))
    assert report.state.snapshot.series["energy_price"]["North"][0] == pytest.approx(35, abs=0.011)
    wanted = {"buy 90": 15, "buy 40": 10, "sell 12": -10, "sell 21": -10, "sell 35": -5}
    assert positions(report) == wanted


@pytest.mark.parametrize(("kind", "bought_back"), [("curve", True), ("gtc", False)])
def test_only_a_curve_buys_back_when_a_cheaper_offer_comes(tmp_path, kind, bought_back):
    rows = [*curves(kind), f"2026-07-20T09:30Z,late,{NOON},North,sell,100,5,{kind}"]
    report = in_two_zones(tmp_path, stream(*rows, columns=",kind"), at=at("10:59"))
    assert (
        positions(report) == {"buy 90": 15, "buy 40": 10, "buy 15": 10, "late": -35}
    ) == bought_back


def test_a_withdrawn_step_keeps_what_it_has_traded_and_bids_no_more(tmp_path):
    rows = [f"{NINE},A,{NOON},North,sell,10,20,curve,x", f"{NINE},B,{NOON},North,buy,4,90,gtc,"]
    rows.append("2026-07-20T09:30Z,A,,,,,,withdraw,x")
    report = in_two_zones(tmp_path, stream(*rows, columns=",kind,id"), at=at("10:00"))
    assert (positions(report), report.state.accounts["A"].open_bids) == ({"A": -4, "B": 4}, [])


def test_the_state_at_a_past_moment(tmp_path):
    rows = [f"{NINE},A,{NOON},North,sell,10,30", f"{NINE},B,{NOON},North,buy,4,"]
    rows.append(f"2026-07-20T10:00:01Z,B,{NOON},North,buy,6,")
    in_two_zones(tmp_path, stream(*rows), at=at("10:00"), out=tmp_path)
    cash, held, resting = (
        (tmp_path / f"{x}.csv").read_text().splitlines()[1:]
        for x in ("cash", "positions", "open_bids")
    )
    assert cash == ["A,119.96", "B,-120.04"]
    assert held == [f"A,{NOON},North,-4", f"B,{NOON},North,4"]
    assert [x.rstrip(",") for x in resting] == [
        f"2026-07-20T10:00:00Z,A,{NOON},North,sell,6,30,line 2,gtc,1"
    ]


def test_a_what_if_gives_the_differences(tmp_path):
    rows = [f"{NINE},A,{NOON},North,sell,10,", f"{NINE},B,{NOON},North,buy,10,"]
    changes = in_two_zones(tmp_path, stream(*rows), overrides=["opening_price=42"]).differences
    assert (changes.traded_mwh, changes.mean_price_change) == (0, 12)
    assert changes.cash_usd == {"A": 120, "B": -120}


def test_a_bot_can_take_a_traders_place(tmp_path):
    (tmp_path / "bot.py").write_text(BOT)
    content = stream(f"{NINE},Seller,{NOON},North,sell,10,", f"{NINE},B,{NOON},North,buy,10,")
    bots = [str(tmp_path / "bot.py")]
    with pytest.raises(InputError, match="line 2: Seller is a bot's name too; give --without"):
        in_two_zones(tmp_path, content, bots=bots)
    assert (
        in_two_zones(tmp_path, content, bots=bots, without=["Seller"]).differences.traded_mwh == -3
    )
