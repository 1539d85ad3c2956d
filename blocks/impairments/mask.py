"""A recursive filter that gives white noise the spectrum of a phase-noise mask.

A mask spans many decades, too many for a transversal filter. This one is a cascade of sections

    H(s) = (s² + d_z ω_z s + ω_z²) / (s² + d_p ω_p s + ω_p²),  s = j tan(π f / sample rate),

spread evenly over log f and fitted to the mask in decibels. Each runs as a state-variable filter,
which stays accurate at a millionth of the sample rate, where the direct form does not.
"""

import math
from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from linksim.arrays import Array
from linksim.engine.jit import inline
from linksim.errors import InputError, warn

MAX_SECTIONS = 32
_SECTIONS_PER_DECADE = 2.5
_NEPERS_PER_DB = math.log(10) / 10


@dataclass(frozen=True)
class MaskFilter:
    sections: Array
    """A row for each section, as `shape_sample` reads it."""
    deviation: float
    """The factor on the output, for a white input of unit variance."""
    settled: Array
    """Turns white numbers into a state of the filter after it has run on such numbers for ever."""


@inline
def shape_sample(sections: Array, count: int, memory: Array, sample: float) -> float:
    for k in range(count):
        corner, feedback, scale = sections[k, 0], sections[k, 1], sections[k, 2]
        high = scale * (sample - feedback * memory[2 * k] - memory[2 * k + 1])
        band = corner * high + memory[2 * k]
        low = corner * band + memory[2 * k + 1]
        memory[2 * k], memory[2 * k + 1] = corner * high + band, corner * band + low
        sample = high + sections[k, 3] * band + sections[k, 4] * low
    return sample


@lru_cache(maxsize=64)
def mask_filter(
    offsets_hz: tuple[float, ...], levels_dbc_hz: tuple[float, ...], sample_rate_hz: float
) -> MaskFilter:
    lowest = min(offsets_hz[0] / sample_rate_hz, 0.1)
    if lowest < 1e-10:
        raise InputError(
            f"offsets_hz starts at {offsets_hz[0]:g}, but at this sample rate a mask can start "
            f"no lower than {1e-10 * sample_rate_hz:g} Hz"
        )

    def mask(log_tangent: Array) -> Array:
        hz = np.arctan(np.exp(log_tangent)) / np.pi * sample_rate_hz
        return np.interp(np.log(hz), np.log(offsets_hz), levels_dbc_hz) * _NEPERS_PER_DB

    first, last = math.log(math.pi * lowest / 2), math.log(10)
    count = min(math.ceil(_SECTIONS_PER_DECADE * (last - first) / math.log(10)), MAX_SECTIONS)
    edges = np.linspace(first, last, count + 1)
    grid = np.linspace(first - 3, last + 3, 16 * (count + 6))
    floor = float(mask(grid[-1:])[0])
    shape, miss = _fit(edges, mask(edges), grid, mask(grid) - floor)
    if (worst_db := abs(miss).max() / _NEPERS_PER_DB) > 1.5:
        at_hz = math.atan(math.exp(grid[np.argmax(abs(miss))])) / math.pi * sample_rate_hz
        warn(
            f"the phase noise misses its mask by {worst_db:.1f} dB near {at_hz:.3g} Hz, where the "
            "mask bends too sharply (a spur cannot be given as part of a mask)"
        )
    zero, zero_damping, pole, damping = np.exp(shape)
    sections = np.column_stack(
        [
            pole,
            damping + pole,
            1 / (1 + pole * (damping + pole)),
            zero_damping * zero / pole,
            (zero / pole) ** 2,
        ]
    )
    return MaskFilter(sections, math.sqrt(math.exp(floor) * sample_rate_hz), _settled(sections))


def _fit(edges: Array, at_edges: Array, grid: Array, target: Array) -> tuple[Array, Array]:
    """The logarithms of ω_z, d_z, ω_p and d_p for each section, and the error on the grid."""
    # Every run imports this module, and few need the optimiser.
    from scipy.optimize import least_squares

    # At first, each section makes the mask's fall between two edges.
    centres, fall = (edges[1:] + edges[:-1]) / 2, -np.diff(at_edges)
    flat = np.full_like(centres, math.log(2) / 2)
    guess = np.concatenate([centres + fall / 8, flat, centres - fall / 8, flat])
    # A pull towards the guess makes the answer unique, and so the same on every machine.
    pull = 0.1

    def response(values: Array) -> tuple[Array, Array]:
        """ln |H|² on the grid, and its derivatives."""
        logs, slopes = [], []
        for sign, (corner, damping) in zip((1, -1), values.reshape(2, 2, -1, 1), strict=True):
            squared = np.exp(2 * corner)
            real, imag_squared = squared - np.exp(2 * grid), np.exp(2 * (corner + damping + grid))
            size = real**2 + imag_squared
            logs.append(sign * np.log(size).sum(axis=0))
            slopes += [sign * (4 * real * squared + 2 * imag_squared) / size]
            slopes += [sign * 2 * imag_squared / size]
        return logs[0] + logs[1], np.concatenate(slopes).T

    best = least_squares(
        lambda values: np.r_[response(values)[0] - target, pull * (values - guess)],
        guess,
        lambda values: np.vstack([response(values)[1], pull * np.eye(len(guess))]),
        max_nfev=200,
    ).x
    return best.reshape(4, -1), response(best)[0] - target


def _settled(sections: Array) -> Array:
    """The square root of the state's covariance Σ AᵏB (AᵏB)ᵀ, doubling the terms at each turn."""
    size = 2 * len(sections)
    states = np.eye(size + 1, size)
    for k, memory in enumerate(states):
        shape_sample(sections, len(sections), memory, float(k == size))
    transition, root = states[:size], states[size:]
    for _ in range(60):
        root = np.asarray(np.linalg.qr(np.vstack([root, root @ transition]), mode="r"))
        transition = transition @ transition
    # QR leaves the signs open.
    return root.T * np.where(np.diag(root) < 0, -1, 1)
