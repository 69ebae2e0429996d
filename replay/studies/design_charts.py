"""The design study's own charts."""

from collections import defaultdict
from collections.abc import Iterable, Mapping
from datetime import datetime

import numpy as np

from exchange.protocol.base.hours import hour_number
from replay.io.tables.output import Cell
from replay.report import market
from replay.report.chronicle import Chronicle
from replay.report.document import Chart, Section, series


def design_sections(
    chronicles: Mapping[str, Chronicle], hourly_prices: Iterable[tuple[Cell, ...]]
) -> list[Section]:
    """`hourly_prices` are rows of design, hour, zone and price."""
    hours = next(iter(chronicles.values())).hours
    found: defaultdict[str, dict[str, list[float]]] = defaultdict(dict)
    for design, hour, zone, price in hourly_prices:
        row = found[str(zone)].setdefault(str(design), [np.nan] * len(hours))
        row[hour_number(datetime.fromisoformat(str(hour))) - hours.start] = float(price or 0)
    choices = {zone: [series(*x) for x in rows.items()] for zone, rows in found.items()}
    prices = Chart(kind="lines", choices=choices, choice="Zone", x=list(hours), y_title="$/MWh")

    # The central market's rows come first. Every rule plays the same rounds.
    central = {zone: np.array(next(iter(rows.values()))) for zone, rows in found.items()}
    approaches = {rule: chronicle.approach(central) for rule, chronicle in chronicles.items()}
    lines = [series(rule, errors) for rule, (_, (errors, _)) in approaches.items()]
    rounds = next(iter(approaches.values()))[0]
    chart = market.by_round(rounds, "From the central price ($/MWh)", lines)
    about = "The mean over all zones, and the hours that were still open in each round."
    return [Section("Prices by hour", [prices]), Section("Convergence", [about, chart])]
