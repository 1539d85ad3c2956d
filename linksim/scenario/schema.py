"""The keys that every link has, with their defaults, limits and meanings."""

from typing import Annotated, ClassVar, Literal

import pydantic

from linksim.files.channel_layouts import Content, Layout
from linksim.network import fading
from linksim.network.antennas import CorrelationLevel
from linksim.network.modulation import BITS_PER_SYMBOL, Modulation
from linksim.scenario.table import Name, Table, key

FORMAT = 1

MetricName = Annotated[Name, pydantic.AfterValidator(lambda name: name.replace("-", "_"))]


# fmt: off
class Profile(Table):
    """A power delay profile of your own. It is the channel model named `profile`, and once it is
    given, the one that `auto` chooses."""

    delays_ns: tuple[Annotated[float, pydantic.Field(ge=0, le=1e6)], ...] = key(
        (), "Delays of the profile's paths, in ns.", max_length=256)
    powers_db: tuple[float, ...] = key(
        (), "Mean powers of the paths in dB, one for each delay. Only their differences count.",
        max_length=256)
    file: str | None = key(
        None, "A CSV file with the columns delay_ns and power_db, in place of the two lists.")


class ChannelSettings(Table):
    """The fading channels: drawn from a model, or read from a file of your own."""

    file: str | None = key(
        None, "A .npz or .mat file whose drops replace the channel models. Its path is relative to "
        "the scenario file.")
    content: Content = key(
        "taps", "What the arrays of channels.file hold: taps one sample apart, paths with their "
        "delays, or a frequency response.")
    layout: Layout = key(
        "linksim", "The tool whose order of axes the arrays of channels.file follow.")
    normalise: bool = key(
        False, "Takes the path loss out of channels.file. Each hop is divided by its mean power "
        "gain over all the drops in which it is not zero.")
    save: bool = key(
        False, "Writes the run's drops to channels.npz in the result folder, for use as "
        "channels.file.")
    model: Name = key(
        "auto", "The fading model of all hops, by a name that linksim blocks lists. With auto the "
        "link chooses.")
    delay_spread_ns: float = key(
        100.0, "The rms delay spread in ns to which the models tdl-a to tdl-e and cdl-a to cdl-e "
        "are scaled.", ge=0, le=1e5)
    fractional_delays: bool = key(
        False, "Interpolates paths that fall between samples. Otherwise most models have their "
        "delays rounded to samples.")
    correlation: CorrelationLevel = key(
        "low", "Correlation between antennas, by the levels of 3GPP TS 38.104, where low is none. "
        "Models with angles have their own, and ignore it.")
    speed_kmh: float = key(
        0.0, "Speed of the receiving users in km/h. At 0 the channels stay constant within a drop.",
        ge=0, le=1000)
    doppler_hz: float | None = key(
        None, "The largest Doppler shift in Hz, in place of channels.speed_kmh.", ge=0, le=1e5)
    carrier_ghz: float = key(
        2.0, "Carrier frequency in GHz (f_c). It sets the Doppler shift of a speed, the phase "
        "of a single carrier's delay, where a Touchstone file is read, and the frequency that a "
        "probe's file states. It does not change the path losses.", gt=0, le=100)
    profile: Profile = Profile()

    @property
    def top_doppler_hz(self) -> float:
        """The largest Doppler shift, by whichever key sets it."""
        if self.doppler_hz is None:
            return fading.doppler_hz(self.speed_kmh, self.carrier_ghz)
        return self.doppler_hz

    @property
    def moves(self) -> bool:
        return bool(self.speed_kmh if self.doppler_hz is None else self.doppler_hz)

    @property
    def motion_key(self) -> str:
        """The dotted key that sets the motion. At 0, it stops it."""
        return "channels.speed_kmh" if self.doppler_hz is None else "channels.doppler_hz"


