"""Figures of a single drop: SINR across subcarriers, constellations and spectra."""

from collections.abc import Iterable
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from linksim.arrays import Array
from linksim.errors import InputError, suggest
from linksim.report import names
from linksim.report.figure_frame import sheet
from linksim.report.style import colour_of, looks, source_key
from linksim.results.tables import Tables
from linksim.units import to_db

_MOST_CONSTELLATIONS = 12


def views_of(results: Tables, name: str) -> dict[str, dict[str, Array]]:
    """By scheme, then by source."""
    found: dict[str, dict[str, Array]] = {}
    for key, array in results._views.items():
        if key.endswith(f"|{name}"):
            scheme, source, _ = key.rsplit("|", 2)
            found.setdefault(scheme, {})[source] = array
    return found


def which_drop(results: Tables) -> str:
    view = results.info["view"]
    at = f" at {names.words_of(results).settings(view['values'])}" if view["values"] else ""
    return f"A short run of drop {view['drop']}{at}."


def _notes_on(results: Tables, schemes: Iterable[str]) -> list[str]:
    notes = results._vocabulary.view_notes
    return list(dict.fromkeys(notes[scheme] for scheme in schemes if scheme in notes))


def frequency_axis(hertz: Array) -> tuple[Array, str]:
    scale, unit = (1e6, "MHz") if np.abs(hertz).max() >= 1e6 else (1e3, "kHz")
    return hertz / scale, f"Frequency from the carrier ({unit})"


def subcarriers_figure(results: Tables, ax: Axes | None = None) -> Figure | None:
    views, hertz = views_of(results, "sinr"), results._views.get("subcarrier_hz", np.zeros(0))
    if not views or len(hertz) < 2:
        return None
    order = np.argsort(hertz)
    xs, x_label = frequency_axis(hertz[order])
    with sheet(results, ax) as page:
        for (scheme, sources), look in zip(
            views.items(), looks(list(views), names.words_of(results)), strict=True
        ):
            name = names.words_of(results).scheme(scheme)
            for source, sinr in sources.items():
                decibels = np.where(sinr > 0, to_db(np.maximum(sinr, 0)), np.nan)[order]
                small: dict[str, Any] = (
                    {"zorder": 5} if source == "formula" else {"ms": 2.2, "mew": 0.4}
                )
                if source != "formula" and "formula" not in sources:
                    small |= look.joining
                label = f"{name}: {names.SOURCES[source]}"
                page.panels[0].plot(xs, decibels, label=label, **look.of(source) | small)
            page.legend.append(look.handle(name, sources))
        page.label(x_label, "SINR on the subcarrier (dB)")
        page.key += source_key(source for sources in views.values() for source in sources)
        page.notes.append(which_drop(results))
        if (results.table["user"] == "2").any():
            page.notes.append("Where users share a subcarrier, it shows the first.")
        if any((sinr == 0).any() for sources in views.values() for sinr in sources.values()):
            page.notes.append("Gaps are subcarriers with no signal, or with no prediction.")
        page.notes += _notes_on(results, views)
    return page.figure


def constellation_figure(
    results: Tables, scheme: str | None = None, ax: Axes | None = None
) -> Figure | None:
    views = {name: view["waveform"] for name, view in views_of(results, "constellation").items()}
    if not views:
        return None
    if scheme is not None and scheme not in views:
        raise InputError(f"there is no constellation of {scheme}: {suggest(scheme, views)}")
    schemes = [scheme] if scheme else list(views)[: _MOST_CONSTELLATIONS if ax is None else 1]
    symbols = {name: views[name][views[name] != 0] for name in schemes}
    sizes = [np.maximum(abs(s.real), abs(s.imag)) for s in symbols.values()]
    # A few symbols in deep fades lie very far out, and would shrink the rest to a dot.
    typical = [np.quantile(size, 0.98) for size in sizes if len(size)]
    reach = float(np.clip(1.15 * max(typical, default=0), 1.5, 4))
    # None lies in a corner, where the numbers of two axes would meet.
    ticks = [-1, 0, 1] if reach < 2.3 else [-2, 0, 2]
    columns = {1: 1, 2: 2, 3: 3, 5: 3, 6: 3, 9: 3}.get(len(schemes), 4)
    with sheet(results, ax, panels=len(schemes), columns=columns, square=True) as page:
        for panel, (name, sent), size in zip(page.panels, symbols.items(), sizes, strict=True):
            dots: dict[str, Any] = {"ls": "none", "marker": ".", "ms": 2.5, "mew": 0, "alpha": 0.6}
            label = names.words_of(results).scheme(name)
            panel.plot(
                sent.real,
                sent.imag,
                label=label,
                color=colour_of(name, names.words_of(results)),
                **dots,
            )
            panel.set(xlim=(-reach, reach), ylim=(-reach, reach))
            panel.set(xticks=ticks, yticks=ticks)
            page.head(panel, label)
            if not len(sent):
                panel.text(0, 0, "nothing was sent", ha="center", va="center")
            elif outside := int((size > reach).sum()):
                page.warnings.append(f"{label}: {outside} of {len(sent)} lie outside.")
        page.label("In phase", "Quadrature")
        modulation = results.info["view"]["modulation"]
        modulation = modulation and f", {names.value_name(modulation)}"
        page.notes[:0] = [
            f"The first user's equalised symbols{modulation}.",
            which_drop(results),
        ]
        page.notes += _notes_on(results, schemes)
        if ax is not None:
            ax.set_aspect("equal")
        if ax is None and scheme is None and len(schemes) < len(views):
            page.warnings.append(f"Only {len(schemes)} of {len(views)} schemes are shown.")
    return page.figure
