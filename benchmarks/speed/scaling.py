"""What ten times as much costs, in a market with its monitor."""

from datetime import timedelta

import core
import flow
from msgspec.structs import replace

from exchange.core.base.commands import EndRound, Submit
from exchange.core.pricing.price_rules import no_rules
from exchange.monitor.monitor import MonitoredMarket


def seconds(participants=20, resting=0, days=1, resting_strips=0):
    """Each hour has two rounds. In each, every participant bids one strip and five single hours at
    the posted price. The resting bids are about $12 from it, and come first."""
    first, commands = core.first_hour(), []

    def submit(bids):
        for i, bid in enumerate(bids):
            commands.append(Submit(f"t{flow.trader_of(i, bid, participants)}", bid))

    far = flow.hour_bids(resting, first) + flow.shaped_strips(resting_strips, first, seed=0)
    submit(
        replace(x, price=round(x.price + (-12 if x.legs[0].side == "buy" else 12), 2)) for x in far
    )
    for n in range(1, 48 * days + 1):
        hour = first + timedelta(hours=(n - 1) // 2)
        submit(flow.blocks(participants, hour, seed=2 * n))
        submit(flow.hour_bids(5 * participants, hour, kind="posted", seed=2 * n + 1))
        commands.append(EndRound(core.START + n * timedelta(minutes=30)))
    return core.own_seconds(commands, MonitoredMarket(core.new_market().setup, no_rules, {}))
