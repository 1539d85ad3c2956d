"""Converters between numbers and voltages."""

import math

import numpy as np

from linksim.engine.block import parameter, state
from linksim.engine.jit import inline
from linksim.engine.lanes import in_lanes, squared, where
from linksim.engine.plugin_bases import Impairment, impairment
from linksim.units import from_db


class Converter(Impairment):
    bits: int = parameter(
        0,
        "The resolution of each of I and Q, in bits (0: off, so it does not clip either).",
        ge=0,
        le=32,
    )
    # One clipped sample can latch the pico station's loop, and a forwarded signal has high peaks.
    backoff_db: float = parameter(
        24.0, "The full scale, in dB over the rms value of I or Q.", ge=-100, le=200
    )
    agc_samples: float = parameter(
        0.0,
        "The time constant of the automatic gain control, in ticks. With 0, the gain is fixed.",
        ge=0,
    )
    agc_range_db: float = parameter(
        30.0, "How far the gain control may go each way, in dB.", ge=0, le=200
    )
    level: float = state(1.0)
    agc_held: bool = state(False)

    @property
    def levels(self) -> float:
        """The number of levels on each side of zero."""
        return 2.0 ** (self.bits - 1)

    @property
    def spacing(self) -> float:
        """Δ at the operating power, of which I and Q each have half."""
        return math.sqrt(from_db(self.backoff_db) / 2) / self.levels

    @property
    def agc_rate(self) -> float:
        return -math.expm1(-1 / self.agc_samples) if self.agc_samples else 0.0

    @property
    def agc_range(self) -> float:
        return from_db(self.agc_range_db)

    @in_lanes
    def step(self, x: complex) -> complex:
        if not self.bits:
            return x
        spacing = self.spacing
        if self.agc_rate:
            level = self.level + self.agc_rate * (squared(x) - self.level)
            level = min(max(level, 1 / self.agc_range), self.agc_range)
            # It is held through silence, so that the next burst does not meet it at its highest.
            follows = where(self.agc_held, False, abs(x.real) + abs(x.imag) > 0)
            self.level = where(follows, level, self.level)
            spacing *= math.sqrt(self.level)
        real, imag = (
            _rounded(x.real / spacing, self.levels),
            _rounded(x.imag / spacing, self.levels),
        )
        return complex(spacing * real, spacing * imag)


@inline
def _rounded(value: float, levels: float) -> float:
    size = abs(value)
    rounded = math.copysign(np.floor(min(size, levels - 0.5)) + 0.5, value)
    return where(size > 0, rounded, value)  # silence stays silent, and NaN stays NaN


@impairment("dac")
class Dac(Converter):
    """A digital-to-analog converter: it rounds and clips I and Q, just as `adc` does.

        y = Δ · (⌊x / Δ⌋ + ½) within ±F,  Δ = 2F / 2^bits,  F² = 10^(backoff_db / 10) · P / 2

    That holds for each of I and Q. P is the operating power, or with `agc_samples` the running mean
    of |x|². An input of exactly 0 gives 0.

    Ports:
        - In and out: samples (antenna), on a scale where the operating power is 1.

    Examples:
        Two bits with a full scale of F = 1 have the levels ±0.25 and ±0.75:

        >>> from linksim import blocks
        >>> dac = blocks.Dac(bits=2, backoff_db=3.0103)
        >>> [round(dac.step(x).real, 3) for x in (-0.1, 0.4, 0.6, 5.0)]
        [-0.25, 0.25, 0.75, 0.75]
    """


@impairment("adc")
class Adc(Converter):
    """An analog-to-digital converter: it rounds and clips I and Q, behind a gain control.

        y = Δ · (⌊x / Δ⌋ + ½) within ±F,  Δ = 2F / 2^bits,  F² = 10^(backoff_db / 10) · P / 2

    That holds for each of I and Q, and an input of exactly 0 gives 0. P is the operating power, or
    with `agc_samples` the running mean of |x|². The gain is undone after the converter, so it moves
    only the clipping and the rounding. Without clipping, the error lies 6.02 · bits + 4.77 −
    backoff_db decibels below P. A full-duplex station holds the gain control while it trains.

    Ports:
        - In and out: samples (antenna), on a scale where the operating power is 1.

    Examples:
        Eight bits with 15 dB of headroom leave an error 48.16 + 4.77 − 15 ≈ 38 dB down:

        >>> import numpy as np
        >>> from linksim import blocks
        >>> adc = blocks.Adc(bits=8, backoff_db=15)
        >>> tone = np.exp(1j * np.arange(5000))
        >>> error = [adc.step(x) - x for x in tone]
        >>> round(-10 * np.log10(np.mean(np.abs(error) ** 2)))
        38
    """
