"""Runs kernels tile by tile, so that a signal passes from block to block within the cache.

A block does not compute a chunk when its turn comes. It notes a kernel's call on a `Tape`, and
hands on a `Pending` chunk. Once somebody needs numbers, one compiled loop goes through the drops
and, a few symbols at a time, through all the calls. A pending chunk that nobody holds any longer
by then never exists as a whole.
"""

import math
import weakref
from collections import defaultdict
from collections.abc import Callable
from dataclasses import dataclass
from itertools import accumulate
from typing import Any, NamedTuple, TypeAlias

import numpy as np

from linksim.arrays import Array
from linksim.engine.calls import Program
from linksim.engine.jit import Call, kernel
from linksim.engine.lanes import LANES
from linksim.engine.quads import aligned

# Numbers on the widest wire in a tile: a few such wires fit a core's own cache.
TILE_VALUES = 4096
# The FFT's kernel makes four transforms at once.
_LEAST_UNITS = 4


@dataclass(eq=False)
class _Memory:
    shape: tuple[int, ...]
    dtype: np.dtype
    whole: Array | None = None
    is_held: Callable[[], Any] = bool


class Pending:
    """A chunk (drop, item, ...) that a tape has yet to compute."""

    def __init__(self, tape: "Tape", shape: tuple[int, ...], dtype: Any) -> None:
        self.tape, self.shape, self.dtype = tape, shape, np.dtype(dtype)
        self.memory = _Memory(shape, self.dtype, is_held=weakref.ref(self))

    def __len__(self) -> int:
        return self.shape[0]


Chunk: TypeAlias = Array | Pending


def values(chunk: Chunk) -> Array:
    """Its numbers, computed now if need be. Complex ones are in double precision."""
    if not isinstance(chunk, Pending):
        return chunk
    if chunk.memory.whole is None:
        chunk.tape.run()
    whole = chunk.memory.whole
    assert whole is not None
    return whole.astype(np.complex128) if whole.dtype == np.complex64 else whole


class Items:
    """Marks a kernel's argument of which it gets only a tile's items, each perhaps reshaped."""

    def __init__(self, chunk: Chunk, flat: bool = False) -> None:
        self.held: Chunk | None = chunk  # until it is noted, in case the tape runs before that
        if isinstance(chunk, Pending):
            self.memory = chunk.memory
        else:
            self.memory = _Memory(chunk.shape, chunk.dtype, chunk)
        self.count = chunk.shape[1]
        self.shape = (0, math.prod(chunk.shape[2:])) if flat else (0, *chunk.shape[2:])


def steady(chunk: Chunk) -> Items | Array:
    """For gains, which come flat: a single item if all are the same, and else the tile's."""
    if isinstance(chunk, Pending) or chunk.strides[1]:
        return Items(chunk, flat=True)
    return chunk[:, :1].reshape(len(chunk), 1, -1)


_Place: TypeAlias = tuple[int, int]
"""An address, and the bytes from one lane's to the next."""


class _Noted(NamedTuple):
    kernel: Any
    arguments: tuple[Any, ...]
    memories: list[_Memory]
    in_lanes: bool
    blame: Callable[[Exception, int], Exception] | None


