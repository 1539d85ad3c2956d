"""The power and the SINR that given precoders achieve on an OFDM band.

`taps` is the forwarding filter W_f: (drop, transmit antenna, listening antenna, tap). `data` is
(drop, subcarrier, transmit antenna, pico user).

The paper's wideband problem allows filters that cannot be built, so four things differ from it:
frequencies are the true ones and not those of a cyclic grid; noise and self-interference are
forwarded on all FFT bins, the guard band's too; the macro signal is forwarded with its side lobes;
and distortion is white, so that its part of the self-interference is spread evenly.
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
    """(drop, subcarrier): P_out,n of Eq. (56), as printed. Infinite where it oscillates."""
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
    """(drop,): Eq. (57), over the whole simulated band. Infinite where it oscillates."""
    drops, antennas, listening, length = taps.shape
    rows = taps.swapaxes(2, 3).reshape(drops, antennas, length * listening)
    covariance = heard_covariance(channels, length, radio).reshape(drops, *[rows.shape[-1]] * 2)
    macro = np.vecdot(rows, rows @ covariance).real.sum(axis=1)
    white_gain = total_power(rows) / radio.band.occupancy
    own = total_power(data).sum(axis=1) * radio.band.overlap(np.zeros(1, int))
    injected = macro + radio.noise_power * white_gain + own
    return round_the_loop(injected, radio.residual_gain * white_gain)


def disturbance(channels: Channels, taps: Array, data: Array, radio: Radio) -> dict[str, Array]:
    """The terms of the denominator of Eq. (58) in watts, each (drop, subcarrier, user)."""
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
    """(drop, subcarrier, user): Eq. (58)."""
    return wanted_power(channels.pico_user, data) / sum(
        disturbance(channels, taps, data, radio).values()
    )


def wanted_power(pico_user: Array, data: Array) -> Array:
    """(drop, subcarrier, user): |g_Pknᴴ w̄_dn|²."""
    return power(np.einsum("dnka,dnak->dnk", pico_user, data))
