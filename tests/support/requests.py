"""One valid request of every type, the roles that may send it, and a market that takes them."""

from contextlib import asynccontextmanager
from datetime import UTC, datetime

from exchange.core.base.commands import Enact, Submit
from exchange.protocol.operator_orders import Halt, MustRun
from exchange.protocol.requests import Bid, Energy
from tests.support.servers import running

OPEN = datetime(2026, 7, 20, 6, tzinfo=UTC)
_HOUR = {"hour": "2026-07-20T06:00:00Z"}
_GAS = {"resource": "Gas"}
_ROUTE = {"from": "North", "to": "South"}
_SALE = {"product": "energy", "side": "sell", "zone": "South"}
_PLANT = {"name": "New", "participant": "Gas", "kind": "generator", "zone": "South", "mw": 5}
_READING = _GAS | {"time": "2026-07-20T00:00:00Z", "mw": [0]}

_TRADERS = {
    "bid": {"legs": [_SALE], **_HOUR, "mw": 5, "price": 40, "kind": "gtc"},
    "schedule": {**_HOUR, "supply_mw": {"North": [5]}, "load_mw": {"South": [5]}},
    "buy_right": {**_ROUTE, **_HOUR, "hours": 2, "mw": 5},
    "withdraw": {"id": "resting"},
    "withdraw_all": {},
    "declaration": {**_GAS, **_HOUR, "available_mw": [150]},
    "state_of_charge": {**_GAS, **_HOUR, "mwh": 5},
    "standing_offer": {**_GAS, "service": "spinning", "mw": 5, "price": 2, "dispatch_price": 40},
    "supplemental": {**_GAS, **_HOUR, "inc": [{"mw": 5, "price": 40}]},
    "telemetry": {**_GAS, "time": "2026-07-20T00:30:00Z", "mw": [100]},
    "get_missed": {"seq": 0},
}
_OPERATORS = {
    "derate": {"path": "Tie", "share": 0.5, **_HOUR},
    "outage": {"branch": "one", "hours": 2},
    "must_run": {**_GAS, "mw": 5},
    "trip": {**_GAS, "time": "2026-07-20T07:00:00Z"},
    "register": {"resource": _PLANT},
    "grant": {"kind": "contract", "participant": "Gas", **_ROUTE, "mw": 5, "hours": 2},
    "rezone": {"buses": {"3": "East"}},
    "set_reader": {**_GAS, "participant": "Coal"},
    "cancel": {"id": "standing"},
    "halt": {"reason": "storm"},
    "resume": {"participant": "Coal"},
    "set_limits": {"participant": "Gas", "position_mw": 500, "credit_usd": 1e6},
    "amend": {"settings": {"fee": 0.05}, "grid": {"paths": [{"name": "Tie", "limit_mw": 120}]}},
    "get_alerts": {},
    "get_grid": {},
    "admit": {"participant": "guest"},
}
_BOTH = {
    "get_account": {},
    "readings": {"readings": [_READING]},
    "get_statements": {**_HOUR, "hours": 2},
}
_EVERYONE = {"ping": {}, "get_history": {"zone": "South", **_HOUR}, "get_dispatches": {}}

EXAMPLES = {
    kind: (roles, {"type": kind, "id": "x"} | fields)
    for roles, examples in (
        (["trader"], _TRADERS),
        (["operator"], _OPERATORS),
        (["trader", "operator"], _BOTH),
        (["trader", "operator", "observer"], _EVERYONE),
    )
    for kind, fields in examples.items()
}

_NETWORK = {
    "factors": None,
    "buses": "bus,zone\n1,North\n2,South\n3,South",
    "branches": """branch,from_bus,to_bus,reactance,path,rating_mw
        one,1,2,0.1,Tie,50
        two,1,3,0.1,Tie,50
        three,2,3,0.1,,500""",
    "resources": """resource,type,zone,mw,price,bus
        Coal,generator,North,300,20.1,1
        Gas,generator,South,200,,2
        Town,load,South,250,,2""",
}


@asynccontextmanager
async def prepared(tmp_path, *overrides):
    """An hour has begun. Gas has a bid resting, an order stands, and Coal is halted."""
    async with running(tmp_path, "real_time=true", *overrides, **_NETWORK) as live:
        await live.end_round(datetime(2026, 7, 20, 0, 15, tzinfo=UTC))
        resting = Bid("resting", (Energy("sell", "South"),), OPEN, 77.125, 500.0, "gtc")
        await live.engine.operate([Submit("Gas", resting), Enact("op", Halt("h", "", "Coal"))])
        await live.take_order("op", MustRun("standing", "Coal", 5.0))
        yield live
