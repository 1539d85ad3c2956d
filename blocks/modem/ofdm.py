"""OFDM with a cyclic prefix. A subcarrier's power is its share of the time signal's power."""

from fractions import Fraction

import numpy as np

from linksim.arrays import Array
from linksim.engine.block import Block
from linksim.engine.signals import Kind, Shape
from linksim.network.band import Band


def _halves(band: Band) -> tuple[int, slice, slice]:
    """How many subcarriers lie below the centre, and the bins of those and of the others."""
    below, size = int(np.sum(band.bins < 0)), band.fft_size * band.oversampling
    return below, slice(size - below, size), slice(band.bins[below], band.bins[-1] + 1)


class OfdmModulator(Block):
    """x[t] = Σ_n X_n e^(j2πnt/N), with the symbol's end sent before it as its prefix."""

    inputs = {"symbols": Kind.GRID}
    band: Band

    @property
    def item_rate(self) -> Fraction:
        return Fraction(self.band.symbol_ticks)

    def shapes(self, *inputs: Shape) -> list[Shape]:
        return [inputs[0][:1]]

    def process(self, symbols: Array) -> Array:
        band = self.band
        drops, count, antennas, _ = symbols.shape
        size = band.fft_size * band.oversampling
        below, lower, upper = _halves(band)
        spectrum = np.zeros((drops, count, antennas, size), np.complex128)
        spectrum[..., lower], spectrum[..., upper] = symbols[..., :below], symbols[..., below:]
        samples = np.empty((drops, count, band.symbol_ticks, antennas), np.complex128)
        np.fft.ifft(spectrum, norm="forward", out=samples[:, :, -size:].swapaxes(2, 3))
        samples[:, :, :-size] = samples[:, :, size:]
        return samples.reshape(drops, -1, antennas)


class OfdmDemodulator(Block):
    """Drops the prefix, and keeps the used bins of the FFT."""

    outputs = {"symbols": Kind.GRID}
    band: Band

    @property
    def item_rate(self) -> Fraction:
        return Fraction(1, self.band.symbol_ticks)

    def shapes(self, *inputs: Shape) -> list[Shape]:
        return [(inputs[0][0], self.band.subcarriers)]

    def process(self, x: Array) -> Array:
        spectrum = symbol_spectra(x, self.band)
        _, lower, upper = _halves(self.band)
        return np.concatenate([spectrum[..., lower], spectrum[..., upper]], axis=-1)


def symbol_spectra(x: Array, band: Band) -> Array:
    """From whole symbols (drop, sample, antenna) to all bins (drop, symbol, antenna, bin)."""
    drops, _, antennas = x.shape
    size = band.fft_size * band.oversampling
    windows = x.reshape(drops, -1, band.symbol_ticks, antennas)[:, :, -size:].swapaxes(2, 3)
    return np.fft.fft(windows, norm="forward", out=np.empty(windows.shape, np.complex128))
