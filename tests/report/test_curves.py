import math

import numpy as np
import pytest
from matplotlib.figure import Figure
from numpy.testing import assert_array_equal

import linksim

SNR, TAPS, DISTANCE = "noise.snr_edge_db", "pico.forward_taps", "pico.distance_m"


def drawn(ax, label):
    return np.concatenate([line.get_xydata() for line in ax.lines if line.get_label() == label])


def line(ax, label):
    return next(line for line in ax.lines if line.get_label() == label)


def legend(figure):
    return [text.get_text() for text in figure.legends[-1].get_texts()]


def words(figure):
    return " ".join(text.get_text() for text in figure.texts).replace("\n", " ")


def test_lines_markers_and_bars_hold_the_tables_numbers_in_order_of_x(made_up):
    offsets = {"formula": 1, "exact": 2, "waveform": 3}
    results = made_up({SNR: [20, 0, 10]}, lambda _, s, x: x + offsets[s], sources=offsets)
    (ax,) = results.plot().axes
    assert_array_equal(drawn(ax, "fICIC: formula"), [[0, 1], [10, 11], [20, 21]])
    assert_array_equal(drawn(ax, "fICIC: exact model"), [[0, 2], [10, 12], [20, 22]])
    assert_array_equal(drawn(ax, "fICIC: measured"), [[0, 3], [10, 13], [20, 23]])
    bars = drawn(ax, "_fICIC: measured, interval")[:, 1].reshape(-1, 3)[:, :2]
    assert_array_equal(bars, [[2.5, 3.25], [12.5, 13.25], [22.5, 23.25]])
    marks = [line(ax, f"fICIC: {name}") for name in ("formula", "exact model", "measured")]
    assert [mark.get_linestyle() for mark in marks] == ["-", "None", "None"]
    assert len({mark.get_marker() for mark in marks}) == 3
    assert (ax.get_xlabel(), ax.get_ylabel()) == ("SNR at the cell edge (dB)", "Rate (bit/s/Hz)")


def test_no_errors_is_an_upper_bound_on_a_log_axis_and_never_a_zero(made_up):
    rows = {0: (0.1, 0.05, 0.2), 10: (1e-3, 0, 4e-3), 20: (0, 0, 3e-6)}
    results = made_up(
        {SNR: list(rows)},
        lambda _, source, x: rows[x] if source == "waveform" else (10.0 ** (-1 - 4 * x),) * 3,
        sources=("formula", "waveform"),
        metric="ber",
    )
    figure = results.plot("ber")
    (ax,) = figure.axes
    assert ax.get_yscale() == "log"
    assert_array_equal(drawn(ax, "fICIC: measured")[:, 1], [0.1, 1e-3, np.nan])
    assert_array_equal(drawn(ax, "fICIC: measured, upper bound"), [[20, 3e-6]])
    assert 1e-9 < ax.get_ylim()[0] < 3e-6
    assert "Predictions below the axis: 2" in words(figure)


def test_a_scheme_that_ignores_an_axis_is_drawn_once_and_in_its_own_colour(made_up):
    def rate(scheme, _, snr, taps):
        return snr + taps * (scheme == "ficic")

    figure = made_up({SNR: [0, 10], TAPS: [1, 2]}, rate, ("ficic", "hd")).plot()
    assert legend(figure) == ["fICIC, 1 tap", "fICIC, 2 taps", "HD"]
    assert_array_equal(drawn(figure.axes[0], "fICIC, 2 taps: formula"), [[0, 2], [10, 12]])
    alone = made_up({SNR: [0, 10], TAPS: [1, 2]}, rate, ("hd",)).plot()
    assert len({line(f.axes[0], "HD: formula").get_color() for f in (figure, alone)}) == 1


@pytest.mark.parametrize("at_four_taps", [7.0, None])
def test_equal_curves_keep_their_names_unless_the_whole_axis_agrees(made_up, at_four_taps):
    results = made_up({SNR: [0, 10], TAPS: [1, 2, 4]}, lambda *k: at_four_taps if k[3] == 4 else 1)
    assert legend(results.plot())[:2] == ["fICIC, 1 tap", "fICIC, 2 taps"]


def test_a_scheme_that_depends_on_an_axis_in_one_panel_only_keeps_its_curves(made_up):
    sweep = {SNR: [0, 10], TAPS: [1, 2], DISTANCE: [60, 180]}
    results = made_up(sweep, lambda *k: 1 + k[3] * (k[4] == 180), figure={"panels": DISTANCE})
    near, far = results.plot().axes
    assert far.get_title() == "Distance from the macro station 180 m"
    assert [drawn(ax, "fICIC, 2 taps: formula")[0, 1] for ax in (near, far)] == [1, 3]


def test_a_joint_axis_gives_curves_where_x_alone_does_not_name_the_point(made_up):
    sweep = {
        f"{SNR},knowledge.feedback": [(x, f) for f in ("perfect", "imperfect") for x in (0, 9)]
    }
    (ax,) = made_up(sweep, lambda *k: k[2] + len(k[3])).plot().axes
    assert_array_equal(drawn(ax, "fICIC, imperfect feedback: formula"), [[0, 9], [9, 18]])


