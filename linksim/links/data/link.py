"""The base of links that carry data: all but the air between a modulator and a demodulator."""

import math
from abc import abstractmethod
from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import replace
from functools import cached_property
from typing import Any, ClassVar, Self

import numpy as np

from linksim.arrays import Array
from linksim.blocks.impairments.chain import slips
from linksim.blocks.meters.outcomes import AddPowers, OutcomeSinrMeter
from linksim.blocks.meters.samples import GatedPowerMeter
from linksim.blocks.meters.symbols import ChannelSinrMeter
from linksim.blocks.modem.carrier import modulator
from linksim.blocks.modem.pilots import Pilots, SharedPilots
from linksim.blocks.modem.symbols import Lag, Precoder
from linksim.engine.graph import Graph, Wire
from linksim.engine.simulation import Simulation, Story
from linksim.errors import InputError
from linksim.links.data import checks, receiver_keys, short_runs
from linksim.links.data.analyser import Regrowth
from linksim.links.data.error_rates import ErrorRatePredictor
from linksim.links.data.fixed_rates import fixed_rates
from linksim.links.data.hardware import KnownHardware, impairments_of
from linksim.links.data.harq import HarqTraffic
from linksim.links.data.idle import idle_data_keys
from linksim.links.data.instruments import Instrument
from linksim.links.data.keeper import Keeper, protected_front_ends
from linksim.links.data.keys import CODING_LABELS, DataSettings
from linksim.links.data.oscillation import diagnosis
from linksim.links.data.receiver import Receiver, wire_demodulator, wire_receiver
from linksim.links.data.results import SubframeClass, with_percent
from linksim.links.data.run import Run, RunOptions, SubframeRecord
from linksim.links.data.timing import warn_of_hardware_delay
from linksim.links.data.traffic import CodedTraffic, Traffic
from linksim.links.data.transmitter import Emissions, Evm, RadiatedSpectrum
from linksim.measure.readings import Readings, Sinr
from linksim.model import headway
from linksim.model.assumption import Assumption
from linksim.model.conducting import Slots
from linksim.model.link import Link
from linksim.model.vocabulary import KeyLabel
from linksim.network.design import Precoding
from linksim.network.hop import Hop
from linksim.network.schedule import Schedule, SubframeFormat
from linksim.network.spectrum import reaches_neighbours
from linksim.scenario.schema import Scenario
from linksim.theory.error_rates import awgn_ber
from linksim.user_code import shaped

_START_UP_SUBFRAMES = 10


