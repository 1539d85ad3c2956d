"""The formulas that a scenario can name: functions from a drop and a design to a prediction."""

from dataclasses import replace

import numpy as np

from linksim.network.design import Design, Prediction
from linksim.network.drop import Drop
from linksim.registry import formula
from linksim.theory import narrowband, wideband


@formula("paper")
def paper(drop: Drop, design: Design) -> Prediction:
    """`E:SINR3` and `E:Pout`, or on the OFDM link `E:SINR3-wb` and `E:PBPC-wb`."""
    radio = drop.radio
    wanted = wideband.wanted_power(drop.response("pbs_pue"), design.data)
    if not radio.macro_power:
        noise = np.full(wanted.shape, radio.noise_power / radio.band.subcarriers)
        radiated = narrowband.total_power(design.data).sum(axis=1)
        return Prediction(wanted / noise, radiated, {"own noise": noise})
    channels, taps = drop.channels(design.macro), design.forwarding
    if design.subtracted is not None:
        channels = replace(channels, macro_user=channels.macro_user - design.subtracted)
    if taps is None:
        taps = np.zeros((len(wanted), design.data.shape[2], channels.macro_pico.shape[2], 1))
    if radio.band.is_ofdm:
        parts = wideband.disturbance(channels, taps, design.data, radio)
        radiated = wideband.output_power(channels, taps, design.data, radio)
    else:
        parts = narrowband.disturbance(channels, taps[:, None, :, :, 0], design.data, radio)
        radiated = narrowband.output_power(channels, taps[:, None, :, :, 0], design.data, radio)
    return Prediction(wanted / sum(parts.values()), radiated.reshape(-1), parts)
