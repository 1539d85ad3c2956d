"""Probes, designs and SINRs by subcarrier are those of the run's own drops."""

import json
import shutil
from pathlib import Path

import numpy as np
import pytest
import sigmf
from typer.testing import CliRunner

import linksim
from linksim import InputError, blocks, registry
from linksim.cli.main import app
from support import DIRECT, SMALL_BAND, per_drop, run, validate

CELL = SMALL_BAND | {"drops": 3, "schemes": ["ficic", "hd"], "waveform.symbols": 28}
PLAIN = DIRECT | SMALL_BAND | {"drops": 3, "waveform.symbols": 4, "noise.es_n0_db": 3}
EXAMPLES = Path(__file__).parents[2] / "examples"
slow = pytest.mark.slow


def body_of(trace):
    return np.concatenate([trace.samples[slot] for slot in trace.body])


def power_dbm(trace):
    return 10 * np.log10(np.mean(abs(body_of(trace)) ** 2, axis=0).sum()) + 30


def filtered(x, taps, spacing=1):
    """(sample, listening antenna) through (transmit antenna, listening antenna, tap)."""
    late = (np.pad(x, [(k * spacing, 0), (0, 0)])[: len(x)] for k in range(taps.shape[-1]))
    return sum(each @ taps[..., k].T for k, each in enumerate(late))


def no_trials(monkeypatch):
    def refuse(trial):
        raise AssertionError("a trial was run")

    monkeypatch.setattr("linksim.runner.executors.run_trial", refuse)


@pytest.fixture
def own_registry(monkeypatch):
    monkeypatch.setitem(registry._entries, "link", dict(registry.entries("link")))


@pytest.fixture(scope="module")
def cell():
    return run(CELL, probes=["pico.radiated", "pico.canceller"], probe_drop=2)


@slow
@pytest.mark.parametrize("scheme", ["ficic", "hd"])
def test_the_radiated_wire_has_the_power_of_that_drops_row(cell, scheme):
    measured = per_drop(cell, "tx_power_dbm", scheme=scheme)
    assert power_dbm(cell.probe("pico.radiated", scheme)) == pytest.approx(measured[2], abs=1e-9)
    other = cell.probe("pico.radiated", scheme, drop=0)
    assert power_dbm(other) == pytest.approx(measured[0], abs=1e-9)
    assert abs(measured[0] - measured[2]) > 1e-4


@slow
def test_a_wire_is_recorded_for_the_schemes_that_have_it(cell):
    assert cell.probes[["wire", "scheme"]].to_numpy().tolist() == [
        ["pico.radiated", "ficic"],
        ["pico.radiated", "hd"],
        ["pico.canceller", "ficic"],
    ]
    with pytest.raises(InputError, match=r"hd has no wire pico.canceller: it is a wire of ficic"):
        cell.probe("pico.canceller", "hd")


@slow
def test_the_training_slots_are_where_the_station_sends_no_data(cell):
    data = cell.probe("pico.modulator", "ficic")
    assert len(data.training) == len(data.body) == 2
    assert not any(data.samples[slot].any() for slot in data.training)
    assert abs(body_of(data)).min() > 0
    assert sum(slot.stop - slot.start for slot in data.training + data.body) == len(data.samples)
    assert cell.probe("pico.radiated", "hd").training == ()


def test_probed_symbols_demodulate_to_that_drops_bit_error_rate():
    keys = PLAIN | {"waveform.modulation": "qpsk", "first_drop": 5}
    results = run(keys, probes=["pico.symbols", "pue.noise"], probe_drop=6)
    sent, heard = results.probe("pico.symbols").samples, results.probe("pue.noise").samples
    bins = np.fft.fft(heard.reshape(4, 96)[:, 32:])[:, np.r_[-18:0, 1:19]]
    wrong = [np.sign(part(bins)) != np.sign(part(sent[:, 0])) for part in (np.real, np.imag)]
    assert np.mean(wrong) == pytest.approx(per_drop(results, "ber")[1])
    assert len(set(per_drop(results, "ber"))) == 3
    alone = run(keys | {"first_drop": 6, "drops": 1}, probes="pue.noise")
    assert np.array_equal(alone.probe("pue.noise").samples, heard)
    part = results.probe("pue.noise", samples=(100, 150))
    assert part.first == 100 and np.array_equal(part.samples, heard[100:150])
    assert part.body == (slice(0, 50),)


