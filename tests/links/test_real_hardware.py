"""What a run says of real hardware: its budget, its oscillations, and the causes of its gaps."""

import numpy as np
import pytest

import linksim
from linksim import InputError
from support import GAUSSIAN, SMALL_BAND, link_of, per_drop, row, rows, run, validate

CLEAN = {"pico.tx_distortion_db": -np.inf, "pico.rx_distortion_db": -np.inf}
SMALL = SMALL_BAND | GAUSSIAN | {"schemes": ["ficic", "hd"], "drops": 8, "waveform.symbols": 56}
NOISY = {"model": "phase-noise", "linewidth_hz": 10}


def said(results, *words):
    return any(all(word in note for word in words) for note in results.info["notes"])


def test_the_budget_has_each_parts_level_at_each_stage():
    keys = CLEAN | GAUSSIAN | {"schemes": "ficic", "drops": 1, "pico.forward_gain_db": -200}
    keys |= {
        "pico.coupling_db": -30,
        "pico.analog_cancellation_db": 25,
        "pico.training_samples": 500,
    }
    keys["pico.transmitter"] = [{"model": "iq-imbalance", "image_rejection_db": 40}]
    keys["pico.receiver"] = [{"model": "adc", "bits": 10, "backoff_db": 20}]
    budget, link = run(keys).power_budget.set_index("stage"), link_of(keys, drops=1)
    sent, mixer, antennas, analog, adc, left = (level for _, level in budget.iterrows())
    own = 10 * np.log10((abs(link.designs[0].data) ** 2).sum() / 2) + 30
    assert sent["self_interference_dbm"] == pytest.approx(own, abs=0.1)
    assert mixer["distortion_dbm"] == pytest.approx(own - 40, abs=0.3)
    # Eight draws of the leak.
    assert antennas["self_interference_dbm"] == pytest.approx(own + 3 - 30, abs=2.5)
    assert antennas["self_interference_dbm"] - analog["self_interference_dbm"] == pytest.approx(25)
    heard = link.drop.received_power("mbs_pbs", link.designs[0].macro)[0]
    rounding = 10 * np.log10((heard + 10**-5.5) * 300 / 512) + 30 + 20 - 4.77 - 6.02 * 10
    for stage in (adc, left):
        assert stage["incoming_dbm"] == pytest.approx(10 * np.log10(heard) + 30, abs=0.2)
        assert stage["noise_dbm"] == pytest.approx(
            10 * np.log10(link.radio.noise_power) + 30, abs=0.1
        )
        assert stage["quantisation_dbm"] == pytest.approx(rounding, abs=0.2)
    # Least squares removes the self-interference, and none of its image.
    assert left["self_interference_dbm"] == pytest.approx(analog["distortion_dbm"], abs=0.5)
    assert not budget["clipped"].any()


@pytest.mark.slow
def test_the_budget_counts_what_each_block_clips():
    keys = GAUSSIAN | {"schemes": "ficic", "drops": 1, "pico.forward_gain_db": -200}
    keys |= {"pico.tx_antennas": 1, "pico.coupling_db": -120, "pico.distance_m": 400}
    keys["pico.transmitter"] = [{"model": "soft-limiter", "backoff_db": 3}]
    keys["pico.receiver"] = [{"model": "adc", "bits": 12, "backoff_db": 6}]
    results = run(keys | {"pico.rx_antennas": 1})
    clipped = results.power_budget.set_index("stage")["clipped"]
    own = 10 ** (row(results, "tx_power_dbm", "formula").value / 10 - 3)
    compressed = np.exp(-(10**0.4) / own)
    assert clipped["soft-limiter (pico.transmitter.1)"] == pytest.approx(compressed, rel=0.05)
    assert clipped["adc (pico.receiver.1)"] == pytest.approx(1 - (1 - 0.046) ** 2, rel=0.1)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("keys", "culprit"),
    [
        (
            {"pico.receiver": ["iq-imbalance", {"model": "adc", "bits": 14, "backoff_db": 12}]},
            "adc (pico.receiver.2) clipped first",
        ),
        (
            {"pico.transmitter": [{"model": "soft-limiter", "backoff_db": 9}]}
            | {"pico.receiver": [{"model": "adc", "bits": 14, "backoff_db": 24}]},
            "soft-limiter (pico.transmitter.1) clipped first",
        ),
        ({"pico.canceller": "none"}, "no block clipped first"),
    ],
)
def test_an_oscillation_is_traced_to_its_block_with_advice_that_was_tried(keys, culprit):
    keys = keys | GAUSSIAN | {"schemes": ["ficic", "hd"], "drops": 8, "waveform.symbols": 28}
    results = run(keys)
    assert said(results, culprit, "pico.protection = true was tried", ": 0 of them oscillate")
    gain = results.gains.query("metric == 'rate' and source == 'waveform' and user == 'all'")
    assert bool(said(results, "fICIC loses to half duplex by")) == (gain["high"].item() < 0)
    protected = run(keys | {"pico.protection": True})
    assert not said(protected, "loses") and not said(protected, "oscillat")


