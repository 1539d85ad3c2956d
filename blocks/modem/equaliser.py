"""From received symbols to estimates of the sent ones."""

import math
from typing import Literal

import numpy as np

from linksim.arrays import Array, hermitian, over, power
from linksim.engine.block import Block, Tiled, parameter
from linksim.engine.graph import Composite, Graph, Wire
from linksim.engine.jit import Call, lean_kernel, wide_vectors
from linksim.engine.signals import Kind, Shape
from linksim.engine.tiles import Chunk, Items, Tape, steady, values
from linksim.errors import InputError
from linksim.units import from_db

from .csi import KnownInterferenceNoise

GRID = Kind.GRID
Method = Literal["mmse", "zero-forcing"]

# Keeps a channel of too low a rank solvable, and is far below any SINR that matters.
_LOADING = 1e-13


def compact(gain: Array) -> Array:
    """A grid for a kernel: contiguous, and of one symbol if it is the same for all."""
    return np.ascontiguousarray(gain[:, :1] if gain.strides[1] == 0 else gain)


class OneTapEqualiser(Tiled):
    """z = y / gain, and 0 where the gain is 0."""

    inputs = {"received": GRID, "gain": GRID}
    outputs = {"equalised": GRID}

    def tile(self, tape: Tape, received: Chunk, gain: Chunk) -> Chunk:
        return _divided(tape, received, gain)


def _divided(tape: Tape, received: Chunk, gain: Chunk) -> Chunk:
    equalised = tape.pending(*received.shape[1:])
    given, work = (
        Items(received, flat=True),
        tape.work(math.prod(received.shape[2:]), equalised.dtype),
    )
    tape.note(_divide, given, steady(gain), Items(equalised, flat=True), work)
    return equalised


@lean_kernel
def _divide(call: Call) -> None:
    wide_vectors()
    received, gain, equalised, inverse = call[0]
    for symbol in range(len(received)):
        y, z, g = received[symbol], equalised[symbol], gain[min(symbol, len(gain) - 1)]
        for n in range(len(y) * (symbol < len(gain))):
            scale = 1 / max(g[n].real ** 2 + g[n].imag ** 2, 1e-300)
            inverse[n] = complex(g[n].real * scale, -g[n].imag * scale)
        for n in range(len(y)):
            z[n] = y[n] * inverse[n]


class PostEqualiserSinr(Block):
    """The SINR that the receiver believes each equalised symbol to have."""

    inputs = {"gain": GRID, "interference_noise": Kind.POWERS}
    outputs = {"sinr": Kind.POWERS}

    def process(self, gain: Array, interference_noise: Array) -> Array:
        return np.broadcast_to(power(compact(gain)) / compact(interference_noise), gain.shape)


class LinearDetector(Tiled):
    """Zero forcing or MMSE on each subcarrier, scaled so that every stream has a gain of 1."""

    inputs = {"received": GRID, "channel": GRID, "noise": Kind.POWERS}
    outputs = {"equalised": GRID, "sinr": Kind.POWERS}
    method: Method

    def shapes(self, *inputs: Shape) -> list[Shape]:
        received, channel, noise = inputs
        if len(channel) != 3 or not received == noise == channel[::2]:
            raise InputError(
                f"a channel of shape {channel} does not fit symbols of shape {received}: it "
                "should be (antenna, stream, subcarrier)"
            )
        if self.method == "zero-forcing" and channel[1] > channel[0]:
            raise InputError(f"zero forcing needs {channel[1]} antennas, one for each stream")
        return [channel[1:]] * 2

    def tile(self, tape: Tape, received: Chunk, gains: Chunk, noise: Chunk) -> tuple[Chunk, Array]:
        channel, noise = compact(values(gains)), compact(values(noise))
        if channel.shape[2:4] == (1, 1):
            sinr = np.broadcast_to(power(channel[:, :, 0]) / noise, received.shape)
            return _divided(tape, received, gains), sinr
        return self._combined(values(received), channel, noise)

    def _combined(self, received: Array, channel: Array, noise: Array) -> tuple[Array, Array]:
        if channel.shape[3] == 1:  # maximum-ratio combining
            matched = channel[:, :, :, 0].conj() * (1 / noise)
            sinr = (matched * channel[:, :, :, 0]).real.sum(axis=2, keepdims=True)
            equalised = (matched * received).sum(axis=2, keepdims=True) * over(np.ones(1), sinr)
            return equalised, np.broadcast_to(sinr, equalised.shape)
        weights, sinr = self._filters(np.moveaxis(channel, -1, 2), np.moveaxis(noise, -1, 2))
        equalised = np.einsum("dsnka,dsan->dskn", weights, received)
        return equalised, np.broadcast_to(sinr.swapaxes(2, 3), equalised.shape)

    def _filters(self, channel: Array, noise: Array) -> tuple[Array, Array]:
        """W as (..., stream, antenna), and the SINR that it gives each stream."""
        matched = hermitian(channel) / noise[..., None, :]
        gram, own = matched @ channel, np.eye(channel.shape[-1], dtype=bool)
        loading = _LOADING * np.trace(gram, axis1=-2, axis2=-1).real[..., None, None] + 1e-300
        weights = np.linalg.solve(gram + own * (loading + (self.method == "mmse")), matched)
        through = weights @ channel
        gain = np.diagonal(through, axis1=-2, axis2=-1).real
        rest = np.where(own, 0, power(through)).sum(axis=-1)
        rest += (power(weights) * noise[..., None, :]).sum(axis=-1)
        live = gain > 0
        scale = np.divide(1, gain, out=np.zeros(gain.shape), where=live)
        return weights * scale[..., None], np.divide(gain**2, rest, out=0 * scale, where=live)


