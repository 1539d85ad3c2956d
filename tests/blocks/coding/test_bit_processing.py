import numpy as np
import pytest

from linksim.blocks.coding.crc import CRC8, CRC16, CRC24A, CRC24B
from linksim.blocks.coding.qpp import block_sizes, interleaver
from linksim.blocks.coding.rate_matching import recover, turbo_positions
from linksim.blocks.coding.segmentation import segments, shares
from linksim.blocks.modem.scrambling import gold_sequence
from linksim.errors import InputError

EXPONENTS = {
    CRC24A: (24, 23, 18, 17, 14, 11, 10, 7, 6, 5, 4, 3, 1, 0),
    CRC24B: (24, 23, 6, 5, 1, 0),
    CRC16: (16, 12, 5, 0),
    CRC8: (8, 7, 4, 3, 1, 0),
}


@pytest.mark.parametrize("crc", EXPONENTS)
@pytest.mark.parametrize("count", [1, 63, 500])
def test_parity_is_the_remainder_of_long_division(crc, count):
    bits = np.random.default_rng(count).integers(0, 2, (3, count), np.uint8)
    for message, checked in zip(bits, crc.attach(bits), strict=True):
        rest = np.r_[message, np.zeros(crc.length, np.uint8)]
        for i in range(count):
            rest[i + crc.length - np.array(EXPONENTS[crc])] ^= rest[i]
        np.testing.assert_array_equal(checked, np.r_[message, rest[count:]])


@pytest.mark.parametrize("crc", EXPONENTS)
def test_a_crc_passes_its_block_and_catches_any_one_error(crc):
    checked = crc.attach(np.random.default_rng(0).integers(0, 2, (1, 100), np.uint8))
    assert crc.passes(checked).all()
    assert not crc.passes(checked ^ np.eye(checked.size, dtype=np.uint8)).any()


def test_every_interleaver_is_a_permutation():
    assert len(block_sizes()) == 188
    for size in block_sizes():
        np.testing.assert_array_equal(np.sort(interleaver(size)), np.arange(size))


@pytest.mark.parametrize("seed", [0, 1, 2**14, 2**31 - 1])
def test_the_gold_sequence_follows_its_two_recursions(seed):
    x1, x2 = [1] + [0] * 30, [seed >> i & 1 for i in range(31)]
    for n in range(1800):
        x1.append((x1[n + 3] + x1[n]) % 2)
        x2.append((x2[n + 3] + x2[n + 2] + x2[n + 1] + x2[n]) % 2)
    assert gold_sequence(seed, 200).tolist() == [x1[n] ^ x2[n] for n in range(1600, 1800)]


@pytest.mark.parametrize(
    ("bits", "sizes", "filler_bits"),
    [
        (25, [40], 15),
        (6144, [6144], 0),
        (6145, [3072, 3136], 15),
        (12240, [6144, 6144], 0),
        (12241, [4096, 4096, 4160], 39),
        (75400, [5824] * 13, 0),  # LTE's largest transport block on one layer
    ],
)
def test_segmentation_gives_the_sizes_worked_out_from_the_standard(bits, sizes, filler_bits):
    parts = segments(bits)
    assert [part.size for part in parts] == sizes
    assert [part.filler_bits for part in parts] == [filler_bits] + [0] * (len(sizes) - 1)


def test_code_blocks_hold_filler_then_data_then_their_crc():
    block = np.random.default_rng(0).integers(0, 2, (2, 6145), np.uint8)
    first, second = (part.cut(block) for part in segments(6145))
    assert not first[:, :15].any()
    np.testing.assert_array_equal(np.hstack([first[:, 15:-24], second[:, :-24]]), block)
    assert CRC24B.passes(first).all() and CRC24B.passes(second).all()


def test_the_last_code_blocks_take_the_spare_symbols():
    assert shares(6 * 11, 6, 3) == [18, 24, 24]


def naive_positions(stream_bits, count, version, filler_bits):
    rows = -(-stream_bits // 32)
    columns = [sum((c >> i & 1) << (4 - i) for i in range(5)) for c in range(32)]
    padded = [
        [None] * (32 * rows - stream_bits)
        + [None if s < 2 and k < filler_bits else s * stream_bits + k for k in range(stream_bits)]
        for s in range(3)
    ]
    v0, v1 = ([y[32 * r + c] for c in columns for r in range(rows)] for y in padded[:2])
    v2 = [padded[2][(columns[k // rows] + 32 * (k % rows) + 1) % len(v0)] for k in range(len(v0))]
    buffer = v0 + [bit for pair in zip(v1, v2, strict=True) for bit in pair]
    k, sent = rows * (2 * -(-len(buffer) // (8 * rows)) * version + 2), []
    while len(sent) < count:
        if buffer[k % len(buffer)] is not None:
            sent.append(buffer[k % len(buffer)])
        k += 1
    return sent


@pytest.mark.parametrize("version", range(4))
@pytest.mark.parametrize(
    ("size", "count", "filler"), [(44, 300, 15), (508, 700, 0), (1028, 3084, 9)]
)
def test_rate_matching_reads_the_circular_buffer_of_the_standard(version, size, count, filler):
    expected = naive_positions(size, count, version, filler)
    assert turbo_positions(size, count, version, filler).tolist() == expected


@pytest.mark.parametrize("count", [60, 400])
def test_recovery_adds_repeated_bits_and_leaves_punctured_ones_open(count):
    positions = turbo_positions(44, count, 2)
    llrs = np.random.default_rng(0).integers(-9, 10, (1, count)).astype(np.float32)
    expected, found = np.bincount(positions, llrs[0], 132), recover(llrs, positions, 44).ravel()
    np.testing.assert_array_equal(found / found.max(), np.float32(expected / expected.max()))


def test_an_unknown_size_or_version_is_refused():
    with pytest.raises(InputError, match="nearest is 1024"):
        interleaver(1030)
    with pytest.raises(InputError, match="version = 4"):
        turbo_positions(44, 100, 4)
