"""Hazards that repeat, or that end."""

import numpy as np
import pytest
from support import build

import hinv
from hinv import Distribution


@pytest.mark.parametrize(("period", "width"), [(365, 1), (50, 0.125)])
def test_every_peak_of_a_pattern_counts(period, width):
    gen = build(Distribution.from_hazard(lambda t: np.where(t % period < width, 0.05, 1e-3)))
    periods = np.arange(1, 60)
    each = 0.05 * width + 1e-3 * (period - width)
    assert np.abs(gen.sf(period * periods) - np.exp(-each * periods)).max() <= 1e-12


def test_many_seasons_are_no_noise():
    law = Distribution.from_hazard(lambda t: 0.05 * (1 + 0.5 * np.sin(2 * np.pi * t)))
    u = np.linspace(0.001, 0.999, 999)
    t = build(law).ppf(u)
    integral = 0.05 * (t + 0.5 * np.sin(np.pi * t) ** 2 / np.pi)
    assert np.abs(-np.expm1(-integral) - u).max() <= 1e-12


def test_an_infinite_hazard_takes_all_who_are_left():
    gen = build(Distribution.from_hazard(lambda t: np.where(t < 3, 0.5, np.inf)))
    assert gen.ppf([0.5, 0.9]) == pytest.approx([2 * np.log(2), 3], abs=1e-10)


def test_a_family_of_censored_hazards():
    def make(rate):
        return Distribution.from_hazard(lambda t: rate + 0 * t, support=(0, 5))

    quantiles = hinv.Family(make, (0.1, 0.3)).ppf([0.2, 0.9], 0.2)
    assert quantiles == pytest.approx([-np.log(0.8) / 0.2, 5], abs=1e-8)
