"""Paths and frequency responses, in the layouts of the tools that make them."""

import time

import numpy as np
import pytest
import scipy.io
from hypothesis import given, settings
from hypothesis import strategies as st

from channel_support import (
    RATE_HZ,
    USED_HZ,
    as_read,
    error_db,
    file_keys,
    of_taps,
    response_of,
    said,
    traced,
)
from linksim import InputError
from linksim.model.channel_advice import looks_like_response
from linksim.network.band import Band
from support import NARROW, link_of, per_drop, row, run

FORMULA = {"sources": "formula"}
EXACT_DB = -50
ALL_HZ = np.arange(-256, 256) * 15e3
WRITERS = {
    "plain.npz": lambda path, arrays: np.savez(path, **arrays),
    "packed.npz": lambda path, arrays: np.savez_compressed(path, **arrays),
    "v6.mat": scipy.io.savemat,
    "v7.mat": lambda path, arrays: scipy.io.savemat(path, arrays, do_compression=True),
}


def as_matlab(array):
    """Without its trailing axes of length one."""
    while array.ndim > 2 and array.shape[-1] == 1:
        array = array[..., 0]
    return array


def paths_in(layout, gains, delays, by_antenna):
    """As the tool saves them. A gain of 0 is a missing path."""
    missing, each = ~gains.any(axis=(1, 2)), np.broadcast_to(delays[:, None, None], gains.shape)
    if layout == "sionna":
        tau = np.where(gains == 0, -1, each)[:, :, None] if by_antenna else None
        tau = np.where(missing, -1, delays)[:, None] if tau is None else tau
        return {"pbs_pue": gains[:, :, None, :, :, None], "delays_s": tau}
    if layout == "deepmimo":
        unused = np.full((len(delays), 2), np.nan)
        return {"pbs_pue": gains, "delays_s": np.c_[np.where(missing, np.nan, delays), unused]}
    if layout == "quadriga":
        delay = as_matlab(np.moveaxis(each, 0, -1)) if by_antenna else delays.T
        return {"pbs_pue": as_matlab(np.moveaxis(gains, 0, -1)), "delays_s": delay}
    return {"pbs_pue": gains, "pbs_pue_delays_s": each if by_antenna else delays}


def response_in(layout, gains, delays):
    """As the tool saves it, and the frequency at which the band's centre then lies."""
    if layout == "sionna":
        found = response_of(gains, delays, ALL_HZ)[:, :, None, :, None]
        return {"pbs_pue": found, "frequencies_hz": ALL_HZ}, 0
    if layout == "deepmimo":
        hertz = np.arange(512) * 10e6 / 512
        found = response_of(gains, delays, hertz) / np.sqrt(512)
        return {"pbs_pue": found, "frequencies_hz": hertz, "subcarriers": 512}, 5e6
    if layout == "quadriga":
        hertz = np.arange(1024) * 20e6 / 1024
        found = as_matlab(np.moveaxis(response_of(gains, delays, hertz), 0, -1))
        return {"pbs_pue": found, "frequencies_hz": hertz}, 10e6
    hertz = np.fft.fftfreq(512, 1 / RATE_HZ)
    return {"pbs_pue": response_of(gains, delays, hertz), "frequencies_hz": hertz}, 0


