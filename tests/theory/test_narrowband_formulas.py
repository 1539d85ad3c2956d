from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose

from linksim.errors import InputError
from linksim.network.design import PARTS
from linksim.network.radio import SATURATION, Leak, Radio
from linksim.theory.narrowband import (
    disturbance,
    forwarding_power,
    hd_sinr,
    oscillates,
    output_power,
    output_power_full,
    sinr,
)
from theory.narrowband_drops import RADIO, gaussian, pick, rayleigh

RUNS = 40_000


def arbitrary_link(loop_gain, radio):
    """One drop with three streams, two users, and precoders that are optimal for nothing."""
    random = np.random.default_rng(5)
    forwarding = gaussian(random, 1, 3, 2)
    forwarding *= np.sqrt(loop_gain / radio.residual_gain) / np.linalg.norm(forwarding)
    channels = pick(rayleigh(1, streams=3, users=2, tx=3, rx=2), 0)
    return channels, forwarding, gaussian(random, 0.3, 3, 2)


def assert_is_mean(predicted, samples):
    error = samples.std(axis=0) / np.sqrt(len(samples))
    assert np.all(np.abs(predicted - samples.mean(axis=0)) < 4 * error)
    assert np.all(error < 0.01 * predicted)


def times(matrices, vectors):
    return np.einsum("...ij,...j->...i", matrices, vectors)


def test_power_and_every_disturbance_are_the_means_of_a_simulated_loop():
    radio = replace(RADIO, noise_power=1e-8, residual_gain=1e-8)
    channels, forwarding, data = arbitrary_link(0.4, radio)
    random = np.random.default_rng(1)
    sent = np.zeros((RUNS, 3), complex)
    for _ in range(14):
        macro, own = gaussian(random, 1, RUNS, 3), gaussian(random, 1, RUNS, 2)
        heard = times(channels.macro_pico, macro) * np.exp(-1j * radio.phase)
        noise = gaussian(random, radio.noise_power, RUNS, 2)
        leaked = times(gaussian(random, radio.residual_gain, RUNS, 2, 3), sent)
        sent = times(forwarding, heard + noise + leaked) + times(data, own)
    assert_is_mean(output_power(channels, forwarding, data, radio), (abs(sent) ** 2).sum(axis=1))

    relay = channels.pico_user @ forwarding
    wanted = np.diag(channels.pico_user @ data) * own
    signals = {
        "interference left": times(channels.macro_user, macro) + times(relay, heard),
        "forwarded noise": times(relay, noise),
        "forwarded self-interference": times(relay, leaked),
        "other users": times(channels.pico_user @ data, own) - wanted,
        "own noise": gaussian(random, radio.noise_power, RUNS, 2),
    }
    parts = disturbance(channels, forwarding, data, radio)
    assert list(parts) == [name for name in PARTS if name != "radiated distortion"]
    for name, signal in signals.items():
        assert_is_mean(parts[name], abs(signal) ** 2)
    received = times(channels.pico_user, sent) + times(channels.macro_user, macro)
    error = received + signals["own noise"] - wanted
    wanted_power = abs(np.diag(channels.pico_user @ data)) ** 2
    assert_is_mean(wanted_power / sinr(channels, forwarding, data, radio), abs(error) ** 2)


@pytest.mark.parametrize("repeats", [1, 3])
def test_full_power_is_the_mean_of_a_loop_with_trained_leak_and_distortion(repeats):
    leak = Leak(coupling=1e-8, repeats=repeats, training_power=2.0)
    radio = replace(
        RADIO, noise_power=1e-8, residual_gain=2e-8, tx_distortion=0.3, rx_distortion=0.4, leak=leak
    )
    channels, forwarding, data = arbitrary_link(0.4, radio)
    random, runs = np.random.default_rng(2), RUNS // 2

    def distorted(signal, mu):
        return signal * (1 + gaussian(random, mu, *signal.shape))

    def received(coupling, sent, other=0):
        clean = times(coupling, distorted(sent, radio.tx_distortion)) + other
        return distorted(clean + gaussian(random, radio.noise_power, runs, 2), radio.rx_distortion)

    pilots = np.fft.fft(np.eye(3)) * np.sqrt(leak.training_power / 3)
    sent = np.zeros((runs, 3), complex)
    for _ in range(9):
        coupling = gaussian(random, leak.coupling, runs, 2, 3)
        estimate = sum(
            received(coupling, np.tile(pilot, (runs, 1)))[:, :, None] * pilot.conj()
            for pilot in np.tile(pilots, (repeats, 1))
        ) / (repeats * leak.training_power)
        macro = times(channels.macro_pico, gaussian(random, 1, runs, 3))
        cleaned = received(coupling, sent, macro) - times(estimate, sent)
        sent = times(forwarding, cleaned) + times(data, gaussian(random, 1, runs, 2))
    full = output_power_full(channels, forwarding, data, radio)
    assert_is_mean(full, (abs(sent) ** 2).sum(axis=1))


