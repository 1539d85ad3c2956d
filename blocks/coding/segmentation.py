"""Cuts a transport block into the turbo code's blocks: 3GPP TS 36.212, clause 5.1.2."""

from bisect import bisect_left
from dataclasses import dataclass

import numpy as np

from linksim.arrays import Array

from .crc import CRC24B
from .qpp import block_sizes


@dataclass(frozen=True)
class Segment:
    """One code block: zeros as filler, a part of the transport block, and perhaps a CRC24B."""

    size: int  # K
    filler_bits: int  # F
    start: int
    stop: int

    def cut(self, transport_blocks: Array) -> Array:
        """This code block of each transport block. Both have the axes (block, bit)."""
        bits = np.zeros((len(transport_blocks), self._end), np.uint8)
        bits[:, self.filler_bits :] = transport_blocks[:, self.start : self.stop]
        return CRC24B.attach(bits) if self._end < self.size else bits

    def paste(self, code_blocks: Array, transport_blocks: Array) -> None:
        """The inverse of `cut`."""
        transport_blocks[:, self.start : self.stop] = code_blocks[:, self.filler_bits : self._end]

    @property
    def _end(self) -> int:
        return self.filler_bits + self.stop - self.start


def segments(bits: int) -> list[Segment]:
    """The code blocks for a transport block of B bits, its own CRC included."""
    sizes = block_sizes()
    check_bits = 0 if bits <= sizes[-1] else CRC24B.length
    count = -(-bits // (sizes[-1] - check_bits))
    total = bits + count * check_bits
    index = bisect_left(sizes, -(-total // count))
    large, small = sizes[index], sizes[index - 1]
    small_count = (count * large - total) // (large - small) if count > 1 else 0
    chosen = [small] * small_count + [large] * (count - small_count)
    result, start, filler_bits = [], 0, sum(chosen) - total
    for size in chosen:
        stop = start + size - check_bits - filler_bits
        result.append(Segment(size, filler_bits, start, stop))
        start, filler_bits = stop, 0
    return result


def shares(coded_bits: int, bits_per_symbol: int, count: int) -> list[int]:
    """E for each of `count` code blocks: whole symbols, the later ones taking any extra."""
    symbols, extra = divmod(coded_bits // bits_per_symbol, count)
    return [bits_per_symbol * (symbols + (r >= count - extra)) for r in range(count)]
