"""The bytes of a MAT file of version 7, for the few kinds of value that results have.

SciPy's `savemat` is not used, because it writes text as UTF-8: Octave then takes the count of
characters for one of bytes, and cuts off the end. MATLAB itself writes UTF-16.
"""

import re
import struct
import zlib
from collections.abc import Mapping
from functools import lru_cache
from typing import Any

import numpy as np

_INT8, _UINT8, _INT32, _UINT32, _DOUBLE, _INT64 = 1, 2, 5, 6, 9, 12
_MATRIX, _COMPRESSED, _UTF16 = 14, 15, 17
_CELL_CLASS, _STRUCT_CLASS, _CHAR_CLASS, _LOGICAL = 1, 2, 4, 0x200
# By NumPy's kind: the class in MATLAB, the type of the element, and the same for NumPy.
_NUMBERS = {"f": (6, _DOUBLE, "<f8"), "i": (14, _INT64, "<i8"), "b": (9 | _LOGICAL, _UINT8, "u1")}
_FIELD_BYTES = 64


def mat_file(variables: Mapping[str, Any]) -> bytes:
    """Each value is text, an array of numbers or of such values, or a dictionary of them."""
    header = b"MATLAB 5.0 MAT-file, written by linksim".ljust(116) + bytes(8) + b"\0\1IM"
    packed = (zlib.compress(_matrix(value, name)) for name, value in variables.items())
    return header + b"".join(struct.pack("<II", _COMPRESSED, len(each)) + each for each in packed)


def _matrix(value: Any, name: str = "") -> bytes:
    if isinstance(value, str):
        return _text(value, name)
    if isinstance(value, dict):
        length = struct.pack("<HHi", _INT32, 4, _FIELD_BYTES)
        fields = _element(_INT8, b"".join(key.encode().ljust(_FIELD_BYTES, b"\0") for key in value))
        content = length + fields + b"".join(map(_matrix, value.values()))
        return _array(_STRUCT_CLASS, (1, 1), name, content)
    array = np.atleast_2d(np.empty((0, 0)) if value is None else value)
    if array.dtype.kind in "OU":
        return _array(_CELL_CLASS, array.shape, name, b"".join(map(_matrix, array.ravel("F"))))
    mat_class, element, dtype = _NUMBERS[array.dtype.kind.replace("u", "i")]
    return _array(mat_class, array.shape, name, _element(element, array.astype(dtype).tobytes("F")))


@lru_cache(maxsize=1024)
def _text(text: str, name: str) -> bytes:
    # Readers disagree on the length of a character that takes two units, such as an emoji.
    units = re.sub("[\ud800-\udfff\U00010000-\U0010ffff]", "\ufffd", text).encode("utf-16-le")
    return _array(_CHAR_CLASS, (int(bool(text)), len(text)), name, _element(_UTF16, units))


def _array(mat_class: int, shape: tuple[int, ...], name: str, content: bytes) -> bytes:
    flags = _element(_UINT32, struct.pack("<II", mat_class, 0))
    sizes = _element(_INT32, np.array(shape, "<i4").tobytes())
    return _element(_MATRIX, flags + sizes + _element(_INT8, name.encode()) + content)


def _element(kind: int, content: bytes) -> bytes:
    return struct.pack("<II", kind, len(content)) + content + bytes(-len(content) % 8)
