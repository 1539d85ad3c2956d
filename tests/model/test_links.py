"""Links as users write them: what they get for it, and how their slips are met."""

import json
import shutil
import subprocess
import sys
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

import linksim
from linksim import InputError, blocks, links
from support import NARROW, SMALL_BAND, cli, per_drop, row, rows, run, slow, validate

EXAMPLES = Path(__file__).parents[2] / "examples"
SOURCE = '''
import numpy as np

import linksim
from linksim import blocks


class Hardware(linksim.Table):
    chain: tuple[linksim.BlockChoice, ...] = linksim.key((), "impairments")
    loss_db: float = linksim.key(0.0, "that the formula does not know of", ge=0)


@linksim.link("toy")
class Toy(linksim.Link):
    """QPSK through shadowing and fading."""

    class Settings(linksim.Scenario):
        snr_db: float = linksim.key(10.0, "Es/N0", le=100)
        hardware: Hardware = Hardware()

    schemes = {"loud": "Loud one", "soft": "Soft one"}
    metrics = {"heard_db": linksim.Metric("Power heard (dB)", "power", verdict=True)}
    labels = {"snr_db": "Toy's SNR (dB)"}

    @property
    def gain(self):
        return (0.5 + self.random("shadow").uniform()) / (1 + 3 * (self.scheme == "soft"))

    def wire(self):
        keys, graph, band = self.scenario, linksim.Graph(), self.band
        bits = graph.add("bits", blocks.RandomBits(band, 4))
        symbols = graph.add("mapper", blocks.Qam(4), bits)
        x = graph.add("modulator", blocks.Modulator(band), symbols)
        x = graph.add("hardware", blocks.Chain(keys.hardware.chain), x)
        x, channel = graph.add("air", blocks.Fading(self.channel("air")), x)
        x = graph.add("shadow", blocks.Gain(np.sqrt(self.gain)), x)
        graph.add("heard", blocks.PowerMeter(metric="heard_db"), x)
        x = graph.add("noise", blocks.Awgn(keys.snr_db - keys.hardware.loss_db, band), x)
        y = graph.add("demodulator", blocks.Demodulator(band), x)
        z, _ = graph.add("equaliser", blocks.Equaliser(snr_db=keys.snr_db), y, channel)
        graph.add("sinr", blocks.SinrMeter(), z, symbols)
        graph.add("ber", blocks.BerMeter(), graph.add("demapper", blocks.Demapper(4), z), bits)
        graph.add("spectrum", blocks.SpectrumMeter(bins=32), x)
        return graph

    def predict(self):
        gains = self.gain[:, None] * abs(self.channel("air").response[:, :, 0, 0]) ** 2
        sinr = gains * 10 ** (self.scenario.snr_db / 10)
        return linksim.Readings(sinr, {"heard_db": gains.mean(axis=1)}, bits_per_symbol=2)

    def assumptions(self):
        return [linksim.Assumption("a loss", {"hardware.loss_db": 0}), *super().assumptions()]

    def check(self):
        if self.scenario.snr_db == 13:
            raise linksim.InputError("snr_db = 13 is unlucky")
'''
TOY = {"link": "toy", **SMALL_BAND, "drops": 24}


def defined(source=SOURCE):
    """As a notebook would."""
    cell = {"__name__": "__main__"}
    exec(compile(source, "<cell>", "exec"), cell)
    return cell["Toy"]


@pytest.fixture
def toy():
    return defined()


def variant(toy, **members):
    linksim.link("toy")(type("Variant", (toy,), {"__module__": "__main__", **members}))


pytestmark = pytest.mark.filterwarnings("ignore::linksim.LinksimWarning")


def test_a_link_gets_sweeps_schemes_intervals_and_verdicts_on_its_own_metric_too(toy):
    results = validate(TOY, sweep={"snr_db": [3, 8]})
    assert results.passed and len(results.verdicts) == 2 * 2 * 3
    assert set(results.verdicts["quantity"]) == {"sinr", "ber", "heard_db"}
    loud, soft = (per_drop(results, "heard_db", scheme=s, snr_db=3) for s in ("loud", "soft"))
    np.testing.assert_allclose(loud - soft, 10 * np.log10(4))
    assert loud.std() > 1 and row(results, "ber", scheme="loud", snr_db=3).count == 24 * 112 * 72


