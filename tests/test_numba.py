"""A generator in compiled loops: Numba's cache, and its threads."""

import subprocess
import sys

import numpy as np
import pytest
from scipy import stats
from support import Optional, require

import hinv

numba = Optional("numba")

MODEL = """
import hinv, numba, scipy.stats
quantile = hinv.numba.jit(hinv.NumericalInverse(scipy.stats.norm()))
@numba.njit(cache=True)
def draw(u):
    return quantile(u)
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


def test_a_cached_function_keeps_its_law(tmp_path):
    require("numba")
    use = "import model; print(model.draw(0.5))"
    other = "import hinv, scipy.stats as s; q = hinv.numba.jit(hinv.NumericalInverse(s.norm(9))); "
    assert float(run(use, tmp_path).stdout) == float(run(other + use, tmp_path).stdout) == 0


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
        quantile(np.nan)