@slow
def test_the_recording_is_valid_sigmf_with_the_true_rate_the_carrier_and_the_trainings(tmp_path):
    keys = CELL | {"waveform.oversampling": 2, "channels.carrier_ghz": 3.5, "schemes": "ficic"}
    trace = run(keys, out=tmp_path, probes=["pico.radiated"]).probe("pico.radiated")
    file = sigmf.sigmffile.fromfile(str(tmp_path / "probes/ficic_drop0_pico.radiated.sigmf-meta"))
    file.validate()
    assert file.get_global_field("core:sample_rate") == 2 * 7.68e6
    assert file.get_captures()[0]["core:frequency"] == 3.5e9
    np.testing.assert_allclose(file.read_samples(), trace.samples, rtol=1e-6)
    marks = [each for each in file.get_annotations() if each.get("core:label") == "training"]
    symbol, training = 2 * 96, marks[0]["core:sample_count"]
    assert [each["core:sample_start"] for each in marks] == [0, training + 14 * symbol]
    assert len(trace.samples) == 2 * training + 28 * symbol
    recording = linksim.read_recording(trace.file)
    assert np.array_equal(recording.samples, trace.samples) and recording.sample_rate_hz == 15.36e6


@slow
def test_every_wire_of_a_coded_link_reads_back_as_it_was(tmp_path):
    keys = PLAIN | {"waveform.symbols": 28, "coding.code": "turbo", "coding.cqi": 4}
    keys |= {"waveform.layers": 2, "pue.antennas": 2, "channels.model": "rayleigh"}
    wires = linksim.wires({}, set=keys)
    assert set(wires["carries"]) == {kind.value for kind in linksim.Kind}
    run(keys, out=tmp_path, probes=wires["wire"])
    stored, fresh = linksim.load(tmp_path), run(keys)
    for wire in wires.itertuples():
        trace, again = stored.probe(wire.wire), fresh.probe(wire.wire)
        assert trace.samples.shape[1:] == wire.shape and trace.rate_hz == wire.rate_hz
        assert trace.samples.dtype == again.samples.dtype and trace.body == again.body
        assert np.array_equal(trace.samples, again.samples)
        sigmf.sigmffile.fromfile(str(trace.file)).validate()
        channels = linksim.read_recording(trace.file).samples
        assert np.array_equal(channels[:, -1], trace.samples[:, -1].ravel())


@pytest.mark.parametrize(
    ("keys", "options", "words"),
    [
        ({}, {"probes": ["pue.nose"]}, "no wire 'pue.nose' to probe: did you mean pue.noise"),
        ({}, {"probes": ["pue"]}, "choose from pue.demodulator, "),
        ({}, {"probes": [3]}, "should be names of wires"),
        ({}, {"probe_drop": 1}, "need a wire"),
        ({}, {"probes": ["channel.samples"], "probe_drop": 1.5}, "should be a whole number"),
        ({}, {"probes": ["pue.noise"], "probe_drop": 3}, "the run has the drops 0 to 2"),
        ({}, {"probes": ["pue.noise"], "probe_samples": (5, 5)}, "a later stop"),
        ({}, {"probes": ["pue.noise"], "probe_samples": (384, 400)}, "but a drop has 384"),
        ({"sources": "formula"}, {"probes": ["pue.noise"]}, "add waveform to sources"),
        ({"waveform.symbols": 10**6}, {"probes": ["pue.noise"]}, "96,000,000 values.*START:STOP"),
    ],
)
def test_a_bad_probe_is_refused_before_any_trial(keys, options, words, tmp_path, monkeypatch):
    no_trials(monkeypatch)
    with pytest.raises(InputError, match=words):
        run(PLAIN | keys, out=tmp_path / "out", **options)
    assert not (tmp_path / "out").exists()


