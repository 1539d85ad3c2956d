"""Hardware as data sheets give it, measured as a laboratory would."""

import numpy as np
import pytest

from linksim import Graph, InputError, Simulation, blocks

SIZE = 4096


def through(block, x, name="pue.receiver.1"):
    graph = Graph()
    graph.add(name, block, graph.add("x", blocks.Playback(np.column_stack([x, x]))))
    simulation = Simulation(graph, probes=[name], sample_rate_hz=1e9)
    simulation.run(len(x))
    return simulation.probes[name].values[0, :, 0]


def tone(cycles, t=None):
    return np.exp(2j * np.pi * cycles * (np.arange(SIZE) if t is None else t) / SIZE)


def spectrum_db(x):
    return 20 * np.log10(abs(np.fft.fft(x, norm="forward")) + 1e-300)


@pytest.mark.parametrize("rejection_db", [6, 25, 60])
def test_the_image_lies_as_far_down_as_asked(rejection_db):
    levels = spectrum_db(through(blocks.IqImbalance(image_rejection_db=rejection_db), tone(5)))
    assert levels[5] - levels[-5] == pytest.approx(rejection_db)


BOTH = [{"p1db_db": 12, "ip3_db": 21}, {"p1db_db": 12, "ip3_db": 28}]


@pytest.mark.parametrize("sheet", [{"p1db_db": 12}, *BOTH])
def test_an_amplifier_compresses_by_1_db_at_its_point_and_never_folds_back(sheet):
    amplifier = blocks.Amplifier(**sheet)
    assert 20 * np.log10(abs(through(amplifier, [10 ** (13 / 20)])[0])) == pytest.approx(12)
    assert np.diff(abs(through(amplifier, np.geomspace(1e-2, 1e3, 500)))).min() > -1e-12


@pytest.mark.parametrize("sheet", [{"ip3_db": 25}, *BOTH, {"p1db_db": 12}])
def test_two_weak_tones_give_the_intercept(sheet):
    levels = spectrum_db(through(blocks.Amplifier(**sheet), 0.03 * (tone(10) + tone(11))))
    intercept = levels[10] + (levels[10] - levels[9]) / 2
    assert intercept == pytest.approx(sheet.get("ip3_db", 12 + 10.64), abs=0.02)


@pytest.mark.parametrize(
    ("delay", "cycles", "error"),
    [
        (3, 1200, 1e-12),
        (0.02, 1228, 1e-2),
        (0.5, 1228, 0.16),
        (3.5, 1228, 0.018),
        (20.4, 600, 0.018),
    ],
)
def test_a_timing_offset_delays_a_tone(delay, cycles, error):
    y = through(blocks.TimingOffset(delay_ns=delay), tone(cycles))
    assert abs(y - tone(cycles, np.arange(SIZE) - delay))[200:].max() < error


@pytest.mark.parametrize(("name", "sign"), [("pue.receiver.1", 1), ("pico.transmitter.1", -1)])
@pytest.mark.parametrize("ppm", [500, -500])
@pytest.mark.parametrize("cycles", [30, 1228])
def test_a_clock_offset_stretches_time(name, sign, ppm, cycles):
    y, t = through(blocks.ClockOffset(offset_ppm=ppm), tone(cycles), name), np.arange(SIZE)
    delay = 7 + 4 * (sign * ppm < 0) + sign * ppm * 1e-6 * t
    assert abs(y - tone(cycles, t - delay))[30:].max() < 1e-3


@pytest.mark.parametrize(
    ("make", "why"),
    [
        (lambda: blocks.IqImbalance(gain_db=1, image_rejection_db=30), "in place of gain_db"),
        (lambda: blocks.Amplifier(p1db_db=12, ip3_db=15), "too near to p1db_db"),
        (
            lambda: through(blocks.ClockOffset(offset_ppm=-1000), np.ones(5000)),
            "raise slip_samples",
        ),
        (lambda: through(blocks.TimingOffset(delay_ns=7e4), np.ones(5)), "past the 65520"),
    ],
)
def test_what_no_part_can_be_is_refused(make, why):
    with pytest.raises(InputError, match=why):
        make()
