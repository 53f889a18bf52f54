"""The user's own random streams, also under Dask."""

import math

import numpy as np
import pytest
from support import Optional

import hinv

dask = Optional("dask", "dask.array")


@pytest.mark.parametrize("size", [None, 5, 50_000])
def test_a_subclass_keeps_its_own_random(normal, size):
    class Antithetic(np.random.Generator):
        def random(self, size=None):
            return 1 - super().random(size)

    ours, theirs = (Antithetic(np.random.PCG64(1)) for _ in range(2))
    assert np.array_equal(normal.rvs(size, ours), normal(theirs.random(size)))
    with pytest.raises(ValueError, match="plain Generator"):
        hinv.dask.rvs(normal, 5, seed=ours)


@pytest.mark.parametrize("bits", [np.random.PCG64, np.random.PCG64DXSM])
def test_dask_moves_a_generator_as_rvs_does(normal, bits):
    lazy, eager = (np.random.Generator(bits(1)) for _ in range(2))
    lazy.integers(10), eager.integers(10)  # leaves half a word buffered
    assert np.array_equal(hinv.dask.rvs(normal, 10, seed=lazy).compute(), normal.rvs(10, eager))
    assert lazy.bit_generator.state == eager.bit_generator.state


def test_dask_blocks(normal):
    assert math.prod(hinv.dask.rvs(hinv.Joint([normal] * 100), 10**8, seed=1).chunksize) <= 2**25
    for scalar in (normal(dask.array.full(4, 0.5).mean()), hinv.dask.rvs(normal, (), seed=1)):
        assert scalar.reshape(1).compute().shape == (1,)
