"""Brings LLRs of any magnitude into a range in which a decoder's sums cannot overflow."""

import math

import numpy as np
from numpy import int32

from linksim.arrays import Array
from linksim.engine.jit import exact_kernel, wide_vectors
from linksim.errors import InputError

_TOP_EXPONENT = 60
_CERTAIN = 2.0**80
_INFINITY_BITS = 0x7F800000


def levelled(llrs: Array) -> Array:
    """Scales each block of (block, bit) by a power of two, and makes infinities finite.

    That changes no decision of a max-log decoder.
    """
    llrs = np.ascontiguousarray(llrs, np.float32)
    scaled = np.empty_like(llrs)
    if not _level(llrs, scaled):
        raise InputError("a soft bit is NaN: use 0 for a bit about which nothing is known")
    return scaled


def finite(llrs: Array) -> Array:
    """In their own scale, but so limited that they can be added up."""
    return np.clip(llrs, -_CERTAIN, _CERTAIN).astype(np.float32, order="C", copy=False)


@exact_kernel
def _level(llrs: Array, scaled: Array) -> bool:
    wide_vectors()
    for block in range(len(llrs)):
        # Magnitudes are ordered as their bit patterns, whose maximum vectorises.
        top, top_finite = int32(0), int32(0)
        for i in range(llrs.shape[1]):
            size = int32(np.float32(llrs[block, i]).view(int32) & int32(0x7FFFFFFF))
            top = max(top, size)
            top_finite = max(top_finite, size if size < _INFINITY_BITS else int32(0))
        if top > _INFINITY_BITS:
            return False
        scale = math.ldexp(1.0, _TOP_EXPONENT + 127 - int(top_finite >> 23))
        for i in range(llrs.shape[1]):
            scaled[block, i] = min(max(llrs[block, i] * scale, -_CERTAIN), _CERTAIN)
    return True
