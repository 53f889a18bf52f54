"""Sums and compound laws."""

import pickle

import mpmath
import numpy as np
import pytest
from scipy import special, stats
from support import assert_keeps_promise, assert_tails, build, mixed

import hinv
from hinv import Distribution
from hinv._derived.component import Component

NORMALS = [stats.norm(k, 1 + k % 2) for k in range(20)]
KNOWN = {
    "poles": (Distribution.sum([stats.gamma(0.3), stats.gamma(0.4)]), stats.gamma(0.7)),
    "kinks": (Distribution.sum([stats.uniform()] * 2, [1, 3]), stats.trapezoid(0.25, 0.75, 0, 4)),
    "heavy": (Distribution.sum([stats.cauchy(), stats.cauchy(3)], [2, -1]), stats.cauchy(-3, 3)),
    "many copies": (Distribution.sum([stats.expon()] * 300), stats.gamma(300)),
    "many terms": (Distribution.sum(NORMALS), stats.norm(190, 50**0.5)),
    "far terms": (Distribution.sum([stats.norm(1e6), stats.norm(-1e6)]), stats.norm(0, 2**0.5)),
    "integers": (Distribution.sum([stats.bernoulli(0.25)] * 99), stats.binom(99, 0.25)),
    "counts and noise": (
        Distribution.sum([stats.binom(2, 0.5), stats.norm(0, 0.1)]),
        mixed([stats.norm(k, 0.1) for k in range(3)], [0.25, 0.5, 0.25]),
    ),
    "strong poles": (Distribution.sum([stats.gamma(0.05)] * 3), stats.gamma(0.15)),
    "many poles": (
        Distribution.sum([stats.gamma(0.05, 0, 2.0**-k) for k in range(20)], 2.0 ** np.arange(20)),
        stats.expon(),
    ),
    "shifted poles": (
        Distribution.sum([stats.chi2(0.5, 5), stats.chi2(1, 3)]),
        stats.chi2(1.5, 8),
    ),
    "shifts that cancel": (
        Distribution.sum([stats.gamma(2, 1e9), stats.gamma(3, -1e9)]),
        stats.gamma(5),
    ),
    "a pole moved by a transform": (
        Distribution.sum([Distribution.transform(stats.chi2(1), lambda x: x + 3), stats.chi2(1)]),
        stats.chi2(2, 3),
    ),
    "a pole at each count": (
        Distribution.sum([stats.binom(2, 0.5), stats.gamma(0.5, 1)]),
        mixed([stats.gamma(0.5, k) for k in (1, 2, 3)], [0.25, 0.5, 0.25]),
    ),
    "geometric count": (
        Distribution.compound(stats.geom(1 / 64), stats.expon()),
        stats.expon(0, 64),
    ),
    "integer claims": (
        Distribution.compound(stats.poisson(-3 * np.log(0.5)), stats.logser(0.5)),
        stats.nbinom(3, 0.5),
    ),
}


@pytest.mark.parametrize(("dist", "truth"), KNOWN.values(), ids=KNOWN)
def test_known_laws(dist, truth):
    gen = build(dist)
    assert_keeps_promise(gen, truth.cdf, noise=2e-14)
    assert max(gen.tail_limits) < 1e-10
    assert gen.report().passed


@pytest.mark.parametrize("count", [stats.poisson(0.5), stats.poisson(60), stats.binom(9, 0.4)])
def test_gamma_claims(count):
    n = np.arange(1, 200)[:, None]
    # SciPy's Poisson masses are off by up to 1e-13, by how the platform rounds its logs.
    weights = count.pmf(n[:, 0]) * count.sf(0) / count.pmf(n).sum()
    gen = build(Distribution.compound(count, stats.gamma(1.5)))

    def cdf(x):
        some = weights @ special.gammainc(1.5 * n, np.maximum(x, 0))
        return count.pmf(0) * (x >= 0) + some

    assert_keeps_promise(gen, cdf, [0], noise=5e-14, points=1000)
    assert count.pmf(0) < 1e-20 or gen.ppf(count.pmf(0) / 2) == 0


