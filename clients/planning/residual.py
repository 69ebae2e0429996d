"""What the rest of the market would supply at each price, as its public depth shows."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple, Self

import numpy as np

from clients.view import MarketView
from exchange.protocol.base.hours import shift
from exchange.protocol.base.units import BoolArray, FloatArray
from exchange.protocol.rules import Rules
from exchange.protocol.services import SYNCHRONISED, UPWARD

# More distinct limits than this are merged, so that a plan's cost does not follow the tick.
_MOST_PRICES = 300
# An hour this near to a shortage or a glut, as a share of its depth, is taken to have one. No
# start would pay for the last MW of load alone.
_CUSHION_SHARE = 0.0005
# The share of the synchronised reserves that is expected to take the place of energy. The rest
# comes from MW that nobody would have sold, such as a peaker's or those of curtailed wind.
_RUNNING_SHARE = 0.5


class Supply(NamedTuple):
    """Net sales by open hour: `firm_mw`, plus each (MW, price) block that the price pays for."""

    firm_mw: FloatArray
    blocks: Sequence[tuple[FloatArray, FloatArray]] = ()

    def after(self, closed: int) -> "Supply":
        """The same curve, over the hours that are open once this many have closed."""
        rows = np.array([self.firm_mw, *(row for block in self.blocks for row in block)])
        shift(rows, closed)
        return Supply(rows[0], list(zip(rows[1::2], rows[2::2], strict=True)))

    def at(self, prices: FloatArray) -> FloatArray:
        """The MW at each hour's price."""
        return sum((mw * (price < prices) for mw, price in self.blocks), self.firm_mw)

    def mean_mw(self, prices: FloatArray) -> FloatArray:
        """The mean MW between each price and the next; shape (prices - 1, hours)."""
        tops, gaps = prices[1:, None], (prices[1:] - prices[:-1])[:, None]
        mw = np.repeat(self.firm_mw[None], len(gaps), axis=0)
        for width_mw, price in self.blocks:
            mw += width_mw * ((tops - price) / gaps).clip(0, 1)
        return mw


class Slope(NamedTuple):
    """A guess at the rest of the market: its prices, and the MW that come for each $/MWh more."""

    prices: FloatArray
    mw_per_usd: FloatArray


class Earnings(NamedTuple):
    """A supply's hourly earnings above its blocks' prices from trading its way through the depth,
    and the price that it would leave. Only differences in `usd` mean anything."""

    usd: FloatArray
    price: FloatArray


@dataclass(frozen=True)
class Residual:
    """The rest of the market's net supply curve in each open hour. `excess_mw` is the resting
    supply less demand between each of `prices` and the next.

    `unseen_mw_per_usd` is how much more the bot expects to come forward for each $/MWh above
    `expected`, and to go for each below, as others plan again. It is zero in a mature hour.
    """

    prices: FloatArray
    excess_mw: FloatArray
    shown_mw: FloatArray
    expected: FloatArray
    unseen_mw_per_usd: FloatArray
    is_set_aside: BoolArray | bool = False

    @property
    def room_mw(self) -> FloatArray:
        """The most that could be sold at the price floor, as far as is known."""
        return np.where(self.is_set_aside, np.inf, -self.excess_mw[0])

    def without(self, own: Supply, possible: Supply) -> Self:
        """A trader's position and its resting bids add up to its `own` curve, whatever has filled.
        The prices gain those at which a `possible` one would bend."""
        own_prices = [price.mean() for _, price in possible.blocks]
        prices = np.union1d(self.prices, np.clip(own_prices, self.prices[0], self.prices[-1]))
        rows = self.prices.searchsorted(prices[:-1], "right") - 1
        shown_mw = self.shown_mw - sum(mw for mw, _ in own.blocks)
        excess_mw = self.excess_mw[rows] - own.mean_mw(prices)
        return replace(self, prices=prices, excess_mw=excess_mw, shown_mw=shown_mw)

    def taking(self, slope: Slope, own: Supply, hours: BoolArray) -> Self:
        """With the depth set aside in these hours, for a slope that clears with `own` as it is."""
        return replace(
            self,
            is_set_aside=hours,
            excess_mw=np.where(hours, -own.at(slope.prices), self.excess_mw),
            expected=np.where(hours, slope.prices, self.expected),
            unseen_mw_per_usd=np.where(hours, slope.mw_per_usd, self.unseen_mw_per_usd),
        )

    def outcome(self, supply: Supply) -> Earnings:
        """Everyone's gain from trade is convex in the price, and least where the market clears."""
        lows, highs = self.prices[:-1, None], self.prices[1:, None]
        slope_mw, unseen = self.excess_mw + supply.mean_mw(self.prices), self.unseen_mw_per_usd
        rise_usd = slope_mw * (highs - lows)
        prices = (self.expected - slope_mw / np.maximum(unseen, 1e-12)).clip(lows, highs)
        usd = rise_usd.cumsum(axis=0) - slope_mw * (highs - prices)
        usd += unseen / 2 * (prices - self.expected) ** 2
        best = usd.argmin(axis=0), np.arange(usd.shape[1])
        return Earnings(usd[best] + supply.firm_mw * self.prices[0], prices[best])


