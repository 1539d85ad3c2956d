"""The pico station's self-interference, from a network analyser's file or a capture's fit."""

import numpy as np
import pytest
from typer.testing import CliRunner

import linksim
from channel_support import RATE_HZ, USED_HZ, error_db, of_taps, response_of, said
from linksim import InputError
from linksim.cli.main import app
from linksim.links.data.run import RunOptions
from linksim.runner.series import identity
from support import NARROW, link_of, row, run

FILE, GAIN = "pico.self_interference.file", "pico.self_interference.gain_db"
TX, RX = "pico.self_interference.tx_ports", "pico.self_interference.rx_ports"
SHORT = {"schemes": ["ficic"], "drops": 2, "waveform.symbols": 14}
ONE_EACH = SHORT | {"pico.tx_antennas": 1, "pico.rx_antennas": 1}
AT_CARRIER, FORMULA = {"channels.carrier_ghz": 2.45}, {"sources": "formula"}
SWEEP_HZ = np.linspace(2.3e9, 2.6e9, 201)
# Through the cables and the antennas, and two reflections.
DELAYS_S = np.array([[40e-9, 65e-9, 130e-9]])


def couplings(ports):
    gains = np.random.default_rng(ports).normal(size=(1, ports, ports, 3, 2)) @ [1, 1j]
    return gains * [3e-3, 1e-3, 2e-4]


def sweep(folder, ports, hertz=SWEEP_HZ, delays_s=DELAYS_S):
    s = np.moveaxis(response_of(couplings(ports), delays_s, hertz)[0], -1, 0)
    pairs = np.ascontiguousarray(s.swapaxes(1, 2) if ports == 2 else s).view(float)
    path = folder / f"antennas.s{ports}p"
    np.savetxt(path, np.c_[hertz, pairs.reshape(len(s), -1)], header="Hz S RI R 50")
    return {FILE: path}


def trained_on(keys):
    """The self-interference channel in the running graph, as (1, listening, sending, tick)."""
    link, seen = link_of(keys), []
    link.run(RunOptions(seen.append))
    leak = seen[0].training.self_interference
    np.testing.assert_array_equal(leak[0], leak[1])
    return leak[:1]


def error_but_for_a_delay_db(found, wanted):
    product = (found * wanted.conj()).sum(axis=(0, 1, 2))
    slope = np.polyfit(USED_HZ, np.unwrap(np.angle(product)), 1)[0]
    return error_db(found * np.exp(-1j * slope * USED_HZ), wanted)


@pytest.mark.parametrize(
    ("ports", "keys", "listening", "sending"),
    [
        (1, ONE_EACH, [0], [0]),
        (2, ONE_EACH, [1], [0]),
        (2, ONE_EACH | {TX: 2}, [0], [1]),
        (4, SHORT | {TX: [3, 1], RX: [2, 4]}, [1, 3], [2, 0]),
    ],
)
def test_the_loop_has_the_response_between_the_chosen_ports(
    tmp_path, ports, keys, listening, sending
):
    found = trained_on(keys | AT_CARRIER | sweep(tmp_path, ports))
    true = response_of(couplings(ports), DELAYS_S, 2.45e9 + USED_HZ)[:, listening][:, :, sending]
    assert error_but_for_a_delay_db(of_taps(found), true) < -45
    assert found.shape[3] <= 12


def test_long_cables_do_not_spoil_the_interpolation(tmp_path):
    keys = ONE_EACH | AT_CARRIER | sweep(tmp_path, 2, delays_s=DELAYS_S + 250e-9)
    true = response_of(couplings(2), DELAYS_S + 250e-9, 2.45e9 + USED_HZ)[:, 1:, :1]
    assert error_but_for_a_delay_db(of_taps(trained_on(keys)), true) < -45


