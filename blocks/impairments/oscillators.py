"""The flaws of a local oscillator.

A transmitter multiplies by the oscillator and a receiver by its conjugate. So a station that has
one oscillator for both does not see its phase in its self-interference, but for the change over
that path's delay.
"""

import copy
import math
from collections import Counter
from collections.abc import Iterable, Iterator
from itertools import pairwise
from typing import Annotated, Any, Literal

import numpy as np
from pydantic import AfterValidator, Field

from linksim.arrays import Array
from linksim.engine.block import Block, Setup, parameter, state
from linksim.engine.lanes import in_lanes
from linksim.engine.phasors import phasor
from linksim.engine.plugin_bases import Impairment, impairment
from linksim.errors import InputError

from .mask import MAX_SECTIONS, mask_filter, shape_sample

_TURNS_PER_RADIAN = 1 / (2 * math.pi)


def _place(name: str) -> tuple[str, int]:
    """The station, and the way its chain turns, for a name such as `pico.receiver.2`."""
    words = name.split(".")
    for k in reversed(range(len(words))):
        if words[k] in ("transmitter", "receiver"):
            return ".".join(words[:k]), 1 if words[k] == "transmitter" else -1
    return name, 1


class _PhaseNoise(Impairment):
    oscillator: Literal["shared", "separate"] = parameter(
        "shared",
        'Whether the station\'s transmitter and receiver have one oscillator ("shared") or two '
        '("separate").',
    )

    @property
    def common_noise(self) -> bool:
        return True

    def noise_name(self, name: str) -> str:
        shared = f"{_place(name)[0]}/oscillator/{type(self).__name__}"
        if earlier := self.__dict__.get("_earlier"):
            shared += f"/{earlier + 1}"
        return shared if self.oscillator == "shared" else name


def with_own_oscillators(chain: Iterable[Block]) -> Iterator[Block]:
    """Counts a chain's shared oscillators of each model, so that their noises are independent.

    The nth of a station's transmitter is still the nth of its receiver.
    """
    seen = Counter[str]()
    for block in chain:
        if isinstance(block, _PhaseNoise) and block.oscillator == "shared":
            model, block = type(block).__name__, copy.copy(block)
            block.__dict__["_earlier"] = seen[model]
            seen[model] += 1
        yield block


@impairment("phase-noise")
class PhaseNoise(_PhaseNoise):
    """A free-running oscillator, whose phase is a random walk (a Wiener process).

        y[t] = x[t] · e^(±jφ[t])

    The sign is − in a receiver's chain, and + anywhere else. φ starts at 0, and its steps have the
    variance 2π · linewidth_hz / sample rate. All antennas of a chain share it. Several entries in a
    chain are independent, so their linewidths add.

    Ports:
        - In and out: samples (antenna), on a scale where the operating power is 1.

    Examples:
        After 100 µs, a linewidth of 160 Hz gives a variance of 2π · 160 · 10⁻⁴ ≈ 0.1 rad²:

        >>> import numpy as np
        >>> from linksim import Graph, Simulation, blocks
        >>> graph = Graph()
        >>> carrier = graph.add("carrier", blocks.Playback(np.ones(100)))
        >>> y = graph.add("y", blocks.PhaseNoise(linewidth_hz=160), carrier)
        >>> simulation = Simulation(graph, probes=["y"], drops=range(2000), sample_rate_hz=1e6)
        >>> simulation.run(100)
        >>> print(f"{np.angle(simulation.probes['y'].values[:, -1]).var():.2f}")
        0.10
    """

    linewidth_hz: float = parameter(
        0.0, "The full width of the carrier at −3 dB, in Hz (0: off).", ge=0
    )
    deviation: float = state()
    phase: float = state(0.0)

    def start(self, setup: Setup) -> None:
        variance = 2 * math.pi * self.linewidth_hz / setup.sample_rate_hz
        # The real part of `noise` has half its power.
        self.deviation = _place(setup.name)[1] * math.sqrt(2 * variance)

    @in_lanes
    def step(self, x: complex, noise: complex) -> complex:
        self.phase += self.deviation * noise.real
        return x * phasor(self.phase * _TURNS_PER_RADIAN)


def _rising(offsets: list[float]) -> list[float]:
    if not all(low < high for low, high in pairwise([0.0, *offsets])):
        raise ValueError("should be above 0, and each above the one before")
    return offsets


