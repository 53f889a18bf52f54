"""Time hinv beside its peers, with the errors reached, and remake docs/performance.md's tables.

Jobs that are compared take turns, and the best time of each counts, so that noise hits all alike.
It needs matplotlib, and `pip install mkl_random` for the fastest peer.
"""

import math
import os
import pickle
import platform
import re
import time
import tracemalloc
import warnings
from functools import partial
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import scipy
from matplotlib import pyplot
from scipy import special, stats
from scipy.stats import qmc, sampling

import hinv
from hinv._tables.kernels.backends import AVAILABLE

DOCS = Path(__file__).parents[1] / "docs"
TABLES, RATIOS = [], {}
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
        RATIOS[f"ppf of {name}, against SciPy's inversion"] = min(ppf[1:]) / ppf[0]
        for i, maker in enumerate(makers):
            row(name, maker, error(gens[i], dist.cdf), setup[i], ppf[i])


def cheap_setups():
    heading("Given", "Peer", "hinv, ms", "Peer, ms", "Ratio", "u-errors")
    full = SimpleNamespace(cdf=special.ndtr, pdf=density, dpdf=lambda x: -x * density(x))
    for given, dist, name, peer in (
        ("cdf, pdf, dpdf", full, "quintic HINV", partial(SCIPY_HINV, order=5)),
        ("pdf alone", SimpleNamespace(pdf=density), "PINV", SCIPY_PINV),
    ):
        ours, theirs = best(partial(HINV, dist), partial(peer, dist), rounds=100) * 1e3
        errors = ", ".join(error(make(dist), special.ndtr) for make in (HINV, peer))
        RATIOS[f"set-up from {given}, against {name}"] = theirs / ours
        row(given, name, ours, theirs, theirs / ours, errors)


def shapes_of_work():
    heading("`ppf` of", "hinv", "SciPy", "Ratio")
    gen, peers = HINV(NORMAL), (SCIPY_HINV(NORMAL), SCIPY_PINV(NORMAL))

    def compare(name, job, points, gens=(gen, *peers), rounds=15):
        ours, *theirs = best(*(partial(job, g) for g in gens), rounds=rounds) / points * 1e9
        row(name, ours, min(theirs), min(theirs) / ours)

    floats, kept = U[:300].tolist(), []
    compare("one float", lambda g: [g.ppf(u) for u in floats], 300)
    compare("100 points", lambda g: [g.ppf(U[:100]) for _ in range(100)], 10_000)
    compare(
        "2^20 points, each result kept",
        lambda g: kept.extend([g.ppf(U) for _ in range(32)]),
        32 * N,
        rounds=4,
    )
    kept.clear()
    compare("2^20 sorted points", lambda g, u=np.sort(U): g.ppf(u), N)  # noqa: B008
    sobol = qmc.Sobol(1, rng=0).random(N).ravel()
    compare("2^20 Sobol points", lambda g: g.ppf(sobol), N)
    many = np.resize(U, 10**8)
    compare("10^8 points", lambda g: g.ppf(many), many.size, rounds=2)
    compare(
        "10^8 points, hinv on two threads",
        lambda g: g.ppf(many, **{"workers": 2} if g is gen else {}),
        many.size,
        rounds=2,
    )
    for name, weights in (
        ("binomial(200, 0.3)", stats.binom.pmf(range(201), 200, 0.3)),
        ("100,000 values", U[:100_000]),
    ):
        ours = HINV(hinv.Distribution.from_weights(np.arange(weights.size), weights))
        compare(name, lambda g: g.ppf(U), N, (ours, sampling.DiscreteGuideTable(weights)))

    for name, job in (("ppf", partial(gen.ppf, many)), ("rvs", partial(gen.rvs, many.size))):
        tracemalloc.start()
        job()
        extra = tracemalloc.get_traced_memory()[1] - many.nbytes
        tracemalloc.stop()
        print(
            f"\nPeak memory of {name} on 10^8 points: the output and {extra / 1e3:.0f} kB", end=""
        )
    print()


