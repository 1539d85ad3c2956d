"""How a power budget is spread over subcarriers, for the rate or for what QAM can carry."""

import math

import numpy as np

from linksim.arrays import Array
from linksim.engine.jit import exact_kernel

# About how far the turbo code is from what its modulation can carry, as a factor on the SINR.
CODE_GAP = 1.5
_STEPS = 24


def utility(sinr: Array, order: float) -> Array:
    """In nats: ln(1 + SINR) for an infinite `order`, and else what QAM of that size M carries,
    as ln(1 + s) − ln(1 + s/M) with s = SINR/`CODE_GAP`."""
    if order == math.inf:
        return np.log1p(sinr)
    return np.log1p(sinr / CODE_GAP) - np.log1p(sinr / (CODE_GAP * order))


def utility_slope(sinr: Array, order: float) -> Array:
    if order == math.inf:
        return 1 / (1 + sinr)
    return 1 / (CODE_GAP + sinr) - 1 / (CODE_GAP * order + sinr)


def allocate(quality: Array, budget: Array, order: float) -> Array:
    """The powers (drop, n) that sum to `budget` and maximise Σ utility(power·quality)."""
    if order == math.inf:
        return water_fill(quality, budget)
    powers = np.empty(quality.shape)
    _fill_to_ceiling(
        np.maximum(quality / CODE_GAP, 1e-100), budget.astype(float), float(order), powers
    )
    return powers


@exact_kernel
def _fill_to_ceiling(quality: Array, budget: Array, order: float, powers: Array) -> None:
    """Equal slopes need (1 + s)(1 + s/M) = level·quality. Bisects on how far that lies above 1
    on the best subcarrier, which takes at most all of the budget."""
    half = (1 + 1 / order) / 2
    for drop in range(len(budget)):
        q, p, best = quality[drop], powers[drop], quality[drop].max()
        most = max(budget[drop] * best, 1e-100)
        high = most * (1 + (1 + most) / order)
        low, total = 1e-18 * high, 0.0
        for step in range(_STEPS):
            excess = math.sqrt(low) * math.sqrt(high) if step < _STEPS - 1 else high
            total = 0.0
            for n in range(len(q)):
                above = max(excess * q[n] / best - (1 - q[n] / best), 0.0)
                p[n] = above / ((half + math.sqrt(half * half + above / order)) * q[n])
                total += p[n]
            low, high = (low, excess) if total > budget[drop] else (excess, high)
        for n in range(len(q)):
            p[n] *= budget[drop] / total


def water_fill(quality: Array, budget: Array) -> Array:
    """The powers (drop, n) that sum to `budget` and maximise Σ log(1 + power·quality)."""
    floors = 1 / np.maximum(quality, 1e-200)
    # Counting from the lowest floor keeps the digits of a budget that is tiny beside it.
    floors -= floors.min(axis=1, keepdims=True)
    filled = np.cumsum(np.sort(floors, axis=1), axis=1)
    level = ((budget[:, None] + filled) / np.arange(1, quality.shape[1] + 1)).min(axis=1)
    return np.maximum(level[:, None] - floors, 0)
