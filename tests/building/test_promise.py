"""The four points of the promise, on laws that give a CDF and no other help."""

import math

import mpmath
import numpy as np
import pytest
import random_laws
from hypothesis import given, settings
from scipy import special, stats
from support import assert_keeps_promise, assert_tails, build, law, mixed

import hinv

KNOTS = np.sort(np.random.default_rng(0).normal(size=300))
NORM = stats.norm

AWKWARD = {
    "pole": (stats.gamma(0.05), [0]),
    "pole among subnormals": (stats.gamma(0.005), [0]),
    "poles at both ends": (stats.beta(0.01, 0.2), [0, 1]),
    "pole in a law that rounds x": (stats.rdist(0.8), []),
    "pole in a law that rounds a root": (stats.arcsine(), []),
    "pole with a scale": (stats.beta(2.31, 0.63, scale=32.06), []),
    "pole at a rounded end": (stats.arcsine(-53.083, 0.1713), []),
    "pole inside": (stats.dweibull(0.4, loc=-7, scale=3), [-7]),
    "pole with a polynomial quantile": (
        law(-1, 1, cdf=lambda x: 0.5 + np.sign(x) * np.sqrt(abs(x)) / 2),
        [0],
    ),
    "zero inside": (stats.dweibull(8, loc=1), [1]),
    "kinks": (stats.trapezoid(0.2, 0.7), [0.2, 0.7]),
    "many kinks": (law(cdf=lambda x: np.interp(x, KNOTS, np.linspace(0, 1, 300))), KNOTS[::5]),
    "heavy tail": (stats.pareto(0.06), []),
    "tiny scale": (NORM(37e-150, 1e-150), []),
    "huge scale": (stats.cauchy(0, 1e150), []),
    "coarse floats": (NORM(-1e9, 1e-3), []),
    "a few floats": (NORM(1e15), []),
    "faint far mode": (mixed([NORM(), NORM(50, 1e-3)], [1 - 1e-9, 1e-9]), [25, 50]),
    "narrow mode": (mixed([NORM(), NORM(0.3, 1e-9)], [1 - 1e-6, 1e-6]), [0.3]),
    "faint pole on coarse floats": (
        mixed(
            [
                stats.weibull_min(0.4, -3.962780342554385e57, 2.511886431509574e51),
                NORM(-3.9627809845248004e57, 2.0844908830972837e51),
            ],
            [9.225713420409672e-08, 0.9999999077428657],
            ["cdf"],
        ),
        [-3.962780342554385e57],
    ),
    "two scales at 0": (mixed([NORM(), NORM(0, 1e-100)], [0.5, 0.5]), [0]),
    "ripples": (law(0, 1, cdf=lambda x: x + np.sin(400 * np.pi * x) / (800 * np.pi)), []),
}


@pytest.mark.parametrize("name", AWKWARD)
@pytest.mark.parametrize(("order", "resolution"), [(1, 1e-6), (3, 1e-10), (5, 1e-12)])
def test_awkward_laws(name, order, resolution):
    dist, marks = AWKWARD[name]
    assert_keeps_promise(build(dist, order, resolution), dist.cdf, marks)


@settings(max_examples=150)
@given(random_laws.cases())
def test_random_laws(case):
    random_laws.check(case)


@pytest.mark.parametrize(
    ("order", "resolution", "scipy_intervals"),
    [(3, 1e-10, 1022), (3, 1e-12, 3000), (3, 1e-13, 5687), (5, 1e-12, 522)],
)
def test_normal_is_compact(order, resolution, scipy_intervals):
    gen = hinv.NumericalInverse(NORM(), order, resolution)
    assert gen.intervals <= 1.5 * scipy_intervals
    assert_keeps_promise(gen, special.ndtr)


def test_finest_resolution_against_mpmath():
    u = np.random.default_rng(0).random(500)
    x = hinv.NumericalInverse(NORM(), u_resolution=1e-14).ppf(u)
    with mpmath.workdps(30):
        assert max(abs(mpmath.ncdf(a) - b) for a, b in zip(x, u, strict=True)) <= 1e-14


