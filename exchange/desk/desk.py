"""Turns the operator's orders and the passing hours into the ISO's postings."""

from collections import Counter
from collections.abc import Callable, Collection
from dataclasses import replace
from datetime import datetime

from exchange.core.base.commands import Command, Enact, EndRound, Event, GridEpoch, PostGrids
from exchange.core.grid.topology import epoch_index
from exchange.core.status import MarketCopy
from exchange.desk.amendments import AmendmentHistory, checked_amendment
from exchange.desk.must_run import obligations, obliged
from exchange.desk.orders import check_order_id, checked, epochs, timeline, with_order
from exchange.desk.rated_grids import GridModels, Rated, RatedGrids
from exchange.desk.reference_cases import ReferenceCases
from exchange.desk.system import SystemModel
from exchange.protocol.grid_tables import GridTables
from exchange.protocol.messages import Error, Refused
from exchange.protocol.operator_orders import (
    Amend,
    Cancel,
    Derate,
    MustRun,
    Order,
    Outage,
    Register,
    Rezone,
)
from exchange.protocol.resources import Resource
from iso.network.case import NetworkError

# The operator behind a scenario's own orders.
SCENARIO = "@scenario"


class Desk:
    """The ISO's desk. Its methods return commands for the core, which must get each list whole and
    in turn.

    `complain` is told of a planned order that cannot be carried out. `first_grid` is the one that
    the market began with, if the model may have been edited since. The attribute `system` then
    lacks the resources that the market's grid has no place for yet.
    """

    def __init__(
        self,
        system: SystemModel,
        now: MarketCopy,
        complain: Callable[[str], None],
        first_grid: GridTables | None = None,
    ) -> None:
        self.system = self._whole_system = system
        self._complain = complain
        self._next_hour = now.open_hours.start
        self._models = GridModels(system, first_grid)
        self.first_grid = self._models.first
        self._placed_on: Rated | None = None
        self._unregistered: list[Resource] = []
        self._references = None
        if system.network is not None and system.grid_settings.needs_reference_case:
            self._models.watched = frozenset(
                path.name for epoch in now.epochs for path in epoch.grid.paths
            )
            self._references = ReferenceCases(system.grid_settings)
        self._place_resources(now)

    def register(self, now: MarketCopy) -> list[Command]:
        """Register the system's resources ahead of the first round, for a host whose bots bid in
        that round. Otherwise they are registered as it ends."""
        return [Enact(SCENARIO, Register(x.name, x)) for x in self._registrations(now).values()]

    def end_round(self, now: MarketCopy, time: datetime, notice: datetime) -> list[Command]:
        """What is posted as the round ends at `time`, and then its end. Hours whose gates come by
        `notice` keep their reference cases."""
        self._place_resources(now)
        system, rules = self.system, self.system.rules
        commands: list[Command] = []
        if registrations := self._registrations(now):
            commands += [Enact(SCENARIO, Register(x.name, x)) for x in registrations.values()]
            now = replace(now, resources=now.resources | registrations)
        if now.time is None:
            commands += self._post_grids(now)
        for planned in system.orders:
            if order := planned.due(now.time, time, now.open_hours.start):
                try:
                    enacted, now = self._enact(SCENARIO, order, now)
                    commands += enacted
                except Refused as refusal:
                    self.report_refusal((SCENARIO, refusal.answer(order.id)))
        first = max(rules.first_open_hour(time), now.open_hours.start)
        hours = range(first, first + rules.horizon_hours)
        if opening := range(self._next_hour, hours.stop):
            commands.append(system.forecast(opening))
            commands += self._obligations(opening, obliged(now.orders, system), now)
            if system.required_mw:
                commands.append(system.requirements(opening))
            self._next_hour = hours.stop
        if references := self._references:
            if not references.threatened <= self._models.watched:
                self._models.watched |= references.threatened
                commands += self._post_grids(now)
            first_free = rules.first_open_hour(notice)
            commands += references.refresh(system, self._rated(now), now, hours, first_free)
        return [*commands, EndRound(time)]

    def take(self, operator: str, order: Order, now: MarketCopy) -> list[Command]:
        """The commands that carry out an operator's order. Raises Refused."""
        return self._enact(operator, order, now)[0]

    def precompute(self, order: Order, now: MarketCopy) -> None:
        """Do the slow part of `take`, which the models remember, and change nothing."""
        self._plan(order, now)

    def report_refusal(self, event: Event) -> None:
        recipient, error = event
        if recipient == SCENARIO and isinstance(error, Error):
            planned = next((x for x in self.system.orders if x.order.id == error.id), None)
            text = planned.complaint(error) if planned else f"resources.csv: {error.message}"
            self._complain(text)

    def _rated(self, now: MarketCopy) -> RatedGrids:
        return self._models.rated(now.open_hours.start, now.amendments)

    def _place_resources(self, now: MarketCopy) -> None:
        """A resource joins once its zone and its buses are in the grid of every open hour."""
        rated, whole = self._rated(now).grids[0], self._whole_system
        if rated is self._placed_on:
            return
        placed = whole.within(rated.grid, now.resources)
        known = {x.name: x.registration for x in self.system.resources if self._placed_on}
        if joining := [x for x in placed.resources if known.get(x.name) != x.registration]:
            self._unregistered += [y for x in joining for y in (x.registration, *x.charging)]
            # They change the forecast and the obligations of hours that are open.
            self._next_hour = now.open_hours.start
        self.system, self._placed_on = placed, rated

    def _registrations(self, now: MarketCopy) -> dict[str, Resource]:
        """Once for each start: the scenario's resources that are new or have changed. One that an
        operator has registered since stays as it is."""
        pending, self._unregistered = self._unregistered, []
        return {
            x.name: x
            for x in pending
            if now.resources.get(x.name) != x and now.registrars.get(x.name, SCENARIO) == SCENARIO
        }

    def _enact(
        self, operator: str, order: Order, now: MarketCopy
    ) -> tuple[list[Command], MarketCopy]:
        order, after = self._plan(order, now)
        subject = now.orders[order.id] if isinstance(order, Cancel) else order
        commands: list[Command] = [Enact(operator, order)]
        if isinstance(subject, MustRun):
            commands += self._obligations(now.open_hours, [subject.resource], after)
        elif isinstance(subject, Derate | Outage | Rezone):
            commands += self._post_grids(after)
        elif isinstance(subject, Amend) and subject.grid:
            commands += self._post_grids(after)
            if self._references is not None:
                self._references.outdate(range(subject.first_hour, now.open_hours.stop))
        return commands, after

    def _plan(self, order: Order, now: MarketCopy) -> tuple[Order, MarketCopy]:
        """The order in full, and the market's orders and amendments as it would leave them."""
        check_order_id(order, now.orders, now.amendments)
        if isinstance(order, Amend):
            history = AmendmentHistory(now.amendments, now.rules)
            order = checked_amendment(order, history, now.orders, now.open_hours, self._models)
            history = history.then(order)
            after = replace(now, amendments=history.made, rules=history.rules)
        else:
            order = checked(
                order, now.orders, now.open_hours, now.now, now.resources, self._rated(now)
            )
            after = replace(now, orders=dict(with_order(now.orders, order)))
        resources = [order.resource] if isinstance(order, Register) else now.resources.values()
        try:
            _check_grids(resources, epochs(now.open_hours.start, after.orders, self._rated(after)))
        except NetworkError as error:
            field = "buses" if isinstance(order, Rezone) else "id"
            raise Refused("invalid_order", field, str(error)) from None
        return order, after

    def _post_grids(self, now: MarketCopy) -> list[Command]:
        first, grids = now.open_hours.start, self._rated(now)
        planned = epochs(first, now.orders, grids)
        self._models.forget_all_but(grids)
        for rated in grids.grids:
            rated.model.forget_all_but(set(timeline(first, now.orders, grids).values()))
        if self._references is not None:
            self._references.outdate(
                hour
                for hour in now.open_hours
                if planned[epoch_index(planned, hour)].grid
                != now.epochs[epoch_index(now.epochs, hour)].grid
            )
        return [PostGrids(planned)]

    def _obligations(self, hours: range, names: list[str], now: MarketCopy) -> list[Command]:
        plants = [now.resources[name] for name in names]
        return [obligations(hours, now.orders, plants, self.system)] if plants else []


def _check_grids(resources: Collection[Resource], planned: list[GridEpoch]) -> None:
    for grid in (epoch.grid for epoch in planned):
        for resource in resources:
            if not resource.buses and resource.zone not in grid.zones:
                raise NetworkError(
                    f"{resource.name} has no bus, so it needs the zone {resource.zone}"
                )
        for name, count in Counter(path.name for path in grid.paths).most_common(1):
            if count > 1:
                raise NetworkError(f"two paths would have the name {name}")
