"""Between a stream of samples and its symbols, of which some may have a longer prefix."""

import numpy as np

from linksim.arrays import Array
from linksim.engine.pace import EVERY_TICK, Pace
from linksim.network.band import Band


def changed_pace(given: Pace, takes: Pace, gives: Pace) -> Pace:
    """For the `output_pace` of a block that stands between the two."""
    if given != takes:
        raise ValueError(f"it takes an item every {takes}, not every {given}")
    return gives


def from_samples(given: Pace, gives: Pace) -> Pace:
    return changed_pace(given, EVERY_TICK, gives)


def starts_of(band: Band, first: int, symbols: int) -> Array:
    """Where so many symbols start, and where the last ends, counted from the start of the first."""
    starts = np.array([band.pace.start(number) for number in range(first, first + symbols + 1)])
    return starts - starts[0]


def lengthened(samples: Array, band: Band, first: int) -> Array:
    """From symbols (drop, symbol, tick, antenna) with the usual prefix, to the stream."""
    drops, symbols, ticks, antennas = samples.shape
    stream, pace = samples.reshape(drops, -1, antennas), band.pace
    if not pace.extra:
        return stream
    size, pieces, done = band.fft_size * band.oversampling, [], 0
    for symbol in range(-first % pace.every, symbols, pace.every):
        pieces += [stream[:, done : symbol * ticks], samples[:, symbol, size - pace.extra : size]]
        done = symbol * ticks
    return np.concatenate([*pieces, stream[:, done:]], axis=1)


class SymbolCutter:
    """The way back: it takes the next whole symbols of a stream, and leaves out the extra ticks.

    A signal that is delayed by `lag` usual symbols has its longer prefixes that much later.
    """

    def __init__(self, band: Band, lag: int = 0, first: int = 0) -> None:
        self._band, self._lag, self._next = band, lag, first
        self._past: Array | None = None

    def __call__(self, x: Array) -> Array:
        """From (drop, tick, antenna) to the same axes."""
        pace, lag, first = self._band.pace, self._lag, self._next
        if not pace.extra:
            return x
        stop = pace.start(first) + x.shape[1]
        self._next = pace.ended(stop)
        if lag:
            if self._past is None:
                self._past = np.zeros((len(x), lag * pace.extra, x.shape[2]), x.dtype)
            x = np.concatenate([self._past, x], axis=1)
            self._past = x[:, -lag * pace.extra :]
        origin = stop - x.shape[1]
        ends = (
            pace.start(k + 1 - lag) + lag * pace.ticks - origin for k in range(first, self._next)
        )
        return np.concatenate([x[:, end - pace.ticks : end] for end in ends], axis=1)
