"""Products and ratios, against the closed forms that some have."""

import pickle

import mpmath
import numpy as np
import pytest
from scipy import stats
from support import assert_keeps_promise, assert_tails, build, law, mixed

import hinv
from hinv import Distribution

NORMAL, EXPONENTIAL = stats.norm(), stats.expon()
SIGN = Distribution.from_weights([-1, 1], [1, 1])
BELOW = law(cdf=lambda x: stats.chi2.sf(-x, 1, 1), sf=lambda x: stats.chi2.cdf(-x, 1, 1))
KNOWN = {
    "a ratio": ([stats.gamma(2), stats.gamma(3)], [1, -1], stats.betaprime(2, 3)),
    "both signs": ([NORMAL, NORMAL], [1, -1], stats.cauchy()),
    "a root": ([NORMAL, stats.chi2(5, scale=0.2)], [1, -0.5], stats.t(5)),
    "a square": ([NORMAL], [2], stats.chi2(1)),
    "negative": ([stats.weibull_max(1), EXPONENTIAL], [1, 0], stats.weibull_max(1)),
    "a random sign": ([SIGN, EXPONENTIAL], None, stats.laplace()),
    "poles": ([stats.beta(0.5, 0.5), EXPONENTIAL], None, stats.gamma(0.5)),
    "many": ([stats.lognorm(0.01)] * 256, None, stats.lognorm(0.16)),
    "far scales": (
        [stats.lognorm(0.3, scale=2.0**600), stats.lognorm(0.4, scale=2.0**600)],
        [1, -1],
        stats.lognorm(0.5),
    ),
    "a pole away from 0": (
        [SIGN, stats.chi2(1, 1)],
        None,
        mixed([stats.chi2(1, 1), BELOW], [0.5, 0.5]),
    ),
    "atoms over a density": (
        [Distribution.from_weights([1, 3], [1, 3]), EXPONENTIAL],
        [1, -1],
        mixed([stats.invgamma(1), stats.invgamma(1, 0, 3)], [0.25, 0.75]),
    ),
    "atoms times a density": (
        [Distribution.from_weights([1, 3], [1, 3]), EXPONENTIAL],
        None,
        mixed([EXPONENTIAL, stats.expon(0, 3)], [0.25, 0.75]),
    ),
}


@pytest.mark.parametrize(("laws", "powers", "truth"), KNOWN.values(), ids=KNOWN)
def test_known_laws(laws, powers, truth):
    gen = build(Distribution.product(laws, powers))
    assert_keeps_promise(gen, truth.cdf, noise=2e-14)
    assert_tails(gen, truth.cdf, truth.sf)
    assert max(gen.tail_limits) < 1e-9 and gen.report().passed


def test_two_normals_have_a_bessel_density():
    gen = build(pickle.loads(pickle.dumps(Distribution.product([NORMAL] * 2))))
    for u in (0.5 + 1e-9, 0.6, 0.999):
        half = mpmath.quad(lambda x: mpmath.besselk(0, x), [0, gen.ppf(u)]) / mpmath.pi
        assert float(half) == pytest.approx(u - 0.5, abs=1e-12)


def test_atoms_come_back_to_the_bit():
    gen = build(Distribution.product([stats.bernoulli(0.3), EXPONENTIAL]))
    assert_keeps_promise(gen, lambda x: 0.7 * (x >= 0) + 0.3 * EXPONENTIAL.cdf(x), [0])
    assert gen.ppf(0.5) == 0 and gen.support() == (0, np.inf)
    top, bottom = (Distribution.from_weights(x, [1, 1]) for x in ([-6, 49], [3, 49]))
    gen = build(Distribution.product([top, bottom], [1, -1]))
    assert gen.ppf([0.1, 0.3, 0.6, 0.9]).tolist() == [-2, -6 / 49, 1, 49 / 3]
    layer = Distribution.transform(EXPONENTIAL, lambda x: np.minimum(x, 3))
    assert build(Distribution.product([layer, layer])).ppf(1 - np.exp(-6) / 2) == 9


@pytest.mark.parametrize(
    ("laws", "powers", "cue"),
    [
        ([NORMAL, stats.poisson(2)], [1, -1], "index 1 is 0 with a probability of 14%"),
        ([NORMAL], [0.5], "needs a whole power"),
        ([Distribution.from_weights([1, np.inf], [1, 1])], None, "mass at inf"),
        ([Distribution.from_weights([1, 1e200], [1, 1])] * 2, None, "largest float"),
        ([NORMAL], [1, 2], "powers"),
        ([NORMAL], [np.nan], "powers"),
    ],
)
def test_refusals(laws, powers, cue):
    with pytest.raises(hinv.InversionError, match=cue):
        build(Distribution.product(laws, powers))
