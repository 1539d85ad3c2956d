"""Kernels that run tile by tile, in either precision, and loops whose blocks are compiled apart."""

import tracemalloc

import numpy as np
import pytest

import linksim
from linksim import Band, Graph, Simulation, blocks
from linksim.blocks.channels.tapped_delay import TappedDelayLine
from linksim.engine import fusion, program, tiles
from linksim.engine.jit import kernel
from linksim.engine.tiles import Items, Tape, values
from linksim.network.hop import Motion
from support import per_drop, run

BAND = Band(64, 36, 16, sample_rate_hz=1.92e6)
WIRES = ["bits", "symbols", "sent", "amplified", "air", "noisy", "received", "z.equalised"]


def link(band=BAND, speed_kmh=0):
    graph, qam = Graph(), blocks.Qam(64)
    bits = graph.add("bits", blocks.RandomBits(band, qam))
    symbols = graph.add("symbols", qam, bits)
    sent = graph.add("sent", blocks.Modulator(band), symbols)
    amplified = graph.add("amplified", blocks.Gain(1j), graph.add("half", blocks.Gain(-1j), sent))
    fading = blocks.Fading("etu", band, speed_kmh=speed_kmh, fractional_delays=True)
    faded, channel = graph.add("air", fading, amplified)
    noisy = graph.add("noisy", blocks.Awgn(20, band), faded)
    received = graph.add("received", blocks.Demodulator(band), noisy)
    equalised, _ = graph.add("z", blocks.Equaliser(snr_db=20), received, channel)
    graph.add("sinr", blocks.SinrMeter(), equalised, symbols)
    graph.add("ber", blocks.BerMeter(), graph.add("decided", blocks.Demapper(qam), equalised), bits)
    return graph


def ran(graph, symbols=23, **options):
    simulation = Simulation(graph, drops=range(3), **options)
    simulation.run(symbols * BAND.symbol_ticks)
    return simulation


@kernel
def running_sum(call):
    x, total, y = call[0]
    for t in range(len(x)):
        if x[t, 0] < 0:
            raise ValueError("negative")
        total[0] += x[t, 0]
        y[t, 0] = total[0]


@pytest.mark.parametrize("tile", [1, 7, 1000])
def test_a_tape_hands_each_drop_its_tiles_in_order(tile):
    x, tape = np.random.default_rng(1).random((3, 80, 1)), Tape(3)
    chunk = x[:, 10:60]
    for _ in range(4):
        given, chunk = chunk, tape.pending(50, 1, dtype=float)
        tape.note(running_sum, Items(given), np.zeros((3, 1)), Items(chunk))
    tape.run(tile)
    assert np.allclose(values(chunk), x[:, 10:60].cumsum(1).cumsum(1).cumsum(1).cumsum(1))


def test_a_kernels_error_reaches_whoever_noted_it_with_the_drop():
    x, tape = np.ones((3, 5, 1)), Tape(3)
    x[2, 3] = -1
    for chunk, name in ((abs(x), "first"), (x, "second")):
        arguments = (Items(chunk), np.zeros((3, 1)), Items(tape.pending(5, 1, dtype=float)))
        tape.note(running_sum, *arguments, blame=lambda e, d, n=name: OSError(f"{n} {d} {e}"))
    with pytest.raises(OSError, match="second 2 negative"):
        tape.run()


def test_an_array_for_other_drops_is_refused():
    with pytest.raises(ValueError, match="2 drops does not fit 3"):
        Tape(3).note(running_sum, Items(np.ones((2, 5, 1))))


@pytest.mark.parametrize("speed_kmh", [0, 300])
def test_no_wire_depends_on_the_tiles_or_on_what_is_probed(monkeypatch, speed_kmh):
    usual = ran(link(speed_kmh=speed_kmh), probes=WIRES, chunk_ticks=101)
    monkeypatch.setattr(program, "TILE_VALUES", 1)
    monkeypatch.setattr(tiles, "program", program.Program)  # and none that is kept
    for name in WIRES:
        small = ran(link(speed_kmh=speed_kmh), probes=[name])
        assert np.allclose(small.probes[name].values, usual.probes[name].values, atol=1e-12)
        assert np.array_equal(small["ber"].errors, usual["ber"].errors)
        assert np.allclose(small["sinr"].read(), usual["sinr"].read())


def test_wires_between_tiled_blocks_are_never_stored():
    simulation = Simulation(link(), drops=range(64))
    simulation.run(200 * BAND.symbol_ticks)
    tracemalloc.start()
    simulation.run(200 * BAND.symbol_ticks)
    _, peak = tracemalloc.get_traced_memory()
    tracemalloc.stop()
    assert peak < 64 * 200 * BAND.symbol_ticks * 16 / 8


