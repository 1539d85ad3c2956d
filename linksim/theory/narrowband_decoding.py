"""Narrowband designs under which some users decode the macro signal, and subtract it.

With one macro stream the best W_f is v·aᴴ/‖a‖, where a is the channel to the listening antennas.
User k then gets the macro signal at the gain m_k + ‖a‖·u_k, with u_k = h_k·v. For a sum rate and
fixed beams, the power that the station needs is quadratic in u, and a decoder's condition keeps
its u_k on one side of a circle. So each u_k in turn has a best value in closed form, and a
bisection finds the highest rate within P_0. For one user the optimum is a search over |u|.
"""

import itertools
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from linksim.arrays import Array, hermitian, over, power
from linksim.network.drop import Channels
from linksim.network.radio import Radio
from linksim.theory.multi_user import fairness_factors, multi_user_precoders
from linksim.theory.narrowband import Precoders

_BISECTIONS = 20
_SWEEPS = 8
_POWER_STEPS = 24
_ZOOMS, _GRID = 6, np.linspace(0, 1, 65)
_MOST_USERS_FOR_ALL_SETS = 3


def decoder_sets(known: Channels, most: int | None = None) -> Iterator[Array]:
    """(drop, user): who might decode. Of many users, those with the most interference do."""
    drops, _, users, _ = known.pico_user.shape
    if most is None and users <= _MOST_USERS_FOR_ALL_SETS:
        for chosen in list(itertools.product((False, True), repeat=users))[1:]:
            yield np.tile(chosen, (drops, 1))
        return
    ratio = over(*(power(hop).sum(axis=(1, 3)) for hop in (known.macro_user, known.pico_user)))
    rank = (-ratio).argsort(axis=1).argsort(axis=1)
    for count in np.unique(np.linspace(users, 1, min(most or users, users)).round()):
        yield rank < count


def half_duplex_data(known: Channels, radio: Radio) -> tuple[Array, Array]:
    """The precoders of the most power at which all users can decode, and (drop,) where any can."""
    allowed = power(known.macro_user[..., 0]) / _needed_sinr(radio) - radio.noise_power
    cleaned = _without_macro(known)

    def precoders(watts: Array) -> tuple[Array, Array]:
        data = multi_user_precoders(cleaned, radio, forward=False, power=watts).data
        return data, (power(known.pico_user @ data).sum(axis=-1) <= allowed).all(axis=-1)

    # Matched beams at this power could not pass the limit, so it is a safe start.
    gains = np.maximum(power(known.pico_user).sum(axis=-1), 1e-300)
    high = np.full(gains.shape[:-1], radio.pico_power)
    low = np.clip((allowed / gains).min(axis=-1), 1e-30 * high, high)
    low = np.where(precoders(high)[1], high, low)
    for _ in range(_POWER_STEPS):
        middle = np.sqrt(low * high)
        fits = precoders(middle)[1]
        low, high = np.where(fits, middle, low), np.where(fits, high, middle)
    return precoders(low)[0], np.asarray((allowed > 0).all(axis=(1, 2)))


def _needed_sinr(radio: Radio) -> float:
    return (2**radio.macro_rate - 1) * radio.decoding_margin


def _without_macro(known: Channels) -> Channels:
    return Channels(known.macro_pico, np.zeros_like(known.macro_user), known.pico_user)


def forwarding_to_decode(known: Channels, radio: Radio, decoders: Array) -> Precoders:
    """The users who do not decode have the macro signal cancelled, as far as that pays."""
    scale = np.sqrt(radio.pico_power / radio.noise_power)
    channel, listened = known.pico_user[:, 0] * scale, known.macro_pico[:, 0, :, 0]
    beams = multi_user_precoders(_without_macro(known), radio, forward=False).data[:, 0]
    beams = over(beams, np.linalg.norm(beams, axis=1, keepdims=True))
    inverse, heard = np.linalg.pinv(channel), np.linalg.norm(listened, axis=1)
    problem = _Problem(
        direct=known.macro_user[:, 0, :, 0] / np.sqrt(radio.noise_power),
        heard=heard / np.sqrt(radio.noise_power),
        cost=hermitian(inverse) @ inverse,
        gains=power(channel @ beams),
        decoders=decoders,
        radio=radio,
    )
    relayed, powers = problem.solution() if decoders.shape[1] > 1 else problem.for_one_decoder()
    towards = (inverse @ relayed[..., None]) * scale * np.exp(1j * radio.phase)
    forwarding = towards * over(listened.conj(), heard[:, None])[:, None]
    return Precoders(
        forwarding[..., None], (beams * np.sqrt(radio.pico_power * powers)[:, None])[:, None]
    )