def test_full_power_tends_to_the_approximation_for_small_distortion():
    mu, coupling = 1e-7, 1e-4
    radio = replace(
        RADIO,
        tx_distortion=mu,
        rx_distortion=mu,
        leak=Leak(coupling, training_power=0.5),
        residual_gain=RADIO.noise_power / 0.5 + 2 * coupling * (mu + mu),
    )
    link = arbitrary_link(0.5, radio)
    assert_allclose(output_power_full(*link, radio), output_power(*link, radio), rtol=3 * mu)


def test_the_loop_oscillates_from_a_gain_of_exactly_one():
    radio = Radio(pico_power=1, noise_power=1e-12, residual_gain=0.25, leak=Leak(0, 1, 1, 4e-12))
    forwarding, data = np.array([1.999, 2, 3]).reshape(3, 1, 1), np.ones((3, 1, 1))
    channels = rayleigh(3, tx=1, rx=1)
    assert oscillates(forwarding, radio).tolist() == [False, True, True]
    for formula in (output_power, output_power_full):
        assert np.isposinf(formula(channels, forwarding, data, radio)).tolist() == [0, 1, 1]
    assert not oscillates(1e9 * forwarding, replace(radio, residual_gain=0)).any()


@pytest.mark.parametrize("loop_gain", [1 - 1e-9, 2])
def test_a_runaway_loop_disturbs_with_the_saturated_power(loop_gain):
    channels, forwarding, data = arbitrary_link(loop_gain, RADIO)
    relay_gain = np.linalg.norm(channels.pico_user @ forwarding, axis=1) ** 2
    assert_allclose(
        disturbance(channels, forwarding, data, RADIO)["forwarded self-interference"],
        relay_gain * SATURATION * RADIO.pico_power * RADIO.residual_gain,
    )
    assert np.all(sinr(channels, forwarding, data, RADIO) > 0)


def test_forwarding_power_is_what_the_data_leave_of_the_radiated_power():
    radio = replace(RADIO, residual_gain=1e-8)
    channels, forwarding, data = arbitrary_link(0.3, radio)
    radiated = float(output_power(channels, forwarding, data, radio))
    assert_allclose(
        forwarding_power(channels, forwarding, replace(radio, pico_power=radiated)),
        radiated - np.linalg.norm(data) ** 2,
    )


def test_a_faint_other_user_is_not_lost_beside_the_wanted_stream():
    channels = replace(pick(rayleigh(1, users=2), 0), pico_user=np.eye(2))
    parts = disturbance(channels, np.zeros((2, 2)), np.array([[1, 1e-10], [0, 1]]), RADIO)
    assert_allclose(parts["other users"], [1e-20, 0])


def test_hd_sinr_is_that_of_maximum_ratio_without_forwarding():
    channels = rayleigh(20, streams=2)
    beam = channels.pico_user.conj().swapaxes(1, 2)
    data = np.sqrt(RADIO.pico_power) * beam / np.linalg.norm(beam, axis=1, keepdims=True)
    assert_allclose(hd_sinr(channels, RADIO), sinr(channels, np.zeros((20, 2, 2)), data, RADIO))


def test_hd_sinr_refuses_several_users():
    with pytest.raises(InputError, match="one pico user, but the channels have 2"):
        hd_sinr(rayleigh(3, users=2), RADIO)


def test_leading_axes_give_what_a_loop_over_drops_gives():
    random, grid = np.random.default_rng(3), np.arange(6).reshape(2, 3)
    channels = pick(rayleigh(6, streams=2, users=2, tx=3), grid)
    forwarding, data = gaussian(random, 1e7, 2, 3, 3, 2), gaussian(random, 1, 2, 3, 3, 2)
    for formula in (sinr, output_power, output_power_full):
        batch = formula(channels, forwarding, data, RADIO)
        for at in np.ndindex(2, 3):
            assert_allclose(batch[at], formula(pick(channels, at), forwarding[at], data[at], RADIO))
