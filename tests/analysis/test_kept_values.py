"""Values that come from a table or are kept, where a law or an integral would be slower."""

import warnings

import mpmath as mp
import numpy as np
import pytest
from scipy import special, stats

import hinv

RNG = np.random.default_rng(0)


def test_moments_of_a_family_are_the_same_for_one_law_and_for_many():
    family, a = hinv.Family(stats.gamma, (0.3, 40)), RNG.uniform(0.3, 40, 999)
    a[:2] = 0.3, 40
    np.testing.assert_allclose([family.mean(a), family.var(a)], [a, a], rtol=1e-8)
    assert [family.mean(each) for each in a[:9].tolist()] == family.mean(a)[:9].tolist()


def test_moments_in_two_parameters():
    family, (a, b) = hinv.Family(stats.beta, [(1, 6), (2, 9)], 1e-8), RNG.uniform(2, 6, (2, 999))
    np.testing.assert_allclose(family.mean((a, b)), stats.beta.mean(a, b), rtol=1e-7)
    np.testing.assert_allclose(family.var((a, 3)), stats.beta.var(a, 3), rtol=1e-6)


def test_a_moment_that_ends_within_the_range():
    b = np.array([0.9, 1.5, 3, 4])
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", hinv.TailWarning)
        found = hinv.Family(stats.pareto, (0.8, 4)).mean(b)
    np.testing.assert_allclose(found, stats.pareto.mean(b), rtol=1e-6)


def test_a_warning_about_a_moment_comes_each_time():
    gen = hinv.NumericalInverse(hinv.Distribution(cdf=stats.pareto(1.5).cdf, support=(1, np.inf)))
    for _ in range(2):
        with pytest.warns(hinv.TailWarning):
            gen.mean()


@pytest.mark.parametrize("resolution", [1e-12, 1e-6])
def test_logs_keep_nine_digits_on_both_sides_of_the_table(resolution):
    gen, x = hinv.NumericalInverse(stats.norm(), 5, resolution), np.linspace(-9, 9, 999)
    np.testing.assert_allclose(gen.logcdf(x), special.log_ndtr(x), rtol=1e-9)
    np.testing.assert_allclose(gen.logsf(x), special.log_ndtr(-x), rtol=1e-9)


def test_masses_on_and_off_the_usual_values():
    law = stats.poisson(30, loc=-4)
    x = np.array([-5, -4, 3, 3.5, 26, 200, np.nan, -np.inf, 1e300])
    gen = hinv.NumericalInverse(law)
    np.testing.assert_allclose(gen.pmf(x[:-1]), law.pmf(x[:-1]), rtol=1e-12)
    np.testing.assert_allclose(gen.logpmf(x[:6]), law.logpmf(x[:6]), rtol=1e-12)
    assert gen.pmf(x)[-1] == 0


@pytest.mark.parametrize(("a", "b"), [(2, 5), (0.5, 3e5), (300, 1000)])
def test_the_upper_tail_of_a_beta_law(a, b):
    v = np.array([0.3, 1e-3, 1e-9])
    with mp.workdps(40):
        x = hinv.NumericalInverse(stats.beta(a, b)).isf(v).tolist()
        tails = [float(1 - mp.betainc(a, b, 0, each, regularized=True)) for each in x]
    assert np.abs(tails - v).max() < 1e-12
    np.testing.assert_allclose(tails, v, rtol=1e-6)


@pytest.mark.parametrize("copula", [hinv.GumbelCopula(1.3), hinv.FrankCopula(9)])
def test_a_wide_copula_keeps_its_tau_and_comes_back(copula, monkeypatch):
    joint, u = hinv.Joint([stats.uniform()] * 150, copula), RNG.random((1500, 150))
    v = joint(u)
    first, last = (stats.kendalltau(v[:, k], v[:, k + 1]).statistic for k in (0, 148))
    assert abs(first - last) < 0.06
    assert np.abs(joint.to_uniform(v) - u).max() < 1e-11
    expected = copula(u[:40, :20])
    monkeypatch.setenv("HINV_BACKEND", "numpy")
    assert np.array_equal(copula(u[:40, :20]), expected)
