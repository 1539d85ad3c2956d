"""Over the whole schema: a key changes a result, or the run says that it did not."""

import re
import warnings
from dataclasses import replace

import numpy as np
import pytest

from linksim import InputError, registry
from linksim.registry import lookup
from linksim.runner.trial import Trial, run_trial
from linksim.scenario.loading import load_study
from linksim.scenario.table import keys_of
from support import SMALL_BAND

LINKS = ("ofdm", "narrowband", "point-to-point", "relay")

EXEMPT = {
    "format": "it is the file's, and has one value",
    "title": "it is shown, and no number follows from it",
    "link": "each is tested by itself",
    "channels.save": "it writes a file",
    "stop.errors": "a stop rule acts between trials",
    "stop.relative_width": "the same",
    "stop.seconds": "the same",
    "validation.tolerance_db": "one file serves both run and validate, and this is for validate",
    "validation.attribution": "the same",
    "validation.impairment_costs": "the same",
    "figure.x": "it lays out a figure",
    "figure.panels": "the same",
    "figure.column_mm": "the same",
    "figure.metric": "it orders the report",
    "figure.modulation": "it is for the constellations",
    "waveform.precision": "it saves time, and moves a number by less than is compared here",
    "coding.early_stop": "it saves time: a block whose CRC has passed stays right",
}

LIMITER = [{"model": "soft-limiter", "backoff_db": 1}]
# The first value that a setting does not hold already is tried.
VALUES = {
    "schemes": lambda link, folder: [["half-duplex"] if link == "relay" else ["ici-free"], ["hd"]],
    "sources": [["waveform"], ["formula"]],
    "drops": [3],
    "first_drop": [1],
    "seed": [2],
    "channels.file": lambda link, folder: [str(channel_file(folder))],
    "channels.content": ["paths"],
    "channels.layout": ["sionna"],
    "channels.normalise": [True],
    "channels.model": ["eva", "rayleigh"],
    "channels.delay_spread_ns": [300],
    "channels.fractional_delays": [True],
    "channels.speed_kmh": [100, 50],
    "channels.doppler_hz": [200],
    "channels.correlation": ["high"],
    "channels.carrier_ghz": [3.5],
    "channels.profile.delays_ns": [[0, 600]],
    "channels.profile.powers_db": [[0, -9]],
    "channels.profile.file": lambda link, folder: [str(profile_file(folder))],
    **{f"channels.{hop}": ["eva"] for hop in ("mbs_pbs", "mbs_pue", "pbs_pue", "mbs_mue")},
    "channels.penetration_loss_db": [10],
    "channels.propagation_delays": [True],
    "waveform.modulation": ["64qam"],
    "waveform.symbols": [24],
    "waveform.subframe_symbols": [8],
    "waveform.spacing_khz": [30, 60],
    "waveform.resource_blocks": [4],
    "waveform.channel_mhz": [5],
    "waveform.reference_signals": ["type-1"],
    "waveform.fft_size": [256],
    "waveform.subcarriers": [24],
    "waveform.prefix_samples": [30],
    "waveform.window_samples": [30],
    "waveform.sample_rate_hz": [3.84e6],
    "waveform.oversampling": [2],
    "waveform.roll_off": [0.5],
    "waveform.timing": ["true-delay", "aligned"],
    "waveform.bandwidth_hz": [960e3],
    "waveform.layers": [2, 1],
    "stop.metric": ["rate"],
    "validation.formula": ["halved"],
    "coding.code": ["turbo", "none"],
    "coding.cqi": [4],
    "coding.transmissions": [2],
    "coding.round_trip_subframes": [2],
    "coding.follow": [True],
    "coding.mcs": [4],
    "coding.mcs_table": [3],
    "coding.ldpc_iterations": [1],
    "coding.code_rate": [0.4],
    "coding.target_bler": [0.5],
    "coding.iterations": [1],
    "macro.antennas": [3],
    "macro.users": [2, 1],
    "macro.power_dbm": [40],
    "macro.modulation": ["qpsk"],
    "macro.radius_m": [400],
    "macro.user_spacing_m": [300],
    "macro.rate_bps_hz": [0.5],
    "macro.blank_share": [0.25],
    "macro.transmitter": [LIMITER],
    "pico.distance_m": [100],
    "pico.max_distance_m": [200],
    "pico.inr_db": [10],
    "pico.neighbour_distance_m": [90],
    "pico.user_distance_m": [30],
    "pico.users": [2, 1],
    "pico.fairness": [[1.0]],
    "pico.tx_antennas": [3],
    "pico.rx_antennas": [1],
    "pico.power_dbm": [27],
    "pico.delay_samples": [2],
    "pico.extra_delay_samples": [1],
    "pico.forward_taps": [2],
    "pico.forward_gain_db": [-3],
    "pico.min_aclr_db": [20],
    "pico.protection": [True],
    "pico.objective": ["throughput"],
    "pico.decoding_margin_db": [3],
    "pico.leak_coherence_ms": [10],
    "pico.sir_self_db": [100],
    "pico.coupling_db": [-55],
    "pico.analog_cancellation_db": [10],
    "pico.leak_taps": [2],
    "pico.self_interference.file": lambda link, folder: [str(leak_file(folder))],
    "pico.self_interference.gain_db": [-50],
    "pico.self_interference.tx_ports": [[1, 2]],
    "pico.self_interference.rx_ports": [[3, 4]],
    "pico.tx_distortion_db": [-50],
    "pico.rx_distortion_db": [-50],
    "pico.peak_limit_db": [6],
    "pico.canceller": ["none"],
    "pico.training_repeats": [50],
    "pico.training_samples": [200],
    "pico.train_under_macro": [True],
    "pico.design_residual": ["measured"],
    "pico.gaussian_equivalent": [True],
    "pico.transmitter": [LIMITER],
    "pico.receiver": [LIMITER],
    "pue.power_dbm": [0],
    "pue.estimator": ["least-squares", "lmmse"],
    "pue.phase_correction": [False],
    "pue.synchronise": [True],
    "pue.receiver": [LIMITER],
    "pue.antennas": [3],
    "pue.detector": ["zero-forcing"],
    "noise.snr_edge_db": [25],
    "noise.es_n0_db": [12],
    "noise.eb_n0_db": [3],
    "knowledge.estimation": ["imperfect", "perfect"],
    "knowledge.feedback": ["imperfect"],
    "knowledge.refresh_ms": [0.05],
    "knowledge.age_ms": [2],
    "knowledge.robust": [True],
    "relay.snr_in_db": [25],
    "relay.snr_out_db": [25],
    "relay.gain_db": [-3],
    "relay.residual_db": [-15],
    "relay.coupling_db": [30],
    "relay.delay_samples": [40],
    "relay.canceller": ["none"],
    "relay.protection": [True],
    "relay.transmitter": [LIMITER],
    "relay.receiver": [LIMITER],
    "destination.estimator": ["least-squares", "lmmse"],
    "destination.phase_correction": [False],
    "destination.synchronise": [True],
    "destination.receiver": [LIMITER],
}
# Neither half of a profile is valid alone.
PARTNERS = {
    "channels.profile.delays_ns": {"channels.profile.powers_db": [0, -3]},
    "channels.profile.powers_db": {"channels.profile.delays_ns": [0, 300]},
}

