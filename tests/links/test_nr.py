"""NR's keys on each link, the conformance cases, and receivers that synchronise."""

import tomllib

import numpy as np
import pytest

import linksim
from known_answers import known_answers, nr_rows
from linksim.scenario.loading import load_study
from linksim.scenario.writing import to_toml
from support import DIRECT, link_of, per_drop, row, run, slow, validate

NR = {"waveform.spacing_khz": 30, "waveform.resource_blocks": 11}
SHORT = {"coding.transmissions": 1, "waveform.symbols": 28, "drops": 2}
OFFSETS = [
    {"model": "timing-offset", "random_ns": 71_350},
    {"model": "frequency-offset", "offset_hz": 4500},
    {"model": "clock-offset", "offset_ppm": 20},
]
LINKS = {
    "ofdm": ("pue", {"schemes": ["ficic"], "pico.users": 2, "pico.sir_self_db": float("inf")}),
    "relay": ("destination", {"schemes": ["full-duplex"], "relay.residual_db": -40}),
    "point-to-point": ("pue", {"channels.model": "tdlc300"}),
}


@pytest.mark.parametrize(
    ("keys", "band"),
    [
        ({"resource_blocks": 52}, (1024, 624, 72, 15.36e6)),
        ({"spacing_khz": 60}, (512, 300, 36, 30.72e6)),
        ({"spacing_khz": 30, "channel_mhz": 100}, (4096, 3276, 288, 122.88e6)),
        ({"channel_mhz": 15, "fft_size": 1536}, (1536, 948, 108, 23.04e6)),
    ],
)
def test_the_keys_set_the_band_and_a_written_scenario_keeps_it(keys, band):
    study = load_study({"link": "point-to-point", "waveform": keys})
    again = load_study(tomllib.loads(to_toml(study)))
    for w in (each.points[0].scenario.waveform for each in (study, again)):
        assert (w.fft_size, w.subcarriers, w.prefix_samples, w.sample_rate_hz) == band


def test_a_written_scenario_follows_a_change_of_its_resource_blocks():
    written = tomllib.loads(to_toml(load_study("nr-pusch")))
    changed = load_study(written, {"waveform.resource_blocks": 106}).points[0].scenario
    assert changed.waveform.fft_size == 2048


@pytest.mark.parametrize(
    ("keys", "mbps"),
    [
        ({}, 9.224),
        ({"waveform.spacing_khz": 30, "waveform.resource_blocks": 24}, 2 * 8.968),
        ({"waveform.spacing_khz": 60, "waveform.resource_blocks": 24}, 4 * 8.968),
        ({"waveform.layers": 2, "pue.antennas": 4, "pue.estimator": "ideal"}, 2 * 9.224),
    ],
)
def test_a_clean_link_carries_the_reference_channels_payload_in_each_slot(keys, mbps):
    results = run(SHORT | keys | {"noise.es_n0_db": 40, "channels.model": "tdla30"}, "nr-pusch")
    assert row(results, "throughput_mbps").value == pytest.approx(mbps)
    assert row(results, "throughput_percent").value == pytest.approx(100)


def test_the_extended_prefix_gives_twelve_symbols_in_a_quarter_millisecond():
    keys = {"waveform.spacing_khz": 60, "waveform.prefix_samples": 128}
    assert link_of(DIRECT | keys).band.pace.start(12) == 30.72e6 / 4000


def test_a_half_duplex_relay_reaches_half_of_the_most():
    keys = {"link": "relay", "coding.code": "ldpc", "coding.mcs": 0, "channels.model": "awgn"}
    results = run(NR | keys | {"drops": 2, "waveform.symbols": 14})
    for source in ("formula", "waveform"):
        found = row(results, "throughput_percent", source, scheme="half-duplex")
        assert found.value == pytest.approx(50)


@pytest.mark.parametrize("link", LINKS)
def test_each_links_formula_holds_with_longer_prefixes(link):
    keys = NR | LINKS[link][1] | {"link": link, "drops": 4, "waveform.symbols": 140}
    results = run(keys | {"channels.model": "epa", "waveform.subframe_symbols": 10})
    assert np.allclose(per_drop(results), per_drop(results, source="formula"), atol=0.06)


