"""The messages that a closed hour gives rise to."""

from collections import Counter
from collections.abc import Mapping

from exchange.core.real_time.closed_hour import ClosedHour, Delivery
from exchange.protocol.base.hours import INTERVALS_PER_HOUR, hour_start, interval_start
from exchange.protocol.base.units import CENTS_PER_USD, KW_PER_MW
from exchange.protocol.real_time import Dispatched, Instruction, ResourceSchedule
from exchange.protocol.rules import Rules
from exchange.protocol.services import UPWARD
from iso.grid import PPM

_RESERVES = tuple(service for service in UPWARD if service != "regulation_up")


def resource_schedule(hour: ClosedHour, delivery: Delivery) -> ResourceSchedule:
    services_kw: Counter[str] = Counter()
    for provision in delivery.provisions:
        services_kw[provision.service] += provision.kw
    mw = delivery.sign * delivery.schedule_kw / KW_PER_MW
    services_mw = {service: kw / KW_PER_MW for service, kw in services_kw.items()}
    return ResourceSchedule(delivery.name, hour_start(hour.number), mw, services_mw)


def instruction(hour: ClosedHour, delivery: Delivery, column: int) -> Instruction | None:
    """None if the ISO has no part in this interval, nor had one in the same hour's previous."""
    run = delivery.runs[column]
    if not any(
        x.move.kw or x.move.regulation_kw or x.move.emergency_kw or x.start
        for x in delivery.runs[max(column - 1, 0) : column + 1]
    ):
        return None
    move = run.move
    # A deviation that the dispatch allowed for is not thereby ordered.
    target_kw = run.output_kw if move.emergency_kw else run.nominal_kw + move.kw
    return Instruction(
        resource=delivery.name,
        time=interval_start(hour.interval_number(column)),
        mw=max(delivery.sign * target_kw / KW_PER_MW, 0.0),
        instructed_mw=(move.kw + move.emergency_kw) / KW_PER_MW,
        regulation_mw=move.regulation_kw / KW_PER_MW,
        emergency_mw=move.emergency_kw / KW_PER_MW,
        start=run.start,
    )


def dispatched(
    hour: ClosedHour, rules: Rules, export_kw: Mapping[str, int], missed: bool
) -> Dispatched:
    """The hour's latest interval."""
    interval, grid = hour.intervals[-1], hour.schedule.grid
    regulation_kw = reserve_kw = shed_kw = curtailed_kw = 0
    for delivery in hour.deliveries.values():
        move = delivery.runs[-1].move
        regulation_kw += move.regulation_kw
        if move.kw > move.regulation_kw:
            reserve_kw += min(move.kw - move.regulation_kw, delivery.provided_kw(_RESERVES))
        shed_kw += max(move.emergency_kw, 0)
        curtailed_kw += max(-move.emergency_kw, 0)
    flows = [] if missed else grid.flows_ppm_kw(export_kw).tolist()
    flow_mw = {
        x.name: round(flow / PPM) / KW_PER_MW for x, flow in zip(grid.paths, flows, strict=False)
    }
    return Dispatched(
        time=interval_start(hour.interval_number(len(hour.intervals) - 1)),
        prices=_prices(interval.cents),
        imbalance_mw=-sum(interval.net_kw.values()) / KW_PER_MW,
        regulation_mw=regulation_kw / KW_PER_MW,
        reserve_mw=reserve_kw / KW_PER_MW,
        shed_mw=shed_kw / KW_PER_MW,
        curtailed_mw=curtailed_kw / KW_PER_MW,
        path_flow_mw=flow_mw,
        hourly_prices=_prices(hour.hourly_cents(rules))
        if len(hour.intervals) == INTERVALS_PER_HOUR
        else {},
        missed=missed,
    )


def _prices(cents: Mapping[str, int]) -> dict[str, float]:
    return {zone: price / CENTS_PER_USD for zone, price in cents.items()}
