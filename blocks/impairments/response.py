"""What hardware does to a signal, found from its input and its output: the linear part, which a
receiver can undo, and the error that is left. Grids have the axes (drop, symbol, antenna, bin)."""

from dataclasses import dataclass

import numpy as np
import scipy.fft

from linksim.arrays import Array, over, power
from linksim.engine.block import Block
from linksim.engine.phasors import phasors
from linksim.network.band import Band

from ..modem.fft import to_grid
from .converters import Converter

_ONE_DB = 10**-0.1
# A subcarrier with less of the mean power carries nothing, and is not equalised.
_EMPTY = 1e-6
_DELAY_TICKS = 2048
_TICKS_SUMMED = 8
# Over the noise in a response's coefficient: noise alone passes it once in 100,000.
_SIGNIFICANT = 11.5


def grid_of(samples: Array, band: Band) -> Array:
    """From (drop, tick, antenna). On a single carrier, a symbol's ticks stand for its bins."""
    drops, _, antennas = samples.shape
    symbols = samples.reshape(-1, band.symbol_ticks, antennas)
    if band.is_ofdm:
        return to_grid(symbols, band).reshape(drops, -1, antennas, band.subcarriers)
    return symbols.swapaxes(1, 2).reshape(drops, -1, antennas, band.symbol_ticks) / np.sqrt(
        band.symbol_ticks
    )


def by_antenna(samples: Array) -> Array:
    """From (drop, tick, antenna) to (drop, antenna, tick), along which NumPy is quick."""
    return np.ascontiguousarray(samples.swapaxes(1, 2))


def strongest_turn(z: Array) -> Array:
    """(..., 1): the radians from one item to the next of the strongest tone along the last axis."""
    size = scipy.fft.next_fast_len(4 * z.shape[-1])
    turn = (
        2 * np.pi * np.fft.fftfreq(size)[power(scipy.fft.fft(z, size)).argmax(axis=-1)][..., None]
    )
    t = np.arange(z.shape[-1]) - (z.shape[-1] - 1) / 2
    for _ in range(2):  # Newton's steps
        turned = z * phasors(-turn / (2 * np.pi) * t)
        s0, s1, s2 = (turned @ t**k for k in range(3))
        turn += over((s1 * s0.conj()).imag, (s2 * s0.conj()).real - power(s1))[..., None]
    return turn


def _slope(z: Array, band: Band) -> Array:
    """The phasors of the delay that fits best."""
    places = band.bins - band.bins[0]
    evenly = np.zeros((*z.shape[:-1], places[-1] + 1), complex)
    evenly[..., places] = z
    return phasors(strongest_turn(evenly) / (2 * np.pi) * band.bins)


def common_turns(z: Array, band: Band, slips: bool) -> Array:
    """For output · reference*: each symbol's common phase, and with `slips` its delay too."""
    slope = _slope(z, band) if slips else np.ones(1)
    total = (z * slope.conj() if slips else z).sum(axis=-1, keepdims=True)
    return slope * over(total, abs(total), 1.0)


@dataclass(frozen=True)
class Fit:
    response: Array
    """(drop, 1, antenna, bin), with the phase that it has in the first symbol."""
    linear: Array
    """The part of the output that follows from the input."""
    signal: Array
    """(drop, antenna): that part's power."""
    error: Array
    """(drop, antenna): the power of the rest."""


def fitted(x: Array, y: Array, band: Band, slips: bool = False) -> Fit:
    """An equaliser for all symbols, and a phase for each. The powers are unbiased."""
    equalises = band.is_ofdm and x.shape[1] > 1
    along = 1 if equalises else (1, 3)
    response, turns = y[:, :1] * x[:, :1].conj(), np.ones(1)
    energy = power(x).sum(axis=along, keepdims=True)
    energy *= energy > _EMPTY * energy.mean(axis=-1, keepdims=True)
    for _ in range(2 if equalises else 1):
        if equalises:
            turns = common_turns(y * (response * x).conj(), band, slips)
        elif band.is_ofdm:  # one symbol is enough for a delay
            turns = common_turns(y * x.conj(), band, slips=True)
        turned = turns * x
        cross = (y * turned.conj()).sum(axis=along, keepdims=True)
        response = over(cross, energy)
    linear = response * turned
    signal, error = (power(part).mean(axis=1) for part in (linear, y - linear))
    taken = error * (energy[:, 0] > 0) / (x.shape[1] - 1) if equalises else 0
    return Fit(
        response, linear, (signal - taken).sum(axis=-1).clip(0), (error + taken).sum(axis=-1)
    )


