"""The relay's keys that other settings put out of play, and what its formula leaves out."""

import math
from collections.abc import Iterator

from linksim.links.relay.keys import RelaySettings

_ONLY_FORMULA = "on the formula's SINR, and no waveform is among the sources"


def _has_echo(scenario: RelaySettings) -> bool:
    return "full-duplex" in scenario.schemes and scenario.relay.residual_db > -math.inf


def idle_keys(scenario: RelaySettings) -> Iterator[tuple[str, str]]:
    channels, relay, coded = scenario.channels, scenario.relay, scenario.coding.code != "none"
    is_flat = channels.model in ("auto", "awgn", "rayleigh")
    is_flat = is_flat and not (channels.file or channels.profile.delays_ns)
    impaired = relay.transmitter or relay.receiver
    is_timed = channels.moves or impaired or coded or scenario.destination.receiver
    if "full-duplex" not in scenario.schemes:
        yield "relay.residual_db", "in half duplex"
    if not _has_echo(scenario):
        for name in ("coupling_db", "canceller", "protection"):
            yield f"relay.{name}", "without self-interference"
    if not channels.speed_kmh:
        yield "channels.carrier_ghz", "without channels.speed_kmh"
    if "waveform" not in scenario.sources:
        names = ["relay.coupling_db", "relay.canceller", "relay.transmitter", "relay.receiver"]
        names += [
            "destination",
            "relay.protection",
            "waveform.oversampling",
            "waveform.window_samples",
        ]
        names += [*["channels.fractional_delays"] * is_flat]
        if not (channels.moves or coded):
            names += ["waveform.symbols", "waveform.subframe_symbols"]
        # Both decide how much of a symbol its echo overlaps, which the BER depends on.
        if not (channels.moves or coded or _has_echo(scenario)):
            names += ["relay.delay_samples", "waveform.prefix_samples"]
        yield from ((name, _ONLY_FORMULA) for name in names)
    if not impaired and relay.canceller.model == "least-squares":
        yield "relay.coupling_db", "without impairments, as least squares leaves relay.residual_db"
    if is_flat and not is_timed:
        yield "waveform.sample_rate_hz", "without delays, motion, impairments or a code"


def beyond_formula(scenario: RelaySettings) -> Iterator[str]:
    relay, w = scenario.relay, scenario.waveform
    chains = {
        "relay.transmitter": relay.transmitter,
        "relay.receiver": relay.receiver,
        "destination.receiver": scenario.destination.receiver,
    }
    for name, chain in chains.items():
        for number, entry in enumerate(chain, start=1):
            yield f"{entry.model} ({name}.{number})"
    if _has_echo(scenario) and relay.delay_samples <= w.prefix_samples:
        yield "that an echo inside the prefix is signal (relay.delay_samples)"
    if _has_echo(scenario) and relay.canceller.model != "least-squares":
        yield "the choice of canceller (relay.canceller)"
