"""Users' own graphs: loops, nesting, events and probes, against SciPy and naive loops."""

import numpy as np
import pytest
import scipy.signal

import linksim
from linksim import Graph, InputError, LinksimWarning, Simulation
from linksim.blocks import Add, Delay, Fir, Gain, Playback

X = np.random.default_rng(1).normal(size=(200, 2)) @ [1, 1j]
FEEDBACK = np.array([0.5, -0.2j, 0.1])


class Halve(linksim.ScalarBlock):
    def process(self, x):
        return x / 2


class Agc(linksim.ScalarBlock):
    rate: float = 0.05
    gain: float = linksim.state(1)

    def step(self, x, last):
        self.gain += self.rate * (1 - abs(last))
        return self.gain * x


class Noisy(linksim.ScalarBlock):
    def step(self, x, noise):
        return x + noise


def iir(delay=3, inside=None):
    graph = Graph()
    x = graph.add("x", Playback(samples=X))
    echo = graph.feedback(x)
    y = graph.add("y", Add(), x, echo)
    late = graph.add("late", Delay(samples=delay), y)
    if inside:
        late = graph.add("inside", inside, late)
    graph.close(echo, graph.add("filter", Fir(taps=FEEDBACK), late))
    return graph


def output(graph, wire="y", **options):
    simulation = Simulation(graph, probes=[wire], **options)
    simulation.run(len(X))
    return simulation.probes[wire].values[0, :, 0]


def lfilter(gain=1.0):
    return scipy.signal.lfilter([1], np.r_[1, 0, 0, -gain * FEEDBACK], X)


@pytest.mark.parametrize(
    "options", [{}, {"chunk_ticks": 1}, {"chunk_ticks": 7}, {"compiled": False}]
)
def test_a_feedback_graph_is_an_iir_filter(options):
    np.testing.assert_allclose(output(iir(), **options), lfilter(), atol=1e-12)


def test_a_probe_on_a_delay_inside_a_loop_sees_the_delayed_signal():
    np.testing.assert_allclose(output(iir(), "late")[3:], lfilter()[:-3], atol=1e-12)


@pytest.mark.parametrize("chunk_ticks", [2, 50])
def test_a_process_block_in_a_loop_gives_the_same_and_is_named(chunk_ticks):
    with pytest.warns(LinksimWarning, match=r"inside \(Halve.*no step"):
        y = output(iir(inside=Halve()), chunk_ticks=chunk_ticks)
    np.testing.assert_allclose(y, lfilter(0.5), atol=1e-12)


def test_an_agc_equals_its_naive_loop():
    graph = Graph()
    x = graph.add("x", Playback(samples=X))
    last = graph.feedback(x)
    y = graph.add("y", Agc(), x, last)
    graph.close(last, graph.add("last", Delay(), y))
    gain, expected = 1.0, [0]
    for sample in X:
        gain += 0.05 * (1 - abs(expected[-1]))
        expected.append(gain * sample)
    np.testing.assert_allclose(output(graph), expected[1:], atol=1e-12)


def test_a_loop_without_delay_is_refused_with_its_blocks():
    with pytest.raises(InputError, match=r"loop .*late → filter.* has no delay"):
        Simulation(iir(delay=0))


def test_nested_graphs_keep_their_own_state_under_dotted_names():
    graph = Graph()
    x = graph.add("x", Playback(samples=X))
    inner = Graph()
    inner.output(inner.add("fir", Fir(taps=FEEDBACK), inner.input(x)))
    graph.add("second", inner, graph.add("first", inner, x))
    expected = np.convolve(np.convolve(X, FEEDBACK), FEEDBACK)[: len(X)]
    np.testing.assert_allclose(output(graph, "second.fir"), expected, atol=1e-12)


@pytest.mark.parametrize("chunk_ticks", [1, 16, 1000])
def test_an_event_acts_at_its_exact_tick(chunk_ticks):
    graph = Graph()
    graph.add("y", Gain(gain=1), graph.add("x", Playback(samples=X)))
    simulation = Simulation(graph, probes=["y"], chunk_ticks=chunk_ticks)

    def story():
        yield simulation.env.timeout(37)
        simulation["y"].factor = 2j
        yield simulation.env.timeout(len(X) - 37)

    simulation.run(story())
    np.testing.assert_allclose(simulation.probes["y"].values.ravel(), np.r_[X[:37], 2j * X[37:]])


def test_a_deadlock_is_an_error_and_not_a_silent_end():
    simulation = Simulation(iir())

    def story():
        yield simulation.env.event()

    with pytest.raises(InputError, match="deadlock"):
        simulation.run(story())


def noisy_graph(*names):
    graph = Graph()
    x = graph.add("x", Playback(samples=[0]))
    for name in names:
        graph.add(name, Noisy(), x)
    return graph


def test_reset_repeats_the_run():
    simulation = Simulation(noisy_graph("y"), probes=["y"])
    simulation.run(20)
    first = simulation.probes["y"].values
    simulation.reset()
    simulation.run(20)
    assert first.all() and np.array_equal(simulation.probes["y"].values, first)


def test_draws_depend_on_neither_other_blocks_nor_the_batch():
    alone = output(noisy_graph("y"), drops=[5])
    assert np.array_equal(output(noisy_graph("other", "y"), drops=[5, 2], chunk_ticks=9), alone)
    assert not np.allclose(output(noisy_graph("other", "y"), "other", drops=[5]), alone)


def test_wiring_mistakes_name_the_block():
    graph = Graph()
    one = graph.add("one", Playback(samples=X))
    two = graph.add("two", Playback(samples=np.ones((3, 2))))
    with pytest.raises(InputError, match="sum: its inputs differ in shape"):
        graph.add("sum", Add(), one, two)
    with pytest.raises(InputError, match=r"sum takes \(samples, samples\)"):
        graph.add("sum", Add(), one)
    with pytest.raises(InputError, match="already has a block named one"):
        graph.add("one", Gain(), one)
    graph.add("sum", Add(), one, graph.feedback(one))
    with pytest.raises(InputError, match="never closed"):
        Simulation(graph)


def test_parameters_are_checked_and_frozen():
    with pytest.raises(InputError, match=r"did you mean Delay\.samples"):
        Delay(sample=2)
    with pytest.raises(InputError, match=r"Agc\.rate = nan"):
        Agc(rate=float("nan"))
    with pytest.raises(AttributeError):
        Delay().samples = 3


LEVEL = 2.0


class Scaled(linksim.ScalarBlock):
    def step(self, x):
        return LEVEL * x


def test_the_kernel_cache_notices_a_changed_constant(monkeypatch):
    graph = Graph()
    graph.add("y", Scaled(), graph.add("x", Playback(samples=X)))
    np.testing.assert_allclose(output(graph), 2 * X)
    monkeypatch.setitem(globals(), "LEVEL", 3.0)
    np.testing.assert_allclose(output(graph), 3 * X)