@pytest.mark.parametrize("doppler_hz", [100, 1e5])
def test_a_moving_channel_is_the_sum_of_its_rays(monkeypatch, doppler_hz):
    monkeypatch.setattr("linksim.blocks.channels.tapped_delay._MOST_TAPS", 500)
    random = np.random.default_rng(2)
    gains, x = (random.normal(size=(*s, 2)) @ [1, 1j] for s in ((2, 2, 2, 3), (2, 900, 2)))
    shifts = doppler_hz * random.uniform(-1, 1, (2, 2, 3))
    motion, graph = Motion(gains, shifts, np.eye(3)[None, None], doppler_hz), Graph()
    line = TappedDelayLine(taps=gains, spacing=2, motion=motion)
    graph.add("y", line, graph.add("x", blocks.Playback(x)))
    simulation = Simulation(graph, probes=["y"], drops=range(2), sample_rate_hz=1e6)
    simulation.run(900)
    late = np.stack([np.pad(x, [(0, 0), (2 * k, 0), (0, 0)])[:, :900] for k in range(3)], axis=-1)
    turns = np.exp(2j * np.pi * shifts[:, None] * np.arange(900)[:, None, None] / 1e6)
    wanted = np.einsum("drsk,dtrk,dtsk->dtr", gains, turns, late)
    assert np.allclose(simulation.probes["y"].values, wanted, atol=1e-3)


@pytest.mark.parametrize("band", [BAND, Band.nr(15, 3), Band(48, 36, 32, 1.92e6)])
def test_single_precision_adds_errors_130_decibels_below_the_signal(band):
    double, single = (ran(link(band), probes=WIRES, precision=p) for p in ("double", "single"))
    for name in WIRES[1:-1]:
        wanted, got = double.probes[name].values, single.probes[name].values
        assert got.dtype == np.complex128
        assert 0 < np.linalg.norm(got - wanted) < 10 ** (-130 / 20) * np.linalg.norm(wanted)


def test_single_precision_leaves_a_loop_that_cancels_150_decibels_as_it_is():
    keys = {"schemes": "ficic", "drops": 3, "waveform.symbols": 28, "pico.coupling_db": 20}
    keys |= {"pico.tx_distortion_db": -np.inf, "pico.rx_distortion_db": -np.inf}
    double, single = (run(keys | {"waveform.precision": p}) for p in ("double", "single"))
    for metric in ("sinr_db", "sir_self_db", "tx_power_dbm"):
        assert 0 < abs(per_drop(single, metric) - per_drop(double, metric)).max() < 1e-3


def test_another_precision_is_refused():
    with pytest.raises(linksim.InputError, match="precision = 'half'"):
        Simulation(link(), precision="half")


def echo(*chain):
    graph = Graph()
    x = graph.add("x", blocks.Awgn(power=1), graph.add("nothing", blocks.Playback([[0, 0]])))
    late = graph.feedback(x)
    y = graph.add("y", blocks.Chain(chain), graph.add("sum", blocks.Add(), x, late))
    both = [graph.add(f"delay {n}", blocks.Delay(n), y) for n in (3, 5)]
    graph.close(late, graph.add("gain", blocks.Gain(0.3), graph.add("two", blocks.Add(), *both)))
    return graph


IMPAIRMENTS = (blocks.Rapp(backoff_db=3), blocks.PhaseNoise(linewidth_hz=1e-3))


def test_a_loop_compiled_apart_gives_the_references_samples():
    names = ["sum", "delay 5", "y.2"]
    reference = ran(echo(*IMPAIRMENTS), 2, probes=names, compiled=False)
    for how, chunk in ((True, None), ("apart", None), ("apart", 7)):
        got = ran(echo(*IMPAIRMENTS), 2, probes=names, compiled=how, chunk_ticks=chunk)
        assert all(np.allclose(got.probes[n].values, reference.probes[n].values) for n in names)


def test_another_loop_of_the_same_blocks_needs_no_kernel_of_its_own():
    ran(echo(*IMPAIRMENTS), 1, compiled="apart")
    before = set(fusion._kernels)
    for chain in (IMPAIRMENTS[::-1], IMPAIRMENTS[:1], ()):
        ran(echo(*chain), 1, compiled="apart")
    assert set(fusion._kernels) == before


def test_a_chain_of_steps_is_one_kernel(monkeypatch):
    monkeypatch.setattr(fusion, "_kernels", {})
    graph = Graph()
    graph.add("y", blocks.Chain(IMPAIRMENTS), graph.add("x", blocks.Playback([1])))
    ran(graph, 1)
    assert len(fusion._kernels) == 1


def test_a_subclass_may_hand_a_tiled_block_real_numbers():
    class Rectified(blocks.Awgn):
        def process(self, x):
            return super().process(abs(x))

    graph = Graph()
    graph.add("y", Rectified(power=0), graph.add("x", blocks.Playback([3j, -2])))
    assert ran(graph, 1, probes=["y"]).probes["y"].values[0, :3, 0].tolist() == [3, 2, 0]
