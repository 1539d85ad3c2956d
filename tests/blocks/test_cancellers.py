"""The cancellers, against naive fits and loops, and against the theory of their errors."""

import numpy as np
import pytest
import scipy.signal

from linksim import Graph, InputError, Simulation, registry
from linksim.blocks import Add, Delay, Fir, Gain, Playback
from linksim.blocks.cancellers.fitting import fit_filter

NAMES = ["least-squares", "widely-linear", "polynomial", "nlms"]


def build(name, **parameters):
    return registry.lookup("canceller", name)(**parameters)


def gaussian(seed, *shape):
    return np.random.default_rng(seed).normal(size=(*shape, 2)) @ [1, 1j] / np.sqrt(2)


def leak(x, taps=1, seed=9):
    """(drop, sample, 2) through a 2×2 filter of unit gain."""
    h = gaussian(seed, 2, 2, taps)
    h /= np.linalg.norm(h, axis=(1, 2), keepdims=True)
    return np.stack(
        [sum(scipy.signal.lfilter(h[r, t], 1, x[..., t]) for t in range(2)) for r in range(2)], -1
    )


def decibels(x):
    return 10 * np.log10(np.mean(abs(x) ** 2))


def cancel(block, sent, received, training, **options):
    """What is left after the training, on which the block is fitted as in a link."""
    graph = Graph()
    wires = [graph.add(n, Playback(samples=x)) for n, x in [("x", sent), ("y", received)]]
    graph.add("canceller", block, *wires)
    simulation = Simulation(graph, probes=["canceller"], drops=range(len(sent)), **options)
    simulation.run(training)
    simulation["canceller"].fit(sent[:, :training], received[:, block.memory_samples : training])
    simulation.run(sent.shape[1] - training)
    return simulation.probes["canceller"].values[:, training:]


def unbalanced(x):
    return x + 0.05j * x.conj()


def compressed(x):
    return x * (1 - 0.03 * abs(x) ** 2 + 1e-3j * abs(x) ** 4 - 2e-5 * abs(x) ** 6)


@pytest.mark.parametrize("taps", [1, 2, 9])
def test_the_fitted_filter_is_numpys_least_squares_solution(taps):
    x, y = gaussian(1, 2, 60 + taps - 1, 3), gaussian(2, 2, 60, 2)
    for drop, found in enumerate(fit_filter(x, y, taps)):
        rows = [
            [x[drop, t + taps - 1 - k, a] for a in range(3) for k in range(taps)] for t in range(60)
        ]
        expected = np.linalg.lstsq(np.array(rows), y[drop])[0]
        np.testing.assert_allclose(found.reshape(2, -1).T, expected, atol=1e-10)


@pytest.mark.parametrize("taps", [1, 3])
@pytest.mark.parametrize(
    ("name", "transmitter"),
    [
        ("least-squares", lambda x: x),
        ("nlms", lambda x: x),
        ("widely-linear", lambda x: unbalanced(x) + 0.1),
        ("polynomial", lambda x: compressed(unbalanced(x)) + 0.1),
    ],
)
def test_a_canceller_removes_all_that_its_model_holds(name, transmitter, taps):
    x = gaussian(3, 2, 3000, 2)
    assert decibels(cancel(build(name, taps=taps), x, leak(transmitter(x), taps), 1000)) < -140


@pytest.mark.parametrize("name", ["widely-linear", "polynomial"])
def test_a_model_without_the_cubic_term_leaves_its_bussgang_distortion(name):
    # For a Gaussian x of unit power, x·|x|² is 2x and an uncorrelated rest of power 2.
    x = gaussian(4, 1, 100_000, 2)
    block = build(name, **({"order": 1} if name == "polynomial" else {}))
    left = cancel(block, x, leak(x + 0.01 * x * abs(x) ** 2), 20_000)
    assert decibels(left) == pytest.approx(10 * np.log10(2e-4), abs=0.4)


@pytest.mark.parametrize("name", NAMES)
@pytest.mark.parametrize(("sent_scale", "received_scale"), [(1e-9, 1e6), (3e4, 1e-12)])
def test_scale_changes_nothing(name, sent_scale, received_scale):
    x = gaussian(5, 1, 2000, 2)
    y = leak(compressed(unbalanced(x))) + 1e-3 * gaussian(6, 1, 2000, 2)
    scaled = cancel(build(name), x * sent_scale, y * received_scale, 1000) / received_scale
    np.testing.assert_allclose(scaled, cancel(build(name), x, y, 1000), atol=1e-8)


@pytest.mark.parametrize("name", NAMES)
@pytest.mark.parametrize("options", [{"chunk_ticks": 7}, {"compiled": False, "chunk_ticks": 50}])
def test_chunks_and_plain_python_give_the_same(name, options):
    x = gaussian(7, 1, 160, 2)
    y = leak(compressed(x), 3)
    block = build(name, taps=3)
    np.testing.assert_allclose(
        cancel(block, x, y, 150, **options), cancel(block, x, y, 150), atol=1e-9
    )


