"""The table's own functions, and a window for each draw."""

import tracemalloc

import numpy as np
import pytest
from scipy import special, stats
from support import Optional

import hinv
from hinv import Distribution, NumericalInverse

dask = Optional("dask", "dask.array")

RNG = np.random.default_rng(0)
GAPPED = NumericalInverse(Distribution.from_histogram([1, 0, 1, 0, 2], np.arange(6)))


def test_cdf_sf_and_pdf(normal):
    x = np.append(np.linspace(-8, 8, 2001), normal._table.knots()[5:-5])
    assert np.abs(normal.cdf(x) - special.ndtr(x)).max() < 1e-12
    assert np.abs(normal.sf(x) / special.ndtr(-x) - 1).max() < 1e-3
    assert np.abs(normal.pdf(x) - stats.norm.pdf(x)).max() < 1e-8
    for function in (normal.cdf, normal.sf, normal.pdf):
        assert function(float(x[7])) == function(x)[7] and np.isnan(function(np.nan))
        assert np.array_equal(function(dask.array.from_array(x, 500)).compute(), function(x))
    assert GAPPED.pdf([-1, 0.5, 1.5, 4.5]).tolist() == [0, 0.25, 0, 0.5]


@pytest.mark.parametrize(
    "dist", [stats.norm(), stats.cauchy(), stats.gumbel_r(), stats.dweibull(2), stats.laplace()]
)
@pytest.mark.parametrize("resolution", [1e-10, 1e-13])
def test_pdf_has_no_hole_beside_a_knot(dist, resolution):
    gen = NumericalInverse(dist, u_resolution=resolution)
    knots = gen._table.knots()
    x = np.concatenate([knots + nudge for nudge in (-2e-16, -1e-17, 0, 1e-17, 2e-16)])
    x = np.append(x, [np.nextafter(knots, -np.inf), np.nextafter(knots, np.inf)])
    x = x[dist.pdf(x) > 1e-2]
    assert gen.pdf(x) == pytest.approx(dist.pdf(x), rel=1e-3)


def test_pdf_has_no_hole_where_the_cdf_rounds_past_the_median():
    """The last row is two floats of u wide, so its slope is only as good as their rounding."""
    density = NumericalInverse(stats.anglit()).pdf(np.linspace(-3e-16, 3e-16, 601))
    assert density == pytest.approx(1, rel=0.5)


@pytest.mark.parametrize("dist", [stats.poisson(4), stats.geom(1e-6), stats.beta(2, 5)])
@pytest.mark.parametrize("domain", [None, (0.25, 10**6)])
def test_a_generator_serves_as_a_law(dist, domain):
    u = RNG.random(1000)
    again = NumericalInverse(NumericalInverse(dist), domain=domain)
    assert again(u) == pytest.approx(NumericalInverse(dist, domain=domain)(u), abs=1e-9)


def test_the_error_keeps_its_bound(normal):
    u, low = RNG.random(20_000), RNG.uniform(-4, 4, 20_000)
    high = low + RNG.choice([0.01, 1, np.inf], low.size)
    mass = special.ndtr(-low) - special.ndtr(-high)
    for x, p in (
        (normal.ppf(u, domain=(low, high)), u),
        (normal.isf(u, domain=(low, high)), 1 - u),
    ):
        assert (np.abs(stats.truncnorm.cdf(x, low, high) - p) <= 3e-12 / mass).all()
        assert ((low <= x) & (x <= high)).all()
    assert normal.isf(float(u[5]), domain=(float(low[5]), float(high[5]))) == x[5]
    assert normal.ppf([0, 1], domain=(-np.inf, 1)) == pytest.approx([-np.inf, 1])


def test_a_normal_cut_at_35():
    deep = NumericalInverse(stats.norm(), tail_resolution=1e-10, tail_limit=1e-300)
    u = RNG.random(1000)
    for window in ((35, np.inf), (-np.inf, -35)):
        assert np.abs(stats.truncnorm.cdf(deep(u, domain=window), *window) - u).max() < 1e-9


def test_no_sample_in_a_gap():
    u = np.array([0, 1e-17, 0.3, 0.5, 1 - 1e-16, 1])
    for low, high in ((1.5, 3.5), (1.5, 4.5), (0.5, 1.5), (0.5, 3.5), (3.5, 9)):
        x = GAPPED(u, domain=(low, high))
        assert not (((x > 1) & (x < 2)) | ((x > 3) & (x < 4)) | (x < low) | (x > high)).any()


@pytest.mark.parametrize("dist", [stats.poisson(300), stats.geom(1e-5), stats.binom(10**9, 0.3)])
def test_windows_on_integers_include_both_ends(dist):
    gen = NumericalInverse(dist)
    k = gen.rvs(2000, 1)
    for slack in (0, 0.5):
        x = gen(np.array([[0], [1]]), domain=(k - slack, k + 2 + slack), dtype=int)
        assert np.array_equal(x, [k, k + 2])


