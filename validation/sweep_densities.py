"""Densities in two variables, against closed forms. Usage: sweep_densities.py [WORD ...]

Prints all that is not right and quick, and exits 1 if a table was wrong.
"""

import math
import sys

import numpy as np
from scipy import stats
from scipy.special import expit, gammainc, ndtr, ndtri
from sweep import run

import hinv

LINE, POSITIVE, UNIT = (-np.inf, np.inf), (0, np.inf), (0, 1)
PLANE, normal = [LINE, LINE], stats.norm.pdf


def modes(*parts):
    """Round normal modes, each with a weight, a place and a width."""
    w, a, b, s = (np.reshape(each, (-1, 1)) for each in zip(*parts, strict=True))

    def pdf(x, y):
        return (w * normal(x, a, s) * normal(y, b, s)).sum(axis=0)

    def second(x, y):
        return np.average(ndtr((y - b) / s), 0, w * normal(x, a, s))

    return {"pdf": pdf}, PLANE, lambda x: (w * ndtr((x - a) / s)).sum(axis=0) / w.sum(), second


def gaussian_copula(x, y, rho=0.6):
    a, b = ndtri(x), ndtri(y)
    return b * b / 2 - (b - rho * a) ** 2 / (2 - 2 * rho**2)


# The function, the support, the CDF of x, and that of y given x.
DENSITIES = {
    "banana": ({"logpdf": lambda x, y: -x * x / 200 - (y + 0.03 * x * x) ** 2 / 2}, PLANE,
               lambda x: ndtr(x / 10), lambda x, y: ndtr(y + 0.03 * x * x)),
    "funnel": ({"logpdf": lambda x, y: -x * x / 18 - x / 2 - y * y * np.exp(-x) / 2}, PLANE,
               lambda x: ndtr(x / 3), lambda x, y: ndtr(y * np.exp(-x / 2))),
    "narrow ridge": ({"pdf": lambda x, y: normal(x) * normal(y, x, 1e-4)}, PLANE,
                     ndtr, lambda x, y: ndtr((y - x) / 1e-4)),
    "winding ridge": ({"logpdf": lambda x, y: -x * x / 2 - ((y - np.sin(2 * x)) / 0.01) ** 2 / 2},
                      PLANE, ndtr, lambda x, y: ndtr((y - np.sin(2 * x)) / 0.01)),
    "far away": ({"logpdf": lambda x, y: -(x - 1e4) ** 2 * 50 - (y + 300) ** 2 / 2}, PLANE,
                 lambda x: ndtr((x - 1e4) * 10), lambda x, y: ndtr(y + 300)),
    "tiny": ({"pdf": lambda x, y: np.exp(-x * 1e15 - y * 1e9)}, [POSITIVE] * 2,
             lambda x: -np.expm1(-x * 1e15), lambda x, y: -np.expm1(-y * 1e9)),
    "Cauchy": ({"pdf": lambda x, y: (1 + x * x + y * y) ** -1.5}, PLANE,
               stats.cauchy.cdf, lambda x, y: stats.t.cdf(y / np.sqrt((1 + x * x) / 2), 2)),
    "Pareto": ({"pdf": lambda x, y: (1 + x + y) ** -3.5}, [POSITIVE] * 2,
               lambda x: 1 - (1 + x) ** -1.5, lambda x, y: 1 - (1 + y / (1 + x)) ** -2.5),
    "normal-gamma": ({"logpdf": lambda x, y: np.log(x) - x - x * y * y / 2}, [POSITIVE, LINE],
                     lambda x: gammainc(1.5, x), lambda x, y: ndtr(y * np.sqrt(x))),
    "Laplace": ({"pdf": lambda x, y: np.exp(-abs(x - 0.3) - abs(y - x))}, PLANE,
                stats.laplace(0.3).cdf, lambda x, y: stats.laplace.cdf(y - x)),
    "scalar functions": ({"pdf": lambda x, y: math.exp(-x * x / 2 - (y - x) * (y - x) / 2)}, PLANE,
                         ndtr, lambda x, y: ndtr(y - x)),
    "modes apart in x": modes((1, -20, 3, 0.1), (2, 15, -4, 0.2)),
    "modes apart in y": modes((1, 0, -10, 1), (1, 0.5, 10, 1)),
    "four modes": modes((1, -3, -3, 0.5), (1, -3, 3, 0.5), (1, 3, -3, 0.5), (2, 3, 3, 0.5)),
    "a spike on a slab": modes((1, 0, 0, 2), (0.1, 1.3, 0.4, 0.05)),
    "Clayton": ({"pdf": lambda x, y: (x * y) ** -3 * (x**-2 + y**-2 - 1) ** -2.5}, [UNIT] * 2,
                lambda x: x, lambda x, y: x**-3 * (x**-2 + y**-2 - 1) ** -1.5),
    "Gaussian copula": ({"logpdf": gaussian_copula}, [UNIT] * 2,
                        lambda x: x, lambda x, y: ndtr((ndtri(y) - 0.6 * ndtri(x)) / 0.8)),
    "strong Gaussian copula": (
        {"logpdf": lambda x, y: gaussian_copula(x, y, 0.9)}, [UNIT] * 2,
        lambda x: x, lambda x, y: ndtr((ndtri(y) - 0.9 * ndtri(x)) / 0.19**0.5)),
    "Morgenstern": ({"pdf": lambda x, y: 1 + (1 - 2 * x) * (1 - 2 * y)}, [UNIT] * 2,
                    lambda x: x, lambda x, y: y + (1 - 2 * x) * y * (1 - y)),
    "disc": ({"pdf": lambda x, y: 1.0},
             [(-1, 1), (lambda x: -np.sqrt(1 - x * x), lambda x: np.sqrt(1 - x * x))],
             stats.semicircular.cdf, lambda x, y: 0.5 + y / np.sqrt(1 - x * x) / 2),
    "diamond": ({"pdf": lambda x, y: 1 + 0 * x}, [(-1, 1), (0, lambda x: 1 - abs(x))],
                stats.triang(0.5, -1, 2).cdf, lambda x, y: y / (1 - abs(x))),
    "Dirichlet": ({"pdf": lambda x, y: (x * y) ** -0.5 * (1 - x - y) ** 2},
                  [UNIT, (0, lambda x: 1 - x)],
                  stats.beta(0.5, 3.5).cdf, lambda x, y: stats.beta.cdf(y / (1 - x), 0.5, 3)),
    "order statistics": ({"pdf": lambda x, y: np.exp(-x - y)}, [POSITIVE, (lambda x: x, np.inf)],
                         lambda x: -np.expm1(-2 * x), lambda x, y: -np.expm1(x - y)),
    "x steps": ({"pdf": lambda x, y: (1 + (x > 0.37)) / np.cosh((y - x) / 2) ** 2}, [UNIT, LINE],
                    lambda x: (x + np.maximum(x - 0.37, 0)) / 1.63, lambda x, y: expit(y - x)),
    "an undeclared edge in x": ({"pdf": lambda x, y: (x > 0) * np.exp(-abs(x) - y * y / 2)}, PLANE,
                                stats.expon.cdf, lambda x, y: ndtr(y)),
    "an undeclared triangle": ({"pdf": lambda x, y: 1.0 * (y < x)}, [UNIT] * 2,
                               lambda x: x * x, lambda x, y: y / x),
}  # fmt: skip


def build(function, support):
    return hinv.Joint.from_density(**function, support=support)


def make(name):
    function, support, first, second = DENSITIES[name]

    def fault(model):
        u = np.random.default_rng(0).random((200_000, 2))
        u[:20_000] = expit(24 * u[:20_000] - 12)
        x, y = model(u).T
        least, most = (second(x, y + way * np.spacing(np.abs(y))) for way in (-2, 2))
        errors = np.abs(first(x) - u[:, 0]).max(), np.fmax(least - u[:, 1], u[:, 1] - most).max()
        if not max(errors) <= 1e-8:
            return "u-errors {:.1e} and {:.1e}".format(*errors)
        return "" if (report := model.report()) else " ".join(str(report).split())

    return function, {"support": support}, fault


if __name__ == "__main__":
    words = sys.argv[1:] or [""]
    sys.exit(
        run(make, [name for name in DENSITIES if any(w in name for w in words)], build, slow=5)
    )
