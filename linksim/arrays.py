"""The array type of all annotations. Each docstring names its arrays' axes."""

from typing import Any

from numpy.typing import NDArray

Array = NDArray[Any]


def power(x: Array) -> Array:
    """|x|², without the square root that `abs` would take."""
    return x.real**2 + x.imag**2


def hermitian(matrices: Array) -> Array:
    """The conjugate transpose over the last two axes."""
    return matrices.conj().swapaxes(-1, -2)
