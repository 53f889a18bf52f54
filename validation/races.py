"""The races of benchmark.py: each call of hinv, beside the quickest plain way in NumPy or SciPy.

Each group takes a random generator, which picks its laws. It yields a name, and a function from a
size to the two jobs. A size of 1 means plain floats.
"""

import compileall
import functools
import subprocess
import sys
import tempfile
from pathlib import Path
from types import SimpleNamespace

import numpy as np
from scipy import special, stats
from scipy.optimize import elementwise
from scipy.stats import qmc, sampling

import hinv
from hinv import Batch, Distribution, Family, Joint, NumericalInverse

# A set-up is timed up to this many variates, and many tables have this many rows.
DRAWS = 1000
ROWS = 20


def sized(values):
    """One value as a Python number."""
    return values.item() if values.size == 1 else values


def calls(ours, peers, draw):
    """Yield a race for each method that has a peer. `draw(n)` gives u, x and the parameters."""

    def race(name, n):
        u, x, *parameters = map(sized, draw(n))
        point = () if name in ("rvs", "mean", "std") else (u if name in ("ppf", "isf") else x,)
        packed = [tuple(parameters)] if len(parameters) > 1 else parameters
        if name == "rvs" and not parameters:
            point = (None if n == 1 else n,)
        peer = functools.partial(peers[name], *point, *parameters)
        return functools.partial(getattr(ours, name), *point, *packed), peer

    for name in peers:
        yield name, functools.partial(race, name)


def frozen(law, *names):
    return {name: getattr(law, name) for name in names}


def of_one_law(gen, peers, rng):
    def draw(n):
        return rng.random(n), gen.rvs(n, rng)

    return calls(gen, peers, draw)


def sobol(n, d=1):
    return qmc.Sobol(d, rng=1).random(n)


def smooth_law(rng):
    a, b = rng.uniform(1.2, 9, 2)
    law, peers = [
        (stats.gamma(a), {
            "ppf": lambda u: special.gammaincinv(a, u), "isf": lambda u: special.gammainccinv(a, u),
            "cdf": lambda x: special.gammainc(a, x), "sf": lambda x: special.gammaincc(a, x),
            "rvs": lambda n: rng.gamma(a, 1, n),
        }),
        (stats.beta(a, b), {
            "ppf": lambda u: special.betaincinv(a, b, u),
            "isf": lambda u: special.betainccinv(a, b, u),
            "cdf": lambda x: special.betainc(a, b, x),
            "sf": lambda x: special.betainc(b, a, 1 - x), "rvs": lambda n: rng.beta(a, b, n),
        }),
        (stats.t(a + 3), {
            "ppf": lambda u: special.stdtrit(a + 3, u), "isf": lambda u: -special.stdtrit(a + 3, u),
            "cdf": lambda x: special.stdtr(a + 3, x), "sf": lambda x: special.stdtr(a + 3, -x),
            "rvs": lambda n: rng.standard_t(a + 3, n),
        }),
    ][rng.integers(3)]  # fmt: skip
    gen = NumericalInverse(law, random_state=rng)
    yield from of_one_law(gen, peers | frozen(law, "pdf", "logpdf", "logcdf", "logsf"), rng)

    def window(n):
        u, low = sized(rng.random(n)), sized(gen.rvs(n, rng))
        return lambda: gen.isf(u, domain=(low, np.inf)), lambda: peers["isf"](u * peers["sf"](low))

    yield "a window", window
    yield "qrvs", lambda n: (lambda: gen.qrvs(n, random_state=1), lambda: peers["ppf"](sobol(n)))
    yield "mean", lambda n: n == 1 and (gen.mean, law.mean)
    yield "expect", lambda n: n == 1 and (lambda: gen.expect(np.cos), lambda: law.expect(np.cos))


