"""What a run says of keys without effect, of settings that its formula lacks, and in its title."""

import warnings
from pathlib import Path

import pytest

import linksim
from linksim.links import NarrowbandLink
from linksim.registry import entries
from linksim.scenario.loading import load_study
from linksim.scenario.writing import to_toml
from support import DIRECT, NARROW, rows, run

FIXTURES = Path(__file__).parents[1] / "fixtures"
RAPP = [{"model": "rapp", "backoff_db": 6}]
ALL_SOURCES = {"sources": ["formula", "exact", "waveform"]}


def said(scenario, keys=None, sweeps=None, about="no effect", **options):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        load_study(scenario, keys, sweeps, **options)
    return [str(each.message) for each in caught if about in str(each.message)]


def shown(folder, scenario, keys=None, sweeps=None):
    with warnings.catch_warnings(action="ignore"):
        text = to_toml(load_study(scenario, keys, sweeps))
    (folder / "shown.toml").write_text(text, encoding="utf-8")
    return folder / "shown.toml"


def test_an_ignored_key_is_named_at_its_default_value_too(tmp_path):
    wanted = ["pico.tx_antennas has no effect on the point-to-point link"]
    assert said("ofdm-ber", {"pico.tx_antennas": 2}) == wanted
    assert said("ofdm-ber", {"pico": {"tx_antennas": 2}}) == wanted
    assert said({**DIRECT, "pico": {"tx_antennas": 2}}) == wanted
    path = shown(tmp_path, "ofdm-ber")
    path.write_text(path.read_text("utf-8").replace("[pico]", "[pico]\ntx_antennas = 2"), "utf-8")
    assert said(path) == wanted


def test_a_short_file_is_held_to_its_defaults_and_a_filled_one_to_its_changes(tmp_path):
    assert said({"coding": {"iterations": 6}}) == ["coding.iterations has no effect without a code"]
    path = shown(tmp_path, "quickstart")
    assert said(path) == said(path, {"sources": "formula"}) == []
    path.write_text(path.read_text("utf-8").replace("iterations = 6", "iterations = 8"), "utf-8")
    assert said(path) == ["coding.iterations has no effect without a code"]


def test_a_shown_sweep_over_links_names_no_default(tmp_path):
    assert said(shown(tmp_path, {}, sweeps={"link": ["ofdm", "point-to-point"]})) == []


@pytest.mark.parametrize("name", ["finished", "half-coded", "half-validation"])
def test_the_files_of_the_release_name_no_default(name):
    assert said(FIXTURES / f"format-1-{name}" / "scenario.toml") == []


def test_one_warning_lists_all_that_the_formula_ignores():
    idle = {"pico.transmitter": RAPP, "pico.canceller": "none", "pico.train_under_macro": True}
    idle |= {"waveform.timing": "true-delay", "macro.blank_share": 0.2}
    (warning,) = said("narrowband", {"sources": "formula", **idle}, about="")
    assert all(key in warning for key in idle) and "waveform.symbols" not in warning
    assert "macro.blank_share has no effect without a scheme with eicic" in warning


def test_a_profile_that_another_model_displaces_is_named_as_it_was_given(tmp_path):
    (tmp_path / "paths.csv").write_text("delay_ns,power_db\n0,0\n400,-3\n")
    keys = {**DIRECT, "channels.profile.file": tmp_path / "paths.csv"}
    assert said({}, keys) == []
    assert said({}, {**keys, "channels.model": "epa"}) == [
        "channels.profile.file has no effect with the channel model epa"
    ]


def test_a_key_that_acts_somewhere_in_a_sweep_is_not_named():
    keys = {**DIRECT, "channels.carrier_ghz": 3.5}
    assert said({}, keys, {"channels.speed_kmh": [0, 30]}) == []
    assert len(said({}, keys, {"noise.es_n0_db": [0, 30]})) == 1


@pytest.mark.parametrize("model", sorted(set(entries("impairment")) - {"measured-amplifier"}))
def test_an_impairment_that_is_left_off_is_named(model):
    (warning,) = said({}, {**DIRECT, "pue.receiver": [*RAPP, model]})
    assert warning.startswith(f"pue.receiver.2 has no effect as {model} is off without ")


