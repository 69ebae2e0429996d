"""Who got what from forward energy: in the market, at its closing prices, and in a central one."""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from clients.planning.run_plan import FORCED_USD, Worth, best_commitment
from clients.plant import Commitment
from exchange.core.accounts.ledger import TRANSMISSION_OWNERS
from exchange.protocol.base.hours import hour_number
from exchange.protocol.base.units import KW_PER_MW, BoolArray, FloatArray
from exchange.protocol.statements import Statement
from iso.grid import PPM
from iso.schedule import FinalSchedule
from replay.scenario.model import Scenario, ScenarioResource
from replay.simulation.benchmark.closing_schedules import running_cost_usd


class Shares(NamedTuple):
    """What the loads pay, what the plants make above their costs, and the owners' rent."""

    bill_usd: float
    profit_usd: float
    rent_usd: float


class Account(NamedTuple):
    """What a participant's statements come to, and what its plants are known to cost to run."""

    received_usd: float
    running_cost_usd: float

    @property
    def profit_usd(self) -> float:
        return self.received_usd - self.running_cost_usd


def metered_mwh(statement: Statement) -> dict[str, float]:
    """By resource, what the statement adds to its metered output."""
    found = defaultdict[str, float](float)
    for line in statement.lines:
        if line.line == "meter" and line.resource and line.mwh:
            found[line.resource] += line.mwh
    return found


def accounts(
    scenario: Scenario, statements: Sequence[Statement], output_mw: Mapping[str, FloatArray]
) -> dict[str, Account]:
    """With real time, the costs are those of the metered output and not of `output_mw`."""
    hours = scenario.settings.hours
    received, costs = defaultdict[str, float](float), defaultdict[str, float](float)
    metered: defaultdict[str, FloatArray] = defaultdict(lambda: np.zeros(len(hours)))
    for statement in statements:
        received[statement.participant] += statement.total_usd
        for name, mwh in metered_mwh(statement).items():
            metered[name][hour_number(statement.hour) - hours.start] += mwh
    output_mw = metered if scenario.settings.market.real_time else output_mw
    for plant in scenario.plants:
        costs[plant.participant] += running_cost_usd(plant, hours.start, output_mw[plant.name])
    return {name: Account(received[name], costs[name]) for name in {**received, **costs}}


class PricedDispatch:
    """Some hours' output, with their prices. `earned` is a MWh's worth at each resource's meter,
    and `at_prices_usd` is what each would be paid for all its output."""

    def __init__(
        self,
        scenario: Scenario,
        closed: Sequence[FinalSchedule],
        prices: Sequence[Mapping[str, float]],
        output_mw: Mapping[str, FloatArray],
    ) -> None:
        self.scenario, self.prices, self.output_mw = scenario, prices, output_mw
        self.loads = [x for x in scenario.resources if x.type == "load"]
        self.earned = {x.name: np.zeros(len(closed)) for x in scenario.resources}
        for i, hour in enumerate(closed):
            zone_of = hour.grid.zone_of_buses()
            for x in scenario.resources:
                for zone, share in x.zone_shares(zone_of):
                    ppm = PPM if x.type == "load" else hour.reference.multiplier_ppm(zone, x.bus)
                    self.earned[x.name][i] += prices[i][zone] * share * ppm / PPM
        self.at_prices_usd = {name: float(self.earned[name] @ mw) for name, mw in output_mw.items()}
        self._closed = closed

    def cost_usd(self, plant: ScenarioResource) -> float:
        return running_cost_usd(
            plant, self.scenario.settings.hours.start, self.output_mw[plant.name]
        )

    def paid_usd(self, statements: Sequence[Statement]) -> dict[str, float]:
        """What each resource was paid for forward energy. A bilateral contract has no price that
        the exchange knows, so its two ends count at these prices."""
        usd: defaultdict[str, float] = defaultdict(float)
        # A resettlement's statement has only the differences.
        for statement in statements:
            usd[statement.participant] += sum(x.usd for x in statement.lines if x.line == "energy")
        ends = (x for x in self.loads if x.participant != x.name)
        private = {name for x in ends for name in (x.name, x.participant)}
        # A participant with several plants is paid once for them all.
        return {
            x.name: self.at_prices_usd[x.name] if x.name in private else usd.pop(x.participant, 0.0)
            for x in self.scenario.resources
        }

    def shares(self, statements: Sequence[Statement] | None = None) -> Shares:
        """As the statements have them, or with none, if everything were paid at these prices."""
        if statements is None:
            usd, rent_usd = self.at_prices_usd, -sum(self.at_prices_usd.values())
        else:
            usd, own = (
                self.paid_usd(statements),
                (x for x in statements if x.participant == TRANSMISSION_OWNERS),
            )
            rent_usd = sum(x.total_usd for x in own)
        profit_usd = sum(usd[x.name] - self.cost_usd(x) for x in self.scenario.plants)
        return Shares(-sum(usd[x.name] for x in self.loads), profit_usd, rent_usd)

    def lost_profit_usd(self) -> dict[str, float]:
        """How much more each plant could have made at these prices by choosing its own output.
        Ramps are left out of that choice, and so are stores."""
        first, lost = self.scenario.settings.hours.start, {}
        for plant in (x for x in self.scenario.plants if x.store is None):
            is_tripped = np.array([plant.name in hour.tripped for hour in self._closed])
            most_mw = plant.profile(first, len(self._closed)) * ~is_tripped
            must_kw = np.array([hour.must_run_kw.get(plant.name, 0) for hour in self._closed])
            mw = _best_mw(plant, self.earned[plant.name], must_kw / KW_PER_MW, most_mw)
            best_usd = float(self.earned[plant.name] @ mw) - running_cost_usd(plant, first, mw)
            made_usd = self.at_prices_usd[plant.name] - self.cost_usd(plant)
            lost[plant.name] = max(best_usd - made_usd, 0.0)
        return lost


def _best_mw(
    plant: ScenarioResource, earned: FloatArray, must_run_mw: FloatArray, most_mw: FloatArray
) -> FloatArray:
    unit = plant.commitment or Commitment(0.0)
    pays = np.array([[price] for _, price in plant.curve]) < earned
    paying_mw = (plant.block_mw(most_mw) * pays).sum(axis=0)
    mw: FloatArray = np.minimum(np.maximum(paying_mw, must_run_mw.clip(unit.min_mw)), most_mw)
    if plant.commitment is None:
        return mw
    is_out: BoolArray = most_mw < unit.min_mw
    usd = earned * mw - plant.cost_usd(mw) + FORCED_USD * (must_run_mw > 0)
    worth = Worth(np.where(is_out, -FORCED_USD, usd), 0 * usd + unit.start_cost, 0 * usd)
    return mw * best_commitment(worth, unit.up_hours, unit.down_hours, is_out)
