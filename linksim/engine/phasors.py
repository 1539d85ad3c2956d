"""e^(j2π·turns) without a call or a branch, so that a loop of them fills the vector lanes."""

import math

import numpy as np

from linksim.arrays import Array
from linksim.engine.jit import inline, kernel, wide_vectors


@inline
def phasor(turns: float) -> complex:
    """Taylor's series at a quarter of the angle, squared twice. It is within 2e-15."""
    x = (turns - np.rint(turns)) * (math.pi / 2)
    u = -x * x
    cos = 1 / 3628800 + u * (1 / 479001600 + u * (1 / 87178291200 + u * (1 / 20922789888000)))
    cos = 1 + u * (1 / 2 + u * (1 / 24 + u * (1 / 720 + u * (1 / 40320 + u * cos))))
    sin = 1 / 362880 + u * (1 / 39916800 + u * (1 / 6227020800 + u * (1 / 1307674368000)))
    sin = x * (1 + u * (1 / 6 + u * (1 / 120 + u * (1 / 5040 + u * sin))))
    cos, sin = 1 - 2 * sin * sin, 2 * sin * cos
    return complex(1 - 2 * sin * sin, 2 * sin * cos)


def phasors(turns: Array) -> Array:
    """The same of each number in an array."""
    found = np.empty(np.shape(turns), np.complex128)
    _fill(np.array(turns, float, order="C").ravel(), found.ravel())
    return found


@kernel
def _fill(turns: Array, found: Array) -> None:
    wide_vectors()
    for k in range(len(turns)):
        found[k] = phasor(turns[k])
