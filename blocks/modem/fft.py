"""OFDM's FFTs. Sizes that are powers of two have a kernel of their own; others use NumPy's.

The kernel works on four transforms at once, and its one copy in and one copy out also place the
subcarriers, add or drop the prefix, and interleave the antennas.
"""

from functools import lru_cache
from typing import NamedTuple

import numpy as np

from linksim.arrays import Array
from linksim.engine.jit import Call, inline, lean_kernel, wide_vectors
from linksim.engine.kernel_arrays import flat
from linksim.engine.quads import crossed, deal, filled, load, parted, partwise, store, times
from linksim.engine.tiles import Chunk, Items, Tape, values
from linksim.network.band import Band

# So many quads take half of a small first-level cache.
_LEAST_PART = 256


def has_kernel(band: Band) -> bool:
    return (band.fft_size * band.oversampling).bit_count() == 1


def modulated(tape: Tape, grid: Chunk, band: Band, scale: float = 1.0) -> Chunk:
    """From (drop, symbol, antenna, subcarrier) to (drop, tick, antenna), with the usual prefix."""
    drops, symbols, antennas, subcarriers = grid.shape
    size, ticks = band.fft_size * band.oversampling, band.symbol_ticks
    if not has_kernel(band):
        spectrum = np.zeros((drops, symbols, antennas, size), np.complex128)
        spectrum[..., band.bins] = scale * values(grid)
        made = np.fft.ifft(spectrum, norm="forward").swapaxes(2, 3)
        return made[:, :, np.arange(size - ticks, size)].reshape(drops, -1, antennas)
    samples = tape.pending(symbols * ticks, antennas)
    plan = _plan(band, samples.dtype)
    source = (Items(grid, flat=True), (antennas * subcarriers, subcarriers, 1, 0), plan.bins_in)
    target = (Items(samples), (antennas * ticks, 1, antennas, 0), plan.ticks_out)
    _note(tape, plan, source, target, antennas, scale)
    return samples


