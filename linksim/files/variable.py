"""One entry of a file of arrays, before its numbers are read."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from linksim.arrays import Array

NUMBERS, TEXT = "numbers", "text"


@dataclass(frozen=True)
class Variable:
    shape: tuple[int, ...]
    content: str
    """`NUMBERS`, `TEXT`, or words for whatever else it holds."""
    load: Callable[[], Array]


def complex_array(real: Array, imaginary: Array) -> Array:
    """Joins the parts, which MATLAB stores apart, with no arithmetic to spread a NaN."""
    values = np.empty(real.shape, np.complex128)
    values.real, values.imag = real, imaginary
    return values
