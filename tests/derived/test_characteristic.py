"""Laws from a characteristic function."""

import cmath

import numpy as np
import pytest
from scipy import special, stats
from support import assert_keeps_promise, assert_tails, build, follow_remedy, mixed

import hinv
from hinv import Distribution
from hinv._derived.sums.legendre import fourier_integral

POSITIVE = (0, np.inf)
KNOWN = {
    "far and narrow": (lambda t: np.exp(300j * t - t * t / 8), stats.norm(300, 0.5), {}),
    "huge": (lambda t: 1 / (1 + (1e30 * t) ** 2), stats.laplace(0, 1e30), {}),
    "heavy": (lambda t: np.exp(-np.sqrt(-2j * t)), stats.levy(), {"support": POSITIVE}),
    "one number at a time": (lambda t: cmath.exp(1j * t - abs(t)), stats.cauchy(1), {}),
    "a pole away from 0": (
        lambda t: np.exp(2.3j * t) * (1 - 1j * t) ** -0.7,
        stats.gamma(0.7, 2.3),
        {},
    ),
    "a steep pole": (lambda t: (1 - 1j * t) ** -0.05, stats.gamma(0.05), {}),
    "noise near 0": (
        lambda t: (np.exp(1j * t) - 1) / (1j * t),
        stats.uniform(),
        {"support": (0, 1)},
    ),
    "three kinks": (
        lambda t: np.sinc(t / 2 / np.pi) ** 2,
        stats.triang(0.5, -1, 2),
        {"support": (-1, 1), "breakpoints": [0]},
    ),
    "a function that returns": (
        lambda t: np.exp(-t * t / 2) * np.cos(50 * t),
        mixed([stats.norm(-50), stats.norm(50)], [0.5, 0.5]),
        {},
    ),
}


@pytest.mark.parametrize(("cf", "truth", "options"), KNOWN.values(), ids=KNOWN)
def test_known_laws(cf, truth, options):
    gen = build(Distribution.from_characteristic(cf, **options))
    assert_keeps_promise(gen, truth.cdf)
    assert_tails(gen, truth.cdf, truth.sf)
    assert max(gen.tail_limits) < 1e-9


def test_an_atom_comes_back_to_the_bit():
    law = Distribution.from_characteristic(
        lambda t: 0.3 * np.exp(1.7j * t) + 0.7 * np.exp(-t * t / 2)
    )
    gen = build(law)
    assert gen.ppf(0.8) == 1.7
    assert_keeps_promise(gen, lambda x: 0.3 * (x >= 1.7) + 0.7 * special.ndtr(x), [1.7])


def test_a_formula_that_cancels_near_zero():
    """This is CGMY with Y = 1.5. The two forms differ only in their rounding."""
    scale = special.gamma(-1.5) * 5**1.5

    def plain(t):
        return np.exp(scale * ((1 - 0.2j * t) ** 1.5 + (1 + 0.2j * t) ** 1.5 - 2))

    def careful(t):
        logs = 1.5 * (np.log1p(0.04 * t * t) / 2 + 1j * np.arctan(0.2 * t))
        return np.exp(2 * scale * special.expm1(logs).real)

    exact = build(Distribution.from_characteristic(careful))
    with pytest.warns(hinv.TailWarning, match="no formula"):  # for the checks under 1e-11
        assert_keeps_promise(build(Distribution.from_characteristic(plain)), exact.cdf, noise=5e-13)


@pytest.mark.parametrize(
    ("cf", "options", "cue"),
    [
        (lambda t: 1 / (1 - t), {}, "moment-generating"),
        (lambda t: 2 * np.exp(-t * t), {}, "must tend to 1"),
        (lambda t: np.exp(-(t**4)), {}, "negative"),
        (lambda t: np.cos(t), {}, "several atoms"),
        (lambda t: 1 / (1 + 1j * t), {"support": POSITIVE}, "sign of t"),
    ],
)
def test_refusals(cf, options, cue):
    with pytest.raises(hinv.InversionError, match=cue):
        build(Distribution.from_characteristic(cf, **options))


def test_a_refusal_names_a_resolution_that_holds():
    gen = follow_remedy(Distribution.from_characteristic(lambda t: np.sinc(t / 2 / np.pi) ** 2))
    assert gen.u_resolution > 1e-12
    assert_keeps_promise(gen, stats.triang(0.5, -1, 2).cdf)


def test_tails_that_were_asked_for_are_met_or_refused():
    with pytest.raises(hinv.InversionError, match="tail_limit"):
        build(Distribution.from_characteristic(lambda t: np.exp(-t * t)), tail_limit=1e-20)


def test_the_report_computes_the_law_again():
    width = [1.0]
    gen = build(Distribution.from_characteristic(lambda t: np.exp(-width[0] * t * t)))
    width[0] += 1e-9
    report = gen.report()
    assert "second computation" in report.reference
    assert not report.passed


@pytest.mark.parametrize("form", ["S0", "S1"])
@pytest.mark.parametrize(("alpha", "beta"), [(1.7, 0.5), (1, 0.5), (0.95, 1), (0.7, -1)])
def test_stable_laws_keep_scipys_parameters(alpha, beta, form):
    dist, u = stats.levy_stable(alpha, beta, 2, 3), np.array([0.1, 0.45, 0.9])
    dist.parameterization = form
    assert dist.cdf(build(dist).ppf(u)) == pytest.approx(u, abs=1e-10)


def test_fourier_integrals_of_legendre_polynomials():
    w = np.append(np.geomspace(1e-12, 1e6, 400), np.pi * np.arange(1, 9))
    for k in (0, 1, 5, 23):
        found = fourier_integral(np.eye(24)[:, [k]], np.zeros(1), np.ones(1), w)
        assert np.abs(found - 1j**k * special.spherical_jn(k, w)).max() < 2e-15


def test_a_function_that_dies_away_and_returns():
    def cf(t):
        return np.exp(30 * np.expm1(1j * t) - (0.05 * t) ** 2 / 2)

    k = np.arange(120)
    right = stats.poisson.pmf(k, 30) @ stats.norm.cdf(28.03, k, 0.05)
    gen = hinv.NumericalInverse(hinv.Distribution.from_characteristic(cf))
    assert gen.cdf(28.03) == pytest.approx(right, abs=2e-12)


def test_a_true_support_is_not_refused():
    law = hinv.Distribution.from_characteristic(np.sinc, support=(-np.pi, np.pi))
    assert hinv.NumericalInverse(law).cdf(np.pi / 2) == pytest.approx(0.75, abs=2e-12)


def test_a_report_checks_the_function_by_another_method():
    """The fit is handed the function of another law, and the quadrature must notice."""
    from hinv._derived.fourier.decay import measure_decay
    from hinv._derived.fourier.quadrature import checked_by_quadrature

    def cf(t):
        return np.exp(-(t**2) / 2 + 0j)

    gen = hinv.NumericalInverse(Distribution.from_characteristic(cf))
    panels = gen._law.inner._panels
    with np.errstate(all="ignore"):
        for shift, is_noticed in ((0, False), (1e-10, True)):
            decay = measure_decay(lambda t, c=shift: cf(t) * np.exp(1j * c * t), np.empty(0), False)
            found = checked_by_quadrature(decay, panels, 0.0, 1e-12, False)
            assert bool(found.message) == is_noticed
    assert gen.report().passed
