"""The optimal precoders for any number of users: the solution of Eq. (37).

The paper bisects on the sum rate, and runs the fixed point of Eq. (47) for the multipliers λ
inside. That crawls near the highest rate that the users can share, and diverges beyond it. Here
the two loops change places. Each round

1. takes W_f of Eq. (50) and the beams of Eq. (52) from λ;
2. holds them, and bisects for the sum rate at which the powers of Eq. (54) spend the rest of P_0;
3. solves Eq. (46) for λ at that rate, which is a linear system while the beams are held.

Every round gives a design that meets all constraints, at a rate no lower than the last. The rounds
are Newton's method on the paper's optimality conditions, so a handful reach the same optimum.
"""

import math
from dataclasses import dataclass

import numpy as np

from linksim import arrays
from linksim.arrays import Array, hermitian
from linksim.engine.jit import exact_kernel, inline
from linksim.errors import InputError, warn
from linksim.network.drop import Channels
from linksim.network.radio import Radio
from linksim.theory.narrowband import Precoders, check_designable, total_power

_RATE_TOLERANCE = 1e-13
# At worst a round gains only 3 dB, so this is far more than double precision can use.
_MOST_ROUNDS = 200
# Stands for λ = 0, where a beam would have no length and so no direction.
_LEAST_MULTIPLIER = 1e-100


@dataclass(frozen=True)
class _Problem:
    """Eq. (37) with P_0 = 1 and ‖h_Pk‖ = 1, over a flat axis of drops.

    W_f is a steering matrix times the LMMSE estimator of the macro symbols. The estimator does not
    depend on λ, so only what it makes of the interference appears here.
    """

    directions: Array
    """(drop, pico user, transmit antenna): the users' channels."""
    cancellable: Array
    """(drop, pico user, mode): the interference, on uncorrelated estimates of unit power."""
    floor: Array
    """(drop, pico user): the noise, and the interference that the pico station cannot hear."""

    def of(self, drops: Array) -> "_Problem":
        return _Problem(self.directions[drops], self.cancellable[drops], self.floor[drops])


def multi_user_precoders(
    channels: Channels, radio: Radio, *, forward: bool = True, power: Array | None = None
) -> Precoders:
    """The narrowband precoders of the highest sum rate, which solve the problem of Eq. (37).

    User k gets the share α_k of the sum rate, and the precoders spend P_0. The forwarding matrix is
    that of Eq. (50), the beams those of Eq. (52), and their powers those of Eq. (54).

    A user whose share is zero gets no power. If a user with a positive share has no channel at all,
    every rate is zero: as in the limit of a fading channel, that user takes all the power.

    Args:
        channels: The equivalent channels, with any leading axes.
        radio: Gives P_0, σ_n², σ_e², the phase φ, and the shares α_k as its `fairness`.
        forward: False holds W_f at zero, which is the half-duplex scheme.
        power: Watts that replace P_0 drop by drop, in σ_I² too. Its axes are the first of the
            channels' leading axes.

    Returns:
        The precoders, with the channels' leading axes.

    Raises:
        InputError: If there are more pico users than transmit antennas, or the shares do not fit.

    Examples:
        Two users on orthogonal channels, free of interference, get 0.5 W each over a noise of 0.05
        W:

        >>> import numpy as np
        >>> from linksim import Channels, Radio, theory
        >>> channels = Channels(np.ones((1, 1)), macro_user=np.zeros((2, 1)), pico_user=np.eye(2))
        >>> radio = Radio(pico_power=1.0, noise_power=0.05)
        >>> best = theory.multi_user_precoders(channels, radio)
        >>> theory.narrowband.sinr(channels, best.forwarding, best.data, radio).round(6).tolist()
        [10.0, 10.0]
    """
    check_designable(channels, radio)
    users, antennas = channels.pico_user.shape[-2:]
    if users > antennas:
        raise InputError(
            f"pico.users = {users} needs at least {users} transmit antennas, but "
            f"pico.tx_antennas = {antennas}: raise one or lower the other"
        )
    shares = fairness_factors(radio, users)
    hops = (channels.macro_pico, channels.macro_user, channels.pico_user)
    leading = np.broadcast_shapes(*(hop.shape[:-2] for hop in hops))
    macro_pico, macro_user, pico_user = (_flattened(hop, leading) for hop in hops)
    budget = _budgets(radio.pico_power if power is None else power, leading)

    forwarding = np.zeros((len(budget), antennas, macro_pico.shape[1]), complex)
    data = np.zeros((len(budget), antennas, users), complex)
    served = np.flatnonzero(shares)
    reach = budget[:, None] * arrays.power(pico_user[:, served]).sum(axis=-1)
    lost = reach == 0
    data[:, 0, served] = lost / np.sqrt(np.maximum(lost.sum(axis=1, keepdims=True), 1))

    live = np.flatnonzero(~lost.any(axis=1))
    scale = 1 / np.sqrt(reach[live, :, None])
    directions = pico_user[live][:, served] * (scale * np.sqrt(budget[live, None, None]))
    interference = macro_user[live][:, served] * scale
    if forward:
        added = budget[live] * radio.residual_gain + radio.noise_power
        estimator, cancellable, unheard = _listen(macro_pico[live], interference, added)
    else:
        estimator, cancellable, unheard = forwarding[live, :0], interference[..., :0], interference
    floor = radio.noise_power / reach[live] + arrays.power(unheard).sum(axis=-1)

    steering, beams = _optimise(_Problem(directions, cancellable, floor), shares[served])
    forwarding[live] = (np.exp(1j * radio.phase) * steering) @ estimator
    data[np.ix_(live, np.arange(antennas), served)] = beams
    amplitude = np.sqrt(budget)[:, None, None]
    return Precoders(
        (amplitude * forwarding).reshape(leading + forwarding.shape[1:]),
        (amplitude * data).reshape(leading + data.shape[1:]),
    )


