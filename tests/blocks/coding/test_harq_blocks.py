"""The toolbox's HARQ, in a graph and in a plain link."""

from fractions import Fraction

import numpy as np
import pytest

import linksim
from linksim import Band, Graph, InputError, Simulation, SubframeFormat, blocks
from linksim.blocks.modem.soft import map_bits, soft_bits
from linksim.engine.signals import Kind
from support import DIRECT, SMALL_BAND, row, run, standard_error

BAND, QAM = Band(64, 36, 32), blocks.Qam(16)
READINGS = ("bler", "bler_residual", "ber", "throughput_mbps")


def code_of(name="ldpc", band=BAND, rate=0.75, **layout):
    return blocks.Code(name, rate, QAM, SubframeFormat(band, **layout))


def over_the_air(code, snr_db, channel="awgn", streams=1, **harq):
    subframe, band, graph = code.subframe, code.subframe.band, Graph()
    bits, payloads = graph.add("sender", blocks.HarqSender(code, streams))
    symbols = graph.add("mapper", QAM, bits)
    if subframe.pilots:
        symbols = graph.add("pilots", blocks.Pilots(subframe), symbols)
    sent = graph.add("modulator", blocks.Modulator(band), symbols)
    if subframe.lag:
        sent = graph.add("delay", blocks.Delay(subframe.lag * band.symbol_ticks), sent)
    if isinstance(channel, str):
        fading = blocks.Fading(channel, band, receivers=2 * streams - 1)
    else:
        fading = blocks.Fading(channel)
    faded, known = graph.add("channel", fading, sent)
    noisy = graph.add("noise", blocks.Awgn(snr_db, band), faded)
    received = graph.add("demodulator", blocks.Demodulator(band), noisy)
    if subframe.pilots:
        estimator = blocks.ChannelEstimator(subframe, streams=streams)
        estimate = graph.add("estimator", estimator, received)
        equalised = graph.add("equaliser", blocks.Equaliser(), received, *estimate)
    else:
        equalised = graph.add("equaliser", blocks.Equaliser(snr_db=snr_db), received, known)
    soft = graph.add("demapper", blocks.SoftDemapper(QAM), *equalised)
    graph.add("harq", blocks.HarqReceiver(code, **harq), soft, payloads)
    return graph


def ran(graph, code, subframes, drops=2, **options):
    simulation = Simulation(graph, drops=range(drops), **options)
    simulation.run(code.subframe.pace.start(subframes))
    return simulation


class Erasures(linksim.Block):
    """With each stream's own probability, leaves only faint nonsense of a whole subframe."""

    inputs = {"bits": Kind.BITS}
    outputs = {"soft": Kind.SOFT_BITS}
    lost: tuple[float, ...]
    symbol: int = linksim.state(0)
    heard: object = linksim.state()
    random: object = linksim.state()

    def start(self, setup):
        self.random = setup.random

    def process(self, bits):
        soft = 8.0 - 16.0 * bits
        faint = 0.01 * (1.0 - 2 * bits[..., ::-1, :])
        for k in range(bits.shape[1]):
            if self.symbol % 14 == 0:
                self.heard = self.random.uniform(len(self.lost)) >= self.lost
            soft[:, k] *= self.heard[:, :, None, None]
            self.symbol += 1
        return np.where(soft == 0, faint, soft)


def erased(code, lost, **harq):
    graph = Graph()
    bits, payloads = graph.add("sender", blocks.HarqSender(code, len(lost)))
    soft = graph.add("air", Erasures(lost=lost), bits)
    graph.add("harq", blocks.HarqReceiver(code, **harq), soft, payloads)
    return graph


@pytest.mark.parametrize(
    ("code", "air_us"),
    [
        (code_of("ldpc"), 14 * 96 / 7.68),
        (code_of("turbo"), 14 * 96 / 7.68),
        (code_of(training=2, settle=1, lag=1), 16 * 96 / 7.68),
        (code_of(band=Band(oversampling=4, roll_off=0.22), symbols=200), 200 * 4 / 7.68),
        (code_of(band=Band.nr(60, 11), pilots="type-1"), 250),
    ],
    ids=["ldpc", "turbo", "training and lag", "single carrier", "unequal slots"],
)
@pytest.mark.parametrize(("snr_db", "needed"), [(20, 1), (8, 2), (-10, None)])
def test_throughput_pays_for_each_transmission(code, air_us, snr_db, needed):
    """3 bits on 16-QAM: 8 dB carries 2.7, so that it takes two. −10 dB carries 0.14."""
    graph = over_the_air(code, snr_db, transmissions=3, round_trip_subframes=2)
    harq = ran(graph, code, 36, drops=1)["harq"]
    assert harq.read() == pytest.approx(code.payload_bits / air_us / needed if needed else 0)
    assert harq.bler == (needed != 1) and harq.bler_residual == (needed is None)
    assert (harq.ber > 0.1) if needed is None else (harq.ber == 0)