class Tape:
    """Kernels that wait to be run for a batch of drops.

    A kernel takes one `Call`, and unpacks it as `first, second, ... = call[0]`. Every array that is
    noted has the drop as its first axis, or an axis of 1 that serves all, and the kernel gets one
    drop's part. It sees the tiles of a drop in order, and keeps what must last in such arrays.
    """

    def __init__(self, drops: int, single: bool = False) -> None:
        self.drops, self._complex = drops, np.complex64 if single else np.complex128
        self._calls: list[_Noted] = []
        self._scratch = aligned(0)
        self._work: dict[tuple[int, np.dtype], Array] = {}

    def pending(self, items: int, *shape: int, dtype: Any = None) -> Pending:
        """By default of complex numbers, in the tape's precision."""
        return Pending(self, (self.drops, items, *shape), dtype or self._complex)

    def work(self, count: int, dtype: np.dtype) -> Array:
        """(1, count): aligned memory that all kernels share, so none may keep anything in it."""
        if (count, dtype) not in self._work:
            self._work[count, dtype] = aligned(count, dtype)[None]
        return self._work[count, dtype]

    def note(
        self,
        kernel: Any,
        *arguments: Any,
        in_lanes: bool = False,
        blame: Callable[[Exception, int], Exception] | None = None,
    ) -> None:
        """A kernel `in_lanes` gets the parts of up to `LANES` drops. `blame` turns what the kernel
        raises in a drop into the error for the user."""
        memories: dict[_Memory, None] = {}
        for each in arguments:
            if isinstance(each, Items):
                memories[each.memory], each.held, drops = None, None, each.memory.shape[0]
            else:
                drops = len(each) if isinstance(each, np.ndarray) else 1
            if drops not in (1, self.drops):
                raise ValueError(f"an array of {drops} drops does not fit {self.drops}")
        self._calls.append(_Noted(kernel, arguments, list(memories), in_lanes, blame))

    def doubled(self, chunk: Chunk) -> Chunk:
        """A complex chunk in double precision."""
        if chunk.dtype != np.complex64:
            return chunk
        wide = self.pending(*chunk.shape[1:], dtype=np.complex128)
        self.note(_convert, Items(chunk, flat=True), Items(wide, flat=True))
        return wide

    def part(self, chunk: Chunk, items: range) -> Array:
        """A copy of those items, which is filled once the tape has run."""
        if not isinstance(chunk, Pending) or chunk.memory.whole is not None:
            return values(chunk)[:, items.start : items.stop].copy()
        kind = np.complex128 if chunk.dtype.kind == "c" else chunk.dtype
        part = np.empty((self.drops, len(items), *chunk.shape[2:]), kind)
        place = np.full((self.drops, 1), -items.start)
        self.note(_keep, Items(chunk, flat=True), place, part.reshape(self.drops, len(items), -1))
        return part

    def run(self, tile: int = 0) -> None:
        """By default in tiles that fit the cache, and else of so many units."""
        calls, self._calls = self._calls, []
        if not calls:
            return
        tiled = [each for call in calls for each in call.arguments if isinstance(each, Items)]
        # The shortest stretch that holds whole items of every wire: a symbol, as a rule.
        units = math.gcd(*(each.count for each in tiled)) or 1
        widest = max(each.count * math.prod(each.shape[1:]) for each in tiled) // units
        tile = tile or max(TILE_VALUES // max(widest, 1) // _LEAST_UNITS, 1) * _LEAST_UNITS
        program = _program(calls, units, self._places(calls, units, min(tile, units)))
        try:
            program.run(self.drops, units, tile)
        except Exception as error:
            number, drop = program.stopped_at.tolist()
            if blame := calls[number].blame:
                raise blame(error, drop) from error
            raise

    def _places(self, calls: list[_Noted], units: int, tile: int) -> dict[_Memory, _Place]:
        """Gives the chunks that are still held their memory, and the others a place at which one
        tile fits: for each lane, if they last until a kernel in lanes has run. A place is used
        again once its last reader has passed."""
        first = {memory: k for k in reversed(range(len(calls))) for memory in calls[k].memories}
        last = {memory: k for k, call in enumerate(calls) for memory in call.memories}
        in_lanes = [0, *accumulate(call.in_lanes for call in calls)]
        spans: dict[_Memory, tuple[int, bool]] = {}
        for memory in last:
            if memory.whole is None and memory.is_held():
                memory.whole = np.empty(memory.shape, memory.dtype)
            elif memory.whole is None:
                size = math.prod(memory.shape[1:]) * memory.dtype.itemsize * tile // units
                spans[memory] = (
                    -(-size // 64) * 64,
                    in_lanes[first[memory]] < in_lanes[last[memory] + 1],
                )
        offsets: dict[_Memory, int] = {}
        free: dict[tuple[int, bool], list[int]] = defaultdict(list)
        end = 0
        for k, call in enumerate(calls):
            for memory in call.memories:
                if memory in spans and first[memory] == k:
                    size, lasts = span = spans[memory]
                    offsets[memory] = free[span].pop() if free[span] else end
                    end = max(end, offsets[memory] + size * (LANES if lasts else 1))
            for memory in call.memories:
                if memory in spans and last[memory] == k:
                    free[spans[memory]].append(offsets[memory])
        if end > self._scratch.nbytes:
            self._scratch = aligned(end // self._scratch.itemsize)
        start = self._scratch.ctypes.data
        return {
            memory: (start + offsets[memory], size * lasts)
            for memory, (size, lasts) in spans.items()
        }


def _program(calls: list[_Noted], units: int, places: dict[_Memory, _Place]) -> Program:
    program = Program()
    for call in calls:
        program.add_call(call.kernel, call.in_lanes)
        for each in call.arguments:
            if isinstance(each, np.ndarray):
                program.add_array(each, each.shape[1:])
            elif not isinstance(each, Items):
                program.add_numbers(each)
            elif (whole := each.memory.whole) is not None:
                program.add_array(whole, each.shape, each.count // units)
            else:
                address, lane_step = places[each.memory]
                items = each.count // units
                program.add_memory(address, None, lane_step, each.memory.dtype, each.shape, items)
    return program


@kernel
def _convert(call: Call) -> None:
    source, target = call[0]
    numbers, converted = source.ravel(), target.ravel()
    for i in range(len(numbers)):
        converted[i] = numbers[i]


@kernel
def _keep(call: Call) -> None:
    """`place` is where in `kept` the tile's first item would go."""
    source, place, kept = call[0]
    for item in range(max(-place[0], 0), min(len(source), len(kept) - place[0])):
        for i in range(source.shape[1]):
            kept[place[0] + item, i] = source[item, i]
    place[0] += len(source)
