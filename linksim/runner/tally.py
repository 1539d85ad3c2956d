"""The count of drops that a run shows while it works."""

import time
from collections.abc import Callable
from dataclasses import dataclass
from typing import Self

OnProgress = Callable[[int, int], None]
"""Is told the drops done and the drops in all; the latter falls as points stop early."""

_EVERY_S = 0.1


class Done(int):
    """The whole drops' worth of work that is done. A bar over few long drops needs it `exactly`."""

    exactly: float

    def __new__(cls, exactly: float) -> Self:
        done = super().__new__(cls, exactly)
        done.exactly = exactly
        return done


@dataclass
class Tally:
    on_progress: OnProgress | None
    total: int
    finished: int = 0
    _shown: float = 0.0
    _shown_at: float = 0.0

    def show(self, under_way: float = 0.0) -> None:
        """`under_way` is the drops' worth of work in trials that are not yet counted. Only the end
        shows the total, and a trial that fails or is not needed takes nothing back."""
        is_over = self.finished == self.total
        if not (self.on_progress and (is_over or time.monotonic() > self._shown_at + _EVERY_S)):
            return
        most = self.total if is_over else self.total - 1e-3
        self._shown = min(max(self._shown, self.finished + under_way), most)
        self.on_progress(Done(self._shown), self.total)
        self._shown_at = time.monotonic()
