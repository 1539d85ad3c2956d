"""A first model of one received channel, from a short piece of the capture that is sound."""

from dataclasses import dataclass, field, replace

import numpy as np
import scipy.signal

from linksim.arrays import Array, power
from linksim.capture.linear_fit import linear_fit
from linksim.capture.timeline import Timeline

_LEAST_TAPS, MOST_COLUMNS = 49, 400
_CANDIDATES = 5
_BINS = 64
_MOST_ROWS = 2**15


@dataclass(frozen=True, eq=False)
class Reference:
    """received[n] is about leak[n − lag], at least in `anchor`."""

    leak: Timeline = field(repr=False)
    lag: int
    anchor: range
    taps: int
    noise: float
    """The power that it leaves there."""
    strength: float
    """The power that it explains there."""
    oversampling: float
    """How many of the leak's samples are worth one independent value."""


def find_reference(sent: Timeline, received: Array, lag: int, taps: int) -> Reference | None:
    """`sent` has no mean, and a canceller has `taps`. None if too little overlaps to tell."""
    channels = sent.samples.shape[1]
    start, stop = sent.known(-lag, len(received) - lag)
    most = min(MOST_COLUMNS, (stop - start) // 24) // channels
    taps = min(max(_LEAST_TAPS, 3 * taps // 2), most) | 1
    if not sent.looped:
        start, stop = max(start, taps // 2), min(stop, len(sent) - taps // 2)
    length = min(max(24 * taps * channels, 2048), (stop - start) // 3)
    if length < max(_BINS, 4 * taps * channels):
        return None
    padded = sent.padded(taps)

    def fit(times: Array) -> tuple[float, float, Array]:
        wanted = received[times + lag, None]
        found = linear_fit(padded, times % len(sent), wanted, taps)
        return float(found.noise[0]), float(wanted.var()), found.taps[0]

    firsts = start + _likest(sent.at(start, stop), received[start + lag : stop + lag], length)
    fits = {int(first): fit(np.arange(first, first + length)) for first in firsts}
    first = min(fits, key=lambda first: fits[first][0] / fits[first][1] if fits[first][1] else 1)
    noise, total, filters = fits[first]
    anchor = range(first + lag, first + lag + length)
    own, whole = _density(sent.at(first, first + length)), _density(sent.at(start, stop))
    # A piece of a sweep says nothing of the other frequencies.
    if whole[own < 0.03 * whole].sum() > 0.01:
        filters = fit(spread(np.arange(start, stop)))[2]
    leak = sent.filtered(filters)
    # Samples at another lag have only weakened that fit.
    gain = unexplained(received[anchor], leak.at(first, first + length))[1]
    oversampling = float(min(_BINS * (own**2).sum(), 32))
    leak = replace(leak, samples=leak.samples * gain)
    return Reference(leak, lag, anchor, taps, noise + 1e-9 * total, total - noise, oversampling)


def unexplained(received: Array, leak: Array) -> tuple[Array, Array]:
    """Along the last axis: the energy that is left by the best gain and offset, and that gain.

    So a leak that drifts is not taken for one that has moved.
    """
    received, leak = (each - each.mean(axis=-1, keepdims=True) for each in (received, leak))
    cross = (leak.conj() * received).sum(axis=-1)
    gain = cross / (power(leak).sum(axis=-1) + 1e-200)
    return power(received - gain[..., None] * leak).sum(axis=-1), gain


def spread(rows: Array, most: int = _MOST_ROWS) -> Array:
    """At random, since a fixed step could keep missing a periodic burst."""
    if len(rows) <= most:
        return rows
    return np.sort(np.random.default_rng(0).choice(rows, most, replace=False))


def _likest(sent: Array, received: Array, length: int) -> Array:
    """Where the pieces begin in which `received` is most like `sent`."""
    pieces = len(received) // length
    x = sent[: pieces * length].reshape(pieces, length, -1)
    y = received[: pieces * length].reshape(pieces, 1, length)
    y = y - y.mean(axis=2, keepdims=True)
    energies = power(x).sum(axis=(1, 2)) * power(y).sum(axis=(1, 2))
    shares = power(y.conj() @ x).sum(axis=(1, 2)) / (energies + 1e-300)
    return np.argsort(-shares)[:_CANDIDATES] * length


def _density(samples: Array) -> Array:
    """The share of the power of (sample, channel) at each of a few frequencies."""
    pieces = samples[: len(samples) // _BINS * _BINS].reshape(-1, _BINS, samples.shape[1])
    pieces = pieces[spread(np.arange(len(pieces)), 4096)]
    window = scipy.signal.get_window("hann", _BINS)[:, None]
    density = power(np.fft.fft(pieces * window, axis=1)).sum(axis=(0, 2)) + 1e-200
    return density / density.sum()
