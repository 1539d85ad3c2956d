import numpy as np
import pytest
import scipy.stats
from numpy.testing import assert_allclose

from linksim.measure.gains import Numbered, gain, paired
from linksim.measure.metrics import METRICS

RATE, BER, POWER = (METRICS[name] for name in ("rate", "ber", "tx_power_dbm"))


def entries(amounts, weight=1.0):
    return np.stack(np.broadcast_arrays(np.asarray(amounts, float), weight), axis=1)


def test_drops_are_paired_by_number_and_only_where_both_have_a_value():
    ours = Numbered(np.array([0, 1, 2, 5, 6]), entries([10, 11, 12, 15, 16], [1, 1, 0, 1, 1]))
    theirs = Numbered(np.array([6, 1, 2, 3, 5]), entries([6, 1, 2, 3, 5], [1, 1, 1, 1, 0]))
    assert [each[:, 0].tolist() for each in paired(ours, theirs)] == [[11, 16], [1, 6]]


def test_the_gain_in_a_mean_is_the_paired_t_tests():
    rng = np.random.default_rng(1)
    theirs = rng.exponential(5, 30)
    ours = theirs + rng.normal(0.2, 0.1, 30)
    expected = scipy.stats.ttest_rel(ours, theirs).confidence_interval()
    assert_allclose(gain(RATE, entries(ours), entries(theirs), True)[1:], expected)


@pytest.mark.parametrize(("name", "sign"), [("tx_power_dbm", 1), ("aclr_db", -1)])
def test_the_gain_in_a_power_is_that_of_the_mean_watts_and_not_the_mean_decibels(name, sign):
    found = gain(METRICS[name], entries([1, 1, 28]), entries([1, 1, 1]), True)
    assert found.value == pytest.approx(sign * 10) and found.low < found.value < found.high


def test_the_gain_in_an_error_rate_pools_each_schemes_own_bits():
    found = gain(BER, entries([1, 29], [100, 900]), entries([10, 10], [100, 100]), True)
    assert found.value == pytest.approx(30 / 1000 - 20 / 200)


def test_no_errors_on_either_side_leave_the_bounds_of_both_rates():
    none = entries(np.zeros(10), 100)
    bound = 1 - 0.025 ** (1 / 1000)
    assert_allclose(gain(BER, none, none, True), [0, -bound, bound])


def test_no_power_at_all_has_no_gain_in_decibels():
    assert gain(POWER, entries([1, 2]), entries([0, 0]), True) is None
    assert gain(METRICS["sinr_db"], entries([1, 2]), entries([-200, -200]), True) is None


@pytest.mark.parametrize("metric", [RATE, BER, POWER])
def test_one_drop_has_no_interval_and_none_has_no_gain(metric):
    assert gain(metric, entries([2], 9), entries([1], 9), True)[1:] == (-np.inf, np.inf)
    assert gain(metric, entries([]), entries([]), True) is None


def faded_errors(rng):
    """BPSK in Rayleigh fading at 10 and 7 dB, whose mean BER is (1 − √(γ/(1 + γ)))/2."""
    snrs, fades = np.array([10.0, 5.0]), rng.exponential(size=300)
    counts = rng.binomial(2000, scipy.stats.norm.sf(np.sqrt(2 * snrs[:, None] * fades)))
    truth = (1 - np.sqrt(snrs / (1 + snrs))) / 2
    return BER, entries(counts[0], 2000), entries(counts[1], 2000), truth[0] - truth[1]


def faded_powers(rng):
    fades = rng.exponential(size=300)
    return POWER, entries(fades * rng.uniform(1, 3, 300)), entries(fades), 10 * np.log10(2)


def shares(rng):
    draws = rng.uniform(size=100)
    return METRICS["oscillating"], entries(draws < 0.2), entries(draws < 0.1), 0.1


@pytest.mark.parametrize("draw", [faded_errors, faded_powers, shares])
def test_pooled_intervals_hold_the_truth_and_are_narrower_than_unpaired_ones(draw):
    rng, runs, held, widths = np.random.default_rng(2), 1000, 0, np.zeros(2)
    for _ in range(runs):
        metric, ours, theirs, truth = draw(rng)
        _, low, high = gain(metric, ours, theirs, True)
        unpaired = gain(metric, ours, rng.permutation(theirs), True)
        held += low <= truth <= high
        widths += (high - low, np.ptp(unpaired))
    assert held / runs > 0.95 - 3 * np.sqrt(0.95 * 0.05 / runs)
    assert widths[0] < 0.7 * widths[1]
