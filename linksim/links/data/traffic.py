"""What a link carries: bare symbols, or transport blocks under a channel code."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from linksim.arrays import Array
from linksim.blocks.coding.granted import (
    DecodingMeter,
    FrameDemapper,
    FrameMapper,
    Grant,
    GrantEncoder,
    Payloads,
)
from linksim.blocks.coding.transport import payload_at, transport_code
from linksim.blocks.coding.transport_base import TransportCode
from linksim.blocks.meters.bits import BitMeter
from linksim.blocks.modem.equaliser import OneTapEqualiser, PostEqualiserSinr
from linksim.blocks.modem.framing import Gather, GatherPowers
from linksim.blocks.modem.symbols import RandomSymbols
from linksim.engine.block import Block
from linksim.engine.graph import Graph, Wire
from linksim.engine.simulation import Simulation, Story
from linksim.errors import InputError, warn
from linksim.links.data.keys import Coding
from linksim.links.data.receiver import Reception
from linksim.measure.readings import Count, Sinr
from linksim.network.adaptation import best_cqi, payload_bits
from linksim.network.design import Precoding
from linksim.network.modulation import BITS_PER_SYMBOL
from linksim.network.schedule import Schedule, Subframe

_MORE_ELEMENTS = "waveform.subcarriers or waveform.subframe_symbols"


@dataclass
class Traffic:
    """Uncoded QAM, whose bit errors are counted, or Gaussian symbols."""

    schedule: Schedule
    streams: int
    modulation: str
    sender: str
    destination: str

    @property
    def bits(self) -> int:
        return BITS_PER_SYMBOL[self.modulation]

    def wire_source(self, graph: Graph) -> Wire:
        source = RandomSymbols(self.schedule.format.band, self.modulation, self.streams)
        return graph.add(f"{self.sender}.symbols", source)

    def wire_sink(self, graph: Graph, wires: Reception, sent: Wire) -> None:
        """`sent` is delayed to meet the received symbols."""
        if self.bits:
            meter = BitMeter(subframe=self.schedule.format, lag=0, bits=self.bits)
            graph.add("meters.bits", meter, self._equalised(graph, wires), wires.gain, sent)

    def _equalised(self, graph: Graph, wires: Reception) -> Wire:
        equaliser = OneTapEqualiser()
        return graph.add(f"{self.destination}.equaliser", equaliser, wires.received, wires.gain)

    def load(self, simulation: Simulation, design: Precoding, number: int) -> None:
        if self.bits:
            simulation["meters.bits"].design = number
            simulation["meters.bits"].active[:] = design.active.swapaxes(1, 2)

    def begin(self, simulation: Simulation, subframe: Subframe) -> Story:
        """Before each subframe. It takes no time."""
        yield from ()

    def end(self, simulation: Simulation, subframe: Subframe) -> None:
        """Once the subframe has been received."""

    def read(self, simulation: Simulation, number: int) -> tuple[dict[str, Count], Array | None]:
        """The error counts, and the throughput in bit/s if there is a code."""
        return {"ber": simulation["meters.bits"].count(number)} if self.bits else {}, None


@dataclass
class CodedTraffic(Traffic):
    """One transport block for each stream and subframe.

    The CQI, and the ideal receiver's interference plus noise, come from a measurement of the same
    drops that stands for the users' channel reports.
    """

    coding: Coding
    reports: Sequence[Sinr]
    """For each design; empty where none is needed."""
    is_told_noise: bool
    fills: bool

    def wire_source(self, graph: Graph) -> Wire:
        each, name = self.schedule.format, self.sender
        densest = max(entry.bits_per_symbol for entry in self.coding.rates.values())
        room = int(each.data_mask.sum()) * (self.bits if self.coding.code_rate else densest)
        payloads = Payloads(users=self.streams, room=room, pace=each.pace)
        coded = graph.add(
            f"{name}.encoder", GrantEncoder(), graph.add(f"{name}.payloads", payloads)
        )
        return graph.add(f"{name}.mapper", FrameMapper(subframe=each, fills=self.fills), coded)

    def wire_sink(self, graph: Graph, wires: Reception, sent: Wire) -> None:
        each, name = self.schedule.format, self.destination
        equalised = self._equalised(graph, wires)
        sinr = graph.add(f"{name}.sinr", PostEqualiserSinr(), wires.gain, wires.interference_noise)
        symbols = graph.add(f"{name}.symbol_frames", Gather(length=each.length), equalised)
        sinr = graph.add(f"{name}.sinr_frames", GatherPowers(length=each.length), sinr)
        coded, payloads = (graph.wire(f"{self.sender}.{part}") for part in ("encoder", "payloads"))
        demapper = FrameDemapper(subframe=each, room=coded.signal.shape[1])
        soft = graph.add(f"{name}.demapper", demapper, symbols, sinr)
        graph.add(f"{name}.decoder", self._decoder(), soft, coded, payloads)

    def _decoder(self) -> Block:
        return DecodingMeter(designs=len(self.schedule.shares))

    def load(self, simulation: Simulation, design: Precoding, number: int) -> None:
        report = self.reports[number] if self.reports else None
        self._plan(simulation, design.active.swapaxes(1, 2), number)
        if self.is_told_noise and report and report.powers:
            told, error = (
                simulation[f"{self.destination}.disturbance"],
                report.powers.error.swapaxes(1, 2),
            )
            told.powers = np.where(error > 0, error, told.level)

    def _plan(self, simulation: Simulation, active: Array, number: int) -> None:
        """Groups the users of all drops by what they are sent, so that each group is one call."""
        levels = self._levels(active, self.reports[number].value if self.reports else None)
        groups: dict[tuple[int, bytes], list[tuple[int, ...]]] = {}
        for row in np.ndindex(levels.shape):
            groups.setdefault((int(levels[row]), active[row].tobytes()), []).append(row)
        grants = (self._grant(rows, active[rows[0]], level) for (level, _), rows in groups.items())
        self._hand_out(simulation, [grant for grant in grants if grant])
        simulation[f"{self.destination}.decoder"].design = number

    def _hand_out(self, simulation: Simulation, grants: list[Grant]) -> None:
        for name in ("encoder", "mapper"):
            simulation[f"{self.sender}.{name}"].grants = grants
        for name in ("demapper", "decoder"):
            simulation[f"{self.destination}.{name}"].grants = grants

    def _levels(self, active: Array, sinr: Array | None) -> Array:
        """(drop, user): the entries of `coding.rates`, for a SINR (drop, subcarrier, user)."""
        coding = self.coding
        if sinr is None or not coding.adapts:
            return np.full(active.shape[:2], coding.level)
        if not coding.fits_curves and not coding.follow:
            name, given, calibrated = coding.decoder_iterations
            warn(
                f"link adaptation picks its CQIs by the curves of {calibrated} decoder "
                f"iterations, so with {name} = {given} it misses "
                "coding.target_bler: the throughput is that of these CQIs, and not the best"
            )
        allocated = active * self.schedule.format.data_mask.sum(axis=0)
        return best_cqi(sinr.swapaxes(1, 2), allocated, coding.target_bler, coding.rates)

    def _grant(
        self, rows: Sequence[tuple[int, ...]], active: Array, level: int, payload: int = 0
    ) -> Grant | None:
        """None if nothing can be sent. A retransmission gives its `payload`'s size."""
        coding, each = self.coding, self.schedule.format
        mask = each.data_mask[each.body] & active
        elements = int(mask.sum())
        if coding.code_rate:
            bits, rate = self.bits, coding.code_rate
            payload = payload or payload_at(coding.code, rate, elements * bits)
        else:
            entry = coding.rates[level or 1]
            bits, rate = entry.bits_per_symbol, entry.code_rate
            payload = payload or payload_bits(level, elements, coding.rates)
        if payload:
            drops, users = np.transpose(rows)
            code = self._code(payload, elements, bits, rate)
            return Grant(drops, users, np.flatnonzero(mask), bits, code, level)
        if elements and not coding.adapts:
            warn(
                f"at {self._rate_key}, an allocation can be too small for a transport block, "
                f"and then carries nothing: raise that, {_MORE_ELEMENTS}"
            )
        return None

    def _code(self, payload: int, elements: int, bits: int, rate: float) -> TransportCode:
        coding = self.coding
        assert coding.code != "none"
        options = (coding.decoder_iterations[1], coding.early_stop)
        try:
            return transport_code(
                coding.code, payload, elements * bits, bits, *options, code_rate=rate
            )
        except InputError:  # which speaks of its own arguments
            raise InputError(
                f"{self._rate_key} leaves no room for the code's CRC and tail in an allocation of "
                f"{elements} resource elements: lower it, or raise {_MORE_ELEMENTS}"
            ) from None

    @property
    def _rate_key(self) -> str:
        coding = self.coding
        if coding.code_rate:
            return f"coding.code_rate = {coding.code_rate}"
        return f"coding.cqi = {coding.cqi}" if coding.mcs is None else f"coding.mcs = {coding.mcs}"

    def read(self, simulation: Simulation, number: int) -> tuple[dict[str, Count], Array | None]:
        counts, good_bits = simulation[f"{self.destination}.decoder"].counts(number)
        return counts, good_bits / self.schedule.air_time_s
