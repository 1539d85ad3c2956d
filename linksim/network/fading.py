"""From rays in continuous time to taps one sample apart."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from linksim.arrays import Array, power
from linksim.engine.random import Stream
from linksim.errors import InputError, warn
from linksim.network.band import Band
from linksim.network.hop import Hop, Motion
from linksim.network.layout import LIGHT_SPEED_M_S
from linksim.user_code import calling

# Band-limited interpolation reaches this many samples to either side of a path.
PRECURSOR_SAMPLES = 4
MOST_TAPS = 4096
# The share by which rounding may change an rms delay spread without a word.
_SPREAD_TOLERANCE = 0.1


@dataclass(frozen=True)
class PathRequest:
    """What a channel model is asked for: fading between two arrays, for a batch of drops.

    The link makes it, and hands it to the function that is registered with `channel_model`.

    Examples:
        This model is flat Rayleigh fading, and notes the arrays that it is asked about:

        >>> import numpy as np
        >>> import linksim
        >>> asked = set()
        >>> @linksim.channel_model("noting")
        ... def noting(request):
        ...     asked.add((request.receivers, request.transmitters))
        ...     gains = request.random.normal(request.receivers, request.transmitters, 1)
        ...     return linksim.Paths(gains, delays_s=np.zeros(1), powers=np.ones(1))
        >>> keys = {"channels.model": "noting", "pue.antennas": 4, "waveform.layers": 2}
        >>> _ = linksim.run({"link": "point-to-point", "sources": "formula", "drops": 2}, set=keys)
        >>> asked
        {(4, 2)}
    """

    random: Stream
    """The only source of random numbers that a model should use. `normal(*shape)` gives circular
    Gaussian ones of unit power, and `uniform(*shape)` real ones from 0 to 1. Both put the drop
    before that shape, as the first axis."""
    receivers: int
    """Antennas of the receiving array."""
    transmitters: int
    """Antennas of the transmitting array."""
    delay_spread_s: float
    """The rms delay spread of `channels.delay_spread_ns`, for models whose delays scale with it."""
    correlation: tuple[float, float] = (0.0, 0.0)
    """For models without angles, the correlation between the outer antennas of the receiving array,
    and that of the transmitting one. It follows `channels.correlation`."""


@dataclass(frozen=True)
class Paths:
    """What a channel model returns: rays of small-scale fading, without path loss.

    The frequency response is H(f) = Σ gain · exp(−j2πf · delay), summed over the rays. The link
    turns the rays into taps one sample apart.

    Examples:
        Two equal rays 1 µs apart add at the centre, and cancel 500 kHz from it:

        >>> import numpy as np
        >>> from linksim import Paths
        >>> powers = np.array([0.5, 0.5])
        >>> paths = Paths(np.sqrt(powers).reshape(1, 1, 1, 2), np.array([0, 1e-6]), powers)
        >>> response = paths.gains @ np.exp(-2j * np.pi * np.outer(paths.delays_s, [0, 500e3]))
        >>> (abs(response) ** 2).round(6).ravel().tolist()
        [2.0, 0.0]
    """

    gains: Array
    """The rays' complex amplitudes, as (drop, receiver, transmitter, ray)."""
    delays_s: Array
    """The rays' delays, as (ray,). They are 0 or more, and the same in every drop."""
    powers: Array
    """Each ray's mean of |gain|², as (ray,). They must sum to 1."""
    doppler: Array | None = None
    """Each ray's Doppler shift over the largest possible, as (drop, ray). Without it, the channel
    cannot move."""
    rayleigh: bool = False
    """Whether the gains are independent and Gaussian with zero mean, so that Rayleigh's closed
    forms hold."""
    true_delays: bool = False
    """Whether the delays are interpolated even without `channels.fractional_delays`."""


ChannelModel = Callable[[PathRequest], Paths]


@dataclass(frozen=True)
class Sampling:
    """How rays become taps."""

    band: Band
    fractional: bool = False
    doppler_hz: float = 0.0
    longest_lead_s: float = 0.0
    """A bound on the propagation delays, so that all drops have as many taps."""
    is_meant_rounded: bool = False
    """The rounded delays are the model, as for the paper's hops, so they draw no warning."""


def doppler_hz(speed_kmh: float, carrier_ghz: float) -> float:
    """The largest Doppler shift."""
    return speed_kmh / 3.6 * carrier_ghz * 1e9 / LIGHT_SPEED_M_S


def draw_paths(model: ChannelModel, request: PathRequest) -> Paths:
    """Calls a channel model, which may be a user's, and checks what it gives."""
    leading = (len(request.random.words(0)), request.receivers, request.transmitters)
    with calling("channel model", model):
        return _checked(model(request), leading)