@slow
def test_probes_join_a_finished_folder_and_go_only_with_its_trials(tmp_path, monkeypatch):
    sweep, probes = {"noise.es_n0_db": [0, 3]}, tmp_path / "probes"
    first = run(PLAIN, sweep=sweep, out=tmp_path)
    with monkeypatch.context() as patch:
        no_trials(patch)
        run(PLAIN, sweep=sweep, out=tmp_path, probes=["pue.noise"])
        probed = run(PLAIN, sweep=sweep, out=tmp_path, probes=["pue.noise"], probe_drop=1)
    assert probed.table.equals(first.table) and list(probed.probes["drop"]) == [0, 0, 1, 1]
    with pytest.raises(InputError, match="any of 2 points"):
        probed.probe("pue.noise")

    grown = run(PLAIN, sweep={"noise.es_n0_db": [-3, 0, 3]}, out=tmp_path)
    trace = grown.probe("pue.noise", where={"noise.es_n0_db": 3})
    assert trace.file.name == "point-to-point_drop1_pue.noise_noise.es_n0_db=3.sigmf-meta"
    assert np.array_equal(trace.samples, run(PLAIN).probe("pue.noise", drop=1).samples)

    (probes / "notes.txt").write_text("mine")
    trace.file.write_text("edited")
    with pytest.raises(InputError, match="never replaces your files"):
        run(PLAIN, sweep=sweep, out=tmp_path, probes="pue.noise", probe_drop=1, overwrite=True)
    with pytest.warns(linksim.LinksimWarning, match="has changed"):
        again = linksim.load(tmp_path).probe("pue.noise", where={"noise.es_n0_db": 3})
    assert np.array_equal(again.samples, trace.samples)
    assert run(PLAIN | {"seed": 2}, out=tmp_path, overwrite=True).probes.empty
    assert {path.name for path in probes.iterdir()} == {".written", "notes.txt", trace.file.name}


@slow
def test_a_drop_that_a_stop_rule_leaves_out_gets_a_note_and_no_probe():
    keys = PLAIN | {"drops": 600, "stop.errors": 1}
    results = run(keys, probes=["pue.noise"], probe_drop=599)
    assert results.probes.empty
    assert "nothing is probed, because drop 599 was not reached" in results.info["notes"]


class Noisy(linksim.Link):
    """Its wires have names that no file could have, and it runs its own simulation."""

    def wire(self):
        graph = linksim.Graph()
        symbols = graph.add("symbols", blocks.RandomSymbols(self.band, "qpsk"))
        sent = graph.add("../A/b", blocks.Modulator(self.band), symbols)
        graph.add("../a/b", blocks.Gain(2.0), sent)
        graph.add("meter", blocks.PowerMeter(metric="tx_power_dbm"), sent)
        return graph

    def seed_of_its_own(self):
        return 99

    def simulate(self):
        options = {"drops": self.drops, "seed": self.seed_of_its_own(), "probes": ["../A/b"]}
        simulation = linksim.Simulation(self.wire(), **options)
        simulation.run(200)
        watts = np.mean(abs(simulation.probes["../A/b"].values[:, :200]) ** 2, axis=(1, 2))
        return linksim.Readings(metrics={"tx_power_dbm": watts})


@slow
def test_a_link_with_its_own_simulation_and_odd_names_is_probed(tmp_path, own_registry):
    linksim.link("noisy")(Noisy)
    keys = SMALL_BAND | {"link": "noisy", "drops": 3, "sources": "waveform"}
    results = run(keys, out=tmp_path / "out", probes=["../A/b", "../a/b"], probe_drop=1)
    sent, doubled = results.probe("../A/b"), results.probe("../a/b")
    dbm = 10 * np.log10(np.mean(abs(sent.samples) ** 2)) + 30
    assert dbm == pytest.approx(per_drop(results, "tx_power_dbm")[1], abs=1e-9)
    assert np.array_equal(doubled.samples, 2 * sent.samples)
    assert sent.file.parent == doubled.file.parent == tmp_path / "out" / "probes"


def test_a_drop_that_comes_out_otherwise_is_refused(own_registry, monkeypatch):
    linksim.link("noisy")(Noisy)
    results = run(SMALL_BAND | {"link": "noisy", "drops": 2, "sources": "waveform"})
    monkeypatch.setattr(Noisy, "seed_of_its_own", lambda self: 100)
    with pytest.raises(InputError, match="drop 0 of noisy was run again, and gives tx_power_dbm"):
        results.probe("symbols")


@slow
def test_a_drop_that_depends_on_its_batch_is_probed_within_it(own_registry, monkeypatch):
    monkeypatch.setattr(Noisy, "seed_of_its_own", lambda self: len(self.drops))
    linksim.link("noisy")(Noisy)
    results = run(SMALL_BAND | {"link": "noisy", "drops": 3, "sources": "waveform"})
    dbm = 10 * np.log10(np.mean(abs(results.probe("../A/b", drop=2).samples) ** 2)) + 30
    assert dbm == pytest.approx(per_drop(results, "tx_power_dbm")[2], abs=1e-9)


