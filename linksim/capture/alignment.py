"""Where a canceller's taps lie, in each channel of a capture."""

from dataclasses import dataclass, replace

import numpy as np

from linksim.arrays import Array, hermitian, power
from linksim.capture.correlation import Lags, find_lags
from linksim.capture.linear_fit import linear_fit
from linksim.capture.pairing import Pair, pair
from linksim.capture.reference import spread
from linksim.capture.survey import Channel, Survey, as_recorded, sent_delays, survey
from linksim.capture.timeline import Timeline

# The search for a filter's best place: how far, on how many samples, and up to what size.
_REACH_SAMPLES = 16
_SEARCH_SAMPLES = 2**14
_SEARCH_COLUMNS = 512
# Channels get lags of their own only if that leaves at most this share of the residual.
_WORTH_OWN_LAGS = 0.9


@dataclass(frozen=True, eq=False)
class Alignment:
    """Sent channel s reaches the first tap of received channel r at first_lags[r] + delays[s]."""

    pair: Pair
    survey: Survey
    first_lags: list[int]
    delays: list[int]
    first_lag: int
    """That of the channel whose peak is `survey.lag`."""


def align(sent: Timeline, received: Array, lags: Lags, taps: int, as_is: bool) -> Alignment:
    """`received` is (sample, channel). With `as_is`, no flaw is looked for."""
    together = _aligned(sent, received, lags, taps, as_is)
    delays = sent_delays(sent, received, lags, taps)
    if not any(delays):
        return together
    # Only the times at which all the delayed channels are known are kept.
    skip, cut = (0, 0) if sent.looped else (max(delays), -min(*delays, 0))
    columns = [sent.at(skip - n, len(sent) - cut - n)[:, s] for s, n in enumerate(delays)]
    delayed = np.stack(columns, axis=1)
    apart = _aligned(
        replace(sent, samples=delayed),
        received,
        find_lags(delayed, received, sent.looped)[1],
        taps,
        as_is,
    )
    return _better(together, replace(apart, delays=[n - skip for n in delays]), taps)


def _aligned(sent: Timeline, received: Array, lags: Lags, taps: int, as_is: bool) -> Alignment:
    found = as_recorded(lags, len(received)) if as_is else survey(sent, received, lags, taps)
    centred = replace(sent, samples=sent.samples - sent.samples.mean(axis=0))
    channels, delays = found.channels, [0] * sent.samples.shape[1]

    def at(first_lags: list[int], first_lag: int) -> Alignment:
        paired = pair(sent, received, channels, first_lags, taps)
        return Alignment(paired, found, first_lags, delays, first_lag)

    common = _place_filter(centred, received, channels, found.lag, taps)
    together = at([common] * len(channels), common)
    if all(abs(channel.lag - found.lag) <= taps // 4 for channel in channels):
        return together
    own = [
        _place_filter(centred, received[:, index, None], [channel], channel.lag, taps)
        for index, channel in enumerate(channels)
    ]
    lead = min(range(len(own)), key=lambda index: abs(channels[index].lag - found.lag))
    return _better(together, at(own, own[lead]), taps)


def _better(plain: Alignment, other: Alignment, taps: int) -> Alignment:
    return other if _left(other.pair, taps) < _WORTH_OWN_LAGS * _left(plain.pair, taps) else plain


def _left(paired: Pair, taps: int) -> float:
    """The share of the received power that a filter leaves."""
    rows = spread(np.flatnonzero(paired.sound))
    if len(rows) < 2 * taps * paired.sent.shape[1]:
        return 1.0
    wanted = paired.received[rows]
    noise = linear_fit(paired.sent, rows, wanted, taps).noise
    return float(noise.sum() / (wanted.var(axis=0).sum() + 1e-300))


def _place_filter(
    sent: Timeline, received: Array, channels: list[Channel], lag: int, taps: int
) -> int:
    """The first lag of the `taps` that hold most of the leak, which is seldom even about `lag`."""
    reach = min(taps // 2, _REACH_SAMPLES)
    earliest, span = lag - taps // 2 - reach, taps + 2 * reach
    wide = pair(sent, received, channels, [earliest] * len(channels), span)
    rows, inputs = np.flatnonzero(wide.sound), wide.sent.shape[1]
    columns = span * inputs
    if not reach or columns > _SEARCH_COLUMNS or len(rows) < 2 * columns:
        return earliest + reach
    # A burst may lie anywhere, so the rows are spread over the whole capture.
    step = -(-len(rows) // _SEARCH_SAMPLES)
    rows = spread(rows, _SEARCH_SAMPLES) if sent.looped else rows[::step]
    windows = np.lib.stride_tricks.sliding_window_view(wide.sent, span, axis=0)[rows, :, ::-1]
    basis = windows.swapaxes(1, 2).reshape(len(windows), columns)
    wanted = wide.received[rows] - wide.received[rows].mean(axis=0)
    gram, cross = hermitian(basis) @ basis, hermitian(basis) @ wanted
    gram += np.eye(columns) * (1e-12 * gram.diagonal().real.max() + 1e-300)
    total, left = power(wanted).sum(), np.zeros(2 * reach + 1)
    for shift in range(len(left)):
        used = slice(shift * inputs, (shift + taps) * inputs)
        left[shift] = (
            total - np.vdot(cross[used], np.linalg.solve(gram[used, used], cross[used])).real
        )
    # Of the places that are as good as the best, the middle one leaves room on both sides.
    good = np.flatnonzero(
        left <= left.min() + abs(left.min()) * columns / len(wanted) + 1e-11 * total
    )
    return earliest + int(good[len(good) // 2])