def test_its_own_assumptions_and_each_impairment_are_causes(toy):
    hardware = {"hardware.loss_db": 2, "hardware.chain": [{"model": "rapp", "backoff_db": 30}]}
    results = validate({**TOY, **hardware, "schemes": "loud"})
    shares = rows(results.attribution, quantity="sinr").set_index("cause")["explained_db"]
    expected = {"a loss": -2, "rapp (hardware.1)": 0, "left over": 0}
    assert shares.to_dict() == pytest.approx(expected, abs=0.1)


def test_the_waveform_never_sees_the_formula(toy):
    right = run(TOY)
    variant(toy, predict=lambda self: linksim.Readings(np.ones(len(self.drops))))
    wrong = validate(TOY)
    assert np.array_equal(per_drop(right, "ber"), per_drop(wrong, "ber")) and not wrong.passed


def test_it_stops_by_the_rules_goes_on_and_is_refused_once_edited(toy, tmp_path):
    keys = {**TOY, "waveform.symbols": 4, "drops": 10**5, "stop.errors": 5000}
    first = run(keys, out=tmp_path)
    assert first.info["points"][0] == {"values": {}, "drops": 512, "stopped": "errors"}
    more = run({"stop.errors": 15000}, tmp_path / "scenario.toml", out=tmp_path)
    assert more.drops.head(len(first.drops)).equals(first.drops) and len(more.drops) > len(
        first.drops
    )
    for old, new in (
        ("key(10.0", "key(11.0"),
        ("0.5 + self", "0.6 + self"),
        ("Qam(4)", "Qam(2 + 2.0)"),
    ):
        defined(SOURCE.replace(old, new))
        with pytest.raises(InputError, match="other contents of the link"):
            run(keys, out=tmp_path)


def test_its_channels_are_saved_and_read_back(toy, tmp_path):
    first = run({**TOY, "channels.model": "eva", "channels.save": True}, out=tmp_path)
    keys = {key: value for key, value in TOY.items() if key != "drops"}
    assert run({**keys, "channels.file": tmp_path / "channels.npz"}).table.equals(first.table)


def test_a_key_that_it_never_reads_is_named(toy):
    results = run({**TOY, "waveform.modulation": "64qam", "snr_db": 5, "channels.model": "eva"})
    assert results.info["notes"] == [
        "waveform.modulation has no effect on the toy link's formula and waveform"
    ]


@pytest.mark.slow
@pytest.mark.parametrize("way", ["plug-in file", "entry point", "script"])
def test_it_runs_on_workers_and_its_report_needs_no_plug_in(way, toy, tmp_path):
    (tmp_path / "toy.py").write_text(SOURCE)
    (tmp_path / "s.toml").write_text(
        'link = "toy"\ndrops = 300\nwaveform.symbols = 4\n[sweep]\nsnr_db = [0, 5]\n'
    )
    words = ["run", "s.toml", "--jobs", 2, "--out", "out"]
    if way == "script":
        call = 'linksim.run("s.toml", jobs=2, out="out")'
        done = subprocess.run([sys.executable, "-c", f"{SOURCE}\n{call}"], cwd=tmp_path)
    elif way == "entry point":
        (tmp_path / "toy-1.dist-info").mkdir()
        (tmp_path / "toy-1.dist-info" / "METADATA").write_text("Name: toy\nVersion: 1\n")
        (tmp_path / "toy-1.dist-info" / "entry_points.txt").write_text(
            "[linksim.plugins]\ntoy = toy"
        )
        done = cli(*words, cwd=tmp_path)
    else:
        done = cli(*words, "--plugin", "toy.py", cwd=tmp_path)
    assert done.returncode == 0, done.stderr
    assert linksim.load(tmp_path / "out").table.equals(run({}, tmp_path / "s.toml").table)
    elsewhere = shutil.copytree(tmp_path / "out", tmp_path / "far" / "out")
    (elsewhere / "report.html").unlink()
    assert "Power heard (dB)" in cli("report", "out", cwd=elsewhere.parent).stdout
    page = (elsewhere / "report.html").read_text("utf-8")
    assert all(
        words in page for words in ("Soft one", ">equaliser<", "heard_db.png", "spectra.png")
    )
    assert linksim.load(elsewhere).plot().axes[0].get_xlabel() == "Toy's SNR (dB)"


def test_a_partial_run_is_read_without_the_plug_in(toy, tmp_path, monkeypatch):
    whole = run(TOY, out=tmp_path)
    facts = json.loads((tmp_path / "run.json").read_text("utf-8"))
    (tmp_path / "run.json").write_text(json.dumps(facts | {"finished": False}))
    monkeypatch.delitem(linksim.registry._entries["link"], "toy")
    assert linksim.load(tmp_path).table.equals(whole.table)


