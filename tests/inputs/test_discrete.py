import numpy as np
import pytest
from scipy import stats
from support import assert_keeps_promise, assert_tails, law

import hinv


@pytest.mark.parametrize(
    "dist",
    [
        stats.poisson(50), stats.poisson(1e5), stats.poisson(3, loc=0.5), stats.poisson(1e-7),
        stats.binom(200, 0.3), stats.bernoulli(0.5), stats.geom(0.01), stats.dlaplace(0.8),
        stats.skellam(15, 8), stats.betabinom(50, 2.3, 0.63), stats.zipf(6.6), stats.randint(-3, 4),
        stats.hypergeom(500, 200, 100), stats.rv_discrete(values=([1, 5, 2.5], [0.1, 0.2, 0.7])),
    ],
)  # fmt: skip
def test_steps_are_exact(dist):
    gen = hinv.NumericalInverse(dist)
    k = np.unique(
        gen(
            np.concatenate(
                [np.linspace(0, 1, 999), np.geomspace(1e-9, 1, 99), 1 - np.geomspace(1e-9, 1, 99)]
            )
        )
    )
    assert (dist.pmf(k) > 0).all()
    k = k[(dist.pmf(k) > 1e-9) & (dist.cdf(k) < 1)]
    assert np.array_equal(gen.ppf(dist.cdf(k)), k)
    assert (gen.ppf(np.nextafter(dist.cdf(k), 1)) > k).all()


def test_tails():
    dist = stats.poisson(200)
    assert_tails(hinv.NumericalInverse(dist, tail_limit=1e-60), dist.cdf, dist.sf)


def test_rows_end_where_a_given_room_is_full():
    dist = stats.geom(0.01)
    gen = hinv.NumericalInverse(dist, max_intervals=3200)
    assert gen.intervals <= 3200 and gen.tail_limits[1] < 1e-9
    assert_keeps_promise(gen, dist.cdf)


@pytest.mark.parametrize(
    ("dist", "low", "high"),
    [(stats.zipf(2), 1, 1000), (stats.poisson(5), 2, 7), (stats.poisson(5), 400, 420),
     (stats.rv_discrete(values=(range(9), [1 / 9] * 9)), 2, 4)],
)  # fmt: skip
def test_domain_includes_both_ends(dist, low, high):
    gen, k = hinv.NumericalInverse(dist, domain=(low, high)), np.arange(low, high + 1)
    weights = np.exp(dist.logpmf(k) - dist.logpmf(low))
    assert gen.support() == (low, high)
    assert gen(0) == low
    assert gen.cdf(k) == pytest.approx(weights.cumsum() / weights.sum(), abs=1e-12)


def test_mass_function_alone():
    gen = hinv.NumericalInverse(law(0, pmf=lambda k: 3 * 0.5**k))
    assert_keeps_promise(gen, lambda x: 1 - 0.5 ** (np.floor(x) + 1))


def test_far_second_mode_with_no_known_total():
    class TwoModes(stats.rv_discrete):
        def _pmf(self, k):
            return (stats.poisson.pmf(k, 30) + stats.poisson.pmf(k, 5000)) / 2

    for dist, domain in ((law(0, pmf=TwoModes().pmf), None), (TwoModes()(), (1, np.inf))):
        assert hinv.NumericalInverse(dist, domain=domain).ppf([0.25, 0.75]).tolist() == [30, 5000]


def test_faint_far_mode():
    class Faint(stats.rv_discrete):
        def _pmf(self, k):
            return (1 - 1e-8) * stats.poisson.pmf(k, 30) + 1e-8 * stats.poisson.pmf(k, 5000)

    assert hinv.NumericalInverse(Faint()()).isf(0.5e-8) == 5000


@pytest.mark.skipif(not hasattr(stats, "Binomial"), reason="needs SciPy 1.16")
def test_newer_discrete_variable():
    assert_keeps_promise(
        hinv.NumericalInverse(stats.Binomial(n=30, p=0.2)), stats.binom(30, 0.2).cdf
    )
