"""A fused kernel steps four drops at once, and each gets what it would get alone."""

import os
import subprocess
import sys

import numpy as np
import pytest

import linksim
from linksim import Graph, Simulation, blocks
from linksim.blocks.cancellers.training import Saturation
from linksim.blocks.impairments.distortion import Distortion
from support import run

DROPS, TICKS = 7, 300
RNG = np.random.default_rng(4)


def gaussian(*shape):
    return RNG.normal(size=shape) + 1j * RNG.normal(size=shape)


# Drops from far below any limit to far above it, one of them with a silence.
SIGNAL = (
    gaussian(DROPS, TICKS, 2) * np.geomspace(0.01, 30, DROPS)[[0, 6, 3, 4, 1, 5, 2], None, None]
)
SIGNAL[2, 100:150] = 0
TAPS = gaussian(DROPS, 2, 2, 5)
ONE_INPUT = {
    "gain": lambda rows: blocks.Gain(TAPS[rows, 0, 0, 0]),
    "filter": lambda rows: blocks.Fir(TAPS[rows]),
    "limiter": lambda rows: Saturation(most_power=1, runaway_power=1000),
    "distortion": lambda rows: Distortion(level=0.1),
    "converter": lambda rows: blocks.Adc(bits=5, backoff_db=6, agc_samples=20),
    "chain": lambda rows: blocks.Chain(
        [
            blocks.IqImbalance(image_rejection_db=20),
            blocks.DcOffset(level_db=-20),
            blocks.PhaseNoise(linewidth_hz=1e-3),
            blocks.PhaseNoiseMask(offsets_hz=[0.01, 0.1], levels_dbc_hz=[-10, -30]),
            blocks.FrequencyOffset(offset_hz=0.01),
            blocks.Rapp(backoff_db=20),
            blocks.Rapp(backoff_db=15, smoothness=3),
            blocks.SoftLimiter(backoff_db=12),
            blocks.Saleh(backoff_db=20),
            blocks.Amplifier(p1db_db=6),
            blocks.MemoryPolynomial(coefficients=[[1, 0.2j], [-0.1, 0.03]], backoff_db=3),
        ]
    ),
}


def through(make, rows, **options):
    graph = Graph()
    y = graph.add("y", make(rows), graph.add("x", blocks.Playback(SIGNAL[rows])))
    simulation = Simulation(graph, drops=rows, probes=[y.name], **options)
    simulation.run(TICKS)
    return simulation, simulation.probes[y.name].values


@pytest.mark.parametrize("name", ONE_INPUT)
def test_each_drop_gets_the_references_samples_whatever_is_beside_it(name):
    everyone = list(range(DROPS))
    _, together = through(ONE_INPUT[name], everyone, chunk_ticks=77)
    _, reference = through(ONE_INPUT[name], everyone, compiled=False, chunk_ticks=TICKS)
    assert np.allclose(together, reference, rtol=1e-11, atol=1e-13)
    for rows in ([0], [5, 2], [6, 1, 4]):
        assert np.array_equal(through(ONE_INPUT[name], rows)[1], together[rows])


def test_state_comes_back_from_the_lanes_to_its_own_drop():
    got, wanted = (
        through(ONE_INPUT["limiter"], list(range(DROPS)), compiled=how, chunk_ticks=77)[0]["y"]
        for how in (True, False)
    )
    assert got.oscillated.tolist() == wanted.oscillated.tolist()
    assert 0 < got.oscillated.sum() < DROPS
    assert np.allclose(got.limited_share, wanted.limited_share)


class Counter(linksim.Impairment):
    """Its whole-number state differs among the drops, and it fails where it is told to."""

    fails_above: float = 1e9
    peaks: int = linksim.state(0)

    def step(self, x):
        if abs(x) > 1:
            self.peaks += 1
        return np.nan if abs(x) > self.fails_above else x + self.peaks


def test_a_users_step_runs_drop_after_drop_between_ours():
    chain = [blocks.DcOffset(), Counter(), blocks.DcOffset()]
    _, got = through(lambda rows: blocks.Chain(chain), list(range(DROPS)))
    assert np.allclose(got, SIGNAL + np.cumsum(abs(SIGNAL) > 1, axis=1))


@pytest.mark.slow
@pytest.mark.filterwarnings("error::linksim.LinksimWarning")  # or it would run in Python
@pytest.mark.parametrize(
    ("base", "parameters"),
    [
        (blocks.Adc, {"bits": 5, "backoff_db": 6, "agc_samples": 20}),
        (blocks.Amplifier, {"p1db_db": 6}),
        (blocks.Rapp, {"backoff_db": 3}),
        (blocks.Fir, {"taps": TAPS[0]}),
    ],
)
def test_a_users_subclass_inherits_a_step_that_was_written_for_lanes(base, parameters):
    class Inherited(base):
        pass

    ours, theirs = (
        through(lambda _, k=k: k(**parameters), [0, 1, 2])[1] for k in (base, Inherited)
    )
    assert np.allclose(theirs, ours, rtol=1e-11, atol=1e-13)


def test_a_failure_names_its_own_drop_and_sample():
    rows = [0, 4, 6, 2, 0, 1, 4]  # only drop 1 is strong, and it stands in the second group
    tick = np.flatnonzero((abs(SIGNAL[1]) > 80).any(axis=1))[0]
    chain = [blocks.DcOffset(), Counter(fails_above=80), blocks.DcOffset()]
    with pytest.raises(linksim.InputError, match=f"returned NaN .* sample {tick} of drop 1"):
        through(lambda rows: blocks.Chain(chain), rows)


def test_a_probe_on_a_fused_wire_may_open_within_a_chunk():
    graph = Graph()
    x = graph.add("x", blocks.Playback(SIGNAL))
    graph.add("z", blocks.Gain(3), graph.add("y", blocks.Gain(2), x))
    simulation = Simulation(graph, drops=range(DROPS), probes=["y", "z"], chunk_ticks=64)
    simulation.probes["y"].window(70, 200)
    simulation.run(TICKS)
    assert np.array_equal(simulation.probes["y"].values, 2 * SIGNAL[:, 70:200])


SMOOTH = ("rate", "tx_power_dbm")
# The hardware's sounded response goes into a design, which ends up to 3e-4 bit/s/Hz from its
# optimum, at a place that depends on rounding. That turns a few of its bits too.
RUNS = [
    ("quickstart", {"drops": 5}, (*SMOOTH, "ber"), 1e-6),
    ("ofdm-ber", {"drops": 50}, (*SMOOTH, "ber"), 1e-6),
    ("hardware", {"drops": 3, "pico.distance_m": 120, "pico.protection": True}, SMOOTH, 1e-4),
]


@pytest.mark.slow
def test_a_processor_without_vector_extensions_gives_the_same_results(tmp_path):
    script = (
        f"import linksim\nfor name, keys, metrics, _ in {RUNS!r}:\n"
        "    table = linksim.run(name, set=keys, jobs=1).table\n"
        "    print(*table['value'][table['metric'].isin(metrics)])"
    )
    plain = os.environ | {"NUMBA_CPU_NAME": "generic", "LINKSIM_CACHE": str(tmp_path)}
    printed = subprocess.check_output([sys.executable, "-c", script], env=plain, text=True)
    for (name, keys, metrics, tolerance), line in zip(RUNS, printed.splitlines(), strict=True):
        table = run(keys, name).table
        wanted = table["value"][table["metric"].isin(metrics)]
        np.testing.assert_allclose(list(map(float, line.split())), wanted, tolerance, 1e-12)
