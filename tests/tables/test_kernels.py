"""Every back end gives the reference's bits, and none can be led outside its buffers."""

import pickle
from types import SimpleNamespace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats

import hinv
from hinv._build.builder import Builder
from hinv._joint.columns_reference import fold
from hinv._numerics.accuracy import Accuracy
from hinv._sampling import uniforms
from hinv._tables.kernels import backends, selfcheck
from hinv._tables.kernels.backends import AVAILABLE
from hinv._tables.kernels.loops import Facts
from hinv._tables.kernels.rows import Mode
from hinv._tables.kernels.spline_reference import SplineReference
from hinv._tables.spline import spline_kernel

COMPILED = [name for name in AVAILABLE if name != "numpy"]
HOSTILE = [0.0, -0.0, 1.0, 0.5, np.nan, -np.nan, np.inf, -np.inf, -1e-300, 5e-324, 2.0, 1e308]
compiled = pytest.mark.parametrize("name", COMPILED)


def around(starts):
    v = np.concatenate([starts, np.nextafter(starts, 0), np.nextafter(starts, 1)])
    return np.concatenate([v, 1 - v, -v, HOSTILE])


def assert_same_as_reference(name, rows, lower_rows, u, flag_below=(1e-9, 1e-30)):
    facts = Facts(Accuracy(), flat_below=flag_below, offset=0.1)
    kernel, reference = (spline_kernel(n, rows, lower_rows, facts=facts) for n in (name, "numpy"))
    for turn, mode in enumerate((Mode.PPF, Mode.ISF, Mode.DRAW, Mode.SIGNED) * 2):
        if turn == 4:
            kernel.address()  # from now on it has a guide
        expected, x, in_place = np.empty_like(u), np.empty_like(u), u.copy()
        flags = reference.fill(mode, expected, None, u)
        assert kernel.fill(mode, x, None, u) == kernel.fill(mode, in_place, None, in_place) == flags
        for found in (x, in_place):
            same = (found.view(np.int64) == expected.view(np.int64)) | np.isnan(found + expected)
            assert same.all()
            assert np.array_equal(np.isnan(found), np.isnan(expected))


@compiled
@pytest.mark.parametrize(
    "dist", [stats.t(3), stats.binom(200, 0.3), stats.dgamma(0.5), stats.zipf(2)]
)
def test_real_tables(name, dist):
    table, rng = Builder.of(dist).build().table, np.random.default_rng(0)
    u = np.concatenate([around(table.rows[:, 0]), rng.random(5001), 10 ** -rng.uniform(0, 40, 999)])
    assert_same_as_reference(name, table.rows, table.lower_rows, rng.permutation(u))


starts = st.lists(st.floats(0, 0.5), max_size=40).map(lambda values: np.union1d(values, [0]) + 0.0)


@compiled
@settings(max_examples=60)
@given(starts, starts, st.lists(st.floats(), max_size=200), st.integers(0, 2**32))
def test_any_table_and_any_points(name, lower, upper, points, seed):
    rng = np.random.default_rng(seed)
    rows = rng.choice([*HOSTILE, *rng.normal(size=100)], (lower.size + upper.size, 8))
    rows[:, 0] = np.concatenate([lower, upper])
    u = np.concatenate([points, around(rows[:, 0]), rng.random(100)])
    with np.errstate(all="ignore"):
        assert_same_as_reference(name, rows, lower.size, rng.permutation(u))


@compiled
@pytest.mark.parametrize("only_atoms", [False, True])
def test_large_crowded_table(name, only_atoms):
    rng = np.random.default_rng(1)
    rows = rng.random((200_000, 8))
    if only_atoms:
        rows[:, [1, 3, 4, 5, 6, 7]] = 0
    for half in (rows[:150_000], rows[150_000:]):
        half[:, 0] = np.append(0, np.sort(rng.random(len(half) - 1) ** 3 / 2))
    assert_same_as_reference(name, rows, 150_000, around(rows[::7, 0]))


