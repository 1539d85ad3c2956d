"""A link in a simulation: the SimPy process that takes it from subframe to subframe."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from linksim.arrays import Array
from linksim.blocks.meters.symbols import VIEW_POINTS
from linksim.engine.simulation import Story
from linksim.links.data.hardware import tell_responses
from linksim.links.data.instruments import Bench, Instrument
from linksim.links.data.results import SubframeClass, readings_of
from linksim.links.data.traffic import Traffic
from linksim.measure.meter import read_meters, subframe_meters
from linksim.measure.readings import Readings
from linksim.network.schedule import Subframe
from linksim.origins import is_built_in


@dataclass(frozen=True)
class SubframeRecord:
    """What a run shows an observer of each subframe."""

    subframe: Subframe
    design: Any
    training: Any
    """What the link's last `train` returned."""
    error: Array | None
    """What was received less the wanted signal, if asked for: (drop, symbol, user, subcarrier)."""


@dataclass(frozen=True)
class RunOptions:
    observer: Callable[[SubframeRecord], None] | None = None
    keep_error: bool = False
    views: bool = False
    """Keeps what the figures of a single drop need."""
    instruments: Sequence[Instrument] | None = None
    """In place of the link's own."""
    compiled: bool = True
    chunk_ticks: int | None = None


