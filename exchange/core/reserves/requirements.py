"""How much of each service the ISO needs in each open hour."""

from collections import defaultdict
from collections.abc import Mapping, Sequence

import numpy as np
from msgspec import Struct

from exchange.core.accounts.booking import scheduled_kw
from exchange.core.base.commands import Forecast, Requirements
from exchange.core.base.part import Part
from exchange.core.base.window import HourTable, Rows, pro_rata
from exchange.core.forward.state import ForwardState
from exchange.protocol.base.hours import hour_number
from exchange.protocol.base.units import BoolArray, IntArray, to_kw
from exchange.protocol.resources import Resource
from exchange.protocol.rules import Rules
from exchange.protocol.services import REGULATION, ServiceMarket
from iso.reserves.terms import operating_reserve_kw, share_kw


class ScheduleShares:
    """Each resource's share of its owner's schedule. A participant's plants in a zone, or its
    loads, are peers. They share its schedule by MW."""

    def __init__(self, forward: ForwardState) -> None:
        self._forward = forward
        self._state = forward.registry.version, forward.grids.spans
        placed = [
            (resource, zone, hours)
            for resource in forward.registry.resources.values()
            for zone, hours in forward.registry.places(resource)
        ]
        self._resources: list[Resource] = [resource for resource, _, _ in placed]
        self._keys = [(resource.participant, zone) for resource, zone, _ in placed]
        self._hours = np.array([hours for _, _, hours in placed]).reshape(-1, forward.window.hours)
        peers_mw: defaultdict[tuple[str, int, bool], float] = defaultdict(float)
        for resource, zone, _ in placed:
            peers_mw[resource.participant, zone, resource.is_load] += resource.mw
        self._is_load = np.array([x.is_load for x in self._resources], dtype=np.bool_)
        self._is_hydro = np.array([x.hydro for x in self._resources], dtype=np.bool_)
        self._share = np.array(
            [x.mw and x.mw / peers_mw[x.participant, zone, x.is_load] for x, zone, _ in placed]
        )
        self._most_kw = np.array([to_kw(x.mw) for x in self._resources], dtype=np.int64)
        self._unit_kw = np.array(
            [to_kw(min(x.mw, x.mw if x.unit_mw is None else x.unit_mw)) for x in self._resources],
            dtype=np.int64,
        )

    def is_current(self) -> bool:
        return self._state == (self._forward.registry.version, self._forward.grids.spans)

    def scheduled_kw(self) -> IntArray:
        """For each resource, what all its peers have sold, or if it is a load bought."""
        booking = self._forward.booking
        bought_kw, own_kw = (x.select(self._keys) for x in (booking.positions, booking.own_load))
        kw: IntArray = scheduled_kw(bought_kw, own_kw, self._is_load[:, None]).clip(0) * self._hours
        return kw

    def totals_kw(
        self, market: ServiceMarket, kw: IntArray, excess_kw: IntArray
    ) -> tuple[IntArray, IntArray, IntArray]:
        """In the market's region: load, hydro generation, and the largest contingency, which does
        not count `excess_kw` of any schedule."""
        inside = np.array([market.covers(x.zone) for x in self._resources], dtype=np.bool_)
        loads, plants = inside & self._is_load, inside & ~self._is_load
        load_kw, hydro_kw = (self._total_kw(kw, x) for x in (loads, plants & self._is_hydro))
        largest_kw = np.minimum(kw[plants] - excess_kw, self._unit_kw[plants, None]).max(
            axis=0, initial=0
        )
        return load_kw, hydro_kw, largest_kw

    def excess_kw(self, kw: IntArray, forecast_kw: IntArray) -> IntArray:
        """What plants have sold beyond all load, and so to somebody who cannot take it."""
        load_kw = np.maximum(self._total_kw(kw, self._is_load), forecast_kw)
        excess_kw: IntArray = (self._total_kw(kw, ~self._is_load) - load_kw).clip(0)
        return excess_kw

    def load_kw(self, market: ServiceMarket, participant: str) -> IntArray:
        own = [x.participant == participant and market.covers(x.zone) for x in self._resources]
        return self._total_kw(self.scheduled_kw(), np.array(own, dtype=np.bool_) & self._is_load)

    def _total_kw(self, kw: IntArray, rows: BoolArray) -> IntArray:
        """What is traded beyond a resource's own MW does not count."""
        own_kw = np.rint(kw[rows] * self._share[rows, None]).astype(np.int64)
        total_kw: IntArray = np.minimum(own_kw, self._most_kw[rows, None]).sum(axis=0)
        return total_kw


class _SavedDated(Struct):
    """Posted hourly kW in a checkpoint."""

    later: dict[int, dict[str, int]]
    plus_one_kw: Rows[str]


class _Saved(Struct):
    """The requirements in a checkpoint."""

    kw: IntArray
    forecast: _SavedDated
    given: _SavedDated