@slow
def test_a_changed_channel_file_gives_no_designs(tmp_path):
    keys = CELL | {"sources": "formula"}
    for seed in (1, 2):
        run(keys | {"seed": seed, "channels.save": True}, out=tmp_path / str(seed))
    file = shutil.copy(tmp_path / "1/channels.npz", tmp_path / "measured.npz")
    results = run(keys | {"channels.file": str(file)}, out=tmp_path / "out")
    assert results.designs()[0].forwarding.any()
    shutil.copy(tmp_path / "2/channels.npz", file)
    changed = pytest.warns(linksim.LinksimWarning, match="has changed since")
    with changed, pytest.raises(InputError, match="not the drop of these results"):
        linksim.load(tmp_path / "out").designs()


@slow
def test_the_examples_link_marks_trainings_only_where_it_trains():
    options = {"plugins": [EXAMPLES / "two_way.py"], "probes": ["radio_a.mute"]}
    results = run(SMALL_BAND | {"link": "two-way", "drops": 2, "waveform.symbols": 28}, **options)
    full, half = (results.probe("radio_a.mute", scheme) for scheme in ("fd", "hd"))
    assert len(full.training) == 2 and half.training == ()
    assert not any(full.samples[slot].any() for slot in full.training)
    assert abs(body_of(full)).min() > 0


@slow
def test_a_validations_probe_is_of_the_measured_run_and_not_of_a_rehearsal():
    keys = CELL | {"schemes": "ficic", "coding.code": "turbo", "pico.protection": True}
    results = validate(keys | {"validation.attribution": False}, probes="pico.radiated")
    measured = per_drop(results, "tx_power_dbm")[0]
    assert power_dbm(results.probe("pico.radiated")) == pytest.approx(measured, abs=1e-9)


@slow
def test_a_protected_relays_probe_is_of_the_measured_run_and_not_of_its_start_up():
    keys = SMALL_BAND | {"drops": 2, "schemes": "full-duplex", "relay.protection": True}
    results = run(keys | {"waveform.symbols": 28}, "relay", probes="source.modulator")
    trace = results.probe("source.modulator")
    assert len(trace.samples) == 2 * trace.training[1].start
    assert not any("probes" in note for note in results.info["notes"])


@slow
@pytest.mark.parametrize(
    ("keys", "least"),
    [
        ({"waveform.oversampling": 2, "pico.forward_gain_db": -3}, 1),
        ({"channels.speed_kmh": 100, "knowledge.refresh_ms": 0.3, "waveform.symbols": 84}, 3),
        ({"pico.protection": True, "pico.forward_gain_db": 30, "waveform.symbols": 84}, 1),
        ({"schemes": "ficic+eicic", "waveform.symbols": 56}, 2),
    ],
)
def test_the_designs_taps_turn_the_filters_input_into_its_output(keys, least):
    results = run(CELL | {"schemes": "ficic"} | keys)
    x, y = (results.probe(wire, drop=1) for wire in ("pico.delay", "pico.forwarding"))
    designs = results.designs(drop=1)
    assert len(designs) >= least and sum(each.share for each in designs) == pytest.approx(1)
    assert sorted(k for each in designs for k in each.subframes) == list(range(len(y.body)))
    for design in designs:
        taps = np.zeros((2, 2, 1)) if design.forwarding is None else design.forwarding[0]
        expected = filtered(x.samples, taps, keys.get("waveform.oversampling", 1))
        for slot in (y.body[k] for k in design.subframes):
            np.testing.assert_allclose(y.samples[slot], expected[slot], atol=1e-9)
    if "pico.protection" in keys:
        fell_back = sum(each.share for each in designs if each.level == 3)
        assert fell_back == pytest.approx(per_drop(results, "fell_back")[1]) and designs[-1].level
    else:
        assert designs[0].level is None


@slow
def test_a_formulas_designs_are_those_of_the_waveform_and_its_precoder(cell):
    (used,), (planned,) = cell.designs(), run(CELL | {"sources": "formula"}).designs(drop=2)
    assert isinstance(used, linksim.Design) and used.drop == 2
    np.testing.assert_allclose(planned.forwarding, used.forwarding, rtol=1e-6)
    symbols, spread = (body_of(cell.probe(wire)) for wire in ("pico.symbols", "pico.precoder"))
    np.testing.assert_allclose(np.einsum("kas,nsk->nak", used.data[0], symbols), spread, atol=1e-12)


