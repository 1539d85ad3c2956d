"""The macro station's coded blocks, and the pico users who decode and subtract them."""

from fractions import Fraction
from typing import Any

import numpy as np

from linksim.arrays import Array, over, power
from linksim.blocks.coding.transport import transport_code
from linksim.blocks.modem.constellation import constellation
from linksim.blocks.modem.soft import map_bits, soft_bits
from linksim.engine.block import Block, Setup, state
from linksim.engine.pace import Pace
from linksim.engine.random import Stream
from linksim.engine.signals import Kind, Shape
from linksim.measure.readings import Readings
from linksim.network.goals import MacroCode
from linksim.network.schedule import SubframeFormat

# Not the pico station's, whose blocks could otherwise pass for these.
_SCRAMBLING_SEED = 2**15 + 1


class _MacroCoded(Block):
    code: MacroCode
    subframe: SubframeFormat

    @property
    def _bits(self) -> int:
        return self.code.entry.bits_per_symbol

    @property
    def _transport(self) -> Any:
        coded = int(self.code.elements.sum()) * self._bits
        return transport_code(
            "turbo", self.code.payload_bits, coded, self._bits, scrambling_seed=_SCRAMBLING_SEED
        )

    def _grids(self, payloads: Array) -> Array:
        """(block, symbol, subcarrier). Beside the data it holds symbols that every user knows."""
        each = self.subframe
        known = Stream(0, "macro reference", [0]).octets(each.length, each.subcarriers)
        grids = np.tile(constellation(2)[known & 3], (len(payloads), 1, 1))
        grids[:, each.data_mask] = map_bits(self._transport.encode(payloads), self._bits)
        return grids


class MacroBlocks(_MacroCoded):
    """→ each subframe's symbols (symbol, 1, subcarrier), which carry one block of random bits."""

    inputs = {}
    outputs = {"subframes": Kind.GRID}
    random: Stream = state()

    def output_pace(self, given: Pace) -> Pace:
        return self.subframe.pace

    def shapes(self, *inputs: Shape) -> list[Shape]:
        return [(self.subframe.length, 1, self.subframe.subcarriers)]

    def start(self, setup: Setup) -> None:
        self.random = setup.random

    def process(self, items: int) -> Array:
        count = self.code.payload_bits
        payloads = np.unpackbits(self.random.octets(items, -(-count // 8)), axis=-1, count=count)
        return self._grids(payloads.reshape(-1, count)).reshape(-1, items, *self.shapes()[0])


class MacroDecoder(_MacroCoded):
    """Demodulates and decodes the macro block in a gathered subframe. If its CRC passes, it is
    encoded again and subtracted. If not, the symbols go on as they are, with the power `missed`.

    The soft bits count the pico station's data and the thermal noise against the macro signal.
    """

    inputs = {"received": Kind.GRID, "macro_gain": Kind.GRID, "pico_channel": Kind.GRID}
    outputs = {"cleaned": Kind.GRID, "missed": Kind.POWERS}
    noise: float
    decoders: Array = state()
    data: Array = state()
    """The pico station's precoder."""
    decoded: Array = state()
    blocks: int = state(0)

    @property
    def item_rate(self) -> Fraction:
        return Fraction(self.subframe.length)

    def shapes(self, *inputs: Shape) -> list[Shape]:
        return [inputs[0][1:]] * 2

    def start(self, setup: Setup) -> None:
        self.decoded = np.zeros((setup.drops, setup.shapes[0][1]))

    def process(self, received: Array, gain: Array, channel: Array) -> tuple[Array, Array]:
        cleaned, missed = received.copy(), np.zeros(received.shape)
        self.blocks += received.shape[1]
        d, k = self.decoders.nonzero()
        for f in range(received.shape[1] if len(d) else 0):
            y, g = received[d, f, :, k], gain[d, f, :, k]
            own = power(np.einsum("bsan,bnak->bsnk", channel[d, f, :, k], self.data[d])).sum(
                axis=-1
            )
            equalised, sinr = over(y * g.conj(), power(g)), power(g) / (own + self.noise)
            mask = self.subframe.data_mask
            llrs = soft_bits(equalised[:, mask], sinr[:, mask], self._bits)
            payloads, passed = self._transport.decode(llrs)
            found = passed[:, None, None]
            cleaned[d, f, :, k] = y - found * g * self._grids(payloads)
            missed[d, f, :, k] = ~found * power(g)
            self.decoded[d, k] += passed
        shape = (len(received), -1, *received.shape[3:])
        return cleaned.reshape(shape), missed.reshape(shape)

    def readings(self) -> Readings:
        return Readings(metrics={"decoded": self.decoded / self.blocks})
