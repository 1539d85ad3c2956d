"""A fast local solution of Eq. (59): the forwarding taps, and each subcarrier's power.

The disturbance D_n on each subcarrier and the forwarded power are quadratic in the taps w. Each
round water-fills the power that is left over D_n/g_n, where g_n is the wanted gain, up to a level
ℓ; weighs the subcarriers by k_n = max(1/D_n − 1/(ℓ g_n), 0); and solves the block-Toeplitz
system that minimises Σ k_n D_n(w) + power(w)/ℓ. Anderson's extrapolation over the last rounds
speeds this up. A step is taken only if it raises the rate, so the result is never below HD's.
Another `utility` than the rate changes only the powers p_n, and ℓ·k_n stays p_n/D_n.

Eq. (13) has to hold at every frequency, and for each draw of the leak. The power limit
bounds only the mean of the loop gain σ_e² ‖W_f(f)‖² over frequency, and a long filter then grows
peaks at which some draws oscillate. So the rounds charge for the loop gain's fourth power too.

The extrapolation magnifies rounding: another order of the sums moves a few drops' taps by 1e-4.
"""

import math
from dataclasses import dataclass, replace
from functools import cached_property, lru_cache, reduce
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
_STEP_LENGTHS = (*0.5 ** np.arange(30), 0)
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
    def used_conjugate(self) -> Array:
        return self.used.conj()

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
        return utility(sinr, self.order).sum(axis=1) / sinr.shape[1] / math.log(2)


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
    left, forwarded = problem.direct, np.zeros(())
    budget, prices = np.ones(drops), np.zeros((drops, 0))
    if length:
        flat, w = taps.reshape(drops, -1, length), taps.reshape(drops, -1)
        response = (flat @ grid.used.T).reshape(drops, antennas, listening, -1)
        relayed = _through(problem.towards, response)
        left = left + _through(relayed, problem.heard)
        forwarded = grid.floor * _total_power(relayed)
        for row in problem.strays.swapaxes(0, 1):
            astray = _through(row, response)
            forwarded += _total_power(_through(astray, problem.heard))
            forwarded += grid.floor * _total_power(astray)
        scale = charge_peaks * grid.radio.residual_gain / RUINOUS_LOOP_GAIN
        loop = scale * power(flat @ grid.circle.T).sum(axis=1)
        prices = 4 * scale * loop**3 / len(grid.circle)
        charge = (loop**4).sum(axis=1) / len(grid.circle)
        budget -= np.vecdot(w, priced_taps(problem, w)).real + charge
    disturbance = _total_power(left) + forwarded + 1
    quality = problem.gain / disturbance
    spent = allocate(quality / problem.prices, np.maximum(budget, 0), grid.order)
    powers = spent / problem.prices
    rate = np.where(budget > 0, grid.rate(powers * quality), -1.0)
    return Point(taps, powers, quality, spent / disturbance, prices, rate)


def _through(row: Array, matrix: Array) -> Array:
    """On each subcarrier, a row (drop, i, n) times a matrix (drop, i, j, n)."""
    total = row[:, :1] * matrix[:, 0]
    for i in range(1, row.shape[1]):
        total += row[:, i : i + 1] * matrix[:, i]
    return total


def _total_power(rows: Array) -> Array:
    """From (drop, i, n) to (drop, n)."""
    return reduce(np.add, power(rows).swapaxes(0, 1))


