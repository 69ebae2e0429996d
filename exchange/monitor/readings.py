"""Finds owners whose readings of their own meters are unexpected, and in their favour."""

from collections.abc import Iterator

from exchange.core.base.window import overlap
from exchange.core.views.surveillance import Surveillance
from exchange.monitor.alerts import SuspectReading
from exchange.protocol.base.units import KW_PER_MW, material_kw, to_kw
from exchange.protocol.resource_requests import Readings

# Forecasts miss by less than this share of a resource's MW.
_FAR_SHARE = 0.25


def suspect_readings(
    market: Surveillance, sender: str, request: Readings
) -> Iterator[SuspectReading]:
    """Call once the request has been accepted, which is before any statement has its readings."""
    for x in market.metered_intervals(request):
        resource, metered_kw = x.resource, x.metered_kw
        excess_kw = overlap(metered_kw - x.scheduled_kw, metered_kw - x.instructed_kw)
        far_kw = max(_FAR_SHARE * to_kw(resource.mw), material_kw(0))
        if resource.participant == sender and abs(excess_kw) > far_kw and excess_kw * x.cents > 0:
            mw_per_kw = (-1 if resource.is_load else 1) / KW_PER_MW
            yield SuspectReading(
                participant=sender,
                hours=(x.hour,),
                worst_hour=x.hour,
                mw=abs(excess_kw) / KW_PER_MW,
                resource=resource.name,
                metered_mw=round(metered_kw * mw_per_kw, 3) + 0.0,
                scheduled_mw=round(x.scheduled_kw * mw_per_kw, 3) + 0.0,
                instructed_mw=round(x.instructed_kw * mw_per_kw, 3) + 0.0,
            )
