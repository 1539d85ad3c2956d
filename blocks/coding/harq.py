"""HARQ for a `Code`, as a sender and a receiver whose acknowledgements go back on SimPy's clock."""

import numpy as np

from linksim.arrays import Array
from linksim.engine.block import Setup, parameter, state
from linksim.engine.graph import Composite, Graph, Wire
from linksim.engine.signals import Kind, Shape
from linksim.engine.simulation import Simulation, Story
from linksim.errors import InputError, warn
from linksim.measure.meter import Meter
from linksim.measure.readings import Readings
from linksim.network.schedule import Schedule

from .codec import Code, Encoder, RandomBits, SoftWords
from .granted import Grant
from .harq_processes import COUNTED_SUBFRAMES, Acknowledgements, HarqProcesses, Row
from .transport_base import CombiningCode

# What both ends must agree on. The decoder's iterations are the receiver's own.
_SHARED = ("name", "rate", "bits_per_symbol", "subframe")


class HarqSender(Composite, kw_only=False):
    """The sending end of hybrid ARQ with incremental redundancy, for `RandomBits` and `Encoder`.

    In each subframe, each stream sends a new random block, or the next redundancy version (0, 2, 3,
    1) of one that the `HarqReceiver` has asked for again. The acknowledgements need no wire.

    Ports:
        - Out: bits (stream, subcarrier, bit), once every symbol, for `Qam`.
        - Out: the payloads (stream, bit) that each subframe carries, for the `HarqReceiver`.

    Examples:
        At rate 1/2, 14 symbols of 36 subcarriers with 2 bits each carry 504 bits:

        >>> from linksim import Band, Graph, SubframeFormat, blocks
        >>> code = blocks.Code("ldpc", 1 / 2, "qpsk", SubframeFormat(Band(64, 36, 16)))
        >>> bits, payloads = Graph().add("sender", blocks.HarqSender(code, streams=2))
        >>> bits.signal.shape, payloads.signal.shape
        ((2, 36, 2), (2, 504))
    """

    code: Code = parameter(..., "The code, which must be turbo or LDPC.")
    streams: int = parameter(
        1, "The number of spatial streams, each with its own blocks and acknowledgements.", ge=1
    )

    def wire(self, graph: Graph, name: str) -> tuple[Wire, Wire]:
        _check_code(name, self.code)
        source = _Payloads(self.code.subframe.band, self.code, self.streams)
        payloads = graph.add(f"{name}.payloads", source)
        return graph.add(name, _VersionEncoder(self.code), payloads), payloads


