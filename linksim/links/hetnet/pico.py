"""The pico station, in half and in full duplex. Wiring returns what it radiates, and what it meant
to."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from linksim.arrays import Array, hermitian, power
from linksim.blocks import Add, Delay, Fir, Gain, LeastSquares
from linksim.blocks.cancellers.training import PilotSwitch
from linksim.blocks.duplex.front_end import FrontEnd, Transmitter
from linksim.blocks.duplex.guard import OPEN, TRIP_LEVEL, Guard
from linksim.blocks.duplex.ranging import Expected
from linksim.engine.graph import Graph, Wire
from linksim.engine.plugin_bases import Canceller
from linksim.engine.simulation import Simulation, Story
from linksim.errors import InputError
from linksim.links.hetnet.keys import Pico
from linksim.links.hetnet.training import canceller_of
from linksim.network.design import Design
from linksim.network.drop import Drop
from linksim.network.radio import SATURATION, Radio

# A protected station's levels: its design, two with more caution, and half duplex.
LAST_LEVEL = 3
# Over the mean power that the design gives the busiest antenna, or its share of P_0 if more.
_FORWARDED_PEAK = 10.0


def transmitter_of(keys: Pico, radio: Radio, off: frozenset[str]) -> Transmitter:
    limit = SATURATION if "limiter" in off else radio.peak_limit
    distortion = radio.band.white_level(radio.tx_distortion)
    return Transmitter(radio.pico_power, keys.transmitter, distortion, limit)


def wire_half_duplex(graph: Graph, own: Wire, transmitter: Transmitter) -> tuple[Wire, Wire]:
    if transmitter.peak_limit < SATURATION:
        own = transmitter.wire_limiter(graph, "pico", own)
    return transmitter.wire(graph, "pico", own), own


@dataclass
class FullDuplexStation:
    keys: Pico
    drop: Drop
    designs: Sequence[Design]
    off: frozenset[str]
    _expected: Expected | None = None

    def wire(self, graph: Graph, own: Wire, heard: Wire) -> tuple[Wire, Wire]:
        """The paper's Eqs. (1) to (9) as a loop. `heard` is the macro signal and noise."""
        no_taps = np.zeros((self.keys.tx_antennas, self.keys.rx_antennas, self._forward_ticks))
        forwarded = graph.feedback(own)
        own = graph.add("pico.pilots", PilotSwitch(), own)
        late = graph.feedback(heard)
        if self.keys.protection:
            both = graph.add("pico.guard", self._guard, late, own, forwarded)
        else:
            both = graph.add("pico.combiner", Add(), own, forwarded)
        sent, radiated, cleaned = self.front_end.wire(graph, "pico", both, heard)
        # The gate shuts during a training, and otherwise applies the carrier phase φ.
        gated = graph.add("pico.gate", Gain(np.exp(-1j * self.drop.radio.phase)), cleaned)
        graph.close(late, graph.add("pico.delay", Delay(self._delay_ticks), gated))
        graph.close(forwarded, graph.add("pico.forwarding", Fir(no_taps), late))
        return radiated, sent

    @property
    def _guard(self) -> Guard:
        """It sees what enters the forwarding filter, and so holds until that has left it again."""
        hold = self._forward_ticks + self.front_end.canceller.memory_samples + self._delay_ticks
        lasts = self._forward_ticks + 4 * self.drop.radio.band.oversampling
        return Guard(hold=hold, peak_ticks=lasts, last_level=LAST_LEVEL)

    def expect(self, simulation: Simulation, design: Design, heard: Array) -> None:
        """`heard` is the macro signal as it was sounded: (drop, subcarrier, antenna, stream)."""
        radio, band = self.drop.radio, self.drop.radio.band
        level = power(heard).sum(axis=(1, 3)) + radio.noise_power / band.occupancy
        streams = [design.data]
        if design.forwarding is not None:
            streams.append(band.response(design.forwarding) @ heard)
        sent = np.concatenate(streams, axis=-1)
        phasors = band.tick_phasors(self.front_end.ranging.taps if self.front_end.ranging else 1)
        correlation = np.einsum("mn,dnab->dmab", phasors.conj(), sent @ hermitian(sent))
        self._expected = Expected(level, correlation)
        if "protection" not in self.off:
            guard, each = simulation["pico.guard"], correlation[:, 0].diagonal(0, 1, 2).real
            guard.threshold = OPEN if design.forwarding is None else TRIP_LEVEL * level.sum(axis=1)
            share = radio.pico_power / self.keys.tx_antennas
            guard.peak_power = _FORWARDED_PEAK * each.max(axis=1).clip(share)

    def load(self, simulation: Simulation, forwarding: Array | None) -> None:
        block = simulation["pico.forwarding"]
        taps = np.zeros((len(self.drop.index), *block.taps.shape), np.complex128)
        if forwarding is not None:
            spaced = taps[..., :: self.drop.radio.band.ticks_per_sample]
            spaced[..., : forwarding.shape[-1]] = forwarding
        block.load(taps)

    def train(self, simulation: Simulation, ticks: int) -> Story:
        """Draws new self-interference, and learns it while the data and the forwarding rest."""
        gate, front_end = simulation["pico.gate"], self.front_end
        fixed = self.drop.self_interference
        leak = front_end.draw_leak(simulation.stream("leak")) if fixed is None else fixed
        leak = leak * ("leak" not in self.off)
        gate.factor, simulation["pico.precoder"].muted = 0, True
        simulation["macro.precoder"].muted = not self.keys.train_under_macro
        try:
            pilots = front_end.draw_pilots(simulation.stream("training"))
            training = yield from front_end.train(
                simulation, simulation.probes, "pico", ticks, leak, pilots, self._expected
            )
        except MemoryError:
            key = "samples" if front_end.noise_like_ticks else "repeats"
            raise InputError(
                f"trainings of {front_end.training_ticks:,} samples in {len(self.drop.index)} "
                f"drops at once do not fit the memory: lower pico.training_{key}, or drops"
            ) from None
        gate.factor = gate.gain
        simulation["pico.precoder"].muted = simulation["macro.precoder"].muted = False
        return training

    @cached_property
    def front_end(self) -> FrontEnd:
        keys, radio = self.keys, self.drop.radio
        # With no self-interference there is no training, and nothing for a canceller to do.
        canceller: Canceller = LeastSquares(taps=radio.leak.taps)
        if radio.leak.coupling:
            canceller = canceller_of(keys, radio.band, radio.leak.taps)
        heard = np.max([self.drop.received_power("mbs_pbs", d.macro) for d in self.designs], axis=0)
        return FrontEnd(
            transmitter_of(keys, radio, self.off),
            keys.tx_antennas,
            keys.rx_antennas,
            replace(radio.leak, repeats=radio.leak.repeats * radio.band.oversampling),
            canceller,
            heard
            + radio.leak.coupling * radio.pico_power
            + radio.noise_power / radio.band.occupancy,
            keys.receiver,
            radio.band.white_level(radio.rx_distortion),
            "heard_distortion" not in self.off,
            keys.training_samples,
            sets_range=keys.protection,
        )

    @property
    def training_symbols(self) -> int:
        """The pilots wait until the macro signal and the forwarded one have died away."""
        band = self.drop.radio.band
        if not self.drop.radio.leak.coupling:
            return 0
        macro = (self.drop.mbs_pbs.taps.shape[-1] + band.window_samples) * band.ticks_per_sample
        macro += band.lag_symbols * band.symbol_ticks
        waiting = max(macro, self._delay_ticks + self._forward_ticks)
        return math.ceil((waiting + self.front_end.training_ticks) / band.symbol_ticks)

    @property
    def forward_taps(self) -> int:
        return max(d.forwarding.shape[-1] for d in self.designs if d.forwarding is not None)

    @property
    def _forward_ticks(self) -> int:
        return (self.forward_taps - 1) * self.drop.radio.band.ticks_per_sample + 1

    @property
    def _delay_ticks(self) -> int:
        samples = self.keys.delay_samples + self.keys.extra_delay_samples
        return samples * self.drop.radio.band.ticks_per_sample
