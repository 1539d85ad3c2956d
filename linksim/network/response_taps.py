"""From a frequency response to the fewest taps that have it over the used band.

An inverse FFT would not do: a path between two samples, or a band with guards, spreads over all of
its taps, far past any prefix. So the paths are located first, and taps around them are fitted.
"""

import math
from dataclasses import dataclass, replace

import numpy as np
import scipy.fft
from scipy.interpolate import CubicSpline

from linksim.arrays import Array, over, power
from linksim.errors import InputError
from linksim.network.band import Band
from linksim.network.sampled import GOOD_FIT, Sampled, in_pieces, no_taps

MOST_FREQUENCIES = 2**16
_LEAST_POINTS = 8
# Frequencies × taps of the fit's matrix.
_MOST_FIT = 2**23
# Taps before the first path and after the last, as they are tried.
_MARGINS = (0, 1, 2, 3, 4, 5, 6, 8, 10, 12, 16, 24, 32)
# The taps are chosen on some drops, and again with those that they then fit worst.
_TRIED_DROPS, _MOST_ROUNDS = 64, 3
_NEAR_BEST = 1.2
# With so much of its power missed, a response is not that of a few paths.
_NO_CHANNEL = 0.3
# The price of the taps' energy, which keeps the gain beside the band from growing.
_RIDGE = 1e-6
# Kaiser's window with side lobes of −66 dB.
_BETA = 9.0
# Noise all but never passes so many times its lower quartile.
_OVER_NOISE = 100
# A narrow band blurs its paths over so many samples that fewer taps than their span may do.
_BLURRED, _FEW_TAPS = 3, (1, 2, 4, 6, 8, 12, 16, 20, 24, 32, 48, 64)


