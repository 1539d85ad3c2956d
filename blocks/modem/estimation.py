"""Receivers that learn their channel from pilots."""

from fractions import Fraction
from functools import cache
from typing import Literal

import numpy as np
import scipy.ndimage

from linksim.arrays import Array, hermitian, power
from linksim.engine.block import Block, Setup, parameter, state
from linksim.engine.graph import Composite, Graph, Wire
from linksim.engine.signals import Kind, Shape
from linksim.network.band import Band
from linksim.network.schedule import SubframeFormat

from .dmrs import DmrsMimoEstimator
from .framing import Gather
from .phase_tracking import steady_turn, track
from .pilots import check_pilots, comb, pilot_values

# Interference plus noise is averaged over this many subcarriers: about a resource block.
_SMOOTHING = 13
# The share of the gain's power that LMMSE expects outside its delay range. A precoder's power
# allocation is not smooth, so without it the estimate would have an error floor.
_ROUGHNESS = 1e-3
# Keeps the noise of a noiseless signal above 0, as a share of its power.
_ROUNDING = 1e-24


class _Estimator(Block):
    """The gain is the mean of a gathered subframe's two pilot symbols, and the interference plus
    noise comes from their difference. With `smooth` the gain is then filtered over frequency
    (LMMSE). With phase pilots, each symbol's common phase is tracked, as far as it moves."""

    inputs = {"subframes": Kind.GRID}
    outputs = {"gain": Kind.GRID, "disturbance": Kind.POWERS}
    subframe: SubframeFormat
    smooth: bool

    @property
    def item_rate(self) -> Fraction:
        return Fraction(self.subframe.length)

    def _seen(self, subframes: Array) -> Array:
        """The body, with the pilots' values taken out and the data blanked."""
        each = self.subframe.as_received
        pilots = pilot_values(each.symbols, each.subcarriers) * each.pilot_mask[each.body]
        return subframes[:, :, each.body] * pilots.conj()[:, None]

    def _pilot_symbols(self, seen: Array) -> list[Array]:
        return [seen[:, :, symbol - self.subframe.first] for symbol in self.subframe.pilot_symbols]

    @property
    def _tracks(self) -> bool:
        """A single carrier has no room for phase pilots."""
        return self.subframe.phase_pilots and self.subframe.subcarriers > 1

    def _turn(self, early: Array, late: Array, active: Array) -> tuple[Array, Array]:
        """For (..., antenna, subcarrier) under one oscillator: the angle between the two pilot
        symbols, and the noise that their difference shows once the whole angle is taken out."""
        aligned = late * _phase_of(np.vecdot(late, early).sum(axis=-1))[..., None, None]
        noise = _averaged(power(early - aligned) / 2 + _ROUNDING * power(early), active)
        product = np.vecdot(early / noise, late).sum(axis=-1)
        return steady_turn(product, active.sum(axis=(-2, -1))), noise

    def _turns(
        self, seen: Array, expected: Array, noise: Array, active: Array, turn: Array
    ) -> Array:
        """(..., symbol), from `seen` as (..., symbol, antenna, subcarrier)."""
        each = self.subframe
        symbols = [symbol - each.first for symbol in each.pilot_symbols]
        used = each.pilot_mask[each.body].all(axis=0)
        weights = (expected / noise)[..., used]
        matched = np.vecdot(weights[..., None, :, :], seen[..., used]).sum(axis=-1)
        variance = np.vecdot(weights, expected[..., used]).real.sum(axis=-1)
        count = np.minimum(
            _SMOOTHING * active[..., used].sum(axis=(-2, -1)), active.sum(axis=(-2, -1))
        )
        return track(matched, variance, count, turn, symbols)

    def _by_symbol(self, estimate: Array, turns: Array | None = None) -> Array:
        """From (drop, subframe, ...) to (drop, symbol, ...), with the body turned by its phases."""
        repeated = np.repeat(estimate[:, :, None], self.subframe.length, axis=2)
        if turns is not None:
            repeated[:, :, self.subframe.as_received.body] *= turns
        return repeated.reshape(len(estimate), -1, *estimate.shape[2:])

    def _lmmse(self, gain: Array, error: Array, active: Array) -> Array:
        """From the gains on the `active` subcarriers, with errors of that power, to all."""
        basis = _delay_basis(self.subframe.band)
        count = np.maximum(active.sum(axis=-1, keepdims=True), 1)
        strength = power(gain).sum(axis=-1, keepdims=True) / count
        rough = _ROUGHNESS * strength
        weighted = hermitian(basis) * (active * strength / (error + rough))[..., None, :]
        normal = weighted @ basis + np.eye(basis.shape[1])
        smooth = (basis @ np.linalg.solve(normal, weighted @ gain[..., None]))[..., 0]
        return smooth + active * (gain - smooth) * rough / (rough + error)


