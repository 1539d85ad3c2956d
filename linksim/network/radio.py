"""What stays the same from drop to drop: powers, hardware, and the plan for training."""

import math
from dataclasses import dataclass, field, replace

from linksim.errors import InputError
from linksim.network.band import Band
from linksim.network.goals import MacroCode, Throughput

# An oscillating loop grows until the amplifier saturates, here 30 dB above its rated power.
SATURATION = 1e3

_MOST_REPEATS = 100_000


@dataclass(frozen=True)
class Leak:
    """The pico station's self-interference channel H_PP, and how its canceller is trained.

    These are the channel's statistics, and not a draw of it. The link works them out from
    `pico.sir_self_db` or `pico.coupling_db`, and keeps them as `Radio.leak`.

    Examples:
        Behind 50 dB of isolation, transmitter distortion of −60 dB arrives 110 dB down:

        >>> import math
        >>> from linksim import Leak, Radio
        >>> radio = Radio(
        ...     pico_power=1.0,
        ...     noise_power=1e-12,
        ...     residual_gain=1e-10,
        ...     tx_distortion=1e-6,
        ...     leak=Leak(coupling=1e-5),
        ... )
        >>> round(10 * math.log10(radio.white_residual_gain), 6)
        -110.0
    """

    coupling: float = 0.0
    """The mean power gain from a transmit antenna to a listening one (ᾱ_PP), summed over the taps.
    It is what reaches the digital canceller, behind any analog stage."""
    taps: int = 1
    """How many taps the channel has. They have equal mean powers, and lie one tick apart."""
    repeats: int = 1
    """How often the orthogonal pilots are sent (T). The paper sends them once. Oversampling
    multiplies it, so that the training lasts as long."""
    training_power: float = 1.0
    """The transmit power of those pilots in watts (P_tr)."""


@dataclass(frozen=True, kw_only=True)
class Radio:
    """What stays the same from drop to drop on the paper's links: powers, hardware and band.

    The link makes it from the scenario's keys. To call `linksim.theory` yourself, only `pico_power`
    and `noise_power` are needed. Powers are in watts, and are totals over the used band. Ratios are
    linear.

    Examples:
        A station of 30 dBm with 110 dB of cancellation hears −80 dBm of itself:

        >>> import math
        >>> from linksim import Radio
        >>> radio = Radio(pico_power=1.0, noise_power=1e-12, residual_gain=1e-11)
        >>> round(10 * math.log10(radio.residual_power) + 30, 6)
        -80.0
    """

    pico_power: float
    """The most that the pico station may transmit (P_0)."""
    noise_power: float
    """The noise at each receive antenna, of a station or a user (σ_n²)."""
    macro_power: float = 1.0
    """The macro station's transmit power (P_M)."""
    residual_gain: float = 0.0
    """The self-interference that is left in the used band after cancellation, over the power sent
    (σ_e²). It is 1 / SIR_self."""
    phase: float = 0.0
    """The carrier phase of the processing delay in radians (φ), on the narrowband link."""
    fairness: tuple[float, ...] | None = None
    """Each user's share of the sum rate (α_k). None gives equal shares."""
    tx_distortion: float = 0.0
    """The transmitter's Gaussian distortion over its signal's power (μ_x), within the band that is
    simulated without oversampling."""
    rx_distortion: float = 0.0
    """The listening receiver's Gaussian distortion over its input's power (μ_y), in that band."""
    peak_limit: float = SATURATION
    """The most power of one antenna's samples, over its share of P_0."""
    delay_samples: int = 4
    """The processing delay from hearing a sample to forwarding it (τ)."""
    forward_taps: int = 1
    """The length of the forwarding filter (L)."""
    macro_rate: float = 4.0
    """The macro user's rate in bit/s/Hz, at which a pico user has to decode its signal."""
    macro_code: MacroCode | None = None
    """The code that carries that rate. None is an ideal one."""
    decoding_margin: float = 1.0
    """The factor by which a design keeps the macro signal's SINR above what its code needs."""
    throughput: Throughput | None = None
    """The link's code and its choice of rates, if a design is to maximise the throughput. With None
    it maximises log2(1 + SINR)."""
    blank_share: float = 0.5
    """The share of subframes in which eICIC mutes the macro station."""
    max_leakage: float | None = None
    """The most power in a neighbouring channel, over that in the station's own: 1 / ACLR. None is
    no limit."""
    regrowth: float = 0.0
    """What the transmitter's impairments add to that ratio, as a calibration measured it."""
    measured_evm: float | None = None
    """The transmitter's error power in the used band over its signal's, from a calibration."""
    is_impaired: bool = False
    """Whether chains of impairments add to the residual, whose spectrum is then unknown."""
    leak: Leak = field(default_factory=Leak)
    """The self-interference channel's statistics, and the canceller's training."""
    band: Band = field(default_factory=Band)
    """The numerology, which is a single carrier by default."""

    @property
    def minds_emissions(self) -> bool:
        """Whether the formula works out the power in the neighbouring channels, as it does on OFDM
        with an emission limit or windowed symbols."""
        return self.band.is_ofdm and bool(self.max_leakage or self.band.window_samples)

    @property
    def white_residual_gain(self) -> float:
        """The part of σ_e² that is Gaussian distortion. The rest follows the signal's spectrum."""
        distortion = self.leak.coupling * (self.tx_distortion + self.rx_distortion)
        return min(distortion * self.band.plain_occupancy, self.residual_gain)

    @property
    def residual_power(self) -> float:
        """The residual self-interference in watts at full transmit power: σ_I² = P_0 σ_e²."""
        return self.pico_power * self.residual_gain


