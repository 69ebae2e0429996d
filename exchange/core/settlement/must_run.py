"""Make-whole payments, for the units that the ISO commits and no others."""

from fractions import Fraction

from exchange.core.base.window import rounded
from exchange.core.real_time.closed_hour import ClosedHour, Delivery
from exchange.core.settlement.entries import Entries, Entry, Item
from exchange.core.settlement.reserves import metered_demand
from exchange.protocol.base.hours import INTERVALS_PER_HOUR
from exchange.protocol.rules import Rules
from iso.grid import PPM
from iso.make_whole import CommittedHour, make_whole


def make_whole_entries(hour: ClosedHour, rules: Rules) -> Entries:
    """Metered demand pays, so they sum to zero."""
    entries = Entries()
    for delivery in hour.deliveries.values():
        if delivery.duty.kw and delivery.duty.cents is not None:
            owed = make_whole(_committed(hour, delivery, delivery.duty.cents), rules.make_whole)
            if owed:
                item = Item(delivery.owner, "make_whole", delivery.name)
                entries.add(item, Entry(owed, estimated=None in delivery.readings_kw))
    if entries:
        entries.spread(-entries.total(), "make_whole", metered_demand(hour))
    return entries


def _committed(hour: ClosedHour, delivery: Delivery, contract_cents: int) -> CommittedHour:
    """Forward energy counts at the closing price. Its own trades are the owner's risk, and could
    be arranged to show a loss."""
    minimum_kw, ppm = delivery.duty.kw, delivery.multiplier_ppm
    closing_cents = delivery.cents(hour.closing_cents)
    upper_kw = max(delivery.schedule_kw - minimum_kw, 0)
    upper_revenue = rounded(upper_kw * closing_cents * ppm, PPM)
    revenue = sum(delivery.sold_kw.values()) * closing_cents * INTERVALS_PER_HOUR
    instructed = real_time_cost = real_time_revenue = 0
    for run, interval in zip(delivery.runs, hour.intervals, strict=True):
        cents = delivery.cents(interval.cents)
        revenue += delivery.unsold_kw * cents
        kw = delivery.instructed_kw(run)
        instructed += kw
        earned = rounded((kw - run.move.regulation_kw) * cents * ppm, PPM)
        real_time_revenue += earned
        # A ramp can hold a plant on bids that the price does not meet, however they are priced.
        at_contract = (kw - run.move.regulation_kw) * contract_cents
        real_time_cost += min(run.move.bid_millicents, max(earned, at_contract))
    return CommittedHour(
        minimum_kw,
        delivery.schedule_kw,
        Fraction(instructed, INTERVALS_PER_HOUR),
        Fraction(sum(delivery.metered_kw()), INTERVALS_PER_HOUR),
        minimum_kw * contract_cents,
        rounded(revenue, INTERVALS_PER_HOUR) - upper_revenue,
        # The owner chose to sell this part, so it costs no more than it earned.
        min(upper_kw * contract_cents, upper_revenue),
        upper_revenue,
        rounded(real_time_cost, INTERVALS_PER_HOUR),
        rounded(real_time_revenue, INTERVALS_PER_HOUR),
        sum(held.paid_millicents for held in delivery.provisions),
    )
