"""Sets a capture's sound samples beside those that caused them, as a canceller takes them."""

from dataclasses import dataclass
from functools import reduce

import numpy as np

from linksim.arrays import Array
from linksim.capture.survey import Channel
from linksim.capture.timeline import Timeline

_FADE_SAMPLES = 128

# The first time, the one past the last, and each channel's lag between them.
_Span = tuple[int, int, tuple[int, ...]]


@dataclass(frozen=True, eq=False)
class Pair:
    sent: Array
    """(sample, channel). As for a canceller's `fit`, it starts taps − 1 samples earlier."""
    received: Array
    sound: Array
    """False in the rows that only lead to the next sound stretch, where `received` is 0."""
    places: Array
    """For each sound row and channel, which of the received samples it holds."""


def pair(
    sent: Timeline, received: Array, channels: list[Channel], first_lags: list[int], taps: int
) -> Pair:
    """For a filter over `taps` lags, from each received channel's entry of `first_lags`."""
    spans = reduce(
        _shared, (_spans(sent, *each, taps) for each in zip(channels, first_lags, strict=True))
    )
    xs, ys = [sent.at(0, 0)], [received[:0]]
    sound, places = [np.zeros(0, bool)], [np.zeros((0, len(channels)), int)]
    for index, (start, stop, lags) in enumerate(spans):
        lead = _bridge(sent, spans[index - 1][1], start, taps) if index else None
        xs += [sent.at(start - taps + 1, start) if lead is None else lead, sent.at(start, stop)]
        if lead is not None:
            ys.append(np.zeros((len(lead), len(lags)), np.complex128))
            sound.append(np.zeros(len(lead), bool))
        ys.append(np.stack([received[start + n : stop + n, c] for c, n in enumerate(lags)], 1))
        sound.append(np.ones(stop - start, bool))
        places.append(np.arange(start, stop)[:, None] + lags)
    return Pair(*(np.concatenate(parts) for parts in (xs, ys, sound, places)))


def _spans(sent: Timeline, channel: Channel, first_lag: int, taps: int) -> list[_Span]:
    """In the time of what was sent, which never runs back."""
    spans: list[_Span] = []
    for stretch in channel.stretches:
        lag = first_lag + stretch.shift
        start, stop = sent.known(stretch.start - lag, stretch.stop - lag, taps - 1)
        start = max(start, spans[-1][1]) if spans else start
        if start < stop:
            spans.append((start, stop, (lag,)))
    return spans


def _shared(these: list[_Span], those: list[_Span]) -> list[_Span]:
    shared, i, j = [], 0, 0
    while i < len(these) and j < len(those):
        start, stop = max(these[i][0], those[j][0]), min(these[i][1], those[j][1])
        if start < stop:
            shared.append((start, stop, these[i][2] + those[j][2]))
        i, j = (i + 1, j) if these[i][1] == stop else (i, j + 1)
    return shared


def _bridge(sent: Timeline, stop: int, start: int, taps: int) -> Array:
    """What was sent in a gap, or a fade between its two ends if it is long.

    A jump would hold frequencies that the signal has not, and those few rows would rule the fit.
    """
    length = min(start - stop, _FADE_SAMPLES + taps - 1)
    fade = np.sin(np.pi / 2 * np.minimum(np.arange(1, length + 1) / _FADE_SAMPLES, 1))[:, None] ** 2
    return (1 - fade) * sent.at(stop, stop + length) + fade * sent.at(start - length, start)
