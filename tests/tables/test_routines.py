"""The kernel's routines give the reference's bits, and no input can derail them."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from hinv._derived.atoms import Atoms
from hinv._derived.sums.convolution_reference import SHARES, convolve_trees
from hinv._derived.sums.tree import Tree
from hinv._joint.columns_reference import fold, mix
from hinv._laws.densities.panels import Panels
from hinv._many.kernels.cells_reference import accumulate
from hinv._many.kernels.mixed_reference import solve_mixture
from hinv._tables.kernels.backends import AVAILABLE, run
from hinv._tables.kernels.compiled import extension
from hinv._tables.kernels.series_reference import evaluate_pieces

HOSTILE = [0.0, -0.0, 1.0, 0.5, np.nan, np.inf, -np.inf, -1e-300, 5e-324, 1e-20, 2.0, 1e308, -3]
compiled = pytest.mark.parametrize("name", [name for name in AVAILABLE if name != "numpy"])
cases = given(hostile=st.booleans(), seed=st.integers(0, 2**32))


def compare(name, hostile, routine, numbers, given, written):
    """Nothing is written outside the results, and sound tables give the same as the reference."""
    padded = [np.pad(each, 1, constant_values=7) for each in written]
    flags = extension.run(routine.__name__, name, numbers, *given, *(each[1:-1] for each in padded))
    assert all(each[0] == each[-1] == 7 for each in padded)
    if not hostile:
        assert flags == run("numpy", routine, numbers, given, *written)
        assert np.array_equal(padded[0][1:-1], written[0], equal_nan=True)


def spoilt(rng, hostile, *arrays):
    return [
        np.where(rng.random(a.shape) < 0.3 * hostile, rng.choice(HOSTILE, a.shape), a)
        for a in arrays
    ]


@compiled
@settings(max_examples=80)
@given(seed=st.integers(0, 2**32))
def test_running_sums(name, seed):
    rng = np.random.default_rng(seed)
    rows, m, is_linear = int(rng.integers(1, 5)), int(rng.choice([1, 2, 5, 6, 40, 2500])), seed % 2
    weights = rng.random((rows, m + is_linear)) ** 30 * (rng.random((rows, m + is_linear)) < 0.7)
    weights[:, m // 2] += 0.01
    widths = rng.random((rows, m * is_linear))
    written = [np.zeros(rows * (m + 1)), np.empty(2 * m + 2)]
    compare(name, False, accumulate, (m + 1,), [weights, widths], written)


@compiled
@settings(max_examples=60)
@cases
def test_blends(name, hostile, seed):
    rng = np.random.default_rng(seed)
    m, terms, n = int(rng.integers(1, 30)), int(rng.integers(1, 9)), 150
    powers = rng.normal(0.5, 0.5, (6, m, terms))
    sums = np.pad(powers.sum(axis=2).cumsum(axis=1), [(0, 0), (1, 0)])
    arrays = (
        sums.ravel(),
        powers.ravel(),
        np.array([0.0, 1, 3]),
        rng.integers(3, size=n) * 1.0,
        rng.random(3 * n),
    )
    u = np.append([0, 1], rng.random(n - 2))
    compare(name, hostile, solve_mixture, (m + 1, terms), spoilt(rng, hostile, *arrays), [u, 0 * u])


@compiled
@settings(max_examples=30)
@cases
def test_piecewise_polynomials(name, hostile, seed):
    rng, n = np.random.default_rng(seed), seed % 30
    arrays = (
        np.sort(rng.random(6)),
        rng.normal(size=(1 + seed % 17, 5)),
        rng.integers(5, size=n) * 1.0,
    )
    compare(name, hostile, evaluate_pieces, (), spoilt(rng, hostile, *arrays), [rng.random(n)])


@compiled
@settings(max_examples=40)
@cases
def test_convolutions(name, hostile, seed):
    rng = np.random.default_rng(seed)

    def tree(has_panels):
        edges = np.unique(rng.normal(size=rng.choice([2, 9, 300])) ** 5)
        masses = rng.random(edges.size - 1)
        if not has_panels:
            return Tree.of_atoms(Atoms(edges[1:], masses))
        return Tree.of_panels(Panels(edges, rng.normal(size=(17, masses.size)), masses, []))

    arrays = spoilt(rng, hostile, *tree(seed % 2).arrays, *tree(True).arrays, SHARES)
    compare(
        name,
        hostile,
        convolve_trees,
        (),
        arrays,
        [rng.choice([*HOSTILE, *rng.normal(size=99)], 50)],
    )


@compiled
@pytest.mark.parametrize("d", [1, 3, 19])
def test_mixing_and_folding(name, d):
    rng = np.random.default_rng(d)
    factor, z = np.tril(rng.normal(size=(d, d))), rng.normal(size=(d, 101))
    run(name, mix, (d,), [factor], found := z.copy())
    run("numpy", mix, (d,), [factor], expected := z.copy())
    assert np.array_equal(found, expected) and np.allclose(found, factor @ z)
    compare(name, False, fold, (), [np.array([2, 64, 1 / 256])], [found.ravel()])


@compiled
def test_sizes_that_disagree_are_refused(name):
    for routine, numbers, count in (
        (accumulate, (3,), 4), (accumulate, (0,), 4), (solve_mixture, (3, 2), 7),
        (convolve_trees, (), 8), (mix, (4,), 2), (fold, (), 2),
    ):  # fmt: skip
        with pytest.raises(ValueError, match="size"):
            extension.run(routine.__name__, name, numbers, *[np.ones(6)] * count)
