"""NR's numerology and reference signals, their estimators, and the synchroniser."""

import numpy as np
import pytest
from scipy.special import j0

from linksim import Band, Graph, InputError, Simulation, SubframeFormat, blocks
from linksim.network.spectrum import channel_edges

BAND = Band.nr(15, 25)
SLOT = SubframeFormat(BAND, pilots="type-1")


def ran(graph, ticks, drops=1, probes=(), **options):
    simulation = Simulation(graph, drops=range(drops), probes=probes, **options)
    simulation.run(ticks)
    return simulation


def decibels(ratio):
    return 10 * np.log10(ratio)


def standard_prefix(mu, symbol, size):
    """TS 38.211, clause 5.3.1, from its unit T_c into samples."""
    units = 144 * 64 // 2**mu + 16 * 64 * (symbol % (14 * 2**mu) in (0, 7 * 2**mu))
    return units * size // (2048 * 64 // 2**mu)


def sender(graph, slot, streams=1, modulation="qpsk"):
    data = graph.add("data", blocks.RandomSymbols(slot.band, modulation, streams))
    symbols = graph.add("pilots", blocks.Pilots(slot), data)
    return data, graph.add("sent", blocks.Modulator(slot.band), symbols)


@pytest.mark.parametrize(
    ("mu", "resource_blocks", "size"), [(0, 25, 512), (1, 11, 256), (2, 11, 256), (1, 273, 4096)]
)
def test_a_millisecond_of_samples_is_the_standards_baseband_signal(mu, resource_blocks, size):
    band, graph = Band.nr(15 * 2**mu, resource_blocks), Graph()
    graph.add("x", blocks.Modulator(band), graph.add("s", blocks.RandomSymbols(band, "16qam")))
    millisecond = size * 15 * 2**mu
    probes = ran(graph, millisecond, probes=["s", "x"], chunk_ticks=1000).probes
    grid, count, wanted = probes["s"].values[0, :, 0], 12 * resource_blocks, []
    assert len(grid) == 14 * 2**mu and band.sample_rate_hz == 1000 * millisecond
    for symbol, values in enumerate(grid):
        t = np.arange(-standard_prefix(mu, symbol, size), size)
        wanted += [np.fft.ifft(values, size)[t] * np.exp(-1j * np.pi * count * t / size)]
    assert np.allclose(probes["x"].values.ravel(), np.concatenate(wanted) * size / count**0.5)


@pytest.mark.parametrize("chunk", [1, 97, 10**5])
@pytest.mark.parametrize(("lag", "oversampling", "window"), [(0, 1, 0), (3, 2, 4), (17, 1, 0)])
def test_symbols_come_back_behind_a_delay_of_whole_symbols(lag, oversampling, window, chunk):
    band, graph = Band.nr(30, 2, oversampling, window), Graph()
    x = graph.add("x", blocks.Modulator(band), graph.add("s", blocks.RandomSymbols(band, "qpsk")))
    late = graph.add("late", blocks.Delay(lag * band.symbol_ticks), x)
    graph.add("y", blocks.Demodulator(band, lag), late)
    probes = ran(graph, band.pace.start(35), 2, ["s", "y"], chunk_ticks=chunk).probes
    assert np.allclose(probes["y"].values[:, lag:], probes["s"].values[:, : 35 - lag])


def test_a_shaped_edge_lies_at_the_start_of_a_longer_prefix():
    signals = []
    for window in (0, 4):
        band, graph = Band.nr(60, 2, window_samples=window), Graph()
        graph.add("x", blocks.Modulator(band), graph.add("s", blocks.RandomSymbols(band, "16qam")))
        signals.append(ran(graph, 7680, probes=["x"]).probes["x"].values.ravel())
    starts = np.cumsum([0, *(128 + standard_prefix(2, symbol, 128) for symbol in range(55))])
    differing = np.flatnonzero(~np.isclose(*signals))
    assert differing.tolist() == (starts[:, None] + np.arange(4)).ravel().tolist()


@pytest.mark.parametrize(("khz", "count", "mhz"), [(15, 25, 5), (30, 273, 100), (30, 40, 20)])
def test_the_neighbour_lies_one_nr_channel_away(khz, count, mhz):
    assert channel_edges(Band.nr(khz, count))[2].mean() * khz == pytest.approx(1000 * mhz)


def gold(seed, length):
    x1, x2 = [1] + [0] * 30, [seed >> k & 1 for k in range(31)]
    for n in range(1600 + length):
        x1.append((x1[n + 3] + x1[n]) % 2)
        x2.append((x2[n + 3] + x2[n + 2] + x2[n + 1] + x2[n]) % 2)
    return (np.array(x1) + x2)[1600 : 1600 + length] % 2