def test_the_narrowband_link_has_the_gain_at_the_carrier_less_the_analog_stage(tmp_path):
    keys = ONE_EACH | NARROW | sweep(tmp_path, 2) | {"channels.carrier_ghz": 2.4507}
    found = trained_on(keys | {"pico.analog_cancellation_db": 20})
    true = response_of(couplings(2), DELAYS_S, np.array([2.4507e9]))[0, 1, 0, 0]
    assert abs(found.item()) == pytest.approx(abs(true) / 10, rel=1e-3)


def test_the_measured_residual_is_the_distortion_through_that_coupling(tmp_path):
    keys = SHORT | AT_CARRIER | sweep(tmp_path, 4) | {TX: [1, 2], RX: [3, 4]}
    keys |= {"pico.training_repeats": 500, "pico.rx_distortion_db": -np.inf, "drops": 4}
    results = run(keys | {"waveform.symbols": 56, "pico.sir_self_db": 120})
    gain = np.mean(abs(response_of(couplings(4), DELAYS_S, 2.45e9 + USED_HZ)[:, 2:, :2]) ** 2)
    wanted = -10 * np.log10(gain * 1e-6 * 300 / 512)
    assert row(results, "sir_self_db").value == pytest.approx(wanted, abs=0.3)
    assert results.info["notes"] == said(results, "pico.sir_self_db has no effect with pico.self")


def test_the_default_carrier_a_coarse_sweep_and_a_short_canceller_are_named(tmp_path):
    keys = ONE_EACH | sweep(tmp_path, 2, np.linspace(1.9e9, 2.1e9, 201))
    assert said(run(keys | FORMULA), "at 2 GHz, the default")
    assert not said(run(keys | FORMULA | {"channels.carrier_ghz": 2}), "carrier")
    assert said(run(keys | {"pico.canceller.taps": 1}), "pico.canceller has only 1 of the")
    coarse = ONE_EACH | AT_CARRIER | sweep(tmp_path, 2, np.linspace(1e9, 6e9, 201))
    assert said(run(coarse | FORMULA), "25 MHz apart")


@pytest.mark.parametrize(
    ("ports", "keys", "message"),
    [
        (4, AT_CARRIER, "has 4 ports: say which"),
        (4, AT_CARRIER | {TX: [1, 2], RX: [3, 5]}, r"ports 1 to 4, each once, and not \[3, 5\]"),
        (4, AT_CARRIER | {TX: [1, 1], RX: [3, 4]}, "each once"),
        (2, AT_CARRIER, "1 listening and 1 transmit antennas, but pico.rx_antennas = 2"),
        (2, ONE_EACH, "from 2.3 to 2.6 GHz, but the band around channels.carrier_ghz = 2 "),
        (2, ONE_EACH | AT_CARRIER | {"waveform.oversampling": 16}, "lower waveform.oversampling"),
    ],
)
def test_a_sweep_that_does_not_fit_is_refused(tmp_path, ports, keys, message):
    with pytest.raises(InputError, match=message):
        run(keys | sweep(tmp_path, ports))


def test_the_file_is_found_beside_the_scenario_and_known_by_its_contents(tmp_path):
    path = sweep(tmp_path, 2)[FILE]
    (tmp_path / "s.toml").write_text(f'[pico.self_interference]\nfile = "{path.name}"')
    keys = ONE_EACH | AT_CARRIER | FORMULA
    first = run(keys, tmp_path / "s.toml", out=tmp_path / "out")
    assert run({}, tmp_path / "out" / "scenario.toml").table.equals(first.table)
    scenario = link_of(keys | {FILE: path}).scenario
    before = identity(scenario)
    sweep(tmp_path, 2, delays_s=2 * DELAYS_S)
    assert identity(scenario) != before


