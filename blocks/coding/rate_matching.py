"""Puncturing and repetition from a circular buffer: 3GPP TS 36.212, clause 5.1.4.

A rate matcher is a list of positions: for each bit sent, where it lies in the encoder's three
streams laid end to end. The buffer is never shortened (N_cb = K_w).
"""

from functools import lru_cache

import numpy as np

from linksim.arrays import Array
from linksim.engine.jit import exact_kernel
from linksim.errors import InputError

from .levels import finite, levelled

_COLUMNS = 32
# Table 5.1.4-1 reverses five bits, and table 5.1.4-2 is the same with its halves swapped.
_TURBO_COLUMNS = np.array([int(f"{column:05b}"[::-1], 2) for column in range(_COLUMNS)])
_CONVOLUTIONAL_COLUMNS = np.roll(_TURBO_COLUMNS, _COLUMNS // 2)


def turbo_positions(stream_bits: int, count: int, version: int = 0, filler_bits: int = 0) -> Array:
    """E = `count` positions in streams of D = K + 4 bits, for a redundancy version."""
    if version not in range(4):
        raise InputError(f"redundancy version = {version}: should be 0, 1, 2 or 3")
    return np.resize(_turbo_buffer(stream_bits, version, filler_bits), count)


def convolutional_positions(stream_bits: int, count: int) -> Array:
    """E = `count` positions in the convolutional code's streams."""
    order = _interleaved(stream_bits, _CONVOLUTIONAL_COLUMNS)
    buffer = stream_bits * np.arange(3)[:, None] + order[order >= 0]
    return np.resize(buffer.astype(np.uint32), count)


def select(streams: Array, positions: Array) -> Array:
    """The bits to send, (block, bit), from the encoder's (block, stream, bit)."""
    blocks, count, stream_bits = streams.shape
    return streams.reshape(blocks, count * stream_bits).take(positions, axis=1)


def recover(llrs: Array, positions: Array, stream_bits: int, keep_scale: bool = False) -> Array:
    """The inverse of `select` for LLRs: repeated bits add up, and punctured ones are 0.

    Each block comes out in a scale of its own, which a max-log decoder does not notice. A sum
    of transmissions does, and needs `keep_scale`.
    """
    if llrs.shape[1:] != positions.shape or positions.max() >= 3 * stream_bits:
        raise InputError(f"the positions are not those of {llrs.shape[1]} bits from these streams")
    streams = np.zeros((len(llrs), 3 * stream_bits), np.float32)
    _accumulate(finite(llrs) if keep_scale else levelled(llrs), positions, streams)
    return streams.reshape(len(llrs), 3, stream_bits)


def _interleaved(stream_bits: int, columns: Array, shift: int = 0) -> Array:
    """The sub-block interleaver's output as positions in a stream; negative for its padding."""
    rows = -(-stream_bits // _COLUMNS)
    padded = (columns[:, None] + _COLUMNS * np.arange(rows) + shift) % (rows * _COLUMNS)
    return padded.ravel() - (rows * _COLUMNS - stream_bits)


@lru_cache(maxsize=256)
def _turbo_buffer(stream_bits: int, version: int, filler_bits: int) -> Array:
    """One turn of the circular buffer from k0, without padding and filler."""
    order = _interleaved(stream_bits, _TURBO_COLUMNS)
    shifted = _interleaved(stream_bits, _TURBO_COLUMNS, shift=1)
    systematic = np.where(order >= filler_bits, order, -1)
    first = np.where(order >= filler_bits, order + stream_bits, -1)
    second = np.where(shifted >= 0, shifted + 2 * stream_bits, -1)
    buffer = np.concatenate([systematic, np.column_stack([first, second]).ravel()])
    buffer = np.roll(buffer, -(len(order) // _COLUMNS) * (24 * version + 2))
    return buffer[buffer >= 0].astype(np.uint32)


@exact_kernel
def _accumulate(llrs: Array, positions: Array, streams: Array) -> None:
    for block in range(len(llrs)):
        for i in range(len(positions)):
            streams[block, positions[i]] += llrs[block, i]
