"""The turbo code's block sizes and interleavers: 3GPP TS 36.212, clause 5.1.3.2.3."""

from functools import cache
from importlib.resources import files

import numpy as np

from linksim.arrays import Array
from linksim.errors import InputError


@cache
def _coefficients() -> dict[int, tuple[int, int]]:
    text = (files(__package__) / "data" / "qpp.csv").read_text(encoding="utf-8")
    rows = (map(int, line.split(",")) for line in text.splitlines()[2:])
    return {size: (f1, f2) for size, f1, f2 in rows}


def block_sizes() -> list[int]:
    """The 188 values of K, rising from 40 to 6144."""
    return list(_coefficients())


@cache
def interleaver(size: int) -> Array:
    """Output bit i is input bit (f1·i + f2·i²) mod K."""
    if size not in _coefficients():
        nearest = min(block_sizes(), key=lambda known: abs(known - size))
        raise InputError(f"the turbo code has no block of {size} bits: the nearest is {nearest}")
    f1, f2 = _coefficients()[size]
    i = np.arange(size, dtype=np.int64)
    return ((f1 * i + f2 * i * i) % size).astype(np.uint32)
