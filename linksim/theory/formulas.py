"""The formulas that a scenario can name: functions from a drop and a design to a prediction."""

from dataclasses import replace

import numpy as np

from linksim.arrays import Array
from linksim.network.design import Design, Prediction
from linksim.network.drop import Channels, Drop
from linksim.network.radio import Radio
from linksim.registry import formula
from linksim.theory import narrowband, wideband


@formula("paper")
def paper(drop: Drop, design: Design) -> Prediction:
    """The paper's SINR and power: Eqs. (17) and (12), or on the OFDM link (58) and (57).

    This is the default of `validation.formula`, and a formula of your own can call it and correct
    what it gives. Where a design's users subtract the macro signal, that is taken off their
    interference.

    Args:
        drop: The true channels of a batch of drops, with their `radio`.
        design: The precoders of both stations.

    Returns:
        The SINR, the transmit power, and the parts of the interference plus noise.

    Examples:
        In half duplex, with all gains and powers 1, the SINR is 1 / (1 + 0.25):

        >>> import numpy as np
        >>> from linksim import Design, Drop, Hop, Radio, theory
        >>> one = np.ones((1, 1, 1, 1))
        >>> hop = Hop(taps=one, profile=one[0])
        >>> drop = Drop(range(1), Radio(pico_power=1.0, noise_power=0.25), hop, hop, hop, hop)
        >>> predicted = theory.paper(drop, Design(macro=one, data=one))
        >>> round(predicted.sinr.item(), 6), round(predicted.tx_power.item(), 6)
        (0.8, 1.0)
    """
    radio = drop.radio
    wanted = wideband.wanted_power(drop.response("pbs_pue"), design.data)
    if not radio.macro_power:
        noise = np.full(wanted.shape, radio.noise_power / radio.band.subcarriers)
        radiated = narrowband.total_power(design.data).sum(axis=1)
        return Prediction(wanted / noise, radiated, {"own noise": noise})
    channels, design = drop.channels(design.macro), as_subtracting(drop, design)
    if design.subtracted is not None:
        channels = replace(channels, macro_user=channels.macro_user - design.subtracted)
    parts, radiated = disturbance_and_power(channels, design, radio)
    return Prediction(wanted / sum(parts.values()), radiated, parts)


def disturbance_and_power(
    channels: Channels, design: Design, radio: Radio
) -> tuple[dict[str, Array], Array]:
    """The SINR's denominator by its parts, and P_out, on either band. Nothing is subtracted."""
    taps = taps_of(design, channels)
    band = wideband if radio.band.is_ofdm else narrowband
    given = (channels, taps if radio.band.is_ofdm else taps[:, None, :, :, 0], design.data, radio)
    return band.disturbance(*given), band.output_power(*given).reshape(-1)


def taps_of(design: Design, channels: Channels) -> Array:
    """W_f, which is one tap of zeros in half duplex."""
    drops, _, antennas, _ = design.data.shape
    silent = np.zeros((drops, antennas, channels.macro_pico.shape[2], 1))
    return silent if design.forwarding is None else design.forwarding


def as_subtracting(drop: Drop, design: Design) -> Design:
    """The design with its `decoders` spelt out as the gains that they subtract."""
    if design.decoders is None:
        return design
    radio, gains = drop.radio, drop.response("mbs_pue")
    if design.forwarding is not None:
        response = np.exp(-1j * radio.phase) * wideband.forwarding_response(
            design.forwarding, radio
        )
        gains = gains + drop.response("pbs_pue") @ response @ drop.response("mbs_pbs")
    subtracted = gains @ design.macro * design.decoders[:, None, :, None]
    return replace(design, subtracted=subtracted, decoders=None)
