"""A case that MATLAB or Octave saved as a binary MAT-file."""

import re
import zlib
from pathlib import Path
from typing import Any

import numpy as np

from replay.io.errors import InputError
from replay.io.matpower.expressions import Matrix
from replay.io.matpower.source import MAX_BYTES, first_bytes

_HEADER_BYTES, _TAG_BYTES, _COMPRESSED = 128, 8, 15
_AS_TEXT = "write it as text with MATPOWER's savecase('name.m', mpc)"


def is_mat_file(path: Path) -> bool:
    head = first_bytes(path)
    return path.suffix.casefold() == ".mat" or bool(re.match(rb"MATLAB \d\.\d MAT", head))


class MatFile:
    """The fields of the one case in the file, as a `Script` gives them. They have no lines."""

    def __init__(self, path: Path) -> None:
        from scipy.io import loadmat

        if first_bytes(path).startswith(b"MATLAB 7.3"):
            raise InputError(
                f"{path}: is a MAT-file of version 7.3; save it with -v7, or {_AS_TEXT}"
            )
        try:
            is_too_large = _unpacks_too_far(path.read_bytes())
            variables = {} if is_too_large else loadmat(path)
        except Exception as error:
            # A damaged file raises errors of many kinds in scipy.
            raise InputError(f"{path}: is not a readable MAT-file ({error}); {_AS_TEXT}") from None
        if is_too_large:
            raise InputError(f"{path}: unpacks to more than {MAX_BYTES // 10**6} MB")
        cases = [name for name, x in variables.items() if "bus" in _field_names(x) and x.size == 1]
        if len(cases) > 1:
            raise InputError(f"{path}: has the cases {cases[0]} and {cases[1]}; save just one")
        self._prefix, self._fields = "", dict[str, Any](variables)
        if cases:
            case = variables[cases[0]].reshape(-1)[0]
            self._prefix, self._fields = f"{cases[0]}.", {x: case[x] for x in _field_names(case)}

    def full_name(self, field: str) -> str:
        return self._prefix + field

    def names(self) -> list[str]:
        return [x for x in self._fields if not x.startswith("__")]

    def matrix(self, field: str) -> Matrix | None:
        values = self._fields.get(field)
        if (
            not isinstance(values, np.ndarray)
            or values.dtype.kind not in "biuf"
            or values.ndim != 2
        ):
            return None
        return Matrix(values.astype(np.float64), [0] * len(values) * bool(values.size))

    def texts(self, field: str) -> list[str]:
        cells = self._fields.get(field)
        if not isinstance(cells, np.ndarray) or cells.dtype != object:
            return []
        return ["".join(map(str, np.ravel(cell))) for cell in cells.reshape(-1)]


def _field_names(value: Any) -> tuple[str, ...]:
    return getattr(getattr(value, "dtype", None), "names", None) or ()


def _unpacks_too_far(content: bytes) -> bool:
    order, place, left = content[_HEADER_BYTES - 2 : _HEADER_BYTES], _HEADER_BYTES, MAX_BYTES
    while order in (b"IM", b"MI") and place + _TAG_BYTES <= len(content) and left > 0:
        kind, size = np.frombuffer(content, "<u4" if order == b"IM" else ">u4", 2, place).tolist()
        place += _TAG_BYTES + size
        if kind == _COMPRESSED:
            size = len(zlib.decompressobj().decompress(content[place - size : place], left))
        left -= size
    return left <= 0
