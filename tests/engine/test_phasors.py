"""The phasors that stand in for NumPy's complex exponential."""

import numpy as np

from linksim.engine.phasors import phasor, phasors


def test_phasors_are_the_exponential_to_rounding_however_many_whole_turns_are_added():
    # Multiples of 2⁻³⁰ keep all their digits beside the whole turns.
    random = np.random.default_rng(1)
    part = random.integers(-(2**29), 2**29, (50, 100)) / 2**30
    found = phasors((part + random.integers(-(10**6), 10**6, part.shape)).T)
    assert abs(found - np.exp(2j * np.pi * part.T)).max() < 2e-15


def test_no_turn_is_exactly_one_and_nan_stays_nan():
    assert phasor(0.0) == phasors(np.zeros(1))[0] == 1
    assert np.isnan(phasors(np.array([np.nan]))).all()
