"""Sobol points are SciPy's, to the bit."""

import numpy as np
import pytest
from scipy.stats import qmc

from hinv._sampling import qmc as sobol
from hinv._tables.kernels.backends import AVAILABLE
from hinv._tables.kernels.sources import uniforms


@pytest.mark.filterwarnings("ignore:The balance")
@pytest.mark.parametrize("name", AVAILABLE)
@pytest.mark.parametrize(("d", "count"), [(1, 1), (1, 4096), (3, 1000), (70, 127), (600, 16)])
def test_any_stretch_equals_scipys(name, d, count):
    seed = np.arange(8, dtype=np.uint32) + d
    expected = qmc.Sobol(d, bits=52, rng=np.random.default_rng(seed)).random(count).ravel()
    source = sobol.sequence(d, count, seed)
    for at in (0, expected.size // 3, expected.size - 1):
        u = uniforms(name, source, at, np.empty(expected.size - at))
        assert np.array_equal(u, expected[at:])
    assert sobol.matches_scipy(name)


def test_scipys_own_engine_stands_in_with_the_same_points(normal, monkeypatch):
    expected = normal.qrvs(2**14, d=3, random_state=1)
    monkeypatch.setattr(sobol, "matches_scipy", lambda _: False)
    assert np.array_equal(normal.qrvs(2**14, d=3, random_state=1), expected)
