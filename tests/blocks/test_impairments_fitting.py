"""Amplifiers fitted to recordings: made-up ones whose truth is known, and a real one."""

import os
from pathlib import Path

import numpy as np
import pytest
import scipy.signal

from linksim import Graph, InputError, LinksimWarning, Simulation
from linksim.blocks import Playback, fit_amplifier
from linksim.registry import lookup

RECORDINGS = Path(__file__).parents[3] / "shared" / "recordings"
TRUTH = np.array([[0.9, 0.15 + 0.1j, -0.05 - 0.1j], [-0.25 + 0.1j, 0.03, 0], [0.04j, 0, 0.01]])
WHITE, NOISE = np.random.default_rng(4).normal(size=(2, 6000, 2)) @ [1, 1j] / np.sqrt(2)
WHITE /= abs(WHITE).max()
NARROW = scipy.signal.resample(WHITE[:750], len(WHITE))
NARROW /= abs(NARROW).max()


def amplified(x, rows=TRUTH):
    return sum(scipy.signal.lfilter(row, 1, x * abs(x) ** (2 * k)) for k, row in enumerate(rows))


def through(block, x):
    graph = Graph()
    graph.add("y", block, graph.add("x", Playback(samples=np.column_stack([x, x]))))
    simulation = Simulation(graph, probes=["y"])
    simulation.run(len(x))
    return simulation.probes["y"].values[0, :, 0]


def error_db(y, expected):
    return 20 * np.log10(np.linalg.norm(y - expected) / np.linalg.norm(expected))


def measured(folder, x, y, **parameters):
    np.save(folder / "in.npy", x)
    np.save(folder / "out.npy", y)
    files = {"input_file": str(folder / "in.npy"), "output_file": str(folder / "out.npy")}
    return lookup("impairment", "measured-amplifier")(**files, **parameters)


@pytest.mark.parametrize("lag", [0, 137, -41])
def test_a_known_amplifier_is_found_at_any_lag_and_scale(lag):
    y = np.roll(amplified(WHITE), lag)
    fit = fit_amplifier(1e-3 * WHITE, 50j * y, order=5, taps=3)
    np.testing.assert_allclose(fit.coefficients, TRUTH, atol=1e-9)
    assert fit.lag_samples == lag and fit.gain == pytest.approx(5e4j)


def test_a_lag_of_part_of_a_sample_is_taken_out():
    y = amplified(NARROW, [[1], [-0.2]])
    late = np.fft.ifft(np.fft.fft(y) * np.exp(-2j * np.pi * np.fft.fftfreq(len(y)) * 7.6))
    fit = fit_amplifier(NARROW, late, order=3, taps=1)
    assert fit.lag_samples == pytest.approx(7.6, abs=0.01)
    np.testing.assert_allclose(fit.coefficients, [[1], [-0.2]], atol=1e-3)


def test_the_error_left_is_the_noise_of_the_measurement():
    y = amplified(WHITE)
    fit = fit_amplifier(WHITE, y + 0.01 * y.std() * NOISE)
    assert fit.error_db == pytest.approx(-40, abs=4 * 4.34 / np.sqrt(len(y)))


def test_noise_does_not_become_gain_outside_the_measured_band():
    y = amplified(NARROW, [[1], [-0.2]])
    fit = fit_amplifier(NARROW, y + 0.01 * y.std() * NOISE, taps=8)
    assert abs(20 * np.log10(abs(np.fft.fft(fit.coefficients[0], 64)))).max() < 1


def test_the_measured_amplifier_repeats_its_measurement_at_unit_power(tmp_path):
    block, rms = measured(tmp_path, WHITE, 3 * amplified(WHITE)), np.sqrt(np.mean(abs(WHITE) ** 2))
    np.testing.assert_allclose(through(block, WHITE / rms), amplified(WHITE) / rms, atol=1e-9)


def test_beyond_the_measured_amplitudes_it_saturates(tmp_path):
    block = measured(tmp_path, WHITE, amplified(WHITE), backoff_db=20)
    np.testing.assert_allclose(through(block, np.full(9, 1e3))[-1], 10 * TRUTH.sum())


def test_the_fit_is_kept_until_a_recording_changes(tmp_path):
    first = measured(tmp_path, WHITE, amplified(WHITE))
    again = type(first)(input_file=first.input_file, output_file=first.output_file, backoff_db=3)
    assert again.fitted is first.fitted
    np.save(first.output_file, 2 * amplified(WHITE))
    os.utime(first.output_file, (0, 0))
    changed = type(first)(input_file=first.input_file, output_file=first.output_file)
    assert changed.fitted.gain == pytest.approx(2)


def test_a_poor_fit_is_warned_of(tmp_path):
    with pytest.warns(LinksimWarning, match="poor likeness"):
        measured(tmp_path, WHITE, WHITE + 0.1 * NOISE)


@pytest.mark.parametrize(
    ("x", "y", "options", "complaint"),
    [
        (WHITE, WHITE[:-5], {}, "6000 samples and its output 5995"),
        (WHITE[:50], WHITE[:50], {}, "needs 205 samples"),
        (WHITE, NOISE, {}, "does not resemble"),
        (WHITE, WHITE.conj(), {}, "I and Q are not swapped"),
        (WHITE, 0 * WHITE, {}, "output is silent"),
        (WHITE / abs(WHITE), WHITE / abs(WHITE), {}, "constant envelope"),
        (WHITE.reshape(-1, 2), WHITE.reshape(-1, 2), {}, "one channel"),
        (WHITE, WHITE, {"order": 4}, "order = 4: should be odd"),
    ],
)
def test_unusable_recordings_are_refused_with_their_files(tmp_path, x, y, options, complaint):
    with pytest.raises(InputError, match=rf"out\.npy to .*in\.npy: .*{complaint}"):
        measured(tmp_path, x, y, **options)


@pytest.mark.skipif(
    not (RECORDINGS / "pa_input.csv").exists(),
    reason="OpenDPD's recordings are not ours to ship, and are not beside the checkout",
)
def test_a_real_amplifier_is_fitted_as_well_as_others_fit_it():
    files = {f"{side}_file": str(RECORDINGS / f"pa_{side}.csv") for side in ("input", "output")}
    x, y = (np.loadtxt(file, delimiter=",", skiprows=1) @ [1, 1j] for file in files.values())
    block, rms = lookup("impairment", "measured-amplifier")(**files), np.sqrt(np.mean(abs(x) ** 2))
    assert block.fitted.linear_error_db == pytest.approx(-22.6, abs=0.1)
    assert block.fitted.error_db == pytest.approx(-36, abs=0.2)
    simulated = block.fitted.gain * rms * through(block, x / rms)
    assert error_db(simulated[4:], y[4:]) == pytest.approx(block.fitted.error_db, abs=1e-6)