def glut_price(rules: Rules) -> float:
    """What cannot be sold even at the floor leaves a plant with a schedule that it cannot run."""
    return min(2 * rules.price_floor - rules.price_cap, -rules.price_cap)


def read_depth(market: MarketView) -> dict[str, Residual]:
    """Each zone's residual supply, as the resting bids show it."""
    rules, zones = market.rules, market.zones
    books = [(market.depth_by_hour(z, "sell"), market.depth_by_hour(z, "buy")) for z in zones]
    lowest, cap = glut_price(rules), rules.price_cap
    limits = np.unique(np.concatenate([x for book in books for x, _ in book]))
    limits = limits[(limits > rules.price_floor) & (limits < cap)]
    prices = np.concatenate([[lowest], limits[:: len(limits) // _MOST_PRICES + 1], [cap]])

    own_mw, shown_mw = [], []
    for zone, ((sell_prices, sell_mw), (buy_prices, buy_mw)) in zip(zones, books, strict=True):
        sell_prices = np.where(sell_prices <= rules.price_floor, lowest, sell_prices)
        mw = _up_to(prices[:-1], sell_prices, sell_mw) + _up_to(prices[:-1], buy_prices, buy_mw)
        mw -= buy_mw.sum(axis=0) + market.indicative_export_mw(zone)
        # Whoever bid at the posted price in vain would have traded at a better one too.
        rejected_mw = market.series("rejected_mw", zone)
        is_above = prices[:-1, None] >= market.prices(zone)
        own_mw.append(mw + rejected_mw * (is_above == (rejected_mw > 0)))
        shown_mw.append(sell_mw.sum(axis=0) + buy_mw.sum(axis=0))
    return across_zones(market, prices, own_mw, shown_mw)


def across_zones(
    market: MarketView, prices: FloatArray, own_mw: list[FloatArray], shown_mw: list[FloatArray]
) -> dict[str, Residual]:
    """Add to each zone's own excess that of the others, as far as the paths can carry it."""
    zones, headroom_mw, found = market.zones, _transfer_headroom_mw(market), {}
    for zone, mw in zip(zones, own_mw, strict=True):
        mw[1:] -= _awaited_reserve_mw(market, zone)
    for z, zone in enumerate(zones):
        others_mw, in_mw, out_mw = np.zeros_like(own_mw[z]), headroom_mw[:, z], headroom_mw[z]
        for y in range(len(zones)):
            if y != z:
                others_mw += np.minimum(np.maximum(own_mw[y], -out_mw[y]), in_mw[y])
        mw = own_mw[z] + np.minimum(np.maximum(others_mw, -out_mw.max(axis=0)), in_mw.max(axis=0))
        reached_mw = shown_mw[z] + (np.array(shown_mw) * (in_mw + out_mw > 0)).sum(axis=0)
        mw[0] += _CUSHION_SHARE * reached_mw
        mw[1:] -= _CUSHION_SHARE * reached_mw
        posted = market.prices(zone)
        found[zone] = Residual(prices, mw, reached_mw, posted, np.zeros_like(posted))
    return found


def _awaited_reserve_mw(market: MarketView, zone: str) -> FloatArray:
    """A zone's part of the capacity that running plants will keep free once an hour has opened.
    Until then it has no price, and is not missing from the depth."""
    mw = np.zeros(market.rules.horizon_hours)
    for x in market.services:
        if x.service in UPWARD and x.service in SYNCHRONISED and x.covers(zone):
            required_mw, held_mw = (
                market.series(f"service_{y}_mw", x.name) for y in ("required", "held")
            )
            mw += (required_mw - held_mw).clip(0) / len(x.zones or market.zones)
    return _RUNNING_SHARE * mw * market.is_pre_open


def _up_to(prices: FloatArray, limits: FloatArray, mw: FloatArray) -> FloatArray:
    """For each price, the MW at limits that are no higher."""
    totals_mw = np.vstack([np.zeros(mw.shape[1]), mw.cumsum(axis=0)])
    return totals_mw[limits.searchsorted(prices, "right")]


def _transfer_headroom_mw(market: MarketView) -> FloatArray:
    """How much more the paths would take from each zone to each other; shape (from, to, hours)."""
    zones = market.zones
    headroom_mw = np.zeros((len(zones), len(zones), market.rules.horizon_hours))
    export_mw = np.array([market.indicative_export_mw(zone) for zone in zones])
    for span, grid in market.spans:
        for island in grid.islands:
            inside = np.array([zones.index(zone) for zone in island])
            headroom_mw[inside[:, None], inside, span] = np.inf
        for path in grid.paths:
            factors = np.array([path.factors.get(zone, 0.0) for zone in zones])
            flow_mw = market.series("path_flow_mw", path.name)[span] + factors @ export_mw[:, span]
            forward_mw = market.series("path_limit_mw", path.name)[span] - flow_mw
            reverse_mw = market.series("path_reverse_limit_mw", path.name)[span] + flow_mw
            loading = np.subtract.outer(factors, factors)[..., None]
            spare_mw = np.where(loading > 0, forward_mw, reverse_mw).clip(0)
            most_mw = np.where(loading != 0, spare_mw / np.abs(loading).clip(1e-9), np.inf)
            np.minimum(headroom_mw[..., span], most_mw, out=headroom_mw[..., span])
    headroom_mw[np.diag_indices(len(zones))] = 0
    return headroom_mw
