"""A simulation run to its end and scored, as both `simulate` and a sweep report it."""

from collections.abc import Sequence

from msgspec import Struct

from replay.io.errors import Progress, silent
from replay.scenario.model import Scenario
from replay.simulation.benchmark import least_cost
from replay.simulation.score import Score
from replay.simulation.simulation import Simulation


class Result:
    """A finished, scored simulation. Its figures and `lists` make up the JSON of `simulate`."""

    def __init__(
        self,
        scenario: Scenario,
        simulation: Simulation,
        benchmark: bool = True,
        progress: Progress = silent,
    ) -> None:
        simulation.run(progress)
        self.best = (
            least_cost(scenario, simulation.schedules, progress, simulation.procured)
            if benchmark
            else None
        )
        self.score = Score(scenario, simulation, self.best)
        self.lists: dict[str, Sequence[Struct]] = {
            "alerts": simulation.monitor.alerts.in_order(),
            "failed_bots": simulation.failed_bots,
        }
