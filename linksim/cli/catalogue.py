"""`linksim list`, `show`, `wires` and `blocks`: what there is to run, to probe and to plug in."""

import inspect
import sys
import textwrap
from typing import Annotated, Any

import typer

from linksim.cli.options import Plugins, Scenario, Settings, Sweeps, set_values, swept_values


def list_scenarios() -> None:
    """List the built-in scenarios."""
    from linksim.scenario.document import built_in, parse

    for name, text in built_in().items():
        print(f"{name:<18} {parse(text, name)['title']}")


def show(
    scenario: Scenario, settings: Settings = None, sweeps: Sweeps = None, plugins: Plugins = None
) -> None:
    """Print a scenario as commented TOML, to copy and edit."""
    from linksim.plugin_files import load_plugin
    from linksim.scenario.loading import load_study
    from linksim.scenario.writing import to_toml

    for plugin in plugins or ():
        load_plugin(plugin)
    study = load_study(scenario, set_values(settings), swept_values(sweeps))
    if not sys.stdout.isatty():
        getattr(sys.stdout, "reconfigure", dict)(encoding="utf-8")
    print(to_toml(study), end="")


def wires(
    scenario: Scenario, settings: Settings = None, sweeps: Sweeps = None, plugins: Plugins = None
) -> None:
    """List a scenario's wires, which --probe can record."""
    from linksim import api

    given = {"set": set_values(settings), "sweep": swept_values(sweeps)}
    table = api.wires(scenario, plugins=plugins or (), **given)
    most = table["points"].max()
    rows = [["wire", "carries", "shape of an item", "items a second", "schemes"]]
    for row in table.itertuples():
        shape = " × ".join(map(str, row.shape))
        where = f" (at {row.points} of the points)" if row.points < most else ""
        rate = f"{row.rate_hz:,.2f}".removesuffix(".00")
        rows.append([row.wire, row.carries, shape, rate, ", ".join(row.schemes) + where])
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    for cells in rows:
        print("  ".join(map(str.ljust, cells, widths)).rstrip())


def blocks(
    name: Annotated[str | None, typer.Argument(help="One entry, to describe in full.")] = None,
    plugins: Plugins = None,
) -> None:
    """List what can be plugged in, with parameters and units."""
    from linksim import registry
    from linksim.errors import InputError, suggest
    from linksim.plugin_files import load_plugin

    for plugin in plugins or ():
        load_plugin(plugin)
    known = [(kind, *entry) for kind in registry.KINDS for entry in registry.entries(kind).items()]
    chosen = [entry for entry in known if name is None or entry[1] == registry.canonical(name)]
    if not chosen:
        raise InputError(
            f"nothing is registered as {name!r}: {suggest(name or '', (e[1] for e in known))}"
        )
    last = None
    for kind, entry_name, entry in chosen:
        if kind != last:
            print(f"{'' if last is None else chr(10)}{kind.capitalize()}s")
        last, text = kind, inspect.cleandoc(entry.__doc__ or "")
        summary, _, details = text.partition("\n")
        print(f"  {entry_name:<20} {summary}")
        if name and details:
            print(textwrap.indent(details, " " * 6), end="\n\n")
        for line in _parameters(entry) if kind in ("impairment", "canceller") else ():
            print(f"      {line}")


def _parameters(block: Any) -> list[str]:
    from linksim.engine.block import parameter_model

    lines = []
    for name, field in parameter_model(block).model_fields.items():
        default = " (required)" if field.is_required() else f" = {field.default!r}"
        line = f"{name + default:<32} {field.description or ''}"
        lines += textwrap.wrap(line, 94, subsequent_indent=" " * 33, break_on_hyphens=False)
    return lines
