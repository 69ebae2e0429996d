"""Turns the closing positions into a schedule for each resource."""

from collections import Counter, defaultdict
from collections.abc import Sequence

from exchange.core.accounts.booking import scheduled_kw
from exchange.core.base.window import apportion
from exchange.core.forward.state import ForwardState
from exchange.core.grid.must_run import Duty
from exchange.core.real_time.backstop import shortage
from exchange.core.real_time.closed_hour import ClosedHour, Delivery, Provision
from exchange.core.reserves.headroom import Headroom
from exchange.core.reserves.markets import ServiceMarkets
from exchange.protocol.base.units import to_kw
from exchange.protocol.services import SERVICES, dispatch_sign
from iso.grid import PPM
from iso.interval import EnergyBlock
from iso.schedule import FinalSchedule


def deliveries(forward: ForwardState, headroom: Headroom) -> list[Delivery]:
    """For the first open hour. A participant's sales in a zone fall on its plants there, and its
    purchases on its loads."""
    hour, registry = forward.window.first, forward.registry
    layout, reference = forward.grids.at(hour), forward.references.at(hour)
    duties, found = forward.must_run.by_hour[hour], []
    peers: defaultdict[tuple[str, str, bool], list[Delivery]] = defaultdict(list)
    for resource in registry.resources.values():
        delivery = Delivery(resource, registry.shares(resource, layout), PPM)
        if not resource.is_load:
            delivery.multiplier_ppm = reference.multiplier_ppm(delivery.home, resource.bus)
        if duty := duties.get(resource.name):
            delivery.duty = Duty(min(duty.kw, int(registry.available_kw(resource)[0])), duty.cents)
        for zone in delivery.shares:
            peers[resource.participant, zone, resource.is_load].append(delivery)
        found.append(delivery)

    positions, own_loads = (
        x.first_hour() for x in (forward.booking.positions, forward.booking.own_load)
    )
    keys = [(who, forward.grids.zones[zone]) for who, zone, _ in peers]
    bought_kw, own_kw = ([x.get(key, 0) for key in keys] for x in (positions, own_loads))
    due = scheduled_kw(bought_kw, own_kw, [is_load for *_, is_load in peers]).tolist()
    for ((_, zone, _), group), kw in zip(peers.items(), due, strict=True):
        if forward.rules.now.backed_schedules:
            kw = min(kw, sum(_most_kw(delivery, zone) for delivery in group))
        if kw > 0:
            parts_kw = _share_out(kw, zone, group, forward, headroom)
            for delivery, part_kw in zip(group, parts_kw, strict=True):
                delivery.sold_kw[zone] = delivery.sign * part_kw

    for delivery in found:
        delivery.schedule_kw = sum(delivery.sold_kw.values())
        if len(delivery.shares) > 1:
            # A load lies where its buses do. What was bought elsewhere has nothing behind it.
            by_zone = apportion(delivery.schedule_kw, delivery.shares)
            if any(abs(kw - delivery.sold_kw.get(zone, 0)) > 1 for zone, kw in by_zone.items()):
                delivery.sold_kw = by_zone
        elif not delivery.resource.is_load:
            due_kw = max(delivery.duty.kw * delivery.multiplier_ppm // PPM, delivery.schedule_kw)
            delivery.unsold_kw = due_kw - delivery.schedule_kw
            delivery.losses_kw = reference.losses_of_kw(
                due_kw, delivery.home, delivery.resource.bus
            )
            delivery.schedule_kw = due_kw + delivery.losses_kw
    return found


def _most_kw(delivery: Delivery, zone: str) -> int:
    """What a resource could deliver in a zone, or take. The rest of a position is financial."""
    ppm = delivery.multiplier_ppm * delivery.shares[zone]
    return -(-to_kw(delivery.resource.peak_mw) * ppm // PPM**2)


def _share_out(
    kw: int, zone: str, group: Sequence[Delivery], forward: ForwardState, headroom: Headroom
) -> list[int]:
    """First what each must run, then what its owner planned, then pro rata to the headroom left."""
    if len(group) == 1:
        return [kw]
    stages, bands = [], [headroom.band(delivery.resource) for delivery in group]
    for delivery, band in zip(group, bands, strict=True):
        least_kw, most_kw = int(band.least_kw[0]), int(band.most_kw[0])
        planned_kw = min(int(forward.registry.planned_kw.get(delivery.name)[0]), most_kw)
        ppm = delivery.multiplier_ppm * delivery.shares[zone] // PPM
        least = [-(-least_kw * ppm // PPM)]
        stages.append(least + [x * ppm // PPM for x in (delivery.duty.kw, planned_kw, most_kw)])
    parts = [0] * len(group)
    for targets in zip(*stages, strict=True):
        room_kw = {i: target - parts[i] for i, target in enumerate(targets) if target > parts[i]}
        for i, more in apportion(min(kw - sum(parts), sum(room_kw.values())), room_kw).items():
            parts[i] += more
    # What none of them has room for will show as a deviation; it must not eat into a reserve.
    spare = min(range(len(group)), key=lambda i: bands[i].up_kw[0])
    parts[spare] += kw - sum(parts)
    return parts


def closed_hour(
    forward: ForwardState,
    services: ServiceMarkets,
    schedule: FinalSchedule,
    found: Sequence[Delivery],
    curtailed_kw: Counter[tuple[str, str]],
    index_cents: dict[str, int],
) -> ClosedHour:
    by_name = {delivery.name: delivery for delivery in found}
    unbacked_kw = Counter({(x.participant, x.zone): x.kw for x in schedule.injections})
    for delivery in found:
        delivery.declared_kw = int(forward.registry.as_declared_kw(delivery.resource)[0])
        unbacked_kw.subtract({(delivery.owner, zone): kw for zone, kw in delivery.sold_kw.items()})

    awards = sorted(services.awards, key=lambda x: (SERVICES.index(x[0].service), x[0]))
    for product, award in awards:
        if kw := int(award.kw[0]):
            sign, paid = dispatch_sign(product.service), int(award.paid_millicents[0])
            owner = by_name[product.resource].owner
            owed = int(services.awards.owed_millicents(owner, product, award.kw)[0])
            firsts = ((cents, strip[0]) for cents, strip in award.sorted_blocks())
            blocks = tuple(EnergyBlock(sign * part, sign * cents) for cents, part in firsts if part)
            provision = Provision(
                product.service, product.market, kw, blocks, paid, owed, product.self_provided
            )
            by_name[product.resource].provisions.append(provision)
    capacity_millicents = [0] * len(services.markets)
    for (_, product), millicents in services.awards.cash.first_hour().items():
        capacity_millicents[product.market] += millicents

    return ClosedHour(
        forward.window.first,
        schedule,
        index_cents,
        by_name,
        [(*key, kw) for key, kw in unbacked_kw.items() if kw],
        [(*key, kw) for key, kw in curtailed_kw.items()],
        services.required.kw[:, 0].tolist(),
        services.awards.market_kw[:, 0].tolist(),
        capacity_millicents,
        shortage(services, found),
    )
