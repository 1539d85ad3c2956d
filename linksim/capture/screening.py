"""Finds the samples of one received channel that do not match what was sent.

Leaving samples out can only flatter a canceller, so the rules are strict, and none depends on the
canceller. An amplifier's distortion, a pause and a leak that drifts are all sound.
"""

from dataclasses import dataclass
from itertools import pairwise

import numpy as np
from scipy import ndimage

from linksim.arrays import Array, power
from linksim.capture.linear_fit import linear_fit
from linksim.capture.reference import MOST_COLUMNS, Reference, spread, unexplained
from linksim.capture.timeline import Timeline

_BLOCK = 32
_PASSES = 4
# A bad sample's error is at least this share of the leak, and this many times the usual error.
_BAD_SHARE, _BAD_TIMES = 0.25, 30
_SETTLING_TIMES, _DISTURBED_TIMES = 10, 20
# Less than this share of all the error is not worth a word.
_MATERIAL = 0.01


@dataclass(frozen=True, eq=False)
class Verdict:
    bad: Array
    """For each sample that was judged."""
    disturbed: Array
    leak: Timeline
    """As the sound samples show it."""


def runs(mask: Array) -> list[tuple[int, int]]:
    """The start and the stop of each run of True."""
    edges = np.flatnonzero(np.diff(mask, prepend=False, append=False)).tolist()
    return list(zip(edges[::2], edges[1::2], strict=True))


