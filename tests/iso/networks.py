"""Small networks. A line is named by its two one-character buses, and is a path of that name."""

from collections import defaultdict, namedtuple

import numpy as np

from iso.network.case import Branches, Buses, Case, Generators
from iso.network.zones import Network, RatedPath

Bus = namedtuple("Bus", "name zone weight", defaults=[1.0])
Line = namedtuple("Line", "ends reactance tap path")


def line(ends, reactance=0.1, tap=1.0, path=""):
    return Line(ends, reactance, tap, ends if path == "" else path)


def network(buses, lines, limit_mw=100.0, emergency_ratio=1.0):
    names, zones = tuple(bus.name for bus in buses), tuple(bus.zone for bus in buses)
    zeros, none, flat = np.zeros(len(buses)), np.zeros(0), np.zeros(len(lines))
    ends = [np.array([names.index(x.ends[end]) for x in lines], dtype=int) for end in (0, 1)]
    case = Case(
        100.0,
        Buses(names, zeros.astype(int) + 1, zones, zeros, zeros, zeros, zeros, zeros + 1, zeros),
        Generators((), none.astype(int), none > 0, none, none, none, none, none),
        Branches(
            *(tuple(x.ends for x in lines), *ends, flat == 0, flat),
            *(np.array([x.reactance for x in lines]), flat, np.array([x.tap for x in lines]), flat),
            *(flat + limit_mw, flat + limit_mw * emergency_ratio),
        ),
    )
    terms = defaultdict(dict)
    for i, x in enumerate(lines):
        if x.path:
            terms[x.path][i] = 1.0
    paths = tuple(RatedPath(*path, limit_mw, limit_mw, emergency_ratio) for path in terms.items())
    weights = np.array([float(bus.weight) for bus in buses])
    return Network(case, zones, tuple(sorted(set(zones))), weights, paths)
