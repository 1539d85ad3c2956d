"""A fast local solution of `E:problem-wb`: the forwarding taps, and each subcarrier's power.

The disturbance D_n on each subcarrier and the forwarded power are quadratic in the taps w. Each
round water-fills the power that is left over D_n/g_n, where g_n is the wanted gain, up to a level
ℓ; weighs the subcarriers by k_n = max(1/D_n − 1/(ℓ g_n), 0); and solves the block-Toeplitz
system that minimises Σ k_n D_n(w) + power(w)/ℓ. Anderson's extrapolation over the last rounds
speeds this up. A step is taken only if it raises the rate, so the result is never below HD's.
"""

from dataclasses import dataclass, fields
from typing import TypeVar

import numpy as np
from scipy.linalg import lapack

from linksim.arrays import Array, hermitian, power
from linksim.errors import InputError
from linksim.network.drop import Channels
from linksim.network.radio import Radio
from linksim.theory.narrowband import Precoders, check_designable
from linksim.theory.wideband import heard_covariance

RESOURCE_BLOCK = 12
_MOST_ROUNDS = 300
_MEMORY = 3
_TOLERANCE_BITS = 1e-5

Batch = TypeVar("Batch", "_Problem", "_Point")


def owners(subcarriers: int, users: int) -> Array:
    """(subcarrier,): OFDMA gives each user a run of whole resource blocks, as equal as can be."""
    blocks = -(-subcarriers // RESOURCE_BLOCK)
    if users > blocks:
        raise InputError(
            f"pico.users = {users} needs a resource block of {RESOURCE_BLOCK} subcarriers for "
            f"each, but waveform.subcarriers = {subcarriers}: lower one or raise the other"
        )
    return np.arange(subcarriers) // RESOURCE_BLOCK * users // blocks


def wideband_precoders(channels: Channels, radio: Radio, taps: int) -> Precoders:
    """The forwarding filter (drop, N_t, N_r, tap) and data precoders of a high sum rate.

    They spend P_0. With no taps this is the HD scheme: matched beams and water-filling.
    """
    check_designable(channels, radio)
    drops, subcarriers, users, antennas = channels.pico_user.shape
    each, owner = np.arange(subcarriers), owners(subcarriers, users)
    towards = channels.pico_user[:, each, owner]
    problem = _problem(channels, towards, channels.macro_user[:, each, owner], radio, taps)
    phasors = radio.band.phasors(radio.delay_samples + np.arange(taps))
    listening = channels.macro_pico.shape[2]
    best = _evaluate(problem, phasors, np.zeros((drops, taps, antennas, listening), complex))
    if taps:
        best = _climb(problem, phasors, best)
    norm = np.linalg.norm(towards, axis=-1, keepdims=True)
    beams = np.divide(towards.conj(), norm, out=np.zeros_like(towards), where=norm > 0)
    data = np.zeros((drops, subcarriers, antennas, users), complex)
    amplitudes = np.sqrt(radio.pico_power * best.powers)[..., None]
    data.swapaxes(2, 3)[:, each, owner] = beams * amplitudes
    return Precoders(np.moveaxis(best.taps, 1, -1), data)


@dataclass(frozen=True)
class _Problem:
    """In units of P_0 and of one subcarrier's noise. The subcarrier is the last axis."""

    towards: Array  # g_Pn: (drop, transmit antenna, n)
    direct: Array  # ḡ_Mn: (drop, stream, n)
    heard: Array  # ḡ_MPn: (drop, listening antenna, stream, n)
    floor: Array  # what is heard besides the macro signal: (drop, 1)
    gain: Array  # g_n: (drop, n)
    curvature: Array  # of D_n in the response W_n: (drop, entry × entry, n)
    slope: Array  # of D_n at W_n = 0: (drop, entry, n)
    cost: Array  # power = wᴴ cost w: (drop, tap × entry, tap × entry)


@dataclass(frozen=True)
class _Point:
    taps: Array  # (drop, tap, transmit antenna, listening antenna)
    powers: Array
    weights: Array  # ℓ·k_n
    rate: Array  # in bit/s/Hz; −1 if the taps overspend


def _problem(
    channels: Channels, towards: Array, direct: Array, radio: Radio, taps: int
) -> _Problem:
    drops, subcarriers, antennas = towards.shape
    noise = np.sqrt(radio.noise_power / subcarriers)
    g, h, a = (
        np.ascontiguousarray(np.moveaxis(array, 1, -1))
        for array in (towards, direct / noise, channels.macro_pico / noise)
    )
    floor = 1 + radio.residual_power / radio.noise_power
    gain = power(g).sum(axis=1) * radio.pico_power / noise**2
    if not taps:
        return _Problem(g, h, a, np.full((drops, 1), floor), gain, *[np.zeros((drops, 0, 0))] * 3)
    listening, entries = a.shape[1], antennas * a.shape[1]
    input_power = np.einsum("drmn,dsmn->drsn", a.conj(), a) + floor * np.eye(listening)[..., None]
    curvature = np.einsum("dtn,dun,drsn->dtrusn", g.conj(), g, input_power)
    slope = g.conj()[:, :, None] * np.einsum("drmn,dmn->drn", a.conj(), h)[:, None]
    macro = heard_covariance(channels, taps, radio).conj()
    cost = np.einsum("tu,dlrks->dltrkus", np.eye(antennas), macro)
    white = (radio.noise_power + radio.residual_power) / radio.band.occupancy
    cost = cost.reshape(drops, taps * entries, -1) + white * np.eye(taps * entries)
    return _Problem(
        g,
        h,
        a,
        np.full((drops, 1), floor),
        gain,
        curvature.reshape(drops, entries**2, subcarriers),
        slope.reshape(drops, entries, subcarriers),
        cost / radio.pico_power,
    )


def _evaluate(problem: _Problem, phasors: Array, taps: Array) -> _Point:
    """The best rate that these taps allow."""
    drops, length, antennas, listening = taps.shape
    left, forwarded, budget = problem.direct, 0.0, np.ones(drops)
    if length:
        flat = taps.reshape(drops, length, -1)
        response = (flat.swapaxes(1, 2) @ phasors.T).reshape(drops, antennas, listening, -1)
        relayed = (problem.towards[:, :, None] * response).sum(axis=1)
        left = left + (relayed[:, :, None] * problem.heard).sum(axis=1)
        forwarded = problem.floor * power(relayed).sum(axis=1)
        w = taps.reshape(drops, -1)
        budget -= np.vecdot(w, (problem.cost @ w[..., None])[..., 0]).real
    disturbance = power(left).sum(axis=1) + forwarded + 1
    quality = problem.gain / disturbance
    powers = water_fill(quality, np.maximum(budget, 0))
    rate = np.where(budget > 0, np.log1p(powers * quality).mean(axis=1) / np.log(2), -1.0)
    return _Point(taps, powers, powers / disturbance, rate)


def water_fill(quality: Array, budget: Array) -> Array:
    """The powers (drop, n) that sum to `budget` and maximise Σ log(1 + power·quality)."""
    floors = 1 / np.maximum(quality, 1e-200)
    # Counting from the lowest floor keeps the digits of a budget that is tiny beside it.
    floors -= floors.min(axis=1, keepdims=True)
    filled = np.cumsum(np.sort(floors, axis=1), axis=1)
    level = ((budget[:, None] + filled) / np.arange(1, quality.shape[1] + 1)).min(axis=1)
    return np.maximum(level[:, None] - floors, 0)


def _weighted_optimum(problem: _Problem, phasors: Array, weights: Array) -> Array:
    """The taps, flattened, that minimise Σ weights_n D_n(w) + power(w)."""
    drops, entries, _ = problem.slope.shape
    length = phasors.shape[1]
    lags = phasors * phasors[:, :1].conj()
    sums = ((problem.curvature * weights[:, None]) @ lags).reshape(drops, entries, entries, length)
    sums = np.concatenate([sums[..., :0:-1].conj().swapaxes(1, 2), sums], axis=-1)
    toeplitz = np.lib.stride_tricks.sliding_window_view(sums, length, axis=-1)[:, :, :, ::-1]
    system = toeplitz.transpose(0, 3, 1, 4, 2).reshape(problem.cost.shape) + problem.cost
    pull = -((problem.slope * weights[:, None]) @ phasors.conj()).swapaxes(1, 2).reshape(drops, -1)
    return np.array([_solve_hermitian(*pair) for pair in zip(system, pull, strict=True)])


def _solve_hermitian(matrix: Array, vector: Array) -> Array:
    # The transpose is in LAPACK's order, and is the conjugate.
    _, solution, failed = lapack.zposv(matrix.T, vector.conj(), lower=True)
    return np.linalg.lstsq(matrix, vector)[0] if failed else solution.conj()


def _climb(problem: _Problem, phasors: Array, point: _Point) -> _Point:
    """Runs the rounds. A drop leaves once it has converged, whatever the others do."""
    best = _take(point, np.arange(len(point.rate)))
    going, calm = np.arange(len(point.rate)), np.zeros(len(point.rate), int)
    targets: list[Array] = []
    moves: list[Array] = []
    for _ in range(_MOST_ROUNDS):
        target = _weighted_optimum(problem, phasors, point.weights)
        move = target - point.taps.reshape(target.shape)
        targets, moves = [*targets[-_MEMORY:], target], [*moves[-_MEMORY:], move]
        leap = _extrapolate(problem.cost, targets, moves).reshape(point.taps.shape)
        new = _evaluate(problem, phasors, leap)
        for shortening in range(30):
            worse = np.flatnonzero(~(new.rate >= point.rate))
            if not len(worse):
                break
            step = move[worse].reshape(-1, *leap.shape[1:]) * 0.5**shortening * (shortening < 29)
            _put(new, worse, _evaluate(_take(problem, worse), phasors, point.taps[worse] + step))
        calm = np.where(new.rate - point.rate < _TOLERANCE_BITS, calm + 1, 0)
        point = new
        _put(best, going, point)
        if (calm >= 2).any():
            stay = np.flatnonzero(calm < 2)
            if not len(stay):
                break
            problem, point = _take(problem, stay), _take(point, stay)
            going, calm = going[stay], calm[stay]
            targets, moves = [t[stay] for t in targets], [m[stay] for m in moves]
    return best


def _extrapolate(metric: Array, targets: list[Array], moves: list[Array]) -> Array:
    """The mixture of past targets whose mixture of moves radiates the least power."""
    if len(targets) < 2:
        return targets[-1]
    changes = np.diff(np.stack(moves, axis=-1))
    measured = hermitian(metric @ changes)
    gram, pull = (measured @ changes).real, (measured @ moves[-1][..., None]).real
    gram += (1e-10 * np.trace(gram, axis1=1, axis2=2) + 1e-300)[:, None, None] * np.eye(
        len(moves) - 1
    )
    return targets[-1] - (np.diff(np.stack(targets, axis=-1)) @ np.linalg.solve(gram, pull))[..., 0]


def _take(batch: Batch, drops: Array) -> Batch:
    return type(batch)(*(getattr(batch, field.name)[drops] for field in fields(batch)))


def _put(batch: _Point, drops: Array, values: _Point) -> None:
    for field in fields(batch):
        getattr(batch, field.name)[drops] = getattr(values, field.name)
