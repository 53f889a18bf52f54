"""The formulas for sweep_fields.py, as functions of x and of a module `m` of mathematics."""

from collections.abc import Callable
from math import inf, pi
from typing import NamedTuple

import numpy as np

LINE, HALF, UNIT = (-inf, inf), (0, inf), (0, 1)


class Field(NamedTuple):
    formula: Callable
    support: tuple
    mass: tuple  # the judge's range, with any kinks and modes in it
    is_log: bool
    noisy: bool  # its float64 rounding is near 1e-12 or above, so it is built with "auto"


def pdf(formula, support, *mass):
    return Field(formula, support, mass or support, False, False)


def logpdf(formula, support, *mass, noisy=False):
    return Field(formula, support, mass or support, True, noisy)


def laws(seed):
    """Return the laws by name. The posteriors' data depend on the seed."""
    return _densities() | _posteriors(np.random.default_rng(seed))


def _densities():
    kt = 1.380649e-23 * 300
    return {
        "Planck, reduced": pdf(lambda x, m: x**3 / (m.exp(x) - 1), HALF, 1e-12, 80),
        "Planck, in metres": pdf(lambda x, m: x**-5 / (m.exp(0.014388 / (x * 5778)) - 1), HALF, 1e-8, 1e-4, 1e-2, 1, 1e3),
        "Maxwell speeds": pdf(lambda v, m: v * v * m.exp(-4.65e-26 * v * v / (2 * kt)), HALF, 0, 5000),
        "Boltzmann, in joules": pdf(lambda e, m: m.sqrt(e) * m.exp(-e / kt), HALF, 0, 4e-19),
        "Maxwell-Juttner": pdf(lambda g, m: g * m.sqrt(g * g - 1) * m.exp(-g / 0.3), (1, inf), 1, 30),
        "Fermi-Dirac": pdf(lambda e, m: m.sqrt(e) / (m.exp((e - 5) / 0.025) + 1), HALF, 0, 4, 4.8, 5, 5.2, 7),
        "Bose-Einstein": pdf(lambda e, m: m.sqrt(e) / (m.exp(e + 0.01) - 1), HALF, 0, 0.01, 0.1, 70),
        "Klein-Nishina": pdf(lambda c, m: (r := 1 / (1 + 2 * (1 - c))) ** 2 * (r + 1 / r - 1 + c * c), (-1, 1)),
        "Henyey-Greenstein": pdf(lambda c, m: (1 + 0.81 - 1.8 * c) ** -1.5, (-1, 1)),
        "Rutherford": pdf(lambda t, m: m.sin(t) / m.sin(t / 2) ** 4, (0.01, pi), 0.01, 0.1, 1, pi),
        "Breit-Wigner": pdf(lambda e, m: 1 / ((e * e - 91.19**2) ** 2 + (91.19 * 2.5) ** 2), HALF, 0, 60, 130, 1e3, 1e4, 1e5, inf),
        "Watt fission": pdf(lambda e, m: m.exp(-e / 0.988) * m.sinh(m.sqrt(2.249 * e)), HALF, 0, 90),
        "beta decay": pdf(lambda e, m: m.sqrt(e * e + 1.022 * e) * (e + 0.511) * (0.782 - e) ** 2, (0, 0.782)),
        "Michel": pdf(lambda x, m: x * x * (3 - 2 * x), UNIT),
        "Moyal": pdf(lambda x, m: m.exp(-(x + m.exp(-x)) / 2), LINE, -7, 100),
        "Woods-Saxon": pdf(lambda r, m: r * r / (1 + m.exp((r - 6.6) / 0.55)), HALF, 0, 45),
        "hydrogen 3s": pdf(lambda r, m: (r * (27 - 18 * r + 2 * r * r)) ** 2 * m.exp(-2 * r / 3), HALF, 0, 150),
        "single slit": pdf(lambda x, m: (m.sin(x) / x) ** 2, (-20, 20), *range(-20, 21, 4)),
        "double well": pdf(lambda x, m: m.exp(-20 * (x * x - 1) ** 2 + x), LINE, -3, -1, 0, 1, 3),
        "Lennard-Jones": pdf(lambda r, m: r * r * m.exp(-4 * (r**-12 - r**-6)), (0, 3), 0.5, 3),
        "NFW halo": pdf(lambda r, m: r * r / (r * (1 + r) ** 2), (0, 10)),
        "Plummer": pdf(lambda r, m: r * r * (1 + r * r) ** -2.5, HALF, 0, *10.0 ** np.arange(9), inf),
        "Sersic": pdf(lambda r, m: r * m.exp(-7.669 * r**0.25), HALF, 0, 1e4),
        "Schechter": pdf(lambda x, m: x**-1.25 * m.exp(-x), (1e-3, inf), 1e-3, 60),
        "Salpeter": pdf(lambda x, m: x**-2.35, (0.1, 100)),
        "redshifts": pdf(lambda z, m: z * z * m.exp(-((z / 0.5) ** 1.5)), HALF, 0, 10),
        "JONSWAP": pdf(lambda w, m: w**-5 * m.exp(-1.25 / w**4) * 3.3 ** m.exp(-((w - 1) ** 2) / 0.0128), HALF, 0.2, 1, 1.5, 10, 100, 1e3, inf),
        "Rice fading": pdf(lambda r, m: r * m.exp(-(r * r + 9) / 2) * m.i0(3 * r), HALF, 0, 16),
        "von Mises": pdf(lambda t, m: m.exp(50 * m.cos(t)), (-pi, pi)),
        "Marchenko-Pastur": pdf(lambda x, m: m.sqrt((2.25 - x) * (x - 0.25)) / x, (0.25, 2.25)),
        "Wigner surmise": pdf(lambda s, m: s * m.exp(-m.pi * s * s / 4), HALF, 0, 9),
        "normal inverse Gaussian": pdf(lambda x, m: m.k1(2 * (q := m.sqrt(1 + x * x))) / q * m.exp(0.5 * x), LINE, -30, 45),
        "hyperbolic": pdf(lambda x, m: m.exp(-3 * m.sqrt(1 + x * x) + x), LINE, -20, 40),
        "Meixner": pdf(lambda x, m: m.exp(0.3 * x) / m.cosh(m.pi * x), LINE, -20, 20),
        "first passage": pdf(lambda t, m: t**-1.5 * m.exp(-((1 - 0.2 * t) ** 2) / (2 * t)), HALF, 1e-3, 3000),
        "lognormal losses": pdf(lambda x, m: m.exp(-((m.log(x) - 14) ** 2) / 8) / x, HALF, 1e-3, 1e16),
        "GPD, small xi": logpdf(lambda x, m: -(1 / 1e-4 + 1) * m.log(1 + 1e-4 * x), HALF, 0, 70, noisy=True),
        "GPD, tiny xi": pdf(lambda x, m: (1 + 1e-13 * x) ** (-1e13 - 1), HALF, 0, 70),
        "GEV": pdf(lambda x, m: (t := (1 + 0.2 * x) ** -5) ** 1.2 * m.exp(-t), (-5, inf), -4, 1e4, 1e6),
        "Gompertz-Makeham": pdf(lambda t, m: (5e-4 + 3e-5 * m.exp(0.1 * t)) * m.exp(-5e-4 * t - 3e-4 * (m.exp(0.1 * t) - 1)), HALF, 0, 140),
        "bathtub hazard": pdf(lambda t, m: (0.05 / m.sqrt(t) + 0.003 * t * t) * m.exp(-0.1 * m.sqrt(t) - 0.001 * t**3), HALF, 0, 45),
        "two compartments": pdf(lambda t, m: m.exp(-0.1 * t) - m.exp(-1.5 * t), HALF, 0, 600),
        "ex-Gaussian": pdf(lambda t, m: m.exp(-t / 100) * m.erfc((416 - t) / 56.57), LINE, -100, 6000),
        "allele frequency": pdf(lambda p, m: m.exp(4 * p) * p**-0.4 * (1 - p) ** 0.2, UNIT),
        "selected alleles": pdf(lambda p, m: (1 - m.exp(-10 * (1 - p))) / (p * (1 - p)), (1e-3, 1), 1e-3, 1 - 1e-16),
    }  # fmt: skip


