import dataclasses
import html
import math
import re

import pytest
from rich.console import Console
from typer.testing import CliRunner

import linksim
from linksim.cli.main import app
from linksim.measure.intervals import Estimate
from linksim.measure.metrics import METRICS, Metric
from linksim.report.number_text import estimate_text
from linksim.report.page import Picture, report_page
from linksim.report.terminal import summary
from support import cli, run

SNR, BOTH, SCHEMES = "noise.snr_edge_db", ("formula", "waveform"), ("ficic", "hd")


def around(value, reach):
    return value, value - reach, value + reach


def printed(results):
    console = Console(width=400, highlight=False)
    with console.capture() as captured:
        for part in summary(results):
            console.print(part)
    return captured.get()


def page_text(page):
    return html.unescape(re.sub("<[^>]+>", "", page.partition("<body>")[2]))


@pytest.fixture
def pair(made_up):
    """fICIC and HD at one point, from each source's two rates and the gain's reach."""

    def build(measured, formula=None, reach=0.19, **info):
        rates = {"waveform": measured, "formula": formula or measured}
        return made_up(
            {},
            lambda scheme, source: around(rates[source][scheme == "hd"], 0.4),
            SCHEMES,
            BOTH,
            gain=lambda source: around(rates[source][0] - rates[source][1], reach),
            **info,
        )

    return build


@pytest.mark.parametrize(
    ("measured", "formula", "sentence"),
    [
        (
            (4.6, 2.79),
            (4.62, 2.79),
            "fICIC gives 1.81 ± 0.19 bit/s/Hz more than half duplex (65 %); the formula agrees "
            "(+1.83).",
        ),
        (
            (1.0, 4.0),
            (6.0, 4.0),
            "fICIC gives 3.00 ± 0.19 bit/s/Hz less than half duplex (75 %); the formula gives a "
            "gain of +2.00.",
        ),
        (
            (4.1, 4.0),
            None,
            "fICIC and half duplex cannot be told apart in rate: the difference is +0.10 ± 0.19 "
            "bit/s/Hz (+2.5 %); the formula agrees (+0.10).",
        ),
        (
            (4.0, 2.0),
            (6.0, 4.0),
            "fICIC gives 2.00 ± 0.19 bit/s/Hz more than half duplex (100 %); the formula gives "
            "6.00 for fICIC against 4.00 measured.",
        ),
    ],
)
def test_one_point_states_the_gain_and_whether_the_formula_has_it(
    pair, measured, formula, sentence
):
    assert pair(measured, formula).finding == sentence


def test_a_gain_says_when_it_is_of_one_drop_of_fewer_drops_doubted_or_unfinished(pair):
    single = pair((4, 2), reach=math.inf, finished=False).finding
    assert single.startswith("So far, fICIC gives 2.00 bit/s/Hz more") and "single drop" in single
    results = pair((4, 2))
    table = results.table.assign(count=[9, 9, 1, 1], caution=["", "", "", "too low"])
    said = dataclasses.replace(results, table=table).finding
    assert "(!) in the 1 drop that both have" in said and "%" not in said


def test_a_difference_that_is_only_rounding_is_no_gain(pair):
    assert "have the same rate" in pair((4 + 1e-14, 4), reach=1e-15).finding


def test_a_sweep_states_its_least_and_greatest_gain_and_where_the_formula_is_worst(made_up):
    gains = {"waveform": {0: 1, 10: 3, 20: -1}, "formula": {0: 1, 10: 3.5, 20: 4}}
    results = made_up(
        {SNR: [0, 10, 20]},
        lambda scheme, source, x: 4 + gains[source][x] * (scheme == "ficic"),
        SCHEMES,
        BOTH,
        gain=lambda source, x: around(gains[source][x], 0.1),
    )
    assert results.finding == (
        "Over 3 points, the gain in rate of fICIC over half duplex ranges from +3.00 ± 0.10 "
        "bit/s/Hz (+75 %; SNR at the cell edge 10 dB) to -1.00 ± 0.10 bit/s/Hz (-25 %; SNR at the "
        "cell edge 20 dB). The formula differs at 2 of 3 points; at worst it gives +4.00 against "
        "-1.00 measured (SNR at the cell edge 20 dB)."
    )


def test_a_curve_of_one_scheme_runs_down_to_a_bound(made_up):
    rows = {0: around(0.1, 0.01), 30: (0, 0, 2e-6)}
    results = made_up(
        {"noise.es_n0_db": list(rows)},
        lambda _, source, x: rows[x] if source == "waveform" else around(1e-149 if x else 0.1, 0),
        ["point-to-point"],
        BOTH,
        "ber",
        link="point-to-point",
    )
    assert results.finding == (
        "Over 2 points, the bit error rate ranges from 1.00e-01 ± 10 % (Es/N0 0 dB) to none seen "
        "(< 2.0e-06) (Es/N0 30 dB); the formula agrees, or lies within the interval, at every "
        "point."
    )
    for text in (printed(results), page_text(report_page(results, []))):
        assert "practically 0 (< 1e-12)" in text and "e-149" not in text
    assert "E<sub>s</sub>/N<sub>0</sub> 30 dB" in report_page(results, [])


