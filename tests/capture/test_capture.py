"""`linksim cancel` on made-up captures, whose noise floor is the known best result."""

import json
from pathlib import Path

import numpy as np
import pytest
import scipy.signal
import typer
from typer.testing import CliRunner

from linksim import InputError, LinksimWarning, read_recording, registry, write_recording
from linksim.capture.cancelling import cancel_capture
from linksim.cli.cancel import cancel
from linksim.files.recordings import Recording
from linksim.report.capture import spectra_figure

pytestmark = pytest.mark.filterwarnings("error::linksim.errors.LinksimWarning")

RECORDINGS = Path(__file__).parents[3] / "shared" / "recordings"
NAMES = ["least-squares", "widely-linear", "polynomial", "nlms"]
SAMPLES = 20_000
# The floor is taken on the very samples that are measured, so only the fit's own error is left:
# at most 660 coefficients in 18,000 samples, or 0.16 dB.
TOLERANCE_DB = 0.2


def gaussian(seed, samples):
    return np.random.default_rng(seed).normal(size=(samples, 2)) @ [1, 1j] / np.sqrt(2)


def capture(lag=40, transmitter=lambda x: x, oversampling=4, spread=(12, 12), seed=0):
    """Sent, received and the noise within it, 60 dB down. The radio runs before and after."""
    x = scipy.signal.resample(gaussian(seed, 2 * SAMPLES // oversampling), 2 * SAMPLES)
    offsets = np.arange(-spread[0], spread[1] + 1)
    h = 0.2 * gaussian(seed + 1, len(offsets)) * 0.8 ** abs(offsets) + (offsets == 0)
    y = sum(tap * np.roll(transmitter(x), lag + k) for tap, k in zip(h, offsets, strict=True))
    noise = 1e-3 * y.std() * gaussian(seed + 2, SAMPLES)
    return x[:SAMPLES], y[:SAMPLES] + noise, noise


def floor_db(result, y, noise):
    stop = min(SAMPLES, SAMPLES + result.first_lag_samples)
    measured = slice(stop - len(result.residual), stop)
    return 10 * np.log10(y[measured].var() / noise[measured].var())


def flawed(x):
    x = x + 0.03j * x.conj()
    return x * (1 - 0.02 * abs(x) ** 2)


@pytest.mark.slow
@pytest.mark.parametrize("name", NAMES)
@pytest.mark.parametrize(("lag", "oversampling"), [(0, 1), (3217, 4), (-2500, 8)])
def test_the_defaults_reach_the_noise_at_any_lag_offset_and_scale(name, lag, oversampling):
    x, y, noise = capture(lag, oversampling=oversampling)
    result = cancel_capture(3e4 * x, 1e-7 * (y + 5 - 2j), name)
    assert abs(result.lag_samples - lag) <= oversampling // 2
    assert result.cancellation_db == pytest.approx(floor_db(result, y, noise), abs=TOLERANCE_DB)


def test_each_richer_model_removes_its_own_flaw():
    x, y, noise = capture(transmitter=flawed)
    linear, widely, polynomial = (cancel_capture(x, y, name) for name in NAMES[:3])
    # Beside a gain of 0.96, the cubic term leaves 2 · 0.02² and the image about 0.03².
    assert linear.cancellation_db == pytest.approx(-10 * np.log10(8e-4 / 0.92 + 9e-4), abs=1.5)
    assert widely.cancellation_db == pytest.approx(-10 * np.log10(8e-4 / 0.92), abs=1.5)
    assert polynomial.cancellation_db == pytest.approx(floor_db(polynomial, y, noise), abs=0.5)


@pytest.mark.parametrize("transmitted", [False, True])
def test_an_offset_of_the_sent_samples_may_or_may_not_have_been_transmitted(transmitted):
    x, y, noise = capture(transmitter=lambda x: flawed(x + 0.5 * transmitted))
    result = cancel_capture(x + 0.5, y, "polynomial")
    assert result.cancellation_db == pytest.approx(floor_db(result, y, noise), abs=0.5)


@pytest.mark.parametrize("spread", [(1, 11), (10, 2)])
def test_just_enough_taps_are_placed_on_a_lopsided_leak(spread):
    x, y, noise = capture(oversampling=1, spread=spread)
    result = cancel_capture(x, y, taps=13)
    assert result.first_lag_samples == 40 - spread[0]
    assert result.cancellation_db == pytest.approx(floor_db(result, y, noise), abs=TOLERANCE_DB)


def test_the_fit_does_not_see_the_last_tenth():
    x = gaussian(1, 5000)
    with (
        pytest.warns(LinksimWarning, match="leak drifts"),
        pytest.warns(LinksimWarning, match="disturbed samples from 4,[45]"),
    ):
        result = cancel_capture(x, x * np.where(np.arange(5000) < 4500, 1, 2), taps=1)
    assert result.cancellation_db == pytest.approx(10 * np.log10(4), abs=1e-6)


def test_every_sent_channel_is_cancelled_from_every_received_one():
    x = np.stack([gaussian(1, 5000), gaussian(2, 5000)], 1)
    y = np.roll(x @ [[1, 0.5j], [0.3, -1]], 7, axis=0)
    assert cancel_capture(x, y).cancellation_db > 200


def test_a_single_tone_is_cancelled_though_it_has_no_lag():
    x = np.exp(0.3j * np.arange(SAMPLES))
    result = cancel_capture(x, 1j * x + 1e-2 * gaussian(1, SAMPLES))
    assert result.cancellation_db == pytest.approx(40, abs=0.4)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda x, y: (Recording(x, 1e6), Recording(y, 2e6)), "1000000 Hz sent and 2000000 Hz"),
        (lambda x, y: (x, capture(seed=7)[1]), "not correlated"),
        (lambda x, y: (x, y.imag + 1j * y.real), "I and Q are swapped"),
        (lambda x, y: (x, 0 * y + 1), "received samples are constant"),
        (lambda x, y: (x[:50], y[:50]), "at least 200 samples"),
        (lambda x, y: (x * np.nan, y), "sent samples hold NaN"),
        (lambda x, y: (x * (np.arange(SAMPLES) < 15_000),) * 2, "last tenth .* is silent"),
    ],
)
def test_a_capture_that_cannot_be_measured_is_refused_with_the_cause(change, message):
    with pytest.raises(InputError, match=message):
        cancel_capture(*change(*capture()[:2]))


