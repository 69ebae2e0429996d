"""Ways to group a case's buses into zones."""

from collections import Counter, defaultdict
from pathlib import Path

from exchange.protocol.base.names import zone_fault
from iso.network.case import BusType, Case
from iso.network.dc import bus_islands
from replay.io.errors import InputError, caution
from replay.io.matpower.reader import numbered_repeats
from replay.io.tables import Conventions, Table, TableFile, fold


def zone_of_buses(
    case: Case, choice: str, conventions: Conventions | None = None
) -> tuple[str, ...]:
    """A zone for each bus. `choice` is area, bus, single, or a table's file name.

    Power cannot move between islands, so a zone that spans several is split: its largest part
    keeps the name, and the others get #2, #3 and so on. An isolated bus is such a part.
    """
    names = case.buses.names
    built_in = {"area": case.buses.areas, "bus": names, "single": ("system",) * len(names)}
    if choice not in built_in and not Path(choice).is_file():
        raise InputError(f"zones must be area, bus, single or a table; there is no file {choice}")
    conventions = conventions or Conventions()
    zones = built_in.get(choice) or _read_zones(case, conventions.of(Path(choice)))

    parts = list(zip(zones, bus_islands(case).tolist(), strict=True))
    connected = (case.buses.types != BusType.ISOLATED).tolist()
    sizes: Counter[tuple[str, int]] = Counter()
    for part, counts in zip(parts, connected, strict=True):
        sizes[part] += counts
    ranked = [part for part, _ in sizes.most_common()]
    renamed = dict(zip(ranked, numbered_repeats([zone for zone, _ in ranked]), strict=True))
    pieces = defaultdict(list)
    for part in +sizes:
        pieces[part[0]].append(renamed[part])
    for zone, split in pieces.items():
        if len(split) > 1:
            caution(f"zone {zone} spans {len(split)} islands, so each part is a zone of its own")
    return tuple(renamed[part] for part in parts)


def _read_zones(case: Case, path: TableFile) -> tuple[str, ...]:
    known = {int(name): name for name in case.buses.names}
    zones: dict[str, str] = {}
    lines: dict[str, str] = {}
    spellings: dict[str, str] = {}
    for row in Table(path, ["bus", "zone"]):
        number = row.number("bus")
        if not number.is_integer() or int(number) not in known:
            raise row.error("bus", f"the case has no bus {row.text('bus')}")
        bus, zone = known[int(number)], row.text("zone")
        if (first := lines.setdefault(bus, row.label)) != row.label:
            raise row.error("bus", f"bus {bus} is already in {first}")
        if fault := zone_fault(zone):
            raise row.error("zone", fault)
        zones[bus] = spellings.setdefault(fold(zone), zone)

    kinds = zip(case.buses.names, case.buses.types, strict=True)
    if missing := [bus for bus, kind in kinds if bus not in zones and kind != BusType.ISOLATED]:
        others = f" and {len(missing) - 1} more" if len(missing) > 1 else ""
        raise InputError(f"{path}: has no row for bus {missing[0]}{others}")
    return tuple(zones.get(bus, "isolated") for bus in case.buses.names)
