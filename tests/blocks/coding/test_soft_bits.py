import numpy as np
import pytest

from linksim.blocks.modem.constellation import constellation
from linksim.blocks.modem.soft import map_bits, soft_bits
from linksim.errors import InputError

every_modulation = pytest.mark.parametrize("bits", [1, 2, 4, 6, 8])


def labels(bits):
    return (np.arange(2**bits)[:, None] >> np.arange(bits)[::-1] & 1).astype(np.uint8)


def brute_force(equalised, sinr, bits, combine):
    metrics = -sinr[..., None] * abs(equalised[..., None] - constellation(bits)) ** 2
    llrs = [
        combine.reduce(metrics[..., bit == 0], -1) - combine.reduce(metrics[..., bit == 1], -1)
        for bit in labels(bits).T
    ]
    return np.stack(llrs, -1).reshape(*equalised.shape[:-1], -1)


def received(shape=(2, 3, 211)):
    rng = np.random.default_rng(0)
    return rng.normal(size=shape) + 1j * rng.normal(size=shape), 10 ** rng.uniform(-3, 9, shape)


@every_modulation
def test_bits_map_to_the_point_of_their_label(bits):
    symbols = map_bits(labels(bits).reshape(2, -1), bits)
    np.testing.assert_array_equal(symbols, constellation(bits).reshape(2, -1))


@every_modulation
def test_llrs_equal_a_brute_force_max_log_from_minus_30_to_90_db(bits):
    equalised, sinr = received()
    llrs = soft_bits(equalised, sinr, bits)
    assert llrs.dtype == np.float32
    np.testing.assert_allclose(llrs, brute_force(equalised, sinr, bits, np.maximum), rtol=1e-6)


@pytest.mark.parametrize("bits", [1, 2])
def test_llrs_of_bpsk_and_qpsk_are_exact(bits):
    equalised, sinr = received()
    expected = brute_force(equalised, sinr, bits, np.logaddexp)
    np.testing.assert_allclose(soft_bits(equalised, sinr, bits), expected, rtol=1e-6)


@every_modulation
@pytest.mark.parametrize("sinr", [1e6, 1e60, np.inf])
def test_llrs_stay_finite_and_are_positive_for_a_zero(bits, sinr):
    llrs = soft_bits(np.r_[constellation(bits), 0, 1e200], np.array(sinr), bits)
    assert np.isfinite(llrs).all()
    np.testing.assert_array_equal(np.sign(llrs[: -2 * bits]), 1 - 2.0 * labels(bits).ravel())


@every_modulation
def test_a_dead_subcarrier_gives_zeros_whatever_the_equaliser_made_of_it(bits):
    assert not soft_bits(np.array([1 + 1j, np.inf, np.nan]), np.zeros(3), bits).any()


@every_modulation
def test_a_nan_on_a_live_subcarrier_is_not_hidden(bits):
    assert np.isnan(soft_bits(np.array([complex(np.nan, np.nan)]), np.ones(1), bits)).all()


def test_bad_input_is_named():
    for attempt, message in [
        (lambda: map_bits(np.zeros(6, np.uint8), 3), "bits_per_symbol = 3"),
        (lambda: map_bits(np.zeros(6, np.uint8), 4), "do not fill"),
        (lambda: map_bits(np.full(4, 2, np.uint8), 4), "0 or 1"),
        (lambda: soft_bits(np.ones(2, complex), np.array([1, -3.0]), 2), "sinr = -3"),
        (lambda: soft_bits(np.ones(2, complex), np.array([1, np.nan]), 2), "sinr = nan"),
    ]:
        with pytest.raises(InputError, match=message):
            attempt()
