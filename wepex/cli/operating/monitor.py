from pathlib import Path
from typing import Annotated

import typer

from wepex.cli.common.options import Json, StoredMarketArgument, make_folder


def monitor(
    market: StoredMarketArgument,
    scenario: Annotated[
        str | None, typer.Option(help="The market's scenario, for owners and any price rule.")
    ] = None,
    out: Annotated[Path | None, typer.Option(help="Write the tables here.")] = None,
    as_json: Json = False,
) -> None:
    """Look for concentration and manipulation in a recorded market."""
    import asyncio

    from replay.io.tables.output import write_tables
    from replay.records.monitoring import finding_tables, monitor_journal
    from replay.records.stores import read_store_address
    from replay.scenario.load import load_scenario
    from wepex.cli.common.terminal import keeping_json_clean, print_figures, progress_bar

    with keeping_json_clean(as_json):
        loaded = None if scenario is None else load_scenario(scenario)
        if out is not None:
            make_folder(out)
        found = asyncio.run(monitor_journal(read_store_address(market), loaded, progress_bar))
    if out is not None:
        write_tables(out, finding_tables(found))
    alerts = found.alerts.in_order()
    concentration, pivotal = found.structure.concentration(), found.structure.pivotal()
    if as_json:
        print_figures(
            {}, True, alerts=alerts, concentration=concentration, pivotal_suppliers=pivotal
        )
        return
    for zone in concentration:
        shares = ", ".join(f"{x.owner} {x.share:.0%}" for x in zone.largest)
        print(f"Concentration, {zone.zone}: HHI {zone.hhi:,}; {shares}")
    for x in pivotal:
        print(f"Pivotal, {x.zone}: {x.owner}, for up to {x.needed_mw:,.1f} MW; hours: {x.hours}")
    print("\n".join(f"Alert: {alert}" for alert in alerts) or "No manipulation alerts")
