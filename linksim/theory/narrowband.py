"""The power and the SINR that given precoders achieve on a narrow band (the paper's Section II).

The pico station sends its users' symbols through the precoders w_d,k. It adds what its listening
antennas hear, through the forwarding matrix W_f. What it hears includes its own residual
self-interference, so the forwarding is a feedback loop.

The axes "..." are the leading ones of the channels, such as (drop, subcarrier). There may be none.
‖X‖² is the sum of the squared magnitudes of all the entries of X.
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
    """The pico station's precoders, as a design function returns them. They include the powers.

    Examples:
        The station forwards with a gain of −1/4, which leaves 7/8 of its 1 W for the data:

        >>> import numpy as np
        >>> from linksim import Channels, Radio, theory
        >>> one = np.ones((1, 1))
        >>> channels = Channels(macro_pico=one, macro_user=2 * one, pico_user=2 * one)
        >>> radio = Radio(pico_power=1.0, noise_power=1.0)
        >>> best = theory.single_user_precoders(channels, radio)
        >>> round(best.forwarding.item().real, 6), round(abs(best.data.item()) ** 2, 6)
        (-0.25, 0.875)
    """

    forwarding: Array
    """The forwarding matrix W_f, as (..., transmit antenna, listening antenna). A wideband design
    has a filter, as (drop, transmit antenna, listening antenna, tap)."""
    data: Array
    """The data precoders in √W, as (..., transmit antenna, pico user). Column k is w_d,k."""


def total_power(matrices: Array) -> Array:
    """tr(X Xᴴ) over the last two axes."""
    return power(matrices).sum(axis=-1).sum(axis=-1)


def oscillates(forwarding: Array, radio: Radio) -> Array:
    """Whether the forwarding loop is unstable, which is where it breaks Eq. (13).

    The loop is stable while σ_e² ‖W_f‖² < 1. That is a mean over the self-interference channel, so
    one draw of that channel can be unstable although this function says no.

    Args:
        forwarding: The forwarding matrix W_f, as (..., transmit antenna, listening antenna).
        radio: Gives the residual self-interference gain σ_e².

    Returns:
        True where the loop oscillates, as (...).

    Examples:
        With 40 dB of cancellation, the forwarding gain must stay below 40 dB:

        >>> import numpy as np
        >>> from linksim import Radio, theory
        >>> radio = Radio(pico_power=1.0, noise_power=0.01, residual_gain=1e-4)
        >>> theory.narrowband.oscillates(np.array([[[99.0]], [[101.0]]]), radio).tolist()
        [False, True]
    """
    return ~(radio.residual_gain * total_power(forwarding) < 1)


def output_power(channels: Channels, forwarding: Array, data: Array, radio: Radio) -> Array:
    """The pico station's transmit power P_out, by Eq. (12).

    P_out = (‖W_f H̄_MPᴴ‖² + σ_n² ‖W_f‖² + Σ ‖w_d,k‖²) / (1 − σ_e² ‖W_f‖²)

    The numerator holds the forwarded macro signal, the forwarded noise and the data. The
    denominator adds the residual self-interference that goes round the loop.

    Args:
        channels: The equivalent channels, with any leading axes.
        forwarding: The forwarding matrix W_f, as (..., transmit antenna, listening antenna).
        data: The data precoders w_d,k in √W, as (..., transmit antenna, pico user).
        radio: Gives the noise power σ_n² and the residual self-interference gain σ_e².

    Returns:
        The power in watts, as (...). It is infinite where the loop oscillates.

    Examples:
        With one antenna at each end, this is (0.25 + 0.01 + 0.64) / (1 − 0.1):

        >>> import numpy as np
        >>> from linksim import Channels, Radio, theory
        >>> one = np.ones((1, 1))
        >>> channels = Channels(macro_pico=one, macro_user=one, pico_user=2 * one)
        >>> radio = Radio(pico_power=1.0, noise_power=0.04, residual_gain=0.4)
        >>> watts = theory.narrowband.output_power(channels, -0.5 * one, 0.8 * one, radio)
        >>> round(float(watts), 6)
        1.0
    """
    gain = total_power(forwarding)
    heard = total_power(forwarding @ channels.macro_pico) + radio.noise_power * gain
    return round_the_loop(heard + total_power(data), radio.residual_gain * gain)


def output_power_full(channels: Channels, forwarding: Array, data: Array, radio: Radio) -> Array:
    """The transmit power by Eq. (A.6), before that takes the distortions μ_x and μ_y to be small.

    It is `output_power` with the receiver's distortion forwarded too, and with σ_e² worked out from
    the hardware and its training, in place of `radio.residual_gain`:

    σ_e² = d + (d + (1 + μ_y) σ_n² / P_tr) / T, where d = ᾱ_PP (μ_x + μ_y + μ_x μ_y).

    The paper sends the training once, so it has T = 1. As in the paper, this is the power before
    the transmitter adds its distortion.

    Args:
        channels: The equivalent channels, with any leading axes.
        forwarding: The forwarding matrix W_f, as (..., transmit antenna, listening antenna).
        data: The data precoders w_d,k in √W, as (..., transmit antenna, pico user).
        radio: Gives σ_n², μ_x and μ_y, and in its `leak` the coupling ᾱ_PP, P_tr and T.

    Returns:
        The power in watts, as (...). It is infinite where the loop oscillates.

    Examples:
        Without distortion, σ_e² is 0.04 / 0.1, and the power (0.25 + 0.01 + 0.64) / (1 − 0.1):

        >>> import numpy as np
        >>> from linksim import Channels, Leak, Radio, theory
        >>> one = np.ones((1, 1))
        >>> channels = Channels(macro_pico=one, macro_user=one, pico_user=2 * one)
        >>> radio = Radio(pico_power=1.0, noise_power=0.04, leak=Leak(training_power=0.1))
        >>> watts = theory.narrowband.output_power_full(channels, -0.5 * one, 0.8 * one, radio)
        >>> round(float(watts), 6)
        1.0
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
    """The power that a station which radiates P_0 spends on forwarding, by Eq. (34).

    P_fw = ‖W_f H̄_MPᴴ‖² + (σ_I² + σ_n²) ‖W_f‖²

    The rest of P_0 is left for its users' data.

    Args:
        channels: The equivalent channels, with any leading axes.
        forwarding: The forwarding matrix W_f, as (..., transmit antenna, listening antenna).
        radio: Gives the noise power σ_n² and the residual self-interference σ_I² = P_0 σ_e².

    Returns:
        The power in watts, as (...).

    Examples:
        With one antenna at each end, this is 0.25 + (0.4 + 0.04) · 0.25:

        >>> import numpy as np
        >>> from linksim import Channels, Radio, theory
        >>> one = np.ones((1, 1))
        >>> channels = Channels(macro_pico=one, macro_user=one, pico_user=2 * one)
        >>> radio = Radio(pico_power=1.0, noise_power=0.04, residual_gain=0.4)
        >>> round(float(theory.narrowband.forwarding_power(channels, -0.5 * one, radio)), 6)
        0.36
    """
    floor = radio.residual_power + radio.noise_power
    return total_power(forwarding @ channels.macro_pico) + floor * total_power(forwarding)


