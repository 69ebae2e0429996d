"""Carries out an operator's amendments, and keeps them for the ISO's desk."""

from dataclasses import dataclass, field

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
    """The amendments in a checkpoint."""

    first_grid: GridTables | None
    amendments: list[Amend]


@dataclass(kw_only=True, eq=False)
class Amendments(Part[_Saved]):
    """The changes that an operator has made to the rules and the grid. `made` has every amendment,
    in order. The desk works out each hour's grid from them and from `first_grid`, which only a
    server's market is given."""

    forward: ForwardState
    convergence: Convergence
    credit: CreditCheck
    account_limit: AccountLimit
    events: list[Event]
    first_grid: GridTables | None = None
    made: list[Amend] = field(default_factory=list)

    def save(self) -> _Saved:
        return _Saved(self.first_grid, self.made)

    def restore(self, saved: _Saved) -> None:
        self.first_grid, self.made = saved.first_grid, saved.amendments

    def enact(self, order: Amend) -> None:
        """Posted prices follow at the end of the round. Raises Refused."""
        forward, hour = self.forward, hour_start(order.first_hour)
        if order.settings:
            try:
                forward.rules.amend(hour, order.settings)
            except SettingError as error:
                raise Refused("invalid_order", f"settings.{error.name}", str(error)) from None
            self.events.append((EVERYONE, Amended(hour, order.settings, forward.rules.upcoming())))
            forward.schedules.set_limits()
            self.credit.follow_rules()
            self.account_limit.follow_rules()
            self.convergence.wake(
                np.arange(forward.window.hours) >= order.first_hour - forward.window.first
            )
        self.made.append(order)