@pytest.mark.parametrize(("power", "dispersion"), [(1.95, 5), (1.99, 1), (1.999, 1)])
def test_tweedie_near_the_gamma_law(power, dispersion):
    mean, shape = 1 / (dispersion * (2 - power)), (2 - power) / (power - 1)
    n = np.arange(1, mean + 12 * mean**0.5 + 30)
    logs = np.log(mean / n).cumsum()
    weights = np.exp(logs - logs.max())
    weights *= -np.expm1(-mean) / weights.sum()

    def cdf(x):
        some = weights @ special.gammainc(shape * n[:, None], np.maximum(x, 0))
        return np.exp(-mean) * (x >= 0) + some

    gen = build(Distribution.compound(stats.poisson(mean), stats.gamma(shape)))
    assert_keeps_promise(gen, cdf, noise=5e-14, points=200)


def test_claims_with_a_pole_at_both_ends():
    """Under 1, only the poles at 0 and the first claim's at 1 are in reach."""
    gen = build(Distribution.compound(stats.binom(2, 0.5), stats.beta(0.5, 0.5)))

    def two(x):
        return mpmath.quad(
            lambda a: mpmath.asin(mpmath.sqrt(abs(x - mpmath.sin(a) ** 2))),
            [0, mpmath.asin(mpmath.sqrt(x))],
        )

    for u in (0.26, 0.5, 0.8):
        x = gen.ppf(u)
        found = 0.25 + np.arcsin(x**0.5) / np.pi + float(two(x)) / np.pi**2
        assert found == pytest.approx(u, abs=1e-12)


def blurred(edges, counts, sigma):
    def cdf(x):
        z = (x[:, None] - edges) / sigma
        ramp = sigma * (stats.norm.pdf(z) - np.abs(z) * special.ndtr(-np.abs(z)))
        shares = np.clip(x[:, None] - edges[:-1], 0, np.diff(edges)) - np.diff(ramp)
        return shares / np.diff(edges) @ counts / counts.sum()

    return cdf


@pytest.mark.parametrize(("bins", "sigma"), [(300, 0.5), (3000, 40)])
def test_a_histogram_plus_noise(bins, sigma):
    edges, counts = np.arange(bins + 1.0), np.random.default_rng(0).random(bins)
    gen = build(
        Distribution.sum([Distribution.from_histogram(counts, edges), stats.norm(0, sigma)])
    )
    assert_keeps_promise(gen, blurred(edges, counts, sigma), noise=5e-14, points=400)


def test_a_line_beside_a_dip_is_not_passed_over():
    edges, counts = np.arange(1001.0), np.ones(1000)
    counts[[337, 338]] = 2, 0
    gen = build(Distribution.sum([Distribution.from_histogram(counts, edges), stats.norm(0, 0.5)]))
    x = np.linspace(335, 341, 25)
    assert gen.cdf(x) == pytest.approx(blurred(edges, counts, 0.5)(x), abs=2e-12)


def test_noise_hides_sums_of_samples_that_cannot_be_listed():
    values = np.random.default_rng(0).random(300)
    gen = build(Distribution.sum([*[Distribution.from_samples(values)] * 3, stats.norm(0, 0.2)]))
    t = (np.arange(400) + 0.5) / 8
    cf = np.exp(1j * np.outer(t, values)).mean(axis=1) ** 3 * np.exp(-0.02 * t**2)
    assert_keeps_promise(
        gen,
        lambda x: 0.5 - (np.exp(-1j * np.outer(x, t)) @ (cf / t)).imag / 8 / np.pi,
        noise=5e-14,
        points=400,
    )


def test_a_billion_claims():
    gen = build(Distribution.compound(stats.poisson(1e9), stats.expon()), u_resolution=1e-8)
    z = (gen.ppf(special.ndtr(2)) - 1e9) / np.sqrt(2e9)
    assert z == pytest.approx(2 + 3e9 / 2e9**1.5, abs=3e-7)  # Cornish and Fisher's first term


def test_few_terms_keep_tails_that_are_asked_for():
    gen, truth = build(Distribution.sum([stats.expon()] * 3), tail_limit=1e-100), stats.gamma(3)
    assert gen.tail_limits == (1e-100, 1e-100)
    assert_tails(gen, truth.cdf, truth.sf)


