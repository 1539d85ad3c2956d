"""The SimPy process that takes a plain link's meters through a drop."""

import math
from collections.abc import Iterable
from dataclasses import dataclass

from linksim.engine.simulation import Simulation, Story
from linksim.measure.meter import subframe_among, subframe_meters
from linksim.network.band import Band
from linksim.network.schedule import SubframeFormat
from linksim.scenario.schema import Waveform


@dataclass(frozen=True)
class Slots:
    """The ticks of a drop's trainings and bodies, as its sender times them."""

    training: list[range]
    body: list[range]

    @classmethod
    def of(cls, each: SubframeFormat, subframes: Iterable[tuple[bool, int]]) -> "Slots":
        """From whether each subframe trains, and the symbols of its body."""
        start, slots = each.band.pace.start, cls([], [])
        for number, (trains, symbols) in enumerate(subframes):
            first = number * each.length
            if trains and each.training:
                slots.training.append(range(start(first), start(first + each.training)))
            first += each.training + each.lead
            slots.body.append(range(start(first), start(first + symbols)))
        return slots


def conduct(
    simulation: Simulation, waveform: Waveform, band: Band, moves: bool, is_judged: bool
) -> Story:
    """A graph without subframes of its own is measured in those of `waveform.subframe_symbols`."""
    meters = subframe_meters(simulation)
    if subframe := subframe_among(simulation.graph.parts):
        lengths = [subframe.length] * math.ceil(waveform.symbols / subframe.symbols)
    else:
        yield simulation.env.timeout(band.lag_symbols * band.symbol_ticks)
        body = waveform.subframe_symbols if moves else math.ceil(waveform.symbols / 2)
        starts = range(0, waveform.symbols, body)
        lengths = [min(body, waveform.symbols - start) for start in starts]
    for number, symbols in enumerate(lengths):
        for meter in meters:
            meter.half = number % 2 if is_judged else 0
        yield simulation.env.timeout(band.pace.until(simulation.now, symbols))
        for meter in meters if moves else ():
            meter.close_subframe()