@pytest.mark.parametrize("name", NAMES)
@pytest.mark.parametrize("second", [0, 1], ids=["silent", "repeated"])
def test_a_silent_or_repeated_antenna_with_a_constant_envelope_is_no_trouble(name, second):
    x = np.exp(2j * np.pi * np.random.default_rng(8).random((1, 1200, 1))) * [1, second]
    assert decibels(cancel(build(name), x, leak(x), 1000)) < -140


@pytest.mark.parametrize("name", NAMES)
def test_silence_gives_silence(name):
    assert not cancel(build(name), np.zeros((1, 300, 2)), np.zeros((1, 300, 2)), 200).any()


@pytest.mark.parametrize("name", ["widely-linear", "polynomial"])
def test_the_default_training_leaves_an_error_well_below_its_noise_peaks_included(name):
    block = build(name)
    training = block.training_samples(2)
    x = gaussian(10, 16, training + 20_000, 2)
    flawed = unbalanced(x) * (1 - 0.02 * abs(x) ** 2 * (name == "polynomial"))
    y = leak(flawed)
    y[:, :training] += 1e-3 * gaussian(11, 16, training, 2)
    assert training <= 1000
    assert decibels(cancel(block, x, y, training)) < -60 - 6


def test_the_polynomial_canceller_keeps_a_loop_clean_that_it_stands_in():
    block, wanted = build("polynomial"), 1e-4 * gaussian(12, 1, 3000, 2)
    coupling = 10 ** (-55 / 20) * gaussian(13, 2, 2, 1)
    graph = Graph()
    macro = graph.add("macro", Playback(samples=wanted))
    sent = graph.feedback(macro)
    received = graph.add("air", Add(), macro, graph.add("leak", Fir(taps=coupling), sent))
    late = graph.add("late", Delay(samples=4), graph.add("canceller", block, sent, received))
    # The leak comes back 22 dB stronger than it left, so that without a canceller this would howl.
    graph.close(sent, graph.add("forward", Gain(gain=7000), late))
    simulation = Simulation(graph, probes=["canceller"])
    training = 0.7 * gaussian(14, 1, block.training_samples(2), 2)
    simulation["canceller"].fit(training, training @ coupling[..., 0].T)
    simulation.run(3000)
    assert decibels(simulation.probes["canceller"].values - wanted) < decibels(wanted) - 100


def test_nlms_equals_its_naive_loop():
    x, y = gaussian(15, 1, 200, 2), gaussian(16, 1, 200, 2)
    rows = np.array([x[0, t - 2 : t + 1].ravel() for t in range(2, 200)])
    w, expected = np.linalg.lstsq(rows[:48], y[0, 2:50])[0], []
    usual = 6 * np.mean(abs(x[0, :50]) ** 2)
    for row, heard in zip(rows[48:], y[0, 50:], strict=True):
        expected.append(heard - row @ w)
        w = w + 0.3 * np.outer(row.conj(), expected[-1]) / max(np.vdot(row, row).real, usual)
    found = cancel(build("nlms", taps=3, step_size=0.3), x, y, 50)
    np.testing.assert_allclose(found[0], expected, atol=1e-10)


def test_nlms_leaves_up_to_half_its_step_of_the_wanted_signal():
    x, wanted = gaussian(17, 8, 100_000, 2), 0.1 * gaussian(18, 8, 100_000, 2)
    wanted[:, :100] = 0
    left = (cancel(build("nlms"), x, leak(x) + wanted, 100) - wanted[:, 100:])[:, 50_000:]
    bound = decibels(wanted) + 10 * np.log10(1e-4 / 2)
    assert bound - 3 < decibels(left) < bound < -55


def test_nlms_follows_a_leak_that_changes_after_the_training():
    x = gaussian(19, 1, 3000, 2)
    y = np.concatenate([leak(x)[:, :100], leak(x, seed=20)[:, 100:]], axis=1)
    assert decibels(cancel(build("nlms", step_size=0.05), x, y, 100)[:, -500:]) < -100


@pytest.mark.parametrize("name", NAMES[1:])
def test_only_a_fixed_linear_filter_offers_its_taps(name):
    assert build(name).linear_taps() is None


def test_unusable_parameters_are_named():
    with pytest.raises(InputError, match="order = 4: should be odd"):
        build("polynomial", order=4)
    with pytest.raises(InputError, match=r"training = 50 .* 41 coefficients"):
        build("polynomial", training=50).training_samples(2)
    with pytest.raises(InputError, match=r"taps = 500 .* limit is 4096"):
        cancel(build("polynomial", taps=500), np.ones((1, 9, 2)), np.ones((1, 9, 2)), 5)