def demodulated(
    tape: Tape, x: Chunk, ticks: int, band: Band, all_bins: bool = False, scale: float = 1.0
) -> Chunk:
    """The way back, from the end of each so many ticks. `all_bins` keeps the unused ones too, in
    the FFT's order."""
    drops, total, antennas = x.shape
    size = band.fft_size * band.oversampling
    if not has_kernel(band):
        windows = values(x).reshape(drops, -1, ticks, antennas)[:, :, -size:]
        spectrum = scale * np.fft.fft(windows.swapaxes(2, 3), norm="forward")
        return spectrum if all_bins else spectrum[..., band.bins]
    bins = size if all_bins else band.subcarriers
    grid = tape.pending(total // ticks, antennas, bins)
    plan = _plan(band, grid.dtype)
    source = (Items(x), (antennas * ticks, 1, antennas, (ticks - size) * antennas), plan.ticks_in)
    places = plan.all_bins_out if all_bins else plan.bins_out
    target = (Items(grid, flat=True), (antennas * bins, bins, 1, 0), places)
    _note(tape, plan, source, target, antennas, scale / size)
    return grid


def to_grid(samples: Array, band: Band, all_bins: bool = False) -> Array:
    """At once, from (symbol, tick, antenna) to (symbol, antenna, bin)."""
    stream = samples.reshape(1, -1, samples.shape[2])
    return values(demodulated(Tape(1), stream, samples.shape[1], band, all_bins))[0]


def _note(
    tape: Tape, plan: "_Plan", source: tuple, target: tuple, antennas: int, scale: float
) -> None:
    twiddles, work = plan.twiddles, tape.work(4 * plan.twiddles.size, plan.twiddles.dtype)
    tape.note(_transform, *source, *target, antennas, float(scale), twiddles, work)


class _Plan(NamedTuple):
    """The twiddle factors, and where things go into and come out of the work array. Each has
    a first axis of 1, as it serves all drops."""

    twiddles: Array
    bins_in: Array
    ticks_out: Array
    ticks_in: Array
    bins_out: Array
    all_bins_out: Array


@lru_cache(maxsize=16)
def _plan(band: Band, dtype: np.dtype) -> _Plan:
    size = band.fft_size * band.oversampling
    # An output is left at its index with the bits reversed, and the inverse transform is the
    # forward one read backwards.
    order = np.zeros(1, np.int64)
    while len(order) < size:
        order = np.r_[2 * order, 2 * order + 1]
    ticks = np.arange(size - band.symbol_ticks, size)
    maps = (band.bins % size, order[-ticks % size], np.arange(size), order[band.bins], order)
    twiddles = np.exp(-2j * np.pi * np.arange(size) / size)
    return _Plan(
        twiddles.astype(dtype)[None], *((4 * places).astype(np.uint32)[None] for places in maps)
    )


@inline
def _starts(first: int, count: int, antennas: int, layout: tuple[int, ...]) -> tuple[int, ...]:
    """Where four transforms begin in a flat array. Past the last one, the last is done again."""
    a, b = first, min(first + 1, count - 1)
    c, d = min(first + 2, count - 1), min(first + 3, count - 1)
    return (
        a // antennas * layout[0] + a % antennas * layout[1] + layout[3],
        b // antennas * layout[0] + b % antennas * layout[1] + layout[3],
        c // antennas * layout[0] + c % antennas * layout[1] + layout[3],
        d // antennas * layout[0] + d % antennas * layout[1] + layout[3],
    )


@lean_kernel
def _transform(call: Call) -> None:
    """A layout gives the strides of the symbol, the antenna and the entry, and the first entry."""
    wide_vectors()
    given, source_layout, reads, made, target_layout, places, antennas, scale, twiddles, work = (
        call[0]
    )
    source, target = flat(given), flat(made)
    count = len(source) // source_layout[0] * antennas
    size, real = len(twiddles), twiddles.real.dtype.type
    factor, signs = filled(real(scale)), (real(1), real(-1))
    for first in range(0, count, 4):
        for k in range(0, 4 * size * (len(reads) < size), 4):
            store(work, k, filled(real(0)))
        a, b, c, d = _starts(first, count, antennas, source_layout)
        for k in range(len(reads)):
            step = k * source_layout[2]
            store(work, reads[k], parted(source, a + step, b + step, c + step, d + step))
        in_pairs = _butterflies(work, twiddles)
        a, b, c, d = _starts(first, count, antennas, target_layout)
        for k in range(len(places)):
            at, step = int(places[k]), k * target_layout[2]
            quad = load(work, at)
            if in_pairs:  # the last stage, for those that are wanted
                quad = load(work, at ^ 4) + partwise(quad, filled(signs[at >> 2 & 1]))
            quad = partwise(quad, factor)
            deal(target, a + step, b + step, c + step, d + step, quad)


@inline
def _butterflies(work: Array, twiddles: Array) -> bool:
    """Decimation in frequency, in place, two radix-2 stages at a time. Tells if one is left over.

    Each part is finished before the next is begun, so that most stages work within the cache.
    """
    size = span = len(twiddles)
    for part in range(0, size, _LEAST_PART):
        span, end = size, min(part + _LEAST_PART, size)
        while span > 4:
            stride, gap = np.uint64(size // span), span  # a quarter of the span, in numbers
            for start in range(4 * part, 4 * end * (part & (span - 1) == 0), 4 * span):
                at = np.uint64(0)
                for i in range(start, start + gap, 4):
                    a, b = load(work, i), load(work, i + gap)
                    c, d = load(work, i + 2 * gap), load(work, i + 3 * gap)
                    even, odd, plus, across = a + c, b + d, a - c, crossed(b - d)
                    store(work, i, even + odd)
                    store(work, i + gap, times(even - odd, twiddles[at + at]))
                    store(work, i + 2 * gap, times(plus - across, twiddles[at]))
                    store(work, i + 3 * gap, times(plus + across, twiddles[at + at + at]))
                    at += stride
            span //= 4
        for i in range(4 * part, 4 * end * (span == 4), 16):
            a, b, c, d = load(work, i), load(work, i + 4), load(work, i + 8), load(work, i + 12)
            store(work, i, (a + c) + (b + d))
            store(work, i + 4, (a + c) - (b + d))
            store(work, i + 8, (a - c) - crossed(b - d))
            store(work, i + 12, (a - c) + crossed(b - d))
    return span == 2