def settings(**fields):
    annotations = {name: type(value) for name, value in fields.items()}
    given = {name: value for name, value in fields.items() if name != "bare"}
    return type("Settings", (linksim.Scenario,), {"__annotations__": annotations, **given})


@pytest.mark.parametrize(
    ("base", "members", "message"),
    [
        (object, {}, "must be a subclass of linksim.Link"),
        (linksim.Link, {"wire": linksim.Link.wire}, "must define wire"),
        (links.DataLink, {}, "must define known_channel"),
        (linksim.Link, {"wire": lambda self, graph: graph}, r"must have wire\(self\)"),
        (linksim.Link, {"predict": lambda self, drop, design: 1}, r"predict\(self\)"),
        (linksim.Link, {"__init__": lambda self, snr: None}, "must not change __init__"),
        (linksim.Link, {"time_share": lambda self: 0.5}, "time_share as a property"),
        (linksim.Link, {"Settings": linksim.Table}, "subclass of linksim.Scenario"),
        (links.CellLink, {"Settings": settings()}, "its base's Settings"),
        (linksim.Link, {"Settings": settings(bare=1.0)}, "give its key bare a default"),
        (linksim.Link, {"Settings": settings(SNR=1.0)}, "keys are in lower case"),
        (linksim.Link, {"metrics": {"x": "label"}}, "to linksim.Metric"),
        (linksim.Link, {"metrics": {"../x": linksim.Metric("x")}}, "a name of its own"),
        (linksim.Link, {"metrics": {"ber": linksim.Metric("x")}}, "a name of its own"),
        (linksim.Link, {"labels": {"drop": "Drops"}}, "a label for drop, which is no key"),
        (linksim.Link, {"schemes": "mine"}, "schemes as a list"),
        (linksim.Link, {"schemes": ["Full Duplex"]}, "lower case"),
    ],
)
def test_a_class_of_the_wrong_shape_is_refused_when_it_is_registered(base, members, message):
    made = type("Wrong", (base,), {"__module__": "mine", "wire": lambda self: None, **members})
    with pytest.raises(InputError, match=message):
        linksim.link("wrong")(made)
    assert "wrong" not in linksim.registry.entries("link")


def says(*given, **more):
    return {"predict": lambda self: linksim.Readings(*given, **more)}


@pytest.mark.parametrize(
    ("members", "keys", "message"),
    [
        ({}, {"snr_db": 101}, "snr_db = 101: should be less"),
        ({}, {"snr_db": 13}, "unlucky"),
        ({}, {"hardware.los_db": 1}, "did you mean hardware.loss_db"),
        ({}, {"hardware.chain": "rap"}, "hardware.chain.1: .* did you mean rapp"),
        ({}, {"schemes": "lout"}, "did you mean loud"),
        ({}, {"coding.code": "turbo"}, "has no key coding"),
        ({}, {"stop.metric": "bler"}, "bler is not measured"),
        ({"time_share": 1.5}, {}, "time_share is 1.5, but must lie from 0 to 1"),
        ({"wire": lambda self: None}, {}, "must return a linksim.Graph"),
        ({"wire": lambda self: linksim.Graph()}, {}, "has no meter"),
        ({"predict": lambda self: 1 / 0}, {}, "link Variant in .* ZeroDivisionError"),
        ({"predict": lambda self: np.ones(24)}, {}, "must return linksim.Readings"),
        (says(-3.0), {}, "linear, so 0 or more"),
        (says(np.ones(5)), {}, r"shape \(5,\)"),
        (says(np.ones((24, 2))), {}, "the band has 36 subcarriers"),
        (says(np.ones((24, 1, 2))), {}, "sinr for 1 users, but the source formula for 2"),
        (says(metrics={"herd_db": 1}), {}, "did you mean heard_db"),
        (says(metrics={"rate": 1}), {}, "follows from the SINR"),
    ],
)
def test_a_slip_is_met_with_its_cause(toy, members, keys, message):
    variant(toy, **members)
    with pytest.raises(InputError, match=message):
        run(TOY | keys)


@pytest.mark.parametrize("name", ["point-to-point", "narrowband", "ofdm", "relay"])
def test_an_empty_subclass_of_a_built_in_link_has_its_physics(name):
    base = linksim.registry.lookup("link", name)
    linksim.link("same")(type("Same", (base,), {"__module__": "__main__"}))
    keys = {"drops": 3, "waveform.symbols": 14, "channels.model": "rayleigh"}
    assert run({**keys, "link": "same"}).table.equals(run({**keys, "link": name}).table)


