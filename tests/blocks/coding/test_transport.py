import numpy as np
import pytest

from linksim.blocks.coding.transport import transport_code
from linksim.blocks.modem.soft import map_bits, soft_bits
from linksim.errors import InputError

pytestmark = pytest.mark.parametrize("kind", ["turbo", "convolutional"])


def send(code, blocks, deviation=0.0):
    rng = np.random.default_rng(0)
    payload = rng.integers(0, 2, (blocks, code.payload_bits), np.uint8)
    coded = code.encode(payload)
    assert coded.dtype == np.uint8 and coded.shape == (blocks, code.coded_bits)
    return payload, (1 - 2.0 * coded + rng.normal(0, deviation, coded.shape)).astype(np.float32)


def assert_decodes(code, llrs, payload):
    decoded, passed = code.decode(llrs)
    np.testing.assert_array_equal(decoded, payload, strict=True)
    np.testing.assert_array_equal(passed, np.ones(len(payload), bool), strict=True)


@pytest.mark.parametrize("blocks", [0, 1, 35])
@pytest.mark.parametrize(
    ("payload_bits", "coded_bits", "bits_per_symbol"),
    [(1, 90, 1), (17, 4000, 8), (1000, 3084, 2), (6121, 12006, 6), (12217, 30004, 4)],
)
def test_blocks_come_back_through_noise(kind, blocks, payload_bits, coded_bits, bits_per_symbol):
    code = transport_code(kind, payload_bits, coded_bits, bits_per_symbol)
    payload, llrs = send(code, blocks, 0.4)
    assert_decodes(code, llrs, payload)


def test_every_rate_up_to_one_decodes_without_noise(kind):
    overhead = 24 if kind == "turbo" else 30
    for payload_bits in (1, 16, 39, 333, 1000, 6120):
        for rate in (1, 0.99, 0.97, 0.95, 0.93, 0.9, 0.8):
            code = transport_code(kind, payload_bits, int((payload_bits + overhead) / rate), 1)
            payload, llrs = send(code, 2)
            assert_decodes(code, llrs, payload)
        with pytest.raises(InputError, match="rate over 1"):
            transport_code(kind, payload_bits, payload_bits + overhead - 1, 1)


@pytest.mark.parametrize("bits", [1, 2, 4, 6, 8])
def test_the_demapper_and_the_decoder_agree_on_the_sign(kind, bits):
    code = transport_code(kind, 200, 480, bits)
    payload, _ = send(code, 2)
    symbols = map_bits(code.encode(payload), bits)
    assert_decodes(code, soft_bits(symbols, np.full(symbols.shape, 1e6), bits), payload)


def test_only_right_blocks_pass(kind):
    code = transport_code(kind, 100, 372, 2)
    payload, llrs = send(code, 400, 1.15)
    decoded, passed = code.decode(llrs)
    assert 40 < passed.sum() < 360
    np.testing.assert_array_equal(decoded[passed], payload[passed])


@pytest.mark.parametrize("payload_bits", [1, 16, 1000, 7000])
@pytest.mark.parametrize("heard", [0, 1, 10])
def test_an_erased_block_fails_even_if_the_little_left_fits_all_zeros(kind, payload_bits, heard):
    code = transport_code(kind, payload_bits, 3 * payload_bits + 100, 1)
    llrs = 1 - 2.0 * code.encode(np.zeros((1, payload_bits), np.uint8))
    llrs[:, heard:] = 0
    assert not code.decode(llrs)[1].any()


@pytest.mark.parametrize("scale", [2.0**-120, 2.0**-60, 2.0**60, 2.0**124])
def test_the_scale_of_the_soft_bits_changes_nothing(kind, scale):
    code = transport_code(kind, 101, 1500, 2)
    _, llrs = send(code, 40, 2.3)
    llrs = np.round(llrs * 64) / 64  # so that the smallest scale rounds none of them
    decoded, passed = code.decode(llrs)
    assert 0 < passed.sum() < 40
    np.testing.assert_array_equal(code.decode(llrs * np.float32(scale))[0], decoded)


@pytest.mark.parametrize("size", [1e-44, 3e38, np.inf])
def test_soft_bits_at_the_ends_of_single_precision_decode(kind, size):
    code = transport_code(kind, 101, 1500, 2)
    payload, llrs = send(code, 3, 0.7)
    assert_decodes(code, np.sign(llrs) * np.float32(size), payload)


@pytest.mark.parametrize("size", [1e12, 1e38, np.inf])
def test_huge_soft_bits_do_not_drown_the_small_ones(kind, size):
    code = transport_code(kind, 1000, 3084, 2)
    payload, llrs = send(code, 8, 0.65)
    llrs[:, ::10] = send(code, 8)[1][:, ::10] * size
    assert_decodes(code, llrs, payload)


def test_another_transmitters_block_fails(kind):
    ours, theirs = (transport_code(kind, 100, 400, 2, scrambling_seed=seed) for seed in (1, 2))
    assert not ours.decode(send(theirs, 8)[1])[1].any()


def test_bad_input_is_named(kind):
    code = transport_code(kind, 100, 400, 2)
    for attempt, message in [
        (lambda: transport_code(kind, 0, 400, 2), "payload_bits = 0"),
        (lambda: transport_code(kind, 100.5, 400, 2), "payload_bits = 100.5"),
        (lambda: transport_code(kind, 100, 401, 2), "multiple of bits_per_symbol"),
        (lambda: transport_code(kind, 100, 400, 2, 0), "iterations = 0"),
        (lambda: transport_code(kind[:-1], 100, 400, 2), f"did you mean {kind}"),
        (lambda: code.encode(np.zeros((1, 99), np.uint8)), r"\(blocks, 100\)"),
        (lambda: code.encode(np.full((1, 100), 2, np.uint8)), "0 and 1"),
        (lambda: code.decode(np.zeros(400, np.float32)), r"\(blocks, 400\)"),
        (lambda: code.decode(np.full((1, 400), np.nan, np.float32)), "NaN"),
    ]:
        with pytest.raises(InputError, match=message):
            attempt()