def test_keys_that_move_with_x_are_named_on_the_axis(made_up):
    (ax,) = made_up({"pico.users,macro.users": [(1, 1), (2, 3)]}, lambda *k: k[3]).plot().axes
    assert_array_equal(drawn(ax, "fICIC: formula"), [[1, 1], [2, 3]])
    assert "macro.users" in ax.get_xlabel()


def test_x_is_the_first_key_of_numbers_unless_the_scenario_names_a_swept_one(made_up):
    sweep = {"a.flag": [True, False], "a.size": [1, 2], TAPS: [1, 2]}
    for wish, label in [("pico.users", "a.size"), (TAPS, "Forwarding taps")]:
        results = made_up(sweep, lambda *k: sum(k[2:]), figure={"x": wish, "panels": SNR})
        assert [ax.get_xlabel() for ax in results.plot().axes] == [label]


def test_no_line_leads_to_an_infinite_x_or_across_a_missing_point(made_up):
    rates = {50: 1, 60: 2, 70: None, 80: 4, 90: 5, math.inf: 6}
    (ax,) = made_up({"pico.sir_self_db": list(rates)}, lambda *k: rates[k[2]]).plot().axes
    assert_array_equal(line(ax, "fICIC: formula").get_ydata(), [1, 2, np.nan, 4, 5, np.nan])
    x, y = drawn(ax, "fICIC: formula")[-1]
    assert (y, {t.get_position()[0]: t.get_text() for t in ax.get_xticklabels()}[x]) == (6, "∞")


def test_without_a_sweep_schemes_stand_side_by_side_and_one_drop_has_no_bar(made_up):
    schemes = ("ficic+comp-cb", "ici-free")
    results = made_up({}, lambda s, _: (len(s), -math.inf, math.inf), schemes, ("waveform",))
    figure = results.plot()
    (ax,) = figure.axes
    assert [text.get_text() for text in ax.get_xticklabels()] == ["fICIC + CoMP-CB", "ICI-free"]
    assert_array_equal(drawn(ax, "ICI-free: measured"), [[1, 8]])
    assert not len(drawn(ax, "_ICI-free: measured, interval"))
    assert "too few drops" in words(figure)


def test_a_big_grid_says_what_is_left_out_and_its_legend_covers_nothing(made_up):
    sweep = {SNR: [0, 10], TAPS: range(8), DISTANCE: range(9)}
    figure = made_up(sweep, lambda *k: sum(k[2:]), ("ficic", "hd"), finished=False).plot()
    assert "12 of 18 curves and 6 of 8 panels" in words(figure)
    assert "unfinished" in words(figure)
    figure.draw_without_rendering()
    for box in (part.get_window_extent() for part in [*figure.legends, *figure.texts]):
        assert box.x0 >= 0 and box.x1 <= figure.bbox.x1
        assert not any(box.overlaps(ax.get_tightbbox()) for ax in figure.axes)
    dashes = {str(h._unscaled_dash_pattern) for h in figure.legends[-1].legend_handles}
    assert len(dashes) == 12


@pytest.mark.parametrize("x", [SNR, "a.name"])
def test_names_that_look_like_mathematics_stay_text(made_up, x):
    odd = ["_$\\bad{$", "$x_1$"]
    results = made_up({SNR: [0, 1], "a.name": odd}, lambda *k: len(k[3]), odd[:1], title=odd[0])
    for ax in (None, Figure().subplots()):
        figure = results.plot(ax=ax, x=x)
        figure.draw_without_rendering()  # mathtext would refuse \bad
        entries = (ax.get_legend() if ax else figure.legends[-1]).get_texts()
        assert entries[0].get_text().startswith(odd[0])


def test_a_given_ax_gets_the_points_asked_for(made_up):
    sweep = {SNR: [0, 10], DISTANCE: [60, 180]}
    results = made_up(sweep, lambda *k: sum(k[2:]), figure={"panels": DISTANCE})
    ax = Figure().subplots()
    assert results.plot(ax=ax, where={DISTANCE: 180.0}) is ax.figure
    assert_array_equal(drawn(ax, "fICIC: formula"), [[0, 180], [10, 190]])


def test_several_users_give_the_sum_rate_or_one_users_rate():
    scenario = {"link": "narrowband", "schemes": ["hd"], "sources": ["formula"], "drops": 4}
    results = linksim.run(scenario, set={"pico.users": 2}, jobs=1)
    rates = results.table.query("metric == 'rate'").set_index("user")["value"]
    for user, label in [("all", "Sum rate (bit/s/Hz)"), (2, "Rate (bit/s/Hz), user 2")]:
        (ax,) = results.plot(user=user).axes
        assert (drawn(ax, "HD: formula")[0, 1], ax.get_ylabel()) == (rates[str(user)], label)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"metric": "rates"}, "did you mean rate"),
        ({"x": "noise.snr_edge"}, f"did you mean {SNR}"),
        ({"where": {SNR: 5}}, "choose from 0, 10"),
        ({"user": 3}, "no user 3"),
    ],
)
def test_a_plot_of_what_is_not_there_says_what_is(made_up, options, message):
    with pytest.raises(linksim.InputError, match=message):
        made_up({SNR: [0, 10]}, lambda *_: 1).plot(**options)
