"""What each role may send. Whose data it concerns is settled by the token, never by the request."""

from typing import get_args

from exchange.protocol.messages import Role
from exchange.protocol.orders import Admit, Order, Ruling
from exchange.protocol.requests import GetMissed, GetStatements, Ping, Request
from exchange.protocol.resource_requests import Readings

MAY_SEND: dict[Role, frozenset[type]] = {
    "trader": frozenset(get_args(Request | GetStatements | GetMissed | Ping)),
    "operator": frozenset(get_args(Order | Ruling | Admit | Readings | GetStatements | Ping)),
    "observer": frozenset([Ping]),
}
