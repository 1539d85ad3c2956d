"""The power that the pico station radiates in its own channel and in the two beside it.

Each is a quadratic form in the forwarding taps, and linear in the data's powers.
"""

from dataclasses import dataclass, replace

import numpy as np

from linksim.arrays import Array, hermitian, power
from linksim.errors import InputError
from linksim.network import spectrum
from linksim.network.band import Band
from linksim.network.design import Design
from linksim.network.drop import Channels
from linksim.network.radio import Radio
from linksim.theory.reception import heard_distortion
from linksim.theory.wideband import block_toeplitz
from linksim.units import from_db, to_db

# For what these forms leave out: the loop's echoes, and the spread of the residual over its draws.
MARGIN_DB = 0.5


@dataclass(frozen=True)
class Emission:
    """In units of P_0, for the own channel and then its neighbours."""

    forms: Array
    """Of one antenna's taps w, as wᴴ form w: (drop, channel, listening × tap, the same)."""
    shares: Array
    """Of each subcarrier's data: (drop, channel, subcarrier)."""
    floors: Array
    """From the transmitter's distortion: (drop, channel)."""

    def leakages(self, taps: Array, powers: Array, backs_off: bool = False) -> Array:
        """1/ACLR as (drop, neighbour), of forwarding taps and of data powers (drop, n).

        The distortion is that of P_0, unless the design `backs_off` from that.
        """
        rows = taps.reshape(len(taps), 1, taps.shape[1], self.forms.shape[-1])
        forwarded = np.vecdot(rows, rows @ self.forms.swapaxes(2, 3)).real.sum(axis=-1)
        each = forwarded + (self.shares @ powers[..., None])[..., 0]
        each = each + self.floors * (each[:, :1] if backs_off else 1)
        return each[:, 1:] / np.maximum(each[:, :1], 1e-300)


def leakage_of(design: Design, emission: Emission, radio: Radio) -> Array:
    """(drop,): 1/ACLR in the worse neighbour. `emission` is for as many taps as the design has."""
    drops, _, antennas, _ = design.data.shape
    taps = np.zeros((drops, antennas, 0, 0)) if design.forwarding is None else design.forwarding
    powers = power(design.data).sum(axis=(2, 3)) / radio.pico_power
    return emission.leakages(taps, powers, design.decoders is not None).max(axis=1)


def emission_of(channels: Channels, radio: Radio, taps: int) -> Emission:
    band, heard = radio.band, channels.heard_spectrum
    if heard is None:
        heard = spectrum.spread(channels.macro_pico @ hermitian(channels.macro_pico), band)
    drops, bins, listening, _ = heard.shape
    residual = radio.residual_gain if radio.is_impaired else radio.white_residual_gain
    white = (radio.noise_power + radio.pico_power * residual) / band.subcarriers
    # Near the macro station, the receiver's distortion of its signal is the largest white part.
    heard = heard + (white + heard_distortion(channels, radio)[..., None]) * np.eye(listening)
    centres = spectrum.frequencies(band)
    weights = spectrum.within(spectrum.channel_edges(band), centres)
    turns = np.exp(2j * np.pi * np.outer(np.arange(taps), centres) / band.fft_size)
    lags = (weights[:, None] * turns).reshape(-1, bins) @ heard.reshape(drops, bins, -1)
    blocks = block_toeplitz(lags.reshape(3 * drops, taps, listening, listening), taps)
    forms = blocks.conj().transpose(0, 2, 1, 4, 3).reshape(drops, 3, *[listening * taps] * 2)
    return Emission(
        forms / radio.pico_power,
        np.tile(spectrum.subcarrier_shares(band), (drops, 1, 1)),
        np.tile([0, _floor(radio), _floor(radio)], (drops, 1)),
    )


def _floor(radio: Radio) -> float:
    return radio.tx_distortion * radio.band.plain_occupancy + radio.regrowth


def _side_lobes(band: Band) -> float:
    """1/ACLR of OFDM with equal powers."""
    own, *beside = spectrum.subcarrier_shares(band).sum(axis=1)
    return max(beside) / own


def design_limit(radio: Radio) -> float:
    """1/ACLR for the design. Refuses a limit that the station misses with no forwarding at all."""
    assert radio.max_leakage
    band, limit = radio.band, radio.max_leakage * from_db(-MARGIN_DB)
    room = limit - _floor(radio)
    if _side_lobes(band) <= room:
        return limit
    start = f"pico.min_aclr_db = {-to_db(radio.max_leakage):g} cannot be met: "
    if room <= 0:
        way = "lower pico.tx_distortion_db"
        if 2 * radio.regrowth > _floor(radio):
            way = "give pico.transmitter more back-off"
        raise InputError(
            f"{start}the transmitter's distortion alone gives {-to_db(_floor(radio)):.1f} dB, and "
            f"the design keeps {MARGIN_DB} dB in hand. Lower the limit, or {way}"
        )
    longer = range(band.window_samples + 1, min(band.prefix_samples, band.fft_size) + 1)
    enough = next((n for n in longer if _side_lobes(replace(band, window_samples=n)) <= room), 0)
    way = f"set waveform.window_samples to {enough} or more"
    raise InputError(
        f"{start}with waveform.window_samples = {band.window_samples}, the station's own symbols "
        f"give {-to_db(_side_lobes(band) + _floor(radio)):.1f} dB, and the design keeps "
        f"{MARGIN_DB} dB in hand. Lower the limit, or "
        + (way if enough else "raise waveform.prefix_samples and waveform.window_samples")
    )
