"""What a table of `ReceiverKeys` means for a link's checks, its advice and its validation."""

from collections.abc import Iterator
from typing import Any

from linksim.blocks import ClockOffset, FrequencyOffset, TimingOffset
from linksim.blocks.impairments.chain import block_of
from linksim.blocks.modem.pilots import TYPE_1_PORTS
from linksim.blocks.modem.synchronisation import LEAST_PREFIX
from linksim.links.data.keys import ReceiverKeys
from linksim.model.assumption import Assumption
from linksim.scenario.table import BlockChoice


def _keys(link: Any) -> ReceiverKeys | None:
    """A link has them under its destination's name, if at all."""
    keys = vars(link.scenario).get(link.destination)
    return keys if isinstance(keys, ReceiverKeys) else None


def receiver_faults(link: Any) -> Iterator[str]:
    receiver, band, w, name = link.receiver, link.band, link.scenario.waveform, link.destination
    takes_key = "waveform.reference_signals" not in (link.unused or ())
    if takes_key and w.reference_signals == "type-1" and not band.is_nr:
        yield 'waveform.reference_signals = "type-1" is for NR: give waveform.spacing_khz'
    if receiver.detector and receiver.pilots(band, w) == "type-1" and link.streams > TYPE_1_PORTS:
        yield (
            f"waveform.layers = {link.streams} is more than the {TYPE_1_PORTS} that NR's reference "
            "signals of type 1 serve"
        )
    if receiver.synchronise and not receiver.has_pilots:
        yield (
            f"{name}.synchronise needs pilots, as an ideal receiver knows its channel at the true "
            f'timing: set {name}.estimator = "lmmse" or "least-squares"'
        )
    if receiver.synchronise and band.prefix_samples < LEAST_PREFIX:
        yield f"{name}.synchronise needs OFDM, with waveform.prefix_samples ≥ {LEAST_PREFIX}"


def idle_receiver_keys(link: Any) -> Iterator[tuple[str, str]]:
    name = link.destination
    if not link.receiver.has_pilots:
        yield f"{name}.phase_correction", f'with {name}.estimator = "ideal"'
    elif link.band.is_nr:
        yield f"{name}.phase_correction", "in NR, whose estimators interpolate in time"


def beyond_formula(link: Any) -> Iterator[str]:
    if _keys(link) and link.receiver.has_pilots:
        yield f"the receiver's channel estimate ({link.destination}.estimator)"


def assumptions(link: Any) -> list[Assumption]:
    if not (_keys(link) and link.receiver.has_pilots):
        return []
    return [estimate_assumption(link.destination, link.receiver.synchronises)]


def estimate_assumption(table: str, synchronises: bool) -> Assumption:
    changes: dict[str, Any] = {f"{table}.estimator": "ideal"}
    if synchronises:
        changes[f"{table}.receiver"] = without_offsets
    return Assumption("receiver's channel estimate", changes)


def without_offsets(chain: tuple[BlockChoice, ...]) -> tuple[BlockChoice, ...]:
    """What a perfect synchronisation leaves of a receiver's chain."""
    offsets = ClockOffset | FrequencyOffset | TimingOffset
    return tuple(each for each in chain if not isinstance(block_of("impairment", each), offsets))
