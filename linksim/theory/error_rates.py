"""Closed forms for the bit error rate of Gray BPSK and square QAM under a Gaussian disturbance."""

import math
from functools import cache

import numpy as np
from scipy.special import erfc

from linksim.arrays import Array


@cache
def _axis(bits: int) -> tuple[Array, Array, Array]:
    """One axis: its levels, its thresholds, and the wrong bits (level, threshold) of crossing.

    Crossing one more threshold, away from the sent level, adds or takes back one wrong bit.
    """
    count = 2 ** ((bits + 1) // 2)
    half_step = 1.0 if bits == 1 else math.sqrt(1.5 / (2**bits - 1))
    levels = (2 * np.arange(count) + 1 - count) * half_step
    gray = np.arange(count) ^ (np.arange(count) >> 1)
    wrong = np.bitwise_count(gray[:, None] ^ gray).astype(int)
    return (
        levels,
        levels[:-1] + half_step,
        np.abs(np.diff(wrong))
        * np.sign(np.diff(wrong) * (levels[:-1] + half_step - levels[:, None])),
    )


@cache
def ber_terms(bits: int) -> tuple[Array, Array]:
    """BER = Σ weight · Q(√2 · distance · √SINR), over the odd multiples of half a step."""
    levels, thresholds, crossing = _axis(bits)
    half_step = thresholds[0] - levels[0]
    steps = np.rint((np.abs(thresholds - levels[:, None]) / half_step - 1) / 2).astype(int)
    weights = np.bincount(steps.ravel(), crossing.ravel()) / (len(levels) * ((bits + 1) // 2))
    return weights, (2 * np.arange(len(weights)) + 1) * half_step


def awgn_ber(sinr: Array, bits: int) -> Array:
    """The exact bit error rate of uncoded, Gray-mapped BPSK or square QAM in Gaussian noise.

    For BPSK it is Q(√(2 SINR)), and for QPSK Q(√SINR), where Q is the Gaussian tail. Larger
    constellations have a weighted sum of such terms.

    Args:
        sinr: The linear SINR of a symbol (Es/N0), as a number or an array of any shape.
        bits: Bits in a symbol: 1 for BPSK, 2 for QPSK, 4 for 16-QAM, and so on.

    Returns:
        The bit error rate, shaped like `sinr`.

    Examples:
        QPSK at an SINR of 9 has Q(3):

        >>> from linksim import theory
        >>> round(float(theory.awgn_ber(9.0, bits=2)), 5)
        0.00135
    """
    amplitude = np.sqrt(sinr)
    terms = (w / 2 * erfc(d * amplitude) for w, d in zip(*ber_terms(bits), strict=True))
    return sum(terms, np.zeros(()))


def rayleigh_ber(mean_sinr: Array, bits: int) -> Array:
    """The bit error rate of `awgn_ber`, averaged over flat Rayleigh fading.

    The receiver has one antenna, and knows its channel. For BPSK at a mean SINR of γ, the rate is
    (1 − √(γ / (1 + γ))) / 2.

    Args:
        mean_sinr: The linear mean SINR of a symbol, as a number or an array of any shape.
        bits: Bits in a symbol: 1 for BPSK, 2 for QPSK, 4 for 16-QAM, and so on.

    Returns:
        The bit error rate, shaped like `mean_sinr`.

    Examples:
        BPSK at γ = 16/9 has (1 − 4/5) / 2:

        >>> from linksim import theory
        >>> round(float(theory.rayleigh_ber(16 / 9, bits=1)), 6)
        0.1
    """
    weights, distances = ber_terms(bits)
    snr = np.asarray(mean_sinr)[..., None] * distances**2
    # (1 − √(x/(1 + x)))/2, without the subtraction
    return (weights / (2 * (1 + snr) * (1 + np.sqrt(snr / (1 + snr))))).sum(axis=-1)


def mismatched_ber(gain: Array, noise: Array, bits: int) -> Array:
    """The BER of z = gain·s + noise of that power, decided as if the gain were 1."""
    levels, thresholds, crossing = _axis(bits)
    total, scale = np.zeros(gain.shape), 1 / np.sqrt(noise)
    # By symmetry, the real axis of the points on the right stands for all.
    right, others = range(len(levels) // 2, len(levels)), levels if bits > 1 else [0.0]
    for level in right:
        side = np.sign(thresholds - levels[level])
        for other in others:
            centre = (gain * complex(levels[level], other)).real
            beyond = erfc(side * (thresholds - centre[..., None]) * scale[..., None]) / 2
            total += beyond @ crossing[level]
    return total / (len(right) * len(others) * ((bits + 1) // 2))
