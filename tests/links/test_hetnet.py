"""The whole link: the engine's modes, the reality of the loop, and the training."""

import tracemalloc

import numpy as np
import pytest
from scipy.special import erfc

from linksim.blocks.cancellers.training import orthogonal_pilots
from linksim.links.data.run import RunOptions
from linksim.links.hetnet.sounding import known_channels
from linksim.origins import is_built_in
from linksim.registry import entries
from support import DIRECT, GAUSSIAN, NARROW, SMALL_BAND, link_of, per_drop, row, rows, run, slow

SHORT = {"waveform.symbols": 4, "waveform.subframe_symbols": 2}


def received(link, **engine):
    seen = []
    readings = link.run(RunOptions(seen.append, keep_error=True, **engine))
    return np.array([subframe.error for subframe in seen]), readings.metrics


@pytest.mark.parametrize(
    "keys",
    [
        {**SHORT, "pico.leak_taps": 2, "pico.tx_distortion_db": -40},
        slow({**NARROW, "waveform.symbols": 60, "waveform.subframe_symbols": 20, "pico.users": 2}),
    ],
)
def test_the_compiled_link_equals_the_per_sample_reference_in_any_chunks(keys):
    errors, reading = received(link_of(keys, drops=1), compiled=False)
    for chunk_ticks in (3, 401, 10_000):
        fast, meters = received(link_of(keys, drops=1), chunk_ticks=chunk_ticks)
        assert abs(fast - errors).max() < 1e-9 * abs(errors).max()
        np.testing.assert_allclose(meters["tx_power_dbm"], reading["tx_power_dbm"], rtol=1e-9)
        assert np.array_equal(meters["ber"].errors, reading["ber"].errors)


@pytest.mark.parametrize("keys", [{"pico.canceller": "none"}, {"pico.forward_gain_db": 60}])
def test_an_unstable_loop_oscillates_and_says_so_without_nan(keys):
    results = run({"waveform.symbols": 28, **keys, "drops": 4, "schemes": "ficic"})
    assert row(results, "oscillating").value == 1
    assert row(results, "tx_power_dbm").value > 55
    assert any("oscillates in 4 of 4 drops" in note for note in results.info["notes"])
    assert np.isfinite(results.table[["value", "low", "high"]]).all(axis=None)
    assert np.isfinite(results.drops["value"]).all()


@pytest.mark.slow
def test_the_drops_that_oscillate_are_those_whose_leak_closes_a_loop_of_gain_above_one():
    keys = {**NARROW, "pico.canceller": "none", "pico.coupling_db": -65}
    link, seen = (
        link_of({**keys, "waveform.subframe_symbols": 2000, "waveform.symbols": 2000}, drops=32),
        [],
    )
    oscillating = link.run(RunOptions(seen.append)).metrics["oscillating"]
    gains = abs(
        np.linalg.eigvals(
            link.designs[0].forwarding[..., 0] @ seen[0].training.self_interference[..., 0]
        )
    ).max(axis=1)
    assert 4 < oscillating.sum() < 28 and np.array_equal(oscillating, gains > 1)


def test_one_sample_more_delay_than_designed_loses_the_gain_over_hd():
    keys = {"drops": 8, "waveform.symbols": 28, "schemes": ["ficic", "hd"]}
    gains = []
    for extra in (0, 1):
        results = run({**keys, "pico.extra_delay_samples": extra})
        gains.append(row(results, scheme="ficic").value - row(results, scheme="hd").value)
    assert gains[0] > 1 and gains[1] < 0.2 * gains[0]


@pytest.mark.parametrize(("antennas", "taps"), [(1, 1), (2, 1), (3, 1), (2, 5), (3, 3)])
def test_training_pilots_are_orthogonal_over_antennas_and_lags(antennas, taps):
    pilots = orthogonal_pilots(antennas, taps, 1, taps - 1)
    lagged = np.hstack([pilots[taps - 1 - lag : len(pilots) - lag] for lag in range(taps)])
    np.testing.assert_allclose(lagged.conj().T @ lagged, taps * np.eye(antennas * taps), atol=1e-12)


