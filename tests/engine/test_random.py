import numpy as np
import scipy.stats

from linksim.engine.random import Stream


def test_normals_are_circular_gaussian_of_unit_power():
    z = Stream(1, "noise", range(4)).normal(100_000).ravel()
    for part in (z.real, z.imag, (z * np.exp(0.3j)).real):
        assert scipy.stats.kstest(part * np.sqrt(2), "norm").pvalue > 1e-3
    assert scipy.stats.kstest(np.angle(z), "uniform", (-np.pi, 2 * np.pi)).pvalue > 1e-3
    assert scipy.stats.kstest(abs(z) ** 2, "expon").pvalue > 1e-3


def test_the_tails_are_gaussian_out_to_one_in_ten_million():
    tails = np.array([1e-4, 1e-5, 1e-6, 1e-7])
    limits = scipy.stats.norm.isf(tails / 2) / np.sqrt(2)
    stream, counts, rounds, size = Stream(2, "tails", [0]), np.zeros(4), 8000, 2**15
    for _ in range(rounds):
        parts = np.abs(stream.normal(size).view(float))
        counts += (parts[parts > limits[0]][:, None] > limits).sum(axis=0)
    expected = tails * rounds * size * 2
    assert np.all(np.abs(counts - expected) < 4 * np.sqrt(expected))


def test_streams_and_neighbouring_draws_are_uncorrelated():
    n = 200_000
    rows = [*Stream(1, "a", range(3)).normal(n), *Stream(1, "b", [0]).normal(n)]
    rows += [*Stream(2, "a", [0]).normal(n), np.roll(rows[0], 1), np.roll(rows[1], 2)]
    for series in (np.array(rows), abs(np.array(rows)) ** 2):
        assert np.abs(np.corrcoef(series) - np.eye(len(rows))).max() < 4 / np.sqrt(n)


def test_draws_do_not_depend_on_how_they_are_cut():
    whole, cut = Stream(3, "a", [7]), Stream(3, "a", [6, 7])
    pieces = [cut.normal(count)[1] for count in (0, 1, 700, 299)]
    assert np.array_equal(np.concatenate(pieces), whole.normal(1000)[0])
    pieces = [cut.octets(count, 3)[1] for count in (1, 4)]
    assert np.array_equal(np.concatenate(pieces), whole.octets(5, 3)[0])
