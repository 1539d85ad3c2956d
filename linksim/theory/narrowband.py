"""The power and the SINR that given precoders achieve on a narrow band.

`forwarding` is W_f: (..., transmit antenna, listening antenna). Column k of `data` is w_d,k:
(..., transmit antenna, pico user). The leading axes are those of the channels.
"""

import math
from dataclasses import dataclass

import numpy as np

from linksim.arrays import Array, power
from linksim.errors import InputError
from linksim.network.drop import Channels
from linksim.network.radio import SATURATION, Radio

__all__ = [
    "disturbance",
    "forwarding_power",
    "hd_sinr",
    "oscillates",
    "output_power",
    "output_power_full",
    "sinr",
]


@dataclass(frozen=True)
class Precoders:
    """The pico station's precoders. They include the powers."""

    forwarding: Array
    """W_f: (..., transmit antenna, listening antenna)."""
    data: Array
    """Column k is w_d,k, in √W: (..., transmit antenna, pico user)."""


def total_power(matrices: Array) -> Array:
    """tr(X Xᴴ) over the last two axes."""
    return power(matrices).sum(axis=-1).sum(axis=-1)


def oscillates(forwarding: Array, radio: Radio) -> Array:
    """(...): where Eq. (13), σ_e² tr(W_fᴴ W_f) < 1, is broken.

    That is a mean over the leak: one draw of it can be unstable although this is false.
    """
    return ~(radio.residual_gain * total_power(forwarding) < 1)


def output_power(channels: Channels, forwarding: Array, data: Array, radio: Radio) -> Array:
    """(...): P_out of Eq. (12), in watts. It is infinite where the loop oscillates.

    P_out = (‖W_f H̄_MPᴴ‖² + σ_n² ‖W_f‖² + Σ ‖w_d,k‖²) / (1 − σ_e² ‖W_f‖²)
    """
    gain = total_power(forwarding)
    heard = total_power(forwarding @ channels.macro_pico) + radio.noise_power * gain
    return round_the_loop(heard + total_power(data), radio.residual_gain * gain)


def output_power_full(channels: Channels, forwarding: Array, data: Array, radio: Radio) -> Array:
    """(...): P_out of Eq. (A.6), before it takes μ_x and μ_y to be small.

    The residual comes from `radio.leak` and the distortions, not from `radio.residual_gain`.
    Repeating the training T times divides the estimate's error by T; the paper has T = 1. As in
    the paper, this is the power before the transmitter adds its distortion.
    """
    leak, mu_x, mu_y = radio.leak, radio.tx_distortion, radio.rx_distortion
    noise = (1 + mu_y) * radio.noise_power
    distortion = leak.coupling * (mu_x + mu_y + mu_x * mu_y)
    residual_gain = distortion + (distortion + noise / leak.training_power) / leak.repeats
    antenna_gains = power(forwarding).sum(axis=-2)
    added = noise + mu_y * power(channels.macro_pico).sum(axis=-1)
    heard = total_power(forwarding @ channels.macro_pico) + (antenna_gains * added).sum(axis=-1)
    return round_the_loop(heard + total_power(data), residual_gain * total_power(forwarding))


def round_the_loop(injected: Array, loop_gain: Array) -> Array:
    with np.errstate(divide="ignore", invalid="ignore"):
        return np.where(loop_gain < 1, injected / (1 - loop_gain), np.inf)


def forwarding_power(channels: Channels, forwarding: Array, radio: Radio) -> Array:
    """(...): Eq. (34), the watts spent on forwarding by a station that radiates P_0.

    P_fw = ‖W_f H̄_MPᴴ‖² + (σ_I² + σ_n²) ‖W_f‖²
    """
    floor = radio.residual_power + radio.noise_power
    return total_power(forwarding @ channels.macro_pico) + floor * total_power(forwarding)


def disturbance(
    channels: Channels, forwarding: Array, data: Array, radio: Radio
) -> dict[str, Array]:
    """The terms of the denominator of Eq. (17), in watts, each (..., pico user).

    Their names are those of `PARTS`; the paper has no radiated distortion. The amplifier
    saturates at `SATURATION` times P_0, which keeps them finite where the loop oscillates.
    """
    relayed = channels.pico_user @ forwarding
    left = channels.macro_user + np.exp(-1j * radio.phase) * (relayed @ channels.macro_pico)
    relay_gain = power(relayed).sum(axis=-1)
    radiated = output_power(channels, forwarding, data, radio)
    radiated = np.minimum(radiated, SATURATION * radio.pico_power)[..., None]
    streams = power(channels.pico_user @ data)
    # Masking the wanted stream keeps the digits that subtracting it from the sum would lose.
    others = np.where(np.eye(streams.shape[-1], dtype=bool), 0.0, streams).sum(axis=-1)
    parts = {
        "interference left": power(left).sum(axis=-1),
        "forwarded noise": relay_gain * radio.noise_power,
        "forwarded self-interference": relay_gain * radiated * radio.residual_gain,
        "other users": others,
        "own noise": np.asarray(radio.noise_power, dtype=float),
    }
    shape = np.broadcast_shapes(*(part.shape for part in parts.values()))
    return {name: np.broadcast_to(part, shape).copy() for name, part in parts.items()}


def sinr(channels: Channels, forwarding: Array, data: Array, radio: Radio) -> Array:
    """(..., pico user): Eq. (17), |h_Pkᴴ w_d,k|² over the sum of `disturbance`."""
    wanted = power(np.diagonal(channels.pico_user @ data, axis1=-2, axis2=-1))
    return wanted / sum(disturbance(channels, forwarding, data, radio).values())


def hd_sinr(channels: Channels, radio: Radio) -> Array:
    """(..., 1): Eq. (20), P_0 ‖h_P‖² / (‖h̄_M‖² + σ_n²), one user in half duplex."""
    users = channels.pico_user.shape[-2]
    if users != 1:
        raise InputError(
            f"hd_sinr, the paper's Eq. (20), is for one pico user, but the channels have {users}: "
            "take the sinr of multi_user_precoders(channels, radio, forward=False)"
        )
    wanted = radio.pico_power * power(channels.pico_user).sum(axis=-1)
    return wanted / (power(channels.macro_user).sum(axis=-1) + radio.noise_power)


def check_designable(channels: Channels, radio: Radio) -> None:
    """Refuses what would turn into NaN in an optimiser."""
    if not 0 < radio.noise_power < math.inf:
        raise InputError(
            f"noise_power = {radio.noise_power:g} W, but a precoder design needs it positive and "
            "finite: give noise.snr_edge_db a finite value"
        )
    for name in ("pico_power", "residual_gain"):
        if not 0 <= getattr(radio, name) < math.inf:
            raise InputError(f"{name} = {getattr(radio, name):g}: should be finite and 0 or more")
    for name in ("macro_pico", "macro_user", "pico_user"):
        if not np.isfinite(getattr(channels, name)).all():
            raise InputError(f"the channel {name} holds NaN or infinity: every gain must be finite")