@pytest.mark.parametrize("layout", ["linksim", "sionna", "deepmimo", "quadriga"])
@pytest.mark.parametrize("content", ["paths", "response"])
def test_what_numpy_and_scipy_write_reads_back_as_the_same_channel(tmp_path, content, layout):
    @settings(derandomize=True, database=None, deadline=None, max_examples=20)
    @given(
        st.integers(0, 10**6),
        st.tuples(st.integers(1, 4), st.integers(1, 3), st.integers(1, 3), st.integers(1, 5)),
        st.sampled_from(list(WRITERS)),
        st.booleans(),
    )
    def check(seed, shape, name, by_antenna):
        gains, delays = traced(seed, *shape)
        kept = np.random.default_rng(seed).integers(0, shape[3] + 1, shape[0])
        gains[1:] *= (np.arange(shape[3]) < kept[:, None])[1:, None, None]
        arrays, centre_hz = paths_in(layout, gains, delays, by_antenna), 0
        if content == "response":
            arrays, centre_hz = response_in(layout, gains, delays)
        path = tmp_path / f"{seed} {shape} {by_antenna} {name}"
        WRITERS[name](path, arrays)
        found = as_read(file_keys(path, content, layout, *shape[1:3]))
        assert error_db(found, response_of(gains, delays, centre_hz + USED_HZ)) < EXACT_DB

    check()


@pytest.mark.parametrize("content", ["paths", "response"])
def test_a_run_on_sionnas_six_axes_has_the_rate_of_the_paths(tmp_path, content):
    gains, delays = traced(1, receivers=2)
    arrays = paths_in("sionna", gains.astype("c8"), delays.astype("f4"), False)
    arrays = response_in("sionna", gains, delays)[0] if content == "response" else arrays
    np.savez(tmp_path / "h.npz", **arrays)
    keys = file_keys(tmp_path / "h.npz", content, "sionna", 2)
    results = run(keys | {"channels.normalise": True, "noise.es_n0_db": 30})
    powers = abs(response_of(gains, delays, USED_HZ)) ** 2
    rates = np.log2(1 + 1e3 * powers.sum(axis=(1, 2)) / powers.mean()).mean(axis=1)
    np.testing.assert_allclose(per_drop(results, source="formula"), rates, atol=0.005)
    np.testing.assert_allclose(per_drop(results), rates, atol=0.04)
    assert not results.info["notes"]


def test_sionnas_taps_batches_and_time_steps_become_drops_in_order(tmp_path):
    taps = np.random.default_rng(0).normal(size=(2, 3, 2, 1, 1, 4, 5))
    np.savez(tmp_path / "h.npz", pbs_pue=taps)
    keys = file_keys(tmp_path / "h.npz", "taps", "sionna", 2)
    found = link_of(keys, drops=24).hop.taps
    for drop, (batch, receiver, step) in enumerate(np.ndindex(2, 3, 4)):
        np.testing.assert_array_equal(found[drop], taps[batch, receiver, :, 0, :, step])
    assert said(run(keys | FORMULA), "4 time steps", "intervals")


def test_deepmimos_gains_close_the_gaps_that_its_delays_keep(tmp_path):
    gains, delays = traced(2, drops=1, paths=2)
    padded = np.concatenate([gains, 0 * gains[..., :1]], axis=3)
    np.savez(tmp_path / "h.npz", pbs_pue=padded, delays_s=np.insert(delays, 1, np.nan, axis=1))
    found = as_read(file_keys(tmp_path / "h.npz", "paths", "deepmimo"))
    assert error_db(found, response_of(gains, delays, USED_HZ)) < EXACT_DB


def test_paths_on_samples_are_those_taps_wherever_they_start(tmp_path):
    np.savez(tmp_path / "h.npz", pbs_pue=[1, 0.5j], delays_s=3.21e-6 + np.r_[0, 2] / RATE_HZ)
    taps = link_of(file_keys(tmp_path / "h.npz", "paths"), drops=1).hop.taps
    np.testing.assert_array_equal(taps.ravel(), [1, 0, 0.5j])


@pytest.mark.parametrize(
    ("hertz", "holes"), [(USED_HZ, False), (ALL_HZ, True), (np.arange(-150, 150) * 15e3, False)]
)
def test_a_response_may_lack_the_centre_and_the_guards(tmp_path, hertz, holes):
    gains, delays = traced(3, drops=30)
    measured = response_of(gains, delays, hertz) * (np.isin(hertz, USED_HZ) if holes else 1)
    np.savez(tmp_path / "h.npz", pbs_pue=measured[:, 0, 0], frequencies_hz=hertz)
    keys = file_keys(tmp_path / "h.npz", "response")
    assert error_db(as_read(keys), response_of(gains, delays, USED_HZ)) < EXACT_DB
    assert link_of(keys).longest_delay <= 36


