"""The power and the SINR that given precoders achieve on an OFDM band (the paper's Section V).

The pico station forwards through a filter of L taps. W̄_fn is that filter's response on subcarrier
n, with the processing delay τ. The noise power σ_n² is a total, of which each of the N subcarriers
has an equal part.

The paper's wideband problem allows filters that cannot be built, so four things differ from it:

- Frequencies are the true ones, and not those of a cyclic grid.
- Noise and self-interference are forwarded on all FFT bins, the guard band's too.
- The macro signal is forwarded with its side lobes.
- Distortion is white, so its part of the self-interference is spread evenly.
"""

import numpy as np

from linksim.arrays import Array, power
from linksim.network.drop import Channels, ofdm_correlation
from linksim.network.radio import SATURATION, Radio
from linksim.theory.narrowband import round_the_loop, total_power

__all__ = ["disturbance", "output_power", "sinr", "subcarrier_power"]


def forwarding_response(taps: Array, radio: Radio) -> Array:
    """W̄_fn with the delay τ, as (drop, subcarrier, transmit antenna, listening antenna)."""
    return radio.band.response(taps, radio.delay_samples)


def subcarrier_power(channels: Channels, taps: Array, data: Array, radio: Radio) -> Array:
    """The pico station's transmit power on each used subcarrier, by Eq. (56) as it is printed.

    P_out,n = (‖W̄_fn ḡ_MPn‖² + ‖W̄_fn‖² σ_n² / N + ‖w̄_dn‖²) / (1 − σ_e² ‖W̄_fn‖²)

    Here ḡ_MPn is the equivalent channel from the macro station, and w̄_dn the data precoder.

    Args:
        channels: The equivalent channels, with the leading axes (drop, subcarrier).
        taps: The forwarding filter, as (drop, transmit antenna, listening antenna, tap).
        data: The data precoders in √W, as (drop, subcarrier, transmit antenna, pico user).
        radio: Gives the band, the delay τ, the noise σ_n² and the residual self-interference σ_e².

    Returns:
        The power in watts, as (drop, subcarrier). It is infinite where the loop oscillates.

    Examples:
        Each of four flat subcarriers has (0.0625 + 0.0025 + 0.16) / (1 − 0.1):

        >>> import numpy as np
        >>> from linksim import Band, Channels, Radio, theory
        >>> one, band = np.ones((1, 4, 1, 1)), Band(fft_size=4, subcarriers=4)
        >>> channels = Channels(macro_pico=one / 2, macro_user=one / 2, pico_user=2 * one)
        >>> radio = Radio(
        ...     pico_power=1.0, noise_power=0.04, residual_gain=0.4, delay_samples=0, band=band
        ... )
        >>> taps, data = np.full((1, 1, 1, 1), -0.5), 0.4 * one
        >>> theory.wideband.subcarrier_power(channels, taps, data, radio).round(6).tolist()
        [[0.25, 0.25, 0.25, 0.25]]
    """
    response = forwarding_response(taps, radio)
    gain = total_power(response)
    noise = radio.noise_power / radio.band.subcarriers
    injected = total_power(response @ channels.macro_pico) + noise * gain + total_power(data)
    return round_the_loop(injected, radio.residual_gain * gain)


def heard_covariance(channels: Channels, taps: int, radio: Radio) -> Array:
    """E y[t − l] y[t − l']ᴴ of the macro signal, as (drop, l, antenna, l', antenna)."""
    correlation = channels.heard_correlation
    if correlation is None or correlation.shape[1] < taps:
        correlation = ofdm_correlation(channels.macro_pico, radio.band, np.arange(taps))
    return block_toeplitz(correlation, taps)


def block_toeplitz(correlation: Array, taps: int) -> Array:
    """From (drop, lag, antenna, antenna) to (drop, l, antenna, l', antenna)."""
    lag = np.arange(taps) - np.arange(taps)[:, None]
    blocks = correlation[:, np.abs(lag)]
    blocks = np.where((lag < 0)[:, :, None, None], blocks.conj().swapaxes(-1, -2), blocks)
    return blocks.swapaxes(2, 3)


def output_power(channels: Channels, taps: Array, data: Array, radio: Radio) -> Array:
    """The pico station's whole transmit power, which Eq. (57) limits to P_0.

    The paper sums `subcarrier_power`. This is taken over the whole simulated band, so it also
    counts what the filter forwards beside the used subcarriers.

    Args:
        channels: The equivalent channels, with the leading axes (drop, subcarrier).
        taps: The forwarding filter, as (drop, transmit antenna, listening antenna, tap).
        data: The data precoders in √W, as (drop, subcarrier, transmit antenna, pico user).
        radio: Gives the band, the delay τ, the noise σ_n² and the residual self-interference σ_e².

    Returns:
        The power in watts, as (drop,). It is infinite where the loop oscillates.

    Examples:
        On a flat band without a guard band, it is the sum of four subcarriers of 0.25 W:

        >>> import numpy as np
        >>> from linksim import Band, Channels, Radio, theory
        >>> one, band = np.ones((1, 4, 1, 1)), Band(fft_size=4, subcarriers=4)
        >>> channels = Channels(macro_pico=one / 2, macro_user=one / 2, pico_user=2 * one)
        >>> radio = Radio(
        ...     pico_power=1.0, noise_power=0.04, residual_gain=0.4, delay_samples=0, band=band
        ... )
        >>> taps, data = np.full((1, 1, 1, 1), -0.5), 0.4 * one
        >>> theory.wideband.output_power(channels, taps, data, radio).round(6).tolist()
        [1.0]
    """
    drops, antennas, listening, length = taps.shape
    rows = taps.swapaxes(2, 3).reshape(drops, antennas, length * listening)
    covariance = heard_covariance(channels, length, radio).reshape(drops, *[rows.shape[-1]] * 2)
    macro = np.vecdot(rows, rows @ covariance).real.sum(axis=1)
    white_gain = total_power(rows) / radio.band.occupancy
    own = total_power(data).sum(axis=1) * radio.band.overlap(np.zeros(1, int))
    injected = macro + radio.noise_power * white_gain + own
    return round_the_loop(injected, radio.residual_gain * white_gain)


