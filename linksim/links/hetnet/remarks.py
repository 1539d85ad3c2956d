"""What a cell's results call for: a loss to half duplex, emissions, and how decoding went."""

import itertools
from collections.abc import Iterator, Mapping

from linksim.arrays import Array
from linksim.links.hetnet.keys import CellSettings
from linksim.links.hetnet.words import SCHEMES
from linksim.measure.intervals import mean_interval
from linksim.measure.metrics import METRICS

# For a base station, in 3GPP TS 36.104.
_STANDARD_ACLR_DB = 45
_NOTABLE_DB = 3
_NOTABLE_LOSS = 0.05
_NOTABLE_MISSES = 0.1
_UNITS = {"rate": "bit/s/Hz", "throughput_mbps": "Mbit/s"}

Entries = Mapping[tuple[str, ...], Array]


def remarks(scenario: CellSettings, entries: Entries) -> Iterator[str]:
    yield from _loss(scenario, entries)
    yield from _emissions(scenario, entries)
    yield from _decoding(scenario, entries)


def _loss(scenario: CellSettings, entries: Entries) -> Iterator[str]:
    source = "waveform" if "waveform" in scenario.sources else "formula"
    for name, (metric, unit) in itertools.product(("ficic", "ficic-sic"), _UNITS.items()):
        ficic, hd = (entries.get((scheme, source, "all", metric)) for scheme in (name, "hd"))
        if ficic is None or hd is None:
            continue
        loss, low, high = mean_interval(hd[:, 0] - ficic[:, 0])
        if loss > _NOTABLE_LOSS and low > 0:
            yield (
                f"{SCHEMES[name]} loses to half duplex by {loss:.2f} ± {(high - low) / 2:.2f} "
                f"{unit}, by the {source}"
            )


def _emissions(scenario: CellSettings, entries: Entries) -> Iterator[str]:
    limit, metric = scenario.pico.min_aclr_db, METRICS["aclr_db"]
    aclrs = {
        key[0]: metric.over_drops(each, True)
        for key, each in entries.items()
        if key[1:] == ("waveform", "all", "aclr_db")
    }
    best = max((each.value for each in aclrs.values()), default=0)
    for scheme, aclr in aclrs.items():
        alarms = entries.get((scheme, "waveform", "all", "oscillating"))
        oscillates = alarms is not None and alarms[:, 0].any()
        if limit and min(aclr.high, aclr.value + _NOTABLE_DB) < limit:
            yield (
                f"{scheme}: the measured ACLR is {aclr.value:.1f} dB, below pico.min_aclr_db = "
                f"{limit:g}. The design does not foresee an oscillation, a trip, or how peaks "
                "clip: raise that key, or the transmitter's back-off"
            )
        elif not (limit or oscillates) and aclr.value < min(_STANDARD_ACLR_DB, best - _NOTABLE_DB):
            yield (
                f"{scheme}: its ACLR is {aclr.value:.1f} dB where another scheme's is {best:.1f}, "
                f"and a base station must keep {_STANDARD_ACLR_DB}: pico.min_aclr_db and "
                "waveform.window_samples hold the design to that"
            )


def _decoding(scenario: CellSettings, entries: Entries) -> Iterator[str]:
    for scheme in scenario.schemes:
        decoded = entries.get((scheme, "waveform", "all", "decoded"))
        tried = entries.get((scheme, "formula", "all", "feasible"))
        if decoded is None or tried is None or scenario.pico.users > 1 or not tried[:, 0].any():
            continue
        if (missed := 1 - decoded[:, 0].sum() / tried[:, 0].sum()) > _NOTABLE_MISSES:
            yield (
                f"{scheme}: the users miss {missed:.0%} of the macro blocks that they try to "
                "decode. Raise pico.decoding_margin_db, or set knowledge.robust"
            )
