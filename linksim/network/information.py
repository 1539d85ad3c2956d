"""What Gray QAM can carry: its mutual information, by which unequal SINRs are folded into one."""

import math
from functools import cache

import numpy as np

from linksim.arrays import Array
from linksim.units import from_db, to_db

_GRID_DB = np.linspace(-60, 45, 1051)


@cache
def information_curve(bits_per_symbol: int) -> tuple[Array, Array]:
    """SINRs in dB, and the mutual information per coded bit of Gray QAM at each, rising."""
    depth = bits_per_symbol // 2
    index = np.arange(2**depth)
    levels = (2 * index + 1 - 2**depth) / math.sqrt(2 * (4**depth - 1) / 3)
    noise, weights = np.polynomial.hermite.hermgauss(40)
    # The axes are (SINR, noise, level sent, level supposed).
    gaps = np.sqrt(from_db(_GRID_DB))[:, None, None, None] * (levels[:, None] - levels)
    likelihoods = np.exp(-((gaps + noise[:, None, None]) ** 2))
    doubt = np.zeros(len(_GRID_DB))
    for bit in range(depth):
        labels = (index ^ index >> 1) >> bit & 1
        agreeing = (likelihoods * (labels[:, None] == labels)).sum(-1)
        doubt += np.log2(likelihoods.sum(-1) / agreeing).mean(-1) @ weights
    doubt /= depth * weights.sum()
    resolved = doubt > 1e-9  # beyond, the curve is too flat to invert
    return _GRID_DB[resolved], 1 - doubt[resolved]


def effective_db(
    bits_per_symbol: int, sinr: Array, elements: Array, unevenness: Array | float = 0.0
) -> Array:
    """The SINR of a flat channel that carries as much as these do, each in so many elements.

    The mean information is lowered by `unevenness` times its variance, for a code that minds that.
    """
    grid_db, curve = information_curve(bits_per_symbol)
    sinr_db, total = to_db(sinr), elements.sum(-1)
    each, total = np.interp(sinr_db, grid_db, curve, left=0), np.where(total > 0, total, 1)
    mean = (each * elements).sum(-1) / total
    variance = (each**2 * elements).sum(-1) / total - mean**2
    flat_db = np.interp(mean - unevenness * variance, curve, grid_db)
    # Off the ends of the curve, a mean still lies between the least and the greatest.
    lowest = sinr_db.min(-1, where=elements > 0, initial=np.inf)
    return np.minimum(np.maximum(flat_db, lowest), sinr_db.max(-1, initial=-np.inf))
