"""The single carrier's pulse."""

import math
from functools import cache

import numpy as np

from linksim.arrays import Array


def span_symbols(oversampling: int, roll_off: float) -> int:
    """The pulse's length, which keeps the interference from cutting it off below −60 dB."""
    return 2 * math.ceil(4 / roll_off + 4) if oversampling > 1 else 0


@cache
def root_raised_cosine(oversampling: int, roll_off: float) -> Array:
    """The pulse, with unit energy in each symbol time, as (symbol, sample within it)."""
    span = span_symbols(oversampling, roll_off)
    if not span:
        return np.ones((1, 1))
    t = np.arange((span + 1) * oversampling) / oversampling - span / 2
    # This form of the pulse has none of the usual one's removable singularities.
    edges = np.sinc(roll_off * t + 0.25) * np.cos(np.pi * (t + 0.25))
    edges += np.sinc(roll_off * t - 0.25) * np.cos(np.pi * (t - 0.25))
    pulse = ((1 - roll_off) * np.sinc((1 - roll_off) * t) + roll_off * edges) * (t <= span / 2)
    return (pulse * np.sqrt(oversampling / np.sum(pulse**2))).reshape(-1, oversampling)