def test_the_ideal_receiver_and_the_instruments_follow_hardware_across_longer_prefixes():
    chain = [
        {"model": "frequency-offset", "offset_hz": 30},
        {"model": "timing-offset", "delay_ns": 520.83},
    ]
    keys = NR | {"drops": 2, "channels.model": "awgn", "waveform.symbols": 140}
    relay = {"link": "relay", "schemes": "half-duplex", "relay.transmitter": chain}
    results = run(keys | relay | {"destination.receiver": chain})
    assert np.allclose(per_drop(results), per_drop(results, source="formula"), atol=0.03)
    results = run(keys | DIRECT | {"pico.transmitter": chain, "waveform.subframe_symbols": 20})
    assert row(results, "tx_evm_db").value < -60


@pytest.mark.parametrize("link", LINKS)
def test_each_link_estimates_and_synchronises_at_little_cost(link):
    table, more = LINKS[link]
    keys = {"link": link, "waveform.resource_blocks": 25, "drops": 4, "waveform.symbols": 84} | more
    pilots = keys | {f"{table}.estimator": "lmmse"}
    shifted = pilots | {f"{table}.receiver": OFFSETS}
    ideal, estimated, synchronised, lost = (
        row(run(each), "sinr_db").value
        for each in (keys, pilots, shifted | {f"{table}.synchronise": True}, shifted)
    )
    assert ideal - 0.5 < min(estimated, synchronised) and max(estimated, synchronised) < ideal + 0.1
    assert lost < ideal - 3


def test_the_timing_is_tracked_over_more_than_a_prefix_of_drift():
    keys = DIRECT | {"waveform.resource_blocks": 25, "pue.estimator": "lmmse", "drops": 1}
    keys |= {"waveform.symbols": 14 * 60, "channels.model": "tdla30", "channels.doppler_hz": 0.01}
    drifting = {"pue.receiver": [{"model": "clock-offset", "offset_ppm": 100}]}  # 53 samples
    plain, tracked = (
        row(run(keys | more), "sinr_db").value
        for more in ({}, drifting | {"pue.synchronise": True})
    )
    assert abs(tracked - plain) < 0.1


@pytest.mark.slow
def test_synchronising_costs_less_than_half_a_decibel_at_a_tenth_of_block_errors():
    keys = SHORT | {"channels.model": "tdla30", "channels.doppler_hz": 10, "drops": 256}
    plain = row(run(keys | {"noise.es_n0_db": 11.5}, "nr-pusch"), "bler").value
    keys |= {"pue.synchronise": True, "pue.receiver": OFFSETS, "noise.es_n0_db": 12}
    assert 0.05 < plain < 0.2 and row(run(keys, "nr-pusch"), "bler").value < plain


@pytest.mark.slow
def test_validation_blames_the_receiver_and_not_the_offsets_that_it_removes():
    keys = DIRECT | {"waveform.resource_blocks": 25, "drops": 8, "channels.model": "tdla30"}
    keys |= {"pue.estimator": "least-squares", "pue.synchronise": True, "pue.receiver": OFFSETS}
    causes = validate(keys | {"waveform.modulation": "gaussian"}).attribution
    assert causes.query("abs(explained_db) > 0.1")["cause"].tolist() == [
        "receiver's channel estimate"
    ]


# (MCS table, MCS, antennas, model, Doppler shift, required SNR): TS 38.104, table 8.2.1.2-1.
CASES = [
    (1, 2, 2, "tdlb100", 400, -2.3),
    (1, 16, 2, "tdlc300", 100, 10.1),
    (1, 20, 2, "tdla30", 10, 12.3),
    (2, 20, 2, "tdla30", 10, 19.1),
    (1, 2, 4, "tdlb100", 400, -5.8),
    (1, 16, 4, "tdlc300", 100, 6.2),
    (1, 20, 4, "tdla30", 10, 8.8),
]


@known_answers
def test_the_cases_are_the_standards():
    rows = [each for each in nr_rows("nr_pusch_requirements.csv") if each["table"] == "8.2.1.2-1"]
    names = ("rx_antennas", "profile", "doppler_hz", "snr_db")
    assert [[each[name].lower() for name in names] for each in rows] == [
        list(map(str, case[2:])) for case in CASES
    ]


