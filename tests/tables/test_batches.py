"""The kernels of batches and grids give the reference's bits, and no input can derail them."""

import pickle
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import hinv
from hinv._laws.counts.atoms import Atoms
from hinv._laws.densities.panels import Panels
from hinv._laws.sums.tree import Tree
from hinv._tables.archive import digest
from hinv._tables.kernels.backends import AVAILABLE, run
from hinv._tables.kernels.batch_reference import (
    accumulate,
    ask_tabulated,
    guide_of,
    map_splines,
    map_tabulated,
    solve_mixture,
)
from hinv._tables.kernels.convolution_reference import SHARES, convolve_trees
from hinv._tables.kernels.forward import Slots, ask_splines
from hinv._tables.kernels.series_reference import evaluate_pieces

DATA = Path(__file__).parents[1] / "data"
HOSTILE = [0.0, -0.0, 1.0, 0.5, np.nan, np.inf, -np.inf, -1e-300, 5e-324, 1e-20, 2.0, 1e308, -3]
compiled = pytest.mark.parametrize("name", [name for name in AVAILABLE if name != "numpy"])
cases = given(hostile=st.booleans(), seed=st.integers(0, 2**32))


def compare(name, hostile, routine, numbers, given, written):
    """Nothing is written outside the results, and sound tables give the same as the reference."""
    padded = [np.pad(each, 1, constant_values=7) for each in written]
    flags = run(name, routine, numbers, *given, *(each[1:-1] for each in padded))
    assert all(each[0] == each[-1] == 7 for each in padded)
    if not hostile:
        assert flags == run("numpy", routine, numbers, *given, *written)
        assert np.array_equal(padded[0][1:-1], written[0], equal_nan=True)


def spoilt(rng, hostile, *arrays):
    return [
        np.where(rng.random(a.shape) < 0.3 * hostile, rng.choice(HOSTILE, a.shape), a)
        for a in arrays
    ]


def points(rng, laws):
    u = rng.choice([*HOSTILE, *rng.uniform(-0.1, 1, 200)], 333)
    return u, rng.choice([*HOSTILE, *rng.integers(laws, size=99)], u.size)


@compiled
@settings(max_examples=80)
@cases
def test_tabulated_laws(name, hostile, seed):
    rng = np.random.default_rng(seed)
    rows, m, is_linear = int(rng.integers(1, 5)), int(rng.choice([1, 2, 5, 6, 40, 2500])), seed % 2
    weights = rng.random((rows, m + is_linear)) ** 30 * (rng.random((rows, m + is_linear)) < 0.7)
    weights[:, m // 2] += 0.01
    grid, keys, none = (
        np.sort(rng.normal(size=(rows, m + 1))),
        np.zeros(rows * (m + 1)),
        np.empty(0),
    )
    widths, room = np.diff(grid) if is_linear else none, np.empty(2 * m + 2)
    compare(name, False, accumulate, (m + 1,), [weights, widths], [keys, room])
    guide = guide_of(keys.reshape(rows, -1)) if seed % 3 else none
    keys, guide, heights, grid = spoilt(rng, hostile, keys, guide, weights.ravel(), grid.ravel())
    table, (u, index) = (
        [none, keys, guide, heights if is_linear else none, grid[:-1], grid[1:]],
        points(rng, rows),
    )
    for mode in range(4):
        compare(
            name,
            hostile,
            map_tabulated,
            (m + 1, m + 1, mode, 1),
            [*table, u, index],
            [np.zeros(u.size), np.zeros(u.size)],
        )
        compare(
            name,
            hostile,
            map_tabulated,
            (m + 1, 0, mode, 3),
            [*table, u, index[:1]],
            [np.zeros(u.size), none],
        )


@compiled
@settings(max_examples=40)
@cases
def test_samples(name, hostile, seed):
    rng, none = np.random.default_rng(seed), np.empty(0)
    rows = [rng.normal(size=n).round(1) for n in rng.integers(1, 70, 6)]
    table = hinv.Batch.from_samples(rows, method=["steps", "linear"][seed % 2])._table
    arrays, (u, index) = spoilt(rng, hostile, *table._arrays()), points(rng, 6)
    for mode in range(4):
        results = [np.zeros(u.size), none]
        compare(name, hostile, map_tabulated, (0, 0, mode, 1), [*arrays, u, index], results)
    index = index if hostile else rng.integers(6, size=u.size) * 1.0
    x = rng.normal(size=u.size).round(2)
    compare(name, hostile, ask_tabulated, (0, 0, 3), [*arrays, index], [x])


@compiled
@settings(max_examples=40)
@cases
def test_bundles(name, normal, hostile, seed):
    rng, table = np.random.default_rng(seed), normal._table
    law = np.array([0, table.lower_rows, len(table.rows), 0, -9, 9, 1e-9, 1e-3])
    arrays = spoilt(rng, hostile, table.rows[:, 0], table.rows, np.tile(law, 3))
    for mode in range(4):
        compare(name, hostile, map_splines, (mode,), [*arrays, *points(rng, 3)], [np.zeros(333)])


@compiled
@settings(max_examples=40)
@cases
def test_the_way_back_in_splines(name, normal, hostile, seed):
    rng, table = np.random.default_rng(seed), normal._table
    law = np.array([[0, table.lower_rows, len(table.rows), 0, -9, 9, 1e-9, 1e-3]])
    slots = Slots.of(table.rows[: table.lower_rows], table.rows[table.lower_rows :], 0.0)
    arrays = spoilt(rng, hostile, *slots, table.rows, law, np.zeros(333))
    for ask in range(4):
        x = rng.choice([*HOSTILE, *rng.normal(0, 4, 200)], 333)
        compare(name, hostile, ask_splines, (ask,), arrays, [x])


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
        rng.integers(3, size=n),
        rng.random(3 * n),
    )
    u = np.append([0, 1], rng.random(n - 2))
    compare(name, hostile, solve_mixture, (m + 1, terms), spoilt(rng, hostile, *arrays), [u, 0 * u])