class DataLink(Link):
    """A link with all of `[waveform]` and `[coding]`: a subclass wires only the air.

    It sends `streams` of QAM or of coded blocks, each from its own antenna and with unit power
    together, and measures SINR, BER and throughput. The subclass's `sinr` is the formula, from
    which the error rates and the throughput follow.

    Examples:
        >>> import linksim
        >>> from linksim import blocks, links
        >>> @linksim.link("faded")
        ... class Faded(links.DataLink):
        ...     receiver = links.Receiver(noise_power=0.01)
        ...
        ...     def wire_air(self, graph, sent):
        ...         faded, _ = graph.add("channel", blocks.Fading(self.channel("air")), sent)
        ...         return graph.add("noise", blocks.Awgn(20, self.band), faded)
        ...
        ...     def known_channel(self, simulation):
        ...         return self.channel("air")
        ...
        ...     def sinr(self, time_s):
        ...         return abs(self.channel("air").at(time_s).response[..., 0]) ** 2 / 0.01
        >>> table = linksim.run("faded", set={"drops": 2}).table
        >>> said, seen = table.query("metric == 'sinr_db' and user == 'all'")["value"]
        >>> abs(said - seen) < 0.2
        True
    """

    Settings: ClassVar[type[Scenario]] = DataSettings
    labels: ClassVar[Mapping[str, str | KeyLabel]] = CODING_LABELS
    sender: ClassVar[str] = "source"
    """The first word of the blocks' names at the sending end."""
    destination: ClassVar[str] = "destination"
    """The same at the receiving end, and the name of its table of `ReceiverKeys`, if it has one."""

    # What a subclass defines

    @abstractmethod
    def wire_air(self, graph: Graph, sent: Wire) -> Wire:
        """Adds all between the modulator and the demodulator, the noise included.

        Args:
            graph: The link's graph so far.
            sent: The modulator's samples: one antenna for each stream, with unit power together.

        Returns:
            The samples at the destination's antennas.
        """

    @property
    @abstractmethod
    def receiver(self) -> Receiver:
        """How the destination learns its channel, and its noise power."""

    @abstractmethod
    def known_channel(self, simulation: Simulation) -> Hop:
        """The channel that an ideal receiver is told, before each subframe's body.

        Args:
            simulation: The running simulation, for a channel that depends on a block's state.

        Returns:
            The hop from the modulator to the demodulator.
        """

    def sinr(self, time_s: float) -> Array | None:
        """The formula at an instant. Without it the link has none.

        Args:
            time_s: Seconds from the drop's start; 0 unless the channels move.

        Returns:
            The linear SINR as (drop, subcarrier, stream).
        """
        return None

    def ber(self, sinr: Array, shift: float) -> Array:
        """The formula's uncoded bit error rate; by default that of Gaussian interference.

        Args:
            sinr: What `sinr` gave, as (drop, subcarrier, stream).
            shift: A factor on that SINR, by which a validation turns a gap into decibels.

        Returns:
            The error rate of each subcarrier and stream, in the shape of `sinr`.
        """
        return awgn_ber(shift * sinr, self.scenario.waveform.bits_per_symbol)

    def subframe_sinrs(self, sinr: Array) -> Sequence[Array]:
        """The SINRs of single subframes, if the formula is a mean over what each draws anew.

        Coded blocks, and the rate on moving channels, follow these.

        Args:
            sinr: What `sinr` gave, as (drop, subcarrier, stream).

        Returns:
            Equally likely SINRs, each of that shape. By default just that one.
        """
        return [sinr]

    @property
    def streams(self) -> int:
        """How many streams are sent, each from its own antenna."""
        return 1

    def known_hardware(self) -> Mapping[str, int]:
        """The chains on the signal's way, whose linear response the ideal receiver knows.

        Returns:
            Each chain's name in the graph, with the ticks by which the link delays the signal after
            it. By default the sender's `transmitter` and the destination's `receiver`.
        """
        delay = self.subframe.lag * self.band.symbol_ticks
        return {f"{self.sender}.transmitter": delay, f"{self.destination}.receiver": 0}

    def make_subframe(self) -> SubframeFormat:
        """What each symbol of a subframe is for.

        Override it to add a training, time to settle, or the link's delay.

        Returns:
            By default the body of `waveform.subframe_symbols`, with the receiver's pilots.
        """
        return self.receiver.subframe(self.band, self.scenario.waveform)

    @cached_property
    def subframe(self) -> SubframeFormat:
        """What `make_subframe` gave."""
        return self.make_subframe()

    # What follows from those

    def wire(self) -> Graph:
        return self.wire_with(self._traffic(()))

    def simulate(self) -> Readings:
        return self.run(RunOptions(views=self.batch.for_figures))

    def predict(self) -> Readings | None:
        if type(self).sinr is DataLink.sinr:
            return None
        return self.with_percent(self.predictor.readings(self.designs, self.predicted_classes()))

    def beyond_formula(self) -> Iterator[str]:
        return receiver_keys.beyond_formula(self)

    def assumptions(self) -> list[Assumption]:
        return receiver_keys.assumptions(self) + super().assumptions()

    # The rest is not public.

    fills_subframes: ClassVar[bool] = True
    reports_power: ClassVar[bool] = False
    reports_emissions: ClassVar[bool] = False
    """Whether the sender's ACLR is of interest without hardware too."""
    averaging: ClassVar[Mapping[str, Any]] = {}
    """Changes of keys by which a short run before the real one sees more draws of its hardware."""

    @property
    def is_coded(self) -> bool:
        return self.scenario.coding.code != "none"

    @property
    def moves(self) -> bool:
        return self.scenario.channels.moves and any(hop.motion for hop in self.hops().values())

    @property
    def signals_powers(self) -> bool:
        """Whether a receiver that estimates its channel is told each subcarrier's power."""
        return False

    def has_hardware(self, graph: Graph) -> bool:
        """Whether the sender's EVM is measured."""
        return bool(impairments_of(graph, f"{self.sender}.transmitter"))

    @cached_property
    def designs(self) -> Sequence[Any]:
        """The precoders that the scheme alternates between: here one, with even powers."""
        each = np.eye(self.streams) * np.sqrt(1 / (self.band.subcarriers * self.streams)) + 0j
        shape = (len(self.drops), self.band.subcarriers, *each.shape)
        return [Precoding(data=np.broadcast_to(each, shape))]

    def designs_at(self, time_s: float) -> Sequence[Any]:
        return self.designs

    @cached_property
    def schedule(self) -> Schedule:
        shares = tuple(design.share for design in self.designs)
        return Schedule(self.subframe, self.scenario.waveform.symbols, shares)

    @property
    def predictor(self) -> ErrorRatePredictor:
        bits = self.scenario.waveform.bits_per_symbol
        return ErrorRatePredictor(
            self.schedule, self.scenario.coding, bits, self.ber, self.subframe_sinrs
        )

    def formula(self, design: Any, time_s: float) -> SubframeClass:
        shape = (len(self.drops), self.band.subcarriers, self.streams)
        sinr = shaped("sinr", self.sinr(time_s), shape, float)
        if not (sinr.min() >= 0 and sinr.max() < np.inf):
            raise ValueError("its sinr must be linear, 0 or more, and finite")
        return SubframeClass(Sinr(sinr))

    def predicted_classes(self) -> list[SubframeClass]:
        if self.moves:
            return self.predictor.over_time(self.designs_at, self.formula)
        return [self.predictor.completed(d, self.formula(d, 0.0)) for d in self.designs]

    def wire_with(self, traffic: Traffic) -> Graph:
        """The whole link: data, precoder, modulator, the air, the receiver, and the meters."""
        graph, subframe, name = Graph(), self.subframe, self.sender
        sent = traffic.wire_source(graph)
        if subframe.pilots:
            pilots = Pilots if self.receiver.detector else SharedPilots
            sent = graph.add(f"{name}.user_pilots", pilots(subframe), sent)
        precoder = Precoder(antennas=self.designs[0].data.shape[2])
        spread = graph.add(f"{name}.precoder", precoder, sent)
        air = self.wire_air(graph, graph.add(f"{name}.modulator", modulator(self.band), spread))
        chains = {} if self.receiver.has_pilots else self.known_hardware()
        hardware = KnownHardware.wired(graph, chains, self.destination, subframe)
        received = self.wire_demodulator(graph, air, hardware)
        wires = wire_receiver(
            graph, self.destination, self.receiver, subframe, self.streams, received, hardware
        )
        if subframe.tail:
            sent = graph.add("meters.lag", Lag(symbols=subframe.tail), sent)
        metered, missed = (wires.received, wires.gain, sent), self.missed_interference(graph)
        if missed and not self.moves:
            graph.add("meters.sinr", OutcomeSinrMeter(subframe=subframe, lag=0), *metered, missed)
        else:
            graph.add("meters.sinr", ChannelSinrMeter(subframe=subframe, lag=0), *metered)
        if missed and not self.receiver.has_pilots:
            both = graph.add("meters.missed", AddPowers(), wires.interference_noise, missed)
            wires = replace(wires, interference_noise=both)
        self.wire_reports(graph, *metered)
        if self.reports_power:
            radiated = graph.wire(self.transmitter_wires(graph)[1])
            graph.add("meters.power", GatedPowerMeter(), radiated)
        traffic.wire_sink(graph, wires, sent)
        return graph

    def missed_interference(self, graph: Graph) -> Wire | None:
        """The power that a receiver has failed to cancel, if it tries to."""
        return None

    def wire_reports(self, graph: Graph, *metered: Wire) -> None:
        """For a sender that goes by what its receivers measure."""

    def wire_demodulator(self, graph: Graph, air: Wire, hardware: KnownHardware) -> Wire:
        return wire_demodulator(
            graph, self.destination, self.receiver, self.subframe, self.streams, air
        )

    def transmitter_wires(self, graph: Graph) -> tuple[str, str]:
        """What the sender means to send, and what it radiates."""
        sent, amplified = f"{self.sender}.modulator", f"{self.sender}.transmitter.from_unit_power"
        return sent, amplified if self.has_hardware(graph) else sent

    def loop_wires(self, graph: Graph) -> Sequence[str]:
        """All in a loop that `train` or an instrument may probe: one kernel serves all runs."""
        return ()

    def instruments(self, graph: Graph, views: bool) -> Iterator[Instrument]:
        (sent, radiated), schedule = self.transmitter_wires(graph), self.schedule
        if self.has_hardware(graph):
            impairments = impairments_of(graph, f"{self.sender}.transmitter")
            yield Evm(schedule, sent, radiated, slips(impairments))
            yield Regrowth(schedule, radiated)
        if self.has_hardware(graph) or (self.reports_emissions and reaches_neighbours(self.band)):
            yield Emissions(schedule, [radiated])
        if views:
            yield RadiatedSpectrum(schedule, [radiated])

    def keeper(self, simulation: Simulation) -> Keeper:
        """A protected front end starts where a short run before this one has left it."""
        names = protected_front_ends(simulation.graph)
        if names and "start-up" not in self.off:
            early = replace(self.rehearsal(_START_UP_SUBFRAMES), off=self.off | {"start-up"})
            ended = self.rehearsed(early).simulation
            for name in names:
                simulation[f"{name}.guard"].level = ended[f"{name}.guard"].level
        return Keeper()

    def rehearsal(self, subframes: int, body: int = 0) -> Self:
        """The same drops, uncoded and with other noise."""
        changes = short_runs.for_rehearsal(self, subframes, body or self.subframe.symbols)
        return replace(self, scenario=self.scenario.changed(changes), is_judged=False)

    def rehearsed(self, rehearsal: Self) -> Run:
        """Runs it, and counts its ticks among the batch's."""
        with headway.part(0, 0):
            run = rehearsal.conducted(RunOptions(instruments=()))
        self.batch.rehearsed_ticks += run.simulation.now * len(self.drops)
        return run

    def diagnosis(self) -> str:
        return diagnosis(self)

    def load(self, simulation: Simulation, design: Any) -> None:
        """Puts a design into the running blocks."""
        simulation[f"{self.sender}.precoder"].load(design.data)

    def train(self, simulation: Simulation) -> Story:
        """Spends the subframe's training symbols, in which a `FullDuplex` trains itself."""
        if self.subframe.training:
            yield simulation.env.timeout(
                self.band.pace.until(simulation.now, self.subframe.training)
            )

    def run(self, options: RunOptions) -> Readings:
        self.schedule.check()
        for fault in checks.harq_faults(self.scenario, min(self.schedule.shares)):
            raise InputError(fault)
        reports, before = Readings(()), 0.0
        if self._needs_cqi_measurement:
            symbols = self.schedule.symbols if self.moves else short_runs.CQI_SYMBOLS
            before = symbols / (symbols + self.schedule.symbols)
            with headway.part(0, before):
                reports = self._measure_cqi()
        with headway.part(before, 1):
            readings = self.conducted(self._observed(options), reports.sinr).readings()
        return self.with_percent(replace(readings, ticks=readings.ticks + reports.ticks))

    def _observed(self, options: RunOptions) -> RunOptions:
        if not (tell := self.on_subframe):
            return options

        def observe(record: SubframeRecord) -> None:
            tell(record.subframe, record.design)
            if options.observer:
                options.observer(record)

        return replace(options, observer=observe)

    def is_side_run(self, seed: int) -> bool:
        return bool(seed != self.scenario.seed)

    def drop_ticks(self) -> int:
        each, symbols = self.subframe, self.schedule.symbols
        subframes = math.ceil(symbols / each.symbols)
        return self.band.pace.start(symbols + subframes * (each.length - each.symbols))

    def slots(self, ticks: int) -> Slots:
        return Slots.of(self.subframe, ((each.trains, each.symbols) for each in self.schedule))

    def with_percent(self, readings: Readings) -> Readings:
        layers = self.streams if self.receiver.detector else 1
        return with_percent(readings, self.scenario.coding, self.schedule, layers)

    def conducted(self, options: RunOptions, reports: Sequence[Sinr] = ()) -> Run:
        run = Run(self, self._traffic(reports), options)
        subframes = self.schedule.symbols / self.subframe.symbols
        headway.follow(run.simulation, subframes * self.subframe.length * self.band.symbol_ticks)
        run.simulation.run(run.story())
        run.simulation.close()
        return run

    @property
    def _needs_cqi_measurement(self) -> bool:
        knows_noise = self.receiver.only_noise or self.receiver.has_pilots
        return self.is_coded and (self.scenario.coding.adapts or not knows_noise)

    def _measure_cqi(self) -> Readings:
        """The users' channel reports: an uncoded run of the same drops, with other noise."""
        scenario = self.scenario.changed(short_runs.for_cqi(self))
        return replace(self, scenario=scenario, is_judged=False).run(RunOptions(instruments=()))

    def _traffic(self, reports: Sequence[Sinr]) -> Traffic:
        modulation, coding = self.scenario.waveform.modulation, self.scenario.coding
        plain = (self.schedule, self.streams, modulation, self.sender, self.destination)
        if not self.is_coded:
            return Traffic(*plain)
        kind = HarqTraffic if coding.uses_acknowledgements else CodedTraffic
        return kind(*plain, coding, reports, not self.receiver.has_pilots, self.fills_subframes)

    @property
    def unjudged(self) -> Collection[str]:
        return ("bler",) if self.scenario.coding.adapts else ()

    def cross_checks(self, rates: Array) -> list[dict[str, Any]]:
        if not self.scenario.coding.adapts:
            return []
        per_stream = rates / self.time_share / (self.streams if self.receiver.detector else 1)
        return fixed_rates(self.scenario.coding, per_stream)

    def idle_keys(self) -> Iterator[tuple[str, str]]:
        return idle_data_keys(self)

    def faults(self) -> Iterator[str]:
        yield from super().faults()
        yield from checks.data_faults(self)

    def advise(self) -> None:
        super().advise()
        warn_of_hardware_delay(self, self.longest_delay + self.band.window_samples)

    def measured_metrics(self) -> set[str]:
        return self.traffic_metrics() | super().measured_metrics()

    def traffic_metrics(self) -> set[str]:
        counted = {"ber"} if self.scenario.waveform.bits_per_symbol else set()
        coded = {"ber", "ber_raw", "bler", "throughput_mbps"}
        coded |= {"bler_residual"} if self.scenario.coding.transmissions > 1 else set()
        coded |= set() if self.scenario.coding.mcs is None else {"throughput_percent"}
        return {"rate", "sinr_db", *(coded if self.is_coded else counted)}

    def values_per_drop(self) -> int:
        """About how many numbers the largest array of one drop holds."""
        w, band = self.scenario.waveform, self.band
        bins = band.fft_size * band.oversampling if band.is_ofdm else 1
        subframe = min(w.subframe_symbols, w.symbols) * band.subcarriers * self.streams
        whole = 8 * subframe if self.is_coded or self.receiver.has_pilots else subframe // 16
        return max(2 * bins, whole)

    def _drops_within(self, values: int) -> int:
        return values * (16 if self.is_coded else 1) // self.values_per_drop()

    def short_run(self) -> dict[str, Any]:
        return short_runs.for_figures(self)

    @property
    def shown_modulation(self) -> str:
        by_cqi = self.is_coded and not self.scenario.coding.code_rate
        return "its CQI's modulation" if by_cqi else self.scenario.waveform.modulation