@pytest.mark.parametrize("case", [slow(case) for case in CASES])
def test_the_pilot_receiver_meets_the_requirement(case):
    names = ("coding.mcs_table", "coding.mcs", "pue.antennas", "channels.model")
    keys = dict(zip((*names, "channels.doppler_hz", "noise.es_n0_db"), case, strict=True))
    keys |= {"waveform.symbols": 784, "drops": {10: 32, 100: 8, 400: 3}[case[4]]}
    assert row(run(keys, "nr-pusch"), "throughput_percent").low > 70


@pytest.mark.slow
def test_the_true_channel_is_better_and_fails_where_an_independent_link_did():
    """A frequency-domain link with the true channel reached 70 % at about 7.1 dB."""
    keys = {"waveform.symbols": 784, "drops": 24}
    ideal = run(keys | {"pue.estimator": "ideal"}, "nr-pusch", sweep={"noise.es_n0_db": [6.1, 8.1]})
    low, high = ideal.table.query("metric == 'throughput_percent' and user == 'all'")["value"]
    pilots = row(run(keys | {"noise.es_n0_db": 8.1}, "nr-pusch"), "throughput_percent").value
    assert low < 70 < high and pilots < high


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"waveform.resource_blocks": 276}, "resource_blocks = 276 .* holds up to 275"),
        ({"waveform.resource_blocks": 52, "waveform.fft_size": 512}, "52 .*fft_size = 512"),
        ({"waveform.spacing_khz": 120}, "spacing_khz = 120: should be 15, 30 or 60"),
        ({"waveform.channel_mhz": 100}, "channel_mhz = 100 .*spacing_khz = 15: .* 45 or 50"),
        ({"waveform.subcarriers": 100}, "subcarriers = 100 .* whole resource blocks"),
        ({"waveform.sample_rate_hz": 1e7}, "reference_signals .* give waveform.spacing_khz"),
        ({"waveform.layers": 5, "pue.antennas": 8}, "layers = 5 is more than the 4"),
        ({"pue.estimator": "ideal", "pue.synchronise": True}, "synchronise needs pilots"),
        (
            {"waveform.resource_blocks": 1, "waveform.subframe_symbols": 4, "coding.mcs": 2},
            "too small for a transport block: raise coding.mcs",
        ),
        (
            {"pue.receiver": [{"model": "clock-offset", "offset_ppm": 900}]},
            "ticks later over a drop",
        ),
    ],
)
def test_what_cannot_be_is_refused_by_its_keys(keys, message):
    with pytest.raises(linksim.InputError, match=message):
        load_study("nr-pusch", keys)


def test_users_who_subtract_the_macro_signal_cannot_synchronise():
    keys = {"schemes": "hd-sic", "coding.code": "turbo", "pue.estimator": "lmmse"}
    with pytest.raises(linksim.InputError, match=r"pue\.synchronise cannot go with .* hd-sic"):
        link_of(keys | {"pue.synchronise": True})


@pytest.mark.parametrize(
    ("entry", "message"),
    [
        ({"model": "frequency-offset", "offset_hz": 70e3}, "4.67 subcarriers"),
        ({"model": "clock-offset", "offset_ppm": 150}, "150 ppm"),
        ({"model": "timing-offset", "random_ns": 150e3}, "symbols of delay"),
    ],
)
def test_an_offset_beyond_the_search_is_named(entry, message):
    with pytest.warns(linksim.LinksimWarning, match=message):
        load_study("nr-pusch", {"pue.synchronise": True, "pue.receiver": [entry]})


def test_a_prefix_that_nr_does_not_have_is_named():
    with pytest.warns(linksim.LinksimWarning, match="neither NR's normal prefix of 36"):
        load_study("nr-pusch", {"waveform.prefix_samples": 50})


def test_a_station_protects_itself_across_longer_prefixes():
    keys = NR | {"schemes": "ficic", "drops": 2, "waveform.symbols": 28, "pico.coupling_db": -80}
    plain, protected = (per_drop(run(keys | {"pico.protection": on})) for on in (False, True))
    assert protected == pytest.approx(plain, abs=0.3)  # with nothing to guard against
