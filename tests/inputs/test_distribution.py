import mpmath
import numpy as np
import pytest
from scipy import integrate, interpolate, stats
from support import assert_keeps_promise, assert_tails

import hinv
from hinv import Distribution, NumericalInverse


def test_survival_function_alone():
    gen = NumericalInverse(Distribution(sf=lambda x: np.exp(-x), support=(0, np.inf)))
    assert_keeps_promise(gen, stats.expon.cdf)
    assert_tails(gen, stats.expon.cdf, stats.expon.sf)
    assert gen.tail_limits[1] == 1e-300 and gen.tail_limits[0] > 2.0**-53


@pytest.mark.parametrize("domain", [None, (0.3, 6.1)])
def test_from_points_of_a_density(domain):
    x, pdf = np.array([-1, 0, 0.5, 2, 3, 3.1, 7]), np.array([0, 0, 4, 0, 0, 9, 1])
    area = interpolate.make_interp_spline(x, pdf, k=1).antiderivative()
    low, high = domain or (-1, 7)
    gen = NumericalInverse(Distribution.from_points(x, pdf), domain=domain)
    assert_keeps_promise(
        gen, lambda t: (area(t.clip(low, high)) - area(low)) / (area(high) - area(low)), x
    )
    if domain is None:
        assert gen.cdf(2.5) == pytest.approx(4 / integrate.trapezoid(pdf, x), abs=1e-15)
        assert gen(0) == 0


def test_from_points_of_a_cdf():
    gen = NumericalInverse(Distribution.from_points([1, 2, 5, 6], cdf=[20, 50, 50, 100]))
    assert gen.ppf([0.1, 0.2, 0.35, 0.5, 0.75]) == pytest.approx([1, 1, 1.5, 2, 5.5], abs=1e-11)


def test_fine_grid_needs_no_row_for_each_point():
    x = np.linspace(-8, 8, 300_001)
    gen = NumericalInverse(Distribution.from_points(x, stats.norm.pdf(x)), u_resolution=1e-8)
    assert gen.intervals < 1000
    assert_keeps_promise(gen, stats.norm.cdf, noise=1e-10)


def test_from_histogram():
    edges = np.array([-9, -3, -1, -0.9, 0, 1e-9, 0.5, 4, 9])
    counts, _ = np.histogram(np.random.default_rng(0).normal(size=200), edges)
    reference = stats.rv_histogram((counts, edges), density=False)
    dist = Distribution.from_histogram(counts, edges)
    counts[:] = 1  # the law keeps its own copy
    assert_keeps_promise(NumericalInverse(dist), reference.cdf, edges)


def test_from_weights():
    gen = NumericalInverse(
        Distribution.from_weights([3, 0.1, 7, 3, -5], [1e300, 2e300, 4e300, 1e300, 0])
    )
    u = np.array([0, 0.25, np.nextafter(0.25, 1), 0.5, np.nextafter(0.5, 1), 1])
    assert gen(u).tolist() == [0.1, 0.1, 3, 3, 7, 7]
    assert gen.isf([0.75, 0.5, 0.25]).tolist() == [0.1, 3, 7]
    assert gen.cdf([0, 0.1, 2, 3, 7]).tolist() == [0, 0.25, 0.25, 0.5, 1]


def test_as_many_values_as_max_intervals():
    gen = NumericalInverse(
        Distribution.from_weights(np.arange(999), np.ones(999)), max_intervals=999
    )
    assert np.array_equal(gen.ppf(np.arange(1, 1000) / 999), np.arange(999))


@pytest.mark.parametrize("domain", [None, (1, 4)])
def test_mixture_of_all_kinds(domain):
    counts, bell = stats.poisson(3), stats.norm(2, 0.5)
    inner = Distribution.mixture([counts, Distribution.from_weights([-7.5], [1])], [1, 1])
    density = Distribution(pdf=lambda x: 9 * np.exp(-x), support=(0, np.inf))
    gen = NumericalInverse(
        Distribution.mixture([inner, bell, density, None], [2, 2, 1, 0]), domain=domain
    )

    def whole(x):
        return (counts.cdf(x) + (x >= -7.5) + 2 * bell.cdf(x) + stats.expon.cdf(x)) / 5

    base, top = (whole(1) - counts.pmf(1) / 5, whole(4)) if domain else (0, 1)
    assert_keeps_promise(gen, lambda x: ((whole(x) - base) / (top - base)).clip(0, 1), range(6))
    assert gen.ppf(gen.cdf(3) - 0.01) == 3


