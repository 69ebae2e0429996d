"""What each role may send. Whose data it concerns is settled by the token, never by the request."""

from typing import get_args

from exchange.protocol.messages import Role
from exchange.protocol.operator_orders import Admit, Order, Ruling
from exchange.protocol.queries import GetAccount, GetAlerts, GetDispatches, GetGrid, GetHistory
from exchange.protocol.requests import GetMissed, GetStatements, Ping, Request
from exchange.protocol.resource_requests import Readings

_PUBLIC = Ping | GetHistory | GetDispatches
_OWN = _PUBLIC | GetStatements | GetAccount

MAY_SEND: dict[Role, frozenset[type]] = {
    "trader": frozenset(get_args(Request | GetMissed | _OWN)),
    "operator": frozenset(get_args(Order | Ruling | Admit | Readings | GetAlerts | GetGrid | _OWN)),
    "observer": frozenset(get_args(_PUBLIC)),
}
