from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose

from linksim.errors import InputError
from linksim.network.drop import Channels
from linksim.network.radio import Radio
from linksim.theory import asymptotes
from linksim.theory.narrowband import forwarding_power, hd_sinr, sinr
from linksim.theory.single_user import optimal_beta, single_user_precoders
from theory.narrowband_drops import RADIO, pick, rayleigh

QUIET = replace(RADIO, noise_power=1e-22, residual_gain=0.0)
CHANNELS = rayleigh(200, interference=3e-10)
WEAK = hd_sinr(CHANNELS, QUIET)[:, 0] > 1


def best_sinr(channels, radio):
    found = single_user_precoders(channels, radio)
    return sinr(channels, found.forwarding, found.data, radio)


def scalar_link(wanted, interference, heard):
    return Channels(*(np.sqrt([[value + 0j]]) for value in (heard, interference, wanted)))


def test_the_optimum_tends_to_the_low_noise_forms_in_both_cases():
    assert 50 < WEAK.sum() < 150
    assert np.array_equal(asymptotes.interference_is_weak(CHANNELS, QUIET), WEAK)
    exact = best_sinr(CHANNELS, QUIET)
    weak, strong = pick(CHANNELS, WEAK), pick(CHANNELS, ~WEAK)
    beta = asymptotes.noiseless_beta(CHANNELS, QUIET)
    assert_allclose(beta, optimal_beta(CHANNELS, QUIET), rtol=1e-6)
    assert_allclose(asymptotes.low_noise_sinr(CHANNELS, QUIET), exact, rtol=1e-6)
    assert_allclose(asymptotes.weak_interference_sinr(weak, QUIET), exact[WEAK], rtol=1e-6)
    assert_allclose(asymptotes.strong_interference_sinr(strong, QUIET), exact[~WEAK], rtol=1e-6)
    gain = exact[WEAK] / hd_sinr(weak, QUIET)
    assert_allclose(asymptotes.weak_interference_gain(weak, QUIET), gain, rtol=1e-6)


@pytest.mark.parametrize(("wanted", "interference"), [(5, 2), (2, 5), (3, 3)])
def test_the_low_noise_sinr_has_the_noise_terms_that_the_paper_prints(wanted, interference):
    heard, noise, eta = 7, 0.5, min(wanted, interference)
    printed = (wanted * interference - eta**2) / (
        (eta - interference) ** 2 + (eta**2 / heard + interference) * noise
    )
    link, radio = scalar_link(wanted, interference, heard), Radio(pico_power=1, noise_power=noise)
    assert_allclose(asymptotes.low_noise_sinr(link, radio), [printed])


def test_under_very_strong_interference_the_optimum_tends_to_half_duplex():
    channels = rayleigh(50, interference=1.0)
    limit = asymptotes.very_strong_interference_sinr(channels, QUIET)
    assert_allclose(limit, best_sinr(channels, QUIET), rtol=1e-6)


def test_the_optimum_tends_to_the_large_residual_forms():
    radio = replace(RADIO, residual_gain=1.0)
    beta = asymptotes.large_residual_beta(CHANNELS, radio)
    assert_allclose(beta, optimal_beta(CHANNELS, radio), rtol=1e-6)
    limit = asymptotes.large_residual_sinr(CHANNELS, radio)
    assert_allclose(limit, best_sinr(CHANNELS, radio), rtol=1e-6)
    spent = forwarding_power(CHANNELS, single_user_precoders(CHANNELS, radio).forwarding, radio)
    assert_allclose(asymptotes.large_residual_forwarding_power(CHANNELS, radio), spent, rtol=1e-6)


@pytest.mark.parametrize(
    ("formula", "outside"),
    [
        (asymptotes.weak_interference_sinr, ~WEAK),
        (asymptotes.weak_interference_gain, ~WEAK),
        (asymptotes.strong_interference_sinr, WEAK),
        (asymptotes.very_strong_interference_sinr, WEAK),
    ],
)
def test_a_formula_for_one_case_refuses_drops_of_the_other(formula, outside):
    with pytest.raises(InputError, match=f"fails in {outside.sum()} of the drops"):
        formula(CHANNELS, QUIET)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(
    ("powers", "limit"),
    [
        ((4, 0, 1), 8),
        ((4, 0, 0), 8),
        ((4, 1, 0), 0),
        ((0, 1, 1), 0),
        ((0, 0, 0), 0),
        ((1, 1, 0), 0),
    ],
)
def test_zero_channels_give_the_formulas_limits(powers, limit):
    link, radio = scalar_link(*powers), Radio(pico_power=1, noise_power=0.5)
    assert_allclose(asymptotes.low_noise_sinr(link, radio), [limit])
    assert asymptotes.large_residual_forwarding_power(link, radio) == 0
    assert asymptotes.noiseless_beta(link, radio) > 0