def test_a_cells_subclass_adds_a_key_that_its_formula_reads():
    @linksim.link("noisier")
    class Noisier(links.NarrowbandLink):
        class Settings(links.CellLink.Settings):
            extra: float = linksim.key(0.0, "noise, over the users' own")

        def at_users(self, graph, air):
            watts = self.scenario.extra * self.drop.radio.noise_power
            return graph.add("extra", blocks.Awgn(power=watts), air)

    @linksim.formula("noisier")
    def noisier(drop, design):
        said = linksim.theory.paper(drop, design)
        return linksim.Prediction(said.sinr / (1 + drop.scenario.extra), said.tx_power)

    keys = {**NARROW, "link": "noisier", "schemes": "ici-free", "extra": 3, "drops": 64}
    keys |= {"validation.attribution": False, "waveform.modulation": "gaussian"}
    assert validate({**keys, "validation.formula": "noisier"}).passed and not validate(keys).passed


def test_a_sweep_goes_over_links_and_its_stored_scenario_repeats_it(tmp_path):
    keys = {"drops": 2, "waveform.symbols": 14, "sources": "formula"}
    first = run(keys, sweep={"link": ["point-to-point", "narrowband", "ofdm"]}, out=tmp_path)
    assert set(first.table["scheme"]) == {"point-to-point", "ficic", "hd", "ici-free"}
    assert run({}, tmp_path / "scenario.toml", out=tmp_path).table.equals(first.table)


def test_the_two_way_example_passes_its_validation():
    results = validate({}, EXAMPLES / "two_way.toml", plugins=EXAMPLES / "two_way.py")
    assert results.passed and {"1", "2"} <= set(results.verdicts["user"])


def test_an_assumption_that_switches_off_nothing_is_refused_before_any_trial(toy, tmp_path):
    variant(toy, assumptions=lambda self: [linksim.Assumption("shade", off=["shadwo"])])
    with pytest.raises(linksim.InputError, match=r"switches off 'shadwo'.*did you mean shadow"):
        validate(TOY, out=tmp_path / "out")
    assert not (tmp_path / "out").exists()


@pytest.mark.slow
@pytest.mark.parametrize(
    "is_off", [lambda off: "loss" in off, lambda off: {"loss"} & off, lambda off: len(off)]
)
def test_a_name_for_which_only_the_simulation_looks_may_be_switched_off(toy, is_off):
    def simulate(self):
        loss = {"hardware.loss_db": 0 if is_off(self.off) else 2}
        return toy.simulate(replace(self, scenario=self.scenario.changed(loss)))

    found = [linksim.Assumption("a loss", off=["loss"])]
    variant(toy, simulate=simulate, assumptions=lambda self: found)
    shares = rows(validate({**TOY, "schemes": "loud"}).attribution, quantity="sinr", cause="a loss")
    assert shares["explained_db"].tolist() == pytest.approx([-2], abs=0.1)


@pytest.mark.parametrize(
    ("errors_db", "words"),
    [
        ([0.3], "the formula agrees"),
        slow([1.2], "but its SINR for loud one is 1.2 dB above the measured one"),
        slow([9] + [0] * 23, "but its SINR for loud one is 1.1 dB above the measured one"),
        slow([1.7, -1.7], "but its SINR for loud one is off by 1.7 dB rms from drop to drop"),
    ],
)
def test_a_rate_within_5_percent_agrees_only_where_a_validation_does(toy, errors_db, words):
    def predict(self):
        factors = 10 ** (np.resize(errors_db, 24)[self.drops] / 10)
        return linksim.Readings(toy.predict(self).sinr * factors[:, None])

    variant(toy, predict=predict)
    keys = {**TOY, "snr_db": 40, "schemes": "loud", "validation.attribution": False}
    results = run(keys)
    assert row(results, source="formula").value == pytest.approx(row(results).value, rel=0.05)
    assert words in results.finding
    assert validate(keys).passed == ("agrees" in words)


@pytest.mark.slow
def test_a_sweeps_finding_names_the_point_at_which_the_sinr_is_off(toy):
    results = run({**TOY, "snr_db": 40, "schemes": "loud"}, sweep={"hardware.loss_db": [0, 1.2]})
    assert "is 1.2 dB above the measured one (hardware.loss_db" in results.finding
    assert results.finding.endswith("1.2).")
