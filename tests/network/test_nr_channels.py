"""NR's channel models, antenna correlation and `channels.doppler_hz`, against the standards."""

import csv
import warnings
from pathlib import Path

import numpy as np
import pytest
from scipy.special import j0

from linksim import Band, Graph, InputError, PathRequest, Simulation, blocks
from linksim.engine.random import Stream
from linksim.network.antennas import correlation_matrix, end_correlations
from linksim.network.model_tables import model_table
from linksim.registry import lookup
from linksim.scenario.idle import idle_keys
from linksim.scenario.loading import load_study
from support import DIRECT, SMALL_BAND, drop_of, link_of, row, run

TABLES = Path(__file__).parents[3] / "shared" / "tables" / "nr"
TDL = ("tdla30", "tdlb100", "tdlc300")
CDL = tuple(f"cdl-{letter}" for letter in "abcde")
LINKS = ("point-to-point", "relay", "ofdm")
TWO_BY_TWO = {**DIRECT, "channels.model": "rayleigh", "pue.antennas": 2, "waveform.layers": 2}


def paths_of(name, drops=1, receivers=1, transmitters=1, spread_s=100e-9, level="low"):
    random = Stream(1, name, range(drops))
    request = PathRequest(random, receivers, transmitters, spread_s, end_correlations(level))
    return lookup("channel model", name)(request)


def has_mean(samples, expected):
    """Within four standard errors, along the first axis."""
    error = samples.std(axis=0) / np.sqrt(len(samples))
    return np.all(abs(samples.mean(axis=0) - expected) <= 4 * error + 1e-9)


def published(name):
    if not TABLES.is_dir():
        pytest.skip("the standards' tables are not beside the repository")
    with (TABLES / name).open(encoding="utf-8") as file:
        return list(csv.DictReader(file))


def cluster_mean(name, angle, function):
    """The mean of a function of sin(zenith) over the clusters and their rays, by power."""
    table, offsets = model_table("cdl_clusters.csv", name), model_table("winner_rays.csv")
    spread = model_table("cdl_spreads.csv", name)[angle] * (1 - table["line_of_sight"])
    zenith = np.radians(table[angle][:, None] + np.outer(spread, offsets["offset_deg"]))
    return np.average(function(np.sin(zenith)).mean(axis=1), weights=10 ** (table["power_db"] / 10))


@pytest.mark.parametrize(
    ("name", "spread_ns"),
    [*zip(TDL, (30.0, 100.4, 300.3), strict=True)]
    + [(name, 298.1 if name == "cdl-d" else 300) for name in CDL],
)
def test_each_model_has_its_standards_delay_spread(name, spread_ns):
    paths = paths_of(name, spread_s=300e-9)
    late = paths.delays_s - paths.powers @ paths.delays_s
    assert 1e9 * np.sqrt(paths.powers @ late**2) == pytest.approx(spread_ns, abs=0.06)


@pytest.mark.parametrize("name", TDL + CDL)
def test_the_mean_gain_is_one_and_single_draws_are_not_normalised(name):
    keys = {**TWO_BY_TWO, **SMALL_BAND, "channels.model": name, "channels.correlation": "high"}
    keys["channels.fractional_delays"] = True
    gains = np.mean(abs(link_of(keys, drops=400).hop.response) ** 2, axis=1)
    assert has_mean(gains, 1) and gains.std() > 0.05


@pytest.mark.parametrize("name", TDL)
def test_the_response_is_that_of_the_true_delays_without_asking(name):
    hop = link_of({**DIRECT, "channels.model": name, "channels.doppler_hz": 1}, drops=20).hop
    delays = paths_of(name).delays_s * 7.68e6 + 4
    wanted = hop.motion.gains[:, 0, 0] @ np.exp(-2j * np.pi * np.outer(delays, hop.band.bins) / 512)
    assert np.mean(abs(hop.response[..., 0, 0] - wanted) ** 2) < 1e-4


@pytest.mark.parametrize("key", ["model", "mbs_pbs", "mbs_pue", "pbs_pue"])
def test_the_cells_direct_and_forwarded_paths_stay_aligned_if_only_some_are_interpolated(key):
    def first_sample(hop):
        return np.argmax(hop.profile[0, 0])

    _, drop = drop_of({"channels.model": "awgn"} | {f"channels.{key}": "tdla30"})
    forwarded = first_sample(drop.mbs_pbs) + first_sample(drop.pbs_pue)
    assert forwarded == first_sample(drop.mbs_pue) > 0


