"""Turns the operator's orders and the passing hours into the ISO's postings."""

from collections.abc import Callable
from datetime import datetime

import numpy as np

from exchange.core.commands import Command, Enact, EndRound, Event, Obligations, PostGrids
from exchange.core.grids import Period, period_index
from exchange.protocol.hours import hour_start
from exchange.protocol.messages import Error, Refused
from exchange.protocol.orders import Cancel, Grant, MustRun, Order, Rezone
from iso.case import NetworkError
from iso.conditions import GridModel
from replay.desk.orders import Orders, checked, periods, timeline, with_order
from replay.desk.references import ReferenceCases
from replay.desk.standing import Standing
from replay.scenario.model import Scenario

# The operator behind a scenario's own orders.
SCENARIO = "@scenario"


class Desk:
    """Its methods return commands for the core, which must get each list whole and in turn.

    `complain` is told of a scenario's order that cannot be carried out.
    """

    def __init__(self, scenario: Scenario, now: Standing, complain: Callable[[str], None]) -> None:
        settings = scenario.settings.grid
        self._scenario = scenario
        self._complain = complain
        self._next_hour = now.open_hours.start
        n_minus_1 = settings.contingencies if settings.security == "n-1" else None
        self._model = GridModel(scenario.grid, scenario.network, n_minus_1)
        self._references = None
        if scenario.network is not None and settings.needs_reference_case:
            self._model.watched = frozenset(
                path.name for period in now.periods for path in period.grid.paths
            )
            self._references = ReferenceCases(scenario, scenario.network, self._model)

    def end_round(self, now: Standing, time: datetime, notice: datetime) -> list[Command]:
        """What is posted as the round ends at `time`, and then its end. Hours whose gates come by
        `notice` keep their reference cases."""
        rules = self._scenario.settings.market
        orders: Orders = now.orders
        commands: list[Command] = []
        if now.time is None:
            commands += self._post_grids(orders, now)
        for planned in self._scenario.orders:
            if order := planned.due(now.time, time, now.open_hours.start):
                try:
                    enacted, orders = self._enact(SCENARIO, order, orders, now)
                    commands += enacted
                except Refused as refusal:
                    self.heed((SCENARIO, refusal.answer(order.id)))

        first = max(rules.first_open_hour(time), now.open_hours.start)
        hours = range(first, first + rules.horizon_hours)
        if opening := range(self._next_hour, hours.stop):
            commands.append(self._scenario.forecast(opening.start, len(opening)))
            commands += self._obligations(opening, orders, None)
            self._next_hour = hours.stop
        if references := self._references:
            if not references.threatened <= self._model.watched:
                self._model.watched |= references.threatened
                commands += self._post_grids(orders, now)
            commands += references.refresh(now, orders, hours, rules.first_open_hour(notice))
        return [*commands, EndRound(time)]

    def take(self, operator: str, order: Order, now: Standing) -> list[Command]:
        """Raises Refused."""
        return self._enact(operator, order, now.orders, now)[0]

    def rehearse(self, order: Order, now: Standing) -> None:
        """Do the slow part of `take`, which the model remembers, and change nothing."""
        self._plan(order, now.orders, now)

    def heed(self, event: Event) -> None:
        recipient, error = event
        if recipient == SCENARIO and isinstance(error, Error):
            planned = next(x for x in self._scenario.orders if x.order.id == error.id)
            self._complain(planned.complaint(error))

    def _enact(
        self, operator: str, order: Order, orders: Orders, now: Standing
    ) -> tuple[list[Command], Orders]:
        order, after = self._plan(order, orders, now)
        subject = orders[order.id] if isinstance(order, Cancel) else order
        commands: list[Command] = [Enact(operator, order)]
        if isinstance(subject, MustRun):
            commands += self._obligations(now.open_hours, after, subject.resource)
        elif not isinstance(subject, Grant):
            commands += self._post_grids(after, now)
        return commands, after

    def _plan(self, order: Order, orders: Orders, now: Standing) -> tuple[Order, Orders]:
        """The order in full, and the standing orders as it would leave them."""
        order = checked(order, orders, now.open_hours, self._scenario, self._model)
        after = with_order(orders, order)
        try:
            self._check_plants_keep_a_zone(periods(now.open_hours.start, after, self._model))
        except NetworkError as error:
            field = "buses" if isinstance(order, Rezone) else "id"
            raise Refused("invalid_order", field, str(error)) from None
        return order, after

    def _check_plants_keep_a_zone(self, planned: list[Period]) -> None:
        for plant in self._scenario.plants:
            if not plant.bus and any(plant.zone not in period.grid.zones for period in planned):
                raise NetworkError(f"{plant.name} has no bus, so it needs the zone {plant.zone}")

    def _post_grids(self, orders: Orders, now: Standing) -> list[Command]:
        first = now.open_hours.start
        planned = periods(first, orders, self._model)
        self._model.forget_all_but(set(timeline(first, orders).values()))
        if self._references is not None:
            self._references.outdate(
                hour
                for hour in now.open_hours
                if planned[period_index(planned, hour)].grid
                != now.periods[period_index(now.periods, hour)].grid
            )
        return [PostGrids(planned)]

    def _obligations(self, hours: range, orders: Orders, only: str | None) -> list[Command]:
        """Those of one plant, or of all that have any."""
        must_run = [order for order in orders.values() if isinstance(order, MustRun)]
        numbers, mw = np.array(hours), {}
        for plant in self._scenario.plants:
            own = [order for order in must_run if order.resource == plant.name]
            if plant.name == only if only else own or plant.must_run_mw:
                least_mw = np.full(len(hours), plant.must_run_mw)
                for order in own:
                    covered = (order.span.start <= numbers) & (numbers < order.span.stop)
                    least_mw = np.maximum(least_mw, order.mw * covered)
                available_mw = plant.profile(hours.start, len(hours)).clip(max=plant.curve[-1][0])
                mw[plant.name] = np.minimum(least_mw, available_mw).round(3).tolist()
        return [Obligations(hour_start(hours.start), mw)] if mw else []
