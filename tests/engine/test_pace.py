"""Wires whose items differ in length."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import linksim
from linksim import blocks
from linksim.engine.pace import Pace


@given(*(st.integers(low, 9) for low in (1, 0, 1, 1)), st.integers(0, 300))
def test_a_pace_counts_as_a_list_of_its_lengths_does(ticks, extra, every, beats, tick):
    lengths = [ticks + extra * (beat % every == 0) for beat in range(320 * beats)]
    starts = np.cumsum([0, *lengths])[::beats]
    pace = Pace(ticks, extra, every, beats)
    assert [pace.start(item) for item in range(len(starts))] == starts.tolist()
    assert pace.begun(tick) == (starts < tick).sum()
    assert pace.ended(tick) == (starts[1:] <= tick).sum()
    assert pace.until(tick, 3) == starts[starts >= tick][3] - tick


def test_a_probe_keeps_the_unequal_symbols_that_start_within_its_window():
    band, graph = linksim.Band.nr(15, 2), linksim.Graph()
    graph.add("s", blocks.RandomSymbols(band, "qpsk"))
    whole, part = (linksim.Simulation(graph, probes=["s"], chunk_ticks=n) for n in (10**4, 50))
    part.probes["s"].window(138, 961)  # the symbols start at 0, 138, 275, ..., 960 and 1098
    for simulation in (whole, part):
        simulation.run(2000)
    assert np.array_equal(part.probes["s"].values, whole.probes["s"].values[:, 1:8])


def test_symbols_of_one_length_are_refused_by_a_modulator_with_longer_prefixes():
    graph = linksim.Graph()
    symbols = graph.add("s", blocks.RandomSymbols(linksim.Band(512, 300, 36), "qpsk"))
    with pytest.raises(linksim.InputError, match="same band"):
        graph.add("x", blocks.Modulator(linksim.Band.nr(15, 25)), symbols)