def taps_of_response(response: Array, frequencies_hz: Array, band: Band) -> Sampled:
    """`response` is (drop, receiver, transmitter, frequency), in any order of the frequencies.

    They are offsets from the band's centre. Those of one sign have that centre in their middle.
    Messages continue the channel's name.
    """
    if len(frequencies_hz) > MOST_FREQUENCIES:
        raise InputError(
            f"has {len(frequencies_hz):,} frequencies, but the limit is {MOST_FREQUENCIES:,}"
        )
    order = np.argsort(frequencies_hz)
    offsets = frequencies_hz[order]
    if not offsets[0] < 0 < offsets[-1]:
        offsets = offsets - offsets[len(offsets) // 2]
    if not response.any():
        return Sampled(response[..., :1], np.zeros(len(response)))
    # Receivers report zeros for the centre and the guards, where nothing was measured.
    measured = np.isin(order, np.flatnonzero(response.any(axis=(0, 1, 2))))
    order, offsets = order[measured], offsets[measured]
    if not band.is_ofdm:
        return Sampled(response[..., [order[abs(offsets).argmin()]]], np.zeros(len(response)))
    step, edges = _step_hz(offsets, band)
    near = abs(offsets) <= band.sample_rate_hz / 2 + step
    first, last = _extents(response, order[near], offsets[near], step, band.sample_rate_hz)
    used = (offsets > edges[0] - 0.99 * step) & (offsets < edges[1] + 0.99 * step)
    cycles = offsets[used] / band.sample_rate_hz
    fits = _candidates(_Fit(response, order[used], cycles, first, 1), last)
    live = np.flatnonzero(response.any(axis=(1, 2, 3)))
    tried = live[:: math.ceil(len(live) / _TRIED_DROPS)]
    for _ in range(_MOST_ROUNDS):
        chosen = _shortest(fits, tried)
        taps, errors = chosen.taps(np.arange(len(response)))
        if errors.max() <= max(GOOD_FIT, errors[tried].max()):
            break
        tried = np.union1d(tried, errors.argsort()[-_TRIED_DROPS // 4 :])
    if (missed := np.median(errors[live])) > _NO_CHANNEL:
        raise InputError(
            f"is no response of a few paths, as taps around its strongest miss {missed:.0%} of its "
            "power: are its axes and frequencies right, and close enough together for its delays?"
        )
    return Sampled(taps, chosen.start, float(errors.max()))


def _step_hz(offsets: Array, band: Band) -> tuple[float, Array]:
    """The frequencies' spacing and the used band's edges, if they show the channel there."""
    spacing = band.sample_rate_hz / band.fft_size
    edges, gaps = band.bins[[0, -1]] * spacing, np.diff(offsets)
    step = float(np.median(gaps)) if len(gaps) else spacing
    if len(gaps) and not (gaps.min() > 0 and abs(gaps / step - np.round(gaps / step)).max() < 0.1):
        raise InputError("needs distinct frequencies on an even grid, of which some may be missing")
    if not len(gaps) or offsets[0] > edges[0] + 1.1 * step or offsets[-1] < edges[1] - 1.1 * step:
        raise InputError(
            f"is given from {offsets[0] / 1e6:.4g} to {offsets[-1] / 1e6:.4g} MHz around its "
            f"centre, but the used band reaches from {edges[0] / 1e6:.4g} to {edges[1] / 1e6:.4g} "
            "MHz: save more frequencies, in hertz, or lower waveform.subcarriers"
        )
    widest = gaps[(offsets[1:] >= edges[0]) & (offsets[:-1] <= edges[1])].max(initial=step)
    if widest > max(np.ptp(edges) / (_LEAST_POINTS - 1), 2 * spacing) * 1.01:
        raise InputError(
            f"has frequencies up to {widest / 1e3:.4g} kHz apart, which cannot show a channel "
            f"over the used {np.ptp(edges) / 1e6:.4g} MHz: save them closer together"
        )
    return step, edges


def _extents(
    response: Array, columns: Array, offsets: Array, step: float, rate_hz: float
) -> tuple[Array, Array]:
    """The delays of each drop's first and last path, in whole samples."""
    places = np.r_[0, np.cumsum(np.round(np.diff(offsets) / step))].astype(int)
    count, period = places[-1] + 1, rate_hz / step
    if period > 4 * MOST_FREQUENCIES:
        raise InputError(f"has frequencies only {step:.3g} Hz apart: save fewer of them")
    size = scipy.fft.next_fast_len(2 * max(count, math.ceil(period)))
    window, extents = np.kaiser(count, _BETA), []
    for piece in in_pieces(len(response), response[0, ..., 0].size * size):
        filled = _filled(response[piece][..., columns], places)
        profiles = power(scipy.fft.ifft(filled * window, size)).sum(axis=(1, 2))
        extents += [_extent(profile) for profile in profiles]
    first, last = np.round(np.transpose(extents) * period / size)
    return first, last


def _filled(response: Array, places: Array) -> Array:
    """A missing frequency follows from its neighbours, or it would look like noise."""
    if places[-1] < len(places):
        return response
    turns = (response[..., 1:] * response[..., :-1].conj())[..., np.diff(places) == 1]
    slope = np.angle(turns.sum(axis=(1, 2, 3), keepdims=True))
    every = np.arange(places[-1] + 1)
    steady = CubicSpline(places, response * np.exp(-1j * slope * places), axis=3)(every)
    return steady * np.exp(1j * slope * every)


def _extent(profile: Array) -> tuple[int, int]:
    """Delays wrap round, so the channel is all but the longest stretch without a path."""
    size, top = len(profile), profile.max()
    if not top:
        return 0, 0
    noise = _OVER_NOISE * np.partition(profile, size // 4)[size // 4]
    least = min(max(GOOD_FIT * top, noise), top)
    is_peak = (profile >= np.roll(profile, 1)) & (profile >= np.roll(profile, -1))
    peaks = np.flatnonzero(is_peak & (profile >= least))
    quiet = np.diff(peaks, prepend=peaks[-1] - size)
    first = peaks[quiet.argmax()]
    first -= size * (first > size * 15 / 16)  # just before 0, and not very late
    return first, first + size - quiet.max()


@dataclass(frozen=True)
class _Fit:
    response: Array
    columns: Array
    cycles: Array
    """The frequencies of those columns, over the sample rate."""
    start: Array
    """(drop,): the delay of tap 0, in samples."""
    length: int
    ridge: float = _RIDGE

    @property
    def freedom(self) -> float:
        """The share of the frequencies that its taps could fit even if they were noise."""
        return float((self.length * np.ptp(self.cycles) + 2) / len(self.cycles))

    def noise(self, errors: Array) -> Array:
        return np.maximum(errors / max(1 - self.freedom, 0.1), GOOD_FIT)

    def taps(self, drops: Array) -> tuple[Array, Array]:
        """Least squares, and each drop's error over its power."""
        length, count = self.length, len(self.cycles)
        taps, errors = no_taps((len(drops), *self.response.shape[1:3]), length), []
        if length * count > _MOST_FIT:
            raise InputError(
                f"takes {length} taps at {count} frequencies of the band, but the limit of their "
                f"product is {_MOST_FIT:,}: save its paths, or fewer frequencies"
            )
        phasors = np.exp(-2j * np.pi * np.outer(np.arange(length), self.cycles))
        gram = phasors @ phasors.conj().T + self.ridge * count * np.eye(length)
        solver = np.linalg.solve(gram, phasors).conj().T
        for piece in in_pieces(len(drops), self.response[0].size):
            early = np.exp(2j * np.pi * np.outer(self.start[drops[piece]], self.cycles))
            wanted = self.response[drops[piece]][..., self.columns] * early[:, None, None]
            taps[piece] = np.tensordot(wanted, solver, 1)
            missed = power(np.tensordot(taps[piece], phasors, 1) - wanted).mean(axis=3)
            missed += self.ridge * power(taps[piece]).sum(axis=3)
            errors.append(over(missed.sum(axis=(1, 2)), power(wanted).mean(axis=3).sum((1, 2))))
        return taps, np.concatenate(errors)


def _candidates(fit: _Fit, last: Array) -> list[_Fit]:
    """From the shortest on. `fit` starts at the first path."""
    first, span = fit.start, int((last - fit.start).max()) + 1
    is_blurred = np.ptp(fit.cycles) * _BLURRED < 1
    within = [
        replace(fit, start=np.round((first + last - length + 1) / 2), length=length)
        for length in _FEW_TAPS
        if is_blurred and length < span
    ]
    around = [replace(fit, start=first - each, length=span + 2 * each) for each in _MARGINS]
    return [*within, around[0], *(each for each in around[1:] if each.freedom <= 0.8)]


def _shortest(fits: list[_Fit], drops: Array) -> _Fit:
    """The first that fits those drops well. In noise none does: then the first that is near the
    best in each of them, with Wiener's price for that noise."""
    noises = []
    for fit in fits:
        errors = fit.taps(drops)[1]
        if errors.max() <= GOOD_FIT:
            return fit
        noises.append(fit.noise(errors))
    level = np.median(np.min(noises, axis=0)) / len(fits[0].cycles)
    fits = [replace(fit, ridge=max(level * fit.length, _RIDGE)) for fit in fits]
    noises = [fit.noise(fit.taps(drops)[1]) for fit in fits]
    worst = (noises / np.min(noises, axis=0)).max(axis=1)
    return fits[np.argmax(worst <= _NEAR_BEST * worst.min())]