@dataclass(frozen=True)
class Averaging:
    """The T that a training is worth against each thing that disturbs it."""

    noise: float
    distortion: float
    constant: float = math.inf
    """Against the noise in a fitted constant, which no training power lowers."""

    @classmethod
    def of_pilots(cls, repeats: int) -> "Averaging":
        return cls(repeats, repeats)


@dataclass(frozen=True)
class NoiseLikeTraining:
    """A least-squares fit to Gaussian samples, which stands in place of the orthogonal pilots."""

    ticks: int
    coefficients: int
    """For each listening antenna."""
    has_constant: bool = False

    @property
    def spare_ticks(self) -> int:
        return self.ticks - self.coefficients - self.has_constant

    def averaging(self, band: Band) -> Averaging:
        """The noise's share is the mean of an inverse Wishart matrix. Distortion is strongest at
        the samples that weigh most in the fit, which costs about one more coefficient."""
        in_band = self.has_constant and band.subcarriers == band.fft_size
        in_ticks = (
            max(self.spare_ticks, 1) / self.coefficients,
            (self.ticks + 1) / (self.coefficients + 1 + in_band),
            self.ticks if in_band else math.inf,
        )
        return Averaging(*(each / band.oversampling for each in in_ticks))


def residual_of(radio: Radio, worth: Averaging) -> float:
    """σ_e² = σ_n²/(ρ T P_tr) + ᾱ_PP (μ_x + μ_y)(ρ + 1/T), where ρ is the band's occupancy.

    The terms in 1/T are the estimate's error, which follows the signal's spectrum. The other is
    distortion: it is white, so only ρ of it lies in the band. With T = ρ = 1 this is the paper's.
    """
    leak, occupancy = radio.leak, radio.band.plain_occupancy
    estimation = radio.noise_power / (occupancy * worth.noise * leak.training_power)
    estimation += _once(radio) / worth.constant
    return estimation + leak.coupling * _distortion(radio) * (occupancy + 1 / worth.distortion)


def leak_for(residual_gain: float, radio: Radio, taps: int, repeats: int | None = None) -> Leak:
    """The leak and the training that physically leave `residual_gain`, at P_tr ≤ P_0."""
    if residual_gain == 0:
        return Leak(0.0, taps, 1, radio.pico_power)
    once, least = _once(radio), math.floor(_least_repeats(residual_gain, radio)) + 1
    too_few = repeats is not None and once / repeats >= residual_gain
    if too_few or (repeats is None and least > _MOST_REPEATS):
        raise InputError(
            f"pico.sir_self_db = {-10 * math.log10(residual_gain):g} needs the training repeated "
            f"{least:.3g} times at this noise level, but the most is {repeats or _MOST_REPEATS}: "
            "lower it, or raise noise.snr_edge_db or pico.training_repeats"
        )
    repeats = repeats or least
    leak = _solved(residual_gain, radio, Averaging.of_pilots(repeats), taps)
    return replace(leak, repeats=repeats)


def leak_after(training: NoiseLikeTraining, residual_gain: float, radio: Radio, taps: int) -> Leak:
    """The same for a training whose length is given."""
    worth, once = training.averaging(radio.band), _once(radio)
    if training.spare_ticks < 1 or once / worth.noise + once / worth.constant >= residual_gain:
        unknowns = training.coefficients + training.has_constant
        repeats = radio.band.white_level(_least_repeats(residual_gain, radio))
        needed = math.floor(unknowns * (1 + repeats)) + 1
        way = f"set pico.training_samples = {needed}" if needed <= _MOST_REPEATS else ""
        raise InputError(
            f"pico.sir_self_db = {-10 * math.log10(residual_gain):g} cannot be reached by a "
            f"training on {training.ticks} noise-like samples at this noise level: lower it, "
            f"{way or 'raise noise.snr_edge_db'}, or give pico.coupling_db in its place"
        )
    return _solved(residual_gain, radio, worth, taps)


def _once(radio: Radio) -> float:
    """The σ_e² that noise leaves after the pilots were sent once, at full power."""
    return radio.noise_power / (radio.band.plain_occupancy * radio.pico_power)


def _distortion(radio: Radio) -> float:
    return radio.tx_distortion + radio.rx_distortion


def _least_repeats(residual_gain: float, radio: Radio) -> float:
    """Where there is distortion, half of σ_e² is left for it."""
    return _once(radio) / (residual_gain / 2 if _distortion(radio) else residual_gain)


def _solved(residual_gain: float, radio: Radio, worth: Averaging, taps: int) -> Leak:
    once = _once(radio)
    left = residual_gain - once / worth.constant
    if distorted := _distortion(radio) * (radio.band.plain_occupancy + 1 / worth.distortion):
        return Leak((left - once / worth.noise) / distorted, taps, 1, radio.pico_power)
    # The residual does not depend on the coupling then; 60 dB of cancellation is typical.
    return Leak(1e6 * residual_gain, taps, 1, radio.pico_power * once / (worth.noise * left))