def test_the_estimates_error_has_the_papers_covariance():
    """Eq. (7) depends on the leak, so each error is whitened by its own covariance."""
    mu_x, mu_y = 1e-3, 2e-3
    keys = {
        "pico.tx_distortion_db": -30,
        "pico.rx_distortion_db": 10 * np.log10(mu_y),
        "pico.coupling_db": -95,
    }
    link, seen = (
        link_of(
            {**NARROW, **keys, "waveform.symbols": 40, "waveform.subframe_symbols": 2}, drops=500
        ),
        [],
    )
    link.run(RunOptions(seen.append))
    leak = np.concatenate([subframe.training.self_interference[..., 0] for subframe in seen])
    error = np.concatenate([subframe.training.estimate[..., 0] for subframe in seen]) - leak
    noise, whitened = link.drop.radio.noise_power, []
    pilots = orthogonal_pilots(2, 1, 1, 0)
    for antenna in range(2):
        covariance = (1 + mu_y) * noise * np.eye(2)
        for c in pilots:
            distortion = mu_x * leak @ np.diag(abs(c) ** 2) @ leak.conj().swapaxes(1, 2)
            heard = abs(leak @ c) ** 2 + np.einsum("dii->di", distortion)
            covariance = covariance + abs(c[antenna]) ** 2 * (
                distortion + mu_y * heard[:, None] * np.eye(2)
            )
        whitened.append(np.linalg.solve(np.linalg.cholesky(covariance), error[..., antenna, None]))
    whitened = np.concatenate(whitened)[..., 0]
    np.testing.assert_allclose(
        whitened.T @ whitened.conj() / len(whitened), np.eye(2), atol=4 / np.sqrt(len(whitened))
    )


@pytest.mark.parametrize(
    "keys",
    [
        {"pico.sir_self_db": 90, "pico.leak_taps": 4},
        {"noise.snr_edge_db": 0},
        {
            "pico.tx_distortion_db": -np.inf,
            "pico.rx_distortion_db": -np.inf,
            "pico.sir_self_db": 125,
        },
    ],
)
def test_the_waveform_physically_has_the_sir_self_that_was_asked_for(keys):
    results = run(
        {
            **SMALL_BAND,
            **keys,
            "drops": 32,
            "waveform.subframe_symbols": 4,
            "schemes": "ficic",
            "pico.forward_taps": 1,
        }
    )
    found = row(results, "sir_self_db")
    assert abs(found.value - keys.get("pico.sir_self_db", 110)) < found.high - found.low < 0.7


def test_an_analog_stage_deepens_the_cancellation_by_its_depth():
    keys = {
        **NARROW,
        "drops": 16,
        "schemes": "ficic",
        "pico.coupling_db": -20,
        "pico.forward_gain_db": -100,
    }
    depths = run(keys, sweep={"pico.analog_cancellation_db": [0, 20]})
    without, with_it = per_drop(depths, "sir_self_db").reshape(2, -1)
    np.testing.assert_allclose(with_it - without, 20, atol=0.2)


def test_measured_ber_is_the_closed_form_at_the_measured_sinr():
    readings = link_of({"waveform.modulation": "qpsk", "waveform.symbols": 448}, drops=4).simulate()
    (sinr,) = readings.sinr
    expected = np.sum(erfc(np.sqrt(sinr.value / 2)) / 2 * (sinr.powers.expected > 0)) * 2 * 448
    assert abs(readings.metrics["ber"].errors.sum() - expected) < 4 * np.sqrt(expected)


@pytest.mark.parametrize(("roll_off", "residual_db"), [(0.22, -16.9), (0.35, -18.0)])
def test_a_true_delay_leaves_the_known_share_of_the_interference(roll_off, residual_db):
    keys = {
        **{**NARROW, **GAUSSIAN, "waveform.timing": "true-delay", "waveform.roll_off": roll_off},
        **{"waveform.symbols": 1000, "waveform.subframe_symbols": 1000, "noise.snr_edge_db": 80},
        **{
            "pico.sir_self_db": np.inf,
            "pico.tx_distortion_db": -np.inf,
            "pico.rx_distortion_db": -np.inf,
        },
    }
    link = link_of(keys, drops=12)
    channels = link.drop.channels(link.designs[0].macro)
    interference = abs(channels.macro_user.ravel()) ** 2
    cancellable = interference < 0.9 * np.sum(abs(channels.pico_user) ** 2, axis=-1).ravel()
    left = (
        link.simulate().sinr[0].powers.error.ravel()[cancellable].sum()
        / interference[cancellable].sum()
    )
    assert 10 * np.log10(left) == pytest.approx(residual_db, abs=0.5)