def _posteriors(rng):
    counts = rng.negative_binomial(1.3, 0.25, 12).tolist()
    times = rng.weibull(1.7, 15).tolist()
    sizes = rng.gamma(2.5, 1, 20)
    log_sum, total = float(np.log(sizes).sum()), float(sizes.sum())
    returns = rng.standard_t(4, 15).tolist()
    wins = rng.binomial(20, rng.beta(3, 3, 8)).tolist()
    flashes = (rng.standard_cauchy(8) + 3).tolist()
    doses = rng.normal(size=15).tolist()
    signs = np.sign(np.add(doses, rng.logistic(size=15))).tolist()
    schools = list(zip([28, 8, -3, 7, -1, 1, 18, 12], [15, 10, 16, 11, 9, 11, 10, 18], strict=True))
    return {
        "dispersion of counts": logpdf(lambda r, m: sum(m.lgamma(k + r) - m.lgamma(r) + r * m.log(r / (r + 4)) + k * m.log(4 / (r + 4)) for k in counts) - r / 2, HALF, 1e-12, 150),
        "gamma shape": logpdf(lambda a, m: (a - 1) * log_sum - 20 * m.lgamma(a) + m.lgamma(20 * a) - 20 * a * m.log(total), HALF, 1e-3, 60),
        "Student degrees": logpdf(lambda n, m: sum(m.lgamma((n + 1) / 2) - m.lgamma(n / 2) - m.log(n) / 2 - (n + 1) / 2 * m.log(1 + r * r / n) for r in returns) + m.log(n) - n / 10, HALF, 1e-3, 600),
        "beta-binomial concentration": logpdf(lambda c, m: sum(m.lgamma(k + c) + m.lgamma(20 - k + c) - m.lgamma(20 + 2 * c) - 2 * m.lgamma(c) + m.lgamma(2 * c) for k in wins) - c / 5, HALF, 1e-6, 300),
        "overdispersion, heavy prior": logpdf(lambda s, m: sum(m.lgamma(k + 0.3 * s) + m.lgamma(10 - k + 0.7 * s) - m.lgamma(10 + s) - m.lgamma(0.3 * s) - m.lgamma(0.7 * s) + m.lgamma(s) for k in (0, 1, 3, 7, 2, 9, 4, 0)) - m.log1p(s * s), HALF, 1e-9, 10, 1e3, 1e5, 1e7, 1e9, noisy=True),
        "Dirichlet process": logpdf(lambda a, m: 7 * m.log(a) + m.lgamma(a) - m.lgamma(a + 100) - a, HALF, 1e-6, 60),
        "Weibull shape": logpdf(lambda k, m: sum(m.log(k) + (k - 1) * m.log(t) - t**k for t in times), HALF, 1e-3, 15),
        "power-law index": logpdf(lambda a, m: 30 * m.log((1 - a) / (100 ** (1 - a) - 1)) - a * 60, (0, 3), 0, 1, 3, noisy=True),
        "lighthouse": logpdf(lambda x, m: -sum(m.log(1 + (x - f) ** 2) for f in flashes), LINE, -1e4, *sorted(flashes), 1e4),
        "logistic slope": logpdf(lambda b, m: -sum(m.log(1 + m.exp(-s * b * d)) for s, d in zip(signs, doses, strict=True)) - b * b / 50, LINE, -50, 50),
        "eight schools": logpdf(lambda t, m: -sum(m.log(t * t + s * s) + (y - 8) ** 2 / (t * t + s * s) for y, s in schools) / 2, HALF, 0, 1e3, 1e5),
        "signal over background": pdf(lambda s, m: (s + 3.2) ** 7 * m.exp(-s), HALF, 0, 90),
        "conversion rate": logpdf(lambda p, m: 4_021 * m.log(p) + 95_979 * m.log(1 - p), UNIT, 0.03, 0.05, noisy=True),
        "parallax distance": pdf(lambda r, m: r * r * m.exp(-r / 1350 - (0.002 - 1 / r) ** 2 / (2 * 0.0006**2)), HALF, 50, 1e3, 1e4, 1e5),
        "correlation": pdf(lambda r, m: (1 - r * r) ** 12 / (1 - 0.7 * r) ** 23.5, (-1, 1)),
        "variance": pdf(lambda v, m: v**-26 * m.exp(-40 / v), HALF, 0.1, 100),
        "tank count": pdf(lambda n, m: m.gamma(n - 3) / m.gamma(n + 1), (60, 160)),
    }  # fmt: skip
