"""Ancillary services: the backstop's payments, no-pay, and the charges to metered demand."""

from collections import Counter
from collections.abc import Sequence

from exchange.core.base.window import apportion, rounded
from exchange.core.real_time.closed_hour import ClosedHour, Delivery, DispatchedInterval
from exchange.core.settlement.entries import Entries, Entry, Item, priced
from exchange.protocol.base.hours import INTERVALS_PER_HOUR
from exchange.protocol.rules import Rules
from exchange.protocol.services import LOCAL, SYNCHRONISED, UPWARD, ServiceMarket
from iso.grid import PPM

# A resource that misses more than one part in this many of what was called has failed to respond.
_RESPONSE_PARTS = 10


def metered_demand(hour: ClosedHour, market: ServiceMarket | None = None) -> Counter[str]:
    """By participant, in a market's region or everywhere."""
    demand: Counter[str] = Counter()
    for delivery in hour.deliveries.values():
        if delivery.resource.is_load and (market is None or market.covers(delivery.resource.zone)):
            demand[delivery.owner] -= sum(delivery.metered_kw())
    return +demand


def reserve_entries(hour: ClosedHour, markets: Sequence[ServiceMarket]) -> Entries:
    """They sum to what the ISO paid for capacity before the close."""
    assert hour.backstop is not None
    entries = Entries()
    self_provided: list[Counter[str]] = [Counter() for _ in markets]
    for delivery in hour.deliveries.values():
        owner, name, estimated = delivery.owner, delivery.name, None in delivery.readings_kw
        for held, lacking in zip(delivery.provisions, _undelivered(delivery), strict=True):
            energy = held.kw * INTERVALS_PER_HOUR
            if held.by_backstop:
                entry = Entry(held.paid_millicents, energy, hour.backstop.cents[held.market])
                entries.add(Item(owner, "backstop", name, service=held.service), entry)
            if held.self_provided:
                self_provided[held.market][owner] += energy - lacking
            if lacking:
                entry = Entry(
                    -rounded(held.owed_millicents * lacking, energy), -lacking, None, estimated
                )
                entries.add(Item(owner, "no_pay", name, service=held.service), entry)

    bills: Counter[str] = Counter()
    for row, market in enumerate(markets):
        cost = (
            hour.capacity_millicents[row] + hour.backstop.covered_kw[row] * hour.backstop.cents[row]
        )
        if not cost:
            continue
        obligations = apportion(
            hour.required_kw[row] * INTERVALS_PER_HOUR, metered_demand(hour, market)
        )
        unmet = Counter(obligations) - self_provided[row]
        for participant, part in apportion(cost, unmet).items():
            bills[participant] += part
            item = Item(participant, "reserves", service=market.service, region=market.region)
            entries.add(item, Entry(-part, -unmet[participant]))
    # No-pay and the backstop's substitutions leave the ISO over or short.
    balance = -entries.total() - sum(hour.capacity_millicents)
    entries.spread(balance, "reserves", +bills or metered_demand(hour))
    return entries


def encroachment_entries(hour: ClosedHour, rules: Rules) -> Entries:
    """Energy that a plant made, unasked, from capacity that it had sold as reserve is not paid."""
    entries, hourly_cents = Entries(), hour.hourly_cents(rules)
    for delivery in hour.deliveries.values():
        if delivery.resource.is_load or not (up_kw := delivery.provided_kw(UPWARD)):
            continue
        energy = 0
        for run, metered_kw in zip(delivery.runs, delivery.metered_kw(), strict=True):
            reserve_starts_kw = max(run.available_kw - up_kw, delivery.schedule_kw)
            unasked_kw = metered_kw - max(delivery.instructed_kw(run), 0)
            energy += min(max(unasked_kw - reserve_starts_kw, 0), up_kw)
        energy, cents = energy * delivery.multiplier_ppm // PPM, delivery.cents(hourly_cents)
        if energy and cents > 0:
            entries.add(Item(delivery.owner, "no_pay", delivery.name), priced(-energy, cents))
    return entries


def _undelivered(delivery: Delivery) -> list[int]:
    """For each provision, as energy. The slowest service is the first to be found missing."""
    lacking = [0] * len(delivery.provisions)
    if not lacking:
        return lacking
    for run, metered_kw in zip(delivery.runs, delivery.metered_kw(), strict=True):
        up_kw, down_kw = _lacking_kw(delivery, run, metered_kw)
        is_off = bool(delivery.resource.start_minutes) and metered_kw <= 0 < run.output_kw
        for i, held in reversed(list(enumerate(delivery.provisions))):
            if held.service in LOCAL:
                lacking[i] += held.kw * (not run.available_kw)
            elif is_off and held.service in SYNCHRONISED:
                lacking[i] += held.kw
            elif held.service in UPWARD:
                lacking[i] += (kw := min(held.kw, up_kw))
                up_kw -= kw
            else:
                lacking[i] += (kw := min(held.kw, down_kw))
                down_kw -= kw
    return lacking


def _lacking_kw(delivery: Delivery, run: DispatchedInterval, metered_kw: int) -> tuple[int, int]:
    """Upward and downward: what there was no room for or, of a resource that was called and did not
    respond, all but what it delivered."""
    resource, unasked_kw = delivery.resource, metered_kw - run.move.kw - run.move.emergency_kw
    if run.set_aside:
        spare_kw = 0, 0
    elif resource.is_load:
        spare_kw = -unasked_kw, 0
    else:
        low_kw, high_kw = sorted((delivery.schedule_kw, unasked_kw))
        spare_kw = run.available_kw - high_kw, low_kw - delivery.duty.kw
    lacking = []
    for sign, room_kw, services in (
        (1, spare_kw[0], UPWARD),
        (-1, spare_kw[1], ("regulation_down",)),
    ):
        held_kw = delivery.provided_kw(services)
        called_kw, missed_kw = min(sign * run.move.kw, held_kw), -sign * run.missed_kw(metered_kw)
        if called_kw > 0 and missed_kw * _RESPONSE_PARTS > called_kw:
            room_kw = min(room_kw, sign * (metered_kw - run.nominal_kw))
        lacking.append(held_kw - min(max(room_kw, 0), held_kw))
    return lacking[0], lacking[1]