def count(rng):
    mean, trials, p = rng.uniform(3, 90), int(rng.integers(20, 400)), rng.uniform(0.1, 0.9)
    law, draw = [
        (stats.poisson(mean), lambda n: rng.poisson(mean, n)),
        (stats.binom(trials, p), lambda n: rng.binomial(trials, p, n)),
        (stats.nbinom(mean, p), lambda n: rng.negative_binomial(mean, p, n)),
    ][rng.integers(3)]
    k = np.arange(law.isf(1e-15) + 1)
    below, above = law.cdf(k), law.sf(k)
    peers = {"rvs": draw, "ppf": below.searchsorted} | frozen(law, "cdf", "sf", "pmf", "logpmf")
    peers |= {"isf": lambda u: (-above).searchsorted(-u)} | frozen(law, "logsf")
    yield from of_one_law(NumericalInverse(law, random_state=rng), peers, rng)

    def by_guide():
        return sampling.DiscreteGuideTable(law.pmf(k), random_state=rng).rvs(DRAWS)

    yield "set-up", lambda n: n == 1 and (lambda: NumericalInverse(law).rvs(DRAWS, rng), by_guide)


def wide_count(rng):
    r, p = rng.uniform(0.5, 5), 10 ** rng.uniform(-6, -4)
    law = stats.nbinom(r, p)
    peers = {"rvs": lambda n: rng.negative_binomial(r, p, n)} | frozen(law, "ppf", "cdf", "pmf")
    return of_one_law(NumericalInverse(law, random_state=rng), peers, rng)


def rough_table(rng, size):
    return np.cumsum(rng.random(size + 1) + 0.1), rng.random(size + 1)


def summed(masses):
    sums = np.concatenate([[0], np.cumsum(masses)])
    return sums / sums[-1]


def data(rng):
    x, y = rough_table(rng, int(10 ** rng.uniform(1.5, 4)))
    gen = NumericalInverse(Distribution.from_points(x, y), random_state=rng)
    sums = summed((y[1:] + y[:-1]) * np.diff(x))
    peers = {"ppf": lambda u: np.interp(u, sums, x), "cdf": lambda at: np.interp(at, x, sums)}
    peers |= {"rvs": lambda n: np.interp(rng.random(n), sums, x)}
    peers |= {"pdf": lambda at: np.interp(at, x, y)}
    for name, race in of_one_law(gen, peers, rng):
        yield f"points, {name}", race
    bins = NumericalInverse(Distribution.from_histogram(y[1:], x, density=False), random_state=rng)
    sums_of_bins = summed(y[1:])
    peers = {"ppf": lambda u: np.interp(u, sums_of_bins, x)}
    peers |= {"cdf": lambda at: np.interp(at, x, sums_of_bins)}
    for name, race in of_one_law(bins, peers, rng):
        yield f"bins, {name}", race
    weights, shares = NumericalInverse(Distribution.from_weights(x, y), random_state=rng), summed(y)
    peers = {"rvs": lambda n: x[shares[1:].searchsorted(rng.random(n))]}
    peers |= {"cdf": lambda at: shares[x.searchsorted(at, side="right")]}
    for name, race in of_one_law(weights, peers, rng):
        yield f"weights, {name}", race


def data_set_up(rng):
    def interpolated(x, masses):
        return np.interp(rng.random(DRAWS), summed(masses), x)

    def race(make, peer, n):
        x, y = rough_table(rng, n)
        return n > 1 and (lambda: NumericalInverse(make(x, y)).rvs(DRAWS, rng), lambda: peer(x, y))

    for name, make, peer in (
        ("from_points", Distribution.from_points,
         lambda x, y: interpolated(x, (y[1:] + y[:-1]) * np.diff(x))),
        ("from_histogram", lambda x, y: Distribution.from_histogram(y[1:], x),
         lambda x, y: interpolated(x, y[1:])),
        ("from_weights", Distribution.from_weights,
         lambda x, y: rng.choice(x, DRAWS, p=y / y.sum())),
        ("from_samples", lambda x, y: Distribution.from_samples(y, method="linear"),
         lambda x, y: np.quantile(y, rng.random(DRAWS))),
    ):  # fmt: skip
        yield name, functools.partial(race, make, peer)


