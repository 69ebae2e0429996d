"""The operating reserve that reliability rules ask for."""

import numpy as np

from iso.grid import PPM, IntArray


def operating_reserve_kw(
    load_kw: IntArray,
    hydro_kw: IntArray,
    contingency_kw: IntArray,
    hydro_share: float,
    other_share: float,
) -> IntArray:
    """One share of the load that hydro meets and another of the rest, or the largest single
    contingency if that is more."""
    hydro_kw = np.minimum(hydro_kw, load_kw)
    by_load_kw = share_kw(hydro_kw, hydro_share) + share_kw(load_kw - hydro_kw, other_share)
    required_kw: IntArray = np.maximum(by_load_kw, contingency_kw)
    return required_kw


def share_kw(kw: IntArray, share: float) -> IntArray:
    return kw * round(share * PPM) // PPM
