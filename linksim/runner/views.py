"""A short extra run at one point, for the figures that show a single drop and the link's wiring."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from linksim.arrays import Array
from linksim.measure.budget import stage_of
from linksim.results.outcome import Key
from linksim.results.store import Store
from linksim.runner.digests import data_files, plugins_of
from linksim.runner.executors import attempt
from linksim.runner.series import PlannedSeries, plan_series
from linksim.runner.trial import link_of
from linksim.scenario.loading import Point, Study
from linksim.scenario.schema import Scenario, Stop

_DROPS = 7


@dataclass(frozen=True)
class Views:
    arrays: dict[str, Array]
    """Under `scheme|source|name`, for one drop; and the axes `subcarrier_hz` and `spectrum_hz`."""
    facts: dict[str, Any]


def _viewed(study: Study) -> Point:
    return study.points[len(study.points) // 2]


def views_can_wait(study: Study) -> bool:
    """Whether they rest on no file or plug-in, which could change meanwhile."""
    scenario = _viewed(study).scenario
    return not (plugins_of(scenario) or data_files(scenario.model_dump()))


def views_of(study: Study, store: Store | None = None) -> Views:
    """With the facts for `run.json`. If the run fails, the report goes without those figures."""
    point = _viewed(study)
    series = view_series(point.scenario)
    (drops,), template = series.batches(), series.template
    outcome = (store and store.get(series.key, drops)) or attempt(replace(template, drops=drops))
    if isinstance(outcome, str):
        return Views({}, {"no_view": outcome})
    if store:
        store.put(series.key, drops, outcome)
    arrays = {key[1:]: array for key, array in outcome.arrays.items() if key[0] == "view"}
    found = {"wiring": wiring(template.scenario)}
    if not arrays:
        return Views({}, found)
    chosen = chosen_views(template.scenario, arrays)
    return Views(chosen.arrays, {"view": chosen.facts | {"values": dict(point.values)}} | found)


def view_series(scenario: Scenario) -> PlannedSeries:
    link = link_of(scenario)
    drops = min(scenario.drops, _DROPS, link.batch_size())
    return plan_series(
        scenario.changed({"drops": drops, "stop": Stop(), **link.short_run()}), "views"
    )


def chosen_views(scenario: Scenario, arrays: dict[Key, Array]) -> Views:
    """Keeps the most typical drop: the one nearest to all schemes' median rates."""
    link, row = link_of(scenario), 0
    if sinrs := [array for key, array in arrays.items() if key[-1] == "sinr"]:
        rates = np.array([np.log1p(sinr).mean(axis=1) for sinr in sinrs])
        row = int(np.abs(rates - np.median(rates, axis=1, keepdims=True)).sum(axis=0).argmin())
    kept = {
        f"{scheme}|{source}|{name}": array[row].copy()
        for (scheme, source, _, name), array in arrays.items()
    }
    band = link.band
    kept["subcarrier_hz"] = band.bins * band.sample_rate_hz / band.fft_size
    spectra = [
        a
        for key, a in arrays.items()
        if key[-1] not in ("sinr", "constellation") and not stage_of(key[-1])
    ]
    for bins in [spectrum.shape[1] for spectrum in spectra[:1]]:
        kept["spectrum_hz"] = np.fft.fftshift(np.fft.fftfreq(bins, 1 / band.tick_rate_hz))
    return Views(kept, {"drop": scenario.first_drop + row, "modulation": link.shown_modulation})


def wiring(scenario: Scenario) -> dict[str, Any]:
    """The real graph of the first scheme that has a loop, or of the first: its blocks in order."""
    plain = []
    for link in link_of(scenario).under_each_scheme():
        blocks = link.graph().described()
        plain.append({"scheme": link.scheme, "blocks": blocks})
        if any(block["in_loop"] for block in blocks):
            return plain[-1]
    return plain[0]