def fairness_factors(radio: Radio, users: int) -> Array:
    """(pico user,): α_k, checked. They are equal unless the radio gives them."""
    if radio.fairness is None:
        return np.full(users, 1 / users)
    shares = np.array(radio.fairness, dtype=float)
    given = f"pico.fairness = {shares.tolist()}"
    if shares.shape != (users,):
        raise InputError(f"{given}, but pico.users = {users}: give one factor for each user")
    if not (shares >= 0).all():
        raise InputError(f"{given}: each factor is a share of the sum rate, so 0 or more")
    if not abs(shares.sum() - 1) <= 1e-6:
        raise InputError(f"{given} sums to {shares.sum():.8g}: the factors must sum to 1")
    return shares


def _flattened(hop: Array, leading: tuple[int, ...]) -> Array:
    matrix = hop.shape[-2:]
    flat = np.broadcast_to(hop, leading + matrix).reshape(math.prod(leading), *matrix)
    return np.ascontiguousarray(flat, dtype=complex)


def _budgets(power: Array | float, leading: tuple[int, ...]) -> Array:
    watts = np.asarray(power, dtype=float)
    fits = all(size in (1, wanted) for size, wanted in zip(watts.shape, leading, strict=False))
    if watts.ndim > len(leading) or not fits:
        raise InputError(
            f"power has the shape {watts.shape}, but the channels' leading axes are {leading}: "
            "give one power for each drop"
        )
    if not ((watts >= 0) & (watts < np.inf)).all():
        raise InputError("power should be finite and 0 or more in every drop")
    padded = watts.reshape(watts.shape + (1,) * (len(leading) - watts.ndim))
    return np.broadcast_to(padded, leading).flatten()


def _listen(macro_pico: Array, interference: Array, added: Array) -> tuple[Array, Array, Array]:
    """The last factor of Eq. (50), H̄_MP (H̄_MPᴴ H̄_MP + (σ_I² + σ_n²) I)⁻¹, by its singular modes.

    Returns the estimator (drop, mode, listening antenna), scaled to outputs of unit power, and the
    parts of the interference that those outputs do and do not explain.
    """
    antennas, singular, streams = np.linalg.svd(macro_pico)
    modes = singular.shape[1]
    listened = np.sqrt(singular**2 + added[:, None])
    estimator = hermitian(antennas)[:, :modes] / listened[:, :, None]
    unheard = interference @ hermitian(streams)
    cancellable = unheard[:, :, :modes] * (singular / listened)[:, None]
    unheard[:, :, :modes] *= (np.sqrt(added[:, None]) / listened)[:, None]
    return estimator, cancellable, unheard


def _optimise(problem: _Problem, shares: Array) -> tuple[Array, Array]:
    """The steering matrices and the data precoders. Each drop stops when it has converged."""
    drops, users, antennas = problem.directions.shape
    best_steering = np.zeros((drops, antennas, problem.cancellable.shape[2]), complex)
    best_data = np.zeros((drops, antennas, users), complex)
    best_rate, multipliers = np.zeros(drops), np.zeros((drops, users))
    active = np.arange(drops)
    for _ in range(_MOST_ROUNDS):
        part = problem.of(active)
        beams = _regularised_inverse(part.directions, multipliers)
        steering = -(beams @ part.cancellable)
        left = arrays.power(part.cancellable + part.directions @ steering).sum(axis=-1)
        beams = beams / np.sqrt(arrays.power(beams).sum(axis=1, keepdims=True))
        gains = arrays.power(part.directions @ beams)
        spare = 1 - total_power(steering)
        rate, powers, multipliers = _allocate(gains, part.floor + left, spare, shares)

        before = best_rate[active]
        # Only rounding can lower the rate, and then the round before is the better one.
        kept = rate >= before * (1 - _RATE_TOLERANCE)
        best_rate[active[kept]] = rate[kept]
        best_steering[active[kept]] = steering[kept]
        best_data[active[kept]] = (beams * np.sqrt(powers)[:, None])[kept]
        rising = rate > before * (1 + _RATE_TOLERANCE)
        active, multipliers = active[rising], multipliers[rising]
        if not len(active):
            break
    else:
        warn(f"the precoders of {len(active)} drops had not converged: their rates may be low")
    return best_steering, best_data


