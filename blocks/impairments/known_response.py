"""How an ideal receiver knows the hardware on its signal's way. It is shown both ends of each
chain, so that noise and interference do not disturb what it finds."""

import numpy as np
import scipy  # `scipy.signal` takes most of a second, and loads on first use

from linksim.arrays import Array, over
from linksim.engine.block import Block, Setup, state
from linksim.engine.pace import Pace
from linksim.engine.signals import Kind, Shape
from linksim.network.schedule import SubframeFormat

from ..modem.symbol_clock import SymbolCutter, from_samples
from .response import common_turns, grid_of

# A single carrier has no symbol-long common phase, so its phase is followed over about so many.
_FOLLOWED_SYMBOLS = 64


class ChainResponse(Block):
    """A chain's gains (antenna, subcarrier) in each symbol: its `response`, at its level so far,
    and turned by the symbol's common phase. With `slips` its delay is followed too."""

    inputs = {"before": Kind.SAMPLES, "after": Kind.SAMPLES}
    outputs = {"gain": Kind.GRID}
    subframe: SubframeFormat
    slips: bool = False
    response: Array = state()
    sums: Array = state()
    memory: Array = state()
    position: int = state(0)
    cutters: list[SymbolCutter] = state()

    def output_pace(self, given: Pace) -> Pace:
        return from_samples(given, self.subframe.band.pace)

    def shapes(self, *inputs: Shape) -> list[Shape]:
        return [(inputs[0][0], self.subframe.subcarriers)]

    def start(self, setup: Setup) -> None:
        self.response = np.ones((1, 1, 1, self.subframe.subcarriers))
        self.sums = np.zeros((2, setup.drops, 1, *setup.shapes[0], 1))
        self.memory = np.zeros((setup.drops, 2, *setup.shapes[0], 1), complex)
        self.cutters = [SymbolCutter(self.subframe.band, self.subframe.lag) for _ in self.inputs]

    def process(self, before: Array, after: Array) -> Array:
        each, band = self.subframe.as_received, self.subframe.band
        before, after = (cut(x) for cut, x in zip(self.cutters, (before, after), strict=True))
        reference = self.response * grid_of(before, band)
        product = grid_of(after, band) * reference.conj()
        places = (self.position + np.arange(product.shape[1])) % each.length
        self.position += len(places)
        counted = ((places >= each.body.start) & (places < each.body.stop))[:, None, None]
        turns = common_turns(product, band, self.slips) if band.is_ofdm else self._followed(product)
        parts = [(product * turns.conj()).sum(axis=-1), np.vecdot(reference, reference)]
        added = np.stack(parts).real[..., None] * counted
        sums = self.sums + np.cumsum(added, axis=2)
        self.sums = sums[:, :, -1:]
        if not band.is_ofdm:  # one symbol must not be measured by itself
            sums = sums - added + 1
        return self.response * (turns * over(sums[0], sums[1], 1.0))

    def _followed(self, product: Array) -> Array:
        """From the symbols before, by a filter that does not lag behind a steady turn."""
        rate = 1 / _FOLLOWED_SYMBOLS
        zeros, poles = [0, 2 * rate, rate**2 - 2 * rate], np.poly([1 - rate] * 2)
        total = product.sum(axis=-1, keepdims=True)
        mean, self.memory = scipy.signal.lfilter(zeros, poles, total, axis=1, zi=self.memory)
        return over(mean, abs(mean), 1.0)


class AtAntennas(Block):
    """Gains (antenna, ..., subcarrier), times each antenna's own."""

    inputs = {"gain": Kind.GRID, "factor": Kind.GRID}
    outputs = {"gain": Kind.GRID}

    def shapes(self, *inputs: Shape) -> list[Shape]:
        return [inputs[0]]

    def process(self, gain: Array, factor: Array) -> Array:
        return gain * factor.reshape(*factor.shape[:3], *[1] * (gain.ndim - 4), -1)


class OverAntennas(AtAntennas):
    """Gains (..., sending antenna, subcarrier), times each antenna's own, and summed over them."""

    def shapes(self, *inputs: Shape) -> list[Shape]:
        return [(*inputs[0][:-2], inputs[0][-1])]

    def process(self, gain: Array, factor: Array) -> Array:
        return np.einsum("ds...an,dsan->ds...n", gain, factor)
