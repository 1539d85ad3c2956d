"""The two warnings of a whole study: keys without effect, and settings that its formula lacks."""

from collections import Counter, defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from typing import Any

from linksim.errors import warn
from linksim.scenario.given import Given
from linksim.scenario.idle import idle_keys, on_the_link
from linksim.scenario.schema import Scenario
from linksim.scenario.table import Key, keys_of

# In a sweep over channel models, these read as if they shaped every one.
_FOR_SOME_MODELS = ("channels.delay_spread_ns", "channels.profile", "channels.correlation")


@dataclass
class Advice:
    """Hears of each point, and then warns once for all."""

    given: Given
    _points: int = 0
    _idle: dict[str, list[str]] = field(default_factory=lambda: defaultdict(list))
    """For each key, its reason at each point where it is idle."""
    _at_any_point: set[str] = field(default_factory=set)
    _if_everywhere: Counter[str] = field(default_factory=Counter)
    _beyond_formula: dict[str, None] = field(default_factory=dict)

    def hear(self, written: Scenario, link: Any) -> None:
        """`written` is the link's scenario before anything was filled in from files."""
        self._points += 1
        idle, filled = idle_keys(link), self.given.is_filled(written)
        if not set(written.schemes) <= set(link.scenario.schemes):
            idle["schemes"] = on_the_link(written.link)
        for key in keys_of(written):
            for name in (name for name in idle if f"{name}.".startswith(f"{key.dotted}.")):
                self._idle[name].append(idle[name])
                self._weigh(name, key, link.ignores(key), filled)
        if {"formula", "waveform"} <= set(written.sources):
            self._beyond_formula |= dict.fromkeys(link.beyond_formula())

    def _weigh(self, name: str, key: Key, ignored: bool, filled: bool) -> None:
        """A key that acts at some points of a sweep has done what it was set for, as a rule."""
        typed = self.given.is_typed(key, filled)
        misleads = typed and key.is_changed and key.is_among(_FOR_SOME_MODELS)
        # linksim writes no key that all of a study's links ignore, so the user added such a one.
        added = ignored and self.given.is_written(key) and not self.given.is_built_in
        if misleads or (ignored and (typed or key.is_changed)):
            self._at_any_point.add(name)
        elif typed or added:
            self._if_everywhere[name] += 1

    def give(self, validating: bool) -> None:
        by_reason: dict[str, list[str]] = defaultdict(list)
        for name, reasons in self._idle.items():
            if name in self._at_any_point or self._if_everywhere[name] == self._points:
                by_reason[" or ".join(dict.fromkeys(reasons))].append(name)
        if by_reason:
            warn("; ".join(_clauses(by_reason)))
        if self._beyond_formula and not validating:
            warn(
                f"the formula leaves out {_listed(list(self._beyond_formula))}, so it may be far "
                "from the waveform: linksim validate measures the gap and finds its causes"
            )


def _clauses(by_reason: dict[str, list[str]]) -> Iterator[str]:
    for reason, names in by_reason.items():
        yield f"{_listed(names)} {'has' if len(names) == 1 else 'have'} no effect {reason}"


def _listed(words: Sequence[str]) -> str:
    return " and ".join(filter(None, [", ".join(words[:-1]), words[-1]]))
