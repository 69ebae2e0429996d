"""The public market as a trader sees it, kept up to date from the feed."""

from collections.abc import Sequence
from datetime import datetime

import numpy as np
from numpy.typing import ArrayLike

from exchange.protocol.amendments import RulesFrom, from_hour, rules_at
from exchange.protocol.base.hours import HOUR, hour_name, hour_number, hour_start, shift
from exchange.protocol.base.names import pair_name
from exchange.protocol.base.units import CENTS_PER_USD, BoolArray, FloatArray
from exchange.protocol.messages import Amended, DepthLevel, GridInfo, Round, Snapshot, Welcome
from exchange.protocol.requests import Energy, Leg, Service, Side, Transmission, price_sign
from exchange.protocol.rights import hourly_cents, mean_cents
from exchange.protocol.rules import Rules
from exchange.protocol.services import SYSTEM, market_name


class FeedGap(ConnectionError):
    """A missing round of the feed, after which the view can no longer be trusted."""


class MarketView:
    """The market's public data. Each array has a value for every open hour, from `first_hour`.

    Arrays are read-only and are replaced rather than changed, so one kept from an earlier round
    still shows that round. `zones` and `islands` are those of any open hour, and `paths` and
    `rules` those of the first. `dispatched` is the latest interval of real time.

    `spans`, `zones_vary`, `over_open_hours`, `reset`, `amend` and `apply` are for the library's
    own use.
    """

    def __init__(self, welcome: Welcome, snapshot: Snapshot) -> None:
        self.rules = welcome.rules
        self.services = welcome.services
        self.spans: list[tuple[slice, GridInfo]] = []
        self._zeros = _frozen(np.zeros(self.rules.horizon_hours))
        self.reset(welcome, snapshot)

    def reset(self, welcome: Welcome, snapshot: Snapshot) -> None:
        first = RulesFrom(snapshot.first_hour, welcome.rules)
        self._follow_rules([first, *welcome.later_rules], snapshot.first_hour)
        self.dispatched = snapshot.dispatched
        self.seq = snapshot.seq
        self.time = snapshot.time
        self.first_hour = snapshot.first_hour
        self._series = {
            name: {key: _frozen(np.array(values)) for key, values in rows.items()}
            for name, rows in snapshot.series.items()
        }
        self._depth: dict[tuple[str, Side], dict[float, FloatArray]] = {}
        self._update_depth(snapshot.depth)
        self._grids = snapshot.grids
        self._follow_grids()

    @property
    def hours(self) -> list[datetime]:
        first = hour_number(self.first_hour)
        return [hour_start(first + i) for i in range(self.rules.horizon_hours)]

    def index(self, hour: datetime) -> int:
        """Where an open hour stands in the arrays."""
        index, past = divmod(hour - self.first_hour, HOUR)
        if past or not 0 <= index < self.rules.horizon_hours:
            raise KeyError(f"{hour_name(hour)} is not an open hour")
        return index

    def over_open_hours(self, mw: ArrayLike) -> FloatArray:
        values, hours = np.asarray(mw, dtype=np.float64), self.rules.horizon_hours
        if values.shape == (hours,):
            return values
        if values.ndim:
            raise ValueError(f"expected one number or {hours}, one for each open hour")
        return np.full(hours, values)

    def rules_at(self, hour: datetime) -> Rules:
        """The rules of an hour that is open or yet to open, as the operator has amended them."""
        return rules_at(self._rules, hour)

    def setting(self, name: str) -> FloatArray:
        """A setting that is a number, such as `fee` or `price_cap`, in each open hour."""
        if (values := self._settings.get(name)) is None:
            hourly = [getattr(self.rules_at(hour), name) for hour in self.hours]
            values = self._settings[name] = _frozen(np.array(hourly, np.float64))
        return values

    def amend(self, amended: Amended) -> None:
        self._follow_rules(amended.rules, self.first_hour)

    def grid(self, hour: datetime) -> GridInfo:
        """The zones, paths and factors that the ISO has posted for an hour, open or yet to open."""
        return next((grid for grid in self._grids[::-1] if grid.hour <= hour), self._grids[0])

    def zones_of(self, bus: str) -> dict[str, BoolArray]:
        """Each zone that the bus lies in, and in which open hours."""
        inside: dict[str, BoolArray] = {}
        bus = str(bus)  # A MATPOWER case's buses are numbers to its user.
        for (span, _), zone_of in zip(self.spans, self._zone_of_buses, strict=True):
            if bus not in zone_of:
                raise KeyError(f"there is no bus {bus!r}")
            inside.setdefault(zone_of[bus], self._zeros > 0)[span] = True
        return inside

    def can_trade(self, legs: Sequence[Leg]) -> BoolArray:
        """The open hours in which the legs' zones exist, and lines join them."""
        zones = {x.zone for x in legs if isinstance(x, Energy)}
        zones.update(z for x in legs if isinstance(x, Transmission) for z in (x.source, x.sink))
        hours = self._zeros > 0
        for span, grid in self.spans:
            hours[span] = any(zones.issubset(island) for island in grid.islands)
        return hours

    def meter_multipliers(self, zone: str, bus: str | None = None) -> FloatArray:
        """MW delivered for each MW generated: at a plant's bus, or else anywhere in the zone."""
        if bus is not None:
            if (at_bus := self._series["bus_meter_multiplier"].get(str(bus))) is not None:
                return at_bus
            if str(bus) not in self._zone_of_buses[0]:
                raise KeyError(f"there is no bus {bus!r}")
        return self.series("meter_multiplier", zone)

    def right_price(
        self, source: str, sink: str, hours: int, hour: datetime | None = None
    ) -> float:
        """The posted price of a firm right for `hours` from `hour`."""
        start = 0 if hour is None else max((hour - self.first_hour) // HOUR, 0)
        cents = np.rint(self.transmission_prices(source, sink) * CENTS_PER_USD).astype(np.int64)
        return mean_cents(hourly_cents(cents, start, max(hours, 1)).tolist()) / CENTS_PER_USD

    def series(self, name: str, key: str) -> FloatArray:
        """Any public series by its name in the protocol, for one zone or path."""
        try:
            return self._series[name][key]
        except KeyError:
            known = self._series.get(name, self._series)
            what = "zone" if name == "energy_price" else f"{name} for"
            raise KeyError(f"no {what} {key!r}; there are: {', '.join(known)}") from None

    @property
    def is_pre_open(self) -> BoolArray:
        """The hours that are still finding their prices, and in which most bids wait to trade."""
        return self._series.get("pre_open", {}).get("system", self._zeros) > 0

    def indicative_export_mw(self, zone: str) -> FloatArray:
        """What a zone would be exporting in those hours, had the joint bids traded."""
        return self._series.get("indicative_export_mw", {}).get(zone, self._zeros)

    def prices(self, zone: str) -> FloatArray:
        return self.series("energy_price", zone)

    def service_prices(self, service: str, region: str = SYSTEM) -> FloatArray:
        return self.series("service_price", market_name(service, region))

    def transmission_prices(self, source: str, sink: str) -> FloatArray:
        to_sink = self.series("transmission_price", sink)
        return (to_sink - self.series("transmission_price", source)).round(2)

    def scheduled_mw(self, source: str, sink: str) -> FloatArray:
        """Everyone's net transmission schedule between two zones."""
        pairs = self._series["scheduled_mw"]
        forward = pairs.get(pair_name(source, sink), self._zeros)
        return forward - pairs.get(pair_name(sink, source), self._zeros)

    def posted(self, legs: Sequence[Leg]) -> FloatArray:
        """The price of a bid with these legs: net paid, or net received if the first leg sells."""
        if len(legs) == 1 and isinstance(legs[0], Energy):
            return self.prices(legs[0].zone)
        cost = self._zeros.copy()
        for leg in legs:
            if isinstance(leg, Service):
                return self.service_prices(leg.service, leg.region)
            if isinstance(leg, Transmission):
                cost += self.series("transmission_price", leg.sink)
                cost -= self.series("transmission_price", leg.source)
            elif leg.side == "buy":
                cost += self.prices(leg.zone)
            else:
                cost -= self.prices(leg.zone)
        cost *= price_sign(legs) * CENTS_PER_USD
        return np.rint(cost, cost) / CENTS_PER_USD

    def depth(self, zone: str, side: Side, hour: datetime) -> list[tuple[float, float]]:
        """Good-until-cancelled (price, MW) levels, the best price first."""
        prices, mw = self.depth_by_hour(zone, side)
        in_hour = zip(prices.tolist(), mw[:, self.index(hour)].tolist(), strict=True)
        return sorted(((price, mw) for price, mw in in_hour if mw), reverse=side == "buy")

    def depth_by_hour(self, zone: str, side: Side) -> tuple[FloatArray, FloatArray]:
        """The limit prices, rising, and a row of MW over the open hours for each."""
        self.prices(zone)  # A misspelt zone is an error, not an empty book.
        levels = self._depth.get((zone, side), {})
        prices = sorted(levels)
        mw = np.array([levels[price] for price in prices]).reshape(-1, self.rules.horizon_hours)
        return np.array(prices, dtype=np.float64), mw

    def apply(self, delta: Round) -> None:
        if delta.seq != self.seq + 1:
            raise FeedGap(f"round {delta.seq} followed round {self.seq}")
        if closed := (delta.first_hour - self.first_hour) // HOUR:
            self._roll(closed)
            if len(self._rules) > 1:
                self._follow_rules(self._rules, delta.first_hour)
        self.seq, self.time, self.first_hour = delta.seq, delta.time, delta.first_hour
        for name, changes in delta.changes.items():
            rows = self._series.setdefault(name, {})
            for key, change in changes.items():
                values = rows.get(key, self._zeros).copy()
                values[change.at] = change.values
                rows[key] = _frozen(values)
        self._update_depth(delta.depth)
        if delta.grids or closed:
            self._grids = delta.grids or self._grids
            self._follow_grids()

    def _follow_rules(self, timeline: list[RulesFrom], first_hour: datetime) -> None:
        self._rules = from_hour(timeline, first_hour)
        self.rules = self._rules[0].rules
        self._settings: dict[str, FloatArray] = {}

    def _follow_grids(self) -> None:
        hours = self.rules.horizon_hours
        starts = [max((grid.hour - self.first_hour) // HOUR, 0) for grid in self._grids]
        spans = [
            (slice(start, min(stop, hours)), grid)
            for start, stop, grid in zip(starts, [*starts[1:], hours], self._grids, strict=True)
            if start < min(stop, hours)
        ]
        # Bots work out what follows from the grids again only when `spans` is a new list.
        if spans == self.spans:
            return
        self.spans = spans
        self._zone_of_buses = [
            {bus: zone for zone, buses in grid.buses.items() for bus in buses} for _, grid in spans
        ]
        self.zones = tuple(dict.fromkeys(zone for _, grid in spans for zone in grid.zones))
        self.islands = tuple(dict.fromkeys(x for _, grid in spans for x in grid.islands))
        self.paths = {path.name: path.factors for path in spans[0][1].paths}
        self.zones_vary = any(grid.islands != spans[0][1].islands for _, grid in spans)

    def _roll(self, hours: int) -> None:
        for rows in self._series.values():
            for key, old in rows.items():
                values = old.copy()
                shift(values, hours)
                rows[key] = _frozen(values)
        for levels in self._depth.values():
            for price, mw in list(levels.items()):
                shift(mw, hours)
                if not np.count_nonzero(mw):
                    del levels[price]

    def _update_depth(self, changed: list[DepthLevel]) -> None:
        for level in changed:
            levels = self._depth.setdefault((level.zone, level.side), {})
            if (mw := levels.get(level.price)) is None:
                mw = levels[level.price] = self._zeros.copy()
            mw[level.at] = level.mw
            if not np.count_nonzero(mw):
                del levels[level.price]


def _frozen(values: FloatArray) -> FloatArray:
    values.setflags(write=False)
    return values