@slow
def test_the_command_line_gives_the_output_and_the_taps_as_files(tmp_path, cell):
    settings = [word for k, v in CELL.items() for word in ("--set", f"{k}={json.dumps(v)}")]
    (tmp_path / "cell.toml").write_text("")
    words = ["run", tmp_path / "cell.toml", *settings, "--jobs", 1, "--out", tmp_path / "out"]
    words += ["--probe", "pico.radiated", "--probe-drop", 2, "--probe-samples", "10:500"]
    assert CliRunner().invoke(app, map(str, words), catch_exceptions=False).exit_code == 0
    folder, (design,) = tmp_path / "out/probes", cell.designs("ficic")
    file = folder / "ficic_drop2_pico.radiated_samples10-500.sigmf-meta"
    whole = cell.probe("pico.radiated", "ficic").samples
    np.testing.assert_allclose(linksim.read_recording(file).samples, whole[10:500], atol=1e-12)
    rows = np.loadtxt(folder / "ficic_drop2_taps.csv", delimiter=",", skiprows=1)
    at = tuple(rows[:, 1:4].astype(int).T)
    np.testing.assert_allclose(rows[:, 4] + 1j * rows[:, 5], design.forwarding[0][at])
    with np.load(folder / "ficic_drop2_designs.npz") as arrays:
        np.testing.assert_allclose(arrays["data_0"], design.data[0])
    assert len(rows) == design.forwarding.size and not (folder / "hd_drop2_taps.csv").exists()


def test_the_wires_command_names_each_wires_kind_shape_rate_and_schemes():
    words = ["wires", "relay", "--set", "waveform.oversampling=2"]
    lines = CliRunner().invoke(app, words, catch_exceptions=False).output.splitlines()
    found = {line.split()[0]: " ".join(line.split()[1:]) for line in lines}
    assert found["relay.radiated"] == "samples 1 15,360,000 full-duplex, half-duplex"
    assert found["source.symbols"].startswith(f"symbol grid 1 × 300 {7.68e6 / 548:,.2f}")


@slow
def test_the_subcarriers_sinrs_give_each_drops_rate_in_every_source():
    keys = CELL | {"schemes": ["ficic", "eicic"], "pico.users": 2, "waveform.symbols": 56}
    results = run(keys, sweep={"pico.sir_self_db": [90, np.inf]})
    table, names = results.sinr_by_subcarrier(), ["pico.sir_self_db", "drop", "scheme", "source"]
    table["rate"] = table["share"] * np.log2(1 + 10 ** (table["sinr_db"] / 10)) / 36
    rates = table.groupby([*names, "user"])["rate"].sum()
    stored = results.drops.query("metric == 'rate' and user != 'all'").set_index([*names, "user"])
    assert len(rates) == len(stored) == 2 * 3 * 2 * 2 * 2
    np.testing.assert_allclose(rates[stored.index], stored["value"], atol=1e-9)


def test_the_subcarriers_sinr_follows_the_channels_response_at_its_frequency(tmp_path):
    np.savez(tmp_path / "echo.npz", pbs_pue=np.tile([0.8, 0.6j], (3, 1, 1, 1)))
    results = run(PLAIN | {"channels.file": str(tmp_path / "echo.npz"), "sources": "formula"})
    table = results.sinr_by_subcarrier(drops=[0, 2])
    response = 0.8 + 0.6j * np.exp(-2j * np.pi * table["frequency_hz"] / 7.68e6)
    np.testing.assert_allclose(table["sinr"], 10**0.3 * abs(response) ** 2)
    assert list(table["drop"].unique()) == [0, 2] and len(table) == 72
    with pytest.raises(InputError, match="no drop 3: theirs go from 0 to 2"):
        results.sinr_by_subcarrier(drops=3)
    with pytest.raises(InputError, match="the point-to-point link has no designs"):
        results.designs()


def test_a_later_part_does_not_hide_the_whole_drop(tmp_path):
    whole = run(PLAIN, out=tmp_path, probes="pue.noise").probe("pue.noise").samples
    later = run(PLAIN, out=tmp_path, probes="pue.noise", probe_samples=(5, 9))
    assert np.array_equal(later.probe("pue.noise", "Point-To-Point").samples, whole)
    assert np.array_equal(later.probe("pue.noise", samples=(5, 9)).samples, whole[5:9])
