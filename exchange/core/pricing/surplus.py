"""The net bid surplus: what could have traded at the posted prices and did not.

A rejected conditional bid costs its owner nothing, so its size says little. Left uncapped it
drowns the signal of the plain bids, which would have had to trade.
"""

import numpy as np

from exchange.core.base.window import Window
from exchange.core.book.bids import StripBid
from exchange.core.forward.matching import inventory_kw
from exchange.core.forward.state import ForwardState
from exchange.core.grid.topology import MAX_EXPORT_KW, Route
from exchange.protocol.base.units import CENTS_PER_USD, BoolArray, IntArray, to_kw
from exchange.protocol.rules import USUAL_SIZE_MW, Rules
from iso.grid import PPM

_WATTS_PER_KW = 1000


def net_surplus_kw(forward: ForwardState, rules: Rules) -> IntArray:
    """One row for each market: supply less demand in each zone, then the spare capacity of each
    directed path once the rejected transmission is added to the scheduled."""
    window, zones = forward.window, len(forward.books)
    block_supply_kw, block_demand_kw = window.zeros(zones), window.zeros(zones)
    export_kw = forward.rejected_export_kw.copy()
    joint: list[StripBid] = []
    joint_blocks: list[StripBid] = []
    transmission: list[tuple[StripBid, Route]] = []

    for bid in forward.conditional.values():
        leg_set = bid.leg_set
        if leg_set.route is None:
            (block_demand_kw if leg_set.sign > 0 else block_supply_kw)[leg_set.zone] += bid.live_kw
        elif bid.all_or_none:
            joint_blocks.append(bid)
        elif len(leg_set.legs) > 1:
            joint.append(bid)
        else:
            transmission.append((bid, leg_set.route))

    is_physical = forward.physical_hours()
    if transmission:
        export_kw += _counted_transmission(forward, transmission, is_physical)
    supply_kw, demand_kw = forward.unmatched_kw()
    energy_kw = supply_kw - demand_kw + inventory_kw(forward)

    if joint or joint_blocks:
        other_zones = np.maximum(forward.grids.is_open.sum(axis=0) - 1, 1)
        routes = {bid.leg_set.route: None for bid in (*joint, *joint_blocks)}
        rows = {route: row for row, route in enumerate(routes)}
        rejected_kw = _by_route(joint, rows, window)
        if joint_blocks:
            # A block can be sized never to fill, so it gets only the part of the cap that is fixed.
            # With the rest it could cancel a zone's plain bids, or price a path that is not full.
            fixed_kw = to_kw(rules.allowance_mw) // other_zones
            rejected_kw += np.minimum(_by_route(joint_blocks, rows, window), fixed_kw)
        sources, sinks = np.array(list(routes)).T
        netback = forward.prices.energy - forward.prices.delivery
        gain_cents = netback[sinks] - netback[sources]
        # In a small market a pair's share of the allowance is under a kW, so count in watts.
        parts = _WATTS_PER_KW if rules.size_mw < USUAL_SIZE_MW else 1
        plain = supply_kw[sources] * parts, demand_kw[sinks] * parts
        buys, sells, carries = _counted_joint(
            rejected_kw * parts, *plain, gain_cents, other_zones, rules, parts
        )
        for zone in range(zones):
            starts, ends = sources == zone, sinks == zone
            energy_kw[zone] += _whole_kw(sells[ends].sum(axis=0) - buys[starts].sum(axis=0), parts)
            export = carries[starts].sum(axis=0) - carries[ends].sum(axis=0)
            export_kw[zone] += _whole_kw(export, parts)

    # Last, or blocks and joint bids together could reverse what neither can alone.
    demanded_kw = _counted_blocks(block_demand_kw, energy_kw, rules)
    energy_kw += _counted_blocks(block_supply_kw, -energy_kw, rules) - demanded_kw

    rejected = forward.grids.flows(export_kw.clip(-MAX_EXPORT_KW, MAX_EXPORT_KW))
    spare = forward.pre_open.headroom() - rejected
    # A path that is exactly full, with nothing turned away, is not scarce either. But where energy
    # is traded, counterflow would be offered if its price were too high.
    is_slack = (spare >= 0) & ((spare >= PPM) | ~is_physical)
    return np.concatenate([energy_kw, spare // PPM + is_slack])


def _counted_transmission(
    forward: ForwardState, bids: list[tuple[StripBid, Route]], is_physical: BoolArray
) -> IntArray:
    """The exports that bids for transmission alone were refused. They needed no counterparty, so
    they count in full, except for what their bidders could not use where others could."""
    export_kw = forward.window.zeros(len(forward.books))
    claim = forward.backing.claims()
    for bid, route in bids:
        kw = np.where(is_physical, claim(bid.participant, route, bid.live_kw), bid.live_kw)
        export_kw[route[0]] += kw
        export_kw[route[1]] -= kw
    return export_kw


def _by_route(bids: list[StripBid], rows: dict[Route | None, int], window: Window) -> IntArray:
    """The live kW that they buy, sell and carry, each with a row for each route."""
    kw = window.zeros(3, len(rows))
    buys, sells, carries = map(list, kw)
    for bid in bids:
        row = rows[bid.leg_set.route]
        carries[row] += bid.live_kw
        if bid.leg_set.buy_zone is not None:
            buys[row] += bid.live_kw
        if bid.leg_set.sell_zone is not None:
            sells[row] += bid.live_kw
    return kw


def _whole_kw(counted: IntArray, parts: int) -> IntArray:
    """Rounded away from zero, since its sign is what moves a price."""
    kw: IntArray = counted if parts == 1 else np.sign(counted) * -(-np.abs(counted) // parts)
    return kw


def _counted_blocks(block_kw: IntArray, opposite_kw: IntArray, rules: Rules) -> IntArray:
    """All-or-none bids can damp what the others ask for, but never reverse it: a block that
    cannot fill would otherwise hold the price away from those who can."""
    cap_kw = np.where(opposite_kw > 0, opposite_kw // 2, to_kw(rules.allowance_mw))
    return np.minimum(block_kw, cap_kw)


def _counted_joint(
    rejected_kw: IntArray,
    supply_kw: IntArray,
    demand_kw: IntArray,
    gain_cents: IntArray,
    other_zones: IntArray,
    rules: Rules,
    parts: int,
) -> tuple[IntArray, IntArray, IntArray]:
    """What each pair's rejected joint bids count for in its source, in its sink and on the paths.

    Arrays have a row for each pair: `supply_kw` is the source's and `demand_kw` the sink's. Each
    kW is counted as this many `parts`.
    """
    # The allowance follows the posted prices' own misalignment, which no bidder can inflate.
    allowance_kw = np.maximum(gain_cents, 0) * to_kw(rules.allowance_mw_per_usd) // CENTS_PER_USD
    allowance_kw += to_kw(rules.allowance_mw)
    # A bid to carry power at a loss must not cancel the plain bids that would end that loss.
    local_kw = np.maximum(supply_kw, demand_kw) * (gain_cents >= 0)
    # Dividing by one number is several times quicker, and the zones seldom change.
    is_even = other_zones.min() == other_zones.max()
    cap_kw = (local_kw + allowance_kw * parts) // (other_zones[0] if is_even else other_zones)
    buys, sells, carries = np.minimum(rejected_kw, cap_kw, out=rejected_kw)

    # Flow that had no energy behind it would, at full weight, price paths that are not full.
    unbacked = np.maximum(np.maximum(buys - supply_kw, sells - demand_kw), 0)
    discount = np.rint(unbacked * (1 - rules.unbacked_flow_weight)).astype(np.int64)
    return buys, sells, carries - discount
