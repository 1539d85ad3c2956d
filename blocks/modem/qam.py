"""Gray QAM as blocks: from bits to symbols, and back to hard or soft decisions."""

import re
from typing import Annotated, Any

import numpy as np
from pydantic import BeforeValidator

from linksim.arrays import Array
from linksim.engine.block import Block, Tiled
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
    """bits (stream, subcarrier, bit) → symbols (stream, subcarrier) of unit mean energy.

    `order` is 2, 4, 16, 64 or 256, or a name such as "qpsk". The labels are Gray, as in 3GPP
    TS 36.211. A block that takes a `modulation` takes a `Qam`, its order or its name.

    >>> qam = Qam(16)
    >>> qam.bits_per_symbol, float(np.mean(abs(qam.points) ** 2).round(9))
    (4, 1.0)
    """

    inputs = {"bits": Kind.BITS}
    outputs = {"symbols": Kind.GRID}
    order: Annotated[Any, BeforeValidator(_order)]

    @property
    def bits_per_symbol(self) -> int:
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
    """equalised symbols → the bits (stream, subcarrier, bit) of the nearest point."""

    inputs = {"equalised": Kind.GRID}
    outputs = {"bits": Kind.BITS}
    modulation: QamLike

    def shapes(self, *inputs: Shape) -> list[Shape]:
        return [(*inputs[0], self.modulation.bits_per_symbol)]

    def tile(self, tape: Tape, equalised: Chunk) -> Chunk:
        return decided(tape, equalised, self.modulation.bits_per_symbol)


class SoftDemapper(Block, kw_only=False):
    """equalised symbols, their SINR → soft bits (stream, subcarrier, bit).

    ln(P(0) / P(1)) = SINR · (min |z − x|² over the x with a 1 − min |z − x|² over those with a 0)
    """

    inputs = {"equalised": Kind.GRID, "sinr": Kind.POWERS}
    outputs = {"soft": Kind.SOFT_BITS}
    modulation: QamLike

    def shapes(self, *inputs: Shape) -> list[Shape]:
        return [(*super().shapes(*inputs)[0], self.modulation.bits_per_symbol)]

    def process(self, equalised: Array, sinr: Array) -> Array:
        return soft_bits(equalised[..., None], sinr[..., None], self.modulation.bits_per_symbol)
