"""The helpers for floats."""

import numpy as np
import pytest

from hinv._laws.base import LocationScale
from hinv._numerics.floats import all_inside, distinct, has_nan, roughness, roundest, running_sum


@pytest.mark.parametrize(
    ("a", "b", "expected"), [(0.93, 1.2, 1), (-3, 5, 0), (-1234, -1199, -1200), (2.71, 2.79, 2.71)]
)
def test_roundest(a, b, expected):
    assert roundest(a, b) == expected


@pytest.mark.parametrize("size", [1, 7, 1000])
@pytest.mark.parametrize("odd", [np.nan, -np.nan, np.inf, -np.inf, 0.0, 1.0, 0.5])
def test_quick_checks_see_one_odd_value_anywhere(size, odd):
    for place in {0, size // 2, size - 1}:
        x = np.random.default_rng(0).random(size)
        x[place] = odd
        assert all_inside(x, 0, 1) == (0 < odd < 1) and all_inside(x) == np.isfinite(odd)
        assert has_nan(x) == np.isnan(odd)
    assert all_inside(np.empty(0)) and not has_nan(np.empty(0))


@pytest.mark.parametrize("size", [0, 1, 200])
def test_distinct(size):
    x = np.random.default_rng(0).integers(-20, 20, size) / 4
    assert distinct(x.copy()).tolist() == sorted(set(x))


def test_roughness_reads_noise_and_not_shape():
    x = np.linspace(0, 1, 2000)
    noisy = np.exp(x) + 1e-9 * np.random.default_rng(0).normal(size=x.size)
    assert roughness(noisy, 8) == pytest.approx(1e-9, rel=0.2)
    assert roughness(np.exp(x), 8) < 1e-15


def test_running_sum_loses_nothing():
    assert running_sum(np.full(10**6, 0.1))[-1] == 10**5


def test_an_overflow_of_the_standard_variable_stays_finite():
    with np.errstate(over="ignore"):
        assert np.isfinite(LocationScale(0.0, 1e-10).standard(np.array([1e300, -1e300]))).all()
