"""The wideband formulas against the paper's expressions, and the design against SciPy."""

from dataclasses import replace

import numpy as np
import pytest
import scipy.optimize

from linksim.network.radio import Leak
from linksim.theory import wideband
from linksim.theory.macro import leakage_limited, zero_forcing
from linksim.theory.power_allocation import water_fill
from linksim.theory.wideband_design import wideband_precoders
from support import SMALL_BAND, drop_of


def designed(taps, drops=2, **keys):
    _, drop = drop_of({**SMALL_BAND, "pico.forward_taps": taps, **keys}, drops)
    channels = drop.channels(zero_forcing(drop))
    return channels, wideband_precoders(channels, drop.radio, taps), drop.radio


def test_power_and_sinr_are_the_papers_on_each_subcarrier_without_distortion():
    channels, best, radio = designed(3, **{"pico.sir_self_db": 85})
    radio, noise = replace(radio, leak=Leak()), radio.noise_power / 36
    powers = wideband.subcarrier_power(channels, best.forwarding, best.data, radio)
    sinrs = wideband.sinr(channels, best.forwarding, best.data, radio)
    for n, k in enumerate(radio.band.bins):
        w = sum(
            best.forwarding[0, :, :, tap] * np.exp(-2j * np.pi * k * tap / 64) for tap in range(3)
        )
        g_mp, g_m, g_p = (
            channels.macro_pico[0, n, :, 0],
            channels.macro_user[0, n, 0, 0],
            channels.pico_user[0, n, 0],
        )
        w_d, gain = best.data[0, n, :, 0], np.trace(w @ w.conj().T).real
        p_out = (np.sum(abs(w @ g_mp) ** 2) + noise * gain + np.sum(abs(w_d) ** 2)) / (
            1 - radio.residual_gain * gain
        )
        left = abs(g_m + g_p @ w @ g_mp * np.exp(-2j * np.pi * k * 4 / 64)) ** 2
        forwarded = np.sum(abs(g_p @ w) ** 2) * (p_out * radio.residual_gain + noise)
        assert powers[0, n] == pytest.approx(p_out)
        assert sinrs[0, n, 0] == pytest.approx(abs(g_p @ w_d) ** 2 / (left + forwarded + noise))


@pytest.mark.parametrize("taps", [1, 8, 22])
def test_a_design_spends_exactly_the_power_and_is_never_below_hd(taps):
    channels, best, radio = designed(taps, 8)
    np.testing.assert_allclose(
        wideband.output_power(channels, best.forwarding, best.data, radio), 1, rtol=1e-6
    )
    plain = wideband_precoders(channels, radio, 0).data
    rates = [
        np.log2(1 + wideband.sinr(channels, w, d, radio)).mean(axis=(1, 2))
        for w, d in ((best.forwarding, best.data), (0 * best.forwarding, plain))
    ]
    assert np.all(rates[0] > rates[1])


def test_a_general_optimiser_cannot_improve_on_a_design():
    channels, best, radio = designed(2, 1, **{"pico.sir_self_db": np.inf})
    beams = channels.pico_user.conj().swapaxes(2, 3) / np.linalg.norm(
        channels.pico_user, axis=(2, 3), keepdims=True
    )
    scale = abs(best.forwarding).max()

    def loss(x):
        taps = scale * (x[:8] + 1j * x[8:16]).reshape(best.forwarding.shape)
        left = max(1 - wideband.output_power(channels, taps, 0 * beams, radio)[0], 0)
        data = beams * (np.sqrt(left) * x[16:] / np.linalg.norm(x[16:]))[:, None, None]
        return -np.log2(1 + wideband.sinr(channels, taps, data, radio)).mean()

    taps = best.forwarding.ravel() / scale
    start = np.r_[taps.real, taps.imag, np.linalg.norm(best.data, axis=(2, 3))[0] + 1e-3]
    assert loss(start) - scipy.optimize.minimize(loss, start, options={"maxiter": 40}).fun < 1e-3


def test_water_filling_meets_the_optimality_conditions():
    quality = np.r_[0, np.random.default_rng(1).exponential(size=30)][None]
    powers = water_fill(quality, np.array([5.0]))[0]
    slopes = quality[0] / (1 + powers * quality[0])
    assert powers.sum() == pytest.approx(5) and 0 < np.count_nonzero(powers) < 30
    assert np.ptp(slopes[powers > 0]) < 1e-12 and slopes[powers == 0].max() < slopes.max()


def test_the_macro_precoders_null_the_other_users_and_maximise_the_slnr():
    _, drop = drop_of(
        {"link": "narrowband", "macro.users": 3, "schemes": "comp-cb", "pico.users": 2}, 1
    )
    users, beams = drop.response("mbs_mue")[0, 0], zero_forcing(drop)[0, 0]
    np.testing.assert_allclose(np.sum(abs(beams) ** 2, axis=0), 10**1.6 / 3)
    assert abs(users @ beams)[~np.eye(3, dtype=bool)].max() < 1e-12 * abs(users @ beams).max()
    victims = np.vstack(
        [users[1:], drop.response("mbs_pue")[0, 0], drop.response("mbs_neighbours")[0, 0]]
    )
    leakage = victims.conj().T @ victims + 3 * drop.radio.noise_power / 10**1.6 * np.eye(4)
    best = scipy.linalg.eigh(np.outer(users[0].conj(), users[0]), leakage)[1][:, -1]
    beam = leakage_limited(drop)[0, 0, :, 0]
    assert abs(np.vdot(best, beam)) == pytest.approx(np.linalg.norm(best) * np.linalg.norm(beam))
