"""Power amplifiers without memory.

All have a small-signal gain of 1, and saturate at an output amplitude A. The back-off is A² over
the operating power, which in a link's chain is 1.
"""

import cmath
import math
from typing import Any

from linksim.engine.block import parameter
from linksim.engine.lanes import anywhere, in_lanes, squared
from linksim.engine.plugin_bases import Memoryless, impairment
from linksim.errors import InputError
from linksim.units import from_db


class _Amplifier(Memoryless):
    backoff_db: float = parameter(
        math.inf,
        "The saturated output power, in dB over the operating power (inf: off).",
        ge=-100,
        allow_inf_nan=True,
    )

    @property
    def drive(self) -> float:
        """1 / A², the operating power over the saturated output power."""
        return from_db(-self.backoff_db)


@impairment("soft-limiter")
class SoftLimiter(_Amplifier):
    """An amplifier that is linear until it saturates, and keeps the phase.

        y = x · min(1, A / |x|),  A² = 10^(backoff_db / 10)

    Ports:
        - In and out: samples (antenna), on a scale where the operating power is 1.

    Examples:
        A back-off of 20 dB clips at an amplitude of 10:

        >>> from linksim import blocks
        >>> limiter = blocks.SoftLimiter(backoff_db=20)
        >>> [round(abs(limiter.step(x)), 6) for x in (1.0, 9.0, 30j)]
        [1.0, 9.0, 10.0]
    """

    @in_lanes
    def step(self, x: complex) -> complex:
        return x * (1 / math.sqrt(max(self.drive * squared(x), 1.0)))


@impairment("rapp")
class Rapp(_Amplifier):
    """Rapp's solid-state amplifier: it saturates smoothly, and keeps the phase.

        y = x / (1 + (|x| / A)^2p)^(1 / 2p),  A² = 10^(backoff_db / 10)

    Ports:
        - In and out: samples (antenna), on a scale where the operating power is 1.

    Examples:
        With A = 1 and p = 2, a small signal passes, x = A gives 2^(−1/4), and the limit is A:

        >>> from linksim import blocks
        >>> amplifier = blocks.Rapp(backoff_db=0, smoothness=2)
        >>> [round(abs(amplifier.step(x)), 3) for x in (0.1, 1, 100)]
        [0.1, 0.841, 1.0]
    """

    smoothness: float = parameter(
        2.0,
        "The exponent p. The larger it is, the nearer the amplifier is to a soft limiter.",
        gt=0,
    )

    @in_lanes
    def step(self, x: complex) -> complex:
        # Arranged so that a large p cannot overflow.
        load, p = self.drive * squared(x), self.smoothness
        excess = max(load, 1.0)
        ratio = min(load, 1.0) / excess
        if p == 2:
            return x * (1 / math.sqrt(excess * math.sqrt(1 + ratio * ratio)))
        return x * ((1 + ratio**p) ** (-0.5 / p) / math.sqrt(excess))