def draw_hop(model: ChannelModel, request: PathRequest, sampling: Sampling) -> Hop:
    """Fading of unit mean gain between two arrays."""
    return sample_paths([draw_paths(model, request)], np.ones((1, 1)), np.zeros((1, 1)), sampling)


def _checked(paths: Paths, leading: tuple[int, int, int]) -> Paths:
    wanted = (*leading, len(paths.delays_s))
    if paths.gains.shape != wanted or len(paths.powers) != wanted[-1]:
        raise ValueError(f"its gains have shape {paths.gains.shape}, but must have {wanted}")
    if not (np.isfinite(paths.gains.sum()) and np.min(paths.delays_s) >= 0):
        raise ValueError("its gains must be finite, and its delays 0 or more")
    if abs(np.sum(paths.powers) - 1) > 1e-6:
        raise ValueError(f"its powers sum to {np.sum(paths.powers):g}, but must sum to 1")
    return paths


def sample_paths(draws: list[Paths], gain: Array, lead_s: Array, sampling: Sampling) -> Hop:
    """One hop from the draws for its receivers, which are one array or several lone users.

    `gain` is the path gain and `lead_s` the propagation delay, each as (drop or 1, receiver).
    """
    first = draws[0]
    if first.true_delays:
        sampling = replace(sampling, fractional=True)
    gains = np.concatenate([paths.gains for paths in draws], axis=1)
    gains = gains * np.sqrt(gain)[:, :, None, None]
    drops, receivers, _, rays = gains.shape
    weights = _tap_weights(first.delays_s, lead_s, sampling)
    if sampling.band.is_ofdm and not (sampling.fractional or sampling.is_meant_rounded):
        _warn_of_rounding(first, sampling.band)
    # An interpolated ray has its whole power in the used band, whatever its taps' squares sum to.
    shares = weights**2 / (weights**2).sum(axis=-1, keepdims=True)
    profile = gain[:, :, None] * (first.powers @ shares)
    profile = np.broadcast_to(profile, (drops, receivers, weights.shape[-1]))
    motion = None
    if sampling.doppler_hz:
        if first.doppler is None:
            raise InputError(
                "channels.doppler_hz or channels.speed_kmh needs a channel model that gives "
                "Doppler shifts"
            )
        shifts = np.stack([np.asarray(paths.doppler) for paths in draws], axis=1)
        shifts = np.broadcast_to(shifts, (drops, receivers, rays))
        motion = Motion(gains, sampling.doppler_hz * shifts, weights, sampling.doppler_hz)
    return Hop(gains @ weights, profile, motion, first.rayleigh, sampling.band)


def _warn_of_rounding(paths: Paths, band: Band) -> None:
    delays = np.asarray(paths.delays_s) * band.sample_rate_hz
    asked, got = (_spread(each, paths.powers) for each in (delays, np.floor(delays + 0.5)))
    if abs(got - asked) > _SPREAD_TOLERANCE * asked + 1e-9:
        sample_ns = 1e9 / band.sample_rate_hz
        warn(
            f"rounding its delays to samples of {sample_ns:.3g} ns turns a channel's rms delay "
            f"spread of {asked * sample_ns:.3g} ns into {got * sample_ns:.3g} ns: set "
            "channels.fractional_delays = true to keep them"
        )


def _spread(delays: Array, powers: Array) -> float:
    late = delays - delays.min()
    return float(np.sqrt(powers @ (late - powers @ late) ** 2))


def _tap_weights(delays_s: Array, lead_s: Array, sampling: Sampling) -> Array:
    """(drop or 1, receiver, ray, tap)."""
    band = sampling.band
    if not band.is_ofdm:
        return np.ones((1, 1, len(delays_s), 1))
    delays = (lead_s[:, :, None] + delays_s)[..., None] * band.sample_rate_hz
    last = (delays_s.max() + sampling.longest_lead_s) * band.sample_rate_hz
    if last > MOST_TAPS:
        raise InputError(f"a channel of {last:.3g} samples is past the limit of {MOST_TAPS} taps")
    if not sampling.fractional:
        return (np.floor(delays + 0.5) == np.arange(np.floor(last + 0.5) + 1)).astype(float)
    taps = np.arange(int(last) + 2 * PRECURSOR_SAMPLES + 1)
    offsets = taps - PRECURSOR_SAMPLES - delays
    inside = np.maximum(1 - (offsets / PRECURSOR_SAMPLES) ** 2, 0)
    weights = np.sinc(offsets) * np.i0(5 * np.sqrt(inside)) * (inside > 0)  # Kaiser's window
    # Scaled so that each path keeps its power over the used band, wherever it falls.
    in_band = power(weights @ band.phasors(taps).T).mean(axis=-1, keepdims=True)
    return weights / np.sqrt(in_band)
