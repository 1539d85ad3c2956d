"""From a predicted SINR to error counts and throughput, for a link's timetable."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from linksim.arrays import Array
from linksim.errors import warn
from linksim.links.data.keys import Coding
from linksim.links.data.results import SubframeClass, readings_of, traffic_metrics
from linksim.measure.averages import TimeAverage
from linksim.measure.readings import Count, Readings, Sinr
from linksim.network.adaptation import best_cqi
from linksim.network.design import Precoding
from linksim.network.schedule import Schedule
from linksim.theory.error_rates import awgn_ber
from linksim.theory.throughput import expected_blocks


@dataclass(frozen=True)
class ErrorRatePredictor:
    schedule: Schedule
    coding: Coding
    bits: int
    ber: Callable[[Array, float], Array] | None = None
    """From a SINR and a factor on it; by default under Gaussian interference and noise."""
    spread: Callable[[Array], Sequence[Array]] = lambda sinr: [sinr]
    """From a SINR to the equally likely ones of single subframes."""

    def bits_carried(self, design: Precoding) -> Array:
        """(drop, subcarrier, user), in the whole of a run."""
        each = self.schedule.format
        subframes = design.share * self.schedule.symbols / each.symbols
        return design.active * (each.data_mask.sum(axis=0) * self.bits * subframes)[:, None]

    def count(self, design: Precoding, ber: Array) -> Count:
        carried = self.bits_carried(design)
        return Count((ber * carried).sum(axis=1), carried.sum(axis=1))

    def completed(
        self, design: Precoding, said: SubframeClass, shift: float = 1.0
    ) -> SubframeClass:
        """Adds what follows from `shift` times the SINR."""
        if self.coding.code != "none":
            return self._coded(design, said, shift)
        if not self.bits:
            return said
        sinr = said.sinr.value
        ber = self.ber(sinr, shift) if self.ber else awgn_ber(shift * sinr, self.bits)
        return replace(said, counts={"ber": self.count(design, ber)})

    def readings(self, designs: Sequence[Precoding], classes: Sequence[SubframeClass]) -> Readings:
        """With the error rates at other SINRs, by which a verdict measures their gap."""

        def at_shift(shift: float) -> dict[str, Array | Count]:
            pairs = zip(designs, classes, strict=True)
            return traffic_metrics(designs, [self.completed(*pair, shift) for pair in pairs])

        return replace(readings_of(designs, classes), at_shift=at_shift)

    def over_time(
        self,
        designs_at: Callable[[float], Sequence[Precoding]],
        formula: Callable[[Precoding, float], SubframeClass],
    ) -> list[SubframeClass]:
        """The formula in the middle of each subframe, as the SINR that gives the mean rate."""
        first = designs = designs_at(designed_s := 0.0)
        means = [TimeAverage() for _ in first]
        coded: list[list[tuple[Precoding, SubframeClass]]] = [[] for _ in first]
        for subframe in self.schedule:
            if subframe.designed_s != designed_s:
                designs = designs_at(designed_s := subframe.designed_s)
            design = designs[subframe.design]
            now = formula(design, subframe.middle_s)
            values = {"nats": np.log1p(self.spread(now.sinr.value)).mean(axis=0)}
            if now.tx_power is not None:
                values["watts"] = now.tx_power
            if self.coding.code != "none":
                coded[subframe.design].append((design, now))
            elif self.bits:
                count = self.completed(design, now).counts["ber"]
                values |= {"errors": count.errors, "bits": count.total}
            means[subframe.design].add(subframe.symbols, **values)
        return [self._averaged(*each) for each in zip(first, means, coded, strict=True)]

    def _averaged(
        self, design: Precoding, mean: TimeAverage, coded: Sequence[tuple[Precoding, SubframeClass]]
    ) -> SubframeClass:
        watts = mean.get("watts")
        said = SubframeClass(Sinr(np.expm1(mean["nats"])), watts, subframes=coded)
        if "bits" in mean:
            return replace(said, counts={"ber": Count(mean["errors"], mean["bits"])})
        return self.completed(design, said)

    def _coded(self, design: Precoding, said: SubframeClass, shift: float) -> SubframeClass:
        coding, schedule = self.coding, self.schedule
        if not coding.has_curves:
            return said
        if not coding.fits_curves:
            name, given, calibrated = coding.decoder_iterations
            warn(
                "the formula gives no block error rate and no throughput, because its curves are "
                f"those of {calibrated} decoder iterations, and {name} = {given}"
            )
            return said

        if coding.follow:
            warn("the formula gives no block error rate and no throughput with coding.follow")
            return said

        def by_user(design: Precoding, sinr: Array) -> tuple[Array, Array]:
            elements = design.active.swapaxes(1, 2) * schedule.format.data_mask.sum(axis=0)
            return shift * sinr.swapaxes(1, 2), elements

        # As in the link, one CQI serves a whole drop.
        cqis = np.full(said.sinr.value.shape[::2], coding.level)
        if not coding.level:
            cqis = best_cqi(*by_user(design, said.sinr.value), coding.target_bler, coding.rates)
        each = [
            np.sum(
                [
                    np.multiply(
                        probability, expected_blocks(*by_user(its_design, sinr), cqis, coding.rates)
                    )
                    for probability, sinr in replace(moment, sinr=Sinr(drawn)).outcomes
                ],
                axis=0,
            )
            for its_design, moment in said.subframes or [(design, said)]
            for drawn in self.spread(moment.sinr.value)
        ]
        payload, failing = np.swapaxes(each, 0, 1)
        count = design.share * schedule.symbols / schedule.format.symbols
        blocks = Count(count * failing.mean(axis=0), count * (payload > 0).mean(axis=0))
        if coding.transmissions > 1:
            warn(
                "the formula gives no throughput with HARQ, and its bler is of first transmissions"
            )
            return replace(said, counts={"bler": blocks})
        throughput = (payload * (1 - failing)).mean(axis=0) / schedule.air_time_s
        return replace(said, counts={"bler": blocks}, throughput_bps=throughput)
