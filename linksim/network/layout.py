"""The paper's layout and path losses (3GPP TR 36.814). The macro station is at the origin."""

from typing import Any

import numpy as np

from linksim.arrays import Array
from linksim.units import from_db, to_db

LIGHT_SPEED_M_S = 299_792_458.0


def macro_gain(distance_m: Any) -> Any:
    return from_db(-128.1 - 37.6 * np.log10(distance_m / 1000))


def macro_distance_m(gain: float) -> float:
    """The distance at which `macro_gain` has that value."""
    return 1000 * 10 ** ((-to_db(gain) - 128.1) / 37.6)


def pico_gain(distance_m: Any) -> Any:
    return from_db(-140.7 - 36.7 * np.log10(distance_m / 1000))


def user_distances_m(pico_distance_m: Array, radius_m: float, users: int) -> Array:
    """(drop, user): from the macro station to users on a circle around a pico station at (d, 0).

    The first is at (d, r) and the others follow evenly, so that two are at (d, ±r).
    """
    around = radius_m * 1j * np.exp(2j * np.pi * np.arange(users) / users)
    return np.maximum(np.abs(pico_distance_m[:, None] + around), 1.0)