@impairment("saleh")
class Saleh(_Amplifier):
    """Saleh's travelling-wave tube: its output peaks and falls again, and its phase turns.

        y = x / (1 + β_a r²) · exp(j α_φ r² / (1 + β_φ r²)),  β_a r² = |x|² / 4A²

    The output peaks at A, where A² = 10^(backoff_db / 10), for an input of 2A: the input back-off
    from that peak is `backoff_db` + 6.02 dB. The defaults are the customary ones. Saleh's α_a is
    the small-signal gain, which is 1 here.

    Ports:
        - In and out: samples (antenna), on a scale where the operating power is 1.

    Examples:
        With A = 1 the peak is at x = 2, where the phase is α_φ / (β_a + β_φ) radians:

        >>> import cmath
        >>> from linksim import blocks
        >>> tube = blocks.Saleh(backoff_db=0)
        >>> [round(abs(tube.step(x)), 3) for x in (1, 2, 4)]
        [0.8, 1.0, 0.8]
        >>> round(cmath.phase(tube.step(2)), 3)
        0.39
    """

    beta_amplitude: float = parameter(
        1.1517,
        "The AM/AM coefficient β_a. As `backoff_db` fixes the peak, it only scales r in the phase.",
        gt=0,
    )
    alpha_phase_rad: float = parameter(
        4.0033, "The AM/PM coefficient α_φ, in radians. With 0, the phase is kept."
    )
    beta_phase: float = parameter(
        9.1040, "The AM/PM coefficient β_φ, by which the phase levels off at α_φ / β_φ.", ge=0
    )

    def step(self, x: complex) -> complex:
        compression = self.drive * (x.real**2 + x.imag**2) / 4
        r_squared = compression / self.beta_amplitude
        phase = self.alpha_phase_rad * r_squared / (1 + self.beta_phase * r_squared)
        return x * cmath.rect(1 / (1 + compression), phase)


_ONE_DB = 10 ** (-1 / 20)


@impairment("amplifier")
class Amplifier(Memoryless):
    """An amplifier by its data sheet: the 1 dB compression point, the IP3, or both.

        y = x · (1 − a|x|² − b|x|⁴)

    It saturates from where that would fall or expand. Both points are at the output, over the
    operating power: an OP1dB of 39 dBm at 27 dBm an antenna is `p1db_db = 12`. For a receiver, take
    IIP3, and IP1dB less 1 dB. With only one of them b = 0, which puts the IP3 10.6 dB above the
    compression point.

    Ports:
        - In and out: samples (antenna), on a scale where the operating power is 1.

    Examples:
        An input of 13 dB comes out at the compression point of 12 dB:

        >>> import math
        >>> from linksim import blocks
        >>> y = blocks.Amplifier(p1db_db=12, ip3_db=24).step(10 ** (13 / 20))
        >>> round(20 * math.log10(abs(y)), 6)
        12.0
    """

    p1db_db: float = parameter(
        math.inf,
        "The output 1 dB compression point, in dB over the operating power (inf: off).",
        ge=-100,
        allow_inf_nan=True,
    )
    ip3_db: float = parameter(
        math.inf,
        "The output third-order intercept of each tone, in dB over the operating power (inf: off).",
        ge=-100,
        allow_inf_nan=True,
    )

    def __init__(self, *values: Any, **parameters: Any) -> None:
        super().__init__(*values, **parameters)
        if self.p1db_db < math.inf and self.knee < from_db(self.p1db_db + 1):
            raise InputError(
                f"ip3_db = {self.ip3_db:g} is too near to p1db_db = {self.p1db_db:g} for one "
                "amplifier: it lies 7.7 dB or more above, and usually 10 to 15"
            )

    @property
    def third(self) -> float:
        """The coefficient a of the third order."""
        if self.ip3_db < math.inf:
            return from_db(-self.ip3_db)
        return (1 - _ONE_DB) * from_db(-self.p1db_db - 1)

    @property
    def fifth(self) -> float:
        """The coefficient b of the fifth order."""
        if math.inf in (self.p1db_db, self.ip3_db):
            return 0.0
        inverse = from_db(-self.p1db_db - 1)
        return ((1 - _ONE_DB) * inverse - self.third) * inverse

    @property
    def knee(self) -> float:
        """The |x|² at which the output stops rising, or else the gain stops falling."""
        a, b = self.third, self.fifth
        if (square := 9 * a**2 + 20 * b) < 0:
            return -0.5 * a / b
        return 2 / (3 * a + math.sqrt(square)) if a or b else math.inf

    @in_lanes
    def step(self, x: complex) -> complex:
        load = squared(x)
        if anywhere(load > self.knee):
            x, load = x * math.sqrt(self.knee / max(load, self.knee)), min(load, self.knee)
        return x * (1 - load * (self.third + load * self.fifth))