def screen(
    sent: Timeline, reference: Reference, received: Array, times: Array, starts: list[int]
) -> Verdict:
    """`received[i]` is due to what was sent at `times[i]`, and the radio started at `starts`."""
    times = times % len(sent)
    taps, gap = reference.taps, int(_BLOCK * reference.oversampling)
    terms = _terms(sent, min(MOST_COLUMNS, len(times) // 20) // taps)
    padded = terms.padded(taps)
    peaks = ndimage.maximum_filter1d(power(sent.samples).sum(axis=1), taps, mode="wrap")[times]
    is_whole = np.full(len(times), sent.looped) | (abs(2 * times - len(sent)) < len(sent) - taps)
    first = reference.leak.samples[times]
    first_error = power(received - first)
    anchor = reference.anchor.start - reference.lag, reference.anchor.stop - reference.lag
    level = min(_level(first), 30 * _level(reference.leak.at(*anchor)))
    doubtful = _gross(first_error, power(first), level, reference.noise, gap)
    verdict = Verdict(np.zeros(len(times), bool), np.zeros(len(times), bool), reference.leak)
    for _ in range(_PASSES):
        rows = spread(np.flatnonzero(is_whole & ~doubtful), 2**14)
        if len(rows) < 2 * taps * terms.samples.shape[1]:
            break
        filters = linear_fit(padded, times[rows], received[rows, None], taps).taps[0]
        model = terms.filtered(filters)
        leak = model.samples[times] + (received[rows] - model.samples[times[rows]]).mean()
        allowed = _unknown(sent, filters, peaks.max())[times]
        error = np.maximum(abs(received - leak) - allowed, 0) ** 2
        usual = _usual(error, peaks, doubtful) + 1e-9 * level
        # At a peak that is clipped, the polynomial may be further off than the first model.
        size = np.maximum(power(leak), power(first))
        gross = _gross(np.minimum(error, first_error), size, level, usual, gap)
        gross = _widened(gross, error > _BAD_TIMES * usual, gap)
        bad = _without_coherent(gross, received, leak, gap)
        # A few samples between bad ones and the end are not to be trusted.
        bad = _joined(np.append(bad, True), gap)[:-1]
        for start, stop in zip(starts, [*starts[1:], len(times)], strict=True):
            bad[start : start + _settling(error / usual, bad, start, stop)] = True
        verdict = Verdict(bad, _disturbed(error, usual, peaks, bad, gap), model)
        was, doubtful = doubtful, gross | bad | verdict.disturbed
        if not (doubtful & ~was).any() and (was & ~doubtful).mean() < 0.01:
            break
    return verdict


def _level(leak: Array) -> float:
    """Its mean power while it is on."""
    powers = _blocks(power(leak))
    return float((powers**2).sum() / (powers.sum() + 1e-200))


def _terms(sent: Timeline, most: int) -> Timeline:
    """x, and as many terms of a mixer's image and an amplifier's distortion as can be fitted."""
    x, envelope = sent.samples, power(sent.samples)
    terms = [x, x * envelope, x.conj(), x * envelope**2][: max(most // x.shape[1], 1)]
    scaled = [term / (np.sqrt(power(term).mean()) + 1e-300) for term in terms]
    return Timeline(np.concatenate(scaled, axis=1), sent.looped)


def _unknown(sent: Timeline, filters: Array, peak: float) -> Array:
    """For each time, how far what was sent before or after the recording may move the leak."""
    most = np.zeros(len(sent))
    if not sent.looped:
        sizes, half = abs(filters).sum(axis=0), filters.shape[1] // 2
        most[:half] = np.cumsum(sizes[::-1])[:half][::-1]
        most[len(sent) - half :] = np.cumsum(sizes)[:half]
    return 2 * most * np.sqrt(peak / power(sent.samples).mean())


def _blocks(values: Array, reduce: np.ufunc = np.add) -> Array:
    """The mean of each block, or what `reduce` gives."""
    firsts = np.arange(0, len(values), _BLOCK)
    reduced = reduce.reduceat(values, firsts)
    return reduced / np.diff(firsts, append=len(values)) if reduce is np.add else reduced


def _usual(error: Array, peaks: Array, doubtful: Array) -> Array:
    """For each sample, the median error of the blocks whose sent peak is most like its own."""
    errors, heights = _blocks(error), _blocks(peaks, np.maximum)
    trusted = np.flatnonzero(~_blocks(doubtful, np.logical_or))
    trusted = trusted if len(trusted) else np.arange(len(errors))
    # Ties are shuffled, or in a loop a block's neighbours would be those next to it in time.
    order = np.random.default_rng(0).permutation(trusted)
    order = order[np.argsort(heights[order].astype(np.float32), kind="stable")]
    size = min(max(len(order) // 50, 31), 1001, len(order))
    medians = ndimage.median_filter(errors[order], size, mode="reflect")
    return np.interp(heights, heights[order], medians).repeat(_BLOCK)[: len(error)]


def _gross(error: Array, leak: Array, level: float, usual: Array | float, gap: int) -> Array:
    """Where the error is of the leak's own size. Places closer than `gap` are joined."""
    # Compression takes a part of a peak away, but never nearly all of it.
    bound = np.maximum(0.8 * ndimage.maximum_filter1d(leak, 9), _BAD_SHARE * level)
    gross = (error > bound) & (error > _BAD_TIMES * usual)
    # Beside strong noise, only a mean over many samples can tell.
    mean, mean_leak = (
        ndimage.uniform_filter1d(np.minimum(each, 4 * level), 4 * gap) for each in (error, leak)
    )
    broad = (mean > 0.6 * np.maximum(mean_leak, level)) & (mean > 3 * usual)
    return _joined(gross | (broad & (error > 3 * usual) & (level < _BAD_TIMES * usual)), gap)


def _widened(gross: Array, high: Array, gap: int) -> Array:
    """Some of a bad stretch's first and last samples are nearer to their right values by chance."""
    if not gross.any():
        return gross
    labels, _ = ndimage.label(_joined(gross | high, 4))
    is_near = ndimage.maximum_filter1d(gross, 2 * gap + 1)
    return _joined(np.isin(labels, np.unique(labels[gross])) & is_near, gap)


def _joined(mask: Array, gap: int) -> Array:
    joined, found = mask.copy(), runs(mask)
    for (_, stop), (start, _) in pairwise(found):
        joined[stop:start] = start - stop <= gap
    return joined


def _without_coherent(gross: Array, received: Array, leak: Array, gap: int) -> Array:
    """A stretch that holds the leak at another gain or phase is no fault of the recording."""
    bad = gross.copy()
    for start, stop in runs(gross):
        if blocks := (stop - start) // gap:
            y, p = (each[start:][: blocks * gap].reshape(blocks, gap) for each in (received, leak))
            left, gain = unexplained(y, p)
            holds = (left < 0.5 * gap * y.var(axis=1)) & (abs(gain) > 0.1)
            is_on = p.var(axis=1) > 0.1 * p.var()
            bad[start:stop] = holds[is_on].sum() <= 0.8 * is_on.sum()
    return bad


def _settling(excess: Array, bad: Array, start: int, stop: int) -> int:
    """How many samples from `start` on are a transient. `excess` is the error over the usual."""
    early = slice(start, (start + stop) // 2)
    scores = np.where(bad[early], 10, np.minimum(excess[early], 10)) - 2.5
    length = int(np.append(0, np.cumsum(scores)).argmax())
    own = excess[start : start + length]
    if not length or own.sum() < _MATERIAL * (stop - start) + 10 * _BAD_TIMES:
        return 0
    # A leak that drifts is as far from its mean at other times.
    later = excess[start + length : stop][~bad[start + length : stop]]
    if not (pieces := len(later) // min(length, max(len(later) // 8, 1))):
        return 0
    others = later[: len(later) // pieces * pieces].reshape(pieces, -1).mean(axis=1)
    return length if own.mean() > _SETTLING_TIMES * np.quantile(others, 0.9) else 0


def _disturbed(error: Array, usual: Array, peaks: Array, bad: Array, gap: int) -> Array:
    """Where the error is far above the usual, though no peak of the signal explains it."""
    errors, heights = _blocks(error * ~bad), _blocks(peaks, np.maximum)
    high = errors > _DISTURBED_TIMES * _blocks(usual)
    # The highest peaks have too few like them to say what is usual there.
    tallest = np.sort(heights)[-min(max(len(heights) // 50, 16), len(heights))]
    is_judged = (heights < tallest) | (tallest < 1.1 * np.median(heights))
    high &= is_judged
    error = error * is_judged.repeat(_BLOCK)[: len(error)]
    disturbed = _joined(high.repeat(_BLOCK)[: len(error)], 8 * gap) & ~bad
    least = _MATERIAL * usual.sum() + 100 * _BLOCK * usual.mean()
    excess, times = error - _DISTURBED_TIMES / 2 * usual, error * ~bad / usual
    for start, stop in runs(disturbed):
        # A drift has no edge.
        sides = times[max(start - 8 * gap, 0) : start], times[stop : stop + 8 * gap]
        beside = min((side.mean() for side in sides if len(side)), default=np.inf)
        is_sudden = times[start:stop].mean() > _DISTURBED_TIMES / 2 * beside
        disturbed[start:stop] = is_sudden and excess[start:stop].sum() > least
    return disturbed
