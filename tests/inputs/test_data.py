"""Samples and tables, as people keep them."""

import tracemalloc

import numpy as np
import pytest
from scipy import integrate, special, stats
from support import assert_keeps_promise, build, follow_remedy

import hinv
from hinv import Distribution, NumericalInverse

RNG = np.random.default_rng(0)
DATA = RNG.gamma(2, size=50_000)
U = np.concatenate([RNG.random(1000), np.linspace(0, 1, 101), np.arange(101) / 100])


@pytest.mark.parametrize("data", [DATA, DATA[:100], DATA[:3000].round(1), [7.0]])
def test_samples_equal_numpys_quantiles(data):
    steps = NumericalInverse(Distribution.from_samples(data))
    assert np.array_equal(steps(U), np.quantile(data, U, method="inverted_cdf"))
    assert np.array_equal(steps(steps.cdf(data)), data)
    linear = build(Distribution.from_samples(data, method="linear"))
    assert linear(U) == pytest.approx(np.quantile(data, U), abs=1e-8)


def test_weighted_samples():
    data, weights = DATA[:500].round(1), RNG.integers(0, 4, 500)
    steps = NumericalInverse(Distribution.from_samples(data, weights))
    assert np.array_equal(steps(U), np.quantile(data, U, method="inverted_cdf", weights=weights))
    even = build(Distribution.from_samples(data, np.full(500, 0.3), method="linear"))
    assert even(U) == pytest.approx(np.quantile(data, U), abs=1e-8)


@pytest.mark.parametrize("support", [(-np.inf, np.inf), (0, np.inf), (0, 1)])
@pytest.mark.parametrize("size", [3, 2000])
def test_kde_is_reflected(support, size):
    data, weights = RNG.random((2, size))
    width = np.sqrt(stats.gaussian_kde(data, weights=weights).covariance.item())
    images = {np.inf: [data], 1: [s * data + 2 * k for s in (1, -1) for k in range(-3, 4)]}
    centres = np.array([data, -data] if support == (0, np.inf) else images[support[1]])

    def cdf(x):
        z = (x.clip(*support)[:, None, None] - centres) / width
        inside = special.ndtr(z) - special.ndtr((support[0] - centres) / width)
        return inside.sum(axis=1) @ weights / weights.sum()

    gen = build(Distribution.from_samples(data, weights, method="kde", support=support))
    assert_keeps_promise(gen, cdf, noise=1e-14, points=200)


def test_ecdf_results():
    result = stats.ecdf(DATA[:300].round(1))
    for dist in (result, result.cdf):
        gen = NumericalInverse(dist)
        assert np.array_equal(gen(result.cdf.probabilities), result.cdf.quantiles)
    assert NumericalInverse(result.sf).ppf(0.4321) == gen.ppf(0.4321)
    censored = NumericalInverse(stats.ecdf(stats.CensoredData([1, 2], right=[3, 4])))
    assert censored.sf([1, 2, 3.9, 4]) == pytest.approx([0.75, 0.5, 0.5, 0])


@pytest.mark.parametrize("bare", [DATA, [1, 2]])
def test_a_bare_sample_is_pointed_to_from_samples(bare):
    with pytest.raises(hinv.InversionError, match="from_samples"):
        NumericalInverse(bare)


def test_masked_entries_are_left_out():
    masked = np.ma.masked_invalid([1, np.nan, 2])
    for dist in (
        Distribution.from_samples(masked),
        Distribution.from_samples([1, -999, 2], masked),
        Distribution.from_weights(masked, [1, 1, 1]),
        Distribution.from_points([1, 50, 2], cdf=masked),
        Distribution.from_histogram(masked[:2], [1, 2, 3]),
        Distribution.from_histogram([1, 1], np.ma.masked_equal([1, 2, -9], -9)),
        Distribution.mixture([stats.uniform(1), None, stats.uniform(1)], masked),
    ):
        assert NumericalInverse(dist).support() == (1, 2)


@pytest.mark.parametrize(
    ("table", "u", "x"),
    [
        ({"x": [0, 1, 1, 2], "cdf": [0, 0.3, 0.6, 1]}, 0.5, 1),
        ({"x": [0, 1, 1, 2], "pdf": [1, 1, 3, 3]}, 0.625, 1.5),
        ({"x": [3, 2, 1, 0], "sf": [0, 10, 50, 100]}, 0.7, 1.5),
        ({"x": [1, 2], "sf": [0.5, 0]}, 0.4, 1),
        ({"x": [0, 1, 2, 3], "cdf": np.float32([0, 0.5, 0.5 - 6e-8, 1])}, 0.75, 2.5),
        ({"x": [0, 1, 2, 3], "pdf": [-1e-17, 1, 1, 0]}, 0.5, 1.5),
        ({"x": [0, 2, 3], "sf": [1, 0.01, 0], "interpolation": "log"}, 0.9, 1),
        ({"x": [0, 1, 100], "cdf": [0, 1e-4, 1], "interpolation": "loglog"}, 0.25, 50),
    ],
)
def test_tables(table, u, x):
    assert NumericalInverse(Distribution.from_points(**table)).ppf(u) == pytest.approx(x)


