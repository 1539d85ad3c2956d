"""Why a row's value or interval should not be trusted.

`benchmarks/coverage_study.py` holds the rules against the truth.
"""

from collections.abc import Mapping

import numpy as np

from linksim.arrays import Array
from linksim.measure.metrics import FLOOR_DB, Metric
from linksim.units import from_db, to_db

Key = tuple[str, ...]
"""(scheme, source, user, metric)."""

# With errors from fewer drops, the rare fades that would hold most of them may be missing.
LEAST_ERROR_DROPS = 20
# Drops whose SINRs lie within this of each other do not fade.
_ALIKE_DB = 0.3
# Errors that scatter more than this many times as much as independent ones come in bursts.
_BURSTY = 3.0
_MOST_RATE_BIAS, _MOST_SINR_BIAS_DB = 0.025, 0.25


def caution(
    key: Key, entries: Mapping[Key, Array], metric: Metric, lifted: Mapping[Key, Array]
) -> str:
    """Empty for a sound row. `entries` are all of the point's, and `lifted` the meters' floors."""
    if metric.pooling == "errors":
        return few_drops(key, entries)
    scheme, source, user, name = key
    if name == "sinr_db" and (silent := _without_signal(entries[key])):
        return silent
    if (
        name in ("rate", "sinr_db")
        and (nats := lifted.get((scheme, source, user, "nats"))) is not None
    ):
        # The latest drops, since a folder's first trials may be from before floors were kept.
        sinr_db = entries[scheme, source, user, "sinr_db"][-len(nats) :, 0]
        return _unresolved(name, from_db(sinr_db), nats)
    return ""


def few_drops(key: Key, entries: Mapping[Key, Array]) -> str:
    """(Σe)²/Σe² counts the drops that the errors come from."""
    scheme, source, user, name = key
    errors, totals = entries[key][entries[key][:, 1] > 0].T
    rates, sinr = errors / totals, entries.get((scheme, source, user, "sinr_db"))
    if len(errors) < 2 or (source != "waveform" and np.ptp(rates) <= 1e-9 * rates.max()):
        return ""  # there is no interval, or a closed form has the same for every drop
    fades = sinr is None or sinr[sinr[:, 1] > 0, 0].std() > _ALIKE_DB
    is_decoded = name == "ber" and (scheme, source, user, "bler") in entries
    if not errors.any():
        if fades or is_decoded:
            return "no errors were seen, but a rare drop may hold many: run more drops"
        return ""
    scaled = errors / errors.max()
    drops = scaled.sum() ** 2 / np.sum(scaled**2)
    bursts = is_decoded or errors.var(ddof=1) > _BURSTY * errors.mean()
    if drops < LEAST_ERROR_DROPS and (fades or bursts):
        if round(drops) >= len(errors):
            return f"the errors come from only {len(errors)} drops: run more drops"
        return f"the errors come from only about {drops:.0f} of {len(errors)} drops: run more drops"
    return ""


def _without_signal(sinr_db: Array) -> str:
    is_silent = sinr_db[sinr_db[:, 1] > 0, 0] <= FLOOR_DB
    if is_silent.all() or not is_silent.any():
        return ""
    return (
        f"{is_silent.sum()} of {len(is_silent)} drops have no signal, and count as {FLOOR_DB:g} "
        "dB: read the rate"
    )


def _unresolved(name: str, sinr: Array, lifted_nats: Array) -> str:
    nats = np.log1p(sinr)
    if name == "rate":
        is_biased = lifted_nats.sum() > _MOST_RATE_BIAS * nats.sum()
    else:
        without = np.maximum(np.expm1(nats - lifted_nats), sinr / 10)
        is_biased = to_db(sinr / without).mean() > _MOST_SINR_BIAS_DB
    advice = "the SINR is below what a drop's symbols can resolve: raise waveform.symbols"
    return advice if is_biased else ""
