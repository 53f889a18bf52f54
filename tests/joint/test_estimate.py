"""Estimates by randomised quasi-Monte Carlo."""

import tracemalloc

import numpy as np
import pytest
from scipy import stats

import hinv

JOINT = hinv.Joint([stats.lognorm(0.3), stats.uniform(), stats.poisson(3)])


def test_the_error_is_honest():
    results = [JOINT.estimate(lambda x: x.prod(axis=1), 512, random_state=k) for k in range(60)]
    scores = [(value - 1.5 * np.exp(0.045)) / error for value, error in results]
    assert 0.75 < np.std(scores) < 1.4 and abs(np.mean(scores)) < 0.5
    assert isinstance(results[0], hinv.Estimate) and type(results[0].value) is float


def test_blocks_are_the_points_of_qrvs_and_bound_the_memory():
    rng = np.random.default_rng(3)
    means = [JOINT.qrvs(2**19, random_state=rng).mean(axis=0) for _ in range(2)]
    tracemalloc.start()
    value, error = JOINT.estimate(lambda x: x, 2**19, replicates=2, random_state=3)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert value == pytest.approx(np.mean(means, axis=0), rel=1e-11) and peak < 3e6
    assert error == pytest.approx(np.ptp(means, axis=0) / 2, abs=1e-11)


@pytest.mark.parametrize("unit", [1e-250, 1e307])
def test_values_whose_squares_floats_cannot_hold(unit):
    plain = JOINT.estimate(lambda x: x[:, 1], 64, random_state=1)
    scaled = JOINT.estimate(lambda x: unit * x[:, 1], 64, random_state=1)
    assert np.divide(scaled, unit) == pytest.approx(plain, rel=1e-9)


def test_events_and_constants():
    assert JOINT.estimate(lambda x: x[:, 1] < 0.25, 64, random_state=1) == (0.25, 0)
    assert JOINT.estimate(lambda x: np.zeros((len(x), 2, 2)), 8).standard_error.shape == (2, 2)


def test_a_nan_names_its_point():
    def function(x):
        is_broken = x[:, 2] == 7
        x[:] = 0
        return np.where(is_broken, np.nan, 1)

    with pytest.raises(ValueError, match=r"nan at the point \[.*, 7.0\]"):
        JOINT.estimate(function, 256, random_state=1)


@pytest.mark.parametrize(
    ("function", "size", "replicates", "cue"),
    [(np.sum, 8, 2, "shape"), (np.sin, 0, 2, "`size`"), (np.sin, 8, 1, "`replicates`")],
)
def test_refusals(function, size, replicates, cue):
    with pytest.raises(ValueError, match=cue):
        JOINT.estimate(function, size, replicates=replicates)
