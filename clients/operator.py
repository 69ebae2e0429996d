"""The operator's side of a live exchange, and a meter reader's."""

import secrets
from datetime import datetime

from clients.client import Client
from exchange.protocol.messages import Account, Admitted, Refused
from exchange.protocol.operator_orders import Admit, Order, Ruling
from exchange.protocol.queries import GetGrid, RatedGrid
from exchange.protocol.requests import GetStatements
from exchange.protocol.resource_requests import Readings
from exchange.protocol.statements import Statements


async def give_order(url: str, token: str, order: Order | Ruling) -> None:
    """Return once the order is on disk. Raises Refused if it was not carried out."""
    async with OperatorClient(url, token) as operator_client:
        await operator_client.file(order)


async def overview(url: str, token: str) -> Account:
    """The orders in force, and all rights and resources."""
    async with OperatorClient(url, token) as operator_client:
        if operator_client.role != "operator":
            raise Refused("forbidden", None, "only an operator's token shows the orders")
        return operator_client.account


class OperatorClient(Client):
    """A connection that does not trade. It never sends again, since an order could then be
    carried out twice."""

    def __init__(self, url: str, token: str) -> None:
        super().__init__(url, token, reconnect_seconds=0)

    @property
    def account(self) -> Account:
        """The account as it was on signing in."""
        return self._account

    async def statements_kept_from(self) -> datetime:
        answer = await self._ask(GetStatements("kept", self.market.first_hour))
        assert isinstance(answer, Statements)
        return answer.kept_from

    async def file(self, request: Order | Ruling | Readings) -> None:
        await self._ask(request)

    async def rated_grid(self) -> RatedGrid:
        answer = await self._ask(GetGrid("grid"))
        assert isinstance(answer, RatedGrid)
        return answer

    async def admit(self, participant: str) -> str:
        """A guest's token. Raises Refused."""
        answer = await self._ask(Admit(secrets.token_hex(8), participant))
        assert isinstance(answer, Admitted)
        return answer.token
