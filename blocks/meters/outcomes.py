"""The SINR of users whose cancellation of an interferer fails in some subframes."""

import numpy as np

from linksim.arrays import Array, over, power
from linksim.engine.block import Block, state
from linksim.engine.signals import Kind
from linksim.measure import estimators
from linksim.measure.readings import Powers, Sinr

from .symbols import ChannelSinrMeter


class OutcomeSinrMeter(ChannelSinrMeter):
    """Pools the subframes with and without `missed` power apart, and averages their rates.

    In one pool, a single failure would outweigh the errors of all other subframes.
    """

    inputs = {**ChannelSinrMeter.inputs, "missed": Kind.POWERS}
    pools: dict[int, Array] = state({})
    """Σ|y|², Σ y·r*, Σ|r|², Σ|gain|² and the symbols, as (sum, outcome, drop, subcarrier, user)."""

    def process(self, received: Array, gain: Array, sent: Array, missed: Array) -> None:
        counted, failed = self._counted(*received.shape[1::2]), missed.any(axis=-1, keepdims=True)
        reference, weights = gain * sent, np.stack([~failed, failed]) * counted[:, None]
        products = (
            power(received),
            received * reference.conj(),
            power(reference),
            power(gain),
            np.ones(received.shape),
        )
        sums = [np.einsum("odskn,dskn->odnk", weights, each) for each in products]
        self.pools[self.design] = self.pools.get(self.design, 0) + np.array(sums)

    def sinr(self, design: int = 0) -> Sinr:
        self._require(design in self.pools)
        received, _, reference, gains, symbols = self.pools[design].real
        given = (received, self.pools[design][1], reference, symbols)
        fit = symbols.max(axis=2, keepdims=True) > self._estimated_symbols
        factor, error = np.where(
            fit, estimators.fitted_powers(*given), estimators.unfitted_powers(*given)
        )
        expected, shares = over(gains, symbols), over(symbols, symbols.sum(axis=0))
        raw = estimators.sinr(factor * expected, error, symbols - fit)
        nats = np.log1p(estimators.resolved(raw, error, symbols - fit))
        means = [(shares * each).sum(axis=0) for each in (nats, factor * expected, error, expected)]
        powers = Powers(means[1], means[2], means[3], int(symbols.sum(axis=0).max()), moving=True)
        return Sinr(np.expm1(means[0]), powers=powers)


class AddPowers(Block):
    inputs = {"first": Kind.POWERS, "second": Kind.POWERS}
    outputs = {"sum": Kind.POWERS}

    def process(self, first: Array, second: Array) -> Array:
        return first + second
