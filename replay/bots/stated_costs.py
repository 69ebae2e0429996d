"""The plants whose costs bots have stated, as resources for scoring a run."""

from collections.abc import Mapping, Sequence

from msgspec.structs import replace

from clients.plant import as_forecast, no_flow
from clients.stated_plant import Plant
from replay.io.errors import InputError
from replay.scenario.model import ScenarioResource


def stated_resources(
    known: Sequence[ScenarioResource], plants: Mapping[str, Sequence[Plant]]
) -> tuple[ScenarioResource, ...]:
    """The `known` ones, and the `plants` of each participant. A plant that is already known keeps
    that description."""
    resources, owners = list(known), {x.name: x.participant for x in known}
    for participant, own in plants.items():
        for plant in (x for x in own if owners.get(x.name) != participant):
            place = f"bot {participant}, plant {plant.name}"
            for other in resources:
                if plant.name == other.name:
                    raise InputError(f"{place}: that name is taken")
                # A schedule is for a participant and a zone, and cannot be shared out.
                if (other.participant, other.zone) == (participant, plant.zone):
                    reason = f"it has {other.name} in {plant.zone} too; give each a bot of its own"
                    raise InputError(f"{place}: {reason}")
            if plant.name in plants.keys() - {participant}:
                raise InputError(f"{place}: another participant has that name")
            resources.append(_resource(plant, participant))
    return tuple(resources)


def _resource(plant: Plant, participant: str) -> ScenarioResource:
    return ScenarioResource(
        registration=replace(plant.resources[0], participant=participant),
        curve=plant.curve,
        profile=plant.available_mw,
        actuals=as_forecast(plant.available_mw),
        owner=participant,
        must_run_mw=0.0,
        forecast=plant.available_mw,
        flow=no_flow,
        flow_forecast=no_flow,
        commitment=plant.commitment,
        store=plant.store,
    )
