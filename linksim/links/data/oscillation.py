"""Why a station's loop oscillates, and whether its protection would stop that."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from linksim.arrays import Array, power
from linksim.blocks.impairments.response import clipped
from linksim.links.data.instruments import Instrument, Look
from linksim.links.data.power_budget import block_name
from linksim.links.data.run import RunOptions
from linksim.links.data.station import Station, ends_of, is_impairment
from linksim.network.radio import SATURATION
from linksim.network.schedule import Schedule
from linksim.scenario.table import keys_of

_MOST_TICKS = 2**16
_SMOOTHED_TICKS = 16
_LASTING_TICKS = 256
# A loop has run away once the canceller's output stays this far above what is heard, or the
# transmitter's input this far above its rated power.
_HEARD, _SENT = 10.0, 3.0
_TRIPS_BEFORE = 6


class FirstClip(Instrument):
    """For each drop that runs away, the block that clipped first in the trips before."""

    def __init__(self, schedule: Schedule, station: Station, trip_ticks: int) -> None:
        self.blocks = list(filter(is_impairment, station.sending + station.receiving))
        self.ends = [station.wire(role) for role in ("heard", "canceller", "sent")]
        super().__init__(schedule, [*self.ends, *ends_of(self.blocks)])
        self.reach = _TRIPS_BEFORE * trip_ticks + _SMOOTHED_TICKS
        self.culprits: dict[int, str] = {}

    def symbols(self, number: int, symbols: int) -> int:
        return min(self.schedule.format.lead + symbols, -(-_MOST_TICKS // self.band.symbol_ticks))

    def measure(self, look: Look) -> Mapping[str, Array]:
        heard, cleaned, sent = (power(look.samples[wire]).mean(axis=2) for wire in self.ends)
        rated = look.simulation[self.ends[-1]].runaway_power / SATURATION
        excess = np.maximum(
            cleaned / heard.mean(axis=1, keepdims=True) / _HEARD, sent / rated / _SENT
        )
        for drop in set(range(len(heard))) - self.culprits.keys():
            lasting = _first_above(excess[drop], _LASTING_TICKS)
            if lasting is not None:
                onset = lasting + (_first_above(excess[drop, lasting:], _SMOOTHED_TICKS) or 0)
                self.culprits[drop] = self._first(look, drop, onset)
        return {}

    def _first(self, look: Look, drop: int, onset: int) -> str:
        times = {}
        for node in self.blocks:
            x, y = (
                look.samples[w][drop : drop + 1, : onset + 2 * _SMOOTHED_TICKS]
                for w in ends_of([node])
            )
            hits = np.flatnonzero(clipped(node.block, x, y)[0].any(axis=1))
            if len(hits := hits[hits >= onset - self.reach]):
                times[block_name(node)] = hits[0]
        return min(times, key=lambda name: times[name], default="")


def _first_above(x: Array, ticks: int) -> int | None:
    """Where the first stretch of that length begins whose mean is above 1."""
    ticks = min(ticks, len(x))
    above = np.flatnonzero(np.convolve(x, np.ones(ticks), "valid") > ticks)
    return int(above[0]) if len(above) else None


def diagnosis(link: Any) -> str:
    """For a link that is yet to be prepared, in drops of which the first oscillates."""
    plain = link.prepared()
    graph = plain.graph()
    names = [
        node.name.removesuffix(".canceller")
        for node in graph.nodes
        if node.name.endswith(".canceller")
    ]
    if len(names) != 1:
        return ""
    trip = sum(
        node.block.hold_items for node in graph.nodes if node.name.startswith(f"{names[0]}.")
    )
    first_clip = FirstClip(plain.schedule, Station.of(graph, names[0]), trip)
    before = plain.run(RunOptions(instruments=[first_clip]))
    culprits = [name for name in first_clip.culprits.values() if name]
    if not first_clip.culprits:
        said = "it runs away too briefly to tell which block clipped first"
    elif 2 * len(culprits) >= len(first_clip.culprits):
        said = f"{max(culprits, key=culprits.count)} clipped first"
    else:
        said = "no block clipped first: the canceller leaves a loop gain above 1"
    key = f"{names[0]}.protection"
    if not any(each.dotted == key and not each.value for each in keys_of(link.scenario)):
        return said
    scenario = link.scenario.changed({key: True})
    tried = replace(type(link).of(scenario, link.drops), scheme=link.scheme, is_variant=True)
    after = tried.prepared().run(RunOptions(instruments=()))
    was, now = (int(np.sum(each.metrics["oscillating"])) for each in (before, after))
    rates = [np.mean(each._rate) for each in (before, after)]
    return (
        f"{said}. {key} = true was tried on {len(link.drops)} of the drops: {now} of them "
        f"oscillate, not {was}, and their rate goes from {rates[0]:.2f} to {rates[1]:.2f} bit/s/Hz"
    )
