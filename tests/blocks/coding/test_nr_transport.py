"""NR's transport blocks: round trips, redundancy versions and soft combining."""

import hashlib

import numpy as np
import pytest

from linksim.blocks.coding.nr.graphs import LdpcCode, lifting_sizes
from linksim.blocks.coding.nr.segmentation import segmentation
from linksim.blocks.coding.nr.transport import LdpcTransport
from linksim.errors import InputError
from linksim.network.nr_rates import mcs_rate, mcs_table, transport_block_bits

CASES = {
    "smallest": ((24, 240, 2), {}),
    "repeated": ((608, 5184, 2), {}),
    "high rate": ((8424, 9120, 8), {}),
    "graph 2, unequal": ((4104, 14978, 2), {"code_rate": 193 / 1024}),
    "three blocks": ((17424, 23768, 8), {}),
    "two layers": ((12040, 21612, 6), {"layers": 2}),
    "limited buffer": ((9224, 14400, 4), {"buffer_limit_bits": 18432}),
}


@pytest.fixture(params=CASES)
def code(request):
    sizes, options = CASES[request.param]
    return LdpcTransport(*sizes, **options)


def payloads(code, blocks):
    return np.random.default_rng(1).integers(0, 2, (blocks, code.payload_bits), np.uint8)


def received(coded, snr_db, generator):
    variance = 10 ** (-snr_db / 10)
    return 2 / variance * generator.normal(1.0 - 2 * coded, variance**0.5)


def test_the_coded_bits_are_those_from_when_the_known_answers_matched():
    digest = hashlib.sha256()
    for sizes, options in CASES.values():
        code = LdpcTransport(*sizes, **options)
        stream = hashlib.shake_128(b"payload").digest(code.payload_bits)
        for version in range(4):
            digest.update(code.encode(np.frombuffer(stream, np.uint8)[None] & 1, version).tobytes())
    for graph in (1, 2):
        for size in lifting_sizes():
            edges = LdpcCode(graph, size).edges
            digest.update(np.r_[edges.row_starts, edges.columns, edges.shifts].astype("<i2"))
    assert digest.hexdigest()[:16] == "2d6990fb92f339b9"


def test_a_batch_comes_back_and_only_its_ruined_block_fails(code):
    payload = payloads(code, 12)
    llrs = received(code.encode(payload), 10, np.random.default_rng(2))
    llrs[5, -code.shares[-1] :] *= np.random.default_rng(3).choice([-1, 1], code.shares[-1])
    decoded, passed = code.decode(llrs)
    assert passed.tolist() == [block != 5 for block in range(12)]
    np.testing.assert_array_equal(decoded[passed], payload[passed])


@pytest.mark.parametrize("version", [1, 2, 3])
def test_every_version_agrees_with_the_first_about_the_bits_that_both_send(code, version):
    payload, first, later = payloads(code, 2), code.soft_buffer(2), code.soft_buffer(2)
    code.combine(first, 1.0 - 2 * code.encode(payload))
    code.combine(later, 1.0 - 2 * code.encode(payload, version), version)
    assert abs(later).sum() == 2 * code.coded_bits
    assert (first * later >= 0).all()
    decoded, passed = code.decode_buffer(10 * (first + later))
    assert passed.all()
    np.testing.assert_array_equal(decoded, payload)


def test_silence_passes_no_crc(code):
    assert not code.decode(np.zeros((1, code.coded_bits)))[1].any()


def test_no_blocks_give_no_blocks(code):
    assert code.encode(payloads(code, 0)).shape == (0, code.coded_bits)
    assert code.decode(np.zeros((0, code.coded_bits)))[0].shape == (0, code.payload_bits)
    assert code.decode_buffer(code.soft_buffer(0))[1].shape == (0,)


def test_new_parity_gains_more_than_the_same_bits_again():
    code, generator = LdpcTransport(2216, 2880, 4), np.random.default_rng(2)
    payload = payloads(code, 20)

    def passes(snr_db, versions):
        buffer = code.soft_buffer(20)
        for version in versions:
            llrs = received(code.encode(payload, version), snr_db, generator)
            code.combine(buffer, llrs, version)
        return code.decode_buffer(buffer)[1].sum()

    assert (passes(3.0, [0]), passes(3.0, [0, 0])) == (0, 20)
    assert (passes(0.9, [0, 0]), passes(0.9, [0, 2])) == (0, 20)
    assert (passes(-2.0, [0, 2]), passes(-2.0, [0, 2, 3, 1])) == (0, 20)


