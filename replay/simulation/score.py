"""A simulation's figures and tables, and how near it came to the least-cost dispatch."""

from collections.abc import Callable, Iterator, Sequence
from functools import cached_property

import numpy as np
from msgspec.structs import astuple

from exchange.protocol.base.hours import INTERVALS_PER_HOUR, hour_name, hour_number
from exchange.protocol.base.names import RESERVED_MARK
from exchange.protocol.base.units import KW_PER_MW, BoolArray, FloatArray
from exchange.protocol.real_time import Dispatched, Instruction, Reserve
from replay.io.tables.output import OutputRows, OutputTable, OutputTables
from replay.records.statements import FILL_HEADER, LINE_HEADER, Archive, line_rows
from replay.report.tally import Figures
from replay.scenario.model import Scenario
from replay.simulation.benchmark import LeastCost
from replay.simulation.benchmark.closing_schedules import (
    cannot_run,
    closing_output_mw,
    closing_schedules,
    running_cost_usd,
    starts,
    total_unserved_mwh,
)
from replay.simulation.money import Account, PricedDispatch, Shares, accounts
from replay.simulation.simulation import Simulation

_TOTALS = ["imbalance_mw", "regulation_mw", "reserve_mw", "shed_mw", "curtailed_mw"]
_INSTRUCTED = ["resource", "mw", "instructed_mw", "regulation_mw", "emergency_mw"]
_PATH_COLUMNS = [
    "flow_mw",
    "limit_mw",
    "reverse_limit_mw",
    "price",
    "reverse_price",
    "loop_flow_mw",
]
# Not every run writes these.
OPTIONAL_HEADERS = {
    "fills": FILL_HEADER,
    "reserves": ["hour", "service", "region", "price", *Reserve.__struct_fields__],
    "real_time_prices": ["time", "zone", "price", "hourly_price"],
    "dispatch": ["time", *_TOTALS],
    "instructions": ["time", *_INSTRUCTED],
}