class Waveform(Table):
    """The signal: its modulation, its length, and the OFDM numerology, which is LTE's at 5 MHz by
    default."""

    modulation: Modulation = key(
        "16qam", "Modulation of the data symbols. With a channel code, the CQI or the MCS sets it "
        "instead, unless coding.code_rate is given.")
    symbols: int = key(
        112, "Symbols that are sent in each drop, pilots included and trainings not. In OFDM these "
        "are OFDM symbols.", ge=2, le=10**9)
    subframe_symbols: int = key(
        14, "Symbols in a subframe, which NR calls a slot. A subframe carries one transport block, "
        "and a full-duplex station trains its canceller between subframes.", ge=1, le=10**6)
    spacing_khz: int | None = key(
        None, "NR's subcarrier spacing in kHz (15, 30 or 60), in place of waveform.sample_rate_hz. "
        "It also sets the FFT size and the prefix, unless those are given.")
    resource_blocks: int | None = key(
        None, "NR's resource blocks of 12 subcarriers each, in place of waveform.subcarriers. The "
        "spacing is 15 kHz unless waveform.spacing_khz is given.", ge=1)
    channel_mhz: float | None = key(
        None, "Width of an NR channel in MHz, in place of waveform.resource_blocks. The carrier "
        "gets as many resource blocks as that channel holds.", gt=0)
    reference_signals: Literal["auto", "type-1"] = key(
        "auto", "With auto, pilots are sent only to a receiver that estimates its channel. With "
        "type-1, NR's demodulation reference signals are sent to an ideal receiver too.")
    fft_size: int = key(
        512, "Size of the FFT, without oversampling. A size of 1 is a single carrier.",
        ge=1, le=16384)
    subcarriers: int = key(
        300, "Subcarriers in use (N). They lie around an empty centre, unless the band is NR's or "
        "they fill the FFT.", ge=1, le=16384)
    prefix_samples: int = key(36, "Length of the cyclic prefix in samples.", ge=0, le=16384)
    window_samples: int = key(
        0, "Length in samples of the raised-cosine edges of each OFDM symbol, which lower its side "
        "lobes. They use up as much of the prefix.", ge=0, le=16384)
    sample_rate_hz: float = key(
        7.68e6, "Sample rate in Hz (1/T_s), without oversampling. Delays, taps and the prefix "
        "count samples at this rate.", ge=1, le=1e11)
    precision: Literal["double", "single"] = key(
        "double", "Floating-point precision of the samples. Single is faster, and adds errors 130 "
        "dB below a signal; feedback loops always run in double.")
    oversampling: int = key(
        1, "Simulated time steps, called ticks, in each sample. Above 1, the simulation shows the "
        "spectrum beside the channel too.", ge=1, le=16)
    roll_off: float = key(
        0.22, "Roll-off factor of the root-raised-cosine pulse of an oversampled single carrier.",
        ge=0.05, le=1)

    @property
    def bits_per_symbol(self) -> int:
        """0 for Gaussian symbols."""
        return BITS_PER_SYMBOL[self.modulation]


class Stop(Table):
    """Rules that end a point of a sweep before it has run all its `drops`. The first rule that is
    met ends it."""

    errors: int | None = key(
        None, "Ends a point once this many errors have been counted for every scheme.", ge=1)
    relative_width: float | None = key(
        None, "Ends a point once the half-width of every 95 % interval is at most this share of "
        "its value, such as 0.05.", gt=0)
    metric: MetricName = key(
        "auto", "The metric that stop.errors and stop.relative_width watch, which cannot be one in "
        "dB. With auto the errors are those of bler, or without a code of ber, and the width is "
        "that of rate.")
    seconds: float | None = key(
        None, "Ends a point once its drops have taken this many seconds to compute.", gt=0)


class Validation(Table):
    """How `linksim validate` holds a formula against the simulated waveform."""

    tolerance_db: float = key(
        0.5, "The largest gap between formula and waveform, in dB, at which the formula still "
        "agrees.", gt=0, le=100)
    attribution: bool = key(
        True, "Where a formula differs, validate runs the point again with one suspected cause "
        "removed at a time, to find which is to blame.")
    impairment_costs: bool = key(
        False, "Whatever the verdicts, validate runs the point again without each impairment and "
        "without all of them, and gives the rate that each costs.")


