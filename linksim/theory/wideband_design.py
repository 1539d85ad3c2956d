"""The wideband design: the rounds of `wideband_rounds`, within an emission limit if there is one.

The power in each neighbouring channel gets a price, beside that of the power itself. Those rise
and fall until the limit just holds.
"""

import math
from dataclasses import replace

import numpy as np

from linksim.arrays import Array
from linksim.errors import InputError
from linksim.network.drop import Channels
from linksim.network.radio import Radio
from linksim.theory.emission import Emission, design_limit, emission_of
from linksim.theory.narrowband import Precoders, check_designable
from linksim.theory.wideband_rounds import (
    Grid,
    Point,
    Problem,
    climb,
    evaluate,
    priced_taps,
    problem_of,
    put,
    take,
)

RESOURCE_BLOCK = 12
# A charge is what all the leakage that a neighbour is allowed costs, in units of P_0.
_FIRST_CHARGE = 0.1
_CHARGES = (1e-6, 1e3)
_MOST_ROUNDS = 40
_TOLERANCE_BITS = 1e-3
_PACE = 0.8
# The rounds aim a little inside the limit, so that they get there.
_AIM = 1.01


def owners(subcarriers: int, users: int) -> Array:
    """(subcarrier,): OFDMA gives each user a run of whole resource blocks, as equal as can be."""
    blocks = -(-subcarriers // RESOURCE_BLOCK)
    if users > blocks:
        raise InputError(
            f"pico.users = {users} needs a resource block of {RESOURCE_BLOCK} subcarriers for "
            f"each, but waveform.subcarriers = {subcarriers}: lower one or raise the other"
        )
    return np.arange(subcarriers) // RESOURCE_BLOCK * users // blocks


def wideband_precoders(
    channels: Channels, radio: Radio, taps: int, order: float = math.inf
) -> Precoders:
    """A forwarding filter and data precoders for OFDM, as a local optimum of Eq. (59).

    They aim at the highest sum of log2(1 + SINR) over the subcarriers. They spend P_0, and keep to
    the radio's `max_leakage`. Several users each get a run of resource blocks of their own.

    Args:
        channels: The equivalent channels, with the leading axes (drop, subcarrier).
        radio: Gives the band, P_0, the delay τ, σ_n² and σ_e².
        taps: The length L of the forwarding filter. With 0 this is the half-duplex scheme, which
            has maximum-ratio beams and water-filling.
        order: If finite, the size of a QAM constellation. The design then maximises what that can
            carry, in place of log2(1 + SINR).

    Returns:
        Precoders whose `forwarding` is (drop, transmit antenna, listening antenna, tap), and whose
            `data` is (drop, subcarrier, transmit antenna, pico user).

    Examples:
        Water-filling pours 5 W over two subcarriers whose noise over gain is 1 W and 4 W:

        >>> import numpy as np
        >>> from linksim import Band, Channels, Radio, theory
        >>> gains = np.array([1.0, 0.5], complex).reshape(1, 2, 1, 1)
        >>> channels = Channels(macro_pico=0 * gains, macro_user=0 * gains, pico_user=gains)
        >>> radio = Radio(pico_power=5.0, noise_power=2.0, band=Band(fft_size=2, subcarriers=2))
        >>> best = theory.wideband_precoders(channels, radio, taps=0)
        >>> (abs(best.data.ravel()) ** 2).round(3).tolist()
        [4.0, 1.0]
    """
    check_designable(channels, radio)
    drops, subcarriers, users, antennas = channels.pico_user.shape
    problem = problem_of(channels, owners(subcarriers, users), radio, taps)
    grid, listening = Grid(radio, taps, order), channels.macro_pico.shape[2]
    best = _best(problem, grid, np.zeros((drops, antennas, listening, taps), complex))
    if radio.max_leakage:
        emission, limit = emission_of(channels, radio, taps), design_limit(radio)
        over = np.flatnonzero(emission.leakages(best.taps, best.powers).max(axis=1) > limit)
        if len(over):
            nothing = np.zeros_like(best.taps[over])
            put(
                best, over, _within(take(problem, over), grid, take(emission, over), limit, nothing)
            )
    return Precoders(best.taps, matched_beams(channels, radio.pico_power * best.powers))


def matched_beams(channels: Channels, watts: Array) -> Array:
    """The data precoders that send so much (drop, subcarrier) towards each subcarrier's user.

    Where that user is blocked, the first antenna sends it.
    """
    drops, subcarriers, users, antennas = channels.pico_user.shape
    each, owner = np.arange(subcarriers), owners(subcarriers, users)
    towards = channels.pico_user[:, each, owner]
    norm = np.linalg.norm(towards, axis=-1, keepdims=True)
    beams = np.zeros_like(towards) + np.eye(1, antennas)
    np.divide(towards.conj(), norm, out=beams, where=norm > 0)
    data = np.zeros((drops, subcarriers, antennas, users), complex)
    data.swapaxes(2, 3)[:, each, owner] = beams * np.sqrt(watts)[..., None]
    return data


def _best(problem: Problem, grid: Grid, start: Array) -> Point:
    point = evaluate(problem, grid, start)
    if not start.shape[-1]:
        return point
    return evaluate(problem, grid, climb(problem, grid, point), charge_peaks=False)


def _within(problem: Problem, grid: Grid, emission: Emission, limit: float, start: Array) -> Point:
    """Each round scales a neighbour's charge by how far it is from the limit. The best design that
    keeps to it is kept, from one without forwarding on."""
    kept = _evened(evaluate(problem, grid, start.copy()), grid, emission, limit)
    going, taps, rate = np.arange(len(start)), start, np.zeros(len(start))
    charges = np.full((len(start), 2), _FIRST_CHARGE)
    for _ in range(_MOST_ROUNDS):
        tried = _charged(problem, grid, emission, charges, limit, taps)
        excess = emission.leakages(tried.taps, tried.powers) / limit
        holds = excess.max(axis=1) <= 1
        better = np.flatnonzero(holds & (tried.rate > kept.rate[going]))
        put(kept, going[better], take(tried, better))
        is_tight = excess.max(axis=1) * _AIM**2 > 1
        stay = np.flatnonzero(~(holds & is_tight & (abs(tried.rate - rate) < _TOLERANCE_BITS)))
        if not len(stay):
            break
        charges = (charges * (excess * _AIM).clip(0.05, 20) ** _PACE)[stay].clip(*_CHARGES)
        problem, emission, going = take(problem, stay), take(emission, stay), going[stay]
        taps, rate = tried.taps[stay], tried.rate[stay]
    return kept


def _evened(plain: Point, grid: Grid, emission: Emission, limit: float) -> Point:
    """Water-filling, mixed with as much of equal powers, which keep to the limit, as it takes."""
    filled = plain.powers
    powers = np.full_like(filled, 1 / filled.shape[1])
    for share in np.linspace(0.1, 1, 10):
        mixed = share * filled + (1 - share) / filled.shape[1]
        holds = emission.leakages(plain.taps, mixed).max(axis=1) <= limit
        powers[holds] = mixed[holds]
    return _with_powers(plain, grid, powers)


def _with_powers(point: Point, grid: Grid, powers: Array) -> Point:
    return replace(point, powers=powers, rate=grid.rate(powers * point.quality))


def _charged(
    problem: Problem, grid: Grid, emission: Emission, charges: Array, limit: float, start: Array
) -> Point:
    """The design for charges on the leakage. Its data then take the power that is really left."""
    budget = 1 + charges.sum(axis=1, keepdims=True)
    cost = problem.cost + np.einsum("dc,dcij->dij", charges / limit, emission.forms[:, 1:])
    prices = 1 + np.einsum("dc,dcn->dn", charges / limit, emission.shares[:, 1:])
    charged = replace(problem, cost=cost / budget[..., None], prices=prices / budget)
    fits = evaluate(charged, grid, start).rate >= 0
    point, left = _best(charged, grid, start * fits[:, None, None, None]), np.ones(len(start))
    if start.shape[-1]:
        flat = point.taps.reshape(len(start), -1)
        left -= np.vecdot(flat, priced_taps(problem, flat)).real
    scale = np.maximum(left, 0) / np.maximum(point.powers.sum(axis=1), 1e-300)
    return _with_powers(point, grid, point.powers * scale[:, None])
