"""From payload to coded bits and back: CRC, channel code, rate matching and scrambling."""

from abc import abstractmethod
from functools import lru_cache
from typing import Literal

import numpy as np

from linksim.arrays import Array
from linksim.errors import InputError, suggest

from ..modem.scrambling import gold_sequence
from .checks import hard_bits, whole
from .convolutional import MEMORY, convolutional_encode, viterbi_decode
from .crc import CRC24A, CRC24B
from .lanes import LANES
from .nr.segmentation import segmentation as nr_segmentation
from .nr.transport import LdpcTransport
from .rate_matching import convolutional_positions, recover, select, turbo_positions
from .segmentation import Segment, segments, shares
from .transport_base import CombiningCode, TransportCode
from .turbo_decoder import turbo_decode
from .turbo_encoder import TAIL_BITS, turbo_encode

# Enough to fill the decoder's lanes, few enough to stay in the cache.
_BITS_AT_ONCE = 2**17


class _LteTransport(TransportCode):
    """The CRC and the scrambling that both of LTE's codes have around them."""

    def __init__(self, payload_bits: int, coded_bits: int, scrambling_seed: int) -> None:
        self.payload_bits, self.coded_bits = payload_bits, coded_bits
        self._scrambling = gold_sequence(scrambling_seed, coded_bits)

    def encode(self, payload: Array, version: int = 0) -> Array:
        payload = hard_bits("a payload", payload, self.payload_bits)
        return self._encode(CRC24A.attach(payload), version) ^ self._scrambling

    def decode(self, llrs: Array) -> tuple[Array, Array]:
        self._check_shape(llrs)
        signs = 1 - 2 * self._scrambling.astype(np.float32)
        bits = np.empty((len(llrs), self.payload_bits + CRC24A.length), np.uint8)
        batch = LANES * max(1, _BITS_AT_ONCE // (LANES * self.coded_bits))
        for first in range(0, len(llrs), batch):
            self._decode(llrs[first : first + batch] * signs, bits[first : first + batch])
        return np.ascontiguousarray(bits[:, : self.payload_bits]), CRC24A.passes(bits)

    @abstractmethod
    def _encode(self, bits: Array, version: int) -> Array:
        """Encodes and rate-matches payloads that carry their CRC."""

    @abstractmethod
    def _decode(self, llrs: Array, bits: Array) -> None:
        """Fills `bits` with the inverse of `_encode`."""


class TurboTransport(_LteTransport, CombiningCode):
    """LTE's downlink shared channel, with one layer. Its soft buffer is not limited."""

    def __init__(
        self,
        payload_bits: int,
        coded_bits: int,
        bits_per_symbol: int,
        iterations: int,
        early_stop: bool,
        scrambling_seed: int,
    ) -> None:
        super().__init__(payload_bits, coded_bits, scrambling_seed)
        self._segments = segments(payload_bits + CRC24A.length)
        counts = shares(coded_bits, bits_per_symbol, len(self._segments))
        self._positions = []
        for segment, count in zip(self._segments, counts, strict=True):
            self._check_room(segment.size - segment.filler_bits, count)
            self._positions.append(_decodable_positions(segment.size, segment.filler_bits, count))
        self._counts = counts
        self._cuts = np.cumsum(counts)[:-1]
        self._iterations = iterations
        self._stop_on = (CRC24B if len(counts) > 1 else CRC24A) if early_stop else None

    def soft_buffer(self, blocks: int) -> Array:
        """Zeros, (block, stream, position), in which the code blocks follow each other."""
        return np.zeros((blocks, 3, sum(s.size + TAIL_BITS for s in self._segments)), np.float32)

    def combine(self, buffer: Array, llrs: Array, version: int = 0) -> None:
        self._check_shape(llrs)
        signs = 1 - 2 * self._scrambling.astype(np.float32)
        buffer += np.concatenate(self._streams(llrs * signs, version, keep_scale=True), axis=2)

    def decode_buffer(self, buffer: Array) -> tuple[Array, Array]:
        bits = np.empty((len(buffer), self.payload_bits + CRC24A.length), np.uint8)
        ends = np.cumsum([segment.size + TAIL_BITS for segment in self._segments])
        self._decode_streams(np.split(buffer, ends[:-1], axis=2), bits)
        return np.ascontiguousarray(bits[:, : self.payload_bits]), CRC24A.passes(bits)

    def _positions_of(self, version: int) -> list[Array]:
        if not version:
            return self._positions
        return [
            turbo_positions(segment.size + TAIL_BITS, count, version, segment.filler_bits)
            for segment, count in zip(self._segments, self._counts, strict=True)
        ]

    def _encode(self, bits: Array, version: int) -> Array:
        parts = zip(self._segments, self._positions_of(version), strict=True)
        return np.hstack([select(turbo_encode(segment.cut(bits)), at) for segment, at in parts])

    def _streams(self, llrs: Array, version: int, keep_scale: bool = False) -> list[Array]:
        parts = np.split(llrs, self._cuts, axis=1)
        each = zip(self._segments, self._positions_of(version), parts, strict=True)
        return [_turbo_streams(part, at, s.size, s.filler_bits, keep_scale) for s, at, part in each]

    def _decode(self, llrs: Array, bits: Array) -> None:
        self._decode_streams(self._streams(llrs, 0), bits)

    def _decode_streams(self, parts: list[Array], bits: Array) -> None:
        # Code blocks of one size share the decoder's lanes, whichever transport block they are of.
        by_size: dict[int, list[tuple[Segment, Array]]] = {}
        for segment, streams in zip(self._segments, parts, strict=True):
            by_size.setdefault(segment.size, []).append((segment, streams))
        for group in by_size.values():
            streams = np.concatenate([streams for _, streams in group])
            decoded = np.split(turbo_decode(streams, self._iterations, self._stop_on), len(group))
            for (segment, _), code_blocks in zip(group, decoded, strict=True):
                segment.paste(code_blocks, bits)


class ConvolutionalTransport(_LteTransport):
    """One terminated convolutional codeword for the whole transport block."""

    def __init__(self, payload_bits: int, coded_bits: int, scrambling_seed: int) -> None:
        super().__init__(payload_bits, coded_bits, scrambling_seed)
        self._steps = payload_bits + CRC24A.length + MEMORY
        self._check_room(self._steps, coded_bits)
        self._positions = convolutional_positions(self._steps, coded_bits)

    def _encode(self, bits: Array, version: int) -> Array:
        if version:
            raise InputError("the convolutional code has no redundancy version but 0")
        return select(convolutional_encode(bits), self._positions)

    def _decode(self, llrs: Array, bits: Array) -> None:
        bits[:] = viterbi_decode(recover(llrs, self._positions, self._steps))


@lru_cache(maxsize=256)
def transport_code(
    kind: Literal["turbo", "convolutional", "ldpc"],
    payload_bits: int,
    coded_bits: int,
    bits_per_symbol: int,
    iterations: int = 6,
    early_stop: bool = True,
    scrambling_seed: int = 2**14,
    code_rate: float | None = None,
) -> TransportCode:
    """The code that carries `payload_bits` and their CRC in `coded_bits`.

    `iterations` and `early_stop` apply to the turbo and LDPC codes, and `code_rate` chooses the
    latter's base graph. `scrambling_seed` is c_init: give each transmitter its own, or a strong
    interferer's block of the same size passes the CRC.

    >>> code = transport_code("turbo", 16, 120, 2)
    >>> payload, passed = code.decode(1.0 - 2 * code.encode(np.ones((1, 16), np.uint8)))
    >>> int(payload.sum()), bool(passed[0])
    (16, True)
    """
    payload_bits, coded_bits = (
        whole("payload_bits", payload_bits),
        whole("coded_bits", coded_bits),
    )
    bits_per_symbol = whole("bits_per_symbol", bits_per_symbol)
    iterations = whole("iterations", iterations)
    if coded_bits % bits_per_symbol:
        raise InputError(
            f"coded_bits = {coded_bits} is no multiple of bits_per_symbol = {bits_per_symbol}"
        )
    if kind == "turbo":
        return TurboTransport(
            payload_bits, coded_bits, bits_per_symbol, iterations, early_stop, scrambling_seed
        )
    if kind == "convolutional":
        return ConvolutionalTransport(payload_bits, coded_bits, scrambling_seed)
    if kind == "ldpc":
        return LdpcTransport(
            payload_bits,
            coded_bits,
            bits_per_symbol,
            code_rate=code_rate,
            scrambling_seed=scrambling_seed,
            iterations=iterations,
            early_stop=early_stop,
        )
    raise InputError(f"unknown code {kind!r}: {suggest(kind, ('turbo', 'convolutional', 'ldpc'))}")


def payload_at(kind: str, rate: float, coded_bits: int) -> int:
    """The payload for a free code rate. LDPC's is lowered until it makes equal code blocks."""
    payload = round(rate * coded_bits)
    while kind == "ldpc" and payload:
        try:
            return nr_segmentation(payload, rate).payload_bits
        except InputError:
            payload -= 1
    return payload


def _turbo_streams(
    llrs: Array, positions: Array, size: int, filler_bits: int, keep_scale: bool = False
) -> Array:
    streams = recover(llrs, positions, size + TAIL_BITS, keep_scale)
    streams[:, 0, :filler_bits] = np.inf
    return streams


@lru_cache(maxsize=256)
def _decodable_positions(size: int, filler_bits: int, count: int) -> Array:
    """The standard's positions, unless they cannot be decoded even without noise.

    Version 0 skips a sixteenth of the systematic bits. Near rate 1, where LTE does not go, too
    little parity is left to restore them, so there they are sent first instead.
    """
    stream_bits = size + TAIL_BITS
    positions = turbo_positions(stream_bits, count, filler_bits=filler_bits)
    if count >= 2 * size:
        return positions
    # The code is linear, so the all-zero codeword stands for all; an open bit comes out as 1.
    clean = _turbo_streams(np.ones((1, count), np.float32), positions, size, filler_bits)
    if not turbo_decode(clean).any():
        return positions
    skipped = np.setdiff1d(np.arange(filler_bits, size, dtype=np.uint32), positions)
    tail_last = np.argsort(positions >= size, kind="stable")
    return np.concatenate([skipped, positions[tail_last]])[:count]
