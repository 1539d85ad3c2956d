"""The LDPC encoder against H, and the decoder against a naive one."""

import os
import subprocess
import sys

import numpy as np
import pytest

from linksim.blocks.coding.nr.decoder import ldpc_decode
from linksim.blocks.coding.nr.encoder import ldpc_encode
from linksim.blocks.coding.nr.fixed_point import CERTAIN, LIMIT
from linksim.blocks.coding.nr.graphs import LdpcCode, lifting_sizes
from linksim.errors import InputError


def layers(code):
    """For each row of the base graph, the bits of its checks: (edge, check)."""
    edges, size = code.edges, code.lifting_size
    places = edges.columns[:, None] * size + (edges.shifts[:, None] + np.arange(size)) % size
    return np.split(places, edges.row_starts[1:-1])


def naive_decode(code, llrs, iterations, limit=np.inf):
    """In floating point, with every row, and each message from its definition."""
    beliefs = np.zeros((len(llrs), code.punctured_bits + code.coded_bits))
    beliefs[:, code.punctured_bits :][:, : llrs.shape[1]] = llrs
    rows = layers(code)
    messages = [np.zeros((len(llrs), *places.shape)) for places in rows]
    for _ in range(iterations):
        for places, to_bits in zip(rows, messages, strict=True):
            to_checks = beliefs[:, places] - to_bits
            for edge in range(len(places)):
                others = np.delete(to_checks, edge, axis=1)
                size = np.maximum(np.minimum(abs(others).min(axis=1), limit) - 0.5, 0)
                to_bits[:, edge] = np.sign(others).prod(axis=1) * size
            beliefs[:, places] = to_checks + to_bits
    return beliefs[:, : code.message_bits] <= 0


def noisy(code, blocks, count, eb_n0_db):
    generator = np.random.default_rng(1)
    bits = generator.integers(0, 2, (blocks, code.message_bits), np.uint8)
    variance = count / code.message_bits / 2 / 10 ** (eb_n0_db / 10)
    sent = 1.0 - 2 * ldpc_encode(code, bits, count)
    return bits, 2 / variance * generator.normal(sent, variance**0.5)


def failures(decoded, bits):
    return (decoded != bits).any(axis=1)


@pytest.mark.parametrize("graph", [1, 2])
def test_every_lifting_gives_words_that_satisfy_every_check_and_decode(graph):
    assert len(lifting_sizes()) == 51
    for size in lifting_sizes():
        code = LdpcCode(graph, size)
        bits, llrs = noisy(code, 2, code.coded_bits, 8.0)
        word = np.hstack([bits[:, : code.punctured_bits], ldpc_encode(code, bits)])
        np.testing.assert_array_equal(word[:, : code.message_bits], bits)
        assert not any((word[:, places].sum(axis=1) % 2).any() for places in layers(code))
        np.testing.assert_array_equal(ldpc_decode(code, llrs), bits)


def test_a_shortened_output_is_the_start_of_the_whole():
    code = LdpcCode(2, 5)
    bits, _ = noisy(code, 3, 100, 0.0)
    whole = ldpc_encode(code, bits)
    for count in range(1, code.coded_bits + 1):
        np.testing.assert_array_equal(ldpc_encode(code, bits, count), whole[:, :count])


@pytest.mark.parametrize("graph", [1, 2])
@pytest.mark.parametrize("size", [2, 7, 15, 32, 36, 208])
def test_the_decoder_makes_the_naive_decoders_decisions_even_the_wrong_ones(graph, size):
    code = LdpcCode(graph, size)
    bits, llrs = noisy(code, 6, 3 * code.message_bits - 5, -0.5)
    llrs[::2, code.message_bits + 5 * size : code.message_bits + 9 * size] = 0  # rows to skip
    # On the decoder's own grid, and with enough weak bits to keep it, nothing is rounded.
    llrs = np.round(32 * llrs) / 32
    llrs[:, ::20] = 1 / 32
    expected = naive_decode(code, llrs, 4, LIMIT / 32)
    assert failures(expected, bits).any()
    np.testing.assert_array_equal(ldpc_decode(code, llrs, 4, early_stop=False), expected)


@pytest.mark.slow
@pytest.mark.parametrize(("count", "eb_n0_db"), [(384, 4.3), (704, 1.8), (1056, 1.0)])
def test_sixteen_bits_fail_as_often_as_floating_point(count, eb_n0_db):
    code = LdpcCode(1, 16)
    bits, llrs = noisy(code, 1000, count, eb_n0_db)
    ours = failures(ldpc_decode(code, llrs), bits)
    exact = failures(naive_decode(code, llrs, 10), bits)
    assert 50 < exact.sum() < 500
    # Rounding tips a marginal block either way, so those blocks give the standard error.
    assert abs(ours.sum() - exact.sum()) <= 3 * (ours != exact).sum() ** 0.5


def test_stopping_early_loses_no_block():
    code = LdpcCode(2, 30)
    bits, llrs = noisy(code, 500, 600, 1.5)
    full = failures(ldpc_decode(code, llrs, early_stop=False), bits)
    assert 0 < full.sum() < 250
    assert not (failures(ldpc_decode(code, llrs), bits) & ~full).any()