def test_combining_adds_in_place_into_a_part_of_a_buffer_and_decoding_leaves_it_alone():
    code = LdpcTransport(100, 300, 2)
    llrs = received(code.encode(payloads(code, 1)), 0, np.random.default_rng(2))
    buffer = code.soft_buffer(3)
    for process in (0, 2, 2):
        code.combine(buffer[process : process + 1], llrs)
    code.decode_buffer(buffer)
    assert buffer[0].any()
    np.testing.assert_array_equal(buffer, buffer[0] * np.array([1, 0, 2])[:, None, None])


def test_opposite_infinities_cancel():
    code = LdpcTransport(100, 300, 2)
    payload, buffer = payloads(code, 1), code.soft_buffer(1)
    llrs = np.where(code.encode(payload), -np.inf, np.inf)
    code.combine(buffer, llrs)
    llrs[:, ::7] *= -1
    code.combine(buffer, llrs)
    np.testing.assert_array_equal(code.decode_buffer(buffer)[0], payload)


def test_a_nan_is_refused_before_it_spoils_the_buffer():
    code = LdpcTransport(100, 300, 2)
    buffer, llrs = code.soft_buffer(1), np.ones((1, 300))
    llrs[0, -1] = np.nan
    with pytest.raises(InputError, match="NaN"):
        code.combine(buffer, llrs)
    assert not buffer.any()


def test_another_transmitters_block_fails():
    ours, theirs = (LdpcTransport(100, 300, 2, scrambling_seed=seed) for seed in (1, 2))
    assert not ours.decode(10.0 - 20.0 * theirs.encode(payloads(ours, 5)))[1].any()


@pytest.mark.parametrize(
    ("payload_bits", "rate", "graph", "crc_bits", "code_blocks"),
    [
        (292, 0.9, 2, 16, 1),
        (293, 0.9, 1, 16, 1),
        (3824, 0.67, 2, 16, 1),
        (3824, 0.68, 1, 16, 1),
        (3826, 0.25, 2, 24, 2),
        (3826, 0.26, 1, 24, 1),
        (8424, 0.5, 1, 24, 1),
        (8426, 0.5, 1, 24, 2),
    ],
)
def test_the_graph_and_the_crcs_change_where_the_standard_says(
    payload_bits, rate, graph, crc_bits, code_blocks
):
    cut = segmentation(payload_bits, rate)
    assert (cut.code.base_graph, cut.crc.length, cut.code_blocks) == (graph, crc_bits, code_blocks)


@pytest.mark.parametrize("table", [1, 2, 3])
def test_every_standard_block_size_divides_into_code_blocks(table):
    for rate in mcs_table(table).values():
        for blocks in range(1, 276, 3):
            size = transport_block_bits(rate, blocks, reference_elements=24)
            assert segmentation(size, rate.code_rate).filler_bits >= 0


def test_a_slot_of_100_mhz_on_four_layers_comes_back():
    rate = mcs_rate(27, table=2)
    size = transport_block_bits(rate, 273, reference_elements=24, layers=4)
    code = LdpcTransport(size, 273 * 144 * 8 * 4, 8, code_rate=rate.code_rate, layers=4)
    payload = payloads(code, 1)
    decoded, passed = code.decode(received(code.encode(payload), 9, np.random.default_rng(2)))
    assert passed.all()
    np.testing.assert_array_equal(decoded, payload)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda code: LdpcTransport(0, 300, 2), "payload_bits = 0"),
        (lambda code: LdpcTransport(100.5, 300, 2), "payload_bits = 100.5"),
        (lambda code: LdpcTransport(290, 300, 2), "code rate over 1"),
        (lambda code: LdpcTransport(100, 302, 2, layers=2), "no multiple"),
        (lambda code: LdpcTransport(100, 300, 2, layers=5), "layers = 5"),
        (lambda code: LdpcTransport(9001, 18000, 2), "use 9002"),
        (lambda code: LdpcTransport(100, 300, 2, code_rate=np.nan), "code_rate = nan"),
        (lambda code: LdpcTransport(100, 300, 2, buffer_limit_bits=99), "buffer_limit_bits = 99"),
        (lambda code: LdpcTransport(24, 300, 2, buffer_limit_bits=24), "buffer_limit_bits = 24"),
        (lambda code: LdpcTransport(100, 300, 2, scrambling_seed=2**31), "scrambling_seed"),
        (lambda code: code.encode(payloads(code, 1), 4), "redundancy version = 4"),
        (lambda code: code.encode(np.zeros(100, int)), r"should be \(blocks, 100\)"),
        (lambda code: code.decode(np.zeros((1, 299))), r"should be \(blocks, 300\)"),
        (lambda code: code.combine(code.soft_buffer(2), np.zeros((1, 300))), "buffer of 2"),
        (lambda code: code.decode_buffer(np.zeros((1, 1, 5), np.float32)), "soft_buffer"),
    ],
)
def test_what_cannot_be_is_refused_by_name(call, message):
    with pytest.raises(InputError, match=message):
        call(LdpcTransport(100, 300, 2))
