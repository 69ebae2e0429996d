"""What the flags of `wepex order amend` ask for."""

import asyncio
import math
from collections.abc import Sequence

from msgspec.structs import replace

from clients.operator import OperatorClient
from exchange.protocol.base.units import MAX_MW
from exchange.protocol.grid_tables import PathRow
from exchange.protocol.queries import RatedGrid
from replay.io.errors import InputError
from replay.scenario.difference import ScenarioChanges, grid_differences, other_grid, spelt
from replay.scenario.load import load_scenario
from replay.scenario.settings import read_amendment
from wepex.cli.common.options import naming_flags, token_from_environment


def read_changes(
    url: str, settings: Sequence[str], ratings: Sequence[str], scenario: str | None
) -> ScenarioChanges:
    """Raises InputError."""
    if not (settings or ratings or scenario):
        raise InputError("give --set, --rating or --grid")
    values, rated = read_amendment(settings), list(map(_read_rating, ratings))
    found = ScenarioChanges()
    if scenario is not None:
        loaded = load_scenario(scenario)
        with naming_flags(type="WEPEX_TOKEN"):
            own = asyncio.run(_rated_grid(url))
        if other := other_grid(own.grid, loaded):
            raise InputError(
                f"--grid {scenario}: the market has {other}, so this is not its scenario"
            )
        found = grid_differences(own.grid, own.amendments, loaded)
    paths = {x.name: x for x in found.grid.paths}
    for row in rated:
        if sum(x.name == row.name for x in rated) > 1:
            raise InputError(f"--rating: {row.name} is rated twice")
        limits = {"limit_mw": row.limit_mw, "reverse_limit_mw": row.reverse_limit_mw}
        paths[row.name] = replace(paths.get(row.name, row), **limits)
        reverse = (
            "" if row.reverse_limit_mw is None else f" ({spelt(row.reverse_limit_mw)} in reverse)"
        )
        found.changes.append(f"The path {row.name} is rated {spelt(row.limit_mw)} MW{reverse}")
    found.settings, found.grid = values, replace(found.grid, paths=tuple(paths.values()))
    found.changes += [f"{name} is {spelt(value)}" for name, value in values.items()]
    return found


async def _rated_grid(url: str) -> RatedGrid:
    async with OperatorClient(url, token_from_environment()) as operator_client:
        return await operator_client.rated_grid()


def _read_rating(text: str) -> PathRow:
    name, _, given = text.rpartition("=")
    try:
        limits_mw = [float(x) for x in given.split("/")]
    except ValueError:
        limits_mw = [math.nan]
    if not name.strip() or len(limits_mw) > 2 or not all(0 <= x <= MAX_MW for x in limits_mw):
        reason = f"write it as PATH=MW or PATH=MW/REVERSE, with numbers from 0 to {MAX_MW:,}"
        raise InputError(f"--rating {text}: {reason}")
    return PathRow(name.strip(), limits_mw[0], limits_mw[1] if len(limits_mw) > 1 else None)
