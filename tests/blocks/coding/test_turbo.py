import numpy as np
import pytest

from linksim.blocks.coding.crc import CRC24A
from linksim.blocks.coding.qpp import interleaver
from linksim.blocks.coding.turbo_decoder import turbo_decode
from linksim.blocks.coding.turbo_encoder import turbo_encode


def noisy(blocks, size, ebn0_db, seed=0):
    rng = np.random.default_rng(seed)
    bits = CRC24A.attach(rng.integers(0, 2, (blocks, size - 24), np.uint8))
    streams = turbo_encode(bits)
    variance = streams[0].size / size / 2 / 10 ** (ebn0_db / 10)
    received = 1 - 2.0 * streams + rng.normal(0, variance**0.5, streams.shape)
    return bits, (2 * received / variance).astype(np.float32)


def constituents(streams):
    """Each encoder's (input, parity) with its tail, from one block's three streams."""
    size = streams.shape[1] - 4
    tails = streams[:, size:].T.reshape(2, 3, 2)
    inputs = streams[0, :size], streams[0, interleaver(size)]
    return [
        (np.r_[inputs[i], tails[i, :, 0]], np.r_[streams[1 + i, :size], tails[i, :, 1]])
        for i in range(2)
    ]


@pytest.mark.parametrize("size", [40, 1024])
def test_parity_times_the_feedback_is_input_times_the_feedforward(size):
    bits = np.random.default_rng(0).integers(0, 2, (8, size), np.uint8)
    streams = turbo_encode(bits)
    np.testing.assert_array_equal(streams[:, 0, :size], bits)
    for block in streams:
        for inputs, parity in constituents(block):
            # Equal over three more steps only if the tail has emptied the register.
            left = np.convolve([1, 0, 1, 1], parity)
            right = np.convolve([1, 1, 0, 1], inputs)
            np.testing.assert_array_equal(left % 2, right % 2)


def naive_posterior(systematic, parity):
    branches = []
    for state in range(8):
        d1, d2, d3 = state & 1, state >> 1 & 1, state >> 2
        for bit in range(2):
            fed = bit ^ d2 ^ d3
            branches.append((state, (2 * state + fed) % 8, bit, fed ^ d1 ^ d3))
    origin, target, bit, check = np.array(branches).T
    gamma = (np.outer(systematic, 1 - 2 * bit) + np.outer(parity, 1 - 2 * check)) / 2
    alpha, beta = np.full((2, len(gamma) + 1, 8), -np.inf)
    alpha[0, 0] = beta[-1, 0] = 0
    for k in range(len(gamma)):
        np.maximum.at(alpha[k + 1], target, alpha[k, origin] + gamma[k])
        np.maximum.at(beta[-2 - k], origin, beta[-1 - k, target] + gamma[-1 - k])
    paths = (alpha[:-1, origin] + gamma + beta[1:, target])[:-3]
    return paths[:, bit == 0].max(1) - paths[:, bit == 1].max(1)


def naive_decode(llrs, iterations):
    size = llrs.shape[1] - 4
    extrinsic, posterior = np.zeros((2, size))
    decoders = list(zip((np.arange(size), interleaver(size)), constituents(llrs), strict=True))
    for order, (systematic, parity) in decoders * iterations:
        known = systematic + np.r_[extrinsic[order], 0, 0, 0]
        posterior[order] = naive_posterior(known, parity)
        extrinsic[order] = 0.75 * (posterior[order] - known[:size])
    return posterior < 0


@pytest.mark.parametrize(("size", "iterations"), [(40, 1), (40, 6), (104, 3), (256, 2)])
def test_the_decoder_makes_the_same_errors_as_a_naive_one(size, iterations):
    bits, llrs = noisy(19, size, -0.5)
    expected = np.array([naive_decode(block.astype(float), iterations) for block in llrs])
    assert (expected != bits).any(axis=1).sum() > 5
    np.testing.assert_array_equal(turbo_decode(llrs, iterations), expected)


def test_early_stopping_keeps_each_blocks_first_passing_iteration():
    bits, llrs = noisy(3000, 40, 1.0)
    results = np.array([turbo_decode(llrs, count) for count in range(1, 7)])
    right = (results == bits).all(axis=2)
    assert (right.any(axis=0) & ~right[-1]).any(), "no block was right, and later wrong again"
    stops = np.where(right.any(axis=0), right.argmax(axis=0), 5)
    np.testing.assert_array_equal(turbo_decode(llrs, 6, CRC24A), results[stops, range(len(bits))])


@pytest.mark.parametrize("stop_on", [None, CRC24A])
def test_a_block_does_not_depend_on_its_neighbours(stop_on):
    _, llrs = noisy(37, 200, 0.5)
    llrs[::5] *= 1e30
    llrs[3] = 0
    alone = np.vstack([turbo_decode(block[None], 6, stop_on) for block in llrs])
    np.testing.assert_array_equal(turbo_decode(llrs, 6, stop_on), alone)


def test_many_iterations_do_not_overflow():
    bits, llrs = noisy(4, 512, 10.0)
    np.testing.assert_array_equal(turbo_decode(llrs, 500), bits)


def test_the_longest_block_fails_as_often_as_published():
    # AFF3CT's reference at 0.5 dB: 555 of 2508 frames.
    bits, llrs = noisy(320, 6144, 0.5)
    rate = (turbo_decode(llrs) != bits).any(axis=1).mean()
    assert abs(rate - 0.221) < 3 * np.sqrt(0.221 * 0.779 * (1 / 320 + 1 / 2508))
