"""What is wrong with a capture, and where."""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from typing import Literal

Kind = Literal["bad", "lost", "extra", "disturbed"]


@dataclass(frozen=True)
class Flaw:
    kind: Kind
    """Bad samples do not match what was sent. Where some are lost or extra, the lag changes.
    Disturbed ones match worse than the others, and are the only kind that is measured."""
    start: int
    stop: int
    """The received samples in which it lies: counted from 0, and without `stop`."""
    samples: int
    """How many are of that kind."""
    channels: tuple[int, ...] = ()
    """The received channels that have it, counted from 1."""

    def moved(self, by: int) -> "Flaw":
        return replace(self, start=self.start + by, stop=self.stop + by)

    def words(self, channels: int, period: int | None = None) -> str:
        """For a capture of so many received channels, whose loop has that period if any."""
        count = f"{self.samples:,} {self.kind} sample{'s' * (self.samples != 1)}"
        place = f"from {self.start:,} to {self.stop - 1:,}"
        if self.kind in ("lost", "extra"):
            place = f"between {self.start:,} and {self.stop:,}"
        if self.stop - self.start <= 1:
            place = f"at {self.start:,}"
        if self.kind in ("lost", "extra") and period:
            count += " (give or take whole periods)"
        if len(self.channels) < channels:
            place += f" of channel {', '.join(map(str, self.channels))}"
        return f"{count} {place}" + {"bad": ", left out", "disturbed": ", kept"}.get(self.kind, "")


def merged(flaws: Iterable[Flaw]) -> list[Flaw]:
    """In order of place. One that several channels have is told once."""
    found: list[Flaw] = []
    for flaw in sorted(flaws, key=lambda flaw: flaw.start):
        twins = (i for i in range(len(found))[-16:] if _are_one(found[i], flaw))
        if (index := next(twins, None)) is None:
            found.append(flaw)
            continue
        twin = found[index]
        stop, channels = max(twin.stop, flaw.stop), tuple(sorted(twin.channels + flaw.channels))
        samples = twin.samples if twin.kind in ("lost", "extra") else stop - twin.start
        found[index] = Flaw(twin.kind, twin.start, stop, samples, channels)
    return found


def _are_one(first: Flaw, second: Flaw) -> bool:
    if first.kind != second.kind or set(first.channels) & set(second.channels):
        return False
    if first.kind in ("lost", "extra"):
        return first.samples == second.samples and second.start <= first.stop + 16
    return second.start < first.stop
