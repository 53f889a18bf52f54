"""Families that people use, at the default resolution. Usage: sweep_families.py [WORD ...]

Each table is held against its law's own CDF at random parameters, and must pass its report.
Prints all that is not right and quick, and exits 1 if a table was wrong.
"""

import sys

import numpy as np
from scipy import stats
from sweep import run

import hinv
from hinv import Distribution

s, ZERO = stats, Distribution.from_weights([0], [1])
ONE = {
    "gamma": (s.gamma, (0.05, 1000)),
    "gamma by its variance": (lambda v: s.gamma(1 / v, scale=v), (0.01, 4)),
    "chi": (s.chi, (1, 100)),
    "inverse gamma": (s.invgamma, (1, 50)),
    "log-gamma": (s.loggamma, (0.2, 20)),
    "Nakagami": (s.nakagami, (0.5, 20)),
    "Student": (s.t, (1, 200)),
    "noncentral t": (lambda nc: s.nct(8, nc), (-2, 4)),
    "F": (lambda d: s.f(5, d), (3, 200)),
    "noncentral F": (lambda nc: s.ncf(4, 20, nc), (0.1, 30)),
    "CIR step": (lambda nc: s.ncx2(3, nc), (0, 600)),
    "Heston variance": (lambda nc: s.ncx2(0.08, nc), (0, 200)),
    "Heston variance, milder": (lambda nc: s.ncx2(0.6, nc), (0, 400)),
    "Rice": (s.rice, (0, 8)),
    "beta by its mean": (lambda m: s.beta(20 * m, 20 - 20 * m), (0.05, 0.95)),
    "symmetric beta": (lambda a: s.beta(a, a), (0.5, 100)),
    "stick breaking": (lambda a: s.beta(1, a), (0.5, 50)),
    "beta prime": (lambda b: s.betaprime(2, b), (1, 30)),
    "PERT": (lambda m: s.beta(1 + 4 * m, 5 - 4 * m), (0, 1)),
    "Weibull": (s.weibull_min, (0.3, 10)),
    "Frechet": (s.invweibull, (1, 10)),
    "Gompertz": (s.gompertz, (1e-4, 2)),
    "lognormal": (s.lognorm, (0.05, 3)),
    "log-logistic": (s.fisk, (0.8, 10)),
    "Burr": (lambda d: s.burr12(2, d), (0.5, 10)),
    "Pareto": (s.pareto, (0.8, 10)),
    "Lomax": (s.lomax, (1, 20)),
    "bounded Pareto": (lambda b: s.truncpareto(b, 1000), (0.5, 3)),
    "power law": (s.powerlaw, (0.3, 10)),
    "generalised Pareto": (s.genpareto, (-1, 0.5)),
    "extreme values": (s.genextreme, (-0.5, 1)),
    "inverse Gaussian": (s.invgauss, (0.02, 10)),
    "Birnbaum-Saunders": (s.fatiguelife, (0.1, 3)),
    "skew normal": (s.skewnorm, (-5, 5)),
    "exponentially modified normal": (s.exponnorm, (0.2, 10)),
    "Johnson SU": (lambda a: s.johnsonsu(a, 1.5), (-2, 2)),
    "Pearson III": (s.pearson3, (0.1, 2)),
    "generalised logistic": (s.genlogistic, (0.2, 10)),
    "generalised normal": (s.gennorm, (1, 8)),
    "folded normal": (s.foldnorm, (0, 6)),
    "positive normal": (lambda m: s.truncnorm(-m / 0.7, np.inf, m, 0.7), (0, 2)),
    "probit latent": (lambda a: s.truncnorm(a, np.inf), (-6, 6)),
    "normal in a box": (lambda m: s.truncnorm(-m, 1 - m, m), (-2, 3)),
    "truncated exponential": (s.truncexpon, (0.01, 50)),
    "von Mises": (lambda k: s.vonmises_line(k), (0.1, 10)),
    "wrapped Cauchy": (s.wrapcauchy, (0.05, 0.9)),
    "ARGUS": (s.argus, (0.1, 8)),
    "Tukey's lambda": (s.tukeylambda, (0.1, 3)),
    "Weibull with no support": (lambda k: Distribution(cdf=s.weibull_min(k).cdf), (0.5, 5)),
    "triangle": (s.triang, (0.001, 0.999)),
    "triangle to its ends": (s.triang, (0, 1)),
    "trapezoid": (lambda c: s.trapezoid(c, 0.8), (0.1, 0.7)),
    "asymmetric Laplace": (s.laplace_asymmetric, (0.5, 2)),
    "Laplace by its place": (s.laplace, (-3, 3)),
    "log-Laplace": (s.loglaplace, (1, 6)),
    "Crystal Ball": (lambda b: s.crystalball(b, 3), (0.5, 3)),
    "two normals apart": (lambda d: Distribution.mixture([s.norm(), s.norm(d)], [1, 1]), (0, 8)),
    "two normals by weight": (
        lambda w: Distribution.mixture([s.norm(), s.norm(4.5)], [1 - w, w]), (0.05, 0.95)
    ),
    "contaminated normal": (
        lambda w: Distribution.mixture([s.norm(), s.norm(0, 5)], [1 - w, w]), (0.01, 0.3)
    ),
    "zero-inflated gamma": (
        lambda p: Distribution.mixture([ZERO, s.gamma(2)], [p, 1 - p]), (0.05, 0.6)
    ),
    "Tobit": (lambda m: Distribution.transform(s.norm(m), lambda x: np.maximum(x, 0)), (-2, 3)),
    "Poisson": (s.poisson, (0.001, 1e9)),
    "Bernoulli": (s.bernoulli, (0, 1)),
    "binomial": (lambda p: s.binom(50, p), (0, 1)),
    "large binomial": (lambda p: s.binom(10**6, p), (0.01, 0.99)),
    "geometric": (s.geom, (0.001, 0.99)),
    "read counts": (lambda m: s.nbinom(2, 2 / (2 + m)), (0.1, 1e4)),
    "negative binomial by its size": (lambda n: s.nbinom(n, 0.3), (0.5, 100)),
    "beta-binomial": (lambda a: s.betabinom(30, a, 3), (0.5, 20)),
    "Skellam": (lambda m: s.skellam(m, 1.2), (0.2, 5)),
    "log series": (s.logser, (0.05, 0.95)),
}  # fmt: skip
TWO = {
    "beta, both shapes": (s.beta, [(0.5, 100), (0.5, 100)]),
    "beta regression": (lambda m, k: s.beta(m * k, k - m * k), [(0.05, 0.95), (10, 200)]),
    "noncentral chi-square, both": (s.ncx2, [(2, 20), (0.1, 100)]),
    "F, both": (s.f, [(2, 50), (3, 100)]),
    "generalised gamma, both": (s.gengamma, [(0.5, 10), (0.5, 5)]),
    "Burr, both": (s.burr12, [(1, 8), (0.5, 8)]),
    "Johnson SU, both": (s.johnsonsu, [(-2, 2), (0.7, 4)]),
    "positive normal, both": (
        lambda m, sd: s.truncnorm(-m / sd, np.inf, m, sd),
        [(-1, 3), (0.3, 2)],
    ),
    "Student with a scale": (lambda df, scale: s.t(df, 0, scale), [(2, 50), (0.1, 10)]),
}


