"""Decoding the macro signal, and the designs for throughput and for doubtful channels."""

import numpy as np
import pytest

from linksim import InputError
from linksim.links.data.run import RunOptions
from linksim.measure.intervals import mean_interval
from linksim.theory.uncertainty import possible_channels
from support import (
    GAUSSIAN,
    NARROW,
    SMALL_BAND,
    link_of,
    per_drop,
    row,
    run,
    slow,
    standard_error,
    validate,
)

FORMULA = {"sources": "formula"}
CODED = {"coding.code": "turbo", "waveform.symbols": 28, "pico.distance_m": 30, "drops": 8}
SMALL = CODED | SMALL_BAND | {"waveform.symbols": 56}
STALE = {"channels.speed_kmh": 30, "knowledge.age_ms": 5, "knowledge.refresh_ms": 1}
ESTIMATED = {"knowledge.estimation": "imperfect", "knowledge.feedback": "imperfect"}


@pytest.mark.slow
def test_one_user_reaches_the_reference_figures_and_stays_above_9_7():
    results = run({"schemes": "ficic-sic"}, "decoding")
    assert results.table.query("metric == 'rate'")["value"].min() > 9.7
    for distance, reference in {10: 10.13, 30: 9.94, 60: 10.05, 100: 10.57, 180: 10.84}.items():
        found = row(results, **{"pico.distance_m": distance})
        assert abs(found.value - reference) < 4 * np.hypot(standard_error(found), 0.01)


@pytest.mark.parametrize("users", [1, 2, slow(4)])
def test_narrowband_decoding_is_never_below_its_rivals_and_is_measured_as_predicted(users):
    keys = {"pico.users": users, "pico.tx_antennas": max(users, 2), "pico.distance_m": 50}
    results = run(keys | {"drops": 32, "schemes": ["ficic-sic", "ficic", "hd-sic"]}, "decoding")
    ours, *rivals = (
        per_drop(results, source="formula", scheme=s) for s in ("ficic-sic", "ficic", "hd-sic")
    )
    best = np.max(rivals, axis=0)
    assert (ours > best - 1e-6).all() and (ours - best).mean() > 0.2
    assert abs(per_drop(results, scheme="ficic-sic") - ours).mean() < 0.15 * users
    assert per_drop(results, "tx_power_dbm", "formula", scheme="ficic-sic").max() < 30.001
    assert any("decodes the macro signal ideally" in note for note in results.info["notes"])


def test_an_ideal_code_fails_where_the_estimates_promised_too_much():
    def feasible(keys):
        keys = keys | FORMULA | {"schemes": "ficic-sic", "pico.distance_m": 10, "drops": 128}
        return row(run(NARROW | keys), "feasible", "formula").value

    # An error is as likely to raise the SINR as to lower it, and the design sits at the edge.
    assert feasible(ESTIMATED) < 0.7 * feasible({})
    assert feasible(ESTIMATED | {"pico.decoding_margin_db": 3}) > 0.9 * feasible({})


def test_users_really_decode_the_macro_blocks_and_gain_by_it():
    results = run(SMALL | {"schemes": ["ficic-sic", "hd-sic", "ficic"], "drops": 4})
    sic, half, plain = (
        row(results, "throughput_mbps", scheme=s).value for s in ("ficic-sic", "hd-sic", "ficic")
    )
    assert sic > half and sic > 1.3 * plain
    tried = per_drop(results, "feasible", "formula", scheme="ficic-sic")
    assert tried.any() and np.array_equal(per_drop(results, "decoded", scheme="ficic-sic"), tried)
    said = per_drop(results, source="formula", scheme="ficic-sic")
    np.testing.assert_allclose(per_drop(results, scheme="ficic-sic"), said, atol=0.3)


def test_a_user_whose_crc_fails_goes_on_with_the_macro_signal_in_its_samples():
    """With 12 dB less forwarded than designed, the macro block is too weak to decode."""
    results = run(
        SMALL | {"schemes": "ficic-sic", "pico.forward_gain_db": -12, "pico.distance_m": 60}
    )
    tried = per_drop(results, "feasible", "formula") > 0
    lost = tried & (per_drop(results, "decoded", "formula") < 1e-3)
    assert lost.sum() > 1 and not per_drop(results, "decoded")[lost].any()
    assert not per_drop(results, "throughput_mbps")[lost].any()
    np.testing.assert_allclose(
        per_drop(results)[lost], per_drop(results, source="formula")[lost], atol=0.1
    )
    assert any("miss" in note and "decoding_margin_db" in note for note in results.info["notes"])


