"""Follows one received channel's lag through a capture that has lost samples, or gained some."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
import scipy.signal

from linksim.arrays import Array, power
from linksim.capture.reference import Reference, unexplained
from linksim.capture.timeline import Timeline

# A probe holds so many independent values that chance explains a sixth of it at no lag.
_PROBE_VALUES = 128
_SHORTEST_PROBE = 32
# A new lag is looked for this near to the old one first, which is quick.
_REACHES = (2**12, 2**17, 2**40)
_SCANNED_BLOCKS = 64


@dataclass(frozen=True)
class Step:
    """The lag changes at one of the received samples `first` to `last`."""

    first: int
    last: int
    before: int
    after: int


def find_steps(reference: Reference, received: Array) -> list[Step]:
    """In order. They are followed outwards from the reference's anchor, whose lag is sure."""
    leak, lag, anchor, count = reference.leak, reference.lag, reference.anchor, len(received)
    middle, mirror = (anchor.start + anchor.stop) // 2, count - len(leak)
    back = _Follower(reference, leak.backwards(), received[::-1]).steps(
        count - middle, mirror - lag
    )
    earlier = [
        Step(count - step.last, count - step.first, mirror - step.after, mirror - step.before)
        for step in back
    ]
    return [*earlier[::-1], *_Follower(reference, leak, received).steps(middle, lag)]


class _Follower:
    def __init__(self, reference: Reference, leak: Timeline, received: Array) -> None:
        self._leak, self._received, self._noise = leak, received, reference.noise
        weakness = np.clip(4 * reference.noise / reference.strength, 1, 8)
        self._probe = int(_PROBE_VALUES * reference.oversampling * weakness)
        self._block = self._probe // 4
        self._doubt = 10 * reference.noise + 0.05 * reference.strength
        self._misses = 0

    def steps(self, start: int, lag: int) -> Iterator[Step]:
        since, count = start, len(self._received)
        while (suspect := self._next_suspect(start, lag)) is not None:
            if suspect > start + self._probe:
                self._misses = 0
            # The suspect block itself may hold both lags.
            first = max(min(suspect + self._block, count - _SHORTEST_PROBE), since)
            start = min(first + self._probe, count)
            new = self._better_lag(first, start, lag, since)
            if new is not None:
                step = self._placed(since, suspect, first, start, lag, new)
                yield step
                since, lag, self._misses = step.last, new, 0
            elif start < count:
                start = first + self._probe // 2

    def _next_suspect(self, start: int, lag: int) -> int | None:
        """The first block that the lag explains worse than the reference's anchor."""
        count, block = len(self._received), self._block
        while start < count:
            blocks = min((count - start) // block, _SCANNED_BLOCKS)
            if not blocks:
                start, blocks = max(count - block, 0), 1
            stop = min(start + blocks * block, count)
            pair = self._received[start:stop], self._leak.at(start - lag, stop - lag)
            left, _ = unexplained(*(each.reshape(blocks, -1) for each in pair))
            if (suspects := left > 1.5 * block * self._noise).any():
                return start + int(suspects.argmax()) * block
            start = stop
        return None

    def _better_lag(self, start: int, stop: int, lag: int, since: int) -> int | None:
        probe = self._received[start:stop] - self._received[start:stop].mean()
        leak = self._leak.at(start - lag, stop - lag)
        (left, gain), energies = unexplained(probe, leak), power(probe)
        usual = len(probe) * self._noise
        # The edge of a burst, or a spike, has so few values that it matches anywhere.
        if left < 1.4 * usual or energies.sum() ** 2 < len(probe) / 8 * (energies**2).sum():
            return None
        is_whole = len(probe) == self._probe
        # A few samples that came before or after what was sent match some other part by chance.
        needed = start - lag, stop - lag
        if not is_whole and self._leak.known(*needed) != needed:
            return None
        holds = left < 0.1 * energies.sum() or (abs(gain - 1) < 0.2 and power(leak).sum() > usual)
        self._misses += not holds
        # A long stretch that matches nothing is searched for ever more seldom.
        is_due = self._misses <= 4 or self._misses.bit_count() == 1
        best, least = None, left * (0.7 if is_whole else 0.05)
        for reach in _REACHES if is_whole and is_due and not holds else _REACHES[:1]:
            new = self._best_lag(probe, start, lag, reach, start - since)
            new_left, gain = unexplained(probe, self._leak.at(start - new, stop - new))
            if new_left < least and 0.5 < abs(gain) < 2:
                best, least = new, 0.7 * new_left
            if reach > len(self._leak) + len(self._received) or least < 2 * usual:
                break
        return best

    def _best_lag(self, probe: Array, start: int, lag: int, reach: int, most_rise: int) -> int:
        """Where a signal repeats itself and several fit, the nearest."""
        reach = min(reach, len(self._leak)) if self._leak.looped else reach
        # Time does not run back: the lag rises only by samples that came, and did not match.
        rise = self._unmatched(start, lag, min(reach, most_rise)) + _SHORTEST_PROBE
        first, last = start - lag - rise, start - lag + reach
        if not self._leak.looped:
            first, last = max(first, -len(probe)), min(last, len(self._leak))
        if first > last:
            return lag
        leak = self._leak.at(first, last + len(probe))
        sums = np.append(0, np.cumsum(power(leak)))
        cross = scipy.signal.oaconvolve(leak, probe[::-1].conj(), "valid")
        left = power(probe).sum() + sums[len(probe) :] - sums[: -len(probe)] - 2 * abs(cross)
        ties = np.flatnonzero(left <= left.min() + 1e-3 * abs(left.min()) + 1e-12 * sums[-1])
        rises = start - first - ties - lag
        return lag + int(rises[abs(rises).argmin()])

    def _unmatched(self, stop: int, lag: int, most: int) -> int:
        """How many samples before `stop` hold less of the leak at this lag than they should."""
        start = stop - most
        leak, received = self._leak.at(start - lag, stop - lag), self._received[start:stop]
        missing = power(leak) - 2 * (leak.conj() * received).real
        return int(np.append(0, np.cumsum(missing[::-1])).argmax())

    def _placed(self, since: int, suspect: int, probe: int, stop: int, old: int, new: int) -> Step:
        """Where the least is left with the old lag before, and the new one after."""
        received = self._received[since:stop]
        sure = slice(max(suspect - since - self._probe, 0), max(suspect - since, 1))
        errors = []
        for lag, part in ((old, sure), (new, slice(probe - since, None))):
            leak = self._leak.at(since - lag, stop - lag)
            left, gain = unexplained(received[part], leak[part])
            # In a pause, or where the transmitter fell silent, the phase cannot be told.
            is_there = abs(gain) > 0.5 and left < 0.8 * power(received[part]).sum()
            turn = gain / abs(gain) if is_there and leak[part].var() > self._noise else 1
            errors.append(power(received - turn * leak))
        cost = np.append(0, np.cumsum(errors[0] - errors[1]))
        # In a pause, both lags fit.
        likely = since + np.flatnonzero(cost <= cost.min() + self._doubt)
        return Step(int(likely[0]), int(likely[-1]), old, new)
