"""OMIE's files of aggregate curves, which name no trader and have no times."""

from datetime import date, datetime, time, timedelta
from pathlib import Path

from exchange.protocol.base.units import MAX_MW, MAX_PRICE
from replay.importers.omie_day import MADRID, QUARTERS, SIDES, CurveStep, OmieOffers
from replay.io.tables import Conventions, Row, Table
from replay.io.tables.dates import read_spelling
from replay.io.tables.files import legacy_encoding

SIDE, _STATE = "Tipo Oferta", "Ofertada (O)/Casada (C)"
_MW, _PRICE = "Energía Compra/Venta", "Precio Compra/Venta"
# The files do not state their unit. While it was cent/kWh, demand bid this cap.
_CAP_IN_CENTS = 18.03
# The auction closes at noon on the day before.
_SUBMITTED = timedelta(days=-1), time(12)


def read_curves(file: Path, offers: OmieOffers) -> set[tuple[date, int]]:
    """Return its days and hours."""
    conventions = Conventions(encoding=legacy_encoding(file), decimal_mark="comma")
    table = Table(conventions.of(file), ["Fecha", SIDE, _PRICE, _STATE])
    if table.index("Hora") is None and table.index("Periodo") is not None:
        raise table.heading_error("Periodo", QUARTERS)
    rows = [row for row in table if row.one_of(_STATE, ("O", "C")) == "O"]
    if matched := len(table.rows) - len(rows):
        offers.set_aside["matched_rows"] += matched
    prices = [row.number(_PRICE, -MAX_PRICE, MAX_PRICE) for row in rows]
    if is_in_cents := max(prices, default=0) <= _CAP_IN_CENTS:
        offers.notes.append(f"No price is above {_CAP_IN_CENTS}, so they are read as cent/kWh.")
    offers.notes.append("Aggregate curves do not carry their offers' complex conditions.")
    periods, split = set(), set()
    for row, price in zip(rows, prices, strict=True):
        day, hour = period = _day(row), int(row.number("Hora", 1, 25))
        side = SIDES[row.one_of(SIDE, SIDES)]
        who = row.get("Unidad") or ("Sellers" if side == "sell" else "Buyers")
        submitted = datetime.combine(day + _SUBMITTED[0], _SUBMITTED[1], MADRID)
        terms = row.number(_MW, 0, MAX_MW), round(price * (10 if is_in_cents else 1), 3)
        offers.add(day, CurveStep(submitted, who, hour, side, *terms))
        periods.add(period)
        if row.get("Pais") in ("ES", "PT"):
            split.add(period)
    offers.ignored.update("split_hours" for _ in split)
    return periods


def _day(row: Row) -> date:
    spelt = read_spelling(row.text("Fecha"))
    if spelt is None or "dmy" not in spelt.days or spelt.days["dmy"].year < 1998:
        raise row.error("Fecha", f"{row.text('Fecha')!r} is not a date like 31/01/2009")
    return spelt.days["dmy"]
