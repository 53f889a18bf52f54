"""Laws with no CDF of their own, each with a true CDF that shares no method with hinv's."""

import functools
from collections.abc import Callable
from typing import NamedTuple

import mpmath as mp
import numpy as np
from scipy import special, stats

from hinv import Distribution

POSITIVE = (0, np.inf)


class Case(NamedTuple):
    name: str
    law: Distribution
    cdf: Callable  # of one mpmath number
    slow: bool = False  # whether the true CDF is an integral


def gamma_cdf(shape, x):
    return mp.gammainc(shape, 0, x, regularized=True) if x > 0 else mp.mpf(0)


def variance_gamma(years, drift, sigma=0.12, theta=-0.14, nu=0.2):
    shape = years / nu

    def cf(t):
        return (
            np.exp(1j * drift * t) * (1 - 1j * theta * nu * t + sigma**2 * nu * t * t / 2) ** -shape
        )

    def cdf(x):
        """A normal law whose variance is nu exp(s), where exp(s) has a gamma law."""
        x = x - drift
        first = min(2 * mp.log(abs(x) / sigma) - 10, -5) if x else -80

        def given(s):
            time = nu * mp.exp(s)
            return mp.ncdf((x - theta * time) / sigma / mp.sqrt(time)) * mp.exp(
                shape * s - mp.exp(s)
            )

        places = sorted(
            {*(first + k for k in range(0, 30, 3) if first + k < 5), -30, -8, -3, 0, 2, 5}
        )
        places = [s for s in [*places, first / 2, first / 4] if s >= first]
        before = gamma_cdf(shape, mp.exp(first)) * (mp.sign(x) + 1) / 2
        return before + mp.quad(given, sorted(places)) / mp.gamma(shape)

    return Distribution.from_characteristic(cf), cdf, True


def normal_inverse_gaussian(alpha, beta, delta):
    gamma = np.sqrt(alpha**2 - beta**2)

    def cdf(x):
        def given(s):
            v, g = mp.exp(s), mp.sqrt(alpha**2 - beta**2)
            weight = delta / mp.sqrt(2 * mp.pi * v) * mp.exp(-((delta - g * v) ** 2) / (2 * v))
            return mp.ncdf((x - beta * v) / mp.sqrt(v)) * weight

        ends = (
            mp.log(delta**2 / (200 + 2 * delta * gamma)),
            mp.log((200 + 2 * delta * gamma) / gamma**2),
        )
        return mp.quad(given, mp.linspace(*ends, 12))

    def cf(t):
        return np.exp(delta * (gamma - np.sqrt(alpha**2 - (beta + 1j * t) ** 2)))

    return Distribution.from_characteristic(cf), cdf, True


def by_plain_quadrature(formula, last):
    """Gil-Pelaez's integral by mpmath's Gauss rule, for a function that has ended at `last`."""

    def cdf(x):
        places = mp.linspace(0, last, int(40 + abs(x) * last / 6))
        integral = mp.quad(
            lambda t: mp.im(mp.expj(-t * x) * formula(t, mp)) / t, places, method="gauss-legendre"
        )
        return 0.5 - integral / mp.pi

    return Distribution.from_characteristic(lambda t: formula(t, np)), cdf, True


def cgmy(t, lib, c=1.0, g=5.0, m=10.0, y=1.5):
    powers = (m - 1j * t) ** y - lib.sqrt(m) ** (2 * y) + (g + 1j * t) ** y - lib.sqrt(g) ** (2 * y)
    return lib.exp(c * special.gamma(-y) * powers)


def heston(t, lib, kappa=1.5768, mean=0.0398, xi=0.5751, rho=-0.5711, start=0.0175):
    b = kappa - 1j * t * rho * xi
    d = lib.sqrt(b * b + (1j * t + t * t) * xi * xi)
    g, decay = (b - d) / (b + d), lib.exp(-d)
    level = (b - d - 2 * lib.log((1 - g * decay) / (1 - g))) * kappa * mean
    return lib.exp((level + (b - d) * (1 - decay) / (1 - g * decay) * start) / xi / xi)


def stable(alpha, beta):
    def cf(t):
        return np.exp(-(t**alpha) * (1 - 1j * beta * np.tan(np.pi * alpha / 2)))

    def cdf(x, beta=beta):
        """Zolotarev's integral, cut where its integrand turns."""
        if x < 0:
            return 1 - cdf(-x, -beta)
        a = mp.mpf(alpha)
        start = mp.atan(beta * mp.tan(mp.pi * a / 2)) / a

        def exponent(angle):
            sine = mp.sin(a * (start + angle)) or mp.eps**2  # a node may round onto the end
            ratio = abs(x * mp.cos(angle) / sine) ** a * mp.cos(a * start)
            return ratio ** (1 / (a - 1)) * abs(mp.cos(a * start + (a - 1) * angle) / mp.cos(angle))

        places = [-start, mp.pi / 2]
        for level in (1e-3, 1, 8, 80):
            low, high = places[:2]
            for _ in range(60):
                middle = (low + high) / 2
                low, high = (
                    (middle, high) if (exponent(middle) < level) == (a < 1) else (low, middle)
                )
            places.append(middle)
        integral = mp.quad(lambda angle: mp.exp(-min(exponent(angle), 1e4)), sorted(places)) / mp.pi
        return 1 - integral if a > 1 else (mp.pi / 2 - start) / mp.pi + integral

    return Distribution.from_characteristic(cf), cdf, True


