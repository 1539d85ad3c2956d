"""What the schema cannot see: keys that contradict each other, and unregistered names."""

import warnings
from collections.abc import Callable, Iterator
from typing import Any

from linksim.errors import InputError, LinksimWarning, suggest
from linksim.registry import Kind, lookup
from linksim.scenario.schema import Scenario
from linksim.scenario.table import BlockChoice, keys_of
from linksim.user_code import calling


def checked(scenario: Scenario, on_link: Callable[[Any], None] = lambda link: None) -> Scenario:
    """Raises `InputError` on the first fault, and warns of what may not be meant.

    A scenario with a channel file comes back with all of the file's drops, unless it says how many.
    `on_link` is shown the link that passed, whose channels are drawn by then.
    """
    model = lookup("link", scenario.link)
    with calling("link", model):
        link = model.of(scenario)
        _check_blocks(scenario, model.unused or ())
        for fault in link.faults():
            raise InputError(fault)
        link.check()
        metrics, opening = link.vocabulary().metrics, scenario.figure.metric
        if opening and opening not in metrics:
            raise InputError(f"figure.metric = {opening!r}: {suggest(opening, metrics)}")
        if scenario.channels.file and (held := link.drops_in_file()):
            scenario = _within_file(scenario, held)
        for fault in _stop_faults(scenario, link):
            raise InputError(fault)
        link.advise()
        on_link(link)
    return scenario


def try_out(scenario: Scenario) -> None:
    """Lets the link meet one drop under each scheme, so that what it refuses is refused now."""
    model = lookup("link", scenario.link)
    with calling("link", model), warnings.catch_warnings(action="ignore", category=LinksimWarning):
        for link in model.of(scenario).under_each_scheme():
            link.try_out()


def with_plugin_hint(error: InputError, start: str = "") -> InputError:
    stop = "" if str(error).endswith("?") else "."
    return InputError(f"{start}{error}{stop} A plug-in's file is given with --plugin.")


def _check_blocks(scenario: Scenario, unused: tuple[str, ...]) -> None:
    for key in keys_of(scenario):
        for kind, dotted, entry in () if key.is_among(unused) else key.blocks():
            _check_block(kind, entry, dotted)


def _check_block(kind: Kind, entry: BlockChoice, key: str) -> None:
    try:
        block = lookup(kind, entry.model)
    except InputError as error:
        raise with_plugin_hint(error, f"{key}: ") from None
    try:
        block(**entry.parameters)
    except InputError as error:
        message = str(error).replace(f"{block.__name__}.", f"{key}.")
        raise InputError(message if key in message else f"{key}: {message}") from None


def _within_file(scenario: Scenario, held: int) -> Scenario:
    if "drops" not in scenario.model_fields_set:
        scenario = scenario.changed({"drops": max(held - scenario.first_drop, 1)})
    if (last := scenario.first_drop + scenario.drops) > held:
        raise InputError(
            f"drops = {scenario.drops} needs {last} drops, but {scenario.channels.file} "
            f"holds {held}"
        )
    return scenario


def _stop_faults(scenario: Scenario, link: Any) -> Iterator[str]:
    stop, metrics = scenario.stop, link.vocabulary().metrics
    if stop.errors and "waveform" not in scenario.sources:
        yield "stop.errors counts measured errors, so sources must include waveform"
    watchable = [name for name in metrics if not name.endswith(("_db", "_dbm"))]
    watchable = [name for name in watchable if metrics[name].pooling != "power"]
    if stop.metric not in ("auto", *watchable):
        yield f"stop.metric = {stop.metric!r}: {suggest(stop.metric, ['auto', *watchable])}"
    if stop.metric == "auto" and not (stop.errors or stop.relative_width):
        return
    measured = [name for name in watchable if name in link.measured_metrics()]
    for_errors, for_width = ("ber", "rate") if stop.metric == "auto" else (stop.metric,) * 2
    if (stop.metric != "auto" or stop.relative_width) and for_width not in measured:
        yield (
            f"stop.metric: {for_width} is not measured with this link, modulation and code: "
            f"choose from {', '.join(measured) or 'none'}"
        )
    if stop.errors and (for_errors not in measured or metrics[for_errors].pooling != "errors"):
        yield (
            "stop.errors needs bits to count: a QAM waveform.modulation, and stop.metric ber or "
            "bler"
        )
