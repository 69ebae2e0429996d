"""The market counts in integers; messages and files carry MW, $/MWh and dollars.

One kW for one hour at one cent per MWh costs one millicent, so no trade is ever rounded.
"""

import struct
from collections.abc import Callable
from functools import lru_cache

import numpy as np
from numpy.typing import NDArray

IntArray = NDArray[np.int64]
FloatArray = NDArray[np.float64]
BoolArray = NDArray[np.bool_]

KW_PER_MW = 1000
CENTS_PER_USD = 100
MILLICENTS_PER_USD = KW_PER_MW * CENTS_PER_USD

# These keep quantity x price, summed over a strip, inside 64 bits.
MAX_MW = 1_000_000
MAX_PRICE = 100_000
MAX_MWH = 1_000_000_000

# Further than this from a whole kW or cent is not floating-point noise.
ROUNDING_NOISE = 1e-6

# On a week's hours, numpy takes as long to convert a Python number as to do the arithmetic.
_FLOATS, _KW_PER_MW = np.dtype(np.float64), np.array(float(KW_PER_MW))


def material_kw(size_kw: int) -> int:
    """The least that must trade, or be dispatched, for its price to bind others in a market of
    this size. It is a thousandth of the market, and at least ten of the finest quantity."""
    return max(size_kw // 1000, 10)


def to_kw(mw: float) -> int:
    return round(mw * KW_PER_MW)


def to_cents(price: float) -> int:
    return round(price * CENTS_PER_USD)


def to_millicents(usd: float) -> int:
    return round(usd * MILLICENTS_PER_USD)


@lru_cache(maxsize=1024)
def _packer(length: int) -> Callable[..., bytes]:
    return struct.Struct(f"{length}d").pack


def float_array(values: list[float]) -> FloatArray:
    """Read-only. Several times quicker than numpy, which must first find the shape and type."""
    return np.frombuffer(_packer(len(values))(*values))


def to_kw_array(mw: FloatArray | list[float]) -> IntArray:
    given = float_array(mw) if isinstance(mw, list) else mw
    kw: IntArray = np.rint(given * _KW_PER_MW).astype(np.int64)
    return kw


def to_mw_list(kw: IntArray) -> list[float]:
    mw: list[float] = (kw.astype(_FLOATS) / _KW_PER_MW).tolist()
    return mw


def is_whole(value: float) -> bool:
    return abs(value - round(value)) <= ROUNDING_NOISE