def exponentials(scales):
    """The CDF of a sum of exponential laws with distinct scales of either sign."""

    @functools.cache
    def shares():
        return [mp.fprod(a / (mp.mpf(a) - b) for b in scales if b != a) for a in scales]

    def cdf(x):
        with mp.workdps(40 + 2 * len(scales)):
            pairs = zip(shares(), scales, strict=True)
            return (x > 0) - mp.fsum(
                w * mp.sign(a) * mp.exp(-x / a) for w, a in pairs if (a > 0) == (x > 0)
            )

    return cdf


def uniforms(widths):
    """The CDF of a sum of uniform laws from 0, by inclusion and exclusion."""
    corners = {mp.mpf(0): 1}
    with mp.workdps(60):
        for width in widths:
            for corner, sign in list(corners.items()):
                corners[corner + width] = corners.get(corner + width, 0) - sign

    def cdf(x):
        with mp.workdps(60):
            total = mp.fsum(n * (x - c) ** len(widths) for c, n in corners.items() if x > c)
            return total / mp.factorial(len(widths)) / mp.fprod(widths)

    return cdf


def gamma_claims(count, masses, shape, most):
    def cdf(x):
        return (x >= 0) * masses(0) + mp.fsum(
            masses(n) * gamma_cdf(n * mp.mpf(shape), x) for n in range(1, most)
        )

    return Distribution.compound(count, stats.gamma(shape)), cdf, True


def poisson(mean):
    return lambda n: mp.exp(-mean) * mp.mpf(mean) ** n / mp.factorial(n)


COUNTS = 1 + np.arange(1000) * 7 % 11


def blurred_histogram(x):
    """Each change in the density is a ramp in the CDF, which the noise rounds off."""
    with mp.extradps(10):
        changes = np.diff(COUNTS, prepend=0, append=0).tolist()
        ramps = ((x - k) * mp.ncdf(x - k) + mp.npdf(x - k) for k in range(1001))
        return mp.fdot(changes, ramps) / int(COUNTS.sum())


def normal_jumps(x):
    jumps = mp.fsum(poisson(4)(n) * mp.ncdf(x, -0.5 * n, mp.sqrt(n)) for n in range(1, 50))
    return jumps + (x >= 0) * mp.exp(-4)


def capped_claims(x, rate=3):
    """Each claim is min(exponential, 2). `past` counts the claims that are taken off again."""
    tail, total = mp.exp(-2), 0
    for jumps in range(int(min(x / 2, 25)) + 1 if x >= 0 else 0):
        for n in range(40):
            weight = mp.fsum(
                mp.mpf(rate) ** (jumps - past)
                / mp.factorial(jumps - past)
                * mp.binomial(n, past)
                * (-1) ** past
                for past in range(min(n, jumps) + 1)
            )
            total += (
                poisson(rate)(n) * tail**jumps * weight * (gamma_cdf(n, x - 2 * jumps) if n else 1)
            )
    return total


def by_hazard(total):
    return lambda t: -mp.expm1(-total(t)) if t > 0 else 0


def by_score(function):
    def cdf(x):
        return mp.ncdf(
            mp.findroot(
                lambda z: function(z, mp) - x, (-40, 40), "bisect", verify=False, maxsteps=200
            )
        )

    return Distribution.from_quantile(lambda u: function(special.ndtri(u), np)), cdf


def g_and_k(z, lib):
    return 3 + (1 + 0.8 * lib.tanh(z)) * lib.sqrt(1 + z * z) * z


def sine_of_a_normal(y):
    angle = mp.asin(max(min(y, 1), -1))
    ends = [(angle + 2 * mp.pi * k, -mp.pi - angle + 2 * mp.pi * k) for k in range(-12, 13)]
    return mp.fsum(mp.ncdf(high, 0, 4) - mp.ncdf(low, 0, 4) for high, low in ends)


FORM = [3.0, 1.0, -0.5, 0.1]
SCALES = (1 + np.arange(300) / 8).tolist()
TOLERANCES = [0.125, 0.25, 0.3125, 0.5, 0.75, 1.0]

