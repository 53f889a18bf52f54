"""Densities and posteriors from real fields, written naively. Usage: [SEED [NAME...]]

Each formula is written once. hinv gets it with NumPy, and again with the math module, and with no
more of a hint than its support. The judge integrates it in mpmath over a range given by hand.
"""

import itertools
import math
import sys
from types import SimpleNamespace

import mpmath
import numpy as np
from field_laws import laws
from scipy import special
from sweep import run

import hinv

PLAIN = ["exp", "log", "log1p", "sqrt", "sin", "cos", "cosh", "sinh", "tanh", "pi"]
SPECIAL = {"i0": special.i0, "k1": special.k1, "erfc": special.erfc}
LIBRARIES = {
    "numpy": {name: getattr(np, name) for name in PLAIN}
    | SPECIAL
    | {"lgamma": special.gammaln, "gamma": special.gamma},
    "math": SPECIAL | {name: getattr(math, name) for name in [*PLAIN, "lgamma", "gamma", "erfc"]},
    "mpmath": {name: getattr(mpmath, name) for name in [*PLAIN, "gamma", "erfc"]}
    | {
        "lgamma": mpmath.loggamma,
        "i0": lambda x: mpmath.besseli(0, x),
        "k1": lambda x: mpmath.besselk(1, x),
    },
}
LEVELS = np.array([1e-12, 1e-8, 1e-4, 0.0123, 0.11, 0.27, 0.4321])


def fault(gen, law):
    m = SimpleNamespace(**LIBRARIES["mpmath"])
    u = np.concatenate([LEVELS, 1 - LEVELS[::-1]])
    x = gen(u).clip(law.mass[0], law.mass[-1])
    with mpmath.workdps(30):

        def raw(t):
            return mpmath.exp(law.formula(t, m)) if law.is_log else law.formula(t, m)

        height = raw(mpmath.mpf(x[len(LEVELS)])) or 1
        edges = np.union1d(x, law.mass)
        cells = itertools.pairwise(edges)
        sums = np.cumsum([0] + [mpmath.quad(lambda t: raw(t) / height, cell) for cell in cells])
        slack = [abs(raw(mpmath.mpf(t)) / height / sums[-1]) * 2 * math.ulp(t) for t in x[3:-3]]
        errors = np.abs(sums[edges.searchsorted(x)] / sums[-1] - u)
        errors[3:-3] -= slack
    worst = float(errors.max())
    return f"u-error {worst:.1e}" * (not worst <= gen.u_resolution)


def make(case):
    name, library, seed = case
    law, m = laws(seed)[name], SimpleNamespace(**LIBRARIES[library])
    given = {"logpdf" if law.is_log else "pdf": lambda x: law.formula(x, m)}
    dist = hinv.Distribution(**given, support=law.support)
    return dist, {"u_resolution": "auto"} if law.noisy else {}, lambda gen: fault(gen, law)


def main(seed="0", *wanted):
    names = wanted or laws(int(seed))
    return run(make, [(name, form, int(seed)) for name in names for form in ("numpy", "math")])


if __name__ == "__main__":
    sys.exit(main(*sys.argv[1:]))
