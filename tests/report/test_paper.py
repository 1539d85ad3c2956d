"""Figures that can go into a paper, and onto the user's own axes."""

import dataclasses

import numpy as np
import pytest
from matplotlib.figure import Figure
from numpy.testing import assert_allclose, assert_array_equal

import linksim
from figure_support import collisions, shown_texts
from support import run

SNR, TAPS, DISTANCE = "noise.snr_edge_db", "pico.forward_taps", "pico.distance_m"
LONG = "A title that is so long that it needs a second line, and then goes on for a while " * 2
SCHEMES = ("ficic", "hd", "hd-sic", "eicic", "comp-cb", "ficic+eicic", "ficic+comp-cb")


def lines(ax):
    return {line.get_label(): line for line in ax.lines}


def words(figure):
    return " ".join(text.get_text() for text, _ in shown_texts(figure)).replace("\n", " ")


def test_a_papers_figure_is_a_column_wide_and_keeps_only_its_warnings(made_up):
    results = made_up({SNR: [0, 9], TAPS: [4]}, lambda *_: 1, title="Mine", finished=False)
    assert all(text in words(results.plot()) for text in ("Mine", "4 taps", "unfinished"))
    figure = results.for_paper(76.2).plot()
    assert figure.get_figwidth() == pytest.approx(3)
    assert [text.get_text() for text in figure.texts] == ["The run is unfinished."]


def test_the_scenario_can_ask_for_a_papers_figures():
    keys = {"sources": "formula", "drops": 2, "figure.column_mm": 127}
    assert run(keys, "ofdm-ber").plot().get_figwidth() == pytest.approx(5)


def test_our_symbols_get_subscripts_and_other_names_keep_their_underscores(made_up):
    results = made_up({"noise.eb_n0_db": [0, 9], "A_b": ["C_d", "e"]}, lambda *k: len(k[3]))
    figure = results.plot()
    assert r"$E_\mathrm{b}$/$N_\mathrm{0}$" in figure.axes[0].get_xlabel()
    assert figure.axes[0].xaxis.label.get_parse_math() and "A_b = C_d" in words(figure)


def test_only_points_without_a_formula_are_joined(made_up):
    results = made_up(
        {SNR: [0, 10]},
        lambda scheme, source, x: None if (scheme, source) == ("hd", "formula") else x,
        ("ficic", "hd"),
        ("formula", "waveform"),
    )
    drawn = lines(results.plot().axes[0])
    assert_array_equal(drawn["_HD: measured, line"].get_xydata(), [[0, 0], [10, 10]])
    assert "_fICIC: measured, line" not in drawn


@pytest.mark.parametrize(
    ("schemes", "taps"), [(SCHEMES[:1], 6), (SCHEMES[:2], 5), ([f"mine-{k}" for k in range(9)], 1)]
)
def test_no_two_curves_share_a_colour_or_a_marker(made_up, schemes, taps):
    results = made_up({SNR: [0, 9], TAPS: range(taps)}, lambda *k: k[3], schemes, ["waveform"])
    handles = results.plot().legends[-1].legend_handles
    for look in ("get_color", "get_marker"):
        assert len({getattr(handle, look)() for handle in handles}) == len(schemes) * taps


@pytest.mark.parametrize("panels", [3, 5])
def test_panels_leave_no_hole(made_up, panels):
    sweep = {SNR: [0, 9], DISTANCE: range(panels)}
    figure = made_up(sweep, lambda *k: k[3], figure={"panels": DISTANCE}).plot()
    assert not collisions(figure)
    first, last = (figure.axes[k].get_position() for k in (0, -1))
    right = max(ax.get_position().x1 for ax in figure.axes)
    assert last.x0 - first.x0 == pytest.approx(right - last.x1, abs=0.03)


@pytest.mark.parametrize("count", [1, 2, 7])
@pytest.mark.parametrize("column_mm", [None, 88.9])
def test_constellations_are_square_and_clear_of_a_long_title(made_up, count, column_mm):
    view = {"drop": 3, "modulation": "qpsk", "values": {}}
    results = made_up({}, lambda *_: 1, title=LONG, view=view, figure={"column_mm": column_mm})
    views = {f"{s}|waveform|constellation": np.array([9, 1j]) for s in SCHEMES[:count]}
    figure = dataclasses.replace(results, _views=views).plot_constellation()
    assert not collisions(figure)
    assert_allclose(*figure.axes[0].get_window_extent().size, rtol=1e-3)
    if not column_mm:
        title, heading = (t.get_window_extent() for t in (figure.texts[-1], figure.axes[0].title))
        assert title.y0 - heading.y1 > 0.07 * figure.dpi