@compiled
@settings(max_examples=30)
@cases
def test_piecewise_polynomials(name, hostile, seed):
    rng, n = np.random.default_rng(seed), seed % 30
    arrays = np.sort(rng.random(6)), rng.normal(size=(1 + seed % 17, 5)), rng.integers(5, size=n)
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
def test_sizes_that_disagree_are_refused(name):
    ones = np.ones(6)
    for routine, numbers, count in (
        (accumulate, (3,), 4), (accumulate, (0,), 4), (map_tabulated, (9, 0, 0, 1), 10),
        (map_tabulated, (3, 3, 0, 0), 10), (map_splines, (0,), 6), (solve_mixture, (3, 2), 7),
        (convolve_trees, (), 8),
    ):  # fmt: skip
        with pytest.raises(ValueError, match="size"):
            run(name, routine, numbers, *[ones] * count)


@pytest.mark.parametrize("name", ["7_points", "8_laws", "11_joint"])
def test_files_and_pickles_keep_opening(name):
    u, x = np.load(DATA / f"version{name}_expected.npy")
    stored = pickle.loads((DATA / f"version{name}.pickle").read_bytes())
    for each in (hinv.load(DATA / f"version{name}.npz"), stored):
        found, exact = each(u), np.s_[:, :5] if name == "11_joint" else np.s_[:]  # then a copula
        assert np.array_equal(found[exact], x[exact]) and found == pytest.approx(x, rel=1e-13)


@pytest.mark.parametrize("name", ["7_points", "8_laws", "11_joint"])
def test_a_changed_file_is_refused_or_still_safe(name, tmp_path):
    rng, u = np.random.default_rng(0), np.load(DATA / f"version{name}_expected.npy")[0]
    refused = 0
    for _ in range(150):
        with np.load(DATA / f"version{name}.npz") as archive:
            arrays = dict(archive)
        member = arrays[rng.choice(sorted(arrays.keys() - {"format", "name", "sha256"}))]
        values = HOSTILE if member.dtype.kind == "f" else [0, 1, 2, 9, 10, 45, 57, 91]
        member.put(rng.integers(member.size), rng.choice(values))
        arrays["sha256"] = np.frombuffer(digest(arrays), np.uint8)
        np.savez(tmp_path / "changed.npz", **arrays)
        try:
            loaded = hinv.load(tmp_path / "changed.npz")
        except ValueError as error:
            assert "changed.npz" in str(error)
            refused += 1
        else:
            assert not np.isnan(loaded(u)).any()
    assert refused > 30
