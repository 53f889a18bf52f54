"""The law through a few percentiles."""

import pickle

import numpy as np
import pytest
from scipy import integrate, stats

from hinv import Distribution, InversionError, NumericalInverse

SUPPORTS = [None, (0, np.inf), (-np.inf, 100), (0, 100)]


def through(levels, values, support=None, **options):
    law = Distribution.from_percentiles(levels, values, support=support)
    return NumericalInverse(pickle.loads(pickle.dumps(law)), **options)


@pytest.mark.filterwarnings("ignore::hinv.ResolutionWarning")
@pytest.mark.parametrize("seed", range(6))
@pytest.mark.parametrize("support", SUPPORTS)
def test_it_passes_through_each_point_and_has_tails(support, seed):
    rng = np.random.default_rng(seed)
    levels = np.sort(rng.uniform(0.01, 0.99, 2 + 2 * seed))
    values = np.sort(rng.uniform(10, 90, levels.size))
    order = rng.permutation(levels.size)
    gen = through(levels[order], values[order], support)
    assert gen.cdf(values) == pytest.approx(levels, abs=1e-12)
    assert gen.support() == (support or (-np.inf, np.inf)) and not gen.pmf(values).any()
    assert gen.report().passed
    masses = integrate.tanhsinh(lambda x: np.exp(gen.logpdf(x)), values[:-1], values[1:]).integral
    assert masses == pytest.approx(np.diff(levels), rel=1e-8)


@pytest.mark.parametrize(
    ("law", "support"),
    [
        (stats.norm(3, 2), None),
        (stats.lognorm(0.7, 2), (2, np.inf)),
        (stats.johnsonsb(0.4, 2, 0, 50), (0, 50)),
    ],
)
def test_a_law_that_is_normal_under_the_link_comes_back(law, support):
    gen, v = through([0.05, 0.5, 0.8], law.ppf([0.05, 0.5, 0.8]), support), [1e-30, 1e-9, 0.3]
    assert gen.ppf(v) == pytest.approx(law.ppf(v), rel=1e-6)
    assert gen.isf(v[1:]) == pytest.approx(law.isf(v[1:]), rel=1e-6)


@pytest.mark.parametrize(
    ("values", "support", "atoms"),
    [
        ([1, 2, 2, 5], None, {2: 0.2}),
        ([1, 1, 2, 5], None, {1: 0.4}),
        ([1, 2, 5, 5], (0, np.inf), {5: 0.4}),
        ([0, 0, 2, 5], (0, np.inf), {0: 0.4}),
        ([0, 0, 0, 5], (0, np.inf), {0: 0.6}),
        ([0, 2, 2, 5], (0, 5), {0: 0.1, 2: 0.2, 5: 0.1}),
        ([3, 3, 4, 4], None, {3: 0.4, 4: 0.4}),
        ([3, 3, 3, 3], None, {3: 1}),
    ],
)
def test_ties_and_ends_are_atoms(values, support, atoms):
    gen = through([0.1, 0.4, 0.6, 0.9], values, support)
    assert gen.pmf(list(atoms)) == pytest.approx(list(atoms.values()), abs=1e-12)
    assert gen.ppf([0.1, 0.4, 0.6, 0.9]) == pytest.approx(values, abs=1e-9)
    assert gen.report().passed


def test_the_least_and_the_greatest_value_are_the_ends():
    gen = through([0, 0.5, 1], [2, 3, 10])
    assert gen.support() == (2, 10) and gen.median() == pytest.approx(3) and not gen.pmf(2)
    assert through([0.1, 0.9], [1, 3], domain=(2, np.inf)).ppf(0.8) == pytest.approx(3)


@pytest.mark.parametrize(
    ("levels", "values", "cue"),
    [
        ([10, 50, 90], [1, 2, 3], "by 100"),
        ([0.9, 0.1, 0.5], [2, 1, 3], r"values\[0\] is 2.*sort"),
        ([0.1, 0.5, 0.5], [1, 2, 3], r"levels\[2\].*two values"),
        ([0.1, 0.5], [-1, 2], "outside"),
        ([0, 1], [1, 2], "from_points"),
        ([0.5], [1], "2 at least"),
    ],
)
def test_refusals(levels, values, cue):
    with pytest.raises(InversionError, match=cue):
        Distribution.from_percentiles(levels, values, support=(0, np.inf))


def test_a_curve_that_stops_short_points_here():
    with pytest.raises(InversionError, match="from_percentiles"):
        Distribution.from_points([12, 20, 41], cdf=[0.1, 0.5, 0.9])
