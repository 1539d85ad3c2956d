"""A max-log-MAP decoder for the LTE turbo code, on 16 code blocks at once.

It works with costs, the negatives of the usual metrics. A state is 4·D¹ + 2·D² + D³ of the
encoder's register. The recursions span the whole block: no window approximates them.
"""

import numpy as np
from numpy import uint32

from linksim.arrays import Array
from linksim.engine.jit import exact_kernel, inline, wide_vectors
from linksim.errors import InputError

from .crc import Crc
from .lanes import (
    LANES,
    Lanes,
    at_most,
    bit_costs,
    filled,
    greatest,
    lane_rows,
    least,
    load,
    spread,
    store,
)
from .levels import levelled
from .qpp import interleaver
from .turbo_encoder import TAIL_BITS

EXTRINSIC_SCALE = 0.75

_EXTRINSIC_LIMIT = 2.0**100  # keeps any number of iterations from overflowing
_STATES = 8
# Backward costs are kept at every 32nd step and computed again in between, which is quicker
# than fetching them all from beyond the cache.
_SPAN = 32

Costs = tuple[Lanes, ...]


def turbo_decode(llrs: Array, iterations: int = 6, stop_on: Crc | None = None) -> Array:
    """From LLRs, (block, 3, K + 4), to bits, (block, K).

    With `stop_on`, a block keeps the bits of the first iteration at which it passes that CRC.
    A bit about which nothing is known comes out as 1, because all zeros would pass any CRC.
    """
    if llrs.ndim != 3 or llrs.shape[1] != 3:
        raise InputError(f"soft bits of shape {llrs.shape}: should be (blocks, 3, K + 4)")
    if not iterations >= 1:
        raise InputError(f"iterations = {iterations}: should be at least 1")
    blocks, _, stream_bits = llrs.shape
    size = stream_bits - TAIL_BITS
    orders = np.stack([np.arange(size, dtype=uint32), interleaver(size)])
    weights = stop_on.weights(size) if stop_on else np.empty(0, uint32)
    llrs = llrs.reshape(blocks, 3 * stream_bits)

    channel, extrinsic = lane_rows(3 * stream_bits), lane_rows(size)
    kept, recent = lane_rows(_STATES * -(-size // _SPAN)), lane_rows(_STATES * _SPAN)
    decisions, bits = np.empty(size, np.uint16), np.empty((blocks, size), np.uint8)
    for first in range(0, blocks, LANES):
        group = bits[first : first + LANES]
        spread(levelled(llrs[first : first + LANES]), channel)
        extrinsic.fill(0)
        running = 2 ** len(group) - 1
        for remaining in reversed(range(iterations)):
            _iterate(channel, extrinsic, orders, kept, recent, decisions)
            if stop_on or not remaining:
                running = _collect(decisions, weights, running, not remaining, group)
            if not running:
                break
    return bits


@inline
def _terminated() -> Costs:
    never = filled(np.inf)
    return filled(0.0), never, never, never, never, never, never, never


@inline
def _load_costs(rows: Array, step: int) -> Costs:
    row = _STATES * step
    low = load(rows, row), load(rows, row + 1), load(rows, row + 2), load(rows, row + 3)
    return (
        *low,
        load(rows, row + 4),
        load(rows, row + 5),
        load(rows, row + 6),
        load(rows, row + 7),
    )


@inline
def _store_costs(rows: Array, step: int, costs: Costs) -> None:
    for state in range(_STATES):
        store(rows, _STATES * step + state, costs[state])


@inline
def _branches(systematic: Lanes, parity: Lanes) -> Costs:
    """The costs of (input, parity) = 00, 01, 10 and 11."""
    u0, u1 = bit_costs(systematic)
    p0, p1 = bit_costs(parity)
    return u0 + p0, u0 + p1, u1 + p0, u1 + p1


@inline
def _backward(b: Costs, systematic: Lanes, parity: Lanes) -> Costs:
    c00, c01, c10, c11 = _branches(systematic, parity)
    return (
        least(b[0] + c00, b[4] + c11),
        least(b[4] + c00, b[0] + c11),
        least(b[5] + c01, b[1] + c10),
        least(b[1] + c01, b[5] + c10),
        least(b[2] + c01, b[6] + c10),
        least(b[6] + c01, b[2] + c10),
        least(b[7] + c00, b[3] + c11),
        least(b[3] + c00, b[7] + c11),
    )


@inline
def _forward(a: Costs, systematic: Lanes, parity: Lanes) -> Costs:
    c00, c01, c10, c11 = _branches(systematic, parity)
    return (
        least(a[0] + c00, a[1] + c11),
        least(a[3] + c01, a[2] + c10),
        least(a[4] + c01, a[5] + c10),
        least(a[7] + c00, a[6] + c11),
        least(a[1] + c00, a[0] + c11),
        least(a[2] + c01, a[3] + c10),
        least(a[5] + c01, a[4] + c10),
        least(a[6] + c00, a[7] + c11),
    )


@inline
def _extrinsic(a: Costs, b: Costs, parity: Lanes) -> Lanes:
    """The input's LLR from all but its own soft bit, which is left out rather than subtracted."""
    p0, p1 = bit_costs(parity)
    best00 = least(least(a[0] + b[0], a[1] + b[4]), least(a[6] + b[7], a[7] + b[3]))
    best01 = least(least(a[2] + b[5], a[3] + b[1]), least(a[4] + b[2], a[5] + b[6]))
    best10 = least(least(a[2] + b[1], a[3] + b[5]), least(a[4] + b[6], a[5] + b[2]))
    best11 = least(least(a[0] + b[4], a[1] + b[0]), least(a[6] + b[3], a[7] + b[7]))
    return least(best10 + p0, best11 + p1) - least(best00 + p0, best01 + p1)


@exact_kernel
def _iterate(
    channel: Array, extrinsic: Array, orders: Array, kept: Array, recent: Array, decisions: Array
) -> None:
    """Runs both constituent decoders. Bit i of `decisions[k]` is bit k of lane i's block."""
    wide_vectors()
    size, stream_bits = len(extrinsic), len(channel) // 3
    for decoder in range(2):
        parity_row = (1 + decoder) * stream_bits
        beta = _terminated()
        for t in range(6 * decoder + 4, 6 * decoder - 1, -2):
            systematic = load(channel, t % 3 * stream_bits + size + t // 3)
            parity = load(channel, (t + 1) % 3 * stream_bits + size + (t + 1) // 3)
            beta = _backward(beta, systematic, parity)
        for k in range(size - 1, -1, -1):
            if k == size - 1 or k % _SPAN == _SPAN - 1:
                _store_costs(kept, k // _SPAN, beta)
            bit = orders[decoder, k]
            systematic = load(channel, bit) + load(extrinsic, bit)
            beta = _backward(beta, systematic, load(channel, parity_row + k))

        alpha = _terminated()
        for start in range(0, size, _SPAN):
            stop = min(start + _SPAN, size)
            beta = _load_costs(kept, start // _SPAN)
            for k in range(stop - 1, start - 1, -1):
                _store_costs(recent, k - start, beta)
                bit = orders[decoder, k]
                systematic = load(channel, bit) + load(extrinsic, bit)
                beta = _backward(beta, systematic, load(channel, parity_row + k))
            for k in range(start, stop):
                bit = orders[decoder, k]
                systematic = load(channel, bit) + load(extrinsic, bit)
                parity = load(channel, parity_row + k)
                news = _extrinsic(alpha, _load_costs(recent, k - start), parity)
                alpha = _forward(alpha, systematic, parity)
                decisions[bit] = at_most(systematic + news, filled(0.0))
                news = greatest(least(news, filled(_EXTRINSIC_LIMIT)), filled(-_EXTRINSIC_LIMIT))
                store(extrinsic, bit, news * filled(EXTRINSIC_SCALE))


@exact_kernel
def _collect(decisions: Array, weights: Array, running: int, last: bool, bits: Array) -> int:
    """Writes out the running lanes that pass the CRC, or all of them, and returns the rest."""
    wide_vectors()
    for lane in range(len(bits)):
        mask = np.uint16(1 << lane)
        if not running & mask:
            continue
        remainder = uint32(0)
        for k in range(len(weights)):
            weight = weights[k]
            remainder = uint32(remainder ^ (weight if decisions[k] & mask else uint32(0)))
        if last or remainder == 0:
            running ^= 1 << lane
            for k in range(len(decisions)):
                bits[lane, k] = decisions[k] & mask != 0
    return running
