"""A plant or a battery as a user's bot describes it."""

import math
from collections.abc import Callable, Sequence
from dataclasses import KW_ONLY, dataclass
from datetime import datetime
from itertools import pairwise
from numbers import Real

import numpy as np

from clients.plant import Commitment, Store, charging_name
from exchange.protocol.base.errors import InputError
from exchange.protocol.base.history import KEPT_HOURS
from exchange.protocol.base.hours import hour_start
from exchange.protocol.base.units import MAX_MW, MAX_MWH, MAX_PRICE, FloatArray
from exchange.protocol.resources import Resource

_UNIT_TERMS = ("no_load_cost", "start_cost", "min_up_hours", "min_down_hours", "ramp_mw_per_min")
_STORE_TERMS = ("efficiency", "charge_mw", "initial_mwh")


@dataclass(frozen=True)
class Plant:
    """A plant with its running costs, or with `storage_mwh` a battery. The fields are those of
    resources.csv. `price` is one cost in $/MWh, or blocks of (up to MW, $/MWh). `available` gives
    the MW that it has in the hour that starts at a time. The exchange is told none of the costs."""

    name: str
    zone: str
    mw: float
    _: KW_ONLY
    price: float | Sequence[tuple[float, float]] = 0.0
    available: Callable[[datetime], float] | None = None
    bus: str | None = None
    min_mw: float = 0.0
    no_load_cost: float = 0.0
    start_cost: float = 0.0
    min_up_hours: int = 1
    min_down_hours: int = 1
    ramp_mw_per_min: float | None = None
    storage_mwh: float | None = None
    efficiency: float = 1.0
    charge_mw: float | None = None
    initial_mwh: float = 0.0

    def __post_init__(self) -> None:
        self._check("mw", self.mw, 0.001, MAX_MW)
        ranges = {
            "min_mw": (0, self.mw),
            "storage_mwh": (0, MAX_MWH),
            "efficiency": (0.01, 1),
            **dict.fromkeys(("no_load_cost", "start_cost"), (0, 10**8)),
            **dict.fromkeys(("min_up_hours", "min_down_hours"), (1, KEPT_HOURS - 1)),
            **dict.fromkeys(("ramp_mw_per_min", "charge_mw"), (1e-6, MAX_MW)),
        }
        for name, (low, high) in ranges.items():
            if self._is_given(name):
                self._check(name, getattr(self, name), low, high)
        self._check("initial_mwh", self.initial_mwh, 0, self.storage_mwh or MAX_MWH)
        if self.storage_mwh is not None:
            self._refuse(("price", "min_mw", *_UNIT_TERMS), "means nothing for a battery")
        else:
            self._refuse(_STORE_TERMS, "needs storage_mwh")
        if not self.min_mw:
            self._refuse(_UNIT_TERMS, "needs min_mw, to tell on from off")
        self._check_curve()

    @property
    def curve(self) -> tuple[tuple[float, float], ...]:
        if isinstance(self.price, int | float | Real):
            return ((self.mw, float(self.price)),)
        return tuple((float(mw), float(price)) for mw, price in self.price)

    @property
    def commitment(self) -> Commitment | None:
        if not self.min_mw:
            return None
        hours = math.ceil(self.min_up_hours), math.ceil(self.min_down_hours)
        ramp_mw = 60 * (self.ramp_mw_per_min or math.inf)
        return Commitment(self.min_mw, self.no_load_cost, self.start_cost, *hours, ramp_mw)

    @property
    def store(self) -> Store | None:
        if self.storage_mwh is None:
            return None
        charge_mw = self.charge_mw or self.mw
        return Store(self.mw, charge_mw, self.storage_mwh, self.initial_mwh, self.efficiency)

    @property
    def resources(self) -> list[Resource]:
        """What must be registered for it. A battery is both a plant and a load."""
        buses, store = {} if self.bus is None else {str(self.bus): 1.0}, self.store
        plant = Resource(
            *(self.name, "generator", self.zone, float(self.mw)),
            buses=buses,
            ramp_mw_per_min=self.ramp_mw_per_min,
            min_mw=float(self.min_mw),
            energy_limited=store is not None,
        )
        if store is None:
            return [plant]
        name, mw = charging_name(self.name), float(store.charge_mw)
        return [plant, Resource(name, "load", self.zone, mw, buses=buses, energy_limited=True)]

    def available_mw(self, first_hour: int, hours: int) -> FloatArray:
        """For the library's own use: its `Profile`."""
        if self.available is None:
            return np.full(hours, float(self.mw))
        mw = [self.available(hour_start(first_hour + i)) for i in range(hours)]
        return np.nan_to_num(np.array(mw, dtype=np.float64)).clip(0, self.mw).round(3)

    def _is_given(self, name: str) -> bool:
        return not np.array_equal(np.array(getattr(self, name), object), getattr(Plant, name))

    def _check(self, name: str, value: object, low: float, high: float) -> None:
        if not (isinstance(value, Real) and low <= float(value) <= high):
            raise self._error(name, f"must be a number from {low:g} to {high:g}, not {value!r}")

    def _refuse(self, names: Sequence[str], reason: str) -> None:
        for name in filter(self._is_given, names):
            raise self._error(name, reason)

    def _check_curve(self) -> None:
        try:
            curve = self.curve
        except (TypeError, ValueError):
            raise self._error("price", "must be a number, or pairs of MW and price") from None
        for _, price in curve:
            self._check("price", price, -MAX_PRICE, MAX_PRICE)
        if any(b[0] <= a[0] or b[1] < a[1] for a, b in pairwise([(0, -MAX_PRICE), *curve])):
            raise self._error("price", "its blocks must rise in MW, and their prices not fall")
        if not curve or curve[-1][0] != self.mw:
            raise self._error("price", f"the last block must end at {self.mw:g} MW")

    def _error(self, name: str, reason: str) -> InputError:
        return InputError(f"plant {self.name}, {name}: {reason}")
