"""A full-duplex station's power budget in one drop, as a figure."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from linksim.report import names
from linksim.report.figure_frame import row_names, rows_inches, sheet
from linksim.report.one_drop import which_drop
from linksim.report.points import chosen_rows
from linksim.report.power_budget import PARTS, UNDER_NOISE_DB, clipping_text, parts_of
from linksim.report.style import part_looks
from linksim.results.tables import Tables

_NOTE = (
    "Powers at one antenna, in the used band. Behind the digital canceller, the self-interference "
    "includes what is left of its own distortion."
)


def budget_figure(
    results: Tables, scheme: str | None = None, ax: Axes | None = None
) -> Figure | None:
    """By default of the first scheme that has one."""
    if results.power_budget.empty:
        return None
    scheme = scheme or results.power_budget["scheme"].iloc[0]
    table = chosen_rows(results, results.power_budget, None, scheme=scheme)
    rows, levels = np.arange(len(table)), table[list(PARTS)]
    levels = levels.mask(levels < table["noise_dbm"].min() - UNDER_NOISE_DB)
    stages = zip(row_names(results, table["stage"]), table["stage"], table["clipped"], strict=True)
    apart = "\n" if ax is None else ", "  # given axes cannot grow for a second line
    labels = [
        name + f"{apart}clips {clipping_text(stage, share)}" * (share > 0)
        for name, stage, share in stages
    ]
    with sheet(results, ax, height=1.0 + max(rows_inches(labels), 0.3 * len(rows))) as page:
        (panel,) = page.panels
        for (part, label), look in zip(parts_of(results).items(), part_looks(), strict=False):
            if levels[part].notna().any():
                panel.plot(levels[part], rows, label=label, **look.of("waveform") | look.line(1.2))
                page.legend.append(look.handle(label, ["formula", "waveform"]))
        page.name_rows(labels)
        page.head(panel, names.words_of(results).scheme(scheme))
        page.label("Power behind each stage (dBm)", "")
        page.notes += [which_drop(results), _NOTE]
    return page.figure
