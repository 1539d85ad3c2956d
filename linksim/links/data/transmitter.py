"""A transmitter's figures as 3GPP TS 36.104 means them, each over a subframe of samples."""

from collections.abc import Mapping

import numpy as np
import scipy.fft

from linksim.arrays import Array, over, power
from linksim.blocks.impairments import response
from linksim.links.data.analyser import channel_bins, spectrum_of
from linksim.links.data.instruments import Instrument, Look, density
from linksim.network import spectrum
from linksim.network.band import Band
from linksim.network.schedule import Schedule


def in_band(x: Array, band: Band) -> Array:
    """A look's own channel, as a grid (drop, symbol, antenna, bin)."""
    if band.is_ofdm:
        return response.grid_of(x, band)
    return spectrum_of(x, band)[:, None][..., channel_bins(band, x.shape[1])]


def linear_fit(x: Array, y: Array, band: Band, slips: bool = False) -> response.Fit:
    """Of a look. A single carrier has no equaliser, but for a delay."""
    x = x if band.is_ofdm else response.delayed(x, response.delay_between(x, y))
    return response.fitted(in_band(x, band), in_band(y, band), band, slips and band.is_ofdm)


class Evm(Instrument):
    """After one correction of the frequency, one equaliser, and each symbol's common phase."""

    def __init__(self, schedule: Schedule, sent: str, radiated: str, slips: bool) -> None:
        super().__init__(schedule, [sent, radiated])
        self.slips = slips

    def measure(self, look: Look) -> Mapping[str, Array]:
        sent, radiated = (look.samples[wire] for wire in self.wires)
        steady = response.without_frequency_offset(sent, radiated)
        fit = linear_fit(look.evenly(sent), look.evenly(steady), self.band, self.slips)
        return {"signal": fit.signal.sum(axis=1), "error": fit.error.sum(axis=1)}

    def metrics(self) -> dict[str, Array]:
        return {"tx_evm_db": over(self.sums["error"], self.sums["signal"])}


class Emissions(Instrument):
    """The peaks, and on an OFDM band the power in the neighbours, across the symbols' edges."""

    def measure(self, look: Look) -> Mapping[str, Array]:
        (radiated,), band = map(response.by_antenna, look.samples.values()), self.band
        powers, symbols = power(radiated), radiated.shape[2] // band.symbol_ticks
        found = {"peak": over(powers.max(axis=2), powers.mean(axis=2)).max(axis=1)}
        if spectrum.reaches_neighbours(band) and symbols > 2:
            middle = symbols // 2 * band.symbol_ticks
            halves = (radiated[..., : middle + band.symbol_ticks], radiated[..., middle:])
            found["channels"] = np.stack([_channel_energies(half, band) for half in halves])
        return found

    def metrics(self) -> dict[str, Array]:
        found = {"papr_db": self.sums["peak"] / self.looks}
        if "channels" in self.sums:
            # Each half says which neighbour counts in the other, or chance would pick the stronger.
            own, beside = self.sums["channels"][..., 0], self.sums["channels"][..., 1:]
            stronger = beside[::-1].argmax(axis=-1)[..., None]
            leaked = np.take_along_axis(beside, stronger, axis=-1)[..., 0]
            found["aclr_db"] = over(leaked.sum(axis=0), own.sum(axis=0))
        return found


def _channel_energies(x: Array, band: Band) -> Array:
    """From (drop, antenna, tick) to (drop, channel). The window fades over the first and the last
    symbol, so that symbols and the edges between them count in their true proportion."""
    rising = np.sin(np.pi * (np.arange(band.symbol_ticks) + 0.5) / band.symbol_ticks / 2)
    rising = np.sin(np.pi / 2 * rising**2)
    window = np.r_[rising, np.ones(x.shape[2] - 2 * len(rising)), rising[::-1]]
    size = scipy.fft.next_fast_len(len(window))
    bins = power(scipy.fft.fft(x * window, size, overwrite_x=True)).sum(axis=1) / size
    centres = np.fft.fftfreq(size, 1 / (band.fft_size * band.oversampling))
    return bins @ spectrum.within(spectrum.channel_edges(band), centres, centres[1]).T


class RadiatedSpectrum(Instrument):
    def measure(self, look: Look) -> Mapping[str, Array]:
        (radiated,) = look.samples.values()
        return {"emitted": density(radiated, self.band).sum(axis=1)}

    def views(self) -> dict[str, Array]:
        return {"emitted": self.sums["emitted"] / self.looks}
