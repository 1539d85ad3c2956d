"""A figure's frame: panels, with the title above them and the legend and notes below."""

import contextlib
import io
import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from typing import Any

import matplotlib.style
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure
from matplotlib.layout_engine import ConstrainedLayoutEngine
from matplotlib.legend import Legend

from linksim.errors import InputError
from linksim.report.lettering import PLAIN, characters_in, letter, typeset, wrapped
from linksim.results.tables import Tables

_STYLE: dict[Any, Any] = {
    # The serif font is also twice as quick to embed in a PDF; the other has more alphabets.
    "font.family": ["DejaVu Serif", "DejaVu Sans"],
    "mathtext.fontset": "dejavuserif",
    "font.size": 9,
    # Hinted text changes its width with the resolution, and one layout serves all formats.
    "text.hinting": "no_hinting",
    "axes.titlesize": "medium",
    "axes.linewidth": 0.7,
    "axes.axisbelow": True,
    "axes.grid": True,
    "grid.color": "#e2e2e2",
    "grid.linewidth": 0.5,
    # The first numbers of the two axes then stay apart in their corner.
    "xtick.major.pad": 5,
    "xtick.direction": "in",
    "ytick.direction": "in",
    "legend.fontsize": 8,
    "savefig.dpi": 200,
    # Publishers refuse the default, Type 3 fonts.
    "pdf.fonttype": 42,
}
_IN_A_PAPER = {"font.size": 8, "legend.fontsize": 7, "savefig.dpi": 600}
_GAP_INCHES = 0.06
# What the numbers and the label of an axis take from a panel.
_AXIS_INCHES = 0.55
# A narrower figure has room for only one panel of curves in a row.
_TWO_PANELS_INCHES = 5.0


def _styled(for_paper: bool) -> contextlib.AbstractContextManager[None]:
    return matplotlib.style.context(["default", _STYLE | (_IN_A_PAPER if for_paper else {})])


class PaperFigure(Figure):
    """Keeps its style when it is saved later, and shows in a notebook without pyplot."""

    for_paper = False

    def savefig(self, *args: Any, **kwargs: Any) -> None:
        with _styled(self.for_paper):
            super().savefig(*args, **kwargs)

    def _repr_png_(self) -> bytes:
        image = io.BytesIO()
        self.savefig(image, format="png", dpi=120)
        return image.getvalue()


def column_inches(results: Tables) -> float | None:
    """The width of figures that are for a paper."""
    millimetres = results.info.get("figure", {}).get("column_mm")
    return millimetres / 25.4 if millimetres else None


def row_names(results: Tables, names: Sequence[str]) -> list[str]:
    """For the y axis, wrapped so that they leave the panel half of the figure."""
    inches = column_inches(results)
    return [
        wrapped(name, min(characters_in(inches / 2.4, 6.7), 44) if inches else 44) for name in names
    ]


def rows_inches(names: Sequence[str]) -> float:
    """The height in which these names of rows do not touch."""
    return (0.1 + 0.125 * max(name.count("\n") + 1 for name in names)) * len(names)


