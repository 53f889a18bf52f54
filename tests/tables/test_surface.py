"""A family's kernel gives the reference's bits, and no file or parameter can derail it."""

import pickle
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats

import hinv
from hinv._tables.archive import digest
from hinv._tables.kernels.backends import AVAILABLE, make_kernel, make_surface_kernel, run
from hinv._tables.kernels.surface_reference import scores_in_strips
from hinv._tables.kernels.tiles_reference import (
    CELL_TERMS,
    FIRST_CELL,
    TILE_COLUMNS,
    map_tiles,
    scores_in_tiles,
)

DATA = Path(__file__).parents[1] / "data"
HOSTILE = [0.0, -0.0, 1.0, 0.5, np.nan, np.inf, -np.inf, -1e-300, 5e-324, 1e-20, 2.0, 1e308]
compiled = pytest.mark.parametrize("name", [name for name in AVAILABLE if name != "numpy"])


def kernel(name, table, *parts):
    scores = make_kernel(name, table.rows, table.lower_rows, table.support, (0.0, 0.0))
    return make_surface_kernel(name, scores, *parts, 3.0, (1e-9, 1e-12))


def random_parts(rng, link, values):
    starts = np.unique(rng.choice([-1, 1], 40) * 10 ** rng.uniform(-9, 0, 40))[
        : rng.integers(1, 40)
    ]
    strips = rng.choice(values, (starts.size, 8))
    strips[:, 0], strips[:, 1] = starts, 1 / np.diff(starts, append=3)
    strips[:, 2:4] = rng.integers(3, 12, (starts.size, 2))
    curves = rng.choice(values, (starts.size, 4, 18))
    curves[..., rng.choice([1, 2, 18]) :] = 0
    return rng.choice(values, (100, 8)), strips, curves[[0] * starts.size] if link % 2 else curves


@compiled
@settings(max_examples=80)
@given(link=st.integers(0, 5), hostile=st.booleans(), seed=st.integers(0, 2**32))
def test_any_table_any_points_and_any_parameters(name, normal, link, hostile, seed):
    rng = np.random.default_rng(seed)
    parts = random_parts(rng, link, [*HOSTILE * hostile, *rng.normal(size=200)])
    u = rng.choice([*HOSTILE, *rng.uniform(-0.1, 1, 100)], 333)
    theta = rng.choice([*HOSTILE, *parts[1][:, 0], *rng.uniform(-1, 3, 50)], u.size)
    ours, reference = (kernel(each, normal._table, *parts, link) for each in (name, "numpy"))
    for mode in range(4):
        padded, expected = np.full(u.size + 2, 7.0), np.empty(u.size)
        flags = ours.map(u, theta, padded[1:-1], mode)
        assert padded[0] == padded[-1] == 7
        if not hostile:
            assert flags == reference.map(u, theta, expected, mode)
            assert np.array_equal(padded[1:-1], expected, equal_nan=True)


def compare_the_way_back(name, hostile, routine, numbers, arrays, x):
    """Nothing is written outside the results, and a sound table gives the reference's bits."""
    expected = np.array([x, np.zeros(x.size)])
    padded = np.pad(expected, [(0, 0), (1, 1)], constant_values=7)
    run(name, routine, numbers, *arrays, *padded[:, 1:-1])
    assert (padded[:, [0, -1]] == 7).all()
    if not hostile:
        run("numpy", routine, numbers, *arrays, *expected)
        assert np.array_equal(padded[:, 1:-1], expected, equal_nan=True)


@compiled
@settings(max_examples=80)
@given(link=st.integers(0, 5), hostile=st.booleans(), seed=st.integers(0, 2**32))
def test_the_way_back_in_any_table(name, link, hostile, seed):
    rng = np.random.default_rng(seed)
    values = [*HOSTILE * hostile, *rng.normal(size=200)]
    cells, strips, curves = random_parts(rng, link, values)
    if hostile:
        strips[::2, 2:4] = rng.choice(HOSTILE, 2)
    theta = rng.choice([*HOSTILE * hostile, *strips[:, 0], *rng.uniform(strips[0, 0], 3, 50)], 333)
    edges = rng.choice(values, cells.shape)
    if not hostile:  # a sound table's cells follow one another
        edges[:] = edges[0]
        edges[:, 0] = np.linspace(-3, 40, len(edges))
    arrays = cells, edges, strips, curves, theta
    x = rng.choice([*HOSTILE * hostile, *values], 333)
    compare_the_way_back(name, hostile, scores_in_strips, (link, 1), arrays, x)


@compiled
@pytest.mark.parametrize(
    ("column", "value"), [(2, -1), (2, 99), (2, np.nan), (3, 0), (3, 1e18), (3, 3.5)]
)
def test_strips_outside_the_cells_are_refused(name, normal, column, value):
    cells, strips, curves = random_parts(np.random.default_rng(0), 0, [1.0])
    strips[0, column] = value
    with pytest.raises(ValueError, match="inside the cells"):
        kernel(name, normal._table, cells, strips, curves, 0)


