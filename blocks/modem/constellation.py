"""Gray constellations of unit energy, labelled as in 3GPP TS 36.211, clause 7.1.

A label holds a symbol's bits with the first one highest. The bits alternate between I and Q,
and the first of each is its sign. BPSK lies on the real axis.
"""

from functools import cache

import numpy as np

from linksim.arrays import Array


@cache
def constellation(bits: int) -> Array:
    """The point for each label."""
    if bits == 1:
        return np.array([1, -1], np.complex128)
    signs = 1 - 2 * (np.arange(2**bits)[:, None] >> np.arange(bits)[::-1] & 1)
    levels = np.ones((2**bits, 2))
    for pair in range(bits // 2 - 1, 0, -1):
        levels = 2 ** (bits // 2 - pair) - signs[:, 2 * pair : 2 * pair + 2] * levels
    return (signs[:, :2] * levels) @ [1, 1j] / np.sqrt(2 * (2**bits - 1) / 3)
