"""Each verdict differs under the error that it exists to catch, and agrees without it."""

from dataclasses import replace

import numpy as np
import pytest

import linksim
from linksim.blocks import Gain
from linksim.links.hetnet import air
from linksim.network import adaptation
from linksim.theory.formulas import paper
from support import DIRECT, GAUSSIAN, NARROW, SMALL_BAND, rows, validate

CELL = {**NARROW, "schemes": "ficic", "drops": 256, "validation.attribution": False}
CODED = {**DIRECT, "coding.code": "turbo", "channels.model": "eva", "noise.es_n0_db": 10}
CODED |= {"waveform.symbols": 28, "waveform.subcarriers": 120, "drops": 128}


def verdict(results, quantity, against="formula"):
    (found,) = rows(results.verdicts, quantity=quantity, against=against).itertuples()
    return found


@linksim.formula("wrong-both-ways")
def wrong_both_ways(drop, design):
    right = paper(drop, design)
    signs = (-1.0) ** np.arange(len(right.sinr))
    return replace(right, sinr=right.sinr * 10 ** (0.15 * signs[:, None, None]))


@linksim.formula("power-one-db-high")
def power_one_db_high(drop, design):
    right = paper(drop, design)
    return replace(right, tx_power=right.tx_power * 10**0.1)


@pytest.mark.slow
@pytest.mark.parametrize(
    "keys",
    [
        CELL,
        {**CELL, "link": "ofdm", **SMALL_BAND, "drops": 64},
        {**DIRECT, **SMALL_BAND, "channels.model": "awgn", "drops": 64, "waveform.symbols": 14},
    ],
)
def test_a_formula_that_is_wrong_in_every_drop_and_right_on_average_differs(keys):
    right, wrong = (
        verdict(validate({**keys, **GAUSSIAN, "validation.formula": name}), "sinr")
        for name in ("paper", "wrong-both-ways")
    )
    assert right.verdict == "agrees" and right.scatter_db < 0.5
    assert wrong.verdict == "differs" and wrong.scatter_db == pytest.approx(1.5, abs=0.3)


def test_a_wrong_power_differs_and_leaves_the_other_verdicts():
    results = validate({**CELL, **GAUSSIAN, "validation.formula": "power-one-db-high"})
    power = verdict(results, "power")
    assert power.verdict == "differs" and power.gap_db == pytest.approx(-1, abs=0.05)
    assert list(results.verdicts["verdict"]).count("agrees") == len(results.verdicts) - 1


def test_a_simulator_that_is_a_third_of_a_decibel_off_differs_from_the_exact_model(monkeypatch):
    keys = {**CELL, "schemes": "ici-free", "noise.snr_edge_db": 0, "waveform.modulation": "16qam"}
    assert set(rows(validate(keys).verdicts, against="exact")["verdict"]) == {"agrees"}
    right = air.wire_half_duplex

    def lossy(graph, own, transmitter):
        return right(graph, graph.add("loss", Gain(10 ** (-1 / 60)), own), transmitter)

    monkeypatch.setattr(air, "wire_half_duplex", lossy)
    assert set(rows(validate(keys).verdicts, against="exact")["verdict"]) == {"differs"}


@pytest.mark.slow
@pytest.mark.parametrize("keys", [{}, {"coding.cqi": 7}])
def test_a_pessimistic_block_error_model_differs_though_link_adaptation_follows_it(
    keys, monkeypatch
):
    assert verdict(validate(CODED | keys), "bler").verdict == "agrees"
    right = adaptation.effective_db
    monkeypatch.setattr(adaptation, "effective_db", lambda m, sinr, *n: right(m, sinr / 2, *n))
    results = validate(CODED | keys)
    wrong = verdict(results, "bler")
    assert wrong.verdict == "differs" and wrong.gap_db == pytest.approx(3, abs=0.5)
    assert not results.passed


@pytest.mark.slow
def test_a_line_says_why_the_tables_sinrs_are_not_as_far_apart_as_the_verdict_has_it():
    results = validate({**CELL, **GAUSSIAN, "pico.tx_distortion_db": -30})
    sinr_db = rows(results.table, metric="sinr_db", user="all").set_index("source")["value"]
    apart, gap = sinr_db["waveform"] - sinr_db["formula"], verdict(results, "sinr").gap_db
    assert abs(apart - gap) > 0.5
    assert any(f"{apart:+.2f}" in n and f"{gap:+.2f}" in n for n in results.info["notes"])