@pytest.mark.skipif(not RECORDINGS.is_dir(), reason="the measured amplifier is not distributed")
def test_a_measured_amplifier_gives_its_known_errors():
    x, y = (read_recording(RECORDINGS / f"pa_{side}.csv") for side in ("input", "output"))
    # The known figures are fits to all the rows; these are measured on the last tenth.
    assert cancel_capture(x, y, taps=1).cancellation_db == pytest.approx(22.6, abs=1)
    result = cancel_capture(x, y, "polynomial", taps=5)
    # The known 36 dB is for a part of this model, so the whole is also fitted here by NumPy.
    x, y, lags = x.samples[:, 0], y.samples[:, 0], result.first_lag_samples + np.arange(5)
    rows = np.arange(max(lags[-1], 0), len(x) + min(lags[0], 0))
    terms = [x**q * x.conj() ** (p - q) for p in (1, 3, 5, 7) for q in range(p + 1)]
    basis = np.array([rows * 0 + 1] + [term[rows - lag] for term in terms for lag in lags]).T
    split = len(rows) * 9 // 10
    left = y[rows] - basis @ np.linalg.lstsq(basis[:split], y[rows[:split]])[0]
    naive_db = 10 * np.log10(y[rows[split:]].var() / left[split:].var())
    assert result.cancellation_db > 36
    assert result.cancellation_db == pytest.approx(naive_db, abs=TOLERANCE_DB)


def test_the_figure_shows_the_noise_floor_under_the_leak():
    x, y, _ = capture(spread=(0, 0))
    axes = spectra_figure(cancel_capture(Recording(x, 20e6), y)).axes[0]
    (megahertz, before), (_, after) = (line.get_data() for line in axes.lines)
    # The leak fills a quarter of the band, so there it stands 60 + 6 dB above the noise.
    assert np.median((before - after)[abs(megahertz) < 2]) == pytest.approx(66, abs=1)
    assert np.median((before - after)[abs(megahertz) > 4]) == pytest.approx(0, abs=1)


PLUGIN = """
import numpy as np
import linksim
print("loading")

@linksim.canceller("test-share")
class Share(linksim.Canceller):
    share: float = 1.0
    gain: complex = linksim.state(0)

    def fit(self, sent, received):
        self.gain = np.vdot(sent, received) / np.vdot(sent, sent) / (1 / self.share)

    def process(self, sent, received):
        return received - self.gain * sent
"""


