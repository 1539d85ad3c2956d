"""Calls compiled kernels from compiled code, by their addresses.

So one loop serves every graph, and each kernel is compiled once, whatever stands beside it. A
kernel's arguments lie in memory as Numba lays out a tuple of them, in words of 64 bits.
"""

import math
import struct
from dataclasses import dataclass
from typing import Any

import numba
import numpy as np
from numba.core import cgutils
from numba.extending import intrinsic

from linksim.arrays import Array
from linksim.engine.jit import exact_kernel, is_taken

# Numba's array is these words, then its shape and its strides: two owners, which stay empty here,
# the count of its entries, their size, and their address.
_COUNT, _ADDRESS, _SHAPE = 2, 4, 5

_addresses: dict[tuple[Any, ...], int] = {}


@dataclass(frozen=True)
class Fixed:
    """Numbers that are the same in every call."""

    kind: Any
    words: tuple[int, ...]


@dataclass(frozen=True)
class Moving:
    """A contiguous array, whose address goes on by so many bytes for each drop and unit of time."""

    address: int
    dtype: np.dtype
    shape: tuple[int, ...]
    drop_bytes: int
    unit_bytes: int = 0
    unit_items: int = 0
    """If not 0, its first axis holds so many items for each unit of a tile."""
    owner: Array | None = None

    @classmethod
    def through(cls, array: Array, shape: tuple[int, ...], unit_items: int = 0) -> "Moving":
        """Over an array whose first axis is the drop."""
        if not (array.flags.c_contiguous or array[0].flags.c_contiguous):
            array = np.ascontiguousarray(array)
        drop_bytes = array.strides[0] * (len(array) > 1)
        unit_bytes = unit_items * math.prod(shape[1:]) * array.itemsize
        return cls(array.ctypes.data, array.dtype, shape, drop_bytes, unit_bytes, unit_items, array)

    @property
    def kind(self) -> tuple[np.dtype, int]:
        return self.dtype, len(self.shape)

    @property
    def words(self) -> tuple[int, ...]:
        size, shape = self.dtype.itemsize, self.shape
        strides = (size * math.prod(shape[axis + 1 :]) for axis in range(len(shape)))
        return 0, 0, math.prod(shape), size, self.address, *shape, *strides


def words_of(argument: Any) -> Fixed | Moving:
    """Of an array by drop, a float, a whole number, or a tuple of whole numbers."""
    if isinstance(argument, np.ndarray):
        return Moving.through(argument, argument.shape[1:])
    if isinstance(argument, float):
        return Fixed(numba.float64, struct.unpack("q", struct.pack("d", argument)))
    if isinstance(argument, tuple):
        return Fixed(numba.types.UniTuple(numba.int64, len(argument)), argument)
    return Fixed(numba.int64, (argument,))


def address_of(kernel: Any, kinds: tuple[Any, ...]) -> int:
    """Compiles it for arguments of Numba's types, or arrays given as (dtype, axes)."""
    if (kernel, kinds) not in _addresses:
        members = [
            numba.types.Array(numba.from_dtype(kind[0]), kind[1], "C")
            if isinstance(kind, tuple)
            else kind
            for kind in kinds
        ]
        signature = (numba.types.CPointer(numba.types.Tuple(members)),)
        kernel.compile(signature)
        compiled = kernel.overloads[signature]
        name = compiled.fndesc.llvm_func_name
        _addresses[kernel, kinds] = compiled.library.get_pointer_to_function(name)
    return _addresses[kernel, kinds]


class Program:
    """Kernels that are called in turn, for each drop and tile."""

    def __init__(self) -> None:
        self._calls: list[tuple[Any, tuple[Any, ...], int]] = []
        self._words: list[int] = []
        self._moves: list[int] = []
        self._alive: list[Any] = []
        self.stopped_at = np.zeros(2, np.int64)
        """The number of the call, and the drop."""

    def add(self, kernel: Any, arguments: list[Fixed | Moving]) -> None:
        self._calls.append((kernel, tuple(each.kind for each in arguments), len(self._words)))
        self._alive += arguments
        for each in arguments:
            if isinstance(each, Moving) and (each.drop_bytes or each.unit_items):
                steps = (each.drop_bytes, each.unit_bytes, each.unit_items)
                self._moves += len(self._words), each.address, *steps, math.prod(each.shape[1:])
            self._words += each.words

    def run(self, drops: int, units: int, tile: int) -> None:
        # Workers share the compiling, if each first takes those kernels that no other is at.
        for kernel, kinds, _ in self._calls:
            if (kernel, kinds) not in _addresses and not is_taken(kernel):
                address_of(kernel, kinds)
        calls = [(address_of(kernel, kinds), first) for kernel, kinds, first in self._calls]
        tables = (calls, np.reshape(self._moves, (-1, 6)), self._words)
        _run(*(np.array(each, np.int64) for each in tables), drops, units, tile, self.stopped_at)


@intrinsic
def _call(_context: Any, address: Any, words: Any, first: Any) -> Any:
    """An exception passes on to the caller, as from any compiled function."""

    def generate(context: Any, builder: Any, _signature: Any, given: Any) -> Any:
        kinds, convention = (numba.types.voidptr,), context.call_conv
        kind = convention.get_function_type(numba.types.none, kinds).as_pointer()
        start = builder.gep(context.make_array(words)(context, builder, given[1]).data, [given[2]])
        pointer = builder.bitcast(start, cgutils.voidptr_t)
        status, _ = convention.call_function(
            builder, builder.inttoptr(given[0], kind), numba.types.none, kinds, [pointer]
        )
        with cgutils.if_unlikely(builder, status.is_error):
            convention.return_status_propagate(builder, status)
        return context.get_dummy_value()

    return numba.void(numba.int64, words, numba.int64), generate


@exact_kernel
def _run(
    calls: Array, moves: Array, words: Array, drops: int, units: int, tile: int, at: Array
) -> None:
    for drop in range(drops):
        for first in range(0, units, tile):
            for k in range(len(moves)):
                start, unit_items = moves[k, 0], moves[k, 4]
                words[start + _ADDRESS] = moves[k, 1] + drop * moves[k, 2] + first * moves[k, 3]
                if unit_items:
                    words[start + _SHAPE] = items = min(tile, units - first) * unit_items
                    words[start + _COUNT] = items * moves[k, 5]
            for k in range(len(calls)):
                at[0], at[1] = k, drop
                _call(calls[k, 0], words, calls[k, 1])