def test_a_parameter_that_is_not_the_switch_leaves_it_off():
    assert said({}, {**DIRECT, "pue.receiver": {"model": "adc", "backoff_db": 9}}) == [
        "pue.receiver.1 has no effect as adc is off without bits"
    ]


@pytest.mark.parametrize(
    ("scenario", "key", "value"),
    [
        ("quickstart", "pue.estimator", "lmmse"),
        ("quickstart", "pico.train_under_macro", True),
        ("quickstart", "pico.transmitter", RAPP),
        ("narrowband", "waveform.timing", "true-delay"),
        ("narrowband", "pico.tx_distortion_db", -30),
        ("ofdm-ber", "pue.estimator", "least-squares"),
        ("relay", "relay.receiver", RAPP),
    ],
)
def test_a_run_that_leaves_the_formula_behind_points_to_validate(scenario, key, value):
    pointer = {"about": "linksim validate"}
    (line,) = said(scenario, {key: value}, {"seed": [1, 2]}, **pointer)
    assert key in line
    assert said(scenario, {key: value, "sources": "waveform"}, **pointer) == []
    assert said(scenario, {key: value, **ALL_SOURCES}, **pointer) == []
    assert said(scenario, {key: value, **ALL_SOURCES}, validating=False, **pointer) == [line]


@pytest.mark.filterwarnings("ignore::linksim.LinksimWarning")
@pytest.mark.parametrize(
    ("scenario", "keys", "sweeps", "title"),
    [
        (
            "ofdm-ber",
            {"channels.model": "awgn", "waveform.modulation": "qpsk", "drops": 3},
            {},
            "ofdm-ber with channels.model = awgn, waveform.modulation = qpsk",
        ),
        ("quickstart", {"pico.forward_taps": 8}, {}, "quickstart with pico.forward_taps = 8"),
        ("quickstart", {}, {"pico.forward_taps": [1, 8]}, "quickstart over pico.forward_taps"),
        ("placement", {"pico.distance_m": 60}, {}, "placement with pico.distance_m = 60"),
        ("quickstart", {"pico.forward_taps": 8, "title": "Mine"}, {}, "Mine"),
        ("quickstart", {"drops": 2, "sources": "formula", "stop.seconds": 9}, {"seed": [1, 2]}, ""),
        ("ofdm-ber", {"waveform.modulation": "16-QAM", "waveform.fft_size": 512}, {}, ""),
    ],
)
def test_no_title_is_kept_that_the_settings_may_contradict(scenario, keys, sweeps, title, tmp_path):
    title = title or load_study(scenario).points[0].scenario.title
    assert {point.scenario.title for point in load_study(scenario, keys, sweeps).points} == {title}
    assert load_study(shown(tmp_path, scenario, keys, sweeps)).points[0].scenario.title == title


SIC = {**NARROW, "schemes": "hd-sic", "drops": 4, "waveform.symbols": 28}


def test_feasible_is_the_designs_claim_and_no_measurement():
    feasible = rows(run(SIC | ALL_SOURCES).table, metric="feasible")
    assert set(feasible["source"]) == {"formula", "exact"}
    assert rows(run(SIC | {"sources": "waveform"}).table, metric="feasible").empty


@pytest.mark.slow
def test_trials_that_hold_a_measured_feasible_go_on(tmp_path, monkeypatch):
    with monkeypatch.context() as then:
        measure = NarrowbandLink.simulate
        then.setattr(NarrowbandLink, "simulate", lambda link: link._with_feasible(measure(link)))
        run(SIC | {"drops": 256}, out=tmp_path)
    assert len(linksim.load(tmp_path).table)
    resumed, fresh = run(SIC | {"drops": 260}, out=tmp_path), run(SIC | {"drops": 260})
    assert rows(resumed.table, metric="rate").values.tolist() == (
        rows(fresh.table, metric="rate").values.tolist()
    )


def test_a_warning_points_at_the_users_line():
    with pytest.warns(linksim.LinksimWarning, match="no effect") as caught:
        linksim.run(
            "narrowband", set={"waveform.prefix_samples": 8, "sources": "formula", "drops": 2}
        )
    assert {each.filename for each in caught} == {__file__}
