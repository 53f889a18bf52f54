"""Other libraries' objects, tried on the real libraries."""

import sys
import tracemalloc

import numpy as np
import pytest
from scipy import special, stats
from scipy.stats._distr_params import distcont
from support import Optional, assert_keeps_promise

import hinv
from hinv._build.builder import Builder
from hinv._inputs.scipy_facts import EXPENSIVE
from hinv._numerics.probing import probing

ot = Optional("openturns")

CLOSED = [pair for pair in distcont if pair[0] not in {"gausshyper", "norminvgauss", *EXPENSIVE}]


def public_calls(function, x):
    """Return the result, and how often SciPy's public cdf, sf or pdf ran for it."""
    codes = {getattr(stats.rv_continuous, name).__code__ for name in ("cdf", "sf", "pdf")}
    calls, before = [], sys.getprofile()
    sys.setprofile(lambda frame, event, _: calls.append(event == "call" and frame.f_code in codes))
    try:
        return function(x), sum(calls)
    finally:
        sys.setprofile(before)


def test_hooks_give_the_values_of_scipys_public_methods_without_calling_them():
    by_public_methods = set()
    for name, shapes in CLOSED:
        dist = getattr(stats, name)(*shapes, loc=0.25, scale=2)
        with probing():
            law = Builder.of(dist).first_law()
            x = dist.ppf([0.1, 0.3, 0.6, 0.9])
            for role in ("cdf", "sf", "pdf"):
                if function := getattr(law, role, None) or getattr(law, f"_{role}", None):
                    function(x)  # the first call compares the two
                    values, calls = public_calls(function, x)
                    np.testing.assert_allclose(values, getattr(dist, role)(x), 1e-13, err_msg=name)
                    by_public_methods |= {name} if calls else set()
    # The hooks of a few families call the public methods of others.
    assert len(by_public_methods) < len(CLOSED) / 10
    assert not by_public_methods & {"norm", "gamma", "beta", "t", "lognorm"}


@pytest.mark.parametrize(
    "dist",
    [
        stats.Normal(mu=3, sigma=2),
        stats.Mixture([stats.Normal(), stats.Normal(mu=9)], weights=[0.3, 0.7]),
        stats.order_statistic(stats.Normal(), r=2, n=5),
        stats.make_distribution(stats.gamma)(a=2),
        stats.rv_histogram(([3, 0, 1, 5], [0, 1, 2, 2.5, 7]), density=False)(loc=3, scale=2),
        stats.norm,
    ],
)
def test_scipy_objects(dist):
    assert_keeps_promise(hinv.NumericalInverse(dist), dist.cdf, points=2000)


def test_wrapper_around_a_scipy_family_is_not_taken_for_it():
    class Shifted:
        dist = stats.norm

        def cdf(self, x):
            return self.dist.cdf(x - 5)

    assert hinv.NumericalInverse(Shifted()).ppf(0.5) == pytest.approx(5)


@pytest.mark.parametrize("window", [(1, 3), (9, 10)])
def test_scipys_truncate(window):
    """Its own CDF is NaN one float from an end, so it cannot be its own reference."""
    gen = hinv.NumericalInverse(stats.truncate(stats.Normal(), *window))
    assert_keeps_promise(gen, stats.truncnorm(*window).cdf, noise=3e-14, points=2000)


@pytest.mark.parametrize(("count", "bandwidth"), [(50, 0.01), (500, None), (100_000, None)])
def test_weighted_kde(count, bandwidth):
    rng = np.random.default_rng(0)
    data = rng.normal(size=count)
    kde = stats.gaussian_kde(data, bandwidth, weights=rng.random(count))
    tracemalloc.start()
    gen = hinv.NumericalInverse(kde)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 100e6
    width, u = np.sqrt(kde.covariance[0, 0]), rng.random(40)
    assert abs(special.ndtr((gen.ppf(u)[:, None] - data) / width) @ kde.weights - u).max() < 1e-12
    assert special.ndtr((data - gen.isf(1e-15)) / width) @ kde.weights == pytest.approx(
        1e-15, rel=1e-3, abs=0
    )


def test_kde_on_a_far_window():
    gen = hinv.NumericalInverse(stats.gaussian_kde([-1, 1], 0.5**0.5), domain=(41, 42))
    assert_keeps_promise(gen, stats.truncnorm(40, 41, loc=1).cdf, noise=3e-13)


@pytest.mark.parametrize(
    ("dist", "reference"),
    [
        (ot.Normal(1, 2), stats.norm(1, 2)),
        (ot.Gamma(2.5, 1), stats.gamma(2.5)),
        (ot.Triangular(0, 1, 4), stats.triang(0.25, 0, 4)),
        (ot.Poisson(5), stats.poisson(5)),
        (ot.Binomial(20, 0.3), stats.binom(20, 0.3)),
    ],
)
def test_openturns(dist, reference):
    gen = hinv.NumericalInverse(dist)
    assert gen.support() == reference.support()
    assert_keeps_promise(gen, reference.cdf)


def test_openturns_with_an_atom():
    gen = hinv.NumericalInverse(ot.Mixture([ot.Normal(), ot.Dirac(1.0)]))
    assert gen.ppf(0.7) == pytest.approx(1, abs=1e-13)


@pytest.mark.parametrize(
    "dist", [ot.Normal(2), stats.multivariate_normal([0, 0]), stats.gaussian_kde(np.eye(4)[:2])]
)
def test_several_dimensions_are_refused(dist):
    with pytest.raises(hinv.InversionError, match="2 dimensions"):
        hinv.NumericalInverse(dist)


def test_openturns_maximum_of_counts():
    gen = hinv.NumericalInverse(ot.MaximumDistribution(ot.Poisson(3), 2))
    k = np.arange(15)
    assert np.abs(gen.cdf(k) - stats.poisson.cdf(k, 3) ** 2).max() < 1e-12
