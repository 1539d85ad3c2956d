"""NR's rate tables and block sizes."""

import pytest

from known_answers import known_answers, nr_rows
from linksim.errors import InputError
from linksim.network.adaptation import CQI_TABLE, Rate
from linksim.network.nr_rates import (
    cqi_rate,
    cqi_table,
    mcs_rate,
    mcs_table,
    quantised_payload_bits,
    transport_block_bits,
)
from linksim.network.numerology import channels


def rate_of(row, index=0):
    return Rate(index, int(row["bits_per_symbol"]), float(row["code_rate_x1024"]) / 1024)


@known_answers
def test_every_known_block_size_is_reproduced():
    for row in nr_rows("kat_nr_tbs.csv"):
        keys = "resource_blocks", "symbols", "dmrs_re_per_rb", "overhead_re_per_rb", "layers"
        counts = (int(row[key]) for key in keys)
        size = transport_block_bits(rate_of(row), *counts, scaling=float(row["scaling"]))
        assert size == int(row["tbs_bits"])


@known_answers
def test_the_uplinks_reference_channels_have_their_payloads():
    for row in nr_rows("nr_pusch_reference_channels.csv"):
        size = transport_block_bits(rate_of(row), int(row["resource_blocks"]), 14, 24)
        assert size == int(row["payload_bits"])


@known_answers
@pytest.mark.parametrize(("kind", "look_up"), [("mcs", mcs_rate), ("cqi", cqi_rate)])
def test_the_rate_tables_are_the_standards(kind, look_up):
    for row in nr_rows(f"nr_{kind}.csv"):
        index, table = int(row[kind]), int(row["table"])
        if row["code_rate_x1024"]:
            assert look_up(index, table) == rate_of(row, index)
        else:
            with pytest.raises(InputError):
                look_up(index, table)


@known_answers
def test_the_resource_blocks_are_the_standards():
    for row in nr_rows("nr_resource_blocks.csv"):
        count = channels(int(row["scs_khz"]))[int(row["bandwidth_mhz"])]
        assert count == int(row["resource_blocks"])


def test_the_first_cqi_table_is_ltes():
    found = {index: rate.efficiency for index, rate in cqi_table(1).items()}
    assert found == {index: entry.efficiency for index, entry in CQI_TABLE.items()}


@pytest.mark.parametrize(("table", "count"), [(1, 29), (2, 28), (3, 29)])
def test_every_cqi_but_the_lowest_is_an_mcs_of_its_table(table, count):
    assert list(mcs_table(table)) == list(range(count))
    rates = {(rate.bits_per_symbol, rate.code_rate) for rate in mcs_table(table).values()}
    for cqi in range(2, 16):
        assert (cqi_rate(cqi, table).bits_per_symbol, cqi_rate(cqi, table).code_rate) in rates


@pytest.mark.parametrize(
    ("information_bits", "code_rate", "size"),
    [
        (0.5, 0.5, 24),
        (3824, 0.5, 3824),
        (3825, 0.5, 3840),
        (24 + 128 * 32.5, 0.5, 128 * 33),  # a tie
        (24 + 128 * 32.5 - 1, 0.5, 128 * 32),
        (24 + 4096, 0.25, 4104),  # two code blocks of whole bytes
        (24 + 8448, 0.5, 8456),
    ],
)
def test_block_sizes_round_as_the_standard_says(information_bits, code_rate, size):
    assert quantised_payload_bits(information_bits, code_rate) == size


def test_a_resource_block_counts_for_at_most_156_elements():
    sizes = [transport_block_bits(mcs_rate(20), 50, reference_elements=n) for n in (0, 12, 24)]
    assert sizes[0] == sizes[1] > sizes[2]


@pytest.mark.parametrize("spacing_khz", [15, 30, 60])
def test_resource_blocks_fill_most_of_their_channel(spacing_khz):
    for bandwidth_mhz in (10, 15, 20, 25, 30, 40, 50):
        used_mhz = channels(spacing_khz)[bandwidth_mhz] * 12 * spacing_khz / 1000
        assert 0.75 < used_mhz / bandwidth_mhz < 1


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: mcs_rate(28, 2), "mcs = 28 .* mcs_table = 2: should be from 0 to 27"),
        (lambda: mcs_rate(0, 4), "mcs_table = 4: should be 1, 2 or 3"),
        (lambda: cqi_rate(0), "cqi = 0 .* from 1 to 15"),
        (lambda: channels(120), "spacing_khz = 120: should be 15, 30 or 60"),
        (lambda: transport_block_bits(mcs_rate(0), 276), "resource_blocks = 276"),
        (lambda: transport_block_bits(mcs_rate(0), 1, symbols=15), "symbols = 15"),
        (lambda: transport_block_bits(mcs_rate(0), 1, 2, 24), "leave no data"),
        (lambda: transport_block_bits(mcs_rate(0), 1, layers=0), "layers = 0"),
        (lambda: transport_block_bits(mcs_rate(0), 1, scaling=2), "scaling = 2"),
        (lambda: quantised_payload_bits(float("nan"), 0.5), "information_bits = nan"),
        (lambda: quantised_payload_bits(100, 658), "code_rate = 658"),
    ],
)
def test_what_cannot_be_is_refused_by_name(call, message):
    with pytest.raises(InputError, match=message):
        call()
