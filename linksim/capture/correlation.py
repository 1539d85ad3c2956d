"""At which lag a capture's received samples match the sent ones, and whether they do in a loop."""

from dataclasses import dataclass
from functools import partial

import numpy as np
import scipy.fft

from linksim.arrays import Array, power
from linksim.capture.timeline import Timeline
from linksim.errors import InputError

# A loop's short period is repeated to this length, so that a weak leak stands out.
_LOOP_SAMPLES = 8192
# So many must follow or precede a period to show that it is repeated.
_SEAM_SAMPLES = 64


@dataclass(frozen=True)
class Lags:
    """By how many samples the leak's peak comes after what was sent."""

    common: int
    each: list[int | None]
    """For each received channel; None if it shows no leak."""


def find_lags(sent: Array, received: Array, may_loop: bool) -> tuple[Timeline, Lags]:
    """Both are (sample, channel). The timeline holds `sent`, and says whether it is a loop."""
    found = _match(sent, received, may_loop)
    # A few huge samples can hide the peak, or make a false one.
    if not found or _is_spiky(sent) or _is_spiky(received):
        x, y = _limited(sent), _limited(received)
        if tamed := _match(x, y, may_loop):
            likeness = partial(_likeness, tamed[0], y, 0, len(y))
            is_missed = not found or tamed[0].looped > found[0].looped
            if is_missed or (found and likeness(found[1].common) < likeness(tamed[1].common) / 2):
                found = Timeline(sent, tamed[0].looped), tamed[1]
    if found:
        return found
    if _match(sent.conj(), received, may_loop):
        raise InputError(
            "the received samples match only the conjugate of the sent ones: "
            "I and Q are swapped in one of the recordings"
        )
    raise InputError(
        "the received samples are not correlated with the sent ones at any lag: check that both "
        "come from one capture, at one sample rate and one carrier frequency"
    )


def _is_spiky(samples: Array) -> bool:
    """Whether a fifth of them hold most of the energy. In Gaussian noise they hold half."""
    energies = power(samples - samples.mean(axis=0)).sum(axis=1)
    return bool(energies[energies >= np.quantile(energies, 0.8)].sum() > 0.9 * energies.sum())


def _limited(samples: Array) -> Array:
    """Without their offset, and with no more than the amplitude that a fifth of them reach."""
    samples = samples - np.median(samples.real, axis=0) - 1j * np.median(samples.imag, axis=0)
    sizes = abs(samples)
    return samples / np.maximum(sizes, np.quantile(sizes, 0.8, axis=0) + 1e-300)


def _match(sent: Array, received: Array, may_loop: bool) -> tuple[Timeline, Lags] | None:
    period, loop = len(sent), Timeline(sent, looped=True)
    length = (
        period * max(min(_LOOP_SAMPLES, len(received) // 3) // period, 1) if may_loop else period
    )
    lags = peaks(loop.at(0, length), received)
    if lags and may_loop and _goes_on(loop, received, lags.common, length):
        common = nearest(lags.common, 0, period)
        each = [None if lag is None else nearest(lag, common, period) for lag in lags.each]
        return loop, Lags(common, each)
    lags = lags if length == period else peaks(sent, received)
    return (Timeline(sent), lags) if lags else None


def _goes_on(loop: Timeline, received: Array, lag: int, length: int) -> bool:
    """Whether what matches for `length` samples from `lag` on also does just before or after."""
    there, before, after = (
        _likeness(loop, received, lag + turn * length, lag + (turn + 1) * length, lag)
        for turn in (0, -1, 1)
    )
    return max(before, after) > max(there / 3, 0)


def _likeness(sent: Timeline, received: Array, start: int, stop: int, lag: int) -> float:
    """The squared correlation in those received samples, beyond what chance may give."""
    start, stop = max(start, 0), min(stop, len(received))
    if stop - start < _SEAM_SAMPLES:
        return 0.0
    x, y = (
        each - each.mean(axis=0)
        for each in (sent.at(start - lag, stop - lag), received[start:stop])
    )
    energies = power(x).sum() / x.shape[1] * power(y).sum()
    return float(power(x.T.conj() @ y).sum() / (energies + 1e-300)) - _SEAM_SAMPLES / 2 / len(y)


def nearest(lag: int, to: int, period: int) -> int:
    """Of the lags that are the same in a loop."""
    return to + (lag - to + period // 2) % period - period // 2


def peaks(sent: Array, received: Array) -> Lags | None:
    """None if the two (sample, channel) are not correlated."""
    sent, received = sent - sent.mean(axis=0), received - received.mean(axis=0)
    size = scipy.fft.next_fast_len(len(sent) + len(received))
    shorter, longer = sorted((len(sent), len(received)))
    spectra, sent_energy = scipy.fft.fft(sent.T, size).conj(), power(sent).sum() / sent.shape[1]

    def peak(strength: Array, samples: Array) -> int | None:
        index = int(strength.argmax())
        # Unrelated signals, white or not, give exponential values of about this mean near lag 0.
        chance = strength.sum() / longer
        stands_out = strength[index] > chance * (np.log(longer) + 10)
        # A few tones correlate at every lag, so that no peak stands out however alike they are.
        alike = strength[index] > 0.25 * sent_energy * power(samples).sum() * shorter / longer
        lag = index if index < len(received) else index - size
        return lag if stands_out or alike else None

    total, each = np.zeros(size), []
    for channel in received.T:
        spectrum = scipy.fft.fft(channel, size)
        strength = sum((power(scipy.fft.ifft(spectrum * x)) for x in spectra), np.zeros(size))
        each.append(peak(strength, channel))
        total += strength
    common = peak(total, received)
    return None if common is None else Lags(common, each)