@pytest.fixture
def command(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setitem(registry._entries, "canceller", registry.entries("canceller"))
    x = gaussian(1, SAMPLES)
    write_recording(r"tx $a_^$", x, 1e6)
    np.savez("rx.npz", y=np.roll(x, 5) + 0.01 * gaussian(2, SAMPLES))
    Path("plugin.py").write_text(PLUGIN)
    app = typer.Typer()
    app.command()(cancel)
    return lambda *options: (
        CliRunner()
        .invoke(app, [r"tx $a_^$.sigmf-data", "rx.npz:y", *options], catch_exceptions=False)
        .stdout
    )


def test_the_command_prints_only_json_for_a_plug_in_with_its_parameters(command):
    printed = command(
        "--plugin", "plugin.py", "--canceller", "test-share", "--set", "share=0.9", "--json"
    )
    assert json.loads(printed)["cancellation_db"] == pytest.approx(20, abs=0.2)
    assert json.loads(printed)["lag_samples"] == 5


def test_a_plug_in_whose_fit_fails_is_named_with_its_line(command):
    with pytest.raises(InputError, match=r"plugin.py raised ZeroDivisionError.*line 12"):
        command("--plugin", "plugin.py", "--canceller", "test-share", "--set", "share=0")


def test_the_command_draws_a_figure_and_overwrites_none_unasked(command):
    Path("spectra.png").write_text("mine")
    with pytest.raises(InputError, match="exists"):
        command("--out", "spectra.png")
    assert Path("spectra.png").read_text() == "mine"
    assert "lag           5 samples" in command("--out", "spectra.png", "--overwrite")
    assert Path("spectra.png").read_bytes().startswith(b"\x89PNG")


def test_a_folder_holds_the_channel_in_the_captures_units_without_its_lag(command):
    x = np.stack([gaussian(1, SAMPLES), gaussian(2, SAMPLES)], 1)
    taps = gaussian(3, 3 * 2 * 4).reshape(3, 2, 4)
    y = sum(np.roll(x, 700 + k, axis=0) @ taps[..., k].T for k in range(4))
    y += 1e-3 * gaussian(4, y.size).reshape(y.shape) + 2
    write_recording(r"tx $a_^$", 50 * x, 1e6, overwrite=True)
    np.savez("rx.npz", y=1e-3 * y)
    command("--out", "fit_2.4GHz")
    with np.load("fit_2.4GHz/self_interference.npz") as saved:
        assert saved["sample_rate_hz"] == 1e6
        np.testing.assert_allclose(saved["taps"] * 5e4, taps, atol=1e-4)
    facts = json.loads(Path("fit_2.4GHz/cancellation.json").read_text())
    assert facts["self_interference_lag_samples"] == 700


def test_the_channel_has_no_gain_where_nothing_was_sent():
    x, y, _ = capture(spread=(0, 0))
    response = abs(np.fft.fft(cancel_capture(x, y).self_interference[0, 0], 256))
    assert response[:30] == pytest.approx(abs(1 + 0.2 * gaussian(1, 1)[0]), rel=1e-3)
    assert response.max() < 1.01 * response[0]


def test_a_folder_is_overwritten_only_if_asked_and_never_a_file_of_the_users(command):
    command("--out", "fit")
    with pytest.raises(InputError, match="add --overwrite"):
        command("--out", "fit")
    command("--out", "fit", "--overwrite")
    Path("fit/self_interference.npz").write_text("mine")
    with pytest.raises(InputError, match="never replaces your files"):
        command("--out", "fit", "--overwrite")
    assert Path("fit/self_interference.npz").read_text() == "mine"


@pytest.mark.parametrize(
    ("options", "message"),
    [
        (["--set", "tap=3"], "did you mean LeastSquares.taps"),
        (["--set", "taps"], "as in taps=13"),
        (["--set", "taps=many"], "taps = 'many'"),
        (["--canceller", "polinomial"], "did you mean polynomial"),
        (["--out", "spectra.jpg"], "ends in .png"),
    ],
)
def test_a_wrong_option_is_named(command, options, message):
    with pytest.raises(InputError, match=message):
        command(*options)
