"""Linear detection of several layers: its SINR on a given channel, and its BER in Rayleigh fading.

Each layer is sent from an antenna of its own, and the layers share the power equally.
"""

import math
from typing import Literal

import numpy as np
from scipy.special import gammainc

from linksim.arrays import Array, hermitian, power
from linksim.errors import InputError
from linksim.theory.error_rates import ber_terms

__all__ = ["rayleigh_ber", "sinr"]

Detector = Literal["mmse", "zero-forcing"]


def _check(antennas: int, layers: int, detector: str) -> None:
    if detector not in ("mmse", "zero-forcing"):
        raise InputError(f"detector = {detector!r}: should be mmse or zero-forcing")
    if detector == "zero-forcing" and layers > antennas:
        raise InputError(f"zero forcing needs {layers} antennas, one for each layer")


def sinr(channel: Array, snr: float, detector: Detector = "mmse") -> Array:
    """Each layer's SINR behind a linear detector that knows the channel H.

    With G = Hᴴ H · snr / layers, the MMSE detector gives layer k 1 / [(I + G)⁻¹]_kk − 1. Zero
    forcing gives it 1 / [G⁻¹]_kk, which is 0 if G is singular.

    Args:
        channel: The complex amplitude gains H, as (..., receive antenna, layer).
        snr: The linear SNR of all layers together at each antenna, for gains of unit mean power.
        detector: "mmse" or "zero-forcing". With one layer, both are maximum-ratio combining.

    Returns:
        The linear SINR, as (..., layer).

    Raises:
        InputError: If zero forcing has more layers than antennas.

    Examples:
        Two layers that do not mix each have half of the SNR:

        >>> import numpy as np
        >>> from linksim import theory
        >>> theory.mimo.sinr(np.eye(2), snr=20).round(9).tolist()
        [10.0, 10.0]
    """
    antennas, layers = channel.shape[-2:]
    _check(antennas, layers, detector)
    if layers == 1:
        return power(channel).sum(axis=-2) * snr
    values, vectors = np.linalg.eigh(hermitian(channel) @ channel * (snr / layers))
    values, shares = np.maximum(values, 1e-300)[..., None, :], power(vectors)
    if detector == "zero-forcing":
        return 1 / (shares / values).sum(axis=-1)
    # The same ratio, without the subtraction that would lose a low SINR's digits.
    return (shares * values / (1 + values)).sum(axis=-1) / (shares / (1 + values)).sum(axis=-1)


def rayleigh_ber(
    snr: Array | float, bits: int, antennas: int = 1, layers: int = 1, detector: Detector = "mmse"
) -> Array:
    """A layer's BER of Gray QAM, averaged over independent Rayleigh fading between all antennas.

    Zero forcing leaves the maximum-ratio combining of antennas − layers + 1 branches, exactly. For
    MMSE it is the mean over the SINR's exact distribution (Gao, Smith and Clark, IEEE Trans.
    Commun. 46(5), 1998), with what is left of the other layers taken as Gaussian.

    Args:
        snr: The linear mean SNR of all layers together at each antenna, of any shape.
        bits: Bits in a symbol: 1 for BPSK, 2 for QPSK, 4 for 16-QAM, and so on.
        antennas: Receive antennas.
        layers: Layers, each from its own transmit antenna.
        detector: "mmse" or "zero-forcing".

    Returns:
        The bit error rate, shaped like `snr`.

    Raises:
        InputError: If zero forcing has more layers than antennas.

    Examples:
        BPSK has p = 0.1 on one antenna at this SNR. Two antennas make that p² (3 − 2p):

        >>> from linksim import theory
        >>> round(float(theory.mimo.rayleigh_ber(16 / 9, bits=1, antennas=2)), 6)
        0.028
    """
    _check(antennas, layers, detector)
    weights, distances = ber_terms(bits)
    branch = np.asarray(snr, float)[..., None] / layers
    if detector == "zero-forcing" or layers == 1:
        return (weights * _combined(branch * distances**2, antennas - layers + 1)).sum(axis=-1)
    # E Q(d √(2s)) = ∫ P(s < t² / d²) e^(−t²) dt / √π, taken on a logarithmic grid of t.
    t = np.exp(np.arange(-20, 2.2, step := 0.1))
    below = _mmse_outage((t / distances[:, None]) ** 2, branch[..., None], antennas, layers)
    return (weights * (below @ (t * np.exp(-(t**2))))).sum(axis=-1) * step / math.sqrt(math.pi)


def _combined(snr: Array, branches: int) -> Array:
    """E Q(√(2s)) over the sum s of so many exponential branches, each of mean `snr`."""
    # (1 − √(x / (1 + x))) / 2, without the subtraction
    p = 1 / (2 * (1 + snr) * (1 + np.sqrt(snr / (1 + snr))))
    terms = (math.comb(branches - 1 + k, k) * (1 - p) ** k for k in range(branches))
    return p**branches * sum(terms, np.zeros(()))


def _mmse_outage(level: Array, branch: Array, antennas: int, layers: int) -> Array:
    """P(SINR < level): each other layer takes a degree of freedom with the probability
    level / (1 + level), and those that are left combine."""
    others, taken = layers - 1, level / (1 + level)
    outage = np.zeros(())
    for count in range(layers):
        chance = math.comb(others, count) * taken**count * (1 + level) ** (count - others)
        left = antennas - count
        outage = outage + chance * (
            gammainc(left, level / np.maximum(branch, 1e-300)) if left > 0 else 1
        )
    return outage
