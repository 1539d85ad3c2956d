"""The pilots of a subframe: ours on every subcarrier, or NR's reference signals of type 1."""

from functools import cache, lru_cache

import numpy as np

from linksim.arrays import Array
from linksim.engine.block import Block, parameter, state
from linksim.engine.random import Stream
from linksim.engine.signals import Kind, Shape
from linksim.errors import InputError
from linksim.network.numerology import slots_per_ms
from linksim.network.schedule import SubframeFormat

from .constellation import constellation
from .scrambling import gold_sequence

GRID = Kind.GRID
TYPE_1_PORTS = 4


@cache
def pilot_values(symbols: int, subcarriers: int) -> Array:
    """A fixed pseudo-random QPSK pattern for a subframe's body."""
    return constellation(2)[Stream(0, "pilots", [0]).octets(symbols, subcarriers)[0] & 3]


def comb(streams: int, subcarriers: int) -> Array:
    """(stream, subcarrier): where each stream sends in a pilot symbol."""
    return np.arange(subcarriers) % streams == np.arange(streams)[:, None]


@lru_cache(maxsize=160)
def _reference_sequence(slot: int, symbol: int, length: int) -> Array:
    """r(n) of TS 38.211, clause 6.4.1.1.1.1, for the identities N_ID = n_SCID = 0."""
    signs = 1.0 - 2 * gold_sequence(2**17 * (14 * slot + symbol + 1) % 2**31, 2 * length)
    return (signs[::2] + 1j * signs[1::2]) / np.sqrt(2)


def pilot_sequence(subframe: SubframeFormat, number: int) -> Array:
    """(pilot symbol, subcarrier): the QPSK of the nth subframe, which all streams share."""
    symbols = [symbol - subframe.first for symbol in subframe.pilot_symbols]
    if not subframe.is_type_1:
        return pilot_values(subframe.symbols, subframe.subcarriers)[symbols]
    slot, pairs = number % (10 * slots_per_ms(subframe.band.spacing_hz)), subframe.subcarriers // 2
    return np.repeat([_reference_sequence(slot, symbol, pairs) for symbol in symbols], 2, axis=1)


def pilot_weights(subframe: SubframeFormat, streams: int) -> Array:
    """(stream, subcarrier): the factors by which each stream sends that sequence."""
    if not subframe.is_type_1:
        return comb(streams, subframe.subcarriers) * np.sqrt(streams)
    port, subcarrier = np.ogrid[:streams, : subframe.subcarriers]
    return np.sqrt(2) * (subcarrier % 2 == port // 2) * (-1.0) ** (port % 2 * (subcarrier // 2))


class Pilots(Block, kw_only=False):
    """Puts known QPSK symbols in the subframe's pilot positions, for a `ChannelEstimator`.

    In a pilot symbol, stream k of K sends on every Kth subcarrier, with K times the power. The data
    there is overwritten, and the meters leave it out.

    Under `pilots="type-1"` stream k is NR's port k, of up to four: it sends on every other
    subcarrier, 3 dB above its data, and a cover code tells the two ports of each comb apart.

    Ports:
        - In and out: symbols (stream, subcarrier).

    Examples:
        In the fourth symbol, two streams take turns at twice the power:

        >>> from linksim import Band, Graph, Simulation, SubframeFormat, blocks
        >>> subframe, graph = SubframeFormat(Band(64, 48, 16), pilots=True), Graph()
        >>> data = graph.add("data", blocks.RandomSymbols(subframe.band, "qpsk", streams=2))
        >>> sent = graph.add("sent", blocks.Pilots(subframe), data)
        >>> simulation = Simulation(graph, probes=["sent"])
        >>> simulation.run(subframe.ticks)
        >>> (abs(simulation.probes["sent"].values[0, 3, :, :4]) ** 2).round(6).tolist()
        [[2.0, 0.0, 2.0, 0.0], [0.0, 2.0, 0.0, 2.0]]
    """

    inputs = outputs = {"symbols": GRID}
    subframe: SubframeFormat = parameter(..., "The subframe's format, which must have `pilots`.")
    position: int = state(0)

    def shapes(self, *inputs: Shape) -> list[Shape]:
        check_pilots(self.subframe, self._streams(inputs[0][0]), inputs[0])
        return [inputs[0]]

    def _streams(self, given: int) -> int:
        return given

    def process(self, symbols: Array) -> Array:
        each = self.subframe
        numbers, places = np.divmod(self.position + np.arange(symbols.shape[1]), each.length)
        self.position += symbols.shape[1]
        pilots = pilot_values(each.symbols, each.subcarriers)[(places - each.first) % each.symbols]
        sent = np.where(each.pilot_mask[places, None], pilots[:, None], symbols)
        weights = pilot_weights(each, self._streams(symbols.shape[2]))
        for k, symbol in enumerate(each.pilot_symbols):
            for item in np.flatnonzero(places == symbol):
                sent[:, item] = pilot_sequence(each, int(numbers[item]))[k] * weights
        return sent


class SharedPilots(Pilots):
    """The same pilots in every stream, for users who have their own subcarriers."""

    def _streams(self, given: int) -> int:
        return 1


def check_pilots(subframe: SubframeFormat, streams: int, shape: Shape) -> None:
    if not subframe.pilots:
        raise InputError("its subframe has no pilots: give it SubframeFormat(..., pilots=True)")
    if subframe.is_type_1 and streams > TYPE_1_PORTS:
        raise InputError(f"reference signals of type 1 serve {TYPE_1_PORTS} streams, not {streams}")
    if shape[-1] != subframe.subcarriers or streams > subframe.subcarriers:
        raise InputError(
            f"symbols of shape {shape} do not fit its subframe's {subframe.subcarriers} "
            "subcarriers, of which each stream needs one"
        )
