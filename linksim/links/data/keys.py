"""The keys of a link that carries data."""

from typing import Literal

from linksim.links.data.receiver import Receiver
from linksim.model.vocabulary import KeyLabel
from linksim.network.adaptation import CQI_TABLE, CURVE_ITERATIONS, Rates
from linksim.network.ldpc_rates import LDPC_ITERATIONS, ldpc_rates
from linksim.scenario.schema import Scenario
from linksim.scenario.table import BlockChoice, Table, key


# fmt: off
class Coding(Table):
    code: Literal["none", "turbo", "convolutional", "ldpc"] = key("none", "the channel code")
    cqi: int | None = key(None, "a fixed CQI, LTE's or with ldpc NR's; by default the best rate "
                          "for target_bler", ge=1, le=15)
    mcs: int | None = key(None, "in place of a CQI, with ldpc: a fixed MCS of TS 38.214",
                          ge=0, le=31)
    mcs_table: int = key(1, "of NR's MCS and CQI: 1 up to 64-QAM, 2 up to 256-QAM, 3 for low rates",
                         ge=1, le=3)
    code_rate: float | None = key(
        None, "in place of a CQI: payload over coded bits, with waveform.modulation",
        gt=0, lt=1)
    target_bler: float = key(0.1, "of the link adaptation", ge=1e-3, le=0.5)
    iterations: int = key(6, "of the turbo decoder, at most; the formula is for 6", ge=1, le=32)
    ldpc_iterations: int = key(20, "of the LDPC decoder, at most; the formula is for 20",
                               ge=1, le=100)
    early_stop: bool = key(True, "the decoder stops once the CRC, or LDPC's parity, holds")
    transmissions: int = key(1, "HARQ sends a block at most so many times", ge=1, le=8)
    round_trip_subframes: int = key(
        8, "from a transmission until its acknowledgement can be acted on; also the number of "
        "HARQ processes", ge=1, le=32)
    follow: bool = key(
        False, "link adaptation goes by each subframe's report, with an outer loop on the "
        "acknowledgements")

    @property
    def uses_acknowledgements(self) -> bool:
        return self.code != "none" and (self.transmissions > 1 or self.follow)

    @property
    def harq_subframes(self) -> int:
        """From a block's first transmission to its last."""
        return (self.transmissions - 1) * self.round_trip_subframes

    @property
    def rates(self) -> Rates:
        """The table in which `level` counts, and from which link adaptation picks."""
        if self.code != "ldpc":
            return CQI_TABLE
        return ldpc_rates("cqi" if self.cqi else "mcs", self.mcs_table)

    @property
    def level(self) -> int:
        """The fixed entry of `rates`, or 0."""
        return self.cqi or (0 if self.mcs is None else self.mcs + 1)

    def at_level(self, level: int) -> dict[str, int]:
        """The key that fixes an entry among those which link adaptation has."""
        return {"coding.mcs": level - 1} if self.code == "ldpc" else {"coding.cqi": level}

    @property
    def decoder_iterations(self) -> tuple[str, int, int]:
        """Their key, its value, and the value for which the curves were calibrated."""
        if self.code == "ldpc":
            return "coding.ldpc_iterations", self.ldpc_iterations, LDPC_ITERATIONS
        return "coding.iterations", self.iterations, CURVE_ITERATIONS

    @property
    def adapts(self) -> bool:
        """Whether the link picks each drop's CQI."""
        return self.code != "none" and not (self.level or self.code_rate)

    @property
    def has_curves(self) -> bool:
        """Whether block error curves were calibrated for the code and its rate."""
        return self.code in ("turbo", "ldpc") and not self.code_rate

    @property
    def fits_curves(self) -> bool:
        """Whether they hold for the decoder too."""
        return self.has_curves and self.decoder_iterations[1] == self.decoder_iterations[2]

    def payload_per_symbol(self, bits_per_symbol: int) -> float:
        """The bits over which Eb is taken; 0 where their number is not fixed."""
        if self.code == "none":
            return bits_per_symbol
        if self.level in self.rates:
            return self.rates[self.level].efficiency
        return bits_per_symbol * (self.code_rate or 0)


class ReceiverKeys(Table):
    estimator: Literal["ideal", "least-squares", "lmmse"] = key(
        "ideal", "the receiver is told its channel, or estimates it from pilots")
    phase_correction: bool = key(True, "the estimators track a common phase by pilots")
    synchronise: bool = key(
        False, "with an estimator, the receiver finds timing, frequency and clock itself")
    receiver: tuple[BlockChoice, ...] = key((), "impairments, in order", max_length=16)

    def as_receiver(self, noise_power: float) -> Receiver:
        estimate = (self.estimator, self.phase_correction)
        return Receiver(noise_power, *estimate, synchronise=self.synchronise)


# fmt: on


class DataSettings(Scenario):
    coding: Coding = Coding()


CODING_LABELS: dict[str, str | KeyLabel] = {
    "coding.code": "Code",
    "coding.cqi": "CQI",
    "coding.transmissions": KeyLabel("HARQ transmissions", "transmissions"),
    "coding.round_trip_subframes": "HARQ round trip (subframes)",
    "coding.follow": KeyLabel(
        "Link adaptation", phrases={"true": "following", "false": "one rate in a drop"}
    ),
    "coding.mcs": "MCS",
    "coding.mcs_table": "MCS table",
    "coding.ldpc_iterations": "Decoder iterations",
    "coding.code_rate": "Code rate",
    "coding.iterations": "Decoder iterations",
}
