"""Scenarios as people write them, and the messages for those that cannot run."""

import numpy as np
import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

from linksim import InputError, LinksimWarning
from linksim.links import PointToPointLink, RelayLink
from linksim.scenario.document import built_in, parse_value, parse_values
from linksim.scenario.loading import load_study, schema_keys
from linksim.scenario.writing import to_toml
from support import NARROW, SMALL_BAND, run

CLEAN = """title = "Café"
schemes = ["ficic"]
drops = 1000

[pico]
tx_distortion_db = -50

[waveform]
modulation = "16qam"

[sweep]
"noise.snr_edge_db" = [-5]
"""


def scenarios(path, **settings):
    return [point.scenario for point in load_study(path, settings).points]


@pytest.mark.parametrize(
    "saved",
    [
        CLEAN.encode("utf-8-sig"),
        CLEAN.encode("utf-16"),
        CLEAN.encode("cp1252"),
        CLEAN.replace("\n", "\r\n").encode(),
        CLEAN.replace("16qam", "16-QAM").replace("ficic", "fICIC").encode(),
        CLEAN.replace("1000", "1e3").encode(),
        CLEAN.replace("1000", '"1000"').replace("-50", '"−50"').encode(),
        CLEAN.replace("-", "−").replace('"16qam"', "“16qam”").encode(),
        CLEAN.replace('["ficic"]', '"ficic"').replace("[-5]", "-5").encode(),
        CLEAN.replace("[pico]", "[Pico]").replace("drops", "Drops").encode(),
        CLEAN.replace('"noise.snr_edge_db"', "noise.snr_edge_db").encode(),
    ],
)
def test_a_file_as_people_save_or_type_it_is_the_clean_one(tmp_path, saved):
    (tmp_path / "clean.toml").write_text(CLEAN, encoding="utf-8")
    (tmp_path / "mon scénario.toml").write_bytes(saved)
    assert scenarios(tmp_path / "mon scénario.toml") == scenarios(tmp_path / "clean.toml")


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("drops = 5\nlink = ofdm\n", r"line 2(.|\n)*link = ofdm(.|\n)*quotes"),
        ("[noise]\nsnr_edge_db = 1,5\n", "decimal point"),
        ('[channels]\nfile = "C:\\Users\\x.npz"\n', "single quotes"),
        ("format = 2", "upgrade"),
        ("a = " + "[" * 5000 + "]" * 5000, "nested"),
        ("[pico]\nsir_self_db = 90\ncoupling_db = -50", "only one"),
        (
            "[sweep]\n"
            + "".join(f'"{k}" = {list(range(1, 1001))}\n' for k in ("seed", "drops", "first_drop")),
            "1,000,000,000 points",
        ),
    ],
    ids=range(7),
)
def test_a_faulty_file_is_refused_with_its_cause(tmp_path, text, message):
    (tmp_path / "s.toml").write_text(text)
    with pytest.raises(InputError, match=message):
        load_study(tmp_path / "s.toml")


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"pico.foward_taps": 3}, "unknown key pico.foward_taps: did you mean pico.forward_taps"),
        ({"snr_edge_db": 3}, "did you mean noise.snr_edge_db"),
        ({"drops": 0}, "drops = 0: should be greater than or equal to 1"),
        ({"drops": 2.5}, "drops = 2.5"),
        ({"drops": True}, "should be a number"),
        ({"pico.sir_self_db": float("nan")}, "pico.sir_self_db = nan"),
        ({"pico.sir_self_db": 250}, "needs the training repeated"),
        ({"pico.delay_samples": 0}, "loop needs a delay of at least 1"),
        ({"schemes": "fcic"}, "did you mean ficic"),
        ({"schemes": "hd-sic"}, "users of hd-sic really decode the macro signal: set coding.code"),
        ({"schemes": "eicic", "waveform.symbols": 14}, "too few for a scheme that alternates"),
        ({"waveform.modulation": "32qam"}, "did you mean"),
        ({"waveform.subcarriers": 600}, "more than waveform.fft_size"),
        ({"waveform.fft_size": 2**30}, "less than or equal to 16384"),
        (
            {"macro.antennas": 128, "waveform.fft_size": 16384, "waveform.subcarriers": 16000},
            "past the limit",
        ),
        ({**NARROW, "pico.users": 3}, "pico.users = 3 needs at least 3 transmit antennas"),
        ({**NARROW, "pico.users": 2, "pico.fairness": [0.5, 0.6]}, "must sum to 1"),
        ({**NARROW, "pico.inr_db": 70}, "cannot be reached"),
        (
            {"pico.receiver": "adc", "pico.receiver.1.bitz": 3},
            r"did you mean pico\.receiver\.1\.bits",
        ),
        ({"pico.inr_db": 10, "pico.distance_m": 200}, "give only one"),
        (
            {"link": "point-to-point", "waveform.fft_size": 1, "coding.code": "turbo"},
            "too small for a transport",
        ),
        ({"pico.receiver.3.bits": 3}, "this one has 0"),
        ({"pico.receiver": "adcc"}, "did you mean adc"),
    ],
)
def test_a_faulty_setting_is_refused_with_its_key(keys, message):
    with pytest.raises(InputError, match=message):
        load_study("quickstart", keys)


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"pico.forward_taps": 27}, "overruns the prefix of 36 samples by 1"),
        ({"knowledge.age_ms": 3}, "no effect without channels.speed_kmh"),
        ({"channels.delay_spread_ns": 3}, "no effect without a tdl"),
        ({**NARROW, "channels.model": "etu"}, "delays of the channel model etu are ignored"),
        ({"channels.mbs_pue": "etu"}, "a channel of 38 samples overruns the prefix"),
        (
            {**NARROW, "pico.forward_taps": 8},
            "pico.forward_taps has no effect on the narrowband link",
        ),
    ],
)
def test_what_is_merely_unwise_gets_a_warning(keys, message):
    with pytest.warns(LinksimWarning, match=message):
        load_study("quickstart", keys)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:pico.sir_self_db = 50 takes")
