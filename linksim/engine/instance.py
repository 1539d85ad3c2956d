"""A block at work in one simulation: its state, its noise, and its uncompiled execution."""

import copy
from collections.abc import Callable, Sequence
from functools import lru_cache, partial
from typing import Any

import numpy as np

from linksim.arrays import Array
from linksim.engine import rng_guard
from linksim.engine.block import Block, ScalarBlock, Setup, Tiled, arguments, state_fields
from linksim.engine.bytecode import method, names, reachable
from linksim.engine.graph import Node
from linksim.engine.lane_memory import LaneRecord
from linksim.engine.random import Stream
from linksim.engine.records import NotNumeric, RecordView, pack
from linksim.engine.tiles import Chunk, Pending, Tape, values
from linksim.errors import InputError
from linksim.origins import blame, is_built_in, origin, source_file


class _Misfit(Exception):
    """A block returned the wrong thing. The message goes on from the block's name."""


class Instance:
    """One node of a graph, started for a batch of drops.

    Numba cannot take an ordinary object as `self`, so a `step` block's parameters and state live
    in `records`, a structured array with an entry for each drop (and antenna, if it is scalar).
    """

    def __init__(self, node: Node, seed: int, drops: Sequence[int], sample_rate_hz: float) -> None:
        self.node, self.drops = node, drops
        block = node.block
        self.scalar = isinstance(block, ScalarBlock)
        self.has_step = hasattr(block, "step")
        self.built_in = is_built_in(type(block))
        # Our own vector blocks are trusted; whatever users write or plug in is watched.
        self.watched = self.scalar or not self.built_in
        self.is_tiled = self.built_in and getattr(type(block), "process", None) is Tiled.process
        self.arguments = arguments(type(block))
        self.records: Array | None = None
        self.why_no_records = ""
        self._noise = Stream(seed, block.noise_name(node.twin_of or node.name), drops)
        self._items = 0
        self._lanes = (len(drops), *(node.outputs[0].signal.shape if self.scalar else ()))
        position = None if self.built_in else self._inspect()
        try:
            copies = [_started(block, setup) for setup in self._setups(seed, sample_rate_hz)]
            self.live = copies[0]
            self._selves: list[Any] = copies
            if self.has_step:
                self._pack(copies)
        except Exception as error:
            raise self.failure(error) from error
        self._check_global_generator(position)
        if not self.built_in and (name := rng_guard.cloned_generator(copies)):
            raise InputError(
                f"{self} starts self.{name} alike on every drop and antenna, so that all would "
                f"get the same numbers: {rng_guard.ADVICE}"
            )

    def _inspect(self) -> tuple[Any, ...]:
        """Refuses a user's block that cannot work, and notes where the global generator is."""
        block = self.node.block
        if name := rng_guard.foreign_generator(block):
            raise self._unrepeatable(name)
        ports = [*block.inputs, *block.outputs]
        given = [name for name in self.arguments if name != "noise"]
        if self.has_step and not self.scalar and len(given) != len(ports):
            raise InputError(
                f"{self} must have step(self, {', '.join(ports)}) and fill its outputs"
            )
        return rng_guard.global_position()

    def _check_global_generator(self, before: tuple[Any, ...] | None) -> None:
        if before is not None and rng_guard.global_position() != before:
            raise self._unrepeatable("NumPy's global generator")

    def _unrepeatable(self, generator: str) -> InputError:
        return InputError(
            f"{self} draws from {generator}, which does not follow the run's seed, so no result "
            f"could be repeated: {rng_guard.ADVICE}"
        )

    def _setups(self, seed: int, sample_rate_hz: float) -> list[Setup]:
        node, block, name = self.node, self.node.block, self.node.twin_of or self.node.name
        shapes = tuple(wire.signal.shape for wire in node.inputs)
        rate = sample_rate_hz / (node.inputs + node.outputs)[0].signal.period
        if not isinstance(block, ScalarBlock):
            own = Stream(seed, f"{name}/own", self.drops)
            return [Setup(len(self.drops), shapes, rate, own, name)]
        setups = []
        for drop in self.drops:
            for antenna in range(self._lanes[1]):
                own, common = Stream(seed, f"{name}/own/{antenna}", [drop]), None
                if block.common_noise:
                    common = Stream(seed, f"{block.noise_name(name)}/common", [drop])
                setups.append(Setup(1, shapes, rate, own, name, common))
        return setups

    def _pack(self, copies: list[Block]) -> None:
        try:
            self.records = pack(copies, self._lanes)
        except NotNumeric as error:
            if not self.scalar:
                raise _Misfit(f"cannot have a step, because {error}") from None
            self.why_no_records = str(error)
            return
        self.live.__dict__.update(
            {name: self.records[name] for name in state_fields(type(self.live))},
            _records=self.records,
        )
        self._selves = []

    @property
    def defers(self) -> bool:
        return self.is_tiled and isinstance(self.live, Tiled) and self.live.defers

    @property
    def lane_record(self) -> LaneRecord | None:
        """Its `self` in a kernel, if its step runs in lanes."""
        kind: Any = type(self.node.block)
        if self.built_in and self.records is not None and hasattr(kind.step, "in_lanes"):
            return _lane_record(kind, self.records.dtype)
        return None

    @property
    def noise_shape(self) -> tuple[int, ...]:
        """One number serves all antennas of a block with `common_noise`."""
        block = self.node.block
        is_common = isinstance(block, ScalarBlock) and block.common_noise
        return (1,) if is_common else self.node.outputs[0].signal.shape

    def with_noise(self, inputs: list[Any], noise: Any) -> list[Any]:
        """What stands for its inputs, and for `noise` where its arguments have that."""
        place = self.arguments.index("noise")
        return [*inputs[:place], noise, *inputs[place:]]

    def noise(self, tape: Tape, items: int) -> Pending:
        return self._noise._normal_on(tape, items, *self.noise_shape, dtype=np.complex128)

    def run(self, tape: Tape, chunks: list[Chunk], items: int) -> Sequence[Chunk]:
        """Makes `items` output items by the block's `tile`, or else in Python: sample by sample if
        it has a `step`."""
        if self.is_tiled:
            return self._process(partial(self.live.tile, tape), chunks or [items], items)  # type: ignore[attr-defined]
        inputs = list(map(values, chunks))
        given: list[Any] = list(inputs)
        if "noise" in self.arguments:
            shape = (len(self.drops), items, *self.node.outputs[0].signal.shape)
            noise = np.broadcast_to(values(self.noise(Tape(shape[0]), items)), shape).copy()
            given = self.with_noise(given, noise)
        position = None if self.built_in else rng_guard.global_position()
        if self.has_step or self.scalar:
            outputs = self._run_lanes(given, items)
        else:
            outputs = self._process(self.live.process, given or [items], items)  # type: ignore[attr-defined]
        self._check_global_generator(position)
        for output in outputs if self.watched else ():
            if not np.isfinite(output).all():
                row, item = np.argwhere(~np.isfinite(output))[0][:2]
                so_far = (chunk[row, : item * chunk.shape[1] // items + 1] for chunk in inputs)
                innocent = not all(np.isfinite(chunk).all() for chunk in so_far)
                raise self.not_finite(row, self._items + item, innocent)
        self._items += items
        return outputs

    def _process(self, method: Callable[..., Any], given: list[Any], items: int) -> list[Array]:
        if not self.built_in:  # others may still read what it would write over
            given = [copy.copy(chunk) for chunk in given]
        wires = self.node.outputs
        try:
            result = method(*given)
            outputs = [result] if len(wires) == 1 else list(() if result is None else result)
            if not self.watched:
                return outputs
            if len(outputs) != len(wires):
                raise _Misfit(f"must return {len(wires)} arrays")
            shapes = [(len(self.drops), items, *wire.signal.shape) for wire in wires]
            # A copy, in case the block writes into the same buffer next time.
            return [
                np.array(_shaped(output, shape), wire.signal.kind.dtype)
                for output, shape, wire in zip(outputs, shapes, wires, strict=True)
            ]
        except Exception as error:
            if isinstance(error, InputError) and self.built_in:
                raise
            raise self.failure(error) from error

    def _run_lanes(self, given: list[Array], items: int) -> list[Array]:
        # An output that a user's step leaves unfilled must not pass for silence.
        blank = 0 if self.built_in else np.nan
        outputs = [
            np.full((len(self.drops), items, *wire.signal.shape), blank, np.complex128)
            for wire in self.node.outputs
        ]
        if not self._selves and self.records is not None:
            self._selves = [RecordView(self.node.block, record) for record in self.records.flat]
        step = method(type(self.node.block), "step") if self.has_step else None
        for this, (drop, *antenna) in zip(self._selves, np.ndindex(self._lanes), strict=True):
            rows = [array[(drop, slice(None), *antenna)] for array in given + outputs]
            i = 0
            try:
                if step is None:
                    result = this.process(*(row.copy() for row in rows[:-1]))
                    rows[-1][:] = _shaped(result, (items,))
                elif self.scalar:
                    for i in range(items):
                        rows[-1][i] = _shaped(step(this, *(row[i] for row in rows[:-1])), ())
                else:
                    for i in range(items):
                        step(this, *(row[i] for row in rows))
            except Exception as error:
                raise self.failure(error, (drop, self._items + i) if step else None) from error
        return outputs

    def not_finite(self, row: int, item: int, innocent: bool = False) -> InputError:
        """With `innocent`, the block's input was not finite either."""
        where = self._at(row, item)
        if innocent:
            cause = "a block before it made it, or a loop is unstable"
            return InputError(f"{self} was given NaN or infinity {where}: {cause}")
        fills = self.has_step and not self.scalar
        hint = ", or left an output unfilled (write `y[:] = ...`)" if fills else ""
        return InputError(f"{self} returned NaN or infinity {where}{hint}")

    def failure(self, error: Exception, place: tuple[int, int] | None = None) -> Exception:
        """The error to raise for one from the block's own code, at a (row, item) if known."""
        if isinstance(error, _Misfit):
            return InputError(f"{self} {error}")
        if self.built_in and isinstance(error, InputError):
            return InputError(f"{self}: {error}")
        if not self.watched:
            return RuntimeError(f"{self} failed: {error!r}")
        said = blame(error, source_file(type(self.node.block)))
        return InputError(f"{self} raised {said}" + (f" {self._at(*place)}" if place else ""))

    def _at(self, row: int, item: int) -> str:
        return f"at sample {item} of drop {self.drops[row]}"

    def __str__(self) -> str:
        kind = type(self.node.block)
        where = "" if self.built_in else f" in {origin(kind)}"
        return f"{self.node.name} ({kind.__name__}{where})"


@lru_cache(maxsize=1024)
def _lane_record(kind: type, plain: np.dtype) -> LaneRecord:
    return LaneRecord(plain, names(*reachable(kind, "step")), state_fields(kind))


def _started(block: Block, setup: Setup) -> Block:
    live = copy.copy(block)
    first = {name: copy.deepcopy(value) for name, (_, value) in state_fields(type(block)).items()}
    live.__dict__.update(first, _records=None, _drops=setup.drops)
    live.start(setup)
    return live


def _shaped(result: Any, shape: tuple[int, ...]) -> Any:
    if result is None or np.shape(result) != shape:
        got = "nothing" if result is None else f"shape {np.shape(result)}"
        wanted = f"shape {shape}" if shape else "one number"
        raise _Misfit(f"returned {got}, but must return {wanted}")
    return result
