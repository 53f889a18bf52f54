"""The helpers for floats."""

import numpy as np
import pytest

from hinv._laws.floats import roughness, roundest, running_sum
from hinv._laws.law import Placement


@pytest.mark.parametrize(
    ("a", "b", "expected"), [(0.93, 1.2, 1), (-3, 5, 0), (-1234, -1199, -1200), (2.71, 2.79, 2.71)]
)
def test_roundest(a, b, expected):
    assert roundest(a, b) == expected


def test_roughness_reads_noise_and_not_shape():
    x = np.linspace(0, 1, 2000)
    noisy = np.exp(x) + 1e-9 * np.random.default_rng(0).normal(size=x.size)
    assert roughness(noisy, 8) == pytest.approx(1e-9, rel=0.2)
    assert roughness(np.exp(x), 8) < 1e-15


def test_running_sum_loses_nothing():
    assert running_sum(np.full(10**6, 0.1))[-1] == 10**5


def test_an_overflow_of_the_standard_variable_stays_finite():
    with np.errstate(over="ignore"):
        assert np.isfinite(Placement(0.0, 1e-10).standard(np.array([1e300, -1e300]))).all()
