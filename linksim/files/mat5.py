"""The numeric arrays of MATLAB's level 5 files, which `save -v6` and `-v7` write.

SciPy's reader trusts the sizes and types in a file: one damaged byte can crash the interpreter.
"""

import math
import struct
import zlib
from collections.abc import Callable
from functools import partial
from typing import IO

import numpy as np

from linksim.arrays import Array
from linksim.errors import InputError
from linksim.files.variable import NUMBERS, TEXT, Variable, complex_array

_MATRIX, _COMPRESSED, _OPAQUE_CLASS = 14, 15, 17
_COMPLEX_FLAG, _LOGICAL_FLAG = 0x800, 0x200
_TYPES = {
    1: "i1",
    2: "u1",
    3: "i2",
    4: "u2",
    5: "i4",
    6: "u4",
    7: "f4",
    9: "f8",
    12: "i8",
    13: "u8",
}
_CONTENTS = dict.fromkeys(range(6, 16), NUMBERS) | {
    1: "a MATLAB cell",
    2: "a MATLAB struct",
    4: TEXT,
    5: "a MATLAB sparse matrix",
}
# Room for a variable's flags, axes and name.
_HEADER_BYTES = 4096


def mat5_variables(file: IO[bytes]) -> dict[str, Variable]:
    end = file.seek(0, 2)
    file.seek(126)
    order = "<" if file.read(2) == b"IM" else ">"
    variables, position = {}, 128
    while position < end:
        file.seek(position)
        kind, size = struct.unpack(f"{order}II", file.read(8).ljust(8, b"\xff"))
        if position + 8 + size > end:
            raise InputError("it is cut short")
        if kind not in (_MATRIX, _COMPRESSED):
            raise _damaged()
        read = partial(_unpacked if kind == _COMPRESSED else _stored, file, position + 8, size)
        name, variable = _variable(read, order)
        # The nameless one is MATLAB's own table of objects.
        if name:
            variables[name] = variable
        position += 8 + size
    return variables


def _damaged() -> InputError:
    return InputError("it is damaged: a variable's contents contradict its header")


def _stored(file: IO[bytes], start: int, size: int, limit: int) -> memoryview:
    file.seek(start)
    return memoryview(file.read(min(size, limit)))


def _unpacked(file: IO[bytes], start: int, size: int, limit: int) -> memoryview:
    """Up to `limit` bytes of a compressed variable, after its tag."""
    file.seek(start)
    stream = zlib.decompressobj()
    unpacked = stream.decompress(file.read(min(size, 2 * limit)), limit + 8)
    # Only at its end is a stream's checksum verified.
    if len(unpacked) < limit + 8 and not stream.eof:
        raise _damaged()
    return memoryview(unpacked)[8:]


def _element(data: memoryview, order: str) -> tuple[int, memoryview, memoryview]:
    """The type and the bytes of the first element, and all that follows it."""
    kind, size = struct.unpack_from(f"{order}II", data)
    # Up to four bytes are packed into the tag itself.
    if kind >> 16:
        return kind & 0xFFFF, data[4:8][: kind >> 16], data[8:]
    if 8 + size > len(data):
        raise _damaged()
    return kind, data[8 : 8 + size], data[8 + size + -size % 8 :]


def _variable(read: Callable[[int], memoryview], order: str) -> tuple[str, Variable]:
    header = read(_HEADER_BYTES)
    _, words, rest = _element(header, order)
    (flags,) = struct.unpack_from(f"{order}I", words)
    shape: tuple[int, ...] = ()
    if flags & 0xFF != _OPAQUE_CLASS:
        _, axes, rest = _element(rest, order)
        shape = tuple(np.frombuffer(axes, f"{order}i4").tolist())
    _, name, rest = _element(rest, order)
    start, count = len(header) - len(rest), math.prod(shape)

    def load() -> Array:
        limit = 2 * _HEADER_BYTES + 16 * count
        data, parts = read(limit)[start:], []
        for _ in range(2 if flags & _COMPLEX_FLAG else 1):
            # MATLAB stores each part in the smallest type that holds its values.
            kind, raw, data = _element(data, order)
            if kind not in _TYPES or len(raw) != count * np.dtype(_TYPES[kind]).itemsize:
                raise _damaged()
            parts.append(np.frombuffer(raw, order + _TYPES[kind]).reshape(shape, order="F"))
        if len(data):
            raise _damaged()
        return complex_array(*parts) if len(parts) == 2 else parts[0].copy()

    content = _CONTENTS.get(flags & 0xFF, "a MATLAB object")
    content = "a MATLAB logical" if flags & _LOGICAL_FLAG else content
    return bytes(name).decode("latin-1"), Variable(shape, content, load)
