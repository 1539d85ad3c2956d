"""A channel code as two blocks, and the source of bits for a code or a constellation."""

import math
from dataclasses import dataclass
from fractions import Fraction
from functools import cached_property
from typing import Annotated, Any, Literal

import numpy as np
from pydantic import BeforeValidator

from linksim.arrays import Array
from linksim.engine.block import Block, Setup, Tiled, parameter, state
from linksim.engine.jit import Call, kernel, wide_vectors
from linksim.engine.pace import Pace
from linksim.engine.random import Stream, next_words
from linksim.engine.signals import Kind, Shape
from linksim.engine.tiles import Chunk, Items, Tape
from linksim.errors import InputError
from linksim.network.adaptation import CURVE_ITERATIONS
from linksim.network.band import Band
from linksim.network.ldpc_rates import LDPC_ITERATIONS
from linksim.network.schedule import SubframeFormat

from ..modem.qam import Qam, as_qam
from .transport import payload_at, transport_code
from .transport_base import TransportCode

_BITS_OF_BYTES = np.unpackbits(np.arange(256, dtype=np.uint8)).view(np.uint64)[None]


@dataclass(frozen=True)
class Code:
    """A channel code with a CRC, of which one block fills the data of one subframe and stream.

    It is no block itself: give the same one to `RandomBits`, `Encoder` and `Decoder`, or to
    `HarqSender` and `HarqReceiver`.

    Examples:
        14 symbols of 300 subcarriers hold 16800 bits of 16-QAM, and half of them are payload:

        >>> from linksim import Band, SubframeFormat, blocks
        >>> blocks.Code("turbo", 1 / 2, "16qam", SubframeFormat(Band(512, 300, 36))).payload_bits
        8400
    """

    name: Literal["turbo", "ldpc", "convolutional"]
    """The family: LTE's turbo code, NR's LDPC code, or a convolutional code."""
    rate: float
    """The payload bits over the coded bits, between 0 and 1."""
    modulation: Any
    """The constellation: a `Qam`, its order or its name."""
    subframe: SubframeFormat
    """The subframe's format, whose data positions the coded bits fill."""
    iterations: int | None = None
    """The most iterations of the decoder: by default 6 for turbo and 20 for LDPC."""

    def __post_init__(self) -> None:
        if not isinstance(self.subframe, SubframeFormat):
            raise InputError(
                "a Code takes (name, rate, modulation, subframe), with a SubframeFormat last"
            )
        if not 0 < self.rate < 1:
            raise InputError(f"Code.rate = {self.rate}: should lie between 0 and 1")
        _ = self.transport

    @cached_property
    def bits_per_symbol(self) -> int:
        """The coded bits on one QAM symbol."""
        return Qam(self.modulation).bits_per_symbol

    @cached_property
    def transport(self) -> TransportCode:
        """The encoder and the decoder of one transport block, which the blocks call."""
        coded = int(self.subframe.data_mask.sum()) * self.bits_per_symbol
        payload, iterations = payload_at(self.name, self.rate, coded), self.iterations
        if iterations is None:
            iterations = LDPC_ITERATIONS if self.name == "ldpc" else CURVE_ITERATIONS
        return transport_code(
            self.name, payload, coded, self.bits_per_symbol, iterations, code_rate=self.rate
        )

    @property
    def payload_bits(self) -> int:
        """The bits of one block without its CRC. LDPC lowers them to get equal code blocks."""
        return self.transport.payload_bits

    @property
    def _symbol_shape(self) -> Shape:
        return self.subframe.subcarriers, self.bits_per_symbol


