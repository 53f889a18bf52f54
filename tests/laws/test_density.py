import math

import numpy as np
import pytest
from scipy import special, stats
from support import assert_keeps_promise, assert_tails, build, mixed

import hinv
from hinv import Distribution

NORM = stats.norm


@pytest.mark.parametrize(
    "dist",
    [
        NORM(12345.678), NORM(1e6, 1e-3), NORM(0, 1e-150), NORM(3e80, 1e79), stats.gamma(0.05),
        stats.gamma(0.1, loc=3), stats.beta(2, 0.2), stats.dgamma(0.5, loc=0.3),
        stats.weibull_min(0.4, loc=2), stats.gennorm(0.4, loc=1.7), stats.pareto(0.3),
        stats.loguniform(1e-50, 1e50),
    ],
)  # fmt: skip
def test_density_of_a_known_law(dist):
    gen = build(Distribution(pdf=dist.pdf, support=dist.support()))
    assert_keeps_promise(gen, dist.cdf, [dist.kwds.get("loc", 0)])


@pytest.mark.parametrize(
    ("parts", "weights"),
    [
        ([NORM(), NORM(1000)], [0.5, 0.5]),
        ([stats.cauchy(), NORM(77.7, 0.1)], [0.9, 0.1]),
        ([NORM(), NORM(0.777, 1e-3)], [1 - 1e-6, 1e-6]),
        ([NORM(1e6), NORM(1e6 + 321)], [0.5, 0.5]),
        ([NORM(), stats.gamma(0.3, loc=0.7)], [0.5, 0.5]),
        ([stats.weibull_min(0.4, 516.54, 5.2e-4), stats.lomax(0.3, 516.54, 2.42)], [1 / 3, 2 / 3]),
    ],
)
def test_modes_are_found_unaided(parts, weights):
    whole = mixed(parts, weights)
    assert_keeps_promise(build(Distribution(pdf=lambda x: 7 * whole.pdf(x))), whole.cdf)


@pytest.mark.parametrize(
    ("functions", "cdf"),
    [
        ({"logpdf": lambda x: 800 - x * x / 2}, special.ndtr),
        ({"logpdf": lambda x: -1e4 - x * x / 2}, special.ndtr),
        ({"logpdf": NORM(1234567.891, 1e-3).logpdf}, NORM(1234567.891, 1e-3).cdf),
        ({"pdf": lambda x: 1e-300 * np.exp(-x * x / 2)}, special.ndtr),
        ({"pdf": lambda x: np.exp(x) / (1 + np.exp(x)) ** 2}, special.expit),
        ({"pdf": lambda x: 1 - np.tanh(x) ** 2}, lambda x: special.expit(2 * x)),
        ({"pdf": lambda x: x**2 * math.exp(-x), "support": (0, np.inf)}, stats.gamma(3).cdf),
        ({"pdf": lambda x: 1, "support": (2, 5)}, stats.uniform(2, 3).cdf),
        (
            {"pdf": lambda x: (1 - x * x) ** -0.5, "support": (-1, 1)},
            lambda x: np.arccos(-x.clip(-1, 1)) / np.pi,
        ),
    ],
)
def test_formulas_as_people_write_them(functions, cdf):
    assert_keeps_promise(build(Distribution(**functions)), cdf)


def test_undeclared_jumps_and_gaps():
    rng = np.random.default_rng(0)
    counts, edges = rng.poisson(1.5, 30), np.cumsum(rng.random(31) + 0.1)
    steps = stats.rv_histogram((counts, edges), density=False)
    gen = hinv.NumericalInverse(Distribution(pdf=steps.pdf))
    assert_keeps_promise(gen, steps.cdf, edges)
    x = gen((steps.cdf(edges)[:, None] + np.linspace(-1e-14, 1e-14, 41)).clip(0, 1))
    assert (steps.pdf(x - 1e-14) + steps.pdf(x + 1e-14) > 0).all()


def test_tails():
    assert_tails(
        hinv.NumericalInverse(Distribution(pdf=stats.t(3).pdf)), stats.t(3).cdf, stats.t(3).sf
    )
    deep = hinv.NumericalInverse(
        Distribution(logpdf=NORM.logpdf), tail_resolution=1e-9, tail_limit=1e-300
    )
    assert_tails(deep, NORM.cdf, NORM.sf)


def test_marks_show_a_mode_that_the_search_misses():
    whole = mixed([NORM(), NORM(0.7771234, 1e-9)], [0.5, 0.5])
    assert_keeps_promise(build(Distribution(pdf=whole.pdf, breakpoints=[0.7771234])), whole.cdf)
    assert_keeps_promise(
        build(Distribution(pdf=whole.pdf), construction_points=[0.7771234]), whole.cdf
    )


def test_missing_mass_of_a_normalised_density():
    class Hidden(stats.rv_continuous):
        def _pdf(self, x):
            return (
                np.exp(-x * x / 2) + 1e7 * np.exp(-(((x - 777.123456) * 1e7) ** 2) / 2)
            ) / np.sqrt(8 * np.pi)

    with pytest.raises(hinv.InversionError, match=r"mass of 0\.5.*construction_points"):
        hinv.NumericalInverse(Hidden()())
    assert build(Hidden()(), construction_points=[777.123456]).cdf(100) == pytest.approx(0.5)


@pytest.mark.parametrize(
    ("pdf", "support", "cue"),
    [
        (np.sin, (0, 7), "negative at x = 3.14"),
        (lambda x: -np.ones_like(x), None, "negative"),
        (np.zeros_like, None, "zero at every point"),
        (np.ones_like, None, "not integrable"),
        (np.exp, None, "not integrable"),
        (lambda x: 1 / x, (0, 1), "not integrable"),
        (lambda x: 1 / x, (1, np.inf), "not integrable"),
        (lambda x: 1 / abs(x - 0.3), (0, 1), "not integrable"),
        (lambda x: 1 / np.sqrt(1 + x * x), None, "not integrable"),
        (lambda x: np.where(abs(x - 0.5) < 0.1, np.nan, NORM.pdf(x)), None, "NaN at x = 0.4"),
        (lambda x: NORM.pdf(x).astype(np.float32), None, "succeeds with u_resolution"),
    ],
)
def test_bad_densities(pdf, support, cue):
    with pytest.raises(hinv.InversionError, match=cue):
        hinv.NumericalInverse(Distribution(pdf=pdf, support=support))
