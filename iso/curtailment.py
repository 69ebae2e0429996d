"""Pro rata curtailment of the transmission that still overloads a path at the close."""

import numpy as np

from iso.grid import IntArray

# A cut that relieves one path can take counterflow from another. After this many passes the cuts
# grow, so that two paths cannot hand a small overload back and forth for long.
_EXACT_PASSES = 1000


def curtailed_kw(
    headroom: IntArray, factors_ppm: IntArray, held_kw: IntArray, holders: IntArray
) -> IntArray:
    """How much of each holding to cut so that no headroom is negative.

    Holders give way in proportion to their net flow on the worst path, so one whose holdings
    cancel loses nothing. A holder's share falls on its holdings in proportion to the flow that
    each adds; on a meshed grid, even cuts would take twice the MW for the same relief.

    Shapes: `headroom` (directed paths,) in ppm x kW, `factors_ppm` (directed paths, holdings);
    `held_kw`, which is positive, and `holders`, which numbers them, (holdings,).
    """
    headroom, left_kw, passes = headroom.copy(), held_kw.copy(), 0
    while headroom.size and headroom[worst := headroom.argmin()] < 0:
        factors = factors_ppm[worst].astype(np.float64)
        flows = factors * left_kw
        net = np.bincount(holders, flows).clip(0)
        leverage = np.bincount(holders, flows * factors.clip(0))
        relief = -headroom[worst] * net / net.sum() * 2.0 ** max(passes - _EXACT_PASSES, 0)
        share = (relief / np.maximum(leverage, 1))[holders] * factors.clip(0)
        # Rounded first, or floating-point noise would add a kW to an exact share.
        cut_kw = np.ceil((left_kw * share.clip(max=1)).round(7)).astype(np.int64)
        cut_kw[flows.argmax()] += not cut_kw.any()
        headroom += factors_ppm @ cut_kw
        left_kw -= cut_kw
        passes += 1
    return held_kw - left_kw