def test_a_loss_to_half_duplex_is_told():
    results = run(SMALL | {"sources": "formula", "pico.forward_gain_db": 9})
    loss = np.subtract(*(per_drop(results, source="formula", scheme=s) for s in ("hd", "ficic")))
    assert said(results, f"fICIC loses to half duplex by {loss.mean():.2f} ±")
    assert not said(run(SMALL | {"sources": "formula"}), "loses")
    # Far out, the training's air time costs more than forwarding gains.
    far = run(SMALL | {"sources": "formula", "coding.code": "turbo", "pico.distance_m": 400})
    assert said(far, "fICIC loses", "Mbit/s") and not said(far, "bit/s/Hz")


@pytest.mark.slow
def test_impairments_are_ranked_by_their_cost_and_a_shared_oscillator_is_one():
    keys = SMALL | {"schemes": "ficic", "pico.distance_m": 150, "pico.coupling_db": -70}
    mixers = [{"model": "iq-imbalance", "image_rejection_db": image} for image in (45, 17)]
    keys |= {"pico.transmitter": [NOISY], "pico.receiver": [NOISY], "pue.receiver": mixers}
    results = validate(keys)
    shares = rows(results.attribution, quantity="sinr").dropna(subset="rate_cost")
    assert shares["cause"].iloc[0] == "iq-imbalance (pue.receiver.2)"
    assert "phase-noise (pico.transmitter.1 and pico.receiver.1)" in set(shares["cause"])
    assert len(shares) == 3 and shares["rate_cost"].is_monotonic_decreasing
    without = run(keys | {"pue.receiver": mixers[:1]})
    assert shares["rate_cost"].iloc[0] == pytest.approx(row(without).value - row(results).value)
    assert "other users" not in set(results.error_parts["part"])


@pytest.mark.slow
def test_a_rerun_that_oscillates_is_marked_and_explains_nothing():
    keys = GAUSSIAN | {"schemes": "ficic", "drops": 8, "waveform.symbols": 28}
    keys |= {
        "pico.peak_limit_db": 6,
        "pico.transmitter": [{"model": "soft-limiter", "backoff_db": 6.5}],
    }
    results = validate(keys | {"pico.distance_m": 100})
    shares = rows(results.attribution, quantity="sinr").set_index("cause")
    assert not row(results, "oscillating").value
    assert shares.loc["peak limiter", ["oscillates", "alone_db", "explained_db"]].tolist() == [
        True,
        0,
        0,
    ]
    assert shares["oscillates"].sum() == 1


def test_a_canceller_that_is_shorter_than_the_chains_memory_is_told_or_follows_it():
    memory = {"model": "memory-polynomial", "coefficients": [[1, 0.1, 0, 0, 0.01]]}
    keys = {"pico.transmitter": [memory], "pico.canceller": "polynomial", "pico.coupling_db": -60}
    with pytest.warns(linksim.LinksimWarning, match="only 1 of the 5 taps.* taps = 5"):
        linksim.scenario.loading.load_study({}, keys)
    link = linksim.runner.trial.link_of(
        link_of(keys | {"schemes": "hd"}).scenario.changed(
            {"schemes": ("ficic",), "pico.protection": True}
        )
    )
    assert link._station.front_end.canceller.taps == 5


@pytest.mark.parametrize("link", ["ofdm", "relay"])
def test_a_clock_offset_is_refused_inside_the_loop(link):
    chain = "relay.receiver" if link == "relay" else "pico.transmitter"
    with pytest.raises(InputError, match="cannot stand in the loop"):
        run({"link": link, chain: [{"model": "clock-offset", "offset_ppm": 5}]})


