"""Which received samples are sound, and at which lag each follows what was sent."""

from dataclasses import dataclass, replace

import numpy as np

from linksim.arrays import Array, power
from linksim.capture.correlation import Lags, nearest, peaks
from linksim.capture.flaws import Flaw
from linksim.capture.reference import Reference, find_reference
from linksim.capture.screening import runs, screen
from linksim.capture.timeline import Timeline
from linksim.capture.tracking import Step, find_steps

# Left out on both sides of a change of lag, where a filter's memory may hold both.
_GUARD_SAMPLES = 32


@dataclass(frozen=True)
class Stretch:
    """Received samples in a row, whose lag is `shift` more than their channel's."""

    start: int
    stop: int
    shift: int = 0


@dataclass(frozen=True)
class Channel:
    lag: int
    """Of the leak's peak, at the start."""
    stretches: list[Stretch]
    """The sound ones."""
    flaws: list[Flaw]


@dataclass(frozen=True)
class Survey:
    lag: int
    """Of the peak over all channels, at the start."""
    channels: list[Channel]


def as_recorded(lags: Lags, samples: int) -> Survey:
    each = [lags.common if lag is None else lag for lag in lags.each]
    return Survey(lags.common, [Channel(lag, [Stretch(0, samples)], []) for lag in each])


def survey(sent: Timeline, received: Array, lags: Lags, taps: int) -> Survey:
    """`received` is (sample, channel), and the canceller has `taps`."""
    sent = replace(sent, samples=sent.samples - sent.samples.mean(axis=0))
    plain = as_recorded(lags, len(received))
    found, strengths = {}, {}
    for index, (samples, lag) in enumerate(zip(received.T, lags.each, strict=True)):
        reference = None if lag is None else find_reference(sent, samples, lag, taps)
        if reference and reference.strength > reference.noise / 2:
            found[index], strengths[index] = _channel(sent, samples, reference), reference.strength
    if all(flaw.kind == "disturbed" for channel in found.values() for flaw in channel.flaws):
        for index, channel in found.items():
            plain.channels[index] = replace(plain.channels[index], flaws=channel.flaws)
        return plain
    lead = found[max(strengths, key=lambda index: strengths[index])]
    # A channel whose leak is too weak to follow has most likely lost the same samples.
    channels = [found.get(index, lead) for index in range(received.shape[1])]
    if sent.looped:
        channels = [replace(c, lag=nearest(c.lag, lead.lag, len(sent))) for c in channels]
    return Survey(lead.lag, channels)


def _channel(sent: Timeline, received: Array, reference: Reference) -> Channel:
    anchor = np.array(reference.anchor)
    leak = reference.leak.at(anchor[0] - reference.lag, anchor[-1] + 1 - reference.lag)
    received = received - (received[anchor] - leak).mean()
    # Sums must keep their precision beside the numbers of a buffer that was never filled.
    received /= np.maximum(abs(received) / (100 * abs(leak).max()), 1)
    channel, better = _examined(sent, received, reference)
    if any(flaw.kind != "disturbed" and flaw.start > 0 for flaw in channel.flaws):
        # The first model had only a piece to go by.
        return _examined(sent, received, replace(reference, leak=better))[0]
    return channel


def _examined(sent: Timeline, received: Array, reference: Reference) -> tuple[Channel, Timeline]:
    """With the leak as the sound samples show it."""
    steps = find_steps(reference, received)
    lags = [steps[0].before if steps else reference.lag, *(step.after for step in steps)]
    starts = [0, *(step.last + _GUARD_SAMPLES for step in steps)]
    stops = [*(step.first - _GUARD_SAMPLES for step in steps), len(received)]
    spans = [sent.known(a - lag, b - lag) for a, b, lag in zip(starts, stops, lags, strict=True)]
    times = np.concatenate([np.arange(*span) for span in spans])
    lengths = [stop - start for start, stop in spans]
    places = times + np.repeat(lags, lengths)
    firsts = np.cumsum([0, *lengths[:-1]]).tolist()
    verdict = screen(sent, reference, received[places], times, firsts)
    bad, disturbed = np.zeros((2, len(received)), bool)
    bad[places], disturbed[places] = verdict.bad, verdict.disturbed
    sound = [
        Stretch(start + a, start + b, lag - lags[0])
        for start, stop, lag in zip(starts, stops, lags, strict=True)
        for a, b in runs(~bad[start : max(stop, 0)])
    ]
    flaws = [Flaw("disturbed", a, b, b - a) for a, b in runs(disturbed)]
    flaws += _breaks(steps, bad)
    lag = nearest(lags[0], 0, len(sent)) if sent.looped else lags[0]
    return Channel(lag, sound, flaws), verdict.leak


def _breaks(steps: list[Step], bad: Array) -> list[Flaw]:
    """Bad samples beside a change of lag are part of that flaw."""
    flaws, stretches = [], runs(bad)
    for step in steps:
        first, last = step.first - _GUARD_SAMPLES, step.last + _GUARD_SAMPLES
        beside = [(a, b) for a, b in stretches if a <= last + 8 and b >= first - 8]
        stretches = [each for each in stretches if each not in beside]
        start = min([step.first, *(a for a, _ in beside)])
        stop = max([step.last, *(b for _, b in beside)])
        rise = step.after - step.before
        flaws.append(Flaw("extra" if rise > 0 else "lost", start, stop, abs(rise)))
    return flaws + [Flaw("bad", a, b, b - a) for a, b in stretches]


def sent_delays(sent: Timeline, received: Array, lags: Lags, taps: int) -> list[int]:
    """By how much each sent channel's leak comes after the strongest one's, if by many samples.

    They are taken in turn from a short piece of one received channel, since lost samples may lie
    anywhere, and a strong leak hides a weak one until it is subtracted.
    """
    x = sent.samples - sent.samples.mean(axis=0)
    delays = [0] * x.shape[1]
    heard = [index for index, lag in enumerate(lags.each) if lag is not None]
    if len(delays) == 1 or not heard:
        return delays
    index = max(heard, key=lambda index: received[:, index].var())
    y, lag = received[:, index], lags.each[index] or 0
    if not (whole := find_reference(replace(sent, samples=x), y, lag, taps)):
        return delays
    left, first = y[whole.anchor.start : whole.anchor.stop], whole.anchor.start - lag
    near = [Timeline(column[:, None], sent.looped) for column in x.T]
    reach = min(len(x) // 2, 2**14)
    waiting = dict(
        enumerate(Timeline(n.at(first - reach, first + len(left) + reach)) for n in near)
    )
    while waiting:
        fits = {}
        for column, piece in waiting.items():
            match = peaks(piece.samples, left[:, None])
            if match and (fit := find_reference(piece, left, match.common, taps)):
                fits[column] = match.common, left - fit.leak.at(-fit.lag, len(left) - fit.lag)
        if not fits:
            break
        column = min(fits, key=lambda column: power(fits[column][1]).sum())
        delay, left = fits[column][0] + reach, fits[column][1]
        delays[column] = delay if abs(delay) > taps // 4 else 0
        del waiting[column]
    return delays