def test_a_block_whose_checks_hold_stops_however_many_iterations_are_allowed():
    code = LdpcCode(1, 36)
    bits, llrs = noisy(code, 4, 1500, 5.0)
    np.testing.assert_array_equal(ldpc_decode(code, llrs, 10**12), bits)


def test_a_block_does_not_depend_on_its_neighbours():
    code = LdpcCode(2, 52)
    _, llrs = noisy(code, 140, 1040, 0.5)
    llrs[::3, 800:] = 0
    llrs[::4] *= 1e6
    alone = np.vstack([ldpc_decode(code, block[None]) for block in llrs])
    np.testing.assert_array_equal(ldpc_decode(code, llrs), alone)


@pytest.mark.parametrize("size", [30.0, 1e6, 3e38, 1e300, np.inf])
@pytest.mark.parametrize("early_stop", [False, True])
def test_certain_bits_fill_in_the_erased_ones(size, early_stop):
    code = LdpcCode(1, 20)
    bits, _ = noisy(code, 8, 1000, 0.0)
    llrs = np.where(ldpc_encode(code, bits), -size, size)
    llrs[:, ::3] = 0
    np.testing.assert_array_equal(ldpc_decode(code, llrs, 100, early_stop), bits)


@pytest.mark.parametrize("scale", [1e2, 1e6, 1e30])
def test_huge_llrs_stay_soft(scale):
    code = LdpcCode(1, 96)
    bits, llrs = noisy(code, 20, 4224, 2.8)
    assert failures(ldpc_decode(code, scale * np.sign(llrs)), bits).all()
    np.testing.assert_array_equal(ldpc_decode(code, scale * llrs), bits)


@pytest.mark.parametrize("size", [1e9, np.inf])
def test_certain_bits_do_not_round_their_weak_neighbours_away(size):
    code = LdpcCode(1, 96)
    bits, llrs = noisy(code, 20, 4224, 1.0)
    llrs[:, ::3] = np.where(ldpc_encode(code, bits, 4224), -size, size)[:, ::3]
    np.testing.assert_array_equal(ldpc_decode(code, llrs), bits)


@pytest.mark.parametrize("graph", [1, 2])
def test_no_belief_can_overflow(graph):
    assert CERTAIN + np.bincount(LdpcCode(graph, 2).edges.columns).max() * LIMIT < 2**15


def test_unknown_bits_come_out_as_ones_and_filler_as_zeros():
    decoded = ldpc_decode(LdpcCode(2, 7), np.zeros((1, 9)), filler_bits=30)
    assert decoded.tolist() == [[1] * 40 + [0] * 30]


@pytest.mark.slow
def test_a_processor_without_wide_vectors_gives_the_same_bits(tmp_path):
    code = LdpcCode(1, 52)
    bits, llrs = noisy(code, 40, 2288, 1.2)
    llrs[::4] *= 1e20
    llrs[1::4, ::50] *= np.inf
    np.savez(tmp_path / "in.npz", bits=bits, llrs=llrs)
    script = """
import numpy as np
from linksim.blocks.coding.nr import decoder, encoder, graphs
code, given = graphs.LdpcCode(1, 52), np.load("in.npz")
np.save("coded.npy", encoder.ldpc_encode(code, given["bits"]))
np.save("decoded.npy", decoder.ldpc_decode(code, given["llrs"]))
"""
    environment = os.environ | {"NUMBA_CPU_NAME": "generic", "LINKSIM_CACHE": str(tmp_path)}
    subprocess.run([sys.executable, "-c", script], cwd=tmp_path, env=environment, check=True)
    np.testing.assert_array_equal(np.load(tmp_path / "coded.npy"), ldpc_encode(code, bits))
    np.testing.assert_array_equal(np.load(tmp_path / "decoded.npy"), ldpc_decode(code, llrs))


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda code: LdpcCode(3, 2), "base_graph = 3"),
        (lambda code: LdpcCode(1, 380), "lifting_size = 380.*nearest is 384"),
        (lambda code: ldpc_encode(code, np.zeros((1, 21), int)), r"should be \(blocks, 20\)"),
        (lambda code: ldpc_encode(code, np.full((1, 20), 2)), "0 and 1"),
        (lambda code: ldpc_encode(code, np.zeros((1, 20), int), 101), "count = 101"),
        (lambda code: ldpc_decode(code, np.zeros((1, 101))), "1 to 100"),
        (lambda code: ldpc_decode(code, np.full((1, 100), np.nan)), "NaN"),
        (lambda code: ldpc_decode(code, np.zeros((1, 100), complex)), "real"),
        (lambda code: ldpc_decode(code, np.zeros((1, 100)), 0), "iterations = 0"),
        (lambda code: ldpc_decode(code, np.zeros((1, 100)), filler_bits=17), "filler_bits = 17"),
    ],
)
def test_what_cannot_be_is_refused_by_name(call, message):
    with pytest.raises(InputError, match=message):
        call(LdpcCode(2, 2))
