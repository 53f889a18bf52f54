"""Mass that the searches pass over is found by the dense screen."""

import math

import numpy as np
import pytest
from scipy import special, stats

from hinv import Distribution, Family, NumericalInverse

POSITIVE = (0, np.inf)


@pytest.mark.parametrize("place", [1216.7, 5007.9, 9531.4])
def test_a_line_on_a_continuum(place):
    continuum, line = stats.lognorm(0.6, scale=4000), stats.norm(place, 0.3)
    law = Distribution(pdf=lambda x: continuum.pdf(x) + line.pdf(x) / 9, support=POSITIVE)
    x = place + np.array([-3, 0.1, 3])
    expected = 0.9 * continuum.cdf(x) + 0.1 * line.cdf(x)
    assert NumericalInverse(law).cdf(x) == pytest.approx(expected, abs=1e-11)


def test_one_narrow_mode_sets_the_step_for_the_others():
    places = np.array([388.9, 447.1, 501.6, 587.6, 667.8])
    law = Distribution(pdf=lambda x: sum(stats.norm.pdf(x, each, 0.015) for each in places))
    assert NumericalInverse(law).cdf(places) == pytest.approx(np.arange(0.1, 1, 0.2), abs=1e-9)


def test_a_short_burst_of_hazard():
    law = Distribution.from_hazard(lambda t: 2e-4 + 0.3 * ((t > 731) & (t < 732)))
    assert NumericalInverse(law).sf(800) == pytest.approx(np.exp(-0.46), rel=1e-9)


@pytest.mark.parametrize("mean", [3e4, 7e6])
def test_a_far_mode_of_a_mass_function(mean):
    def pmf(k):
        return 0.6 * stats.poisson.pmf(k, 2) + 0.4 * stats.binom.pmf(k, 2 * mean, 0.5)

    gen = NumericalInverse(Distribution(pmf=pmf, support=POSITIVE), u_resolution=1e-10)
    assert gen.sf(100) == pytest.approx(0.4, abs=1e-9)


def test_a_spike_on_the_last_integer():
    law = Distribution(pmf=lambda k: 0.5**k + (k == 123_457), support=(0, 123_457))
    assert NumericalInverse(law).pmf(123_457) == pytest.approx(1 / 3)


def test_a_resonance_in_the_parameter():
    def centre(energy):
        return 3 / (1 + ((energy - 20.9) / 0.01) ** 2) ** 4

    family = Family(lambda energy: stats.norm(centre(energy)), (1, 50), 1e-8)
    energies = 20.9 + np.linspace(-0.03, 0.03, 13)
    assert family.ppf(0.5, energies) == pytest.approx(centre(energies), abs=1e-7)


def test_rounding_noise_in_a_far_tail_is_no_pattern():
    values = 0

    def logpdf(r):
        nonlocal values
        values += np.size(r)
        terms = (special.betaln(k + r / 2, 6 - k + r / 2) for k in (0, 6, 1, 5, 3))
        return sum(terms) - 5 * special.betaln(r / 2, r / 2) - np.log1p(r * r)

    NumericalInverse(Distribution(logpdf=logpdf, support=POSITIVE), u_resolution="auto")
    assert values < 5e6


@pytest.mark.parametrize("height", [-0.5, 0.001])
def test_a_feature_on_a_round_number_is_too_narrow_for_the_screen_and_is_kept(height):
    def pdf(x):
        return np.exp(-x) * (1 + height * np.exp(-(((x - 1) / 1e-6) ** 2)))

    total = 1 + height * math.exp(-1) * 1e-6 * math.sqrt(math.pi)
    gen = NumericalInverse(Distribution(pdf=pdf, support=(0, np.inf)))
    assert gen.cdf(0.9) == pytest.approx(-math.expm1(-0.9) / total, abs=2e-12, rel=0)


@pytest.mark.parametrize(("centre", "width"), [(8.572, 0.0074), (2.233, 0.00044)])
def test_a_second_mode_of_a_scalar_density(centre, width):
    def pdf(x):
        return math.exp(-x) + math.exp(-(((x - centre) / width) ** 2))

    gen = NumericalInverse(Distribution(pdf=pdf, support=(0, np.inf)))
    total = 1 + width * math.sqrt(math.pi)
    assert gen.cdf(1.0) == pytest.approx(-math.expm1(-1) / total, abs=2e-12, rel=0)
