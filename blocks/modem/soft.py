"""Bits to symbols, and symbols to hard or soft bits, with the labelling of `constellation`."""

import math

import numpy as np

from linksim.arrays import Array
from linksim.engine.jit import Call, inline, kernel, wide_vectors
from linksim.engine.tiles import Chunk, Items, Tape, values
from linksim.errors import InputError

from .constellation import constellation

_LIMIT = 1e30  # keeps an LLR finite in single precision
_BLOCK = 512


def map_bits(bits: Array, bits_per_symbol: int) -> Array:
    """From bits, (..., n · bits_per_symbol), to symbols of unit mean energy, (..., n)."""
    _check(bits_per_symbol)
    count, rest = divmod(bits.shape[-1], bits_per_symbol)
    if rest:
        raise InputError(f"{bits.shape[-1]} bits do not fill symbols of {bits_per_symbol} bits")
    groups = np.asarray(bits, np.uint8).reshape(1, 1, -1, bits_per_symbol)
    return values(mapped(Tape(1), groups)).reshape(*bits.shape[:-1], count)


def mapped(tape: Tape, bits: Chunk) -> Chunk:
    """From (drop, item, ..., bit) to (drop, item, ...)."""
    if isinstance(bits, np.ndarray) and bits.max(initial=0) > 1:
        raise InputError("bits should be 0 or 1, one to an element")
    symbols, depth = tape.pending(*bits.shape[1:-1]), bits.shape[-1]
    points = constellation(depth).astype(symbols.dtype)[None]
    tape.note(_look_up, Items(bits, flat=True), depth, points, Items(symbols, flat=True))
    return symbols


def decided(tape: Tape, equalised: Chunk, bits_per_symbol: int) -> Chunk:
    """From (drop, item, ...) to (drop, item, ..., bit)."""
    bits = tape.pending(*equalised.shape[1:], bits_per_symbol, dtype=np.uint8)
    tape.note(_slice, Items(equalised, flat=True), bits_per_symbol, Items(bits, flat=True))
    return bits


