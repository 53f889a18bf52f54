"""Data whose rows are written down, against exact fractions and closed forms."""

import pickle
from fractions import Fraction
from itertools import accumulate
from pathlib import Path

import numpy as np
import pytest
from scipy import stats

import hinv
from hinv import Distribution, NumericalInverse
from hinv._tables.kernels.backends import AVAILABLE


def rough(size, seed=0):
    """A linear density with zeros, a gap and a jump."""
    rng = np.random.default_rng(seed)
    x, y = np.cumsum(rng.random(size)) - size / 5, rng.random(size) ** 3
    y[[0, size // 3, size // 3 + 1, size // 2, -3, -2]] = 0
    x[5] = x[4]
    return x, y


def exact_tails(x, y, points):
    x, y = ([Fraction(each) for each in column.tolist()] for column in (x, y))
    masses = [(y[k] + y[k + 1]) * (x[k + 1] - x[k]) / 2 for k in range(len(x) - 1)]
    sums = [0, *accumulate(masses)]
    for point in map(Fraction, points.tolist()):
        k = min(sum(edge <= point for edge in x), len(masses)) - 1
        height = y[k] + (y[k + 1] - y[k]) * (point - x[k]) / (x[k + 1] - x[k])
        below = (sums[k] + (y[k] + height) * (point - x[k]) / 2) / sums[-1]
        yield float(below), float(1 - below), float(height / sums[-1])


@pytest.mark.parametrize("seed", range(3))
def test_a_linear_density_is_exact_both_ways(seed):
    x, y = rough(40, seed)
    gen = pickle.loads(pickle.dumps(NumericalInverse(Distribution.from_points(x, y))))
    u = np.random.default_rng(seed).random(300)
    below, above, density = np.array(list(exact_tails(x, y, found := gen(u)))).T
    assert gen.intervals <= x.size + 2
    assert np.abs(below - u).max() < 2e-15
    assert np.abs(gen.sf(found) - above).max() < 2e-15
    np.testing.assert_allclose(gen.pdf(found), density, rtol=1e-9)


def test_both_tails_of_a_triangle_and_its_moments():
    gen = NumericalInverse(Distribution.from_points([-3, -1, 0], [0, 1, 0]))
    v = 10.0 ** -np.arange(1, 300, 7)
    np.testing.assert_allclose(gen.isf(v), -np.sqrt(3 * v), rtol=1e-14)
    np.testing.assert_allclose(gen.sf(-np.sqrt(3 * v)), v, rtol=1e-14)
    np.testing.assert_allclose(gen.stats("mvsk"), stats.triang(2 / 3, -3, 3).stats("mvsk"), 1e-12)
    assert gen.expected_shortfall(0.9) == pytest.approx(-2 / 3 * np.sqrt(0.3), rel=1e-12)


@pytest.mark.parametrize("edges", [[0, 1, 2, 3, 4, 5], [0.1, 0.7, 1.3, 1.9, 2.3, 7.7]])
@pytest.mark.parametrize("counts", [[1, 0, 2, 0, 7], [7, 0, 2, 0, 1], [3, 0, 3, 0, 6]])
def test_the_edge_of_a_gap_comes_back(edges, counts):
    gen = NumericalInverse(Distribution.from_histogram(counts, edges, density=False))
    levels = np.cumsum(counts)[[0, 2]] / sum(counts)
    assert gen.ppf(levels).tolist() == [edges[1], edges[3]]
    assert (gen.ppf(levels + 3e-16) >= [edges[2], edges[4]]).all()


@pytest.mark.parametrize(
    "form",
    [Distribution.from_points, Distribution.from_weights,
     lambda x, y: Distribution.from_points(x, cdf=np.cumsum(y)),
     lambda x, y: Distribution.from_samples(np.round(x), method="linear")],
)  # fmt: skip
def test_each_back_end_writes_the_same_rows(form, monkeypatch, tmp_path):
    law, u = form(*rough(700)), np.random.default_rng(1).random(9000)
    gen = NumericalInverse(law)
    few, x = gen(u[:99]), gen(u)  # without a guide, and with one
    assert np.array_equal(few, x[:99])
    assert gen.report().passed
    gen.save(tmp_path / "data.npz")
    assert np.array_equal(hinv.load(tmp_path / "data.npz")(u), x)
    assert np.array_equal(hinv.array_api.ppf(gen, u), x)
    for name in AVAILABLE:
        monkeypatch.setenv("HINV_BACKEND", name)
        other = NumericalInverse(law)
        assert np.array_equal(other._table.rows, gen._table.rows)
        assert np.array_equal(other(u), x)
        assert np.array_equal(other.cdf(x), gen.cdf(x))
        assert np.array_equal(other.pdf(x), gen.pdf(x))


def test_a_batch_takes_a_linear_density_among_other_laws(tmp_path):
    law, u = Distribution.from_points(*rough(50)), np.random.default_rng(2).random(500)
    hinv.Batch([stats.norm(), law]).save(tmp_path / "laws.npz")
    batch, gen = hinv.load(tmp_path / "laws.npz"), NumericalInverse(law)
    assert np.array_equal(batch(u, 1), gen(u))
    assert np.array_equal(batch.cdf(gen(u), 1), gen.cdf(gen(u)))


def test_no_rounding_builds_up_in_a_long_list():
    size = 10**6
    gen = NumericalInverse(Distribution.from_weights(np.arange(size), np.full(size, 0.1)), 5, 1e-14)
    k = np.arange(0, size, 997)
    assert np.abs(gen.cdf(k) - (k + 1) / size).max() < 3e-16


def test_a_fine_grid_of_a_smooth_curve_stays_a_small_table():
    x = np.linspace(-6, 6, 400_001)
    assert NumericalInverse(Distribution.from_points(x, np.exp(-x * x / 2))).intervals < 10_000


@pytest.mark.parametrize(
    "law", [stats.poisson(7), stats.binom(400, 0.1), stats.betabinom(90, 2, 5)]
)
def test_a_short_count_is_listed_as_far_as_floats_reach(law):
    gen = pickle.loads(pickle.dumps(NumericalInverse(law)))
    k = np.arange(500.0)
    beyond = np.cumsum(law.pmf(k)[::-1])[-2::-1]
    k, beyond = k[:-1][beyond > 1e-290], beyond[beyond > 1e-290]
    assert gen.tail_limits == (1e-300, 1e-300)
    np.testing.assert_allclose(gen.sf(k)[beyond < 1e-17], beyond[beyond < 1e-17], rtol=1e-6)
    assert np.array_equal(gen.isf(beyond[beyond < 1e-25]), k[beyond < 1e-25])


def test_a_stored_linear_density_keeps_opening():
    path = Path(__file__).parents[1] / "data" / "version16_triangle.npz"
    v = np.array([0.3, 1e-5, 1e-200])
    for gen in (hinv.load(path), pickle.loads(path.with_suffix(".pickle").read_bytes())):
        np.testing.assert_allclose(gen.isf(v), -np.sqrt(3 * v), rtol=1e-14)
