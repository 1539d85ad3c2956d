"""The three sources, each brought to one form: what it says of each design of a scheme."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from linksim.arrays import Array, power
from linksim.measure import estimators
from linksim.measure.readings import Count, Measurement, Subframe
from linksim.network.design import Design, Prediction
from linksim.network.drop import Drop
from linksim.network.radio import SATURATION
from linksim.network.schedule import Schedule
from linksim.registry import is_built_in, lookup
from linksim.study.plugged import calling, shaped
from linksim.study.scenario import BITS_PER_SYMBOL, Scenario
from linksim.theory.error_rates import awgn_ber, mismatched_ber, rayleigh_ber
from linksim.theory.exact import Exact, LoopState, analyse
from linksim.theory.throughput import expected_blocks
from linksim.theory.wideband import wanted_power


@dataclass(frozen=True)
class Phase:
    """One design's subframes."""

    sinr: Array
    """(drop, subcarrier, user)."""
    tx_power: Array
    counts: Mapping[str, Count] = field(default_factory=dict)
    throughput_bps: Array | None = None


@dataclass(frozen=True)
class Account:
    """What one source says of one scheme."""

    phases: Sequence[Phase]
    oscillating: Array | None = None
    holds: Array | None = None
    """(drop,): where its numbers apply, if not everywhere."""
    ratios: Mapping[str, Array] = field(default_factory=dict)


def measured(measurement: Measurement) -> Account:
    phases = [
        Phase(
            estimators.sinr(reading.signal, reading.error, reading.symbols[:, None]),
            reading.tx_power,
            reading.counts,
            reading.throughput_bps,
        )
        for reading in measurement.readings
    ]
    return Account(phases, measurement.oscillating, ratios=measurement.ratios)


@dataclass(frozen=True)
class Forecaster:
    """Turns a SINR into error counts and throughput, for a link's timetable."""

    scenario: Scenario
    drop: Drop
    schedule: Schedule

    def bits_carried(self, design: Design) -> Array:
        """(drop, subcarrier, user), in the whole of a run."""
        frame, bits = self.schedule.frame, BITS_PER_SYMBOL[self.scenario.waveform.modulation]
        frames = design.share * self.schedule.symbols / frame.body
        return design.data.any(axis=2) * (frame.data_mask.sum(axis=0) * bits * frames)[:, None]

    def phase(self, design: Design, sinr: Array, tx_power: Array, shift: float = 1.0) -> Phase:
        """What follows from a SINR, if the disturbance is Gaussian. `shift` scales the SINR."""
        scenario, coding, hop = self.scenario, self.scenario.coding, self.drop.pbs_pue
        bits, sinr = BITS_PER_SYMBOL[scenario.waveform.modulation], shift * sinr
        if scenario.is_coded:
            if coding.code != "turbo" or coding.code_rate:
                return Phase(sinr, tx_power)  # there is no calibrated curve for these
            elements = design.data.any(axis=2) * self.schedule.frame.data_mask.sum(axis=0)[:, None]
            by_user = (array.swapaxes(1, 2) for array in (sinr, elements))
            payload, failing = expected_blocks(*by_user, coding.cqi, coding.target_bler)
            blocks = (payload > 0) * design.share * self.schedule.symbols / self.schedule.frame.body
            throughput = payload * (1 - failing) / self.schedule.air_time_s
            return Phase(sinr, tx_power, {"bler": Count(failing * blocks, blocks)}, throughput)
        if not bits:
            return Phase(sinr, tx_power)
        carried = self.bits_carried(design)
        if scenario.is_direct and hop.rayleigh and scenario.validation.formula == "paper":
            mean_sinr = shift * hop.profile.sum(axis=-1) / self.drop.radio.noise_power
            errors = rayleigh_ber(mean_sinr, bits) * carried.sum(axis=1)
        else:
            errors = (awgn_ber(sinr, bits) * carried).sum(axis=1)
        return Phase(sinr, tx_power, {"ber": Count(errors, carried.sum(axis=1))})


def predict(scenario: Scenario, drop: Drop, design: Design) -> Prediction:
    """Calls the scenario's formula, which may be a user's."""
    formula = lookup("formula", scenario.validation.formula)
    with calling("formula", formula):
        said = formula(drop, design)
        if not isinstance(said, Prediction):
            raise ValueError("it must return a Prediction")
        drops, subcarriers, _, users = design.data.shape
        sinr = shaped("sinr", said.sinr, (drops, subcarriers, users), float)
        tx_power = shaped("tx_power", said.tx_power, (drops,), float)
        if not (sinr.min() >= 0 and sinr.max() < np.inf and tx_power.min() >= 0):
            raise ValueError("its sinr and tx_power must be linear, 0 or more, and not NaN")
    return replace(said, sinr=sinr, tx_power=tx_power)


def predicted(
    forecaster: Forecaster, designs: Sequence[Design], redesign: Callable[[float], Sequence[Design]]
) -> Account:
    scenario, drop = forecaster.scenario, forecaster.drop
    if drop.moves:
        predictions = _pooled_over_time(forecaster, designs, redesign)
    else:
        predictions = [predict(scenario, drop, design) for design in designs]
    ceiling = SATURATION * drop.radio.pico_power
    phases = [
        forecaster.phase(design, said.sinr, np.minimum(said.tx_power, ceiling))
        for design, said in zip(designs, predictions, strict=True)
    ]
    forwards = any(design.forwarding is not None for design in designs)
    oscillating = np.any([np.isinf(said.tx_power) for said in predictions], axis=0)
    return Account(phases, np.asarray(oscillating) if forwards else None)


