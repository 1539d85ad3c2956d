"""The optimal precoders for one macro user and one pico user, in closed form."""

from dataclasses import dataclass

import numpy as np

from linksim.arrays import Array, hermitian
from linksim.errors import InputError
from linksim.network.drop import Channels
from linksim.network.radio import Radio
from linksim.theory.narrowband import Precoders, check_designable, total_power


@dataclass(frozen=True)
class Strengths:
    """The three received powers on which all single-user results depend: (...), in watts."""

    wanted: Array
    """A = P_0 ‖h_P‖²."""
    interference: Array
    """|h̄_M|²."""
    heard: Array
    """‖h̄_MP‖²."""


def strengths(channels: Channels, radio: Radio) -> Strengths:
    """Refuses channels with more than one user of either station."""
    users, streams = channels.macro_user.shape[-2:]
    if (users, streams) != (1, 1):
        raise InputError(
            "the single-user formulas need pico.users = 1 and macro.users = 1, but the channels "
            f"have {users} and {streams}: use multi_user_precoders"
        )
    check_designable(channels, radio)
    return Strengths(
        *np.broadcast_arrays(
            radio.pico_power * total_power(channels.pico_user),
            total_power(channels.macro_user),
            total_power(channels.macro_pico),
        )
    )


def optimal_beta(channels: Channels, radio: Radio) -> Array:
    """The scale β of the best forwarding matrix for one user, by the paper's Proposition 1.

    β = 2A / (B (A + D + √Δ)), with Δ = (A + D)² − A C² / B.

    A = P_0 ‖h_P‖² is the wanted power, and D = |h̄_M|² + σ_n² the interference plus noise in half
    duplex. B is ‖h_P‖² (‖h̄_MP‖² + σ_I² + σ_n²), and C is 2 |h̄_M| ‖h_P‖ ‖h̄_MP‖. The form printed
    under Eq. (26) is equal to this one, but it subtracts √Δ from A + D, and so loses its digits
    wherever A C² / B is small.

    Args:
        channels: The channels of one macro user and one pico user, with any leading axes.
        radio: Gives P_0, the noise power σ_n² and the residual self-interference σ_I².

    Returns:
        β in 1/W, as (...).

    Examples:
        A = 4, B = 8, C = 8 and D = 5 give Δ = 49, and β = 8 / (8 · 16):

        >>> import numpy as np
        >>> from linksim import Channels, Radio, theory
        >>> one = np.ones((1, 1))
        >>> channels = Channels(macro_pico=one, macro_user=2 * one, pico_user=2 * one)
        >>> radio = Radio(pico_power=1.0, noise_power=1.0)
        >>> round(float(theory.optimal_beta(channels, radio)), 6)
        0.0625
    """
    link = strengths(channels, radio)
    listened = link.heard + radio.residual_power + radio.noise_power
    received = link.wanted + link.interference + radio.noise_power
    return 2 * radio.pico_power / (listened * (received + _root(link, radio)))


def single_user_sinr(channels: Channels, radio: Radio) -> Array:
    """The highest SINR that fICIC can give one user, by Eq. (26).

    SINR = 1 / (1 / (B β) − 1), with the B and β of `optimal_beta`.

    It is computed in a form that subtracts nothing of like size, so it keeps its digits at any SNR.

    Args:
        channels: The channels of one macro user and one pico user, with any leading axes.
        radio: Gives P_0, the noise power σ_n² and the residual self-interference σ_I².

    Returns:
        The linear SINR, as (..., 1).

    Examples:
        B = 8 and β = 1/16 give an SINR of 1, where half duplex has 0.8:

        >>> import numpy as np
        >>> from linksim import Channels, Radio, theory
        >>> one = np.ones((1, 1))
        >>> channels = Channels(macro_pico=one, macro_user=2 * one, pico_user=2 * one)
        >>> radio = Radio(pico_power=1.0, noise_power=1.0)
        >>> round(theory.single_user_sinr(channels, radio).item(), 6)
        1.0
    """
    link = strengths(channels, radio)
    margin = link.wanted - link.interference - radio.noise_power
    spread = np.abs(margin) + _root(link, radio)
    best = np.where(margin > 0, spread / (2 * _floor(link, radio)), 2 * link.wanted / spread)
    return best[..., None]


def single_user_precoders(channels: Channels, radio: Radio) -> Precoders:
    """The precoders that give one user the highest SINR, which solve the problem of Eq. (21).

    W_f = −conj(h̄_M) e^(jφ) β h_P h̄_MPᴴ, by Lemma 1 and Eq. (24).

    So the station combines its listening antennas by maximum ratio, and beams the result at the
    user in antiphase to the direct interference. The data precoder w_d lies along h_P by Eq. (23),
    and has the power that is left by Eq. (27). Together they spend exactly P_0. Where h_P is zero,
    w_d uses the first antenna.

    Args:
        channels: The channels of one macro user and one pico user, with any leading axes.
        radio: Gives P_0, σ_n², σ_e² and the phase φ of the processing delay.

    Returns:
        The precoders, with the channels' leading axes.

    Raises:
        InputError: If either station has several users, or the noise power is not positive.

    Examples:
        With β = 1/16, the forwarding gain is −2 · β · 2 · 1:

        >>> import numpy as np
        >>> from linksim import Channels, Radio, theory
        >>> one = np.ones((1, 1))
        >>> channels = Channels(macro_pico=one, macro_user=2 * one, pico_user=2 * one)
        >>> radio = Radio(pico_power=1.0, noise_power=1.0)
        >>> best = theory.single_user_precoders(channels, radio)
        >>> round(best.forwarding.item().real, 6)
        -0.25
        >>> watts = theory.narrowband.output_power(channels, best.forwarding, best.data, radio)
        >>> round(float(watts), 6)
        1.0
    """
    link = strengths(channels, radio)
    towards_user = hermitian(channels.pico_user)
    scale = -np.exp(1j * radio.phase) * optimal_beta(channels, radio)[..., None, None]
    forwarding = scale * (towards_user @ channels.macro_user @ hermitian(channels.macro_pico))

    # P_0 less the forwarding power, with the subtraction done on paper by way of Eq. (C.5).
    root = _root(link, radio)
    share = 2 * root / (link.wanted + link.interference + radio.noise_power + root)
    reachable = total_power(towards_user)[..., None, None] > 0
    beam = np.where(reachable, towards_user, np.eye(towards_user.shape[-2], 1, dtype=complex))
    data = beam * np.sqrt(radio.pico_power * share / total_power(beam))[..., None, None]
    return Precoders(forwarding, data)


def _floor(link: Strengths, radio: Radio) -> Array:
    """D − C²/(4B): the disturbance that would be left if forwarding cost no power."""
    added = radio.residual_power + radio.noise_power
    return radio.noise_power + link.interference * added / (link.heard + added)


def _root(link: Strengths, radio: Radio) -> Array:
    """√Δ, with Δ = (A + D)² − A C²/B written as a sum of two positive terms."""
    margin = link.wanted - link.interference - radio.noise_power
    return np.sqrt(margin**2 + 4 * link.wanted * _floor(link, radio))