def test_reference_signals_are_those_of_the_standards_four_ports():
    graph = Graph()
    sender(graph, SLOT, streams=4)
    probes = ran(graph, SLOT.pace.start(12), probes=["data", "pilots"]).probes
    wanted = probes["data"].values[0].copy()
    for slot, symbol in np.ndindex(12, 14):
        if symbol in (2, 11):
            c = gold(2**17 * (14 * (slot % 10) + symbol + 1), 300)
            r = (1 - 2 * c[0::2]) + 1j * (1 - 2 * c[1::2])  # √2 times the sequence: 3 dB
            wanted[14 * slot + symbol] = 0
            for port, (delta, cover) in enumerate([(0, 1), (0, -1), (1, 1), (1, -1)]):
                wanted[14 * slot + symbol, port, delta::2] = r * np.tile([1, cover], 75)
    assert np.allclose(probes["pilots"].values[0], wanted)


def estimate(model, snr_db, method="lmmse", streams=1, slots=8, chunk=None, **fading):
    """In the last eight slots: the estimate, the true channel, and the estimated noise."""
    graph = Graph()
    channel = blocks.Fading(model, BAND, receivers=2, **fading)
    faded, _ = graph.add("air", channel, sender(graph, SLOT, streams)[1])
    received = graph.add(
        "y", blocks.Demodulator(BAND), graph.add("n", blocks.Awgn(snr_db, BAND), faded)
    )
    graph.add("csi", blocks.ChannelEstimator(SLOT, method, streams), received)
    names = ["csi.gain", "air.true", "csi.disturbance"]
    probes = ran(graph, SLOT.pace.start(slots), 6, names, chunk_ticks=chunk).probes
    return [probes[name].values[:, -8 * 14 :] for name in names]


def estimated(model, snr_db, *more, **options):
    """The estimate's error, and the estimated noise, each over the true noise."""
    gain, true, noise = estimate(model, snr_db, *more, **options)
    return np.mean(abs(gain - true) ** 2) * 10 ** (snr_db / 10), noise * 10 ** (snr_db / 10)


@pytest.mark.parametrize("streams", [1, 2, 3, 4])
@pytest.mark.parametrize("snr_db", [0, 30])
def test_lmmse_beats_a_filter_that_only_knows_the_prefix(streams, snr_db):
    """That one keeps the noise of 36 / 512 · 300 taps, from 300 pilots of twice the power."""
    error, noise = estimated("tdla30", snr_db, streams=streams)
    assert error < 36 / 512 / 2
    assert abs(decibels(noise.mean())) < 0.3


def test_least_squares_keeps_the_noise_that_straight_lines_do():
    late = np.clip((np.arange(14) - 2) / 9, 0, 1)
    in_time, in_frequency = np.mean(late**2 + (1 - late) ** 2), (1 + 1 / 2) / 2
    error, _ = estimated("awgn", 10, "least-squares")
    assert error == pytest.approx(in_time * in_frequency / 2, rel=0.03)


def test_lmmse_follows_fast_fading_nearly_as_a_filter_that_is_told_the_doppler_shift():
    gain, true, _ = estimate("tdlb100", 40, slots=32, doppler_hz=400)
    turn, slots = 2 * np.pi * 400 / 14e3, true.reshape(-1, 14, 600)
    alike = j0(turn * (np.arange(14)[:, None] - [2, 11]))
    told = alike @ np.linalg.inv(j0(turn * 9 * (1 - np.eye(2)))) @ slots[:, [2, 11]]
    assert abs(decibels(np.mean(abs(gain - true) ** 2) / np.mean(abs(told - slots) ** 2))) < 1


def test_the_estimate_does_not_depend_on_the_chunks():
    whole, cut = (estimated("tdlc300", 10, slots=3, chunk=n, doppler_hz=100) for n in (10**5, 999))
    assert whole[0] == pytest.approx(cut[0]) and np.allclose(whole[1], cut[1])


def test_the_estimated_disturbance_shows_an_interferer_on_a_part_of_the_band():
    graph = Graph()
    narrow = Band(512, 60, 36, is_nr=True)
    other = graph.add("other", blocks.RandomSymbols(narrow, "gaussian"))
    both = graph.add(
        "both",
        blocks.Add(),
        sender(graph, SLOT)[1],
        graph.add("i", blocks.Modulator(narrow), other),
    )
    y = graph.add("y", blocks.Demodulator(BAND), graph.add("n", blocks.Awgn(10, BAND), both))
    graph.add("csi", blocks.ChannelEstimator(SLOT), y)
    found = ran(graph, SLOT.pace.start(8), 4, ["csi.disturbance"]).probes["csi.disturbance"].values
    assert abs(decibels(found[..., 130:170].mean() / (5 + 0.1))) < 1
    assert abs(decibels(found[..., :100].mean() / 0.1)) < 1