class Run:
    """A `DataLink`'s graph in a simulation, and the SimPy process that conducts it."""

    def __init__(self, link: Any, traffic: Traffic, options: RunOptions) -> None:
        self.link, self.traffic, self.options = link, traffic, options
        self.format = link.schedule.format
        graph = link.without_switched_off(link.wire_with(traffic))
        given = options.instruments
        if given is None and link.is_variant and is_built_in(type(link)):
            given = ()  # no verdict rests on what they measure
        self.bench = Bench(list(link.instruments(graph, options.views)) if given is None else given)
        meter = next(node for node in graph.nodes if node.name == "meters.sinr")
        keeps = options.views or options.keep_error
        self.metered = [wire.name for wire in meter.inputs[:3]] if keeps else []
        self.views: dict[str, Array] = {}
        self.simulation = link.simulation(
            graph,
            probes=[*link.loop_wires(graph), *self.bench.wires, *self.metered],
            compiled=options.compiled,
            chunk_ticks=options.chunk_ticks,
        )
        self._power = self.simulation["meters.power"] if link.reports_power else None
        self._meters, self._dealt = subframe_meters(self.simulation), [0] * len(link.designs)
        self._told: tuple[Any, Any] = (None, None)
        for probe in self.simulation.probes.values():
            probe.window(0, 0)
        tell_responses(link, self.simulation)
        self.keeper = link.keeper(self.simulation)

    def story(self) -> Story:
        link, simulation, options = self.link, self.simulation, self.options
        designs, designed_s, loaded, training = link.designs, 0.0, None, None
        for subframe in link.schedule:
            if subframe.designed_s != designed_s:
                designs = link.designs_at(designed_s := subframe.designed_s)
            design = self.keeper.design(designs[subframe.design], subframe.design)
            if design is not loaded:
                self._load(loaded := design, subframe.design)
            yield from self.traffic.begin(simulation, subframe)
            to_view = options.views and not self.views and design.serves
            kept = subframe.symbols if options.keep_error else to_view * VIEW_POINTS
            self._deal(subframe)
            self._keep_body(min(kept, subframe.symbols))
            if subframe.trains:
                training = yield from link.train(simulation)
            else:
                yield from self._wait(self.format.training)
            self.keeper.trained()
            if design.serves:
                self.bench.open(
                    simulation, subframe, self._after(self.format.lead + subframe.symbols)
                )
            yield from self._wait(self.format.lead)
            # A front end that trains itself may have ended at this very tick, and goes first.
            yield simulation.env.timeout(0)
            self._tell_channel(design)
            yield from self._serve(subframe)
            if design.serves:
                self.bench.close(simulation, training)
            self.traffic.end(simulation, subframe)
            self.keeper.served(subframe.design, subframe.symbols)
            error = None
            if kept:
                received, gain, sent = (simulation.probes[name].values for name in self.metered)
                error = received - gain * sent
                self.views |= {"constellation": _constellation(received, gain)} if to_view else {}
            for meter in self._meters if link.moves else ():
                meter.close_subframe()
            if options.observer:
                options.observer(SubframeRecord(subframe, design, training, error))

    def _load(self, design: Any, number: int) -> None:
        self.link.load(self.simulation, design)
        self.traffic.load(self.simulation, design, number)
        self.simulation["meters.sinr"].design = number
        if self._power:
            self._power.design = number
        if self.link.receiver.has_pilots and not self.link.receiver.detector:
            amplitudes = np.linalg.norm(design.data, axis=2) if self.link.signals_powers else None
            self.simulation[f"{self.link.destination}.gain"].load(design.active, amplitudes)

    def _deal(self, subframe: Subframe) -> None:
        """In a validation, each design's subframes go to the meters' two halves in turn."""
        for meter in self._meters if self.link.is_judged else ():
            meter.half = self._dealt[subframe.design] % 2
        self._dealt[subframe.design] += 1

    @property
    def _splits_body(self) -> bool:
        """A lone subframe is cut in the middle, unless one estimate or SINR is for all of it."""
        lone = self.link.schedule.symbols == self.format.symbols
        return self.link.is_judged and lone and not (self.format.pilots or self.link.moves)

    def _tell_channel(self, design: Any) -> None:
        if self.link.receiver.has_pilots:
            return
        hop = self.link.known_channel(self.simulation)
        if hop is not self._told[0] or design is not self._told[1]:
            self.simulation[f"{self.link.destination}.gain"].load(hop, design.data)
            self._told = (hop, design)

    def _keep_body(self, symbols: int) -> None:
        """Before the subframe starts, since a coded one's symbols are all made then."""
        first = self.format.as_received.first
        for name in self.metered:
            self.simulation.probes[name].window(self._after(first), self._after(first + symbols))

    def _serve(self, subframe: Subframe) -> Story:
        if self._power:
            self._power.counting = True
        first_half = subframe.symbols // 2 if self._splits_body else 0
        if first_half:
            yield from self._wait(first_half)
            self._deal(subframe)
        yield from self._wait(subframe.symbols - first_half)
        if self._power:
            self._power.counting = False
        yield from self._wait(self.format.tail)

    def _wait(self, symbols: int) -> Story:
        if symbols:
            yield self.simulation.env.timeout(self._after(symbols) - self.simulation.now)

    def _after(self, symbols: int) -> int:
        """The tick at which so many more symbols have passed."""
        return self.simulation.now + self.link.band.pace.until(self.simulation.now, symbols)

    def readings(self) -> Readings:
        """Of the data path's own meters, the instruments, and any other meters in the graph."""
        link = self.link
        own = readings_of(link.designs, [self._read(k) for k in range(len(link.designs))])
        others = read_meters(self.simulation)
        return replace(
            own,
            metrics={**own.metrics, **self.bench.metrics(), **others.metrics},
            time_share=others.time_share,
            halves=self._halves(others),
            ticks=self.simulation.now * len(link.drops),
            views={**self.views, **self.bench.views(), **others.views},
        )

    def _halves(self, others: Readings) -> list[Readings]:
        designs, found = self.link.designs, []
        split = [self.simulation["meters.sinr"].halves(k) for k in range(len(designs))]
        for half, sinrs in enumerate(zip(*split, strict=True) if all(split) else ()):
            watts = [self._power and self._power.watts(k, [half]) for k in range(len(designs))]
            own = readings_of(designs, list(map(SubframeClass, sinrs, watts)))
            more = others.halves[half].metrics if others.halves else {}
            found.append(replace(own, metrics={**own.metrics, **more}))
        return found

    def _read(self, number: int) -> SubframeClass:
        sinr = self.simulation["meters.sinr"].sinr(number)
        sinr = replace(sinr, powers=replace(sinr.powers, symbols=self.link.schedule.symbols))
        watts = self._power.watts(number) if self._power else None
        return SubframeClass(sinr, watts, *self.traffic.read(self.simulation, number))


def _constellation(received: Array, gain: Array) -> Array:
    """The first user's equalised symbols, as (drop, symbol); 0 where nothing was sent."""
    y, g = (grid[:, :, 0].reshape(len(grid), -1)[:, :VIEW_POINTS] for grid in (received, gain))
    return np.divide(y, g, out=np.zeros_like(y), where=g != 0)