class HarqReceiver(Composite, kw_only=False):
    """The receiving end of hybrid ARQ, in the place of `Decoder` and `BerMeter`.

    It adds up a block's soft bits, decodes the sum, and while the CRC fails has the block sent
    again one round trip later. There is one process for each subframe of the round trip, so the
    sender never waits. No acknowledgement is lost.

    `simulation[name]` has these as (drop, stream), and a link has them as its metrics:

    - `bler`: the share of first transmissions that fail.
    - `bler_residual`, `ber`: what is still wrong after a block's last transmission.
    - `throughput_mbps`, or `read()`: the correct blocks' bits, over the air time of all blocks.

    The last three leave out the blocks that start in the last (`transmissions` − 1) ·
    `round_trip_subframes` subframes, which may be unfinished. Run for 32 subframes more than that.

    Ports:
        - In: soft bits (stream, subcarrier, bit), from `SoftDemapper`.
        - In: the payloads (stream, bit), straight from a `HarqSender`.

    Examples:
        Here 3 bits are sent on a symbol whose capacity is 2.9, so every block goes twice:

        >>> from linksim import Band, Graph, Simulation, SubframeFormat, blocks
        >>> band, qam, graph = Band(64, 36, 16), blocks.Qam(16), Graph()
        >>> code = blocks.Code("ldpc", 3 / 4, qam, SubframeFormat(band))
        >>> bits, payloads = graph.add("sender", blocks.HarqSender(code))
        >>> x = graph.add("x", blocks.Modulator(band), graph.add("sent", qam, bits))
        >>> y, channel = graph.add("air", blocks.Fading("awgn", band), x)
        >>> y = graph.add("y", blocks.Demodulator(band), graph.add("n", blocks.Awgn(8, band), y))
        >>> z, sinr = graph.add("z", blocks.Equaliser(snr_db=8), y, channel)
        >>> soft = graph.add("soft", blocks.SoftDemapper(qam), z, sinr)
        >>> _ = graph.add("harq", blocks.HarqReceiver(code, round_trip_subframes=2), soft, payloads)
        >>> simulation = Simulation(graph)
        >>> simulation.run(code.subframe.pace.start(38))
        >>> harq = simulation["harq"]
        >>> harq.bler.item(), harq.bler_residual.item(), round(harq.throughput_mbps.item(), 2)
        (1.0, 0.0, 5.18)
    """

    code: Code = parameter(..., "The sender's code. Only the decoder's iterations may differ.")
    transmissions: int = parameter(
        4, "The most transmissions of one block, the first included.", ge=1, le=8
    )
    round_trip_subframes: int = parameter(
        8,
        "The subframes from one transmission of a block to its next, and so the number of "
        "processes.",
        ge=1,
        le=32,
    )

    def wire(self, graph: Graph, name: str, soft: Wire, payloads: Wire) -> tuple[()]:
        _check_code(name, self.code)
        words = graph.add(f"{name}.words", SoftWords(self.code), soft)
        meter = _HarqMeter(
            code=self.code, transmissions=self.transmissions, round_trip=self.round_trip_subframes
        )
        return graph.add(name, meter, words, payloads)

    def story(self, simulation: Simulation, name: str) -> Story:
        sender, meter = self._sender(simulation.graph, name), simulation[name]
        pace = self.code.subframe.pace
        meter.processes = HarqProcesses(
            simulation.env, pace, meter.rows, self.transmissions, self.round_trip_subframes
        )
        return self._subframes(simulation, name, sender)

    def _sender(self, graph: Graph, name: str) -> str:
        """The name of the one whose payloads it was given."""
        meters = {n.name: n.inputs[1] for n in graph.nodes if isinstance(n.block, _HarqMeter)}
        source = next(node for node in graph.nodes if meters[name] in node.outputs)
        if not isinstance(source.block, _Payloads):
            raise InputError(
                f"{name} needs the payloads straight from a HarqSender, and not from {source.name}"
            )
        sender = source.name.removesuffix(".payloads")
        if list(meters.values()).count(meters[name]) > 1:
            raise InputError(f"{sender} has several HarqReceivers: give each its own HarqSender")
        sent, own = source.block.feeds, self.code
        if any(getattr(sent, key) != getattr(own, key) for key in _SHARED):
            raise InputError(f"{name} and {sender} have different codes: give both the same one")
        return sender

    def _subframes(self, simulation: Simulation, name: str, sender: str) -> Story:
        meter, pace = simulation[name], self.code.subframe.pace
        while True:
            yield from meter.processes.take()
            grants, meter.outcome = self._grants(meter.processes, meter.rows), None
            for part in (f"{sender}.payloads", sender, name):
                simulation[part].grants = grants
            yield simulation.env.timeout(pace.until(simulation.now, 1))
            if meter.outcome is None:
                raise InputError(
                    f"{name} has not got a subframe's soft bits by its end: no block before it "
                    "may gather more than one subframe"
                )
            meter.processes.acknowledge(meter.outcome)

    def _grants(self, processes: HarqProcesses, rows: tuple[int, int]) -> list[Grant]:
        """One for the new blocks, and one for each later transmission."""
        code, groups = self.code, dict[int, list[Row]]()
        for row in np.ndindex(rows):
            groups.setdefault(processes.sent_before(row), []).append(row)
        elements = np.flatnonzero(code.subframe.data_mask[code.subframe.body])
        return [
            processes.continued(Grant(drops, users, elements, code.bits_per_symbol, code.transport))
            for drops, users in map(np.transpose, groups.values())
        ]


