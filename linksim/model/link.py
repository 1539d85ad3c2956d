"""The class from which every link derives, built in or not."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cache, cached_property
from typing import Any, ClassVar, Self

from linksim import registry
from linksim.arrays import Array
from linksim.engine.graph import Graph
from linksim.engine.plugin_bases import Impairment
from linksim.engine.random import Stream
from linksim.engine.simulation import Simulation
from linksim.errors import InputError, suggest
from linksim.measure.meter import Meter, read_meters, subframe_among
from linksim.measure.metrics import METRICS, Metric
from linksim.measure.readings import Readings, Sinr
from linksim.model import channels, headway
from linksim.model.assumption import Assumption, Impaired, by_cause
from linksim.model.channel_file import WholeHop
from linksim.model.channels import Batch
from linksim.model.conducting import Slots, conduct
from linksim.model.vocabulary import LABELS, KeyLabel, Vocabulary
from linksim.network.band import Band
from linksim.network.hop import Hop
from linksim.network.schedule import Subframe
from linksim.origins import is_built_in
from linksim.scenario.schema import Scenario
from linksim.scenario.table import Key, keys_of

_TRIAL_SAMPLES = 4_000_000
_LONG_TRIAL_SAMPLES = 100_000_000
_TRIAL_VALUES = 400_000


@dataclass
class Link(ABC):
    """A link of your own: `wire` builds its graph, and `predict` gives its formula.

    Register the subclass with `@linksim.link("name")`. An instance stands for one `scheme` in one
    batch of `drops`, and `scenario` holds the keys of its `Settings`. All else has a default: the
    graph runs for `waveform.symbols` symbols, its meters give the measured metrics, and each of
    its impairments is a possible cause of a gap.

    Examples:
        QPSK in white noise, with a formula for its SINR:

        >>> import numpy as np
        >>> import linksim
        >>> from linksim import blocks
        >>> @linksim.link("noisy")
        ... class Noisy(linksim.Link):
        ...     class Settings(linksim.Scenario):
        ...         snr_db: float = linksim.key(10.0, "Es/N0")
        ...
        ...     def wire(self):
        ...         graph, band = linksim.Graph(), self.band
        ...         sent = graph.add("symbols", blocks.RandomSymbols(band, "qpsk"))
        ...         x = graph.add("modulator", blocks.Modulator(band), sent)
        ...         y = graph.add("noise", blocks.Awgn(self.scenario.snr_db, band), x)
        ...         received = graph.add("demodulator", blocks.Demodulator(band), y)
        ...         graph.add("sinr", blocks.SinrMeter(), received, sent)
        ...         return graph
        ...
        ...     def predict(self):
        ...         sinr = 10 ** (self.scenario.snr_db / 10)
        ...         return linksim.Readings(np.full(len(self.drops), sinr))
        >>> table = linksim.run("noisy", set={"drops": 2, "snr_db": 7}).table
        >>> table.query("metric == 'sinr_db' and user == 'all'")["value"].round().tolist()
        [7.0, 7.0]
    """

    scenario: Any
    """The keys, as an instance of `Settings`: the link's own, and those of every link."""
    batch: Batch
    scheme: str
    """The name of the scheme that this instance stands for."""
    off: frozenset[str] = frozenset()
    """The names that a search for causes has switched off; see `Assumption`."""
    is_judged: bool = False
    """Whether a validation runs it, for which the meters keep each drop's two halves apart."""
    is_variant: bool = False
    """Whether it is one of the many variants that a search for causes tries."""
    on_subframe: Callable[[Subframe, Any], None] | None = field(default=None, init=False)
    """Is told the design of each measured subframe. A copy for a side run does not get it."""

    Settings: ClassVar[type[Scenario]] = Scenario
    """The link's keys: a subclass of `Scenario` with a field for each, made by `key`."""
    schemes: ClassVar[Sequence[str] | Mapping[str, str]] = ()
    """The variants to compare on the same drops, as `["mine", "plain"]`, or with their labels as
    `{"mine": "My label"}`. By default there is one, with the link's name."""
    baseline: ClassVar[str | Mapping[str, str]] = ""
    """The scheme against which gains are taken, paired by drop. A mapping such as `{"plain": "the
    plain link"}` also gives its words in the finding. By default it is the paper's scheme for half
    duplex, if the link has one of that name."""
    main_metric: ClassVar[str | Sequence[str]] = "rate"
    """The metric with which the finding and the report open; of several, the first that the run
    has. The key `figure.metric` overrides it."""
    metrics: ClassVar[Mapping[str, Metric]] = {}
    """The link's own metrics by name, beyond those that every link can give."""
    labels: ClassVar[Mapping[str, str | KeyLabel]] = LABELS
    """Each dotted key's words on a figure's axis, with the unit in brackets."""
    default_channel: ClassVar[str] = "rayleigh"
    """The channel model that `channels.model = "auto"` stands for."""

    # What a link defines

    @abstractmethod
    def wire(self) -> Graph:
        """Builds the link for `self.scheme`, and for all of `self.drops` side by side.

        It is called several times, and should build the same graph each time.

        Returns:
            A graph with meters in it, whose blocks were given `self.band`. Each of its wires can be
            probed by name.
        """

    def predict(self) -> Readings | None:
        """The formula, from the same channels and random numbers as `wire` takes.

        Returns:
            Linear values with the drop as their first axis, or None if the scheme has no formula.
        """
        return None

    def check(self) -> None:  # noqa: B027 (most links need none)
        """Refuses keys that cannot go together, before any work starts.

        Raises:
            InputError: With the keys, their values, and what to do.
        """

    def idle_keys(self) -> Iterator[tuple[str, str]]:
        """Names the keys that other settings put out of play. Setting one draws a warning.

        Yields:
            A dotted key or a table, and the reason.
        """
        yield from ()

    def beyond_formula(self) -> Iterator[str]:
        """Names what the scenario has and the formula leaves out. `run` then points to `validate`.

        Yields:
            A few words for each such thing.
        """
        yield from ()

    def assumptions(self) -> list[Assumption]:
        """The causes for which `validate` looks where the formula differs.

        Returns:
            By default each impairment in the graph, moving channels, and paths beyond the prefix.
            Add yours to `super().assumptions()`.
        """
        graph, moving = self.wire(), any(hop.motion for hop in self.batch.hops.values())
        at_rest = {self.scenario.channels.motion_key: 0.0}
        found = [Assumption("moving channels", at_rest)] if moving else []
        needed = self.longest_delay + self.band.window_samples
        if self.band.is_ofdm and needed > self.band.prefix_samples:
            longer = {"waveform.prefix_samples": min(needed, self.band.fft_size)}
            found.append(Assumption("paths beyond the prefix", longer))
        blocks = {n.name: n.block for n in graph.nodes if isinstance(n.block, Impairment)}
        return found + [Impaired(cause, off=names) for cause, names in by_cause(blocks).items()]

    def simulate(self) -> Readings:
        """Runs the graph for `waveform.symbols` symbols, and reads its meters.

        Override it to conduct a `Simulation` of your own. Give that `drops=self.drops` and
        `seed=self.scenario.seed`, so that each drop has its own noise, and can be probed.

        Returns:
            What was measured, with the drop as the first axis.
        """
        graph = self.graph()
        simulation, moves = self.simulation(graph), any(h.motion for h in self.batch.hops.values())
        headway.follow(simulation, self.scenario.waveform.symbols * self.band.symbol_ticks)
        simulation.run(
            conduct(simulation, self.scenario.waveform, self.band, moves, self.is_judged)
        )
        readings = replace(read_meters(simulation), ticks=simulation.now * len(self.drops))
        simulation.close()
        return readings

    @property
    def time_share(self) -> float:
        """The share of the time in which the scheme sends, above 0 and at most 1.

        It scales the rate and the throughput in every source, and not the SINR.
        """
        return 1.0

    @property
    def longest_delay(self) -> int:
        """In samples, of the paths that the prefix has to cover; by default of any one hop."""
        return max((hop.taps.shape[-1] - 1 for hop in self.hops().values()), default=0)

    # What a link is given

    @property
    def drops(self) -> range:
        """The numbers of the drops that run side by side, along the first axis of every array."""
        return self.batch.index

    @cached_property
    def band(self) -> Band:
        """The numerology that `[waveform]` gives. The graph's blocks must be given this one."""
        w = self.scenario.waveform
        used, prefix = (w.subcarriers, w.prefix_samples) if w.fft_size > 1 else (1, 0)
        edge = min(w.window_samples, prefix, w.fft_size)  # `faults` refuses a longer one
        rest = (w.sample_rate_hz, w.oversampling, w.roll_off, edge)
        return Band(w.fft_size, used, prefix, *rest, is_nr=w.spacing_khz is not None)

    def channel(
        self, name: str, receivers: int = 1, transmitters: int = 1, moves: bool = True
    ) -> Hop:
        """The hop of that name, from `[channels]`: the same for every scheme and source.

        Args:
            name: It seeds the fading, and is the array's name in `channels.file`.
            receivers: The antennas at its end.
            transmitters: The antennas at its start.
            moves: Whether it follows `channels.speed_kmh`, or stays at rest.

        Returns:
            A hop whose `response` is (drop, subcarrier, receiver, transmitter). It has a mean power
            gain of 1 between any two antennas, unless it comes from a file.
        """
        return self.batch.hop(
            name, (receivers, transmitters), moves, self.band, self.default_channel
        )

    def random(self, name: str) -> Stream:
        """Random numbers by drop. Each call starts them anew, so all sources get the same.

        Args:
            name: Streams of different names are independent.

        Returns:
            A stream whose `normal(*shape)` and `uniform(*shape)` give the axes (drop, *shape).
        """
        return Stream(self.batch.scenario.seed, f"link/{name}", self.drops)

    # What the rest of linksim asks of a link. These are not public.

    unused: ClassVar[tuple[str, ...] | None] = None
    """The keys and tables that it takes but ignores. If None, each trial watches what it reads."""
    view_notes: ClassVar[Mapping[str, str]] = {}
    has_error_parts: ClassVar[bool] = False
    has_designs: ClassVar[bool] = False
    """Whether it is a `DataLink` whose `designs` are of the type `Design`."""

    @classmethod
    def of(cls, scenario: Any, drops: range | None = None) -> Self:
        """Under its first scheme; by default in the scenario's first drop."""
        drops = drops or range(scenario.first_drop, scenario.first_drop + 1)
        return cls(scenario, Batch(scenario, drops), scenario.schemes[0])

    @classmethod
    def schemes_of(cls, scenario: Scenario) -> tuple[str, ...]:
        known = tuple(cls.schemes) or (scenario.link,)
        for name in (name for name in scenario.schemes if name not in known):
            raise InputError(
                f"the {scenario.link} link has no scheme {name!r}: {suggest(name, known)}"
            )
        return tuple(dict.fromkeys(scenario.schemes)) or known

    @classmethod
    @cache
    def vocabulary(cls) -> Vocabulary:
        def gathered(name: str) -> dict[str, Any]:
            return {k: v for base in cls.__mro__[::-1] for k, v in vars(base).get(name, {}).items()}

        schemes = cls.schemes if isinstance(cls.schemes, Mapping) else {n: n for n in cls.schemes}
        keys = {k: KeyLabel(v) if isinstance(v, str) else v for k, v in gathered("labels").items()}
        baseline, main = cls.baseline, cls.main_metric
        baselines = dict(baseline) if isinstance(baseline, Mapping) else {baseline: ""}
        return Vocabulary(
            METRICS | gathered("metrics"),
            schemes,
            keys,
            cls.view_notes,
            baselines if baseline else {},
            (main,) if isinstance(main, str) else tuple(main),
        )

    def prepared(self) -> Self:
        """The link as a trial runs it, after any calibration."""
        return self

    def under_each_scheme(self) -> Iterator[Self]:
        return (replace(self, scheme=scheme) for scheme in self.scenario.schemes)

    def graph(self) -> Graph:
        graph = self.wire()
        if not isinstance(graph, Graph):
            raise ValueError(f"its wire must return a linksim.Graph, not {type(graph).__name__}")
        return self.without_switched_off(graph)

    def foreseen_graph(self) -> Graph:
        """With the wires that it will have once it is `prepared`."""
        return self.graph()

    def is_side_run(self, seed: int) -> bool:
        """Whether a simulation of its graph with that seed is known not to be the measured one."""
        return False

    def drop_ticks(self) -> int:
        """How long a drop lasts, unless it has a `simulate` of its own."""
        symbols = self.scenario.waveform.symbols
        if each := subframe_among(self.graph().parts):
            return self.band.pace.start(math.ceil(symbols / each.symbols) * each.length)
        return self.band.pace.start(self.band.lag_symbols + symbols)

    def slots(self, ticks: int) -> Slots:
        """Of a drop that lasted so long. A graph without subframes has none."""
        parts = self.graph().parts
        if not (each := subframe_among(parts)):
            return Slots([], [])
        # A front end without self-interference lets its training symbols pass.
        needed = [part.training_symbols() for part in parts if hasattr(part, "training_symbols")]
        trains = any(needed) or not needed
        return Slots.of(each, [(trains, each.symbols)] * each.pace.begun(ticks))

    def without_switched_off(self, graph: Graph) -> Graph:
        for name in self.off & {node.name for node in graph.nodes}:
            graph.bypass(name)
        return graph

    def simulation(self, graph: Graph, **options: Any) -> Simulation:
        seed, rate_hz = self.scenario.seed, self.band.tick_rate_hz
        options = {"precision": self.scenario.waveform.precision} | options
        if self.is_variant and options.get("compiled", True):
            options["compiled"] = "apart"
        return Simulation(graph, drops=self.drops, seed=seed, sample_rate_hz=rate_hz, **options)

    def exact(self) -> Readings | None:
        """The exact model, after `simulate` if that is run too."""
        return None

    @property
    def unjudged(self) -> Collection[str]:
        """The metrics whose waveform leans on their own formula, so that no verdict could fail."""
        return ()

    def cross_checks(self, rates: Array) -> list[dict[str, Any]]:
        """Changes of keys for further runs of a validation, given each drop's measured rate.

        Their verdicts count for quantities that the run itself cannot judge.
        """
        return []

    def remarks(self, entries: Mapping[tuple[str, ...], Array]) -> Iterator[str]:
        """What a point's results call for, from its drops by (scheme, source, user, metric)."""
        yield from ()

    def diagnosis(self) -> str:
        """Why the first of its drops oscillates, and what helps. It is not `prepared` yet."""
        return ""

    def error_parts(self) -> Iterator[tuple[str, str, Array]]:
        """(source, part, its power in each drop over the receiver's noise)."""
        yield from ()

    def faults(self) -> Iterator[str]:
        """What `check` would raise, for built-in links, so that a subclass's adds to them."""
        w, settings = self.scenario.waveform, self.scenario.channels
        for name in ("subcarriers", "prefix_samples"):
            if 1 < w.fft_size < getattr(w, name) and "waveform.fft_size" not in (self.unused or ()):
                yield (
                    f"waveform.{name} = {getattr(w, name)} is more than waveform.fft_size = "
                    f"{w.fft_size}"
                )
        if w.window_samples > w.prefix_samples and self.band.is_ofdm:
            yield (
                f"waveform.window_samples = {w.window_samples} must lie within "
                f"waveform.prefix_samples = {w.prefix_samples}"
            )
        if len(settings.profile.delays_ns) != len(settings.profile.powers_db):
            yield "channels.profile needs as many powers_db as delays_ns"
        if settings.file and settings.moves:
            yield (
                f"{settings.motion_key} needs a channel model: the drops of channels.file do not "
                "move"
            )
        for name in self.channel_models():
            channels.model_named(name, settings)

    def try_out(self) -> None:
        graph = self.graph()
        if not 0 < self.time_share <= 1:
            raise ValueError(f"its time_share is {self.time_share}, but must lie from 0 to 1")
        for node in (node for node in graph.nodes if isinstance(node.block, Meter)):
            metric = getattr(node.block, "metric", "")
            if not (metric or is_built_in(type(node.block))):
                raise InputError(f'the meter {node.name} needs a metric, as in metric="peak_db"')
        symbols, least = self.scenario.waveform.symbols, _least_symbols(graph)
        if "waveform" in self.scenario.sources and symbols < least:
            raise InputError(
                f"the {self.scenario.link} link's meters need a longer drop: raise "
                f"waveform.symbols from {symbols} to {least} or more"
            )
        if "waveform" in self.scenario.sources and not self.measured_metrics():
            raise InputError(f"the {self.scenario.link} link's graph has no meter with a metric")
        for band in {
            band for part in graph.parts if isinstance(band := getattr(part, "band", 0), Band)
        }:
            if band != self.band:
                raise InputError(f"the {self.scenario.link} link must give its blocks self.band")

    def advise(self) -> None:
        if self.hops():
            self.batch.advise_on_file()
            channels.advise_on_channels(self.scenario, self.channel_models(), self.band)
            channels.warn_of_overrun(self.longest_delay + self.band.window_samples, self.band)

    def ignores(self, key: Key) -> bool:
        return key.is_among(self.unused or ())

    def measured_metrics(self) -> set[str]:
        meters = (node.block for node in self.graph().nodes if isinstance(node.block, Meter))
        return {name for meter in meters for name in meter.metric_names}

    def hops(self) -> Mapping[str, Hop]:
        """All that any scheme's graph asks for."""
        if not self.batch.kept.get("wired"):
            for link in self.under_each_scheme():
                link.graph()
            self.batch.kept["wired"] = True
        return self.batch.hops

    def channel_models(self) -> set[str]:
        return {channels.model_name(self.scenario.channels, self.default_channel)}

    def hops_in_file(self) -> Collection[WholeHop]:
        """Those that carry its data, with all of the channel file's drops."""
        self.hops()
        return self.batch.in_file.values()

    def drops_in_file(self) -> int:
        self.hops()
        return self.batch.drops_in_file()

    def registered_names(self) -> set[tuple[registry.Kind, str]]:
        """All that it takes from the registry, for the run's identity and its workers."""
        with registry.recording() as found:
            for link in self.under_each_scheme():
                link.graph()
        return found | self._named_by_keys()

    def _named_by_keys(self) -> set[tuple[registry.Kind, str]]:
        found: set[tuple[registry.Kind, str]] = {("link", self.scenario.link)}
        found |= {("channel model", name) for name in self.channel_models()}
        for key in keys_of(self.scenario):
            idle_chain = isinstance(key.value, tuple) and self.ignores(key)
            found |= set() if idle_chain else {(kind, e.model) for kind, _, e in key.blocks()}
        return found

    def batch_size(self) -> int:
        """Drops in a trial. It depends on nothing incidental, so that every run cuts alike."""
        samples = max(self._samples_per_drop() * (self.scenario.sources != ("formula",)), 1)
        # Long drops still go side by side, or Python's share of each subframe would be most of it.
        by_time = max(_TRIAL_SAMPLES // samples, min(_LONG_TRIAL_SAMPLES // samples, 16))
        most = min(by_time, self._drops_within(_TRIAL_VALUES))
        return 2 ** int(math.log2(min(max(most, 1), 256)))

    def _samples_per_drop(self) -> int:
        return self.scenario.waveform.symbols * self.band.symbol_ticks

    def _drops_within(self, values: int) -> int:
        """How many drops' largest arrays hold that many numbers together."""
        shapes = (wire.signal.shape for node in self.graph().nodes for wire in node.outputs)
        return 4 * values // max(map(math.prod, shapes), default=1)

    def short_run(self) -> dict[str, Any]:
        """The changes of keys that make a run short enough for the figures of a single drop."""
        w = self.scenario.waveform
        most = max(112 if self.band.is_ofdm else 2000, w.subframe_symbols)
        most = max(most, _least_symbols(self.graph()))
        return {
            "waveform.symbols": min(w.symbols, most),
            "waveform.modulation": self.scenario.figure.modulation or w.modulation,
        }

    def shown_sinr(self, classes: Sequence[Sinr]) -> Array:
        """(drop, subcarrier), for those figures."""
        return classes[0].value[..., 0]

    @property
    def shown_modulation(self) -> str:
        """Of their constellation, if that is known."""
        return ""


def _least_symbols(graph: Graph) -> int:
    return max((part._least_symbols for part in graph.parts if isinstance(part, Meter)), default=0)
