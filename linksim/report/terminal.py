"""The page's words and tables for a terminal. Users' text goes in as `Text`, never as markup."""

from collections.abc import Collection, Iterator

from rich import box
from rich.table import Table
from rich.text import Text

from linksim.report import listings, verdicts
from linksim.report.estimates import main_metric, main_metric_first
from linksim.report.finding import changes, extent, failures, finding
from linksim.report.listings import Listing
from linksim.report.names import CAUTION_MARK
from linksim.report.power_budget import budget_listings
from linksim.results.tables import Tables

_MOST_ROWS = 60
_MOST_CAUTIONS = 8
_MOST_NOTES = 24
_MOST_GAPS = 8


def summary(results: Tables, said: Collection[str] = ()) -> Iterator[Table | Text]:
    """The finding, the changes and the cautions, and then the tables.

    Notes that were `said` before the run began are only pointed to.
    """
    yield Text(finding(results), "bold")
    yield Text(f"\n{results.info['title'] or results.info['name']}: {extent(results)}.")
    if changed := changes(results):
        yield Text(changed)
    yield from _cautions(results, said)
    yield Text()
    for listing in _listings(results):
        if listing.rows:
            yield from _shown(listing)


def _cautions(results: Tables, said: Collection[str]) -> Iterator[Text]:
    failed = [f"Failure: {line}" for line in failures(results)]
    found = [f"Caution{CAUTION_MARK} {line}" for line in listings.cautions(results)]
    notes = [f"Note: {note}" for note in results.info["notes"] if note not in said]
    for lines, most, file, style in (
        (failed, _MOST_CAUTIONS, "run.json", "bold red"),
        (found, _MOST_CAUTIONS, "results.csv", "yellow"),
        (notes, _MOST_NOTES, "run.json", "yellow"),
    ):
        yield from (Text(line, style) for line in lines[:most])
        if len(lines) > most:
            yield Text(f"{file} has {len(lines) - most} more.", style)
    if above := len(results.info["notes"]) - len(notes):
        yield Text(f"Before you use these numbers, read the warnings above ({above}).", "yellow")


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
    yield from verdicts.cost_listings(results, _MOST_ROWS)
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
