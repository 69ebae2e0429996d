"""What a simulation and a server both do for the bots that run in their process."""

import logging
from collections.abc import Iterator, Mapping, Sequence

from clients.failure import Failure
from exchange.protocol.messages import Refused
from exchange.protocol.resources import Resource
from replay.scenario.model import Scenario

log = logging.getLogger("wepex.bot")


def new_resources(
    wanted: Sequence[Resource], scenario: Scenario | None, registered: Mapping[str, Resource]
) -> Iterator[Resource]:
    """Those of a bot's resources that have yet to be registered. Raises Refused."""
    for resource in wanted:
        own = scenario and scenario.by_name.get(resource.name)
        holder = own.registration if own else registered.get(resource.name)
        if holder is not None and holder.participant != resource.participant:
            raise Refused("invalid_order", "resource.name", f"{resource.name} is taken")
        # A bot that takes over a scenario's resource gets it as the scenario describes it.
        if own is None and holder != resource:
            yield resource


def report_dismissal(failure: Failure) -> None:
    log.warning("Dismissed %s", failure)
