"""A block at work in one simulation: its state, its noise, and its uncompiled execution."""

import copy
import dataclasses
import inspect
import types
from collections.abc import Sequence
from typing import Any

import numpy as np

from linksim.arrays import Array
from linksim.engine.block import Block, ScalarBlock, Setup, arguments, state_fields
from linksim.engine.graph import Node
from linksim.engine.random import Stream
from linksim.errors import InputError
from linksim.registry import blame, is_built_in, origin

_NUMBERS = {bool: np.bool_, int: np.int64, float: np.float64, complex: np.complex128}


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
        # Our own vector blocks are trusted; whatever users write or plug in is watched.
        self.watched = self.scalar or not is_built_in(type(block))
        self.arguments = arguments(type(block))
        self.records: Array | None = None
        self._noise = Stream(seed, block.noise_name(node.name), drops)
        self._items = 0
        self._lanes = (len(drops), *(node.outputs[0].signal.shape if self.scalar else ()))
        setup = Setup(
            len(drops),
            tuple(wire.signal.shape for wire in node.inputs),
            sample_rate_hz / (node.inputs + node.outputs)[0].signal.period,
            Stream(seed, f"{node.name}/own", drops),
        )
        try:
            copies = self._start_lanes(setup, seed) if self.scalar else [_started(block, setup)]
        except Exception as error:
            raise self.failure(error) from error
        self.live = copies[0]
        self._selves: list[Any] = copies
        if self.has_step:
            self._pack(copies)

    def _start_lanes(self, setup: Setup, seed: int) -> list[Block]:
        return [
            _started(
                self.node.block,
                dataclasses.replace(
                    setup, drops=1, random=Stream(seed, f"{self.node.name}/own/{antenna}", [drop])
                ),
            )
            for drop in self.drops
            for antenna in range(self._lanes[1])
        ]

    def _pack(self, copies: list[Block]) -> None:
        values = _numeric_fields(copies, self._lanes, self.scalar)
        if values is None:
            if not self.scalar:
                raise InputError(f"{self}: state must be numbers, or arrays with a drop axis")
            return
        axes = len(self._lanes)
        layout = [(name, value.dtype, value.shape[axes:]) for name, value in values.items()]
        self.records = np.zeros(
            self._lanes, np.dtype(layout or [("_", np.dtype(np.int8), ())], align=True)
        )
        for name, value in values.items():
            self.records[name] = value
        self.live.__dict__.update(
            {name: self.records[name] for name in state_fields(type(self.live))},
            _records=self.records,
        )
        self._selves = []

    def noise(self, items: int) -> Array:
        block, shape = self.node.block, self.node.outputs[0].signal.shape
        if isinstance(block, ScalarBlock) and block.common_noise:
            return np.repeat(self._noise.normal(items, 1), shape[0], axis=2)
        return self._noise.normal(items, *shape)

    def run(self, inputs: list[Array], items: int) -> list[Array]:
        """Makes `items` output items in Python, sample by sample if the block has a `step`."""
        given: list[Any] = list(inputs)
        if "noise" in self.arguments:
            noise = self.noise(items)
            given.insert(min(self.arguments.index("noise"), len(given)), noise)
        try:
            if self.has_step or self.scalar:
                outputs = self._run_lanes(given, items)
            else:
                result = self.live.process(*given or [items])  # type: ignore[attr-defined]
                outputs = [result] if len(self.node.outputs) == 1 else list(result or ())
            if self.watched:
                outputs = self._checked(outputs, items)
        except InputError:
            raise
        except Exception as error:
            raise self.failure(error) from error
        self._items += items
        return outputs

    def _run_lanes(self, given: list[Array], items: int) -> list[Array]:
        outputs = [
            np.zeros((len(self.drops), items, *wire.signal.shape), np.complex128)
            for wire in self.node.outputs
        ]
        if not self._selves and self.records is not None:
            self._selves = [_RecordView(self.node.block, record) for record in self.records.flat]
        step = getattr(type(self.node.block), "step", None)
        for this, (drop, *antenna) in zip(self._selves, np.ndindex(self._lanes), strict=True):
            rows = [array[(drop, slice(None), *antenna)] for array in given + outputs]
            if step is None:
                result = this.process(*(row.copy() for row in rows[:-1]))
                rows[-1][:] = self._shaped(result, (items,))
            elif self.scalar:
                for i in range(items):
                    rows[-1][i] = self._shaped(step(this, *(row[i] for row in rows[:-1])), ())
            else:
                for i in range(items):
                    step(this, *(row[i] for row in rows))
        return outputs

    def _shaped(self, result: Any, shape: tuple[int, ...]) -> Any:
        if result is None or np.shape(result) != shape:
            got = "nothing" if result is None else f"shape {np.shape(result)}"
            wanted = f"shape {shape}" if shape else "one number"
            raise InputError(f"{self} returned {got}, but must return {wanted}")
        return result

    def _checked(self, outputs: list[Any], items: int) -> list[Array]:
        if len(outputs) != len(self.node.outputs):
            raise InputError(f"{self} must return {len(self.node.outputs)} arrays")
        checked: list[Array] = []
        for output, wire in zip(outputs, self.node.outputs, strict=True):
            self._shaped(output, (len(self.drops), items, *wire.signal.shape))
            checked.append(np.asarray(output, wire.signal.kind.dtype))
            if not np.isfinite(output).all():
                drop, item = np.argwhere(~np.isfinite(output))[0][:2]
                raise self.not_finite(drop, self._items + item)
        return checked

    def not_finite(self, row: int, item: int) -> InputError:
        where = f"sample {item} of drop {self.drops[row]}"
        return InputError(f"{self} returned NaN or infinity at {where}")

    def failure(self, error: Exception) -> Exception:
        """The error to raise for one that came from the block's own code."""
        if not self.watched and not isinstance(error, InputError):
            return RuntimeError(f"{self} failed: {error!r}")
        return InputError(f"{self} raised {blame(error, origin(type(self.node.block)))}")

    def __str__(self) -> str:
        kind = type(self.node.block)
        where = "" if is_built_in(kind) else f" in {origin(kind)}"
        return f"{self.node.name} ({kind.__name__}{where})"