@pytest.mark.parametrize("rate_hz", [RATE_HZ, 20e6])
def test_a_testbeds_capture_drives_a_scenario(tmp_path, rate_hz):
    random, true = np.random.default_rng(0), np.array([0.05j, 1, -0.3, 0, 0.02])
    sent = random.normal(size=(20_000, 2)) @ [1, 1j]
    heard = 700 * np.convolve(sent, np.r_[np.zeros(90), true])[: len(sent)]
    linksim.write_recording(tmp_path / "tx", sent, rate_hz)
    linksim.write_recording(tmp_path / "rx", heard + random.normal(size=len(sent)), rate_hz)
    words = [tmp_path / "tx.sigmf-meta", tmp_path / "rx.sigmf-meta", "--out", tmp_path / "fit"]
    CliRunner().invoke(app, ["cancel", *map(str, words)], catch_exceptions=False)
    keys = ONE_EACH | {FILE: tmp_path / "fit" / "self_interference.npz"}
    with pytest.raises(InputError, match=r"gain of \+5\d\.\d dB.*pico.self_interference.gain_db"):
        run(keys)
    with pytest.raises(InputError, match=r"name the self_interference\.npz in it"):
        run(keys | {FILE: tmp_path / "fit"})
    wanted = of_taps(true[None, None, None], rate_hz=rate_hz)
    wanted *= np.sqrt(1e-5 / np.mean(abs(wanted) ** 2))
    assert error_but_for_a_delay_db(of_taps(trained_on(keys | {GAIN: -50})), wanted) < -45
    results = run(keys | {GAIN: -50, "waveform.symbols": 112})
    assert row(results).value == pytest.approx(row(results, source="formula").value, abs=0.15)
    assert not results.info["notes"]


def fit(folder, taps, **more):
    np.savez(folder / "self_interference.npz", taps=np.reshape(taps, (1, 1, -1)), **more)
    return ONE_EACH | {FILE: folder / "self_interference.npz"}


def test_a_capture_says_what_it_does_not_know(tmp_path):
    results = run(fit(tmp_path, [1e-3, 1e-4]) | FORMULA)
    assert said(results, "in the capture's units") and said(results, "has no sample rate")
    narrow = np.sinc(np.arange(-16, 17) / 6) * np.kaiser(33, 6)
    results = run(fit(tmp_path, narrow, sample_rate_hz=RATE_HZ) | FORMULA | {GAIN: -50})
    assert said(results, "next to no gain")


@pytest.mark.parametrize(
    ("taps", "rate_hz", "message"),
    [
        ([1e-3, 1e-4], 2e6, "captured at 2 MHz, which is less than the used band"),
        ([0, 0], RATE_HZ, "all zeros"),
        ([1e-3, np.nan], RATE_HZ, "finite taps"),
        ([1e-3, 1e-4], 0, "sample_rate_hz above 0"),
        (np.ones(1025), RATE_HZ, "limit is 1024"),
    ],
)
def test_a_fit_that_cannot_be_used_is_refused(tmp_path, taps, rate_hz, message):
    with pytest.raises(InputError, match=message):
        run(fit(tmp_path, taps, sample_rate_hz=rate_hz))


def test_it_goes_with_a_channel_file_unless_that_has_its_own(tmp_path):
    keys = fit(tmp_path, [1e-3, 1e-4], sample_rate_hz=RATE_HZ)
    first = run(keys | {"channels.save": True}, out=tmp_path / "out")
    saved = tmp_path / "out" / "channels.npz"
    assert run(keys | {"channels.file": saved}).table.equals(first.table)
    np.savez(tmp_path / "both.npz", **np.load(saved), pbs_pbs=[1e-3])
    with pytest.raises(InputError, match="give only one of them"):
        run(keys | {"channels.file": tmp_path / "both.npz"})


@pytest.mark.slow
def test_its_taps_follow_a_calibration_to_another_oversampling(tmp_path):
    keys = fit(tmp_path, [1e-3, 1e-4], sample_rate_hz=RATE_HZ) | {"pico.min_aclr_db": 20}
    results = run(keys | {"pico.transmitter": [{"model": "rapp", "backoff_db": 15}]})
    assert not results.info["failures"]
