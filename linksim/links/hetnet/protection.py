"""A pico station that protects itself: its levels, the one that it starts at, and its changes.

Each level is the scheme's design for more residual self-interference than the last, which forwards
less, has lower peaks, and gives the power saved to the data. The last is half duplex. The station
goes by its guard, and by the rate that its users report after each subframe.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field, fields, replace
from functools import cached_property
from typing import Any

import numpy as np

from linksim.arrays import Array
from linksim.blocks.duplex.guard import BackOff
from linksim.engine.simulation import Simulation
from linksim.links.data.hardware import sounded
from linksim.links.data.keeper import Keeper
from linksim.links.hetnet.pico import LAST_LEVEL
from linksim.links.hetnet.precoding import Designer
from linksim.measure.readings import Readings
from linksim.network.design import Design
from linksim.network.drop import Channels
from linksim.theory.appraisal import each_drops
from linksim.theory.serving import serve, serve_decoders

REPORT = "pue.report"
# From one level to the next, of the residual and the noise together.
_STEP = 10.0
_TRIED_SUBFRAMES = 2
# Over P_0, beyond what chance gives a subframe.
_MOST_POWER = 1.1
_REPORTED_ELEMENTS = 4000


@dataclass(frozen=True, kw_only=True)
class Levelled(Design):
    """Each drop's design at its `level`."""

    levels: Sequence[Design]
    level: Array
    half_duplex_rate: Array | None = None
    """What the users reported of the last level, while the station started."""

    @classmethod
    def of(cls, levels: Sequence[Design], level: Array, rate: Array | None) -> "Levelled":
        chosen = each_drops(levels, level)
        parts = {each.name: getattr(chosen, each.name) for each in fields(Design)}
        return cls(**parts, levels=levels, level=level, half_duplex_rate=rate)


def _noise_of_report(elements: int) -> float:
    """The standard deviation, in bit/s/Hz, of the difference of two measured rates."""
    return math.sqrt(2 / elements) / math.log(2)


@dataclass
class Ladder:
    """One scheme's levels in one batch of drops."""

    link: Any
    _starts: dict[int, tuple[Array, Array | None]] = field(default_factory=dict)

    @property
    def forwards(self) -> bool:
        """If not, the scheme has nothing to protect."""
        first = self._designers[0].designs(self.link.scheme)
        return any(each.forwarding is not None for each in first)

    def designs(self, time_s: float) -> list[Design]:
        made = [designer.designs(self.link.scheme, time_s) for designer in self._designers]
        return [self._levelled(k, each, time_s) for k, each in enumerate(zip(*made, strict=True))]

    def _levelled(self, number: int, forwarding: Sequence[Design], time_s: float) -> Design:
        first = forwarding[0]
        if first.forwarding is None:
            return first
        cell = self.link.designer.cell(time_s)
        if first.decoders is None:
            plain = serve(cell, first.macro, forward=False)
        else:
            plain = self.link.designer.as_decoded(serve_decoders(cell, forward=False), cell)
        last = replace(first, data=plain.data, decoders=plain.decoders)
        levels = [*forwarding, replace(last, forwarding=0 * first.forwarding)]
        if number not in self._starts:
            self._starts[number] = self._start(levels)
        return Levelled.of(levels, *self._starts[number])

    @cached_property
    def _designers(self) -> list[Designer]:
        scenario, drop, radio = self.link.batch.scenario, self.link.drop, self.link.radio
        noise = radio.noise_power / radio.pico_power
        residuals = ((radio.residual_gain + noise) * _STEP**k - noise for k in range(LAST_LEVEL))
        radios = (replace(radio, residual_gain=max(each, 0)) for each in residuals)
        return [Designer(scenario, replace(drop, radio=r), self._seen_through) for r in radios]

    def _seen_through(self, known: Channels) -> Channels:
        sending, listening = self._responses
        return replace(
            known,
            pico_user=known.pico_user * sending.swapaxes(2, 3),
            macro_pico=known.macro_pico * listening,
        )

    @cached_property
    def _responses(self) -> list[Array]:
        """Of its own two chains, as (drop, subcarrier, antenna, 1)."""
        link, pico = self.link, self.link.scenario.pico
        chains = {"transmitter": pico.tx_antennas, "receiver": pico.rx_antennas}
        return [
            sounded(link, f"pico.{name}", getattr(pico, name), antennas).transpose(0, 3, 2, 1)
            if getattr(pico, name) and link.is_prepared
            else np.ones((1, 1, 1, 1))
            for name, antennas in chains.items()
        ]

    def _start(self, levels: Sequence[Design]) -> tuple[Array, Array | None]:
        """Before the drop is measured, the station tries each level on the channels at rest."""
        link = self.link
        if not link.is_prepared:  # checks need only the shapes
            return np.zeros(len(link.drops), int), None
        body = min(max(math.ceil(_REPORTED_ELEMENTS / link.band.subcarriers), 4), 1000)
        early = link.rehearsal(_TRIED_SUBFRAMES * len(levels), body)
        early = early.with_designs([replace(each, share=1 / len(levels)) for each in levels])
        reports = link.rehearsed(early).keeper.reports
        tried, overspent = np.array([reports[k] for k in range(len(levels))]).transpose(2, 0, 1, 3)
        rates, doubt = tried.mean(axis=1), _noise_of_report(body * link.band.subcarriers)
        # A level has to be clearly better than the one before it.
        doubt = np.maximum(doubt, tried[1:].std(axis=1, ddof=1).mean(axis=0))
        rates[:-1][overspent[:-1].any(axis=1)] = -np.inf
        best = (rates[:-1] - doubt * np.arange(LAST_LEVEL)[:, None]).argmax(axis=0)
        gains = rates[best, np.arange(len(best))] > rates[-1]
        return np.where(gains, best, LAST_LEVEL), rates[-1]


