"""A receiver that finds its own timing, carrier frequency and sampling clock.

Here arrays have the axes (receiver, antenna, ...), times are in ticks, and frequencies in
subcarriers.
"""

import math
from functools import cached_property

import numpy as np
import scipy.fft
import scipy.ndimage
import scipy.special

from linksim.arrays import Array, over, power
from linksim.engine.block import Block, Setup, parameter, state
from linksim.engine.graph import Composite, Graph, Wire
from linksim.engine.pace import Pace
from linksim.engine.signals import Kind, Shape
from linksim.errors import InputError
from linksim.network.schedule import SubframeFormat

from .framing import Scatter
from .pilots import check_pilots, pilot_sequence, pilot_weights
from .symbol_clock import from_samples, starts_of

MOST_SUBCARRIERS = 4
MOST_PPM = 100
LEAST_PREFIX = 4
_CLOCK_ERRORS = np.linspace(-MOST_PPM, MOST_PPM, 401) * 1e-6
_USUAL_ERROR = 20e-6
# Of noise alone passing for the pilots, at one delay and frequency.
_FALSE_ALARM = 1e-9
# What is kept from one subframe to the next: paths come and go, and oscillators stay.
_PATH_MEMORY, _OSCILLATOR_MEMORY = 7 / 8, 31 / 32


class Synchroniser(Composite, kw_only=False):
    """An OFDM demodulator that finds its own timing, carrier frequency and sampling clock.

    It looks for the subframe's `Pilots` within `subframe.lag` symbols and ±4 subcarriers. The
    prefixes then give the frequency more finely, and place the FFT window. The turn from one pilot
    symbol to the other gives what is left of it, and a clock error of up to ±100 ppm. A
    `ChannelEstimator` has to follow it.

    It tracks all three from subframe to subframe. `simulation[name]` has them, each as (drop):

    - `delay_samples`: the delay of the strongest path.
    - `frequency_hz`: by how much the signal lies too high.
    - `clock_ppm`: by how much the receiver's clock is fast.

    Ports:
        - In: samples (antenna).
        - Out: symbols (antenna, subcarrier), `subframe.lag` symbols after they were sent.

    Examples:
        >>> from linksim import Band, Graph, Simulation, SubframeFormat, blocks
        >>> band, graph = Band.nr(15, 25), Graph()
        >>> slot = SubframeFormat(band, pilots="type-1", lag=2)
        >>> x = graph.add("data", blocks.RandomSymbols(band, "qpsk"))
        >>> x = graph.add("x", blocks.Modulator(band), graph.add("pilots", blocks.Pilots(slot), x))
        >>> x = graph.add("high", blocks.FrequencyOffset(offset_hz=4500), x)
        >>> _ = graph.add("sync", blocks.Synchroniser(slot), graph.add("y", blocks.Delay(300), x))
        >>> simulation = Simulation(graph)
        >>> simulation.run(slot.ticks)
        >>> simulation["sync"].delay_samples.item(), round(simulation["sync"].frequency_hz.item())
        (300.0, 4500)
    """

    subframe: SubframeFormat = parameter(
        ...,
        "The subframe's format. It needs `pilots`, a `lag` of 1 or more, and a prefix of 4 "
        "samples or more.",
    )
    streams: int = parameter(1, "The number of streams that the transmitter sends.", ge=1)

    def wire(self, graph: Graph, name: str, samples: Wire) -> Wire:
        scale = self.subframe.subcarriers**0.5
        block = SubframeDemodulator(subframe=self.subframe, streams=self.streams, scale=scale)
        return block.wired(graph, name, samples)


