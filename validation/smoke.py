"""Try each kind of table of an installed hinv, against its stored bits and NumPy's back end.

Run it from a folder that is not the checkout. It needs only hinv's own dependencies.
"""

import os
import sys
from pathlib import Path

import numpy as np
from scipy import stats

import hinv

ROOT = Path(__file__).resolve().parents[1]
DATA, U = ROOT / "tests" / "data", np.random.default_rng(0).random(9996)
assert Path(hinv.__file__).parents[1] != ROOT, "the checkout shadows the installed package"
assert hinv.backend() != "numpy", "the C kernel is missing, or gives other bits"

for name in ("3_gamma", "3_poisson", "5_triangle", "6_beta"):
    u, *theta, x = np.load(DATA / f"version{name}_expected.npy")
    found = hinv.load(DATA / f"version{name}.npz").ppf(u, theta if len(theta) > 1 else theta[0])
    assert np.array_equal(found, x), name
for name in ("7_points", "8_laws"):
    u, x = np.load(DATA / f"version{name}_expected.npy")
    assert np.array_equal(hinv.load(DATA / f"version{name}.npz")(u), x), name
u, x = np.load(DATA / "version11_joint_expected.npy")
found = hinv.load(DATA / "version11_joint.npz")(u)
# The last two columns come from a copula, which is computed and not stored.
assert np.array_equal(found[:, :5], x[:, :5]) and np.allclose(found, x, rtol=1e-13, atol=0)


def results():
    gens = [hinv.load(DATA / f"version{number}.npz") for number in (1, 2, 4)]
    return [[gen(U), gen.cdf(gen(U)), gen.rvs(U.size, 1)] for gen in gens]


compiled, backend = results(), hinv.backend()
os.environ["HINV_BACKEND"] = "numpy"
assert all(map(np.array_equal, compiled, results()))
del os.environ["HINV_BACKEND"]

gen = hinv.NumericalInverse(stats.gamma(2.5))
assert np.abs(stats.gamma.cdf(gen(U), 2.5) - U).max() <= 1e-12 and abs(gen.mean() - 2.5) < 1e-9
total = hinv.NumericalInverse(hinv.Distribution.sum([stats.expon()] * 2))
assert np.abs(stats.gamma.cdf(total(U), 2) - U).max() <= 1e-12
assert np.abs(stats.t.cdf(hinv.Family(stats.t, (3, 4), 1e-8)(U, 3.5), 3.5) - U).max() <= 1e-8
assert hinv.NumericalInverse(stats.ncx2(0.64, 0.39), u_resolution=1e-9).report()
before = sys.getrefcount(None)
for _ in range(50_000):
    gen.ppf(U[:1])
assert sys.getrefcount(None) > before - 500, "calls drain None"
print(backend)
