"""Other implementations' test vectors, which are not ours to ship."""

import numpy as np
import pytest

from known_answers import known_answers, rows
from linksim.blocks.coding import crc
from linksim.blocks.coding.qpp import block_sizes, interleaver
from linksim.blocks.coding.rate_matching import convolutional_positions, select, turbo_positions
from linksim.blocks.coding.transport import transport_code
from linksim.blocks.coding.turbo_encoder import turbo_encode
from linksim.blocks.modem.scrambling import gold_sequence
from linksim.network.adaptation import CQI_TABLE

pytestmark = known_answers


def bits(text):
    return np.array([list(map(int, text))], np.uint8)


def streams(row):
    return np.stack([bits(row[f"d{i}_bits"]) for i in range(3)], axis=1)


def test_every_crc_gives_its_check_value():
    for row in rows("kat_crc.csv"):
        checked = getattr(crc, row["name"]).attach(bits(row["input_bits"]))
        np.testing.assert_array_equal(checked, bits(row["input_bits"] + row["crc_bits"]))


def test_the_turbo_encoder_gives_the_known_streams():
    for row in rows("kat_turbo_encoder.csv"):
        np.testing.assert_array_equal(turbo_encode(bits(row["input_bits"])), streams(row))


def test_the_rate_matcher_gives_the_known_bits_in_every_version():
    for row in rows("kat_rate_match.csv"):
        positions = turbo_positions(int(row["D_bits"]), int(row["E_bits"]), int(row["rv"]))
        np.testing.assert_array_equal(select(streams(row), positions), bits(row["output_bits"]))


def test_a_transport_block_gives_the_known_streams_and_coded_bits():
    cases = [row for row in rows("kat_rate_match.csv") if row["transport_block_bits"]]
    assert any(row["rv"] == "0" for row in cases)
    for row in cases:
        payload, expected = bits(row["transport_block_bits"]), bits(row["output_bits"])
        np.testing.assert_array_equal(turbo_encode(crc.CRC24A.attach(payload)), streams(row))
        if row["rv"] == "0":
            code = transport_code("turbo", payload.size, expected.size, 2, scrambling_seed=5)
            unscrambled = code.encode(payload) ^ gold_sequence(5, expected.size)
            np.testing.assert_array_equal(unscrambled, expected)


def test_the_interleavers_are_the_standards():
    table = [[int(value) for value in row.values()] for row in rows("lte_turbo_qpp.csv")]
    assert block_sizes() == [size for size, _, _ in table]
    for size, f1, f2 in table:
        assert interleaver(size).tolist() == [(f1 * i + f2 * i * i) % size for i in range(size)]


def test_the_convolutional_columns_are_the_standards():
    table = rows("lte_subblock_permutation.csv")
    columns = [int(row["convolutional_input_column"]) for row in table]
    assert convolutional_positions(32, 32).tolist() == columns


def test_the_cqi_efficiencies_are_the_standards():
    for row in rows("lte_cqi.csv"):
        expected = float(row["efficiency_bits_per_symbol"])
        assert CQI_TABLE[int(row["cqi"])].efficiency == pytest.approx(expected, abs=1e-4)
