"""Runs a graph on SimPy's clock, which counts samples."""

import math
from collections.abc import Callable, Generator, Iterable, Iterator, Sequence
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass, field, replace
from itertools import groupby
from typing import Any, Literal

import numpy as np
import simpy
from simpy.events import NORMAL, EventPriority

from linksim.arrays import Array
from linksim.engine.graph import Graph, Wire, running_order, without_idle
from linksim.engine.instance import Instance
from linksim.engine.random import Stream
from linksim.engine.signals import Kind
from linksim.engine.stages import Compiled, Stage, build_stages
from linksim.engine.tiles import Chunk, Tape
from linksim.errors import InputError, suggest
from linksim.origins import is_built_in

Story = Generator[simpy.Event, Any, Any]

# Numbers on the widest wire in a chunk, over all drops: enough to hide Python's share of the time.
CHUNK_VALUES = 2**19
# The same on a wire between tiled blocks, which holds them only if a probe or a queue wants them.
_TILED_VALUES = 2**21
_LONGEST_GROUP = 2**15
_NEVER = 2**62


class Probe:
    """Keeps the items of one wire that start within a window of ticks; at first, all of them."""

    def __init__(self, wire: Wire, drops: int) -> None:
        self.wire = wire
        self._nothing: Array = np.zeros((drops, 0, *wire.signal.shape), wire.signal.kind.dtype)
        self.window(0, _NEVER)

    def window(self, start: int, stop: int) -> None:
        """Forgets what is kept, and keeps the ticks from `start` up to `stop`."""
        self._first, self._last = map(self.wire.signal.pace.begun, (start, stop))
        self._kept = [self._nothing]

    @property
    def values(self) -> Array:
        """What it has kept, with the axes (drop, item, ...): for samples, (drop, tick, antenna)."""
        return np.concatenate(self._kept, axis=1)

    def passes_over(self, tick: int) -> int:
        """How many items from that tick on it does not keep."""
        item = self.wire.signal.pace.begun(tick)
        return max(self._first - item, 0) if item < self._last else _NEVER

    def feed(self, tape: Tape, chunk: Chunk, tick: int) -> None:
        item = self.wire.signal.pace.begun(tick)
        if items := range(max(self._first - item, 0), min(self._last - item, chunk.shape[1])):
            self._kept.append(tape.part(chunk, items))


Tapping = Callable[["Simulation", Sequence[int], int], list[Probe]]
_tapping: ContextVar[Tapping] = ContextVar("tapping", default=lambda *_: [])


@contextmanager
def tapped(tapping: Tapping) -> Iterator[None]:
    """Each simulation that starts within also feeds the probes given for it, its drops and seed."""
    token = _tapping.set(tapping)
    try:
        yield
    finally:
        _tapping.reset(token)


@dataclass
class _Passage:
    until: int
    wires: dict[Wire, Chunk] = field(default_factory=dict)


class _EndOfTick(simpy.Event):
    """Comes after every ordinary event of its tick, so their order among themselves is moot."""

    def __init__(self, env: simpy.Environment, delay: int) -> None:
        super().__init__(env)
        self._ok, self._value = True, None
        env.schedule(self, EventPriority(NORMAL + 1), delay)


