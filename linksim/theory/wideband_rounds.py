"""A fast local solution of `E:problem-wb`: the forwarding taps, and each subcarrier's power.

The disturbance D_n on each subcarrier and the forwarded power are quadratic in the taps w. Each
round water-fills the power that is left over D_n/g_n, where g_n is the wanted gain, up to a level
ℓ; weighs the subcarriers by k_n = max(1/D_n − 1/(ℓ g_n), 0); and solves the block-Toeplitz
system that minimises Σ k_n D_n(w) + power(w)/ℓ. Anderson's extrapolation over the last rounds
speeds this up. A step is taken only if it raises the rate, so the result is never below HD's.
Another `utility` than the rate changes only the powers p_n, and ℓ·k_n stays p_n/D_n.

`E:oscillations` has to hold at every frequency, and for each draw of the leak. The power limit
bounds only the mean of the loop gain σ_e² ‖W_f(f)‖² over frequency, and a long filter then grows
peaks at which some draws oscillate. So the rounds charge for the loop gain's fourth power too.
"""

import math
from dataclasses import dataclass, fields
from functools import cached_property, lru_cache
from typing import Any, TypeVar

import numpy as np
from scipy.linalg import lapack

from linksim.arrays import Array, over, power
from linksim.network.drop import Channels
from linksim.network.radio import Radio
from linksim.theory.power_allocation import allocate, utility
from linksim.theory.wideband import heard_covariance

# A loop gain of this much at all frequencies would be charged the whole of P_0.
RUINOUS_LOOP_GAIN = 0.1
_MOST_ROUNDS = 300
_MOST_HALVINGS = 30
_MEMORY = 4
_TOLERANCE_BITS = 1e-5

Batch = TypeVar("Batch", bound=Any)


@dataclass(frozen=True)
class Grid:
    """What each tap does at each frequency, as (frequency, tap)."""

    radio: Radio
    taps: int
    order: float = math.inf
    """Of the QAM whose `utility` is maximised."""

    @cached_property
    def used(self) -> Array:
        return self.radio.band.phasors(self.radio.delay_samples + np.arange(self.taps))

    @cached_property
    def used_lags(self) -> Array:
        return self.radio.band.phasors(np.arange(self.taps))

    @cached_property
    def circle(self) -> Array:
        """Enough points round the unit circle for the mean of an eighth power to be exact."""
        return np.fft.fft(np.eye(4 * self.taps, self.taps), axis=0)

    @property
    def floor(self) -> float:
        """What is heard besides the macro signal."""
        return 1 + self.radio.residual_power / self.radio.noise_power

    def rate(self, sinr: Array) -> Array:
        """The mean utility over the subcarriers, in bits."""
        return utility(sinr, self.order).mean(axis=1) / np.log(2)


@dataclass(frozen=True)
class Problem:
    """In units of P_0 and of one subcarrier's noise. The subcarrier is the last axis."""

    towards: Array  # g_Pn: (drop, transmit antenna, n)
    direct: Array  # ḡ_Mn: (drop, stream, n)
    heard: Array  # ḡ_MPn: (drop, listening antenna, stream, n)
    strays: Array  # what the taps may radiate into besides g_Pn: (drop, row, transmit antenna, n)
    gain: Array  # g_n: (drop, n)
    curvature: Array  # of D_n in the response W_n: (drop, entry × entry, n)
    slope: Array  # of D_n at W_n = 0: (drop, entry, n)
    cost: Array  # of one transmit antenna's taps w, as wᴴ cost w: (drop, listening × tap, the same)
    prices: Array  # of the data's power: (drop, n or 1)


@dataclass(frozen=True)
class Point:
    taps: Array  # (drop, transmit antenna, listening antenna, tap)
    powers: Array
    quality: Array  # g_n / D_n
    weights: Array  # ℓ·k_n
    peak_prices: Array  # the charge's slope in ‖W_f(f)‖², round the circle
    rate: Array  # in bit/s/Hz; −1 if the taps overspend


