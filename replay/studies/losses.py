"""The loss study: system-wide against schedule-based allocation."""

from pathlib import Path

import numpy as np

from iso.network.case import Case, FloatArray, NetworkError
from iso.network.dc import DcNetwork
from iso.network.schedule_losses import allocate_losses
from replay.io.errors import InputError, Progress, silent
from replay.io.matpower import read_case
from replay.io.tables import TableFile
from replay.io.tables.output import Cell
from replay.studies.findings import Findings, FindingsTable, quotient
from replay.studies.schedules import HourSchedules, ScheduleTables, area_schedules

_TOTALS = (
    *("generation_mwh", "system_mwh", "schedule_mwh"),
    *("system_pct", "schedule_pct", "system_usd", "schedule_usd"),
)
_HOURLY = (
    *("hour", "coordinator", "bus", "generation_mw", "system_mw", "schedule_mw"),
    *("system_multiplier", "schedule_multiplier"),
)


def study_losses(
    file: Path,
    schedules: TableFile | None,
    trades: TableFile | None,
    price: float,
    progress: Progress = silent,
) -> Findings:
    case = read_case(file)
    try:
        if schedules is not None:
            tables = ScheduleTables(case, schedules, trades)
            return _study(case, tables.coordinators, tables, price, progress)
        if trades is not None:
            raise InputError("--trades needs --schedules")
        areas, own = area_schedules(case)
        if not own.generation_mw.any():
            raise InputError(f"{file}: no generator's output serves any load; give --schedules")
        findings = _study(case, areas, [own], price, silent)
    except NetworkError as error:
        raise InputError(f"{file}: {error}") from None
    findings.notes.append(
        "Without --schedules each area is a coordinator, on the case's dispatch scaled to its load."
    )
    return findings


def _study(
    case: Case,
    coordinators: list[str],
    hours: ScheduleTables | list[HourSchedules],
    price: float,
    progress: Progress,
) -> Findings:
    network, buses = DcNetwork(case), case.buses.names
    totals_mwh = np.zeros((len(coordinators), len(buses), 3))
    hourly, losses_mwh, dc_hours = FindingsTable(_HOURLY), 0.0, []
    with (progress if len(hours) > 1 else silent)("Allocating losses", len(hours)) as advance:
        for hour in hours:
            shared = allocate_losses(case, network, hour.generation_mw, hour.load_mw)
            mw = np.dstack([hour.generation_mw, shared.system_mw, shared.schedule_mw])
            totals_mwh += mw
            losses_mwh += shared.losses.losses_mw
            if shared.losses.method == "dc":
                dc_hours.append(hour.hour)
            for i, bus in np.argwhere(hour.generation_mw):
                multipliers = 1 - mw[i, bus, 1:] / mw[i, bus, 0]
                hourly.add(hour.hour, coordinators[i], buses[bus], *mw[i, bus], *multipliers)
            advance(1)

    by_coordinator = FindingsTable(("coordinator", *_TOTALS))
    for name, mwh in zip(coordinators, totals_mwh.sum(axis=1), strict=True):
        by_coordinator.add(name, *_totals(mwh, price))
    by_generator = FindingsTable(("coordinator", "bus", *_TOTALS))
    for i, bus in np.argwhere(totals_mwh[:, :, 0]):
        by_generator.add(coordinators[i], buses[bus], *_totals(totals_mwh[i, bus], price))
    findings = Findings(
        {"hours": len(hours), "dc_hours": len(dc_hours), "losses_mwh": losses_mwh},
        {"coordinators": by_coordinator, "generators": by_generator},
        {"multipliers": hourly},
        [f"Losses are valued at ${price:g}/MWh."],
    )
    if dc_hours:
        when = f" in {len(dc_hours)} of the hours, first {dc_hours[0]}" if dc_hours[0] else ""
        findings.notes.append(
            f"The AC power flow did not converge{when}, so losses there come from DC flows."
        )
    return findings


def _totals(mwh: FloatArray, price: float) -> list[Cell]:
    """A balanced schedule's generation is also the load that it serves."""
    generation, *losses = mwh.tolist()
    percents = [quotient(100 * lost, generation) for lost in losses]
    return [generation, *losses, *percents, *(price * lost for lost in losses)]