@pytest.mark.parametrize(("name", "k_db"), [("cdl-d", 13.3), ("cdl-e", 22.0)])
def test_the_first_cluster_has_the_standards_k_factor(name, k_db):
    paths = paths_of(name, 2000)
    first = abs(paths.gains[:, 0, 0, paths.delays_s == 0].sum(axis=-1)) ** 2
    sight = abs(paths.gains[:, 0, 0, 0]) ** 2
    scattered = paths.powers[paths.delays_s == 0][1:].sum()
    assert 10 * np.log10(sight / scattered) == pytest.approx(k_db, abs=0.05)
    # Rice's variance, less the share that 20 rays of fixed amplitude lack
    variance = 2 * sight[0] * scattered + scattered**2 * (1 - 1 / 20)
    assert has_mean((first - sight[0] - scattered) ** 2, variance)


@pytest.mark.parametrize("name", ["cdl-a", "cdl-d"])
def test_a_cdls_antennas_are_correlated_as_its_zenith_angles_say(name):
    gains = paths_of(name, 600, 2, 2).gains
    for angle, other in (("zoa_deg", gains[:, 1, 0]), ("zod_deg", gains[:, 0, 1])):
        products = np.sum(other * gains[:, 0, 0].conj(), axis=-1)
        assert has_mean(products, cluster_mean(name, angle, lambda sine: j0(np.pi * sine)))


@pytest.mark.parametrize("name", ["tdlb100", "cdl-b", "cdl-e"])
def test_moving_channels_have_bessels_autocorrelation(name):
    keys = {**DIRECT, **SMALL_BAND, "channels.model": name, "channels.doppler_hz": 400}
    hop = link_of(keys, drops=600).hop
    for time_s in (3e-4, 1e-3, 1.5e-3):
        turn = 2 * np.pi * 400 * time_s
        wanted = j0(turn)
        if name in CDL:
            wanted = cluster_mean(name, "zoa_deg", lambda sine, turn=turn: j0(turn * sine))
        products = np.mean(hop.at(time_s).response * hop.response.conj(), axis=(1, 2, 3))
        assert has_mean(products.real, wanted)


def test_four_antennas_have_the_standards_correlation_matrix():
    assert correlation_matrix(0.9, 4)[0] == pytest.approx([1, 0.9884, 0.9543, 0.9], abs=5e-5)
    assert (correlation_matrix(0.0, 4) == np.eye(4)).all()


def test_the_rule_gives_the_published_correlation_matrices():
    for line in published("nr_mimo_correlation_matrices.csv"):
        alpha, beta = end_correlations(line["level"].split()[0])
        user = correlation_matrix(beta, int(line["ue_antennas"]))
        whole = np.kron(user, correlation_matrix(alpha, int(line["gnb_antennas"])))
        load = float(line["diagonal_load"])
        whole = (whole + load * np.eye(len(whole))) / (1 + load)
        wanted = [float(value) for value in line["values"].split()]
        assert whole[int(line["row"])] == pytest.approx(wanted, abs=5.1e-5)


@pytest.mark.parametrize(
    ("level", "alpha", "beta"), [("low", 0, 0), ("medium", 0.9, 0.3), ("high", 0.9, 0.9)]
)
def test_drawn_channels_have_the_levels_correlation_at_once_and_later(level, alpha, beta):
    keys = {**TWO_BY_TWO, **SMALL_BAND, "channels.correlation": level, "channels.doppler_hz": 100}
    hop = link_of(keys, drops=2000).hop
    wanted = np.kron([[1, beta], [beta, 1]], [[1, alpha], [alpha, 1]])
    for time_s in (0, 0.01):
        stacked = hop.at(time_s).taps[..., 0].swapaxes(1, 2).reshape(-1, 4)
        assert has_mean(stacked[:, :, None] * stacked[:, None].conj(), wanted)
    assert hop.rayleigh == (level == "low")


def test_the_cells_arrays_are_base_stations_and_its_users_stay_independent():
    keys = {"channels.model": "rayleigh", "channels.correlation": "medium", "pico.users": 2}
    _, drop = drop_of(keys | SMALL_BAND, 1000)
    for hop, between_receivers in ((drop.mbs_pbs, 0.9), (drop.pbs_pue, 0)):
        gains = hop.taps[..., 0] / np.sqrt(hop.profile)
        assert has_mean(gains[:, 0, 0] * gains[:, 0, -1].conj(), 0.9)
        assert has_mean(gains[:, 0, 0] * gains[:, -1, 0].conj(), between_receivers)


