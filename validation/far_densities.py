"""Densities in mpmath, with SciPy's shapes, for laws whose far tails SciPy itself gets roughly."""

import mpmath as mp


def argus(x, chi):
    constant = chi**3 / mp.sqrt(2 * mp.pi) / (mp.ncdf(chi) - chi * mp.npdf(chi) - 0.5)
    return constant * x * mp.sqrt(1 - x * x) * mp.exp(-chi * chi * (1 - x * x) / 2)


def gausshyper(x, a, b, c, z):
    constant = mp.beta(a, b) * mp.hyp2f1(c, a, a + b, -z)
    return x ** (a - 1) * (1 - x) ** (b - 1) * (1 + z * x) ** -c / constant


def irwinhall(x, n):
    terms = ((-1) ** k * mp.binomial(n, k) * (x - k) ** (n - 1) for k in range(int(x) + 1))
    return mp.fsum(terms) / mp.factorial(n - 1)


def kappa4(x, h, k):
    y = (1 - k * x) ** (1 / k) if k else mp.exp(-x)
    return y / (1 - k * x) * ((1 - h * y) ** (1 / h - 1) if h else mp.exp(-y))


def landau(x):
    """In the upper tail, the integrand falls long before its sine turns."""
    with mp.workdps(25):
        scale = x * mp.pi / 2 + mp.log(mp.pi / 2)

        def height(s):
            return mp.exp(-s - s / scale * mp.log(s / scale)) * mp.sin(mp.pi * s / scale) * scale

        return mp.quad(height, [0, 1, 10, 70]) / (2 * scale**2)


def nct(x, df, nc):
    spread = df + x * x
    z = (nc * x) ** 2 / (2 * spread)
    odd = mp.sqrt(2) * nc * x / spread * mp.hyp1f1(df / 2 + 1, 1.5, z) / mp.gamma((df + 1) / 2)
    even = mp.hyp1f1((df + 1) / 2, 0.5, z) / mp.sqrt(spread) / mp.gamma(df / 2 + 1)
    constant = df ** (df / 2) * mp.gamma(df + 1) * mp.exp(-nc * nc / 2) / 2**df / mp.gamma(df / 2)
    return constant * spread ** (-df / 2) * (odd + even)


def norminvgauss(x, a, b):
    with mp.workdps(25):
        radius = mp.hypot(1, x)
        return (
            a
            * mp.besselk(1, a * radius)
            / (mp.pi * radius)
            * mp.exp(mp.sqrt(a * a - b * b) + b * x)
        )


def pearson3(x, skew):
    rate = 2 / skew
    y = rate * x + rate**2
    return abs(rate) * y ** (rate**2 - 1) * mp.exp(-y) / mp.gamma(rate**2)


def rel_breitwigner(x, rho):
    root = mp.sqrt(rho**2 + 1)
    constant = 2 * mp.sqrt(2) * rho**2 * root / (mp.pi * mp.sqrt(rho**2 + rho * root))
    return constant / ((x * x - rho**2) ** 2 + rho**2)


def trapezoid(x, c, d):
    return 2 / (1 + d - c) * min(x / c, 1, (1 - x) / (1 - d))


DENSITIES = {
    "alpha": lambda x, a: mp.npdf(a - 1 / x) / (x * x * mp.ncdf(a)),
    "argus": argus,
    "burr": lambda x, c, d: c * d * x ** (-c - 1) * (1 + x**-c) ** (-d - 1),
    "fisk": lambda x, c: c * x ** (c - 1) / (1 + x**c) ** 2,
    "foldcauchy": lambda x, c: (1 / (1 + (x - c) ** 2) + 1 / (1 + (x + c) ** 2)) / mp.pi,
    "foldnorm": lambda x, c: mp.npdf(x - c) + mp.npdf(x + c),
    "gausshyper": gausshyper,
    "genhalflogistic": lambda x, c: (
        2 * (1 - c * x) ** (1 / c - 1) / (1 + (1 - c * x) ** (1 / c)) ** 2
    ),
    "geninvgauss": lambda x, p, b: (
        x ** (p - 1) * mp.exp(-b * (x + 1 / x) / 2) / (2 * mp.besselk(p, b))
    ),
    "genlogistic": lambda x, c: c * mp.exp(-x) / (1 + mp.exp(-x)) ** (c + 1),
    "halfcauchy": lambda x: 2 / (mp.pi * (1 + x * x)),
    "invweibull": lambda x, c: c * x ** (-c - 1) * mp.exp(-(x**-c)),
    "irwinhall": irwinhall,
    "kappa3": lambda x, a: a * (a + x**a) ** (-1 - 1 / a),
    "kappa4": kappa4,
    "landau": landau,
    "levy_l": lambda x: mp.exp(1 / (2 * x)) / (-x * mp.sqrt(-2 * mp.pi * x)),
    "loglaplace": lambda x, c: c / 2 * x ** (c - 1 if x < 1 else -c - 1),
    "mielke": lambda x, k, s: k * x ** (k - 1) / (1 + x**s) ** (1 + k / s),
    "nct": nct,
    "norminvgauss": norminvgauss,
    "pareto": lambda x, b: b * x ** (-b - 1),
    "pearson3": pearson3,
    "rdist": lambda x, c: (1 - x * x) ** (c / 2 - 1) / mp.beta(0.5, c / 2),
    "rel_breitwigner": rel_breitwigner,
    "rice": lambda x, b: x * mp.exp(-(x * x + b * b) / 2) * mp.besseli(0, x * b),
    "semicircular": lambda x: 2 / mp.pi * mp.sqrt(1 - x * x),
    "skewcauchy": lambda x, a: 1 / (mp.pi * (1 + (x / (1 + a * mp.sign(x))) ** 2)),
    "skewnorm": lambda x, a: 2 * mp.npdf(x) * mp.ncdf(a * x),
    "trapezoid": trapezoid,
    "triang": lambda x, c: trapezoid(x, c, c),
}
