"""Checks a scenario's own orders before the market starts."""

from exchange.desk.amendments import AmendmentHistory, checked_amendment
from exchange.desk.orders import Orders, check_order_id, checked, with_order
from exchange.desk.rated_grids import GridModels
from exchange.protocol.amendments import RulesFrom
from exchange.protocol.base.hours import EPOCH, hour_number
from exchange.protocol.messages import Refused
from exchange.protocol.operator_orders import Amend, Grant, TimedOrder, Trip
from replay.io.errors import InputError, caution
from replay.scenario.model import Scenario


def check_planned_orders(scenario: Scenario) -> None:
    """A misspelt name should stop a scenario at its start, not days later."""
    rules = scenario.settings.market
    if not scenario.orders:
        return
    orders: Orders = {}
    models = GridModels(scenario.system, secure=False)
    history = AmendmentHistory((), [RulesFrom(EPOCH, rules)])
    resources = {resource.name: resource.registration for resource in scenario.resources}
    for planned in scenario.orders:
        # An order known from the start could meet any open hours, so try the most lenient.
        first = 0 if planned.announced is None else rules.first_open_hour(planned.announced) - 1
        hours, now = range(first, first + rules.horizon_hours), planned.announced or EPOCH
        if (order := planned.due(None, now, first)) is None:
            continue
        try:
            check_order_id(order, orders, history.made)
            if isinstance(order, Amend):
                order = checked_amendment(order, history, orders, hours, models)
                history = history.then(order)
            else:
                grids = models.rated(first, ())
                orders = with_order(orders, checked(order, orders, hours, now, resources, grids))
        except Refused as refusal:
            raise InputError(planned.complaint(refusal.answer())) from None


def caution_on_idle_orders(scenario: Scenario) -> None:
    """For a simulation, which has no hours but the scenario's and no traders but its bots."""
    hours, names = scenario.settings.hours, [resource.name for resource in scenario.resources]
    for planned in scenario.orders:
        order, announced = planned.order, planned.announced
        span = hours
        if (isinstance(order, TimedOrder) and order.hour) or (
            isinstance(order, Trip) and order.time
        ):
            span = order.span
        first = max(span.start, hours.start, hour_number(announced) if announced else 0)
        if first >= min(span.stop, hours.stop):
            caution("%s: covers none of the scenario's hours", planned.place)
        if isinstance(order, Grant) and order.participant not in names:
            caution("%s: %s is not one of the resources", planned.place, order.participant)