def test_the_macro_station_sends_its_users_rate():
    link = link_of(CODED | {"schemes": "hd-sic", "macro.rate_bps_hz": 2.5}, drops=1)
    assert 0.97 * 2.5 < link.radio.macro_code.payload_bits / (14 * 300) <= 2.5


@pytest.mark.slow
@pytest.mark.parametrize(
    "keys", [{}, {"pico.users": 2}, {"pico.objective": "throughput", "pico.leak_coherence_ms": 2.1}]
)
def test_real_decoding_agrees_with_its_formula(keys):
    results = validate(
        CODED
        | keys
        | {"schemes": ["ficic-sic"], "drops": 16, "coding.cqi": 10, "waveform.symbols": 112}
    )
    verdicts = results.verdicts.query("against == 'formula'")
    assert {"sinr", "power", "decoded"} <= set(verdicts["quantity"])
    assert "differs" not in set(verdicts["verdict"])


@pytest.mark.slow
def test_a_decoder_knows_the_hardware_on_the_macro_signals_way():
    """Each chain turns the phase by half a radian in the run, which unknown would leave −10 dB."""
    turned = [{"model": "frequency-offset", "offset_hz": 20}]
    chains = ("macro.transmitter", "pico.transmitter", "pico.receiver", "pue.receiver")
    keys = SMALL | {
        "schemes": "ficic-sic",
        "pico.sir_self_db": np.inf,
        "pico.decoding_margin_db": 8,
    }
    clean = row(run(keys)).value
    for chain in chains:
        assert row(run(keys | {chain: turned})).value > clean - 0.7, chain


@pytest.mark.slow
def test_a_receiver_that_smooths_its_estimate_decodes_behind_the_macro_signal():
    results = run(CODED | {"schemes": "hd-sic", "pue.estimator": "lmmse", "pico.distance_m": 40})
    assert row(results, "bler").value < 0.2


@pytest.mark.slow
@pytest.mark.parametrize(
    "keys",
    [{}, {"schemes": "ficic-sic"}, {"pico.objective": "throughput"}, {"knowledge.robust": True}],
)
def test_each_design_keeps_the_emission_limit_and_runs_protected(keys):
    keys = CODED | {"schemes": "ficic", "pico.min_aclr_db": 45, "pico.protection": True} | keys
    results = run(keys, "emission")
    assert per_drop(results, "aclr_db", "formula").min() > 45.4
    assert row(results, "aclr_db").value > 45 and not row(results, "oscillating").value


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        (CODED | {"schemes": "ficic-sic", "macro.rate_bps_hz": 6}, "0.15 to 5.55"),
        (NARROW | {"schemes": "ficic-sic", "macro.users": 2}, "needs macro.users = 1"),
        ({"pico.objective": "throughput"}, "set coding.code"),
    ],
)
def test_what_cannot_be_is_refused_by_its_keys(keys, words):
    with pytest.raises(InputError, match=words):
        run(keys)


def test_a_design_for_throughput_carries_more_and_has_a_lower_rate():
    keys = CODED | FORMULA | {"schemes": ["ficic", "hd"], "pico.distance_m": 60}
    results = run(keys, sweep={"pico.objective": ["rate", "throughput"]})
    for scheme in ("ficic", "hd"):
        plain, ours = (
            [
                row(results, m, "formula", scheme=scheme, **{"pico.objective": o}).value
                for m in ("rate", "throughput_mbps")
            ]
            for o in ("rate", "throughput")
        )
        assert ours[0] < plain[0] and ours[1] > 1.03 * plain[1]


@pytest.mark.slow
def test_the_keys_for_throughput_add_a_fifth_and_keep_half_of_the_promised_gain():
    keys, snrs = {"schemes": ["ficic", "hd"]}, {"noise.snr_edge_db": [10, 20, 30]}
    ours = {"pico.objective": "throughput", "pico.leak_coherence_ms": 10}
    measured = run(keys | ours, "coded-throughput", sweep=snrs)
    promised = run(keys | FORMULA, "coded-throughput", sweep=snrs)

    def values(results, *what, scheme):
        return np.array(
            [
                row(results, *what, scheme=scheme, **{"noise.snr_edge_db": s}).value
                for s in (10, 20, 30)
            ]
        )

    ficic, hd = (values(measured, "throughput_mbps", scheme=s) for s in ("ficic", "hd"))
    gain = 4.5 * np.subtract(
        *(values(promised, "rate", "formula", scheme=s) for s in ("ficic", "hd"))
    )
    assert ficic[1:].min() > 1.2 * 10.5 and (np.diff(ficic) >= 0).all()
    assert (ficic - hd > gain / 2).all()


