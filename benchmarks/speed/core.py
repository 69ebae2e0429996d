"""The core in one process, beside lightmatchingengine on the same orders."""

import gc
import time
from datetime import UTC, datetime, timedelta

import flow
from lightmatchingengine.lightmatchingengine import LightMatchingEngine, Side

from exchange.core.base.commands import EndRound, Submit
from exchange.core.market import Market
from exchange.protocol.base.hours import hour_start
from exchange.protocol.messages import Error, Fill
from replay.scenario.load import load_scenario

START = datetime(2026, 7, 20, tzinfo=UTC)
TRADERS = 50


def new_market():
    return Market(load_scenario("california").setup(START, 1))


def first_hour():
    return hour_start(new_market().window.first)


def commands_of(bids, per_round):
    commands = []
    for i, bid in enumerate(bids, 1):
        commands.append(Submit(f"t{flow.trader_of(i, bid, TRADERS)}", bid))
        if i % per_round == 0:
            commands.append(EndRound(START + timedelta(seconds=i // per_round)))
    return commands


def timed(function, calls):
    """The garbage collector is on, but does not have to look through the input."""
    gc.collect()
    gc.freeze()
    began = time.perf_counter()
    for arguments in calls:
        function(*arguments)
    seconds = time.perf_counter() - began
    gc.unfreeze()
    return seconds


def own_seconds(commands, market=None):
    return timed((market or new_market()).apply, [(command,) for command in commands])


def peer_seconds(bids):
    """It has a book for each zone and hour."""
    sides = {"buy": Side.BUY, "sell": Side.SELL}
    orders = [(f"{x.legs[0].zone} {x.hour}", x.price, x.mw, sides[x.legs[0].side]) for x in bids]
    return timed(LightMatchingEngine().add_order, orders)


def outcome(commands):
    """The share of the MWh that filled, the fills for each bid, and the state's hash."""
    market, bids, bid_mwh, fills_mwh = new_market(), 0, 0, []
    for command in commands:
        if isinstance(command, Submit):
            mw = command.request.mw
            bids, bid_mwh = bids + 1, bid_mwh + (sum(mw) if isinstance(mw, list) else mw)
        for _, message in market.apply(command):
            assert not isinstance(message, Error), message
            if isinstance(message, Fill):
                fills_mwh.append(sum(message.mw))
    return sum(fills_mwh) / bid_mwh, len(fills_mwh) / bids, market.state_hash()
