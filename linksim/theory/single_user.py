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
    """(...): β* of Proposition 1, rationalised to 2A / (B (A + D + √Δ)).

    Here Δ = (A + D)² − A C²/B. The printed form subtracts √Δ from A + D, and so loses its digits
    wherever A C²/B is small.
    """
    link = strengths(channels, radio)
    listened = link.heard + radio.residual_power + radio.noise_power
    received = link.wanted + link.interference + radio.noise_power
    return 2 * radio.pico_power / (listened * (received + _root(link, radio)))


def single_user_sinr(channels: Channels, radio: Radio) -> Array:
    """(..., 1): Eq. (26), 1 / (1/(B β*) − 1), in a form that subtracts nothing of like size."""
    link = strengths(channels, radio)
    margin = link.wanted - link.interference - radio.noise_power
    spread = np.abs(margin) + _root(link, radio)
    best = np.where(margin > 0, spread / (2 * _floor(link, radio)), 2 * link.wanted / spread)
    return best[..., None]


def single_user_precoders(channels: Channels, radio: Radio) -> Precoders:
    """The solution of Eq. (21), which spends exactly P_0.

    W_f = −h̄_M* e^(jφ) β* h_P h̄_MPᴴ by Lemma 1 and Eq. (24), and w_d lies along h_P by Eq. (23),
    with the power that is left by Eq. (27). Where h_P is zero, w_d uses the first antenna.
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
