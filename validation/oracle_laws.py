"""Laws as a user gives them, each with a CDF written separately in mpmath."""

from collections.abc import Callable
from types import SimpleNamespace
from typing import Any, NamedTuple

import mpmath as mp
import numpy as np
from scipy import stats


class Case(NamedTuple):
    name: str
    dist: Any
    cdf: Callable
    options: dict = {}  # noqa: RUF012


def positive(cdf):
    return lambda x: cdf(x) if x > 0 else mp.mpf(0)


def clipped(cdf, low, high):
    return lambda x: cdf(mp.mpf(min(max(x, low), high)))


def gamma(a):
    return positive(lambda x: mp.gammainc(a, 0, x, regularized=True))


def beta(a, b):
    return clipped(lambda x: mp.betainc(a, b, 0, x, regularized=True), 0, 1)


def normal_on(low, high):
    return clipped(
        lambda x: (mp.ncdf(-low) - mp.ncdf(-x)) / (mp.ncdf(-low) - mp.ncdf(-high)), low, high
    )


def geometric(p):
    return positive(lambda x: -mp.expm1(mp.floor(x) * mp.log1p(-mp.mpf(p))))


def zipf(a, shift=0):
    return positive(
        lambda x: 1 - mp.zeta(a, mp.floor(x) + 1 + shift) / mp.zeta(a, 1 + mp.mpf(shift))
    )


def negative_binomial(r, p):
    return lambda x: mp.betainc(r, mp.floor(x) + 1, 0, p, regularized=True) if x >= 0 else 0


def large_poisson(mu):
    """The gamma law's tail from `mu` on, by quadrature: mpmath's own series takes minutes."""

    def cdf(x):
        k, width = mp.floor(x), mp.sqrt(mu)
        constant, outward = mp.loggamma(k + 1), 1 if k < mu else -1
        ends = [mu + outward * width * step for step in (0, 1, 4, 16)]
        tail = mp.quad(
            lambda t: mp.exp(k * mp.log(t) - t - constant), ends, method="gauss-legendre"
        )
        return tail if k < mu else 1 + tail

    return cdf


def poisson(mu):
    return lambda x: mp.gammainc(mp.floor(x) + 1, mu, regularized=True) if x >= 0 else mp.mpf(0)


def student(df):
    def cdf(x):
        tail = mp.betainc(df / 2, 0.5, 0, df / (df + x * x), regularized=True) / 2
        return tail if x < 0 else 1 - tail

    return cdf


def logistic(x):
    return 1 / (1 + mp.exp(-x))


def student_3(x):
    return 0.5 + (mp.atan(x / mp.sqrt(3)) + mp.sqrt(3) * x / (3 + x * x)) / mp.pi


def triangle(x):
    return x * x / 0.25 if x < 0.25 else 1 - (1 - x) ** 2 / 0.75


def histogram(x):
    return (clipped(mp.mpf, 0, 1)(x) + 3 * clipped(mp.mpf, 2, 2.5)(x) * 2 - 12) / 4


def given(low=-np.inf, high=np.inf, **functions):
    return SimpleNamespace(support=lambda: (low, high), **functions)


DEEP = {"tail_resolution": 1e-9, "tail_limit": 1e-300}

