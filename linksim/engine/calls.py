"""Calls compiled kernels from compiled code, by their addresses.

So one loop serves every graph, and each kernel is compiled once, whatever stands beside it. A
kernel's arguments lie in memory as Numba lays out a tuple of them, in words of 64 bits.
"""

import math
from functools import lru_cache
from typing import Any, TypeAlias

import numba
import numpy as np
from numba.core import cgutils
from numba.extending import intrinsic

from linksim.arrays import Array
from linksim.engine.jit import is_taken, lean_kernel
from linksim.engine.lanes import LANES
from linksim.engine.scratch import places

# Numba's array is these words, then its shape and its strides: two owners, which stay empty here,
# the count of its entries, their size, and their address.
_COUNT, _ADDRESS, _SHAPE = 2, 4, 5
# Numbers on the widest wire in a tile: a few such wires fit a core's own cache.
TILE_VALUES = 4096
# The FFT's kernel makes four transforms at once.
_LEAST_UNITS = 4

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


Argument: TypeAlias = tuple[int, tuple[int, ...], int | None] | type | int
"""For an array: its memory's number, the shape of a drop's part, and its items if it is cut into
tiles. Otherwise as for `address_of`."""
Step: TypeAlias = tuple[Any, bool, tuple[Argument, ...]]
"""A kernel, whether it works in lanes, and its arguments."""
Memory: TypeAlias = tuple[np.dtype, int | None]
"""Its type, and the bytes from one drop to the next; None if it holds only the present tile."""


class Program:
    """Kernels that are called in turn, for each drop and tile. It knows only the sizes of their
    arguments, and so serves every chunk that is alike.

    If one of them works in lanes, the drops go in groups of that many. The kernels before it then
    do a tile of each drop in the group, it does them all at once, and so on.
    """

    def __init__(self, steps: tuple[Step, ...], memories: tuple[Memory, ...], tile: int) -> None:
        arrays = [[each for each in step[2] if isinstance(each, tuple)] for step in steps]
        tiled = {
            m: (items, shape) for some in arrays for m, shape, items in some if items is not None
        }
        # The shortest stretch that holds whole items of every wire: a symbol, as a rule.
        self._units = math.gcd(*(items for items, _ in tiled.values())) or 1
        widths = {
            m: items // self._units * math.prod(shape[1:]) for m, (items, shape) in tiled.items()
        }
        fitting = TILE_VALUES // max(*widths.values(), 1) // _LEAST_UNITS
        self._tile = min(tile or max(fitting, 1) * _LEAST_UNITS, self._units)
        sizes = {
            m: self._tile * widths[m] * dtype.itemsize
            for m, (dtype, step) in enumerate(memories)
            if step is None
        }
        users = [dict.fromkeys(each[0] for each in some) for some in arrays]
        self._places, self.scratch_bytes = places(sizes, users, [step[1] for step in steps])
        self._group = LANES if any(step[1] for step in steps) else 1
        self._lay_out(steps, memories)

    def _lay_out(self, steps: tuple[Step, ...], memories: tuple[Memory, ...]) -> None:
        words: list[int] = []
        numbers: list[int] = []
        moves: list[tuple[int, ...]] = []
        legs, kernels, firsts = [], [], []
        for k, (kernel, in_lanes, arguments) in enumerate(steps):
            if not k or in_lanes != steps[k - 1][1]:
                legs.append((k, len(moves), in_lanes))
            kinds: list[Any] = []
            firsts.append(len(words))
            for each in arguments:
                if not isinstance(each, tuple):
                    kinds.append(each)
                    numbers += range(
                        len(words), len(words) + (each if isinstance(each, int) else 1)
                    )
                    words += [0] * (numbers[-1] + 1 - len(words))
                    continue
                memory, shape, items = each
                (dtype, step), width = memories[memory], math.prod(shape[1:])
                offset, lane_step = self._places.get(memory, (0, step or 0))
                in_unit = (items or 0) // self._units
                unit_step = 0 if step is None else in_unit * width * dtype.itemsize
                moves.append(
                    (len(words), memory, offset, step or 0, lane_step, unit_step, in_unit, width)
                )
                kinds.append((dtype, len(shape) + in_lanes, "A" if in_lanes else "C"))
                words += _array_words(dtype.itemsize, shape, lane_step if in_lanes else None)
            kernels.append((kernel, tuple(kinds)))
        # Workers share the compiling, if each first takes those kernels that no other is at.
        for key in kernels:
            if key not in _addresses and not is_taken(key[0]):
                address_of(*key)
        calls = [(address_of(*key), first) for key, first in zip(kernels, firsts, strict=True)]
        legs.append((len(steps), len(moves), False))
        self._tables = [np.array(table, np.int64) for table in (legs, calls, moves)]
        self._words, self._numbers = np.array(words, np.int64), np.array(numbers, np.int64)

    def run(self, addresses: list[int], numbers: list[int], drops: int, at: Array) -> None:
        """Takes each memory's address, or else the scratch's, and the other arguments as words.
        Keeps in `at` the number of the call at work, and the drop or a group's first."""
        words = self._words.copy()
        words[self._numbers] = numbers
        sizes = (drops, self._group, self._units, self._tile)
        legs, calls, moves = self._tables
        _run(legs, calls, moves, np.array(addresses, np.int64), words, sizes, at)


program = lru_cache(maxsize=256)(Program)


def _array_words(size: int, shape: tuple[int, ...], lane_step: int | None) -> tuple[int, ...]:
    """With a step, the lanes are its first axis."""
    strides = [size * math.prod(shape[axis + 1 :]) for axis in range(len(shape))]
    axes = (*shape, *strides) if lane_step is None else (LANES, *shape, lane_step, *strides)
    return 0, 0, math.prod(shape), size, 0, *axes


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


@lean_kernel
def _run(
    legs: Array,
    calls: Array,
    moves: Array,
    addresses: Array,
    words: Array,
    sizes: tuple[int, ...],
    at: Array,
) -> None:
    """A leg is a run of calls of one kind: its first call, its first move, and `in_lanes`.

    A move points an array at its tile. It has the array's first word; its memory and the offset in
    that; the bytes for each drop, lane and unit of time; its items in a unit, and an item's size.
    """
    drops, group, units, tile = sizes
    for drop in range(0, drops, group):
        lanes = min(group, drops - drop)
        for first in range(0, units, tile):
            for leg in range(len(legs) - 1):
                in_lanes = legs[leg, 2]
                for lane in range(1 if in_lanes else lanes):
                    for k in range(legs[leg, 1], legs[leg + 1, 1]):
                        start, items = moves[k, 0], min(tile, units - first) * moves[k, 6]
                        offset = drop * moves[k, 3] + lane * moves[k, 4] + first * moves[k, 5]
                        words[start + _ADDRESS] = addresses[moves[k, 1]] + moves[k, 2] + offset
                        if in_lanes:
                            words[start + _SHAPE] = lanes
                        if items:
                            words[start + _SHAPE + in_lanes] = items
                            words[start + _COUNT] = items * moves[k, 7]
                    for k in range(legs[leg, 0], legs[leg + 1, 0]):
                        at[0], at[1] = k, drop + lane
                        _call(calls[k, 0], words, calls[k, 1])
