"""What lies on the very end of a domain, or of a transform's range, keeps its mass."""

import numpy as np
import pytest
from scipy import special, stats
from support import build

import hinv
from hinv import Distribution

AT_TWO = Distribution.from_weights([2], [1])


def dead_zone(x):
    return np.sign(x) * np.maximum(np.abs(x) - 1, 0)


@pytest.mark.parametrize(
    ("make", "low", "mass"),
    [
        (
            lambda: Distribution.transform(stats.norm(), dead_zone),
            0,
            (1 - 2 * special.ndtr(-1)) / special.ndtr(1),
        ),
        (lambda: build(Distribution.mixture([stats.expon(), AT_TWO], [1, 1])), 2, special.expit(2)),
        (lambda: Distribution.from_hazard(cumulative=lambda t: t + (t >= 1)), 1, -np.expm1(-1)),
        (lambda: Distribution.from_quantile(lambda u: np.clip(4 * u, None, 1) + 0 * u), 1, 1),
        (lambda: build(stats.geom(1e-7)), 5, 1e-7),
    ],
)
def test_an_atom_on_the_lower_end(make, low, mass):
    assert build(make(), domain=(low, np.inf)).cdf(low) == pytest.approx(mass, abs=1e-11)


@pytest.mark.parametrize("function", [np.abs, np.square])
def test_an_atom_on_a_turn_keeps_its_value(function):
    inner = Distribution.mixture([stats.expon(), stats.poisson(0.5, -1)], [1, 1])
    gen = build(Distribution.transform(inner, function))
    assert gen.ppf(0.1) == 0
    assert gen.cdf(0) == pytest.approx(np.exp(-0.5) / 4, abs=1e-12)


def test_a_square_has_no_negative_support():
    assert build(Distribution.transform(stats.norm(300, 15), np.square)).support()[0] >= 0


def test_a_far_shift_is_no_staircase():
    gen = build(Distribution.transform(stats.expon(), lambda x: 1.7e9 + 60 * x))
    assert gen.ppf(0.5) == pytest.approx(1.7e9 + 60 * np.log(2), abs=1e-6)


@pytest.mark.parametrize("function", [np.log, np.square])
def test_a_transform_of_a_wide_count(function):
    gen = build(Distribution.transform(stats.zipf(2.5), function), u_resolution=1e-6)
    k = np.arange(1.0, 30)
    middles = stats.zipf.cdf(k, 2.5) - stats.zipf.pmf(k, 2.5) / 2
    assert np.array_equal(gen.ppf(middles), function(k))


def test_a_wide_count_on_the_odd_integers_lists_only_its_heavy_values():
    gen = build(Distribution.transform(stats.zipf(3), lambda k: 2 * k + 1))
    k = np.array([1.0, 7, 500, 5000])
    middles = (special.zeta(3, k) + special.zeta(3, k + 1)) / 2 / special.zeta(3)
    assert np.array_equal(gen.isf(middles), 2 * k + 1) and gen.intervals < 30_000


@pytest.mark.filterwarnings("ignore::hinv.ResolutionWarning")
def test_a_pole_just_outside_does_not_enter_with_the_atom_on_the_end():
    term = Distribution.mixture([AT_TWO, stats.uniform(2), stats.beta(1, 0.5, 1)], [1, 1, 1])
    total = Distribution.sum([term, Distribution.from_weights([1], [1])])
    gen = hinv.NumericalInverse(total, u_resolution=1e-9, domain=(3, np.inf))
    assert gen.cdf([3, 3.5]) == pytest.approx([0.5, 0.75], abs=1e-9)
