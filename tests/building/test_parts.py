"""Families whose laws are cut into parts, or smoothed and rounded."""

import pickle

import numpy as np
import pytest
from scipy import special, stats

import hinv
from hinv import Distribution

U = np.random.default_rng(0).random(20_000)


def spread(low, high):
    return np.append([low, high], np.random.default_rng(1).uniform(low, high, U.size - 2))


def triangle_cdf(x, c):
    return np.where(x < c, x * x / c, 1 - (1 - x) ** 2 / (1 - c))


def test_a_triangle_against_its_closed_form():
    fam, c = hinv.Family(stats.triang, (0.1, 0.9)), spread(0.1, 0.9)
    x = fam(U, c)
    assert np.abs(triangle_cdf(x, c) - U).max() <= 1e-10
    assert fam.ppf([0, 1], 0.3).tolist() == [0, 1] and np.isnan(fam.ppf(2, 0.3))
    assert np.array_equal(pickle.loads(pickle.dumps(fam))(U, c, workers=2), x)
    with pytest.raises(ValueError, match=r"theta\[1\] is 0.95"):
        fam(0.5, [0.5, 0.95])


@pytest.mark.parametrize("ends", [(0.001, 0.999), (0.95, 0.9995)])
def test_a_kink_beside_a_tail_that_scipy_rounds(ends):
    c = spread(*ends)
    assert np.abs(triangle_cdf(hinv.Family(stats.triang, ends)(U, c), c) - U).max() <= 1e-10


def test_a_kink_far_out_in_a_tail_that_rounds_as_the_bulk_does():
    def make(c):
        return Distribution(cdf=lambda x: triangle_cdf(x, c), support=(0, 1))

    fam = hinv.Family(make, (1e-5, 2e-4))
    c = spread(1e-5, 2e-4)
    u = 1e-3 * U
    assert np.abs(triangle_cdf(fam(u, c), c) - u).max() <= 1e-10


def test_a_deep_valley():
    def make(w):
        return Distribution.mixture([stats.norm(), stats.norm(7)], [1 - w, w])

    x = hinv.Family(make, (0.3, 0.5), 1e-8)(U, w := spread(0.3, 0.5))
    assert np.abs((1 - w) * special.ndtr(x) + w * special.ndtr(x - 7) - U).max() <= 1e-8


@pytest.mark.parametrize("ends", [(0.5, 3), (0, 3)])
def test_a_gap_that_opens_to_both_sides(ends):
    def make(a):
        return Distribution.mixture([stats.uniform(-a - 1), stats.uniform(a)], [1, 1])

    a = spread(*ends)
    x = hinv.Family(make, ends)(U, a)
    assert np.abs(x - np.where(U > 0.5, a + 2 * U - 1, 2 * U - a - 1)).max() <= 2e-10


def test_an_atom_that_is_lighter_than_the_resolution():
    def make(deductible):
        return Distribution(
            cdf=lambda x: special.ndtr(np.log(x + deductible)),
            sf=lambda x: special.ndtr(-np.log(x + deductible)),
            support=(0, np.inf),
        )

    fam = hinv.Family(make, (1e-4, 7e-4))
    deductible = spread(1e-4, 7e-4)
    assert np.abs(special.ndtr(np.log(fam(U, deductible) + deductible)) - U).max() <= 1e-10
    assert fam.ppf(1.5e-13, 7e-4) == 0  # the atom holds 1.9e-13


def test_an_atom_is_drawn_exactly():
    def make(p):
        return Distribution(cdf=lambda x: p - (1 - p) * np.expm1(-x), support=(0, np.inf))

    fam, p = hinv.Family(make, (0.2, 0.4), 1e-8), spread(0.2, 0.4)
    x = fam(U, p)
    assert np.array_equal(x == 0, p >= U) and not fam(p, p).any()
    assert np.abs(p - (1 - p) * np.expm1(-x) - U)[x > 0].max() <= 1e-8


def test_an_end_that_wobbles_by_rounding():
    fam = hinv.Family(lambda m: stats.truncnorm(-m / 0.7, np.inf, m, 0.7), (0, 2))
    x = fam(U, m := spread(0, 2))
    assert np.abs(special.ndtr((m - x) / 0.7) / special.ndtr(m / 0.7) - (1 - U)).max() <= 1e-10
    assert not fam.ppf(0, m).any() and fam.report().passed


def test_a_range_that_needs_two_links():
    fam, c = hinv.Family(stats.genpareto, (-1, 0.5)), spread(-1, 0.5)
    assert np.abs(stats.genpareto.cdf(fam(U, c), c) - U).max() <= 1e-10
    assert fam.report().passed


@pytest.mark.parametrize(
    ("law", "ends"), [(stats.poisson, (2e4, 1e5)), (stats.logser, (0.96, 0.97))]
)
def test_wide_counts_step_where_their_cdf_does(law, ends):
    fam, theta = hinv.Family(law, ends), spread(*ends)[:2000]
    k = fam(U[:2000], theta, dtype=np.int32)
    step = 1 - law.sf(k, theta)
    assert np.array_equal(fam(step, theta), k)
    assert np.array_equal(fam(step + 1.01e-10, theta), k + 1)
    assert len(pickle.dumps(fam)) < 1e6


def test_an_integer_parameter_is_pointed_to_batch():
    with pytest.raises(hinv.InversionError, match=r"must be an integer.*Batch"):
        hinv.Family(lambda n: stats.binom(n, 0.3), (1, 20))