# With peaks for a limiter to clip.
ONE_CARRIER = {"waveform.modulation": "gaussian", "waveform.symbols": 160}
NR = {"waveform.spacing_khz": 15, "waveform.resource_blocks": 3}
FORMULA, HD = {"sources": ["formula"]}, {"schemes": ["hd"]}
CELL = {
    "plain": {"schemes": ["ficic"]},
    "formula": {**FORMULA, "schemes": ["ficic", "hd"]},
    "formula with a coupling": {**FORMULA, "schemes": ["ficic"], "pico.coupling_db": -50},
    "half duplex": HD,
    "silent macro station": {"schemes": ["ici-free"]},
    "other schemes": {**FORMULA, "schemes": ["eicic", "comp-cb"], "macro.antennas": 2},
    "several macro users": {**FORMULA, "schemes": ["comp-cb"], "macro.users": 2},
    "imperfect knowledge": {**FORMULA, "schemes": ["ficic"], "knowledge.estimation": "imperfect"},
}
SETTINGS = {
    "ofdm": CELL | {"moving": {**FORMULA, **HD, "channels.speed_kmh": 100}},
    "narrowband": CELL,
    "point-to-point": {
        "plain": {},
        "formula": {**FORMULA, "channels.model": "epa"},
        "waveform": {"sources": ["waveform"], "channels.model": "tdl-a"},
        "pilots": {"pue.estimator": "least-squares", "channels.model": "rayleigh"},
        "layers": {"waveform.layers": 2, "pue.antennas": 2, "channels.model": "rayleigh"},
        "nr": {**NR, "channels.model": "tdla30"},
        "nr with pilots": {**NR, "channels.model": "tdla30", "pue.estimator": "lmmse"},
        "one carrier": {"waveform.fft_size": 1},
        "coded": {"coding.code": "turbo", "coding.code_rate": 0.5, "noise.es_n0_db": 7},
        "ldpc": {"coding.code": "ldpc", "coding.mcs": 10, "noise.es_n0_db": 6},
    },
    "relay": {"plain": {}, "formula": FORMULA, "half duplex": {"schemes": ["half-duplex"]}},
}

