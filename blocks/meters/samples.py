"""Meters on samples: power and spectrum."""

from collections.abc import Iterator, Sequence

import numpy as np

from linksim.arrays import Array, power
from linksim.engine.block import Setup, Tiled, parameter, state
from linksim.engine.jit import Call, lean_kernel, wide_vectors
from linksim.engine.kernel_arrays import flat_as
from linksim.engine.tiles import Chunk, Items, Tape
from linksim.errors import InputError
from linksim.measure.averages import TimeAverage
from linksim.measure.meter import SubframeMeter
from linksim.measure.readings import Readings


class _SampleMeter(SubframeMeter):
    late: bool = parameter(
        False, "Whether the meter stands behind the link's delay, which the subframe's `lag` gives."
    )
    tick: int = state(0)

    def _bodies(self, x: Array) -> Iterator[tuple[Array, bool]]:
        """The next samples that lie in a body, and whether each piece ends one."""
        start, self.tick = self.tick, self.tick + x.shape[1]
        if self.subframe is None:
            yield x, False
            return
        each, symbols = self.subframe, self.subframe.band.pace
        body = (self.subframe.as_received if self.late else self.subframe).body
        for number in range(each.pace.ended(start), each.pace.begun(self.tick)):
            ends = (number * each.length + k for k in (body.start, body.stop))
            first, last = (symbols.start(symbol) - start for symbol in ends)
            if first < x.shape[1] and last > 0:
                yield x[:, max(first, 0) : last], last <= x.shape[1]


def _add_power(mean: TimeAverage, x: Array) -> None:
    parts = np.ascontiguousarray(x).reshape(len(x), -1).view(np.float64)
    mean.add(x.shape[1], watts=np.vecdot(parts, parts) / x.shape[1])


class PowerMeter(_SampleMeter):
    """Measures the mean power of all antennas together.

        P = mean over t of Σ_a |x_a[t]|²

    If the graph has a `SubframeFormat`, only the body of each subframe counts. In a link it gives
    the `metric` that you name, or `tx_power_dbm` of samples in √W.

    Ports:
        - In: samples (antenna).

    Examples:
        Two antennas with the amplitudes 3 and 4:

        >>> from linksim import Graph, Simulation, blocks
        >>> graph = Graph()
        >>> x = graph.add("x", blocks.Playback([[3, 4j], [-3, 4]]))
        >>> _ = graph.add("power", blocks.PowerMeter(), x)
        >>> simulation = Simulation(graph)
        >>> simulation.run(2)
        >>> simulation["power"].read().tolist()
        [25.0]
    """

    metric: str = parameter("tx_power_dbm", "The name under which a link reports the power.")
    means: dict[int, TimeAverage] = state({})

    def process(self, x: Array) -> None:
        for piece, _ in self._bodies(x):
            _add_power(self.means.setdefault(self.half, TimeAverage()), piece)

    def read(self) -> Array:
        """The linear mean power, as (drop)."""
        if not self.means:
            raise InputError("the PowerMeter has measured nothing yet: run for longer")
        return sum(self.means.values(), TimeAverage())["watts"]

    def readings(self) -> Readings:
        halves = [Readings(metrics={self.metric: mean["watts"]}) for mean in self.means.values()]
        return Readings(
            metrics={self.metric: self.read()}, halves=halves if len(halves) == 2 else ()
        )


class GatedPowerMeter(SubframeMeter, Tiled):
    """The same while it is `counting`, apart for the designs that a scheme alternates between."""

    counting: bool = state(False)
    design: int = state(0)
    sums: dict[tuple[int, int], Array] = state({})
    """(drop, 2): the energy and the ticks."""

    def tile(self, tape: Tape, x: Chunk) -> None:
        if self.counting:
            sums = self.sums.setdefault((self.design, self.half), np.zeros((len(x), 2)))
            tape.note(_add_energy, Items(x), sums)

    def watts(self, design: int, halves: Sequence[int] = (0, 1)) -> Array | None:
        parts = [self.sums[design, half] for half in halves if (design, half) in self.sums]
        return np.divide(*np.sum(parts, axis=0).T) if parts else None


@lean_kernel
def _add_energy(call: Call) -> None:
    wide_vectors()
    x, sums = call[0]
    parts, energy = flat_as(x, None), 0.0
    for i in range(len(parts)):
        energy += np.float64(parts[i]) ** 2
    sums[0], sums[1] = sums[0] + energy, sums[1] + len(x)


class SpectrumMeter(_SampleMeter):
    """Measures the power spectrum, summed over the antennas. A link's report draws it.

    It is Welch's estimate, with Hann windows that overlap by half, scaled so that the bins add up
    to the signal's power. If the graph has a `SubframeFormat`, only the body of each subframe
    counts.

    Ports:
        - In: samples (antenna).

    Attributes:
        frequencies_hz: Each bin's distance from the carrier, from the lowest up.

    Examples:
        The window spreads a tone of unit power over three bins, as 1/6, 2/3 and 1/6:

        >>> import numpy as np
        >>> from linksim import Graph, Simulation, blocks
        >>> graph = Graph()
        >>> tone = graph.add("tone", blocks.Playback(np.exp(2j * np.pi * np.arange(64) / 4)))
        >>> _ = graph.add("spectrum", blocks.SpectrumMeter(bins=8), tone)
        >>> simulation = Simulation(graph, sample_rate_hz=8e3)
        >>> simulation.run(64)
        >>> meter = simulation["spectrum"]
        >>> meter.frequencies_hz[5:].tolist(), meter.read()[0, 5:].round(3).tolist()
        ([1000.0, 2000.0, 3000.0], [0.167, 0.667, 0.167])
    """

    metric: str = parameter("", "Leave it empty: this meter gives a figure, and no metric.")
    bins: int = parameter(
        512, "The number of frequency bins, which is the window's length in ticks.", ge=4
    )
    frequencies_hz: Array = state()
    waiting: Array = state()
    total: Array = state(0.0)
    segments: int = state(0)

    def start(self, setup: Setup) -> None:
        self.frequencies_hz = np.fft.fftshift(np.fft.fftfreq(self.bins, 1 / setup.sample_rate_hz))
        self.waiting = np.zeros((setup.drops, 0, *setup.shapes[0]), np.complex128)

    def process(self, x: Array) -> None:
        window = np.sin(np.pi * np.arange(self.bins) / self.bins) ** 2
        window, hop = window / np.sqrt(np.mean(window**2)), self.bins // 2
        for piece, ends in self._bodies(x):
            joined = np.concatenate([self.waiting, piece], axis=1)
            count = max((joined.shape[1] - self.bins) // hop + 1, 0)
            if count:
                segments = np.lib.stride_tricks.sliding_window_view(joined, self.bins, axis=1)
                spectra = np.fft.fft(segments[:, ::hop] * window, norm="forward")
                self.total = self.total + power(spectra).sum(axis=(1, 2))
                self.segments += count
            self.waiting = joined[:, :0] if ends else joined[:, count * hop :]

    def read(self) -> Array:
        """The linear power in each bin, as (drop, bin)."""
        if not self.segments:
            raise InputError(f"the SpectrumMeter has not yet seen {self.bins} samples in a row")
        return np.fft.fftshift(self.total, axes=1) / self.segments

    def readings(self) -> Readings:
        return Readings(views={"spectrum {name}": self.read()} if self.segments else {})
