"""Writes a result folder's figures and its page."""

import io
import warnings
from collections.abc import Callable, Iterable
from functools import partial
from pathlib import Path

import pandas as pd
from matplotlib.figure import Figure

from linksim.errors import InputError
from linksim.report import one_drop, validation_plots
from linksim.report.curves import curves_figure, gains_figure
from linksim.report.estimates import main_metric
from linksim.report.figure_frame import freeze
from linksim.report.level_diagram import budget_figure
from linksim.report.names import metrics_of
from linksim.report.page import Picture, report_page
from linksim.report.power_budget import BUDGET_FILE
from linksim.report.rate_cdf import spread_figure
from linksim.report.spectra import spectra_figure
from linksim.results import ownership
from linksim.results.csv_files import csv_text
from linksim.results.gains import GAINS
from linksim.results.tables import Tables


def _metric_figure(name: str, results: Tables) -> Figure | None:
    """An alarm that never went off has none."""
    metric, table = metrics_of(results).get(name), results.table
    if not metric or (metric.warnings and not table.loc[table["metric"] == name, "value"].any()):
        return None
    return curves_figure(results, name)


def _gains_figure(results: Tables) -> Figure | None:
    metric = main_metric(results)
    return gains_figure(results, metric) if metric in set(results.gains["metric"]) else None


def _spread_figure(results: Tables) -> Figure | None:
    return spread_figure(results) if "rate" in metrics_of(results) else None


# A file's name, its section of the page, its caption, and what draws it if it applies.
_Entry = tuple[str, str, str, Callable[[Tables], Figure | None]]
_FIGURES: list[_Entry] = [
    ("gains", "main", "The gain over the baseline, paired by drop", _gains_figure),
    ("rate_spread", "spread", "The spread of rates over drops", _spread_figure),
    ("subcarriers", "drop", "SINR across subcarriers", one_drop.subcarriers_figure),
    ("spectra", "drop", "Spectra", spectra_figure),
    ("power_budget", "drop", "The station's level diagram", budget_figure),
    ("constellation", "drop", "The user's constellation", one_drop.constellation_figure),
    ("verdicts", "validation", "The gaps and their verdicts", validation_plots.verdicts_figure),
    ("attribution", "validation", "What explains each gap", validation_plots.attribution_figure),
    (
        "error_parts",
        "validation",
        "The parts of the error power",
        validation_plots.error_parts_figure,
    ),
]


_PAGE = "report.html"


def report_files(metrics: Iterable[str], validates: bool) -> list[str]:
    """All that the report of such a run may write."""
    others = (name for name, section, *_ in _FIGURES if validates or section != "validation")
    return [
        _PAGE,
        BUDGET_FILE,
        *(f"{name}.{kind}" for name in (*metrics, *others) for kind in ("png", "pdf")),
    ]


def write_report(results: Tables, folder: Path) -> None:
    """Also removes an earlier run's figures that do not apply to these results.

    If a file of the user's is in the way, it writes nothing.
    """
    pictures, files, outdated = [], dict[str, bytes](), list[str]()
    main = main_metric(results)
    curves: list[_Entry] = [
        (name, "main" if name == main else "others", metric.label, partial(_metric_figure, name))
        for name, metric in results._vocabulary.metrics.items()
    ]
    with warnings.catch_warnings():
        # A letter that the font lacks shows as a box, and would be warned of for every figure.
        warnings.filterwarnings("ignore", "Glyph .* missing from")
        for name, section, caption, draw in [*curves, *_FIGURES]:
            figure = draw(results)
            if figure is None:
                outdated += [f"{name}.png", f"{name}.pdf"]
            else:
                png, pdf = _rendered(figure)
                files |= {f"{name}.png": png, f"{name}.pdf": pdf}
                pictures.append(Picture(name, section, caption, png, figure.get_figwidth()))
    if (budget := results.power_budget).empty:
        outdated.append(BUDGET_FILE)
    else:
        files[BUDGET_FILE] = _csv(budget)
    if results._gains is None and len(results.gains) and not ownership.theirs(folder, [GAINS]):
        files[GAINS] = _csv(results.gains)  # the folder is from before that file
    files[_PAGE] = report_page(results, pictures).encode()
    if names := ownership.theirs(folder, files):
        raise InputError(ownership.in_the_way(folder, names))
    for name in outdated:
        ownership.remove(folder / name)
    for name, content in files.items():
        with ownership.replacing(folder / name) as draft:
            draft.write_bytes(content)


def _csv(table: pd.DataFrame) -> bytes:
    rows = table.astype(object).where(table.notna(), "").itertuples(index=False)
    return csv_text(table.columns, rows).encode()


def _rendered(figure: Figure) -> tuple[bytes, bytes]:
    freeze(figure)
    png, pdf = io.BytesIO(), io.BytesIO()
    figure.savefig(png, format="png", pil_kwargs={"compress_level": 3})
    # Without a date, the same results give the same file.
    figure.savefig(pdf, format="pdf", metadata={"CreationDate": None})
    return png.getvalue(), pdf.getvalue()
