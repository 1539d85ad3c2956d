"""Where an OFDM signal's power lies, across its symbols' edges: in its channel, or beside it.

Frequencies count subcarrier spacings from the carrier. As in 3GPP TS 36.104 and TS 38.104, a
neighbour is as wide as the used band, and lies one channel away.
"""

import math
from dataclasses import replace
from functools import lru_cache

import numpy as np

from linksim.arrays import Array, hermitian, power
from linksim.network.band import Band

_POINTS_IN_A_BIN = 8


def channel_edges(band: Band) -> Array:
    """(channel, 2): of the own one, the lower neighbour and the upper."""
    beside = band.subcarriers * (band.channel_ratio + np.array([-0.5, 0.5]))
    return np.array([band.bins[[0, -1]] + [-0.5, 0.5], -beside[::-1], beside])


def least_oversampling(band: Band) -> int:
    """At which the neighbours are simulated."""
    return math.ceil(2 * channel_edges(band).max() / band.fft_size)


def reaches_neighbours(band: Band) -> bool:
    return band.is_ofdm and band.oversampling >= least_oversampling(band)


def widened(band: Band) -> Band:
    return replace(band, oversampling=max(band.oversampling, least_oversampling(band)))


def frequencies(band: Band) -> Array:
    """Of the widened band's bins, in the FFT's order."""
    size = band.fft_size * widened(band).oversampling
    return np.fft.fftfreq(size, 1 / size)


def within(edges: Array, centres: Array, width: float = 1.0) -> Array:
    """(channel, bin): the share of each bin that lies between each pair of edges."""
    low, high = edges[:, :1] - centres, edges[:, 1:] - centres
    return (np.minimum(high, width / 2) - np.maximum(low, -width / 2)).clip(0) / width


@lru_cache(maxsize=16)
def _lobes(band: Band) -> Array:
    """The transform of the shares in which a subcarrier's power falls on the bins around it."""
    wide, size = widened(band), len(frequencies(band))
    points = _POINTS_IN_A_BIN * size
    halfway = np.exp(
        1j * np.pi * (_POINTS_IN_A_BIN - 1) * np.arange(len(wide.symbol_window)) / points
    )
    density = power(np.fft.fft(wide.symbol_window * halfway, points)) / (points * wide.symbol_ticks)
    return np.fft.fft(density.reshape(size, -1).sum(axis=1))


def spread(values: Array, band: Band) -> Array:
    """From powers (drop, subcarrier, ...) within the FFT window to those on the air, by bin."""
    lobes = _lobes(band)
    placed = np.zeros((len(values), len(lobes), *values.shape[2:]), complex)
    placed[:, band.bins] = values
    lobes = lobes.reshape(-1, *[1] * (values.ndim - 2))
    return np.fft.ifft(np.fft.fft(placed, axis=1) * lobes, axis=1)


def subcarrier_shares(band: Band) -> Array:
    """(channel, subcarrier): what each channel gets of a subcarrier's power."""
    weights = np.fft.fft(within(channel_edges(band), frequencies(band)))
    return np.fft.ifft(weights * _lobes(band).conj()).real[:, band.bins].clip(0)


def filtered_spectrum(taps: Array, precoder: Array, band: Band) -> Array:
    """(drop, bin, receiver, receiver) of a precoded signal after a channel."""
    turns = np.outer(np.arange(taps.shape[-1]), frequencies(band)) / band.fft_size
    response = np.moveaxis(taps @ np.exp(-2j * np.pi * turns), -1, 1)
    return response @ spread(precoder @ hermitian(precoder), band) @ hermitian(response)