@pytest.fixture
def with_leak(tmp_path):
    def keys(leak):
        hops = {name: hop.taps for name, hop in link_of(SMALL, drops=4).hops().items()}
        np.savez(tmp_path / f"{len(leak)}.npz", **hops, pbs_pbs=leak)
        return SMALL | {"channels.file": str(tmp_path / f"{len(leak)}.npz"), "drops": 4}

    return keys


@pytest.mark.parametrize("count", [1, 4])
def test_a_measured_self_interference_channel_comes_from_the_file_and_stays(with_leak, count):
    leak = np.random.default_rng(0).normal(size=(count, 2, 2, 2, 2)) @ [1e-2, 1e-2j]
    keys = with_leak(leak) | {"pico.analog_cancellation_db": 20, "waveform.oversampling": 2}
    link, seen = link_of(keys, drops=4), []
    link.run(linksim.links.data.run.RunOptions(seen.append))
    for record in seen:
        expected = np.broadcast_to(leak / 10, (4, 2, 2, 2))
        np.testing.assert_allclose(record.training.self_interference[..., ::2], expected)
        assert not record.training.self_interference[..., 1].any()
    in_band = np.fft.fft(leak, link.band.fft_size)[..., link.band.bins]
    assert link.radio.leak.coupling == pytest.approx(np.mean(abs(in_band) ** 2) / 100)


@pytest.mark.slow
def test_that_channel_is_saved_checked_and_stands_in_place_of_the_keys(with_leak, tmp_path):
    keys = with_leak(np.full((1, 2, 2, 1), 1e-3))
    first = run(keys | {"channels.save": True, "pico.coupling_db": -20}, out=tmp_path / "out")
    assert said(first, "pico.coupling_db", "no effect", "pbs_pbs")
    assert run(keys | {"channels.file": str(tmp_path / "out" / "channels.npz")}).table.equals(
        first.table
    )
    for leak, why in (
        (np.ones((2, 2, 2, 1)), "differ in their number"),
        (np.ones((3, 3, 2, 1)), "rx_antennas"),
        (np.zeros((4, 2, 2, 1)), "all zeros"),
        (np.full((4, 2, 2, 1), -4e4), r"gain of \+32\.0 dB"),
    ):
        with pytest.raises(InputError, match=why):
            run(with_leak(leak * 1e-3))


MIXER = {"model": "iq-imbalance", "gain_db": 0.4, "phase_deg": 2.5}
AMPLIFIER, ADC = {"model": "rapp", "backoff_db": 9}, {"model": "adc", "bits": 12, "backoff_db": 12}
BUILT = {"drops": 8, "waveform.symbols": 28, "pico.distance_m": 60, "pico.protection": False}
BUILT |= {"pico.transmitter": [MIXER, NOISY, AMPLIFIER], "pico.receiver": [NOISY, MIXER, ADC]}
FAR = {"pico.distance_m": 180, "pico.peak_limit_db": 9, "pico.transmitter": [MIXER, AMPLIFIER]}
FAR["pico.receiver"] = [MIXER, ADC | {"backoff_db": 10}]


@pytest.mark.slow
@pytest.mark.parametrize("keys", [BUILT, BUILT | FAR])
def test_a_cheap_radio_loses_to_half_duplex_and_gains_by_the_runs_advice(keys):
    bare, protected = (run(keys | {"pico.protection": on}, "hardware") for on in (False, True))
    assert said(bare, "fICIC loses") and said(bare, "clipped first", "pico.protection = true")
    assert row(protected, scheme="ficic").value > row(protected, scheme="hd").value + 0.3
    assert not row(protected, "oscillating", scheme="ficic").value


@pytest.mark.slow
def test_behind_a_limiter_its_sir_self_follows_the_coupling():
    keys = BUILT | {"pico.peak_limit_db": 9, "schemes": "ficic"}
    strong, none = (run(keys | {"pico.coupling_db": gain}, "hardware") for gain in (-40, -200))
    assert row(none, "sir_self_db").value > max(row(strong, "sir_self_db").value + 10, 125)


@pytest.mark.slow
def test_every_built_in_on_hardware_runs_and_gains():
    for name in ("hardware", "emission"):
        results = run({"drops": 4, "waveform.symbols": 28}, name)
        rates = rows(results.table, metric="rate", source="waveform", user="all")
        rates = rates[rates["pico.protection"]] if name == "hardware" else rates
        ficic, hd = (rows(rates, scheme=scheme)["value"].to_numpy() for scheme in ("ficic", "hd"))
        assert len(ficic) > 3 and (ficic > hd).all()
