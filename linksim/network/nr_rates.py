"""What NR can carry: its MCS and CQI tables, and its transport block sizes."""

import math
from bisect import bisect_left
from collections.abc import Iterable, Mapping
from functools import cache
from numbers import Integral
from types import MappingProxyType

from linksim.errors import InputError
from linksim.network.adaptation import Rate
from linksim.network.model_tables import data_rows

SUBCARRIERS_PER_BLOCK = 12
MAX_RESOURCE_BLOCKS = 275

_COUNTED_ELEMENTS = 156  # of a resource block, however many carry data
_CRC_BITS, _SHORT_CRC_BITS = 24, 16
_SMALL_PAYLOAD_BITS = 3824
_LARGEST_CODE_BLOCK = {1: 8448, 2: 3840}  # K_cb, by the base graph


def mcs_table(table: int = 1) -> Mapping[int, Rate]:
    """Table 1 (up to 64-QAM), 2 (up to 256-QAM) or 3 (low rates), without reserved indices."""
    return _table("mcs", table)


def cqi_table(table: int = 1) -> Mapping[int, Rate]:
    """CQI 1 to 15 of table 1 (up to 64-QAM), 2 (up to 256-QAM) or 3 (low rates)."""
    return _table("cqi", table)


def mcs_rate(mcs: int, table: int = 1) -> Rate:
    """The modulation and code rate of an MCS.

    >>> mcs_rate(16)
    Rate(index=16, bits_per_symbol=4, code_rate=0.642578125)
    """
    return _entry("mcs", mcs, table)


def cqi_rate(cqi: int, table: int = 1) -> Rate:
    """The modulation and code rate of a CQI."""
    return _entry("cqi", cqi, table)


def transport_block_bits(
    rate: Rate,
    resource_blocks: int,
    symbols: int = 14,
    reference_elements: int = 0,
    overhead_elements: int = 0,
    layers: int = 1,
    scaling: float = 1.0,
) -> int:
    """The payload of an allocation in one slot: TS 38.214, clause 5.1.3.2.

    `reference_elements` and `overhead_elements` carry no data, and are counted per resource
    block. `scaling` is S, which paging and random access use.

    >>> transport_block_bits(mcs_rate(16), 25, reference_elements=24)
    9224
    """
    check_count("resource_blocks", resource_blocks, 1, MAX_RESOURCE_BLOCKS)
    check_count("symbols", symbols, 1, 14)
    check_count("layers", layers, 1, 4)
    total = SUBCARRIERS_PER_BLOCK * symbols
    check_count("reference_elements", reference_elements, 0, total)
    check_count("overhead_elements", overhead_elements, 0, total)
    if scaling not in (1, 0.5, 0.25):
        raise InputError(f"scaling = {scaling!r}: should be 1, 0.5 or 0.25")
    elements = total - reference_elements - overhead_elements
    if elements < 1:
        raise InputError(
            f"reference_elements = {reference_elements} and overhead_elements = "
            f"{overhead_elements} leave no data in a resource block of symbols = {symbols}, "
            f"which has {total} elements: lower them or raise symbols"
        )
    counted = min(elements, _COUNTED_ELEMENTS) * resource_blocks
    return quantised_payload_bits(scaling * counted * rate.efficiency * layers, rate.code_rate)


def quantised_payload_bits(information_bits: float, code_rate: float) -> int:
    """The block size for N_info = elements · layers · bits per symbol · code rate.

    These are steps 3 and 4 of that clause, which also serve an allocation that is not made of
    resource blocks. The size is at least 24, and divides evenly into code blocks at this rate.

    >>> quantised_payload_bits(1000, 0.5)
    1032
    """
    if not 0 < information_bits < math.inf:
        raise InputError(f"information_bits = {information_bits}: should be finite and above 0")
    if not 0 < code_rate < 1:
        raise InputError(f"code_rate = {code_rate}: should lie between 0 and 1")
    sizes = _small_sizes()
    if information_bits <= sizes[-1]:
        step = 2 ** max(3, math.floor(math.log2(information_bits)) - 6)
        return sizes[bisect_left(sizes, step * (information_bits // step))]
    step = 2 ** (math.floor(math.log2(information_bits - _CRC_BITS)) - 5)
    # A tie goes upwards, where Python's `round` would take the even neighbour.
    rounded = max(3840, step * math.floor((information_bits - _CRC_BITS) / step + 0.5))
    count = math.ceil((rounded + _CRC_BITS) / (3816 if code_rate <= 0.25 else 8424))
    return 8 * count * math.ceil((rounded + _CRC_BITS) / (8 * count)) - _CRC_BITS


def base_graph(payload_bits: int, code_rate: float) -> int:
    """Which of LDPC's two a transport block takes: TS 38.212, clause 7.2.2."""
    small = payload_bits <= _SMALL_PAYLOAD_BITS and code_rate <= 0.67
    return 2 if payload_bits <= 292 or small or code_rate <= 0.25 else 1


def crc_bits(payload_bits: int) -> int:
    """Of a transport block: TS 38.212, clause 7.2.1."""
    return _CRC_BITS if payload_bits > _SMALL_PAYLOAD_BITS else _SHORT_CRC_BITS


def code_blocks(payload_bits: int, code_rate: float) -> tuple[int, int]:
    """C, and the bits K′ of each with its own CRC, if they are equal: TS 38.212, clause 5.2.2.

    >>> code_blocks(9224, 658 / 1024)
    (2, 4648)
    """
    bits = payload_bits + crc_bits(payload_bits)
    largest = _LARGEST_CODE_BLOCK[base_graph(payload_bits, code_rate)]
    if bits <= largest:
        return 1, bits
    count = -(-bits // (largest - _CRC_BITS))
    return count, bits // count + _CRC_BITS


@cache
def _small_sizes() -> list[int]:
    return [int(size) for (size,) in data_rows("nr_block_sizes.csv")]


@cache
def _table(kind: str, table: int) -> Mapping[int, Rate]:
    rows = data_rows(f"nr_{kind}.csv").tolist()
    entries = {
        int(index): Rate(int(index), int(bits), rate / 1024)
        for number, index, bits, rate in rows
        if number == table
    }
    if not entries:
        raise InputError(f"{kind}_table = {table!r}: should be {listed(row[0] for row in rows)}")
    return MappingProxyType(entries)


def _entry(kind: str, index: int, table: int) -> Rate:
    entries = _table(kind, table)
    if index not in entries:
        raise InputError(
            f"{kind} = {index!r} has no code rate in {kind}_table = {table}: should be from "
            f"{min(entries)} to {max(entries)}"
        )
    return entries[index]


def check_count(name: str, value: object, low: int, high: int) -> None:
    if not isinstance(value, Integral) or not low <= int(value) <= high:
        raise InputError(f"{name} = {value!r}: should be a whole number from {low} to {high}")


def listed(values: Iterable[float]) -> str:
    *most, last = (f"{value:g}" for value in sorted(set(values)))
    return f"{', '.join(most)} or {last}"
