"""A channel file's path loss, and its blocked users, on every link."""

import math

import numpy as np
import pytest

import linksim
from channel_support import of_taps, said
from linksim import InputError, blocks, registry
from linksim.model.corrections import corrections_of
from support import DIRECT, NARROW, SMALL_BAND, link_of, per_drop, row, rows, run, slow, validate

QPSK = {"waveform.modulation": "qpsk"}
AT_7_DB = DIRECT | QPSK | {"noise.es_n0_db": 7}
# Q(√(Es/N0)), and the same with half of the drops guessed.
BER = math.erfc(math.sqrt(10**0.7 / 2)) / 2
HALF_BLOCKED = (BER + 0.5) / 2
ALTERNATE = np.array([1, 0, 1, 0])
NORMALISE, FORMULA = {"channels.normalise": True}, {"sources": "formula"}


@pytest.fixture
def file(tmp_path):
    def keys(**arrays):
        path = tmp_path / f"{len(list(tmp_path.iterdir()))}.npz"
        np.savez(path, **arrays)
        return {"channels.file": path}

    return keys


@pytest.fixture
def own_link(monkeypatch):
    monkeypatch.setitem(registry._entries, "link", dict(registry.entries("link")))

    @linksim.link("own")
    class Own(linksim.Link):
        def wire(self):
            graph, band = linksim.Graph(), self.band
            bits = graph.add("bits", blocks.RandomBits(band, 4))
            sent = graph.add("ofdm", blocks.Modulator(band), graph.add("qam", blocks.Qam(4), bits))
            faded, known = graph.add("air", blocks.Fading(self.channel("air")), sent)
            noisy = graph.add("noise", blocks.Awgn(7, band), faded)
            received = graph.add("fft", blocks.Demodulator(band), noisy)
            equalised, _ = graph.add("equaliser", blocks.Equaliser(snr_db=7), received, known)
            decided = graph.add("decided", blocks.Demapper(4), equalised)
            graph.add("ber", blocks.BerMeter(), decided, bits)
            return graph

        def predict(self):
            gains = abs(self.channel("air").response[..., 0, 0]) ** 2
            return linksim.Readings(10**0.7 * gains, bits_per_symbol=2)

    return {"link": "own"}


def assert_ber(results, wanted, sources=("formula", "waveform"), **where):
    for source in sources:
        found = row(results, "ber", source, **where)
        allowed = 4 * math.sqrt(wanted / found.count) if source == "waveform" else 1e-4
        assert found.value == pytest.approx(wanted, abs=allowed), source


def test_a_path_loss_is_named_and_normalise_takes_it_out(file):
    keys = AT_7_DB | file(pbs_pue=np.full(4, 1e-4))
    assert said(run(keys), "-80.0 dB", "channels.normalise")
    results = run(keys | NORMALISE)
    assert_ber(results, BER)
    assert round(BER, 4) == 0.0126 and not results.info["notes"]


@pytest.mark.parametrize(("gain_db", "is_named"), [(-11, 1), (-9, 0), (9, 0), (11, 1)])
def test_the_warning_starts_10_db_from_1_in_the_live_drops(file, gain_db, is_named):
    results = run(DIRECT | FORMULA | file(pbs_pue=ALTERNATE * 10 ** (gain_db / 20)))
    assert len(said(results, "channels.normalise")) == is_named


@pytest.mark.parametrize("scale", [1e-5, 3e4])
def test_normalise_keeps_the_fading_and_goes_by_all_live_drops_in_the_used_band(file, scale):
    taps = np.random.default_rng(0).normal(size=(5, 2, 1, 3, 2)) @ [1, 1j]
    taps *= np.reshape([1, 0, 3, 0.2, 1], (-1, 1, 1, 1))
    keys = DIRECT | NORMALISE | file(pbs_pue=scale * taps) | {"pue.antennas": 2}
    mean = np.mean(abs(of_taps(taps[[0, 2, 3, 4]])) ** 2)
    np.testing.assert_allclose(link_of(keys, drops=3).hop.taps, taps[:3] / np.sqrt(mean))
    whole, part = (run(keys | FORMULA | more) for more in ({}, {"first_drop": 3, "drops": 1}))
    assert per_drop(part, source="formula") == per_drop(whole, source="formula")[3]


