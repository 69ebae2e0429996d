"""The parts of a market's state as bytes, and back.

The bytes are a line of JSON, with what each part saved under the part's name, and then the contents
of its arrays. In the JSON an array is its type, its shape and where its contents start. Nothing
names a class or a module, and every value is checked against its type as it is read.
"""

import math
from collections.abc import Mapping
from typing import Any, get_type_hints

import msgspec
import numpy as np
from msgspec import Raw

from exchange.core.base.part import Part

Parts = Mapping[str, Part[Any]]

_DTYPES = {name: np.dtype(name) for name in ("<i8", "<u4", "|b1")}


def encode_parts(parts: Parts) -> bytes:
    contents, size = list[bytes](), 0

    def encode(value: object) -> object:
        nonlocal size
        if isinstance(value, range | slice):
            return value.start, value.stop
        if not isinstance(value, np.ndarray):
            raise TypeError(f"a checkpoint cannot hold a {type(value).__name__}")
        dtype = _DTYPES[value.dtype.newbyteorder("<").str]
        contents.append(value.astype(dtype, copy=False).tobytes())
        size += value.nbytes
        return dtype.str, value.shape, size - value.nbytes

    text = msgspec.json.encode({name: part.save() for name, part in parts.items()}, enc_hook=encode)
    return b"".join([text, b"\n", *contents])


def restore_parts(parts: Parts, data: bytes) -> None:
    """Restore a new market's parts. One that was added after the checkpoint stays new."""
    text, _, contents = data.partition(b"\n")

    def decode(kind: Any, value: Any) -> object:
        if kind in (range, slice):
            return kind(*value)
        name, shape, start = value
        dtype = _DTYPES[name]
        stored = np.frombuffer(contents, dtype, math.prod(shape), start)
        return stored.reshape(shape).astype(dtype.newbyteorder("="))

    saved = msgspec.json.decode(text, type=dict[str, Raw])
    for name, part in parts.items():
        if name in saved:
            kind = get_type_hints(type(part).restore)["saved"]
            part.restore(msgspec.json.decode(saved[name], type=kind, dec_hook=decode))
        else:
            part.restore_unsaved()