def batches():
    z, u, edges = np.linspace(0, 3, 301), RNG.random((20_000, 100)), np.arange(513)
    pdf = np.exp(-(((z - RNG.uniform(0.5, 2.5, (20_000, 1))) / 0.3) ** 2))
    pixels = RNG.random((512, 512)) ** 4
    image, peer = (
        hinv.Joint.from_histogram(pixels, [edges] * 2),
        sampling.DiscreteGuideTable(pixels.ravel(), random_state=RNG),
    )

    def interpolated():
        sums = np.zeros_like(pdf)
        np.cumsum(pdf[:, 1:] + pdf[:, :-1], axis=1, out=sums[:, 1:])
        return np.array([np.interp(p * each[-1], each, z) for p, each in zip(u, sums, strict=True)])

    yield (
        "20,000 tables, set up and 100 draws each", "`np.interp`, which is not exact", u.size,
        lambda: hinv.Batch.from_points(z, pdf).ppf(u, np.arange(len(u))[:, None]), interpolated,
    )  # fmt: skip
    data, ranks = RNG.gamma(2, size=(2000, 900)), RNG.random((2000, 900))
    levels, cell = np.linspace(0, 1, 900), np.arange(2000)[:, None]
    yield (
        "2,000 samples, set up and 900 quantiles each", "a sort and `np.interp`", ranks.size,
        lambda: hinv.Batch.from_samples(data, method="linear").ppf(ranks, cell),
        lambda: [np.interp(p, levels, each) for p, each in zip(ranks, np.sort(data), strict=True)],
    )  # fmt: skip
    yield (
        "an image of 512 x 512", "a guide table with a jitter", 2 * N, lambda: image.rvs(N, RNG),
        lambda: np.column_stack(np.divmod(peer.rvs(N), 512)) + RNG.random((N, 2)),
    )  # fmt: skip