@pytest.mark.parametrize("round_trip", [1, 3])
def test_a_block_comes_again_after_one_round_trip_in_the_standards_versions(round_trip):
    code = code_of(band=Band.nr(60, 11))
    graph = over_the_air(code, -15, transmissions=5, round_trip_subframes=round_trip)
    probes = ran(graph, code, 6 * round_trip, 1, probes=["sender", "sender.payloads"]).probes
    payloads = probes["sender.payloads"].values.reshape(6, round_trip, -1)
    words = probes["sender"].values.reshape(6, round_trip, -1)
    for turn, version in enumerate((0, 2, 3, 1, 0)):
        assert np.array_equal(words[turn], code.transport.encode(payloads[0], version))
    assert len(np.unique(payloads[[0, 5]].reshape(2 * round_trip, -1), axis=0)) == 2 * round_trip


def test_each_stream_meets_the_closed_form_of_erasures_although_the_run_cuts_blocks_short():
    """At a rate of 0.2 any one version decodes, so a block ends with the first that is heard."""
    code, lost, drops = code_of("turbo", Band(16, 12, 4), 0.2), np.array([0.3, 0.7]), 100
    graph = erased(code, tuple(lost), transmissions=3, round_trip_subframes=16)
    harq = ran(graph, code, 64, drops)["harq"]
    counts, most = harq.readings().metrics, code.payload_bits / (14 * 20 / 7.68)
    for name, expected in (("bler", lost), ("bler_residual", lost**3)):
        errors, blocks_sent = counts[name].errors.sum(axis=0), counts[name].total.sum(axis=0)
        scatter = np.sqrt(expected * (1 - expected) / blocks_sent)
        assert np.all(abs(errors / blocks_sent - expected) < 4 * scatter)
    # (1 − p³) blocks for every 1 + p + p² subframes
    share = harq.throughput_mbps / most
    assert np.all(abs(share.mean(axis=0) - (1 - lost)) < 4 * share.std(axis=0) / drops**0.5)


def test_throughput_follows_from_the_error_rates_after_each_transmission():
    """Those come from the code alone, on symbols with noise of our own."""
    code, snr_db, random = code_of(), 4.3, np.random.default_rng(5)
    transport, snr, count = code.transport, 10 ** (snr_db / 10), 600
    payloads = random.integers(2, size=(count, code.payload_bits), dtype=np.uint8)
    buffer, failing = transport.soft_buffer(count), [np.ones(count, bool)]
    for version in (0, 2, 3):
        symbols = map_bits(transport.encode(payloads, version), 4)
        noise = random.normal(size=(*symbols.shape, 2)) @ [1, 1j] / np.sqrt(2 * snr)
        transport.combine(buffer, soft_bits(symbols + noise, np.full(noise.shape, snr), 4), version)
        failing.append(failing[-1] & ~transport.decode_buffer(buffer)[1])
    taken = np.sum(failing[:3], axis=0)
    assert 0.2 < failing[2].mean() < 0.8
    expected = (1 - failing[3].mean()) / taken.mean() * code.payload_bits / (14 * 96 / 7.68)
    graph = over_the_air(code, snr_db, transmissions=3, round_trip_subframes=2)
    found = ran(graph, code, 104, drops=12)["harq"].read()
    scatter = np.hypot(found.std() / 12**0.5, expected * taken.std() / taken.mean() / count**0.5)
    assert abs(found.mean() - expected) < 4 * scatter < 0.06 * expected


@pytest.mark.parametrize("name", ["turbo", "ldpc"])
def test_a_faded_transmission_weighs_as_little_as_its_soft_bits(name):
    transport, random = code_of(name, rate=0.3).transport, np.random.default_rng(1)
    payloads = random.integers(2, size=(16, transport.payload_bits), dtype=np.uint8)
    buffer = transport.soft_buffer(16)
    transport.combine(buffer, 8.0 - 16.0 * transport.encode(payloads))
    for version in (2, 3):
        transport.combine(buffer, 0.01 * random.choice([-1, 1], (16, 2016)), version)
    assert np.array_equal(transport.decode_buffer(buffer)[0], payloads)


