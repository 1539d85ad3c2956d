"""Calls compiled kernels from compiled code, by their addresses.

So one loop serves every graph, and each kernel is compiled once, whatever stands beside it. A
kernel's arguments lie in memory as Numba lays out a tuple of them, in words of 64 bits.
"""

import math
from functools import lru_cache
from struct import pack, unpack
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


def address_of(kernel: Any, kinds: tuple[Any, ...]) -> int:
    """Compiles it for arguments that are `int`, `float`, a count of whole numbers in a tuple, or
    an array's (dtype, axes)."""
    if (kernel, kinds) not in _addresses:
        signature = (numba.types.CPointer(numba.types.Tuple(list(map(_numba_type, kinds)))),)
        kernel.compile(signature)
        compiled = kernel.overloads[signature]
        name = compiled.fndesc.llvm_func_name
        _addresses[kernel, kinds] = compiled.library.get_pointer_to_function(name)
    return _addresses[kernel, kinds]


def _numba_type(kind: Any) -> Any:
    if isinstance(kind, tuple):
        return numba.types.Array(numba.from_dtype(kind[0]), kind[1], "C")
    return {int: numba.int64, float: numba.float64}.get(kind) or numba.types.UniTuple(
        numba.int64, kind
    )


@lru_cache(maxsize=1024)
def _array_words(size: int, shape: tuple[int, ...]) -> tuple[int, ...]:
    strides = (size * math.prod(shape[axis + 1 :]) for axis in range(len(shape)))
    return 0, 0, math.prod(shape), size, 0, *shape, *strides


class Program:
    """Kernels that are called in turn, for each drop and tile. Each comes after its arguments."""

    def __init__(self) -> None:
        self._calls: list[tuple[Any, tuple[Any, ...], int]] = []
        self._kinds: list[Any] = []
        self._words: list[int] = []
        self._moves: list[int] = []
        self._alive: list[Array] = []
        self._first = 0
        self.stopped_at = np.zeros(2, np.int64)
        """The number of the call, and the drop."""

    def add_numbers(self, given: float | tuple[int, ...]) -> None:
        if isinstance(given, tuple):
            self._kinds.append(len(given))
            self._words += given
        else:
            self._kinds.append(float if isinstance(given, float) else int)
            self._words += unpack("q", pack("d", given)) if isinstance(given, float) else [given]

    def add_array(self, array: Array, shape: tuple[int, ...], unit_items: int = 0) -> None:
        """Its first axis is the drop, and the kernel sees each drop's part in that shape. With
        `unit_items` it sees a tile of that, which has so many items for each unit of time."""
        if not (array.flags.c_contiguous or array[0].flags.c_contiguous):
            array = np.ascontiguousarray(array)
        self._alive.append(array)
        steps = (
            array.strides[0] * (len(array) > 1),
            unit_items * math.prod(shape[1:]) * array.itemsize,
        )
        self.add_memory(array.ctypes.data, array.dtype, shape, unit_items, steps)

    def add_memory(
        self,
        address: int,
        dtype: np.dtype,
        shape: tuple[int, ...],
        unit_items: int,
        steps: tuple[int, int] = (0, 0),
    ) -> None:
        """The address goes on by so many bytes for each drop, and for each unit of time."""
        start = len(self._words)
        self._kinds.append((dtype, len(shape)))
        self._words += _array_words(dtype.itemsize, shape)
        self._words[start + _ADDRESS] = address
        if unit_items or steps[0]:
            self._moves += start, address, *steps, unit_items, math.prod(shape[1:])

    def add_call(self, kernel: Any) -> None:
        self._calls.append((kernel, tuple(self._kinds), self._first))
        self._kinds, self._first = [], len(self._words)

    def run(self, drops: int, units: int, tile: int) -> None:
        # Workers share the compiling, if each first takes those kernels that no other is at.
        for kernel, kinds, _ in self._calls:
            if (kernel, kinds) not in _addresses and not is_taken(kernel):
                address_of(kernel, kinds)
        calls = [(address_of(kernel, kinds), first) for kernel, kinds, first in self._calls]
        moves, words = np.array(self._moves, np.int64), np.array(self._words, np.int64)
        _run(
            np.array(calls, np.int64),
            moves.reshape(-1, 6),
            words,
            drops,
            units,
            tile,
            self.stopped_at,
        )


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
