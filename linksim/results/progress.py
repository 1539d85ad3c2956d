"""A series, which is the trials of one sweep point in order, and how far its stop rules let it go.

A partial run's folder is read by the same rules, without its plug-ins or files.
"""

import math
from collections import defaultdict
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from linksim.arrays import Array
from linksim.measure.cautions import few_drops
from linksim.measure.gains import Numbered
from linksim.measure.metrics import Metric
from linksim.results.outcome import Key, Outcome
from linksim.results.store import Store
from linksim.scenario.schema import Stop

_LEAST_DROPS_TO_STOP = 16
_MOST_FAILURES_IN_A_ROW = 5


@dataclass
class Series:
    """What is needed to find a point's trials in a store."""

    key: str
    first: int
    drops: int
    batch: int
    stop: Stop
    metrics: Mapping[str, Metric]

    def described(self) -> dict[str, Any]:
        counts = {name: getattr(self, name) for name in ("key", "first", "drops", "batch")}
        return counts | {"stop": self.stop.model_dump(exclude_defaults=True)}

    @classmethod
    def from_description(cls, described: dict[str, Any], metrics: Mapping[str, Metric]) -> "Series":
        counts = {name: value for name, value in described.items() if name != "stop"}
        return cls(**counts, stop=Stop(**described["stop"]), metrics=metrics)

    def batches(self) -> Iterator[range]:
        end = self.first + self.drops
        return (range(k, min(k + self.batch, end)) for k in range(self.first, end, self.batch))

    @property
    def may_stop_early(self) -> bool:
        return bool(self.stop.errors or self.stop.relative_width or self.stop.seconds)


@dataclass
class Progress:
    """A series' trials, taken in order. So where it stops does not depend on who ran them when."""

    series: Series
    used: list[range] = field(default_factory=list)
    failures: list[tuple[range, str]] = field(default_factory=list)
    reason: str | None = None
    drops: int = 0
    seconds: float = 0.0
    _watched: dict[Key, list[Array]] = field(default_factory=lambda: defaultdict(list))
    _failing: int = 0
    _next_look: int = _LEAST_DROPS_TO_STOP

    def take(self, drops: range, outcome: Outcome | str) -> None:
        """Takes the next trial's outcome, or the message of its failure."""
        if isinstance(outcome, str):
            self.failures.append((drops, outcome))
            self._failing += 1
            self.reason = "failed" if self._failing >= _MOST_FAILURES_IN_A_ROW else None
        else:
            self.used.append(drops)
            self.drops, self.seconds = self.drops + len(drops), self.seconds + outcome.seconds
            self._failing = 0
            self.reason = self._rule_met(outcome) if self.series.may_stop_early else None
        if self.reason is None and drops.stop == self.series.first + self.series.drops:
            self.reason = "drops" if self.used else "failed"

    def _rule_met(self, outcome: Outcome) -> str | None:
        stop = self.series.stop
        for key, entries in outcome.arrays.items():
            if key[0] == "metric" and key[3] == "all":
                self._watched[key].append(entries)
        # An interval from a handful of drops is not to be trusted, and looking often costs time.
        if self.drops >= self._next_look:
            self._next_look = self.drops * 33 // 32
            names = {key[4] for key in self._watched}
            counted = (
                ("bler" if "bler" in names else "ber") if stop.metric == "auto" else stop.metric
            )
            if stop.errors and self._all(counted, lambda _, e: e[:, 0].sum() >= stop.errors):
                return "errors"
            name, width = "rate" if stop.metric == "auto" else stop.metric, stop.relative_width
            metric = self.series.metrics[name]
            if width and self._all(
                name, lambda source, e: _relative_width(metric, source, e) <= width
            ):
                return "relative_width"
        return "seconds" if stop.seconds and self.seconds >= stop.seconds else None

    def _all(self, name: str, meets: Callable[[str, Array], bool]) -> bool:
        """Whether each scheme's row, the waveform's if it has one, meets a rule with no caution."""
        self._watched.update({key: [np.concatenate(parts)] for key, parts in self._watched.items()})
        entries = {key[1:]: parts[0] for key, parts in self._watched.items()}
        keys = [key for key in entries if key[-1] == name]
        keys = [key for key in keys if key[1] == "waveform"] or keys
        counts_errors = self.series.metrics[name].pooling == "errors"
        return bool(keys) and all(
            meets(key[1], entries[key]) and not (counts_errors and few_drops(key, entries))
            for key in keys
        )

    def outcomes(self, store: Store) -> Iterator[tuple[range, Outcome]]:
        for drops in self.used:
            if outcome := store.get(self.series.key, drops):
                yield drops, outcome

    def gathered(self, store: Store, family: str) -> dict[Key, Array]:
        """One family's arrays over all the drops used, under their keys without the family."""
        parts: dict[Key, list[Array]] = defaultdict(list)
        for _, outcome in self.outcomes(store):
            for key, array in outcome.arrays.items():
                if key[0] == family:
                    parts[key[1:]].append(array)
        return {key: np.concatenate(arrays) for key, arrays in parts.items()}

    def numbered(self, store: Store) -> dict[Key, Numbered]:
        """The metrics with their drops' numbers, since a trial need not give every row."""
        parts: dict[Key, list[Numbered]] = defaultdict(list)
        for drops, outcome in self.outcomes(store):
            numbers = np.arange(drops.start, drops.stop)
            for key, entries in outcome.arrays.items():
                if key[0] == "metric":
                    parts[key[1:]].append(Numbered(numbers, entries))
        return {
            key: Numbered(*map(np.concatenate, zip(*each, strict=True)))
            for key, each in parts.items()
        }


def _relative_width(metric: Metric, source: str, entries: Array) -> float:
    entries = entries[entries[:, 1] > 0]
    if len(entries) < 2:
        return math.inf
    value, low, high = metric.over_drops(entries, source == "waveform")
    return (high - low) / 2 / value if value > 0 else math.inf


def stored_progress(series: Series, store: Store) -> Progress:
    """As far as the stored trials go."""
    progress = Progress(series)
    for drops in series.batches():
        if progress.reason:
            break
        if outcome := store.get(series.key, drops):
            progress.take(drops, outcome)
    return progress


def with_progress(
    facts: dict[str, Any], pairs: Sequence[tuple[Any, Progress]], store: Store
) -> dict[str, Any]:
    """Adds the samples, the trials' notes, and how far each point came and why it stopped."""
    samples, notes = 0, dict.fromkeys(facts["notes"])
    for _, progress in pairs:
        for _, outcome in progress.outcomes(store):
            samples += outcome.samples
            notes |= dict.fromkeys(outcome.notes)
    points = [
        {
            "values": dict(values),
            "drops": progress.drops,
            "stopped": progress.reason or "unfinished",
        }
        for values, progress in pairs
    ]
    return facts | {"samples": samples, "notes": list(notes), "points": points}
