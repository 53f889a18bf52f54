"""Moments and expectations from the table."""

import ast
import math
import re
import warnings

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
def test_a_heavy_tail_warns_with_its_likely_error_and_a_remedy_that_works(law, method):
    with pytest.warns(hinv.TailWarning) as caught:
        error = abs(getattr(NumericalInverse(law), method)() / getattr(law, method)() - 1)
    text = str(caught[0].message)
    assert error / 2 < float(re.search(r"about (\S+)%", text)[1]) / 100 < 2 * error
    changes = {name: ast.literal_eval(value) for name, value in re.findall(r"(\w+)=(1e-\d+)", text)}
    better = NumericalInverse(law, **changes)
    assert getattr(better, method)() == pytest.approx(getattr(law, method)(), rel=1e-6)


@pytest.mark.parametrize(
    "call",
    [
        lambda: NumericalInverse(stats.cauchy()).mean(),
        lambda: NumericalInverse(stats.t(2)).var(),
        lambda: NumericalInverse(stats.t(4)).stats("k"),
        lambda: NumericalInverse(stats.zipf(2.5)).moment(2),
        lambda: NumericalInverse(stats.expon()).expect(np.exp),
        lambda: NumericalInverse(stats.uniform()).expect(lambda x: 1 / x),
    ],
)
def test_a_moment_that_does_not_exist_says_so(call):
    with pytest.warns(hinv.TailWarning, match="may not exist"):
        call()


def test_far_windows_and_coarse_tables_are_right_or_say_so(normal):
    coarse = NumericalInverse(stats.gamma(2), order=1, u_resolution=1e-3)
    cases = [(coarse.mean, 2), (lambda: normal.expect(lambda x: 1 / abs(x - 0.3)), np.nan)]
    cases += [
        (lambda a=a: normal.expect(lb=a, conditional=True), stats.truncnorm(a, 99).mean())
        for a in range(9)
    ]
    for call, truth in cases:
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always")
            assert call() == pytest.approx(truth, rel=1e-6) or caught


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
    with pytest.warns(hinv.TailWarning, match="variance is off by about 2e-6"):
        NumericalInverse(stats.loglaplace(3.25)).var()