class Simulation:
    """One run of a graph, sample by sample, for a batch of drops side by side.

    A drop is one draw of all that is random, and a tick is one simulated sample. The clock is
    SimPy's, and counts ticks. `simulation[name]` is the running copy of a block, whose state can be
    read and assigned. A SimPy process on `env` does so at exact ticks, because no chunk of samples
    reaches past the next event.

    Args:
        graph: The blocks and their wires.
        probes: The names of the wires whose values are to be kept.
        drops: The indices of the drops. A drop's random numbers depend on its index, and not on the
            drops beside it.
        seed: The seed of all random numbers.
        sample_rate_hz: The ticks a second. By default it is that of the band which the built-in
            blocks were given, or else 1.
        compiled: `False` runs every `step` in Python, one sample at a time: the reference for
            tests, and the mode for a debugger. `"apart"` compiles each `step` alone, which runs
            more slowly, but many variants of a graph then need no further compiling.
        chunk_ticks: The most ticks that are computed at once. By default the engine chooses.
        precision: `"single"` computes symbols, OFDM, channels and noise in 32 bits. Blocks with a
            `step`, and so every loop, and all that a block of yours or a probe is given, stay in
            64.

    Attributes:
        graph: The graph that it runs.
        env: The `simpy.Environment`, on which `env.timeout(ticks)` waits.
        probes: A probe for each name. Its `values` have the axes (drop, item, ...), and
            `window(start, stop)` makes it keep only those ticks.
        on_chunk: A function that is called with the tick after each chunk, to show progress.

    Examples:
        A gain that falls after two samples:

        >>> from linksim import Graph, Simulation, blocks
        >>> graph = Graph()
        >>> y = graph.add("y", blocks.Gain(1), graph.add("x", blocks.Playback([1, 1, 1, 1])))
        >>> simulation = Simulation(graph, probes=["y"])
        >>> def fade():
        ...     yield simulation.env.timeout(2)
        ...     simulation["y"].factor = 0.5
        ...     yield simulation.env.timeout(2)
        >>> simulation.run(fade())
        >>> simulation.now, simulation.probes["y"].values.real.ravel().tolist()
        (4, [1.0, 1.0, 0.5, 0.5])
    """

    def __init__(
        self,
        graph: Graph,
        *,
        probes: Iterable[str] = (),
        drops: Sequence[int] = (0,),
        seed: int = 0,
        sample_rate_hz: float | None = None,
        compiled: Compiled = True,
        chunk_ticks: int | None = None,
        precision: Literal["double", "single"] = "double",
    ) -> None:
        if precision not in ("double", "single"):
            raise InputError(f'precision = {precision!r}: should be "double" or "single"')
        if chunk_ticks is not None and chunk_ticks < 1:
            raise InputError(f"chunk_ticks = {chunk_ticks}: should be at least 1")
        self.graph = graph
        self.on_chunk: Callable[[int], None] = lambda tick: None
        self._probed, self._drops, self._seed = list(probes), drops, seed
        self._sample_rate_hz, self._compiled = _tick_rate_hz(graph, sample_rate_hz), compiled
        self._chunk_ticks = chunk_ticks or (None if compiled else 1)
        self._is_single = precision == "single"
        self.reset()

    def reset(self) -> None:
        """Puts the clock, the probes, the random streams and every block back to the start."""
        self.env, self._tape = simpy.Environment(), Tape(len(self._drops), self._is_single)
        self.probes = {n: Probe(self.graph.wire(n), len(self._drops)) for n in self._probed}
        self.composite_probes = {
            wire: Probe(self.graph.wire(wire), len(self._drops))
            for name, part in self.graph.composites.items()
            for wire in part.probes(name)
        }
        self._taps = _tapping.get()(self, self._drops, self._seed)
        self._streams: dict[str, Stream] = {}
        parts, probed = self.graph.parts, {probe.wire for probe in self._all_probes}
        nodes = without_idle(self.graph.nodes, probed)
        groups = running_order([replace(n, block=n.block._among(parts)) for n in nodes])
        self._instances = {
            node.name: Instance(node, self._seed, self._drops, self._sample_rate_hz)
            for group in groups
            for node in group
        }
        # Walking backwards finds the wires that are still read after each stage.
        stages: list[tuple[Stage, set[Wire]]] = []
        read_later: set[Wire] = set()
        members = [[self._instances[node.name] for node in group] for group in groups]
        for stage in reversed(build_stages(members, probed, self._compiled)):
            stages.insert(0, (stage, read_later))
            read_later = read_later | set(stage.inputs)
        # Stages that only note their kernels on the tape work together, and so share a process.
        teams = [list(team) for _, team in groupby(stages, lambda each: each[0].defers or each[0])]
        stores = [simpy.Store(self.env, capacity=1) for _ in range(len(teams) + 1)]
        self._processes = list(map(self._work, teams, stores, stores[1:]))
        chunk = self._chunk_ticks or self._whole_groups([stage for stage, _ in stages])
        self._processes.append(self._clock(chunk, stores[0], stores[-1]))
        stories: Any = (part.story(self, name) for name, part in self.graph.composites.items())
        self._processes += filter(None, stories)
        for process in self._processes:
            self.env.process(process)

    @property
    def _all_probes(self) -> list[Probe]:
        """A composite has probes of its own, whose windows a user's must not share."""
        return [*self.probes.values(), *self.composite_probes.values(), *self._taps]

    def close(self) -> None:
        """Ends the processes, so that the memory is freed now and not at some later collection."""
        for process in self._processes:
            process.close()

    def __getitem__(self, name: str) -> Any:
        """The running copy of the block of that name, whose state can be read and assigned."""
        if name not in self._instances:
            raise InputError(f"no block is named {name}: {suggest(name, self._instances)}")
        return self._instances[name].live

    def _under(self, prefix: str) -> list[Any]:
        """The running blocks whose names start so, and their twins."""
        return [each.live for name, each in self._instances.items() if name.startswith(prefix)]

    def stream(self, name: str) -> Stream:
        """Random numbers for a process, which depend only on the seed, the name and the drop.

        Each call with one name goes on in the same stream.
        """
        if name not in self._streams:
            self._streams[name] = Stream(self._seed, name, self._drops)
        return self._streams[name]

    def call(self, name: str, method: str, *arguments: Any) -> Any:
        """Calls a method of the running block `name`, and returns its result.

        If the method raises, the error names the block and its file.
        """
        try:
            return getattr(self[name], method)(*arguments)
        except InputError:
            raise
        except Exception as error:
            raise self._instances[name].failure(error) from error

    @property
    def now(self) -> int:
        """The ticks that have been simulated since the start or the last reset."""
        return int(self.env.now)

    def run(self, until: int | Story) -> None:
        """Goes on for a number of ticks, or until a SimPy process (a generator) has ended."""
        if isinstance(until, Generator):
            done: simpy.Event = self.env.process(until)
        else:
            done = self.env.timeout(until)
        self.env.run(until=done)

    def _whole_groups(self, stages: list[Stage]) -> int:
        """A chunk length that leaves no symbol cut in two, and so nothing to copy."""
        target = _TILED_VALUES / len(self._drops)
        for stage in stages:
            budget = (_TILED_VALUES if stage.defers else CHUNK_VALUES) / len(self._drops)
            for signal in (wire.signal for wire in (*stage.inputs, *stage.outputs)):
                width = math.prod(signal.shape) / signal.period * (signal.kind is not Kind.BITS)
                target = min(target, budget / max(width, 1))
        target = max(int(target), 1)
        fitting = [stage.group.cycle for stage in stages if stage.group.cycle <= 8192]
        group = math.lcm(*fitting)
        return max(target // group, 1) * group if group <= _LONGEST_GROUP else target

    def _clock(self, chunk_ticks: int, inlet: simpy.Store, outlet: simpy.Store) -> Story:
        yield _EndOfTick(self.env, 0)
        while True:
            next_event = self.env.peek()
            if next_event == math.inf:
                raise InputError(
                    f"deadlock at tick {self.now}: the run waits for an event that nothing triggers"
                )
            if next_event != int(next_event):
                raise InputError(f"an event is due at {next_event}, but ticks are whole samples")
            until = min(self.now + chunk_ticks, int(next_event))
            yield inlet.put(_Passage(until))
            yield outlet.get()
            self._tape.run()
            self.on_chunk(until)
            yield _EndOfTick(self.env, until - self.now)

    def _work(
        self, team: list[tuple[Stage, set[Wire]]], inlet: simpy.Store, outlet: simpy.Store
    ) -> Story:
        probes = [[p for p in self._all_probes if p.wire in stage.outputs] for stage, _ in team]
        while True:
            chunk = yield inlet.get()
            for (stage, needed), its_probes in zip(team, probes, strict=True):
                _advance(stage, self._tape, chunk, needed, its_probes)
            yield outlet.put(chunk)


def _tick_rate_hz(graph: Graph, given: float | None) -> float:
    ours = (part for part in graph.parts if is_built_in(type(part)))
    rates = {band.tick_rate_hz for part in ours if (band := getattr(part, "band", None))}
    rates |= set() if given is None else {given}
    if len(rates) > 1:
        listed = " and ".join(f"{rate:g}" for rate in sorted(rates))
        raise InputError(
            f"a graph has one clock, but its bands and sample_rate_hz give {listed} Hz"
        )
    return rates.pop() if rates else 1.0


def _advance(
    stage: Stage, tape: Tape, chunk: _Passage, needed: set[Wire], probes: list[Probe]
) -> None:
    start = stage.tick
    unwanted: dict[Wire, int] = {}
    for probe in probes:
        if probe.wire not in needed:
            unwanted[probe.wire] = min(probe.passes_over(start), unwanted.get(probe.wire, _NEVER))
    made = stage.advance(tape, chunk.wires, chunk.until, unwanted)
    for probe in probes if made else ():
        probe.feed(tape, made[probe.wire], start)
    # A pending chunk that is let go of here is never stored.
    chunk.wires = {wire: items for wire, items in (chunk.wires | made).items() if wire in needed}
