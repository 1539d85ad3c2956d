"""The page's words and tables for a terminal. Users' text goes in as `Text`, never as markup."""

from collections.abc import Iterator

from rich import box
from rich.table import Table
from rich.text import Text

from linksim.report import listings, verdicts
from linksim.report.estimates import main_metric, main_metric_first
from linksim.report.finding import changes, extent, finding
from linksim.report.listings import Listing
from linksim.report.names import CAUTION_MARK
from linksim.report.power_budget import budget_listings
from linksim.results.tables import Tables

_MOST_ROWS = 60
_MOST_CAUTIONS = 8
_MOST_GAPS = 8


def summary(results: Tables, with_notes: bool = False) -> Iterator[Table | Text]:
    """The finding, the changes and the cautions, and then the tables.

    A run has given its notes as warnings already, so only a later report asks for them.
    """
    yield Text(finding(results), "bold")
    yield Text(f"\n{results.info['title'] or results.info['name']}: {extent(results)}.")
    if changed := changes(results):
        yield Text(changed)
    yield from _cautions(results, with_notes)
    yield Text()
    for listing in _listings(results):
        if listing.rows:
            yield from _shown(listing)


def _cautions(results: Tables, with_notes: bool) -> Iterator[Text]:
    if failures := results.info["failures"]:
        yield Text(f"Failed trials, whose drops are left out: {len(failures)}.", "bold red")
    notes = [f"Note: {note}" for note in results.info["notes"]]
    if notes and not with_notes:
        notes = [f"Before you use these numbers, read the warnings above ({len(notes)})."]
    found = [f"Caution{CAUTION_MARK} {line}" for line in listings.cautions(results)]
    for lines, file in ((found, "results.csv"), (notes, "run.json")):
        yield from (Text(line, "yellow") for line in lines[:_MOST_CAUTIONS])
        if len(lines) > _MOST_CAUTIONS:
            yield Text(f"{file} has {len(lines) - _MOST_CAUTIONS} more.", "yellow")


def _listings(results: Tables) -> Iterator[Listing]:
    """A sweep shows only the headline metrics."""
    is_sweep, main = len(results.info["points"]) > 1, main_metric(results)
    for name, metric in main_metric_first(results).items():
        if name == main or (is_sweep and metric.headline):
            yield listings.metric_listing(results, name, _MOST_ROWS)
    if not is_sweep:
        yield listings.other_metrics_listing(results)
        # Without a chain, the page's is enough.
        yield from (each for each in budget_listings(results) if any(r[-1] for r in each.rows))
    yield from verdicts.verdict_listings(results, _MOST_ROWS)
    yield from verdicts.cause_listings(results, _MOST_GAPS)
    if not is_sweep:
        yield from verdicts.error_part_listings(results)


def _shown(listing: Listing) -> Iterator[Table | Text]:
    yield Text(listing.title, "bold")
    table = Table(box=box.SIMPLE_HEAD, pad_edge=False, show_edge=False)
    shown = slice(len(listing.header) - listing.minor)
    for name in listing.header[shown]:
        table.add_column(Text(name), overflow="fold")
    for number, row in enumerate(listing.rows):
        table.add_row(*map(Text, row[shown]), style="bold red" * (number in listing.flagged))
    yield table
    yield Text("".join(f"{line}\n" for line in (listing.cut, listing.conclusion) if line))
