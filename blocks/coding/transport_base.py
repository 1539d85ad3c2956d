"""What every code for transport blocks offers."""

from abc import ABC, abstractmethod

from linksim.arrays import Array
from linksim.errors import InputError


class TransportCode(ABC):
    """A code for transport blocks of one size. It has no state, and blocks are independent."""

    payload_bits: int
    coded_bits: int

    @abstractmethod
    def encode(self, payload: Array, version: int = 0) -> Array:
        """From bits, (block, payload_bits), to one redundancy version, (block, coded_bits)."""

    @abstractmethod
    def decode(self, llrs: Array) -> tuple[Array, Array]:
        """From ln(P(0) / P(1)), (block, coded_bits), to the payloads and whether each passed."""

    def _check_shape(self, llrs: Array) -> None:
        if llrs.shape[1:] != (self.coded_bits,):
            raise InputError(
                f"soft bits of shape {llrs.shape}: should be (blocks, {self.coded_bits})"
            )

    def _check_room(self, needed: int, available: int) -> None:
        if needed > available:
            raise InputError(
                f"payload_bits = {self.payload_bits} in coded_bits = {self.coded_bits} is a code "
                f"rate over 1: with its overhead, a code block has {needed} bits and room for "
                f"{available}. Lower the one or raise the other"
            )


class CombiningCode(TransportCode):
    """One with redundancy versions. The caller keeps a soft buffer for each block in flight."""

    @abstractmethod
    def soft_buffer(self, blocks: int) -> Array:
        """Zeros, with the block as their first axis."""

    @abstractmethod
    def combine(self, buffer: Array, llrs: Array, version: int = 0) -> None:
        """Adds a transmission's soft bits, (block, coded_bits), into `buffer`, in place."""

    @abstractmethod
    def decode_buffer(self, buffer: Array) -> tuple[Array, Array]:
        """The payloads, (block, payload_bits), and whether each passed. `buffer` is unchanged."""
