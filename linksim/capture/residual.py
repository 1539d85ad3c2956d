"""Fits a canceller on the first rows of a pair of recordings, and runs it on all."""

from typing import Any

import numpy as np

from linksim.arrays import Array, power
from linksim.capture.linear_fit import applied
from linksim.capture.pairing import Pair
from linksim.engine.block import Block, state
from linksim.engine.graph import Graph
from linksim.engine.plugin_bases import Canceller
from linksim.engine.signals import Shape
from linksim.engine.simulation import Simulation
from linksim.errors import InputError
from linksim.origins import blame, is_built_in, origin

_MOST_FITS = 8


class _Source(Block):
    """Plays (sample, channel) once."""

    inputs = {}
    samples: Any
    played: int = state(0, init=False)

    def shapes(self, *inputs: Shape) -> list[Shape]:
        return [self.samples.shape[1:]]

    def process(self, items: int) -> Array:
        self.played += items
        return self.samples[None, self.played - items : self.played]


def residual_of(block: Canceller, paired: Pair, fitted: int, filters: Array) -> Array:
    """For all rows, after a fit on the first `fitted`. `filters` are a linear fit's taps.

    A canceller is fitted on one unbroken run of samples. So the rows between sound stretches are
    filled with what `filters` predict, then with what it predicts itself, until they have no say.
    """
    sent, received, sound = paired.sent, paired.received.copy(), paired.sound
    gaps, judged = np.flatnonzero(~sound), np.flatnonzero(sound[:fitted])
    if len(gaps):
        some = judged[:: len(judged) // 2**14 + 1]
        offset = (received[some] - applied(filters, sent, some)).mean(axis=0)
        received[gaps] = applied(filters, sent, gaps) + offset
    before = np.inf
    for _ in range(_MOST_FITS):
        residual = _without_offsets(block, sent, received, fitted)
        errors = residual - residual[judged].mean(axis=0)
        left = power(errors[judged]).sum()
        if power(errors[gaps]).sum() <= 0.01 * left or left > 0.999 * before:
            break
        received[gaps] -= errors[gaps]
        before = left
    return residual


def _without_offsets(block: Canceller, sent: Array, received: Array, fitted: int) -> Array:
    """Takes the DC offsets out first, since a canceller need not have a term for them."""
    received = received - received[:fitted].mean(axis=0)
    # A mean of `sent` is a flaw of its recording if it never reached the amplifier, and part of
    # the signal if it did. The fitted part tells which.
    candidates = (sent - sent[: block.memory_samples + fitted].mean(axis=0), sent)
    sent, residual = min(
        ((each, _residual(block, each, received, fitted)) for each in candidates),
        key=lambda tried: tried[1][:fitted].var(axis=0).sum(),
    )
    # The leak's own mean was taken for an offset. If that shows in the residual, it biased the fit.
    mistaken = residual[:fitted].mean(axis=0)
    if power(mistaken).sum() > 0.01 * residual[:fitted].var(axis=0).sum():
        return _residual(block, sent, received - mistaken, fitted)
    return residual


def _residual(block: Canceller, sent: Array, received: Array, fitted: int) -> Array:
    """What is left of all of `received`, after a fit on its first `fitted` samples."""
    memory = block.memory_samples
    graph = Graph()
    graph.add(
        "canceller",
        block,
        graph.add("sent", _Source(samples=sent)),
        graph.add("received", _Source(samples=np.pad(received, ((memory, 0), (0, 0))))),
    )
    simulation = Simulation(graph, probes=["canceller"])
    # The canceller's memory fills first, so that an adaptive one never learns from the padding.
    simulation.run(memory)
    try:
        simulation["canceller"].fit(
            sent[None, : memory + fitted].copy(), received[None, :fitted].copy()
        )
    except Exception as error:
        if is_built_in(type(block)):
            raise
        file = origin(type(block))
        cause = blame(error, file)
        raise InputError(f"{type(block).__name__}.fit in {file} raised {cause}") from error
    simulation.run(len(received))
    return simulation.probes["canceller"].values[0, memory:]