@pytest.mark.parametrize("column_mm", [None, 60, 88.9])
def test_no_text_lies_over_other_text(made_up, validation, column_mm):
    sweep = {"noise.es_n0_db": [0, 9], DISTANCE: [60, 180], TAPS: [1, 2]}
    curves = made_up(
        sweep, lambda *k: 1 + k[4], SCHEMES[-2:], metric="aclr_db", figure={"panels": DISTANCE}
    )
    point = made_up({}, lambda *_: 1, SCHEMES, title=LONG)
    plots = [(curves, "plot"), (point, "plot")]
    plots += [(validation, f"plot_{name}") for name in ("verdicts", "attribution", "error_parts")]
    for results, plot in plots:
        results = results.for_paper(column_mm) if column_mm else results
        assert collisions(getattr(results, plot)()) == [], plot


def test_no_power_at_all_is_left_out_and_said_to_be(made_up):
    results = made_up({SNR: [0, 1, 2]}, lambda *k: k[2] or (-200,) * 3, metric="sinr_db")
    figure = results.plot("sinr_db")
    assert figure.axes[0].get_ylim()[0] > -5 and "left out: 1" in words(figure)


def test_the_gains_figure_holds_the_tables_numbers_around_a_line_at_zero(sweep_folder):
    results = linksim.load(sweep_folder)
    (ax,) = results.plot_gains().axes
    gains = results.gains.query("metric == 'rate' and user == 'all'")
    assert_allclose(lines(ax)["_fICIC: formula, interval"].get_ydata()[::3], gains["low"])
    assert ax.get_ylabel() == "Gain in rate over HD (bit/s/Hz)" and ax.get_ylim()[0] < 0


def test_a_gains_curve_looks_as_its_scheme_does_beside_it():
    keys = {"sources": "formula", "drops": 2}
    results = run(keys, "narrowband", sweep={DISTANCE: [60, 180]})
    value, gain = (
        lines(plot().axes[0])["ICI-free: formula"] for plot in (results.plot, results.plot_gains)
    )
    assert value._unscaled_dash_pattern == gain._unscaled_dash_pattern


@pytest.fixture(scope="module")
def swept():
    keys = {"schemes": ["ficic", "hd"], "drops": 3, "waveform.symbols": 14}
    return keys, run(keys, "quickstart", sweep={SNR: [0, 20]})


@pytest.mark.parametrize("name", ["subcarriers", "constellation", "spectra", "power_budget"])
def test_a_single_drops_figure_at_another_point_is_that_of_a_run_there(swept, name):
    (keys, results), plot = swept, f"plot_{name}"
    assert results.info["view"]["values"] == {SNR: 20}
    here, there, stored = Figure().subplots(3)
    assert getattr(results, plot)(ax=here, where={SNR: 0}) is here.figure
    getattr(run(keys | {SNR: 0}, "quickstart"), plot)(ax=there)
    getattr(results, plot)(ax=stored)
    drawn, expected, other = (
        np.concatenate([line.get_xydata() for line in ax.lines]) for ax in (here, there, stored)
    )
    assert_array_equal(drawn, expected)
    assert not np.array_equal(drawn, other, equal_nan=True)


@pytest.mark.parametrize("metric", ["rate", "ber"])
def test_a_distribution_is_of_the_point_and_metric_asked_for(swept, metric):
    results, ax = swept[1], Figure().subplots()
    results.plot_distribution(metric, ax, where={SNR: 0})
    chosen = f"`{SNR}` == 0 and scheme == 'hd' and source == 'waveform' and user == 'all'"
    values = results.drops.query(f"{chosen} and metric == @metric")["value"]
    assert_allclose(lines(ax)["HD: measured"].get_xdata(), np.sort(values))


def test_a_spectrum_is_picked_by_name(swept):
    ax = Figure().subplots()
    swept[1].plot_spectra("receiver", ax)
    assert "After cancelling" in lines(ax)
    with pytest.raises(linksim.InputError, match="did you mean radiated"):
        swept[1].plot_spectra("radiate")


@pytest.mark.parametrize("name", ["verdicts", "attribution", "error_parts", "gains"])
def test_a_validations_figures_go_on_a_given_ax(validation, name):
    ax = Figure().subplots()
    assert getattr(validation, f"plot_{name}")(ax=ax) is ax.figure and ax.has_data()
    assert name != "verdicts" or "formula" in ax.get_xlabel()
    with pytest.raises(linksim.InputError, match="matplotlib's Axes"):
        getattr(validation, f"plot_{name}")(ax=ax.figure)
