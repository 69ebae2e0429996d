"""The zone study: what congestion inside zones costs, who pays, and whether to split them."""

from collections.abc import Iterator, Sequence
from pathlib import Path

import numpy as np

from iso.dispatch.zone_criteria import HOURS_PER_YEAR, costliest_year
from iso.network.case import NetworkError
from iso.network.power_flow import sum_by
from replay.io.errors import InputError, Progress, silent
from replay.io.matpower import read_case
from replay.io.matpower.zoning import zone_of_buses
from replay.io.tables import Conventions, TableFile
from replay.io.tables.output import plain_suffix
from replay.io.tables.table import SUFFIXES
from replay.scenario.load import BUILT_IN, load_scenario
from replay.studies.findings import Findings, FindingsTable, quotient
from replay.studies.zones.congestion_accounts import CongestionAccounts
from replay.studies.zones.criteria import CRITERION_COLUMNS, Criteria, PathYear, study_history
from replay.studies.zones.offers import CaseOffers, HourlyOffers, ScenarioOffers
from replay.studies.zones.split import new_zones, propose_split

_AFTER_SPLIT = ("market_cost_usd", "redispatch_cost_usd", "unserved_mwh")


def study_zones(
    source: str,
    criteria: Criteria,
    zones: str | None = None,
    overrides: Sequence[str] = (),
    progress: Progress = silent,
    conventions: Conventions | None = None,
) -> Findings:
    """`source` is a scenario, a MATPOWER case, or a table of recorded costs."""
    path = Path(source)
    if source not in BUILT_IN and not path.exists():
        raise InputError(f"{source}: there is no such scenario, case or table")
    is_scenario = source in BUILT_IN or path.is_dir() or path.suffix == ".toml"
    is_history = not is_scenario and plain_suffix(path) in SUFFIXES
    if overrides and not is_scenario:
        raise InputError(f"--set is for a scenario, and {source} is not one")
    if zones is not None and (is_scenario or is_history):
        raise InputError(f"--zones is for a MATPOWER case, and {source} is not one")
    if is_history:
        return study_history(TableFile(path, conventions or Conventions()), criteria)
    try:
        if is_scenario:
            return _study_scenario(source, overrides, criteria, progress)
        case = read_case(path)
        offers = CaseOffers(case, zone_of_buses(case, zones or "area", conventions))
        return _study(offers, criteria, progress)
    except NetworkError as error:
        raise InputError(f"{source}: {error}") from None


def _study_scenario(
    source: str, overrides: Sequence[str], criteria: Criteria, progress: Progress
) -> Findings:
    scenario = load_scenario(source, overrides)
    if scenario.network is None or not scenario.resources:
        raise InputError(f"{source}: this study needs buses.csv, branches.csv and resources.csv")
    for resource in scenario.resources:
        if not resource.bus_shares:
            place = f"{Path(source) / 'resources.csv'}, column bus"
            raise InputError(f"{place}: this study needs a bus for {resource.name}")
    findings = _study(ScenarioOffers(scenario, scenario.network), criteria, progress)
    grid = scenario.settings.grid
    if grid.security != "n-0" or grid.needs_reference_case:
        findings.notes.append("The scenario's contingencies, losses and loop flow are left out.")
    return findings


def _study(offers: HourlyOffers, criteria: Criteria, progress: Progress) -> Findings:
    network, hours = offers.network, offers.hours
    present = CongestionAccounts(offers, network, progress, "Present zones")
    paths, qualifying = _paths(present, criteria)
    split = propose_split(present, qualifying, criteria.price_tolerance * hours)
    added = new_zones(present, split, criteria.max_hhi)
    zone_of_bus = zip(network.case.buses.names, split.zones, strict=True)
    buses = FindingsTable(("bus", "zone"), list(zone_of_bus))
    findings = Findings(
        {"hours": hours, **present.figures(), **{f"split_{key}": None for key in _AFTER_SPLIT}},
        {"paths": paths, **_charges(present), "new_zones": added},
        {**present.details, "prices": _prices(present), "zones": buses},
        list(_notes(present, criteria, any_qualifies=bool(qualifying), is_split=bool(added.rows))),
    )
    try:
        proposed = (
            CongestionAccounts(offers, split, progress, "Proposed zones") if added.rows else present
        )
    except NetworkError as error:
        findings.notes.append(f"With the proposed zones the market has no dispatch: {error}.")
        return findings
    figures = proposed.figures()
    findings.figures |= {f"split_{key}": figures[key] for key in _AFTER_SPLIT}
    excess = figures["market_cost_usd"] - figures["least_cost_usd"]
    if added.rows and excess > 1:
        findings.notes.append(
            f"With the proposed zones the market costs ${excess:,.0f} more than the least cost; "
            "compare other values of --price-tolerance."
        )
    return findings


