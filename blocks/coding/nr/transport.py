"""NR's shared channel, from payload to scrambled bits and back: 3GPP TS 38.212, clause 7.2."""

from collections.abc import Iterator

import numpy as np

from linksim.arrays import Array
from linksim.engine.jit import exact_kernel
from linksim.errors import InputError

from ...modem.scrambling import gold_sequence
from ..checks import hard_bits, soft_bits, whole
from ..segmentation import shares
from ..transport_base import CombiningCode
from .decoder import ldpc_decode
from .encoder import ldpc_encode
from .rate_matching import buffer_length, ldpc_positions, start_position
from .segmentation import segmentation

_BITS_AT_ONCE = 2**18  # of soft buffer: few enough to stay in the cache
_SIGNS = np.array([1, -1], np.float32)  # a look-up, since a branch on random bits is slow


class LdpcTransport(CombiningCode):
    """CRC, segmentation, LDPC code, rate matching, interleaving and scrambling, for one size.

    It carries `payload_bits` (A) in `coded_bits` (G), which fill whole symbols on every layer.
    `code_rate` is the MCS's target, which chooses the base graph; without it, A / G does.
    `buffer_limit_bits` is TBS_LBRM, for a limited buffer. `scrambling_seed` is c_init: give each
    transmitter its own, or a strong interferer's block of the same size passes the CRC.

    It has no state: for HARQ, the caller keeps a soft buffer for each block in flight. Soft bits
    are ln(P(0) / P(1)) in their true scale, which the decoder's offset relies on.

    >>> code = LdpcTransport(24, 96, bits_per_symbol=2)
    >>> payload, buffer = np.ones((1, 24), np.uint8), code.soft_buffer(1)
    >>> for version in (0, 2):
    ...     code.combine(buffer, 4.0 - 8.0 * code.encode(payload, version), version)
    >>> decoded, passed = code.decode_buffer(buffer)
    >>> int(decoded.sum()), bool(passed[0])
    (24, True)
    """

    def __init__(
        self,
        payload_bits: int,
        coded_bits: int,
        bits_per_symbol: int,
        *,
        code_rate: float | None = None,
        layers: int = 1,
        buffer_limit_bits: int | None = None,
        iterations: int = 10,
        early_stop: bool = True,
        scrambling_seed: int = 2**15,
    ) -> None:
        self.payload_bits = whole("payload_bits", payload_bits)
        self.coded_bits = whole("coded_bits", coded_bits)
        self._bits_per_symbol = whole("bits_per_symbol", bits_per_symbol)
        self._iterations, self._early_stop = whole("iterations", iterations), early_stop
        element_bits = self._bits_per_symbol * whole("layers", layers, 1, 4)
        if self.coded_bits % element_bits:
            raise InputError(
                f"coded_bits = {coded_bits} is no multiple of bits_per_symbol = {bits_per_symbol} "
                f"times layers = {layers}"
            )
        if code_rate is None:
            code_rate = min(payload_bits / coded_bits, 1.0)
        if buffer_limit_bits is not None:
            buffer_limit_bits = whole("buffer_limit_bits", buffer_limit_bits, self.payload_bits)
        self.segmentation = cut = segmentation(payload_bits, code_rate)
        self.buffer_bits = buffer_length(cut.code, cut.code_blocks, buffer_limit_bits)  # N_cb
        self.shares = shares(self.coded_bits, element_bits, cut.code_blocks)  # E
        self._check_room(cut.used_bits, self.shares[0])
        self._check_limit(buffer_limit_bits)
        self._scrambling = gold_sequence(whole("scrambling_seed", scrambling_seed, 0), coded_bits)

    def encode(self, payload: Array, version: int = 0) -> Array:
        payload = hard_bits("a payload", payload, self.payload_bits)
        cut, runs = self.segmentation, list(self._runs(version))
        reach = 1 + max(int(positions.max()) for _, _, positions in runs)
        words = ldpc_encode(cut.code, cut.cut(payload), reach).reshape(-1, cut.code_blocks, reach)
        coded = np.empty((len(payload), self.coded_bits), np.uint8)
        for code_blocks, start, positions in runs:
            sent = words[:, code_blocks].take(positions, axis=2)
            count = sent.shape[1] * len(positions)
            coded[:, start : start + count] = sent.reshape(len(payload), count)
        coded ^= self._scrambling
        return coded

    def decode(self, llrs: Array, version: int = 0) -> tuple[Array, Array]:
        """From one transmission, (block, coded_bits), to the payloads and whether each passed."""
        self._check_shape(llrs)
        payload = np.empty((len(llrs), self.payload_bits), np.uint8)
        passed = np.empty(len(llrs), bool)
        batch = max(1, _BITS_AT_ONCE // (self.segmentation.code_blocks * self.buffer_bits))
        for first in range(0, len(llrs), batch):
            some = slice(first, first + batch)
            buffer = self.soft_buffer(len(llrs[some]))
            self.combine(buffer, llrs[some], version)
            payload[some], passed[some] = self.decode_buffer(buffer)
        return payload, passed

    def soft_buffer(self, blocks: int) -> Array:
        """Zeros, (block, code block, N_cb). To use a block's part again, set it to zero."""
        shape = whole("blocks", blocks, 0), self.segmentation.code_blocks, self.buffer_bits
        return np.zeros(shape, np.float32)

    def combine(self, buffer: Array, llrs: Array, version: int = 0) -> None:
        self._check_buffer(buffer)
        self._check_shape(llrs)
        if len(llrs) != len(buffer):
            raise InputError(f"soft bits of {len(llrs)} blocks for a soft buffer of {len(buffer)}")
        llrs = soft_bits(llrs)
        for code_blocks, start, positions in self._runs(version):
            first, last = code_blocks.start, code_blocks.stop
            _accumulate(llrs, self._scrambling, start, positions, first, last, buffer)

    def decode_buffer(self, buffer: Array) -> tuple[Array, Array]:
        self._check_buffer(buffer)
        cut, llrs = self.segmentation, buffer.reshape(-1, self.buffer_bits)
        return cut.join(
            ldpc_decode(cut.code, llrs, self._iterations, self._early_stop, cut.filler_bits)
        )

    def _runs(self, version: int) -> Iterator[tuple[slice, int, Array]]:
        """For each value of E: its code blocks, their first coded bit, and their positions."""
        cut, first, start = self.segmentation, 0, 0
        origin = start_position(cut.code, self.buffer_bits, version)
        for count in sorted(set(self.shares)):
            equal = self.shares.count(count)
            positions = ldpc_positions(
                cut.code, cut.filler_bits, self.buffer_bits, origin, count, self._bits_per_symbol
            )
            yield slice(first, first + equal), start, positions
            first, start = first + equal, start + equal * count

    def _check_limit(self, buffer_limit_bits: int | None) -> None:
        cut = self.segmentation
        if cut.code.message_bits > self.buffer_bits:
            raise InputError(
                f"buffer_limit_bits = {buffer_limit_bits} leaves {self.buffer_bits} bits of buffer "
                f"for a code block of {cut.code.message_bits}: raise it"
            )

    def _check_buffer(self, buffer: Array) -> None:
        code_blocks = self.segmentation.code_blocks
        if buffer.shape[1:] != (code_blocks, self.buffer_bits) or buffer.dtype != np.float32:
            raise InputError(
                f"a soft buffer of {buffer.dtype} and shape {buffer.shape}: should be float32 and "
                f"(blocks, {code_blocks}, {self.buffer_bits}), as from soft_buffer"
            )


@exact_kernel
def _accumulate(
    llrs: Array,
    scrambling: Array,
    start: int,
    positions: Array,
    first: int,
    last: int,
    buffer: Array,
) -> None:
    for block in range(len(llrs)):
        for code_block in range(first, last):
            at = start + (code_block - first) * len(positions)
            values, flips, sums = llrs[block, at:], scrambling[at:], buffer[block, code_block]
            for i in range(len(positions)):
                total = sums[positions[i]] + values[i] * _SIGNS[flips[i]]
                # Opposite infinities cancel.
                sums[positions[i]] = total if total == total else np.float32(0)
