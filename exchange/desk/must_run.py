"""What must-run and must-take plants have to generate, and their contracts' prices."""

import math
from collections.abc import Iterable

import numpy as np
from msgspec import UNSET

from exchange.core.base.commands import Obligations
from exchange.desk.orders import Orders
from exchange.desk.system import SystemModel
from exchange.protocol.base.hours import hour_start
from exchange.protocol.operator_orders import MustRun
from exchange.protocol.resources import Resource


def obligations(
    hours: range, orders: Orders, plants: Iterable[Resource], system: SystemModel
) -> Obligations:
    """Where several orders cover an hour, the largest holds, with its price. Where none
    gives a price, the plant's own contract holds."""
    numbers, mw, prices = np.array(hours), {}, {}
    for plant in plants:
        own = system.by_name.get(plant.name)
        least_mw = np.full(len(hours), own.must_run_mw if own else 0.0)
        price = np.full(len(hours), np.nan)
        for order in orders.values():
            if isinstance(order, MustRun) and order.resource == plant.name:
                is_covered = (order.span.start <= numbers) & (numbers < order.span.stop)
                holds = is_covered & (order.mw >= least_mw)
                least_mw[holds] = order.mw
                price[holds] = np.nan if order.price is UNSET else order.price
        least_mw = least_mw.clip(max=plant.mw)
        if own is not None:
            least_mw = np.minimum(least_mw, own.profile(hours.start, len(hours)))
            price = np.where(np.isnan(price), own.must_run_price(least_mw), price)
        mw[plant.name] = least_mw.round(3).tolist()
        if system.rules.real_time and not np.isnan(price).all():
            prices[plant.name] = [None if math.isnan(x) else round(x, 2) for x in price.tolist()]
    return Obligations(hour_start(hours.start), mw, prices)


def obliged(orders: Orders, system: SystemModel) -> list[str]:
    """The plants that have any obligation."""
    ordered = (order.resource for order in orders.values() if isinstance(order, MustRun))
    return list(dict.fromkeys([*(x.name for x in system.plants if x.must_run_mw), *ordered]))
