"""The consistency check: a law's CDF against its density or its mass function."""

import mpmath
import numpy as np
import pytest
from scipy import interpolate, special, stats
from support import assert_keeps_promise, build, law, mixed

import hinv
from hinv import Distribution, NumericalInverse
from hinv._laws.base import Verdict
from hinv._laws.consistency import checked, plainly_agrees
from hinv._laws.formula import Formula
from hinv._laws.request import Request


def test_a_users_cdf_stands_and_the_gap_is_told():
    with pytest.warns(hinv.LawWarning, match=r"disagree by 4\.0e-07"):
        gen = NumericalInverse(law(cdf=special.ndtr, pdf=stats.norm(1e-6).pdf))
    assert_keeps_promise(gen, special.ndtr)
    assert gen.report().disagreement == pytest.approx(4e-7, rel=0.01)


def test_a_tail_is_compared_relatively():
    def pdf(x):
        return stats.norm.pdf(x) * (1 + 0.1 * special.expit(-40 * (x + 7.3)))

    with pytest.warns(hinv.LawWarning):
        NumericalInverse(law(cdf=special.ndtr, pdf=pdf))


def test_a_mass_function_is_compared_too():
    with pytest.raises(hinv.InversionError, match="mass function"):
        NumericalInverse(law(0, cdf=stats.poisson(5).cdf, pmf=stats.poisson(5.001).pmf))


def test_a_component_is_checked():
    bad = law(cdf=special.ndtr, pdf=stats.norm(1e-3).pdf)
    with pytest.raises(hinv.InversionError, match="component"):
        NumericalInverse(Distribution.mixture([bad, stats.expon()], [1, 1]))


@pytest.mark.parametrize(
    "sound",
    [
        law(cdf=special.ndtr, pdf=lambda x: 7 * np.exp(-x * x / 2)),
        law(0, cdf=lambda x: 0.3 + 0.7 * -np.expm1(-x), pdf=lambda x: 0.7 * np.exp(-x)),
        law(0, 1, cdf=stats.beta(0.3, 0.4).cdf, pdf=stats.beta(0.3, 0.4).pdf),
        mixed([stats.uniform(), stats.uniform(2, 0.1)], [0.5, 0.5]),
    ],
    ids=["a factor", "an atom", "poles", "jumps"],
)
def test_no_false_alarm(sound):
    """A check that could not run would warn, and the suite makes that an error."""
    assert build(sound).report().disagreement is None


def broken(x):
    raise KeyError("no such column")


@pytest.mark.parametrize(
    ("pdf", "verdict"),
    [
        (stats.norm.pdf, Verdict.AGREES),
        (lambda x: 3 * stats.norm.pdf(x), Verdict.AGREES),
        (stats.norm(1e-13).pdf, Verdict.AGREES),
        (stats.norm(1e-10).pdf, Verdict.DISAGREES),
        (lambda x: np.where(x > 1, np.nan, stats.norm.pdf(x)), Verdict.UNCHECKED),
        (broken, Verdict.UNCHECKED),
    ],
)
def test_the_three_verdicts(pdf, verdict):
    normal = Formula(special.ndtr, sf=stats.norm.sf, pdf=pdf, checkable=True)
    with np.errstate(all="ignore"):
        result = checked(normal, lambda: np.linspace(-8, 8, 400), Request()).consistency
    assert result.verdict is verdict
    assert bool(result.message) == (verdict is not Verdict.AGREES)
    if verdict is Verdict.DISAGREES:
        assert result.gap == pytest.approx(1e-10 * stats.norm.pdf(0), rel=0.01)


@pytest.mark.parametrize(
    ("pdf", "cleared"), [(stats.norm.pdf, True), (stats.norm(1e-10).pdf, False), (broken, False)]
)
def test_the_quick_check_clears_only_what_agrees(normal, pdf, cleared):
    with np.errstate(all="ignore"):
        found = plainly_agrees(
            Formula(special.ndtr, pdf=pdf), normal._table.inner_knots(), Request()
        )
    assert found == cleared


GRID = np.linspace(-6, 6, 2001)