def law_set_up(rng):
    """Against SciPy's inversion of the same law, from a function that is written by hand."""
    a, b = rng.uniform(1.5, 6, 2)
    gamma, normal = stats.gamma(a), stats.norm(b)

    def density(x):
        return np.exp(-(np.abs(x) ** a) / b)

    def by_density(pdf, domain=None, center=1.0):
        law = SimpleNamespace(pdf=pdf)
        return lambda: sampling.NumericalInversePolynomial(
            law, domain=domain, center=center, u_resolution=1e-12
        )

    def skewed(s):
        return np.exp(2j * s - s * s / 2) / (1 - 1j * s)

    positive = (0, np.inf)
    for name, law, peer in (
        ("a SciPy law", gamma, lambda: sampling.NumericalInverseHermite(gamma)),
        ("a density", Distribution(pdf=density), by_density(density, center=0.1)),
        ("a mixture", Distribution.mixture([gamma, normal], [1, 1]),
         by_density(lambda x: gamma.pdf(x) + normal.pdf(x))),
        ("from_hazard", Distribution.from_hazard(lambda t: a * t ** (a - 1)),
         by_density(lambda t: t ** (a - 1) * np.exp(-(np.float64(t) ** a)), positive)),
        ("transform", Distribution.transform(gamma, np.sqrt),
         by_density(lambda y: y * gamma.pdf(y * y), positive)),
        ("maximum", Distribution.maximum([gamma] * 3),
         by_density(lambda x: gamma.cdf(x) ** 2 * gamma.pdf(x), positive, a)),
        ("sum", Distribution.sum([normal, stats.expon()]),
         by_density(stats.exponnorm(1, b).pdf, center=b)),
        ("from_characteristic", Distribution.from_characteristic(skewed),
         by_density(stats.exponnorm(1, 2).pdf)),
    ):  # fmt: skip
        yield name, lambda n, law=law, peer=peer: n == 1 and (lambda: NumericalInverse(law), peer)


def family(rng):
    ends = 10 ** rng.uniform(-0.5, 0.3), 10 ** rng.uniform(1, 2)
    shapes = Family(stats.gamma, ends, random_state=rng)

    def draw(n):
        a = rng.uniform(*ends, n)
        return rng.random(n), rng.gamma(a), a

    peers = {
        "ppf": lambda u, a: special.gammaincinv(a, u),
        "isf": lambda u, a: special.gammainccinv(a, u),
        "cdf": lambda x, a: special.gammainc(a, x), "sf": lambda x, a: special.gammaincc(a, x),
        "rvs": rng.gamma,
    }  # fmt: skip
    yield from calls(shapes, peers | frozen(stats.gamma, "pdf", "logpdf", "mean", "std"), draw)

    def window(n):
        u, x, a = map(sized, draw(n))
        return (
            lambda: shapes.isf(u, a, domain=(x, np.inf)),
            lambda: special.gammainccinv(a, u * special.gammaincc(a, x)),
        )

    yield "a window", window


def two_parameters(rng):
    ends = rng.uniform(0.8, 2), rng.uniform(8, 20)
    shapes = Family(stats.beta, [ends, ends], 1e-8, random_state=rng)

    def draw(n):
        a, b = rng.uniform(*ends, (2, n))
        return rng.random(n), rng.beta(a, b), a, b

    peers = {"ppf": lambda u, a, b: special.betaincinv(a, b, u), "rvs": rng.beta}
    peers |= {"cdf": lambda x, a, b: special.betainc(a, b, x)}
    return calls(shapes, peers | frozen(stats.beta, "logpdf", "mean"), draw)


def count_families(rng):
    most = 10 ** rng.uniform(1, 2.5)

    def means(n):
        mean = rng.uniform(0.5, most, n)
        return rng.random(n), rng.poisson(mean) + 0.0, mean

    def binomials(n):
        trials, p = rng.integers(1, 10 * most, n), rng.uniform(0.02, 0.98, n)
        return rng.random(n), rng.binomial(trials, p) + 0.0, trials, p

    def negatives(n):
        r, p = rng.uniform(0.5, most, n), rng.uniform(0.05, 0.95, n)
        return rng.random(n), rng.negative_binomial(r, p) + 0.0, r, p

    for law, ours, sampler, draw in (
        (stats.poisson, Family(stats.poisson, (0.5, most), random_state=rng), rng.poisson, means),
        (stats.binom, Family.binomial(random_state=rng), rng.binomial, binomials),
        (
            stats.nbinom,
            Family.negative_binomial(random_state=rng),
            rng.negative_binomial,
            negatives,
        ),
    ):
        peers = {"rvs": sampler} | frozen(law, "ppf", "cdf", "logpmf", "mean")
        for name, race in calls(ours, peers, draw):
            yield f"{law.name}, {name}", race


def by_row(index, points, job):
    """Each row's points go through NumPy together."""
    if np.ndim(index) == 0:
        return job(index, points)
    found = np.empty(points.size)
    for row in range(ROWS):
        own = index == row
        found[own] = job(row, points[own])
    return found


