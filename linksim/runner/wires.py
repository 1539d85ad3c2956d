"""The wires of a study's graphs, which are known before anything runs."""

import warnings
from collections.abc import Iterable, Mapping

import pandas as pd

from linksim.engine.signals import Signal
from linksim.errors import InputError, suggest
from linksim.runner.trial import link_of
from linksim.scenario.loading import Study
from linksim.scenario.schema import Scenario
from linksim.user_code import calling

Wires = dict[str, dict[str, Signal]]
"""By scheme and name, in the order in which they were wired."""


def wires_of(scenario: Scenario) -> Wires:
    first = link_of(scenario)
    with warnings.catch_warnings(action="ignore"), calling("link", type(first)):
        graphs = {link.scheme: link.foreseen_graph() for link in first.under_each_scheme()}
    return {
        scheme: {name: wire.signal for name, wire in graph._named_wires.items()}
        for scheme, graph in graphs.items()
    }


def require_wire(name: str, found: Iterable[Mapping[str, Mapping[str, Signal]]]) -> None:
    known = {wire for wires in found for its_wires in wires.values() for wire in its_wires}
    if name in known:
        return
    # The name of a chain or a station is not that of a wire.
    within = sorted(wire for wire in known if wire.startswith(f"{name}."))
    hint = f"choose from {', '.join(within)}" if within else suggest(name, known)
    raise InputError(
        f"there is no wire {name!r} to probe: {hint} (`linksim wires` lists those of the "
        "schemes that are run; another scheme may have more)"
    )


def wire_table(study: Study) -> pd.DataFrame:
    """A row for each wire, and more where its shape or its rate depends on scheme or point."""
    schemes: dict[tuple[object, ...], dict[str, None]] = {}
    points: dict[tuple[object, ...], set[int]] = {}
    for number, point in enumerate(study.points):
        tick_rate_hz = link_of(point.scenario).band.tick_rate_hz
        for scheme, wires in wires_of(point.scenario).items():
            for name, signal in wires.items():
                row = (name, signal.kind.value, signal.shape, tick_rate_hz / signal.period)
                schemes.setdefault(row, {})[scheme] = None
                points.setdefault(row, set()).add(number)
    rows = [[*row, tuple(names), len(points[row])] for row, names in schemes.items()]
    return pd.DataFrame(rows, columns=["wire", "carries", "shape", "rate_hz", "schemes", "points"])
