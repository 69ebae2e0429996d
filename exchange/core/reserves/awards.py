"""The services that each resource has undertaken to provide in the open hours."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np
from msgspec import Struct

from exchange.core.base.part import Part
from exchange.core.base.window import HourTable, Rows, Window, pro_rata
from exchange.protocol.base.hours import shift
from exchange.protocol.base.units import IntArray
from exchange.protocol.services import SERVICES, ServiceName


class Product(NamedTuple):
    """What an award is of. `market` is an index."""

    resource: str
    service: ServiceName
    market: int
    self_provided: bool


class Award:
    """What one resource holds of one product, by open hour. `blocks` has the kW at each price that
    the ISO pays on dispatch. `paid_millicents` is for what is still held: what is bought back
    leaves at its average price."""

    def __init__(self, window: Window) -> None:
        self.kw = window.zeros()
        self.paid_millicents = window.zeros()
        self.blocks: dict[int, IntArray] = defaultdict(window.zeros)

    def average_millicents(self, kw: IntArray) -> IntArray:
        """What was paid for this much of it."""
        return pro_rata(self.paid_millicents, kw, self.kw)

    def sorted_blocks(self) -> list[tuple[int, list[int]]]:
        return sorted((cents, kw.tolist()) for cents, kw in self.blocks.items())


class _SavedAward(Struct):
    """One award in a checkpoint."""

    product: Product
    kw: IntArray
    paid_millicents: IntArray
    blocks: dict[int, IntArray]


class _Saved(Struct):
    """The awards and their payments in a checkpoint."""

    awards: list[_SavedAward]
    cash: Rows[tuple[str, Product]]
    recalled_kw: Rows[tuple[str, Product]]
    recalled_cash: Rows[tuple[str, Product]]


class Awards(Part[_Saved]):
    """Every resource's awards. `market_kw` is all that the ISO holds. `cash` is what each
    participant has received for each product, net of buy-backs and recalls."""

    def __init__(self, markets: int, window: Window) -> None:
        self.market_kw = window.zeros(markets)
        self.cash: HourTable[tuple[str, Product]] = HourTable(window.hours)
        self.recalled_kw: HourTable[tuple[str, Product]] = HourTable(window.hours)
        self.recalled_cash: HourTable[tuple[str, Product]] = HourTable(window.hours)
        self.by_resource: dict[str, dict[Product, Award]] = {}
        self._held_kw: dict[str, IntArray] = {}
        self._keys: defaultdict[tuple[str, int], list[tuple[str, Product]]] = defaultdict(list)
        self._nothing = window.zeros(len(SERVICES))
        self._window = window

    def __iter__(self) -> Iterator[tuple[Product, Award]]:
        return (item for awards in self.by_resource.values() for item in awards.items())

    def get(self, product: Product) -> Award:
        return self.by_resource.get(product.resource, {}).get(product) or Award(self._window)

    def held_kw(self, resource: str) -> IntArray:
        """A row for each of `SERVICES`."""
        return self._held_kw.get(resource, self._nothing)

    def owed_millicents(self, participant: str, product: Product, kw: IntArray) -> IntArray:
        """For giving up this much without a replacement: its average price, or if that is more its
        share of all that the participant has made in this market. A dear sale could otherwise be
        swapped for a cheap one, and that one dropped."""
        keys = self._keys[participant, product.market]
        held_kw = sum((self.get(x).kw for _, x in keys), self._window.zeros())
        made = pro_rata(self.cash.select(keys).sum(axis=0), kw, held_kw)
        owed: IntArray = np.maximum(self.get(product).average_millicents(kw), made)
        return owed

    def pay(self, participant: str, product: Product, millicents: IntArray) -> None:
        if (key := (participant, product)) not in self.cash.rows:
            self._keys[participant, product.market].append(key)
        self.cash.add(key, millicents)

    def add(
        self, product: Product, steps: Sequence[tuple[IntArray, IntArray]], paid: IntArray
    ) -> None:
        """Each step is kW and their dispatch prices."""
        award = self.by_resource.setdefault(product.resource, {})[product] = self.get(product)
        award.paid_millicents += paid
        for kw, cents in steps:
            for price in np.unique(cents[kw > 0]).tolist():
                award.blocks[price] += kw * (cents == price)
            self._count(product, award, kw)

    def remove(self, product: Product, kw: IntArray) -> None:
        """The blocks that would be dispatched last go first."""
        award, left_kw = self.get(product), kw.copy()
        award.paid_millicents -= award.average_millicents(kw)
        for price in sorted(award.blocks, reverse=True):
            taken_kw = np.minimum(award.blocks[price], left_kw)
            award.blocks[price] -= taken_kw
            left_kw -= taken_kw
        self._count(product, award, -kw)

    def save(self) -> _Saved:
        return _Saved(
            awards=[_SavedAward(key, x.kw, x.paid_millicents, x.blocks) for key, x in self],
            cash=self.cash.save(),
            recalled_kw=self.recalled_kw.save(),
            recalled_cash=self.recalled_cash.save(),
        )

    def restore(self, saved: _Saved) -> None:
        for x in saved.awards:
            award = Award(self._window)
            self.by_resource.setdefault(x.product.resource, {})[x.product] = award
            award.paid_millicents = x.paid_millicents
            award.blocks.update(x.blocks)
            self._count(x.product, award, x.kw)
        for participant, product in saved.cash.keys:
            self._keys[participant, product.market].append((participant, product))
        self.cash.restore(saved.cash)
        self.recalled_kw.restore(saved.recalled_kw)
        self.recalled_cash.restore(saved.recalled_cash)

    def roll(self) -> None:
        for table in (self.cash, self.recalled_kw, self.recalled_cash):
            table.roll()
        for values in (self.market_kw, *self._held_kw.values()):
            shift(values)
        for product, award in list(self):
            for values in (award.kw, award.paid_millicents, *award.blocks.values()):
                shift(values)
            for price in [price for price, kw in award.blocks.items() if not kw.any()]:
                del award.blocks[price]
            if not award.blocks:
                del self.by_resource[product.resource][product]
        for name in [name for name, awards in self.by_resource.items() if not awards]:
            del self.by_resource[name], self._held_kw[name]

    def _count(self, product: Product, award: Award, kw: IntArray) -> None:
        if product.resource not in self._held_kw:
            self._held_kw[product.resource] = self._nothing.copy()
        award.kw += kw
        self.market_kw[product.market] += kw
        self._held_kw[product.resource][SERVICES.index(product.service)] += kw
