"""The turbo encoder of 3GPP TS 36.212, clause 5.1.3.2."""

import numpy as np

from linksim.arrays import Array
from linksim.engine.jit import kernel

from .qpp import interleaver

TAIL_BITS = 4  # in each of the three streams


def turbo_encode(bits: Array) -> Array:
    """From (block, K) to (block, 3, K + 4): the systematic stream and two of parity."""
    blocks, size = bits.shape
    orders = np.stack([np.arange(size, dtype=np.uint32), interleaver(size)])
    streams = np.empty((blocks, 3, size + TAIL_BITS), np.uint8)
    streams[:, 0, :size] = bits
    _add_parity(orders, streams)
    return streams


@kernel
def _add_parity(orders: Array, streams: Array) -> None:
    """Each encoder has the feedback 1 + D² + D³ and the output 1 + D + D³."""
    size = orders.shape[1]
    for block in range(len(streams)):
        for encoder in range(2):
            d1 = d2 = d3 = 0
            for k in range(size):
                fed = streams[block, 0, orders[encoder, k]] ^ d2 ^ d3
                streams[block, 1 + encoder, k] = fed ^ d1 ^ d3
                d1, d2, d3 = fed, d1, d2
            # The twelve tail bits, input and parity in turn, are dealt out to the three streams.
            for t in range(6 * encoder, 6 * encoder + 6, 2):
                streams[block, t % 3, size + t // 3] = d2 ^ d3
                streams[block, (t + 1) % 3, size + (t + 1) // 3] = d1 ^ d3
                d1, d2, d3 = 0, d1, d2