def smooth_response(x: Array, y: Array, band: Band, slips: bool) -> Array:
    """From symbols of one size. What does not stand out of the hardware's own error is left out."""
    fit = fitted(x, y, band, slips)
    slope = _slope(fit.response, band)
    terms = scipy.fft.dct(fit.response * slope.conj(), norm="ortho")
    noise = fit.error[:, None, :, None] / power(x).sum(axis=(1, 3), keepdims=True)
    terms[..., 1:] *= power(terms[..., 1:]) > _SIGNIFICANT * noise
    return slope * scipy.fft.idct(terms, norm="ortho")


def delay_between(x: Array, y: Array) -> Array:
    """(drop,), in whole ticks. Products of neighbouring samples do not mind a frequency offset."""
    starts = (by_antenna(s[:, :_DELAY_TICKS]) for s in (x, y))
    first, second = (s[..., 1:] * s[..., :-1].conj() for s in starts)
    if first.shape[-1] < 16:
        return np.zeros(len(x), int)
    spectra = [scipy.fft.fft(s - s.mean(axis=-1, keepdims=True)) for s in (first, second)]
    matches = scipy.fft.ifft(spectra[1] * spectra[0].conj())[..., : first.shape[-1] // 3]
    return power(matches).sum(axis=1).argmax(axis=1)


def delayed(x: Array, ticks: Array) -> Array:
    """Each drop by its own number, cyclically."""
    if not ticks.any():
        return x
    return np.stack([np.roll(row, shift, axis=0) for row, shift in zip(x, ticks, strict=True)])


def without_frequency_offset(x: Array, y: Array) -> Array:
    """The output's samples, turned back at the one rate that fits them all best."""
    if not (count := y.shape[1] // _TICKS_SUMMED) > 1:
        return y
    both = (delayed(x, delay_between(x, y)), y)
    sums = np.vecdot(*(s[:, : count * _TICKS_SUMMED].reshape(len(y), count, -1) for s in both))
    ticks = np.arange(y.shape[1]).repeat(y.shape[2])
    turns = -strongest_turn(sums) / (2 * np.pi * _TICKS_SUMMED) * ticks
    return y * phasors(turns).reshape(y.shape)


def rounds(block: Block) -> bool:
    return isinstance(block, Converter) and block.bits > 0


def clipped(block: Block, x: Array, y: Array) -> Array:
    """For each sample, in a chain's own units: a converter is past its full scale, or another block
    compresses by 1 dB."""
    if isinstance(block, Converter) and block.bits:
        change = y - x
        error = np.maximum(abs(change.real), abs(change.imag))
        if not block.agc_samples:
            return error > 0.501 * block.spacing
        return error > 3 * np.median(error, axis=1, keepdims=True)  # under a step that varies
    size, out = (by_antenna(power(s)) for s in (delayed(x, delay_between(x, y)), y))
    gain, usual = over(out, size), np.minimum(np.median(size, axis=2, keepdims=True), 1)
    # Whatever varies the gain of ordinary samples too, as an I/Q imbalance does, is no clipping.
    ordinary = np.where((size >= usual / 4) & (size <= usual), gain, np.inf).min(axis=2)[..., None]
    is_low = gain < _ONE_DB * np.where(ordinary < np.inf, ordinary, 0.5)
    return ((size > usual) & is_low).swapaxes(1, 2)


def rounding_error(block: Block, x: Array, y: Array) -> Array:
    return (y - x) * ~clipped(block, x, y)
