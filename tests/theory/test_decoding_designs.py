"""The designs beyond the paper's, against searches that know nothing of how they are found."""

from dataclasses import replace

import numpy as np
import pytest
import scipy.optimize

from linksim.network.design import Design
from linksim.network.drop import Channels
from linksim.theory.narrowband_decoding import forwarding_to_decode
from linksim.theory.power_allocation import allocate, utility
from linksim.theory.reception import backed_off
from support import slow
from theory.narrowband_drops import RADIO, rayleigh


def by_hand(channels, forwarding, data, radio, decoders):
    """One drop's rates, the macro signal's SINRs and the power, from the signal model."""
    a, m, h = channels
    gain = np.sum(abs(forwarding) ** 2)
    watts = np.sum(abs(forwarding @ a) ** 2) + radio.noise_power * gain + np.sum(abs(data) ** 2)
    watts /= max(1 - radio.residual_gain * gain, 1e-9)
    macro = abs(m + np.exp(-1j * radio.phase) * h @ forwarding @ a)[:, 0] ** 2
    added = radio.noise_power + radio.residual_gain * watts
    noise = radio.noise_power + added * np.sum(abs(h @ forwarding) ** 2, axis=1)
    streams = abs(h @ data) ** 2
    rest = streams.sum(axis=1) - streams.diagonal() + noise + macro * ~decoders
    return np.log2(1 + streams.diagonal() / rest), macro / (streams.sum(axis=1) + noise), watts


def designed(channels, radio, decoders):
    """Each drop's channels, with what `by_hand` says of its design."""
    hops = (channels.macro_pico, channels.macro_user, channels.pico_user)
    banded = Channels(*(hop[:, None] for hop in hops))
    who = np.tile(decoders, (len(hops[0]), 1))
    best = forwarding_to_decode(banded, radio, who)
    best = Design(macro=None, data=best.data, forwarding=best.forwarding, decoders=who)
    best = backed_off(best, banded, radio)
    for drop, one in enumerate(zip(*hops, strict=True)):
        design = (best.forwarding[drop, :, :, 0], best.data[drop, 0])
        yield one, by_hand(one, *design, radio, decoders)


@pytest.mark.parametrize("residual", [0, 1e-11, 1e-10])
@pytest.mark.parametrize("interference", [1e-11, 1e-9])
def test_one_user_gets_what_a_search_over_gain_phase_and_power_finds(residual, interference):
    radio = replace(RADIO, residual_gain=residual)
    gain, turn, watts = np.meshgrid(
        np.linspace(0, 1, 301), np.exp(0.25j * np.pi * np.arange(8)), np.logspace(-5, 0, 601),
        indexing="ij", sparse=True,
    )  # fmt: skip
    drops = rayleigh(4, interference=interference)
    for (a, m, h), (rate, macro_sinr, spent) in designed(drops, radio, np.array([True])):
        heard, reach, noise = np.sum(abs(a) ** 2), np.sum(abs(h) ** 2), radio.noise_power
        size, data = gain**2 * radio.pico_power / heard, watts * radio.pico_power
        total = (size * (heard + noise) + data) / np.maximum(1 - residual * size, 1e-9)
        floor = noise + reach * size * (noise + residual * total)
        macro = abs(abs(m[0, 0]) + turn * np.sqrt(reach * size * heard)) ** 2
        allowed = (total <= radio.pico_power) & (macro >= 15 * (reach * data + floor))
        searched = np.log2(1 + (allowed * reach * data / floor).max())
        assert searched - 1e-3 <= rate[0] <= searched + 0.05
        assert not searched or (macro_sinr[0] > 14.99 and spent < 1.0001 * radio.pico_power)


@pytest.mark.parametrize("decoders", [slow([True, True]), slow([True, False])])
def test_two_users_come_near_the_best_of_a_general_optimiser(decoders):
    decoders, random, gaps = np.array(decoders), np.random.default_rng(3), []
    for one, (rates, macro_sinr, spent) in designed(rayleigh(8, users=2), RADIO, decoders):
        assert (macro_sinr[decoders] > 14.99).all() and spent < 1.001 * RADIO.pico_power

        def slack(x, one=one):
            parts = (x[1:9] + 1j * x[9:]).reshape(2, 2, 2)
            each, macro, watts = by_hand(one, 5e3 * parts[0], parts[1] / 5, RADIO, decoders)
            return np.r_[each - x[0], np.log(macro[decoders] / 15), RADIO.pico_power - watts]

        found = [
            scipy.optimize.minimize(
                lambda x: -x[0], random.normal(size=17) / 2, method="SLSQP",
                constraints={"type": "ineq", "fun": slack}, options={"maxiter": 300},
            ).x
            for _ in range(4)
        ]  # fmt: skip
        gaps.append(max(x[0] for x in found if slack(x).min() > -1e-4) - rates.min())
    assert np.mean(gaps) < 0.1


@pytest.mark.parametrize("order", [4, 64])
def test_no_shift_of_power_between_subcarriers_carries_more(order):
    quality = 10 ** np.random.default_rng(order).uniform(-1, 4, 12)
    powers = allocate(quality[None], np.array([2.0]), order)[0]
    assert powers.sum() == pytest.approx(2) and 0 < np.count_nonzero(powers) < 12
    for giver in np.flatnonzero(powers):
        moved = powers + 0.01 * powers[giver] * (np.eye(12) - np.eye(12)[giver])
        others = utility(moved * quality, order).sum(axis=1)
        assert others.max() <= utility(powers * quality, order).sum() + 1e-9
