"""The words for schemes, sources, metrics and swept keys, as a paper would print them."""

import re
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from linksim.measure.metrics import Metric
from linksim.model.vocabulary import Vocabulary, lowered
from linksim.results.tables import Tables

SOURCES = {"formula": "formula", "exact": "exact model", "waveform": "measured"}
QUANTITIES = {"sinr": "SINR", "ber": "BER", "bler": "BLER"}
CAUTION_MARK = " (!)"
# The symbols that a figure or a page sets with a subscript: each as its letters, and that.
SUBSCRIPTED = re.compile(r"\b(?:(E)([sb])(?=/N0\b)|(?<=E[sb]/)(N)(0)|(SIR)_(self))\b")


def as_text(value: Any) -> str:
    """One spelling for a swept value, which JSON, CSV and Python each hold in their own way."""
    text = "" if value is None else str(value)
    if text in ("True", "False"):
        return text.lower()
    if re.fullmatch(r"-?[0-9]+", text):
        return str(int(text))
    try:
        number = float(text)
    except ValueError:
        return text
    return str(int(number)) if number.is_integer() else repr(number)


def value_name(value: Any) -> str:
    text = as_text(value)
    if re.fullmatch(r"bpsk|qpsk|\d+qam", text):
        return text.upper().replace("QAM", "-QAM")
    return {"inf": "∞", "-inf": "−∞", "": "none"}.get(text, text)


@dataclass(frozen=True)
class Words:
    """A run's own words for its schemes and swept keys."""

    vocabulary: Vocabulary

    def scheme(self, name: str) -> str:
        return self.vocabulary.schemes.get(name, name)

    def is_only_scheme(self, name: str) -> bool:
        """Whether its link has no other, so that a sentence need not name it."""
        return list(self.vocabulary.schemes) in ([], [name])

    def key(self, key: str) -> str:
        return self.vocabulary.key_label(key).label

    def settings(self, values: Mapping[str, Any]) -> str:
        """
        >>> from linksim.model.vocabulary import KeyLabel
        >>> keys = {"speed": KeyLabel("Speed (km/h)"), "taps": KeyLabel("Filter taps", "taps")}
        >>> Words(Vocabulary(keys=keys)).settings({"speed": 20.0, "taps": 1})
        'speed 20 km/h, 1 tap'
        """
        return ", ".join(self._setting(key, value) for key, value in values.items())

    def _setting(self, key: str, value: Any) -> str:
        text, known = value_name(value), self.vocabulary.key_label(key)
        if text in known.phrases:
            return known.phrases[text]
        if known.noun:
            return f"{text} {known.noun.removesuffix('s') if text == '1' else known.noun}"
        if known.label == key:
            return f"{key} = {text}"
        if key == "waveform.modulation":
            return text
        words, _, unit = known.label.removesuffix(")").rpartition(", ")[2].partition(" (")
        return f"{lowered(words)} {text} {unit}".strip()


def words_of(results: Tables) -> Words:
    return Words(results._vocabulary)


def metrics_of(results: Tables) -> dict[str, Metric]:
    """Those that the results have, in the link's order."""
    found = set(results.table["metric"])
    return {name: metric for name, metric in results._vocabulary.metrics.items() if name in found}


def metric_label(results: Tables, metric: str, user: str = "all") -> str:
    known = results._vocabulary.metrics[metric]
    if user != "all":
        return f"{known.label}, user {user}"
    several = (results.table["user"] == "2").any()
    return f"Sum {lowered(known.label)}" if several and known.summed else known.label


def without_unit(metric: Metric) -> str:
    return metric.label.removesuffix(f" ({metric.unit})")


def gain_unit(metric: Metric) -> str:
    """That of a difference of two values."""
    if metric.unit.startswith("dB"):
        return "dB"
    return "percentage points" if "%" in metric.unit else metric.unit


def capitalised(text: str) -> str:
    """Keys, and names with capitals of their own, keep their spelling."""
    first = text.partition(" ")[0]
    return text[0].upper() + text[1:] if first.isalpha() and first.islower() else text
