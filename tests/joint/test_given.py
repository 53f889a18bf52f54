"""A generator as a column that the earlier ones shift, scale or cut."""

import pickle

import numpy as np
import pytest
from scipy import special, stats

import hinv
from hinv import Joint, NumericalInverse

NORMAL = NumericalInverse(stats.norm())
U = np.random.default_rng(0).random((1000, 2))


def first(x):
    return x[:, 0]


@pytest.mark.parametrize("rho", [0, 0.6])
def test_the_window_is_on_the_shifted_variate(rho):
    column = NORMAL.given(loc=first, scale=2, domain=(0, np.inf))
    copula = hinv.GaussianCopula([[1, rho], [rho, 1]]) if rho else None
    model = pickle.loads(pickle.dumps(Joint([NORMAL, column], copula)))
    mean, y = (x := model(U)).T
    law = stats.truncnorm(-mean / 2, np.inf, mean, 2)
    z = special.ndtri(U) @ [rho, np.sqrt(1 - rho**2)]
    assert np.abs(law.cdf(y) - special.ndtr(z)).max() < 1e-9
    assert np.abs(model.to_uniform(x) - U).max() < 1e-8
    both = Joint([NORMAL, column])
    np.testing.assert_allclose(both.logpdf(x), stats.norm.logpdf(mean) + law.logpdf(y), atol=1e-8)
    assert both.logpdf([0, -1]) == -np.inf and both.to_uniform([0, -1])[1] == 0
    assert both.report().passed


def test_atoms_survive_the_rounding_of_loc_and_scale():
    law = stats.poisson(3)
    column = NumericalInverse(law).given(loc=first, scale=0.1, domain=(lambda x: x[:, 0] + 0.1, 99))
    model = Joint([stats.uniform(), column])
    start, y = (x := model(U)).T
    k = np.rint((y - start) / 0.1)
    assert np.array_equal(k, law.ppf(law.cdf(0) + U[:, 1] * law.sf(0)))
    np.testing.assert_allclose(model.logpdf(x), law.logpmf(k) - law.logsf(0), atol=1e-9)
    np.testing.assert_allclose(model(model.to_uniform(x)), x, atol=1e-11)


def test_counts_keep_an_integer_type():
    counts = NumericalInverse(stats.poisson(3))
    x = Joint([counts, counts.given(domain=lambda x: (x[:, 0], np.inf))])(U, dtype=int)
    assert (x[:, 1] >= x[:, 0]).all()
    with pytest.raises(ValueError, match="integers"):
        Joint([counts, counts.given(scale=0.5)])(U, dtype=int)


@pytest.mark.parametrize(
    ("settings", "words"),
    [({"scale": first}, r"scale of marginals\[1\] at point 1 is -.*0 or more"),
     ({"loc": lambda x: np.nan}, "loc of .* is nan"), ({"loc": lambda x: x.T}, "returned shape"),
     ({"domain": lambda x: (0, x[:, 0])}, "at point 1 .* reversed"),
     ({"domain": (50, 60), "loc": 1}, "before `loc` and `scale` is .49.0, 59.0.*beyond the table"),
     ({"scale": 0}, "`scale` is 0"), ({"domain": 3}, "pair")],
)  # fmt: skip
def test_bad_settings(settings, words):
    with pytest.raises(ValueError, match=words):
        Joint([NORMAL, NORMAL.given(**settings)])([[0.9, 0.5], [0.1, 0.5]])
