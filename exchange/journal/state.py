"""All that follows from the journal, and so all that a checkpoint holds."""

from typing import Any

from msgspec import Struct

from exchange.core.base.commands import Event, Submit
from exchange.core.base.part import Part
from exchange.core.market import Market
from exchange.journal.receipts import Receipts, receipt_for
from exchange.journal.records import Access, BatchRecord
from exchange.protocol.quotas import Quotas
from exchange.protocol.requests import Withdraw

# By then every hour that a bid was for has closed, and it could not trade again anyway.
_HOURS_AFTER_THE_HORIZON = 24


class _Saved(Struct):
    """The state of access in a checkpoint. `tethered` is `withdraw_on_disconnect`."""

    tokens: dict[str, Access]
    tethered: list[str]
    is_live: bool


class ServerState(Part[_Saved]):
    """A market, and what its server must remember. `tokens` has the last issue of each that is
    stored. Participants in `withdraw_on_disconnect` lose their bids when they disconnect. A market
    that `is_live` has run on the wall clock."""

    def __init__(self, market: Market) -> None:
        hours = market.setup.rules.horizon_hours + _HOURS_AFTER_THE_HORIZON
        self.market = market
        self.receipts = Receipts(Quotas().remembered_ids, hours)
        self.tokens: dict[str, Access] = {}
        self.withdraw_on_disconnect: set[str] = set()
        self.is_live = False

    def parts(self) -> dict[str, Part[Any]]:
        return self.market.parts() | {"access": self, "receipts": self.receipts}

    def save(self) -> _Saved:
        return _Saved(self.tokens, sorted(self.withdraw_on_disconnect), self.is_live)

    def restore(self, saved: _Saved) -> None:
        self.tokens, self.is_live = saved.tokens, saved.is_live
        self.withdraw_on_disconnect = set(saved.tethered)

    def note(self, access: Access) -> None:
        if access.action == "issued":
            self.tokens[access.participant] = access
        elif access.action == "revoked":
            del self.tokens[access.participant]
        elif access.action == "tethered":
            self.withdraw_on_disconnect.add(access.participant)
        elif access.action == "untethered":
            self.withdraw_on_disconnect.discard(access.participant)

    def end_batch(self, record: BatchRecord) -> None:
        self.receipts.follow(self.market.window.first)
        self.is_live |= record.clock == "wall"

    def repeat(self, record: BatchRecord) -> list[Event]:
        """Do again what the engine did."""
        events = []
        for command in record.commands:
            events += self.market.apply(command)
            if isinstance(command, Submit) and not isinstance(command.request, Withdraw):
                self.receipts.add(command.participant, receipt_for(command.request))
        for access in record.access:
            self.note(access)
        self.end_batch(record)
        return events
