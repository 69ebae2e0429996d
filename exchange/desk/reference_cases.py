"""Gives each hour a reference case, and a new one when its estimate has moved."""

import logging
from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from exchange.core.status import MarketCopy
from exchange.desk.estimate import Estimator
from exchange.desk.orders import conditions_at
from exchange.desk.rated_grids import RatedGrids
from exchange.desk.system import GridSettings, SystemModel
from exchange.protocol.base.hours import hour_name, hour_start
from exchange.protocol.base.units import FloatArray, to_kw
from iso.grid import PPM
from iso.network.case import Case
from iso.network.conditions import SolvedGrid, loop_flows_mw, reference_case
from iso.network.losses import case_losses
from iso.schedule import Reference

log = logging.getLogger("wepex.input")

# Each hour is looked at once in this many rounds, which gives traders time to answer a posting
# and bounds the work of any one round.
_ROUNDS_PER_TURN = 20
_OUTDATED_PER_ROUND = 24
# Beyond these, the linearisation behind a multiplier means nothing.
_MULTIPLIER_BOUNDS = 0.1, 2.0


@dataclass(frozen=True)
class _Posted:
    """The estimate behind a posted reference case, and its multipliers, by bus of the `case`."""

    case: Case
    delivered_mw: FloatArray
    metered_mw: FloatArray
    load_mw: FloatArray
    multipliers: FloatArray

    def moved_mw(self, delivered_mw: FloatArray, load_mw: FloatArray) -> float:
        change_mw = delivered_mw / self.multipliers - self.metered_mw - (load_mw - self.load_mw)
        return float(np.abs(change_mw).sum()) / 2


class ReferenceCases:
    """The hours' reference cases. `threatened` has the N-1 limits that loop flow nearly binds."""

    def __init__(self, settings: GridSettings) -> None:
        self.threatened: set[str] = set()
        self._settings = settings
        self._estimators: dict[Case, Estimator] = {}
        self._system: SystemModel | None = None
        self._posted: dict[int, _Posted] = {}
        self._outdated: set[int] = set()
        self._rounds = 0
        self._has_cautioned = False

    def outdate(self, hours: Iterable[int]) -> None:
        """These hours have another grid now, so they are solved again first."""
        self._outdated.update(hours)

    def refresh(
        self, system: SystemModel, grids: RatedGrids, now: MarketCopy, hours: range, first_free: int
    ) -> list[Reference]:
        """Before `first_free`, an hour is too near its gate to change, unless its grid has."""
        self._rounds += 1
        self._update_estimators(system, grids, hours)
        self._posted = {hour: posted for hour, posted in self._posted.items() if hour in hours}
        self._outdated.intersection_update(hours)
        due = {*sorted(self._outdated)[:_OUTDATED_PER_ROUND], *set(hours) - now.referenced}
        self._outdated -= due
        turn = {h for h in hours if h >= first_free and (h - self._rounds) % _ROUNDS_PER_TURN == 0}

        references = []
        for hour in sorted(due | turn):
            solved = grids.at(hour).model.solved(conditions_at(hour, now.orders))
            estimator = self._estimators[case := solved.sensitivity.network.case]
            delivered_mw, load_mw = estimator.estimate(hour, now, solved.sensitivity)
            # What was posted before an amendment is by other buses.
            if (posted := self._posted.get(hour)) and posted.case is not case:
                posted = None
            if posted and hour not in due:
                least_mw = self._settings.refresh_share * load_mw.sum()
                if posted.moved_mw(delivered_mw, load_mw) <= least_mw:
                    continue
                # Schedules answer each posting, so a full step can overshoot and swing.
                delivered_mw = (delivered_mw + posted.delivered_mw) / 2
                load_mw = (load_mw + posted.load_mw) / 2
            metered_mw = delivered_mw / posted.multipliers if posted else delivered_mw
            references.append(self._solve(hour, solved, delivered_mw, metered_mw, load_mw))
        return references

    def _update_estimators(self, system: SystemModel, grids: RatedGrids, hours: range) -> None:
        """Keep an estimator for each rated network."""
        known, self._system = self._estimators if system is self._system else {}, system
        self._estimators = {
            x.network.case: known.get(x.network.case) or Estimator(system, x.network)
            for x in grids.grids
            if x.network is not None
        }
        for estimator in self._estimators.values():
            estimator.look_ahead(hours)

    def _solve(
        self,
        hour: int,
        solved: SolvedGrid,
        delivered_mw: FloatArray,
        metered_mw: FloatArray,
        load_mw: FloatArray,
    ) -> Reference:
        settings, sensitivity = self._settings, solved.sensitivity
        rated = sensitivity.network.case
        loop_flow_kw = self._loop_flow_kw(solved, delivered_mw - load_mw)
        if settings.losses == "none":
            multipliers = np.ones(len(load_mw))
            self._posted[hour] = _Posted(rated, delivered_mw, metered_mw, load_mw, multipliers)
            return Reference(hour_start(hour), loop_flow_kw)

        case = reference_case(sensitivity.case, metered_mw, load_mw)
        losses = case_losses(case, slack="distributed", method=settings.loss_model)
        if losses.method != settings.loss_model and not self._has_cautioned:
            self._has_cautioned = True
            log.warning(
                "The AC power flow for %s did not converge; wherever that happens, losses come "
                "from the DC approximation",
                hour_name(hour_start(hour)),
            )
        exact = losses.meter_multiplier if settings.losses == "scaled" else 1 - losses.marginal_rate
        multipliers = exact.clip(*_MULTIPLIER_BOUNDS)
        self._posted[hour] = _Posted(rated, delivered_mw, metered_mw, load_mw, multipliers)
        collected_mw = float(metered_mw @ (1 - multipliers)) - losses.losses_mw
        surplus_kw = max(to_kw(collected_mw), 0) if settings.losses == "marginal" else 0
        by_zone = zip(solved.grid.zones, multipliers @ sensitivity.shares, strict=True)
        return Reference(
            hour_start(hour),
            loop_flow_kw,
            {zone: round(multiplier * PPM) for zone, multiplier in by_zone},
            {bus: round(multipliers[i] * PPM) for bus, i in self._estimators[rated].sites.items()},
            to_kw(losses.losses_mw),
            losses.method,
            surplus_kw,
        )

    def _loop_flow_kw(self, solved: SolvedGrid, injection_mw: FloatArray) -> dict[str, int]:
        if not self._settings.loop_flow:
            return {}
        flows_mw = solved.sensitivity.dc.flows_mw(injection_mw)
        if solved.contingencies is not None:
            self.threatened |= solved.contingencies.threatened(solved.rated, flows_mw)
        loop_kw = map(to_kw, loop_flows_mw(solved, injection_mw, flows_mw))
        return {path.name: kw for path, kw in zip(solved.paths, loop_kw, strict=True) if kw}
