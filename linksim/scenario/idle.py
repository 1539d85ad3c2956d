"""The keys of one point that have no effect, each with its reason.

A reason completes "KEY has no effect ...".
"""

from collections.abc import Iterator
from typing import Any

from linksim.engine.block import parameter_model
from linksim.network.profiles import WITH_DELAY_SPREAD, WITH_OWN_CORRELATION, WITH_TRUE_DELAYS
from linksim.origins import is_built_in
from linksim.registry import entries, lookup
from linksim.scenario.table import BlockChoice, Key, keys_of

Reasons = Iterator[tuple[str, str]]

_FROM_MODELS = ("model", "profile", "delay_spread_ns", "fractional_delays", "correlation")


def idle_keys(link: Any) -> dict[str, str]:
    """By dotted key, or by a chain's numbered entry. The first reason for a key stands."""
    rules = [*link.idle_keys(), *_of_the_run(link), *_of_the_band(link), *_of_the_channels(link)]
    found = {}
    for key in keys_of(link.scenario):
        names = set(key.dotted_names)
        reasons = [reason for name, reason in rules if name in names]
        if link.ignores(key):
            found[key.dotted] = on_the_link(link.scenario.link)
        elif reasons:
            found[key.dotted] = reasons[0]
        else:
            found |= dict(_switched_off(key))
    return found


def on_the_link(name: str) -> str:
    return f"on the {name} link"


def acting_blocks(scenario: Any, *chains: str) -> Iterator[str]:
    """The impairments of those keys that are not off, each as `model (key.number)`."""
    for key in (key for key in keys_of(scenario) if key.dotted in chains):
        yield from (f"{e.model} ({dotted})" for _, dotted, e in key.blocks() if not _why_off(e))


def _switched_off(key: Key) -> Reasons:
    for kind, dotted, entry in key.blocks():
        if kind == "impairment" and (why := _why_off(entry)):
            yield dotted, why


def _why_off(entry: BlockChoice) -> str | None:
    """Our impairments change nothing at their defaults, so that naming one is not enough."""
    model = lookup("impairment", entry.model)
    fields = parameter_model(model).model_fields
    if not is_built_in(model) or any(field.is_required() for field in fields.values()):
        return None
    # A description says which parameter is the switch. Without one, any of them may be.
    switches = [name for name, field in fields.items() if ": off" in (field.description or "")]
    switches = switches or list(fields)
    block, plain = model(**entry.parameters), model()
    if any(getattr(block, name) != getattr(plain, name) for name in switches):
        return None
    return f"as {entry.model} is off without {' or '.join(switches)}"


def _of_the_run(link: Any) -> Reasons:
    scenario = link.scenario
    if not (scenario.stop.errors or scenario.stop.relative_width):
        yield "stop.metric", "without stop.errors or stop.relative_width"


def _of_the_band(link: Any) -> Reasons:
    if not is_built_in(type(link)):
        return  # it may have a use of its own for these, and is held to the keys that it reads
    if link.band.is_ofdm or link.band.oversampling == 1:
        yield "waveform.roll_off", "without an oversampled single carrier"
    if not link.band.is_ofdm:
        for name in ("subcarriers", "prefix_samples", "window_samples"):
            yield f"waveform.{name}", "on a single carrier"


def _of_the_channels(link: Any) -> Reasons:
    if not link.hops():
        return
    channels, models = link.scenario.channels, link.channel_models()
    if channels.file:
        yield from ((f"channels.{name}", "with channels.file") for name in _FROM_MODELS)
        return
    for name in ("content", "layout", "normalise"):
        yield f"channels.{name}", "without channels.file"
    with_these = f"with the channel model {' and '.join(sorted(models))}"
    if "profile" not in models:
        yield "channels.profile", with_these
    ours = {name for name, model in entries("channel model").items() if is_built_in(model)}
    if models - {"profile"} <= ours.difference(WITH_DELAY_SPREAD):
        yield "channels.delay_spread_ns", "without a tdl or cdl channel model that it scales"
    if models <= ours.intersection(WITH_OWN_CORRELATION):
        yield "channels.correlation", with_these
    if all(hop.taps.shape[1:3] == (1, 1) for hop in link.hops().values()):
        yield "channels.correlation", "with one antenna at each end"
    if not link.band.is_ofdm:
        for name in ("delay_spread_ns", "fractional_delays", "profile.delays_ns"):
            yield f"channels.{name}", "on a single carrier"
    if models <= ours.intersection(WITH_TRUE_DELAYS):
        yield "channels.fractional_delays", f"{with_these}, whose delays are never rounded"