def _regularised_inverse(directions: Array, multipliers: Array) -> Array:
    """(I + Σ λ_j h_j h_jᴴ)⁻¹ λ_k h_k in column k, which Eq. (50) and Eq. (52) share.

    Leaving user k out of the sum, as Eq. (52) does, changes only the length of its column.
    This is Hᴴ (H Hᴴ + Λ⁻¹)⁻¹, taken from a QR factor: H Hᴴ itself would have lost half the digits
    that tell nearly parallel users apart.
    """
    loading = 1 / np.sqrt(np.maximum(multipliers, _LEAST_MULTIPLIER))
    columns = hermitian(directions)
    stacked = np.concatenate([columns, loading[:, None] * np.eye(loading.shape[1])], axis=1)
    inverse = np.linalg.inv(np.linalg.qr(stacked, mode="r"))
    return columns @ inverse @ hermitian(inverse)


@exact_kernel
def _allocate(
    gains: Array, disturbances: Array, spare: Array, shares: Array
) -> tuple[Array, Array, Array]:
    """Steps 2 and 3: the sum rate in nats, the powers p_k and the multipliers λ_k of each drop.

    `gains[drop, k, j]` is from beam j, of unit length, to user k; `disturbances` is ζ of Eq. (54).
    """
    drops, users = disturbances.shape
    rates, powers, multipliers = np.zeros(drops), np.zeros((drops, users)), np.zeros((drops, users))
    factors, scales = np.zeros((users, users)), np.zeros(users)
    for drop in range(drops):
        gain, zeta, p, dual = gains[drop], disturbances[drop], powers[drop], multipliers[drop]
        low, high = 0.0, np.inf
        for k in range(users):
            high = min(high, math.log1p(spare[drop] * gain[k, k] / zeta[k]) / shares[k])
        middle = high / 2
        while low < middle < high:
            reachable = _factorise(gain, shares, middle, factors, scales)
            if reachable and _solve_powers(factors, scales, zeta, p) <= spare[drop]:
                low = middle
            else:
                high = middle
            middle = (low + high) / 2
        rates[drop] = low
        _factorise(gain, shares, low, factors, scales)
        spent = _solve_powers(factors, scales, zeta, p)
        _solve_multipliers(factors, scales, dual)
        # Where the users limit each other, the rate's last bit is worth a visible part of P_0.
        stretch = spare[drop] / spent if spent > 0 else 0.0
        for k in range(users):
            p[k] *= stretch
            dual[k] *= stretch
    return rates, powers, multipliers


@inline
def _factorise(gain: Array, shares: Array, rate: float, factors: Array, scales: Array) -> bool:
    """Fills in the LU factors of M in Eq. (54), after `scales` have made its diagonal 1.

    Returns whether any powers reach the rate. M is positive only on its diagonal, so they do
    exactly when every pivot is positive.
    """
    users = len(shares)
    for k in range(users):
        scales[k] = math.expm1(shares[k] * rate) / gain[k, k]
        for j in range(users):
            factors[k, j] = 1.0 if j == k else -scales[k] * gain[k, j]
        for j in range(k):
            factors[k, j] /= factors[j, j]
            for column in range(j + 1, users):
                factors[k, column] -= factors[k, j] * factors[j, column]
        if not factors[k, k] > 0:
            return False
    return True


@inline
def _solve_powers(factors: Array, scales: Array, zeta: Array, p: Array) -> float:
    """Fills in p = M⁻¹ ζ, and returns its sum."""
    users, total = len(p), 0.0
    for k in range(users):
        p[k] = scales[k] * zeta[k]
        for j in range(k):
            p[k] -= factors[k, j] * p[j]
    for k in range(users - 1, -1, -1):
        for j in range(k + 1, users):
            p[k] -= factors[k, j] * p[j]
        p[k] /= factors[k, k]
        total += p[k]
    return total


@inline
def _solve_multipliers(factors: Array, scales: Array, dual: Array) -> None:
    """Fills in λ = M⁻ᵀ 1, which is Eq. (46) with the beams held."""
    users = len(dual)
    for k in range(users):
        dual[k] = 1.0
        for j in range(k):
            dual[k] -= factors[j, k] * dual[j]
        dual[k] /= factors[k, k]
    for k in range(users - 1, -1, -1):
        for j in range(k + 1, users):
            dual[k] -= factors[j, k] * dual[j]
    for k in range(users):
        dual[k] *= scales[k]