def test_mixture_on_a_far_window():
    parts = [Distribution(logpdf=lambda x: -x * x / 2), stats.norm(), stats.uniform()]
    gen = NumericalInverse(Distribution.mixture(parts, [1, 1, 1]), domain=(9, 10))
    assert_keeps_promise(gen, stats.truncnorm(9, 10).cdf, noise=3e-14)


def test_from_mpmath():
    cancelling = Distribution.from_mpmath(
        cdf=lambda x: 1 - mpmath.exp(-x) * (1 + x), support=(0, np.inf)
    )
    with mpmath.workdps(5):
        gen = NumericalInverse(cancelling)
        assert mpmath.mp.dps == 5
    assert max(gen.tail_limits) < 1e-40
    assert_keeps_promise(gen, stats.gamma(2).cdf)
    assert_tails(gen, stats.gamma(2).cdf, stats.gamma(2).sf)
    gumbel = Distribution.from_mpmath(pdf=lambda x: 3 * mpmath.exp(-x - mpmath.exp(-x)))
    assert_keeps_promise(NumericalInverse(gumbel), stats.gumbel_r.cdf)


def test_from_mpmath_raises_the_precision_for_deep_tails():
    dist = Distribution.from_mpmath(cdf=lambda x: 1 - mpmath.exp(-x), support=(0, np.inf))
    gen = NumericalInverse(dist, u_resolution=1e-6, tail_limit=1e-120)
    assert_tails(gen, stats.expon.cdf, stats.expon.sf)


def test_from_mpmath_on_a_far_window():
    dist = Distribution.from_mpmath(cdf=lambda x: 1 - mpmath.exp(-x), support=(0, np.inf))
    assert_keeps_promise(
        NumericalInverse(dist, u_resolution=1e-9, domain=(900, np.inf)), stats.expon(900).cdf
    )


@pytest.mark.parametrize(
    ("make", "cue"),
    [
        (Distribution, "needs one of"),
        (lambda: Distribution(pdf=[1, 2]), "`pdf` must be a function"),
        (lambda: Distribution(pdf=abs, support=(1, 0)), "reversed"),
        (lambda: Distribution.from_weights([1, 2, 3], [1, -1, 1]), r"weights\[1\] is -1"),
        (lambda: Distribution.from_weights([1, np.nan], [1, 1]), r"values\[1\] is nan"),
        (lambda: Distribution.from_weights([1, 2], [1]), "1 entries for 2 values"),
        (lambda: Distribution.from_weights([1, 2], [0, 0]), "zero everywhere"),
        (lambda: Distribution.from_weights([2**60, 2**60 + 1], [1, 1]), r"values\[1\].*float64"),
        (lambda: Distribution.from_histogram([1], [-1e308, 1e308]), "overflows"),
        (lambda: Distribution.from_weights([], []), "needs 1"),
        (lambda: Distribution.from_histogram([1, 2], [0, 1]), "2 entries for 1 bins"),
        (lambda: Distribution.from_histogram([1, 2], [0, 1, 1]), r"edges\[2\]"),
        (lambda: Distribution.from_points([0, 1]), "either"),
        (lambda: Distribution.from_points([0, 1, 2], cdf=[0, 0.7, 0.6]), r"cdf\[2\] is 0.6"),
        (lambda: Distribution.mixture([stats.norm()], [1, 2]), "2 entries for 1 components"),
        (lambda: NumericalInverse(Distribution.mixture([stats.norm(), 3], [1, 2])), "index 1"),
        (Distribution.from_mpmath, "needs"),
    ],
)
def test_bad_descriptions(make, cue):
    with pytest.raises(hinv.InversionError, match=cue):
        make()


def test_only_the_math_modules_errors_are_read_as_nan():
    def cdf(x):
        if float(x) > 30:
            raise ValueError("expected a time in hours")
        return -np.expm1(-float(x))

    with pytest.raises(ValueError, match="expected a time") as caught:
        hinv.NumericalInverse(hinv.Distribution(cdf=cdf, support=(0, np.inf)))
    assert not isinstance(caught.value, hinv.InversionError)
