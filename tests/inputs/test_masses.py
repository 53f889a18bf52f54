"""Mass functions as people write them, and masses that SciPy rounds."""

import math
import pickle
from fractions import Fraction

import mpmath
import numpy as np
import pytest
from scipy import special, stats
from support import Optional

import hinv
from hinv import Distribution, NumericalInverse

ot = Optional("openturns")

U = np.linspace(0.001, 0.999, 500) + 1e-7
TABLE = stats.binom.pmf(np.arange(301), 300, 0.4)
OPEN = np.inf


@pytest.mark.parametrize(
    ("given", "high", "truth"),
    [
        ({"pmf": lambda k: 20.0**k / special.factorial(k)}, OPEN, stats.poisson(20)),
        ({"pmf": lambda k: 55.0**k / special.gamma(k + 1)}, OPEN, stats.poisson(55)),
        ({"pmf": lambda k: math.exp(-4) * 4**k / math.factorial(k)}, OPEN, stats.poisson(4)),
        ({"pmf": lambda k: 4**k / math.factorial(k)}, OPEN, stats.poisson(4)),
        ({"pmf": lambda k: Fraction(9**k, math.factorial(k))}, OPEN, stats.poisson(9)),
        ({"pmf": lambda k: math.comb(k + 4, k) * 0.7**k}, OPEN, stats.nbinom(5, 0.3)),
        ({"pmf": lambda k: math.comb(20, k)}, 20, stats.binom(20, 0.5)),
        ({"pmf": lambda k: math.comb(900, k) / 2**900}, 900, stats.binom(900, 0.5)),
        ({"pmf": lambda k: TABLE[k]}, 300, stats.binom(300, 0.4)),
        ({"pmf": TABLE.tolist().__getitem__}, 300, stats.binom(300, 0.4)),
        ({"pmf": dict(enumerate(TABLE)).get}, 300, stats.binom(300, 0.4)),
        ({"logpmf": lambda k: math.log(math.comb(3000, k))}, 3000, stats.binom(3000, 0.5)),
        ({"logpmf": lambda k: k * np.log(300) - special.gammaln(k + 1)}, OPEN, stats.poisson(300)),
        ({"pmf": stats.poisson(3).pmf, "cdf": stats.poisson(3).cdf}, OPEN, stats.poisson(3)),
    ],
)
def test_textbook_masses(given, high, truth):
    gen = NumericalInverse(Distribution(**given, support=(0, high)))
    assert np.array_equal(gen.ppf(U), truth.ppf(U))
    assert np.abs(gen.cdf(truth.ppf(U)) - truth.cdf(truth.ppf(U))).max() < 1e-12


def test_overflow_within_the_mass_is_refused():
    with pytest.raises(hinv.InversionError, match="not finite"):
        NumericalInverse(
            Distribution(pmf=lambda k: 150.0**k / special.factorial(k), support=(0, OPEN))
        )


def test_an_index_past_a_table_points_to_the_support():
    with pytest.raises(IndexError) as caught:
        NumericalInverse(Distribution(pmf=lambda k: TABLE[k]))
    assert "`support`" in caught.value.__notes__[0]


def test_masses_and_a_density_do_not_go_together():
    with pytest.raises(hinv.InversionError, match="mixture"):
        Distribution(pmf=np.exp, pdf=np.exp)


def test_a_mass_function_is_pickled():
    dist = pickle.loads(pickle.dumps(Distribution(logpmf=np.negative, support=(1, OPEN))))
    assert np.array_equal(NumericalInverse(dist).ppf(U), stats.geom.ppf(U, 1 - np.exp(-1)))


@pytest.mark.parametrize(
    "shapes", [(10**6, 10**4, 1000), (10**9, 10**8, 300), (2000, 1990, 1500), (10**12, 10**9, 2000)]
)
def test_large_hypergeometric(shapes):
    total, good, drawn = shapes
    gen = NumericalInverse(stats.hypergeom(*shapes))
    k = range(max(0, drawn - total + good), int(gen.ppf(1 - 1e-13)))
    ways = np.cumsum(
        [math.comb(good, i) * math.comb(total - good, drawn - i) for i in k], dtype=object
    )
    assert np.abs(gen.cdf(np.array(k)) - ways / math.comb(total, drawn)).max() <= 1e-12


@pytest.mark.parametrize(
    ("dist", "parts"),
    [
        (ot.Poisson(3) + 0.5, [stats.poisson(3, 0.5)]),
        (
            ot.Mixture([ot.Poisson(3), ot.Poisson(3) + 0.5]),
            [stats.poisson(3), stats.poisson(3, 0.5)],
        ),
        (
            ot.Distribution(ot.Mixture([ot.Poisson(3), ot.Poisson(1e5)])),
            [stats.poisson(3), stats.poisson(1e5)],
        ),
        (ot.Polya(3, 0.9999), [stats.nbinom(3, 1e-4)]),
    ],
    ids=["shifted", "halves", "far apart", "wide"],
)
def test_openturns_counts(dist, parts):
    x = NumericalInverse(dist, u_resolution="auto").ppf(U)
    before, at = (np.mean([part.cdf(x - step) for part in parts], axis=0) for step in (0.25, 0))
    assert ((before < U) & (at + 1e-9 >= U)).all()


def test_negative_rounding_is_no_weight():
    assert NumericalInverse(Distribution.from_histogram([1, 1, -2e-17], [0, 1, 2, 3])).ppf(1) == 2
    assert NumericalInverse(Distribution.from_weights([0, 1], np.float32([1, -1e-8]))).ppf(1) == 0
    with pytest.raises(hinv.InversionError, match="negative"):
        Distribution.from_weights([0, 1], [1, -1e-8])


def test_a_newer_variable_gets_the_exact_masses_too():
    gen = NumericalInverse(stats.make_distribution(stats.poisson)(mu=1e6))
    assert np.array_equal(gen.ppf(U), stats.poisson.ppf(U, 1e6))


@pytest.mark.parametrize(
    ("dist", "n", "a", "b"),
    [
        (stats.nhypergeom(10**6, 300, 10**5), 300, 10**5, 10**6 - 299 - 10**5),
        (stats.betabinom(300, 1e5, 2e5), 300, 1e5, 2e5),
        (stats.betabinom(2000, 1e-3, 0.5), 2000, 1e-3, 0.5),
    ],
    ids=["negative hypergeometric", "nearly binomial", "U-shaped"],
)
def test_other_urns(dist, n, a, b):
    with mpmath.workdps(30):
        a, b = mpmath.mpf(a), mpmath.mpf(b)
        ways = np.cumsum(
            [mpmath.binomial(n, k) * mpmath.beta(k + a, n - k + b) for k in range(n + 1)]
        )
        assert np.abs(NumericalInverse(dist).cdf(np.arange(n + 1)) - ways / ways[-1]).max() < 1e-12
