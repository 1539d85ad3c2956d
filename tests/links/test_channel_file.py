"""Users' own drops, and their own delay profiles."""

import numpy as np
import pytest
import scipy.io

from linksim import InputError
from support import DIRECT, NARROW, per_drop, row, run

NOISE = 10 ** ((46 - 128.1 - 37.6 * np.log10(0.5) - 20 - 30) / 10)
ONE_EACH = {**NARROW, "macro.antennas": 1, "pico.rx_antennas": 1, "schemes": ["hd", "ficic"]}


def arrays(drops=5):
    rng = np.random.default_rng(1)
    shapes = {"mbs_pbs": (1, 1, 1), "mbs_pue": (1, 1, 1), "pbs_pue": (1, 2, 1)}
    return {
        name: 1e-5 * rng.normal(size=(drops, *shape, 2)) @ [1, 1j] for name, shape in shapes.items()
    }


@pytest.mark.parametrize("form", ["npz", "mat", "row vectors", "single precision"])
def test_drop_i_of_the_run_is_drop_i_of_the_file(tmp_path, form):
    given, folder = arrays(), tmp_path / "mes données"
    folder.mkdir()
    name = "h.npz" if form in ("npz", "single precision") else "h.mat"
    if name == "h.npz":
        np.savez(
            folder / name,
            **{k: np.asfortranarray(v, "c8" if form != "npz" else None) for k, v in given.items()},
        )
    else:
        cut = {k: v[..., 0] if k == "pbs_pue" else v[:, 0, 0, 0] for k, v in given.items()}
        scipy.io.savemat(folder / name, cut, oned_as="row" if form == "row vectors" else "column")
    (folder / "s.toml").write_text(f'[channels]\nfile = "{name}"')
    results = run({**ONE_EACH, "sources": "formula"}, folder / "s.toml")
    sinr = np.sum(abs(given["pbs_pue"]) ** 2, axis=(1, 2, 3)) / (
        10**1.6 * abs(given["mbs_pue"].ravel()) ** 2 + NOISE
    )
    np.testing.assert_allclose(
        per_drop(results, source="formula", scheme="hd"), np.log2(1 + sinr), rtol=1e-6
    )


def test_a_runs_saved_drops_give_the_same_results(tmp_path):
    keys = {"drops": 3, "waveform.symbols": 14, "schemes": ["ficic", "comp-cb"]}
    first = run({**keys, "channels.save": True}, out=tmp_path)
    del keys["drops"]
    again = run({**keys, "channels.file": tmp_path / "channels.npz"})
    np.testing.assert_allclose(again.table["value"], first.table["value"], rtol=1e-6)


@pytest.mark.parametrize(
    ("change", "keys", "message"),
    [
        ({"pbs_pue": np.ones((5, 1, 3, 1))}, {}, r"shape \(5, 1, 3, 1\).*pico.tx_antennas = 2"),
        ({"pbs_pue": np.ones((5, 1, 2, 3))}, {}, "takes one tap"),
        ({"pbs_pue": np.ones((4, 1, 2, 1))}, {}, "differ in their number of drops"),
        ({"mbs_pue": np.r_[1, 1, np.nan, 1, 1]}, {}, "mbs_pue .* drop 2 .* NaN"),
        ({"mbs_pus": np.ones(5)}, {}, "did you mean mbs_pue"),
        ({}, {"macro.antennas": 2}, "no array named mbs_mue"),
        ({}, {"drops": 6}, "holds 5"),
    ],
)
def test_a_file_that_does_not_fit_is_refused(tmp_path, change, keys, message):
    np.savez(tmp_path / "h.npz", **arrays() | change)
    with pytest.raises(InputError, match=message):
        run({**ONE_EACH, **keys, "channels.file": tmp_path / "h.npz"})


@pytest.mark.slow
@pytest.mark.parametrize("link", ["narrowband", "ofdm"])
@pytest.mark.parametrize("dead", ["mbs_pbs", "mbs_pue", "pbs_pue"])
def test_a_zero_channel_gives_its_limit(tmp_path, link, dead):
    np.savez(tmp_path / "h.npz", **arrays(2) | {dead: 0 * arrays(2)[dead]})
    keys = {**ONE_EACH, "link": link, "channels.file": tmp_path / "h.npz", "waveform.symbols": 14}
    results = run({**keys, "sources": ["formula", "exact", "waveform"]})
    assert np.isfinite(results.drops["value"]).all() and not results.info["failures"]
    ficic, hd = (row(results, source="formula", scheme=scheme).value for scheme in ("ficic", "hd"))
    assert ficic == pytest.approx(hd) and (hd == 0) == (dead == "pbs_pue")


def test_a_delay_profile_from_a_file_is_the_one_typed_in(tmp_path):
    (tmp_path / "p.csv").write_text("Power (dB);Delay (us)\r\n0;0\r\n-3,5;0,26\r\n")
    keys = {**DIRECT, "drops": 3, "waveform.symbols": 14}
    typed = run({**keys, "channels.profile": {"delays_ns": [0, 260], "powers_db": [0, -3.5]}})
    assert run({**keys, "channels.profile.file": tmp_path / "p.csv"}).table.equals(typed.table)
    assert per_drop(typed).std() > 0.1


@pytest.mark.parametrize(
    "keys",
    [
        {**NARROW, "first_drop": 3},
        {**DIRECT, "first_drop": 3, "channels.model": "rayleigh"},
        {**NARROW, "knowledge.estimation": "imperfect", "pico.max_distance_m": 400},
    ],
)
def test_saved_drops_keep_their_numbers_and_their_mean_powers(tmp_path, keys):
    keys = {**keys, "waveform.symbols": 14}
    first = run({**keys, "drops": 4, "channels.save": True}, out=tmp_path)
    again = run({**keys, "channels.file": tmp_path / "channels.npz"})
    assert list(again.drops["drop"]) == list(first.drops["drop"])
    np.testing.assert_allclose(again.table["value"], first.table["value"], rtol=1e-9)


def test_saved_drops_say_where_they_start(tmp_path):
    keys = {**NARROW, "sources": "formula"}
    run({**keys, "first_drop": 3, "drops": 4, "channels.save": True}, out=tmp_path)
    with pytest.raises(InputError, match="set first_drop = 3"):
        run({**keys, "channels.file": tmp_path / "channels.npz"})


def test_a_calibration_takes_the_first_drops_that_were_saved(tmp_path):
    keys = {**NARROW, "sources": "formula", "first_drop": 3, "pico.design_residual": "measured"}
    first = run({**keys, "drops": 8, "channels.save": True}, out=tmp_path)
    again = run({**keys, "channels.file": tmp_path / "channels.npz"})
    assert not again.info["failures"] and len(again.drops) == len(first.drops)


def test_saved_taps_that_were_edited_are_read_like_any_others(tmp_path):
    keys = {**NARROW, "sources": "formula", "knowledge.estimation": "imperfect", "drops": 4}
    run({**keys, "channels.save": True}, out=tmp_path)
    saved = dict(np.load(tmp_path / "channels.npz"))
    taps = {name: array / 100 for name, array in saved.items() if "linksim" not in name}
    np.savez(tmp_path / "edited.npz", **saved | taps)
    np.savez(tmp_path / "plain.npz", **taps)
    edited, plain = (
        run({**keys, "channels.file": tmp_path / f"{n}.npz"}) for n in ("edited", "plain")
    )
    assert edited.table.equals(plain.table)
