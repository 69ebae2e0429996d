"""Carries out an operator's amendments, and keeps them for the ISO's desk."""

import numpy as np
from msgspec import Struct

from exchange.core.base.commands import EVERYONE, Event
from exchange.core.base.part import Part
from exchange.core.forward.state import ForwardState
from exchange.core.pricing.convergence import Convergence
from exchange.core.risk.account_limit import AccountLimit
from exchange.core.risk.credit import CreditCheck
from exchange.protocol.amendments import SettingError
from exchange.protocol.base.hours import hour_start
from exchange.protocol.grid_tables import GridTables
from exchange.protocol.messages import Amended, Refused
from exchange.protocol.operator_orders import Amend


class _Saved(Struct):
    first_grid: GridTables | None
    amendments: list[Amend]


class Amendments(Part[_Saved]):
    """`made` has every amendment, in order. The desk works out each hour's grid from them and from
    `first_grid`, which only a server's market is given."""

    def __init__(
        self,
        forward: ForwardState,
        convergence: Convergence,
        credit: CreditCheck,
        account_limit: AccountLimit,
        events: list[Event],
    ) -> None:
        self.first_grid: GridTables | None = None
        self.made: list[Amend] = []
        self._forward = forward
        self._convergence = convergence
        self._credit = credit
        self._account_limit = account_limit
        self._events = events

    def save(self) -> _Saved:
        return _Saved(self.first_grid, self.made)

    def restore(self, saved: _Saved) -> None:
        self.first_grid, self.made = saved.first_grid, saved.amendments

    def enact(self, order: Amend) -> None:
        """Posted prices follow at the end of the round. Raises Refused."""
        forward, hour = self._forward, hour_start(order.first_hour)
        if order.settings:
            try:
                forward.rules.amend(hour, order.settings)
            except SettingError as error:
                raise Refused("invalid_order", f"settings.{error.name}", str(error)) from None
            self._events.append((EVERYONE, Amended(hour, order.settings, forward.rules.upcoming())))
            forward.schedules.set_limits()
            self._credit.follow_rules()
            self._account_limit.follow_rules()
            self._convergence.wake(
                np.arange(forward.window.hours) >= order.first_hour - forward.window.first
            )
        self.made.append(order)
