"""Measurements within one OFDM symbol's FFT window, or on a short stretch of a single carrier.

They see the hardware's errors, and not the side lobes of the symbols' edges.
"""

from collections.abc import Collection, Mapping

import numpy as np

from linksim.arrays import Array, over, power
from linksim.blocks.modem.fft import to_grid
from linksim.links.data.instruments import Instrument, Look
from linksim.links.data.station import Station
from linksim.network.band import Band
from linksim.network.schedule import Schedule


def spectrum_of(x: Array, band: Band) -> Array:
    """(drop, antenna, bin), scaled so that the bins' powers sum to the signal's."""
    if band.is_ofdm:
        return to_grid(x, band, all_bins=True)
    taper = np.sin(np.pi * (np.arange(x.shape[1]) + 0.5) / x.shape[1]) ** 2
    return np.fft.fft(x.swapaxes(1, 2) * taper / np.sqrt(np.mean(taper**2)), norm="forward")


def channel_bins(band: Band, size: int, number: int = 0) -> Array | None:
    """The bins of the own channel (0) or a neighbour (±1); None if they are not simulated."""
    if band.is_ofdm:
        own, spacing = band.bins, band.subcarriers * band.channel_ratio
    else:
        width = size // band.oversampling
        own, spacing = np.arange(width) - width // 2, width * (1 + band.roll_off)
    bins = own + number * round(spacing)
    return bins if not number or np.abs(bins).max() < size / 2 else None


class _InSymbol(Instrument):
    def __init__(self, schedule: Schedule, radiated: str, more: Collection[str] = ()) -> None:
        super().__init__(schedule, [radiated, *more])
        self.radiated = radiated

    def symbols(self, number: int, symbols: int) -> int:
        wanted = 1 if self.band.is_ofdm else min(self.schedule.format.symbols, 256)
        return wanted * (symbols >= wanted)

    def measure(self, look: Look) -> Mapping[str, Array]:
        return {"radiated": power(spectrum_of(look.samples[self.radiated], self.band))}

    def within(self, name: str, number: int = 0) -> Array:
        bins = channel_bins(self.band, self.sums[name].shape[-1], number)
        return self.sums[name][..., bins].sum(axis=-1)


class Regrowth(_InSymbol):
    """The transmitter's power in the stronger neighbour, if both are simulated."""

    def metrics(self) -> dict[str, Array]:
        size = self.sums["radiated"].shape[-1]
        if any(channel_bins(self.band, size, side) is None for side in (-1, 1)):
            return {}
        own, *beside = (self.within("radiated", side).sum(axis=1) for side in (0, -1, 1))
        leakage = over(np.maximum(*beside), own)
        # On a single carrier the look spans many symbols, with their edges.
        return {"aclr_in_symbol_db": leakage} | ({} if self.band.is_ofdm else {"aclr_db": leakage})


class Residual(_InSymbol):
    """What the self-interference adds to the canceller's output, over the power radiated."""

    def __init__(self, schedule: Schedule, station: Station) -> None:
        super().__init__(schedule, station.wire("radiated"), station.residual_wires)
        self.station = station

    def measure(self, look: Look) -> Mapping[str, Array]:
        station = self.station
        added = look.samples[station.wire("canceller")] - station.heard_alone(look)
        if station.twins:  # a canceller may have removed the receiver's own DC offset
            added = added - added.mean(axis=1, keepdims=True) * (not self.band.is_ofdm)
        spectrum = unrounded = spectrum_of(added, self.band)
        if station.twins:
            # They round too. The product counts a rounding error once where the leak has changed
            # it, and not at all where it has not.
            unrounded = spectrum_of(added + station.rounding(look, station.twins), self.band)
        return {**super().measure(look), "residual": (spectrum * unrounded.conj()).real}

    def metrics(self) -> dict[str, Array]:
        residual = np.maximum(self.within("residual").mean(axis=1), 0)
        return {"sir_self_db": over(residual, self.within("radiated").sum(axis=1))}
