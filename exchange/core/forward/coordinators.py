"""Tests a balanced schedule against the grid as a whole, and accepts what fits."""

import numpy as np

from exchange.core.accounts.booking import TRANSMISSION
from exchange.core.base.commands import Event
from exchange.core.base.window import Key
from exchange.core.book.bids import NO_LIMIT
from exchange.core.forward.state import Floor
from exchange.core.forward.waiting import BalancedSchedule
from exchange.core.grid.topology import Route
from exchange.protocol.base.hours import hour_start, used_span
from exchange.protocol.base.units import KW_PER_MW, MILLICENTS_PER_USD, FloatArray, IntArray
from exchange.protocol.messages import Ended, Scheduled


def try_schedule(floor: Floor, schedule: BalancedSchedule, events: list[Event]) -> None:
    """Accept the largest share of each hour that the grid can carry, so it stays balanced."""
    wanted = dict(schedule.transfers_kw)
    size_kw = sum(map(np.abs, schedule.load_kw.values()), floor.window.zeros())
    charge = sum((kw * floor.prices.transmission(*x) for x, kw in wanted.items()), 0 * size_kw)
    live = (schedule.most_cents == NO_LIMIT) | (charge <= size_kw * float(schedule.most_cents))
    for zone, change_kw in schedule.load_kw.items():
        # An earlier schedule of this round may have taken the same load back.
        live &= floor.clearing.own_load.get((schedule.coordinator, zone)) + change_kw >= 0
    share = _feasible_share(floor, wanted) * live
    whole = bool((share == 1).all())
    if schedule.all_or_none and not whole:
        share[:] = 0
    accepted = _scaled(wanted, share)
    if not schedule.all_or_none:
        # As with transmission alone, only a full path stopped the rest, so all of it counts.
        rejected = {route: (kw - accepted[route]) * live for route, kw in wanted.items()}
        floor.rejected_export_kw += floor.grids.exports_kw(rejected)

    named = (*schedule.supply_kw.values(), *schedule.load_kw.values())
    if (hours := np.any(named, axis=0) & (share > 0)).any():
        receipt = _accept(floor, schedule, accepted, share, used_span(hours), whole)
        events.append((schedule.coordinator, receipt))
    if not whole:
        events.append((schedule.coordinator, Ended(schedule.id, "rejected")))


def _feasible_share(floor: Floor, wanted: dict[Route, IntArray]) -> FloatArray:
    room = floor.schedules.headroom.values.clip(0)
    flows = floor.grids.flows(floor.grids.exports_kw(wanted))
    exact = np.divide(room, flows, out=np.ones(room.shape), where=flows > room).min(0, initial=1)
    # Rounding each transfer down to a kW also trims counterflow, which can overload a path.
    largest_kw = np.max([np.ones_like(exact), *wanted.values()], axis=0)
    share = np.zeros(len(exact))
    for spare_kw in (1000, 10, 0):
        trial = np.where(exact < 1, exact - spare_kw / largest_kw, 1).clip(0)
        fits = (floor.grids.flows(floor.grids.exports_kw(_scaled(wanted, trial))) <= room).all(
            axis=0
        )
        share[fits] = trial[fits]
    return share


def _accept(
    floor: Floor,
    schedule: BalancedSchedule,
    transfers: dict[Route, IntArray],
    share: FloatArray,
    span: slice,
    whole: bool,
) -> Scheduled:
    who, clearing, cost, fee = schedule.coordinator, floor.clearing, 0, 0
    for route, kw in transfers.items():
        floor.schedules.accept(route, kw)
        cost += clearing.carry(who, route, kw, floor.prices.transmission(*route))
        fee += clearing.charge_fee(who, kw)
    if transfers:
        clearing.trail.add(who, schedule.id, TRANSMISSION, np.sum([*transfers.values()], axis=0))

    export_kw, names = floor.grids.exports_kw(transfers), list(floor.grids.zones)
    supply_mw, load_mw = {}, {}
    for zone, load_kw in _scaled(schedule.load_kw, share).items():
        # A zone with no supply of its own serves just the load that its imports cover.
        load_kw = np.where(schedule.supply_kw[zone] == 0, -export_kw[zone], load_kw)
        clearing.own_load.add((who, zone), np.maximum(load_kw, -clearing.own_load.get((who, zone))))
        load_mw[names[zone]] = (load_kw[span] / KW_PER_MW).tolist()
        supply_mw[names[zone]] = ((load_kw + export_kw[zone])[span] / KW_PER_MW).tolist()
    hour = hour_start(floor.window.first + span.start)
    cash_usd, fee_usd = (-cost - fee) / MILLICENTS_PER_USD, fee / MILLICENTS_PER_USD
    return Scheduled(schedule.id, hour, supply_mw, load_mw, cash_usd, fee_usd, whole)


def _scaled(strips: dict[Key, IntArray], share: FloatArray) -> dict[Key, IntArray]:
    """Towards zero, allowing for floating-point noise in the share."""
    return {key: np.trunc((kw * share).round(6)).astype(np.int64) for key, kw in strips.items()}
