"""A round's posted prices and surplus, small enough to keep many of."""

from datetime import datetime
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from exchange.core.market import Market

_MOST = 2**31 - 1


class Frame(NamedTuple):
    """`values` has cents and then surplus kW, each by zone and by hour from `first`."""

    seq: int
    time: datetime
    first: int
    values: NDArray[np.int32]


def frame_of(market: Market) -> Frame:
    values = np.array([market.forward.prices.energy, market.surplus_kw]).clip(-_MOST, _MOST)
    return Frame(market.rounds, market.time, market.window.first, values.astype(np.int32))