CASES = [
    Case("variance-gamma, a year", *variance_gamma(1, 0.13)),
    Case("variance-gamma, a month", *variance_gamma(1 / 12, 0.011)),
    Case("variance-gamma, a day", *variance_gamma(1 / 252, 0.0)),
    Case("variance-gamma, a day, with drift", *variance_gamma(1 / 252, 5e-4)),
    Case("normal inverse Gaussian, a day", *normal_inverse_gaussian(15, -5, 0.002)),
    Case("CGMY, Y = 1.5", *by_plain_quadrature(cgmy, 16)),
    Case("Heston's log price", *by_plain_quadrature(heston, 420)),
    Case("stable(1.7, 0.5)", *stable(1.7, 0.5)),
    Case("stable(0.6, -0.3)", *stable(0.6, -0.3)),
    Case(
        "an indefinite chi-square form",
        Distribution.from_characteristic(
            lambda t: 1 / np.prod([1 - 1j * a * t for a in FORM], axis=0)
        ),
        exponentials(FORM),
    ),
    Case(
        "bathtub hazard",
        Distribution.from_hazard(lambda t: 0.05 / np.sqrt(t) + 0.01 + 3e-5 * t**2),
        by_hazard(lambda t: mp.sqrt(t) / 10 + t / 100 + t**3 / 10**5),
    ),
    Case(
        "seasonal hazard",
        Distribution.from_hazard(lambda t: 0.2 + 0.125 * np.sin(6 * t)),
        by_hazard(lambda t: t / 5 + mp.sin(3 * t) ** 2 / 24),
    ),
    Case(
        "Gompertz hazard with a cure",
        Distribution.from_hazard(lambda t: np.exp(-t / 2)),
        by_hazard(lambda t: -2 * mp.expm1(-t / 2)),
    ),
    Case("g-and-k", *by_score(g_and_k)),
    Case("sine of a normal", Distribution.transform(stats.norm(0, 4), np.sin), sine_of_a_normal),
    Case(
        "first of three failures",
        Distribution.minimum(
            [stats.weibull_min(0.5, 0, 9), stats.weibull_min(3, 0, 2), stats.expon()]
        ),
        by_hazard(lambda t: mp.sqrt(t / 9) + (t / 2) ** 3 + t),
    ),
    Case(
        "last of 1000 normals",
        Distribution.maximum([stats.norm()] * 1000),
        lambda x: mp.ncdf(x) ** 1000,
    ),
    Case(
        "six tolerances", Distribution.sum([stats.uniform()] * 6, TOLERANCES), uniforms(TOLERANCES)
    ),
    Case(
        "four exponentials of both signs",
        Distribution.sum([stats.expon()] * 4, FORM),
        exponentials(FORM),
    ),
    Case(
        "300 exponentials",
        Distribution.sum([stats.expon()] * 300, SCALES),
        exponentials(SCALES),
        True,
    ),
    Case(
        "two poles",
        Distribution.sum([stats.gamma(0.25), stats.gamma(0.375)]),
        lambda x: gamma_cdf(0.625, x),
    ),
    Case(
        "twenty Cauchy laws",
        Distribution.sum([stats.cauchy(k) for k in range(20)]),
        lambda x: 0.5 + mp.atan((x - 190) / 20) / mp.pi,
    ),
    Case(
        "two Levy laws",
        Distribution.sum([stats.levy(), stats.levy(0, 4)]),
        lambda x: mp.erfc(mp.sqrt(4.5 / x)) if x > 0 else 0,
    ),
    Case("Poisson(2) gamma(0.5) claims", *gamma_claims(stats.poisson(2), poisson(2), 0.5, 36)),
    Case("Poisson(50) gamma(2) claims", *gamma_claims(stats.poisson(50), poisson(50), 2, 140)),
    Case(
        "geometric exponential claims",
        Distribution.compound(stats.geom(1 / 64), stats.expon()),
        lambda x: gamma_cdf(1, x / 64),
    ),
    Case(
        "Poisson(4) normal jumps",
        Distribution.compound(stats.poisson(4), stats.norm(-0.5)),
        normal_jumps,
    ),
    Case(
        "Poisson(3) claims with a limit",
        Distribution.compound(
            stats.poisson(3), Distribution.transform(stats.expon(), lambda x: np.minimum(x, 2))
        ),
        capped_claims,
        True,
    ),
    Case(
        "20 strong poles",
        Distribution.sum([stats.gamma(1 / 32)] * 20),
        lambda x: gamma_cdf(0.625, x),
    ),
    Case(
        "two shifted poles",
        Distribution.sum([stats.chi2(1, 5), stats.chi2(1, 3)]),
        lambda x: gamma_cdf(1, (x - 8) / 2),
    ),
    Case("Tweedie, power 1.97", *gamma_claims(stats.poisson(32), poisson(32), 1 / 32, 110)),
    Case(
        "claims of nearly one size",
        Distribution.compound(stats.poisson(100), stats.norm(1, 1 / 256)),
        lambda x: mp.fsum(
            poisson(100)(n) * mp.ncdf(x, n, mp.sqrt(n) / 256) for n in range(10, 220)
        ),
        True,
    ),
    Case(
        "a histogram of 1,000 bins plus noise",
        Distribution.sum([Distribution.from_histogram(COUNTS, np.arange(1001)), stats.norm()]),
        blurred_histogram,
        True,
    ),
    Case(
        "a ratio of normals",
        Distribution.product([stats.norm(), stats.norm()], [1, -1]),
        lambda x: 0.5 + mp.atan(x) / mp.pi,
    ),
    Case(
        "a product of 256 daily returns",
        Distribution.product([stats.lognorm(1 / 128)] * 256),
        lambda x: mp.ncdf(8 * mp.log(x)),
    ),
]
