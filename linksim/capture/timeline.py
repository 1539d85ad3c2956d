"""What was sent, as a signal that has a value at any time."""

from dataclasses import dataclass, replace

import numpy as np
import scipy.signal

from linksim.arrays import Array


@dataclass(frozen=True, eq=False)
class Timeline:
    samples: Array
    """Time is the first axis."""
    looped: bool = False
    """Beyond its ends a loop repeats, and anything else is unknown and reads as 0."""

    def __len__(self) -> int:
        return len(self.samples)

    def at(self, start: int, stop: int) -> Array:
        if 0 <= start <= stop <= len(self):
            return self.samples[start:stop]
        times = np.arange(start, stop)
        values = self.samples[times % len(self)]
        if not self.looped:
            values[(times < 0) | (times >= len(self))] = 0
        return values

    def known(self, start: int, stop: int, history: int = 0) -> tuple[int, int]:
        """Those of these times that are known, along with the `history` samples before them."""
        if not self.looped:
            start, stop = max(start, history), min(stop, len(self))
        return start, max(start, stop)

    def backwards(self) -> "Timeline":
        return replace(self, samples=self.samples[::-1])

    def padded(self, taps: int) -> Array:
        """With room for a filter of an odd number of `taps` about each of its times."""
        return self.at(-(taps // 2), len(self) + taps // 2)

    def filtered(self, filters: Array) -> "Timeline":
        """The sum of its columns, each through its row of `filters`, whose middle tap is now."""
        pairs = zip(self.padded(filters.shape[1]).T, filters, strict=True)
        parts = (scipy.signal.oaconvolve(*each, "valid") for each in pairs)
        return replace(self, samples=sum(parts, np.zeros(len(self))))
