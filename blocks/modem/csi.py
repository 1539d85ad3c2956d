"""What an ideal receiver is told: its channel, and its interference plus noise."""

import numpy as np

from linksim.arrays import Array
from linksim.engine.block import Setup, Tiled, state
from linksim.engine.pace import Pace
from linksim.engine.signals import Kind, Shape
from linksim.engine.tiles import Chunk, Tape
from linksim.network.band import Band
from linksim.network.hop import Hop


class ChannelTracker(Tiled):
    """A hop's gains in the middle of each symbol, through a precoder if one is loaded."""

    outputs = {"gain": Kind.GRID}
    band: Band
    hop: Hop | None = state()
    precoder: Array | None = state()
    gain: Array = state()
    symbols: int = state(0)

    def start(self, setup: Setup) -> None:
        self.gain = np.zeros((setup.drops, *self.shapes(*setup.shapes)[0]), np.complex128)

    def load(self, hop: Hop, precoder: Array | None = None) -> None:
        """Takes the precoder as (drop, subcarrier, antenna, stream)."""
        self.hop, self.precoder = hop, precoder
        self.gain = self._through(hop.taps)

    def _through(self, taps: Array) -> Array:
        """(drop, receiver, stream, subcarrier)."""
        response = self.band.response(taps)
        response = response if self.precoder is None else response @ self.precoder
        return np.ascontiguousarray(np.moveaxis(response, 1, -1))

    def _next(self, symbols: int) -> Array:
        first, self.symbols = self.symbols, self.symbols + symbols
        if self.hop is None or self.hop.motion is None:
            return np.broadcast_to(
                self.gain[:, None], (len(self.gain), symbols, *self.gain.shape[1:])
            )
        taps = map(self.hop.motion.taps_at, self._middles_s(np.arange(first, self.symbols)))
        return np.stack([self._through(now) for now in taps], axis=1)

    def _middles_s(self, numbers: Array) -> Array:
        band = self.band
        window = (band.fft_size * band.oversampling + 1) / 2
        ends = np.array([band.pace.start(number + 1) for number in numbers])
        return (ends - window) / band.tick_rate_hz


class PerfectCsi(ChannelTracker):
    """Each single-antenna user's gain for its own stream."""

    inputs = {"received": Kind.GRID}
    by_antenna: int = 0
    """If not 0, the gains by way of each of so many sending antennas are kept apart."""

    def shapes(self, *inputs: Shape) -> list[Shape]:
        return [(inputs[0][0], *[self.by_antenna] * bool(self.by_antenna), inputs[0][1])]

    def _through(self, taps: Array) -> Array:
        assert self.precoder is not None
        axes = "dnka,dnak->dkan" if self.by_antenna else "dnka,dnak->dkn"
        gains = np.einsum(axes, self.band.response(taps), self.precoder)
        return np.ascontiguousarray(gains)

    def tile(self, tape: Tape, received: Chunk) -> Array:
        return self._next(received.shape[1])


class PerfectMimoCsi(ChannelTracker):
    """The gain from every stream to every antenna."""

    inputs = {}
    receivers: int
    streams: int
    by_antenna: int = 0

    def output_pace(self, given: Pace) -> Pace:
        return self.band.pace

    def shapes(self, *inputs: Shape) -> list[Shape]:
        apart = [self.by_antenna] * bool(self.by_antenna)
        return [(self.receivers, self.streams, *apart, self.band.subcarriers)]

    def _through(self, taps: Array) -> Array:
        if not self.by_antenna:
            return super()._through(taps)
        assert self.precoder is not None
        return np.einsum("dnra,dnas->drsan", self.band.response(taps), self.precoder)

    def tile(self, tape: Tape, items: int) -> Array:
        return self._next(items)

    def _middles_s(self, numbers: Array) -> Array:
        # A pulse peaks in the channel halfway between the modulator and the demodulator.
        return super()._middles_s(numbers - self.band.lag_symbols // 2)


class KnownInterferenceNoise(Tiled):
    """The power of all but the wanted signal, on each subcarrier."""

    inputs = {"received": Kind.GRID}
    outputs = {"interference_noise": Kind.POWERS}
    level: float = 1.0
    powers: Array = state()
    """(drop, user or antenna, subcarrier)."""

    def start(self, setup: Setup) -> None:
        self.powers = np.full((setup.drops, *setup.shapes[0]), self.level)

    def tile(self, tape: Tape, received: Chunk) -> Array:
        return np.broadcast_to(self.powers[:, None], received.shape)
