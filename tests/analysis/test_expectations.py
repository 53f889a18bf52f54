"""Moments and expectations from the table."""

import math

import numpy as np
import pytest
from scipy import stats

import hinv
from hinv import Distribution, NumericalInverse


@pytest.mark.parametrize(
    "law",
    [
        stats.gamma(0.3), stats.norm(1e6, 2), stats.uniform(-1, 2), stats.expon(scale=1e-150),
        stats.lognorm(0.5), stats.binom(5, 0.5), stats.bernoulli(1e-4), stats.poisson(1e7, 0.5),
        stats.geom(1e-3), stats.geom(1e-8), stats.randint(0, 10**7), stats.nbinom(0.5, 1e-5),
    ],
    ids=lambda law: law.dist.name,
)  # fmt: skip
@pytest.mark.filterwarnings("ignore::hinv.ResolutionWarning")
def test_moments_against_closed_forms(law):
    gen, (mean, var, skew, kurtosis) = NumericalInverse(law, u_resolution=1e-12), law.stats("mvsk")
    assert gen.mean() == pytest.approx(mean, abs=1e-7 * law.std(), rel=0)
    assert (gen.var(), gen.moment(2)) == pytest.approx((var, var + mean**2), rel=1e-7, abs=0)
    assert gen.stats("ks") == pytest.approx((skew, kurtosis), rel=1e-5, abs=1e-5)
    assert gen.stats() == (gen.mean(), gen.var()) and gen.moment(0) == pytest.approx(1, abs=1e-15)


def test_laws_that_scipy_does_not_have():
    claims = NumericalInverse(Distribution.compound(stats.poisson(2), stats.expon()))
    assert claims.stats("mv") == pytest.approx((2, 4), rel=1e-8)
    assert claims.expect(lambda x: x == 0) == pytest.approx(math.exp(-2), rel=1e-11)
    assert NumericalInverse(Distribution.from_weights([3], [1])).stats() == (3, 0)
    cured = NumericalInverse(Distribution.from_weights([1, np.inf], [3, 1]))
    assert cured.mean() == np.inf and cured.expect(lambda x: np.minimum(x, 5)) == 2


def test_kinks_jumps_and_windows(normal):
    for strike in np.linspace(-3, 3, 13) + 1e-9:
        call = stats.norm.pdf(strike) - strike * stats.norm.sf(strike)
        assert normal.expect(lambda x, k=strike: max(x - k, 0)) == pytest.approx(call, abs=1e-11)
        assert normal.expect(lambda x, k=strike: x > k) == pytest.approx(
            stats.norm.sf(strike), abs=1e-11
        )
    assert normal.expect(lb=-1, ub=2, conditional=True) == pytest.approx(
        stats.truncnorm(-1, 2).mean()
    )
    assert normal.expect(lb=50) == 0 and normal.interval(0.95)[1] == pytest.approx(
        1.959963984540054
    )
    assert NumericalInverse(stats.uniform()).expect(np.log) == pytest.approx(-1, rel=1e-10)


@pytest.mark.parametrize("mean", [4.5, 1e6])
def test_sums_include_both_ends(mean):
    law, k = stats.poisson(mean), math.floor(mean)
    gen = NumericalInverse(law)
    assert gen.expect(lambda x: 1, k, k + 1) == pytest.approx(law.pmf([k, k + 1]).sum(), abs=3e-12)
    assert gen.expect(lambda x: x % 2) == pytest.approx(-math.expm1(-2 * mean) / 2, abs=1e-8)


@pytest.mark.parametrize(
    ("law", "method"),
    [(stats.t(2.5), "var"), (stats.pareto(1.3), "mean"), (stats.lognorm(3), "var")],
)
def test_a_heavy_tail_has_its_moment(law, method):
    found = getattr(NumericalInverse(law), method)()
    assert found == pytest.approx(getattr(law, method)(), rel=1e-6)


@pytest.mark.parametrize(
    ("law", "call", "expected"),
    [
        (stats.cauchy(), lambda gen: gen.mean(), np.nan),
        (stats.halfcauchy(), lambda gen: gen.mean(), np.inf),
        (stats.levy_l(), lambda gen: gen.mean(), -np.inf),
        (stats.t(2), lambda gen: gen.var(), np.inf),
        (stats.t(4), lambda gen: gen.stats("k"), np.inf),
        (stats.pareto(1), lambda gen: gen.expected_shortfall(0.99), np.inf),
        (stats.zipf(2.5), lambda gen: gen.moment(2), np.inf),
        (stats.expon(), lambda gen: gen.expect(np.exp), np.inf),
        (stats.uniform(), lambda gen: gen.expect(lambda x: 1 / x), np.inf),
    ],
)
def test_a_moment_that_does_not_exist_is_no_number(law, call, expected):
    np.testing.assert_equal(call(NumericalInverse(law)), expected)


def test_far_windows_and_coarse_tables_are_right(normal):
    coarse = NumericalInverse(stats.gamma(2), order=1, u_resolution=1e-3)
    assert coarse.mean() == pytest.approx(2, rel=1e-6)
    for a in range(9):
        found = normal.expect(lb=a, conditional=True)
        assert found == pytest.approx(stats.truncnorm(a, 99).mean(), rel=1e-6)


def test_an_integral_over_a_pole_is_no_number(normal):
    with pytest.warns(hinv.TailWarning, match="NaN"):
        assert np.isnan(normal.expect(lambda x: 1 / abs(x - 0.3)))


@pytest.mark.parametrize(
    ("call", "cue"),
    [
        (lambda gen: gen.moment(1.5), "whole number"),
        (lambda gen: gen.stats("x"), "mvsk"),
        (lambda gen: gen.interval(95), "0.95"),
        (lambda gen: gen.expect(lb=1, ub=0), "lower one first"),
        (lambda gen: gen.expect(np.log), "NaN at x"),
        (lambda gen: gen.expect(lb=50, conditional=True), "domain"),
    ],
)
def test_bad_arguments(normal, call, cue):
    with pytest.raises(ValueError, match=cue):
        call(normal)


def test_a_result_that_a_finer_table_confirms_needs_no_warning():
    levels = np.array([0, 0.3, 1 - 1e-9])
    found = NumericalInverse(stats.uniform()).expected_shortfall(levels)
    np.testing.assert_allclose(found, (1 + levels) / 2, rtol=1e-6)


def test_a_variance_is_judged_as_itself_and_not_by_its_root():
    law = stats.loglaplace(3.25)
    assert NumericalInverse(law).var() == pytest.approx(law.var(), rel=1e-6)
