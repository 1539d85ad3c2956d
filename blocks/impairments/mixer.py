"""The flaws of a quadrature mixer."""

import cmath
import math
from typing import Any

from linksim.engine.block import parameter
from linksim.engine.lanes import in_lanes
from linksim.engine.plugin_bases import Memoryless, impairment
from linksim.errors import InputError
from linksim.units import from_db


@impairment("iq-imbalance")
class IqImbalance(Memoryless):
    """I and Q differ in gain and are not at right angles, which adds a mirror image.

        y = c · (√g · e^(−jφ/2) · Re x + j · e^(jφ/2) · Im x / √g),  g = 10^(gain_db / 20)

    c keeps the power of a circular signal. The image lies below the signal by the factor (1 − 2g
    cos φ + g²) / (1 + 2g cos φ + g²). `image_rejection_db` gives that factor in place of both, with
    half of the image from the gain and half from the phase.

    Ports:
        - In and out: samples (antenna), on a scale where the operating power is 1.

    Examples:
        A phase error of 2° alone puts a tone's image at tan²(1°), which is −35.2 dB:

        >>> import numpy as np
        >>> from linksim import blocks
        >>> mixer = blocks.IqImbalance(phase_deg=2)
        >>> spectrum = abs(np.fft.fft([mixer.step(x) for x in (1, 1j, -1, -1j)]))
        >>> print(f"{20 * np.log10(spectrum[-1] / spectrum[1]):.1f}")
        -35.2
    """

    gain_db: float = parameter(0.0, "The gain of I over that of Q, in dB.", ge=-40, le=40)
    phase_deg: float = parameter(
        0.0, "The angle φ by which I and Q are more than 90° apart, in degrees.", ge=-90, le=90
    )
    image_rejection_db: float = parameter(
        math.inf,
        "The signal over its image, in dB, in place of the other two.",
        ge=6,
        allow_inf_nan=True,
    )

    def __init__(self, *values: Any, **parameters: Any) -> None:
        super().__init__(*values, **parameters)
        if self.image_rejection_db < math.inf and (self.gain_db or self.phase_deg):
            raise InputError("image_rejection_db stands in place of gain_db and phase_deg")

    def _mismatch(self) -> tuple[float, float]:
        """g², and φ. The image's factor is (a + b) / (1 + ab), with a = tanh²(ln g / 2) and
        b = tan²(φ / 2)."""
        if not (image := from_db(-self.image_rejection_db)):
            return from_db(self.gain_db), math.radians(self.phase_deg)
        each = math.sqrt(image / (1 + math.sqrt(1 - image**2)))
        return math.exp(4 * math.atanh(each)), 2 * math.atan(each)

    @property
    def in_phase(self) -> complex:
        """The output for x = 1."""
        gain, phase = self._mismatch()
        return cmath.rect(math.sqrt(2 / (1 + 1 / gain)), -phase / 2)

    @property
    def quadrature(self) -> complex:
        """The output for x = j."""
        gain, phase = self._mismatch()
        return 1j * cmath.rect(math.sqrt(2 / (1 + gain)), phase / 2)

    @in_lanes
    def step(self, x: complex) -> complex:
        return self.in_phase * x.real + self.quadrature * x.imag


@impairment("dc-offset")
class DcOffset(Memoryless):
    """A constant, as from the oscillator's leakage through a mixer. It is there in silence too.

        y = x + 10^(level_db / 20) · e^(j · phase_deg)

    Ports:
        - In and out: samples (antenna), on a scale where the operating power is 1.

    Examples:
        A level of −20 dB is an amplitude of 0.1:

        >>> from linksim import blocks
        >>> mixer = blocks.DcOffset(level_db=-20)
        >>> [round(mixer.step(x).real, 6) for x in (0, 1)]
        [0.1, 1.1]
    """

    level_db: float = parameter(
        -math.inf,
        "The constant's power, in dB over the operating power (-inf: off).",
        le=100,
        allow_inf_nan=True,
    )
    phase_deg: float = parameter(0.0, "The constant's phase, in degrees.")

    @property
    def offset(self) -> complex:
        """The complex constant that is added."""
        return cmath.rect(math.sqrt(from_db(self.level_db)), math.radians(self.phase_deg))

    @in_lanes
    def step(self, x: complex) -> complex:
        return x + self.offset
