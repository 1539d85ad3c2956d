"""Runs kernels tile by tile, so that a signal passes from block to block within the cache.

A block does not compute a chunk when its turn comes. It notes a kernel's call on a `Tape`, and
hands on a `Pending` chunk. Once somebody needs numbers, one compiled loop goes through the drops
and, a few symbols at a time, through all the calls. A pending chunk that nobody holds any longer
by then never exists as a whole.
"""

import math
import weakref
from collections.abc import Callable
from ctypes import c_size_t
from dataclasses import dataclass
from struct import pack, unpack
from typing import Any, TypeAlias

import numpy as np

from linksim.arrays import Array
from linksim.engine.jit import Call, lean_kernel
from linksim.engine.kernel_arrays import flat
from linksim.engine.program import Argument, Memory, Step, program
from linksim.engine.quads import aligned


@dataclass(eq=False, slots=True)
class _Memory:
    shape: tuple[int, ...]
    dtype: np.dtype
    whole: Array | None = None
    is_held: Callable[[], Any] = bool

    def settled(self) -> Array | None:
        """With each drop's numbers in one piece. A pending chunk has none unless it is held."""
        if self.whole is None:
            self.whole = np.empty(self.shape, self.dtype) if self.is_held() else None
        elif not (self.whole.flags.c_contiguous or self.whole[0].flags.c_contiguous):
            self.whole = np.ascontiguousarray(self.whole)
        return self.whole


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


Blame: TypeAlias = Callable[[Exception, int], Exception]


class Tape:
    """Kernels that wait to be run for a batch of drops.

    A kernel takes one `Call`, and unpacks it as `first, second, ... = call[0]`. Every array that is
    noted has the drop as its first axis, or an axis of 1 that serves all, and the kernel gets one
    drop's part. It sees the tiles of a drop in order, and keeps what must last in such arrays.
    """

    def __init__(self, drops: int, single: bool = False) -> None:
        self.drops, self._complex = drops, np.complex64 if single else np.complex128
        self._clear()
        self._scratch = aligned(0)
        self._work: dict[tuple[int, Any], Array] = {}

    def _clear(self) -> None:
        self._steps: list[Step] = []
        self._blames: list[Blame | None] = []
        self._numbers: list[int] = []
        self._memories: dict[_Memory, int] = {}

    def pending(self, items: int, *shape: int, dtype: Any = None) -> Pending:
        """By default of complex numbers, in the tape's precision."""
        return Pending(self, (self.drops, items, *shape), dtype or self._complex)

    def work(self, count: int, dtype: Any) -> Array:
        """(1, count): aligned memory that all kernels share, so none may keep anything in it."""
        if (count, dtype) not in self._work:
            self._work[count, dtype] = aligned(count, dtype)[None]
        return self._work[count, dtype]

    def note(
        self,
        kernel: Any,
        *arguments: Any,
        in_lanes: bool = False,
        blame: Blame | None = None,
    ) -> None:
        """A kernel `in_lanes` gets the parts of up to `LANES` drops. `blame` turns what the kernel
        raises in a drop into the error for the user."""
        self._steps.append(Step(kernel, in_lanes, tuple(map(self._taken, arguments))))
        self._blames.append(blame)

    def _taken(self, given: Any) -> Argument:
        items = None
        if isinstance(given, Items):
            memory, shape, items, given.held = given.memory, given.shape, given.count, None
        elif isinstance(given, np.ndarray):
            memory, shape = _Memory(given.shape, given.dtype, given), given.shape[1:]
        elif isinstance(given, tuple):
            self._numbers += given
            return len(given)
        else:
            self._numbers += unpack("q", pack("d", given)) if isinstance(given, float) else [given]
            return float if isinstance(given, float) else int
        if memory.shape[0] not in (1, self.drops):
            raise ValueError(f"an array of {memory.shape[0]} drops does not fit {self.drops}")
        return self._memories.setdefault(memory, len(self._memories)), shape, items

    def doubled(self, chunk: Chunk) -> Chunk:
        """A chunk as complex numbers in double precision."""
        if not isinstance(chunk, Pending):
            return chunk.astype(np.complex128, copy=False)
        if chunk.dtype == np.complex128:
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
        steps, blames, numbers = tuple(self._steps), self._blames, self._numbers
        wholes = [(memory.dtype, memory.settled()) for memory in self._memories]
        self._clear()
        if not steps:
            return
        memories: tuple[Memory, ...] = tuple(
            (dtype, None if whole is None else whole.strides[0] * (len(whole) > 1))
            for dtype, whole in wholes
        )
        planned, at = program(steps, memories, tile), np.zeros(2, np.int64)
        if planned.scratch_bytes > self._scratch.nbytes:
            self._scratch = aligned(planned.scratch_bytes // self._scratch.itemsize)
        addresses = [_address(self._scratch if whole is None else whole) for _, whole in wholes]
        try:
            planned.run(addresses, numbers, self.drops, at)
        except Exception as error:
            if blame := blames[at[0]]:
                raise blame(error, int(at[1])) from error
            raise


def _address(array: Array) -> int:
    """As NumPy's C interface reads it, behind the header. `array.ctypes` is much slower."""
    return c_size_t.from_address(id(array) + object.__basicsize__).value


@lean_kernel
def _convert(call: Call) -> None:
    source, target = call[0]
    numbers, converted = flat(source), flat(target)
    for i in range(len(numbers)):
        converted[i] = numbers[i]


@lean_kernel
def _keep(call: Call) -> None:
    """`place` is where in `kept` the tile's first item would go."""
    source, place, kept = call[0]
    for item in range(max(-place[0], 0), min(len(source), len(kept) - place[0])):
        for i in range(source.shape[1]):
            kept[place[0] + item, i] = source[item, i]
    place[0] += len(source)