def test_the_self_interference_stays_for_its_time_and_is_trained_once_in_it():
    """3.2 ms hold a training symbol and three subframes of 14, at 71.4 µs a symbol."""
    keys = {"schemes": "ficic", "waveform.symbols": 98, "pico.leak_coherence_ms": 3.2}
    link, seen = (
        link_of(keys | {"coding.code": "turbo", "coding.cqi": 1, "pico.distance_m": 180}),
        [],
    )
    readings = link.run(RunOptions(seen.append))
    leaks = [record.training.self_interference.tobytes() for record in seen]
    assert [leaks.index(leak) for leak in leaks] == [0, 0, 0, 3, 3, 3, 6]
    each = link_of(
        keys
        | {
            "coding.code": "turbo",
            "coding.cqi": 1,
            "pico.distance_m": 180,
            "pico.leak_coherence_ms": 0,
        }
    ).simulate()
    ratio = readings.metrics["throughput_mbps"] / each.metrics["throughput_mbps"]
    np.testing.assert_allclose(ratio, 15 / (14 + 1 / 3), rtol=0.02)


def test_the_exact_model_follows_a_training_that_is_kept():
    keys = {"schemes": "ficic", "drops": 4, "pico.leak_coherence_ms": 3.2, "pico.sir_self_db": 95}
    results = run(keys | GAUSSIAN | {"sources": ["waveform", "exact"]})
    np.testing.assert_allclose(per_drop(results), per_drop(results, source="exact"), atol=0.05)


@pytest.mark.parametrize("keys", [NARROW | ESTIMATED, SMALL_BAND | ESTIMATED, SMALL_BAND | STALE])
def test_the_station_expects_the_errors_that_it_has(keys):
    keys = keys | {"knowledge.robust": True, "schemes": "hd", "noise.snr_edge_db": 10}
    link = link_of(keys, drops=256)
    cell = link.designer.cell()
    known, true = cell.sound(cell.macro), link.drop.at(7e-4).channels(cell.macro)
    possible = possible_channels(known, link.radio)
    for name in ("macro_pico", "macro_user", "pico_user"):
        errors = [
            np.mean(abs(getattr(c, name) - getattr(known, name)) ** 2) for c in (true, *possible)
        ]
        assert np.mean(errors[1:]) == pytest.approx(errors[0], rel=0.35, abs=0), name


@pytest.mark.parametrize(
    "keys",
    [
        NARROW | ESTIMATED | {"noise.snr_edge_db": 0, "drops": 512},
        STALE | {"drops": 16, "waveform.symbols": 14},
    ],
)
def test_a_robust_design_beats_the_plain_one_and_is_not_below_half_duplex(keys):
    plain, robust = (
        run(keys | FORMULA | {"schemes": ["ficic", "hd"], "knowledge.robust": r})
        for r in (False, True)
    )
    ours = per_drop(robust, source="formula", scheme="ficic")
    assert mean_interval(ours - per_drop(plain, source="formula", scheme="ficic")).low > 0
    assert mean_interval(ours - per_drop(plain, source="formula", scheme="hd")).high > 0


@pytest.mark.slow
def test_a_robust_filter_does_not_fear_errors_that_it_averages_over_the_subcarriers():
    keys = ESTIMATED | FORMULA | {"schemes": "ficic", "drops": 64}
    plain, robust = (run(keys | {"knowledge.robust": r}) for r in (False, True))
    gain = per_drop(robust, source="formula") - per_drop(plain, source="formula")
    assert mean_interval(gain).high > 0


def test_without_its_forwarding_a_user_decodes_no_more_than_in_half_duplex():
    keys = {"schemes": ["ficic-sic", "hd-sic", "hd"], "pico.forward_gain_db": -200, "drops": 16}
    results = run(NARROW | FORMULA | keys)
    ours, *half = (per_drop(results, source="formula", scheme=s) for s in keys["schemes"])
    assert (ours < np.max(half, axis=0) + 1e-3).all()


def test_a_long_unused_training_slot_is_named_where_it_speeds_up_the_users():
    keys = {"pico.leak_coherence_ms": 100, "pico.coupling_db": -70, "channels.speed_kmh": 10}
    results = run(keys | FORMULA | {"pico.training_samples": 8000, "schemes": "ficic", "drops": 1})
    assert any("2.05 times as fast" in note for note in results.info["notes"])
