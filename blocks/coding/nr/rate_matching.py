"""Bit selection from the circular buffer, and bit interleaving: 3GPP TS 38.212, clause 5.4.2.

A rate matcher is a list of positions: for each bit sent, where it lies in the encoder's output.
"""

from functools import lru_cache

import numpy as np

from linksim.arrays import Array

from ..checks import whole
from .graphs import LdpcCode

# Table 5.4.2.1-2, for each base graph: the column at which a version starts in a full buffer.
_START_COLUMNS = {1: (0, 17, 33, 56), 2: (0, 13, 25, 43)}


def buffer_length(code: LdpcCode, code_blocks: int, limit_bits: int | None = None) -> int:
    """N_cb. A limited buffer holds a payload of TBS_LBRM = `limit_bits` at the rate 2/3."""
    if limit_bits is None:
        return code.coded_bits
    return min(code.coded_bits, 3 * limit_bits // (2 * code_blocks))


def start_position(code: LdpcCode, buffer_bits: int, version: int) -> int:
    """k0, for a redundancy version."""
    column = _START_COLUMNS[code.base_graph][whole("redundancy version", version, 0, 3)]
    return column * buffer_bits // code.coded_bits * code.lifting_size


@lru_cache(maxsize=256)
def ldpc_positions(
    code: LdpcCode, filler_bits: int, buffer_bits: int, start: int, count: int, bits_per_symbol: int
) -> Array:
    """E = `count` positions from k0 = `start` on, without the filler, interleaved."""
    turn = np.roll(np.arange(buffer_bits, dtype=np.uint16), -start)
    message_end = code.message_bits - code.punctured_bits
    sent = turn[(turn < message_end - filler_bits) | (turn >= message_end)]
    # The first bits selected, which in version 0 are the message, take each symbol's safest place.
    return np.resize(sent, count).reshape(bits_per_symbol, -1).T.ravel()
