"""The paper's link: a macro station, a pico station and its users."""

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from functools import cached_property
from typing import ClassVar

from linksim import registry
from linksim.arrays import Array
from linksim.blocks.meters.symbols import ChannelSinrMeter
from linksim.engine.graph import Graph, Wire
from linksim.engine.simulation import Simulation, Story
from linksim.errors import InputError, warn
from linksim.links.data.analyser import Residual
from linksim.links.data.hardware import KnownHardware
from linksim.links.data.idle import fast_fading
from linksim.links.data.instruments import Instrument
from linksim.links.data.keeper import Keeper
from linksim.links.data.power_budget import PowerBudget
from linksim.links.data.receiver import Receiver
from linksim.links.data.results import SubframeClass
from linksim.links.data.run import RunOptions
from linksim.links.data.station import Station
from linksim.links.data.timing import warn_of_hardware_delay
from linksim.links.hetnet import advice, causes, checks, exact_source, formula_source, words
from linksim.links.hetnet.air import Air
from linksim.links.hetnet.channel_file import advise_on_files, drops_in_file, fitted_hops
from linksim.links.hetnet.channels import WINNER, model_name
from linksim.links.hetnet.designed import DesignedLink
from linksim.links.hetnet.error_parts import error_parts
from linksim.links.hetnet.idle import idle_cell_keys
from linksim.links.hetnet.keys import CellSettings
from linksim.links.hetnet.pico import FullDuplexStation
from linksim.links.hetnet.protection import REPORT, Protector
from linksim.links.hetnet.remarks import remarks
from linksim.links.hetnet.subtractor import Cancellation
from linksim.measure.readings import Readings, Sinr
from linksim.model.assumption import Assumption
from linksim.model.channel_file import WholeHop
from linksim.model.channels import advise_on_channels
from linksim.model.registration import link
from linksim.network.design import Design
from linksim.network.hop import Hop
from linksim.network.schedule import Schedule, SubframeFormat
from linksim.origins import is_built_in
from linksim.scenario.schema import Scenario
from linksim.theory.emission import design_limit
from linksim.theory.exact import LoopState
from linksim.units import from_db

# They work everywhere, and their designs can take a while.
_PLAIN_SCHEMES = ("ficic", "hd", "ici-free")


