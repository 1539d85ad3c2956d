"""Registers a link, and refuses a class that could not run, while its file is still at hand."""

import inspect
import re
from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import Any

from linksim.errors import InputError, suggest
from linksim.measure.metrics import METRICS, Metric
from linksim.model.link import Link
from linksim.model.vocabulary import KeyLabel
from linksim.registry import Entry, canonical, decorator
from linksim.scenario.schema import Scenario
from linksim.scenario.table import Table, keys_of, plain_type

_WITHOUT_ARGUMENTS = ("wire", "predict", "check", "assumptions", "simulate")
_RESERVED = ("sweep",)
_TAKEN = (
    *(name for name in METRICS if name != "oscillating"),
    *("sinr", "power", "throughput", "rate_spread", "subcarriers", "spectra", "constellation"),
    *("verdicts", "attribution", "error_parts", "power_budget", "gains"),
)


def _check(name: str, entry: Any) -> None:
    for fault in _faults(entry):
        raise InputError(f"the link {name} {fault}")


def _faults(entry: Any) -> Iterator[str]:
    if not (isinstance(entry, type) and issubclass(entry, Link)):
        yield "must be a subclass of linksim.Link"
    for missing in sorted(entry.__abstractmethods__):
        yield f"must define {missing}{inspect.signature(getattr(entry, missing))}"
    if not _takes(entry, 4):
        yield "must not change __init__: its parameters are keys, which go in its Settings"
    for method in _WITHOUT_ARGUMENTS:
        if not _takes(getattr(entry, method), 1):
            yield f"must have {method}(self), which finds the keys in self.scenario"
    if not isinstance(inspect.getattr_static(entry, "time_share"), property | float | int):
        yield "must have time_share as a property"
    inherited = next(base for base in entry.__mro__[1:] if issubclass(base, Link)).Settings
    if not (isinstance(entry.Settings, type) and issubclass(entry.Settings, inherited)):
        parent = "linksim.Scenario" if inherited is Scenario else "its base's Settings"
        yield f"must have Settings that are a subclass of {parent}"
    yield from _key_faults(entry.Settings, "")
    if not _maps_to(entry.metrics, Metric):
        yield "must have metrics as a dictionary from names to linksim.Metric"
    for name in entry.metrics:
        # It names a figure's file, and a metric of every link means the same in all.
        if not re.fullmatch("[a-z][a-z0-9_]*", str(name)) or name in _TAKEN:
            yield f"has the metric {name!r}, but must give it a name of its own, such as peak_db"
    if not _maps_to(entry.labels, str | KeyLabel):
        yield "must have labels as a dictionary from dotted keys to words"
    known = {key.dotted for key in keys_of(entry.Settings())}
    for key in vars(entry).get("labels", ()):
        if not any(f"{key}.".startswith(f"{name}.") for name in known):
            yield f"has a label for {key}, which is no key: {suggest(str(key), known)}"
    if isinstance(entry.schemes, str) or not isinstance(entry.schemes, Sequence | Mapping):
        yield 'must have schemes as a list of names, as in ["mine", "baseline"]'
    for scheme in entry.schemes:
        if not isinstance(scheme, str) or scheme != canonical(scheme):
            yield f"has the scheme {scheme!r}, but a name is in lower case, with hyphens"
    yield from _report_faults(entry)


def _report_faults(entry: Any) -> Iterator[str]:
    if not isinstance(entry.baseline, str) and not _maps_to(entry.baseline, str):
        yield 'must have baseline as the name of a scheme, as in "baseline"'
    if not isinstance(entry.main_metric, Sequence):
        yield 'must have main_metric as the name of a metric, as in "ber"'
    words = entry.vocabulary()
    # A subclass with schemes of its own may have inherited a baseline that is none of them.
    for name in words.baselines if "baseline" in vars(entry) else ():
        if name not in words.schemes:
            yield f"has the baseline {name!r}, which is no scheme: {suggest(name, words.schemes)}"
    for name in map(str, words.main_metrics):
        if name not in words.metrics:
            yield f"has the unknown main_metric {name!r}: {suggest(name, words.metrics)}"


def _takes(function: Any, arguments: int) -> bool:
    try:
        inspect.signature(function).bind(*[None] * arguments)
    except (TypeError, ValueError):
        return False
    return True


def _maps_to(mapping: Any, kind: Any) -> bool:
    return isinstance(mapping, Mapping) and all(isinstance(v, kind) for v in mapping.values())


def _key_faults(table: type[Table], prefix: str) -> Iterator[str]:
    for name, field in table.model_fields.items():
        key, kind = prefix + name, plain_type(field.annotation)
        if name != name.lower() or key in _RESERVED:
            yield f"has the key {key}, but keys are in lower case, and none is named sweep"
        if isinstance(kind, type) and issubclass(kind, Table):
            if type(field.default) is not kind:
                yield f"must give its table {key} the default {kind.__name__}()"
            yield from _key_faults(kind, f"{key}.")
        elif field.is_required() or field.default_factory:
            yield f'must give its key {key} a default, as in linksim.key(1.0, "what it means")'


def link(name: str) -> Callable[[Entry], Entry]:
    """Registers a subclass of `Link`. A scenario chooses it with the key `link`.

    Args:
        name: What scenarios call it. Letter case does not count, and an underscore or a space is a
            hyphen. A built-in name is refused.

    Returns:
        A decorator that checks the class, registers it, and returns it unchanged. It raises
        `InputError` for a class that could not run.

    Examples:
        A link that only measures its sender's power, which is 1:

        >>> import linksim
        >>> from linksim import blocks
        >>> @linksim.link("sender")
        ... class Sender(linksim.Link):
        ...     def wire(self):
        ...         graph = linksim.Graph()
        ...         symbols = graph.add("symbols", blocks.RandomSymbols(self.band, "qpsk"))
        ...         sent = graph.add("modulator", blocks.Modulator(self.band), symbols)
        ...         graph.add("power", blocks.PowerMeter(metric="tx_power_dbm"), sent)
        ...         return graph
        >>> results = linksim.run({"link": "sender", "drops": 2, "sources": ["waveform"]})
        >>> round(float(results.table["value"][0]))
        30
    """
    return decorator("link", "a subclass of `Link`", _check)(name)