# Only quintics fit such laws into the default table.
WIDE = {"max_intervals": 20_000}
CASES = [
    Case("normal", stats.norm(), mp.ncdf),
    Case("exponential", stats.expon(), positive(lambda x: -mp.expm1(-x))),
    Case("Weibull(10)", stats.weibull_min(10), positive(lambda x: -mp.expm1(-(x**10)))),
    Case("Weibull(0.5)", stats.weibull_min(0.5), positive(lambda x: -mp.expm1(-mp.sqrt(x)))),
    Case("gamma(2.5)", stats.gamma(2.5), gamma(2.5)),
    Case("gamma(0.05)", stats.gamma(0.05), gamma(0.05)),
    Case("beta(2, 5)", stats.beta(2, 5), beta(2, 5)),
    Case("beta(2, 0.2)", stats.beta(2, 0.2), beta(2, 0.2)),
    Case("Cauchy", stats.cauchy(), lambda x: mp.atan2(1, -x) / mp.pi),
    Case("Student(3)", stats.t(3), student_3),
    Case("logistic", stats.logistic(), logistic),
    Case("Gumbel", stats.gumbel_r(), lambda x: mp.exp(-mp.exp(-x))),
    Case("lognormal(2)", stats.lognorm(2), positive(lambda x: mp.ncdf(mp.log(x) / 2))),
    Case("Pareto(0.3)", stats.pareto(0.3), clipped(lambda x: 1 - x**-0.3, 1, mp.inf)),
    Case("Levy", stats.levy(), positive(lambda x: mp.erfc(mp.sqrt(1 / (2 * x))))),
    Case("Laplace", stats.laplace(), lambda x: mp.exp(x) / 2 if x < 0 else 1 - mp.exp(-x) / 2),
    Case("triangle", stats.triang(0.25), clipped(triangle, 0, 1)),
    Case(
        "pole inside", stats.dgamma(0.5), lambda x: (1 + mp.sign(x) * mp.erf(mp.sqrt(abs(x)))) / 2
    ),
    Case("normal, scale 1e-150", stats.norm(0, 1e-150), lambda x: mp.ncdf(x, 0, 1e-150)),
    Case("normal(1e6, 1e-3)", stats.norm(1e6, 1e-3), lambda x: mp.ncdf(x, 1e6, 1e-3)),
    Case("normal on (9, 10)", stats.norm(), normal_on(9, 10), {"domain": (9, 10)}),
    Case("normal on (40, 41)", stats.norm(), normal_on(40, 41), {"domain": (40, 41)}),
    Case(
        "histogram with a gap",
        stats.rv_histogram(([1, 0, 3], [0, 1, 2, 2.5]), density=False),
        histogram,
    ),
    Case(
        "atom at the edge",
        given(0, cdf=lambda x: 1 - 0.75 * np.exp(-x), pdf=lambda x: 0.75 * np.exp(-x)),
        lambda x: 1 - 0.75 * mp.exp(-x) if x >= 0 else mp.mpf(0),
    ),
    Case(
        "Poisson(20)",
        stats.poisson(20),
        lambda x: mp.gammainc(mp.floor(x) + 1, 20, regularized=True) if x >= 0 else mp.mpf(0),
    ),
    Case("geometric(1e-9)", stats.geom(1e-9), geometric(1e-9), WIDE),
    Case(
        "negative binomial(0.5, 1e-5)", stats.nbinom(0.5, 1e-5), negative_binomial(0.5, 1e-5), WIDE
    ),
    Case("Poisson(1e9)", stats.poisson(1e9), large_poisson(10**9), WIDE),
    Case("Zipf(1.5)", stats.zipf(1.5), zipf(1.5), WIDE),
    Case(
        "Zipf-Mandelbrot, masses alone",
        given(1, pmf=lambda k: (k + 2.75) ** -2.25),
        zipf(2.25, 2.75),
        WIDE,
    ),
    Case(
        "density 3/8 (1 + x²)",
        given(-1, 1, pdf=lambda x: 3 / 8 * (1 + x * x)),
        clipped(lambda x: (x**3 + 3 * x + 4) / 8, -1, 1),
    ),
    Case(
        "density, two modes, unnormalised",
        given(pdf=lambda x: np.exp(-((x + 3) ** 2) / 2) + 6 * np.exp(-2 * (x - 2) ** 2)),
        lambda x: (mp.ncdf(x, -3, 1) + 3 * mp.ncdf(x, 2, 0.5)) / 4,
    ),
    Case("log-density, offset 800", given(logpdf=lambda x: 800 - x * x / 2), mp.ncdf),
    Case("normal, tails to 1e-9 of themselves", stats.norm(), mp.ncdf, DEEP),
    Case("gamma(2.5), tails to 1e-9 of themselves", stats.gamma(2.5), gamma(2.5), DEEP),
    Case("logistic, tails to 1e-9 of themselves", stats.logistic(), logistic, DEEP),
]

# Families, each with its range and its CDF at a parameter.
FAMILIES = [
    ("gamma(a)", stats.gamma, (0.1, 100), gamma),
    ("Student(df)", stats.t, (2, 100), student),
    ("beta(2, b)", lambda b: stats.beta(2, b), (1.5, 100), lambda b: beta(2, b)),
    (
        "normal from a on",
        lambda a: stats.truncnorm(a, np.inf),
        (-3, 3),
        lambda a: normal_on(a, mp.inf),
    ),
    ("Poisson(mu)", stats.poisson, (0.01, 1000), poisson),
    (
        "negative binomial(r, 0.1)",
        lambda r: stats.nbinom(r, 0.1),
        (0.5, 20),
        lambda r: negative_binomial(r, 0.1),
    ),
]

# Quantiles in closed form, as functions of q = 1 - u.
QUANTILES = [
    ("Weibull(10)", stats.weibull_min(10), lambda q: (-mp.log(q)) ** 0.1),
    ("exponential", stats.expon(), lambda q: -mp.log1p(q - 1)),
]
