"""A hop: the channel from one station to another, for a batch of drops."""

from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from linksim.arrays import Array
from linksim.engine.phasors import phasors
from linksim.network.band import Band


@dataclass(frozen=True)
class Motion:
    """A moving channel as a sum of rays, each turning at its Doppler shift."""

    gains: Array
    """(drop, receiver, transmitter, ray), at time 0."""
    doppler_hz: Array
    """(drop, receiver, ray)."""
    weights: Array
    """(drop or 1, receiver, ray, tap): how each ray's delay falls on the taps."""
    top_doppler_hz: float

    def taps_at(self, time_s: float) -> Array:
        turned = np.multiply(self.gains, phasors(time_s * self.doppler_hz)[:, :, None], order="C")
        if np.iscomplexobj(self.weights):
            return turned @ self.weights
        # Real weights take the real and the imaginary parts as two columns, for half the work.
        parts = turned.view(float).reshape(*turned.shape, 2)
        return (self.weights.swapaxes(2, 3)[:, :, None] @ parts).view(complex)[..., 0]


@dataclass(frozen=True)
class Hop:
    """A tapped-delay MIMO channel, with all losses included."""

    taps: Array
    """(drop, receiver, transmitter, tap): amplitude gains, one sample apart."""
    profile: Array
    """(drop, receiver, tap): how the mean power gain over the used band is spread over the taps.
    An LMMSE estimator knows it."""
    motion: Motion | None = None
    rayleigh: bool = False
    """Whether the taps are Gaussian with zero mean, and independent between antennas."""
    band: Band = field(default_factory=Band)

    @cached_property
    def response(self) -> Array:
        """(drop, subcarrier, receiver, transmitter): the gains at time 0."""
        return self.band.response(self.taps)

    def at(self, time_s: float) -> "Hop":
        """The channel frozen at an instant."""
        return replace(self, taps=self.motion.taps_at(time_s), motion=None) if self.motion else self

    def delayed(self, samples: int) -> "Hop":
        def shift(array: Array) -> Array:
            return np.pad(array, [(0, 0)] * (array.ndim - 1) + [(samples, 0)])

        motion = self.motion and replace(self.motion, weights=shift(self.motion.weights))
        return replace(self, taps=shift(self.taps), profile=shift(self.profile), motion=motion)

    def after(self, taps: Array) -> "Hop":
        """A filter (drop, tap) on each transmit antenna, followed by this hop."""

        def convolved(array: Array, by: Array) -> Array:
            length, by = array.shape[-1], by.reshape(len(by), *[1] * (array.ndim - 2), -1)
            leading = np.broadcast_shapes(array.shape[:-1], by.shape[:-1])
            whole = np.zeros((*leading, length + by.shape[-1] - 1), by.dtype)
            for lag in np.flatnonzero(by.reshape(len(by), -1).any(axis=0)):
                whole[..., lag : lag + length] += by[..., lag, None] * array
            return whole

        taps = np.asarray(taps, complex)
        motion = self.motion and replace(self.motion, weights=convolved(self.motion.weights, taps))
        profile = convolved(self.profile, abs(taps) ** 2)
        return Hop(convolved(self.taps, taps), profile, motion, band=self.band)
