"""A link's channels, as the scenario's table `[channels]` asks for them."""

from collections.abc import Collection
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from linksim.engine.random import Stream
from linksim.errors import InputError, warn
from linksim.model.channel_advice import advise_on_hops, warn_of_dead_drops, warn_of_path_loss
from linksim.model.channel_file import ChannelFile, WholeHop, some_drops
from linksim.model.given_hop import End
from linksim.network.antennas import end_correlations
from linksim.network.band import Band
from linksim.network.fading import ChannelModel, PathRequest, Sampling, draw_hop
from linksim.network.hop import Hop
from linksim.network.profiles import tapped_paths, warn_if_flattened
from linksim.registry import lookup
from linksim.scenario.schema import ChannelSettings, Scenario

OVERRUN = (
    "the run goes on, and the waveform shows the interference between symbols that the formula "
    "lacks"
)


def model_name(channels: ChannelSettings, default: str) -> str:
    if channels.model != "auto":
        return channels.model
    return "profile" if channels.profile.delays_ns else default


def model_named(name: str, channels: ChannelSettings) -> ChannelModel:
    if name != "profile":
        return lookup("channel model", name)
    profile = channels.profile
    if not profile.delays_ns:
        raise InputError("the channel model profile needs channels.profile.delays_ns or .file")
    return lambda request: tapped_paths(
        request, np.array(profile.delays_ns) * 1e-9, profile.powers_db
    )


@dataclass
class Batch:
    """The drops of one trial, and what all schemes share of them."""

    scenario: Any
    """As the drops were drawn from it, whatever a rerun of them changes."""
    index: range
    for_figures: bool = False
    hops: dict[str, Hop] = field(default_factory=dict)
    in_file: dict[str, WholeHop] = field(default_factory=dict)
    """All that the channel file has of each hop."""
    kept: dict[str, Any] = field(default_factory=dict)
    of_point: dict[str, Any] = field(default_factory=dict)
    """What does not depend on the drops, which a run's trials in one process share."""
    rehearsed_ticks: int = 0
    """Of the short runs by which a station starts, over all drops."""
    _asked: dict[str, tuple[int, int, bool]] = field(default_factory=dict)

    def hop(self, name: str, ends: tuple[int, int], moves: bool, band: Band, default: str) -> Hop:
        if self._asked.setdefault(name, (*ends, moves)) != (*ends, moves):
            raise InputError(f"the channel {name} is asked for in two ways: give each its own name")
        if name not in self.hops:
            if self.scenario.channels.file:
                self.hops[name] = self._read(name, ends, band)
            else:
                self.hops[name] = self._draw(name, ends, moves, band, default)
        return self.hops[name]

    def _read(self, name: str, ends: tuple[int, int], band: Band) -> Hop:
        why = f"the link has {ends[0]} receiving and {ends[1]} transmitting antennas"
        file = ChannelFile.of(self.scenario.channels)
        self.in_file[name] = file.hop(name, End(ends[0], why), End(ends[1], why), band)
        return some_drops(self.in_file[name], self.index)

    def drops_in_file(self) -> int:
        counts = {name: len(hop.taps) for name, hop in self.in_file.items()}
        return ChannelFile.of(self.scenario.channels).drops_in(counts)

    def advise_on_file(self) -> None:
        if not self.in_file:
            return
        file = ChannelFile.of(self.scenario.channels)
        advise_on_hops(file, self.in_file)
        warn_of_path_loss(file, self.in_file)
        for name, hop in self.in_file.items():
            warn_of_dead_drops(self.scenario, name, hop, hop.dead[:, None])

    def _draw(self, name: str, ends: tuple[int, int], moves: bool, band: Band, default: str) -> Hop:
        channels = self.scenario.channels
        random = Stream(self.scenario.seed, f"channel.{name}.0", self.index)
        correlation = end_correlations(channels.correlation)  # of an uplink, as in TS 38.104
        request = PathRequest(random, *ends, channels.delay_spread_ns * 1e-9, correlation)
        shift_hz = channels.top_doppler_hz if moves else 0.0
        model = model_named(model_name(channels, default), channels)
        return draw_hop(model, request, Sampling(band, channels.fractional_delays, shift_hz))


def advise_on_channels(scenario: Scenario, models: Collection[str], band: Band) -> None:
    for name in () if scenario.channels.file else sorted(models):
        warn_if_flattened(name, band)


def warn_of_overrun(delay_samples: int, band: Band) -> None:
    """The delay includes the symbols' edge."""
    if band.is_ofdm and delay_samples > band.prefix_samples:
        warn(
            f"a channel of {delay_samples - band.window_samples} samples{with_edge(band)} overruns "
            f"the prefix of {band.prefix_samples}: {OVERRUN}"
        )


def with_edge(band: Band) -> str:
    return f", with waveform.window_samples = {band.window_samples}," * bool(band.window_samples)