def _check_code(name: str, code: Code) -> None:
    if not isinstance(code.transport, CombiningCode):
        raise InputError(
            f'{name} needs redundancy versions, which the {code.name} code lacks: use "turbo" or '
            '"ldpc"'
        )


class _Payloads(RandomBits, kw_only=False):
    grants: list[Grant] = state([])

    def process(self, items: int) -> Array:
        payloads = super().process(items)
        for grant in self.grants:
            if grant.repeated is not None:
                payloads[grant.drops, 0, grant.users] = grant.repeated
        return payloads


class _VersionEncoder(Encoder, kw_only=False):
    """It has grants only if there is a receiver, and then gets one subframe at a time."""

    grants: list[Grant] = state([])

    def _words(self, payloads: Array) -> Array:
        if not self.grants:
            return super()._words(payloads)
        words = np.empty((*payloads.shape[:3], self.code.transport.coded_bits), np.uint8)
        for grant in self.grants:
            rows = (grant.drops, 0, grant.users)
            words[rows] = grant.code.encode(payloads[rows], grant.version)
        return words


class _HarqMeter(Meter):
    """It counts a subframe as it decodes it, so a run that stops at its end has it already."""

    inputs = {"soft": Kind.SOFT_BITS, "payloads": Kind.BITS}
    code: Code
    transmissions: int
    round_trip: int
    rows: tuple[int, int] = state()
    processes: HarqProcesses = state()
    grants: list[Grant] = state([])
    outcome: Acknowledgements | None = state()

    def shapes(self, *inputs: Shape) -> list[Shape]:
        if inputs[1] != (wanted := (inputs[0][0], self.code.payload_bits)):
            raise InputError(
                f"its soft bits and its code are for payloads of shape {wanted}, but those sent "
                f"have {inputs[1]}: give it the second output of a HarqSender with the same code "
                "and as many streams"
            )
        return []

    def start(self, setup: Setup) -> None:
        self.rows = (setup.drops, setup.shapes[0][0])

    def process(self, soft: Array, payloads: Array) -> None:
        attempts = [
            grant.attempt(soft[grant.drops, 0, grant.users], payloads[grant.drops, 0, grant.users])
            for grant in self.grants
        ]
        self.outcome = self.processes.settle(self.grants, attempts)

    @property
    def bler(self) -> Array:
        return self._share("bler")

    @property
    def bler_residual(self) -> Array:
        return self._share("bler_residual")

    @property
    def ber(self) -> Array:
        return self._share("ber")

    @property
    def throughput_mbps(self) -> Array:
        self._require()
        if self.processes.counted_subframes < self._least_counted:
            warn(
                f"HARQ's throughput reads too high over so few blocks: run for "
                f"{self._least_subframes} subframes or more"
            )
        each = self.code.subframe
        return self.processes.bits_per_subframe() / Schedule(each, each.symbols).air_time_s / 1e6

    def read(self) -> Array:
        return self.throughput_mbps

    @property
    def metric_names(self) -> tuple[str, ...]:
        return "ber", "bler", "bler_residual", "throughput_mbps"

    def readings(self) -> Readings:
        return Readings(metrics={**self.processes.counts(), "throughput_mbps": self.read()})

    def _share(self, name: str) -> Array:
        self._require()
        count = self.processes.counts()[name]
        return count.errors / count.total

    def _require(self) -> None:
        if not self.processes.counted_subframes:
            raise InputError(
                "the HarqReceiver has measured nothing yet, as no block has had time for all its "
                f"transmissions: run for {self._least_subframes} subframes or more"
            )

    @property
    def _least_counted(self) -> int:
        return COUNTED_SUBFRAMES if self.transmissions > 1 else 1

    @property
    def _least_subframes(self) -> int:
        return (self.transmissions - 1) * self.round_trip + self._least_counted

    @property
    def _least_symbols(self) -> int:
        return self._least_subframes * self.code.subframe.symbols
