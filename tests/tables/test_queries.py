"""The kernel's other loops give the reference's bits, and stay in bounds on hostile input."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats
from support import build

import hinv
from hinv._tables.kernels.backends import AVAILABLE, fold, make_kernel, mix
from hinv._tables.kernels.rows import Ask, Mode, first_values

compiled = pytest.mark.parametrize("name", [name for name in AVAILABLE if name != "numpy"])
HOSTILE = [0.0, -0.0, 1.0, 0.5, np.nan, np.inf, -np.inf, -1e-300, 5e-324, 2.0, 1e308, -1e308]
LAWS = [
    stats.t(3), stats.beta(0.05, 0.4), stats.poisson(4), stats.zipf(1.5, loc=0.1),
    hinv.Distribution.mixture([stats.uniform(-3), stats.bernoulli(0.5), stats.geom(1e-6)], [1] * 3),
]  # fmt: skip


def same(a, b):
    return ((a.view(np.int64) == b.view(np.int64)) | (np.isnan(a) & np.isnan(b))).all()


@compiled
@pytest.mark.parametrize("dist", LAWS)
def test_functions_and_windows(name, dist):
    table, rng = build(dist)._table, np.random.default_rng(0)
    arguments = table.rows, table.lower_rows, table.support, table.flat_below, table.offset
    kernels = make_kernel(name, *arguments), make_kernel("numpy", *arguments)
    knots, deep = first_values(table.rows, table.offset), 10 ** -rng.uniform(0, 18, 999)
    x = [knots, np.nextafter(knots, 9e99), np.nextafter(knots, -9e99), HOSTILE]
    x += [table.quantiles(side, v) for side in (0, 1) for v in (deep, rng.random(999))]
    x = rng.permutation(np.concatenate(x))
    found, expected = np.empty((2, x.size))
    for ask in (Ask.CDF, Ask.SF, Ask.PDF, Ask.SIGNED):
        for kernel, result in zip(kernels, (found, expected), strict=True):
            kernel.ask(x, result, ask)
        assert same(found, expected)
        assert same(np.array([kernels[0].ask_float(point, ask) for point in x[:50]]), found[:50])
    u = rng.choice([*HOSTILE, *rng.random(100)], x.size)
    low, high = np.sort([x, np.where(rng.random(x.size) < 0.1, x, np.roll(x, 1))], axis=0)
    for mode in (Mode.PPF, Mode.ISF, Mode.DRAW):
        for ends in ((low, high), (high, low), (np.array([0.5]), high)):
            flags = [
                kernel.window(u, *ends, result, mode, table.accuracy.numbers)
                for kernel, result in zip(kernels, (found, expected), strict=True)
            ]
            assert flags[0] == flags[1] and np.array_equal(found, expected, equal_nan=True)


@compiled
@settings(max_examples=60)
@given(st.integers(1, 40), st.integers(1, 40), st.integers(0, 300), st.integers(0, 2**32))
def test_hostile_tables_stay_in_their_buffers(name, lower, upper, count, seed):
    rng = np.random.default_rng(seed)
    values = [*HOSTILE, *rng.normal(size=30)]
    rows = rng.choice(values, (lower + upper, 8))
    rows[:, 0] = np.append(np.arange(lower) / lower, np.arange(upper) / upper) / 2
    kernel = make_kernel(name, rows, lower, (0.0, 1.0), (0.0, 0.1), rng.choice(values))
    (u, low, high), padded = rng.choice(values, (3, 3 * count)), np.full(3 * count + 2, 7.0)
    for mode in range(4):
        kernel.ask(u, padded[1:-1], mode)
        kernel.window(u, low, high, padded[1:-1], mode, tuple(rng.choice(values, 4)))
        kernel.map_columns((kernel,) * 3, u, padded[1:-1], mode)
    assert padded[0] == padded[-1] == 7


@compiled
def test_sizes_that_do_not_fit_are_refused(name):
    kernel, x = make_kernel(name, np.zeros((2, 8)), 1, (0.0, 1.0), (0.0, 0.0)), np.zeros(6)
    for call in (
        lambda: kernel.ask(x, x[:5], 0),
        lambda: kernel.window(x, x[:2], x, x, 0, (1, 1, 1, 1)),
        lambda: kernel.map_columns((kernel,) * 4, x, x, 2),
        lambda: kernel.map_columns((), x, x, 2),
        lambda: kernel.map_columns((kernel, None), x, x, 2),
        lambda: kernel.draw_sobol(x, np.zeros(3), 1, 0, True),
        lambda: kernel.draw_sobol(x, np.zeros(9), 0, 0, True),
        lambda: kernel.draw_sobol(x, np.zeros(9), 1, 2**62, True),
        lambda: mix(name, np.zeros((4, 4)), x),
    ):
        with pytest.raises((ValueError, TypeError)):
            call()


@compiled
@pytest.mark.parametrize("d", [1, 3, 19])
def test_mixing_and_folding(name, d):
    rng = np.random.default_rng(d)
    factor, z = np.tril(rng.normal(size=(d, d))), rng.normal(size=(d, 101))
    found, expected = z.copy(), z.copy()
    mix(name, factor, found), mix("numpy", factor, expected)
    assert same(found, expected) and np.allclose(found, factor @ z)
    fold(name, found, 2, 64, 1 / 256), fold("numpy", expected, 2, 64, 1 / 256)
    assert same(found, expected)