def _pooled_over_time(
    forecaster: Forecaster, designs: Sequence[Design], redesign: Callable[[float], Sequence[Design]]
) -> list[Prediction]:
    """The formula in the middle of each subframe, as a ratio of mean powers like the meters'."""
    sums: list[list[Any]] = [[0, 0, 0, 0] for _ in designs]
    designed_s = 0.0
    for slot in forecaster.schedule:
        if slot.designed_s != designed_s:
            designs, designed_s = redesign(slot.designed_s), slot.designed_s
        now, design = forecaster.drop.at(slot.middle_s), designs[slot.phase]
        said = predict(forecaster.scenario, now, design)
        wanted = wanted_power(now.response("pbs_pue"), design.data)
        for k, value in enumerate((wanted, _over(wanted, said.sinr), said.tx_power, 1)):
            sums[slot.phase][k] += slot.symbols * value
    return [Prediction(_over(wanted, error), watts / n) for wanted, error, watts, n in sums]


def _over(above: Array, below: Array) -> Array:
    return np.divide(above, below, out=np.zeros_like(above), where=below != 0)


def exact_objection(scenario: Scenario) -> str | None:
    """Why the exact model does not apply, if that can be told before a run."""
    impaired = [name for name, chain in scenario.chains.items() if chain]
    if impaired:
        return f"{impaired[0]} has impairments, and it knows only the paper's Gaussian distortion"
    if scenario.channels.speed_kmh and scenario.link != "narrowband":
        return "the channels move"
    if scenario.has_pilots:
        return "the receiver estimates its channel from pilots"
    if not is_built_in(lookup("link", scenario.link)):
        return "the link is a plug-in"
    return None


def exact_ber_objection(scenario: Scenario) -> str | None:
    """Second-order statistics fix the BER only where the disturbance is Gaussian."""
    pico = scenario.pico
    if scenario.is_direct:
        return None
    if scenario.macro.modulation != "gaussian":
        return "the macro symbols are not Gaussian"
    clean = pico.coupling_db is None and pico.sir_self_db >= 100 and pico.tx_distortion_db <= -50
    if scenario.link == "narrowband" and (pico.users > 1 or not clean):
        return (
            "on one carrier, distortion, self-interference and other users follow the QAM symbols"
        )
    return None


class ExactTally:
    """Watches a run, and pools the exact model over its subframes as the meters pool samples."""

    def __init__(self, link: Any) -> None:
        self._link, self._scenario = link, link.scenario
        self._forecaster = Forecaster(link.scenario, link.drop, link.schedule)
        self._sums: list[list[Any]] = [[0] * 6 for _ in link.designs]
        self._stable = self._settled = np.ones(len(link.drop.index), bool)
        self._unchanging: dict[tuple[int, int], list[Any]] = {}
        uncoded = not (self._scenario.is_coded or exact_ber_objection(self._scenario))
        self._bits = BITS_PER_SYMBOL[self._scenario.waveform.modulation] * uncoded
        self.objection: str | None = None

    def observe(self, subframe: Subframe) -> None:
        if subframe.leak is not None and subframe.estimate is None:
            self.objection = "the canceller is not a fixed linear filter"
            return
        slot = subframe.slot
        if subframe.leak is not None or (slot.phase, slot.symbols) not in self._unchanging:
            self._unchanging[slot.phase, slot.symbols] = self._terms(subframe)
        for k, value in enumerate(self._unchanging[slot.phase, slot.symbols]):
            self._sums[slot.phase][k] += slot.symbols * value

    def _terms(self, subframe: Subframe) -> list[Any]:
        link, frame = self._link, self._link.schedule.frame
        delay = link.drop.radio.delay_samples + self._scenario.pico.extra_delay_samples
        after_silence = frame.training and not frame.settle
        preceded = 1 - 1 / subframe.slot.symbols if after_silence else 1.0
        state = LoopState(subframe.leak, subframe.estimate, delay, link.alignment_ticks, preceded)
        exact = analyse(link.drop, subframe.design, state)
        self._stable, self._settled = self._stable & exact.stable, self._settled & exact.settled
        ideal = np.einsum("dnka,dnak->dnk", link.drop.response("pbs_pue"), subframe.design.data)
        off = exact.gain - ideal
        return [off, power(off), exact.error, exact.tx_power, self._ber(exact, ideal), 1]

    def _ber(self, exact: Exact, ideal: Array) -> Array | int:
        if not self._bits:
            return 0
        ber, used = np.zeros(ideal.shape), ideal != 0
        noise = exact.error[used] / power(ideal[used])
        ber[used] = mismatched_ber(exact.gain[used] / ideal[used], noise, self._bits)
        return ber

    def account(self, full_duplex: bool) -> Account:
        phases = []
        for design, (*sums, symbols) in zip(self._link.designs, self._sums, strict=True):
            off, off_power, error, tx_power, ber = (value / symbols for value in sums)
            ideal = np.einsum("dnka,dnak->dnk", self._link.drop.response("pbs_pue"), design.data)
            # The meters fit one gain to the whole drop, so its changes count as error.
            sinr = power(ideal + off) / (error + np.maximum(off_power - power(off), 0))
            carried = self._forecaster.bits_carried(design) * (ideal != 0)
            counts = {"ber": Count((ber * carried).sum(axis=1), carried.sum(axis=1))}
            phases.append(Phase(sinr, tx_power, counts if self._bits else {}))
        return Account(phases, ~self._stable if full_duplex else None, self._settled)