class Score:
    """A simulation's figures and tables. With no `benchmark`, those that need one are None."""

    def __init__(
        self, scenario: Scenario, simulation: Simulation, benchmark: LeastCost | None
    ) -> None:
        self._scenario = scenario
        self._simulation = simulation
        self._benchmark = benchmark
        self._prices = [closed.series["energy_price"] for closed in simulation.closed]
        self.schedules_mw = closing_schedules(scenario, simulation.schedules)
        self.output_mw = closing_output_mw(scenario, simulation.schedules)

    @cached_property
    def at_close(self) -> PricedDispatch:
        closed = self._simulation.schedules
        return PricedDispatch(self._scenario, closed, self._prices, self.output_mw)

    @cached_property
    def shares(self) -> dict[str, Shares]:
        """As traded, at the closing prices, and with a benchmark in the central market."""
        simulation, best = self._simulation, self._benchmark
        found = {
            "": self.at_close.shares(simulation.statements),
            "closing_": self.at_close.shares(),
        }
        if best is not None:
            central = PricedDispatch(
                self._scenario, simulation.schedules, best.prices, best.output_mw
            )
            found["central_"] = central.shares()
        return found

    @cached_property
    def lost_profit_usd(self) -> dict[str, float]:
        return self.at_close.lost_profit_usd()

    def prices(self, zone: str) -> FloatArray:
        """Closing prices by hour; NaN where the zone did not exist."""
        return np.array([prices.get(zone, np.nan) for prices in self._prices])

    def figures(self) -> Figures:
        simulation, best = self._simulation, self._benchmark
        first = simulation.hours.start
        outputs = [(x, self.output_mw[x.name]) for x in self._scenario.resources]
        cost_usd = sum(running_cost_usd(x, first, mw) for x, mw in outputs)
        resources = {resource.name for resource in self._scenario.resources}
        others = [mw for (name, _), mw in self.schedules_mw.items() if name not in resources]
        errors = [
            abs(price - least) for *_, price, least in self._price_rows() if least is not None
        ]
        return simulation.tally.figures(simulation.market) | {
            "production_cost_usd": round(cost_usd, 2),
            "least_cost_usd": None if best is None else round(best.cost_usd, 2),
            "least_cost_bound_usd": None if best is None else round(best.bound_usd, 2),
            "cost_gap_pct": None if best is None else _gap_pct(cost_usd, best.cost_usd),
            "unserved_mwh": round(total_unserved_mwh(self._scenario, self.output_mw), 3),
            "starts": sum(starts(x, mw) for x, mw in outputs),
            "unrunnable_hours": sum(int(hours.sum()) for hours in self.unrunnable().values()),
            "uncosted_mwh": round(float(np.abs(others).sum()), 3),
            "price_error_usd_per_mwh": round(float(np.mean(errors)), 4) if errors else None,
            **{
                f"{way}{whose}": round(shares[i], 2) + 0.0
                if (shares := self.shares.get(way))
                else None
                for way in ("", "closing_", "central_")
                for i, whose in enumerate(("loads_bill_usd", "plants_profit_usd", "rent_usd"))
            },
            "lost_profit_usd": round(sum(self.lost_profit_usd.values()), 2),
            "rounds": simulation.market.rounds,
            "bid_hours": simulation.bid_hours,
            "state_hash": simulation.market.state_hash(),
        }

    def cautions(self) -> list[str]:
        """Why the cost gap may mislead."""
        figures, found = self.figures(), []
        if self._benchmark and figures["uncosted_mwh"]:
            found.append(
                "Some energy closed with no resource behind it, so the cost gap means little"
            )
        if self._benchmark and figures["unrunnable_hours"]:
            found.append("Some closing schedules cannot be run, so the cost gap may be too low")
        return found

    def unrunnable(self) -> dict[str, BoolArray]:
        """By resource, the hours whose closing schedules it cannot run."""
        simulation, first = self._simulation, self._simulation.hours.start
        dispatched_mw = {name: np.zeros_like(mw) for name, mw in self.output_mw.items()}
        for instruction in simulation.instructions:
            if resource := self._scenario.by_name.get(instruction.resource):
                i, mw = hour_number(instruction.time) - first, instruction.mw
                is_load, scheduled_mw = resource.type == "load", self.output_mw[resource.name][i]
                moved_mw = -mw - scheduled_mw if is_load else mw - max(scheduled_mw, 0)
                dispatched_mw[resource.name][i] += moved_mw / INTERVALS_PER_HOUR
        faults = {}
        for name, resource in self._scenario.by_name.items():
            is_tripped = np.array([name in hour.tripped for hour in simulation.schedules])
            output_mw = self.output_mw[name]
            faults[name] = cannot_run(resource, first, output_mw, is_tripped, dispatched_mw[name])
        return faults

    @cached_property
    def accounts(self) -> dict[str, Account]:
        """By participant, and for the exchange's own accounts."""
        simulation = self._simulation
        found = accounts(self._scenario, simulation.statements, self.output_mw)
        return dict.fromkeys(simulation.bot_sessions, Account(0.0, 0.0)) | found

    def profit_usd(self) -> dict[str, float]:
        own = (x for x in self.accounts.items() if not x[0].startswith(RESERVED_MARK))
        return {name: round(account.profit_usd, 2) + 0.0 for name, account in own}

    def tables(self) -> OutputTables:
        """Those that --out writes, by name."""
        simulation = self._simulation
        tables = {
            "prices": OutputTable(["hour", "zone", "price", "least_cost_price"], self._price_table),
            "schedules": OutputTable(
                ["hour", "resource", "zone", "mw", "losses_mw"], self._schedule_rows
            ),
            "flows": OutputTable(["hour", "path", *_PATH_COLUMNS], self._flow_rows),
            "statements": OutputTable(LINE_HEADER, lambda: line_rows(simulation.statements)),
            "profit": OutputTable(
                ["participant", *Account._fields, "profit_usd"], self._profit_rows
            ),
            "lost_profit": OutputTable(
                ["resource", "usd"],
                lambda: ((name, round(usd, 2)) for name, usd in self.lost_profit_usd.items()),
            ),
        }
        optional = _real_time_rows(simulation) if simulation.dispatched else {}
        if simulation.fills is not None:
            optional["fills"] = Archive(simulation.statements, simulation.fills).fill_rows
        return tables | {k: OutputTable(OPTIONAL_HEADERS[k], x) for k, x in optional.items()}

    def _profit_rows(self) -> OutputRows:
        for name, usd in self.profit_usd().items():
            yield name, *(round(x, 2) for x in self.accounts[name]), usd

    def _price_table(self) -> OutputRows:
        for i, zone, price, least in self._price_rows():
            yield hour_name(self._simulation.closed[i].hour), zone, price, least and round(least, 4)

    def _flow_rows(self) -> OutputRows:
        for last in self._simulation.closed:
            for path in last.series["path_flow_mw"]:
                cells = (last.series[f"path_{name}"][path] for name in _PATH_COLUMNS)
                yield hour_name(last.hour), path, *cells

    def _schedule_rows(self) -> Iterator[tuple[str, str, str, float, float]]:
        for i, schedule in enumerate(self._simulation.schedules):
            hour = hour_name(schedule.hour)
            losses_kw = {
                (self._scenario.system.behind(x.participant, x.zone), x.zone): x.losses_kw
                for x in schedule.injections
            }
            for (name, zone), mw in self.schedules_mw.items():
                if zone in schedule.grid.zones:
                    yield hour, name, zone, mw[i], losses_kw.get((name, zone), 0) / KW_PER_MW

    def _price_rows(self) -> Iterator[tuple[int, str, float, float | None]]:
        """The hour's index, the zone, its closing price and its least-cost price."""
        for i, schedule in enumerate(self._simulation.schedules):
            least = self._benchmark.prices[i] if self._benchmark else {}
            yield from ((i, z, self._prices[i][z], least.get(z)) for z in schedule.grid.zones)


def _gap_pct(cost_usd: float, least_usd: float) -> float | None:
    if not round(least_usd, 2):
        return None
    return round(100 * (cost_usd - least_usd) / abs(least_usd), 5) + 0.0


def _real_time_rows(simulation: Simulation) -> dict[str, Callable[[], OutputRows]]:
    hourly = {x.time.replace(minute=0): x.hourly_prices for x in simulation.dispatched}
    return {
        "reserves": lambda: (
            [
                hour_name(closed.hour),
                *name.split(":", 1),
                closed.series["service_price"][name],
                *astuple(reserve),
            ]
            for closed, procured in zip(simulation.closed, simulation.procured, strict=True)
            for name, reserve in procured.services.items()
        ),
        "real_time_prices": lambda: (
            [hour_name(x.time), zone, price, hourly[x.time.replace(minute=0)][zone]]
            for x in simulation.dispatched
            for zone, price in x.prices.items()
        ),
        "dispatch": lambda: _dated(simulation.dispatched, _TOTALS),
        "instructions": lambda: _dated(simulation.instructions, _INSTRUCTED),
    }


def _dated(messages: Sequence[Dispatched | Instruction], fields: list[str]) -> OutputRows:
    return ([hour_name(x.time), *(getattr(x, field) for field in fields)] for x in messages)
