"""Other implementations' test vectors and curves for NR, which are not ours to ship."""

import numpy as np
import pytest

from known_answers import known_answers, nr_rows
from linksim.blocks.coding import crc
from linksim.blocks.coding.nr.decoder import ldpc_decode
from linksim.blocks.coding.nr.encoder import ldpc_encode
from linksim.blocks.coding.nr.graphs import LdpcCode, lifting_sizes
from linksim.blocks.coding.nr.rate_matching import ldpc_positions, start_position
from linksim.blocks.coding.nr.transport import LdpcTransport
from linksim.blocks.modem.scrambling import gold_sequence

pytestmark = known_answers


def bits(text, count):
    return np.unpackbits(np.frombuffer(bytes.fromhex(text), np.uint8))[None, : int(count)]


@pytest.mark.parametrize("graph", [1, 2])
def test_every_lifting_is_the_standards(graph):
    table, sizes = nr_rows(f"nr_ldpc_bg{graph}.csv"), nr_rows("nr_ldpc_lifting_sizes.csv")
    assert lifting_sizes() == [int(row["lifting_size"]) for row in sizes]
    for size, row in zip(lifting_sizes(), sizes, strict=True):
        edges, key = LdpcCode(graph, size).edges, f"shift_set{row['set_index']}"
        edge_rows = np.repeat(np.arange(len(edges.row_starts) - 1), np.diff(edges.row_starts))
        expected = [[int(e["row"]), int(e["column"]), int(e[key]) % size] for e in table]
        assert np.column_stack([edge_rows, edges.columns, edges.shifts]).tolist() == expected


@pytest.mark.parametrize("name", ["CRC24A", "CRC24B", "CRC16"])
def test_the_shared_channels_crcs_give_their_check_values(name):
    (row,) = (row for row in nr_rows("nr_crc_polynomials.csv") if row["name"] == name)
    parity = getattr(crc, name).attach(bits(b"123456789".hex(), 72))[:, 72:]
    np.testing.assert_array_equal(parity, bits(row["check_123456789_hex"][2:], row["length_bits"]))


def test_the_scrambler_gives_the_known_sequences():
    for row in nr_rows("kat_nr_gold_sequence.csv"):
        sequence = gold_sequence(int(row["c_init"]), int(row["bits"]))
        np.testing.assert_array_equal(sequence, bits(row["sequence_hex"], row["bits"])[0])


def test_the_encoder_gives_the_known_codewords():
    for row in nr_rows("kat_nr_ldpc_encoder.csv"):
        code = LdpcCode(int(row["base_graph"]), int(row["lifting_size"]))
        word = ldpc_encode(code, bits(row["input_hex"], row["K_bits"]))
        np.testing.assert_array_equal(word, bits(row["output_hex"], row["N_bits"]))


def test_every_transport_block_gives_the_known_parameters_and_coded_bits():
    for row in nr_rows("kat_nr_transport_block.csv"):
        code = LdpcTransport(
            int(row["payload_bits"]),
            int(row["G_bits"]),
            int(row["bits_per_symbol"]),
            code_rate=float(row["code_rate_x1024"]) / 1024,
            layers=int(row["layers"]),
            buffer_limit_bits=int(row["tbs_lbrm"]) if row["tbs_lbrm"] else None,
            scrambling_seed=5,
        )
        cut, version = code.segmentation, int(row["rv"])
        found = {
            "tb_crc_bits": cut.crc.length,
            "base_graph": cut.code.base_graph,
            "code_blocks": cut.code_blocks,
            "lifting_size": cut.code.lifting_size,
            "filler_bits": cut.filler_bits,
            "Ncb": code.buffer_bits,
            "k0": start_position(cut.code, code.buffer_bits, version),
        }
        assert found == {key: int(row[key]) for key in found}
        assert code.shares == [int(count) for count in row["E_bits"].split()]
        coded = code.encode(bits(row["payload_hex"], row["payload_bits"]), version)
        unscrambled = coded ^ gold_sequence(5, code.coded_bits)
        np.testing.assert_array_equal(unscrambled, bits(row["coded_hex"], row["G_bits"]))


def block_error_rate(setting, eb_n0_db, blocks, generator):
    code = LdpcCode(int(setting["base_graph"]), int(setting["lifting_size"]))
    used, sent, filler = (int(setting[key]) for key in ("info_bits", "coded_bits", "filler_bits"))
    positions = ldpc_positions(code, filler, code.coded_bits, 0, sent, 1)
    variance, batch, errors = sent / used / 2 / 10 ** (eb_n0_db / 10), 100, 0
    llrs = np.zeros((batch, positions.max() + 1), np.float32)
    message = np.zeros((batch, code.message_bits), np.uint8)
    for _ in range(blocks // batch):
        message[:, :used] = generator.integers(0, 2, (batch, used), np.uint8)
        coded = ldpc_encode(code, message, llrs.shape[1])[:, positions]
        llrs[:, positions] = 2 / variance * generator.normal(1.0 - 2 * coded, variance**0.5)
        decoded = ldpc_decode(code, llrs, int(setting["iterations"]), filler_bits=filler)
        errors += (decoded != message).any(axis=1).sum()
    return errors / blocks


@pytest.mark.slow
@pytest.mark.parametrize(
    ("curve", "lowest"), [("ldpc_k512_layered_oms", 1e-3), ("ldpc_k6144_layered_oms", 5e-3)]
)
def test_the_decoder_lies_within_a_tenth_of_a_decibel_of_the_published_curve(curve, lowest):
    (setting,) = (row for row in nr_rows("nr_ref_curves_params.csv") if row["curve"] == curve)
    points = [
        (float(row["ebn0_db"]), float(row["fer"]))
        for row in nr_rows("nr_ref_curves.csv")
        if row["curve"] == curve and lowest < float(row["fer"]) < 0.7
    ]
    assert len(points) >= 4
    generator = np.random.default_rng(1)
    for eb_n0_db, published in points:
        blocks = 100 * round(max(1 / published, 20))  # for about 100 errors or more
        assert block_error_rate(setting, eb_n0_db + 0.1, blocks, generator) < published
        assert block_error_rate(setting, eb_n0_db - 0.1, blocks, generator) > published
