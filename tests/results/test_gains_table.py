import json
import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import scipy.stats
from numpy.testing import assert_allclose

import linksim
from support import NARROW, row, rows, run

FIXTURES = Path(__file__).parents[1] / "fixtures"
KEYS = NARROW | {"schemes": ["ficic", "hd"], "drops": 12, "waveform.symbols": 100}
COLUMNS = ["scheme", "against", "source", "user", "metric", "value", "low", "high", "count"]


def t_test(drops, source, **where):
    rates = rows(drops, metric="rate", source=source, user="all", **where)
    both = rates.pivot(index="drop", columns="scheme", values="value").dropna()
    test = scipy.stats.ttest_rel(both["ficic"], both["hd"])
    return [(both["ficic"] - both["hd"]).mean(), *test.confidence_interval(), len(both)]


def rate_gain(results, source, **where):
    found = rows(results.gains, scheme="ficic", metric="rate", source=source, user="all", **where)
    (numbers,) = found[["value", "low", "high", "count"]].to_numpy()
    return numbers


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    out = tmp_path_factory.mktemp("gains")
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr("linksim.report.writing.write_report", lambda results, folder: None)
        run(KEYS, sweep={"noise.snr_edge_db": [0, 20]}, out=out)
    return out


def test_the_file_has_the_swept_keys_and_each_points_paired_difference(folder):
    results = linksim.load(folder)
    assert list(pd.read_csv(folder / "gains.csv")) == ["noise.snr_edge_db", *COLUMNS]
    assert set(results.gains["against"]) == {"hd"} and set(results.gains["scheme"]) == {"ficic"}
    at = {"noise.snr_edge_db": 20}
    assert_allclose(rate_gain(results, "waveform", **at), t_test(results.drops, "waveform", **at))


@pytest.mark.parametrize("metric", ["ber", "tx_power_dbm", "sinr_db"])
def test_in_the_same_drops_a_gain_is_the_difference_of_the_tables_rows(folder, metric):
    results, at = linksim.load(folder), {"noise.snr_edge_db": 0}
    ficic, hd = (row(results, metric, scheme=s, **at).value for s in ("ficic", "hd"))
    (found,) = rows(results.gains, metric=metric, source="waveform", user="all", **at)["value"]
    assert found == pytest.approx(ficic - hd)


@pytest.mark.parametrize("without", ["its file", "its end"])
def test_gains_from_drops_and_from_trials_are_those_of_the_file(folder, tmp_path, without):
    copy = shutil.copytree(folder, tmp_path / "copy")
    (copy / "gains.csv").unlink()
    if without == "its end":
        info = json.loads((copy / "run.json").read_text("utf-8"))
        (copy / "run.json").write_text(json.dumps(info | {"finished": False}))
    pd.testing.assert_frame_equal(
        linksim.load(copy).gains, linksim.load(folder).gains, check_dtype=False, atol=1e-9
    )


def test_drops_for_which_one_scheme_has_no_number_are_left_out_of_both():
    keys = {"pico.forward_gain_db": 12, "pico.sir_self_db": 62, "sources": "exact", "drops": 40}
    results = run(KEYS | keys)
    ficic, hd = (row(results, source="exact", scheme=s) for s in ("ficic", "hd"))
    assert 3 < ficic.count < hd.count
    assert_allclose(rate_gain(results, "exact"), t_test(results.drops, "exact"))
    assert rate_gain(results, "exact")[0] != pytest.approx(ficic.value - hd.value)


def test_swept_schemes_that_stop_apart_are_paired_in_the_drops_of_both():
    keys = NARROW | {"sources": "formula", "drops": 2000, "stop.relative_width": 0.035}
    results = run(keys, sweep={"schemes": ["ficic", "hd"]})
    assert len({point["drops"] for point in results.info["points"]}) == 2
    assert_allclose(rate_gain(results, "formula"), t_test(results.drops, "formula"))


def test_without_the_baseline_there_are_only_the_columns():
    gains = run(KEYS | {"schemes": "ficic", "sources": "formula"}).gains
    assert gains.empty and list(gains) == COLUMNS


def test_a_folder_of_the_last_release_gets_gains_and_a_users_file_is_not_taken_for_them(
    folder, tmp_path
):
    old = shutil.copytree(folder, tmp_path / "old")
    info = json.loads((old / "run.json").read_text("utf-8"))
    released = json.loads((FIXTURES / "format-1-finished" / "run.json").read_text("utf-8"))
    (old / "run.json").write_text(json.dumps({key: info[key] for key in released if key in info}))
    (old / "gains.csv").write_text("mine\n1\n")
    results, at = linksim.load(old), {"noise.snr_edge_db": 20}
    assert_allclose(rate_gain(results, "waveform", **at), t_test(results.drops, "waveform", **at))
    lines = (old / "drops.csv").read_text().splitlines(keepends=True)
    (old / "drops.csv").write_text("".join(lines[:40]))
    with pytest.warns(linksim.LinksimWarning, match="drops.csv lacks drops"):
        assert linksim.load(old).gains.empty


def test_the_relay_is_held_against_half_duplex():
    gains = run({"sources": "formula", "drops": 4}, "relay").gains
    assert set(zip(gains["scheme"], gains["against"], strict=True)) == {
        ("full-duplex", "half-duplex")
    }
    assert np.isfinite(gains["value"]).all()


@pytest.mark.parametrize(
    ("words", "message"),
    [
        ({"baseline": "half-duplx"}, "did you mean half-duplex"),
        ({"baseline": 3}, "must have baseline"),
        ({"main_metric": "rates"}, "did you mean rate"),
    ],
)
def test_a_link_with_a_baseline_or_main_metric_that_it_lacks_is_refused(words, message):
    with pytest.raises(linksim.InputError, match=message):
        linksim.link("misworded")(type("Misworded", (linksim.links.RelayLink,), words))
