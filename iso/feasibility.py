"""The feasibility test, in exact integers.

Rows are directed paths. Flow and headroom are in ppm x kW, so nothing is rounded until the
last division, and that rounds down.
"""

import numpy as np

from iso.grid import IntArray


def feasible_kw(headroom: IntArray, transfer_ppm: IntArray, wanted_kw: IntArray) -> IntArray:
    """How much of a zone-to-zone transfer the grid can add in each hour.

    Headroom is measured from the net flow, so counterflows make room. Where it is negative,
    only a transfer that does not add to the overload passes.

    Shapes: `headroom` (directed paths, hours), `transfer_ppm` (directed paths,),
    `wanted_kw` (hours,).
    """
    loaded = (transfer_ppm > 0).nonzero()[0]
    if not loaded.size:
        return wanted_kw
    room_kw: IntArray = (headroom[loaded] // transfer_ppm[loaded, None]).min(axis=0)
    return np.minimum(wanted_kw, np.maximum(room_kw, 0))
