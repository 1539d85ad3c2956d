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
    delays_ns: tuple[Annotated[float, pydantic.Field(ge=0, le=1e6)], ...] = key(
        (), "of the paths of the channel model named profile", max_length=256)
    powers_db: tuple[float, ...] = key((), "their relative mean powers", max_length=256)
    file: str | None = key(None, "in place of both: a CSV file with delay_ns and power_db")


class ChannelSettings(Table):
    file: str | None = key(None, "drops from a .npz or .mat file, relative to the scenario file")
    content: Content = key("taps", "of that file: taps, paths with delays, or a frequency response")
    layout: Layout = key("linksim", "whose axes that file has")
    normalise: bool = key(
        False, "divides each hop of that file by the mean power of its live drops together")
    save: bool = key(False, "writes the run's drops to channels.npz")
    model: Name = key("auto", "the channel model of all hops; auto is the link's own choice")
    delay_spread_ns: float = key(
        100.0, "rms, for the models tdl-a to tdl-e and cdl-a to cdl-e", ge=0, le=1e5)
    fractional_delays: bool = key(False, "interpolates paths between samples")
    correlation: CorrelationLevel = key(
        "low", "between antennas, as in TS 38.104, for models without angles; low is none")
    speed_kmh: float = key(0.0, "of the receiving users", ge=0, le=1000)
    doppler_hz: float | None = key(
        None, "in place of speed_kmh: the largest Doppler shift", ge=0, le=1e5)
    carrier_ghz: float = key(2.0, "sets the Doppler shifts, and the phase of a delay", gt=0, le=100)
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
    modulation: Modulation = key("16qam", "of the data symbols; a CQI overrides it")
    symbols: int = key(112, "measured in each drop", ge=2, le=10**9)
    subframe_symbols: int = key(
        14, "between two trainings; also the span of a transport block", ge=1, le=10**6)
    spacing_khz: int | None = key(
        None, "in place of sample_rate_hz: NR's subcarrier spacing, 15, 30 or 60. It sets the FFT "
        "and the prefixes, unless they are given")
    resource_blocks: int | None = key(
        None, "in place of subcarriers: NR's, of 12 subcarriers each; by default 15 kHz apart",
        ge=1)
    channel_mhz: float | None = key(
        None, "in place of resource_blocks: as many as an NR channel of this width holds", gt=0)
    reference_signals: Literal["auto", "type-1"] = key(
        "auto", "auto sends pilots only to an estimator, and in NR those of type 1; type-1 sends "
        "them to an ideal receiver too")
    fft_size: int = key(512, "1 is a single carrier", ge=1, le=16384)
    subcarriers: int = key(300, "used ones, around an empty centre", ge=1, le=16384)
    prefix_samples: int = key(36, "the cyclic prefix", ge=0, le=16384)
    window_samples: int = key(
        0, "raised-cosine edges on all OFDM symbols; they count against the prefix", ge=0, le=16384)
    sample_rate_hz: float = key(7.68e6, "at which delays and taps are counted", ge=1, le=1e11)
    precision: Literal["double", "single"] = key(
        "double", "single is faster, and adds errors 130 dB below a signal; loops stay double")
    oversampling: int = key(1, "ticks simulated for each sample", ge=1, le=16)
    roll_off: float = key(0.22, "of an oversampled single carrier's root-raised cosine",
                          ge=0.05, le=1)

    @property
    def bits_per_symbol(self) -> int:
        """0 for Gaussian symbols."""
        return BITS_PER_SYMBOL[self.modulation]


class Stop(Table):
    errors: int | None = key(None, "a point stops once every scheme has this many", ge=1)
    relative_width: float | None = key(
        None, "or once every 95 % interval's half-width is this share of its value", gt=0)
    metric: MetricName = key(
        "auto", "the metric, not in dB, that those two watch; auto is bler or ber for errors, "
        "and rate for the width")
    seconds: float | None = key(None, "or once its drops have taken this long", gt=0)


class Validation(Table):
    tolerance_db: float = key(0.5, "within which a formula agrees", gt=0, le=100)
    attribution: bool = key(True, "validate looks for the causes where a formula differs")


class Figure(Table):
    x: str | None = key(None, "the swept key along the x axis; by default the first of numbers")
    panels: str | None = key(None, "a swept key whose values each get a panel, not a curve")
    modulation: Modulation | None = key(
        None, "of the constellations; by default waveform.modulation, or qpsk for gaussian")
    metric: MetricName | None = key(
        None, "the one that the report opens with; by default the link's main metric")
    column_mm: float | None = key(
        None, "draws the figures for a paper, this wide and without a title; IEEE's column is 88.9",
        ge=60, le=300)


class Scenario(Table):
    """The keys that every link has. A link's `Settings` is a subclass that adds its own."""

    format: int = key(FORMAT, "of the scenario file", ge=1)
    title: str = key("", "for figures and the report", max_length=300)
    link: Name = key("", "see linksim blocks")
    schemes: tuple[Name, ...] = key(
        (), "to compare; by default all that the link has", min_length=1, max_length=64)
    sources: tuple[Literal["formula", "waveform", "exact"], ...] = key(
        ("formula", "waveform"), "of formula, waveform and exact", min_length=1)
    drops: int = key(100, "channel draws for each point, and the cap on any stop rule",
                     ge=1, le=10**7)
    first_drop: int = key(0, "the number of the first drop, to repeat some alone", ge=0, le=10**9)
    seed: int = key(1, "of all random streams", ge=0, lt=2**63)
    channels: ChannelSettings = ChannelSettings()
    waveform: Waveform = Waveform()
    stop: Stop = Stop()
    validation: Validation = Validation()
    figure: Figure = Figure()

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
