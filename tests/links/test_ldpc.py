"""NR's code on the links: its block sizes, its predicted block errors, and link adaptation."""

import numpy as np
import pytest

import linksim
from known_answers import known_answers, nr_rows
from linksim import InputError, blocks
from linksim.blocks.coding.nr.segmentation import segmentation
from linksim.links.data.run import Run, RunOptions
from linksim.network.adaptation import block_error_rate
from linksim.network.ldpc_rates import ldpc_rates
from linksim.network.nr_rates import mcs_table
from linksim.runner import trial
from linksim.scenario.loading import load_study
from support import DIRECT, row, run, slow

LDPC = {"coding.code": "ldpc", "waveform.symbols": 28, "drops": 8}
PILOTS = {"pue.estimator": "lmmse", "pue.phase_correction": False}


def test_mcs_16_in_25_resource_blocks_carries_the_standards_9224_bits():
    """Reference channel G-FR1-A4-8 of TS 38.104, which has two symbols of pilots too."""
    results = run(DIRECT | LDPC | PILOTS | {"coding.mcs": 16, "drops": 2})
    assert row(results, "throughput_mbps").value == pytest.approx(9224 / (14 * 548 / 7.68))


def sent_by_nr_pusch(spacing_khz, resource_blocks, mcs, table):
    """The payload of its first slot, and the coded bits that were received."""
    keys = {"waveform.spacing_khz": spacing_khz, "waveform.resource_blocks": resource_blocks}
    keys |= {"coding.mcs": mcs, "coding.mcs_table": table, "channels.model": "awgn"}
    keys |= {"channels.doppler_hz": 0, "noise.es_n0_db": 40}
    link = trial.link_of(load_study("nr-pusch", keys).points[0].scenario, range(1)).prepared()
    running = Run(link, link._traffic(()), RunOptions())
    running.simulation.env.process(running.story())
    running.simulation.run(link.schedule.format.pace.start(1))
    decoder = running.simulation[f"{link.destination}.decoder"]
    (attempt,) = decoder.attempts
    assert attempt.passed.all() and not attempt.wrong_bits.any()
    return attempt.payloads.size, decoder.raw[1].item()


def test_nr_pusch_sends_the_reference_channel_that_it_names():
    assert sent_by_nr_pusch(15, 25, 16, 1) == (9224, 14400)


@known_answers
def test_nr_pusch_sends_the_payload_and_coded_bits_of_every_reference_channel():
    channels = nr_rows("nr_pusch_reference_channels.csv")
    assert len(channels) == 22
    for each in channels:
        rate = int(each["bits_per_symbol"]), float(each["code_rate_x1024"]) / 1024
        entries = ((n, table, e) for table in (1, 2) for n, e in mcs_table(table).items())
        mcs = next(
            (n, table) for n, table, e in entries if (e.bits_per_symbol, e.code_rate) == rate
        )
        sent = sent_by_nr_pusch(int(each["scs_khz"]), int(each["resource_blocks"]), *mcs)
        assert sent == (int(each["payload_bits"]), int(each["G_bits"])), each["reference_channel"]


@pytest.mark.parametrize("table", [1, 2, 3])
def test_the_prediction_counts_the_code_blocks_that_are_sent_and_has_curves_for_all(table):
    elements = np.array([150, 1200, 4200, 39312])
    for kind in ("mcs", "cqi"):
        for level, entry in (rates := ldpc_rates(kind, table)).items():
            for payload, *said in zip(
                entry.payloads(elements), *entry.code_blocks(elements), strict=True
            ):
                if payload:
                    cut = segmentation(int(payload), entry.code_rate)
                    assert said == [cut.code_blocks, cut.used_bits]
            # No code beats capacity, and a large block of this one comes within 5 dB of it.
            limit = 2**entry.efficiency - 1
            below, above = block_error_rate(level, np.array([[0.9], [3.2]]) * limit, 39312, rates)
            assert below > 0.99 and above < 0.01


@pytest.mark.parametrize(("mcs", "table"), [(4, 1), slow(16, 1), slow(25, 2), slow(2, 3)])
def test_real_decoding_lies_within_a_third_of_a_decibel_of_the_prediction(mcs, table):
    levels_db = np.arange(-15, 30, 0.02)
    said = block_error_rate(
        mcs + 1, 10 ** (levels_db[:, None] / 10), 4200, ldpc_rates("mcs", table)
    )
    middle = float(levels_db[np.argmax(said < 0.3)])
    keys = DIRECT | LDPC | {"coding.mcs": mcs, "coding.mcs_table": table, "drops": 16}
    worse, better = (
        row(run(keys | {"noise.es_n0_db": middle + d}), "bler").value for d in (-0.3, 0.3)
    )
    assert worse > 0.3 > better


@pytest.mark.parametrize(
    "keys",
    [
        DIRECT | {"channels.model": "eva", "noise.es_n0_db": 15},
        slow({"link": "relay", "schemes": "half-duplex", "channels.model": "epa"}),
        slow({"schemes": "ficic", "pico.objective": "throughput"}),
        slow({"schemes": "ficic-sic"}),
    ],
)
def test_link_adaptation_delivers_what_it_predicts_on_every_link(keys):
    results = run(LDPC | keys | {"drops": 16})
    said, measured = (
        row(results, "throughput_mbps", source).value for source in ("formula", "waveform")
    )
    assert measured == pytest.approx(said, rel=0.12) and row(results, "bler").value < 0.2


def test_the_toolboxs_code_takes_any_rate():
    code = blocks.Code("ldpc", 0.7001, 64, linksim.SubframeFormat(linksim.Band(512, 300, 36)))
    assert abs(0.7001 * 25200 - code.payload_bits) < 3
    payload = np.random.default_rng(1).integers(2, size=(2, code.payload_bits), dtype=np.uint8)
    decoded, passed = code.transport.decode(10.0 - 20.0 * code.transport.encode(payload))
    assert passed.all() and np.array_equal(decoded, payload)


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        ({"coding.mcs": 28, "coding.mcs_table": 2}, "coding.mcs_table = 2, which ends at 27"),
        ({"coding.mcs": 3, "coding.cqi": 3}, "give only one of them"),
        ({"coding.mcs": 3, "coding.code": "turbo"}, "coding.mcs is for NR"),
        ({"coding.mcs": 0, "waveform.subcarriers": 4}, "too small for a transport block"),
    ],
)
def test_what_cannot_be_is_refused_by_its_keys(keys, words):
    with pytest.raises(InputError, match=words):
        run(DIRECT | LDPC | keys)


@pytest.mark.slow
def test_adaptation_keeps_near_its_target_where_the_sinr_has_deep_fades():
    keys = {"coding.code": "ldpc", "schemes": "ficic", "noise.snr_edge_db": 20}
    assert row(run(keys, "coded-throughput"), "bler").value < 0.12