def batch(rng):
    x = rough_table(rng, int(10 ** rng.uniform(1.5, 3)))[0]
    pdf = rng.random((ROWS, x.size))
    sums = np.array([summed((y[1:] + y[:-1]) * np.diff(x)) for y in pdf])
    rows = Batch.from_points(x, pdf, random_state=rng)

    def draw(n):
        return rng.random(n), rng.uniform(x[0], x[-1], n), rng.integers(ROWS, size=n)

    def ppf(u, index):
        return by_row(index, u, lambda row, own: np.interp(own, sums[row], x))

    peers = {
        "ppf": ppf,
        "cdf": lambda at, index: by_row(index, at, lambda row, own: np.interp(own, x, sums[row])),
        "pdf": lambda at, index: by_row(index, at, lambda row, own: np.interp(own, x, pdf[row])),
        "rvs": lambda index: ppf(rng.random(np.shape(index) or None), index),
        "mean": lambda index: (np.trapezoid(pdf * x, x) / np.trapezoid(pdf, x))[index],
    }
    for name, race in calls(rows, peers, draw):
        yield f"points, {name}", race

    shapes = rng.uniform(1, 9, ROWS)
    laws = Batch([stats.gamma(a) for a in shapes], random_state=rng)

    def of_laws(n):
        index = rng.integers(ROWS, size=n)
        return rng.random(n), rng.gamma(shapes[index]), index

    peers = {
        "ppf": lambda u, index: special.gammaincinv(shapes[index], u),
        "cdf": lambda at, index: special.gammainc(shapes[index], at),
        "rvs": lambda index: rng.gamma(shapes[index]),
        "logpdf": lambda at, index: stats.gamma.logpdf(at, shapes[index]),
        "mean": lambda index: stats.gamma.mean(shapes[index]),
    }
    for name, race in calls(laws, peers, of_laws):
        yield f"laws, {name}", race

    def set_up(make, peer, n):
        y = rng.random((max(n // 50, 1), 50))
        u, index = rng.random((len(y), 20)), np.arange(len(y))[:, None]
        return n > 1 and (
            lambda: make(y).ppf(u, index),
            lambda: [peer(*each) for each in zip(u, y, strict=True)],
        )

    grid = np.arange(50.0)
    for name, make, peer in (
        ("from_points", lambda y: Batch.from_points(grid, y),
         lambda u, y: np.interp(u, summed(y[1:] + y[:-1]), grid)),
        ("from_weights", lambda y: Batch.from_weights(grid, y),
         lambda u, y: grid[summed(y)[1:].searchsorted(u)]),
        ("from_samples", lambda y: Batch.from_samples(y, method="linear"),
         lambda u, y: np.quantile(y, u)),
    ):  # fmt: skip
        yield name, functools.partial(set_up, make, peer)


def joint_race(rng, d, model, name, peer, n):
    count = max(n // d, 1)
    u = rng.random((count, d) if n > 1 else d)
    given = {"rvs": count, "qrvs": count, "__call__": u}.get(name)
    given = model(u) if given is None else given
    return lambda: getattr(model, name)(given), lambda: peer(given)


def joint(rng):
    d = int(rng.integers(3, 9))
    shapes, theta = rng.uniform(1.5, 9, d), rng.uniform(1.5, 4)
    corr = np.eye(d) + rng.uniform(0.1, 0.7) * (1 - np.eye(d))
    factor = np.linalg.cholesky(corr).T
    undo, normal = np.linalg.inv(factor), stats.multivariate_normal(cov=corr)
    gens = [NumericalInverse(stats.gamma(a)) for a in shapes]

    def ppf(u):
        return special.gammaincinv(shapes, u)

    def scores(x):
        return special.ndtri(special.gammainc(shapes, x))

    def gaussian_logs(x):
        z = scores(x)
        return normal.logpdf(z) + (stats.gamma.logpdf(x, shapes) + z * z / 2).sum(axis=-1)

    def student(n):
        t = rng.standard_normal((n, d)) @ factor / np.sqrt(rng.chisquare(5, (n, 1)) / 5)
        return ppf(special.stdtr(5, t))

    def frail(psi, frailty):
        return lambda n: ppf(psi(rng.standard_exponential((n, d)) / frailty((n, 1))))

    kept = -np.expm1(-theta)
    for title, copula, peers in (
        ("independent", None, {
            "__call__": ppf, "rvs": lambda n: rng.gamma(shapes, size=(n, d)),
            "qrvs": lambda n: ppf(sobol(n, d)), "to_uniform": lambda x: special.gammainc(shapes, x),
            "logpdf": lambda x: stats.gamma.logpdf(x, shapes).sum(axis=-1),
        }),
        ("Gaussian", hinv.GaussianCopula(corr), {
            "__call__": lambda u: ppf(special.ndtr(special.ndtri(u) @ factor)),
            "to_normal": lambda x: scores(x) @ undo, "logpdf": gaussian_logs,
        }),
        ("Student", hinv.StudentCopula(corr, 5), {"rvs": student}),
        ("Clayton", hinv.ClaytonCopula(theta), {
            "rvs": frail(lambda t: (1 + t) ** (-1 / theta), lambda n: rng.gamma(1 / theta, size=n)),
        }),
        ("Gumbel", hinv.GumbelCopula(2), {
            "rvs": frail(lambda t: np.exp(-np.sqrt(t)),
                         lambda n: 0.5 / rng.standard_normal(n) ** 2),
        }),
        ("Frank", hinv.FrankCopula(theta), {
            "rvs": frail(lambda t: -np.log1p(-kept * np.exp(-t)) / theta,
                         lambda n: rng.logseries(kept, n)),
        }),
    ):  # fmt: skip
        model = Joint(gens, copula, random_state=rng)
        for name, peer in peers.items():
            race = functools.partial(joint_race, rng, d, model, name, peer)
            yield f"{title}, {name.strip('_')}", race

    def prior(u):
        first = special.gammaincinv(shapes[0], u[..., 0])
        return np.stack([first, special.gammaincinv(1 + np.minimum(first, 8), u[..., 1])], axis=-1)

    given = Family(stats.gamma, (1, 9)).given(lambda x: 1 + np.minimum(x[:, 0], 8))
    nested = Joint([gens[0], given])
    side = int(rng.integers(20, 300))
    counts = rng.random((side, side))
    image, sums = Joint.from_histogram(counts, [np.arange(side + 1.0)] * 2), summed(counts)[1:]

    def pixels(n):
        cells = np.divmod(sums.searchsorted(rng.random(n)), side)
        return np.column_stack(cells) + rng.random((n, 2))

    def given_race(n):
        u = rng.random((n // 2, 2) if n > 1 else 2)
        return lambda: nested(u), lambda: prior(u)

    yield "a given column", given_race
    yield "an image, rvs", lambda n: (lambda: image.rvs(n, rng), lambda: pixels(n))


def mixtures(rng):
    count, d = rng.integers(3, 12), int(rng.integers(3, 7))
    weights, means = rng.dirichlet(np.full(count, 3)), rng.normal(0, 3, (count, d))
    covariances = stats.wishart(2 * d, np.eye(d) / d).rvs(count, rng)
    roots = np.linalg.cholesky(covariances)
    normals = list(map(stats.multivariate_normal, means, covariances))

    def miss(x, u, *rows):
        shares, centres, scales = np.reshape(rows, (3, count, -1))
        return (shares * special.ndtr((x - centres) / scales)).sum(axis=0) - u

    def by_root_finding(u):
        u = np.atleast_2d(u)
        x, z, shares = np.empty(u.shape), np.zeros((count, d, len(u))), weights[:, None]
        for k in range(d):
            centres = means[:, k, None] + np.einsum("cj,cjn->cn", roots[:, k], z)
            scales = roots[:, k, k, None]
            rows = *shares / shares.sum(axis=0), *centres, *scales
            x[:, k] = elementwise.find_root(miss, (-99, 99), args=(u[:, k], *rows)).x
            z[:, k] = (x[:, k] - centres) / scales
            shares = shares * np.exp(-(z[:, k] ** 2) / 2) / scales
        return x

    def by_picking(n):
        picked = rng.choice(count, n, p=weights)
        return means[picked] + np.einsum("nij,nj->ni", roots[picked], rng.standard_normal((n, d)))

    def logpdf(x):
        each = [
            np.log(weight) + law.logpdf(x) for weight, law in zip(weights, normals, strict=True)
        ]
        return special.logsumexp(each, axis=0)

    one = {
        "__call__": lambda u: means[0] + special.ndtri(u) @ roots[0].T,
        "rvs": lambda n: normals[0].rvs(n, rng),
        "logpdf": normals[0].logpdf,
    }
    several = {"__call__": by_root_finding, "rvs": by_picking, "logpdf": logpdf}
    for title, model, peers in (
        ("one normal", Joint(normals[:1], random_state=rng), one),
        ("several", Joint.from_mixture(weights, means, covariances, random_state=rng), several),
    ):
        for name, peer in peers.items():
            race = functools.partial(joint_race, rng, d, model, name, peer)
            yield f"{title}, {name.strip('_')}", race


def in_numba(rng):
    import numba

    a = rng.uniform(1.5, 9)

    @numba.njit
    def ours(draw, rng, n, *theta):
        return sum([draw(rng.random(), *theta) for _ in range(n)])

    gamma = numba.njit(lambda rng, n, a: sum([rng.standard_gamma(a) for _ in range(n)]))
    poisson = numba.njit(lambda rng, n, a: sum([rng.poisson(a) for _ in range(n)]))
    for name, sampler, theta, peer in (
        ("a law", NumericalInverse(stats.gamma(a)), (), gamma),
        ("a count", NumericalInverse(stats.poisson(a)), (), poisson),
        ("a family", Family(stats.gamma, (1, 10)), (a,), gamma),
    ):
        draw = hinv.numba.jit(sampler)
        yield name, lambda n, draw=draw, theta=theta, peer=peer: (
            lambda: ours(draw, rng, n, *theta), lambda: peer(rng, n, a),
        )  # fmt: skip


def in_jax(rng):
    import jax

    jax.config.update("jax_enable_x64", True)
    a = rng.uniform(1.5, 9)
    normal, gamma = NumericalInverse(stats.norm()), NumericalInverse(stats.gamma(a))
    key = jax.random.key(0)

    def race(gen, peer, n):
        u = jax.numpy.asarray(rng.random(n))
        ours, theirs = jax.jit(functools.partial(hinv.array_api.ppf, gen)), jax.jit(peer)
        return lambda: ours(u).block_until_ready(), lambda: theirs(u).block_until_ready()

    yield "the normal law", functools.partial(race, normal, jax.scipy.special.ndtri)
    yield "a gamma law", functools.partial(race, gamma, lambda u: jax.random.gamma(key, a + 0 * u))


def in_dask(rng):
    import dask.array

    a = rng.uniform(1.5, 9)
    gen = NumericalInverse(stats.gamma(a))

    def mapped(n):
        u = dask.array.from_array(rng.random(n), chunks=max(n // 2, 1))
        return lambda: gen(u).compute(), lambda: special.gammaincinv(a, u).compute()

    yield "a call", mapped
    yield "rvs", lambda n: (
        lambda: hinv.dask.rvs(gen, n, seed=1).compute(),
        lambda: dask.array.random.default_rng(1).gamma(a, size=n).compute(),
    )  # fmt: skip


def command_line(rng):
    a = round(rng.uniform(1.5, 9), 2)
    compileall.compile_dir(Path(hinv.__file__).parent, quiet=1)  # as an install does

    def run(*words):
        with tempfile.TemporaryDirectory() as folder:
            subprocess.run([sys.executable, *words, Path(folder) / "x.csv"], check=True)

    script = "import sys, numpy, scipy.stats; numpy.savetxt(sys.argv[1], scipy.stats.gamma.rvs({}))"
    yield "sample", lambda n: (
        lambda: run("-m", "hinv", "sample", f"gamma({a})", "-n", str(n), "-o"),
        lambda: run("-c", script.format(f"{a}, size={n}")),
    )  # fmt: skip


GROUPS = {
    "Smooth law": smooth_law,
    "Count": count,
    "Wide count": wide_count,
    "Data": data,
    "Set-up from data": data_set_up,
    "Set-up from a law": law_set_up,
    "Family": family,
    "Two parameters": two_parameters,
    "Family of counts": count_families,
    "Batch": batch,
    "Joint": joint,
    "Numba": in_numba,
    "JAX": in_jax,
    "Dask": in_dask,
    "Command line": command_line,
    "Mixture": mixtures,
}
