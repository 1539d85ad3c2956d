"""What point-to-point shares with the cell, because format 1 gave them one set of keys.

It takes the cell's tables, so that a sweep can go over `link`, and hands registered formulas a
`Drop` and a `Design`, as the cell does.
"""

from collections.abc import Iterator
from typing import Any, ClassVar, Literal

import numpy as np

from linksim import registry
from linksim.arrays import Array
from linksim.links.data import idle
from linksim.links.data.link import DataLink
from linksim.links.data.run import SubframeRecord
from linksim.links.hetnet import causes, exact_source, keys, words
from linksim.links.hetnet.formula_source import prediction
from linksim.links.hetnet.idle import idle_subframes, idle_user_keys
from linksim.measure.readings import Readings
from linksim.model.assumption import Assumption
from linksim.network.design import Design
from linksim.network.drop import Drop
from linksim.network.hop import Hop
from linksim.network.radio import Radio
from linksim.network.spectrum import reaches_neighbours
from linksim.origins import is_built_in
from linksim.scenario.idle import acting_blocks
from linksim.scenario.schema import Scenario
from linksim.scenario.table import key
from linksim.units import to_db

_CHAINS = causes.CHAINS[:2]


# fmt: off
class Waveform(keys.Waveform):
    layers: int = key(
        1, "Spatial layers. Each is a stream from a transmit antenna of its own, and they share "
        "the power equally.", ge=1, le=8)


class Pue(keys.Pue):
    antennas: int = key(
        1, "Receive antennas. Es/N0 is that of all layers together, at each of them.", ge=1, le=64)
    detector: Literal["mmse", "zero-forcing"] = key(
        "mmse", "The linear detector that separates the layers. With one layer, both choices are "
        "maximum-ratio combining.")
# fmt: on


class PointToPointSettings(keys.CellSettings):
    waveform: Waveform = Waveform()
    pue: Pue = Pue()


class WithCellKeys(DataLink):
    Settings: ClassVar[type[Scenario]] = PointToPointSettings
    labels = words.LABELS
    sender, destination = "pico", "pue"
    unused = (
        *("macro", "knowledge", "pue.power_dbm", "noise.snr_edge_db"),
        *("waveform.timing", "waveform.bandwidth_hz"),
        *(f"pico.{name}" for name in keys.Pico.model_fields if name != "transmitter"),
        *(f"channels.{name}" for name in keys.ChannelSettings.__annotations__),
    )
    fills_subframes, reports_emissions = False, True

    @classmethod
    def schemes_of(cls, scenario: Scenario) -> tuple[str, ...]:
        """Whatever the cell's schemes are."""
        return tuple(cls.schemes)

    def _as_cell(self, hop: Hop) -> tuple[Drop, Design]:
        drops, subcarriers = len(self.drops), self.band.subcarriers
        absent = Hop(np.zeros((drops, 1, 1, 1), complex), np.zeros((drops, 1, 1)), band=self.band)
        radio = Radio(
            pico_power=1.0, macro_power=0.0, noise_power=self.receiver.noise_power, band=self.band
        )
        drop = Drop(self.drops, radio, absent, absent, hop, absent, scenario=self.scenario)
        silent = np.broadcast_to(0j, (drops, subcarriers, 1, 1))
        return drop, Design(macro=silent, data=self.designs[0].data)

    @property
    def has_own_formula(self) -> bool:
        return self.scenario.validation.formula == "paper"

    def registered_sinr(self, hop: Hop) -> Array:
        return prediction(self.scenario.validation.formula, *self._as_cell(hop)).sinr

    def exact(self) -> Readings | None:
        scenario, (hop,) = self.scenario, self.hops().values()
        why = exact_source.why_not_applicable(
            scenario, _CHAINS, self.moves, self.receiver.has_pilots
        )
        if not (why or is_built_in(type(self))):
            why = "the link is a plug-in"
        if not why and self.receiver.detector:
            why = "it is for one antenna at each end"
        if why:
            exact_source.warn_not_applicable(why)
            return None
        drop, design = self._as_cell(hop)
        bits = 0 if self.is_coded else scenario.waveform.bits_per_symbol
        tally = exact_source.ExactTally(drop, self.predictor, bits)
        # Nothing is trained, so one subframe stands for all.
        tally.observe(SubframeRecord(next(iter(self.schedule)), design, None, None))
        return tally.readings([design], reports_power=False)

    def assumptions(self) -> list[Assumption]:
        """Impairments are taken out of their keys, and not bypassed."""
        general = [each for each in super().assumptions() if not each.off]
        return [*general, *causes.impairment_causes(self.scenario, _CHAINS)]

    def idle_keys(self) -> Iterator[tuple[str, str]]:
        scenario, band = self.scenario, self.band
        yield from idle.idle_data_keys(self)
        if self.streams == 1:
            yield "pue.detector", "with one layer"
        if not scenario.channels.speed_kmh:
            yield "channels.carrier_ghz", idle.AT_REST
        is_flat = self.channel_models() <= {"awgn", "rayleigh"} and not scenario.channels.file
        if (
            self.has_own_formula
            and is_built_in(type(self).sinr)
            and "waveform" not in scenario.sources
        ):
            names = [*_CHAINS, "pue.estimator", "pue.phase_correction", "pue.synchronise"]
            names += ["waveform.oversampling", "waveform.roll_off"]
            names += [*idle.idle_lengths(scenario), *idle.idle_prefix(scenario)]
            if is_flat:
                names += ["channels.fractional_delays"]
            yield from ((name, idle.ONLY_FORMULA) for name in names)
        yield from idle_user_keys(scenario)
        if not band.is_ofdm:
            yield "pue.phase_correction", "on a single carrier"
        if not is_built_in(type(self)):
            return  # its own blocks may count subframes, or seconds
        yield from idle_subframes(scenario)
        fits = self.longest_delay + band.window_samples <= band.prefix_samples
        if fits and not (idle.is_impaired(scenario) or reaches_neighbours(band)):
            yield "waveform.window_samples", "within the prefix, unless oversampling shows the ACLR"
        is_timed = idle.is_impaired(scenario) or self.is_coded or self.moves
        if not is_timed and (is_flat or not band.is_ofdm):
            yield "waveform.sample_rate_hz", "without delays, motion, impairments or a code"

    def beyond_formula(self) -> Iterator[str]:
        yield from super().beyond_formula()
        yield from acting_blocks(self.scenario, *_CHAINS)
        yield from idle.fast_fading(self)

    def faults(self) -> Iterator[str]:
        registry.lookup("formula", self.scenario.validation.formula)
        yield from super().faults()

    def registered_names(self) -> set[tuple[registry.Kind, str]]:
        return self._named_by_keys() | {("formula", self.scenario.validation.formula)}

    def values_per_drop(self) -> int:
        return super().values_per_drop() * self.scenario.pue.antennas

    def short_run(self) -> dict[str, Any]:
        """Its modulation may be another, so the noise is given as it comes out."""
        es_n0_db = float(-to_db(self.receiver.noise_power))
        return super().short_run() | {"noise.eb_n0_db": None, "noise.es_n0_db": es_n0_db}
