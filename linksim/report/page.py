"""Fills the HTML templates. They escape everything, so users' text stays text."""

import base64
import re
from collections.abc import Sequence
from dataclasses import dataclass
from importlib import resources
from typing import Any

import jinja2
from markupsafe import Markup, escape

from linksim.diagram.svg import diagram_svg
from linksim.report import listings, names, verdicts
from linksim.report.estimates import main_metric_first
from linksim.report.finding import changes, extent, finding
from linksim.report.power_budget import budget_listings
from linksim.results.tables import Tables

_NOTEBOOK_ROWS = 24


@dataclass(frozen=True)
class Picture:
    name: str
    section: str
    caption: str
    png: bytes
    inches: float

    @property
    def address(self) -> str:
        return "data:image/png;base64," + base64.b64encode(self.png).decode()


def _with_subscripts(text: str) -> Markup:
    def symbol(found: Any) -> str:
        letters, subscript = filter(None, found.groups())
        return f"{letters}<sub>{subscript}</sub>"

    return Markup(names.SUBSCRIPTED.sub(symbol, str(escape(text))))


def _with_whole_numbers(text: Markup) -> Markup:
    """A browser would end a line at an exponent's minus."""
    return Markup(re.sub(r"[-+]?[\d.]+e-\d+", r'<span class="whole">\g<0></span>', text))


def _metric_listings(results: Tables, most: int) -> dict[str, list[listings.Listing]]:
    """One point has all its other metrics in one table, but for those of each user."""
    metrics, is_sweep = list(main_metric_first(results)), len(results.info["points"]) > 1
    each_user = metrics if (results.table["user"] == "2").any() else []
    others = [listings.metric_listing(results, name, most) for name in metrics[1:] * is_sweep]
    others += [] if is_sweep else [listings.other_metrics_listing(results)]
    by_user = (listings.metric_listing(results, name, most, each_user=True) for name in each_user)
    return {
        "main": [listings.metric_listing(results, name, most) for name in metrics[:1]],
        "others": [listing for listing in others if listing.rows],
        "by_user": [listing for listing in by_user if "user" in listing.header],
    }


def _render(template: str, results: Tables, **values: Any) -> str:
    folder = resources.files("linksim.report")
    environment = jinja2.Environment(
        loader=jinja2.FunctionLoader(lambda name: (folder / name).read_text(encoding="utf-8")),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    words = names.words_of(results)
    environment.filters |= {"settings": words.settings, "scheme": words.scheme}
    environment.filters |= {"subscripts": _with_subscripts, "whole_numbers": _with_whole_numbers}
    return environment.get_template(template).render(
        info=results.info,
        title=results.info["title"] or results.info["name"],
        finding=finding(results),
        changes=changes(results),
        extent=extent(results),
        is_sweep=len(results.info["points"]) > 1,
        passed=results.passed,
        cautions=listings.cautions(results),
        **values,
    )


def report_page(results: Tables, pictures: Sequence[Picture]) -> str:
    wiring = results.info.get("wiring")
    return _render(
        "page.html.jinja",
        results,
        pictures=pictures,
        diagram=diagram_svg(wiring["blocks"]) if wiring else None,
        **_metric_listings(results, listings.MOST_ROWS),
        verdicts=list(verdicts.verdict_listings(results)),
        causes=[
            *verdicts.cost_listings(results),
            *verdicts.cause_listings(results),
            *verdicts.error_part_listings(results),
        ],
        budgets=list(budget_listings(results)),
        stops=listings.stop_listing(results),
        scenario=results.scenario,
    )


def notebook_summary(results: Tables) -> str:
    return _render(
        "notebook.html.jinja",
        results,
        **_metric_listings(results, _NOTEBOOK_ROWS),
        verdicts=list(verdicts.verdict_listings(results, _NOTEBOOK_ROWS)),
    )