@dataclass
class Sheet:
    figure: Figure
    panels: list[Axes]
    inches: tuple[float, float]
    """About the width and the height of a panel's frame."""
    columns: int = 1
    share_x: bool = True
    legend: list[Artist] = field(default_factory=list)
    key: list[Artist] = field(default_factory=list)
    """What the kinds of marks mean; a row of its own under the legend."""
    notes: list[str] = field(default_factory=list)
    """What a paper would say in the caption."""
    warnings: list[str] = field(default_factory=list)
    """What the figure would mislead without, and so keeps in a paper too."""

    def label(self, x: str, y: str) -> None:
        """Labels the outer axes of panels that share them."""
        count, (width, height) = len(self.panels), self.inches
        for number, panel in enumerate(self.panels):
            if number + self.columns >= count or count % self.columns or not self.share_x:
                self._letter(panel.set_xlabel(""), x, width)
                panel.tick_params(labelbottom=True)
            if number % self.columns == 0:
                self._letter(panel.set_ylabel(""), y, height)

    def make_room(self, panel: Axes, inches: float) -> None:
        """For text under a panel that would otherwise take its height."""
        if isinstance(self.figure, PaperFigure) and panel is self.panels[-1]:
            self.figure.set_figheight(self.figure.get_figheight() + inches)

    def head(self, panel: Axes, title: str) -> None:
        self._letter(panel.set_title(""), title, self.inches[0])

    def name_rows(self, names: list[str]) -> None:
        """From the top, in every panel. Do this before the labels, since it narrows the panels."""
        for panel in self.panels:
            self.name_rows_of(panel, names)

    def name_rows_of(self, panel: Axes, names: list[str]) -> None:
        texts, keywords = typeset(names)
        panel.set_yticks(range(len(names)), texts, **keywords)
        panel.set_ylim(len(names) - 0.4, -0.6)
        panel.tick_params(axis="y", length=0, labelsize="small")
        if isinstance(self.figure, PaperFigure):
            longest = max(len(line) for name in names for line in name.split("\n"))
            left = (
                self.figure.get_figwidth() - 0.15 - longest * matplotlib.rcParams["font.size"] / 150
            )
            self.inches = (min(self.inches[0], left / self.columns), self.inches[1])

    @staticmethod
    def _letter(artist: Any, text: str, inches: float) -> None:
        letter(artist, text, characters_in(inches, artist.get_fontsize()))


@contextlib.contextmanager
def sheet(
    results: Tables,
    ax: Axes | None = None,
    *,
    panels: int = 1,
    columns: int = 2,
    height: float | None = None,
    square: bool = False,
    share_x: bool = True,
    share_y: bool = True,
) -> Iterator[Sheet]:
    """A new figure with panels `height` inches high; or the user's axes, in the user's style."""
    paper = column_inches(results)
    if ax is not None:
        if not isinstance(ax, Axes):
            raise InputError(f"ax should be one of matplotlib's Axes, not {type(ax).__name__}")
        root: Any = ax.figure
        size = ax.get_window_extent().size / root.figure.dpi
        borrowed = Sheet(root.figure, [ax], (1.15 * size[0], 1.15 * size[1]))
        yield borrowed
        _finish_axes(borrowed, for_paper=bool(paper))
        return
    if paper and paper < _TWO_PANELS_INCHES:
        columns = 2 if square else 1
    # Three panels in rows of two would leave a hole.
    columns = 1 if (panels, columns, square) == (3, 2, False) else min(columns, panels)
    rows = math.ceil(panels / columns)
    width = paper or (7.2 if columns > 1 else 4.2 if square else 5.2)
    height = height or min(
        3.1 if rows < 3 else 2.4, 0.45 + 0.6 * width / columns + 0.5 * (not paper)
    )
    with _styled(bool(paper)):
        figure = PaperFigure(figsize=(width, rows * height))
        figure.for_paper = bool(paper)
        FigureCanvasAgg(figure)
        margins = _AXIS_INCHES * (1 if share_y else columns) + 0.1 * columns
        inches = ((width - margins) / columns, height - _AXIS_INCHES + 0.15)
        grid = _panels(figure, panels, columns, share_x, share_y)
        own = Sheet(figure, grid, inches, columns, share_x)
        yield own
        if square:
            _make_square(own, rows)
        notes = own.warnings if paper else own.notes + own.warnings
        _finish_figure(own, "" if paper else results.info["title"], notes)


def _panels(figure: Figure, count: int, columns: int, share_x: bool, share_y: bool) -> list[Axes]:
    """A last row that is not full stands in the middle."""
    rows, missing = math.ceil(count / columns), -count % columns
    span = 2 if missing else 1
    grid, panels = figure.add_gridspec(rows, span * columns), list[Axes]()
    for number in range(count):
        row, column = divmod(number, columns)
        start, first = span * column + missing * (row == rows - 1), next(iter(panels), None)
        shared = {"sharex": first if share_x else None, "sharey": first if share_y else None}
        panel = figure.add_subplot(grid[row, start : start + span], **shared)
        panel.tick_params(labelleft=not (share_y and column))
        panel.tick_params(labelbottom=row == rows - 1 or not share_x)
        panels.append(panel)
    return panels