def test_the_ber_of_two_correlated_antennas_is_that_of_the_matrixs_eigenvalues():
    keys = {**DIRECT, "channels.model": "rayleigh", "channels.correlation": "high"}
    keys |= {"pue.antennas": 2, "waveform.modulation": "bpsk", "noise.es_n0_db": 0}
    found = row(run({**keys, **SMALL_BAND, "sources": "formula", "drops": 2000}), "ber", "formula")
    strong, weak = (mean * (1 - np.sqrt(mean / (1 + mean))) / 2 for mean in (1.9, 0.1))
    assert abs(found.value - (strong - weak) / 1.8) < found.high - found.low


@pytest.mark.parametrize("link", LINKS)
def test_a_doppler_shift_gives_the_numbers_of_its_speed(link):
    keys = {**SMALL_BAND, "link": link, "channels.model": "tdla30", "sources": "formula"}
    keys |= {"drops": 2, "waveform.symbols": 28}
    still, by_speed, by_shift = (
        run(keys | motion).drops["value"].to_numpy()
        for motion in ({}, {"channels.speed_kmh": 540}, {"channels.doppler_hz": 3e11 / 299792458})
    )
    assert by_shift == pytest.approx(by_speed, rel=1e-6) and by_shift != pytest.approx(still)


@pytest.mark.parametrize("link", LINKS)
def test_a_search_for_causes_stops_the_motion_by_the_key_that_set_it(link):
    causes = link_of({"link": link, "channels.doppler_hz": 50}).assumptions()
    assert {"channels.doppler_hz": 0} in [cause.keys for cause in causes]


@pytest.mark.parametrize("link", LINKS)
def test_a_doppler_shift_displaces_a_files_speed_but_both_cannot_be_given(link):
    file, shift = {"link": link, "channels": {"speed_kmh": 3}}, {"channels.doppler_hz": 0}
    assert not load_study(file, shift).points[0].scenario.channels.moves
    with pytest.raises(InputError, match=r"doppler_hz stands in place of channels\.speed_kmh"):
        load_study({"link": link}, shift | {"channels.speed_kmh": 3})


def test_a_stored_scenario_with_a_doppler_shift_opens_again(tmp_path):
    keys = {**DIRECT, **SMALL_BAND, "channels.doppler_hz": 70, "sources": "formula", "drops": 2}
    run(keys, out=tmp_path / "run")
    with warnings.catch_warnings(action="error"):
        study = load_study(tmp_path / "run" / "scenario.toml", {})
    assert study.points[0].scenario.channels.top_doppler_hz == 70


def test_a_channel_file_cannot_move(tmp_path):
    np.savez(tmp_path / "hops.npz", pbs_pue=np.ones((2, 1, 1, 1), complex))
    keys = {**DIRECT, "channels.file": str(tmp_path / "hops.npz"), "channels.doppler_hz": 5}
    with pytest.raises(InputError, match=r"channels\.doppler_hz needs a channel model"):
        load_study({}, keys)


@pytest.mark.filterwarnings("ignore:rounding its delays")
@pytest.mark.parametrize(
    ("keys", "name", "reason"),
    [
        ({"link": "relay"}, "correlation", "with one antenna at each end"),
        ({**TWO_BY_TWO, "channels.model": "cdl-a"}, "correlation", "with the channel model cdl-a"),
        ({}, "correlation", "with the channel model winner"),
        ({"channels.pbs_pue": "eva"}, "correlation", None),
        (TWO_BY_TWO, "correlation", None),
        ({"channels.model": "tdla30"}, "delay_spread_ns", "without a tdl or cdl"),
        ({"channels.model": "cdl-c"}, "delay_spread_ns", None),
        ({"channels.model": "tdla30"}, "fractional_delays", "with the channel model tdla30"),
        ({"channels.pbs_pue": "tdla30"}, "fractional_delays", None),
        ({"channels.doppler_hz": 9}, "carrier_ghz", "without channels.speed_kmh"),
        ({"link": "narrowband"}, "doppler_hz", "on the narrowband link"),
    ],
)
def test_a_key_without_effect_is_named(keys, name, reason):
    found = idle_keys(link_of(keys)).get(f"channels.{name}")
    assert found is None if reason is None else found.startswith(reason)


def test_the_fading_block_takes_a_doppler_shift_and_a_correlation():
    graph, band = Graph(), Band(64, 36, 16)
    air = blocks.Fading("tdla30", band, receivers=2, doppler_hz=70, correlation="high")
    graph.add("air", air, graph.add("x", blocks.Playback([1.0])))
    motion = Simulation(graph, drops=range(300))["air"].motion
    assert motion.top_doppler_hz == 70
    assert has_mean(np.sum(motion.gains[:, 0, 0] * motion.gains[:, 1, 0].conj(), axis=-1), 0.9)
    with pytest.raises(InputError, match="doppler_hz stands in place of speed_kmh"):
        blocks.Fading("eva", band, speed_kmh=3, doppler_hz=70)