def test_a_domain_far_in_the_tail():
    gen = build(Distribution.sum([stats.expon()] * 3), domain=(40, np.inf))
    assert_keeps_promise(
        gen, lambda x: 1 - stats.gamma.sf(x, 3) / stats.gamma.sf(40, 3), noise=5e-14
    )


def test_a_sparse_lattice_keeps_its_tails():
    claim = Distribution.from_weights([1, 10_000], [1, 1])
    gen = build(Distribution.compound(stats.poisson(6), claim))
    assert gen.isf(1e-15) // 10_000 == stats.poisson.isf(1e-15, 3)


def test_decimal_values_meet():
    gen = build(Distribution.sum([Distribution.from_weights([0.1, 0.2], [1, 1])] * 2))
    assert gen.ppf([0.1, 0.5, 0.9]).tolist() == [0.2, 0.3, 0.4]


def test_minutes_in_hours_lie_on_a_lattice():
    minutes = np.random.default_rng(0).integers(1, 300, 500)
    gen = build(Distribution.compound(stats.poisson(12), Distribution.from_samples(minutes / 60)))
    claim = np.bincount(minutes, minlength=2**15) / minutes.size
    masses = np.fft.irfft(np.exp(12 * (np.fft.rfft(claim) - 1)))
    hours = np.arange(masses.size) / 60
    assert np.abs(gen.cdf(hours[:4000]) - masses.cumsum()[:4000]).max() <= 1e-12
    assert np.isin(gen.rvs(1000, random_state=1), hours).all()


def test_mass_at_infinity_adds_up():
    part = Distribution.from_weights([1, np.inf], [3, 1])
    assert build(Distribution.sum([part, part, stats.expon()])).sf(1e9) == pytest.approx(7 / 16)
    assert build(Distribution.compound(stats.poisson(4), part)).cdf(1e9) == pytest.approx(
        np.exp(-1)
    )


def test_an_inner_law_is_tabulated_once():
    points = []

    def cdf(x):
        points.append(x.size)
        return special.ndtr(x)

    def cost(copies):
        points.clear()
        inner = Distribution(cdf=cdf)
        build(Distribution.sum([Distribution.sum([inner] * copies)] * copies), u_resolution=1e-8)
        return sum(points)

    assert cost(9) < 2 * cost(2)


def test_forms_nest_and_pickle():
    parts = [Distribution.transform(stats.uniform(), np.log), hinv.NumericalInverse(stats.expon())]
    dist = pickle.loads(pickle.dumps(Distribution.sum(parts)))
    assert_keeps_promise(build(dist, u_resolution=1e-10), stats.laplace.cdf)


@pytest.mark.parametrize(
    ("dist", "cue"),
    [
        (Distribution.compound(stats.norm(5), stats.expon()), "count must be"),
        (Distribution.compound(stats.skellam(1, 2), stats.expon()), "has the value -1"),
        (Distribution.sum([stats.norm(), "a"]), "component at index 1"),
        (Distribution.sum([Distribution.from_weights([1, np.inf], [1, 1])], [-1]), "-inf"),
    ],
)
def test_refusals(dist, cue):
    with pytest.raises(hinv.InversionError, match=cue):
        build(dist)


def test_copies_of_a_library_law_are_tabulated_once(monkeypatch):
    tabulated = []
    of = Component.of
    monkeypatch.setattr(Component, "of", lambda *parts: tabulated.append(parts) or of(*parts))
    terms = [stats.norm(k, scale=1 + k % 2) for k in range(1, 21)]
    gen = hinv.NumericalInverse(Distribution.sum(terms))
    assert_keeps_promise(gen, stats.norm(210, 50**0.5).cdf)
    assert len(tabulated) == 1


def test_laws_that_hold_data_are_not_taken_for_copies():
    terms = [stats.rv_histogram((counts, [0, 1, 2]), name="norm")() for counts in ([1, 3], [3, 1])]
    assert hinv.NumericalInverse(Distribution.sum(terms)).mean() == pytest.approx(2)
