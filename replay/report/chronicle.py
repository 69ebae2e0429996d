"""What a report needs of a market as it runs."""

from collections import defaultdict
from collections.abc import Mapping

import numpy as np

from exchange.core.base.commands import Event
from exchange.core.market import Market
from exchange.core.status import Frame
from exchange.protocol.base.hours import hour_number
from exchange.protocol.base.units import CENTS_PER_USD, KW_PER_MW, FloatArray
from exchange.protocol.messages import Closed, Round
from exchange.protocol.real_time import Dispatched
from iso.schedule import FinalSchedule

_MOST_FRAMES = 400
_KEPT_SERIES = (
    *("energy_price", "traded_mw", "path_flow_mw", "path_limit_mw", "path_reverse_limit_mw"),
    *("path_price", "path_reverse_price"),
)


class Chronicle:
    """A run's hourly series, and an even sample of its rounds. Besides the feed's series, it has
    `real_time_price`, and MW of generation `by_zone` and `by_participant`."""

    def __init__(self) -> None:
        self.hours = range(0)
        self._values: defaultdict[str, defaultdict[str, dict[int, float]]] = defaultdict(
            lambda: defaultdict(dict)
        )
        self._zones: list[str] = []
        self._frames: list[Frame] = []
        self._rounds, self._stride = 0, 1

    def observe(self, market: Market, event: Event) -> None:
        message = event[1]
        if isinstance(message, Round):
            self._zones = list(market.status.zones)
            self._sample(market)
        elif isinstance(message, Closed):
            hour = hour_number(message.hour)
            self.hours = range(self.hours.start if self.hours else hour, hour + 1)
            for name in _KEPT_SERIES:
                self._add(name, hour, message.series[name])
        elif isinstance(message, Dispatched):
            self._add("real_time_price", hour_number(message.time), message.hourly_prices)
        elif isinstance(message, FinalSchedule):
            for x in message.injections:
                if (mw := x.metered_kw / KW_PER_MW) > 0:
                    self._add("by_zone", hour_number(message.hour), {x.zone: mw})
                    self._add("by_participant", hour_number(message.hour), {x.participant: mw})

    def hourly(self, name: str, missing: float = np.nan) -> dict[str, FloatArray]:
        """The named series over `hours`, for each of its zones, paths or participants."""
        rows = self._values[name].items()
        return {key: np.array([row.get(x, missing) for x in self.hours]) for key, row in rows}

    def price_errors(self, targets: Mapping[str, FloatArray]) -> tuple[list[int], FloatArray]:
        """Rounds; and for each the mean distance of the posted prices from `targets`, and the mean
        size of the surplus. Only the open hours count, and not those whose target is NaN."""
        nothing = np.full(len(self.hours), np.nan)
        wanted = np.array([targets.get(zone, nothing) for zone in self._zones])
        rounds, means = [], []
        for seq, _, first, (cents, surplus_kw) in self._frames:
            start, stop = max(first, self.hours.start), min(first + cents.shape[1], self.hours.stop)
            if start >= stop:
                continue
            target = wanted[: len(cents), start - self.hours.start : stop - self.hours.start]
            if (counts := ~np.isnan(target)).any():
                span = slice(start - first, stop - first)
                errors = np.abs(cents[:, span] / CENTS_PER_USD - target)[counts]
                rounds.append(seq)
                surplus_mw = np.abs(surplus_kw[:, span][counts]).mean() / KW_PER_MW
                means.append((errors.mean(), surplus_mw))
        return rounds, np.array(means).reshape(-1, 2).T

    def _add(self, name: str, hour: int, values: Mapping[str, float]) -> None:
        for key, value in values.items():
            row = self._values[name][key]
            row[hour] = row.get(hour, 0.0) + value

    def _sample(self, market: Market) -> None:
        if not self._rounds % self._stride:
            self._frames.append(market.status.frame())
            if len(self._frames) > _MOST_FRAMES:
                del self._frames[1::2]
                self._stride *= 2
        self._rounds += 1
