"""Link adaptation: which CQI an allocation can carry, and how often its blocks will fail.

Subcarriers' SINRs are folded into the one SINR of equal mutual information, which is looked up
in AWGN curves of this project's turbo code (6 iterations, max-log soft bits, known channel).
`ldpc_rates` has the same for NR's code, as other tables of entries.
`scripts/calibrate_cqi.py` measures the curves. All SINRs are linear, per resource element.
"""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cache
from statistics import NormalDist

import numpy as np

from linksim.arrays import Array
from linksim.errors import InputError
from linksim.network.information import effective_db, information_curve
from linksim.network.model_tables import data_rows
from linksim.units import from_db

CURVE_LEVELS = (0.9, 0.5, 0.1, 0.01)  # the block error rates at which a curve is stored
# Of the decoder behind the curves. One fewer or more turns 10 % of block errors into 38 % or 3 %.
CURVE_ITERATIONS = 6

_CRC_BITS = 24
# The turbo code's block sizes: 3GPP TS 36.212, table 5.1.3-3.
_SIZES = np.r_[40:512:8, 512:1024:16, 1024:2048:32, 2048:6145:64]


@dataclass(frozen=True)
class Rate:
    """A modulation and target code rate: one row of an MCS or CQI table."""

    index: int
    bits_per_symbol: int  # Q_m
    code_rate: float  # R

    @property
    def efficiency(self) -> float:
        """Bits per resource element and layer, CRC included."""
        return self.bits_per_symbol * self.code_rate


@dataclass(frozen=True)
class Cqi(Rate):
    """One of 3GPP TS 36.213, table 7.2.3-1, with the turbo code's block sizes and curves."""

    @property
    def unevenness(self) -> float:
        """What the code loses where its bits are not equally reliable; see `effective_db`."""
        return 0.0

    def code_blocks(self, elements: Array) -> tuple[Array, Array]:
        """How many there are, and their one size K, which is 0 if none fits."""
        bits = np.floor(elements * self.efficiency)
        count = np.maximum(np.ceil(bits / _SIZES[-1]), 1)
        size = np.r_[0, _SIZES][np.searchsorted(_SIZES, bits / count, side="right")]
        # If the rounded size leaves so little that fewer blocks hold it, segmentation takes fewer.
        fewer_hold = np.where(count == 2, _SIZES[-1], (count - 1) * (_SIZES[-1] - _CRC_BITS))
        fewer = (count > 1) & (count * (size - _CRC_BITS) <= fewer_hold)
        return count - fewer, np.where(fewer, _SIZES[-1], size)

    def measured(self) -> Array:
        """A row for each size: K, its resource elements, and the SINR in dB at `CURVE_LEVELS`."""
        rows = data_rows("cqi_curves.csv")
        return rows[rows[:, 0] == self.index, 1:]

    def payloads(self, elements: Array) -> Array:
        """In bits, for allocations of so many resource elements."""
        count, size = self.code_blocks(elements)
        checks = np.where(count > 1, 1 + count, 1)
        return np.maximum(count * size - checks * _CRC_BITS, 0).astype(int)

    def error_rate(self, flat_db: Array, elements: Array) -> Array:
        """Of a transport block that fills them, at an effective SINR."""
        return _error_rate(self, flat_db, elements)


CQI_TABLE = {
    int(i): Cqi(int(i), int(bits), float(rate) / 1024) for i, bits, rate in data_rows("cqi.csv")
}

Rates = Mapping[int, Cqi]
"""A table's entries by their index, which starts at 1 and rises with the rate."""


def payload_bits(cqi: int, resource_elements: int, table: Rates = CQI_TABLE) -> int:
    """The largest payload that needs no filler bits and keeps to the CQI's rate, CRCs included.

    It is 0 for CQI 0, and where not even the smallest code block of 40 bits fits.

    >>> payload_bits(7, 1000)
    1448
    """
    total = _elements(resource_elements)
    return int(_entry(cqi, table).payloads(total)) if cqi else 0


def effective_sinr(cqi: int, sinr: Array, resource_elements: Array) -> Array:
    """The SINR of a flat channel that carries the same information on the CQI's modulation.

    Both arrays are (..., subcarrier). It is 0 for an allocation without elements.
    """
    return from_db(
        effective_db(_entry(cqi, CQI_TABLE).bits_per_symbol, *_allocation(sinr, resource_elements))
    )


