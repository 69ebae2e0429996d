"""A coordinator's balanced schedule: its checks, its test against the grid, and its acceptance."""

from collections.abc import Mapping
from itertools import permutations

import numpy as np
from msgspec import UNSET

from exchange.core.accounts.booking import TRANSMISSION
from exchange.core.base.commands import Event
from exchange.core.base.fields import PRICE, check_zones_exist, megawatts, open_hour, strip_span
from exchange.core.base.window import Key
from exchange.core.book.bids import NO_LIMIT
from exchange.core.forward.admission import read_zone
from exchange.core.forward.state import ForwardState
from exchange.core.forward.waiting import BalancedSchedule
from exchange.core.grid.topology import Grids, Route
from exchange.protocol.base.hours import hour_name, hour_start, used_span
from exchange.protocol.base.units import (
    KW_PER_MW,
    MILLICENTS_PER_USD,
    BoolArray,
    FloatArray,
    IntArray,
)
from exchange.protocol.messages import Ended, Refused, Scheduled
from exchange.protocol.requests import Schedule
from exchange.protocol.rules import Rules


def read_schedule(
    forward: ForwardState, rules: Rules, who: str, request: Schedule
) -> BalancedSchedule:
    window, strips = forward.window, []
    hour = open_hour(request.hour, window)
    for field, by_zone in (("supply_mw", request.supply_mw), ("load_mw", request.load_mw)):
        measure, kw = megawatts(field, -rules.max_bid_mw, rules.max_bid_mw), {}
        for name, mw in by_zone.items():
            place = f"{field}.{name:.70}"
            zone = read_zone(name, place, forward.grids)
            span = strip_span(hour, len(mw), place, window)
            kw[zone] = window.zeros()
            kw[zone][span] = measure.many(mw, f".{name}")
            check_zones_exist((kw[zone] != 0) & ~forward.grids.is_open[zone], place, window)
        strips.append(kw)
    zones = sorted({*strips[0], *strips[1]})
    supply_kw, load_kw = ({z: kw.get(z, window.zeros()) for z in zones} for kw in strips)
    if not any(kw.any() for kw in load_kw.values()) and not any(map(np.any, supply_kw.values())):
        raise Refused("invalid_quantity", "load_mw", "must differ from zero in some hour")
    for zone, change_kw in load_kw.items():
        if (scheduled_load_kw(forward, who, zone) + change_kw < 0).any():
            place = f"load_mw.{list(forward.grids.zones)[zone]}"
            raise Refused("invalid_quantity", place, "takes back more load than you have scheduled")
    export_kw = {zone: supply_kw[zone] - load_kw[zone] for zone in zones}
    transfers_kw = _pair_off(export_kw, forward.grids, window.first)
    most = NO_LIMIT if request.price is UNSET else PRICE.one(request.price)
    return BalancedSchedule(
        who, request.id, supply_kw, load_kw, list(transfers_kw.items()), most, request.all_or_none
    )


def _pair_off(
    export_kw: dict[int, IntArray], grids: Grids, first_hour: int
) -> dict[Route, IntArray]:
    """Transfers that add up to these exports, each zone's going to the first that imports."""
    left_kw = {zone: kw.copy() for zone, kw in export_kw.items()}
    transfers = {}
    for source, sink in permutations(sorted(left_kw), 2):
        kw = np.minimum(left_kw[source], -left_kw[sink]).clip(0) * grids.connects(source, sink)
        if kw.any():
            transfers[source, sink] = kw
            left_kw[source] -= kw
            left_kw[sink] += kw
    for kw in left_kw.values():
        if kw.any():
            column = int(kw.nonzero()[0][0])
            excess_mw = sum(int(kw[column]) for kw in left_kw.values()) / KW_PER_MW
            cause = (
                f"supply less load is {excess_mw:g} MW" if excess_mw else "islands exchange power"
            )
            when = hour_name(hour_start(first_hour + column))
            raise Refused("unbalanced", "supply_mw", f"{cause} at {when}")
    return transfers


def live_hours(forward: ForwardState, schedule: BalancedSchedule) -> BoolArray:
    """The hours in which the posted prices are within its limit."""
    size_kw = sum(map(np.abs, schedule.load_kw.values()), forward.window.zeros())
    cost = charge(forward, dict(schedule.transfers_kw))
    live: BoolArray = cost <= size_kw * float(schedule.most_cents)
    return live | (schedule.most_cents == NO_LIMIT)


def charge(forward: ForwardState, transfers_kw: Mapping[Route, IntArray]) -> IntArray:
    costs = (kw * forward.prices.transmission(*route) for route, kw in transfers_kw.items())
    return sum(costs, forward.window.zeros())


