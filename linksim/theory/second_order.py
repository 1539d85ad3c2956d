"""What a linear filter does to a modulated signal and to white noise, exactly, in second order.

A response has the axes (drop, output, input, tick); a precoder (drop, subcarrier, input, stream).
A power profile gives the power at each tick of a symbol: (drop, antenna, tick).
"""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import scipy  # `scipy.signal` takes most of a second, and loads on first use

from linksim.arrays import Array, power
from linksim.network.band import Band
from linksim.network.pulse import root_raised_cosine


@dataclass(frozen=True)
class Ofdm:
    """For responses no longer than a symbol."""

    band: Band
    preceded: float
    """The share of the measured symbols that have another before them."""

    @property
    def _size(self) -> int:
        return self.band.fft_size * self.band.oversampling

    @property
    def _prefix(self) -> int:
        return self.band.symbol_ticks - self._size

    def _by_lag(self, response: Array, precoder: Array) -> Array:
        """(drop, output, lag, stream, subcarrier): each tap's share of each subcarrier's gain."""
        drops, subcarriers, inputs, streams = precoder.shape
        weights = np.moveaxis(precoder, 1, -1).reshape(drops, 1, inputs, -1)
        shares = (response.swapaxes(2, 3) @ weights).reshape(
            *response.shape[:2], -1, streams, subcarriers
        )
        shares = shares * self.band.tick_phasors(response.shape[-1])[:, None]
        if not self.band.window_samples:
            return shares
        # A shaped edge is a mean of sharp ones, at each of its ticks.
        steps = np.diff(self.band.edge, prepend=0, append=1).reshape(1, 1, -1, 1, 1)
        return scipy.signal.fftconvolve(shares, steps, axes=2)[:, :, : self.band.symbol_ticks]

    def profile(self, response: Array, precoder: Array) -> Array:
        """At a symbol's start the first taps hold this symbol, and the others the last one."""
        risen = np.cumsum(self._by_lag(response, precoder), axis=2)
        profile = power(risen) + self.preceded * power(risen[:, :, -1:] - risen)
        steady = [(0, 0), (0, 0), (0, self.band.symbol_ticks - risen.shape[2])]
        return np.pad(profile.sum(axis=(3, 4)), steady, mode="edge")

    def received(self, response: Array, precoder: Array, lag_symbols: int) -> tuple[Array, Array]:
        """The gains (drop, subcarrier, output, stream), and the power that spills in from other
        symbols and subcarriers, (drop, subcarrier, output). Only taps past the prefix spill."""
        shares = self._by_lag(response, precoder)
        missed = np.maximum(np.arange(shares.shape[2]) - self._prefix, 0)[:, None, None]
        lost = (shares * missed / self._size).sum(axis=2)
        gains = np.moveaxis(shares.sum(axis=2) - lost, -1, 1)
        spill = self.preceded * np.moveaxis(power(lost).sum(axis=2), -1, 1)
        if shares.shape[2] > self._prefix + 1:
            # Subcarrier m gives n the amplitude (T_n − T_m)·w_m / (N (1 − e^(jΔ))), once for each
            # of the two symbols, where T is the spectrum of the response past the prefix.
            for across in self._tails(response, precoder, shares):
                across -= np.diagonal(across, axis1=2, axis2=3).copy()[:, :, None]
                spilt = np.einsum("donm,nm->dno", power(across), self._side_lobes)
                spill = spill + (1 + self.preceded) * spilt
        return gains, spill

    def _tails(self, response: Array, precoder: Array, shares: Array) -> Iterator[Array]:
        """T_n·w_m as (drop, output, n, m), for each stream. With shaped edges T depends on m."""
        phasors = self.band.tick_phasors(shares.shape[2] - self._prefix)
        if self.band.window_samples:
            for stream in np.moveaxis(shares[:, :, self._prefix :], 3, 0):
                yield phasors.T @ (stream * phasors.conj())
            return
        tail = np.moveaxis(response[..., self._prefix :] @ phasors, -1, 2)
        for stream in np.moveaxis(precoder, -1, 0):
            yield tail @ stream.swapaxes(1, 2)[:, None]

    @cached_property
    def _side_lobes(self) -> Array:
        apart = self.band.bins[:, None] - self.band.bins
        lobes = (2 * self._size * np.sin(np.pi * apart / self._size)) ** 2
        return np.divide(1, lobes, out=np.zeros_like(lobes), where=apart != 0)

    def noise(self, response: Array, profile: Array) -> Array:
        """(drop, subcarrier, output) from independent white inputs with those power profiles.

        The FFT window's side lobes let in noise from the guard band. A profile counts by its mean
        over the ticks that each tap brings into the window.
        """
        lags, size = response.shape[-1], self._size
        running = np.cumsum(np.concatenate([profile, profile], axis=-1), axis=-1)
        last = 2 * profile.shape[-1] - 1 - np.arange(lags)
        seen = (running[..., last] - running[..., np.maximum(last - size, 0)]) / size
        energy = power(response)
        level = (energy * seen[:, None]).sum(axis=-1) / np.maximum(energy.sum(axis=-1), 1e-300)
        spectrum = (power(np.fft.fft(response, 2 * lags)) * level[..., None]).sum(axis=2)
        correlation = np.fft.ifft(spectrum)[..., :lags] * np.maximum(1 - np.arange(lags) / size, 0)
        both_sides = (
            2 * (correlation @ self.band.tick_phasors(lags)).real - correlation[..., :1].real
        )
        return np.maximum(both_sides, 0).swapaxes(1, 2) / size


@dataclass(frozen=True)
class SingleCarrier:
    """The same for root-raised-cosine pulses and a matched filter, or for bare symbols."""

    band: Band

    @property
    def _pulse(self) -> Array:
        return root_raised_cosine(self.band.oversampling, self.band.roll_off).ravel()

    def _filtered(self, response: Array, pulse: Array) -> Array:
        """Convolved with a pulse, as (..., symbol, tick within it)."""
        whole = scipy.signal.convolve(response, pulse[None, None, None])
        padding = [(0, 0)] * 3 + [(0, -whole.shape[-1] % self.band.oversampling)]
        return np.pad(whole, padding).reshape(*whole.shape[:3], -1, self.band.oversampling)

    @staticmethod
    def _by_stream(response: Array, precoder: Array) -> Array:
        return np.einsum("doil,dis->dosl", response, precoder[:, 0])

    def profile(self, response: Array, precoder: Array) -> Array:
        return power(self._filtered(self._by_stream(response, precoder), self._pulse)).sum(
            axis=(2, 3)
        )

    def received(self, response: Array, precoder: Array, lag_symbols: int) -> tuple[Array, Array]:
        both = np.convolve(self._pulse, self._pulse) / self.band.oversampling
        sampled = self._filtered(self._by_stream(response, precoder), both)[..., 0]
        main = len(self._pulse) // self.band.oversampling - 1 + lag_symbols
        spill = power(np.delete(sampled, main, axis=-1)).sum(axis=(2, 3))
        return sampled[:, None, ..., main], spill[:, None]

    def noise(self, response: Array, profile: Array) -> Array:
        reach = power(self._filtered(response, self._pulse / self.band.oversampling)).sum(axis=3)
        return np.einsum("doit,dit->do", reach, np.roll(profile[..., ::-1], 1, axis=-1))[:, None]
