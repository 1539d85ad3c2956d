"""What a source says of each class of subframes, and those together as a link's readings."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from linksim.arrays import Array
from linksim.links.data.keys import Coding
from linksim.measure.readings import Count, Readings, Sinr
from linksim.network.adaptation import payload_bits
from linksim.network.design import Precoding
from linksim.network.schedule import Schedule


@dataclass(frozen=True)
class Missed:
    """The subframes in which a user fails to cancel an interferer that the SINR counts as gone."""

    share: Array
    """(drop, user)."""
    sinr: Array


@dataclass(frozen=True)
class SubframeClass:
    """The subframes of one design."""

    sinr: Sinr
    tx_power: Array | None = None
    """(drop,), on a link that reports it."""
    counts: Mapping[str, Count] = field(default_factory=dict)
    """Under the names of their metrics: `ber`, and with a code `ber_raw` and `bler`."""
    throughput_bps: Array | None = None
    """(drop, user), over this design's own air time."""
    subframes: Sequence[tuple[Precoding, "SubframeClass"]] = ()
    """Where a coded link's channels move: each subframe's design, and what is predicted of it."""
    missed: Missed | None = None

    @property
    def outcomes(self) -> list[tuple[Array, Array]]:
        """The SINRs that a subframe can have, each with its probability (drop, user)."""
        if not self.missed:
            return [(np.ones((1, 1)), self.sinr.value)]
        return [(1 - self.missed.share, self.sinr.value), (self.missed.share, self.missed.sinr)]

    @property
    def experienced(self) -> Sinr:
        """The SINR of the mean rate over those outcomes."""
        moments = [each for _, each in self.subframes] or [self]
        if not moments[0].missed:
            return self.sinr
        nats = sum(p[:, None] * np.log1p(sinr) for each in moments for p, sinr in each.outcomes)
        return Sinr(np.expm1(nats / len(moments)))


def readings_of(designs: Sequence[Precoding], classes: Sequence[SubframeClass]) -> Readings:
    sinrs = [
        replace(each.experienced, share=d.share) for d, each in zip(designs, classes, strict=True)
    ]
    metrics: dict[str, Array | Count] = {}
    if classes[0].tx_power is not None:
        # The power counts while the station serves.
        weights = [design.share * design.serves for design in designs]
        watts = np.array([each.tx_power for each in classes])
        metrics["tx_power_dbm"] = np.average(
            watts, axis=0, weights=weights if any(weights) else None
        )
    return Readings(sinrs, metrics | traffic_metrics(designs, classes))


def traffic_metrics(
    designs: Sequence[Precoding], classes: Sequence[SubframeClass]
) -> dict[str, Array | Count]:
    """The error counts and the throughput, over all designs."""
    metrics: dict[str, Array | Count] = {}
    for name in classes[0].counts:
        counts = [each.counts[name] for each in classes]
        metrics[name] = Count(
            np.sum([c.errors for c in counts], axis=0), np.sum([c.total for c in counts], axis=0)
        )
    if classes[0].throughput_bps is not None:
        pairs = zip(designs, classes, strict=True)
        shares = [design.share * np.asarray(each.throughput_bps) for design, each in pairs]
        metrics["throughput_mbps"] = np.sum(shares, axis=0) / 1e6
    return metrics


def with_percent(readings: Readings, coding: Coding, schedule: Schedule, layers: int) -> Readings:
    """At a fixed MCS, also the throughput over that of the whole band without a block error."""
    if coding.mcs is None or "throughput_mbps" not in readings.metrics:
        return readings
    bits = layers * payload_bits(coding.level, int(schedule.format.data_mask.sum()), coding.rates)
    percent = readings.metrics["throughput_mbps"] * 1e8 * schedule.air_time_s / bits
    return replace(readings, metrics={**readings.metrics, "throughput_percent": percent})
