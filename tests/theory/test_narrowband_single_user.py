from dataclasses import replace
from decimal import Decimal, localcontext

import numpy as np
import pytest
from numpy.testing import assert_allclose

from linksim.errors import InputError
from linksim.network.drop import Channels
from linksim.network.radio import Radio
from linksim.theory.narrowband import hd_sinr, output_power, sinr
from linksim.theory.single_user import optimal_beta, single_user_precoders, single_user_sinr
from theory.narrowband_drops import RADIO, gaussian, pick, rates, rayleigh


def as_printed(channels, radio):
    """β*, Eq. (26) and the square of Eq. (27) as the paper has them, in 120 digits."""
    with localcontext(prec=120):
        heard, direct, link = (
            sum(Decimal(z.real) ** 2 + Decimal(z.imag) ** 2 for z in hop.ravel())
            for hop in (channels.macro_pico, channels.macro_user, channels.pico_user)
        )
        budget, noise = Decimal(radio.pico_power), Decimal(radio.noise_power)
        listened = heard + budget * Decimal(radio.residual_gain) + noise
        a, b, c2, d = budget * link, link * listened, 4 * direct * link * heard, direct + noise
        beta = 2 * (a + d - ((a + d) ** 2 - a * c2 / b).sqrt()) / c2
        results = beta, 1 / (1 / (b * beta) - 1), budget - listened * c2 * beta**2 / 4
        return [float(result) for result in results]


@pytest.mark.parametrize("snr_db", [-20, 20, 100, 140])
@pytest.mark.parametrize("interference", [1e-22, 1e-10, 1e-2])
@pytest.mark.parametrize("residual_gain", [0, 1e-11, 1e-2])
def test_the_closed_form_keeps_its_digits(snr_db, interference, residual_gain):
    radio = replace(RADIO, noise_power=1e-10 / 10 ** (snr_db / 10), residual_gain=residual_gain)
    channels = rayleigh(8, interference=interference)
    beta, best, data_power = np.transpose([as_printed(pick(channels, i), radio) for i in range(8)])
    found = single_user_precoders(channels, radio)
    assert_allclose(optimal_beta(channels, radio), beta, rtol=1e-13)
    assert_allclose(single_user_sinr(channels, radio)[:, 0], best, rtol=1e-13)
    assert_allclose(np.linalg.norm(found.data, axis=(1, 2)) ** 2, data_power, rtol=1e-13)
    assert_allclose(sinr(channels, found.forwarding, found.data, radio)[:, 0], best, rtol=1e-12)
    radiated = output_power(channels, found.forwarding, found.data, radio)
    assert_allclose(radiated, radio.pico_power, rtol=1e-13)


@pytest.mark.parametrize("hop", ["macro_pico", "macro_user", "pico_user"])
def test_a_zero_channel_gives_half_duplex(hop):
    channels = rayleigh(4)
    channels = replace(channels, **{hop: 0 * getattr(channels, hop)})
    found = single_user_precoders(channels, RADIO)
    assert not found.forwarding.any()
    assert_allclose(sinr(channels, found.forwarding, found.data, RADIO), hd_sinr(channels, RADIO))
    assert_allclose(single_user_sinr(channels, RADIO), hd_sinr(channels, RADIO))
    assert_allclose(output_power(channels, found.forwarding, found.data, RADIO), RADIO.pico_power)


@pytest.mark.parametrize("counts", [{"users": 2}, {"streams": 2}])
def test_several_users_of_either_station_are_refused(counts):
    with pytest.raises(InputError, match="use multi_user_precoders"):
        single_user_precoders(rayleigh(2, **counts), RADIO)


@pytest.mark.parametrize(
    ("distance_m", "snr_edge_db", "sir_self_db", "ficic", "hd"),
    [
        (10, 20, np.inf, 2.55, 0.68),
        (60, 20, np.inf, 8.16, 2.11),
        (180, 20, np.inf, 10.93, 6.35),
        (500, 20, np.inf, 10.99, 10.18),
        (60, 0, np.inf, 3.37, 1.84),
        (60, 40, np.inf, 13.03, 2.11),
        (60, 20, 75, 3.58, 2.11),
        (180, 20, 90, 7.93, 6.35),
    ],
)
def test_mean_rates_match_a_separate_implementation(
    distance_m, snr_edge_db, sir_self_db, ficic, hd
):
    def macro_power(metres):
        return 10 ** ((16 - 128.1 - 37.6 * np.log10(metres / 1000)) / 10)

    random, drops = np.random.default_rng(4), 50_000
    channels = Channels(
        gaussian(random, macro_power(distance_m), drops, 1, 1),
        gaussian(random, macro_power(np.hypot(distance_m, 40)) / 100, drops, 1, 1),
        gaussian(random, 10 ** ((-140.7 - 36.7 * np.log10(0.04)) / 10), drops, 1, 2),
    )
    radio = Radio(
        pico_power=1.0,
        noise_power=macro_power(500) / 10 ** (snr_edge_db / 10),
        residual_gain=10 ** (-sir_self_db / 10),
    )
    full = rates(channels, single_user_precoders(channels, radio), radio)
    for rate, reference in ((full, ficic), (np.log2(1 + hd_sinr(channels, radio)), hd)):
        # The references have a standard error of up to 0.01 of their own.
        assert abs(rate.mean() - reference) < 4 * np.hypot(rate.std() / np.sqrt(drops), 0.01)
