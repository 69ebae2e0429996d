"""A running market as bytes, and back.

It is a pickle that can name only the market's own types, none of which does any I/O, so a database
from a stranger runs no code. Arrays that share memory come back sharing it.
"""

import io
import pickle
from collections.abc import Callable
from functools import partial
from types import MethodType
from typing import Any

import numpy as np
from msgspec import UNSET, UnsetType
from numpy.typing import NDArray

_OWN_MODULES = (
    *("exchange.core.", "exchange.monitor.", "exchange.protocol."),
    *("exchange.server.state.", "exchange.server.receipts."),
    *("iso.balancing.", "iso.grid.", "iso.reference.", "iso.schedule."),
)
_OTHER_NAMES = {
    "builtins": ("dict", "int", "list", "memoryview", "range", "set", "slice"),
    "collections": ("Counter", "defaultdict", "deque"),
    "datetime": ("datetime", "timedelta", "timezone"),
    "exchange.server.freezing": ("_array", "_unset", "_view"),
    "exchange.server.journal": ("Access",),
    "functools": ("partial",),
    "msgspec._core": ("_rebuild",),
    "msgspec._utils": ("rebuild",),
    "sortedcontainers.sorteddict": ("SortedDict",),
}
_DTYPES = {np.dtype(kind).str: np.dtype(kind) for kind in (np.int64, np.uint32, np.float64, bool)}

_Recipe = tuple[Callable[..., object], tuple[object, ...]]


def freeze(value: object) -> bytes:
    pickler = pickle.Pickler(data := io.BytesIO(), protocol=5)
    pickler.dispatch_table = {
        np.ndarray: _array_recipe,
        memoryview: lambda cells: (memoryview, (cells.obj,)),
        MethodType: lambda method: (partial, (method.__func__, method.__self__)),
        # Pickle would file it under whichever module it first finds it in.
        UnsetType: lambda _: (_unset, ()),
    }
    pickler.dump(value)
    return data.getvalue()


def thaw(data: bytes) -> object:
    return _Unpickler(io.BytesIO(data)).load()


class _Unpickler(pickle.Unpickler):
    def find_class(self, module: str, name: str) -> Any:
        if name in _OTHER_NAMES.get(module, ()):
            return super().find_class(module, name)
        if f"{module}.".startswith(_OWN_MODULES):
            found = super().find_class(module, name)
            # A module also has the names that it imports, and those of the standard library too.
            origin = getattr(found, "__module__", None), getattr(found, "__qualname__", None)
            if origin == (module, name):
                return found
        raise pickle.UnpicklingError(f"{module}.{name} is no part of a market")


def _unset() -> UnsetType:
    return UNSET


def _array_recipe(array: NDArray[Any]) -> _Recipe:
    if not isinstance(owner := array.base, np.ndarray) or not array.size:
        order = np.argsort(array.strides, kind="stable")[::-1].tolist()
        return _array, (array.dtype.str, array.shape, order, array.transpose(order).tobytes())
    offset = array.ctypes.data - owner.ctypes.data
    return _view, (owner, array.dtype.str, array.shape, offset, array.strides)


def _array(dtype: str, shape: tuple[int, ...], order: list[int], data: bytes) -> NDArray[Any]:
    """`order` has its axes from the slowest in memory, which its views depend on."""
    stored = np.frombuffer(data, _DTYPES[dtype]).reshape([shape[axis] for axis in order])
    return stored.transpose(np.argsort(order)).copy(order="K")


def _view(
    owner: NDArray[Any], dtype: str, shape: tuple[int, ...], offset: int, strides: tuple[int, ...]
) -> NDArray[Any]:
    return np.ndarray(shape, _DTYPES[dtype], owner.ravel("K"), offset, strides)