def test_rvs_takes_one_uniform_a_window(normal):
    low = RNG.normal(size=300_000)
    expected = normal(np.random.default_rng(1).random(low.size), domain=(low, np.inf))
    assert np.array_equal(normal.rvs(None, 1, domain=(low, np.inf), workers=2), expected)
    assert normal.rvs((2, 3), domain=([0, 1, 2], 5)).shape == (2, 3)
    assert normal.rvs(domain=(0.25, 0.25)) == 0.25
    lazy = normal(np.float64(0.3), domain=(dask.array.from_array(low[:9], 4), np.inf))
    assert np.array_equal(lazy.compute(), normal(0.3, domain=(low[:9], np.inf)))


@pytest.mark.parametrize(
    ("window", "cue"),
    [((2, 1), "reversed"), ((np.nan, 1), "NaN"), (([0, 40], [1, 50]), "index 1"), (3, "pair"),
     (([0, 1, 2], 5), "shape")],
)  # fmt: skip
def test_bad_windows(normal, window, cue):
    with pytest.raises(ValueError, match=cue):
        normal.rvs(2, domain=window)


def test_an_empty_window_is_refused_and_nothing_is_lost():
    u = np.full(3, 0.5)
    with pytest.raises(ValueError, match="none of the law's values"):
        GAPPED(u, domain=([0, 1.2, 0], [1, 1.8, 1]), out=u)
    assert (u == 0.5).all()


def test_the_remedy_for_a_window_beyond_the_table_serves(normal):
    with pytest.raises(ValueError, match="`domain` of NumericalInverse"):
        normal.rvs(domain=(-50, -40))
    assert -41 < NumericalInverse(stats.norm(), domain=(-50, -40)).rvs() <= -40


def test_a_rough_window_is_refused_unless_it_is_only_narrow(normal):
    with pytest.raises(ValueError, match="u-error"):
        normal.rvs(domain=(37, 38))
    assert normal.ppf(0.5, domain=(8, 8.01)) == pytest.approx(stats.truncnorm.median(8, 8.01), 1e-9)
    assert normal.ppf(0.3, domain=(0, [1, 1e-11]))[1] == pytest.approx(3e-12, rel=1e-3)


def test_memory_of_pipelines_is_the_output_and_a_constant(normal):
    joint = hinv.Joint([normal] * 4, hinv.GaussianCopula(np.eye(4)))
    u = RNG.random((4, 2**19)).T
    joint.qrvs(2)
    for job in (lambda: normal.qrvs(2**21), lambda: joint.qrvs(2**19), lambda: joint.rvs(2**19),
                lambda: joint(u), lambda: normal(u, domain=(0, [1, 2, 3, 4]))):  # fmt: skip
        tracemalloc.start()
        x = job()
        peak = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        assert x.flags.owndata and peak < x.nbytes + 2e6


def test_a_window_far_out_in_a_list_of_values():
    deep = NumericalInverse(stats.poisson(3))
    with pytest.raises(ValueError, match="int8"):
        deep.rvs(domain=(150, 160), dtype=np.int8)
    assert deep.rvs(domain=(100, 100), dtype=np.int8) == 100
    assert deep.ppf(0.5, domain=(50, 60)) == 50


@pytest.mark.parametrize("window", [(None, 1), [1, None]])
def test_none_is_no_open_end(normal, window):
    for call in (normal.rvs, lambda domain: normal.ppf([0.5], domain=domain)):
        with pytest.raises(TypeError, match="Use -inf or inf"):
            call(domain=window)


def test_an_end_too_large_for_a_float(normal):
    with pytest.raises(ValueError, match="too large for float64"):
        normal.rvs(domain=(0, 10**400))
    with pytest.raises(hinv.InversionError, match="too large for float64"):
        NumericalInverse(stats.norm(), domain=(0, 10**400))


def test_a_point_past_the_table_warns_in_a_window_too(normal):
    for q in (1e-299, [0.5, 1e-299]):
        with pytest.warns(hinv.TailWarning, match="upper"):
            assert np.isnan(np.ravel(normal.isf(q, domain=(5, np.inf)))[-1])
        with pytest.warns(hinv.TailWarning, match="lower"):
            normal.ppf(q, domain=(-40, -5))
    assert normal.ppf(1.0, domain=(5, np.inf)) == np.inf
    assert np.isfinite(normal(1 - 1e-15, domain=(5, np.inf)))


@pytest.mark.parametrize(
    "dist",
    [
        stats.pareto(1.5),
        stats.uniform(2, 3),
        stats.uniform(-1, 1),
        stats.expon(100),
        stats.truncnorm(1, 2),
        stats.halfnorm(-7),
    ],
)
def test_the_ends_of_the_support_have_their_density(dist):
    gen = hinv.NumericalInverse(dist)
    for end in filter(np.isfinite, dist.support()):
        assert gen.pdf(end) == pytest.approx(dist.pdf(end), rel=1e-2)
        assert gen.logpdf(end) == pytest.approx(dist.logpdf(end), abs=1e-9)
        assert gen.ppf(0.5, domain=(end, end)) == end
    assert not gen.pdf(np.nextafter(dist.support(), [-np.inf, np.inf])).any()