def problem_of(channels: Channels, owner: Array, radio: Radio, taps: int) -> Problem:
    """`owner` is each subcarrier's user."""
    drops, subcarriers, _, antennas = channels.pico_user.shape
    own, spread = (slice(None), np.arange(subcarriers), owner), channels.pico_user_spread
    towards, direct = channels.pico_user[own], channels.macro_user[own]
    strays = np.zeros((drops, subcarriers, 0, antennas)) if spread is None else spread[own]
    noise = np.sqrt(radio.noise_power / subcarriers)
    g, h, a, s = (
        np.ascontiguousarray(np.moveaxis(array, 1, -1))
        for array in (towards, direct / noise, channels.macro_pico / noise, strays)
    )
    gain = power(g).sum(axis=1)
    gain = gain + over(power((s * g[:, None].conj()).sum(axis=2)).sum(axis=1), gain)
    gain = gain * radio.pico_power / noise**2
    if not taps:
        none = np.zeros((drops, 0, 0))
        return Problem(g, h, a, s, gain, none, none, none, np.ones((drops, 1)))
    listening, entries = a.shape[1], antennas * a.shape[1]
    inputs = np.einsum("drmn,dsmn->drsn", a.conj(), a)
    inputs += Grid(radio, taps).floor * np.eye(listening)[..., None]
    rows = (g, *s.swapaxes(0, 1))
    curvature = np.sum([np.einsum("dtn,dun,drsn->dtrusn", r.conj(), r, inputs) for r in rows], 0)
    curvature = curvature.reshape(drops, entries**2, -1)
    slope = g.conj()[:, :, None] * np.einsum("drmn,dmn->drn", a.conj(), h)[:, None]
    macro = heard_covariance(channels, taps, radio).conj().transpose(0, 2, 1, 4, 3)
    white = (radio.noise_power + radio.residual_power) / radio.band.occupancy
    cost = macro.reshape(drops, listening * taps, -1) + white * np.eye(listening * taps)
    slope = slope.reshape(drops, entries, -1)
    prices = np.ones((drops, 1))
    return Problem(g, h, a, s, gain, curvature, slope, cost / radio.pico_power, prices)


def priced_taps(problem: Problem, taps: Array) -> Array:
    """cost·w for flattened taps (drop, ..., entry × tap), so that wᴴ times it is the power."""
    rows = taps.reshape(len(taps), -1, problem.cost.shape[1])
    return (rows @ problem.cost.swapaxes(1, 2)).reshape(taps.shape)


def evaluate(problem: Problem, grid: Grid, taps: Array, charge_peaks: bool = True) -> Point:
    """The best rate that these taps allow."""
    drops, antennas, listening, length = taps.shape
    left, forwarded, budget, prices = problem.direct, 0.0, np.ones(drops), np.zeros((drops, 0))
    if length:
        flat, w = taps.reshape(drops, -1, length), taps.reshape(drops, -1)
        response = (flat @ grid.used.T).reshape(drops, antennas, listening, -1)
        relayed = (problem.towards[:, :, None] * response).sum(axis=1)
        left = left + (relayed[:, :, None] * problem.heard).sum(axis=1)
        forwarded = grid.floor * power(relayed).sum(axis=1)
        for row in problem.strays.swapaxes(0, 1):
            astray = (row[:, :, None] * response).sum(axis=1)
            forwarded += power((astray[:, :, None] * problem.heard).sum(axis=1)).sum(axis=1)
            forwarded += grid.floor * power(astray).sum(axis=1)
        scale = charge_peaks * grid.radio.residual_gain / RUINOUS_LOOP_GAIN
        loop = scale * power(flat @ grid.circle.T).sum(axis=1)
        prices = 4 * scale * loop**3 / len(grid.circle)
        budget -= np.vecdot(w, priced_taps(problem, w)).real + np.mean(loop**4, axis=1)
    disturbance = power(left).sum(axis=1) + forwarded + 1
    quality = problem.gain / disturbance
    spent = allocate(quality / problem.prices, np.maximum(budget, 0), grid.order)
    powers = spent / problem.prices
    rate = np.where(budget > 0, grid.rate(powers * quality), -1.0)
    return Point(taps, powers, quality, spent / disturbance, prices, rate)