@impairment("phase-noise-mask")
class PhaseNoiseMask(_PhaseNoise):
    """A locked oscillator, whose phase noise follows a data sheet's mask in dBc/Hz.

        y[t] = x[t] · e^(±jφ[t])

    The sign is − in a receiver's chain, and + anywhere else. φ is Gaussian and stationary from the
    first sample, with the two-sided spectrum L(f). L runs straight between the mask's points in dB
    against log f, and is flat below the first and above the last, up to half the sample rate. All
    antennas of a chain share φ.

    Ports:
        - In and out: samples (antenna), on a scale where the operating power is 1.

    Examples:
        A flat −80 dBc/Hz over 1 MHz is a variance of 0.01 rad², and so 0.1 rad rms:

        >>> import numpy as np
        >>> from linksim import Graph, Simulation, blocks
        >>> oscillator = blocks.PhaseNoiseMask(offsets_hz=[1e3, 1e5], levels_dbc_hz=[-80, -80])
        >>> graph = Graph()
        >>> y = graph.add("y", oscillator, graph.add("carrier", blocks.Playback(np.ones(10_000))))
        >>> simulation = Simulation(graph, probes=["y"], sample_rate_hz=1e6)
        >>> simulation.run(10_000)
        >>> print(f"{np.angle(simulation.probes['y'].values).std():.2f}")
        0.10
    """

    offsets_hz: Annotated[list[float], AfterValidator(_rising)] = parameter(
        [], "The mask's distances from the carrier, in Hz and rising (none: off)."
    )
    levels_dbc_hz: list[Annotated[float, Field(ge=-300, le=100)]] = parameter(
        [], "The single-sideband phase noise L at each offset, in dBc/Hz."
    )
    sections: Array = state()
    memory: Array = state()
    count: int = state(0)
    deviation: float = state(0.0)

    def __init__(self, *values: Any, **parameters: Any) -> None:
        super().__init__(*values, **parameters)
        if len(self.offsets_hz) != len(self.levels_dbc_hz):
            raise InputError(
                f"offsets_hz has {len(self.offsets_hz)} entries and levels_dbc_hz "
                f"{len(self.levels_dbc_hz)}: give one level for each offset"
            )

    def start(self, setup: Setup) -> None:
        self.sections, self.memory = np.zeros((MAX_SECTIONS, 5)), np.zeros(2 * MAX_SECTIONS)
        if not self.offsets_hz:
            return
        design = mask_filter(
            tuple(self.offsets_hz), tuple(self.levels_dbc_hz), setup.sample_rate_hz
        )
        self.count = len(design.sections)
        self.sections[: self.count] = design.sections
        # The real part of `noise` has half its power.
        self.deviation = _place(setup.name)[1] * math.sqrt(2) * design.deviation
        # A drop is often shorter than the filter takes to settle, so it starts settled.
        draws = (setup.common_random or setup.random).normal(2 * self.count)[0].real
        self.memory[: 2 * self.count] = design.settled @ draws

    @in_lanes
    def step(self, x: complex, noise: complex) -> complex:
        shaped = shape_sample(self.sections, self.count, self.memory, noise.real)
        return x * phasor(self.deviation * shaped * _TURNS_PER_RADIAN)


@impairment("frequency-offset")
class FrequencyOffset(Impairment):
    """A carrier frequency offset: an oscillator that is off its frequency.

        y[t] = x[t] · e^(±j2π · offset_hz · t / sample rate)

    The sign is − in a receiver's chain, and + anywhere else. The same offset in both chains of a
    station is one shared oscillator.

    Ports:
        - In and out: samples (antenna), on a scale where the operating power is 1.

    Examples:
        An eighth of the sample rate turns the phase by 45° a sample:

        >>> import numpy as np
        >>> from linksim import Graph, Simulation, blocks
        >>> graph = Graph()
        >>> carrier = graph.add("carrier", blocks.Playback([1, 1, 1, 1]))
        >>> y = graph.add("y", blocks.FrequencyOffset(offset_hz=1e3), carrier)
        >>> simulation = Simulation(graph, probes=["y"], sample_rate_hz=8e3)
        >>> simulation.run(4)
        >>> [round(phase) for phase in np.angle(simulation.probes["y"].values.ravel(), deg=True)]
        [0, 45, 90, 135]
    """

    offset_hz: float = parameter(
        0.0,
        "How far the oscillator is above the carrier, in Hz, within half the sample rate (0: off).",
    )
    turns_per_sample: float = state()
    elapsed: float = state(0.0)

    def noise_name(self, name: str) -> str:
        return f"{_place(name)[0]}/oscillator/{self.offset_hz}"

    def shift_in(self, chain: str) -> float:
        """By how many hertz it moves the signal."""
        return _place(chain)[1] * self.offset_hz

    def start(self, setup: Setup) -> None:
        if abs(self.offset_hz) > setup.sample_rate_hz / 2:
            raise InputError(
                f"offset_hz = {self.offset_hz:g} would alias: it should be within half the "
                f"sample rate, ±{setup.sample_rate_hz / 2:g} Hz"
            )
        self.turns_per_sample = self.shift_in(setup.name) / setup.sample_rate_hz

    @in_lanes
    def step(self, x: complex) -> complex:
        turns = self.turns_per_sample * self.elapsed
        self.elapsed += 1
        return x * phasor(turns)
