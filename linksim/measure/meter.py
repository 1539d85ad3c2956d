"""The base of all meters, and what a link reads from those in its graph."""

import copy
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from linksim.arrays import Array
from linksim.engine.block import Block, parameter, state
from linksim.engine.signals import Shape
from linksim.engine.simulation import Simulation
from linksim.errors import InputError
from linksim.measure.readings import Count, Powers, Readings, Sinr
from linksim.network.schedule import SubframeFormat
from linksim.origins import is_built_in


class Meter(Block):
    """The base of blocks that measure: it has no outputs, and accumulates in its state.

    A subclass defines `process` or `step` to take in the signal, and `read` to give the result. In
    a link, that result becomes the metric that `metric` names. Meters of one name are that metric's
    users, in the order in which they were added. A meter of your own sees all that passes,
    trainings included.

    Examples:
        The peak power of the samples 1, 3j and 2:

        >>> import numpy as np
        >>> from linksim import Graph, Meter, Simulation, state
        >>> from linksim.blocks import Playback
        >>> class Peak(Meter):
        ...     peak: float = state(0.0)
        ...     def process(self, x):
        ...         self.peak = np.maximum(self.peak, abs(x).max(axis=(1, 2)) ** 2)
        ...     def read(self):
        ...         return self.peak
        >>> graph = Graph()
        >>> _ = graph.add("peak", Peak(), graph.add("x", Playback([1, 3j, 2])))
        >>> simulation = Simulation(graph)
        >>> simulation.run(3)
        >>> simulation["peak"].read().tolist()
        [9.0]
    """

    outputs = {}
    metric: str = ""
    """The name of the link's metric that it gives. Without one, a link does not report it."""

    def shapes(self, *inputs: Shape) -> list[Shape]:
        """A meter has no outputs, so there are no shapes to give."""
        return []

    def read(self) -> Any:
        """What has been measured so far, as (drop) or (drop, user): linear, and not in dB."""
        raise InputError(f"{type(self).__name__} must define read(self)")

    @property
    def metric_names(self) -> tuple[str, ...]:
        """The names of the metrics that it gives."""
        return (self.metric,) if self.metric else ()

    @property
    def _least_symbols(self) -> int:
        """For which a link must run, if it is to be read."""
        return 0

    def readings(self) -> Readings:
        """The result of `read` under the metric's name, as a link collects it."""
        return Readings(metrics={name: self.read() for name in self.metric_names})


class SubframeMeter(Meter):
    """A meter that measures only the body of each subframe, and no pilots."""

    subframe: SubframeFormat | None = parameter(
        None,
        "The subframe's format, of which only the body's data is measured. By default it is that "
        "of the graph's other blocks.",
    )
    half: int = state(0)
    """A validation deals a drop's subframes to two halves, whose errors are independent."""

    def close_subframe(self) -> None:
        """Is called after each subframe where the channels move."""

    def _among(self, parts: Sequence[Block]) -> Block:
        return self if self.subframe else self._with(subframe=subframe_among(parts))

    def _with(self, **parameters: Any) -> "SubframeMeter":
        changed = copy.copy(self)
        changed.__dict__.update(parameters)
        return changed


def subframe_among(parts: Sequence[Block]) -> SubframeFormat | None:
    """The one format that a graph's blocks follow, if any does."""
    found = {
        each
        for part in parts
        if isinstance(each := getattr(part, "subframe", None), SubframeFormat)
    }
    if len(found) > 1:
        raise InputError("the graph's blocks have different subframes: give them all the same one")
    return found.pop() if found else None


def subframe_meters(simulation: Simulation) -> list[Any]:
    nodes = simulation.graph.nodes
    return [simulation[node.name] for node in nodes if isinstance(node.block, SubframeMeter)]


def read_meters(simulation: Simulation) -> Readings:
    """All that the graph's meters read."""
    names = [node.name for node in simulation.graph.nodes if _is_read(node.block)]
    found = {name: simulation.call(name, "readings") for name in names}
    views: dict[str, Array] = {}
    for name, readings in found.items():
        views = {view.replace("{name}", name): x for view, x in readings.views.items()} | views
    split = [readings.halves for readings in found.values() if readings.halves]
    halves = [_together(half) for half in zip(*split, strict=True)]
    return replace(_together(list(found.values())), views=views, halves=halves)


def _together(each: Sequence[Readings]) -> Readings:
    by_metric: dict[str, list[Any]] = {}
    for readings in each:
        for metric, value in readings.metrics.items():
            by_metric.setdefault(metric, []).append(value)
    sinrs = [readings.sinr[0] for readings in each if readings.sinr]
    metrics = {metric: _as_users(values) for metric, values in by_metric.items()}
    shares = [readings.time_share for readings in each if readings.time_share is not None]
    share = np.min(shares, axis=0) if shares else None
    return Readings([_joined(sinrs)] if sinrs else None, metrics, time_share=share)


def _is_read(block: Block) -> bool:
    """Our blocks within a loop are not meters, but may have something to report."""
    return isinstance(block, Meter) or (is_built_in(type(block)) and hasattr(block, "readings"))


def _as_users(values: Sequence[Any]) -> Any:
    if len(values) == 1:
        return values[0]
    if all(isinstance(value, Count) for value in values):
        return Count(np.hstack([v.errors for v in values]), np.hstack([v.total for v in values]))
    joined = np.column_stack(values)
    return joined.any(axis=1) if joined.dtype == bool else joined


def _joined(sinrs: Sequence[Sinr]) -> Sinr:
    if len({sinr.value.shape[1] for sinr in sinrs}) > 1:
        raise InputError("the SINR meters of one link must have the same number of subcarriers")
    powers: list[Powers] = [sinr.powers for sinr in sinrs if sinr.powers]
    arrays: dict[str, Any] = {
        name: np.concatenate([getattr(each, name) for each in powers], axis=-1)
        for name in ("signal", "error", "expected", "lifted")
    }
    value = np.concatenate([sinr.value for sinr in sinrs], axis=2)
    return Sinr(value, powers=replace(powers[0], **arrays))