@pytest.mark.parametrize("order", [3, 5])
@pytest.mark.parametrize(
    "derivatives",
    [
        {},
        {"pdf": NORM.pdf},
        {"pdf": NORM.pdf, "dpdf": lambda x: -x * NORM.pdf(x)},
        {"pdf": NORM.pdf, "dpdf": lambda x: x},
        {"pdf": lambda x: 2 * NORM.pdf(x)},
    ],
)
def test_derivatives_are_only_hints(order, derivatives):
    gen = hinv.NumericalInverse(law(cdf=special.ndtr, **derivatives), order)
    assert_keeps_promise(gen, special.ndtr)
    assert gen.intervals < {3: 4500, 5: 780}[order]


@pytest.mark.parametrize("order", [3, 5])
def test_density_that_is_wrong_in_part_warns_and_does_not_bend_the_table(order):
    wrong = law(cdf=special.ndtr, pdf=lambda x: NORM.pdf(x) * (1 + (x > 5)))
    with pytest.warns(hinv.LawWarning, match="near x = ") as caught:
        gen = hinv.NumericalInverse(wrong, order)
    named = float(str(caught[0].message).split("near x = ")[1].split(",")[0])
    knots = gen._table.knots()
    assert knots.searchsorted(5.0) - 1 <= np.abs(knots - named).argmin() <= knots.searchsorted(5.0)
    with pytest.warns(hinv.LawWarning, match="near x = 5,"):
        hinv.NumericalInverse(wrong, order, construction_points=[5.0])
    assert_keeps_promise(gen, special.ndtr)
    assert gen.intervals < {3: 4500, 5: 780}[order]


@pytest.mark.parametrize("dist", [NORM(), stats.t(0.5), stats.weibull_min(10), stats.beta(2, 5)])
@pytest.mark.parametrize("order", [3, 5])
def test_default_tails(dist, order):
    gen = hinv.NumericalInverse(dist, order, 1e-6)
    assert max(gen.tail_limits) < 1e-70
    assert_tails(gen, dist.cdf, dist.sf)


@pytest.mark.parametrize("dist", [NORM(), stats.gamma(2.5), stats.logistic()])
def test_deep_tails(dist):
    gen = hinv.NumericalInverse(dist, tail_resolution=1e-9, tail_limit=1e-300)
    assert gen.tail_limits == (1e-300, 1e-300)
    assert_tails(gen, dist.cdf, dist.sf)


def test_each_tail_has_its_own_limit():
    gen = hinv.NumericalInverse(NORM(), tail_limit=(1e-40, 1e-5))
    assert gen.tail_limits == (1e-40, 1e-5)
    assert_tails(gen, NORM.cdf, NORM.sf)
    assert_keeps_promise(gen, NORM.cdf)


@pytest.mark.parametrize(
    "cdf",
    [
        lambda x: 0.5 + 0.5 * special.erf(x / math.sqrt(2)),
        lambda x: 0.3 * (1 - special.ndtr(-x)) + 0.7 * (1 - special.ndtr(-x)),
        lambda x: special.ndtr(x) + 1e-14 * np.sin(1e17 * x),
    ],
)
def test_rough_tails_end_early_and_say_where(cdf):
    gen = hinv.NumericalInverse(law(cdf=cdf))
    assert all(1e-14 < limit < 1e-8 for limit in gen.tail_limits)
    assert_tails(gen, NORM.cdf, NORM.sf)
    assert_keeps_promise(gen, NORM.cdf)


@pytest.mark.parametrize(
    ("cdf", "truth"),
    [
        (lambda x: np.exp(x) / (1 + np.exp(x)), special.expit),
        (lambda x: math.exp(x) / (1 + math.exp(x)), special.expit),
        (lambda x: np.exp(x - 1000) / (1 + np.exp(x - 1000)), lambda x: special.expit(x - 1000)),
        (lambda x: np.where(x > 40, 0, special.ndtr(x)), special.ndtr),
        (lambda x: special.ndtr(x) * (1 - 5e-16), special.ndtr),
        (np.vectorize(lambda x: 0 if x < 0 else -math.expm1(-x)), stats.expon.cdf),
    ],
)
def test_harmless_flaws(cdf, truth):
    assert_keeps_promise(hinv.NumericalInverse(law(cdf=cdf)), truth)


