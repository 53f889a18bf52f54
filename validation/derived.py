"""Measure laws with no CDF against mpmath, and peers beside them. Usage: derived.py [WORD ...]

Prints the tables of docs/derived.md, and exits 1 if hinv is over its tolerance anywhere. A word
picks the laws whose names hold it. The peers need `pip install openturns gemact`.
"""

import sys
import time
import warnings

import mpmath as mp
import numpy as np
from derived_laws import CASES
from oracle import miss

import hinv


def errors(gen, case):
    """Return the largest u-error, and the largest relative error of a tail down to its limit."""
    rng, count = np.random.default_rng(0), 8 if case.slow else 100
    absolute, relative = [], []
    for upper, limit in enumerate(gen.tail_limits):
        v = np.append(rng.random(count) / 2, np.geomspace(max(limit, 1e-16), 0.01, count // 2))
        for x, point in zip(gen.isf(v) if upper else gen.ppf(v), v, strict=True):
            with mp.workdps(22):
                if x == np.inf:
                    absolute.append(max(0, point - 1 + case.cdf(mp.mpf(1e300))))
                else:
                    absolute.append(miss(case.cdf, x, point, upper))
            relative.append(absolute[-1] / max(point, limit))
    return float(max(absolute)), float(max(relative))


def check(case):
    started = time.perf_counter()
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", hinv.ResolutionWarning)
        gen = hinv.NumericalInverse(case.law, u_resolution="auto")
    seconds = time.perf_counter() - started
    absolute, relative = errors(gen, case)
    print(
        f"| {case.name} | {gen.u_resolution:g} | {absolute:.1e} | {max(gen.tail_limits):.0e} | "
        f"{relative:.0e} | {seconds:.2f} |",
        flush=True,
    )
    return absolute <= gen.u_resolution and relative <= gen.tail_resolution and gen.report().passed


def main(words):
    print("| Law | Resolution | u-error | Tails down to | Tail error | Set-up, s |")
    print("|---|---|---|---|---|---|")
    chosen = [case for case in CASES if not words or any(word in case.name for word in words)]
    failed = [case.name for case in chosen if not check(case)]
    if failed:
        sys.exit(f"Over the tolerance: {failed}")


if __name__ == "__main__":
    main(sys.argv[1:])
