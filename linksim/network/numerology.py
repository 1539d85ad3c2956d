"""NR's numerologies below 7 GHz: 3GPP TS 38.211, clauses 4 and 5.3.1, and TS 38.101-1."""

import math
from collections.abc import Mapping

from linksim.errors import InputError
from linksim.network.model_tables import data_rows
from linksim.network.nr_rates import (
    MAX_RESOURCE_BLOCKS,
    SUBCARRIERS_PER_BLOCK,
    check_count,
    listed,
)

SPACINGS_KHZ = (15, 30, 60)
# The prefixes are whole samples if the FFT's size is a multiple of this.
FFT_STEP = 128
_MOST_OCCUPANCY = 0.85


def check(spacing_khz: float, resource_blocks: int = 1) -> None:
    if spacing_khz not in SPACINGS_KHZ:
        raise InputError(f"spacing_khz = {spacing_khz!r}: should be {listed(SPACINGS_KHZ)}")
    check_count("resource_blocks", resource_blocks, 1, MAX_RESOURCE_BLOCKS)


def fft_size(subcarriers: int) -> int:
    return max(2 ** math.ceil(math.log2(subcarriers / _MOST_OCCUPANCY)), FFT_STEP)


def normal_prefix(size: int) -> int:
    return 144 * size // 2048


def longer_prefix(size: int, spacing_hz: float) -> tuple[int, int]:
    """By how many samples it is longer, and after how many symbols it comes again."""
    slots = slots_per_ms(spacing_hz)
    return 16 * slots * size // 2048, 7 * slots


def slots_per_ms(spacing_hz: float) -> int:
    return round(spacing_hz / 15e3)


def channels(spacing_khz: float) -> Mapping[float, int]:
    """The resource blocks by the bandwidth in MHz: TS 38.101-1, table 5.3.2-1.

    >>> channels(30)[100]
    273
    """
    check(spacing_khz)
    rows = data_rows("nr_resource_blocks.csv").tolist()
    return {bandwidth: int(count) for spacing, bandwidth, count in rows if spacing == spacing_khz}


def channel_hz(subcarriers: int, spacing_hz: float) -> float:
    """Of the narrowest channel that holds them. Beyond the table, the widest one is scaled."""
    counts, blocks = channels(round(spacing_hz / 1e3)), subcarriers / SUBCARRIERS_PER_BLOCK
    scaled = max(counts) * blocks / counts[max(counts)]
    return 1e6 * min((mhz for mhz, count in counts.items() if count >= blocks), default=scaled)