class Figure(Table):
    """How the report and its figures are drawn. These keys change no result."""

    x: str | None = key(
        None, "The swept key that goes along the x axis. By default it is the first whose values "
        "are numbers.")
    panels: str | None = key(
        None, "A swept key that gets a panel for each of its values, in place of a curve for each.")
    modulation: Modulation | None = key(
        None, "Modulation for the constellation figures. By default it is waveform.modulation, or "
        "qpsk where that is gaussian.")
    metric: MetricName | None = key(
        None, "The metric that the report opens with. By default it is the link's main metric.")
    column_mm: float | None = key(
        None, "Draws the figures for a paper: this many mm wide, and without a title. An IEEE "
        "column is 88.9 mm wide.", ge=60, le=300)


class Scenario(Table):
    """The keys that every link has. A link's `Settings` is a subclass that adds its own tables.

    A running link finds its values as `self.scenario`, with the sweep's point filled in. A key such
    as `waveform.fft_size` is the attribute of that name. The manual's page of keys describes each.

    Examples:
        >>> from linksim import Scenario, Table, key
        >>> class Jammer(Table):
        ...     power_dbm: float = key(0.0, "Power of the jammer in dBm.")
        >>> class Settings(Scenario):
        ...     jammer: Jammer = Jammer()
        >>> scenario = Settings(drops=10, jammer={"power_dbm": -20})
        >>> scenario.drops, scenario.jammer.power_dbm, scenario.waveform.fft_size
        (10, -20.0, 512)
    """

    format: int = key(FORMAT, "Version of the scenario file's format.", ge=1)
    title: str = key("", "Title of the report and of its figures.", max_length=300)
    link: Name = key("", "The link to simulate, by a name that linksim blocks lists.")
    schemes: tuple[Name, ...] = key(
        (), "The schemes to compare on the same drops. By default they are all that the link has.",
        min_length=1, max_length=64)
    sources: tuple[Literal["formula", "waveform", "exact"], ...] = key(
        ("formula", "waveform"), "Where the numbers come from: formula is the link's equations, "
        "waveform is the simulated samples, and exact is the exact model of that waveform.",
        min_length=1)
    drops: int = key(
        100, "Independent draws of the channels at each point of a sweep. A rule under [stop] can "
        "end a point sooner.", ge=1, le=10**7)
    first_drop: int = key(
        0, "Number of the first drop, counted from 0. It lets you repeat some drops of a run "
        "alone.", ge=0, le=10**9)
    seed: int = key(
        1, "Seed of all random numbers: channels, data, noise and impairments.", ge=0, lt=2**63)
    channels: ChannelSettings = ChannelSettings()
    """The table `[channels]`, which chooses the fading."""
    waveform: Waveform = Waveform()
    """The table `[waveform]`, with the modulation and the numerology."""
    stop: Stop = Stop()
    """The table `[stop]`, whose rules end a point early."""
    validation: Validation = Validation()
    """The table `[validation]`, with the tolerance of the verdicts."""
    figure: Figure = Figure()
    """The table `[figure]`, which says how the results are drawn."""

    alternatives: ClassVar[tuple[tuple[str, str], ...]] = (
        ("channels.speed_kmh", "channels.doppler_hz"),
        ("waveform.sample_rate_hz", "waveform.spacing_khz"),
        ("waveform.sample_rate_hz", "waveform.resource_blocks"),
        ("waveform.sample_rate_hz", "waveform.channel_mhz"),
        ("waveform.subcarriers", "waveform.resource_blocks"),
        ("waveform.subcarriers", "waveform.channel_mhz"),
        ("waveform.resource_blocks", "waveform.channel_mhz"),
    )
    """Pairs of keys whose second stands in place of the first. Setting one from the command line
    takes the other out of the file."""
# fmt: on


# The runner reads these, and no link needs to.
RUN_KEYS = (
    *("format", "title", "link", "schemes", "sources", "drops", "first_drop", "seed"),
    *("stop", "validation", "figure", "channels.save"),
    *("waveform.resource_blocks", "waveform.channel_mhz"),
)