def test_the_macro_station_is_really_silent_in_blank_subframes():
    link, seen = (
        link_of({**NARROW, "waveform.symbols": 800, "waveform.subframe_symbols": 200}, "eicic", 20),
        [],
    )
    link.off = frozenset({"radiated_distortion"})
    link.run(RunOptions(seen.append, keep_error=True))
    over_noise = [
        np.mean(abs(subframe.error) ** 2) / link.drop.radio.noise_power for subframe in seen
    ]
    assert over_noise[0::2] == pytest.approx([1, 1], abs=4 / np.sqrt(4000))
    assert min(over_noise[1::2]) > 100


@pytest.mark.parametrize("band", [NARROW, {**SMALL_BAND, "channels.model": "rayleigh"}])
def test_soundings_have_the_lmmse_error(band):
    keys = {**band, "noise.snr_edge_db": -5, "knowledge.estimation": "imperfect", "macro.users": 2}
    link = link_of(keys, "hd", drops=2000)
    drop, macro = link.drop, link.designs[0].macro
    known, true = known_channels(link.scenario, drop, macro, "test"), drop.channels(macro)
    noise, pilots = drop.radio.noise_power, 10 ** (-0.7)
    for name, gain, pilot_power, scale in (
        ("macro_user", drop.mbs_pue.profile[0].sum(), 10**1.6 / 2, 10**1.6 / 2 / macro.shape[1]),
        ("pico_user", drop.pbs_pue.profile[0].sum(), pilots, 1),
    ):
        errors = np.mean(abs(getattr(known, name) - getattr(true, name)) ** 2, axis=(1, 2, 3))
        wanted = scale * gain / (1 + pilot_power * gain / noise)
        assert abs(errors.mean() - wanted) < 4 * errors.std() / np.sqrt(len(errors))


def test_analog_feedback_has_the_lmmse_error_of_its_uplink():
    link = link_of(
        {**NARROW, "noise.snr_edge_db": 0, "knowledge.feedback": "imperfect"}, "hd", 4000
    )
    drop, macro = link.drop, link.designs[0].macro
    known, true = known_channels(link.scenario, drop, macro, "test"), drop.channels(macro)
    snr = 10**-0.7 * np.sum(abs(true.pico_user) ** 2, axis=-1).ravel() / drop.radio.noise_power
    relative = abs(known.macro_user - true.macro_user).ravel() ** 2 / (
        10**1.6 * drop.mbs_pue.profile[0].sum()
    )
    assert np.mean(relative * (1 + snr)) == pytest.approx(1, abs=4 / np.sqrt(4000))


def test_ten_times_the_symbols_take_the_same_memory():
    peaks = []
    for symbols in (28, 28, 280):
        link = link_of({"waveform.symbols": symbols})
        tracemalloc.start()
        link.simulate()
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
    assert peaks[2] < 1.1 * peaks[1]


SWITCHED_ON = {
    **{name: {"backoff_db": 15} for name in ("soft-limiter", "rapp", "saleh")},
    **{name: {"bits": 12} for name in ("dac", "adc")},
    "memory-polynomial": {"coefficients": [[1, 1e-3], [-1e-3, 0]], "backoff_db": 15},
    "iq-imbalance": {"gain_db": 0.01},
    "dc-offset": {"level_db": -60},
    "phase-noise": {"linewidth_hz": 0.01},
    "phase-noise-mask": {"offsets_hz": [1e3, 1e6], "levels_dbc_hz": [-110, -140]},
    "frequency-offset": {"offset_hz": 0.1},
    "amplifier": {"ip3_db": 70},
    "timing-offset": {},
    "clock-offset": {},
}