def _make_square(own: Sheet, rows: int) -> None:
    """By the figure's height. Left to their aspect, panels would push their titles out of it."""
    figure = own.figure
    ConstrainedLayoutEngine().execute(figure)
    boxes = [panel.get_window_extent() for panel in own.panels]
    width, height = max(box.width for box in boxes), min(box.height for box in boxes)
    figure.set_figheight(figure.get_figheight() + rows * (width - height) / figure.dpi)
    ConstrainedLayoutEngine().execute(figure)
    for panel in own.panels:
        panel.set_aspect("equal")


def _legend(owner: Any, handles: list[Artist], characters: int, **options: Any) -> Legend:
    # Labels are set afterwards, since older matplotlibs drop one that starts with an underscore.
    legend = owner.legend(handles, ["-"] * len(handles), frameon=False, handlelength=3, **options)
    for text, handle in zip(legend.get_texts(), handles, strict=True):
        letter(text, str(handle.get_label()), characters)
    return legend


def _finish_axes(borrowed: Sheet, for_paper: bool) -> None:
    (ax,) = borrowed.panels
    if handles := borrowed.legend + borrowed.key:
        _legend(ax, handles, 40, loc="upper left", bbox_to_anchor=(1, 1), fontsize="small")
    if notes := borrowed.warnings if for_paper else borrowed.notes + borrowed.warnings:
        place: dict[str, Any] = {"xytext": (0, -4), "textcoords": "offset points", "va": "top"}
        note = ax.annotate(
            "", (0.5, 0), xycoords=ax.xaxis.label, ha="center", fontsize="x-small", **place
        )
        letter(note, " ".join(notes), characters_in(borrowed.inches[0], float(note.get_fontsize())))


def _finish_figure(own: Sheet, title: str, notes: list[str]) -> None:
    """The figure grows by what stands around the panels, so that nothing ever covers data."""
    figure = own.figure
    width, height = figure.get_size_inches()
    place: dict[str, Any] = {"ha": "center", "va": "bottom", "transform": figure.dpi_scale_trans}

    def inches(text: Artist) -> float:
        return text.get_window_extent().height / figure.dpi + _GAP_INCHES

    below = _GAP_INCHES
    if notes:
        note = figure.text(width / 2, below, "", fontsize=7, **place)
        below += inches(letter(note, " ".join(notes), characters_in(width, 7)))
    for handles in filter(None, (own.key, own.legend)):
        below += _widest_legend(figure, handles, below)
    top = below + height
    if title.strip():
        lines = wrapped(title, characters_in(width, 9.5))
        top += _GAP_INCHES
        top += inches(figure.text(width / 2, top, lines, fontsize=9.5, **place, **PLAIN))
    figure.set_size_inches(width, top)
    figure.set_layout_engine(ConstrainedLayoutEngine(rect=(0, below / top, 1, height / top)))


def _widest_legend(figure: Figure, handles: list[Artist], bottom: float) -> float:
    """Adds a legend of as few rows as fit, and returns its height in inches."""
    width = figure.get_figwidth()
    place = {"bbox_to_anchor": (width / 2, bottom), "bbox_transform": figure.dpi_scale_trans}
    place |= {"loc": "lower center", "borderaxespad": 0, "columnspacing": 1.4}
    characters = characters_in(width - 0.55, matplotlib.rcParams["legend.fontsize"])
    counts = {math.ceil(len(handles) / rows) for rows in range(1, len(handles) + 1)}
    for columns in sorted((count for count in counts if count <= 4), reverse=True):
        legend = _legend(figure, handles, characters, ncols=columns, **place)
        box = legend.get_window_extent()
        if box.width / figure.dpi <= width or columns == 1:
            break
        legend.remove()
    return box.height / figure.dpi


def freeze(figure: Figure) -> None:
    """Lays the figure out now, or each format that it is saved in would do that twice more."""
    with _styled(getattr(figure, "for_paper", False)):
        if engine := figure.get_layout_engine():
            engine.execute(figure)
        figure.set_layout_engine(None)