class PilotEstimator(_Estimator):
    """For single-antenna users. Each is told which subcarriers are its own, and it may be told
    their amplitudes, so that it smooths only what the channel adds to those."""

    active: Array = state()
    amplitudes: Array | float = state(1.0)

    def shapes(self, *inputs: Shape) -> list[Shape]:
        return [inputs[0][1:]] * 2

    def start(self, setup: Setup) -> None:
        self.active = np.ones((setup.drops, 1, *setup.shapes[0][1:]), bool)

    def load(self, active: Array, amplitudes: Array | None = None) -> None:
        """Takes (drop, subcarrier, user)."""
        self.active = active.swapaxes(1, 2)[:, None]
        if amplitudes is not None:
            self.amplitudes = np.where(active, amplitudes, 1).swapaxes(1, 2)[:, None]

    def process(self, subframes: Array) -> tuple[Array, Array]:
        seen = self._seen(subframes) * self.active[:, :, None]
        early, late = self._pilot_symbols(seen)
        alone = self.active[..., None, :]  # each user is one antenna with its own oscillator
        if self._tracks:
            turn, least_noise = self._turn(early[..., None, :], late[..., None, :], alone)
            late = late * np.exp(-1j * turn)[..., None]
        gain, noise = (early + late) / 2, _averaged(power(early - late) / 2, self.active)
        if self.smooth:
            told = self.amplitudes
            gain = self.active * told * self._lmmse(gain / told, noise / (2 * told**2), self.active)
        turns = None
        if self._tracks:
            by_user = seen.swapaxes(2, 3)[..., None, :]
            turns = self._turns(by_user, gain[..., None, :], least_noise, alone, turn)
            turns = turns.swapaxes(2, 3)[..., None]
        return self._by_symbol(gain, turns), self._by_symbol(noise)


class MimoEstimator(_Estimator):
    """For one receiver with any number of antennas, and streams whose pilots form a comb."""

    streams: int

    def shapes(self, *inputs: Shape) -> list[Shape]:
        _, antennas, subcarriers = inputs[0]
        check_pilots(self.subframe, self.streams, inputs[0][1:])
        return [(antennas, self.streams, subcarriers), (antennas, subcarriers)]

    def process(self, subframes: Array) -> tuple[Array, Array]:
        each, seen = self.subframe, self._seen(subframes)
        early, late = self._pilot_symbols(seen)
        everywhere = np.ones(early.shape[2:])
        if self._tracks:  # all antennas share one oscillator
            turn, least_noise = self._turn(early, late, everywhere)
            late = late * np.exp(-1j * turn)[..., None, None]
        noise = _averaged(power(early - late) / 2, np.ones(each.subcarriers))
        own = comb(self.streams, each.subcarriers)
        gain = (early + late)[..., None, :] / (2 * np.sqrt(self.streams)) * own
        if self.smooth:
            gain = self._lmmse(gain, noise[..., None, :] / (2 * self.streams), own)
        else:
            gain = _interpolated(gain, own, each.band.bins)
        turns = None
        if self._tracks:
            # Every stream sends the phase pilots, so they arrive through the sum of the gains.
            turns = self._turns(seen, gain.sum(axis=3), least_noise, everywhere, turn)
            turns = turns[..., None, None, None]
        return self._by_symbol(gain, turns), self._by_symbol(noise)


