"""The form to which all three sources are brought: what each says of a scheme's designs."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

from linksim.arrays import Array
from linksim.measure.readings import Count, Measurement
from linksim.network.design import Design
from linksim.network.drop import Drop
from linksim.network.schedule import Schedule
from linksim.study.scenario import BITS_PER_SYMBOL, Scenario
from linksim.theory.error_rates import awgn_ber, rayleigh_ber
from linksim.theory.throughput import expected_blocks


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
    readings = measurement.readings
    phases = [Phase(r.sinr, r.tx_power, r.counts, r.throughput_bps) for r in readings]
    return Account(phases, measurement.oscillating, ratios=measurement.ratios)


@dataclass(frozen=True)
class Forecaster:
    """Turns a SINR into error counts and throughput, for a link's timetable."""

    scenario: Scenario
    drop: Drop
    schedule: Schedule
    over_fading: bool = False
    """Gives the BER of Rayleigh fading as a whole, in place of that of each drop's channel."""

    def bits_carried(self, design: Design) -> Array:
        """(drop, subcarrier, user), in the whole of a run."""
        frame, bits = self.schedule.frame, BITS_PER_SYMBOL[self.scenario.waveform.modulation]
        frames = design.share * self.schedule.symbols / frame.body
        return design.active * (frame.data_mask.sum(axis=0) * bits * frames)[:, None]

    def phase(self, design: Design, sinr: Array, tx_power: Array, shift: float = 1.0) -> Phase:
        """What follows from a SINR, if the disturbance is Gaussian. `shift` scales the SINR."""
        scenario, coding, hop = self.scenario, self.scenario.coding, self.drop.pbs_pue
        bits, sinr = BITS_PER_SYMBOL[scenario.waveform.modulation], shift * sinr
        if scenario.is_coded:
            if coding.code != "turbo" or coding.code_rate:
                return Phase(sinr, tx_power)  # there is no calibrated curve for these
            elements = design.active * self.schedule.frame.data_mask.sum(axis=0)[:, None]
            payload, failing = expected_blocks(
                sinr.swapaxes(1, 2), elements.swapaxes(1, 2), coding.cqi, coding.target_bler
            )
            blocks = (payload > 0) * design.share * self.schedule.symbols / self.schedule.frame.body
            throughput = payload * (1 - failing) / self.schedule.air_time_s
            return Phase(sinr, tx_power, {"bler": Count(failing * blocks, blocks)}, throughput)
        if not bits:
            return Phase(sinr, tx_power)
        carried = self.bits_carried(design)
        if self.over_fading:
            mean_sinr = shift * hop.profile.sum(axis=-1) / self.drop.radio.noise_power
            errors = rayleigh_ber(mean_sinr, bits) * carried.sum(axis=1)
        else:
            errors = (awgn_ber(sinr, bits) * carried).sum(axis=1)
        return Phase(sinr, tx_power, {"ber": Count(errors, carried.sum(axis=1))})