@pytest.mark.filterwarnings("ignore:the narrowband link decodes")
@pytest.mark.filterwarnings("ignore:the formula leaves out (rapp|iq-imbalance)")
@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("name", built_in())
def test_each_built_in_scenario_is_shown_as_a_file_that_means_the_same(name, tmp_path):
    (tmp_path / "shown.toml").write_text(to_toml(load_study(name)), encoding="utf-8")
    again, original = (load_study(s).points for s in (tmp_path / "shown.toml", name))
    assert [point.values for point in again] == [point.values for point in original]
    for first, second in zip(again, original, strict=True):
        blocks = {
            "pico": {"transmitter", "receiver", "canceller"}
        }  # their defaults are written out
        assert first.scenario.model_dump(exclude=blocks) == second.scenario.model_dump(
            exclude=blocks
        )


def test_set_takes_a_key_out_of_the_sweep_and_displaces_its_alternative():
    study = load_study("rate-vs-snr", {"noise.snr_edge_db": 7, "pico.coupling_db": -50})
    assert [point.values for point in study.points] == [
        {"pico.distance_m": 60},
        {"pico.distance_m": 180},
    ]
    assert {(p.scenario.noise.snr_edge_db, p.scenario.pico.coupling_db) for p in study.points} == {
        (7, -50)
    }


def test_values_on_the_command_line_are_toml_or_bare_words():
    texts = ("-inf", "16qam", "1e3", "[ficic, hd]", "{model='adc'}", r"C:\a b.npz", "a # b")
    assert [parse_value(text) for text in texts] == [
        -np.inf,
        "16qam",
        1000,
        ["ficic", "hd"],
        {"model": "adc"},
        *texts[-2:],
    ]
    assert parse_values('1, [2,3],"a,b",hd') == [1, [2, 3], "a,b", "hd"]


JUNK = st.one_of(
    st.sampled_from(
        [
            0,
            1,
            2,
            3,
            -1,
            0.5,
            40,
            1e9,
            -1e9,
            np.inf,
            -np.inf,
            np.nan,
            True,
            "",
            "ofdm",
            "imperfect",
            "lmmse",
            "turbo",
            "etu",
        ]
    ),
    st.text(max_size=4),
    st.lists(st.integers(-1, 3), max_size=2),
    st.dictionaries(st.sampled_from(["model", "x"]), st.integers(0, 1), max_size=1),
)
KEYS = list(
    dict.fromkeys(
        key for link in (PointToPointLink, RelayLink) for key in schema_keys(link.Settings)
    )
)
# These set a run's length or its kernels' shapes; they are left small, so that the test is quick.
SIZES = (
    "drops",
    "waveform.symbols",
    "pico.tx_antennas",
    "pico.rx_antennas",
    "macro.antennas",
    "pico.users",
    "pue.antennas",
)


@pytest.mark.slow
@settings(max_examples=300, suppress_health_check=list(HealthCheck))
@given(
    st.sampled_from(["ofdm", "narrowband", "point-to-point", "relay"]),
    st.dictionaries(
        st.sampled_from([k for k in KEYS if k not in SIZES and k != "waveform"]),
        JUNK,
        min_size=1,
        max_size=2,
    ),
)
def test_any_scenario_runs_to_finite_results_or_is_refused_clearly(link, keys):
    base = {
        "link": link,
        "drops": 2,
        "waveform.symbols": 4,
        **(SMALL_BAND if link != "narrowband" else {}),
    }
    try:
        results = run(base | keys)
    except InputError as error:
        assert "Error:" not in str(error)
    else:
        assert not results.info["failures"]
        assert (
            np.isfinite(results.table["value"]).all() and np.isfinite(results.drops["value"]).all()
        )
        assert not results.table[["low", "high"]].isna().any(axis=None)
