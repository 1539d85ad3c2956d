"""OFDM with a cyclic prefix. A subcarrier's power is its share of the time signal's power."""

import numpy as np

from linksim.arrays import Array
from linksim.engine.block import Setup, Tiled, state
from linksim.engine.pace import EVERY_TICK, Pace
from linksim.engine.signals import Kind, Shape
from linksim.engine.tiles import Chunk, Tape, values
from linksim.errors import InputError
from linksim.network.band import Band

from .fft import demodulated, has_kernel, modulated
from .symbol_clock import SymbolCutter, changed_pace, from_samples, lengthened, starts_of


class OfdmModulator(Tiled):
    """x[t] = Σ_n X_n e^(j2πnt/N), with the symbol's end sent before it as its prefix.

    With the band's `window_samples`, a symbol goes on cyclically into the next one's prefix, and
    fades out there as that one fades in.
    """

    inputs = {"symbols": Kind.GRID}
    band: Band
    scale: float = 1.0
    suffix: Array | None = state()
    sent: int = state(0)

    def output_pace(self, given: Pace) -> Pace:
        return changed_pace(given, self.band.pace, EVERY_TICK)

    def shapes(self, *inputs: Shape) -> list[Shape]:
        if inputs[0][1:] != (self.band.subcarriers,):
            raise InputError(
                f"symbols of shape {inputs[0]} do not fit {self.band.subcarriers} subcarriers"
            )
        return [inputs[0][:1]]

    @property
    def defers(self) -> bool:
        return has_kernel(self.band) and not (self.band.pace.extra or self.band.window_samples)

    def tile(self, tape: Tape, symbols: Chunk) -> Chunk:
        plain = modulated(tape, symbols, self.band, self.scale)
        if self.defers:
            return plain
        samples = values(plain).reshape(*symbols.shape[:2], -1, symbols.shape[2])
        stream = lengthened(samples, self.band, self.sent)
        if self.band.window_samples and symbols.shape[1]:
            self._fade(stream, samples)
        self.sent += symbols.shape[1]
        return stream

    def _fade(self, stream: Array, samples: Array) -> None:
        edge, prefix = self.band.edge[:, None], self.band.prefix_samples * self.band.oversampling
        suffixes = samples[:, :, prefix : prefix + len(edge)] * (1 - edge)
        edges = starts_of(self.band, self.sent, samples.shape[1])[:-1, None] + np.arange(len(edge))
        stream[:, edges] *= edge
        stream[:, edges[1:]] += suffixes[:, :-1]
        if self.suffix is not None:
            stream[:, edges[0]] += self.suffix
        self.suffix = suffixes[:, -1]


class OfdmDemodulator(Tiled):
    """Drops the prefix, and keeps the used bins of the FFT."""

    outputs = {"symbols": Kind.GRID}
    band: Band
    scale: float = 1.0
    lag: int = 0
    cut: SymbolCutter = state()

    def output_pace(self, given: Pace) -> Pace:
        return from_samples(given, self.band.pace)

    def start(self, setup: Setup) -> None:
        self.cut = SymbolCutter(self.band, self.lag)

    def shapes(self, *inputs: Shape) -> list[Shape]:
        return [(inputs[0][0], self.band.subcarriers)]

    @property
    def defers(self) -> bool:
        return has_kernel(self.band) and not self.band.pace.extra

    def tile(self, tape: Tape, x: Chunk) -> Chunk:
        even = x if self.defers else self.cut(values(x))
        return demodulated(tape, even, self.band.symbol_ticks, self.band, scale=self.scale)