class Protector(Keeper):
    def __init__(self, link: Any, simulation: Simulation) -> None:
        self.link, self.guard, self.meter = link, simulation["pico.guard"], simulation[REPORT]
        self.reports: dict[int, list[tuple[Array, Array]]] = {}
        """The last rates of each design, and whether it sent more than it may."""
        self._back_offs: dict[int, BackOff] = {}
        self._credits: dict[int, Array] = {}
        self._sent: dict[int, Levelled] = {}

    def design(self, planned: Design, number: int) -> Design:
        if not isinstance(planned, Levelled):
            return planned
        level = self._back_offs.setdefault(number, BackOff(planned.level, LAST_LEVEL)).level
        last = self._sent.get(number, planned)
        if last.levels is not planned.levels or not np.array_equal(last.level, level):
            last = Levelled.of(planned.levels, level, planned.half_duplex_rate)
        self._sent[number] = last
        self.guard.begin(level)
        return last

    def trained(self) -> None:
        self.guard.energy = 0

    def served(self, number: int, symbols: int) -> None:
        link, rate, elements = self.link, None, symbols * self.link.band.subcarriers
        ticks = (link.subframe.lead + symbols + link.subframe.tail) * link.band.symbol_ticks
        most = (_MOST_POWER + 3 / math.sqrt(elements)) * link.radio.pico_power
        overspends, self.guard.energy = self.guard.energy > most * ticks, 0
        if symbols > 2:
            rate = Readings([self.meter.sinr()])._rate
            earlier = self.reports.get(number, [])[1 - _TRIED_SUBFRAMES :]
            self.reports[number] = [*earlier, (rate, overspends)]
        self.meter.sums.clear()
        if number not in self._sent or "protection" in link.off:
            return
        sent, losing = self._sent[number], np.zeros(len(link.drops), bool)
        # On moving channels a report from the start says nothing of half duplex now.
        if rate is not None and sent.half_duplex_rate is not None and not link.moves:
            credit = self._credits.get(number, 0) / 2 + rate - sent.half_duplex_rate
            losing = credit < -4 * _noise_of_report(elements)
            self._credits[number] = credit * (sent.level < LAST_LEVEL)
        self._back_offs[number].note(self.guard.is_troubled(ticks) | overspends, losing)
