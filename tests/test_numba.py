"""Samplers in compiled loops: Numba's cache, and its threads."""

import gc
import pickle
import subprocess
import sys

import numpy as np
import pytest
from samplers import MANY_LAWS, parameters_of, stored_sampler
from scipy import stats
from support import Optional, require

import hinv
from hinv._tables.kernels.backends import AVAILABLE

numba = Optional("numba")

MODEL = """
import hinv, numba, scipy.stats
quantile = hinv.numba.jit(hinv.NumericalInverse(scipy.stats.norm()))
@numba.njit(cache=True)
def draw(table, u):
    return table(u)
"""
IN_A_POOL = """
import os; os.environ["NUMBA_NUM_THREADS"] = "2"
from model import numba, quantile
import numpy as np
@numba.njit(parallel=True)
def fill(u, x):
    for i in numba.prange(u.size):
        x[i] = quantile(u[i])
u, x = np.full(8, 0.9), np.zeros(8)
u[[1, 5]] = np.nan  # one in each thread's share
fill(u, x)
print(np.isnan(x).nonzero()[0].tolist(), (x > 1).sum())
"""


def run(script, folder):
    (folder / "model.py").exists() or (folder / "model.py").write_text(MODEL)
    command = [sys.executable, "-c", script]
    return subprocess.run(command, cwd=folder, capture_output=True, text=True, check=True)


def test_a_cached_function_draws_from_the_law_that_it_is_given(tmp_path):
    require("numba")
    use = "import model as m; print(m.draw(m.quantile, 0.5), len(m.draw.stats.cache_hits))"
    assert run(use, tmp_path).stdout.split() == ["0.0", "0"]
    other = "m.hinv.numba.jit(m.hinv.NumericalInverse(m.scipy.stats.norm(9)))"
    assert run(use.replace("m.quantile", other), tmp_path).stdout.split() == ["9.0", "1"]


@pytest.mark.parametrize("layer", ["workqueue", "default"])
def test_a_bad_point_in_a_pool_is_told_and_costs_no_other(tmp_path, monkeypatch, layer):
    require("numba")
    monkeypatch.setenv("NUMBA_THREADING_LAYER", layer)  # the default is TBB or OpenMP, if present
    done = run(IN_A_POOL, tmp_path)
    assert done.stdout.strip() == "[1, 5] 6"
    assert "RuntimeWarning: u is NaN" in done.stderr


@pytest.mark.parametrize("dist", [stats.t(3), stats.zipf(1.5, loc=0.1)])
def test_a_compiled_loop_gives_the_same_bits(dist):
    gen = hinv.NumericalInverse(dist)
    quantile, starts = hinv.numba.jit(gen), gen._table.rows[:, 0]
    u = np.concatenate([np.random.default_rng(0).random(5000), starts, 1 - starts, [0.5, -0.0]])
    loop = numba.njit(fastmath=True)(lambda u: np.array([quantile(p) for p in u]))
    assert loop(u).tobytes() == gen(u).tobytes()
    with pytest.raises(ValueError, match="outside"):
        loop(np.array([np.nan]))


@pytest.fixture(scope="module")
def loops():
    one = numba.njit(lambda draw, u, a: np.array([draw(u[i], a[i]) for i in range(u.size)]))
    two = numba.njit(
        lambda draw, u, a, b: np.array([draw(u[i], a[i], b[i]) for i in range(u.size)])
    )
    return one, two


@pytest.mark.parametrize("backend", sorted({AVAILABLE[0], "numpy"}))
@pytest.mark.parametrize("kind", MANY_LAWS)
def test_many_laws_give_the_same_bits_with_one_compilation(kind, backend, loops, monkeypatch):
    monkeypatch.setenv("HINV_BACKEND", backend)
    laws, rng = pickle.loads(stored_sampler(kind)), np.random.default_rng(0)
    u, theta = np.append(rng.random(98), [0, 1]), parameters_of(laws, rng, 100)
    draw, loop = hinv.numba.jit(laws), loops[len(theta) - 1]
    expected = laws(u, theta if len(theta) > 1 else theta[0])
    assert loop(draw, u, *theta).tobytes() == expected.tobytes()
    assert draw(u[0], *(each[0] for each in theta)) == expected[0]
    assert len(loop.signatures) == 1
    with pytest.raises(ValueError, match="parameter or an index"):
        loop(draw, u, *theta[:-1], theta[-1] - 1e9)
    with pytest.raises(ValueError, match="u is NaN or outside"):
        loop(draw, u + 1, *theta)


def test_a_typed_list_keeps_its_tables_alive():
    require("numba")
    from numba.typed import List

    tables = List(hinv.numba.jit(hinv.NumericalInverse(stats.norm(k))) for k in range(3))
    gc.collect()
    assert numba.njit(lambda tables: [draw(0.5) for draw in tables])(tables) == [0, 1, 2]
