"""Any sound options serve an ordinary law, and ripple or a shallow tail is no cause to refuse."""

import re

import numpy as np
import pytest
from scipy import stats

import hinv
from hinv import Distribution, NumericalInverse

LAWS = [
    stats.norm(), stats.expon(), stats.cauchy(), stats.gamma(0.5), stats.beta(2, 5), stats.t(4),
    stats.lognorm(1), stats.laplace(), stats.logistic(3, 2), stats.weibull_min(3), stats.gumbel_r(),
]  # fmt: skip
U = np.linspace(0, 1, 2001)[1:-1]


@pytest.mark.parametrize("seed", range(150))
def test_random_options(seed):
    rng = np.random.default_rng(seed)
    dist, order = LAWS[seed % len(LAWS)], int(rng.choice([1, 3, 5]))
    options = {
        "u_resolution": 10 ** rng.uniform({1: -7, 3: -12, 5: -13}[order], -2),
        "tail_limit": tuple(10 ** rng.uniform(rng.choice([-4, -30]), -0.31, 2)),
        "tail_resolution": 10 ** rng.uniform({1: -4, 3: -7, 5: -8}[order], -0.31),
    }
    gen = NumericalInverse(dist, order, **options)
    assert np.abs(dist.cdf(gen(U)) - U).max() <= gen.u_resolution
    for limit, tail, quantile in zip(
        options["tail_limit"], (dist.cdf, dist.sf), (gen.ppf, gen.isf), strict=True
    ):
        v = np.geomspace(limit, 0.5, 200).clip(limit)
        assert np.abs(tail(quantile(v)) / v - 1).max() <= gen.tail_resolution


def rippled(height, frequency):
    return Distribution(
        cdf=lambda x: -np.expm1(-x) + height * np.sin(frequency * x), support=(0, 40)
    )


@pytest.mark.parametrize("frequency", [3, 20, 700])
@pytest.mark.parametrize(("height", "resolution"), [(1e-9, 1e-4), (1e-6, 1e-4), (1e-13, 1e-10)])
def test_ripple_ends_the_default_tail(height, resolution, frequency):
    gen = NumericalInverse(rippled(height, frequency), u_resolution=resolution)
    assert np.abs(stats.expon.cdf(gen(U)) - U).max() <= resolution + height
    assert gen.intervals < 5000
    assert gen.report().passed


def test_ripple_in_a_required_tail_is_refused_for_that_tail():
    with pytest.raises(hinv.InversionError, match=r"upper tail cannot be kept.*tail_limit="):
        NumericalInverse(rippled(1e-9, 20), u_resolution=1e-4, tail_limit=1e-12)


def test_a_refusal_cites_no_error_under_the_resolution():
    with pytest.raises(hinv.InversionError) as caught:
        NumericalInverse(stats.norm(), 3, 1e-2, tail_resolution=1e-8, max_intervals=200)
    assert all(float(e) > 1e-3 for e in re.findall(r"u-error is \D*([-\d.e]+)", str(caught.value)))
    assert "tail_resolution" in str(caught.value)


@pytest.mark.parametrize(("cured", "words"), [(0.3, "30%"), (0.96, "96%"), (2e-4, "0.02%")])
def test_a_domain_that_is_offered_says_what_it_drops(cured, words):
    dist = Distribution(sf=lambda t: cured + (1 - cured) * np.exp(-t), support=(0, np.inf))
    with pytest.raises(hinv.InversionError, match=f"leaves out.* {words} of its mass.*domain="):
        NumericalInverse(dist)