class SubframeDemodulator(Block):
    """samples → each subframe's symbols (symbol, antenna, subcarrier), with its body last."""

    outputs = {"subframes": Kind.GRID}
    subframe: SubframeFormat
    streams: int = 1
    scale: float = 1.0
    each_alone: bool = False
    """Each antenna is a receiver of its own."""
    tracker: "_Tracker" = state()

    def wired(self, graph: Graph, name: str, samples: Wire) -> Wire:
        subframes = graph.add(name, self, samples)
        return graph.add(f"{name}.symbols", Scatter(length=self.subframe.length), subframes)

    def output_pace(self, given: Pace) -> Pace:
        return from_samples(given, self.subframe.pace)

    def shapes(self, *inputs: Shape) -> list[Shape]:
        each = self.subframe
        check_pilots(each, self.streams, (each.subcarriers,))
        if not each.lag:
            raise InputError("it looks within its subframe's lag: give SubframeFormat(..., lag=2)")
        if each.band.prefix_samples < LEAST_PREFIX or not each.band.is_ofdm:
            raise InputError(f"it needs OFDM with a prefix of {LEAST_PREFIX} samples or more")
        return [(each.length, inputs[0][0], each.subcarriers)]

    def start(self, setup: Setup) -> None:
        receivers = setup.drops * (setup.shapes[0][0] if self.each_alone else 1)
        self.tracker = _Tracker(self.subframe, self.streams, receivers)

    def process(self, x: Array) -> Array:
        each, (drops, _, antennas) = self.subframe, x.shape
        rows = x.swapaxes(1, 2).reshape(len(self.tracker.delay), -1, x.shape[1])
        subframes = []
        while rows.shape[-1]:
            grid = np.zeros((drops, each.length, antennas, each.subcarriers), complex)
            body, ticks = self.tracker.receive(rows)
            body = body.reshape(drops, antennas, each.symbols, -1).swapaxes(1, 2)
            grid[:, each.as_received.body], rows = self.scale * body, rows[..., ticks:]
            subframes.append(grid)
        return np.stack(subframes, axis=1)

    @property
    def delay_samples(self) -> Array:
        """Of the strongest path."""
        return self.tracker.delay / self.subframe.band.oversampling

    @property
    def frequency_hz(self) -> Array:
        """By which the signal lies too high."""
        return self.tracker.frequency * self.subframe.band.spacing_hz

    @property
    def clock_ppm(self) -> Array:
        """By which the receiver's clock is fast."""
        return self.tracker.clock_error * 1e6


