"""Chooses among designs, drop by drop, by what the station expects of each."""

import itertools
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from linksim.arrays import Array, over, power
from linksim.network.adaptation import best_cqi
from linksim.network.design import Design
from linksim.network.drop import Channels
from linksim.network.radio import Radio
from linksim.theory.emission import Emission, design_limit, emission_of, leakage_of
from linksim.theory.reception import missed_share, reception
from linksim.theory.throughput import expected_blocks
from linksim.theory.uncertainty import possible_channels
from linksim.units import from_db

# The users' reports are about so uncertain, and a design at the very edge of a CQI would lose it.
# They see eight trainings, which leaves a spread in the residual too.
_REPORT_ERROR_DB = 0.3
_REPORTED_RESIDUAL = 8**-0.5
# What a channel estimate costs depends on the channel, so no design can aim at one CQI's edge.
_PILOT_LOSSES_DB = (0.3, 0.6, 0.9, 1.2, 1.5, 1.8)
_LEFT_OUT = np.linspace(0, 0.4, 11)
# The residual's spread is taken in these steps, finer where blocks fail.
_QUANTILES = np.array([0, 0.4, 0.7, 0.85, 0.95, 1])


@dataclass(frozen=True)
class _Expected:
    sinr: Array
    """(drop, subcarrier, user): of the mean rate, where the decoders succeed."""
    residual_share: Array
    """Of the self-interference, in that SINR's denominator."""
    missed: Array
    """(drop, user): the share in which they do not."""
    nats: Array
    """(drop, user): the mean rate with that."""


@dataclass
class Appraiser:
    """It goes by the radio's objective, over the channels that its knowledge leaves possible."""

    known: Channels
    radio: Radio
    _emissions: dict[int, Emission] = field(default_factory=dict)

    def best(self, designs: Sequence[Design]) -> Design:
        """In each drop; of equals, the first. That one is taken to keep to the emission limit."""
        if len(designs) == 1:
            return designs[0]
        worths = [self._worth(design) for design in designs]
        for worth, design in zip(worths[1:], designs[1:], strict=True):
            worth[~self._is_allowed(design)] = -np.inf
        return each_drops(designs, np.argmax(worths, axis=0))

    def pruned(self, design: Design) -> Design:
        """One CQI serves all of a user's subcarriers, so leaving out the weakest can raise it."""
        if not self.radio.throughput:
            return design
        expected, watts = self._expected(design), power(design.data).sum(axis=(2, 3))
        rank = (
            np.where(watts > 0, expected.sinr.sum(axis=2), np.inf).argsort(axis=1).argsort(axis=1)
        )
        kept = rank >= _LEFT_OUT[:, None, None] * np.count_nonzero(watts, axis=1)[:, None]
        factors = kept * over(watts.sum(axis=1), (kept * watts).sum(axis=2))[..., None]
        carried = [
            self._carried(replace(expected, sinr=expected.sinr * each[..., None]))
            for each in factors
        ]
        chosen = factors[np.argmax(carried, axis=0), np.arange(len(watts))]
        data = design.data * np.sqrt(chosen)[..., None, None]
        return self.best([design, replace(design, data=data)])

    @cached_property
    def _possible(self) -> Sequence[Channels]:
        return possible_channels(self.known, self.radio) if self.known.doubt else [self.known]

    def _expected(self, design: Design) -> _Expected:
        sums = [np.zeros(())] * 4
        for channels in self._possible:
            arriving = reception(channels, design, self.radio, bool(self.radio.throughput))
            below = arriving.disturbance(design.decoders)
            clean = np.log1p(arriving.wanted / below)
            missed, nats = np.zeros((1, 1)), clean.mean(axis=1)
            if design.decoders is not None:
                missed = missed_share(arriving.macro_sinr, self.radio) * design.decoders
                without = np.log1p(arriving.wanted / arriving.disturbance(None)).mean(axis=1)
                nats = nats + missed * (without - nats)
            terms = (clean, arriving.self_interference / below, missed, nats)
            sums = [old + new / len(self._possible) for old, new in zip(sums, terms, strict=True)]
        return _Expected(np.expm1(sums[0]), *sums[1:])

    def _worth(self, design: Design) -> Array:
        expected = self._expected(design)
        return self._carried(expected) if self.radio.throughput else expected.nats.sum(axis=1)

    def _carried(self, expected: _Expected) -> Array:
        """The bits that a subframe delivers. The CQI is picked by the mean residual, and then meets
        one that each training draws anew: about exponentially, as one Rayleigh gain's power."""
        goal = self.radio.throughput
        assert goal
        sinr, share = (each.swapaxes(1, 2) for each in (expected.sinr, expected.residual_share))
        elements = (sinr > 0) * goal.subframe.data_mask.sum(axis=0)
        middles = (_QUANTILES[1:] + _QUANTILES[:-1]) / 2
        residuals = -np.log1p(-middles)[:, None, None, None]
        drawn, carried = sinr / (1 + (residuals - 1) * share), []
        losses = _PILOT_LOSSES_DB if goal.subframe.pilots else (0, 0)
        for sign, loss in zip(itertools.cycle((-1, 1)), from_db(-np.array(losses))):
            error = from_db(sign * _REPORT_ERROR_DB) / (1 - sign * _REPORTED_RESIDUAL * share)
            cqis = np.full(sinr.shape[:-1], goal.cqi or 0)
            if not goal.cqi:
                cqis = best_cqi(loss * error * sinr, elements, goal.target_bler, goal.table)
            spread = np.broadcast_to(elements, drawn.shape), np.broadcast_to(cqis, drawn.shape[:-1])
            payload, failing = expected_blocks(loss * drawn, *spread, goal.table)
            carried.append(np.tensordot(np.diff(_QUANTILES), payload * (1 - failing), 1))
        return (np.mean(carried, axis=0) * (1 - expected.missed)).sum(axis=1)

    def _is_allowed(self, design: Design) -> Array:
        if not self.radio.max_leakage:
            return np.ones(len(design.data), bool)
        if (taps := design.forward_taps) not in self._emissions:
            self._emissions[taps] = emission_of(self.known, self.radio, taps)
        return leakage_of(design, self._emissions[taps], self.radio) <= design_limit(self.radio)


def each_drops(designs: Sequence[Design], chosen: Array) -> Design:
    """One design that is, in each drop, that of the `chosen` number."""
    parts: dict = {}
    for name in ("data", "forwarding", "decoders"):
        arrays = [getattr(design, name) for design in designs]
        if (like := next((each for each in arrays if each is not None), None)) is not None:
            stacked = np.stack([np.zeros_like(like) if a is None else a for a in arrays])
            parts[name] = stacked[chosen, np.arange(len(chosen))]
    return replace(designs[0], **parts)
