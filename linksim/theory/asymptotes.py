"""The limits of the single-user optimum (the paper's Section III-B).

They depend on three received powers, in watts:

- A = P_0 ‖h_P‖² is the wanted power at the user, if the pico station sends only data.
- I = |h̄_M|² is the macro station's interference at the user.
- Q = ‖h̄_MP‖² is the macro signal's power at the pico station's listening antennas.

The functions named `large_residual_...` assume a residual self-interference σ_I² far above Q. The
others assume σ_I² = 0, and a noise power σ_n² far below Q and |A − I|. Outside those regimes they
can be far off, whereas `single_user_sinr` is exact everywhere.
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
    """Whether the interference I is below the wanted power A.

    That is the paper's case 1, in which the pico station has the power to cancel all of it.

    Args:
        channels: The channels of one macro user and one pico user, with any leading axes.
        radio: Gives the transmit power P_0 and the noise power σ_n².

    Returns:
        True in case 1 and false in case 2, as (...).

    Examples:
        Here I = 1 and A = 4:

        >>> import numpy as np
        >>> from linksim import Channels, Radio, theory
        >>> one = np.ones((1, 1))
        >>> channels = Channels(macro_pico=one, macro_user=one, pico_user=2 * one)
        >>> radio = Radio(pico_power=1.0, noise_power=0.001)
        >>> bool(theory.asymptotes.interference_is_weak(channels, radio))
        True
    """
    link = strengths(channels, radio)
    return link.interference < link.wanted


def noiseless_beta(channels: Channels, radio: Radio) -> Array:
    """The limit of `optimal_beta` without noise or self-interference, by Eq. (28).

    β = min(A, I) / (Q I ‖h_P‖²), which is P_0 / (Q max(A, I)).

    Args:
        channels: The channels of one macro user and one pico user, with any leading axes.
        radio: Gives the transmit power P_0 and the noise power σ_n².

    Returns:
        β in 1/W, as (...). It is infinite where the pico station hears nothing.

    Examples:
        Here A = 4, I = 1 and Q = 1:

        >>> import numpy as np
        >>> from linksim import Channels, Radio, theory
        >>> one = np.ones((1, 1))
        >>> channels = Channels(macro_pico=one, macro_user=one, pico_user=2 * one)
        >>> radio = Radio(pico_power=1.0, noise_power=0.001)
        >>> round(float(theory.asymptotes.noiseless_beta(channels, radio)), 6)
        0.25
    """
    link = strengths(channels, radio)
    with np.errstate(divide="ignore"):
        return radio.pico_power / (link.heard * np.maximum(link.wanted, link.interference))


def low_noise_sinr(channels: Channels, radio: Radio) -> Array:
    """The best SINR at low noise, for weak and strong interference alike, by Eq. (29).

    SINR = (A I − η²) / ((η − I)² + (η² / Q + I) σ_n²), with η = min(A, I).

    Args:
        channels: The channels of one macro user and one pico user, with any leading axes.
        radio: Gives the transmit power P_0 and the noise power σ_n².

    Returns:
        The linear SINR, as (..., 1).

    Examples:
        A = 4, I = 1 and Q = 1 give 3 / 0.002:

        >>> import numpy as np
        >>> from linksim import Channels, Radio, theory
        >>> one = np.ones((1, 1))
        >>> channels = Channels(macro_pico=one, macro_user=one, pico_user=2 * one)
        >>> radio = Radio(pico_power=1.0, noise_power=0.001)
        >>> round(theory.asymptotes.low_noise_sinr(channels, radio).item(), 3)
        1500.0
    """
    link = strengths(channels, radio)
    weak = link.interference < link.wanted
    return np.where(weak, _case_1(link, radio), _case_2(link, radio))[..., None]


def weak_interference_sinr(channels: Channels, radio: Radio) -> Array:
    """The best SINR at low noise where the interference is weak (I < A), by Eq. (30).

    SINR = (A − I) / ((I / Q + 1) σ_n²)

    The interference is cancelled entirely, so the SINR grows without bound as the noise falls.

    Args:
        channels: The channels of one macro user and one pico user, with any leading axes.
        radio: Gives the transmit power P_0 and the noise power σ_n².

    Returns:
        The linear SINR, as (..., 1).

    Raises:
        InputError: If a drop has I ≥ A.

    Examples:
        A = 4, I = 1 and Q = 1 give 3 / 0.002:

        >>> import numpy as np
        >>> from linksim import Channels, Radio, theory
        >>> one = np.ones((1, 1))
        >>> channels = Channels(macro_pico=one, macro_user=one, pico_user=2 * one)
        >>> radio = Radio(pico_power=1.0, noise_power=0.001)
        >>> round(theory.asymptotes.weak_interference_sinr(channels, radio).item(), 3)
        1500.0
    """
    return _case_1(_in_case(channels, radio, weak=True), radio)[..., None]


def weak_interference_gain(channels: Channels, radio: Radio) -> Array:
    """The SINR of fICIC over that of half duplex where the interference is weak, by Eq. (31).

    gain = (1 − I / A) / ((1 / Q + 1 / I) σ_n²)

    It takes half duplex to be limited by interference, and so needs I far above σ_n² as well.

    Args:
        channels: The channels of one macro user and one pico user, with any leading axes.
        radio: Gives the transmit power P_0 and the noise power σ_n².

    Returns:
        The linear ratio, as (..., 1).

    Raises:
        InputError: If a drop has I ≥ A.

    Examples:
        A = 4, I = 1 and Q = 1 give 0.75 / 0.002:

        >>> import numpy as np
        >>> from linksim import Channels, Radio, theory
        >>> one = np.ones((1, 1))
        >>> channels = Channels(macro_pico=one, macro_user=one, pico_user=2 * one)
        >>> radio = Radio(pico_power=1.0, noise_power=0.001)
        >>> round(theory.asymptotes.weak_interference_gain(channels, radio).item(), 3)
        375.0
    """
    link = _in_case(channels, radio, weak=True)
    return (_case_1(link, radio) * link.interference / link.wanted)[..., None]


def strong_interference_sinr(channels: Channels, radio: Radio) -> Array:
    """The best SINR at low noise where the interference is strong (I ≥ A), by Eq. (32).

    SINR = A / (I − A + (A² / Q + I) σ_n² / (I − A))

    The station can cancel only a part of the interference, so the SINR ends at A / (I − A).

    Args:
        channels: The channels of one macro user and one pico user, with any leading axes.
        radio: Gives the transmit power P_0 and the noise power σ_n².

    Returns:
        The linear SINR, as (..., 1).

    Raises:
        InputError: If a drop has I < A.

    Examples:
        A = 4, I = 9 and Q = 1 give 4 / 5.005:

        >>> import numpy as np
        >>> from linksim import Channels, Radio, theory
        >>> one = np.ones((1, 1))
        >>> channels = Channels(macro_pico=one, macro_user=3 * one, pico_user=2 * one)
        >>> radio = Radio(pico_power=1.0, noise_power=0.001)
        >>> round(theory.asymptotes.strong_interference_sinr(channels, radio).item(), 4)
        0.7992
    """
    return _case_2(_in_case(channels, radio, weak=False), radio)[..., None]


def very_strong_interference_sinr(channels: Channels, radio: Radio) -> Array:
    """The best SINR where the interference I is far above the wanted power A, by Eq. (33).

    It is A / I, as in half duplex: forwarding no longer helps.

    Args:
        channels: The channels of one macro user and one pico user, with any leading axes.
        radio: Gives the transmit power P_0 and the noise power σ_n².

    Returns:
        The linear SINR, as (..., 1).

    Raises:
        InputError: If a drop has I < A.

    Examples:
        Here A = 4 and I = 400:

        >>> import numpy as np
        >>> from linksim import Channels, Radio, theory
        >>> one = np.ones((1, 1))
        >>> channels = Channels(macro_pico=one, macro_user=20 * one, pico_user=2 * one)
        >>> radio = Radio(pico_power=1.0, noise_power=0.001)
        >>> round(theory.asymptotes.very_strong_interference_sinr(channels, radio).item(), 6)
        0.01
    """
    link = _in_case(channels, radio, weak=False)
    return _ratio(link.wanted, link.interference)[..., None]


def large_residual_beta(channels: Channels, radio: Radio) -> Array:
    """The limit of `optimal_beta` under large residual self-interference, given before Eq. (35).

    β = P_0 / ((A + I + σ_n²) (Q + σ_I² + σ_n²))

    Args:
        channels: The channels of one macro user and one pico user, with any leading axes.
        radio: Gives P_0, the noise power σ_n² and the residual self-interference σ_I².

    Returns:
        β in 1/W, as (...).

    Examples:
        A = 4, I = 4 and Q = 1 give 1 / (10 · 1000):

        >>> import numpy as np
        >>> from linksim import Channels, Radio, theory
        >>> one = np.ones((1, 1))
        >>> channels = Channels(macro_pico=one, macro_user=2 * one, pico_user=2 * one)
        >>> radio = Radio(pico_power=1.0, noise_power=2.0, residual_gain=997.0)
        >>> round(float(theory.asymptotes.large_residual_beta(channels, radio)), 9)
        0.0001
    """
    link = strengths(channels, radio)
    received, listened = _totals(link, radio)
    return radio.pico_power / (received * listened)


def large_residual_sinr(channels: Channels, radio: Radio) -> Array:
    """The best SINR under large residual self-interference, by Eq. (35).

    It is A / (I + σ_n²), as in half duplex: forwarding would add more than it cancels.

    Args:
        channels: The channels of one macro user and one pico user, with any leading axes.
        radio: Gives the transmit power P_0 and the noise power σ_n².

    Returns:
        The linear SINR, as (..., 1).

    Examples:
        A = 4 and I = 4 give 4 / (4 + 2):

        >>> import numpy as np
        >>> from linksim import Channels, Radio, theory
        >>> one = np.ones((1, 1))
        >>> channels = Channels(macro_pico=one, macro_user=2 * one, pico_user=2 * one)
        >>> radio = Radio(pico_power=1.0, noise_power=2.0, residual_gain=997.0)
        >>> round(theory.asymptotes.large_residual_sinr(channels, radio).item(), 3)
        0.667
    """
    link = strengths(channels, radio)
    return (link.wanted / (link.interference + radio.noise_power))[..., None]


def large_residual_forwarding_power(channels: Channels, radio: Radio) -> Array:
    """The power best spent on forwarding under large residual self-interference, by Eq. (36).

    P_fw = P_0 A I Q / ((A + I + σ_n²)² (Q + σ_I² + σ_n²))

    Args:
        channels: The channels of one macro user and one pico user, with any leading axes.
        radio: Gives P_0, the noise power σ_n² and the residual self-interference σ_I².

    Returns:
        The power in watts, as (...).

    Examples:
        A = 4, I = 4 and Q = 1 give 16 / (100 · 1000):

        >>> import numpy as np
        >>> from linksim import Channels, Radio, theory
        >>> one = np.ones((1, 1))
        >>> channels = Channels(macro_pico=one, macro_user=2 * one, pico_user=2 * one)
        >>> radio = Radio(pico_power=1.0, noise_power=2.0, residual_gain=997.0)
        >>> round(float(theory.asymptotes.large_residual_forwarding_power(channels, radio)), 9)
        0.00016
    """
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