def fault(family, make, ranges):
    rng, worst = np.random.default_rng(0), 0.0
    for share in rng.random((40, len(ranges))) ** rng.choice([1, 4], (40, 1)):
        theta = [low + (high - low) * t for (low, high), t in zip(ranges, share, strict=True)]
        if (
            not hasattr(law := make(*theta), "sf")
            or isinstance(law, Distribution)
            or max(theta) > 1e5
        ):
            law = hinv.NumericalInverse(law, tail_resolution=1e-5)  # its own CDF is none, or rough
        for limit, quantile, tail in zip(
            family.tail_limits, (family.ppf, family.isf), (law.cdf, law.sf), strict=True
        ):
            v = np.append(rng.random(300) / 2, np.geomspace(1e-16, 0.01, 100))
            x = quantile(v, theta if len(theta) > 1 else theta[0])
            reach = 2 * np.spacing(np.maximum(np.abs(x), 1e-300))
            near = np.array([x - reach, x + reach])
            if not (x % 1).any():  # some of SciPy's tails do not round their argument down
                near = np.floor(near)
            least, most = np.sort(tail(near), axis=0)
            allowed = np.minimum(family.u_resolution, np.where(v > max(limit, 1e-11), 1e-3 * v, 1))
            worst = max(worst, (np.maximum(least - v, v - most) / allowed).max())
    if not worst <= 1:
        return f"{worst:.2g} times the tolerance"
    return "" if (report := family.report()) else " ".join(str(report).split())


def make_family(name):
    make, ranges = (ONE | TWO)[name]
    options = {"parameter_range": ranges} | ({"u_resolution": 1e-8} if name in TWO else {})
    return make, options, lambda family: fault(family, make, ranges if name in TWO else [ranges])


if __name__ == "__main__":
    words = sys.argv[1:] or [""]
    names = [name for name in ONE | TWO if any(word in name for word in words)]
    sys.exit(run(make_family, names, hinv.Family, slow=10))
