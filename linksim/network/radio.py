"""What stays the same from drop to drop: powers, hardware, and the plan for training."""

import math
from dataclasses import dataclass, field

from linksim.errors import InputError
from linksim.network.band import Band

# An oscillating loop grows until the amplifier saturates, here 30 dB above its rated power.
SATURATION = 1e3

_MOST_REPEATS = 100_000


@dataclass(frozen=True)
class Leak:
    """The pico station's self-interference channel H_PP, and how it is trained."""

    coupling: float = 0.0
    """ᾱ_PP: the mean power gain from one antenna to another, summed over the taps."""
    taps: int = 1
    repeats: int = 1
    """T: how often the orthogonal pilots are sent. The paper sends them once."""
    training_power: float = 1.0
    """P_tr, in watts."""


@dataclass(frozen=True, kw_only=True)
class Radio:
    """Powers are in watts, and are totals over the used band."""

    pico_power: float
    """P_0."""
    noise_power: float
    """σ_n²."""
    macro_power: float = 1.0
    """P_M."""
    residual_gain: float = 0.0
    """σ_e² = 1/SIR_self: the self-interference left in the used band, over the power sent."""
    phase: float = 0.0
    """φ, the carrier phase of the processing delay, on the narrowband link."""
    fairness: tuple[float, ...] | None = None
    """α_k: each user's share of the sum rate. None gives equal shares."""
    tx_distortion: float = 0.0
    """μ_x."""
    rx_distortion: float = 0.0
    """μ_y."""
    peak_limit: float = SATURATION
    """The most power of one antenna's samples, over its share of P_0."""
    delay_samples: int = 4
    """τ."""
    forward_taps: int = 1
    """L."""
    macro_rate: float = 4.0
    """The macro user's rate in bit/s/Hz, at which HD-SIC has to decode."""
    blank_share: float = 0.5
    """The share of subframes in which eICIC mutes the macro station."""
    leak: Leak = field(default_factory=Leak)
    band: Band = field(default_factory=Band)

    @property
    def residual_power(self) -> float:
        """σ_I² = P_0 σ_e²."""
        return self.pico_power * self.residual_gain


def residual_of(leak: Leak, noise_power: float, distortion: float, occupancy: float) -> float:
    """σ_e² = σ_n²/(ρ T P_tr) + ᾱ_PP (μ_x + μ_y)(ρ + 1/T), where ρ is the band's occupancy.

    The terms in 1/T are the estimate's error, which follows the signal's spectrum. The other is
    distortion: it is white, so only ρ of it lies in the band. With T = ρ = 1 this is the paper's.
    """
    estimation = noise_power / (occupancy * leak.repeats * leak.training_power)
    return estimation + leak.coupling * distortion * (occupancy + 1 / leak.repeats)


def leak_for(residual_gain: float, radio: Radio, taps: int, repeats: int | None = None) -> Leak:
    """The leak and the training that physically leave `residual_gain`, at P_tr ≤ P_0."""
    if residual_gain == 0:
        return Leak(0.0, taps, 1, radio.pico_power)
    occupancy, distortion = radio.band.occupancy, radio.tx_distortion + radio.rx_distortion
    once = radio.noise_power / (occupancy * radio.pico_power)
    allowed = residual_gain / 2 if distortion else residual_gain
    least = math.floor(once / allowed) + 1
    too_few = repeats is not None and once / repeats >= residual_gain
    if too_few or (repeats is None and least > _MOST_REPEATS):
        raise InputError(
            f"pico.sir_self_db = {-10 * math.log10(residual_gain):g} needs the training repeated "
            f"{least:.3g} times at this noise level, but the most is {repeats or _MOST_REPEATS}: "
            "lower it, or raise noise.snr_edge_db or pico.training_repeats"
        )
    repeats = repeats or least
    if not distortion:
        # The residual does not depend on the coupling then; 60 dB of cancellation is typical.
        training_power = radio.pico_power * once / (repeats * residual_gain)
        return Leak(1e6 * residual_gain, taps, repeats, training_power)
    coupling = (residual_gain - once / repeats) / (distortion * (occupancy + 1 / repeats))
    return Leak(coupling, taps, repeats, radio.pico_power)
