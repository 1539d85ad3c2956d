"""The flaws of a local oscillator.

A transmitter multiplies by the oscillator and a receiver by its conjugate. So a station that has
one oscillator for both does not see its phase in its own leak, but for the change over the leak's
delay.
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
        "shared", "whether the station's transmitter and receiver have one oscillator, or two"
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

    y[t] = x[t] · e^(±jφ[t]), with + in a transmitter and − in a receiver. φ starts at 0, and its
    steps have the variance 2π · linewidth_hz / sample rate. All antennas of a chain share it.
    Several entries in a chain are independent, so their linewidths add.
    """

    linewidth_hz: float = parameter(0.0, "full width of the carrier at −3 dB; 0: off", ge=0)
    deviation: float = state()
    phase: float = state(0.0)

    def start(self, setup: Setup) -> None:
        variance = 2 * math.pi * self.linewidth_hz / setup.sample_rate_hz
        # The real part of `noise` has half its power.
        self.deviation = _place(setup.name)[1] * math.sqrt(2 * variance)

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

    y[t] = x[t] · e^(±jφ[t]), with + in a transmitter and − in a receiver. φ is Gaussian and
    stationary from the first sample, with the two-sided spectrum L(f). L runs straight between
    the mask's points in dB against log f, and is flat below the first and above the last, up to
    half the sample rate. All antennas of a chain share φ.
    """

    offsets_hz: Annotated[list[float], AfterValidator(_rising)] = parameter(
        [], "distances from the carrier, rising; none: off"
    )
    levels_dbc_hz: list[Annotated[float, Field(ge=-300, le=100)]] = parameter(
        [], "L, the single-sideband noise at each offset"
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

    def step(self, x: complex, noise: complex) -> complex:
        shaped = shape_sample(self.sections, self.count, self.memory, noise.real)
        return x * phasor(self.deviation * shaped * _TURNS_PER_RADIAN)


@impairment("frequency-offset")
class FrequencyOffset(Impairment):
    """An oscillator that is off the carrier frequency.

    y[t] = x[t] · e^(±j2π · offset_hz · t / sample rate), with + in a transmitter and − in a
    receiver. The same offset in both chains of a station is one shared oscillator.
    """

    offset_hz: float = parameter(0.0, "how far the oscillator is above the carrier; 0: off")
    turns_per_sample: float = state()
    elapsed: int = state(0)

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

    def step(self, x: complex) -> complex:
        turns = self.turns_per_sample * self.elapsed
        self.elapsed += 1
        return x * phasor(turns)
