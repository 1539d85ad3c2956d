"""From paths with gains and delays to the taps that have their response over the used band."""

from functools import lru_cache

import numpy as np

from linksim.arrays import Array, power
from linksim.errors import InputError
from linksim.network.band import Band
from linksim.network.fading import MOST_TAPS
from linksim.network.sampled import GOOD_FIT, Sampled, in_pieces, no_taps

_MOST_REACH = 16
_FRACTIONS = 512
# Delays in single precision miss a whole sample by less than this.
_WHOLE = 1e-4
# How much the spectrum beside the used band counts. It keeps the gain there near 1.
_BESIDE = 1e-6


def taps_of_paths(gains: Array, delays_s: Array, band: Band, whole_start: bool = False) -> Sampled:
    """H(f) = Σ gain · exp(−j2π f delay), from each drop's first path on.

    Both are (drop, receiver, transmitter, path), and a gain of 0 is no path. With `whole_start`,
    only whole samples of the delay are taken out.
    """
    if not band.is_ofdm:
        return Sampled(gains.sum(axis=3, keepdims=True), np.zeros(len(gains)))
    live = gains != 0
    first = np.min(delays_s, axis=(1, 2, 3), where=live, initial=np.inf) * band.sample_rate_hz
    first[np.isinf(first)] = 0
    first = np.floor(first + _WHOLE) if whole_start else first
    delays = np.where(live, delays_s * band.sample_rate_hz - first[:, None, None, None], 0).clip(0)
    if delays.max() > MOST_TAPS:
        raise InputError(
            f"has paths {delays.max() / band.sample_rate_hz:.3g} s apart, which is "
            f"{delays.max():.3g} samples, but the limit is {MOST_TAPS} taps: are its delays in "
            "seconds?"
        )
    weights, error = _interpolator(band)
    if abs(delays - np.round(delays)).max() < _WHOLE:
        delays, weights, error = np.round(delays), np.ones((_FRACTIONS + 1, 1), complex), 0.0
    taps = no_taps(gains.shape[:3], int(delays.max()) + weights.shape[1])
    for piece in in_pieces(len(gains), max(gains[0].size, taps[0].size)):
        _add_paths(taps[piece], gains[piece], delays[piece], weights)
    return Sampled(taps, first - (weights.shape[1] - 1) // 2, error)


def _add_paths(taps: Array, gains: Array, delays: Array, weights: Array) -> None:
    whole, fraction = np.divmod(delays, 1)
    row, between = np.divmod(fraction * _FRACTIONS, 1)
    row = row.astype(int)
    places = np.arange(0, taps.size, taps.shape[3]).reshape(*taps.shape[:3], 1) + whole.astype(int)
    for tap, column in enumerate(weights.T):
        weight = column[row] * (1 - between) + column[row + 1] * between
        np.add.at(taps.reshape(-1), (places + tap).ravel(), (gains * weight).ravel())


@lru_cache(maxsize=4)
def _interpolator(band: Band) -> tuple[Array, float]:
    """The shortest least-squares filter that is good enough, as (fraction, tap), and its error."""
    fractions = np.linspace(0, 1, _FRACTIONS + 1)
    wanted = np.exp(-2j * np.pi * np.outer(band.bins / band.fft_size, fractions))
    for reach in range(1, _MOST_REACH + 1):
        lags = np.arange(1 - reach, reach + 1)
        phasors = band.phasors(lags)
        matched = phasors.conj().T / band.subcarriers
        weights = np.linalg.solve(
            matched @ phasors + _BESIDE * np.eye(len(lags)),
            matched @ wanted + _BESIDE * np.sinc(lags[:, None] - fractions),
        )
        error = float(power(phasors @ weights - wanted).mean(axis=0).max())
        if error <= GOOD_FIT:
            break
    return weights.T, error