def test_nothing_at_all_cannot_be_normalised(file):
    with pytest.raises(InputError, match="is all zeros"):
        run(DIRECT | NORMALISE | file(pbs_pue=np.zeros(3)))


@pytest.mark.parametrize("keys", [{}, {"waveform.fft_size": 1, "waveform.symbols": 20_000}])
def test_blocked_users_count_in_every_source_and_are_counted(file, keys):
    keys = AT_7_DB | keys | file(pbs_pue=ALTERNATE)
    results = run(keys | {"sources": ["formula", "waveform", "exact"]})
    assert round(HALF_BLOCKED, 3) == 0.256
    assert_ber(results, HALF_BLOCKED, ("formula", "waveform", "exact"))
    assert said(results, "2 of 4 drops are dead")
    assert "2 of 4 drops have no signal" in row(results, "sinr_db").caution
    assert said(run(keys | FORMULA | {"first_drop": 1, "drops": 2}), "1 of 2 drops are dead")
    assert not said(run(keys | FORMULA | {"drops": 1}), "dead")


def test_a_blocked_layer_counts_too(file):
    layers = {"waveform.layers": 2, "pue.antennas": 2}
    assert_ber(run(AT_7_DB | layers | file(pbs_pue=[np.diag([2**0.5, 0])] * 2)), HALF_BLOCKED)


@pytest.mark.slow
@pytest.mark.parametrize(
    "keys",
    [
        {},
        {"pue.estimator": "lmmse"},
        {"pue.receiver": [{"model": "adc", "bits": 12}]},
        {"coding.code": "turbo"},
        {
            "coding.code": "ldpc",
            "coding.mcs": 4,
            "coding.transmissions": 2,
            "waveform.symbols": 560,
        },
        {"waveform.resource_blocks": 25, "pue.estimator": "lmmse", "pue.synchronise": True},
    ],
)
def test_a_blocked_user_is_the_limit_of_a_faint_one(file, keys):
    blocked, faint = (run(AT_7_DB | keys | file(pbs_pue=ALTERNATE + x)) for x in (0, 1e-9))
    assert_alike(blocked, faint)


def assert_alike(blocked, faint):
    assert not blocked.info["failures"] and np.isfinite(blocked.drops["value"]).all()
    for metric in ("ber", "bler", "rate", "throughput_mbps", "tx_power_dbm"):
        one, other = (rows(each.table, metric=metric, user="all") for each in (blocked, faint))
        assert list(one["count"]) == list(other["count"])
        np.testing.assert_allclose(one["value"], other["value"], atol=0.02, err_msg=metric)


@pytest.mark.slow
def test_a_validation_with_blocked_users_agrees(file):
    assert validate(AT_7_DB | file(pbs_pue=np.tile(ALTERNATE, 8))).passed


def test_the_relay_normalises_each_hop_and_either_can_be_blocked(file):
    keys = {"link": "relay", **QPSK, **SMALL_BAND}
    first, second = np.r_[1, 0, 1, 1], np.r_[1, 1, 1, 0]
    traced = keys | file(source_relay=1e-4 * first, relay_destination=3e-6 * second)
    assert len(said(run(traced | FORMULA), "channels.normalise")) == 2
    results = run(traced | NORMALISE)
    plain = run(keys | FORMULA | {"channels.model": "awgn", "drops": 2})
    for scheme in ("full-duplex", "half-duplex"):
        assert_ber(results, 0.25, scheme=scheme)
        rate, whole = (row(x, source="formula", scheme=scheme).value for x in (results, plain))
        assert rate == pytest.approx(whole / 2)
    assert len(said(results, "1 of 4 drops are dead")) == 2


@pytest.mark.slow
def test_a_protected_relay_that_hears_nothing_is_the_limit_of_one_that_hears_little(file):
    keys = {"link": "relay", "relay.protection": True, "relay.receiver": ["adc"], **QPSK}
    files = (file(source_relay=ALTERNATE + x, relay_destination=[1]) for x in (0, 1e-9))
    assert_alike(*(run(keys | SMALL_BAND | each) for each in files))