class ChannelEstimator(Composite, kw_only=False):
    """Estimates the channel and the interference plus noise from each subframe's `Pilots`.

    The channel is the mean of the two pilot symbols. Least squares joins a stream's pilots by
    straight lines, and LMMSE filters them for delays within the prefix. The noise comes from the
    two symbols' difference, averaged over 13 subcarriers. With `phase_pilots` it tracks each
    symbol's common phase too.

    Under `pilots="type-1"` it also interpolates in time. LMMSE then learns the delay profile, the
    Doppler spread and the noise from the pilots of this and earlier subframes.

    Ports:
        - In: the received symbols (antenna, subcarrier).
        - Out: the channel (antenna, stream, subcarrier) of each symbol, for an `Equaliser`.
        - Out: the linear power of the interference plus noise (antenna, subcarrier), likewise.

    Examples:
        It finds a gain of 1, and the noise power 0.1 of an SNR of 10 dB:

        >>> from linksim import Band, Graph, Simulation, SubframeFormat, blocks
        >>> band, graph = Band(64, 48, 16), Graph()
        >>> subframe = SubframeFormat(band, pilots=True)
        >>> data = graph.add("data", blocks.RandomSymbols(band, "qpsk"))
        >>> sent = graph.add("sent", blocks.Pilots(subframe), data)
        >>> y = graph.add("y", blocks.Awgn(10, band), graph.add("x", blocks.Modulator(band), sent))
        >>> received = graph.add("received", blocks.Demodulator(band), y)
        >>> wires = graph.add("csi", blocks.ChannelEstimator(subframe, "least-squares"), received)
        >>> simulation = Simulation(graph, probes=[wire.name for wire in wires], drops=range(200))
        >>> simulation.run(subframe.ticks)
        >>> [f"{probe.values.real.mean():.2f}" for probe in simulation.probes.values()]
        ['1.00', '0.10']
    """

    subframe: SubframeFormat = parameter(..., "The subframe's format, which must have `pilots`.")
    method: Literal["lmmse", "least-squares"] = parameter(
        "lmmse", 'How it goes from the pilots to all subcarriers: "lmmse" or "least-squares".'
    )
    streams: int = parameter(1, "The number of streams that the transmitter sends.", ge=1)

    def wire(self, graph: Graph, name: str, received: Wire) -> tuple[Wire, Wire]:
        subframes = graph.add(f"{name}.subframes", Gather(length=self.subframe.length), received)
        smooth = self.method == "lmmse"
        kind = DmrsMimoEstimator if self.subframe.is_type_1 else MimoEstimator
        estimator = kind(subframe=self.subframe, smooth=smooth, streams=self.streams)
        return graph.add(name, estimator, subframes)


def _averaged(powers: Array, active: Array) -> Array:
    total, count = (
        scipy.ndimage.convolve1d(array.astype(float), np.ones(_SMOOTHING), mode="constant")
        for array in (powers, active)
    )
    return np.where(total > 0, total / np.maximum(count, 1), 1.0)


def _interpolated(gain: Array, own: Array, bins: Array) -> Array:
    """Straight lines between each stream's own subcarriers, and level beyond its outermost."""
    whole = np.empty_like(gain)
    for stream, used in enumerate(own):
        known = gain[..., stream, used]
        place = np.interp(bins, bins[used], np.arange(used.sum()))
        below, above = np.floor(place).astype(int), np.ceil(place).astype(int)
        whole[..., stream, :] = known[..., below] + (place - below) * (
            known[..., above] - known[..., below]
        )
    return whole


def _phase_of(values: Array) -> Array:
    return np.exp(1j * np.angle(values))


@cache
def _delay_basis(band: Band) -> Array:
    """B, such that B Bᴴ is the correlation over subcarriers of a gain of unit power.

    Its delays are spread evenly from minus half the prefix to the whole prefix: matching the
    precoder to the channel makes the gain reach backwards in time as well.
    """
    lags = np.arange(-(band.prefix_samples // 2), band.prefix_samples + 1)
    vectors, values, _ = np.linalg.svd(band.phasors(lags) / np.sqrt(len(lags)), full_matrices=False)
    return (vectors * values)[:, values > 1e-3 * values[0]]
