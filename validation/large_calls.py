"""Time large calls against the fastest samplers, and remake the tables of docs/performance.md.

Jobs that are compared take turns, and the best time of each counts, so that noise hits all alike.
It needs `pip install mkl_random` for the fastest peer.
"""

import math
import os
import pickle
import platform
import re
import time
import warnings
from functools import partial
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import scipy
from scipy import stats
from scipy.stats import sampling

import hinv
from hinv._tables.kernels.backends import AVAILABLE

DOCS = Path(__file__).parents[1] / "docs"
TABLES = []
N = 2**20
U = np.random.default_rng(1).random(N)
RNG = np.random.default_rng(0)
NORMAL = stats.norm()
LAWS = {
    "norm": NORMAL,
    "gamma(2.5)": stats.gamma(2.5),
    "t(3)": stats.t(3),
    "beta(2, 5)": stats.beta(2, 5),
}

HINV = partial(hinv.NumericalInverse, random_state=RNG)
SCIPY_HINV = partial(sampling.NumericalInverseHermite, random_state=RNG)
SCIPY_PINV = partial(sampling.NumericalInversePolynomial, u_resolution=1e-12, random_state=RNG)


def best(*jobs, rounds=8):
    times = [math.inf] * len(jobs)
    for _ in range(rounds):
        for i, job in enumerate(jobs):
            for _ in range(2):  # the first call pays for the pages that the job before gave back
                started = time.perf_counter()
                job()
                times[i] = min(times[i], time.perf_counter() - started)
    return np.array(times)


def error(gen, cdf):
    return f"{np.abs(cdf(gen.ppf(U[:200_000])) - U[:200_000]).max():.1e}"


def heading(*columns):
    TABLES.append([f"| {' | '.join(columns)} |", f"{'|---' * len(columns)}|"])
    print("", *TABLES[-1], sep="\n")


def row(*cells):
    texts = (f"{float(f'{c:.3g}'):,.10g}" if isinstance(c, float) else str(c) for c in cells)
    TABLES[-1].append(f"| {' | '.join(texts)} |")
    print(TABLES[-1][-1], flush=True)


def density(x):
    return np.exp(-x * x / 2) / math.sqrt(2 * math.pi)


def against_inversion():
    heading("Law", "Sampler", "u-error", "Set-up, ms", "`ppf`, ns")
    makers = {"hinv": HINV, "SciPy HINV": SCIPY_HINV, "SciPy PINV": SCIPY_PINV}
    for name, dist in LAWS.items():
        gens = [make(dist) for make in makers.values()]
        setup = best(*(partial(make, dist) for make in makers.values()), rounds=5) * 1e3
        ppf = best(*(partial(gen.ppf, U) for gen in gens)) / N * 1e9
        for i, maker in enumerate(makers):
            row(name, maker, error(gens[i], dist.cdf), setup[i], ppf[i])


def other_samplers(name):
    """Return SciPy's general samplers, from a density that is written in NumPy."""
    pdf, dpdf, domain, mode = {
        "norm": (density, lambda x: -x * density(x), (-np.inf, np.inf), 0.0),
        "gamma(2.5)": (
            lambda x: x**1.5 * np.exp(-x),
            lambda x: (1.5 - x) * x**0.5 * np.exp(-x),
            (0, np.inf),
            1.5,
        ),
        "beta(2, 5)": (
            lambda x: x * (1 - x) ** 4,
            lambda x: (1 - 5 * x) * (1 - x) ** 3,
            (0, 1),
            0.2,
        ),
    }[name]
    x = np.linspace(*np.clip(domain, -30, 30), 10**5)
    v, dist = (x - mode) * np.sqrt(pdf(x)), SimpleNamespace(pdf=pdf, dpdf=dpdf)
    bounds = {"umax": math.sqrt(pdf(mode)), "vmin": v.min(), "vmax": v.max(), "c": mode}
    return (
        SCIPY_PINV(LAWS[name]).rvs,
        sampling.TransformedDensityRejection(dist, mode=mode, domain=domain, random_state=RNG).rvs,
        sampling.RatioUniforms(pdf, **bounds, random_state=RNG).rvs,
    )