def pipelines():
    heading("Job", "Peer", "hinv", "Peer's", "Ratio")
    ours, theirs = ([make(dist) for dist in LAWS.values()] * 2 for make in (HINV, SCIPY_HINV))
    corr, cube = (np.eye(8) + 1) / 2, U.reshape(-1, 8)
    free, coupled = hinv.Joint(ours), hinv.Joint(ours, hinv.GaussianCopula(corr))
    normal, gamma, x = ours[0], ours[1], ours[1](U)
    u, low = U[: N // 8], normal(U[-N // 8 :])

    def by_hand(v):
        return np.column_stack([peer.ppf(column) for peer, column in zip(theirs, v.T, strict=True)])

    def scores():
        return special.ndtr(special.ndtri(cube) @ np.linalg.cholesky(corr).T)

    def scores_by_hand():
        laws = zip([*LAWS.values()] * 2, points.T, strict=True)
        found = special.ndtri(np.column_stack([law.cdf(column) for law, column in laws]))
        return found @ np.linalg.inv(np.linalg.cholesky(corr)).T

    points = coupled(cube)
    shapes, shape = hinv.Family(stats.gamma, (1, 10)), 1 + 9 * U[-N // 8 :]
    races = [
        (
            "`qrvs`",
            "Sobol, then HINV",
            N,
            lambda: gamma.qrvs(N),
            lambda: theirs[1].ppf(qmc.Sobol(1).random(N)),
        ),
        (
            "`qrvs`, 4,096 x 256",
            "Sobol, then HINV",
            N,
            lambda: gamma.qrvs(4096, 256),
            lambda: theirs[1].ppf(qmc.Sobol(256).random(4096)),
        ),
        ("`Joint` of 8", "HINV for each column", N, lambda: free(cube), lambda: by_hand(cube)),
        (
            "a Gaussian copula of 8",
            "the same steps in SciPy",
            N,
            lambda: coupled(cube),
            lambda: by_hand(scores()),
        ),
        (
            "its `to_normal`",
            "the same steps in SciPy",
            N,
            lambda: coupled.to_normal(points),
            scores_by_hand,
        ),
        (
            "one point of a `Joint`",
            "a loop over hinv's scalars",
            2400,
            lambda: [free(p) for p in cube[:300]],
            lambda: [
                np.array([g(v) for g, v in zip(ours, p.tolist(), strict=True)]) for p in cube[:300]
            ],
        ),
        (
            "`cdf` of gamma(2.5)",
            "`special.gammainc`",
            N,
            lambda: gamma.cdf(x),
            lambda: special.gammainc(2.5, x),
        ),
        (
            "`cdf` of a gamma family",
            "`special.gammainc`",
            u.size,
            lambda: shapes.cdf(x[: u.size], shape),
            lambda: special.gammainc(shape, x[: u.size]),
        ),
        (
            "a window for each draw",
            "`truncnorm.ppf`",
            u.size,
            lambda: normal.ppf(u, domain=(low, low + 1)),
            lambda: stats.truncnorm.ppf(u, low, low + 1),
        ),
        *batches(),
    ]
    for name, peer, size, *jobs in races:
        times = best(*jobs, rounds=7) / size * 1e9
        RATIOS[f"{name}, against {peer}".replace("`", "")] = times[1] / times[0]
        row(name, peer, *times, times[1] / times[0])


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
        if name in LAWS:
            RATIOS[f"rvs of {name}, against MKL"] = times[0] / ours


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
        if name.startswith(("gamma", "beta, both", "triangle", "binomial")):
            RATIOS[f"family: {name}, against SciPy's ppf"] = theirs / ours
        row(
            name,
            report.setup_seconds,
            report.table_bytes // 1000,
            f"{report.max_error:.1e}",
            ours,
            theirs,
            theirs / ours,
        )


def one_point():
    heading("One call of", "Peer", "hinv, µs", "Peer, µs", "Ratio")
    law, z, pdf = LAWS["gamma(2.5)"], np.linspace(0, 3, 301), RNG.random((300, 301))
    gen, rows, sums = HINV(law), hinv.Batch.from_points(z, pdf), np.cumsum(pdf[7]) / pdf[7].sum()
    shapes, counts, u = hinv.Family(stats.gamma, (1, 20)), hinv.Family.binomial(), U[:3]
    other, given = LAWS["beta(2, 5)"], shapes.given(lambda x: 1 + x[:, 0] / 3)
    prior = hinv.Joint([gen, other, given])
    x = prior(u)

    def by_hand():
        first = special.gammaincinv(2.5, u[0])
        last = special.gammaincinv(1 + first / 3, u[2])
        return np.array([first, special.betaincinv(2, 5, u[1]), last])

    def logs_by_hand():
        return law.logpdf(x[0]) + other.logpdf(x[1]) + stats.gamma.logpdf(x[2], 1 + x[0] / 3)

    poisson = stats.poisson(4)
    for name, peer, *jobs in (
        ("`logpdf`", "the frozen law", partial(gen.logpdf, 1.3), partial(law.logpdf, 1.3)),
        ("`logsf`", "the frozen law", partial(gen.logsf, 1.3), partial(law.logsf, 1.3)),
        ("`pmf`", "the frozen law", partial(HINV(poisson).pmf, 3), partial(poisson.pmf, 3)),
        ("a batch's `ppf`", "`np.interp`", partial(rows.ppf, 0.3, 7),
         partial(np.interp, 0.3, sums, z)),
        ("a batch's `cdf`", "`np.interp`", partial(rows.cdf, 1.3, 7),
         partial(np.interp, 1.3, z, sums)),
        ("a gamma family's `ppf`", "`special.gammaincinv`", partial(shapes.ppf, 0.3, 2.5),
         partial(special.gammaincinv, 2.5, 0.3)),
        ("its `cdf`", "`special.gammainc`", partial(shapes.cdf, 1.3, 2.5),
         partial(special.gammainc, 2.5, 1.3)),
        ("a binomial `ppf`", "`stats.binom`", partial(counts.ppf, 0.3, (500, 0.2)),
         partial(stats.binom.ppf, 0.3, 500, 0.2)),
        ("a `Joint` with a `given` column", "special functions", partial(prior, u), by_hand),
        ("its `logpdf`", "frozen laws", partial(prior.logpdf, x), logs_by_hand),
    ):  # fmt: skip
        loops = (lambda job=job: [job() for _ in range(300)] for job in jobs)
        ours, theirs = best(*loops) / 300 * 1e6
        row(name, peer, ours, theirs, theirs / ours)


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


def growth():
    heading("Law", "Intervals", "Growth in intervals", "Growth in time")

    def histogram(bins):
        return partial(HINV, hinv.Distribution.from_histogram(U[:bins], np.arange(bins + 1)))

    for name, small, large in (
        ("normal, order 1", partial(HINV, NORMAL, 1, 4e-8), partial(HINV, NORMAL, 1, 3e-10)),
        ("histogram", histogram(9000), histogram(90_000)),
    ):
        times, sizes = best(small, large, rounds=7), (small().intervals, large().intervals)
        row(name, "{} and {}".format(*sizes), sizes[1] / sizes[0], times[1] / times[0])


def chart():
    names, ratios = zip(*sorted(RATIOS.items(), key=lambda item: item[1]), strict=True)
    figure, axis = pyplot.subplots(figsize=(10, 6.5), layout="constrained")
    colours = ["#1f5fa8" if ratio >= 1 else "#d9590b" for ratio in ratios]
    axis.barh(names, np.array(ratios) - 1, left=1, color=colours)
    axis.axvline(1, color="black", linewidth=0.8)
    axis.set(xscale="log", xlabel="the peer's time over hinv's")
    axis.set_xticks(ticks := [0.3, 1, 3, 10, 30], [f"{tick:g}x" for tick in ticks])
    axis.grid(axis="x", alpha=0.25)
    figure.savefig(DOCS / "peers.png", dpi=90)


def main():
    warnings.simplefilter("ignore")
    print(
        f"{platform.machine()}, back end {hinv.backend()}, Python {platform.python_version()}, "
        f"NumPy {np.__version__}, SciPy {scipy.__version__}"
    )
    for part in (
        against_inversion,
        cheap_setups,
        shapes_of_work,
        pipelines,
        against_samplers,
        families,
        one_point,
        back_ends,
        growth,
    ):
        part()
    text = (DOCS / "performance.md").read_text("utf-8")
    for lines in TABLES:
        text, found = re.subn(f"{re.escape(lines[0])}\n(\\|.*\n)*", "\n".join([*lines, ""]), text)
        assert found == 1, lines[0]
    (DOCS / "performance.md").write_text(text, "utf-8")
    chart()


if __name__ == "__main__":
    main()
