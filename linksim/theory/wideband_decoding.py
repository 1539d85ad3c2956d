"""OFDM designs under which some users decode the macro signal, and subtract it.

The station maximises the users' `utility` within P_0 and the emission limit, while the macro
signal keeps, at each decoder, the mutual information that its code needs. That is not convex.
Sequential quadratic programming finds a local optimum, from a start that forwards in phase. The
unknowns are the data's amplitudes at a few frequencies, joined by straight lines, and the taps
within the few directions that bring the users most of the macro signal for their power. Steps in
the amplitude would defeat a receiver that smooths its channel estimate.
"""

from dataclasses import dataclass

import numpy as np
import scipy.linalg
import scipy.optimize

from linksim.arrays import Array, hermitian, over, power
from linksim.network.drop import Channels
from linksim.network.information import information_curve
from linksim.network.radio import Radio
from linksim.theory.emission import Emission, design_limit, emission_of
from linksim.theory.narrowband import Precoders
from linksim.theory.power_allocation import utility, utility_slope
from linksim.theory.reception import radiated_distortion
from linksim.theory.wideband_design import matched_beams, owners
from linksim.theory.wideband_rounds import RUINOUS_LOOP_GAIN, Grid, problem_of, take
from linksim.units import from_db, to_db

_MOST_DIRECTIONS = 16
_KNOT_SPACING = 24
_MOST_KNOTS = 32
_MOST_ITERATIONS = 60
_FIRST_SHARE = 0.8
# The search aims a little inside the emission limit, as the data is backed off after it.
_AIM = 0.98


def wideband_decoding(
    known: Channels, radio: Radio, taps: int, decoders: Array, order: float
) -> Precoders:
    """It may miss a decoder's margin by a little, which `reception.backed_off` makes good."""
    drops, subcarriers, users, antennas = known.pico_user.shape
    owner, grid = owners(subcarriers, users), Grid(radio, taps, order)
    cost = problem_of(known, owner, radio, taps).cost
    emission = emission_of(known, radio, taps) if radio.max_leakage else None
    noise = radio.noise_power / subcarriers
    gains = power(known.pico_user @ matched_beams(known, np.ones((1, 1)))).sum(axis=-1)
    floors = np.ones(gains.shape)
    if known.doubt and taps:
        floors += radio.pico_power * radiated_distortion(known, radio) / noise
    forwarding = np.zeros((drops, antennas, known.macro_pico.shape[2], taps), complex)
    powers = np.zeros((drops, subcarriers))
    for d in range(drops):
        cell = _Cell(
            known.macro_user[d, :, :, 0].T / np.sqrt(noise),
            known.macro_pico[d, :, :, 0].T / np.sqrt(noise),
            known.pico_user[d].transpose(1, 2, 0),
            gains[d].T * radio.pico_power / noise,
            floors[d].T,
            owner == np.arange(users)[:, None],
            decoders[d],
        )
        search = _Search(cell, grid, cost[d], emission and take(emission, np.array([d])))
        forwarding[d], powers[d] = search.solution()
    return Precoders(forwarding, matched_beams(known, radio.pico_power * powers))


@dataclass(frozen=True)
class _Cell:
    """One drop, in units of P_0 and of one subcarrier's noise. The subcarrier is the last axis."""

    direct: Array  # (user, n)
    heard: Array  # (listening antenna, n)
    towards: Array  # (user, transmit antenna, n)
    gains: Array  # of whatever data is sent there: (user, n)
    floors: Array  # (user, n)
    owns: Array  # (user, n)
    decodes: Array  # (user,)