def _weighted_optimum(problem: Problem, grid: Grid, point: Point) -> Array:
    """The taps, flattened, that minimise Σ weights_n D_n(w) + power(w) + the peaks' charge."""
    drops, antennas, listening, length = point.taps.shape
    weights, entries = point.weights[:, None], antennas * listening
    # The system is Toeplitz in the taps, so it is summed by lag: (drop, entry, entry, l' − l).
    lags = ((problem.curvature * weights) @ grid.used_lags).reshape(drops, entries, entries, length)
    cost = problem.cost.reshape(drops, listening, length, listening, length)[:, :, 0]
    for first in range(0, entries, listening):
        lags[:, first : first + listening, first : first + listening] += cost
    # A fourth power curves more than its tangent, so it counts threefold around the present taps.
    peaks = (point.peak_prices[:, None] @ grid.circle)[:, None]
    lags += 3 * np.eye(entries)[..., None] * peaks
    held = _both_ways(peaks)[:, _toeplitz_index(1, length)]
    pull = 2 * point.taps.reshape(drops, entries, length) @ held.swapaxes(1, 2)
    pull -= (problem.slope * weights) @ grid.used.conj()
    index = _toeplitz_index(entries, length)
    return np.array(
        [_solve(a, index, b.ravel()) for a, b in zip(_both_ways(lags), pull, strict=True)]
    )


def _both_ways(lags: Array) -> Array:
    """Adds the negative lags of a Hermitian matrix, and flattens each drop's."""
    both = np.concatenate([lags[..., :0:-1].conj().swapaxes(1, 2), lags], axis=-1)
    return both.reshape(len(lags), -1)


@lru_cache(maxsize=8)
def _toeplitz_index(entries: int, length: int) -> Array:
    """Where the matrix ((i, l), (j, l')) finds its entries among those of `_both_ways`."""
    i, first, j, second = np.indices((entries, length, entries, length))
    index = (i * entries + j) * (2 * length - 1) + second - first + length - 1
    return index.reshape(entries * length, -1)


def _solve(lags: Array, index: Array, vector: Array) -> Array:
    # The transpose is in LAPACK's order, and is the conjugate.
    _, solution, failed = lapack.zposv(
        lags.take(index).T, vector.conj(), lower=True, overwrite_a=True
    )
    return np.linalg.lstsq(lags.take(index), vector)[0] if failed else solution.conj()


def climb(problem: Problem, grid: Grid, point: Point) -> Array:
    """Runs the rounds, and returns the taps. A drop leaves once it has converged."""
    best = point.taps.copy()
    going, calm = np.arange(len(best)), np.zeros(len(best), int)
    targets: list[Array] = []
    moves: list[Array] = []
    for _ in range(_MOST_ROUNDS):
        target = _weighted_optimum(problem, grid, point)
        move = target - point.taps.reshape(target.shape)
        targets, moves = [*targets[-_MEMORY:], target], [*moves[-_MEMORY:], move]
        leap = _extrapolate(problem, targets, moves).reshape(point.taps.shape)
        new = evaluate(problem, grid, leap)
        for length in [*0.5 ** np.arange(_MOST_HALVINGS), 0]:
            worse = np.flatnonzero(~(new.rate >= point.rate))
            if not len(worse):
                break
            shorter = point.taps[worse] + length * move[worse].reshape(-1, *leap.shape[1:])
            put(new, worse, evaluate(take(problem, worse), grid, shorter))
        calm = np.where(new.rate - point.rate < _TOLERANCE_BITS, calm + 1, 0)
        point, best[going] = new, new.taps
        stay = np.flatnonzero(calm < 2)
        if not len(stay):
            break
        if len(stay) < len(going):
            problem, point = take(problem, stay), take(point, stay)
            going, calm = going[stay], calm[stay]
            targets, moves = [t[stay] for t in targets], [m[stay] for m in moves]
    return best


def _extrapolate(problem: Problem, targets: list[Array], moves: list[Array]) -> Array:
    """The mixture of past targets whose mixture of moves radiates the least power."""
    if len(targets) < 2:
        return targets[-1]
    changes = np.diff(np.stack(moves, axis=1), axis=1)
    priced = priced_taps(problem, changes).conj()
    gram, pull = (priced @ changes.swapaxes(1, 2)).real, (priced @ moves[-1][..., None]).real
    loading = 1e-10 * np.trace(gram, axis1=1, axis2=2) + 1e-300
    mixture = np.linalg.solve(gram + loading[:, None, None] * np.eye(len(moves) - 1), pull)
    return targets[-1] - (np.diff(np.stack(targets, axis=-1)) @ mixture)[..., 0]


def take(batch: Batch, drops: Array) -> Batch:
    return type(batch)(*(getattr(batch, field.name)[drops] for field in fields(batch)))


def put(batch: Point, drops: Array, values: Point) -> None:
    for field in fields(batch):
        getattr(batch, field.name)[drops] = getattr(values, field.name)
