"""Whole subframes as items, for the blocks that need all their symbols."""

from fractions import Fraction

from linksim.arrays import Array
from linksim.engine.block import Block
from linksim.engine.signals import Kind, Shape


class Gather(Block):
    """Makes one item (symbol, stream, subcarrier) of each subframe's symbols."""

    inputs = outputs = {"symbols": Kind.GRID}
    length: int

    @property
    def item_rate(self) -> Fraction:
        return Fraction(1, self.length)

    def shapes(self, *inputs: Shape) -> list[Shape]:
        return [(self.length, *inputs[0])]

    def process(self, symbols: Array) -> Array:
        return symbols.reshape(len(symbols), -1, self.length, *symbols.shape[2:])


class GatherPowers(Gather):
    inputs = outputs = {"powers": Kind.POWERS}


class Scatter(Block):
    """From whole subframes to their symbols."""

    inputs = outputs = {"symbols": Kind.GRID}
    length: int

    @property
    def item_rate(self) -> Fraction:
        return Fraction(self.length)

    def shapes(self, *inputs: Shape) -> list[Shape]:
        return [inputs[0][1:]]

    def process(self, subframes: Array) -> Array:
        return subframes.reshape(len(subframes), -1, *subframes.shape[3:])
