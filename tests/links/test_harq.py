"""Retransmissions with soft combining, and link adaptation by acknowledgements."""

import numpy as np
import pytest

from linksim import InputError
from linksim.blocks.coding.transport import transport_code
from linksim.links.data.run import Run, RunOptions
from support import DIRECT, SMALL_BAND, link_of, per_drop, row, run, slow

WAVEFORM = {"sources": "waveform"}
HARQ = {"coding.transmissions": 4, "coding.round_trip_subframes": 3, "waveform.symbols": 14 * 41}
FIXED = DIRECT | SMALL_BAND | WAVEFORM | HARQ | {"coding.code_rate": 0.75, "drops": 4}


@pytest.mark.parametrize("code", ["turbo", "ldpc"])
@pytest.mark.parametrize(("es_n0_db", "needed"), [(20, 1), (8, 2), (-10, None)])
def test_throughput_pays_for_each_transmission(code, es_n0_db, needed):
    """3 bits on 16-QAM: 8 dB carries 2.7, so that it takes two. −10 dB carries 0.14."""
    results = run(FIXED | {"coding.code": code, "noise.es_n0_db": es_n0_db})
    most = 3 * 14 * 36 / (14 * 96 / 7.68)
    assert row(results, "throughput_mbps").value == pytest.approx(most / needed if needed else 0)
    assert row(results, "bler").value == (needed != 1)
    assert row(results, "bler_residual").value == (needed is None)


@pytest.mark.parametrize("code", ["turbo", "ldpc"])
def test_further_versions_bring_new_parity_and_so_beat_repeating_the_first(code):
    transport, random = transport_code(code, 1600, 2000, 2, 20), np.random.default_rng(2)
    payloads = random.integers(2, size=(16, 1600), dtype=np.uint8)

    def passed(versions):
        buffer = transport.soft_buffer(16)
        for version in versions:
            received = (
                1.0 - 2 * transport.encode(payloads, version) + random.normal(size=(16, 2000))
            )
            transport.combine(buffer, 2 * received, version)
        return transport.decode_buffer(buffer)[1].mean()

    # At 0 dB a bit carries 0.49, and repeated 0.72. The block needs 0.8 from the two.
    assert passed((0, 2)) > 0.5 and passed((0, 0)) == 0


def test_a_block_comes_again_after_one_round_trip_and_in_the_standards_order():
    link, versions = link_of(FIXED | {"coding.code": "ldpc", "noise.es_n0_db": -10}), []
    running = Run(
        link,
        link._traffic(()),
        RunOptions(lambda _: versions.append(running.simulation["pico.encoder"].grants[0].version)),
    )
    running.simulation.run(running.story())
    assert versions[:13] == [0] * 3 + [2] * 3 + [3] * 3 + [1] * 3 + [0]


@pytest.mark.parametrize(
    "keys",
    [
        slow(
            {
                "link": "relay",
                "schemes": "full-duplex",
                "relay.snr_out_db": 8,
                "channels.model": "epa",
            }
        ),
        slow({"schemes": "ficic+eicic", "waveform.symbols": 14 * 82, "noise.snr_edge_db": 0}),
        slow(
            {
                "schemes": "ficic",
                "pico.users": 2,
                "channels.speed_kmh": 60,
                "knowledge.refresh_ms": 1,
            }
        ),
        slow(
            DIRECT
            | {
                "waveform.layers": 2,
                "pue.antennas": 2,
                "channels.model": "eva",
                "pue.estimator": "lmmse",
                "noise.es_n0_db": 10,
            }
        ),
    ],
)
def test_harq_rescues_blocks_on_every_link(keys):
    keys = WAVEFORM | HARQ | {"coding.code": "ldpc", "coding.mcs": 16, "drops": 8} | keys
    results, once = run(keys), run(keys | {"coding.transmissions": 1})
    assert row(results, "bler_residual").value < 0.8 * row(results, "bler").value
    assert row(results, "throughput_mbps").value > row(once, "throughput_mbps").value


@pytest.mark.slow
@pytest.mark.parametrize(
    "keys",
    [
        DIRECT | {"coding.code": "ldpc", "channels.model": "epa", "channels.speed_kmh": 30},
        DIRECT | {"coding.code": "turbo", "channels.model": "eva", "channels.speed_kmh": 3},
        {
            "coding.code": "ldpc",
            "schemes": "ficic",
            "channels.speed_kmh": 30,
            "knowledge.refresh_ms": 20,
            "drops": 2,
        },
    ],
)
def test_over_500_subframes_a_following_rate_keeps_first_errors_within_twice_the_target(keys):
    long = {"waveform.symbols": 7000, "coding.transmissions": 4, "coding.follow": True}
    results = run(WAVEFORM | {"drops": 4} | long | keys)
    blers = per_drop(results, "bler")
    assert blers.mean() > 0.02 and blers.max() < 0.2


@pytest.mark.slow
def test_a_low_target_is_kept_within_a_factor_of_two_as_well():
    keys = {"coding.code": "ldpc", "coding.follow": True, "coding.target_bler": 0.01, "drops": 8}
    keys |= {"channels.model": "eva", "channels.speed_kmh": 30, "noise.es_n0_db": 15}
    narrow = {"waveform.subcarriers": 48, "waveform.symbols": 7000}
    assert 0.002 < row(run(DIRECT | WAVEFORM | keys | narrow), "bler").value < 0.02


def test_the_outer_loop_finds_a_rate_where_the_curves_promise_too_much():
    """Two iterations need decibels more than the curves' 20."""
    keys = DIRECT | SMALL_BAND | WAVEFORM | {"coding.code": "ldpc", "coding.ldpc_iterations": 2}
    keys |= {"noise.es_n0_db": 12, "waveform.symbols": 1400, "drops": 2}
    assert row(run(keys), "bler").value > 0.9
    following = run(keys | {"coding.follow": True, "coding.round_trip_subframes": 2})
    assert row(following, "bler").value < 0.2


def test_the_formula_gives_no_throughput_that_leaves_harq_out():
    results = run(DIRECT | HARQ | {"coding.code": "turbo", "sources": "formula", "drops": 2})
    assert set(results.table["metric"]) == {"rate", "sinr_db", "bler"}


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        ({"coding.transmissions": 4}, "waveform.symbols from 112 to 784"),
        ({"coding.follow": True}, "waveform.symbols from 112 to 560"),
        ({"coding.follow": True, "waveform.subframe_symbols": 1}, "of 4 or more"),
        ({"coding.code_rate": 0.98}, "0.95 at most"),
        (HARQ | {"coding.code": "convolutional", "coding.cqi": 5}, "needs redundancy versions"),
        ({"coding.follow": True, "coding.mcs": 3}, "coding.follow is link adaptation"),
    ],
)
def test_what_cannot_be_is_refused_by_its_keys(keys, words):
    with pytest.raises(InputError, match=words):
        run(DIRECT | {"coding.code": "ldpc"} | keys)
