import runpy
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.optimize import brentq

from linksim.errors import InputError
from linksim.theory.multi_user import multi_user_precoders
from linksim.theory.narrowband import output_power
from linksim.theory.single_user import single_user_precoders
from theory.narrowband_drops import RADIO, gaussian, pick, rates, rayleigh

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning", "error:the precoders")


@pytest.fixture(scope="module")
def script():
    """The benchmark's names; it holds the cone program in cvxpy."""
    return runpy.run_path(str(Path(__file__).parents[2] / "benchmarks" / "multi_user.py"))


def solved_rates(channels, radio, **options):
    """Each user's rate, once the design is seen to spend P_0 and to share the rate as asked."""
    found = multi_user_precoders(channels, radio, **options)
    radiated = output_power(channels, found.forwarding, found.data, radio)
    assert_allclose(radiated, radio.pico_power, rtol=1e-12)
    each = rates(channels, found, radio)
    assert np.isfinite(each).all()
    shares = np.array(radio.fairness or [1 / each.shape[-1]] * each.shape[-1])
    assert_allclose(each, shares * each.sum(axis=-1, keepdims=True), rtol=1e-8)
    return each


def nearly_parallel(channels, angle):
    link = channels.pico_user.copy()
    link[:, 1] = 0.6j * link[:, 0] + angle * link[:, 1]
    return replace(channels, pico_user=link)


@pytest.mark.parametrize("forward", [True, False])
@pytest.mark.parametrize(
    ("sizes", "fairness"),
    [
        ((1, 2, 2, 2), None),
        ((2, 2, 2, 1), (0.8, 0.2)),
        ((3, 2, 4, 2), None),
        ((2, 3, 3, 4), (0.5, 0.0, 0.5)),
        ((4, 4, 4, 4), (0.1, 0.2, 0.3, 0.4)),
        ((2, 1, 1, 1), None),
    ],
)
def test_the_cone_program_needs_all_the_power_for_our_rate(script, sizes, fairness, forward):
    channels, radio = rayleigh(3, *sizes), replace(RADIO, fairness=fairness)
    for drop, rate in enumerate(solved_rates(channels, radio, forward=forward).sum(axis=1)):
        program = script["ConeProgram"](channels, drop, radio, forward)
        assert_allclose(program.least_power(rate), 1, rtol=1e-6)


def test_the_cone_program_needs_all_the_power_for_the_closed_forms_rate(script):
    channels = rayleigh(6, tx=3, interference=4e-10)
    for drop, rate in enumerate(rates(channels, single_user_precoders(channels, RADIO), RADIO)):
        program = script["ConeProgram"](channels, drop, RADIO)
        assert_allclose(program.least_power(rate[0]), 1, rtol=1e-6)


@pytest.mark.parametrize("angle", [1, 1e-2, 0])
def test_bisection_over_cvxpy_finds_the_same_rate_for_nearly_parallel_users(script, angle):
    channels = nearly_parallel(rayleigh(2, users=2, interference=1e-11), angle)
    radio = replace(RADIO, noise_power=1e-14, residual_gain=1e-13)
    best = [script["ConeProgram"](channels, drop, radio).best_rate(1e-7) for drop in range(2)]
    assert_allclose(solved_rates(channels, radio).sum(axis=1), best, rtol=1e-6)


def test_the_benchmark_runs_and_its_two_solvers_agree(script, capsys):
    script["main"](drops=20, cvxpy_drops=1)
    assert float(capsys.readouterr().out.split("sum rates: ")[1].split()[0]) < 1e-6


@pytest.mark.parametrize("snr_db", [-40, 20, 60, 100])
@pytest.mark.parametrize("residual_gain", [0, 1e-11, 1e-4])
def test_one_user_gets_the_closed_form(snr_db, residual_gain):
    radio = replace(RADIO, noise_power=1e-10 / 10 ** (snr_db / 10), residual_gain=residual_gain)
    channels = rayleigh(200, tx=3, interference=4e-10)
    found, closed = multi_user_precoders(channels, radio), single_user_precoders(channels, radio)
    assert_allclose(found.forwarding, closed.forwarding, rtol=1e-7)
    assert_allclose(found.data, closed.data, rtol=1e-7)
    assert_allclose(rates(channels, found, radio), rates(channels, closed, radio), rtol=1e-12)


