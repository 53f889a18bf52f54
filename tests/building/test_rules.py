"""Single rules of the survey and the fit."""

import numpy as np
import pytest
from numpy.polynomial import polynomial
from scipy import special, stats
from support import assert_keeps_promise, law

import hinv
from hinv import NumericalInverse
from hinv._build.spline.bracketing import _is_quantised, bracket_tails
from hinv._build.spline.fit import _through_the_middle
from hinv._laws.formula import Formula
from hinv._laws.request import Request
from hinv._numerics.floats import UPPER


def test_a_quintic_comes_back_from_its_middle_and_its_slopes():
    rng = np.random.default_rng(0)
    shapes = rng.normal(size=(6, 50))
    shapes[0], shapes[1] = 0, 1 - shapes[2:].sum(axis=0)
    t, slope = rng.uniform(0.3, 0.7, 50), polynomial.polyder(shapes)
    slopes = np.array([polynomial.polyval(at, slope, tensor=False) for at in (0 * t, t**0, t)])
    found = _through_the_middle(t, polynomial.polyval(t, shapes, tensor=False), slopes)
    assert found == pytest.approx(shapes[1:], abs=1e-12)


@pytest.mark.parametrize("dist", [stats.norm(), stats.lognorm(1), stats.gamma(2), stats.cauchy()])
def test_first_knots_are_closer_than_a_doubling_in_the_bulk(dist):
    plain = Formula(dist.cdf, sf=dist.sf, support=dist.support())
    with np.errstate(all="ignore"):
        halves, _ = bracket_tails(plain, Request().for_law(plain), np.empty(0))
    assert all((v[1:] / v[:-1])[v[1:] > 0.35].max() < 1.8 for _, v in halves)


@pytest.mark.parametrize(("blur", "noticed"), [(0, True), (4e-15, True), (1e-3, False)])
def test_steps_of_a_tail_are_noticed_through_rounding(blur, noticed):
    v = np.array([9001, 2003, 305, 41, 7, 3, 1, 0]) * 2.0**-52 * (1 + blur)
    assert _is_quantised(np.inf, v) == noticed


def test_a_tail_that_steps_through_a_log_keeps_its_promise():
    def cdf(x):
        return 1 / (1 + x**-3.0)

    gen = NumericalInverse(law(0, cdf=cdf, sf=lambda x: np.exp(np.log1p(-cdf(x)))))
    v = np.geomspace(gen.tail_limits[UPPER], 0.5, 2000)
    assert 1 / (1 + gen.isf(v) ** 3) == pytest.approx(v, rel=1e-3, abs=0)
    assert gen.tail_limits[UPPER] < 1e-11
    assert_keeps_promise(gen, cdf)


def test_noise_just_over_the_tolerance_is_named_as_noise():
    def cdf(x):
        return special.ndtr(x) * (1 + 1e-12 * np.sin(1e13 * x) * special.ndtr(-x))

    with pytest.raises(hinv.InversionError, match="too noisy"):
        NumericalInverse(hinv.Distribution(cdf=cdf))


def test_a_cdf_that_the_user_has_clipped_ends_its_tail_early():
    gen = NumericalInverse(hinv.Distribution(cdf=lambda x: special.ndtr(x).clip(1e-15)))
    assert 1e-15 < gen.tail_limits[0] < 1e-10
    assert special.ndtr(gen.ppf(1e-9)) == pytest.approx(1e-9, abs=1e-12)