class RandomBits(Tiled, kw_only=False):
    """A source of independent, equally likely bits: as many as the block that it feeds takes.

    Ports:
        - Out, for a `Qam`: bits (stream, subcarrier, bit), once every symbol.
        - Out, for an `Encoder`: a payload (stream, bit), once every subframe.

    Examples:
        >>> from linksim import Band, Graph, Simulation, blocks
        >>> band, graph = Band(64, 48, 16), Graph()
        >>> wire = graph.add("bits", blocks.RandomBits(band, "16qam"))
        >>> simulation = Simulation(graph, probes=["bits"])
        >>> simulation.run(100 * band.symbol_ticks)
        >>> bits = simulation.probes["bits"].values  # (drop, symbol, stream, subcarrier, bit)
        >>> print(bits.shape, bits.mean().round(1))
        (1, 100, 1, 48, 4) 0.5
    """

    inputs = {}
    outputs = {"bits": Kind.BITS}
    band: Band = parameter(..., "The band, which sets the subcarriers and the length of a symbol.")
    feeds: Annotated[Any, BeforeValidator(lambda x: x if isinstance(x, Code) else as_qam(x))] = (
        parameter(..., "What the bits are for: a `Code`, or a `Qam`, its order or its name.")
    )
    streams: int = parameter(1, "The number of spatial streams.", ge=1)
    random: Stream = state()

    def output_pace(self, given: Pace) -> Pace:
        return self.feeds.subframe.pace if isinstance(self.feeds, Code) else self.band.pace

    def shapes(self, *inputs: Shape) -> list[Shape]:
        if isinstance(self.feeds, Code):
            return [(self.streams, self.feeds.payload_bits)]
        return [(self.streams, self.band.subcarriers, self.feeds.bits_per_symbol)]

    def start(self, setup: Setup) -> None:
        self.random = setup.random

    def tile(self, tape: Tape, items: int) -> Chunk:
        bits = tape.pending(items, *self.shapes()[0], dtype=np.uint8)
        cursor = self.random._cursor(items * -(-math.prod(bits.shape[2:]) // 64))
        tape.note(_unpack, cursor, _BITS_OF_BYTES, Items(bits, flat=True))
        return bits


@kernel
def _unpack(call: Call) -> None:
    """The bits of the bytes that `Stream.octets` gives, each from its highest on."""
    wide_vectors()
    cursor, bits_of_bytes, bits = call[0]
    words = np.empty(-(-bits.shape[1] // 64), np.uint64)
    octets, spread = words.view(np.uint8), np.empty(8 * len(words), np.uint64)
    unpacked = spread.view(np.uint8)
    for item in range(len(bits)):
        next_words(cursor, words)
        for i in range(len(octets)):
            spread[i] = bits_of_bytes[octets[i]]
        for i in range(bits.shape[1]):
            bits[item, i] = unpacked[i]


class _Coder(Block, kw_only=False):
    code: Code = parameter(..., "The code, which also gives the modulation and the subframe.")

    @property
    def subframe(self) -> SubframeFormat:
        """The code's subframe format, which the graph's meters follow."""
        return self.code.subframe


class Encoder(_Coder):
    """Turns each payload into a subframe of coded bits: CRC, code, rate matching and scrambling.

    Outside the subframe's data it sends random bits.

    Ports:
        - In: a payload (stream, bit), once every subframe, as from `RandomBits(band, code)`.
        - Out: bits (stream, subcarrier, bit), once every symbol, for `Qam`.

    Examples:
        At rate 1/2, 504 bits become 14 symbols of 36 subcarriers with 2 bits each:

        >>> from linksim import Band, Graph, Simulation, SubframeFormat, blocks
        >>> band, graph = Band(64, 36, 16), Graph()
        >>> code = blocks.Code("convolutional", 1 / 2, "qpsk", SubframeFormat(band))
        >>> payload = graph.add("payload", blocks.RandomBits(band, code))
        >>> coded = graph.add("coded", blocks.Encoder(code), payload)
        >>> simulation = Simulation(graph, probes=["payload", "coded"])
        >>> simulation.run(code.subframe.ticks)
        >>> [probe.values.shape for probe in simulation.probes.values()]
        [(1, 1, 1, 504), (1, 14, 1, 36, 2)]
    """

    inputs = outputs = {"bits": Kind.BITS}
    random: Stream = state()

    @property
    def item_rate(self) -> Fraction:
        return Fraction(self.subframe.length)

    def shapes(self, *inputs: Shape) -> list[Shape]:
        if inputs[0][1:] != (self.code.payload_bits,):
            raise InputError(
                f"bits of shape {inputs[0]} are no payloads: use RandomBits(band, code)"
            )
        return [(inputs[0][0], *self.code._symbol_shape)]

    def start(self, setup: Setup) -> None:
        self.random = setup.random

    def process(self, payloads: Array) -> Array:
        drops, subframes, streams, _ = payloads.shape
        mask, bits = self.subframe.data_mask, self.code.bits_per_symbol
        grid = np.empty((drops, subframes, streams, *mask.shape, bits), np.uint8)
        grid[..., mask, :] = self._words(payloads).reshape(drops, subframes, streams, -1, bits)
        grid[..., ~mask, :] = self.random.octets(subframes, streams, int((~mask).sum()), bits) & 1
        return grid.swapaxes(2, 3).reshape(drops, -1, streams, *self.code._symbol_shape)

    def _words(self, payloads: Array) -> Array:
        return self.code.transport.encode(payloads.reshape(-1, self.code.payload_bits))


class SoftWords(_Coder):
    """soft bits of each symbol → those of each subframe's coded blocks, (stream, bit)."""

    inputs = outputs = {"soft": Kind.SOFT_BITS}

    @property
    def item_rate(self) -> Fraction:
        return Fraction(1, self.subframe.length)

    def shapes(self, *inputs: Shape) -> list[Shape]:
        if inputs[0][1:] != self.code._symbol_shape:
            raise InputError(
                f"soft bits of shape {inputs[0]} are not of its code's modulation and band"
            )
        return [(inputs[0][0], self.code.transport.coded_bits)]

    def process(self, soft: Array) -> Array:
        drops, _, streams = soft.shape[:3]
        grid = soft.reshape(drops, -1, self.subframe.length, *soft.shape[2:]).swapaxes(2, 3)
        llrs = grid[..., self.subframe.as_received.data_mask, :]
        return llrs.reshape(drops, -1, streams, self.code.transport.coded_bits)


class Decoder(SoftWords):
    """Decodes each subframe's soft bits to a payload: the inverse of `Encoder`.

    It gives its best guess whether or not the CRC holds. A `BerMeter` behind it counts wrong bits
    and wrong blocks.

    Ports:
        - In: soft bits (stream, subcarrier, bit), once every symbol, from `SoftDemapper`.
        - Out: a payload (stream, bit), once every subframe.

    Examples:
        At 7 dB, uncoded QPSK gets 1.3 % of its bits wrong. With this code, none are:

        >>> from linksim import Band, Graph, Simulation, SubframeFormat, blocks
        >>> band, qam, graph = Band(64, 36, 16), blocks.Qam(4), Graph()
        >>> code = blocks.Code("convolutional", 1 / 2, qam, SubframeFormat(band))
        >>> payload = graph.add("payload", blocks.RandomBits(band, code))
        >>> sent = graph.add("sent", qam, graph.add("coded", blocks.Encoder(code), payload))
        >>> x = graph.add("x", blocks.Modulator(band), sent)
        >>> y, channel = graph.add("air", blocks.Fading("awgn", band), x)
        >>> y = graph.add("y", blocks.Demodulator(band), graph.add("n", blocks.Awgn(7, band), y))
        >>> z, sinr = graph.add("z", blocks.Equaliser(snr_db=7), y, channel)
        >>> soft = graph.add("soft", blocks.SoftDemapper(qam), z, sinr)
        >>> decoded = graph.add("decoded", blocks.Decoder(code), soft)
        >>> _ = graph.add("ber", blocks.BerMeter(), decoded, payload)
        >>> simulation = Simulation(graph)
        >>> simulation.run(4 * code.subframe.ticks)
        >>> simulation["ber"].bits, simulation["ber"].errors.item()
        (2016, 0)
    """

    outputs = {"bits": Kind.BITS}

    def shapes(self, *inputs: Shape) -> list[Shape]:
        ((streams, _),) = super().shapes(*inputs)
        return [(streams, self.code.payload_bits)]

    def process(self, soft: Array) -> Array:
        llrs = super().process(soft)
        payloads, _ = self.code.transport.decode(llrs.reshape(-1, llrs.shape[-1]))
        return payloads.reshape(*llrs.shape[:3], self.code.payload_bits)