def dual_rate(channels, radio):
    """The optimum for two users of equal shares, by the paper's dual and nothing of ours.

    Both users then have the same load λ_k ‖h_Pk‖², from which Eq. (46) gives the SINR. The
    power is Eq. (43) at Eq. (50), summed over the singular modes to keep its digits.
    """
    lengths = np.linalg.norm(channels.pico_user, axis=1)
    modes, singular, _ = np.linalg.svd(channels.pico_user / lengths[:, None])
    direct, apart = channels.macro_user[:, 0] / lengths, singular.prod() ** 2
    heard = np.linalg.norm(channels.macro_pico) ** 2
    added = radio.residual_power + radio.noise_power
    floor = (radio.noise_power / lengths**2 + abs(direct) ** 2 * added / (heard + added)).sum()
    cancellable = abs(modes.conj().T @ direct) ** 2 * heard / (heard + added)

    def overspent(log_load):
        load = np.exp(log_load)
        return load * floor + (cancellable / (singular**2 + 1 / load)).sum() - radio.pico_power

    load = np.exp(brentq(overspent, -30, 26, xtol=1e-13))
    return 2 * np.log2(1 + load * (1 + load * apart) / (1 + load))


@pytest.mark.parametrize("angle", [1, 1e-2, 1e-4, 1e-6, 0])
@pytest.mark.parametrize("snr_db", [40, 70, 100])
def test_the_duality_gap_is_closed_beyond_the_reach_of_cvxpy(angle, snr_db):
    channels = nearly_parallel(rayleigh(6, users=2), angle)
    channels = replace(channels, macro_user=channels.pico_user @ np.array([[0.5], [0.7j]]))
    radio = replace(RADIO, noise_power=1e-10 / 10 ** (snr_db / 10), residual_gain=0.0)
    best = [dual_rate(pick(channels, drop), radio) for drop in range(6)]
    assert_allclose(solved_rates(channels, radio).sum(axis=1), best, rtol=1e-8)


@pytest.mark.parametrize("users", [2, 4])
def test_users_with_one_channel_share_it_at_the_interference_limit(users):
    channels = rayleigh(20, users=users, tx=4, interference=0)
    channels = replace(channels, pico_user=np.repeat(channels.pico_user[:, :1], users, axis=1))
    radio = replace(RADIO, noise_power=1e-20)
    assert_allclose(solved_rates(channels, radio), np.log2(1 + 1 / (users - 1)), rtol=1e-9)


def test_a_user_whose_factor_is_zero_is_as_if_absent_even_without_a_channel():
    channels = rayleigh(10, users=2)
    channels.pico_user[:5, 0] = 0
    found = multi_user_precoders(channels, replace(RADIO, fairness=(0.0, 1.0)))
    second = replace(
        channels, macro_user=channels.macro_user[:, 1:], pico_user=channels.pico_user[:, 1:]
    )
    alone = single_user_precoders(second, RADIO)
    assert not found.data[..., 0].any()
    assert_allclose(found.data[..., 1:], alone.data, rtol=1e-9)
    assert_allclose(found.forwarding, alone.forwarding, rtol=1e-9)


@pytest.mark.parametrize("hop", ["macro_pico", "macro_user", "pico_user"])
def test_a_zero_channel_is_the_limit_of_a_fading_one(hop):
    channels = rayleigh(10, streams=2, users=2)
    row_scales = ([[0], [1]], [[1e-12], [1]]) if hop == "pico_user" else (0, 1e-12)
    zero, faint = (
        solved_rates(replace(channels, **{hop: getattr(channels, hop) * scale}), RADIO)
        for scale in row_scales
    )
    assert_allclose(zero, faint, rtol=1e-9, atol=1e-18)


def test_listening_antennas_that_hear_the_same_act_as_one_with_their_summed_power():
    one = rayleigh(10, streams=2, users=2, rx=1)
    two = replace(one, macro_pico=one.macro_pico * np.array([[0.6], [0.8j]]))
    assert_allclose(solved_rates(two, RADIO), solved_rates(one, RADIO), rtol=1e-11)