@dataclass(frozen=True)
class _Problem:
    """In units of P_0 and of the noise. The first axis is the drop."""

    direct: Array  # m: (drop, user)
    heard: Array  # ‖a‖
    cost: Array  # ‖v‖² = uᴴ cost u
    gains: Array  # (drop, user, beam)
    decoders: Array
    radio: Radio

    def for_one_decoder(self) -> tuple[Array, Array]:
        """u lies in phase with m. The data then takes what P_0 and the decoding both leave."""
        radio, gain, heard = self.radio, np.maximum(self.gains[:, 0], 1e-30), self.heard[:, None]
        residual, needed = radio.residual_power / radio.noise_power, _needed_sinr(radio)
        low, high = 0 * gain, np.sqrt(gain / (heard**2 + 1 + residual))
        for _ in range(_ZOOMS):
            u = low + (high - low) * _GRID
            forwarded, loop = (heard**2 + 1) * u**2 / gain, residual * u**2 / gain
            per_watt = residual * u**2 / (1 - loop)
            noise = 1 + u**2 + per_watt * forwarded
            decodable = ((abs(self.direct) + heard * u) ** 2 / needed - noise) / (gain + per_watt)
            watts = np.minimum(decodable, 1 - forwarded - loop)
            best = (watts / (noise + per_watt * watts.clip(0))).argmax(axis=1)[:, None]
            low, high = (
                np.take_along_axis(u, (best + step).clip(0, len(_GRID) - 1), 1) for step in (-1, 1)
            )
        u, watts = (np.take_along_axis(each, best, 1) for each in (u, watts))
        return u * np.exp(1j * np.angle(self.direct)), watts.clip(0)

    def solution(self) -> tuple[Array, Array]:
        """u, and the data's powers."""
        shares = fairness_factors(self.radio, self.direct.shape[1])
        own = self.gains.diagonal(0, 1, 2)
        low, high = np.zeros(len(own)), np.log1p(own).sum(axis=1)
        relayed, powers, total = np.zeros_like(self.direct), np.zeros(own.shape), np.zeros(len(own))
        for _ in range(_BISECTIONS):
            middle = (low + high) / 2
            with np.errstate(all="ignore"):  # a rate out of reach may give anything
                tried = self._least_power(np.expm1(middle[:, None] * shares), relayed, total)
            fits = (tried[1] >= 0).all(axis=1) & (tried[2] <= 1)
            low, high = np.where(fits, middle, low), np.where(fits, high, middle)
            relayed[fits], powers[fits], total[fits] = (each[fits] for each in tried)
        return relayed, powers

    def _least_power(self, sinr: Array, start: Array, total: Array) -> tuple[Array, Array, Array]:
        """u, the data's powers and all the power. That sets the residual, so it is iterated too."""
        radio, own = self.radio, self.gains.diagonal(0, 1, 2)
        crossing, relayed = self.gains * (1 - np.eye(own.shape[1])), start.copy()
        # The powers are this matrix times each user's interference plus noise.
        scales = sinr / np.maximum(own, 1e-30)
        coupling = (
            np.linalg.pinv(np.eye(own.shape[1]) - scales[..., None] * crossing) * scales[:, None]
        )
        prices = coupling.sum(axis=1)
        needed = _needed_sinr(radio) * (1 + sinr)
        for sweep in range(_SWEEPS + 1):
            floor = 1 + np.clip(total, 0, 1) * radio.residual_power / radio.noise_power
            left = power(self.direct + self.heard[:, None] * relayed) * ~self.decoders
            powers = (coupling @ (1 + floor[:, None] * power(relayed) + left)[..., None])[..., 0]
            spread = np.vecdot(relayed, (self.cost @ relayed[..., None])[..., 0]).real
            total = powers.sum(axis=1) + (self.heard**2 + floor) * spread
            others = 1 + (crossing @ powers[..., None])[..., 0]
            for k in range(own.shape[1] * (sweep < _SWEEPS)):
                relayed[:, k] = self._best(
                    k, relayed, floor, prices[:, k], needed[:, k], others[:, k]
                )
        return relayed, powers, total

    def _best(
        self, k: int, relayed: Array, floor: Array, price: Array, needed: Array, others: Array
    ) -> Array:
        """u_k, with the other users' held."""
        m, b, cancels = self.direct[:, k], self.heard, ~self.decoders[:, k]
        row = (b**2 + floor)[:, None] * self.cost[:, k]
        pull = (row * relayed).sum(axis=1) - row[:, k] * relayed[:, k] + price * cancels * b * m
        free = -pull / (row[:, k].real + price * (floor + cancels * b**2))
        decodes = power(m + b * free) >= needed * (others + floor * power(free))
        bend = b**2 - needed * floor
        centre = -b * m / bend
        radius = np.sqrt(power(centre) - (power(m) - needed * others) / bend)
        return np.where(
            cancels | decodes, free, centre + radius * np.exp(1j * np.angle(free - centre))
        )