def block_error_rate(
    cqi: int, sinr: Array, resource_elements: Array, table: Rates = CQI_TABLE
) -> Array:
    """The share of transport blocks of `payload_bits` that fail; 1 where that payload is 0.

    Both arrays are (..., subcarrier), and one transport block fills all their elements.
    """
    sinr, elements = _allocation(sinr, resource_elements)
    if cqi == 0:
        return np.ones(sinr.shape[:-1])
    entry = _entry(cqi, table)
    flat_db = effective_db(entry.bits_per_symbol, sinr, elements, entry.unevenness)
    return _error_rate(entry, flat_db, elements.sum(-1))


def best_cqi(
    sinr: Array, resource_elements: Array, target_bler: float = 0.1, table: Rates = CQI_TABLE
) -> Array:
    """The highest CQI whose block error rate is at most the target, or 0 if there is none."""
    if not 0 < target_bler < 1:
        raise InputError(f"target_bler = {target_bler}: should lie between 0 and 1")
    sinr, elements = _allocation(sinr, resource_elements)
    flat_db: dict[Cqi, Array] = {}
    for bits in {entry.bits_per_symbol for entry in table.values()}:
        alike = [entry for entry in table.values() if entry.bits_per_symbol == bits]
        losses = np.reshape([entry.unevenness for entry in alike], (-1, *[1] * (sinr.ndim - 1)))
        flat_db |= zip(alike, effective_db(bits, sinr, elements, losses), strict=True)
    total, best = elements.sum(-1), np.zeros(sinr.shape[:-1], int)
    for entry in table.values():
        rate = _error_rate(entry, flat_db[entry], total)
        best = np.where(rate <= target_bler, entry.index, best)
    return best


def _entry(cqi: int, table: Rates) -> Cqi:
    if cqi not in table:
        raise InputError(f"cqi = {cqi}: should be from 1 to {len(table)}")
    return table[cqi]


def _elements(resource_elements: Array | int) -> Array:
    elements = np.asarray(resource_elements, float)
    if not np.all((elements >= 0) & (elements < np.inf)):
        raise InputError("resource_elements should be finite counts, at least 0")
    return elements


def _allocation(sinr: Array, resource_elements: Array) -> tuple[Array, Array]:
    sinr, elements = np.broadcast_arrays(np.atleast_1d(sinr), _elements(resource_elements))
    sinr = np.where(elements > 0, sinr, 0.0)
    if not np.all(sinr >= 0):
        raise InputError(f"sinr = {sinr.min()}: should be a ratio of powers, at least 0")
    return sinr, elements


@cache
def _curves(entry: Cqi) -> tuple[Array, Array, Array]:
    """For each size measured: ln K, the information that a bit needs, and the curve's shape.

    The need is that for half the blocks to fail. The shape is each level's distance from there.
    """
    rows = entry.measured()
    size, elements, levels_db = rows[:, 0], rows[:, 1], rows[:, 2:]
    middle_db = levels_db[:, CURVE_LEVELS.index(0.5)]
    information = np.interp(middle_db, *information_curve(entry.bits_per_symbol))
    return np.log(size), information * elements / size, levels_db.T - middle_db


def _error_rate(entry: Cqi, flat_db: Array, elements: Array) -> Array:
    count, size = entry.code_blocks(elements)
    log_sizes, needs, shapes_db = _curves(entry)
    log_size = np.log(np.maximum(size, 1))
    # Rounding K down lowers the code rate by up to a sixth, and the need falls in proportion.
    need = np.interp(log_size, log_sizes, needs) * count * size / np.maximum(elements, 1)
    grid_db, curve = information_curve(entry.bits_per_symbol)
    margin_db = np.clip(flat_db, -100, 100) - np.interp(need, curve, grid_db)

    # Between the stored levels, and beyond them, a curve is straight on a Gaussian scale.
    knots_db = [np.interp(log_size, log_sizes, shape_db) for shape_db in shapes_db]
    scores = [NormalDist().inv_cdf(1 - level) for level in CURVE_LEVELS]
    score = np.zeros_like(margin_db)
    for i in range(len(scores) - 1):
        slope = (scores[i + 1] - scores[i]) / (knots_db[i + 1] - knots_db[i])
        line = scores[i] + slope * (margin_db - knots_db[i])
        score = np.where((i == 0) | (margin_db > knots_db[i]), line, score)
    failing = np.vectorize(math.erfc, otypes=[float])(score / math.sqrt(2)) / 2
    with np.errstate(divide="ignore"):
        return np.where(size > 0, -np.expm1(count * np.log1p(-failing)), 1.0)
