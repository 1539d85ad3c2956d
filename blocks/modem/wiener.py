"""Wiener's filter for a channel over frequency and time, with statistics learnt from its pilots.

The pilots are a comb in each of two symbols. Their axes are (receiver, antenna, symbol, pilot).
"""

from dataclasses import dataclass

import numpy as np
import scipy.fft
import scipy.special

from linksim.arrays import Array, over, power

# What the statistics keep from one subframe to the next: paths drift, and a speed stays.
_MEMORY, _SPEED_MEMORY = 7 / 8, 63 / 64
# A delay counts if its power lies so many standard deviations above the noise.
_SIGNIFICANT = 3.0
_MOST_DELAYS = 384
# As a share of the signal. It keeps the equations of a noiseless signal solvable.
LEAST_NOISE = 1e-9
# The Doppler phase between the two symbols, falling from the first zero of J0.
_PHASES = np.geomspace(2.404, 1e-3, 400)


def delay_bins(pilots: int) -> int:
    """Two for each delay that the comb resolves, and a multiple of 8."""
    return 8 * scipy.fft.next_fast_len(-(-pilots // 4))


@dataclass(frozen=True)
class Smoothed:
    taps: Array
    """(receiver, ..., delay bin)."""
    freedom: Array
    """(receiver,): how many pilots' worth of noise the filter lets through."""

    def at_pilots(self, pilots: int) -> Array:
        return scipy.fft.fft(self.taps)[..., :pilots]


def smoothed(pilots: Array, precision: Array, profile: Array) -> Smoothed:
    """The LMMSE estimate of the taps behind (receiver, ..., pilot).

    `precision` (receiver, pilot) is 1 over the noise, and `profile` (receiver, bin) the taps' mean
    powers. Only the taps that have any enter the equations.
    """
    size, rows = profile.shape[1], np.arange(len(profile))[:, None]
    count = int(np.clip(np.count_nonzero(profile, axis=1).max(), 1, _MOST_DELAYS))
    delays = np.argsort(-profile, axis=1, kind="stable")[:, :count]
    root = np.sqrt(profile[rows, delays])[..., None]
    alike = scipy.fft.ifft(precision, size, norm="forward")
    gram = alike[rows[..., None], delays[..., None] - delays[:, None]] * root * root.swapaxes(1, 2)
    inverse = np.linalg.inv(gram + np.eye(count))
    columns = pilots.reshape(len(pilots), -1, pilots.shape[-1]) * precision[:, None]
    matched = scipy.fft.ifft(columns, size, norm="forward")
    taps = np.zeros_like(matched)
    taps[rows, :, delays] = root * (inverse @ (root * matched[rows, :, delays]))
    freedom = count - np.trace(inverse, axis1=1, axis2=2).real
    return Smoothed(taps.reshape(*pilots.shape[:-1], size), freedom)


class DelayProfile:
    """The power at each delay, from a tapered periodogram that is averaged over subframes."""

    def __init__(self) -> None:
        self._powers = self._noise = np.zeros(())
        self._weight = self._squared_weight = 0.0

    def learn(self, pilots: Array, used: Array) -> tuple[Array, Array]:
        """The profile (receiver, bin), and this subframe's noise (receiver, 1) if it is white."""
        size, looks = delay_bins(pilots.shape[-1]), pilots.shape[1] * pilots.shape[2]
        places = over(used.cumsum(axis=1) - 0.5, used.sum(axis=1, keepdims=True))
        taper = used * np.sin(np.pi * places) ** 2
        taper = over(taper, np.linalg.norm(taper, axis=1, keepdims=True))
        spectrum = scipy.fft.ifft(pilots * taper[:, None, None], size, norm="forward")
        powers = power(spectrum).mean(axis=(1, 2))
        # Most delays hold no path, so the median is that of the noise.
        noise = np.median(powers, axis=1, keepdims=True) * looks
        noise /= scipy.special.gammaincinv(looks, 0.5)
        noise += LEAST_NOISE * powers.mean(axis=1, keepdims=True)
        self._powers, self._noise = _MEMORY * self._powers + powers, _MEMORY * self._noise + noise
        self._weight = _MEMORY * self._weight + 1
        self._squared_weight = _MEMORY**2 * self._squared_weight + 1
        spread = np.sqrt(self._squared_weight / looks) / self._weight
        excess = self._powers - self._noise
        least = np.minimum(_SIGNIFICANT * spread * self._noise, excess.max(axis=1, keepdims=True))
        return np.where(excess >= least.clip(0), excess, 0) / (size * self._weight), noise


@dataclass(frozen=True)
class Interpolation:
    """h(t) = phasor · (of_mean · m + of_slope · d), each as (receiver, symbol).

    m and d are half the sum and half the difference of the two pilot symbols, once the later is
    turned back by `turn`.
    """

    turn: Array
    correlation: Array
    phasor: Array
    of_mean: Array
    of_slope: Array
    error: Array
    """The share of the channel's power that two noiseless pilot symbols would not tell."""


class Coherence:
    """How alike the channel is in the two symbols. The angle of that is taken as a frequency
    offset, and the size as Clarke's J0(2π f_D Δt)."""

    def __init__(self) -> None:
        self._product = self._energy = np.zeros(())

    def learn(self, pilots: Array, precision: Array, fit: Smoothed, times: Array) -> Interpolation:
        """`times` are 0 at the first pilot symbol, and 1 at the second."""
        weighted = fit.at_pilots(pilots.shape[-1]) * precision[:, None, None]
        product = np.vecdot(weighted[:, :, 0], pilots[:, :, 1]).mean(axis=1)
        energy = np.vecdot(weighted, pilots).real.mean(axis=(1, 2)) - fit.freedom
        self._product = _SPEED_MEMORY * self._product + product[:, None]
        self._energy = _SPEED_MEMORY * self._energy + energy[:, None]
        alike = over(abs(self._product), self._energy.clip(0), 1.0)
        phase, turn = np.interp(alike, scipy.special.j0(_PHASES), _PHASES), np.angle(self._product)
        both, early, late = (scipy.special.j0(phase * t) for t in (1, times, times - 1))
        of_mean, of_slope = (early + late) / (1 + both), (late - early) / (1 - both)
        error = 1 - (of_mean * (early + late) + of_slope * (late - early)) / 2
        phasor = np.exp(1j * turn * times)
        return Interpolation(np.exp(1j * turn), both, phasor, of_mean, of_slope, error.clip(0))
