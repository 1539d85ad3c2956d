"""The contract that every block on samples must keep, as a test that anyone can run."""

import warnings
from collections.abc import Sequence
from fractions import Fraction
from typing import Any

import numpy as np

from linksim.arrays import Array
from linksim.engine.block import Block, ScalarBlock, arguments, state
from linksim.engine.graph import Graph
from linksim.engine.plugin_bases import Canceller, Memoryless
from linksim.engine.random import Stream
from linksim.engine.signals import Kind, Shape
from linksim.engine.simulation import Simulation
from linksim.errors import InputError, LinksimWarning, warn
from linksim.origins import origin

_DROPS = (0, 1, 2)


class ContractError(InputError):
    """A block fails `check_block`. The message names the block, the promise and the sample."""


def check_block(
    block: Block,
    *,
    antennas: int = 2,
    samples: int = 200,
    sample_rate_hz: float = 7.68e6,
    tolerance: float = 1e-9,
) -> None:
    """Tests an impairment, a canceller or any block on samples, as the built-in ones are tested.

    - Its output is finite for silence, at unit power and 30 dB above.
    - It leaves its inputs as they are.
    - A reset repeats the run.
    - Chunks of any length give what one shot gives.
    - Compiled, it gives what it gives in Python.
    - No drop depends on another, and in an impairment no antenna does.
    - An impulse comes out after the declared `delay`.
    - A `Memoryless` has no memory.

    Args:
        block: The block, with parameters that switch it on. A canceller is trained first.
        antennas: The number of antennas on each input.
        samples: The length of the test signal, to which twice the block's delay is added.
        sample_rate_hz: The sample rate that the block is told.
        tolerance: By how much two outputs may differ, as a share of their largest sample.

    Raises:
        InputError: The block fails. The message names the block and the promise that it breaks.

    Examples:
        A sound block passes in silence. One that hides its delay does not:

        >>> import linksim
        >>> class Conjugate(linksim.Memoryless):
        ...     def step(self, x):
        ...         return x.conjugate()
        >>> linksim.check_block(Conjugate())
        >>> class Late(linksim.Impairment):
        ...     last: complex = linksim.state(0j)
        ...     def step(self, x):
        ...         y, self.last = self.last, x
        ...         return y
        >>> try:
        ...     linksim.check_block(Late())
        ... except linksim.InputError as error:
        ...     print("declares a delay of 0, but an impulse comes out after 1" in str(error))
        True
    """
    if not isinstance(block, Block):
        raise InputError(f"check_block takes a block with its parameters, as Mine(), not {block!r}")
    if {*block.inputs.values(), *block.outputs.values()} != {Kind.SAMPLES} or not block.outputs:
        raise InputError(f"check_block takes a block whose ports carry samples, not {block!r}")
    if antennas < 1 or samples < 16 or not tolerance >= 0:
        raise InputError("check_block needs antennas ≥ 1, samples ≥ 16 and tolerance ≥ 0")
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", LinksimWarning)
        _Bench(block, antennas, samples, sample_rate_hz, tolerance).check()
    # Each of the many runs says why the block is slow; once is enough.
    for message in {str(entry.message): entry.message for entry in caught}.values():
        if isinstance(message, LinksimWarning):
            warn(str(message))
        else:
            warnings.warn(message, stacklevel=2)


class _Source(Block):
    """Hands out the very array that it was given, so that a write to it shows."""

    inputs = {}
    samples: Any
    period: int
    played: int = state(0)

    @property
    def item_rate(self) -> Fraction:
        return Fraction(1, self.period)

    def shapes(self, *inputs: Shape) -> list[Shape]:
        return [self.samples.shape[2:]]

    def process(self, items: int) -> Array:
        self.played += items
        return self.samples[:, self.played - items : self.played]