@pytest.mark.parametrize("place", [0.0, -0.37, 1.7])
def test_atom_inside(place):
    gen = hinv.NumericalInverse(law(cdf=lambda x: 0.7 * special.ndtr(x) + 0.3 * (x >= place)))
    below = 0.7 * special.ndtr(place)
    assert (gen.ppf([below + 2e-16, below + 0.1, below + 0.3]) == place).all()
    assert gen.ppf(below - 1e-9) < place < gen.ppf(below + 0.3 + 1e-9)
    assert gen.cdf(place) == pytest.approx(below + 0.3, abs=1e-15)


@pytest.mark.parametrize("support", [(-1.1, 2.3), (-np.inf, np.inf)])
def test_censored(support):
    dist = law(*support, cdf=lambda x: np.where(x < -1.1, 0, np.where(x < 2.3, special.ndtr(x), 1)))
    gen = hinv.NumericalInverse(dist)
    assert gen([0, 1e-9, special.ndtr(-1.1), 0.99, 1]).tolist() == [-1.1, -1.1, -1.1, 2.3, 2.3]


@pytest.mark.parametrize("weight", [0.25, 0.5, 0.75, 0.3])
@pytest.mark.parametrize("names", [("cdf",), ("cdf", "sf", "pdf")])
def test_gap_gets_no_samples(weight, names):
    dist = mixed([stats.uniform(0, 1), stats.uniform(4, 1)], [weight, 1 - weight], names)
    gen = hinv.NumericalInverse(dist, u_resolution=1e-8)
    x = gen.ppf(weight + np.arange(-50, 51) * np.spacing(weight))
    assert gen.ppf(weight) == 1
    assert (x[:51] <= 1).all()
    assert (x[51:] >= 4).all()


def test_undeclared_staircase():
    gen = hinv.NumericalInverse(law(cdf=lambda x: np.searchsorted(KNOTS, x, "right") / 300))
    levels = np.arange(1, 300) / 300
    assert np.array_equal(gen.ppf(levels), KNOTS[:-1])
    assert np.array_equal(gen.ppf(np.nextafter(levels, 1)), KNOTS[1:])


@pytest.mark.parametrize(
    "dist", [NORM(), stats.cauchy(), stats.uniform(-1, 10), stats.expon(-0.01)]
)
def test_order_between_neighbouring_floats(dist):
    gen = hinv.NumericalInverse(dist)
    knots = gen._table.rows[:, 0]
    centres = np.concatenate([knots, 1 - knots, [dist.cdf(0)]])
    u = np.unique(centres + np.arange(-20, 21)[:, None] * np.spacing(centres))
    x = gen(u[(u >= 0) & (u <= 1)])
    assert (np.diff(x) >= -4 * np.spacing(np.abs(x[1:]))).all()


@pytest.mark.parametrize("dist", [NORM(1e6, 1e-3), NORM(1e17), stats.beta(2, 0.2)])
def test_coarse_floats_are_announced(dist):
    with pytest.warns(hinv.ResolutionWarning, match="For x from .* 2 ulp"):
        hinv.NumericalInverse(dist)


def test_construction_points_become_knots():
    gen = hinv.NumericalInverse(NORM(), construction_points=[0.123, -1.77, 1e9])
    assert {0.123, -1.77} <= set(gen._table.rows[:, 2])


def test_law_is_never_called_outside_its_support():
    def cdf(x):
        assert 2 <= x <= 3
        return (x - 2) ** 2

    gen = hinv.NumericalInverse(law(2, 3, cdf=cdf))
    assert gen.ppf(0.25) == pytest.approx(2.5, abs=1e-12)
    assert gen.report().passed