SHIFTS_NOISE = "it is idle but for shifting the samples against those of the noise"
TOO_FAINT = "it allows for a distortion of −60 dB, and there is nothing else to doubt"
EXCUSED = {
    **{(name, "knowledge.robust"): TOO_FAINT for name in CELL if name != "imperfect knowledge"},
    ("nr with pilots", "waveform.reference_signals"): "it asks for what an estimator gets anyway",
    ("silent macro station", "macro.transmitter"): "some impairments radiate in silence too",
    ("silent macro station", "pico.delay_samples"): SHIFTS_NOISE,
    ("silent macro station", "pico.extra_delay_samples"): SHIFTS_NOISE,
    ("half duplex", "pico.delay_samples"): SHIFTS_NOISE,
    ("half duplex", "pico.extra_delay_samples"): SHIFTS_NOISE,
}


def channel_file(folder):
    random = np.random.default_rng(1)
    sizes = {"mbs_pbs": (2, 4), "mbs_pue": (1, 4), "pbs_pue": (1, 2), "mbs_mue": (1, 4)}
    sizes |= {"source_relay": (1, 1), "relay_destination": (1, 1)}
    hops = {
        name: random.normal(size=(3, *ends, 1, 2)) @ [1e-5, 1e-5j] for name, ends in sizes.items()
    }
    np.savez(folder / "hops.npz", **hops)
    return folder / "hops.npz"


def leak_file(folder):
    np.savez(folder / "leak.npz", taps=np.full((2, 2, 1), 1e-2))
    return folder / "leak.npz"


def profile_file(folder):
    (folder / "paths.csv").write_text("delay_ns,power_db\n0,0\n400,-3\n")
    return folder / "paths.csv"


@pytest.fixture
def halved(monkeypatch):
    def formula(drop, design):
        said = lookup("formula", "paper")(drop, design)
        return replace(said, sinr=said.sinr / 2)

    monkeypatch.setitem(registry._entries["formula"], "halved", formula)


def outcome_of(keys):
    """The numbers of each drop, and all that is said."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        scenario = load_study({}, keys).points[0].scenario
    drops = range(scenario.first_drop, scenario.first_drop + scenario.drops)
    outcome = run_trial(Trial(scenario, drops))
    numbers = {key: array for key, array in outcome.arrays.items() if key[0] == "metric"}
    return numbers, [str(warning.message) for warning in caught] + outcome.notes


def are_alike(first, second, metric=None):
    first, second = (
        {k: v for k, v in d.items() if metric in (None, k[-1])} for d in (first, second)
    )
    return first.keys() == second.keys() and all(
        first[k].shape == second[k].shape and np.allclose(first[k], second[k], rtol=1e-6, atol=0)
        for k in first
    )


def dotted_keys(link):
    return [key.dotted for key in keys_of(lookup("link", link).Settings())]


def test_every_key_has_a_value_to_try_or_a_reason_to_have_none():
    known = {key for link in LINKS for key in dotted_keys(link)}
    assert known == VALUES.keys() | EXEMPT.keys()


@pytest.mark.slow
@pytest.mark.parametrize(("link", "name"), [(link, n) for link in LINKS for n in SETTINGS[link]])
def test_a_key_changes_a_result_or_is_named(link, name, tmp_path, halved):
    base = {"link": link, "drops": 2, "waveform.symbols": 16, "waveform.subframe_symbols": 4}
    band = ONE_CARRIER if link == "narrowband" else {} if name.startswith("nr") else SMALL_BAND
    base |= band | SETTINGS[link][name]
    before, silent, slandered = outcome_of(base)[0], [], []
    for key in (key for key in dotted_keys(link) if key not in EXEMPT):
        if (name, key) in EXCUSED:
            continue
        values = VALUES[key](link, tmp_path) if callable(VALUES[key]) else VALUES[key]
        value = next(value for value in values if value != base.get(key))
        try:
            after, said = outcome_of({**base, **PARTNERS.get(key, {}), key: value})
        except InputError:
            continue
        naming = [note for note in said if re.search(rf"(?<![\w.]){re.escape(key)}\b", note)]
        clauses = (clause for note in naming for clause in note.split("; "))
        is_idle = any(key in c.partition(" no effect")[0] for c in clauses if " no effect" in c)
        if are_alike(before, after) and not (is_idle or any("ignored" in n for n in said)):
            silent.append(key)
        if is_idle and key not in PARTNERS and not are_alike(before, after, "rate"):
            slandered.append(key)
    assert not (silent or slandered), f"without effect or word: {silent}; called idle: {slandered}"
