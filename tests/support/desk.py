"""A market to trade in by hand, with the ISO's desk and an operator beside it."""

from datetime import timedelta

from exchange.core.base.commands import ISO
from exchange.core.market import Market
from exchange.desk.desk import Desk
from exchange.protocol.grid_tables import GridTables, PathRow
from exchange.protocol.messages import Refused
from replay.scenario.load import load_scenario
from tests.support.pit import NOW, Pit
from tests.support.scenarios import write_scenario

# An even triangle, with a fourth bus hanging off the third. Each zone's weight is at one bus.
NETWORK = {
    "scenario.toml": """
        format = 1
        zones = ["A", "B", "C"]
        start = 2026-07-20
        days = 2
        [market]
        horizon_hours = 24
        fee = 0
        [simulation]
        opening_rounds = 200
        """,
    "buses.csv": "bus,zone,weight,load_mw\n1,A,1,\n2,B,1,\n3,C,1,150\n4,C,0,50",
    "branches.csv": """
        branch,from_bus,to_bus,resistance,reactance,rating_mw,path
        12,1,2,0.01,0.1,500,AB
        13,1,3,0.01,0.1,120,AC
        23,2,3,0.01,0.1,500,BC
        34,3,4,0.01,0.1,30,
        """,
    "paths.csv": "path,limit_mw,emergency_limit_mw\nAB,500,\nAC,120,150\nBC,500,",
    "resources.csv": """
        resource,type,zone,mw,price,bus
        Coal,generator,A,400,20.1,1
        Gas,generator,B,400,30.1,2
        Oil,generator,C,100,60.1,4
        Town,load,C,200,,
        """,
}
# A third zone for the two-zone scenario, on a spur from the south.
WEST = GridTables(
    zones=("West",),
    paths=(
        PathRow("Tie", 100, factors={"West": 0}),
        PathRow("Spur", 40, factors={"North": 0, "South": 0, "West": 1}),
    ),
)


class OperatedPit(Pit):
    def __init__(self, folder, *overrides, files=NETWORK, **changes):
        super().__init__()
        scenario = load_scenario(write_scenario(folder, files, **changes), overrides)
        self.market = Market(scenario.setup(NOW, 1))
        self.desk = Desk(scenario.system, self.market.status.copy(), print)
        self.rounds()

    def order(self, order):
        """The answer."""
        try:
            commands = self.desk.take("op", order, self.market.status.copy())
        except Refused as refusal:
            return refusal.answer(order.id)
        seen = len(self.events)
        for command in commands:
            self.apply(command)
        return next(message for to, message in self.events[seen:] if to == "op")

    def rounds(self, count=1, seconds=1):
        for _ in range(count):
            time = self.market.time + timedelta(seconds=seconds)
            for command in self.desk.end_round(self.market.status.copy(), time, time):
                self.apply(command)

    def close(self, hours=1):
        self.rounds(seconds=3600 * hours)
        return [message for to, message in self.events if to == ISO][-1]
