"""Measure laws with no CDF against mpmath, and peers beside them. Usage: derived.py [WORD ...]

Prints the tables of docs/derived.md, and exits 1 if hinv is over its tolerance anywhere. A word
picks the laws whose names hold it. The word `peers` measures those, and needs
`pip install openturns gemact`.
"""

import sys
import time
import warnings

import mpmath as mp
import numpy as np
from derived_laws import CASES, FORM, SCALES, TOLERANCES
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


def peer_error(cdf, case, gen):
    """Return a peer's largest error in u at hinv's percentiles, and the seconds that it took."""
    x, started = gen.ppf(np.linspace(0.005, 0.995, 34)), time.perf_counter()
    found = cdf(x)
    seconds = time.perf_counter() - started
    with mp.workdps(22):
        error = max(abs(value - case.cdf(mp.mpf(at))) for value, at in zip(found, x, strict=True))
    return f"{float(error):.0e} | {seconds:.2g}"


def peers():
    """OpenTURNS adds by Poisson's summation formula, and GEMAct by an FFT of rounded claims."""
    import openturns as ot
    from gemact import lossmodel

    ot.Log.Show(ot.Log.NONE)

    def by_openturns(parts, weights):
        combination = getattr(ot, "LinearCombinationDistribution", None) or ot.RandomMixture
        return lambda x: np.ravel(combination(parts, weights).computeCDF(x[:, None]))

    def by_gemact(mean, shape, reach, nodes=2**20):
        def cdf(x):
            return lossmodel.LossModel(
                frequency=lossmodel.Frequency(dist="poisson", par={"mu": mean}),
                severity=lossmodel.Severity(dist="gamma", par={"a": shape}),
                aggr_loss_dist_method="fft",
                sev_discr_method="massdispersal",
                n_sev_discr_nodes=nodes,
                sev_discr_step=reach / nodes,
                n_aggr_dist_nodes=nodes,
            ).cdf(x)

        return cdf

    rivals = {
        "six tolerances": ("OpenTURNS", by_openturns([ot.Uniform(0, 1)] * 6, TOLERANCES)),
        "four exponentials of both signs": (
            "OpenTURNS",
            by_openturns([ot.Exponential()] * 4, FORM),
        ),
        "300 exponentials": ("OpenTURNS", by_openturns([ot.Exponential()] * 300, SCALES)),
        "two poles": ("OpenTURNS", by_openturns([ot.Gamma(0.25, 1), ot.Gamma(0.375, 1)], [1, 1])),
        "Poisson(2) gamma(0.5) claims": ("GEMAct", by_gemact(2, 0.5, 40)),
        "Poisson(50) gamma(2) claims": ("GEMAct", by_gemact(50, 2, 250, 2**17)),
    }
    print("\n| Law | Peer | Its error in u | Seconds |\n|---|---|---|---|")
    for case in CASES:
        if case.name in rivals:
            name, cdf = rivals[case.name]
            result = peer_error(cdf, case, hinv.NumericalInverse(case.law))
            print(f"| {case.name} | {name} | {result} |", flush=True)


def main(words):
    if words == ["peers"]:
        return peers()
    print("| Law | Resolution | u-error | Tails down to | Tail error | Set-up, s |")
    print("|---|---|---|---|---|---|")
    chosen = [case for case in CASES if not words or any(word in case.name for word in words)]
    failed = [case.name for case in chosen if not check(case)]
    if failed:
        sys.exit(f"Over the tolerance: {failed}")


if __name__ == "__main__":
    main(sys.argv[1:])
