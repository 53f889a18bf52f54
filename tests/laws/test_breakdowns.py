"""A formula's breakdown is neither a mode nor an atom."""

import math

import mpmath
import numpy as np
import pytest
from scipy import special, stats
from support import assert_keeps_promise, follow_remedy

import hinv
from hinv import Distribution, NumericalInverse

COUNTS = [0, 7, 2, 1, 12, 3, 0, 5]


def dispersion(r, lgamma, log):
    terms = (lgamma(k + r) - lgamma(r) + r * log(r / (r + 4)) - k * log(r + 4) for k in COUNTS)
    return sum(terms) - 3 * log(1 + r * r)


@pytest.mark.parametrize("functions", [(special.gammaln, np.log), (math.lgamma, math.log)])
def test_noise_of_gammaln_is_not_the_mode(functions):
    law = Distribution(logpdf=lambda r: dispersion(r, *functions), support=(0, np.inf))
    try:
        gen = NumericalInverse(law)
    except hinv.InversionError:
        gen = follow_remedy(law)

    def density(r):
        return mpmath.exp(dispersion(r, mpmath.loggamma, mpmath.log) + 10)

    median = gen.ppf(0.5)
    with mpmath.workdps(30):
        below, above = (mpmath.quad(density, ends) for ends in ([0, median], [median, 20, 1e4]))
    assert abs(below / (below + above) - 0.5) < 1e-9


def test_a_real_mode_far_out_is_found():
    law = Distribution(pdf=lambda x: stats.norm.pdf(x) + stats.norm.pdf(x, 1e9, 1e7))
    assert NumericalInverse(law).ppf(0.75) == pytest.approx(1e9)


def test_a_series_that_fails_at_zero_is_no_atom():
    def series(x):
        k = np.arange(1, 101)[:, None]
        return 1 - 2 * ((-1.0) ** (k - 1) * np.exp(-2 * k * k * x * x)).sum(axis=0)

    gen = follow_remedy(Distribution(cdf=series, support=(0, np.inf)))
    assert_keeps_promise(gen, stats.kstwobign.cdf, noise=1e-14)


def test_an_overflow_is_no_atom():
    law = Distribution(cdf=lambda x: 1 - (1 + x / 1e-200) ** -0.02, support=(0, np.inf))
    with pytest.raises(hinv.InversionError, match="overflows"):
        NumericalInverse(law)


def test_a_density_that_rounds_to_steps_is_refused():
    law = Distribution(pdf=lambda x: (1 + 1e-13 * x) ** (-1e13 - 1), support=(0, np.inf))
    with pytest.raises(hinv.InversionError, match=r"round|nois"):
        NumericalInverse(law)


def test_real_steps_are_served():
    gen = NumericalInverse(Distribution(pdf=lambda x: np.floor(x) + 1, support=(0, 40)))
    assert gen.cdf(20.5) == pytest.approx((210 + 10.5) / 820, abs=1e-12)


@pytest.mark.parametrize("width", [1, 0.1, 1 / 7, np.pi])
def test_even_steps_on_a_round_grid_are_real(width):
    law = Distribution(pdf=lambda x: 0.9 ** np.floor(x / width), support=(0, np.inf))
    assert NumericalInverse(law).cdf(3 * width) == pytest.approx(1 - 0.9**3, abs=1e-12)


def test_a_costly_scalar_density_gets_few_calls():
    calls = []
    law = Distribution(pdf=lambda x: calls.append(x) or math.exp(-x * x), support=(-3, 4))
    NumericalInverse(law)
    assert len(calls) < 10_000


@pytest.mark.parametrize("rate", [0.004, 0.002, 0.02])
def test_jumps_far_past_the_mass_do_no_harm(rate):
    def total(t):
        return rate * (t + 9 * (5 * (t // 52) + np.clip(t % 52 - 30, 0, 5)))

    def logpdf(t):
        return np.log(np.where((t % 52 >= 30) & (t % 52 < 35), 10.0, 1.0)) - total(t)

    u = np.linspace(0.01, 0.99, 99)
    gen = hinv.NumericalInverse(hinv.Distribution(logpdf=logpdf, support=(0, np.inf)))
    assert np.abs(-np.expm1(-total(gen.ppf(u))) - u).max() <= 1e-12