def test_a_noisy_response_stays_short_and_tame_and_is_named(tmp_path):
    gains, delays = traced(4, drops=30)
    true = response_of(gains, delays, USED_HZ)
    level = np.sqrt(np.mean(abs(true) ** 2, axis=3, keepdims=True) / 200)
    noise = level * (np.random.default_rng(0).normal(size=(*true.shape, 2)) @ [1, 1j])
    np.savez(tmp_path / "h.npz", pbs_pue=true + noise, frequencies_hz=USED_HZ)
    keys = file_keys(tmp_path / "h.npz", "response")
    taps = link_of(keys, drops=30).hop.taps
    assert error_db(as_read(keys), true) < -20
    assert taps.shape[3] <= 36 and np.sum(abs(taps) ** 2) < 2 * np.sum(abs(true) ** 2) / 300
    assert said(run(keys | FORMULA), "miss its response by up to -", "noisy")


def test_paths_keep_their_response_on_nrs_widest_band_and_a_full_one_is_named(tmp_path):
    gains, delays = traced(5)
    np.savez(tmp_path / "h.npz", pbs_pue=gains, delays_s=delays)
    keys = file_keys(tmp_path / "h.npz", "paths")
    found = as_read(keys | {"waveform.spacing_khz": 30, "waveform.resource_blocks": 273})
    assert error_db(found, response_of(gains, delays, np.arange(-1638, 1638) * 30e3)) < EXACT_DB
    assert said(run(keys | FORMULA | {"waveform.subcarriers": 512}), "need a wider guard")


@pytest.mark.parametrize("content", ["paths", "response"])
def test_a_single_carrier_has_the_response_at_the_centre(tmp_path, content):
    gains, delays = traced(6)
    arrays = paths_in("linksim", gains, delays, False)
    arrays = response_in("linksim", gains, delays)[0] if content == "response" else arrays
    np.savez(tmp_path / "h.npz", **arrays)
    hop = link_of(file_keys(tmp_path / "h.npz", content) | {"waveform.fft_size": 1}, drops=4).hop
    np.testing.assert_allclose(hop.taps, gains.sum(axis=3, keepdims=True))


def cell_file(path, content, direct_us):
    """One pico station that stands still, and three places of its user."""
    shapes = {"mbs_pbs": (1, 2, 1), "mbs_pue": (3, 1, 1), "pbs_pue": (3, 1, 2)}
    flights_us = {"mbs_pbs": 3.0, "mbs_pue": np.c_[direct_us], "pbs_pue": 0.2}
    levels, arrays, true = {"mbs_pbs": 30, "mbs_pue": 0.3, "pbs_pue": 3}, {}, {}
    for seed, (name, shape) in enumerate(shapes.items()):
        gains, delays = traced(seed, *shape, paths=3, spread_s=2e-7)
        gains = gains * levels[name]
        delays = delays - delays.min(axis=1, keepdims=True) + 1e-6 * flights_us[name]
        true[name] = response_of(gains, delays, USED_HZ)
        arrays |= {name: gains, f"{name}_delays_s": delays}
        if content == "response":
            arrays |= {name: response_of(gains, delays, ALL_HZ), "frequencies_hz": ALL_HZ}
    np.savez(path, **arrays)
    return {"channels.file": path, "channels.content": content, "macro.antennas": 1}, true