@link("ofdm")
class CellLink(DesignedLink):
    """The wideband link, on which the prefix turns the loop's delay into a phase.

    A pico station serves its users under a macro station's interference. In full duplex it also
    listens to the macro station, and forwards what it hears through a filter, so that the two
    cancel at the users. A subclass keeps all that, and may add keys and override `at_users`.

    Examples:
        >>> import linksim
        >>> keys = {"drops": 2, "sources": "formula", "schemes": ["ficic", "hd"]}
        >>> table = linksim.run("ofdm", set=keys).table
        >>> ficic, hd = table.query("metric == 'rate' and user == 'all'")["value"]
        >>> ficic > hd
        True
    """

    Settings: ClassVar[type[Scenario]] = CellSettings
    schemes, metrics, labels = words.SCHEMES, words.CELL_METRICS, words.LABELS
    baseline, main_metric = {"hd": "half duplex"}, ("throughput_mbps", "rate")
    view_notes = words.VIEW_NOTES
    sender, destination = "pico", "pue"
    unused: ClassVar[tuple[str, ...]] = (
        *("noise.es_n0_db", "noise.eb_n0_db"),
        *("pico.fairness", "waveform.timing", "waveform.bandwidth_hz", "waveform.roll_off"),
    )
    reports_power = reports_emissions = has_error_parts = True
    fills_subframes = False
    averaging = {"pico.leak_coherence_ms": 0.0}

    def at_users(self, graph: Graph, air: Wire) -> Wire:
        """For a subclass to add to, or change, the samples that reach the users' antennas.

        Args:
            graph: The link's graph so far.
            air: Both stations' signals before the noise, in √W, with an antenna for each user.

        Returns:
            A wire of the same shape; by default that one.
        """
        return air

    # The waveform

    @cached_property
    def _station(self) -> FullDuplexStation | None:
        parts = (self.scenario.pico, self.drop, self.designs, self.off)
        return FullDuplexStation(*parts) if self.full_duplex else None

    @property
    def receiver(self) -> Receiver:
        if not self.band.is_ofdm:
            return Receiver(self.radio.noise_power)
        return self.scenario.pue.as_receiver(self.radio.noise_power)

    @property
    def signals_powers(self) -> bool:
        """A design for throughput gives weak subcarriers more power, and so is far from smooth."""
        return self.radio.throughput is not None

    @property
    def alignment_ticks(self) -> int:
        """A delay on the direct path from the macro station to the users."""
        return 0

    @property
    def settling_symbols(self) -> int:
        """Past the prefix a symbol is disturbed by earlier ones, so the first need some too."""
        forward_taps = self._station.forward_taps if self._station else None
        overrun = self.drop.longest_delay(forward_taps, self.scenario.pico.extra_delay_samples)
        overrun -= self.band.prefix_samples
        return max(math.ceil(overrun * self.band.ticks_per_sample / self.band.symbol_ticks), 0)

    def make_subframe(self) -> SubframeFormat:
        training = self._station.training_symbols if self._station else 0
        return replace(super().make_subframe(), training=training, settle=self.settling_symbols)

    @cached_property
    def schedule(self) -> Schedule:
        refresh_s = self.scenario.knowledge.refresh_ms / 1000 if self.moves else math.inf
        coherence_s = self.scenario.pico.leak_coherence_ms / 1000
        schedule = replace(super().schedule, refresh_s=refresh_s, coherence_s=coherence_s)
        if self.moves:
            advice.warn_of_idle_slots(schedule)
        return schedule

    def wire_air(self, graph: Graph, sent: Wire) -> Wire:
        parts = (self.scenario, self.drop, self.designs, self._station, self.off)
        air = Air(*parts, self.alignment_ticks, self.cancellation.macro_blocks)
        return air.wire(graph, sent, self.at_users)

    def wire_demodulator(self, graph: Graph, air: Wire, hardware: KnownHardware) -> Wire:
        received = super().wire_demodulator(graph, air, hardware)
        return self.cancellation.wire(graph, received, hardware)

    @property
    def cancellation(self) -> Cancellation:
        return Cancellation(self)

    def missed_interference(self, graph: Graph) -> Wire | None:
        return self.cancellation.missed(graph)

    def known_channel(self, simulation: Simulation) -> Hop:
        return self.drop.pbs_pue

    def known_hardware(self) -> Mapping[str, int]:
        unheard = "pico.transmitter" if "radiated_distortion" in self.off else None
        return {name: ticks for name, ticks in super().known_hardware().items() if name != unheard}

    def load(self, simulation: Simulation, design: Design) -> None:
        super().load(simulation, design)
        simulation["macro.precoder"].load(design.macro * ("macro" not in self.off))
        self.cancellation.load(simulation, design)
        if self._station:
            self._station.load(simulation, design.forwarding)
        if self._is_guarded:
            heard = self.designer.cell().sound(design.macro).macro_pico
            self._station.expect(simulation, design, heard)  # type: ignore[union-attr]

    @property
    def _is_guarded(self) -> bool:
        return self.full_duplex and self.scenario.pico.protection

    def wire_reports(self, graph: Graph, *metered: Wire) -> None:
        if self._is_guarded:
            graph.add(REPORT, ChannelSinrMeter(subframe=self.subframe, lag=0), *metered)

    def keeper(self, simulation: Simulation) -> Keeper:
        return Protector(self, simulation) if self._is_guarded else Keeper()

    def train(self, simulation: Simulation) -> Story:
        if not (self._station and self.subframe.training):
            return None
        ticks = self.band.pace.until(simulation.now, self.subframe.training)
        return (yield from self._station.train(simulation, ticks))

    def run(self, options: RunOptions) -> Readings:
        return self._without_idle_alarm(super().run(options))

    def transmitter_wires(self, graph: Graph) -> tuple[str, str]:
        limited = any(node.name == "pico.sent" for node in graph.nodes)
        return "pico.sent" if limited else "pico.modulator", "pico.radiated"

    def loop_wires(self, graph: Graph) -> Sequence[str]:
        return Station.of(graph, "pico").wires if self.subframe.training else ()

    def instruments(self, graph: Graph, views: bool) -> Iterator[Instrument]:
        if self.subframe.training:
            station = Station.of(graph, "pico", with_twins=True)
            yield Residual(self.schedule, station)
            if views:
                analog = from_db(self.scenario.pico.analog_cancellation_db)
                yield PowerBudget(self.schedule, station, "mbs_pbs", analog)
        yield from super().instruments(graph, views)

    def has_hardware(self, graph: Graph) -> bool:
        return bool(self.scenario.pico.transmitter or self.scenario.pico.gaussian_equivalent)

    def _without_idle_alarm(self, readings: Readings) -> Readings:
        metrics = dict(readings.metrics)
        if not self.full_duplex:
            metrics.pop("oscillating", None)  # a limiter without a loop has nothing to report
        return replace(readings, metrics=metrics)

    def _with_feasible(self, readings: Readings) -> Readings:
        """It is the design's own claim. No meter checks it, so the waveform does not give it."""
        if (feasible := self.cancellation.feasible) is None:
            return readings
        return replace(readings, metrics={**readings.metrics, "feasible": feasible})

    def simulate(self) -> Readings:
        observer = self._tally.observe if self._tally else None
        return self.run(RunOptions(observer, views=self.batch.for_figures))

    # The formula and the exact model

    def formula(self, design: Design, time_s: float) -> SubframeClass:
        name, drop = self.scenario.validation.formula, self.drop.at(time_s)
        said = formula_source.prediction(name, drop, design)
        missed = formula_source.missed(name, drop, design) if self.is_coded else None
        return SubframeClass(Sinr(said.sinr), said.tx_power, missed=missed)

    def predict(self) -> Readings:
        return self.with_percent(self._with_feasible(formula_source.predicted(self)))

    def exact(self) -> Readings | None:
        """It is worked out for the trainings that a run really drew, so it needs that run."""
        if not self._tally:
            return None
        ticks = 0 if "waveform" in self.scenario.sources else self.simulate().ticks
        if self._tally.is_nonlinear:
            why = "the canceller is not a fixed linear filter"
            warn(f"the exact model gives no number for {self.scheme}, because {why}")
            return Readings(ticks=ticks)
        readings = self._tally.readings(self.designs, reports_power=True)
        return replace(self._with_feasible(readings), ticks=ticks)

    @cached_property
    def _tally(self) -> exact_source.ExactTally | None:
        scenario, pico = self.scenario, self.scenario.pico
        if "exact" not in scenario.sources:
            return None
        why = exact_source.why_not_applicable(
            scenario, causes.CHAINS, self.moves, self.receiver.has_pilots
        )
        if not why and pico.peak_limit_db < 30:
            why = "pico.peak_limit_db clips the signal"
        if not why and self._is_guarded:
            why = "pico.protection limits and stops the forwarding"
        if not why and self.cancellation.macro_blocks:
            why = "the users can fail to decode the macro signal"
        if why or not is_built_in(type(self)):
            exact_source.warn_not_applicable(why or "the link is a plug-in")
            return None
        bits = 0 if self.is_coded else scenario.waveform.bits_per_symbol
        if bits and (why := exact_source.why_no_ber(scenario, self.band)):
            warn(f"the exact model gives no BER, because {why}")
            bits = 0
        delay = pico.delay_samples + pico.extra_delay_samples
        loop = LoopState(delay_samples=delay, alignment_ticks=self.alignment_ticks)
        return exact_source.ExactTally(self.drop, self.predictor, bits, loop)

    def assumptions(self) -> list[Assumption]:
        return list(causes.broken_assumptions(self.scenario, self.drop))

    def error_parts(self) -> Iterator[tuple[str, str, Array]]:
        return error_parts(self)

    # Checks, and the plan of a run

    @classmethod
    def schemes_of(cls, scenario: Scenario) -> tuple[str, ...]:
        for name in scenario.schemes:
            registry.lookup("scheme", name)
        return tuple(dict.fromkeys(scenario.schemes))

    def faults(self) -> Iterator[str]:
        registry.lookup("formula", self.scenario.validation.formula)
        yield from checks.cell_faults(self.scenario)
        yield from self._band_faults()
        yield from super().faults()
        yield from checks.loop_faults(self.scenario, self.band)

    def _band_faults(self) -> Iterator[str]:
        return checks.ofdm_faults(self.scenario)

    def try_out(self) -> None:
        cancels = self.receiver.synchronises and self.scheme not in _PLAIN_SCHEMES
        if cancels and self.cancellation.feasible is not None:
            raise InputError(
                f"pue.synchronise cannot go with the scheme {self.scheme}, whose users are told "
                "the macro signal's gain at the true timing: take out one of them"
            )
        if self.radio.max_leakage and self.scheme == self.scenario.schemes[0]:
            design_limit((self.prepared() if self.scenario.pico.transmitter else self).radio)
        if (
            self.scheme not in _PLAIN_SCHEMES
            and self.designs
            and self.scenario.sources != ("formula",)
        ):
            self.schedule.check()

    def advise(self) -> None:
        advise_on_files(self.scenario, self.band)
        advice.warn_of_unreached_leak(self.scenario, self.radio)
        advise_on_channels(self.scenario, self.channel_models(), self.band)
        advice.warn_of_prefix(self.scenario, self.drop)
        warn_of_hardware_delay(self, advice.needed_prefix(self.scenario, self.drop))

    def remarks(self, entries: Mapping[tuple[str, ...], Array]) -> Iterator[str]:
        return remarks(self.scenario, entries)

    def idle_keys(self) -> Iterator[tuple[str, str]]:
        return idle_cell_keys(self)

    def beyond_formula(self) -> Iterator[str]:
        yield from super().beyond_formula()
        yield from advice.beyond_formula(self.scenario, self.band.is_ofdm)
        yield from fast_fading(self)

    def measured_metrics(self) -> set[str]:
        return self.traffic_metrics()

    def channel_models(self) -> set[str]:
        return {model_name(self.scenario, hop, self.band) for hop in WINNER}

    def hops_in_file(self) -> list[WholeHop]:
        return [fitted_hops(self.scenario, self.band)["pbs_pue"]]

    def drops_in_file(self) -> int:
        return drops_in_file(self.scenario, self.band)

    def registered_names(self) -> set[tuple[registry.Kind, str]]:
        found = self._named_by_keys()
        found.add(("formula", self.scenario.validation.formula))
        found.update(("scheme", name) for name in self.scenario.schemes)
        return found

    def values_per_drop(self) -> int:
        return max(super().values_per_drop(), checks.largest_array(self.scenario, self.band))

    def _samples_per_drop(self) -> int:
        return 2 * super()._samples_per_drop()

    def shown_sinr(self, classes: Sequence[Sinr]) -> Array:
        """Of the last design that serves. Its users have their own subcarriers."""
        shown = max((k for k, design in enumerate(self.designs) if design.serves), default=0)
        return classes[shown].value.sum(axis=2)
