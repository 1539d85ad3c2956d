"""Gray QAM as blocks: from bits to symbols, and back to hard or soft decisions."""

import re
from typing import Annotated, Any

import numpy as np
from pydantic import BeforeValidator

from linksim.arrays import Array
from linksim.engine.block import Block, Tiled, parameter
from linksim.engine.signals import Kind, Shape
from linksim.engine.tiles import Chunk, Tape
from linksim.errors import InputError
from linksim.network.modulation import BITS_PER_SYMBOL

from .constellation import constellation
from .soft import decided, mapped, soft_bits

_ORDERS = {name: 2**bits for name, bits in BITS_PER_SYMBOL.items() if bits}


def _order(given: Any) -> int:
    named = re.sub(r"[\s_-]", "", given.lower()) if isinstance(given, str) else None
    order = _ORDERS.get(named, 0) if named is not None else getattr(given, "order", given)
    if np.ndim(order) or order not in _ORDERS.values():
        raise ValueError(f"should be 2, 4, 16, 64 or 256, or one of {', '.join(_ORDERS)}")
    return int(order)


class Qam(Tiled, kw_only=False):
    """Maps bits to Gray-labelled QAM symbols of unit mean energy, as in 3GPP TS 36.211.

    A symbol's bits alternate between I and Q, and the first of each is its sign. BPSK lies on the
    real axis. A block that takes a `modulation` takes a `Qam`, its order or its name.
    `points` and `bits_per_symbol` describe the constellation.

    Ports:
        - In: bits (stream, subcarrier, bit).
        - Out: symbols (stream, subcarrier).

    Examples:
        The first four points of 16-QAM, times √10:

        >>> from linksim import blocks
        >>> qam = blocks.Qam("16qam")
        >>> qam.bits_per_symbol, (qam.points[:4] * 10**0.5).round(6).tolist()
        (4, [(1+1j), (1+3j), (3+1j), (3+3j)])
    """

    inputs = {"bits": Kind.BITS}
    outputs = {"symbols": Kind.GRID}
    order: Annotated[Any, BeforeValidator(_order)] = parameter(
        ..., 'The number of points: 2, 4, 16, 64 or 256, or a name such as "qpsk" or "16qam".'
    )

    @property
    def bits_per_symbol(self) -> int:
        """The base-2 logarithm of the order."""
        return self.order.bit_length() - 1

    @property
    def points(self) -> Array:
        """The point for each label, whose first bit is the highest."""
        return constellation(self.bits_per_symbol).copy()

    def shapes(self, *inputs: Shape) -> list[Shape]:
        if inputs[0][2:] != (self.bits_per_symbol,):
            wanted = f"(stream, subcarrier, {self.bits_per_symbol})"
            raise InputError(
                f"bits of shape {inputs[0]} do not fit its symbols, which take {wanted}"
            )
        return [inputs[0][:2]]

    def tile(self, tape: Tape, bits: Chunk) -> Chunk:
        return mapped(tape, bits)


def as_qam(given: Any) -> Qam:
    return Qam(_order(given))


QamLike = Annotated[Any, BeforeValidator(as_qam)]


class Demapper(Tiled, kw_only=False):
    """Makes hard decisions: gives the bits of the QAM point that is nearest to each symbol.

    Ports:
        - In: equalised symbols (stream, subcarrier), on the scale of `Qam`.
        - Out: bits (stream, subcarrier, bit).

    Examples:
        It undoes `Qam`:

        >>> from linksim import Band, Graph, Simulation, blocks
        >>> band, qam, graph = Band(64, 48, 16), blocks.Qam(64), Graph()
        >>> bits = graph.add("bits", blocks.RandomBits(band, qam))
        >>> decided = graph.add("decided", blocks.Demapper(qam), graph.add("symbols", qam, bits))
        >>> _ = graph.add("ber", blocks.BerMeter(), decided, bits)
        >>> simulation = Simulation(graph)
        >>> simulation.run(band.symbol_ticks)
        >>> simulation["ber"].bits, simulation["ber"].errors.item()
        (288, 0)
    """

    inputs = {"equalised": Kind.GRID}
    outputs = {"bits": Kind.BITS}
    modulation: QamLike = parameter(..., "The constellation: a `Qam`, its order or its name.")

    def shapes(self, *inputs: Shape) -> list[Shape]:
        return [(*inputs[0], self.modulation.bits_per_symbol)]

    def tile(self, tape: Tape, equalised: Chunk) -> Chunk:
        return decided(tape, equalised, self.modulation.bits_per_symbol)


class SoftDemapper(Block, kw_only=False):
    """Gives each bit's log-likelihood ratio, in the max-log approximation, for a `Decoder`.

        ln(P(0) / P(1)) = SINR · (min |z − x₁|² − min |z − x₀|²)

    z is the equalised symbol, and x₀ and x₁ run over the points in which that bit is 0 and 1.

    Ports:
        - In: `equalised`, symbols (stream, subcarrier), and their linear `sinr` of the same shape,
          as `Equaliser` gives both.
        - Out: soft bits (stream, subcarrier, bit).

    Examples:
        A clean BPSK symbol, believed to have an SINR of 10, gives ±4 · 10:

        >>> from linksim import Band, Graph, Simulation, blocks
        >>> band, graph = Band(), Graph()
        >>> sent = graph.add("sent", blocks.RandomSymbols(band, "bpsk"))
        >>> x = graph.add("x", blocks.Modulator(band), sent)
        >>> y, channel = graph.add("air", blocks.Fading("awgn", band), x)
        >>> received = graph.add("received", blocks.Demodulator(band), y)
        >>> z, sinr = graph.add("z", blocks.Equaliser(snr_db=10), received, channel)
        >>> soft = graph.add("soft", blocks.SoftDemapper("bpsk"), z, sinr)
        >>> simulation = Simulation(graph, probes=["soft"])
        >>> simulation.run(20)
        >>> sorted(set(simulation.probes["soft"].values.round(3).ravel().tolist()))
        [-40.0, 40.0]
    """

    inputs = {"equalised": Kind.GRID, "sinr": Kind.POWERS}
    outputs = {"soft": Kind.SOFT_BITS}
    modulation: QamLike = parameter(..., "The constellation: a `Qam`, its order or its name.")

    def shapes(self, *inputs: Shape) -> list[Shape]:
        return [(*super().shapes(*inputs)[0], self.modulation.bits_per_symbol)]

    def process(self, equalised: Array, sinr: Array) -> Array:
        return soft_bits(equalised[..., None], sinr[..., None], self.modulation.bits_per_symbol)
