"""How schemes and sources look. Dashes and markers repeat what colour says, for greyscale."""

import zlib
from collections import Counter
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import Any

from matplotlib.colors import to_hex, to_rgb
from matplotlib.lines import Line2D
from matplotlib.path import Path

from linksim.report.names import SOURCES, Words

INK, GREY = "#222222", "#777777"
CAUTION: dict[str, Any] = {"color": "#F7E08A", "ls": "none", "marker": "o", "ms": 14, "zorder": 1}

# Okabe and Ito's colours, which stay apart for the colour-blind.
_COLOURS: tuple[str, ...]
_COLOURS = ("#D55E00", "#0072B2", "#222222", "#56B4E9", "#009E73", "#CC79A7", "#E69F00")
_COLOURS += ("#6A3D9A", "#8C564B")
_SPARE_COLOURS = ("#882255", "#117733", "#999933", "#332288", "#44AA99", "#8C564B", "#AA4499")
# No marker points down or is a cross: those are an upper bound and the exact model.
_MARKERS = ("o", "s", "^", "D", "<", ">", "p", "h", "*", "d", "P", "H")
_DASHES = (
    (),
    (5, 2),
    (1, 1.5),
    (6, 1.5, 1, 1.5),
    (2.5, 1.5),
    (5, 1.5, 1, 1.5, 1, 1.5),
    (11, 2),
    (9, 1.5, 3, 1.5),
    (1, 3.5),
    (4, 4.5),
    (1, 1.2, 1, 4),
    (3, 1, 3, 4),
)
_ARROW_FROM_BAR = Path(
    [(-0.4, 0), (0.4, 0), (0, 0), (0, -1), (-0.25, -0.6), (0, -1), (0.25, -0.6)],
    [Path.MOVETO, Path.LINETO, Path.MOVETO, Path.LINETO, Path.MOVETO, Path.LINETO, Path.LINETO],
)


@dataclass(frozen=True)
class Look:
    """Gives the keywords of `Axes.plot` for each source."""

    colour: str = INK
    number: int = 0

    def of(self, source: str) -> dict[str, Any]:
        if source == "formula":
            return self.line(1.3)
        if source == "exact":
            return self._marks("x", 4) | {"zorder": 4}
        return self._marks(_MARKERS[self.number % len(_MARKERS)], 5.5)

    def line(self, width: float) -> dict[str, Any]:
        dashes = _DASHES[self.number % len(_DASHES)]
        return {"color": self.colour, "ls": (0, dashes) if dashes else "-", "lw": width}

    def bar(self, faint: bool) -> dict[str, Any]:
        """Caps tell where each of several bars at one x ends."""
        return self._marks("_", 4) | {"ls": "-", "lw": 0.6, "mew": 0.6, "alpha": 1 - faint / 2}

    @property
    def level(self) -> dict[str, Any]:
        """A formula's value that has no neighbour to be joined to."""
        return self._marks("_", 16) | {"mew": 1.4}

    @property
    def joining(self) -> dict[str, Any]:
        """The line through points that have no formula: thinner, so as not to pass for one."""
        return self.line(0.8)

    @property
    def bound(self) -> dict[str, Any]:
        return self._marks(_ARROW_FROM_BAR, 20)

    def handle(self, label: str, sources: Iterable[str]) -> Line2D:
        """For a legend: the line and the marker of a curve in one."""
        found = set(sources)
        style = self.of("waveform") if "waveform" in found else {}
        style |= self.of("formula") if found != {"waveform"} else self.joining
        return Line2D([], [], label=label, **style)

    def _marks(self, marker: Any, size: float) -> dict[str, Any]:
        hollow = {"mfc": "none", "mew": 1.0, "zorder": 3}
        return {"color": self.colour, "ls": "none", "marker": marker, "ms": size} | hollow


def colour_of(scheme: str, words: Words) -> str:
    """By its place among the link's schemes, so that it is the same in every run."""
    known = list(words.vocabulary.schemes)[: len(_COLOURS)]
    if scheme in known:
        return _COLOURS[known.index(scheme) if len(known) > 1 else 1]
    return _SPARE_COLOURS[zlib.crc32(scheme.encode()) % len(_SPARE_COLOURS)]


def looks(schemes: Sequence[str], words: Words) -> list[Look]:
    """One for each curve of a figure, given the curves' schemes. No two share a colour.

    Where several schemes have several curves, each scheme's are shades of its colour.
    """
    counts, own = Counter(schemes), dict[str, str]()
    for scheme in sorted(counts, key=lambda name: name not in words.vocabulary.schemes):
        colour = colour_of(scheme, words)
        own[scheme] = _unused(own.values(), colour) if colour in own.values() else colour
    by_shade, colours = sum(count > 1 for count in counts.values()) > 1, list[str]()
    for number, scheme in enumerate(schemes):
        turn = schemes[:number].count(scheme)
        if turn and by_shade:
            colours.append(_shade(own[scheme], turn, counts[scheme]))
        else:
            colours.append(_unused([*own.values(), *colours], INK) if turn else own[scheme])
    return [Look(colour, number) for number, colour in enumerate(colours)]


def _unused(taken: Iterable[str], otherwise: str) -> str:
    """Those that are least like the first schemes' come first."""
    used, palette = set(taken), [_COLOURS[k] for k in (4, 7, 6, 5, 8, 2, 0, 1, 3)]
    return next((c for c in (*palette, *_SPARE_COLOURS) if c not in used), otherwise)


def _shade(colour: str, turn: int, count: int) -> str:
    """Darker and lighter by turns. Black can only get lighter."""
    if colour == INK:
        towards, share = 1.0, 0.6 * turn / (count - 1)
    else:
        towards, share = float(turn % 2 == 0), 0.5 * ((turn + 1) // 2) / (count // 2)
    red, green, blue = (part + share * (towards - part) for part in to_rgb(colour))
    return to_hex((red, green, blue))


def part_looks() -> list[Look]:
    """For curves that are parts of one signal, and no schemes."""
    return [Look(_COLOURS[k], number) for number, k in enumerate((1, 0, 5, 4, 2))]


def source_key(sources: Iterable[str], measured: str = SOURCES["waveform"]) -> list[Line2D]:
    """The legend's entries that say what lines and markers are."""
    found, names = set(sources), SOURCES | {"waveform": measured}
    return [Line2D([], [], label=names[s], **Look(GREY).of(s)) for s in names if s in found]
