"""The paper's link on a single carrier."""

import math
from collections.abc import Iterator
from functools import cached_property

from linksim.errors import warn
from linksim.links.hetnet import checks
from linksim.links.hetnet.link import CellLink
from linksim.model.registration import link
from linksim.network.band import Band
from linksim.scenario.table import Key


@link("narrowband")
class NarrowbandLink(CellLink):
    """The flat-fading link on a single carrier.

    A delay is not a phase for independent symbols. The aligned timing delays the direct path by
    τ too, which realises the paper's model, while the self-interference still goes round a true
    loop. The true-delay timing sends pulses of bandwidth B and leaves the direct path alone.

    Examples:
        Its forwarding filter is one matrix, a single tap:

        >>> import linksim
        >>> results = linksim.run({"link": "narrowband", "drops": 2, "sources": ["formula"]})
        >>> results.designs("ficic")[0].forwarding.shape[-1]
        1
    """

    unused = (
        *("noise.es_n0_db", "noise.eb_n0_db", "coding", "pico.forward_taps", "pico.leak_taps"),
        *("pue.estimator", "pue.phase_correction", "knowledge.refresh_ms", "knowledge.age_ms"),
        *("channels.delay_spread_ns", "channels.fractional_delays", "channels.propagation_delays"),
        *("channels.speed_kmh", "channels.doppler_hz", "waveform.fft_size", "waveform.subcarriers"),
        *("waveform.prefix_samples", "waveform.oversampling", "waveform.window_samples"),
        *("pico.min_aclr_db", "pico.objective", "pue.synchronise", "waveform.reference_signals"),
        *("waveform.spacing_khz", "waveform.resource_blocks", "waveform.channel_mhz"),
    )

    @cached_property
    def band(self) -> Band:
        w = self.scenario.waveform
        oversampling = 1 if w.timing == "aligned" else round(w.sample_rate_hz / w.bandwidth_hz)
        return Band(sample_rate_hz=w.sample_rate_hz, oversampling=oversampling, roll_off=w.roll_off)

    @property
    def alignment_ticks(self) -> int:
        return self.radio.delay_samples if self.scenario.waveform.timing == "aligned" else 0

    @property
    def settling_symbols(self) -> int:
        """Four trips round the loop bring it to its steady state."""
        delay = self.radio.delay_samples + self.scenario.pico.extra_delay_samples
        return math.ceil(4 * delay / self.band.symbol_ticks)

    def _band_faults(self) -> Iterator[str]:
        return checks.narrowband_faults(self.scenario)

    def ignores(self, key: Key) -> bool:
        true_anyway = key.dotted == "pico.forward_taps" and key.value == 1
        return super().ignores(key) and not true_anyway

    def advise(self) -> None:
        super().advise()
        if "ficic-sic" in self.scenario.schemes:
            warn(
                "the narrowband link decodes the macro signal ideally: a user is handed its "
                "symbols wherever its SINR by the formula reaches macro.rate_bps_hz. With a code, "
                "the ofdm link really decodes"
            )
        w, rate = self.scenario.waveform, self.band.sample_rate_hz / self.band.oversampling
        if w.timing == "true-delay" and abs(rate / w.bandwidth_hz - 1) > 0.01:
            warn(
                f"a symbol lasts whole samples, so waveform.bandwidth_hz = {w.bandwidth_hz:g} "
                f"runs as {rate:g}"
            )