class _Search:
    """Its unknowns x are the real and the imaginary weights of the directions, and amplitudes."""

    def __init__(self, cell: _Cell, grid: Grid, cost: Array, emission: Emission | None) -> None:
        self.cell, self.grid, self.emission = cell, grid, emission
        radio, (_, antennas, subcarriers) = grid.radio, cell.towards.shape
        assert radio.macro_code
        self.code, self.limit = radio.macro_code, design_limit(radio) * _AIM if emission else 0.0
        knots = min(subcarriers // _KNOT_SPACING + 1, _MOST_KNOTS)
        places = np.linspace(0, knots - 1, subcarriers)
        self.shapes = np.maximum(1 - abs(places - np.arange(knots)[:, None]), 0)
        self.basis = self._directions(cost)
        self.count = len(self.basis)
        rows = self.basis.reshape(self.count, antennas, len(cost))
        forms = [cost, *(emission.forms[0] if emission else ())]
        self.forms = [np.einsum("jai,kai->jk", rows.conj(), rows @ form.T) for form in forms]
        self.relays = np.einsum("ktn,jtrn->jkrn", cell.towards, self.basis @ grid.used.T)
        self.pushes = (self.relays * cell.heard).sum(axis=2)
        self.loop = np.sqrt(radio.residual_gain / RUINOUS_LOOP_GAIN) * self.basis
        self.unit, self._at, self._found = 1.0, b"", (np.zeros(0), np.zeros(0))

    def _directions(self, cost: Array) -> Array:
        """(direction, transmit antenna, listening antenna, tap), each at about unit power."""
        cell, antennas = self.cell, self.cell.towards.shape[1]
        shape = (antennas, len(cell.heard), self.grid.taps)
        if not self.grid.taps:
            return np.zeros((0, *shape), complex)
        if self.emission:
            cost = cost + 0.1 * self.emission.forms[0, 1:].sum(axis=0) / self.limit
        whiten = np.linalg.inv(np.linalg.cholesky(cost)).conj().T
        inputs = (cell.heard.T[:, :, None] * self.grid.used[:, None]).reshape(
            -1, len(cost)
        ) @ whiten
        users, subcarriers = (cell.owns | cell.decodes[:, None]).nonzero()
        pushes = cell.towards[users, :, subcarriers][:, :, None] * inputs[subcarriers, None]
        pushes = pushes.reshape(len(users), -1)
        if pushes.shape[1] <= _MOST_DIRECTIONS:
            chosen = np.eye(pushes.shape[1])
        else:
            last = [pushes.shape[1] - _MOST_DIRECTIONS + 1, pushes.shape[1] - 1]
            strongest = scipy.linalg.eigh(hermitian(pushes) @ pushes, subset_by_index=last)[1]
            in_phase = hermitian(pushes) @ cell.direct[users, subcarriers]
            chosen = np.linalg.qr(np.column_stack([strongest, in_phase]))[0]
        return (chosen.T.reshape(-1, antennas, len(cost)) @ whiten.T).reshape(-1, *shape)

    def solution(self) -> tuple[Array, Array]:
        """The taps, and each subcarrier's power."""
        x = self._start()
        found = scipy.optimize.minimize(
            lambda x: -self._values(x)[0][0],
            x,
            jac=lambda x: -self._values(x)[1][0],
            method="SLSQP",
            bounds=[(-2, 2)] * 2 * self.count + [(0, None)] * (len(x) - 2 * self.count),
            constraints={
                "type": "ineq",
                "fun": lambda x: self._values(x)[0][1:],
                "jac": lambda x: self._values(x)[1][1:],
            },
            options={"maxiter": _MOST_ITERATIONS, "ftol": 1e-3},
        )
        weights, powers = self._split(found.x if np.isfinite(found.x).all() else x)
        powers = powers * (powers > 1e-6 * powers.max())
        spent = np.vdot(weights, self.forms[0] @ weights).real + powers.sum()
        taps = np.tensordot(weights, self.basis, 1) / np.sqrt(max(spent, 1))
        return taps, powers / max(spent, 1)

    def _start(self) -> Array:
        """Most of the power raises the decoders' macro signal, and the data stays below that."""
        cell, weights = self.cell, np.zeros(self.count, complex)
        for _ in range(8 * bool(self.count)):
            arriving = cell.direct + np.tensordot(weights, self.pushes, 1)
            phases = over(arriving, abs(arriving), 1.0) * cell.decodes[:, None]
            weights = np.tensordot(self.pushes.conj(), phases, 2)
            spent = np.vdot(weights, self.forms[0] @ weights).real
            weights = weights * np.sqrt(_FIRST_SHARE / spent) if spent else weights
        arriving = power(cell.direct + np.tensordot(weights, self.pushes, 1))
        room = (
            self.code.flat_db(over(arriving, cell.gains))[cell.decodes].min() - self.code.needed_db
        )
        most = (1 - _FIRST_SHARE * bool(self.count)) / self.shapes.shape[1]
        self.unit = float(np.clip(from_db(room), 1e-6 * most, most))
        return np.r_[weights.real, weights.imag, np.ones(len(self.shapes))]

    def _split(self, x: Array) -> tuple[Array, Array]:
        real, imag, amplitudes = np.split(x, [self.count, 2 * self.count])
        return real + 1j * imag, self.unit * (np.maximum(amplitudes, 0) @ self.shapes) ** 2

    def _values(self, x: Array) -> tuple[Array, Array]:
        """The objective and the constraints, which are to be 0 or more, and their gradients."""
        if x.tobytes() != self._at:
            weights, powers = self._split(x)
            terms = [*self._rates(weights, powers), *self._budgets(weights, powers)]
            slopes = [
                np.r_[2 * w.real, 2 * w.imag, self.shapes @ (2 * np.sqrt(self.unit * powers) * p)]
                for _, w, p in terms
            ]
            self._at, self._found = x.tobytes(), (np.array([t[0] for t in terms]), np.array(slopes))
        return self._found

    def _rates(self, weights: Array, powers: Array) -> list[tuple[float, Array, Array]]:
        """Each term is a value, and its slopes in the conjugate weights and in the powers."""
        cell, grid, subcarriers = self.cell, self.grid, len(powers)
        arriving = cell.direct + np.tensordot(weights, self.pushes, 1)
        relayed = np.tensordot(weights, self.relays, 1)
        macro, data = power(arriving), powers * cell.gains
        noise = cell.floors + grid.floor * power(relayed).sum(axis=1)

        def term(value: float, by_macro: Array, by_noise: Array, by_data: Array) -> tuple:
            slope = np.tensordot(self.pushes.conj(), by_macro * arriving, 2)
            slope += grid.floor * np.tensordot(self.relays.conj(), by_noise[:, None] * relayed, 3)
            return value, slope, (by_data * cell.gains).sum(axis=0)

        cancels = ~cell.decodes[:, None]
        sinr = cell.owns * data / (below := noise + cancels * macro)
        # The scale makes the curvature about 1, as the search assumes at its start.
        scale = len(self.shapes) / (2 * subcarriers)
        rising = scale * cell.owns * utility_slope(sinr, grid.order) / below
        value = scale * utility(sinr, grid.order).sum()
        terms = [term(value, -rising * sinr * cancels, -rising * sinr, rising)]

        levels_db, curve = information_curve(self.code.entry.bits_per_symbol)
        macro_db = to_db(np.maximum(macro / (data + noise) / grid.radio.decoding_margin, 1e-9))
        shares = 10 * self.code.elements / self.code.elements.sum()
        needed = np.interp(self.code.needed_db, levels_db, curve)
        spare = (np.interp(macro_db, levels_db, curve) - needed) @ shares
        steep = np.interp(macro_db, levels_db, np.gradient(curve, levels_db)) * 10 / np.log(10)
        for user in np.flatnonzero(cell.decodes):
            own = steep * shares * (np.arange(len(steep)) == user)[:, None]
            falling = -own / (data + noise)
            terms.append(term(spare[user], over(own, macro), falling, falling))
        return terms

    def _budgets(self, weights: Array, powers: Array) -> list[tuple[float, Array, Array]]:
        slopes = [form @ weights for form in self.forms]
        spent = [np.vdot(weights, slope).real for slope in slopes]
        peaks, by_peaks = self._peaks(weights)
        terms = [
            (1 - spent[0] - powers.sum() - peaks, -slopes[0] - by_peaks, -np.ones(len(powers)))
        ]
        if self.emission:
            shares, floors = self.emission.shares[0], self.emission.floors[0]
            # Without forwarding, all the powers can be far below 1.
            scale = 1 / (self.limit * (1 if self.count else self.unit * len(powers)))
            for side in (1, 2):
                room = self.limit - floors[side]
                by_power = room * shares[0] - shares[side]
                value = room * spent[1] - spent[1 + side] + by_power @ powers
                slope = room * slopes[1] - slopes[1 + side]
                terms.append((scale * value, scale * slope, scale * by_power))
        return terms

    def _peaks(self, weights: Array) -> tuple[float, Array]:
        """The charge of `wideband_rounds` for the loop gain's fourth power."""
        if not self.count:
            return 0.0, weights
        response = np.tensordot(weights, self.loop, 1) @ self.grid.circle.T
        gain = power(response).sum(axis=(0, 1))
        slope = (4 * gain**3 * response / len(gain)) @ self.grid.circle.conj()
        return np.mean(gain**4), np.tensordot(self.loop.conj(), slope, 3)
