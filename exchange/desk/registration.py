"""Checks a resource before it is registered."""

import math
from collections.abc import Collection, Mapping

from exchange.protocol.base.names import name_fault
from exchange.protocol.messages import Refused
from exchange.protocol.resources import Resource, certification_fault, minimum_fault
from replay.io.errors import hint

Resources = Mapping[str, Resource]


def check_resource(
    resource: Resource, zone_of_bus: Mapping[str, str], zones: Collection[str]
) -> None:
    """`zones` are the scenario's own, which name the regions of the service markets."""

    def refuse(field: str, reason: str | None) -> None:
        if reason:
            raise Refused("invalid_order", f"resource.{field}", reason)

    refuse("name", name_fault(resource.name))
    refuse("participant", name_fault(resource.participant))
    refuse("services", certification_fault(resource.kind, resource.services))
    if resource.zone not in zones:
        refuse("zone", f"{resource.zone!r:.70} is unknown; {hint(resource.zone[:70], zones)}")
    for bus in resource.buses:
        if bus not in zone_of_bus:
            refuse("buses", f"{bus!r:.70} is unknown; {hint(bus[:70], zone_of_bus)}")
        if zone_of_bus[bus] != resource.zone:
            refuse("buses", f"the scenario has {bus} in zone {zone_of_bus[bus]}")
    if len(resource.buses) > 1 and not resource.is_load:
        refuse("buses", "a plant is at one bus")
    if resource.buses and not math.isclose(sum(resource.buses.values()), 1, abs_tol=1e-6):
        refuse("buses", "the shares must add up to 1")
    refuse("min_mw", minimum_fault(resource))
    if "reactive" in resource.services and not resource.reactive_mvar:
        refuse("reactive_mvar", "reactive support needs a range")
