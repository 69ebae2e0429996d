"""A scenario and its stream of bids, from the files of OMIE, the Iberian day-ahead auction."""

import math
import re
from datetime import date
from itertools import islice
from pathlib import Path

from exchange.protocol.base.hours import hour_name, hour_start
from replay.importers.omie_offers import MADRID, SIDE, OmieOffers, read_curves, read_offers
from replay.io.errors import InputError
from replay.io.tables.files import legacy_lines
from replay.io.tables.output import new_folder, write_table
from replay.scenario.settings import SCENARIO_FORMAT
from replay.streams.formats.columns import PLAIN

ZONE = "Iberia"

_OFFERS = re.compile(r"(cab|det)_([0-9]{8})\b.*", re.IGNORECASE)
_SETTINGS = """\
format = {format}
name = "Iberia"
description = "Day-ahead offers published by OMIE, in one zone. Prices are in EUR/MWh."
zones = ["{zone}"]
start = {start}
days = {days}
timezone = "{timezone}"

[market]
tick = 0.01
price_floor = {floor}
price_cap = {cap}
max_bid_mw = {most_mw}
# Offers come over days, and prices have hours to follow the last.
round_seconds = 60
"""


def import_omie(folder: Path, out: Path) -> OmieOffers:
    offers = _read(folder)
    if not offers.kept:
        raise InputError(f"{folder}: its files have no offered step")
    prices = [step.price for step in offers.kept]
    settings = _SETTINGS.format(
        format=SCENARIO_FORMAT,
        zone=ZONE,
        start=min(offers.days),
        days=(max(offers.days) - min(offers.days)).days + 1,
        timezone=MADRID.key,
        floor=math.floor(min(0, *prices)),
        cap=math.ceil(max(30, *prices)),
        most_mw=math.ceil(max(step.mw for step in offers.kept)),
    )
    rows = (
        (hour_name(time), participant, hour_name(hour_start(hour)), ZONE, side, mw, price, "curve")
        for time, participant, hour, side, mw, price in sorted(offers.kept, key=lambda x: x.time)
    )
    with new_folder(out) as scratch:
        (scratch / "scenario.toml").write_text(settings, encoding="utf-8")
        write_table(scratch / "bids.csv", [*PLAIN, "kind"], rows)
    return offers


def _read(folder: Path) -> OmieOffers:
    if not folder.is_dir():
        raise InputError(f"{folder}: is not a folder")
    offers, curves, unread = OmieOffers(), [], []
    pairs: dict[date, dict[str, Path]] = {}
    for file in sorted(x for x in folder.iterdir() if x.is_file()):
        if named := _OFFERS.fullmatch(file.name):
            pair = pairs.setdefault(_day(file, named[2]), {})
            if (first := pair.setdefault(named[1].upper(), file)) != file:
                raise InputError(f"{file}: {first.name} is for the same day; keep one of them")
        elif any(SIDE.casefold() in line.casefold() for line in islice(legacy_lines(file), 9)):
            curves.append(file)
        else:
            unread.append(file.name)
    if not pairs and not curves:
        wanted = "CAB_YYYYMMDD.1 and DET_YYYYMMDD.1 nor a file of aggregate curves"
        raise InputError(f"{folder}: has neither {wanted}")
    for day, pair in pairs.items():
        for lacking in {"CAB", "DET"} - pair.keys():
            [present] = pair.values()
            raise InputError(f"{present}: needs {lacking}_{day:%Y%m%d}.1 beside it")
        read_offers(day, pair["CAB"], pair["DET"], offers)
    seen = {(day, hour): pair["DET"] for day, pair in pairs.items() for hour in range(1, 26)}
    for file in curves:
        for day, hour in sorted(read_curves(file, offers)):
            if (first := seen.setdefault((day, hour), file)) != file:
                raise InputError(f"{file}: {first.name} has hour {hour} of {day} too; keep one")
    if unread:
        offers.notes.append(f"Not read: {', '.join(unread)}")
    return offers


def _day(file: Path, digits: str) -> date:
    try:
        return date.fromisoformat(digits)
    except ValueError:
        raise InputError(f"{file}: {digits} in its name is not a date") from None