@pytest.mark.parametrize(
    ("metric", "estimate", "text"),
    [
        (METRICS["sinr_db"], around(-200, 0), "−∞ (none at all)"),
        (METRICS["sir_self_db"], around(200, 0), "∞ (no error at all)"),
        (METRICS["rate"], around(0.0312, 0.004), "0.031 ± 0.004"),
        (METRICS["rate"], around(1e-16, 1e-16), "0.00 ± 0.00"),
        (Metric("Delay (s)", summed=True), around(2e-7, 1e-8), "2.00e-07 ± 1.00e-08"),
        (METRICS["ber"], (1e-3, 1e-5, 6e-3), "1.00e-03 [1.0e-05, 6.0e-03]"),
        (METRICS["oscillating"], (0.25, 0, 1), "2 of 8"),
    ],
)
def test_a_number_is_shown_as_what_it_means(metric, estimate, text):
    assert estimate_text(metric, Estimate(*estimate), 8) == text


def test_terminal_page_and_repr_open_alike_and_share_their_cells(pair):
    results = pair((4.6, 2.79), changes={"pico.users": "2"})
    results.table.loc[0, "caution"] = "run more"
    parts = [results.finding, "Changed from the defaults: pico.users = 2.", "fICIC: run more"]
    parts += ["measured (waveform)", "gain over HD", "4.60 ± 0.40", "+1.81 ± 0.19 (+65 %)"]
    for text in (printed(results), page_text(report_page(results, []))):
        places = [text.index(part) for part in parts]
        assert places == sorted(places)
    assert printed(results).startswith(results.finding)
    assert repr(results).startswith(results.finding)


def test_one_point_is_a_table_and_a_sweep_a_plot(made_up):
    pictures = [Picture(name, "main", "", b"", 5) for name in ("rate", "gains")]
    assert "<img" not in report_page(made_up({}, lambda *_: 1), pictures)
    assert report_page(made_up({SNR: [0, 1]}, lambda *_: 1), pictures).count("<img") == 2


def test_a_validation_opens_with_its_outcome_and_main_cause(validation):
    verdicts = validation.verdicts
    chosen = "scheme == 'ficic' and quantity == 'sinr' and against == 'formula'"
    (gap,) = verdicts.query(chosen)["gap_db"]
    agreeing = sum(verdicts["verdict"] == "agrees")
    assert validation.finding.startswith(f"Validation not passed: {agreeing} of {len(verdicts)}")
    assert f"The measured SINR of fICIC is {-gap:.2f} dB [" in validation.finding
    assert "] below the formula's." in validation.finding
    assert "The main cause is radiated distortion." in validation.finding
    assert validation.finding in page_text(report_page(validation, []))


def test_changes_are_the_keys_off_their_defaults_that_are_not_swept():
    keys = {"sources": "formula", "drops": 2, "pico.users": 1, "pico.power_dbm": 27}
    keys |= {"link": "narrowband", "pico.transmitter": [{"model": "rapp", "smoothness": 3}]}
    results = run(keys, sweep={"pico.transmitter.1.backoff_db": [6, 9], SNR: [5]})
    assert results.info["changes"] == {
        "pico.power_dbm": "27.0",
        "pico.transmitter.1.model": '"rapp"',
        "pico.transmitter.1.smoothness": "3",
    }
    assert '27.0, pico.transmitter.1.model = "rapp" (smoothness = 3).' in printed(results)


def test_a_point_is_named_by_no_more_keys_than_it_takes(made_up):
    sweep = {"a,b,c": [(1, 5, 7), (2, 6, 7), (2, 6, 8)]}
    assert "(a = 2, c = 8)" in made_up(sweep, lambda *k: k[2] + k[4]).finding


def test_the_main_metric_is_the_links_unless_the_scenario_names_one():
    keys = {"sources": "formula", "drops": 2}
    assert run(keys, "ofdm-ber").finding.startswith("By the formula, the bit error rate is")
    assert "the SINR is" in run(keys | {"figure.metric": "sinr_db"}, "ofdm-ber").finding
    with pytest.raises(linksim.InputError, match="did you mean sinr_db"):
        run(keys | {"figure.metric": "snr_db"}, "ofdm-ber")


def test_a_width_that_no_column_has_is_refused(sweep_folder):
    with pytest.raises(linksim.InputError, match=r"column_mm = 3\.5: should be greater"):
        CliRunner().invoke(
            app, ["report", str(sweep_folder), "--column-mm", "3.5"], catch_exceptions=False
        )


@pytest.mark.parametrize(("formula", "agrees"), [(0.305, True), (0.325, False)])
def test_a_high_bit_error_rate_agrees_only_within_half_a_decibel(made_up, formula, agrees):
    """Q(√(2 · SINR)) goes from 0.3 to 0.31 in 0.5 dB, and to 0.325 in 1.25 dB."""
    rates = {"waveform": 0.3, "formula": formula}
    results = made_up({}, lambda _, s: around(rates[s], 0.001), ["ficic"], BOTH, "ber")
    assert ("the formula agrees" in results.finding) == agrees


@pytest.mark.slow
def test_the_terminal_says_a_remark_once_and_after_the_finding(tmp_path):
    keys = ["sources=formula", "drops=8", "pico.forward_gain_db=9", "pico.forward_taps=27"]
    words = [word for key in keys for word in ("--set", key)]
    done = cli("run", "quickstart", *words, "--jobs", 1, "--out", tmp_path)
    assert done.stdout.startswith(linksim.load(tmp_path).finding)
    assert done.stdout.count("Note: fICIC loses") == 1 and "loses" not in done.stderr
    assert "overruns the prefix" in done.stderr and "overruns the prefix" not in done.stdout
