"""Stoft's example 5A as a case: three equal lines, of which 1-2 is rated 100 MW."""

from dataclasses import replace

import numpy as np

from iso.network.case import Branches, Buses, Case, Generators, PolynomialCost


def triangle(buses=None, generators=None, branches=None):
    """Each argument replaces some columns of its table."""
    zeros, ones, rating = np.zeros(3), np.ones(3), np.array([100, np.inf, np.inf])
    tables = (
        Buses(
            names=("1", "2", "3"),
            types=np.array([3, 2, 1]),
            areas=("1",) * 3,
            load_mw=np.array([0, 0, 900.0]),
            voltage_pu=ones,
            **dict.fromkeys(["load_mvar", "shunt_mw", "shunt_mvar", "angle_degrees"], zeros),
        ),
        Generators(
            names=("G1", "G2"),
            bus=np.array([0, 1]),
            in_service=np.ones(2, bool),
            voltage_pu=np.ones(2),
            max_mw=np.full(2, 1000.0),
            costs=(PolynomialCost((0, 20)), PolynomialCost((0, 40))),
            **dict.fromkeys(["output_mw", "output_mvar", "min_mw"], np.zeros(2)),
        ),
        Branches(
            names=("1-2", "1-3", "2-3"),
            from_bus=np.array([0, 0, 1]),
            to_bus=np.array([1, 2, 2]),
            in_service=np.ones(3, bool),
            reactance=ones / 10,
            tap=ones,
            rating_mw=rating,
            emergency_mw=rating,
            **dict.fromkeys(["resistance", "charging", "shift_degrees"], zeros),
        ),
    )
    changed = [
        replace(table, **{k: v if k == "costs" else np.array(v) for k, v in (new or {}).items()})
        for table, new in zip(tables, (buses, generators, branches), strict=True)
    ]
    return Case(100.0, *changed)