class Combiner(LinearDetector):
    """Makes each stream look like a single-antenna user's, with interference plus noise of 1."""

    outputs = {"received": GRID, "gain": GRID}

    defers = False

    def tile(self, tape: Tape, received: Chunk, gains: Chunk, noise: Chunk) -> tuple[Chunk, Array]:
        equalised, sinr = super().tile(tape, received, gains, noise)
        gain = np.sqrt(compact(sinr)) + 0j
        return values(equalised) * gain, np.broadcast_to(gain, equalised.shape)


class Equaliser(Composite, kw_only=False):
    """A linear MMSE or zero-forcing equaliser on each subcarrier, for one stream or several.

        z = D · (Hᴴ N⁻¹ H + c·I)⁻¹ Hᴴ N⁻¹ y

    H is the channel, N the diagonal of the antennas' noise powers, and c is 1 for MMSE and 0 for
    zero forcing. The diagonal D gives every stream a gain of 1, so a single stream gets
    maximum-ratio combining from both methods.

    Ports:
        - In: the received symbols (antenna, subcarrier).
        - In: the channel (antenna, stream, subcarrier), from `Fading` or `ChannelEstimator`.
        - In, unless `snr_db` is given: the estimator's linear noise power (antenna, subcarrier).
        - Out: `equalised`, symbols (stream, subcarrier).
        - Out: `sinr`, the linear post-equaliser SINR (stream, subcarrier) that H and N imply.

    Examples:
        Two antennas with an SNR of 10 each combine to 20:

        >>> from linksim import Band, Graph, Simulation, blocks
        >>> band, graph = Band(64, 48, 16), Graph()
        >>> sent = graph.add("sent", blocks.RandomSymbols(band, "qpsk"))
        >>> x = graph.add("x", blocks.Modulator(band), sent)
        >>> y, channel = graph.add("air", blocks.Fading("awgn", band, receivers=2), x)
        >>> received = graph.add("received", blocks.Demodulator(band), y)
        >>> z, sinr = graph.add("z", blocks.Equaliser(snr_db=10), received, channel)
        >>> simulation = Simulation(graph, probes=["z.sinr"])
        >>> simulation.run(band.symbol_ticks)
        >>> print(simulation.probes["z.sinr"].values.mean().round(6))
        20.0
    """

    method: Method = parameter(
        "mmse", 'The criterion: "mmse", or "zero-forcing", which needs an antenna for each stream.'
    )
    snr_db: float | None = parameter(
        None,
        "The Es/N0 that sets N, in dB, as `Awgn` takes it. Leave it out if a third wire gives "
        "the noise.",
    )

    def wire(
        self, graph: Graph, name: str, received: Wire, channel: Wire, noise: Wire | None = None
    ) -> tuple[Wire, Wire]:
        if (noise is None) == (self.snr_db is None):
            raise InputError(f"{name} needs either snr_db, or an estimator's noise as a third wire")
        if self.snr_db is not None:
            told = KnownInterferenceNoise(level=from_db(-self.snr_db))
            noise = graph.add(f"{name}.noise", told, received)
        assert noise is not None
        return graph.add(name, LinearDetector(method=self.method), received, channel, noise)
