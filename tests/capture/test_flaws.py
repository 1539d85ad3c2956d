"""Captures as testbeds give them. The noise is 50 dB below the leak, which is the right result."""

import json
import warnings
from pathlib import Path

import numpy as np
import pytest
import scipy.signal
import typer
from typer.testing import CliRunner

from linksim import InputError, LinksimWarning, read_recording
from linksim.capture.cancelling import Choices, cancel_capture
from linksim.cli.cancel import cancel
from linksim.files.recordings import Recording
from linksim.report.capture import spectra_figure
from support import slow

pytestmark = pytest.mark.filterwarnings("error")

SAMPLES = 40_000
LAG = 10
# On 3000 samples or more, the leak's power at a quarter of the band has a standard error of
# 0.16 dB and the noise's of 0.08 dB. This is three of both together.
TOLERANCE_DB = 0.55


def gaussian(seed, samples):
    return np.random.default_rng(seed).normal(size=(samples, 2)) @ [1, 1j] / np.sqrt(2)


def signal(seed=0, samples=2 * SAMPLES, oversampling=4):
    """It is periodic, so a radio that plays it has no start."""
    return scipy.signal.resample(gaussian(seed, samples // oversampling), samples)


def leak(x, lag=LAG, seed=1):
    """With a power of 1."""
    taps = 0.2 * gaussian(seed, 7) + np.eye(7)[3]
    y = sum(tap * np.roll(x, lag + k - 3) for k, tap in enumerate(taps))
    return y / y.std()


def noisy(y, seed=2, below_db=50):
    return y + 10 ** (-below_db / 20) * gaussian(seed, y.size).reshape(y.shape)


def amplifier(x):
    x = x + 0.03j * x.conj()
    return x * (1 - 0.02 * abs(x) ** 2)


def capture(transmitter=lambda x: x, **options):
    x = signal(**options)
    return x[:SAMPLES], noisy(leak(transmitter(x)))[:SAMPLES]


def flawed(*arguments, **parameters):
    with pytest.warns(LinksimWarning, match="the received samples have flaws"):
        return cancel_capture(*arguments, **parameters)


def told(result):
    return [(flaw.kind, flaw.samples) for flaw in result.flaws]


def is_at(flaw, place, within=8):
    return flaw.start - within <= place <= flaw.stop + within and flaw.stop - flaw.start <= within


def is_right(result, expected_db=50):
    return result.cancellation_db == pytest.approx(expected_db, abs=TOLERANCE_DB)


@pytest.mark.parametrize("size", [0, 1, 30, 1e30])
def test_bad_samples_at_the_start_are_named_and_left_out(size):
    x = signal()
    x, y = x[100:SAMPLES], noisy(leak(x))[130 : SAMPLES + 30]
    y[:20] = size * gaussian(3, 20)
    with pytest.warns(LinksimWarning, match="20 bad samples from 0 to 19, left out"):
        result = cancel_capture(x, y)
    assert is_right(result) and result.places[0] >= 20 and result.lag_samples == LAG - 30


@pytest.mark.parametrize("kind", ["offset", "gain"])
def test_a_transient_below_the_amplifiers_distortion_is_cut_where_it_meets_the_noise(kind):
    x, y = capture(amplifier)
    decay = 0.1 * np.exp(-np.arange(SAMPLES) / 1000)
    result = flawed(x, y + decay * (1 if kind == "offset" else y), "polynomial", taps=15)
    ((flaw),) = result.flaws
    # It is 30 dB above the noise at first, and falls by 8.7 dB in 1000 samples.
    assert flaw.kind == "bad" and flaw.start <= LAG and 2500 < flaw.stop < 4500
    assert is_right(result)


@pytest.mark.parametrize("lost", [1, 100, 9000])
@pytest.mark.parametrize("oversampling", [1, 4])
def test_lost_samples_are_counted_and_placed(lost, oversampling):
    x = signal(oversampling=oversampling, samples=4 * SAMPLES)
    y = np.delete(noisy(leak(x))[: 2 * SAMPLES], slice(20_000, 20_000 + lost))
    result = flawed(x[: 2 * SAMPLES], y)
    assert told(result) == [("lost", lost)] and is_at(result.flaws[0], 20_000)
    assert is_right(result) and result.lag_samples == LAG
    assert len(result.places) > len(y) - 150


@pytest.mark.parametrize(
    "canceller", ["polynomial", slow("nlms"), "least-squares", slow("widely-linear")]
)
def test_several_overflows_behind_an_amplifier_cost_no_canceller_anything(canceller):
    x = signal()
    x, y = x[:SAMPLES], noisy(leak(amplifier(x)), below_db=70)[:SAMPLES]
    losses = {3000: 363, 11_000: 7, 19_000: 2500, 30_000: 64}
    kept = np.delete(np.arange(SAMPLES), np.r_[*(slice(at, at + n) for at, n in losses.items())])
    result = flawed(x, y[kept], canceller, taps=15)
    assert told(result) == [("lost", count) for count in losses.values()]
    assert all(map(is_at, result.flaws, np.searchsorted(kept, list(losses))))
    assert is_right(result, cancel_capture(x, y, canceller, taps=15).cancellation_db)


@pytest.mark.parametrize("place", [38_000, 39_700, 150])
def test_a_loss_near_either_end_is_found(place):
    x, y = capture()
    result = flawed(x, np.delete(y, slice(place, place + 2)))
    assert is_right(result) and len(result.flaws) == 1
    assert result.flaws[0].start - 8 <= place <= result.flaws[0].stop + 8


def test_a_loss_in_a_pause_is_placed_in_that_pause():
    x = signal() * (np.arange(2 * SAMPLES) % 2000 < 1000)
    y = np.delete(noisy(leak(x))[:SAMPLES], slice(21_400, 21_500))
    result = flawed(x[:SAMPLES], y)
    (flaw,) = result.flaws
    assert told(result) == [("lost", 100)] and 21_000 <= flaw.start <= 21_400 <= flaw.stop <= 21_920
    assert result.residual.var() == pytest.approx(1e-5, rel=0.1)


def test_a_transmitter_that_ran_dry_gives_extra_samples():
    x = signal()
    y = noisy(leak(np.insert(x, 15_000, np.zeros(700))))[: SAMPLES + 700]
    result = flawed(x[:SAMPLES], y)
    (flaw,) = result.flaws
    assert told(result) == [("extra", 700)] and result.period_samples is None
    assert (flaw.start, flaw.stop) == pytest.approx((15_010, 15_710), abs=8)
    assert is_right(result)


@pytest.mark.parametrize(("start", "stop"), [(9000, 9300), (38_000, 38_003), (30_000, SAMPLES)])
def test_samples_that_hold_no_leak_are_left_out_anywhere(start, stop):
    x, y = capture()
    y[start:stop] = 3 * (stop - start == 3)
    result = flawed(x, y)
    assert [(flaw.kind, flaw.start, flaw.stop) for flaw in result.flaws] == [("bad", start, stop)]
    assert is_right(result)


def test_another_signal_in_the_capture_is_named_but_still_counts():
    x, y = capture()
    y[37_000:37_400] += 0.03 * gaussian(3, 400)
    with pytest.warns(LinksimWarning, match="on the last tenth"):
        result = flawed(x, y)
    (flaw,) = result.flaws
    assert flaw.kind == "disturbed"
    assert (flaw.start, flaw.stop) == pytest.approx((37_000, 37_400), abs=32)
    assert is_right(result, -10 * np.log10(1e-5 + 0.03**2 / 10))


def test_each_received_channel_has_a_lag_of_its_own():
    x = signal()
    y = noisy(np.stack([leak(x), leak(x, LAG + 90, seed=3)], 1))
    result = cancel_capture(x[:SAMPLES], y[:SAMPLES])
    (first,), (second,) = result.first_lags_samples
    assert is_right(result) and abs(second - first - 90) <= 6


def test_each_sent_channel_has_one_too_however_weak_its_leak():
    a, b = signal(0), signal(5)
    near, far = leak(a) + 0.02 * leak(b, LAG + 200, 3), 0.02 * leak(a, seed=4) + leak(b, LAG + 200)
    y = noisy(np.stack([near, np.roll(far, 90)], 1))
    result = cancel_capture(np.stack([a, b], 1)[:SAMPLES], y[:SAMPLES])
    peaks = np.array([[0, 200], [90, 290]]) + LAG
    first_lags = np.array(result.first_lags_samples)
    assert is_right(result) and ((first_lags < peaks) & (peaks < first_lags + 33)).all()


def test_a_flaw_is_told_once_for_all_channels_or_with_the_one_that_has_it():
    x = signal()
    first, second = noisy(leak(x)), noisy(leak(x, seed=3), seed=4)
    y = np.stack([first[:-50], np.delete(second, slice(9000, 9050))], 1)
    result = flawed(x[:SAMPLES], np.delete(y, slice(25_000, 25_100), axis=0)[:SAMPLES])
    assert [(flaw.samples, flaw.channels) for flaw in result.flaws] == [(50, (2,)), (100, (1, 2))]
    assert is_right(result) and result.flaws_in_words()[0].endswith("of channel 2")


def test_a_channel_without_a_leak_follows_the_others():
    x, y = capture()
    y = np.stack([y, noisy(0 * y, seed=3)], 1)
    assert is_right(flawed(x, np.delete(y, slice(20_000, 20_100), axis=0)), 47)


@pytest.mark.parametrize("outside", ["silence", "another signal"])
def test_a_longer_received_file_is_measured_where_it_holds_what_was_sent(outside):
    x = signal(samples=4 * SAMPLES)
    sent = x[50_000 : 50_000 + SAMPLES]
    y = leak(np.pad(sent, (50_000, 70_000)) if outside == "silence" else x)
    result = cancel_capture(sent, noisy(y / y[50_000 : 50_000 + SAMPLES].std()))
    assert is_right(result) and result.lag_samples == 50_000 + LAG
    assert result.period_samples is None


def test_a_longer_sent_file_is_too():
    x = signal(samples=4 * SAMPLES)
    result = cancel_capture(x, noisy(leak(x))[50_000 : 50_000 + SAMPLES])
    assert is_right(result) and result.lag_samples == LAG - 50_000


@pytest.mark.parametrize("period", [1024, 30_000])
def test_one_period_that_was_sent_in_a_loop_is_followed_throughout(period):
    x = signal(samples=period)
    result = cancel_capture(x, noisy(np.resize(leak(x, 300), SAMPLES)))
    assert is_right(result) and (result.period_samples, result.lag_samples) == (period, 300)
    assert len(result.places) == SAMPLES


def test_a_loop_may_start_late_and_lose_samples():
    x = signal(samples=4096)
    y = noisy(np.resize(leak(x), 2 * SAMPLES) * (np.arange(2 * SAMPLES) >= 9000))
    result = flawed(x, np.delete(y, slice(30_000, 30_000 + 4096 + 3000)))
    assert told(result) == [("bad", 9000), ("lost", 3000)] and is_right(result)


def test_a_loop_so_short_that_it_can_be_learnt_by_heart_gets_a_warning():
    x = signal(samples=32, oversampling=1)
    with pytest.warns(LinksimWarning, match="only 32 different samples"):
        result = cancel_capture(x, noisy(np.resize(leak(amplifier(x)), SAMPLES)))
    # With another signal, this linear canceller would reach 27 dB.
    assert is_right(result)


TIMES = np.arange(2 * SAMPLES)
SOUND_SIGNALS = {
    "noise": lambda: signal(oversampling=8),
    "bursts": lambda: signal() * (TIMES % 3000 < 700),
    "sparse bursts": lambda: signal() * (TIMES % 3900 < 150),
    "power steps": lambda: signal() * 10 ** -(TIMES // 1000 % 4 / 2),
    "a sweep": lambda: np.exp(1j * np.pi * (TIMES - SAMPLES) ** 2 / len(TIMES) / 2),
    "sweeps": lambda: np.exp(1j * np.pi * (TIMES % 3000 - 1500) ** 2 / 6000),
    "hops": lambda: signal(oversampling=16) * np.exp(2j * TIMES * (TIMES // 5000 % 3)),
    "two tones": lambda: np.exp(0.1j * TIMES) + np.exp(0.137j * TIMES),
}
SOUND_RADIOS = {
    "linear": lambda x: leak(x),
    "cubic": lambda x: leak(amplifier(x)),
    "clipping": lambda x: leak(x / np.maximum(abs(x) / 1.3, 1)),
    "seldom clipping": lambda x: leak(x / np.maximum(abs(x) / 2.7, 1)),
    "drifting": lambda x: leak(x) * np.exp(3e-4j * gaussian(3, len(x)).real.cumsum()),
}


@pytest.mark.parametrize(
    ("sent", "radio"),
    [
        (sent, radio) if (row + column) % 5 == 0 else slow(sent, radio)
        for row, sent in enumerate(SOUND_SIGNALS)
        for column, radio in enumerate(SOUND_RADIOS)
    ],
)
def test_a_sound_capture_raises_no_alarm_and_is_measured_whole(sent, radio):
    # That the last tenth is unlike the rest is true of a sweep and of a drift.
    warnings.filterwarnings("ignore", "the cancellation is")
    x = SOUND_SIGNALS[sent]()
    x, y = x[:SAMPLES], noisy(SOUND_RADIOS[radio](x), below_db=65)[:SAMPLES]
    result = cancel_capture(x, y)
    assert not result.flaws
    assert (
        result.cancellation_db == cancel_capture(x, y, choices=Choices(as_is=True)).cancellation_db
    )


def test_a_few_samples_before_what_was_sent_are_not_taken_for_a_part_of_it():
    symbols = np.sign(gaussian(0, SAMPLES // 8).real)
    x = scipy.signal.resample(symbols, SAMPLES) + 0j
    assert not cancel_capture(x, noisy(leak(x, 20))).flaws


RECORDINGS = Path(__file__).parents[3] / "shared" / "recordings"


@pytest.mark.skipif(not RECORDINGS.is_dir(), reason="the recordings are not distributed")
@pytest.mark.parametrize("name", ["bpsk_01", "qpsk_01"])
def test_a_recorded_signal_shows_only_the_flaw_that_it_is_given(name):
    x = read_recording(RECORDINGS / name).samples[:, 0]
    y = noisy(leak(x))
    assert not cancel_capture(x, y).flaws
    assert told(flawed(x, np.delete(y, slice(12_288, 12_388)))) == [("lost", 100)]


def test_the_figure_marks_a_loss_and_its_spectrum_has_no_splatter_from_it():
    x, y = capture()
    result = flawed(x, np.delete(y, slice(38_000, 38_100)))
    spectra, history = spectra_figure(result).axes
    (cycles, before), (_, after) = (line.get_data() for line in spectra.lines)
    assert np.median((before - after)[abs(cycles) > 0.2]) == pytest.approx(0, abs=1)
    (mark,) = (patch for patch in history.patches if patch.get_label() == "lost samples")
    assert mark.get_x() == pytest.approx(38_000, abs=8)


@pytest.fixture
def command(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    x, y = capture()
    np.savez("c.npz", tx=x, rx=np.delete(y, slice(5000, 5100)))
    app = typer.Typer()
    app.command()(cancel)
    arguments = ["c.npz:tx", "c.npz:rx"]
    return lambda *more: CliRunner().invoke(app, [*arguments, *more], catch_exceptions=False).stdout


def test_the_command_lists_the_flaws_in_the_files_own_count_whatever_the_span(command):
    with pytest.warns(LinksimWarning, match="100 lost samples"):
        assert "flaws         100 lost samples at 5,000" in command()
        facts = json.loads(command("--span", "1000:3e4", "--json"))
    (flaw,) = facts["flaws"]
    assert (flaw["kind"], flaw["samples"]) == ("lost", 100) and abs(flaw["start"] - 5000) <= 2
    assert facts["span"] == [1000, 30_000] and facts["lag_samples"] == LAG


def test_a_span_can_leave_a_flaw_out_and_as_is_keeps_it_in(command):
    facts = json.loads(command("--span", "6000:", "--json"))
    assert facts["cancellation_db"] == pytest.approx(50, abs=TOLERANCE_DB)
    assert not facts["flaws"] and facts["lag_samples"] == LAG - 100
    # A seventh of the fitted samples are at another lag, so the fit lacks a seventh of the leak.
    kept = json.loads(command("--as-is", "--json"))
    assert kept["cancellation_db"] == pytest.approx(20 * np.log10(36 / 5), abs=1)


def test_the_sample_rate_can_be_given_and_reaches_the_channels_file(command):
    command("--span", "6000:", "--out", "unknown")
    command("--span", "6000:", "--out", "known", "--sample-rate", "30.72e6")
    with np.load("unknown/self_interference.npz") as saved:
        assert list(saved) == ["taps"]
    with np.load("known/self_interference.npz") as saved:
        assert saved["sample_rate_hz"] == 30.72e6
    assert Path("known/cancellation.png").is_file()


def test_a_sample_rate_that_contradicts_a_recording_gets_a_warning():
    x, y = capture()
    with pytest.warns(LinksimWarning, match="2000000 is used, though a recording says 1000000 Hz"):
        cancel_capture(Recording(x, 1e6), y, choices=Choices(sample_rate_hz=2e6))


@pytest.mark.parametrize(
    ("options", "message"),
    [
        (["--span", "1000"], "should be START:STOP"),
        (["--span", "-5:100"], "should be START:STOP"),
        (["--span", "0.5:inf"], "should be START:STOP"),
        (["--span", "900:1000"], "at least 200 of the received samples, which are 0:39900"),
        (["--span", ":50000"], "which are 0:39900"),
        (["--sample-rate", "nan"], "should be above 0"),
        (["--set", "choices=1"], "one of the canceller's parameters"),
        (["--out", "c.npz/fit"], "c.npz is a file"),
    ],
)
def test_a_wrong_option_is_named(command, options, message):
    with pytest.raises(InputError, match=message):
        command(*options)
