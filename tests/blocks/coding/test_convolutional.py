import numpy as np
from commpy.channelcoding import conv_encode

from linksim.blocks.coding.convolutional import convolutional_encode, trellis, viterbi_decode


def test_the_encoder_agrees_with_commpy():
    bits = np.random.default_rng(0).integers(0, 2, (3, 90), np.uint8)
    for block, streams in zip(bits, convolutional_encode(bits), strict=True):
        np.testing.assert_array_equal(streams.T.ravel(), conv_encode(block, trellis()))


def test_the_impulse_response_spells_the_generators():
    (streams,) = convolutional_encode(np.ones((1, 1), np.uint8))
    assert [int("".join(map(str, stream)), 2) for stream in streams] == [0o133, 0o171, 0o165]


def test_viterbi_finds_the_most_likely_of_all_codewords():
    rng = np.random.default_rng(0)
    messages = (np.arange(1024)[:, None] >> np.arange(10) & 1).astype(np.uint8)
    codewords = 1 - 2.0 * convolutional_encode(messages)
    sent = rng.integers(0, 1024, 203)
    llrs = (codewords[sent] + rng.normal(0, 2, codewords[sent].shape)).astype(np.float32)
    likeliest = np.einsum("bsk,csk->bc", llrs, codewords).argmax(axis=1)
    assert (likeliest != sent).sum() > 20
    np.testing.assert_array_equal(viterbi_decode(llrs), messages[likeliest])