def _notes(
    accounts: CongestionAccounts, criteria: Criteria, *, any_qualifies: bool, is_split: bool
) -> Iterator[str]:
    offers = accounts.offers
    yield (
        f"A path qualifies if a year's cost is at least {criteria.threshold_pct:g}% of its rating "
        f"x ${criteria.access_charge:g}/MWh x 8,760 h."
    )
    if offers.hours < HOURS_PER_YEAR:
        yield f"The study has {offers.hours:,} of a year's 8,760 hours, so costs are annualised."
    if not accounts.system.limits.names:
        yield "No branch has a rating, so nothing can be overloaded."
    elif not any_qualifies:
        yield "No path qualifies, so no split is proposed."
    elif not is_split:
        yield "Only ties qualify, and prices inside their zones are within --price-tolerance."
    elif len(set(offers.owners)) == len(offers.owners):
        yield "No two resources share an owner, which may overstate competition."
    if accounts.saving_hours:
        yield (
            f"In {accounts.saving_hours:,} of the hours the zonal factors hold the market back, so "
            "redispatch saves money."
        )
    if accounts.figures()["unserved_mwh"] > 0.001:
        yield "Load is shed, and the costs count it at what it is worth."


def _paths(accounts: CongestionAccounts, criteria: Criteria) -> tuple[FindingsTable, list[int]]:
    """Every limit that was overloaded, costliest first; and those that qualify."""
    limits, zones = accounts.system.limits, accounts.system.network.zone_order
    table = FindingsTable(
        ("path", "zones", "hours", "max_overload_mw", "cost_usd", *CRITERION_COLUMNS)
    )
    records = {limit: np.array(record).T for limit, record in accounts.overloads.items()}
    hours, qualifying = accounts.offers.hours, []
    for limit in sorted(records, key=lambda limit: (-round(records[limit][2].sum(), 2), limit)):
        when, mw, usd = records[limit]
        is_reverse = usd[mw < 0].sum() > usd[mw > 0].sum() or mw.max() < 0
        rating_mw = float((limits.reverse_mw if is_reverse else limits.forward_mw)[limit])
        year_usd = costliest_year(sum_by(when.astype(np.int64), usd, hours), HOURS_PER_YEAR)
        year = PathYear(rating_mw, rating_mw * criteria.access_charge, year_usd)
        where = ", ".join(zones[zone] for zone in accounts.zones_of(limit))
        cells = year.cells(criteria.threshold_pct)
        table.add(limits.names[limit], where, len(mw), np.abs(mw).max(), usd.sum(), *cells)
        if year.qualifies(criteria.threshold_pct):
            qualifying.append(limit)
    return table, qualifying


def _prices(accounts: CongestionAccounts) -> FindingsTable:
    islands, table = accounts.system.dc.islands, FindingsTable(("bus", "price"))
    has_price = np.isin(islands, islands[accounts.in_use])
    for bus, name in enumerate(accounts.system.network.case.buses.names):
        table.add(name, round(accounts.mean_prices[bus], 3) if has_price[bus] else None)
    return table


def _charges(accounts: CongestionAccounts) -> dict[str, FindingsTable]:
    load_mwh, charge_usd = accounts.load_mwh, accounts.charge_usd
    by_zone = FindingsTable(("zone", "load_mwh", "charge_usd", "charge_usd_per_mwh"))
    for zone, name in enumerate(accounts.system.network.zone_order):
        mwh, usd = load_mwh[:, zone].sum(), charge_usd[:, zone].sum()
        by_zone.add(name, mwh, usd, quotient(usd, mwh))
    by_owner = FindingsTable(
        ("coordinator", "load_mwh", "charge_usd", "own_redispatch_usd", "saving_usd")
    )
    totals = np.array([load_mwh, charge_usd, accounts.own_cost_usd]).sum(axis=2)
    for i in np.lexsort(-totals[[2, 1]]):
        mwh, charge, own = totals[:, i]
        if mwh > 0.001 or abs(own) > 0.005:
            by_owner.add(accounts.coordinators[i], mwh, charge, own, own - charge)
    return {"charges": by_zone, "coordinators": by_owner}
