"""The cyclic redundancy checks of 3GPP TS 36.212, clause 5.1.1."""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from numpy import uint32

from linksim.arrays import Array
from linksim.engine.jit import kernel, wide_vectors


@dataclass(frozen=True)
class Crc:
    """The register starts at zero; nothing is reflected or inverted. Arrays are (block, bit)."""

    length: int
    polynomial: int  # with its top bit

    def attach(self, bits: Array) -> Array:
        """Each block, followed by its parity bits."""
        blocks, count = bits.shape
        checked = np.zeros((blocks, count + self.length), np.uint8)
        checked[:, :count] = bits
        checked[:, count:] = self._remainders(checked)[:, None] >> np.arange(self.length)[::-1] & 1
        return checked

    def passes(self, bits: Array) -> Array:
        """For each block, whether it ends in its own parity bits."""
        return self._remainders(np.ascontiguousarray(bits, np.uint8)) == 0

    def weights(self, count: int) -> Array:
        """What each bit of a block adds, by exclusive or, to the block's remainder."""
        return _cached_weights(self.length, self.polynomial, count)

    def _remainders(self, bits: Array) -> Array:
        remainders = np.empty(len(bits), uint32)
        _add_weights(bits, self.weights(bits.shape[1]), remainders)
        return remainders


CRC24A = Crc(24, 0x1864CFB)
CRC24B = Crc(24, 0x1800063)
CRC16 = Crc(16, 0x11021)
CRC8 = Crc(8, 0x19B)


@lru_cache(maxsize=512)
def _cached_weights(length: int, polynomial: int, count: int) -> Array:
    weights = np.empty(count, uint32)
    _powers(length, polynomial, weights)
    return weights


@kernel
def _powers(length: int, polynomial: int, weights: Array) -> None:
    power = 1
    for i in range(len(weights) - 1, -1, -1):
        weights[i] = power
        power <<= 1
        if power >> length:
            power ^= polynomial


@kernel
def _add_weights(bits: Array, weights: Array, remainders: Array) -> None:
    """Unlike a shift register, this sum vectorises."""
    wide_vectors()
    for block in range(len(bits)):
        remainder = uint32(0)
        for i in range(len(weights)):
            weight = weights[i]
            remainder = uint32(remainder ^ (weight if bits[block, i] else uint32(0)))
        remainders[block] = remainder