@pytest.mark.parametrize("content", ["paths", "response"])
def test_the_cell_keeps_the_forwarded_way_as_much_later_than_the_direct_one(tmp_path, content):
    keys, true = cell_file(tmp_path / "h.npz", content, [2.6, 3.2, 4.4])
    drop = link_of(keys, drops=3).drop

    def between(hops):
        return hops["mbs_pbs"][:, :1] * hops["pbs_pue"][:, :, :1] * hops["mbs_pue"].conj()

    found = {name: of_taps(getattr(drop, name).taps) for name in true}
    assert error_db(between(found), between(true)) < EXACT_DB + 10  # three errors add
    results = run(keys | {"schemes": ["ficic", "hd"]})
    assert not said(results, "prefix")
    for scheme in ("ficic", "hd"):
        formula, waveform = (row(results, source=s, scheme=scheme) for s in ("formula", "waveform"))
        assert waveform.count == 3 and waveform.value == pytest.approx(formula.value, abs=0.1)


def test_converted_drops_are_saved_as_taps_that_give_the_same_run(tmp_path):
    keys, _ = cell_file(tmp_path / "h.npz", "paths", [2.6, 3.2, 4.4])
    keys |= FORMULA | {"knowledge.estimation": "imperfect"}
    first = run(keys | {"channels.save": True}, out=tmp_path / "out")
    keys["channels.file"] = tmp_path / "out" / "channels.npz"
    with pytest.raises(InputError, match=r"is from channels\.save"):
        run(keys)
    again = run(keys | {"channels.content": "taps"})
    np.testing.assert_allclose(again.table["value"], first.table["value"], rtol=1e-9)


def test_a_tools_receivers_become_the_users_of_the_cell_in_turn(tmp_path):
    shapes = {"mbs_pbs": (1, 2, 1), "mbs_pue": (6, 1, 1), "pbs_pue": (6, 1, 2)}
    hops = {name: traced(k, *shape, paths=1)[0] for k, (name, shape) in enumerate(shapes.items())}
    np.savez(tmp_path / "h.npz", **{n: g[:, :, None, :, None] for n, g in hops.items()})
    keys = NARROW | {"channels.file": tmp_path / "h.npz", "channels.layout": "sionna"}
    keys |= {"macro.antennas": 1}
    found = link_of(keys | {"pico.users": 2}, drops=3).drop.pbs_pue.taps
    np.testing.assert_array_equal(found[1], hops["pbs_pue"][2:4, 0])
    with pytest.raises(InputError, match="6 receivers, which do not fill drops of 4 users"):
        run(keys | {"pico.users": 4, "pico.tx_antennas": 4})


def test_a_response_that_is_given_as_taps_is_named(tmp_path):
    arrays, _ = response_in("deepmimo", *traced(7))
    np.savez(tmp_path / "alone.npz", pbs_pue=arrays["pbs_pue"])
    np.savez(tmp_path / "both.npz", **arrays)
    np.savez(tmp_path / "paths.npz", **paths_in("deepmimo", *traced(7), False))
    for name, words in (
        ("alone", "looks like a frequency response"),
        ("both", 'channels.content = "response"'),
        ("paths", 'channels.content = "paths"'),
    ):
        assert said(run(file_keys(tmp_path / f"{name}.npz") | FORMULA), "is read as", words)
    np.savez(tmp_path / "cir.npz", pbs_pue=SIX)
    assert said(run(file_keys(tmp_path / "cir.npz", "taps", "sionna") | FORMULA), "as one tap")


@pytest.mark.parametrize("count", [16, 30, 64, 300, 512])
def test_responses_and_taps_are_told_apart(count):
    band, lags = Band(1024, 600), np.arange(count)
    for seed in range(30):
        gains, delays = traced(seed, drops=1 + seed % 3, spread_s=3e-7)
        noise = np.random.default_rng(seed).normal(size=(len(gains), 1, 1, count, 2)) @ [1, 1j]
        early = (delays - delays.min(axis=1, keepdims=True))[:, None, None, :, None] * RATE_HZ
        sampled = (gains[..., None] * np.sinc(lags - 4 - early)).sum(axis=3)
        assert looks_like_response(response_of(gains, delays, lags * 4.5e6 / count), band)
        for taps in (sampled, noise, noise * np.exp(-4 * lags / count)):
            assert not looks_like_response(taps, band)