def disturbance(channels: Channels, taps: Array, data: Array, radio: Radio) -> dict[str, Array]:
    """The interference plus noise on each subcarrier by its parts: the denominator of Eq. (58).

    The parts are those of `narrowband.disturbance`, with each subcarrier's own channels, filter
    response and share of the noise. Of the residual self-interference, the part that comes from
    distortion is white, and the rest follows the power on the subcarrier.

    Args:
        channels: The equivalent channels, with the leading axes (drop, subcarrier).
        taps: The forwarding filter, as (drop, transmit antenna, listening antenna, tap).
        data: The data precoders in √W, as (drop, subcarrier, transmit antenna, pico user).
        radio: Gives the band, the delay τ, the noise σ_n² and the residual self-interference σ_e².

    Returns:
        The powers in watts by name, each as (drop, subcarrier, pico user).

    Examples:
        The macro signal is cancelled, and a subcarrier of 0.25 W has 0.4 times that forwarded:

        >>> import numpy as np
        >>> from linksim import Band, Channels, Radio, theory
        >>> one, band = np.ones((1, 4, 1, 1)), Band(fft_size=4, subcarriers=4)
        >>> channels = Channels(macro_pico=one / 2, macro_user=one / 2, pico_user=2 * one)
        >>> radio = Radio(
        ...     pico_power=1.0, noise_power=0.04, residual_gain=0.4, delay_samples=0, band=band
        ... )
        >>> taps, data = np.full((1, 1, 1, 1), -0.5), 0.4 * one
        >>> parts = theory.wideband.disturbance(channels, taps, data, radio)
        >>> for name in ("interference left", "forwarded self-interference"):
        ...     print(name, parts[name].round(6).ravel().tolist())
        interference left [0.0, 0.0, 0.0, 0.0]
        forwarded self-interference [0.1, 0.1, 0.1, 0.1]
    """
    subcarriers = radio.band.subcarriers
    relayed = channels.pico_user @ forwarding_response(taps, radio)
    relay_gain = power(relayed).sum(axis=-1)
    radiated = np.minimum(output_power(channels, taps, data, radio), SATURATION * radio.pico_power)
    local = np.minimum(subcarrier_power(channels, taps, data, radio), radiated[:, None])
    white = radio.white_residual_gain
    residual = (radio.residual_gain - white) * local + white * radiated[:, None] / subcarriers
    streams = power(channels.pico_user @ data)
    noise = radio.noise_power / subcarriers
    return {
        "interference left": power(channels.macro_user + relayed @ channels.macro_pico).sum(-1),
        "forwarded noise": relay_gain * noise,
        "forwarded self-interference": relay_gain * residual[..., None],
        "other users": np.where(np.eye(streams.shape[-1], dtype=bool), 0, streams).sum(axis=-1),
        "own noise": np.full(relay_gain.shape, noise),
    }


def sinr(channels: Channels, taps: Array, data: Array, radio: Radio) -> Array:
    """Each user's SINR on each subcarrier under given precoders, by Eq. (58).

    It is the wanted power |g_Pknᴴ w̄_dn|² over the sum of the parts of `disturbance`, where g_Pkn
    is the channel from the pico station to user k on subcarrier n.

    Args:
        channels: The equivalent channels, with the leading axes (drop, subcarrier).
        taps: The forwarding filter, as (drop, transmit antenna, listening antenna, tap).
        data: The data precoders in √W, as (drop, subcarrier, transmit antenna, pico user).
        radio: Gives the band, the delay τ, the noise σ_n² and the residual self-interference σ_e².

    Returns:
        The linear SINR, as (drop, subcarrier, pico user).

    Examples:
        The macro signal is cancelled, which leaves (2 · 0.4)² / (0.01 + 0.1 + 0.01):

        >>> import numpy as np
        >>> from linksim import Band, Channels, Radio, theory
        >>> one, band = np.ones((1, 4, 1, 1)), Band(fft_size=4, subcarriers=4)
        >>> channels = Channels(macro_pico=one / 2, macro_user=one / 2, pico_user=2 * one)
        >>> radio = Radio(
        ...     pico_power=1.0, noise_power=0.04, residual_gain=0.4, delay_samples=0, band=band
        ... )
        >>> taps, data = np.full((1, 1, 1, 1), -0.5), 0.4 * one
        >>> theory.wideband.sinr(channels, taps, data, radio).round(3).ravel().tolist()
        [5.333, 5.333, 5.333, 5.333]
    """
    return wanted_power(channels.pico_user, data) / sum(
        disturbance(channels, taps, data, radio).values()
    )


def wanted_power(pico_user: Array, data: Array) -> Array:
    """(drop, subcarrier, user): |g_Pknᴴ w̄_dn|²."""
    return power(np.einsum("dnka,dnak->dnk", pico_user, data))