class _Dated(Part[_SavedDated]):
    """Hourly kW by name, posted before their hours open. `plus_one_kw` is zero where none was."""

    def __init__(self, forward: ForwardState) -> None:
        self._window = forward.window
        self._later: defaultdict[int, dict[str, int]] = defaultdict(dict)
        self.plus_one_kw: HourTable[str] = HourTable(forward.window.hours)

    def post(self, first_hour: int, mw: Mapping[str, Sequence[float | None]]) -> None:
        window = self._window
        for name, strip in mw.items():
            dated = ((hour, to_kw(x)) for hour, x in enumerate(strip, first_hour) if x is not None)
            for hour, kw in dated:
                if hour >= window.first + window.hours:
                    self._later[hour][name] = kw + 1
                elif hour >= window.first:
                    column = hour - window.first
                    self.plus_one_kw.set_span(name, slice(column, column + 1), np.array(kw + 1))

    def save(self) -> _SavedDated:
        return _SavedDated(self._later, self.plus_one_kw.save())

    def restore(self, saved: _SavedDated) -> None:
        self._later.update(saved.later)
        self.plus_one_kw.restore(saved.plus_one_kw)

    def roll(self) -> None:
        window = self._window
        self.plus_one_kw.roll()
        opened = self._later.pop(window.first + window.hours - 1, {})
        self.plus_one_kw.set_hour(window.hours - 1, opened)


class Required(Part[_Saved]):
    """The ISO's requirement for each service. `kw` has a row for each market. A resource counts in
    the regions of its registered zone."""

    def __init__(self, markets: Sequence[ServiceMarket], forward: ForwardState) -> None:
        self.kw = forward.window.zeros(len(markets))
        self._load_kw = forward.window.zeros(len(markets))
        self._markets = markets
        self._forward = forward
        self._forecast = _Dated(forward)
        self._given = _Dated(forward)
        self._shares = ScheduleShares(forward)
        # The schedules and the rules that `kw` is for, unless something else has changed since.
        self._fresh_for: tuple[bytes, Rules, bool] | None = None

    def post(self, command: Forecast | Requirements) -> None:
        self._fresh_for = None
        if isinstance(command, Forecast):
            self._forecast.post(hour_number(command.hour), command.load_mw)
        else:
            self._given.post(hour_number(command.hour), command.mw)

    def save(self) -> _Saved:
        return _Saved(self.kw, self._forecast.save(), self._given.save())

    def restore(self, saved: _Saved) -> None:
        self.kw = saved.kw
        self._forecast.restore(saved.forecast)
        self._given.restore(saved.given)

    def roll(self) -> None:
        if self._markets:
            self._fresh_for = None
            self._forecast.roll()
            self._given.roll()
            self.refresh()

    def refresh(self, *, is_closing: bool = False) -> None:
        """The rules follow the schedules, so call it after trading. Until an hour closes, a sale
        that no load can take sets no contingency: its seller could otherwise raise the requirement,
        sell reserves, and buy both back."""
        if not self._shares.is_current():
            self._shares, self._fresh_for = ScheduleShares(self._forward), None
        scheduled_kw, forecast = self._shares.scheduled_kw(), self._forecast.plus_one_kw
        if self._fresh_for == (
            inputs := (scheduled_kw.tobytes(), self._forward.rules.now, is_closing)
        ):
            return
        self._fresh_for = inputs
        excess_kw = self._shares.excess_kw(scheduled_kw, (forecast.values - 1).clip(0).sum(axis=0))
        excess_kw *= self._forward.rules.applies("backed_schedules")
        excess_kw[0] *= not is_closing
        regions: dict[tuple[str, ...], tuple[IntArray, IntArray, IntArray]] = {}
        for row, market in enumerate(self._markets):
            if market.zones not in regions:
                forecast_kw = (
                    (forecast.select(market.zones or forecast.rows) - 1).clip(0).sum(axis=0)
                )
                load_kw, hydro_kw, contingency_kw = self._shares.totals_kw(
                    market, scheduled_kw, excess_kw
                )
                regions[market.zones] = np.maximum(forecast_kw, load_kw), hydro_kw, contingency_kw
            self._load_kw[row] = regions[market.zones][0]
            given_kw = self._given.plus_one_kw.get(market.name)
            self.kw[row] = np.where(
                given_kw > 0, given_kw - 1, self._by_rule(market, *regions[market.zones])
            )

    def share_kw(self, row: int, participant: str) -> IntArray:
        """What falls on the load that a participant has bought, as of the last refresh."""
        own_kw = self._shares.load_kw(self._markets[row], participant)
        return pro_rata(self.kw[row], own_kw, self._load_kw[row])

    def _by_rule(
        self, market: ServiceMarket, load_kw: IntArray, hydro_kw: IntArray, contingency_kw: IntArray
    ) -> IntArray:
        rules = self._forward.rules.now
        if market.mw is not None or market.load_share is not None:
            return to_kw(market.mw or 0) + share_kw(load_kw, market.load_share or 0)
        if market.service in REGULATION:
            return share_kw(load_kw, rules.regulation_share)
        if market.service not in ("spinning", "non_spinning"):
            return np.zeros_like(load_kw)
        total_kw = operating_reserve_kw(
            load_kw, hydro_kw, contingency_kw, rules.hydro_reserve_share, rules.other_reserve_share
        )
        # Rounded up, or every small trade in energy would start another in reserves.
        total_kw = -(-total_kw // rules.negligible_kw) * rules.negligible_kw
        spinning_kw = share_kw(total_kw, rules.spinning_share)
        return spinning_kw if market.service == "spinning" else total_kw - spinning_kw
