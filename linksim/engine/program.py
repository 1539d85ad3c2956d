"""The loop that takes each drop, tile by tile, through a tape's kernels."""

import math
from functools import lru_cache
from typing import Any, NamedTuple, TypeAlias

import numpy as np

from linksim.arrays import Array
from linksim.engine.calls import ADDRESS, COUNT, SHAPE, addresses_of, array_words, call_at
from linksim.engine.jit import lean_kernel
from linksim.engine.lanes import LANES
from linksim.engine.scratch import places

# Numbers on the widest wire in a tile: a few such wires fit a core's own cache.
TILE_VALUES = 4096
# The FFT's kernel makes four transforms at once.
_LEAST_UNITS = 4

Part: TypeAlias = tuple[int, tuple[int, ...], int | None]
"""An array: its memory's number, the shape of one drop's part, and its items if it is tiled."""
Argument: TypeAlias = Part | type | int
"""Or else `int`, `float`, or the count of whole numbers in a tuple."""
Memory: TypeAlias = tuple[np.dtype, int | None]
"""Its type, and the bytes from one drop to the next; None if it holds only the present tile."""


class Step(NamedTuple):
    kernel: Any
    in_lanes: bool
    arguments: tuple[Argument, ...]

    @property
    def parts(self) -> list[Part]:
        return [each for each in self.arguments if isinstance(each, tuple)]


# Points an array, which starts at that word, at its present tile. The steps are in bytes.
_MOVE = np.dtype(
    [
        *((name, np.int64) for name in ("word", "memory", "offset", "unit_items", "width")),
        *((name, np.int64) for name in ("drop_step", "lane_step", "unit_step")),
    ]
)
# A run of calls that are all in lanes, or all not: where its calls and its moves begin.
_LEG = np.dtype([(name, np.int64) for name in ("call", "move", "in_lanes")])


class Program:
    """Kernels that are called in turn, for each drop and tile. It knows only the sizes of their
    arguments, and so serves every chunk that is alike.

    If one of them works in lanes, the drops go in groups of that many. The kernels before it then
    do a tile of each drop in the group, it does them all at once, and so on.
    """

    def __init__(self, steps: tuple[Step, ...], memories: tuple[Memory, ...], tile: int) -> None:
        self._memories, self._group = memories, LANES if any(s.in_lanes for s in steps) else 1
        self._cut(steps, tile)
        self._words: list[int] = []
        self._numbers: list[int] = []
        self._moves: list[tuple[int, ...]] = []
        legs, kernels, firsts = [], [], []
        for k, step in enumerate(steps):
            if not k or step.in_lanes != steps[k - 1].in_lanes:
                legs.append((k, len(self._moves), step.in_lanes))
            firsts.append(len(self._words))
            kinds = tuple(self._laid_out(each, step.in_lanes) for each in step.arguments)
            kernels.append((step.kernel, kinds))
        self._tables = (
            np.array([*legs, (len(steps), len(self._moves), False)], _LEG),
            np.column_stack([addresses_of(kernels), firsts]),
            np.array(self._moves, _MOVE),
            np.array(self._words, np.int64),
        )

    def _cut(self, steps: tuple[Step, ...], tile: int) -> None:
        """Chooses the tile, and places the chunks that exist only tile by tile."""
        tiled = [part for step in steps for part in step.parts if part[2] is not None]
        # The shortest stretch that holds whole items of every wire: a symbol, as a rule.
        self._units = math.gcd(*(items or 0 for *_, items in tiled)) or 1
        in_unit = {m: (n or 0) // self._units * math.prod(shape[1:]) for m, shape, n in tiled}
        fitting = TILE_VALUES // max(*in_unit.values(), 1) // _LEAST_UNITS
        self._tile = min(tile or max(fitting, 1) * _LEAST_UNITS, self._units)
        sizes = {
            memory: self._tile * in_unit[memory] * dtype.itemsize
            for memory, (dtype, drop_step) in enumerate(self._memories)
            if drop_step is None
        }
        users = [dict.fromkeys(memory for memory, *_ in step.parts) for step in steps]
        self._places, self.scratch_bytes = places(sizes, users, [step.in_lanes for step in steps])

    def _laid_out(self, argument: Argument, in_lanes: bool) -> Any:
        """Adds its words, and gives its kind."""
        word = len(self._words)
        if not isinstance(argument, tuple):
            count = argument if isinstance(argument, int) else 1
            self._numbers += range(word, word + count)
            self._words += [0] * count
            return argument
        memory, shape, items = argument
        dtype, drop_step = self._memories[memory]
        unit_items, width = (items or 0) // self._units, math.prod(shape[1:])
        if drop_step is None:
            offset, lane_step = self._places[memory]
            steps = 0, lane_step, 0
        else:
            offset, steps = 0, (drop_step, drop_step, unit_items * width * dtype.itemsize)
        self._moves.append((word, memory, offset, unit_items, width, *steps))
        self._words += array_words(dtype.itemsize, shape, steps[1] if in_lanes else None)
        return dtype, len(shape) + in_lanes, "A" if in_lanes else "C"

    def run(self, addresses: list[int], numbers: list[int], drops: int, at: Array) -> None:
        """Takes each memory's address, or else the scratch's, and the other arguments as words.
        Keeps in `at` the number of the call at work, and the drop or a group's first."""
        legs, calls, moves, words = self._tables
        words = words.copy()
        words[self._numbers] = numbers
        sizes = (drops, self._group, self._units, self._tile)
        _run(legs, calls, moves, np.array(addresses, np.int64), words, sizes, at)


program = lru_cache(maxsize=256)(Program)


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
    drops, group, units, tile = sizes
    for drop in range(0, drops, group):
        lanes = min(group, drops - drop)
        for first in range(0, units, tile):
            for number in range(len(legs) - 1):
                leg, after = legs[number], legs[number + 1]
                for lane in range(1 if leg.in_lanes else lanes):
                    for k in range(leg.move, after.move):
                        move = moves[k]
                        on = drop * move.drop_step + lane * move.lane_step + first * move.unit_step
                        words[move.word + ADDRESS] = addresses[move.memory] + move.offset + on
                        if leg.in_lanes:
                            words[move.word + SHAPE] = lanes
                        if move.unit_items:
                            items = min(tile, units - first) * move.unit_items
                            words[move.word + SHAPE + leg.in_lanes] = items
                            words[move.word + COUNT] = items * move.width
                    for k in range(leg.call, after.call):
                        at[0], at[1] = k, drop + lane
                        call_at(calls[k, 0], words, calls[k, 1])
