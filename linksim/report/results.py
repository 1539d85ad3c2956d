"""What `linksim.run`, `linksim.validate` and `linksim.load` return."""

from collections.abc import Iterable, Mapping
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

import pandas as pd
from pydantic import ValidationError

from linksim.errors import InputError, explain
from linksim.report import listings, names, single_drops
from linksim.report.estimates import main_metric, main_metric_first
from linksim.report.finding import extent, finding
from linksim.report.other_points import viewed_at
from linksim.results.tables import Tables
from linksim.results.trace import Trace
from linksim.results.used_designs import UsedDesign
from linksim.runner.probing import Probes
from linksim.scenario.schema import Figure as FigureKeys

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_REPR_ROWS = 12


class Results(Tables):
    """What `run`, `validate` and `load` return: pandas tables, plots, and single drops.

    Each plot returns its matplotlib figure. Without `ax` that is a new one, unknown to pyplot:
    a notebook shows it, and a script calls its `savefig`. With `ax` the legend stands to the
    right of the axes, for which `plt.subplots(layout="constrained")` leaves room. A plot for which
    the results have no data raises `InputError`.

    `where` picks points by their swept values, as in `{"channels.speed_kmh": 30}`. A figure of
    one point takes the middle one of those. The results keep a single drop's data for only one
    point; at another, that drop is run now, which needs the run's plug-ins and files.

    Examples:
        The gain over half duplex, with its 95 % interval:

        >>> import linksim
        >>> results = linksim.run("narrowband", set={"drops": 50, "sources": "formula"})
        >>> gains = results.gains.query("scheme == 'ficic' and metric == 'rate' and user == 'all'")
        >>> (gain,) = gains.itertuples()
        >>> gain.against, gain.count, 0 < gain.low < gain.value < gain.high
        ('hd', 50, True)
    """

    @property
    def finding(self) -> str:
        """What the run found, in the sentences with which the terminal and the page open.

        That is the first scheme's gain over the baseline in the main metric, or else its value. A
        validation starts with its outcome.
        """
        return finding(self)

    @property
    def probes(self) -> pd.DataFrame:
        """The wires that were probed, with the latest last.

        Its columns are the swept keys, then `scheme`, `wire`, `drop`, `samples` (the start and
        the stop that were asked for, or None) and `file` (the SigMF metadata, or None without a
        folder).
        """
        return single_drops.probe_table(self)

    def probe(
        self,
        wire: str,
        scheme: str | None = None,
        *,
        drop: int | None = None,
        samples: tuple[int, int] | None = None,
        where: Mapping[str, Any] | None = None,
    ) -> Trace:
        """What a wire carried in one drop of this run.

        A wire that the run probed is read back. Any other comes from running that drop again.

        Args:
            wire: Its name in the graph, as `linksim.wires` lists it.
            scheme: By default the first that has the wire.
            drop: Its number in `drops`. By default the one probed last, or else the first.
            samples: The start and the stop, in samples of the simulation from the drop's start.
                By default those that were probed, or else the whole drop.
            where: Swept values that leave one point.

        Raises:
            InputError: Also if the drop, run again, does not give its rows in `drops`.

        Examples:
            >>> import numpy as np
            >>> import linksim
            >>> results = linksim.run("quickstart", set={"drops": 2, "schemes": "hd"})
            >>> trace = results.probe("pico.radiated", drop=1)
            >>> watts = np.mean(np.sum(abs(trace.samples) ** 2, axis=1))
            >>> round(float(watts), 1)
            1.0
        """
        if not isinstance(wire, str):
            raise InputError(f"wire = {wire!r:.80}: should be the name of one wire")
        return single_drops.trace_of(self, Probes.checked(wire, drop, samples), scheme, where)

    def designs(
        self,
        scheme: str | None = None,
        *,
        drop: int | None = None,
        where: Mapping[str, Any] | None = None,
    ) -> list[UsedDesign]:
        """The precoders and forwarding taps that one drop used, from running it again.

        They are what was loaded into the station: made from the channels as it knew them, with
        any extra forwarding gain in the taps, and at the level that its protection chose.

        Args:
            scheme: By default the first.
            drop: Its number in `drops`. By default the one probed last, or else the first.
            where: Swept values that leave one point.

        Returns:
            The designs in the order of their first use. There is one, unless the scheme
            alternates, the channels move, or protection changes its level.

        Raises:
            InputError: Also for a link without designs, and if the drop, run again, does not give
                its rows in `drops`.

        Examples:
            >>> import linksim
            >>> results = linksim.run("quickstart", set={"drops": 2, "sources": "formula"})
            >>> (design,) = results.designs("ficic", drop=1)
            >>> design.forwarding[0].shape  # transmit antenna, listening antenna, tap
            (2, 2, 4)
        """
        return single_drops.designs_of(self, scheme, drop, where)

    def sinr_by_subcarrier(
        self,
        scheme: str | None = None,
        *,
        drops: int | Iterable[int] | None = None,
        where: Mapping[str, Any] | None = None,
    ) -> pd.DataFrame:
        """Each drop's SINR on each subcarrier, by every source, from running those drops again.

        Args:
            scheme: By default all.
            drops: Their numbers in `drops`. By default all, which takes as long as the run did on
                one core.
            where: Swept values that pick points. By default all.

        Returns:
            The swept keys, then `drop`, `scheme`, `source`, `design` (which of those between
            which a scheme alternates, from 0) with its `share` of the time, `user` (from "1"),
            `subcarrier` (from 0), `frequency_hz` (from the carrier), the linear `sinr`, and
            `sinr_db`, which is −200 where nothing is sent.

        Raises:
            InputError: Also if a drop, run again, does not give its rows in `drops`.

        Examples:
            >>> import linksim
            >>> results = linksim.run("quickstart", set={"drops": 2, "sources": "formula"})
            >>> table = results.sinr_by_subcarrier("ficic")
            >>> table.pivot(index="drop", columns="subcarrier", values="sinr_db").shape
            (2, 300)
        """
        return single_drops.sinr_table(self, scheme, drops, where)

    def for_paper(self, column_mm: float = 88.9) -> "Results":
        """The same results, whose plots suit a paper's column.

        They have 8-point text and no title. Of the notes they keep only those without which they
        would mislead, such as a caution; the rest is for your caption.

        Args:
            column_mm: The figures' width in millimetres; by default that of IEEE's column.

        Examples:
            >>> import linksim
            >>> keys = {"drops": 4, "sources": "formula"}
            >>> results = linksim.run("narrowband", set=keys, sweep={"pico.distance_m": [60, 180]})
            >>> round(float(results.for_paper().plot().get_figwidth()), 1)  # in inches
            3.5
        """
        try:
            width = FigureKeys(column_mm=column_mm).column_mm
        except ValidationError as error:
            raise InputError(explain(error)) from None
        figure = self.info.get("figure", {}) | {"column_mm": width}
        return replace(self, info=self.info | {"figure": figure})

    def plot(
        self,
        metric: str | None = None,
        ax: "Axes | None" = None,
        *,
        x: str | None = None,
        user: int | str = "all",
        where: Mapping[str, Any] | None = None,
    ) -> "Figure":
        """Draws a metric against a swept key, or without a sweep the schemes side by side.

        Args:
            metric: By default the rate, or for a link without one its main metric.
            ax: Axes to draw on, where what would be panels becomes further curves. By default a
                new figure.
            x: The swept key along the x axis; by default `figure.x`, or else one is chosen.
            user: `"all"`, or a number from 1.
            where: Swept values that pick the points.

        Examples:
            >>> import linksim
            >>> keys = {"drops": 4, "sources": "formula"}
            >>> results = linksim.run("narrowband", set=keys, sweep={"pico.distance_m": [60, 180]})
            >>> results.plot("sinr_db").axes[0].get_ylabel()
            'SINR (dB)'
        """
        from linksim.report.curves import curves_figure

        usual = "rate" if "rate" in names.metrics_of(self) else main_metric(self)
        return curves_figure(self, metric or usual, ax, x=x, user=str(user), where=where)

    def plot_gains(
        self,
        metric: str | None = None,
        ax: "Axes | None" = None,
        *,
        x: str | None = None,
        user: int | str = "all",
        where: Mapping[str, Any] | None = None,
    ) -> "Figure":
        """Draws the `gains` over the baseline, with their 95 % intervals.

        Args:
            metric: By default the main one.
            ax: Axes to draw on; by default a new figure.
            x: The swept key along the x axis; by default `figure.x`, or else one is chosen.
            user: `"all"`, or a number from 1.
            where: Swept values that pick the points.

        Examples:
            >>> import linksim
            >>> keys = {"drops": 4, "sources": "formula"}
            >>> results = linksim.run("narrowband", set=keys, sweep={"pico.distance_m": [60, 180]})
            >>> len(results.plot_gains("rate").axes)
            1
        """
        from linksim.report.curves import gains_figure

        metric = metric or main_metric(self)
        figure = gains_figure(self, metric, ax, x=x, user=str(user), where=where)
        return _drawn(figure, "gains: they need the link's baseline and another scheme")

    def plot_distribution(
        self,
        metric: str | None = None,
        ax: "Axes | None" = None,
        *,
        user: int | str = "all",
        where: Mapping[str, Any] | None = None,
    ) -> "Figure":
        """Draws the cumulative distribution of a metric over the drops of one point.

        Args:
            metric: By default the rate, or for a link without one its main metric.
            ax: Axes to draw on; by default a new figure.
            user: `"all"`, or a number from 1.
            where: Swept values that pick the point.
        """
        from linksim.report.rate_cdf import spread_figure

        usual = "rate" if "rate" in names.metrics_of(self) else main_metric(self)
        figure = spread_figure(self, metric or usual, ax, str(user), where)
        return _drawn(figure, "distribution: it needs more than one drop")

    def plot_subcarriers(
        self, ax: "Axes | None" = None, *, where: Mapping[str, Any] | None = None
    ) -> "Figure":
        """Draws the SINR on each subcarrier in one drop, which the figure names.

        `sinr_by_subcarrier` gives such numbers for any drop.

        Args:
            ax: Axes to draw on; by default a new figure.
            where: Swept values that pick the point.
        """
        from linksim.report.one_drop import subcarriers_figure

        figure = subcarriers_figure(viewed_at(self, where), ax)
        return _drawn(figure, "subcarriers: they need an OFDM link")

    def plot_constellation(
        self,
        scheme: str | None = None,
        ax: "Axes | None" = None,
        *,
        where: Mapping[str, Any] | None = None,
    ) -> "Figure":
        """Draws the first user's equalised symbols in one drop.

        Args:
            scheme: Without it each scheme has a panel, and a given `ax` shows the first.
            ax: Axes to draw on; by default a new figure.
            where: Swept values that pick the point.
        """
        from linksim.report.one_drop import constellation_figure

        figure = constellation_figure(viewed_at(self, where), scheme, ax)
        return _drawn(figure, "constellation: it needs waveform among the sources")

    def plot_spectra(
        self,
        name: str | None = None,
        ax: "Axes | None" = None,
        *,
        where: Mapping[str, Any] | None = None,
    ) -> "Figure":
        """Draws power densities in one drop, in dBm/Hz.

        Args:
            name: `"radiated"`; `"receiver"` for a full-duplex station's, before and after
                cancelling; or the name of a `SpectrumMeter`. Without it each has a panel, and a
                given `ax` shows the first.
            ax: Axes to draw on; by default a new figure.
            where: Swept values that pick the point.
        """
        from linksim.report.spectra import spectra_figure

        figure = spectra_figure(viewed_at(self, where), name, ax)
        return _drawn(figure, "spectra: they need the waveform, on a link that measures some")

    def plot_power_budget(
        self,
        scheme: str | None = None,
        ax: "Axes | None" = None,
        *,
        where: Mapping[str, Any] | None = None,
    ) -> "Figure":
        """Draws a full-duplex station's level diagram in one drop, in dBm.

        Args:
            scheme: By default the first that has one.
            ax: Axes to draw on; by default a new figure.
            where: Swept values that pick the point.
        """
        from linksim.report.level_diagram import budget_figure

        figure = budget_figure(viewed_at(self, where), scheme, ax)
        return _drawn(figure, "power budget: it needs the waveform of a full-duplex station")

    def plot_verdicts(
        self,
        against: str | None = None,
        ax: "Axes | None" = None,
        *,
        where: Mapping[str, Any] | None = None,
    ) -> "Figure":
        """Draws a validation's gaps in decibels, with their intervals and margins.

        Args:
            against: `"formula"` or `"exact"`. Without it each has a panel, and a given `ax` shows
                the formula's.
            ax: Axes to draw on; by default a new figure.
            where: Swept values that pick the points.
        """
        from linksim.report.validation_plots import verdicts_figure

        return _drawn(
            verdicts_figure(self, against, ax, where), "verdicts: they come from validate"
        )

    def plot_attribution(
        self, ax: "Axes | None" = None, *, where: Mapping[str, Any] | None = None
    ) -> "Figure":
        """Draws waterfall charts of the causes of the widest gaps, those of the SINR first.

        Args:
            ax: Axes on which to draw the first chart; by default a new figure has them all.
            where: Swept values that pick the points.
        """
        from linksim.report.validation_plots import attribution_figure

        figure = attribution_figure(self, ax, where)
        return _drawn(figure, "attribution: it comes from validate, where a formula differs")

    def plot_error_parts(
        self,
        scheme: str | None = None,
        ax: "Axes | None" = None,
        *,
        where: Mapping[str, Any] | None = None,
    ) -> "Figure":
        """Draws the parts of the error power at one point, by the formula and as measured.

        Args:
            scheme: Without it each scheme has a panel, and a given `ax` shows the first.
            ax: Axes to draw on; by default a new figure.
            where: Swept values that pick the point.
        """
        from linksim.report.validation_plots import error_parts_figure

        figure = error_parts_figure(self, scheme, ax, where)
        return _drawn(figure, "error parts: they come from validate, on a link that has them")

    def to_mat(self, path: str | Path, *, drops: bool = False) -> None:
        """Writes a MAT file for MATLAB or Octave.

        `results`, and where the run has them `gains`, `power_budget`, `verdicts`, `attribution` and
        `error_parts`, are structs of columns for `struct2table`. The key `noise.snr_edge_db`
        becomes the field `noise_snr_edge_db`. `scenario` is TOML text, and `info` is text for
        `jsondecode`.

        Args:
            path: The file, which is replaced if it exists.
            drops: Whether to add the table of single drops, which can be large.

        Examples:
            >>> import tempfile
            >>> import scipy.io
            >>> import linksim
            >>> keys = {"drops": 4, "sources": "formula"}
            >>> results = linksim.run("narrowband", set=keys, sweep={"pico.distance_m": [60, 180]})
            >>> with tempfile.TemporaryDirectory() as folder:
            ...     results.to_mat(f"{folder}/results.mat")
            ...     "gains" in scipy.io.loadmat(f"{folder}/results.mat")
            True
        """
        from linksim.report.matlab import write_mat

        write_mat(self, Path(path), drops)

    def __repr__(self) -> str:
        info, metrics = self.info, list(main_metric_first(self))
        lines = [
            finding(self),
            f"Results of {info['title'] or info['name']}: {extent(self)}",
            "" if info["finished"] else "The run is unfinished",
            f"Failed trials, left out: {len(info['failures'])}" if info["failures"] else "",
            f"Warnings in info['notes']: {len(info['notes'])}" if info["notes"] else "",
            f"Cautions, marked (!): {doubts}" if (doubts := len(listings.cautions(self))) else "",
        ]
        if metrics:
            lines += _aligned(listings.metric_listing(self, metrics[0], _REPR_ROWS))
            lines.append(f"Metrics in .table: {', '.join(metrics)}")
        return "\n".join(filter(None, lines))

    def _repr_html_(self) -> str:
        from linksim.report.page import notebook_summary

        return notebook_summary(self)


def _drawn(figure: "Figure | None", missing: str) -> "Figure":
    if figure is None:
        raise InputError(f"these results have no {missing}")
    return figure


def _aligned(listing: listings.Listing) -> list[str]:
    rows = [listing.header, *listing.rows]
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    lines = ["  " + "  ".join(map(str.ljust, row, widths)).rstrip() for row in rows]
    more = listing.total - len(listing.rows)
    return [f"{listing.title}, with 95 % intervals:", *lines, f"  and {more:,} more" * bool(more)]
