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
from linksim.engine.lanes import LANES

# Numba's array is these words, then its shape and its strides: two owners, which stay empty here,
# the count of its entries, their size, and their address.
_COUNT, _ADDRESS, _SHAPE = 2, 4, 5
# What moves an array on: its first word; its address; the bytes for each drop, lane and unit of
# time; its items in a unit; and the numbers in an item.
_MOVE = 7

_addresses: dict[tuple[Any, ...], int] = {}


def address_of(kernel: Any, kinds: tuple[Any, ...]) -> int:
    """Compiles it for arguments that are `int`, `float`, a count of whole numbers in a tuple, or
    an array's (dtype, axes, layout)."""
    if (kernel, kinds) not in _addresses:
        signature = (numba.types.CPointer(numba.types.Tuple(list(map(_numba_type, kinds)))),)
        kernel.compile(signature)
        compiled = kernel.overloads[signature]
        name = compiled.fndesc.llvm_func_name
        _addresses[kernel, kinds] = compiled.library.get_pointer_to_function(name)
    return _addresses[kernel, kinds]


def _numba_type(kind: Any) -> Any:
    if isinstance(kind, tuple):
        return numba.types.Array(numba.from_dtype(kind[0]), *kind[1:])
    return {int: numba.int64, float: numba.float64}.get(kind) or numba.types.UniTuple(
        numba.int64, kind
    )


@lru_cache(maxsize=4096)
def _described(
    dtype: np.dtype, shape: tuple[int, ...], lane_step: int | None
) -> tuple[tuple[Any, ...], tuple[int, ...], int]:
    """An array's kind and words, and the numbers in one item. With a step, lanes come first."""
    strides = [dtype.itemsize * math.prod(shape[axis + 1 :]) for axis in range(len(shape))]
    if lane_step is None:
        kind, axes = (dtype, len(shape), "C"), (*shape, *strides)
    else:
        kind, axes = (dtype, len(shape) + 1, "A"), (LANES, *shape, lane_step, *strides)
    return kind, (0, 0, math.prod(shape), dtype.itemsize, 0, *axes), math.prod(shape[1:])


class Program:
    """Kernels that are called in turn, for each drop and tile.

    If one of them works in lanes, the drops go in groups of that many. The kernels before it then
    do a tile of each drop in the group, it does them all at once, and so on.
    """

    def __init__(self) -> None:
        self._calls: list[tuple[Any, list[Any], int]] = []
        self._kinds: list[Any] = []
        self._words: list[int] = []
        self._moves: list[int] = []
        self._legs: list[list[int]] = []
        self._alive: list[Array] = []
        self._in_lanes = False
        self.stopped_at = np.zeros(2, np.int64)
        """The number of the call, and the drop or a group's first."""

    def add_call(self, kernel: Any, in_lanes: bool) -> None:
        """Its arguments follow. In lanes, each array keeps the axis of the group's drops."""
        if not self._legs or in_lanes != self._in_lanes:
            self._legs.append([len(self._calls), len(self._moves) // _MOVE, in_lanes])
        self._in_lanes, self._kinds = in_lanes, []
        self._calls.append((kernel, self._kinds, len(self._words)))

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
        step = array.strides[0] * (len(array) > 1)
        self.add_memory(array.ctypes.data, step, step, array.dtype, shape, unit_items)

    def add_memory(
        self,
        address: int,
        drop_step: int | None,
        lane_step: int,
        dtype: np.dtype,
        shape: tuple[int, ...],
        unit_items: int,
    ) -> None:
        """The address goes on by so many bytes for each drop and each lane. Without a
        `drop_step`, the memory holds only the present tile."""
        kind, words, width = _described(dtype, shape, lane_step if self._in_lanes else None)
        unit_step = 0 if drop_step is None else unit_items * width * dtype.itemsize
        steps = drop_step or 0, lane_step, unit_step
        self._moves += len(self._words), address, *steps, unit_items, width
        self._words += words
        self._kinds.append(kind)

    def run(self, drops: int, units: int, tile: int) -> None:
        keys = [(kernel, tuple(kinds)) for kernel, kinds, _ in self._calls]
        addresses = list(map(_addresses.get, keys))
        if None in addresses:
            # Workers share the compiling, if each first takes those kernels that no other is at.
            for key in keys:
                if key not in _addresses and not is_taken(key[0]):
                    address_of(*key)
            addresses = [address_of(*key) for key in keys]
        calls = [(at, first) for at, (*_, first) in zip(addresses, self._calls, strict=True)]
        legs = [*self._legs, [len(calls), len(self._moves) // _MOVE, False]]
        _run(
            np.array(legs, np.int64),
            np.array(calls, np.int64),
            np.array(self._moves, np.int64).reshape(-1, _MOVE),
            np.array(self._words, np.int64),
            (drops, LANES if any(leg[2] for leg in legs) else 1, units, tile),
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
    legs: Array, calls: Array, moves: Array, words: Array, sizes: tuple[int, ...], at: Array
) -> None:
    """A leg is a run of calls of one kind: its first call, its first move, and `in_lanes`."""
    drops, group, units, tile = sizes
    for drop in range(0, drops, group):
        lanes = min(group, drops - drop)
        for first in range(0, units, tile):
            for leg in range(len(legs) - 1):
                in_lanes = legs[leg, 2]
                for lane in range(1 if in_lanes else lanes):
                    for k in range(legs[leg, 1], legs[leg + 1, 1]):
                        start, items = moves[k, 0], min(tile, units - first) * moves[k, 5]
                        offset = drop * moves[k, 2] + lane * moves[k, 3] + first * moves[k, 4]
                        words[start + _ADDRESS] = moves[k, 1] + offset
                        if in_lanes:
                            words[start + _SHAPE] = lanes
                        if items:
                            words[start + _SHAPE + in_lanes] = items
                            words[start + _COUNT] = items * moves[k, 6]
                    for k in range(legs[leg, 0], legs[leg + 1, 0]):
                        at[0], at[1] = k, drop + lane
                        _call(calls[k, 0], words, calls[k, 1])