@kernel
def _slice(call: Call) -> None:
    """Each bit is the sign of its axis, which is then folded about 0 for the next."""
    wide_vectors()
    equalised, bits_per_symbol, made = call[0]
    parts, bits, depth = (
        equalised.ravel().view(equalised.real.dtype),
        made.ravel(),
        bits_per_symbol // 2,
    )
    if not depth:
        for i in range(len(bits)):
            bits[i] = parts[2 * i] < 0
        return
    scale, folded, signs = (
        math.sqrt(2 * (4**depth - 1) / 3),
        np.empty(_BLOCK),
        np.empty(_BLOCK, np.uint8),
    )
    pairs, found = bits.view(np.uint16), signs.view(np.uint16)
    for first in range(0, len(parts), _BLOCK):
        some = parts[first : first + _BLOCK]
        for i in range(len(some)):
            folded[i] = some[i] * scale
        for bit in range(depth):
            half = float(1 << (depth - 1 - bit))
            for i in range(len(some)):
                signs[i], folded[i] = folded[i] < 0, half - abs(folded[i])
            for i in range(len(some) // 2):
                pairs[np.uint64((first // 2 + i) * depth + bit)] = found[i]


def soft_bits(equalised: Array, sinr: Array, bits_per_symbol: int) -> Array:
    """Max-log LLRs, ln(P(0) / P(1)), as (..., n · bits_per_symbol) in single precision.

    `equalised`, (..., n), is the symbol x at unit gain plus circular noise of power 1 / `sinr`.
    LLR = sinr · (min |y − x|² over the x with a 1 − min |y − x|² over the x with a 0), which is
    exact for BPSK and QPSK. It is cut off at ±1e30, and is 0 where `sinr` is, whatever y holds.
    """
    _check(bits_per_symbol)
    sinr = np.ascontiguousarray(np.broadcast_to(sinr, equalised.shape), np.float64)
    if not sinr.min(initial=0) >= 0:
        raise InputError(f"sinr = {sinr.min()}: should be a ratio of powers, at least 0")
    llrs = np.empty((*equalised.shape[:-1], equalised.shape[-1] * bits_per_symbol), np.float32)
    parts = np.ascontiguousarray(equalised, np.complex128).reshape(-1).view(np.float64)
    # A copy of the same type for every caller: Numba compiles anew for a read-only array.
    sinr = np.minimum(sinr, _LIMIT).reshape(-1)
    if bits_per_symbol == 1:
        _binary_llrs(parts, sinr, llrs.reshape(-1))
    else:
        _square_llrs(parts, sinr, bits_per_symbol // 2, llrs.reshape(-1).view(np.uint64))
    return llrs


def _check(bits_per_symbol: int) -> None:
    if bits_per_symbol not in (1, 2, 4, 6, 8):
        raise InputError(f"bits_per_symbol = {bits_per_symbol}: should be 1, 2, 4, 6 or 8")


@kernel
def _look_up(call: Call) -> None:
    given, depth, points, made = call[0]
    bits, symbols = given.ravel(), made.ravel()
    # With one bit to a byte, this product gathers eight of them into the highest byte.
    gather, whole = np.uint64(0x8040201008040201), max((len(bits) - 8) // depth + 1, 0)
    for i in range(whole):
        octet = _eight_bytes(bits, i * depth) * gather >> np.uint64(64 - depth)
        symbols[i] = points[octet]
    for i in range(whole, len(symbols)):
        label = 0
        for bit in range(depth):
            label = 2 * label + bits[i * depth + bit]
        symbols[i] = points[label]


@inline
def _eight_bytes(octets: Array, first: int) -> np.uint64:
    """As one word, with the first as the lowest. The compiler makes one load of it."""
    word = np.uint64(0)
    for k in range(8):
        word |= np.uint64(octets[np.uint64(first + k)]) << np.uint64(8 * k)
    return word


@inline
def _weighted(margin: float, weight: float) -> float:
    llr = margin * weight if weight > 0 else 0.0
    return math.copysign(_LIMIT, llr) if abs(llr) > _LIMIT else llr


@kernel
def _binary_llrs(parts: Array, sinr: Array, llrs: Array) -> None:
    wide_vectors()
    for i in range(len(sinr)):
        llrs[i] = _weighted(4 * parts[2 * i], sinr[i])


@kernel
def _square_llrs(parts: Array, sinr: Array, depth: int, pairs: Array) -> None:
    """I and Q each hold `depth` bits, on the odd integers once scaled.

    The first bit is the sign. Folding the axis about 0 leaves the same problem with half the
    levels. `pairs` is the output, with an LLR of I and one of Q in each word.
    """
    wide_vectors()
    energy = 2 * (4**depth - 1) / 3
    values, weights = np.empty(2 * _BLOCK), np.empty(2 * _BLOCK)
    llrs = np.empty(2 * _BLOCK, np.float32)
    words = llrs.view(np.uint64)
    for first in range(0, len(sinr), _BLOCK):
        ratios, received = sinr[first : first + _BLOCK], parts[2 * first :]
        for i in range(len(ratios)):
            weights[2 * i] = weights[2 * i + 1] = ratios[i] / energy
        for i in range(2 * len(ratios)):
            values[i] = received[i] * math.sqrt(energy)
        for bit in range(depth):
            half = float(1 << (depth - 1 - bit))
            for i in range(2 * len(ratios)):
                size = abs(values[i])
                nearest = 2 * min(np.floor(size / 2), half - 1) + 1
                margin = (nearest + 1) * (2 * size + 1 - nearest)  # (size + 1)² − (size − nearest)²
                llrs[i] = _weighted(math.copysign(margin, values[i]), weights[i])
                values[i] = half - size
            for i in range(len(ratios)):
                pairs[np.uint64((first + i) * depth + bit)] = words[i]