def synchronised(slot, chain, snr_db=20, slots=4, streams=1, model="awgn", drops=3, **options):
    """Without a chain, the receiver is told its timing."""
    graph, band = Graph(), slot.band
    data, sent = sender(graph, slot, streams)
    faded, _ = graph.add("air", blocks.Fading(model, band, receivers=2 * streams), sent)
    told = blocks.Delay(slot.lag * band.symbol_ticks)
    shifted = graph.add("ue.receiver", told if chain is None else blocks.Chain(chain), faded)
    noisy = graph.add("noise", blocks.Awgn(snr_db, band), shifted)
    if chain is None:
        received = graph.add("y", blocks.Demodulator(band, slot.lag), noisy)
    else:
        received = graph.add("sync", blocks.Synchroniser(slot, streams), noisy)
    known = graph.add("csi", blocks.ChannelEstimator(slot, streams=streams), received)
    graph.add(
        "evm", blocks.EvmMeter(), graph.add("z", blocks.Equaliser(), received, *known)[0], data
    )
    return ran(graph, slot.pace.start(slots), drops, **options)


def offsets(band, samples, subcarriers, ppm):
    return [
        blocks.TimingOffset(delay_ns=samples / band.sample_rate_hz * 1e9),
        blocks.FrequencyOffset(offset_hz=-subcarriers * band.spacing_hz),
        blocks.ClockOffset(offset_ppm=ppm, slip_samples=16),
    ]


SEARCHING = SubframeFormat(BAND, pilots="type-1", lag=2)


@pytest.mark.parametrize(
    "slot",
    [
        SEARCHING,
        SubframeFormat(Band.nr(60, 24, oversampling=2), pilots="type-1", lag=2, training=1),
        SubframeFormat(Band(512, 300, 36), pilots=True, lag=2),
    ],
)
@pytest.mark.parametrize(
    ("samples", "subcarriers", "ppm"), [(0, 0, 0), (547, 0.3, 20), (1000, -3.5, -90), (256, 4, 100)]
)
def test_the_synchroniser_finds_each_offset_at_no_cost(slot, samples, subcarriers, ppm):
    simulation = synchronised(slot, offsets(slot.band, samples, subcarriers, ppm))
    found, band = simulation["sync"], slot.band
    in_clock = 0 if not ppm else 7 + 16 * (ppm < 0) + ppm * 1e-6 * slot.pace.mean * 3.5
    assert abs(found.delay_samples - samples - in_clock / band.oversampling).max() < 1
    assert abs(found.frequency_hz / band.spacing_hz - subcarriers).max() < 1e-3
    assert abs(found.clock_ppm - ppm).max() <= 1.5
    errors = [each["evm"].read().mean() for each in (simulation, synchronised(slot, None))]
    assert abs(decibels(errors[0] / errors[1])) < 0.1


def test_a_clock_error_does_not_mix_the_subcarriers_of_a_wide_band():
    """Left alone, 50 ppm would leave (π · 50e-6 · 636)² / 9 of them, which is −30 dB."""
    slot = SubframeFormat(Band.nr(15, 106, oversampling=2), pilots="type-1", lag=2)
    simulation = synchronised(slot, offsets(slot.band, 0, 0, 50), snr_db=60, slots=1, drops=1)
    assert decibels(simulation["evm"].read().mean()) < -45


def test_the_synchroniser_finds_a_signal_below_the_noise():
    chain = offsets(BAND, 400, 2.3, 0)
    found = synchronised(SEARCHING, chain, -10, 12, drops=12)["sync"]
    assert abs(found.delay_samples - 400).max() < 2
    assert abs(found.frequency_hz / 15e3 - 2.3).max() < 0.01


@pytest.mark.parametrize("streams", [2, 4])
def test_several_streams_are_synchronised_as_well_with_offsets_as_without(streams):
    moved, plain = (
        synchronised(SEARCHING, chain, streams=streams, model="tdlc300", drops=8)["evm"].read()
        for chain in (offsets(BAND, 300, -0.45, 20), None)
    )
    assert abs(decibels(moved / plain)).max() < 0.5 and plain.max() < 0.05


def test_synchronisation_does_not_depend_on_the_chunks_or_on_other_drops():
    chain = offsets(BAND, 100, 0.3, 20)
    whole, cut = (
        synchronised(SEARCHING, chain, 0, 3, model="tdla30", drops=drops, chunk_ticks=n)
        for drops, n in ((3, 10**5), (1, 777))
    )
    assert np.allclose(whole["evm"].read()[:1], cut["evm"].read())


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: Band.nr(120, 25), "spacing_khz = 120: should be 15, 30 or 60"),
        (lambda: Band.nr(30, 276), "resource_blocks = 276"),
        (lambda: SubframeFormat(Band(512, 300, 36), pilots="type-1"), "needs a Band.nr"),
        (lambda: SubframeFormat(BAND, pilots="type-2"), "should be True or"),
        (lambda: sender(Graph(), SLOT, streams=5), "serve 4 streams"),
        (lambda: synchronised(SLOT, []), "lag=2"),
    ],
)
def test_what_cannot_be_is_refused(make, message):
    with pytest.raises(InputError, match=message):
        make()
