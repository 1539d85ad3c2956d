"""The Gold sequence of 3GPP TS 36.211, clause 7.2."""

import numpy as np

from linksim.arrays import Array
from linksim.engine.jit import kernel
from linksim.errors import InputError

_WARM_UP = 1600  # N_c


def gold_sequence(seed: int, length: int) -> Array:
    """c(0) to c(length − 1), for c_init = `seed`."""
    if not 0 <= seed < 2**31:
        raise InputError(f"scrambling_seed = {seed}: should be from 0 to 2**31 - 1")
    sequence = np.empty(_WARM_UP + length, np.uint8)
    _shift(int(seed), sequence)
    return sequence[_WARM_UP:]


@kernel
def _shift(seed: int, sequence: Array) -> None:
    x1, x2 = 1, seed
    for n in range(len(sequence)):
        sequence[n] = (x1 ^ x2) & 1
        x1 = x1 >> 1 | ((x1 ^ x1 >> 3) & 1) << 30
        x2 = x2 >> 1 | ((x2 ^ x2 >> 1 ^ x2 >> 2 ^ x2 >> 3) & 1) << 30