def feasible_share(grids: Grids, headroom: IntArray, wanted: dict[Route, IntArray]) -> FloatArray:
    """The largest share of each hour that the grid can carry, so that it stays balanced."""
    headroom, flows = headroom.clip(0), grids.flows(grids.exports_kw(wanted))
    shares = np.divide(headroom, flows, out=np.ones(headroom.shape), where=flows > headroom)
    exact = shares.min(0, initial=1)
    # Rounding each transfer down to a kW also trims counterflow, which can overload a path.
    largest_kw = np.max([np.ones_like(exact), *wanted.values()], axis=0)
    share = np.zeros(len(exact))
    for spare_kw in (1000, 10, 0):
        trial = np.where(exact < 1, exact - spare_kw / largest_kw, 1).clip(0)
        fits = (grids.flows(grids.exports_kw(scaled(wanted, trial))) <= headroom).all(axis=0)
        share[fits] = trial[fits]
    return share


def finish_schedule(
    forward: ForwardState,
    schedule: BalancedSchedule,
    share: FloatArray,
    pressing: BoolArray,
    events: list[Event],
) -> None:
    """Accept a share of each hour, and reject the rest. In the `pressing` hours, that rest counts
    against the paths."""
    wanted, whole = dict(schedule.transfers_kw), bool((share == 1).all())
    accepted = scaled(wanted, share)
    if not schedule.all_or_none:
        rejected = {route: (kw - accepted[route]) * pressing for route, kw in wanted.items()}
        forward.rejected_export_kw += forward.grids.exports_kw(rejected)

    named = (*schedule.supply_kw.values(), *schedule.load_kw.values())
    if (hours := np.any(named, axis=0) & (share > 0)).any():
        receipt = _accept(forward, schedule, accepted, share, used_span(hours), whole)
        events.append((schedule.coordinator, receipt))
    if not whole:
        events.append((schedule.coordinator, Ended(schedule.id, "rejected")))


def _add_load(forward: ForwardState, who: str, zone: int, change_kw: IntArray) -> None:
    """Only what the coordinator's loads could take is a schedule. The rest is financial."""
    booking, key = forward.booking, (who, zone)
    total_kw = np.maximum(scheduled_load_kw(forward, who, zone) + change_kw, 0)
    excess_kw = (total_kw - forward.backing.load_kw.get(key)).clip(0)
    excess_kw *= forward.rules.applies("backed_schedules")
    booking.own_load.set_span(key, slice(None), total_kw - excess_kw)
    if excess_kw.any() or key in booking.financial_load.rows:
        booking.financial_load.set_span(key, slice(None), excess_kw)


def scheduled_load_kw(forward: ForwardState, who: str, zone: int) -> IntArray:
    booking = forward.booking
    return booking.own_load.get((who, zone)) + booking.financial_load.get((who, zone))


def _accept(
    forward: ForwardState,
    schedule: BalancedSchedule,
    transfers: dict[Route, IntArray],
    share: FloatArray,
    span: slice,
    whole: bool,
) -> Scheduled:
    who, booking, cost, fee = schedule.coordinator, forward.booking, 0, 0
    for route, kw in transfers.items():
        forward.schedules.accept(route, kw)
        cost += booking.carry(who, route, kw, forward.prices.transmission(*route))
        fee += booking.charge_fee(who, kw)
    if transfers:
        booking.trace.add(who, schedule.id, TRANSMISSION, np.sum([*transfers.values()], axis=0))

    export_kw, names = forward.grids.exports_kw(transfers), list(forward.grids.zones)
    supply_mw, load_mw = {}, {}
    for zone, load_kw in scaled(schedule.load_kw, share).items():
        # A zone with no supply of its own serves just the load that its imports cover.
        load_kw = np.where(schedule.supply_kw[zone] == 0, -export_kw[zone], load_kw)
        _add_load(forward, who, zone, load_kw)
        load_mw[names[zone]] = (load_kw[span] / KW_PER_MW).tolist()
        supply_mw[names[zone]] = ((load_kw + export_kw[zone])[span] / KW_PER_MW).tolist()
    hour = hour_start(forward.window.first + span.start)
    cash_usd, fee_usd = (-cost - fee) / MILLICENTS_PER_USD, fee / MILLICENTS_PER_USD
    return Scheduled(schedule.id, hour, supply_mw, load_mw, cash_usd, fee_usd, whole)


def scaled(strips: dict[Key, IntArray], share: FloatArray) -> dict[Key, IntArray]:
    """Towards zero, allowing for floating-point noise in the share."""
    return {key: np.trunc((kw * share).round(6)).astype(np.int64) for key, kw in strips.items()}
