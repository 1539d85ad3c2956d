"""Cuts a transport block into LDPC code blocks: 3GPP TS 38.212, clauses 5.2.2 and 7.2."""

from dataclasses import dataclass

import numpy as np

from linksim.arrays import Array
from linksim.errors import InputError
from linksim.network.nr_rates import base_graph, code_blocks, crc_bits

from ..checks import whole
from ..crc import CRC16, CRC24A, CRC24B, Crc
from .graphs import MESSAGE_COLUMNS, LdpcCode, lifting_sizes


@dataclass(frozen=True)
class Segmentation:
    """Equal code blocks: a part of the payload and its CRC, a CRC24B if several, and filler."""

    payload_bits: int  # A
    crc: Crc
    code_blocks: int  # C
    code: LdpcCode

    @property
    def used_bits(self) -> int:
        """K′: the bits of a code block that are not filler."""
        return self._part_bits + (CRC24B.length if self.code_blocks > 1 else 0)

    @property
    def filler_bits(self) -> int:
        return self.code.message_bits - self.used_bits

    def cut(self, payload: Array) -> Array:
        """From (block, payload_bits) to (block · code block, K)."""
        parts = self.crc.attach(payload).reshape(-1, self._part_bits)
        messages = np.zeros((len(parts), self.code.message_bits), np.uint8)
        messages[:, : self.used_bits] = CRC24B.attach(parts) if self.code_blocks > 1 else parts
        return messages

    def join(self, messages: Array) -> tuple[Array, Array]:
        """The inverse of `cut`, and whether each transport block passes its CRC."""
        bits = messages[:, : self._part_bits].reshape(-1, self.code_blocks * self._part_bits)
        return np.ascontiguousarray(bits[:, : self.payload_bits]), self.crc.passes(bits)

    @property
    def _part_bits(self) -> int:
        return (self.payload_bits + self.crc.length) // self.code_blocks


def segmentation(payload_bits: int, code_rate: float) -> Segmentation:
    """The code blocks of a payload. The target code rate only chooses the base graph.

    >>> cut = segmentation(9224, 658 / 1024)
    >>> cut.code_blocks, cut.code, cut.filler_bits
    (2, LdpcCode(base_graph=1, lifting_size=224), 280)
    """
    payload_bits = whole("payload_bits", payload_bits)
    if not 0 < code_rate <= 1:
        raise InputError(f"code_rate = {code_rate}: should be above 0 and at most 1")
    crc = CRC24A if crc_bits(payload_bits) == CRC24A.length else CRC16
    graph, bits = base_graph(payload_bits, code_rate), payload_bits + crc.length
    count, used_bits = code_blocks(payload_bits, code_rate)
    if bits % count:
        raise InputError(
            f"payload_bits = {payload_bits} and its CRC do not divide into {count} equal code "
            f"blocks, as NR's block sizes do: use {payload_bits + -bits % count}"
        )
    columns = _used_columns(graph, bits)
    size = next(size for size in lifting_sizes() if columns * size >= used_bits)
    return Segmentation(payload_bits, crc, count, LdpcCode(graph, size))


def _used_columns(graph: int, bits: int) -> int:
    """K_b, for a transport block of B bits."""
    if graph == 2:
        for most_bits, columns in ((192, 6), (560, 8), (640, 9)):
            if bits <= most_bits:
                return columns
    return MESSAGE_COLUMNS[graph]
