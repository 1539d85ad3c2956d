"""The source `exact`: where the exact model applies, and its tally over a run's subframes."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from linksim.arrays import Array, power
from linksim.errors import warn
from linksim.links.data.error_rates import ErrorRatePredictor
from linksim.links.data.results import SubframeClass
from linksim.links.data.run import SubframeRecord
from linksim.links.hetnet.causes import chain_of
from linksim.links.hetnet.keys import CellSettings
from linksim.measure.averages import TimeAverage
from linksim.measure.readings import Count, Readings, Sinr
from linksim.network.band import Band
from linksim.network.design import Design
from linksim.network.drop import Drop
from linksim.theory.error_rates import mismatched_ber
from linksim.theory.exact import Exact, LoopState, analyse
from linksim.theory.formulas import as_subtracting


def why_not_applicable(
    scenario: CellSettings, chains: Sequence[str], moves: bool, pilots: bool
) -> str | None:
    """What rules the exact model out on any link, if that can be told before a run."""
    for key in (key for key in chains if chain_of(scenario, key)):
        return f"{key} has impairments, and it knows only the paper's Gaussian distortion"
    if moves:
        return "the channels move"
    return "the receiver estimates its channel from pilots" if pilots else None


def warn_not_applicable(reason: str) -> None:
    warn(f"the exact model gives no number, because {reason}")


def why_no_ber(scenario: CellSettings, band: Band) -> str | None:
    """Second-order statistics fix the BER only where the interference plus noise is Gaussian."""
    pico = scenario.pico
    if scenario.macro.modulation != "gaussian":
        return "the macro symbols are not Gaussian"
    clean = pico.coupling_db is None and pico.sir_self_db >= 100 and pico.tx_distortion_db <= -50
    if not band.is_ofdm and (pico.users > 1 or not clean):
        return (
            "on one carrier, distortion, self-interference and other users follow the QAM symbols"
        )
    return None


@dataclass
class ExactTally:
    """Watches a run, and pools the exact model over its subframes as the meters pool samples."""

    drop: Drop
    predictor: ErrorRatePredictor
    bits: int
    """0 where it gives no BER."""
    loop: LoopState = field(default_factory=LoopState)
    is_nonlinear: bool = False
    _means: dict[int, TimeAverage] = field(default_factory=dict)
    _unchanging: dict[tuple[int, int], dict[str, Array]] = field(default_factory=dict)
    _stable: Array = field(default_factory=lambda: np.ones((), bool))
    _settled: Array = field(default_factory=lambda: np.ones((), bool))

    def observe(self, record: SubframeRecord) -> None:
        if record.training and record.training.estimate is None:
            self.is_nonlinear = True
            return
        subframe = record.subframe
        if record.training or (subframe.design, subframe.symbols) not in self._unchanging:
            self._unchanging[subframe.design, subframe.symbols] = self._terms(record)
        mean = self._means.setdefault(subframe.design, TimeAverage())
        mean.add(subframe.symbols, **self._unchanging[subframe.design, subframe.symbols])

    def _terms(self, record: SubframeRecord) -> dict[str, Array]:
        state, training = self.loop, record.training
        if training:
            after_silence = record.subframe.trains and not self.predictor.schedule.format.lead
            preceded = 1 - 1 / record.subframe.symbols if after_silence else 1.0
            state = replace(
                state,
                leak=training.self_interference,
                estimate=training.estimate,
                preceded=preceded,
            )
        exact = analyse(self.drop, as_subtracting(self.drop, record.design), state)
        ideal = self._ideal_gain(record.design)
        self._stable, self._settled = self._stable & exact.stable, self._settled & exact.settled
        gain_error = exact.gain - ideal
        return {
            "gain_error": gain_error,
            "gain_error_power": power(gain_error),
            "error": exact.error,
            "tx_power": exact.tx_power,
            "ber": self._ber(exact, ideal),
        }

    def _ideal_gain(self, design: Design) -> Array:
        return np.einsum("dnka,dnak->dnk", self.drop.response("pbs_pue"), design.data)

    def _ber(self, exact: Exact, ideal: Array) -> Array:
        ber, used = np.full(ideal.shape, 0.5), ideal != 0  # a blocked user guesses
        if self.bits:
            noise = exact.error[used] / power(ideal[used])
            ber[used] = mismatched_ber(exact.gain[used] / ideal[used], noise, self.bits)
        return ber

    def readings(self, designs: Sequence[Design], reports_power: bool) -> Readings:
        classes = []
        for number, design in enumerate(designs):
            mean, ideal = self._means[number], self._ideal_gain(design)
            # The meters fit one gain to the whole drop, so its changes count as error.
            drift = np.maximum(mean["gain_error_power"] - power(mean["gain_error"]), 0)
            sinr = power(ideal + mean["gain_error"]) / (mean["error"] + drift)
            carried = self.predictor.bits_carried(design)
            counts = {"ber": Count((mean["ber"] * carried).sum(axis=1), carried.sum(axis=1))}
            watts = mean["tx_power"] if reports_power else None
            classes.append(SubframeClass(Sinr(sinr), watts, counts if self.bits else {}))
        readings = replace(self.predictor, ber=None).readings(designs, classes)
        forwards = any(design.forwarding is not None for design in designs)
        alarm = {"oscillating": ~self._stable} if forwards else {}
        return replace(readings, metrics={**readings.metrics, **alarm}, holds=self._settled)
