"""Beyond the table, a value is the law's own or comes with a warning."""

import numpy as np
import pytest
from scipy import special, stats

import hinv
from hinv import Distribution, NumericalInverse


@pytest.mark.parametrize(
    ("law", "method", "x", "right"),
    [
        (stats.norm(), "sf", 9, special.ndtr(-9)),
        (stats.norm(), "cdf", -20, special.ndtr(-20)),
        (stats.norm(), "cdf", 20, 1),
        (Distribution.from_hazard(lambda t: 2 * t), "logpdf", 10, np.log(20) - 100),
        (Distribution.from_hazard(cumulative=np.square), "logsf", 30, -900),
        (Distribution.maximum([stats.norm()] * 100), "logcdf", -4, 100 * special.log_ndtr(-4)),
        (Distribution.minimum([stats.expon()] * 3), "logsf", 400, -1200),
    ],
)
def test_a_formula_serves_with_no_warning(law, method, x, right):
    assert getattr(NumericalInverse(law), method)(x) == pytest.approx(right, rel=1e-6, abs=0)


@pytest.mark.parametrize(("method", "x"), [("sf", 200), ("logsf", 200), ("logpdf", 200)])
def test_a_law_with_no_formula_there_warns(method, x):
    gen = NumericalInverse(Distribution.sum([stats.expon()] * 40))
    with pytest.warns(hinv.TailWarning):
        getattr(gen, method)(x)


def test_expected_shortfall_where_the_quantile_is_an_atom():
    rare = NumericalInverse(Distribution.compound(stats.poisson(0.003), stats.gamma(2)))
    assert rare.expected_shortfall(0.995) == pytest.approx(0.003 * 2 / 0.005, rel=1e-6)
    assert NumericalInverse(stats.bernoulli(0.1)).expected_shortfall(0.8) == pytest.approx(0.5)


def test_expected_shortfall_of_an_array():
    level = np.array([[0, 0.5], [0.99, 0.999999]])
    right = stats.norm.pdf(special.ndtri(level)) / (1 - level)
    found = NumericalInverse(stats.norm()).expected_shortfall(level)
    assert found == pytest.approx(right, rel=1e-6, abs=1e-9)