@pytest.mark.slow
def test_every_impairment_runs_in_every_chain_of_every_link():
    names = [name for name, kind in entries("impairment").items() if is_built_in(kind)]
    chain = [{"model": name, **SWITCHED_ON[name]} for name in names if name != "measured-amplifier"]
    chains = ("pico.transmitter", "pue.receiver", "pico.receiver", "macro.transmitter")
    small = {"drops": 2, "waveform.symbols": 14, "schemes": "ficic"}
    # With two antennas everywhere, the chains share their kernels.
    two = {"macro.antennas": 2, "pico.users": 2}
    for link, used in (
        ({**two, **SMALL_BAND}, chains),
        ({**two, **NARROW}, chains),
        (DIRECT, chains[:2]),
    ):
        impaired = run({**small, **link, **dict.fromkeys(used, chain)})
        assert not impaired.info["failures"] and not any(
            "slow" in n for n in impaired.info["notes"]
        )
        assert 0 < row(impaired).value < row(run({**small, **link})).value


AMPLIFIED = {
    "schemes": ["ficic", "hd"],
    "drops": 8,
    "waveform.symbols": 28,
    "pico.transmitter.1.backoff_db": 10,
}


@pytest.mark.slow
def test_a_polynomial_canceller_removes_what_the_gaussian_model_of_equal_evm_leaves():
    results = run(
        {**AMPLIFIED, "pico.forward_gain_db": -100, "waveform.subframe_symbols": 1}, "amplifier"
    )
    sir = rows(results.table, metric="sir_self_db")["value"].to_numpy()
    evm, full_power_evm = (
        rows(results.table, metric="tx_evm_db", scheme=s)["value"].to_numpy()
        for s in ("ficic", "hd")
    )
    # The points are linear, polynomial, Gaussian. A linear canceller leaves the transmitter's
    # error, through the coupling of −60 dB.
    assert sir[[0, 2]] == pytest.approx(60 - evm[[0, 2]], abs=1)
    assert sir[1] > sir[0] + 15
    assert full_power_evm[2] == pytest.approx(full_power_evm[0], abs=1.5)


def test_white_distortion_has_its_evm_and_its_adjacent_channel_leakage():
    keys = {"pico.tx_distortion_db": -30, "pico.transmitter": "rapp", "waveform.oversampling": 2}
    results = run({**keys, "schemes": "hd", "drops": 16})
    in_one_channel_db = -30 + 10 * np.log10(300 / 512)  # μ counts the band of the FFT
    assert row(results, "tx_evm_db").value == pytest.approx(in_one_channel_db, abs=0.15)
    # The stronger of two neighbours is a little above their mean.
    assert row(results, "aclr_in_symbol_db").value == pytest.approx(-in_one_channel_db, abs=0.25)
    with_edges = 10 ** (in_one_channel_db / 10) + 10**-3.49
    assert row(results, "aclr_db").value == pytest.approx(-10 * np.log10(with_edges), abs=0.25)


def test_a_loop_that_latches_at_the_peak_limit_counts_as_oscillating():
    keys = {"pico.peak_limit_db": 9, "schemes": "ficic", "drops": 4, "waveform.symbols": 28}
    stable, latched = (run({**keys, "pico.canceller": name}) for name in ("least-squares", "none"))
    assert (row(stable, "oscillating").value, row(latched, "oscillating").value) == (0, 1)
    assert row(latched, "tx_power_dbm").value == pytest.approx(39, abs=0.3)


@pytest.mark.slow
def test_a_converter_in_the_loop_does_not_latch_it_by_default_and_is_seen_to_when_it_clips():
    keys = {"pico.receiver": [{"model": "adc", "bits": 12}], "schemes": "ficic", "drops": 8}
    clean, clipped = run(keys), run({**keys, "pico.receiver.1.backoff_db": 12})
    assert (row(clean, "oscillating").value, row(clipped, "oscillating").value) == (0, 1)
    assert per_drop(clipped, "sir_self_db").max() < 80 < 100 < per_drop(clean, "sir_self_db").min()