def against_samplers():
    import mkl_random

    heading(
        "Law",
        "hinv, ns",
        "MKL",
        "NumPy",
        "PINV",
        "Rejection",
        "Ratio of uniforms",
        "Paid back after",
    )
    mkl = mkl_random.MKLRandomState(1, brng="SFMT19937")
    for name, dist, *peers in (
        ("norm", NORMAL, partial(mkl.standard_normal, method="ICDF"), RNG.standard_normal),
        ("expon", stats.expon(), mkl.standard_exponential, RNG.standard_exponential),
        (
            "gamma(2.5)",
            stats.gamma(2.5),
            partial(mkl.standard_gamma, 2.5),
            partial(RNG.standard_gamma, 2.5),
        ),
        ("beta(2, 5)", stats.beta(2, 5), partial(mkl.beta, 2, 5), partial(RNG.beta, 2, 5)),
        ("poisson(20)", stats.poisson(20), partial(mkl.poisson, 20), partial(RNG.poisson, 20)),
        ("zipf(2)", stats.zipf(2), None, partial(RNG.zipf, 2)),
        (
            "nbinom(0.5, 1e-5)",
            stats.nbinom(0.5, 1e-5),
            None,
            partial(RNG.negative_binomial, 0.5, 1e-5),
        ),
        ("binom(1e9, 0.3)", stats.binom(10**9, 0.3), None, partial(RNG.binomial, 10**9, 0.3)),
    ):
        peers += other_samplers(name) if name in LAWS else [None] * 3
        jobs = [partial(draw, N) for draw in (HINV(dist).rvs, *peers) if draw]
        ours, *theirs = best(*jobs, rounds=5) / N
        times = [theirs.pop(0) if peer else None for peer in peers]
        paid = best(partial(HINV, dist), rounds=3)[0] / (times[1] - ours)
        row(name, ours * 1e9, *(t / ours if t else "" for t in times), float(f"{paid:.2g}"))


def families():
    heading(
        "Family",
        "Set-up, s",
        "Table, kB",
        "u-error",
        "hinv, ns",
        "SciPy, ns",
        "Ratio",
    )
    for name, make, ends in (
        ("gamma, 0.1 to 100", stats.gamma, (0.1, 100)),
        ("Student, 2 to 100", stats.t, (2, 100)),
        ("beta(2, b), 1.5 to 100", partial(stats.beta, 2), (1.5, 100)),
        ("ncx2(3, nc), 0.01 to 1,000", partial(stats.ncx2, 3), (0.01, 1000)),
        ("Poisson, 0.01 to 1,000", stats.poisson, (0.01, 1000)),
        ("Poisson, 0.001 to 1e9", stats.poisson, (0.001, 1e9)),
        ("triangle, 0.1 to 0.9", stats.triang, (0.1, 0.9)),
        ("beta, both shapes 0.5 to 100, at 1e-8", stats.beta, [(0.5, 100)] * 2),
        ("binomial, n from 1 to 1e6", stats.binom, [(1, 1e6), (0.001, 0.999)]),
        ("negative binomial, r from 0.1 to 100", stats.nbinom, [(0.1, 100), (0.001, 0.999)]),
    ):
        ranges = np.reshape(ends, (-1, 2))
        each = [np.exp(RNG.uniform(*np.log(pair), N)).clip(*pair) for pair in ranges]
        theta, resolution = (each, 1e-8) if len(each) > 1 else (each[0], 1e-10)
        if make is stats.binom:
            fam, each[0] = hinv.Family.binomial(), np.floor(each[0])
        elif make is stats.nbinom:
            fam = hinv.Family.negative_binomial()
        else:
            fam = hinv.Family(make, ends, resolution)
        report, few = fam.report(), N // 64
        jobs = partial(fam.ppf, U, theta), partial(make(*(t[:few] for t in each)).ppf, U[:few])
        ours, theirs = best(*jobs, rounds=5) * 1e9 / [N, few]
        row(
            name,
            report.setup_seconds,
            report.table_bytes // 1000,
            f"{report.max_error:.1e}",
            ours,
            theirs,
            theirs / ours,
        )


def back_ends():
    heading("Back end", "`ppf`", "`rvs`")
    gens, stored = {}, pickle.dumps(HINV(NORMAL))
    for name in AVAILABLE:
        os.environ["HINV_BACKEND"] = name
        gens[name] = pickle.loads(stored)
    del os.environ["HINV_BACKEND"]
    ppf = best(*(partial(gen.ppf, U) for gen in gens.values())) / N * 1e9
    rvs = best(*(partial(gen.rvs, N) for gen in gens.values())) / N * 1e9
    for cells in zip(gens, ppf / ppf[0], rvs / rvs[0], strict=True):
        row(*cells)


def main():
    warnings.simplefilter("ignore")
    print(
        f"{platform.machine()}, back end {hinv.backend()}, Python {platform.python_version()}, "
        f"NumPy {np.__version__}, SciPy {scipy.__version__}"
    )
    for part in (against_inversion, against_samplers, families, back_ends):
        part()
    text = (DOCS / "performance.md").read_text("utf-8")
    for lines in TABLES:
        text, found = re.subn(f"{re.escape(lines[0])}\n(\\|.*\n)*", "\n".join([*lines, ""]), text)
        assert found == 1, lines[0]
    (DOCS / "performance.md").write_text(text, "utf-8")


if __name__ == "__main__":
    main()