def test_a_link_of_ones_own_has_both_too(file, own_link):
    keys = own_link | file(air=1e-5 * ALTERNATE)
    assert said(run(keys | FORMULA), "-100.0 dB", "channels.normalise")
    results = run(keys | NORMALISE)
    assert_ber(results, HALF_BLOCKED)
    assert len(results.info["notes"]) == len(said(results, "2 of 4 drops are dead")) == 1


def cell_hops(user_gains, scale=1.0):
    def hop(receivers, senders, gain):
        random = np.random.default_rng(receivers + 2 * senders)
        return scale * gain * random.normal(size=(4, receivers, senders, 2)) @ [1, 1j]

    own = hop(1, 2, 1e-4) * np.reshape(user_gains, (-1, 1, 1))
    return {"mbs_pbs": hop(2, 1, 1e-4), "mbs_pue": hop(1, 1, 1e-7), "pbs_pue": own}


CELL = QPSK | {"macro.antennas": 1, "schemes": ["ficic", "hd"]}
BANDS = [SMALL_BAND, NARROW | {"waveform.symbols": 4000}]


@pytest.mark.parametrize("band", BANDS)
def test_the_cell_counts_a_blocked_users_bits(file, band):
    results = run(CELL | band | file(**cell_hops(ALTERNATE)))
    for scheme in CELL["schemes"]:
        assert_ber(results, 0.25, scheme=scheme)
    assert said(results, "2 of 4 drops are dead")


@pytest.mark.parametrize(
    "keys",
    [
        slow(BANDS[0] | {"schemes": ["ici-free", "eicic", "comp-cb", "ficic+eicic"]}),
        slow(BANDS[1] | {"schemes": ["ici-free", "eicic", "comp-cb", "hd-sic", "ficic-sic"]}),
        slow(BANDS[0] | {"sources": ["exact"], "waveform.symbols": 14}),
        slow(BANDS[0] | {"coding.code": "turbo", "schemes": ["ficic", "hd-sic", "ficic-sic"]}),
        slow(BANDS[0] | {"coding.code": "turbo", "coding.cqi": 4}),
        slow(BANDS[0] | {"pico.protection": True}),
        slow(BANDS[0] | {"knowledge.estimation": "imperfect", "knowledge.robust": True}),
        slow(BANDS[0] | {"pico.design_residual": "measured"}),
    ],
)
def test_in_the_cell_a_blocked_user_is_the_limit_of_a_faint_one(file, keys):
    assert_alike(*(run(CELL | keys | file(**cell_hops(ALTERNATE + x))) for x in (0, 1e-9)))


def test_the_cell_keeps_its_path_losses_and_misses_them_where_they_are_gone(file):
    keys = CELL | NARROW | FORMULA | file(**cell_hops(np.ones(4)))
    plain, asked = run(keys), run(keys | NORMALISE)
    assert plain.table.equals(asked.table) and not said(plain, "gain")
    assert said(asked, "channels.normalise has no effect in the cell")
    assert said(run(keys | file(**cell_hops(np.ones(4), 1e4))), "pbs_pue", "with its path loss")


def test_the_correction_touches_the_runs_whose_numbers_it_changed(file):
    dead, live = file(**cell_hops(ALTERNATE)), file(**cell_hops(np.ones(4)))
    direct, full_band = DIRECT | file(pbs_pue=ALTERNATE), {"waveform.subcarriers": 512}
    no_centre = DIRECT | file(pbs_pue=[[[[1, -1]]]] * 2)
    touched = [direct, no_centre | full_band, CELL | dead | FORMULA, CELL | dead | NARROW]
    others = [DIRECT, direct | FORMULA, direct | {"coding.code": "turbo"}, no_centre, CELL | live]
    for keys in (*touched, *others, CELL | dead | NARROW | FORMULA):
        assert ("blocked-users" in corrections_of(link_of(keys))) is (keys in touched), keys
