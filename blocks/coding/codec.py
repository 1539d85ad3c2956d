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
    """A "turbo", "ldpc" or "convolutional" code with a CRC, whose block fills a subframe's data.

    `rate` is payload over coded bits, and `iterations` the decoder's most: by default 6 for
    turbo and 20 for LDPC.

    >>> Code("turbo", 1 / 2, 16, SubframeFormat(Band(512, 300, 36))).payload_bits
    8400
    """

    name: Literal["turbo", "ldpc", "convolutional"]
    rate: float
    modulation: Any
    subframe: SubframeFormat
    iterations: int | None = None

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
        return Qam(self.modulation).bits_per_symbol

    @cached_property
    def transport(self) -> TransportCode:
        coded = int(self.subframe.data_mask.sum()) * self.bits_per_symbol
        payload, iterations = payload_at(self.name, self.rate, coded), self.iterations
        if iterations is None:
            iterations = LDPC_ITERATIONS if self.name == "ldpc" else CURVE_ITERATIONS
        return transport_code(
            self.name, payload, coded, self.bits_per_symbol, iterations, code_rate=self.rate
        )

    @property
    def payload_bits(self) -> int:
        return self.transport.payload_bits

    @property
    def _symbol_shape(self) -> Shape:
        return self.subframe.subcarriers, self.bits_per_symbol


class RandomBits(Tiled, kw_only=False):
    """→ as many random bits as it `feeds`: a modulation's in each symbol, or a `Code`'s payload.

    Those are (stream, subcarrier, bit) for `Qam`, and (stream, bit) in each subframe for `Encoder`.
    """

    inputs = {}
    outputs = {"bits": Kind.BITS}
    band: Band
    feeds: Annotated[Any, BeforeValidator(lambda x: x if isinstance(x, Code) else as_qam(x))]
    streams: int = parameter(1, ge=1)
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
    code: Code

    @property
    def subframe(self) -> SubframeFormat:
        return self.code.subframe


class Encoder(_Coder):
    """payloads (stream, bit) → each symbol's bits (stream, subcarrier, bit), for `Qam`.

    CRC, code, rate matching and scrambling. Outside the subframe's data it sends random bits.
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
    """soft bits from `SoftDemapper` → payloads (stream, bit), once in each subframe."""

    outputs = {"bits": Kind.BITS}

    def shapes(self, *inputs: Shape) -> list[Shape]:
        ((streams, _),) = super().shapes(*inputs)
        return [(streams, self.code.payload_bits)]

    def process(self, soft: Array) -> Array:
        llrs = super().process(soft)
        payloads, _ = self.code.transport.decode(llrs.reshape(-1, llrs.shape[-1]))
        return payloads.reshape(*llrs.shape[:3], self.code.payload_bits)
