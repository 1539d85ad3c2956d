"""Guards on what callers hand to a channel code."""

from numbers import Integral

import numpy as np

from linksim.arrays import Array
from linksim.errors import InputError


def whole(name: str, value: object, low: int = 1, high: int | None = None) -> int:
    """`value` as an integer from `low` to `high`."""
    if isinstance(value, Integral) and int(value) >= low and (high is None or int(value) <= high):
        return int(value)
    allowed = f"at least {low}" if high is None else f"from {low} to {high}"
    raise InputError(f"{name} = {value!r}: should be a whole number, {allowed}")


def hard_bits(name: str, bits: Array, count: int) -> Array:
    """(block, `count`) zeros and ones, as contiguous bytes."""
    if bits.shape[1:] != (count,):
        raise InputError(f"{name} of shape {bits.shape}: should be (blocks, {count})")
    if bits.dtype.kind not in "biu" or (bits >> 1).any():
        raise InputError(f"{name} should hold the integers 0 and 1, one bit to an element")
    return np.ascontiguousarray(bits, np.uint8)


def soft_bits(llrs: Array) -> Array:
    """In contiguous single precision. What is too large for that becomes infinite."""
    if llrs.dtype.kind not in "fi":
        raise InputError(f"soft bits of type {llrs.dtype}: should be real, signed numbers")
    with np.errstate(over="ignore"):
        llrs = np.ascontiguousarray(llrs, np.float32)
    if np.isnan(llrs.max(initial=0)):
        raise InputError("a soft bit is NaN: use 0 for a bit about which nothing is known")
    return llrs
