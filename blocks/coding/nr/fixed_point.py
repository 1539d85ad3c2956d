"""Turns LLRs of any magnitude into the decoder's integers."""

import math

import numpy as np
from numpy import float32, int32

from linksim.arrays import Array
from linksim.engine.jit import exact_kernel, inline, wide_vectors

OFFSET = 0.5  # of the min-sum rule, on true LLRs
FINEST_STEP = 1 / 32
LIMIT = 1000  # in steps, of a finite LLR and of a message
# An infinite LLR. A bit is in at most 30 checks, so no sum of messages can overflow 16 bits.
CERTAIN = 2**15 - 1 - 30 * LIMIT

_WEAK_STEPS = 8
_WEAK_SHARE = 1 / 64
_MOST_DOUBLINGS = 128


def quantised(llrs: Array) -> tuple[Array, Array]:
    """Single-precision LLRs, (block, bit), as integers, and each block's offset in its steps.

    A block's step is doubled for as long as all but a 64th of its received bits keep 8 steps.
    Min-sum does not notice a common scale, whereas clipping would make hard bits of huge LLRs.
    """
    levels, offsets = np.empty(llrs.shape, np.int16), np.empty(len(llrs), np.intp)
    _quantise(llrs, levels, offsets)
    return levels, offsets


@inline
def _count_below(llrs: Array, bound: float) -> int:
    """Of those that are not 0."""
    count, top = int32(0), float32(bound)
    for i in range(len(llrs)):
        size = abs(llrs[i])
        count = int32(count + int32((size > float32(0)) & (size < top)))
    return int(count)


@exact_kernel
def _quantise(llrs: Array, levels: Array, offsets: Array) -> None:
    wide_vectors()
    for block in range(len(llrs)):
        values = llrs[block]
        allowed = _WEAK_SHARE * _count_below(values, np.inf)
        # A bisection, which first tries the usual answer of no doubling.
        doublings, too_many, trial = 0, _MOST_DOUBLINGS, 1
        while trial > doublings:
            if _count_below(values, math.ldexp(_WEAK_STEPS * FINEST_STEP, trial)) < allowed:
                doublings = trial
            else:
                too_many = trial
            trial = (doublings + too_many) // 2
        scale = float32(math.ldexp(1 / FINEST_STEP, -doublings))
        offsets[block] = int(OFFSET * scale)
        for i in range(len(values)):
            size = abs(values[i])
            steps = min(size * scale + float32(0.5), float32(LIMIT))
            steps = float32(CERTAIN) if size == float32(np.inf) else steps
            levels[block, i] = int32(-steps if values[i] < float32(0) else steps)
