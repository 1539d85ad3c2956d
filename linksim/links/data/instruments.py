"""Instruments that look at the samples towards the end of a subframe's body.

There a loop that has latched is still latched.
"""

import math
from collections import Counter
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import scipy.fft
from numpy.lib.stride_tricks import sliding_window_view

from linksim.arrays import Array, power
from linksim.blocks.impairments.response import by_antenna
from linksim.blocks.modem.symbol_clock import SymbolCutter
from linksim.engine.simulation import Simulation
from linksim.network.band import Band
from linksim.network.schedule import Schedule, Subframe

_LOOK_SYMBOLS = 14
_CARRIER_SYMBOLS = 256
_MOST_LONG_LOOKS = 8


@dataclass(frozen=True)
class Look:
    samples: Mapping[str, Array]
    """(drop, tick, antenna), by wire."""
    simulation: Simulation
    training: Any
    band: Band
    first: int
    """The number of the symbol with which the samples start."""

    def evenly(self, x: Array) -> Array:
        """Such samples without the extra ticks of the longer prefixes."""
        return SymbolCutter(self.band, first=self.first)(x)


class Instrument:
    def __init__(self, schedule: Schedule, wires: Collection[str]) -> None:
        self.band, self.schedule, self.wires = schedule.format.band, schedule, wires
        self.sums: dict[str, Array] = {}
        self.looks = 0

    def symbols(self, number: int, symbols: int) -> int:
        """How many it wants of a design's nth body, which has so many symbols.

        By default a subframe of LTE's, of about eight bodies over the run.
        """
        body = self.schedule.format.symbols
        wanted = min(body, _LOOK_SYMBOLS if self.band.is_ofdm else _CARRIER_SYMBOLS)
        stride = math.ceil(self.schedule.symbols / body / _MOST_LONG_LOOKS)
        return wanted * (symbols >= wanted and not number % stride)

    def measure(self, look: Look) -> Mapping[str, Array]:
        """What is summed over the looks."""
        raise NotImplementedError

    def metrics(self) -> dict[str, Array]:
        return {}

    def views(self) -> dict[str, Array]:
        return {}


class Bench:
    """Opens the probes for a run's instruments, and hands each its samples."""

    def __init__(self, instruments: Sequence[Instrument]) -> None:
        self.instruments = instruments
        self.wires = list(dict.fromkeys(wire for each in instruments for wire in each.wires))
        self._bodies, self._wanted = Counter[int](), dict[Instrument, range]()

    def open(self, simulation: Simulation, subframe: Subframe, end: int) -> None:
        """Before a body that ends at that tick."""
        number, self._wanted = self._bodies[subframe.design], {}
        self._bodies[subframe.design] += 1
        for each in self.instruments:
            if symbols := each.symbols(number, subframe.symbols):
                pace = each.band.pace
                self._wanted[each] = range(pace.start(pace.ended(end) - symbols), end)
        for wire in self.wires:
            starts = (ticks.start for each, ticks in self._wanted.items() if wire in each.wires)
            simulation.probes[wire].window(min(starts, default=end), end)

    def close(self, simulation: Simulation, training: Any) -> None:
        kept = {wire: simulation.probes[wire].values for wire in self.wires if self._wanted}
        for each, ticks in self._wanted.items():
            samples = {wire: kept[wire][:, -len(ticks) :] for wire in each.wires}
            first = each.band.pace.begun(ticks.start)
            new = each.measure(Look(samples, simulation, training, each.band, first))
            each.sums = {name: each.sums.get(name, 0) + value for name, value in new.items()}
            each.looks += 1

    def metrics(self) -> dict[str, Array]:
        return {k: v for each in self.instruments if each.looks for k, v in each.metrics().items()}

    def views(self) -> dict[str, Array]:
        return {k: v for each in self.instruments if each.looks for k, v in each.views().items()}


def density(x: Array, band: Band) -> Array:
    """Welch's spectrum (drop, antenna, bin) from the lowest frequency up; it sums to the power."""
    bins = band.fft_size * band.oversampling if band.is_ofdm else max(x.shape[1] // 8, 1)
    window = np.sin(np.pi * (np.arange(bins) + 0.5) / bins) ** 4
    window = (window / np.sqrt(np.mean(window**2))).astype(complex)
    # An odd step walks through the symbols, so that their edges count as often as they come.
    segments = sliding_window_view(by_antenna(x), bins, axis=2)[:, :, :: bins // 2 | 1]
    # One drop's fit the cache.
    spectra = (scipy.fft.fft(each * window, norm="forward", overwrite_x=True) for each in segments)
    return np.fft.fftshift([power(each).mean(axis=1) for each in spectra], axes=-1)