@pytest.mark.parametrize("name", ["gamma", "poisson"])
def test_version_3_files_keep_opening(name):
    fam = hinv.load(DATA / f"version3_{name}.npz")
    u, theta, x = np.load(DATA / f"version3_{name}_expected.npy")
    assert np.array_equal(fam.ppf(u, theta), x)
    assert x == pytest.approx(getattr(stats, name).ppf(u, theta), rel=1e-4)


@pytest.mark.parametrize(
    ("name", "member", "index", "value"),
    [*(("3_gamma", *each) for each in [
        ("cells", (3, 3), np.nan), ("strips", (0, 3), 500), ("strips", (0, 1), 9), ("link", (), 9),
        ("curves", (0, 0, 0), np.inf), ("end", (), 0), ("rows", (5, 2), 9), ("tail_limits", 0, 0)]),
     *(("5_triangle", "nodes", *each) for each in [
        ((0, 0), 8), ((0, 0), 9), ((0, 1), 1e18), ((1, 1), 0), ((1, 1), 1e18), ((0, 2), 7)]),
     *(("6_beta", "tiles", (0, column), value) for column, value in [
        (0, 9), (3, 0), (10, 1), (11, 1e18), (15, np.nan)]),
     ("6_beta", "link", (), 5), ("12_negative_binomial", "shape", (), 2),
     ("13_spectra", "parameters", 1, 9), ("13_spectra", "shape", (), 0),
     ("14_cure", "nodes", (-1, 1), 1)],
)  # fmt: skip
def test_damaged_files_are_refused(name, member, index, value, tmp_path):
    with np.load(DATA / f"version{name}.npz") as archive:
        arrays = dict(archive)
    arrays[member][index] = value
    for cue in ("checksum", "damaged"):
        np.savez(tmp_path / "damaged.npz", **arrays)
        with pytest.raises(ValueError, match=cue):
            hinv.load(tmp_path / "damaged.npz")
        arrays["sha256"] = np.frombuffer(digest(arrays), np.uint8)


@compiled
@settings(max_examples=60)
@given(link=st.integers(0, 4), hostile=st.booleans(), seed=st.integers(0, 2**32))
def test_any_tiles_any_scores_and_any_pairs(name, link, hostile, seed):
    rng = np.random.default_rng(seed)
    values = [*HOSTILE * hostile, *rng.normal(size=200)]
    tiles, index = rng.choice(values, (6, TILE_COLUMNS)), rng.integers(0, 6, (3, 5)).astype(float)
    if hostile:
        index[0] = rng.choice(HOSTILE, 5)
    else:
        tiles[:, FIRST_CELL : FIRST_CELL + 2] = rng.integers(1, 5, (6, 2))
    borders = np.sort(rng.normal(size=3)), np.sort(rng.normal(size=5))
    arrays = rng.choice(values, (9 * CELL_TERMS // 8, 8)), tiles, *borders, index
    a, b, z = rng.choice([*values, *borders[0], *borders[1]], (3, 333))
    for first in (a, a[:1]):
        padded, expected = np.pad(z, 1, constant_values=7), z.copy()
        run(name, map_tiles, (link,), *arrays, first, b, padded[1:-1])
        assert padded[0] == padded[-1] == 7
        if not hostile:
            run("numpy", map_tiles, (link,), *arrays, first, b, expected)
            assert np.array_equal(padded[1:-1], expected, equal_nan=True)
    compare_the_way_back(name, hostile, scores_in_tiles, (link,), (*arrays, a, b), z)


@pytest.mark.parametrize(("name", "law"), [("5_triangle", stats.triang), ("6_beta", stats.beta)])
def test_later_files_and_pickles_keep_opening(name, law):
    u, *theta, x = np.load(DATA / f"version{name}_expected.npy")
    stored = pickle.loads((DATA / f"version{name}.pickle").read_bytes())
    for fam in (hinv.load(DATA / f"version{name}.npz"), stored):
        assert np.array_equal(fam.ppf(u, theta if len(theta) > 1 else theta[0]), x)
    assert law.cdf(x, *theta) == pytest.approx(u, abs=1e-6)


@pytest.mark.parametrize("name", ["12_negative_binomial", "13_spectra", "14_cure"])
def test_files_and_pickles_of_versions_12_to_14_keep_opening(name):
    u, *theta, x = np.load(DATA / f"version{name}_expected.npy")
    stored = pickle.loads((DATA / f"version{name}.pickle").read_bytes())
    for fam in (hinv.load(DATA / f"version{name}.npz"), stored):
        assert fam._table.version == int(name[:2])
        assert np.array_equal(fam(u, theta if len(theta) > 1 else theta[0]), x)