GAINS, DELAYS = traced(8)
RESPONSE, SIX = response_of(GAINS, DELAYS, ALL_HZ), GAINS[:, :, None, :, :, None]
NOISE = np.random.default_rng(0).normal(size=RESPONSE.shape)


def paths(gains=GAINS, delays=DELAYS):
    return {"pbs_pue": gains, "delays_s": delays}


def response(values=RESPONSE, hertz=ALL_HZ):
    return {"pbs_pue": values, "frequencies_hz": hertz}


@pytest.mark.parametrize(
    ("arrays", "content", "layout", "message"),
    [
        (paths(SIX), "taps", "linksim", 'channels.layout = "sionna"'),
        (paths(SIX), "taps", "sionna", 'channels.content = "paths"'),
        (paths(SIX[..., 0]), "paths", "sionna", r"save what paths\.cir"),
        (paths(SIX.repeat(2, axis=2)), "paths", "sionna", "2 transmitters, but a hop has one"),
        (paths(SIX), "paths", "sionna", r"its delays have \(4, 6\)"),
        (paths(SIX[..., :0, :]), "paths", "sionna", "no axis may be empty"),
        (paths(), "taps", "deepmimo", "saves no taps"),
        (paths(), "taps", "quadriga", "saves no taps"),
        (paths(), "paths", "quadriga", r"\(path, snapshot\)"),
        (response(), "paths", "linksim", "named pbs_pue_delays_s or delays_s"),
        (paths(delays=DELAYS * 1e9), "paths", "linksim", "are its delays in seconds"),
        (paths(delays=-DELAYS), "paths", "linksim", "a path with the delay -"),
        (paths(GAINS * np.nan), "paths", "linksim", "no NaN"),
        (paths(), "response", "linksim", "or frequencies_hz"),
        (response(), "response", "deepmimo", "ofdm.subcarriers"),
        (response(hertz=USED_HZ), "response", "linksim", "frequencies_hz has 300 numbers"),
        (response(hertz=ALL_HZ / 1e6), "response", "linksim", "more frequencies, in hertz"),
        (response(RESPONSE[..., :1], [0]), "response", "linksim", "save more frequencies"),
        (response(hertz=ALL_HZ * 1e3), "response", "linksim", "closer together"),
        (response(hertz=ALL_HZ * (1 + abs(ALL_HZ) / 1e7)), "response", "linksim", "even grid"),
        (response(hertz=ALL_HZ * 0), "response", "linksim", "distinct frequencies"),
        (response(NOISE), "response", "linksim", "no response of a few paths"),
    ],
)
def test_a_file_that_is_not_what_the_keys_say_is_refused(
    tmp_path, arrays, content, layout, message
):
    np.savez(tmp_path / "h.npz", **arrays)
    with pytest.raises(InputError, match=rf"pbs_pue in .*h\.npz .*{message}"):
        run(file_keys(tmp_path / "h.npz", content, layout))


@pytest.mark.parametrize(
    ("arrays", "content", "message"),
    [
        (paths(np.ones((2, 2)), [0, 1e-3]), "paths", "limit is 4096 taps"),
        (paths(np.ones((40_000, 2)), [0, 5e-4]), "paths", "limit is 134,217,728"),
        (response(np.ones(70_000), np.arange(70_000) * 100), "response", "limit is 65,536"),
    ],
)
def test_past_a_limit_the_refusal_is_quick(tmp_path, arrays, content, message):
    np.savez(tmp_path / "h.npz", **arrays)
    started = time.process_time()
    with pytest.raises(InputError, match=message):
        run(file_keys(tmp_path / "h.npz", content))
    assert time.process_time() - started < 5
