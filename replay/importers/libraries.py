"""What the PyPSA and pandapower importers share: calls into those libraries, and zones."""

import logging
import warnings
from collections.abc import Collection, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import replace
from importlib import import_module
from pathlib import Path
from typing import Any

import numpy as np

from exchange.protocol.base.names import MAX_NAME_LENGTH, PAIR_MARK, RESERVED_MARK, zone_fault
from iso.network.case import BusType, Case
from iso.network.dc import DcNetwork
from replay.importers.matpower_grid import ZonedCase
from replay.importers.remarks import Remarks
from replay.io.errors import InputError, extra
from replay.io.tables import Conventions, Table, fold

# This leaves room for "#2" and for the " charging" of a store.
_LONGEST_NAME = MAX_NAME_LENGTH - 14
_LONGEST_REASON = 300


@contextmanager
def quietly() -> Iterator[None]:
    """A block without warnings or log lines. Wepex's own cautions are silent in it too."""
    before = logging.root.manager.disable
    level, handlers = logging.root.level, logging.root.handlers[:]
    logging.disable(logging.CRITICAL)
    try:
        with warnings.catch_warnings(action="ignore"):
            yield
    finally:
        logging.disable(before)
        # PyPSA configures the root logger, which would change how each later caution looks.
        logging.root.handlers[:] = handlers
        logging.root.setLevel(level)


def library(name: str, source: Path) -> Any:
    """The module that an extra of the same name installs."""
    with extra(name, f"reading {source}"), quietly():
        return import_module(name)


@contextmanager
def refusing(source: Path, what: str) -> Iterator[None]:
    """A quiet block whose failure is the file's fault. The libraries raise errors of any type."""
    try:
        with quietly():
            yield
    except InputError:
        raise
    except Exception as error:
        reason = " ".join(str(error).split())[:_LONGEST_REASON]
        raise InputError(f"{source}: {what} ({type(error).__name__}: {reason})") from None


def usable_name(name: str) -> str:
    """The nearest name that a zone, a path or a participant may have."""
    text = "".join(x if x.isprintable() else " " for x in name).replace(PAIR_MARK, "_")
    return text.lstrip(f"{RESERVED_MARK} ")[:_LONGEST_NAME].strip() or "unnamed"


def zoned_case(
    case: Case,
    zoning: str,
    remarks: Remarks,
    conventions: Conventions,
    bus_of: Mapping[str, int | None],
    follows: Mapping[int, int] | None = None,
) -> ZonedCase:
    """`bus_of` has the case's bus, if any, for each name that a table of zones may use. A bus that
    `follows` another is in no such table, and takes the other's zone."""
    if zoning not in ("area", "bus", "single") and Path(zoning).is_file():
        follows, names = follows or {}, case.buses.names
        needed = set(np.flatnonzero(case.buses.types != BusType.ISOLATED).tolist()) - set(follows)
        zones = _read_zones(Path(zoning), conventions, bus_of, needed, names)
        areas = tuple(zones.get(follows.get(bus, bus), "isolated") for bus in range(len(names)))
        case, zoning = replace(case, buses=replace(case.buses, areas=areas)), "area"
    return ZonedCase(case, zoning, remarks, conventions, keep_names=True)


def _read_zones(
    path: Path,
    conventions: Conventions,
    bus_of: Mapping[str, int | None],
    needed: Collection[int],
    names: Sequence[str],
) -> dict[int, str]:
    zones: dict[int, str] = {}
    lines: dict[int, str] = {}
    spellings: dict[str, str] = {}
    for row in Table(conventions.of(path), ["bus", "zone"]):
        bus, zone = bus_of[row.one_of("bus", bus_of)], row.text("zone")
        if fault := zone_fault(zone):
            raise row.error("zone", fault)
        if bus is None:
            continue
        zone, first = spellings.setdefault(fold(zone), zone), lines.setdefault(bus, row.label)
        if zones.setdefault(bus, zone) != zone:
            reason = f"{first} puts this bus, or one that a switch joins to it, in {zones[bus]}"
            raise row.error("zone", reason)
    if missing := sorted(set(needed) - set(zones)):
        others = f" and {len(missing) - 1} more" if missing[1:] else ""
        raise InputError(f"{path}: has no row for bus {names[missing[0]]}{others}")
    return zones


def loop_shifters(case: Case) -> list[str]:
    """The branches whose phase shift drives a flow, which it does only around a loop."""
    branches = case.branches
    if not branches.shift_degrees.any():
        return []
    flows_mw = DcNetwork(case).flows_mw(np.zeros(len(case.buses.names)))
    drives = (branches.shift_degrees != 0) & (np.abs(flows_mw) > 1e-4)
    return [branches.names[i] for i in np.flatnonzero(drives)]