def disturbance(
    channels: Channels, forwarding: Array, data: Array, radio: Radio
) -> dict[str, Array]:
    """Each user's interference plus noise by its parts, which make the denominator of Eq. (17).

    - "interference left" is the direct and the forwarded macro signal together, ‖h̄_Mkᴴ + h_Pkᴴ W_f
      H̄_MPᴴ e^(−jφ)‖².
    - "forwarded noise" is ‖h_Pkᴴ W_f‖² σ_n².
    - "forwarded self-interference" is ‖h_Pkᴴ W_f‖² P_out σ_e².
    - "other users" is the sum of |h_Pkᴴ w_d,j|² over the users j other than k.
    - "own noise" is σ_n².

    The paper has no term for radiated distortion. P_out is held to 30 dB above P_0, where the
    amplifier saturates, so the parts stay finite even if the loop oscillates.

    Args:
        channels: The equivalent channels, with any leading axes.
        forwarding: The forwarding matrix W_f, as (..., transmit antenna, listening antenna).
        data: The data precoders w_d,k in √W, as (..., transmit antenna, pico user).
        radio: Gives P_0, σ_n², σ_e² and the phase φ of the processing delay.

    Returns:
        The powers in watts by those names, each as (..., pico user).

    Examples:
        The forwarded path has the gain 2 · (−0.5) · 1, and so cancels the direct one of gain 1:

        >>> import numpy as np
        >>> from linksim import Channels, Radio, theory
        >>> one = np.ones((1, 1))
        >>> channels = Channels(macro_pico=one, macro_user=one, pico_user=2 * one)
        >>> radio = Radio(pico_power=1.0, noise_power=0.04, residual_gain=0.4)
        >>> parts = theory.narrowband.disturbance(channels, -0.5 * one, 0.8 * one, radio)
        >>> for name, watts in parts.items():
        ...     print(name, round(watts.item(), 6))
        interference left 0.0
        forwarded noise 0.04
        forwarded self-interference 0.4
        other users 0.0
        own noise 0.04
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
    """Each user's signal-to-interference-plus-noise ratio under given precoders, by Eq. (17).

    It is the wanted power |h_Pkᴴ w_d,k|² over the sum of the parts of `disturbance`.

    Args:
        channels: The equivalent channels, with any leading axes.
        forwarding: The forwarding matrix W_f, as (..., transmit antenna, listening antenna).
        data: The data precoders w_d,k in √W, as (..., transmit antenna, pico user).
        radio: Gives P_0, σ_n², σ_e² and the phase φ of the processing delay.

    Returns:
        The linear SINR, as (..., pico user).

    Examples:
        The macro signal is cancelled, which leaves (2 · 0.8)² / (0.04 + 0.4 + 0.04):

        >>> import numpy as np
        >>> from linksim import Channels, Radio, theory
        >>> one = np.ones((1, 1))
        >>> channels = Channels(macro_pico=one, macro_user=one, pico_user=2 * one)
        >>> radio = Radio(pico_power=1.0, noise_power=0.04, residual_gain=0.4)
        >>> round(theory.narrowband.sinr(channels, -0.5 * one, 0.8 * one, radio).item(), 3)
        5.333
    """
    wanted = power(np.diagonal(channels.pico_user @ data, axis1=-2, axis2=-1))
    return wanted / sum(disturbance(channels, forwarding, data, radio).values())


def hd_sinr(channels: Channels, radio: Radio) -> Array:
    """The SINR of one user in half duplex, where nothing is forwarded, by Eq. (20).

    SINR = P_0 ‖h_P‖² / (‖h̄_M‖² + σ_n²)

    The station sends all its power by maximum-ratio transmission.

    Args:
        channels: The channels of one pico user, with any leading axes.
        radio: Gives the transmit power P_0 and the noise power σ_n².

    Returns:
        The linear SINR, as (..., 1).

    Raises:
        InputError: If the channels have several pico users.

    Examples:
        Here that is 4 / (4 + 1):

        >>> import numpy as np
        >>> from linksim import Channels, Radio, theory
        >>> one = np.ones((1, 1))
        >>> channels = Channels(macro_pico=one, macro_user=2 * one, pico_user=2 * one)
        >>> radio = Radio(pico_power=1.0, noise_power=1.0)
        >>> round(theory.narrowband.hd_sinr(channels, radio).item(), 6)
        0.8
    """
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