class _Bench:
    """Inputs have the axes (port, drop, sample, antenna), and outputs (drop, sample, column)."""

    def __init__(
        self, block: Block, antennas: int, samples: int, sample_rate_hz: float, tolerance: float
    ) -> None:
        self.block, self.sample_rate_hz, self.tolerance = block, sample_rate_hz, tolerance
        self.name = type(block).__name__
        self.up, self.down = block.item_rate.as_integer_ratio()
        self.groups = samples + 2 * block.delay
        shape = (len(block.inputs), len(_DROPS), self.groups * self.down, antennas)
        self.signal, self.other = Stream(0, "contract", [0, 1]).normal(*shape)

    def check(self) -> None:
        expected = self.run(self.signal, "for a signal of unit power")
        self.extremes()
        self.inputs_and_reset(expected)
        for ticks in (1, 7, 64):
            self.same(
                self.run(self.signal, f"in chunks of {ticks}", chunk_ticks=ticks),
                expected,
                f"depends on how the stream is cut: chunks of {ticks} differ from one shot",
                "keep what must last from one call to the next in state() fields",
            )
        self.same(
            self.run(self.signal, "in Python", compiled=False),
            expected,
            "gives one result compiled and another in Python",
            "look for integers that overflow, and for slices that overlap",
        )
        self.independence(expected)
        if self.block.inputs:
            self.delay()
        if isinstance(self.block, Memoryless):
            self.no_memory(expected)

    def extremes(self) -> None:
        self.run(0 * self.signal, "for silence")
        burst = 10 ** (30 / 20) * self.signal
        burst[:, :, self.groups // 4 : self.groups // 2] = 0
        self.run(burst, "for bursts 30 dB above unit power")

    def inputs_and_reset(self, expected: Array) -> None:
        for compiled in (False, True):
            given = self.signal.copy()
            simulation = self.simulation(given, _DROPS, compiled=compiled)
            first = self.outputs(simulation, _DROPS, given.shape[-1])
            if not np.array_equal(given, self.signal):
                raise self.broken("writes to its input, which other blocks read too: copy it first")
        simulation.reset()
        for again in (first, self.outputs(simulation, _DROPS, given.shape[-1])):
            self.same(
                again,
                expected,
                "does not repeat its run after a reset",
                "keep all that changes in state() fields, not in the class or a global",
            )

    def independence(self, expected: Array) -> None:
        self.same(
            self.run(self.signal[:, 1:2], "for one drop", drops=_DROPS[1:2]),
            expected[1:2],
            "mixes drops: one gives another result alone than beside others",
            "the first axis of a chunk and of the state is the drop",
        )
        if isinstance(self.block, ScalarBlock) and self.signal.shape[-1] > 1:
            changed = np.concatenate([self.other[..., :1], self.signal[..., 1:]], axis=-1)
            self.same(
                self.run(changed, "for a signal of unit power")[..., 1:],
                expected[..., 1:],
                "mixes antennas: the input of one changes the output of another",
                "keep all that changes in state() fields, not in the class or a global",
            )

    def delay(self) -> None:
        start, impulse = 4, 0 * self.signal
        # Of unequal heights, so that a block that subtracts its inputs still answers.
        heights = 1 / (1 + np.arange(impulse.shape[0] * impulse.shape[-1]))
        impulse[:, :, start * self.down] = heights.reshape(len(impulse), 1, -1)
        response = self.run(impulse, "for an impulse") - self.run(0 * impulse, "for silence")
        started = self.simulation(impulse, _DROPS)[self.name]  # its delay may follow the rate
        size, declared = abs(response).max(axis=(0, 2)), started.delay
        if not size.any():
            raise self.broken(f"declares a delay of {declared}, but an impulse never comes out")
        # A filter may count its delay to its first tap, to its strongest, or between them.
        first = int(np.argmax(size > self.tolerance * size.max())) - start * self.up
        strongest = int(np.flatnonzero(size >= 0.999 * size.max())[-1]) - start * self.up
        if not first <= declared <= strongest:
            raise self.broken(
                f"declares a delay of {declared}, but an impulse comes out after {first} and "
                f"peaks after {strongest}: give it a property `delay` that says so"
            )

    def no_memory(self, expected: Array) -> None:
        fault, advice = "is a Memoryless, but has memory", "derive it from Impairment"
        kept = (np.arange(self.groups) % 3 == 2)[:, None]
        changed = self.run(np.where(kept, self.signal, self.other), "for a signal of unit power")
        self.same(changed * kept, expected * kept, fault, advice)
        if "noise" not in arguments(type(self.block)):
            backwards = self.run(self.signal[:, :, ::-1], "for a signal of unit power")
            self.same(backwards[:, ::-1], expected, fault, advice)

    def run(self, inputs: Array, case: str, drops: Sequence[int] = _DROPS, **options: Any) -> Array:
        try:
            simulation = self.simulation(inputs.copy(), drops, **options)
            outputs = self.outputs(simulation, drops, inputs.shape[-1])
        except InputError as error:
            raise ContractError(f"{case}, {error}") from error
        if not np.isfinite(outputs).all():
            sample = np.argwhere(~np.isfinite(outputs))[0][1]
            raise self.broken(f"returned NaN or infinity at sample {sample}, {case}")
        return outputs

    def simulation(self, inputs: Array, drops: Sequence[int], **options: Any) -> Simulation:
        graph = Graph()
        wires = [
            graph.add(f"input {k}", _Source(samples=samples, period=self.up))
            for k, samples in enumerate(inputs)
        ]
        made = graph.add(self.name, self.block, *wires)
        probes = [wire.name for wire in (made if isinstance(made, tuple) else [made])]
        options.setdefault("chunk_ticks", self.groups * self.up * self.down)
        return Simulation(
            graph, probes=probes, drops=drops, sample_rate_hz=self.sample_rate_hz, **options
        )

    def outputs(self, simulation: Simulation, drops: Sequence[int], antennas: int) -> Array:
        if isinstance(self.block, Canceller):
            # Untrained, it would subtract nothing and pass every check.
            memory, stream = self.block.memory_samples, Stream(0, "training", drops)
            length = max(self.block.training_samples(antennas), 8 * antennas * (memory + 1), 64)
            sent = stream.normal(memory + length, antennas)
            leak = sent[:, memory:] @ stream.normal(antennas, antennas) / 4
            simulation[self.name].fit(sent, leak + 0.01 * stream.normal(length, antennas))
        simulation.run(self.groups * self.up * self.down)
        return np.concatenate([probe.values for probe in simulation.probes.values()], axis=2)

    def same(self, got: Array, expected: Array, fault: str, advice: str) -> None:
        differs = abs(got - expected) > self.tolerance * abs(expected).max()
        if differs.any():
            sample = int(np.argmax(differs.any(axis=(0, 2))))
            gap = abs(got - expected)[:, sample].max()
            raise self.broken(f"{fault} (by {gap:.2g} at sample {sample}): {advice}")

    def broken(self, fault: str) -> ContractError:
        return ContractError(f"{self.name} in {origin(type(self.block))} {fault}")