@compiled
@pytest.mark.parametrize("count", [2**15, 2**15 + 1])
def test_a_long_list_whose_steps_lie_on_the_borders_of_cells(name, count):
    rows = np.zeros((count, 8))
    rows[:, 2] = np.arange(count)
    for lower_rows in (1, count // 2, count - 1):
        for half in np.split(rows, [lower_rows]):
            half[:, 0] = np.arange(len(half)) / max(count, 2 * len(half) - 2)
        assert_same_as_reference(name, rows, lower_rows, around(rows[:, 0]), (0.0, 1e-3))


@compiled
def test_every_length_stays_in_its_buffer(name, normal, monkeypatch):
    monkeypatch.setenv("HINV_BACKEND", name)
    kernel = pickle.loads(pickle.dumps(normal))._table.kernel
    for length in range(300):
        u, padded = np.linspace(0.01, 0.99, length), np.full(length + 2, 7.0)
        kernel.fill(Mode.PPF, padded[1:-1], None, u)
        assert np.array_equal(padded, [7, *normal.ppf(u), 7])


@compiled
@pytest.mark.parametrize(
    ("first_column", "lower_rows"),
    [([0, 0], 0), ([0, 0], 2), ([0, 0], -1), ([0.1, 0], 1), ([0, 0.3, 0.2, 0], 3),
     ([0, np.nan, 0], 2), ([0, 0.6, 0], 2), ([0, 0, np.inf], 1), ([-0.0, 0], 1), ([], 1)],
)  # fmt: skip
def test_malformed_rows_are_refused(name, first_column, lower_rows):
    rows = np.zeros((len(first_column), 8))
    rows[:, 0] = first_column
    with pytest.raises((ValueError, OverflowError)):
        spline_kernel(name, rows, lower_rows)


@pytest.mark.parametrize("name", AVAILABLE)
def test_environment_picks_the_back_end(name, normal, monkeypatch):
    monkeypatch.setenv("HINV_BACKEND", name)
    copy = pickle.loads(pickle.dumps(normal))
    assert hinv.backend() == copy._table.backend == name
    assert copy.ppf(0.3) == normal.ppf(0.3)
    u = np.random.default_rng(5).random(20_011)
    assert np.array_equal(copy.rvs(u.size, 5), normal(u))


def test_unknown_back_end(monkeypatch):
    monkeypatch.setenv("HINV_BACKEND", "gpu")
    with pytest.raises(ValueError, match=r"HINV_BACKEND='gpu'.*numpy"):
        hinv.backend()


@compiled
def test_kernel_draws_numpys_uniforms(name):
    assert uniforms._makes_numpys_stream(name)


@pytest.mark.parametrize(
    ("spoil", "passes"),
    [(lambda rows: rows, True), (lambda rows: np.roll(rows, len(rows) // 2, axis=0), False),
     (lambda rows: rows * [1, 1 + 2**-52, 1, 1, 1, 1, 1, 1], False)],
    ids=["sound", "halves swapped", "one more rounding"],
)  # fmt: skip
def test_check_at_load_tells_a_bad_build(spoil, passes, monkeypatch):
    def kernel(kind, path, facts, inner, numbers, rows, *more):
        return SplineReference(selfcheck._FACTS, inner, numbers, spoil(rows), *more)

    monkeypatch.setattr(selfcheck, "extension", SimpleNamespace(Kernel=kernel))
    assert selfcheck.gives_reference_bits("c") == passes


@compiled
def test_a_loop_that_fails_its_first_use_gives_way_to_numpy(name, monkeypatch):
    def kernel(kind, path, facts, inner, numbers, *arrays):
        spoilt = [each * (1 + 2**-52) for each in arrays[-2:]]
        return real.Kernel(kind, path, facts, inner, numbers, *arrays[:-2], *spoilt)

    monkeypatch.setenv("HINV_BACKEND", name)
    real, data = backends.extension, ([[1, 2, 3]], [1, 2, 4, 8])
    expected = hinv.Batch.from_histogram(*data).rvs(0, 99, 1)
    monkeypatch.setattr(backends, "_has_agreed", {(name, "accumulate"): True})
    monkeypatch.setattr(backends, "extension", SimpleNamespace(Kernel=kernel, run=real.run))
    with pytest.warns(UserWarning, match="wrong results in its loop 'cells'"):
        assert np.array_equal(hinv.Batch.from_histogram(*data).rvs(0, 99, 1), expected)
    backends.extension.run = lambda *_: 0
    with pytest.warns(UserWarning, match="wrong results in its loop 'fold'"):
        backends.run(name, fold, (), [np.array([2.0, 1, 3])], z := np.array([-5.0, 1]))
    assert z.tolist() == [-9, 6]
