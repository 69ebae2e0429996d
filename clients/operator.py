"""The operator's side of a live exchange."""

from clients.client import Client
from exchange.protocol.codec import encode
from exchange.protocol.messages import Accepted, Account, Error, Message, Refused
from exchange.protocol.orders import Order


async def give_order(url: str, token: str, order: Order) -> None:
    """Return once the order is on disk. Raises Refused if it was not carried out."""
    async with _Operator(url, token) as operator:
        await operator.order(order)


async def overview(url: str, token: str) -> Account:
    """The standing orders, and all rights."""
    async with _Operator(url, token) as operator:
        return operator.account()


class _Operator(Client):
    def __init__(self, url: str, token: str) -> None:
        super().__init__(url, token)
        self._answers: dict[str | None, Accepted | Error] = {}

    def account(self) -> Account:
        if self._role != "operator":
            raise Refused("forbidden", None, "only an operator's token shows the orders")
        return self._account

    async def order(self, order: Order) -> None:
        self._outbox.put_nowait(encode(order))
        await self._until(lambda: order.id in self._answers)
        if isinstance(error := self._answers[order.id], Error):
            raise Refused(error.code, error.field, error.message)

    def _receive(self, message: Message) -> None:
        if isinstance(message, Accepted | Error):
            self._answers[message.id] = message
        super()._receive(message)
