"""The limits of the single-user optimum in the paper's Section III-B.

Below, A = P_0 ‖h_P‖² is the wanted power, I = |h̄_M|² the interference and Q = ‖h̄_MP‖² what the
pico station hears of it. An SINR is (..., 1), like `sinr`; β and powers are (...).

The first group assumes σ_I² = 0, and σ_n² far below Q and |A − I|. The second assumes σ_I² far
above Q. Outside those regimes they can be far off: `single_user_sinr` is exact everywhere.
"""

import numpy as np

from linksim.arrays import Array
from linksim.errors import InputError
from linksim.network.drop import Channels
from linksim.network.radio import Radio
from linksim.theory.single_user import Strengths, strengths

__all__ = [
    "interference_is_weak",
    "large_residual_beta",
    "large_residual_forwarding_power",
    "large_residual_sinr",
    "low_noise_sinr",
    "noiseless_beta",
    "strong_interference_sinr",
    "very_strong_interference_sinr",
    "weak_interference_gain",
    "weak_interference_sinr",
]


def interference_is_weak(channels: Channels, radio: Radio) -> Array:
    """(...): true in the paper's case 1, I < A, and false in its case 2."""
    link = strengths(channels, radio)
    return link.interference < link.wanted


def noiseless_beta(channels: Channels, radio: Radio) -> Array:
    """Eq. (28): β* = min(A, I) / (Q I ‖h_P‖²), which is P_0 / (Q max(A, I)).

    It is infinite where the pico station hears nothing.
    """
    link = strengths(channels, radio)
    with np.errstate(divide="ignore"):
        return radio.pico_power / (link.heard * np.maximum(link.wanted, link.interference))


def low_noise_sinr(channels: Channels, radio: Radio) -> Array:
    """Eq. (29), for both cases: (A I − η²) / ((η − I)² + (η²/Q + I) σ_n²), η = min(A, I)."""
    link = strengths(channels, radio)
    weak = link.interference < link.wanted
    return np.where(weak, _case_1(link, radio), _case_2(link, radio))[..., None]


def weak_interference_sinr(channels: Channels, radio: Radio) -> Array:
    """Eq. (30), for drops of case 1: (A − I) / ((I/Q + 1) σ_n²)."""
    return _case_1(_in_case(channels, radio, weak=True), radio)[..., None]


def weak_interference_gain(channels: Channels, radio: Radio) -> Array:
    """Eq. (31), for drops of case 1: the SINR over HD's, (1 − I/A) / ((1/Q + 1/I) σ_n²).

    It takes HD to be limited by interference, and so needs I far above σ_n² as well.
    """
    link = _in_case(channels, radio, weak=True)
    return (_case_1(link, radio) * link.interference / link.wanted)[..., None]


def strong_interference_sinr(channels: Channels, radio: Radio) -> Array:
    """Eq. (32), for drops of case 2: A / (I − A + (A²/Q + I) σ_n² / (I − A))."""
    return _case_2(_in_case(channels, radio, weak=False), radio)[..., None]


def very_strong_interference_sinr(channels: Channels, radio: Radio) -> Array:
    """Eq. (33), for drops of case 2 with I far above A: A / I, which is HD's."""
    link = _in_case(channels, radio, weak=False)
    return _ratio(link.wanted, link.interference)[..., None]


def large_residual_beta(channels: Channels, radio: Radio) -> Array:
    """β* = A / ((A + D) B), from the text before Eq. (35)."""
    link = strengths(channels, radio)
    received, listened = _totals(link, radio)
    return radio.pico_power / (received * listened)


def large_residual_sinr(channels: Channels, radio: Radio) -> Array:
    """Eq. (35): A / (I + σ_n²), which is HD's."""
    link = strengths(channels, radio)
    return (link.wanted / (link.interference + radio.noise_power))[..., None]


def large_residual_forwarding_power(channels: Channels, radio: Radio) -> Array:
    """Eq. (36), in watts: P_0 A I Q / ((A + I + σ_n²)² (Q + σ_I² + σ_n²))."""
    link = strengths(channels, radio)
    received, listened = _totals(link, radio)
    product = link.wanted * link.interference * link.heard
    return radio.pico_power * product / (received**2 * listened)


def _in_case(channels: Channels, radio: Radio, *, weak: bool) -> Strengths:
    """Refuses drops of the other case, in which the formula would give a negative number."""
    outside = np.count_nonzero(interference_is_weak(channels, radio) != weak)
    if outside:
        raise InputError(
            f"this asymptote needs the interference {'below' if weak else 'at or above'} the "
            f"wanted power, which fails in {outside} of the drops: choose the drops with "
            "interference_is_weak, or take low_noise_sinr, which covers both cases"
        )
    return strengths(channels, radio)


def _case_1(link: Strengths, radio: Radio) -> Array:
    noise = (_ratio(link.interference, link.heard) + 1) * radio.noise_power
    return (link.wanted - link.interference) / noise


def _case_2(link: Strengths, radio: Radio) -> Array:
    excess = link.interference - link.wanted
    noise = (_ratio(link.wanted**2, link.heard) + link.interference) * radio.noise_power
    return _ratio(link.wanted * excess, excess**2 + noise)


def _totals(link: Strengths, radio: Radio) -> tuple[Array, Array]:
    """A + D and B/‖h_P‖²: all that reaches the user, and all that reaches the pico station."""
    return (
        link.wanted + link.interference + radio.noise_power,
        link.heard + radio.residual_power + radio.noise_power,
    )


def _ratio(top: Array, bottom: Array) -> Array:
    """A quotient in which a power that is absent stays absent, whatever it is divided by."""
    with np.errstate(divide="ignore", invalid="ignore"):
        return np.where(top == 0, 0.0, top / bottom)
