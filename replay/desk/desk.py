"""Turns the operator's orders and the passing hours into the ISO's postings."""

from collections.abc import Callable, Iterable
from dataclasses import replace
from datetime import datetime

from exchange.core.commands import Command, Enact, EndRound, Event, PostGrids
from exchange.core.grids import Period, period_index
from exchange.protocol.messages import Error, Refused
from exchange.protocol.orders import Cancel, Derate, MustRun, Order, Outage, Register, Rezone
from exchange.protocol.resources import Resource
from iso.case import NetworkError
from iso.conditions import GridModel
from replay.desk.obligations import obligations, obliged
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
        self._unregistered = tuple(x for r in scenario.resources for x in r.registrations)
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
        if registrations := self._registrations(now):
            commands += [Enact(SCENARIO, Register(x.name, x)) for x in registrations.values()]
            now = replace(now, resources=now.resources | registrations)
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
            commands += self._obligations(opening, orders, obliged(orders, self._scenario), now)
            if self._scenario.services.required_mw:
                commands.append(self._scenario.requirements(opening))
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
            planned = next((x for x in self._scenario.orders if x.order.id == error.id), None)
            self._complain(
                planned.complaint(error) if planned else f"resources.csv: {error.message}"
            )

    def _registrations(self, now: Standing) -> dict[str, Resource]:
        """Once for each start: the scenario's resources that are new or have changed. One that an
        operator has registered since stays as it is."""
        pending, self._unregistered = self._unregistered, ()
        return {
            x.name: x
            for x in pending
            if now.resources.get(x.name) != x and now.registrars.get(x.name, SCENARIO) == SCENARIO
        }

    def _enact(
        self, operator: str, order: Order, orders: Orders, now: Standing
    ) -> tuple[list[Command], Orders]:
        order, after = self._plan(order, orders, now)
        subject = orders[order.id] if isinstance(order, Cancel) else order
        commands: list[Command] = [Enact(operator, order)]
        if isinstance(subject, MustRun):
            commands += self._obligations(now.open_hours, after, [subject.resource], now)
        elif isinstance(subject, Derate | Outage | Rezone):
            commands += self._post_grids(after, now)
        return commands, after

    def _plan(self, order: Order, orders: Orders, now: Standing) -> tuple[Order, Orders]:
        """The order in full, and the standing orders as it would leave them."""
        order = checked(
            order, orders, now.open_hours, now.now, now.resources, self._scenario, self._model
        )
        after = with_order(orders, order)
        resources = [order.resource] if isinstance(order, Register) else now.resources.values()
        try:
            _check_zones_last(resources, periods(now.open_hours.start, after, self._model))
        except NetworkError as error:
            field = "buses" if isinstance(order, Rezone) else "id"
            raise Refused("invalid_order", field, str(error)) from None
        return order, after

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

    def _obligations(
        self, hours: range, orders: Orders, names: list[str], now: Standing
    ) -> list[Command]:
        plants = [now.resources[name] for name in names]
        return [obligations(hours, orders, plants, self._scenario)] if plants else []


def _check_zones_last(resources: Iterable[Resource], planned: list[Period]) -> None:
    for resource in resources:
        if not resource.buses and any(resource.zone not in x.grid.zones for x in planned):
            raise NetworkError(f"{resource.name} has no bus, so it needs the zone {resource.zone}")
