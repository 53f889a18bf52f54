"""The first two moments of all SciPy's test laws. Usage: [NAME ...]

The reference is SciPy's closed form. Where that is missing or disagrees, mpmath integrates
SciPy's density or its CDF.
Prints all that is not right, and exits 1 if a result is wrong. One that comes with a warning may be
NaN, or off by 1e-3.
"""

import multiprocessing
import sys
import warnings
from collections import Counter

import mpmath
import numpy as np
from scipy import stats
from scipy.stats._distr_params import distcont, distdiscrete

import hinv

ACCURACY = 1e-6
WITH_A_WARNING = 1e-3
LEVELS = np.concatenate([np.geomspace(1e-14, 0.01, 7), np.linspace(0.05, 0.5, 10)])


def integrated(law, gen, by_tails=False):
    """Return the mean and the variance. The table only says where to cut the integral."""
    low, high = gen.support()
    if isinstance(law.dist, stats.rv_discrete):
        k = np.arange(max(low, gen(0.0) - 100), min(high, gen(1.0) + 100, 1e7) + 1)
        mean = np.average(k, weights=law.pmf(k))
        return mean, np.average((k - mean) ** 2, weights=law.pmf(k))
    cuts = np.unique([low, high, *gen(LEVELS), *gen(1 - LEVELS)]).tolist()

    def from_the_median(order):
        def integrand(x):
            tail = law.sf(float(x)) if x > median else -law.cdf(float(x))
            return order * (x - median) ** (order - 1) * float(tail)

        return float(mpmath.quad(integrand, cuts, maxdegree=4))

    if by_tails:  # a few of SciPy's densities are rougher than their CDFs
        median = gen(0.5)
        return median + from_the_median(1), from_the_median(2) - from_the_median(1) ** 2

    def moment(function):
        def integrand(x):
            return function(x) * float(np.nan_to_num(law.pdf(float(x)), posinf=0))

        return float(mpmath.quad(integrand, cuts, maxdegree=4))

    total = moment(lambda x: 1)
    mean = moment(lambda x: x) / total
    return mean, moment(lambda x: (x - mean) ** 2) / total


def agree(value, truth, scale, allowed):
    if not np.isfinite(truth):  # SciPy's own laws differ on whether that is inf or NaN
        return not np.isfinite(value)
    return abs(value - truth) <= allowed * max(abs(truth), scale)


def verdicts(case):
    warnings.simplefilter("ignore")
    law = getattr(stats, case[0])(*case[1])
    try:
        gen = hinv.NumericalInverse(law, u_resolution="auto")
    except hinv.InversionError:
        return case, [("refused", 0, 0)]
    generic = type(law.dist)._stats is stats.rv_continuous._stats
    generic &= type(law.dist)._munp is stats.rv_continuous._munp
    truth, found = integrated(law, gen) if generic else law.stats(), []
    for k, method in enumerate((gen.mean, gen.var)):
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always")
            value = method()
        scale = 0 if k else np.nan_to_num(np.sqrt(truth[1]), posinf=gen(0.75) - gen(0.25))
        allowed = WITH_A_WARNING if caught else ACCURACY
        if not agree(value, truth[k], scale, allowed) and np.isfinite(value):
            truth = integrated(law, gen, by_tails=True)
        verdict = "right" if agree(value, truth[k], scale, allowed) else "wrong"
        if caught and (verdict == "right" or np.isnan(value)):
            verdict = "warned"
        found.append((verdict, value, float(truth[k])))
    return case, found


if __name__ == "__main__":
    cases = [
        (name, tuple(shapes))
        for name, shapes in distcont + distdiscrete
        if isinstance(name, str) and name in (sys.argv[1:] or [name])
    ]
    counts = Counter({"wrong": 0})
    with multiprocessing.Pool() as pool:
        for case, found in pool.imap_unordered(verdicts, cases):
            for name, (verdict, value, truth) in zip(("mean", "variance"), found, strict=False):
                counts[verdict] += 1
                if verdict != "right":
                    print(f"{verdict:18}{name:9}{case}: {value:.9g} for {truth:.9g}", flush=True)
    print(f"{len(cases)} laws: {dict(counts)}")
    sys.exit(bool(counts["wrong"]))