class _Tracker:
    def __init__(self, subframe: SubframeFormat, streams: int, receivers: int) -> None:
        self.format, self.band = subframe, subframe.band
        self.size = self.band.fft_size * self.band.oversampling
        self.prefix = self.band.symbol_ticks - self.size
        self.reach = subframe.lag * self.band.symbol_ticks
        self.pilot_symbols = [symbol - subframe.first for symbol in subframe.pilot_symbols]
        self.weights = pilot_weights(subframe, streams)
        self.delay, self.frequency, self.clock_error = np.zeros((3, receivers))
        self._number = 0
        self._half_steps, self._is_found = np.zeros(receivers, int), np.zeros(receivers, bool)
        self._searched = self._paths = self._prefix_product = self._pilot_product = np.zeros(())

    def receive(self, x: Array) -> tuple[Array, int]:
        """The body (receiver, antenna, symbol, subcarrier) of the subframe with which the samples
        start, and that subframe's length in ticks."""
        each = self.format
        edges = starts_of(self.band, self._number * each.length, each.length)
        starts = edges[1:][each.body] - self.band.symbol_ticks  # of the usual prefixes
        pilots = pilot_sequence(each, self._number)[:, None] * self.weights
        strongest = self._strongest_path(x, starts, pilots)
        frequency, window = self._from_prefixes(x, starts + strongest[:, None])
        windows = starts + (strongest + window)[:, None]
        self._from_pilots(
            self._cut(x, windows[:, self.pilot_symbols], frequency), pilots, frequency
        )
        # The phases refer to a delay that moves smoothly, wherever the window is put.
        expected = self.delay + self.clock_error * edges[-1]
        jumps = (abs(strongest - expected) > self.prefix / 2) | (self._number == 0)
        self.delay = np.where(jumps, strongest, strongest + _PATH_MEMORY * (expected - strongest))
        delays = self.delay[:, None] + self.clock_error[:, None] * (starts - starts.mean())
        self._number += 1
        early = starts + self.prefix + delays - windows
        return self._demodulated(self._cut(x, windows, self.frequency), early), int(edges[-1])

    def _strongest_path(self, x: Array, starts: Array, pilots: Array) -> Array:
        """By correlating with the pilots. The frequency is searched too, in half subcarriers, until
        they stand out of the noise."""
        half_step = math.ceil((self.reach + self.size) / (2 * self.size))
        size = 2 * self.size * half_step
        firsts = starts[self.pilot_symbols] + self.prefix
        pieces = np.stack([x[..., t : t + self.reach + self.size] for t in firsts], axis=2)
        heard, placed = (
            scipy.fft.fft(pieces, size),
            np.zeros((*pilots.shape[:2], self.size), complex),
        )
        placed[..., self.band.bins] = pilots
        wanted = scipy.fft.fft(scipy.fft.ifft(placed), size).conj()

        def matches(rows: Array, steps: Array) -> Array:
            bins = (np.arange(size) + half_step * steps[:, None, None, None]) % size
            lowered = np.take_along_axis(heard[rows], bins, axis=-1)[:, :, :, None]
            return power(scipy.fft.ifft(lowered * wanted)[..., : self.reach + 1]).sum(
                axis=(1, 2, 3)
            )

        if len(lost := np.flatnonzero(~self._is_found)):
            steps = np.arange(-2 * MOST_SUBCARRIERS, 2 * MOST_SUBCARRIERS + 1)
            found = np.stack([matches(lost, np.full(1, step)) for step in steps], axis=1)
            searched = self._searched + found
            looks = (self._number + 1) * math.prod(pieces.shape[1:3]) * len(self.weights)
            clear = scipy.special.gammainccinv(looks, _FALSE_ALARM) / looks
            self._half_steps[lost] = steps[searched.max(axis=2).argmax(axis=1)]
            self._is_found[lost] = searched.max(axis=(1, 2)) > clear * searched.mean(axis=(1, 2))
            self._searched = searched[~self._is_found[lost]]
        self._paths = _PATH_MEMORY * self._paths + matches(np.arange(len(x)), self._half_steps)
        return np.asarray(self._paths.argmax(axis=1))

    def _from_prefixes(self, x: Array, starts: Array) -> tuple[Array, Array]:
        """The frequency, and how far into the prefix the FFT window should open: where the samples
        best match those one FFT later, no earlier symbol of any signal reaches into it."""
        prefixes, ends = (_pieces(x, starts + t, self.prefix) for t in (0, self.size))
        product = (ends * prefixes.conj()).sum(axis=(1, 2, 3))
        self._prefix_product = _OSCILLATOR_MEMORY * self._prefix_product + product
        frequency = _nearest(self._prefix_product, self._half_steps / 2, 1.0)
        turned = prefixes * np.exp(2j * np.pi * frequency)[:, None, None, None]
        misfit = power(ends - turned).sum(axis=(1, 2))
        misfit = scipy.ndimage.uniform_filter1d(misfit, self.prefix // 6 + 1, mode="nearest")
        return frequency, self.prefix // 4 + misfit[:, self.prefix // 4 :].argmin(axis=1)

    def _from_pilots(self, windows: Array, pilots: Array, frequency: Array) -> None:
        """From one pilot symbol to the other, a frequency offset turns all subcarriers alike, and
        a clock error each by its distance from the centre."""
        early, late = np.moveaxis(scipy.fft.fft(windows)[..., self.band.bins], 2, 0)
        product = (late * early.conj()).sum(axis=1) * (pilots[0] * pilots[1].conj()).sum(axis=0)
        product *= np.exp(2j * np.pi * frequency * self._apart)[:, None]
        self._pilot_product = _OSCILLATOR_MEMORY * self._pilot_product + product
        fits = self._pilot_product @ self._slopes
        best = power(fits).argmax(axis=1)
        fit = fits[np.arange(len(fits)), best]
        self.frequency = _nearest(fit, frequency, self._apart)
        # A weak signal has yet to show a clock error, which then counts for as much as it is sure.
        across = (self._pilot_product * self._slopes.T[best] * fit.conj()[:, None]).imag
        sure = power(fit) ** 2 * np.var(2 * np.pi * self._apart * self.band.bins * _USUAL_ERROR)
        self.clock_error = _CLOCK_ERRORS[best] * over(sure, sure + np.vecdot(across, across))

    @property
    def _apart(self) -> float:
        """The two pilot symbols, in lengths of the FFT."""
        early, late = self.pilot_symbols
        return (late - early) * self.band.pace.mean / self.size

    @cached_property
    def _slopes(self) -> Array:
        return np.exp(2j * np.pi * self._apart * np.outer(self.band.bins, _CLOCK_ERRORS))

    def _cut(self, x: Array, starts: Array, frequency: Array) -> Array:
        """The FFT windows from there on, without that frequency offset."""
        rate = -2j * np.pi * frequency[:, None] / self.size
        within, before = np.exp(rate * np.arange(self.size)), np.exp(rate * starts)
        return _pieces(x, starts, self.size) * within[:, None, None] * before[:, None, :, None]

    def _demodulated(self, windows: Array, early: Array) -> Array:
        """Each window opens `early` by so many ticks. Within it the clock's error stretches the
        subcarriers apart, which the second transform undoes to the first order."""
        bins, from_middle = self.band.bins, np.arange(self.size) - (self.size - 1) / 2
        plain, moment = (
            scipy.fft.fft(each, norm="forward")[..., bins]
            for each in (windows, windows * from_middle)
        )
        rate = 2j * np.pi * bins / self.size
        grid = plain + moment * (rate * self.clock_error[:, None])[:, None, None]
        return grid * np.exp(rate * early[:, None, :, None])


def _pieces(x: Array, starts: Array, ticks: int) -> Array:
    """(receiver, antenna, symbol, tick), from `starts` as (receiver, symbol)."""
    views = np.lib.stride_tricks.sliding_window_view(x, ticks, axis=-1)
    return views[np.arange(len(x))[:, None], :, starts].swapaxes(1, 2)


def _nearest(product: Array, rough: Array, apart: float) -> Array:
    """Of the frequencies that turn a signal by the product's angle in that time, the nearest."""
    turns = 2 * np.pi * apart
    return rough + np.angle(product * np.exp(-1j * turns * rough)) / turns
