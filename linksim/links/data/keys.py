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
    """The channel code, the choice of its rate, and retransmissions. Without a code no blocks are
    decoded, so there is no throughput."""

    code: Literal["none", "turbo", "convolutional", "ldpc"] = key(
        "none", "The channel code: turbo is LTE's, ldpc is NR's, and convolutional has a "
        "constraint length of 7.")
    cqi: int | None = key(
        None, "Fixes the modulation and the code rate by a channel quality indicator (CQI): LTE's, "
        "or NR's with ldpc. By default link adaptation picks the best rate for coding.target_bler.",
        ge=1, le=15)
    mcs: int | None = key(
        None, "Fixes the modulation and coding scheme (MCS) by its index in 3GPP TS 38.214, in "
        "place of coding.cqi. It needs the code ldpc.", ge=0, le=31)
    mcs_table: int = key(
        1, "NR's table of MCS and CQI, for the code ldpc. Table 1 goes up to 64-QAM, table 2 up to "
        "256-QAM, and table 3 has low rates.", ge=1, le=3)
    code_rate: float | None = key(
        None, "Fixes the ratio of payload bits to coded bits, in place of coding.cqi. The "
        "modulation is then waveform.modulation.", gt=0, lt=1)
    target_bler: float = key(
        0.1, "The block error rate that link adaptation aims for.", ge=1e-3, le=0.5)
    iterations: int = key(
        6, "The most iterations of the turbo decoder. The formula's block error curves hold for 6 "
        "only.", ge=1, le=32)
    ldpc_iterations: int = key(
        20, "The most iterations of the LDPC decoder. The formula's block error curves hold for 20 "
        "only.", ge=1, le=100)
    early_stop: bool = key(
        True, "Stops the decoder as soon as the turbo code's CRC, or all of LDPC's parity checks, "
        "hold.")
    transmissions: int = key(
        1, "The most times that hybrid ARQ (HARQ) sends a block. At 1 nothing is sent again.",
        ge=1, le=8)
    round_trip_subframes: int = key(
        8, "Subframes from a transmission until its acknowledgement can be acted on. This is also "
        "the number of HARQ processes.", ge=1, le=32)
    follow: bool = key(
        False, "Adapts the rate in each subframe, from the user's reported SINR and an outer loop "
        "on the acknowledgements. Otherwise a drop keeps one rate.")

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
    """The receiver at the link's destination: how it learns its channel, and its hardware.

    A `DataLink` takes these keys from the table that bears the name of its `destination`.

    Examples:
        >>> from linksim.links import ReceiverKeys
        >>> keys = ReceiverKeys(estimator="LMMSE", receiver=[{"model": "adc", "bits": 12}])
        >>> keys.estimator, keys.receiver[0].parameters
        ('lmmse', {'bits': 12})
    """

    estimator: Literal["ideal", "least-squares", "lmmse"] = key(
        "ideal", "How the receiver learns its channel: ideal is told the true one, and "
        "least-squares and lmmse estimate it from pilots.")
    phase_correction: bool = key(
        True, "Lets the estimator track the phase that all subcarriers have in common, by pilots "
        "on every 25th subcarrier. NR's estimators do not use it.")
    synchronise: bool = key(
        False, "Makes the receiver find the timing, the carrier frequency and the sampling clock "
        "by itself. It needs an estimator other than ideal.")
    receiver: tuple[BlockChoice, ...] = key(
        (), "Impairments of the receiver, in the order in which the signal passes them.",
        max_length=16)

    def as_receiver(self, noise_power: float) -> Receiver:
        """The `Receiver` that these keys describe, with that linear noise power in the used band.
        """
        estimate = (self.estimator, self.phase_correction)
        return Receiver(noise_power, *estimate, synchronise=self.synchronise)


# fmt: on


class DataSettings(Scenario):
    """The keys of a `DataLink`: those of every `Scenario`, and the table `[coding]`.

    A link's `Settings` is a subclass that adds its own tables.

    Examples:
        >>> from linksim.links import DataSettings, ReceiverKeys
        >>> class Settings(DataSettings):
        ...     destination: ReceiverKeys = ReceiverKeys()
        >>> scenario = Settings(coding={"code": "turbo", "cqi": 7})
        >>> scenario.coding.cqi, scenario.destination.estimator
        (7, 'ideal')
    """

    coding: Coding = Coding()
    """The table `[coding]`, with the channel code, its rate and HARQ."""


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