@pytest.mark.parametrize("domain", [None, (0.5, 40), (2, 3)])
@pytest.mark.parametrize("interpolation", ["log", "loglog"])
def test_log_interpolation(interpolation, domain):
    x, pdf = np.array([0, 1, 10, 20, 100.0]), np.array([0, 5, 0.5, 0.7, 1e-9])
    scale = np.log if interpolation == "loglog" else np.asarray

    def density(t):
        return 5 * t if t < 1 else np.exp(np.interp(scale(t), scale(x[1:]), np.log(pdf[1:])))

    def area(t):
        inner = x[(x > low) & (x < t)]
        return integrate.quad(density, low, t, points=inner, epsabs=1e-13, epsrel=1e-13)[0]

    low, high = domain or (0, 100)
    gen = build(Distribution.from_points(x, pdf, interpolation=interpolation), domain=domain)
    assert [area(t) / area(high) for t in gen(U[:20])] == pytest.approx(U[:20], abs=1e-12)


def test_a_curve_that_stops_short_says_so():
    with pytest.raises(hinv.InversionError, match=r"0\.6.*rest="):
        NumericalInverse(Distribution.from_points([0, 10, 20], sf=[1, 0.7, 0.4]))


def test_histogram_of_densities():
    edges = [0, 1, 1.5, 4, 30]
    counts, heights = (np.histogram(DATA, edges, density=flag)[0] for flag in (False, True))
    gen = NumericalInverse(Distribution.from_histogram(heights, edges, density=True))
    assert gen.cdf(edges[1:]) == pytest.approx(counts.cumsum() / counts.sum())


@pytest.mark.parametrize(
    ("make", "cue"),
    [
        (lambda: Distribution.from_samples([1, np.nan, 2, np.nan]), r"data\[1\].*NaN stands in 2"),
        (lambda: Distribution.from_samples([1, 2], method="spline"), "`method`"),
        (lambda: Distribution.from_samples([1, -2], support=(0, 9)), r"data\[1\] is -2"),
        (lambda: Distribution.from_samples([1, 1], method="kde"), "no width"),
        (lambda: Distribution.from_samples(np.ma.masked_all(3)), "not masked"),
        (lambda: Distribution.from_samples(np.ones((2, 2))), "one-dimensional"),
        (lambda: Distribution.from_points([0, 2, 1, 3], [1] * 4), r"x\[2\] is 1"),
        (lambda: Distribution.from_points([3, 2, 1], [1, 1, -0.1]), r"pdf\[2\]"),
        (lambda: Distribution.from_points([3, 2, 1, 0], cdf=[1, 0.5, 0.6, 0]), r"cdf\[1\]"),
        (lambda: Distribution.from_points([-1, 2], [1, 1], interpolation="loglog"), r"x\[0\]"),
        (lambda: Distribution.from_points([1, 1], [1, 1]), "no mass"),
        (lambda: Distribution.from_weights(np.ma.masked_equal([0, 1, 2], 0), [1, 1, -1]), r"\[2\]"),
    ],
)
def test_real_mistakes_are_refused_with_their_index(make, cue):
    with pytest.raises(hinv.InversionError, match=cue):
        make()


def test_a_table_sizes_itself():
    x = np.linspace(0, 1, 150_000)
    y = 1 + RNG.random(x.size)
    area = np.cumsum(y[1:] + y[:-1], dtype=np.longdouble)
    for dist in (Distribution.from_points(x, y), Distribution.from_histogram(y[1:] + y[:-1], x)):
        assert np.abs(NumericalInverse(dist).cdf(x[1:]) - area / area[-1]).max() < 1e-12


def test_a_given_budget_binds_and_names_the_number():
    assert follow_remedy(Distribution.from_samples(DATA), max_intervals=1000).intervals == DATA.size


def peak_memory(job):
    tracemalloc.start()
    try:
        job()
        return tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()


def test_memory_of_a_long_list():
    data = RNG.random(300_000)
    assert peak_memory(lambda: NumericalInverse(Distribution.from_samples(data))) < 160 * data.size


def test_past_the_limit_little_is_allocated():
    data = np.arange(1.1e7)

    def refused():
        for make in (Distribution.from_samples, lambda x: Distribution.from_points(x, x)):
            with pytest.raises(hinv.InversionError, match="10000000"):
                make(data)

    assert peak_memory(refused) < data.nbytes / 4


def test_a_line_longer_than_any_float_is_refused():
    with pytest.raises(hinv.InversionError, match="distance overflows"):
        NumericalInverse(Distribution.from_samples([1e308, -1e308], method="linear"))
    halved = NumericalInverse(Distribution.from_samples([5e307, -5e307], method="linear"))
    assert 2 * halved.ppf(0.75) == pytest.approx(5e307, rel=1e-12)