@pytest.mark.parametrize(
    ("pdf", "words"),
    [
        (interpolate.interp1d(GRID, stats.norm.pdf(GRID)), "ValueError"),
        (lambda x: x * np.nan, "NaN"),
    ],
)
def test_a_check_that_could_not_run_says_so(pdf, words):
    given = Distribution(cdf=special.ndtr, pdf=pdf)
    for dist in (given, Distribution.mixture([given, stats.norm()], [1, 1])):
        with pytest.warns(hinv.LawWarning, match=f"could not be checked.*{words}"):
            gen = NumericalInverse(dist)
        assert_keeps_promise(gen, special.ndtr)
        assert "could not be checked" in repr(gen.report())


def test_a_librarys_rough_cdf_gives_way_to_its_density():
    gen = NumericalInverse(stats.vonmises(50))
    with mpmath.workdps(30):
        mass = mpmath.quad(lambda t: mpmath.exp(50 * mpmath.cos(t)), [0, gen.ppf(0.9)])
        assert abs(mass / (2 * mpmath.pi * mpmath.besseli(0, 50)) - 0.4) < 1e-12
    assert gen.report().source == "the density"


def test_a_librarys_rough_density_gives_way_to_its_cdf():
    gen = NumericalInverse(stats.kstwobign())
    x = mpmath.mpf(gen.ppf(0.48))
    assert abs(mpmath.jtheta(4, 0, mpmath.exp(-2 * x * x)) - 0.48) < 1e-12
    x = NumericalInverse(stats.kstwobign(), domain=(0.5, 2)).ppf(0.48)
    low, at, high = (mpmath.jtheta(4, 0, mpmath.exp(-2 * each**2)) for each in (0.5, x, 2))
    assert abs((at - low) / (high - low) - 0.48) < 1e-12


def test_a_noisy_density_still_serves_the_tails():
    x = build(stats.gamma(1e7)).ppf(3e-6)
    with mpmath.workdps(30):
        assert abs(1 - mpmath.gammainc(10**7, x, mpmath.inf, regularized=True) - 3e-6) < 1e-12


def test_a_density_with_a_rough_constant_is_normalised():
    shapes = 54.5, 2.86, 8.98, 4.55
    x = NumericalInverse(stats.gausshyper(*shapes)).ppf(0.5)

    def density(t, a=shapes[0], b=shapes[1], c=shapes[2], z=shapes[3]):
        return 1e12 * t ** (a - 1) * (1 - t) ** (b - 1) / (1 + z * t) ** c

    with mpmath.workdps(30):
        assert abs(mpmath.quad(density, [0, x]) / mpmath.quad(density, [0, x, 1]) - 0.5) < 1e-12


@pytest.mark.parametrize(
    ("dist", "cdf"),
    [
        (stats.f(1, 1), lambda x: np.arctan(np.sqrt(x.clip(0))) * 2 / np.pi),
        (stats.skewnorm(500), lambda x: special.ndtr(x) - 2 * special.owens_t(x, 500)),
    ],
)
def test_awkward_stock_laws(dist, cdf):
    assert_keeps_promise(build(dist), cdf)


def test_poles_at_a_moved_laws_ends():
    u = np.linspace(0, 1, 10_001)
    assert np.abs(build(stats.arcsine(-1, 2))(u) + np.cos(np.pi * u)).max() < np.pi * 1e-12


def test_float32_parameters_are_widened():
    loc, scale = np.float32([0.1, 0.3])
    gen = NumericalInverse(stats.expon(loc, scale))
    assert_keeps_promise(gen, stats.expon(float(loc), float(scale)).cdf)


def test_a_hook_that_disagrees_gives_way_to_the_public_method(monkeypatch):
    for name, shifted in {"cdf": stats.norm(1).cdf, "sf": stats.norm(1).sf}.items():
        own = getattr(stats.rv_continuous, name)

        def public(self, x, *args, own=own, shifted=shifted, **options):
            return shifted(x) if self.name == "logistic" else own(self, x, *args, **options)

        monkeypatch.setattr(stats.rv_continuous, name, public)
    monkeypatch.setattr(type(stats.logistic), "_pdf", lambda self, x: stats.norm.pdf(x, 1))
    assert NumericalInverse(stats.logistic()).ppf(0.5) == pytest.approx(1)
