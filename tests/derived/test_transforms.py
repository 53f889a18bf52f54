"""Transforms, minima and maxima."""

import math

import numpy as np
import pytest
from scipy import special, stats
from support import assert_keeps_promise, assert_tails, build

import hinv
from hinv import Distribution

CURE = Distribution.from_hazard(lambda t: np.exp(-t))
KNOWN = {
    "falling": (Distribution.transform(stats.gamma(3), lambda x: 1 / x), stats.invgamma(3)),
    "one number at a time": (Distribution.transform(stats.expon(), math.log), stats.gumbel_l()),
    "two pieces": (Distribution.transform(stats.norm(), np.square), stats.chi2(1)),
    "through a pole": (Distribution.transform(stats.cauchy(), lambda x: 1 / x), stats.cauchy()),
    "a staircase": (
        Distribution.transform(stats.expon(0, 99), np.ceil),
        stats.geom(-math.expm1(-1 / 99)),
    ),
    "a discrete law": (
        Distribution.transform(stats.poisson(4), lambda k: k + 0.5),
        stats.poisson(4, 0.5),
    ),
    "minimum": (
        Distribution.minimum([stats.expon(0, 2), stats.expon(0, 0.5)]),
        stats.expon(0, 0.4),
    ),
    "discrete minimum": (
        Distribution.minimum([stats.geom(0.5), stats.geom(0.25)]),
        stats.geom(0.625),
    ),
    "maximum": (Distribution.maximum([stats.gumbel_r()] * 1000), stats.gumbel_r(math.log(1000))),
}


@pytest.mark.parametrize(("dist", "truth"), KNOWN.values(), ids=KNOWN)
def test_known_laws(dist, truth):
    gen = build(dist)
    assert_keeps_promise(gen, truth.cdf, noise=2e-14)
    assert_tails(gen, truth.cdf, truth.sf)
    assert max(gen.tail_limits) < 1e-11


def test_a_quadratic_whose_rounding_wobbles_at_the_turn():
    gen = build(Distribution.transform(stats.norm(), lambda z: 1.25 * z + 0.5 * z * z))

    def cdf(y):
        root = np.sqrt(np.maximum(2 * (y + 0.78125), 0))
        return special.ndtr(root - 1.25) - special.ndtr(-root - 1.25)

    assert_keeps_promise(gen, cdf)


def test_rounding_to_decimals_gives_the_rounded_values():
    gen = build(Distribution.transform(stats.gamma(2, 0, 10), lambda x: np.round(x, 1)))
    u = np.random.default_rng(0).random(5000)
    assert np.array_equal(gen(u), np.round(stats.gamma.ppf(u, 2, 0, 10), 1))


def test_a_deductible_and_a_limit_make_atoms():
    gen = build(Distribution.transform(stats.expon(), lambda x: np.clip(x - 0.5, 0, 4)))
    assert_keeps_promise(
        gen, lambda y: np.where(y < 4, stats.expon.cdf(y + 0.5) * (y >= 0), 1), [0, 4]
    )


def test_mass_at_infinity_goes_through():
    assert build(Distribution.transform(CURE, lambda t: np.minimum(t, 5))).ppf(0.9) == 5
    assert build(Distribution.minimum([CURE, CURE])).sf(1e9) == pytest.approx(
        math.exp(-2), abs=1e-12
    )


@pytest.mark.parametrize(
    ("function", "cue"),
    [
        (np.log, "is nan at x = -"),
        (lambda x: np.sin(1e9 * x), "oscillates"),
        (lambda x: np.round(x, 6), "steps"),
    ],
)
def test_refusals(function, cue):
    with pytest.raises(hinv.InversionError, match=cue):
        build(Distribution.transform(stats.norm(), function))


def test_swapped_arguments_are_named():
    with pytest.raises(hinv.InversionError, match="law first"):
        Distribution.transform(np.exp, stats.norm())
