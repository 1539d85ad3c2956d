"""Receivers that learn their channel from NR's demodulation reference signals of type 1."""

from fractions import Fraction

import numpy as np
import scipy.fft
import scipy.ndimage

from linksim.arrays import Array, over, power
from linksim.engine.block import Block, Setup, state
from linksim.engine.signals import Kind, Shape
from linksim.network.schedule import SubframeFormat

from .pilots import check_pilots, pilot_sequence
from .wiener import LEAST_NOISE, Coherence, DelayProfile, Smoothed, smoothed

# Interference plus noise is averaged over so many pairs of subcarriers: about a resource block.
_SMOOTHING = 7


class _DmrsEstimator(Block):
    """With `smooth` it is LMMSE over frequency and time, for the delay profile and the Doppler
    spread that the pilots themselves have shown. Without, it joins the pilots by straight lines.

    The interference plus noise is what the pilots leave unexplained, and what the empty comb holds.
    Within it, arrays have the axes (receiver, ...): each has its own statistics.
    """

    inputs = {"subframes": Kind.GRID}
    outputs = {"gain": Kind.GRID, "disturbance": Kind.POWERS}
    subframe: SubframeFormat
    smooth: bool
    streams: int = 1
    number: int = state(0)
    delays: DelayProfile = state()
    coherence: Coherence = state()

    @property
    def item_rate(self) -> Fraction:
        return Fraction(self.subframe.length)

    def start(self, setup: Setup) -> None:
        self.delays, self.coherence = DelayProfile(), Coherence()

    @property
    def _combs(self) -> int:
        return (self.streams + 1) // 2

    @property
    def _ports_in_comb(self) -> int:
        return min(self.streams, 2)

    @property
    def _times(self) -> Array:
        """Of all symbols: 0 at the first pilot symbol, and 1 at the second."""
        each = self.subframe.as_received
        early, late = each.pilot_symbols
        return (np.arange(each.length).clip(each.first) - early) / (late - early)

    def _estimate(self, subframe: Array, active: Array, amplitudes: Array) -> tuple[Array, Array]:
        """From (receiver, symbol, antenna, subcarrier) and what it is told (receiver, subcarrier),
        to the gain (receiver, symbol, antenna, stream, subcarrier) and the disturbance."""
        each, antennas = self.subframe, subframe.shape[2]
        seen = subframe[:, each.as_received.pilot_symbols].swapaxes(1, 2)
        seen = seen * pilot_sequence(each, self.number).conj()
        self.number += 1
        used, level = active[:, ::2], np.sqrt(2) * amplitudes[:, ::2]
        combs = np.concatenate([seen[..., comb::2] for comb in range(self._combs)], axis=1)
        pilots = combs / level[:, None, None]
        profile, white = self.delays.learn(pilots, used)
        precision = over(used, white)
        first = smoothed(pilots, precision, profile)
        noise = self._noise(
            seen, combs - first.at_pilots(used.shape[1]) * level[:, None, None], first, active
        )
        precision = over(used * level**2, noise.mean(axis=1))
        first = smoothed(pilots, precision, profile)
        if self.smooth:
            gain, error = self._filtered(pilots, precision, profile, first)
        else:
            gain, error = self._joined(pilots, used), np.zeros((len(seen), each.length))
        gain = gain.reshape(*gain.shape[:2], self._combs, antennas, *gain.shape[3:]).swapaxes(2, 3)
        gain = gain.reshape(*gain.shape[:3], -1, each.subcarriers)[:, :, :, : self.streams]
        told = (active * amplitudes)[:, None, None]
        disturbance = np.repeat(noise, 2, axis=-1)[:, None] + error[..., None, None] * told**2
        return gain * told[:, :, :, None], np.where(disturbance > 0, disturbance, 1.0)

    def _noise(self, seen: Array, misfit: Array, fit: Smoothed, active: Array) -> Array:
        """(receiver, antenna, pair of subcarriers)."""
        used = active[:, None, ::2]
        energy = power(misfit).sum(axis=2).reshape(len(seen), self._combs, -1, used.shape[-1])
        energy = used * energy.sum(axis=1)
        kept = over(fit.freedom, used.sum(axis=(1, 2)))[:, None, None]
        count = 2 * self._combs * used * (1 - kept)
        if self._combs == 1:
            empty = active[:, None, 1::2]
            energy, count = energy + empty * power(seen[..., 1::2]).sum(axis=2), count + 2 * empty
        least = LEAST_NOISE * power(seen).mean(axis=(2, 3))[..., None]
        return _local_mean(energy, count) + least

    def _filtered(
        self, pilots: Array, precision: Array, profile: Array, first: Smoothed
    ) -> tuple[Array, Array]:
        """The gain (receiver, symbol, comb and antenna, port, subcarrier), and its error."""
        in_time = self.coherence.learn(pilots, precision, first, self._times)
        early, late = pilots[:, :, 0], pilots[:, :, 1] * in_time.turn.conj()[..., None]
        gain, error = np.zeros(()), in_time.error * profile.sum(axis=1, keepdims=True)
        for sign, weights in ((1, in_time.of_mean), (-1, in_time.of_slope)):
            share = (1 + sign * in_time.correlation) / 2
            part = smoothed((late + sign * early) / 2, 2 * precision, share * profile)
            weight = (weights * in_time.phasor)[..., None, None, None]
            gain = gain + weight * self._responses(part.taps)[:, None]
            error = error + weights**2 * over(part.freedom, 2 * precision.sum(axis=1))[:, None]
        return gain, error * self._combs

    def _responses(self, taps: Array) -> Array:
        """From (receiver, comb and antenna, delay bin) to (..., port, subcarrier).

        The second port's cover code moves its paths by half of all delays. A quarter of each
        port's delays lie before 0.
        """
        size, ports = taps.shape[-1], self._ports_in_comb
        span = size // ports
        own = np.roll(taps, span // 4, axis=-1).reshape(len(taps), self._combs, -1, ports, span)
        placed = np.zeros((*own.shape[:-1], 2 * size), complex)
        placed[..., np.arange(span) - span // 4] = own
        response = scipy.fft.fft(placed)
        response[:, 1:] = np.roll(response[:, 1:], 1, axis=-1)  # that comb lies one higher
        return response[..., : self.subframe.subcarriers].reshape(*taps.shape[:2], ports, -1)

    def _joined(self, pilots: Array, used: Array) -> Array:
        """As `_filtered`'s gain, by straight lines that stay level beyond the outermost pilots."""
        ports, subcarriers = self._ports_in_comb, self.subframe.subcarriers
        covers = np.array([[1, 1], [1, -1]])[:ports, :ports] / ports
        own = (pilots * used[:, None, None]).reshape(*pilots.shape[:3], -1, ports) @ covers
        own = own.swapaxes(-1, -2).reshape(len(own), self._combs, -1, 2, ports, own.shape[-2])
        values = np.zeros((*own.shape[:-1], subcarriers), complex)
        known = np.zeros((len(own), self._combs, 1, 1, 1, subcarriers))
        for comb in range(self._combs):
            places = slice(comb + ports - 1, None, 2 * ports)
            values[:, comb, ..., places] = own[:, comb]
            known[:, comb, 0, 0, 0, places] = used[:, ::ports]
        triangle = 1 - abs(np.arange(1 - 2 * ports, 2 * ports)) / (2 * ports)
        lines = over(
            *(scipy.ndimage.convolve1d(x, triangle, mode="constant") for x in (values, known))
        )
        lines, late = lines.reshape(*pilots.shape[:3], ports, -1), self._times.clip(0, 1)
        return np.einsum("st,rcspn->rtcpn", [1 - late, late], lines)


def _local_mean(energy: Array, count: Array) -> Array:
    """Along the last axis, and as even as chance allows: white noise comes out flat."""
    sums, counts = (
        scipy.ndimage.convolve1d(x, np.ones(_SMOOTHING), mode="constant") for x in (energy, count)
    )
    mean = over(energy.sum(axis=-1, keepdims=True), count.sum(axis=-1, keepdims=True))
    ratio = over(sums, counts * mean, 1.0).clip(LEAST_NOISE)
    share = over(count, count.sum(axis=-1, keepdims=True))
    scatter = (share * counts * np.log(ratio) ** 2).sum(axis=-1, keepdims=True)  # 1 by chance
    return mean * ratio ** (1 - over(np.ones(1), scatter, 1.0)).clip(0)


class DmrsMimoEstimator(_DmrsEstimator):
    """For one receiver with any number of antennas, and up to four streams."""

    def shapes(self, *inputs: Shape) -> list[Shape]:
        _, antennas, subcarriers = inputs[0]
        check_pilots(self.subframe, self.streams, inputs[0][1:])
        return [(antennas, self.streams, subcarriers), (antennas, subcarriers)]

    def process(self, subframes: Array) -> tuple[Array, ...]:
        everywhere = np.ones((len(subframes), self.subframe.subcarriers))
        found = [self._estimate(each, everywhere, everywhere) for each in subframes.swapaxes(0, 1)]
        return tuple(np.concatenate(parts, axis=1) for parts in zip(*found, strict=True))


class DmrsUserEstimator(_DmrsEstimator):
    """For single-antenna users, who are told their subcarriers, and perhaps their amplitudes."""

    active: Array = state()
    amplitudes: Array = state()

    def shapes(self, *inputs: Shape) -> list[Shape]:
        return [inputs[0][1:]] * 2

    def start(self, setup: Setup) -> None:
        super().start(setup)
        _, users, subcarriers = setup.shapes[0]
        self.active = self.amplitudes = np.ones((setup.drops * users, subcarriers))

    def load(self, active: Array, amplitudes: Array | None = None) -> None:
        """Takes (drop, subcarrier, user)."""
        told = np.where(active, 1.0 if amplitudes is None else amplitudes, 1.0)
        self.active, self.amplitudes = (
            x.swapaxes(1, 2).reshape(self.active.shape).astype(float) for x in (active, told)
        )

    def process(self, subframes: Array) -> tuple[Array, ...]:
        drops, count, symbols, users, subcarriers = subframes.shape
        alone = subframes.transpose(1, 0, 3, 2, 4).reshape(count, -1, symbols, 1, subcarriers)
        found = [self._estimate(each, self.active, self.amplitudes) for each in alone]
        return tuple(
            np.concatenate(parts, axis=1).reshape(drops, users, -1, subcarriers).swapaxes(1, 2)
            for parts in zip(*found, strict=True)
        )