def test_neither_chunks_nor_pauses_nor_other_drops_change_a_number():
    code = code_of(band=Band.nr(60, 11), pilots=True)
    graph = over_the_air(code, 6, "tdla30", streams=2, transmissions=2, round_trip_subframes=3)
    whole, pieces = ran(graph, code, 35, drops=3), Simulation(graph, drops=[2], chunk_ticks=777)
    pieces.run(10_001)
    pieces.run(code.subframe.pace.start(35) - 10_001)
    assert whole["harq"].bler.mean() > whole["harq"].bler_residual.mean()
    for name in READINGS:
        assert np.array_equal(getattr(whole["harq"], name)[2:], getattr(pieces["harq"], name))


def test_nested_pairs_each_answer_their_own_sender():
    code, graph = code_of(), Graph()
    for name, snr_db in (("near", 20), ("far", 8)):
        graph.add(name, over_the_air(code, snr_db, transmissions=2, round_trip_subframes=1))
    simulation = ran(graph, code, 33)
    assert simulation["near.harq"].read() == pytest.approx(2 * simulation["far.harq"].read())


@pytest.fixture
def plain_link():
    @linksim.link("plain-harq")
    class Plain(linksim.Link):
        def wire(self):
            code = code_of(band=self.band)
            return over_the_air(code, 6, self.channel("air"), round_trip_subframes=3)

    return {"link": "plain-harq"} | SMALL_BAND


def test_a_plain_link_reads_as_the_built_in_one(plain_link):
    keys = {"channels.model": "eva", "channels.speed_kmh": 500, "waveform.symbols": 14 * 41}
    keys |= {"drops": 32, "sources": "waveform"}
    coding = {"code": "ldpc", "code_rate": 0.75, "transmissions": 4, "round_trip_subframes": 3}
    own = {f"coding.{name}": value for name, value in coding.items()} | {"noise.es_n0_db": 6}
    both = run(plain_link | keys), run(DIRECT | SMALL_BAND | keys | own)
    for name in READINGS:
        ours, theirs = (row(results, name) for results in both)
        scatter = np.hypot(standard_error(ours), standard_error(theirs))
        assert ours.value > 0 and abs(ours.value - theirs.value) < 3 * scatter
        assert name != "throughput_mbps" or scatter < 0.05 * ours.value


def test_a_link_refuses_a_short_drop_and_reports_a_long_one(plain_link, tmp_path):
    with pytest.raises(InputError, match="symbols from 112 to 574"):
        run(plain_link)
    results = run(plain_link | {"waveform.symbols": 574, "drops": 2}, out=tmp_path / "run")
    assert row(results, "throughput_mbps").value > 0


def test_a_short_run_gives_no_number_without_a_word():
    code = code_of()
    with pytest.raises(InputError, match="run for 56 subframes"):
        ran(over_the_air(code, 20), code, 24)["harq"].read()
    with pytest.warns(linksim.LinksimWarning, match="run for 56 subframes"):
        ran(over_the_air(code, 20), code, 25)["harq"].read()


class Regroup(linksim.Block):
    inputs = outputs = {"soft": Kind.SOFT_BITS}
    gathers: bool

    @property
    def item_rate(self):
        return Fraction(1, 28) if self.gathers else Fraction(28)

    def process(self, soft):
        return soft[:, ::28] if self.gathers else soft.repeat(28, axis=1)


def misfit(sent=None, streams=1, receivers=1, is_plain=False, is_slow=False):
    code, graph = code_of(), Graph()
    bits, payloads = graph.add("sender", blocks.HarqSender(sent or code))
    soft = graph.add("air", Erasures(lost=(0.0,)), bits)
    if is_plain:
        payloads = graph.add("plain", blocks.RandomBits(BAND, code, streams))
    for gathers in (True, False) if is_slow else ():
        soft = graph.add(f"regroup {gathers}", Regroup(gathers=gathers), soft)
    for k in range(receivers):
        graph.add(f"harq {k}", blocks.HarqReceiver(code), soft, payloads)
    ran(graph, code, 2)


@pytest.mark.parametrize(
    ("make", "words"),
    [
        (lambda: misfit(code_of("convolutional")), "needs redundancy versions"),
        (lambda: misfit(code_of("turbo")), "different codes"),
        (lambda: misfit(code_of(rate=0.5)), "with the same code"),
        (lambda: misfit(is_plain=True), "straight from a HarqSender"),
        (lambda: misfit(is_plain=True, streams=2), "as many streams"),
        (lambda: misfit(receivers=2), "several HarqReceivers"),
        (lambda: misfit(is_slow=True), "more than one subframe"),
        (lambda: blocks.HarqReceiver(code_of(), 0), "transmissions"),
    ],
)
def test_a_misfit_is_refused_with_its_cause(make, words):
    with pytest.raises(InputError, match=words):
        make()