def _started(block: Block, setup: Setup) -> Block:
    live = copy.copy(block)
    first = {name: copy.deepcopy(value) for name, (_, value) in state_fields(type(block)).items()}
    live.__dict__.update(first, _records=None)
    live.start(setup)
    return live


def _numeric_fields(
    copies: list[Block], lanes: tuple[int, ...], scalar: bool
) -> dict[str, Array] | None:
    """The state, and the numeric attributes that `step` names, with the lanes as first axes."""
    block: Any = copies[0]
    states, values = state_fields(type(copies[0])), {}
    for name, (hint, _) in states.items():
        each = [np.asarray(getattr(lane, name)) for lane in copies]
        plain = isinstance(getattr(block, name), (np.ndarray, np.number, *_NUMBERS))
        if not plain or each[0].dtype.kind not in "biufc":
            return None
        value = np.reshape(each, lanes + each[0].shape) if scalar else np.atleast_1d(each[0])
        if len(value) not in (1, lanes[0]):
            return None
        values[name] = value.astype(_NUMBERS.get(hint, value.dtype), copy=False)
    for name in block.step.__code__.co_names:
        found = None if name in states else getattr(block, name, None)
        numeric = isinstance(found, (np.ndarray, np.number, tuple, list, *_NUMBERS))
        if numeric and (array := np.asarray(found)).dtype.kind in "biufc":
            values[name] = array.reshape((1,) * len(lanes) + array.shape)
    return values


class _RecordView:
    """`self` in an uncompiled `step`: one record's fields, and the rest of the block."""

    def __init__(self, block: Block, record: Any) -> None:
        self.__dict__.update(_block=block, _record=record, _names=set(record.dtype.names))

    def __getattr__(self, name: str) -> Any:
        if name in self._names:
            return self._record[name]
        found = getattr(self._block, name)
        return types.MethodType(found.__func__, self) if inspect.ismethod(found) else found

    def __setattr__(self, name: str, value: Any) -> None:
        if name not in self._names:
            raise AttributeError(f"{name} cannot be assigned: declare it with state()")
        self._record[name] = value
