"""The spectra of a single drop."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from linksim.arrays import Array
from linksim.errors import InputError, suggest
from linksim.report import names
from linksim.report.figure_frame import sheet
from linksim.report.one_drop import frequency_axis, views_of, which_drop
from linksim.report.style import GREY, Look, looks
from linksim.results.tables import Tables
from linksim.units import to_dbm

# The last two are in older folders, and were taken within the FFT window.
_BY_SCHEME = {
    "emitted": "Radiated by all antennas",
    "radiated": "Radiated by all antennas",
    "residual": "Self-interference left, per antenna",
}
_AT_RECEIVER = {
    "before cancelling": ("Before cancelling", "#6A3D9A"),
    "after cancelling": ("After cancelling", "#009E73"),
    "left over": ("Self-interference left", "#CC79A7"),
    "noise floor": ("Noise floor", GREY),
}
_RECEIVER = "receiver"
_RANGE_DB = 100


def spectra_figure(
    results: Tables, name: str | None = None, ax: Axes | None = None
) -> Figure | None:
    """A panel for each place, or for the one of that name."""
    metered = (key.rpartition("|")[2] for key in results._views if "|spectrum " in key)
    titles = _BY_SCHEME | {view: f"At {view.removeprefix('spectrum ')}" for view in metered}
    spectra = {view: views for view in titles if (views := views_of(results, view))}
    hertz = results._views.get("spectrum_hz", np.zeros(0))
    if not spectra or len(hertz) < 2:
        return None
    words, rate_hz = names.words_of(results), len(hertz) * (hertz[1] - hertz[0])
    schemes = list(dict.fromkeys(scheme for views in spectra.values() for scheme in views))
    styles = dict(zip(schemes, looks(schemes, words), strict=True))
    places = {v.removeprefix("spectrum ").replace("emitted", "radiated"): v for v in spectra}
    if listener := next(iter(views_of(results, "noise floor")), ""):
        places[_RECEIVER] = _RECEIVER
    if name is not None and name not in places:
        raise InputError(f"there is no spectrum named {name}: {suggest(str(name), places)}")
    shown = [places[name]] if name else list(places.values())[: None if ax is None else 1]
    with sheet(results, ax, panels=len(shown), share_y=False) as page:
        for panel, view in zip(page.panels, shown, strict=True):
            if view == _RECEIVER:
                curves = {
                    label: (views_of(results, part)[listener]["waveform"], Look(colour, number))
                    for number, (part, (label, colour)) in enumerate(_AT_RECEIVER.items())
                }
                page.head(panel, f"One receiving antenna, {words.scheme(listener)}")
                page.key += [look.handle(label, ["formula"]) for label, (_, look) in curves.items()]
            else:
                views = spectra[view]
                curves = {words.scheme(s): (v["waveform"], styles[s]) for s, v in views.items()}
                page.head(panel, titles[view])
            _draw(panel, curves, rate_hz)
        drawn = [s for s in schemes if any(s in spectra.get(view, ()) for view in shown)]
        page.legend += [styles[s].handle(words.scheme(s), ["formula"]) for s in drawn]
        page.label(frequency_axis(hertz)[1], "Power density (dBm/Hz)")
        page.notes.append(which_drop(results))
        if "radiated" in spectra and len(results._views.get("subcarrier_hz", ())) > 1:
            page.warnings.append("Taken within the FFT window, so without the symbols' side lobes.")
    return page.figure


def _draw(ax: Axes, curves: dict[str, tuple[Array, Look]], rate_hz: float) -> None:
    for label, (watts, look) in curves.items():
        xs = frequency_axis(np.fft.fftshift(np.fft.fftfreq(len(watts), 1 / rate_hz)))[0]
        density = to_dbm(np.maximum(watts, 1e-40) * len(watts) / rate_hz)
        ax.plot(xs, density, label=label, **look.line(0.8))
    bottom, top = ax.dataLim.intervaly
    ax.set_ylim(max(bottom, top - _RANGE_DB) - 5, top + 5)
    ax.set_xlim(xs[0], xs[-1])
