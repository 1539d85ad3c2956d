"""linksim: a radio link, sample by sample, beside its formulas."""

import importlib
from typing import Any

# Each public name and its home. They load on first use, so that `linksim --help` is quick.
_EXPORTS = {
    "linksim.api": ("load", "run", "validate", "wires"),
    "linksim.report.results": ("Results",),
    "linksim.results.trace": ("Trace",),
    "linksim.results.used_designs": ("UsedDesign",),
    "linksim.engine.block": ("Block", "ScalarBlock", "Setup", "parameter", "state"),
    "linksim.engine.contract": ("check_block",),
    "linksim.engine.graph": ("Graph", "Wire"),
    "linksim.engine.plugin_bases": (
        "Canceller",
        "Impairment",
        "Memoryless",
        "canceller",
        "impairment",
    ),
    "linksim.engine.signals": ("Kind",),
    "linksim.engine.simulation": ("Simulation",),
    "linksim.errors": ("InputError", "LinksimWarning"),
    "linksim.files.recordings": ("read_recording", "write_recording"),
    "linksim.network.band": ("Band",),
    "linksim.network.design": ("Cell", "Design", "Prediction"),
    "linksim.network.drop": ("Channels", "Drop"),
    "linksim.network.fading": ("PathRequest", "Paths"),
    "linksim.network.radio": ("Leak", "Radio"),
    "linksim.network.hop": ("Hop",),
    "linksim.network.schedule": ("SubframeFormat",),
    "linksim.registry": ("channel_model", "formula", "scheme"),
    "linksim.measure.meter": ("Meter",),
    "linksim.measure.metrics": ("Metric",),
    "linksim.measure.readings": ("Readings",),
    "linksim.model.assumption": ("Assumption",),
    "linksim.model.link": ("Link",),
    "linksim.model.registration": ("link",),
    "linksim.scenario.schema": ("Scenario",),
    "linksim.scenario.table": ("BlockChoice", "Table", "key"),
}
_HOMES = {name: home for home, names in _EXPORTS.items() for name in names}

__all__ = sorted(_HOMES)


def __getattr__(name: str) -> Any:
    if name in ("blocks", "links", "theory"):
        return importlib.import_module(f"linksim.{name}")
    if name not in _HOMES:
        raise AttributeError(f"module 'linksim' has no attribute {name!r}")
    return getattr(importlib.import_module(_HOMES[name]), name)


def __dir__() -> list[str]:
    return list(__all__)
