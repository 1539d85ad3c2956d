"""The macro station's precoders W_M, as (drop, subcarrier, antenna, stream) with equal powers."""

import numpy as np

from linksim.arrays import Array, hermitian, power
from linksim.network.drop import Drop


def zero_forcing(drop: Drop) -> Array:
    """No macro user hears another's stream. For one user this is maximum ratio."""
    users = drop.response("mbs_mue")
    return _at_full_power(hermitian(users) if users.shape[2] == 1 else np.linalg.pinv(users), drop)


def leakage_limited(drop: Drop) -> Array:
    """CoMP-CB: each stream's beam has the best ratio of signal to leakage plus noise (SLNR).

    It leaks to the other macro users, and to the users of both pico cells.
    """
    hops = [name for name in ("mbs_mue", "mbs_pue", "mbs_neighbours") if name in drop.hops]
    everyone = np.concatenate([drop.response(name) for name in hops], axis=2)
    users = drop.response("mbs_mue")
    loading = users.shape[2] * drop.radio.noise_power / drop.radio.macro_power
    # Counting a stream's own user as leakage changes its beam's length, but not its direction.
    leakage = hermitian(everyone) @ everyone + loading * np.eye(users.shape[3])
    return _at_full_power(np.linalg.solve(leakage, hermitian(users)), drop)


def _at_full_power(beams: Array, drop: Drop) -> Array:
    _, subcarriers, antennas, streams = beams.shape
    # Where a macro user has no channel at all, its power goes out on all antennas alike.
    beams = np.where(beams.any(axis=2, keepdims=True), beams, 1.0)
    share = drop.radio.macro_power / (subcarriers * streams)
    if antennas == 1:
        return np.full(beams.shape, np.sqrt(share), complex)
    return beams * np.sqrt(share / power(beams).sum(axis=2, keepdims=True))