def _weighted_optimum(problem: Problem, going: Array, grid: Grid, point: Point) -> Array:
    """The taps, flattened, that minimise Σ weights_n D_n(w) + power(w) + the peaks' charge.

    The point is of those of the problem's drops that are still `going`.
    """
    drops, antennas, listening, length = point.taps.shape
    weights, entries = point.weights.astype(complex), antennas * listening
    # The system is Toeplitz in the taps, so it is summed by lag: (drop, entry, entry, l' − l).
    # Drop by drop, the weighted curvature stays in the cache.
    pairs = zip(going, weights, strict=True)
    lags = np.array([np.dot(problem.curvature[k] * each, grid.used_lags) for k, each in pairs])
    lags = lags.reshape(drops, entries, entries, length)
    cost = problem.cost.reshape(-1, listening, length, listening, length)[going, :, 0]
    for first in range(0, entries, listening):
        lags[:, first : first + listening, first : first + listening] += cost
    # A fourth power curves more than its tangent, so it counts threefold around the present taps.
    peaks = (point.peak_prices[:, None] @ grid.circle)[:, None]
    lags.reshape(drops, -1, length)[:, :: entries + 1] += 3 * peaks[:, 0]
    held = _both_ways(peaks)[:, _toeplitz_index(1, length)]
    pull = 2 * point.taps.reshape(drops, entries, length) @ held.swapaxes(1, 2)
    pull -= (problem.slope[going] * weights[:, None]) @ grid.used_conjugate
    index = _toeplitz_index(entries, length)
    systems = zip(_both_ways(lags), pull.reshape(drops, -1).conj(), strict=True)
    return np.array([_solve(a, index, b) for a, b in systems]).conj()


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
    """With the matrix's conjugate, which is its transpose and so in LAPACK's order."""
    _, solution, failed = lapack.zposv(lags.take(index).T, vector, lower=True, overwrite_a=True)
    return np.linalg.lstsq(lags.take(index), vector.conj())[0].conj() if failed else solution


def climb(problem: Problem, grid: Grid, point: Point) -> Array:
    """Runs the rounds, and returns the taps. A drop leaves once it has converged."""
    best = point.taps.copy()
    going, calm = np.arange(len(best)), np.zeros(len(best), int)
    # `evaluate` has no use for these two, which would be most of each copy.
    part = replace(problem, curvature=np.zeros(len(best)), slope=np.zeros(len(best)))
    targets = moves = np.zeros((len(best), 0, best[0].size), complex)
    for _ in range(_MOST_ROUNDS):
        target = _weighted_optimum(problem, going, grid, point)
        move = target - point.taps.reshape(target.shape)
        targets = np.concatenate([targets[:, -_MEMORY:], target[:, None]], axis=1)
        moves = np.concatenate([moves[:, -_MEMORY:], move[:, None]], axis=1)
        leap = _extrapolate(part, targets, moves).reshape(point.taps.shape)
        new = evaluate(part, grid, leap)
        for length in _STEP_LENGTHS:
            (worse,) = (~(new.rate >= point.rate)).nonzero()
            if not len(worse):
                break
            shorter = point.taps[worse] + length * move[worse].reshape(-1, *leap.shape[1:])
            put(new, worse, evaluate(take(part, worse), grid, shorter))
        calm = np.where(new.rate - point.rate < _TOLERANCE_BITS, calm + 1, 0)
        point, best[going] = new, new.taps
        (stay,) = (calm < 2).nonzero()
        if not len(stay):
            break
        if len(stay) < len(going):
            part, point = take(part, stay), take(point, stay)
            going, calm, targets, moves = going[stay], calm[stay], targets[stay], moves[stay]
    return best


def _extrapolate(problem: Problem, targets: Array, moves: Array) -> Array:
    """The mixture of past targets whose mixture of moves radiates the least power.

    Both are (drop, round, entry × tap).
    """
    if targets.shape[1] < 2:
        return targets[:, -1].copy()
    changes = moves[:, 1:] - moves[:, :-1]
    priced = priced_taps(problem, changes).conj()
    gram, pull = (priced @ changes.swapaxes(1, 2)).real, (priced @ moves[:, -1, :, None]).real
    loading = 1e-10 * gram.trace(0, 1, 2) + 1e-300
    mixture = np.linalg.solve(gram + loading[:, None, None] * np.eye(gram.shape[1]), pull)
    steps = np.ascontiguousarray((targets[:, 1:] - targets[:, :-1]).swapaxes(1, 2))
    return targets[:, -1] - (steps @ mixture)[..., 0]


def take(batch: Batch, drops: Array) -> Batch:
    return type(batch)(*(array[drops] for array in vars(batch).values()))


def put(batch: Point, drops: Array, values: Point) -> None:
    for name, array in vars(batch).items():
        array[drops] = getattr(values, name)