def test_half_duplex_forwards_nothing_and_never_wins():
    channels = rayleigh(200, streams=2, users=2)
    assert not multi_user_precoders(channels, RADIO, forward=False).forwarding.any()
    assert np.all(solved_rates(channels, RADIO, forward=False) < solved_rates(channels, RADIO))


@pytest.mark.parametrize("scale", [1e-20, 1e10])
def test_the_rates_do_not_depend_on_the_channels_scale(scale):
    channels = rayleigh(20, streams=2, users=3, tx=3)
    scaled = replace(
        channels, **{n: np.sqrt(scale) * h for n, h in vars(channels).items() if h is not None}
    )
    radio = replace(
        RADIO, noise_power=RADIO.noise_power * scale, residual_gain=RADIO.residual_gain * scale
    )
    assert_allclose(solved_rates(scaled, radio), solved_rates(channels, RADIO), rtol=1e-11)


@pytest.mark.parametrize("forward", [True, False])
@pytest.mark.parametrize("sizes", [(1, 1, 1, 1), (1, 1, 2, 2), (1, 2, 2, 2), (3, 3, 4, 2)])
def test_a_drop_gets_the_same_bits_in_any_batch(sizes, forward):
    channels = rayleigh(37, *sizes)
    channels.pico_user[3] = 0
    whole = multi_user_precoders(channels, RADIO, forward=forward)
    for index in (*range(12), slice(5, 30, 3), np.arange(36).reshape(9, 4), slice(0)):
        part = multi_user_precoders(pick(channels, index), RADIO, forward=forward)
        assert_array_equal(part.forwarding, whole.forwarding[index], strict=True)
        assert_array_equal(part.data, whole.data[index], strict=True)


@pytest.mark.parametrize("shape", [(4,), (4, 1)])
def test_a_power_for_each_drop_acts_as_that_pico_power(shape):
    channels = pick(rayleigh(4, users=2), np.arange(4)[:, None])
    powers = np.array([0, 1e-6, 0.2, 3])
    found = multi_user_precoders(channels, RADIO, power=powers.reshape(shape))
    assert not found.data[0].any() and not found.forwarding[0].any()
    for drop, watts in enumerate(powers):
        alone = multi_user_precoders(pick(channels, drop), replace(RADIO, pico_power=watts))
        assert_array_equal(found.data[drop], alone.data)
        assert_array_equal(found.forwarding[drop], alone.forwarding)


def test_wildly_unequal_users_still_get_their_shares():
    random = np.random.default_rng(8)
    channels = rayleigh(300, streams=2, users=3, tx=3)
    link, direct = (10 ** random.uniform(-3, 3, size=(300, 3, 1)) for _ in range(2))
    channels = replace(
        channels,
        pico_user=channels.pico_user * link,
        macro_user=gaussian(random, 1e-10, 300, 3, 2) * direct,
    )
    solved_rates(channels, replace(RADIO, noise_power=1e-15, fairness=(1e-6, 0.3 - 1e-6, 0.7)))


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"fairness": (0.5, 0.6)}, "sums to 1.1: the factors must sum to 1"),
        ({"fairness": (1.0,)}, "one factor for each user"),
        ({"fairness": (1.5, -0.5)}, "0 or more"),
        ({"fairness": (np.nan, 1.0)}, "0 or more"),
        ({"noise_power": 0.0}, "positive and finite"),
        ({"pico_power": np.nan}, "pico_power = nan"),
    ],
)
def test_a_bad_radio_is_refused_with_the_reason(changes, message):
    with pytest.raises(InputError, match=message):
        multi_user_precoders(rayleigh(2, users=2), replace(RADIO, **changes))


def test_bad_channels_and_powers_are_refused_with_the_reason():
    with pytest.raises(InputError, match="3 needs at least 3 transmit antennas"):
        multi_user_precoders(rayleigh(2, users=3), RADIO)
    with pytest.raises(InputError, match="macro_user holds NaN"):
        multi_user_precoders(rayleigh(2, interference=np.nan), RADIO)
    with pytest.raises(InputError, match="one power for each drop"):
        multi_user_precoders(rayleigh(2), RADIO, power=np.ones(3))
    with pytest.raises(InputError, match="0 or more in every drop"):
        multi_user_precoders(rayleigh(2), RADIO, power=np.array([1.0, -1.0]))
