"""By default a table goes as far as the law's functions hold, and so does a copy with no law."""

import functools
import math
import pickle
import warnings
from pathlib import Path

import numpy as np
import pytest
from pytest import approx
from scipy import special, stats
from support import law

import hinv
from hinv import Batch, Distribution, Family, Joint, NumericalInverse
from hinv._tables.archive import digest

INF = np.inf
FAR = np.geomspace(1e-290, 1e-4, 500)
DATA = Path(__file__).parents[1] / "data"


def both(first, second):
    """An even mixture of two of SciPy's laws, in logs."""
    return law(
        logcdf=lambda x: np.logaddexp(first.logcdf(x), second.logcdf(x)) - math.log(2),
        logsf=lambda x: np.logaddexp(first.logsf(x), second.logsf(x)) - math.log(2),
    )


def gompertz_tails():
    return law(logsf=lambda t: -np.expm1(t), logcdf=lambda t: np.log(-np.expm1(-np.expm1(t))))


LOGNORMAL = stats.lognorm(2)
LAWS = {
    "cauchy": (stats.cauchy(), stats.cauchy()),
    "gumbel": (stats.gumbel_r(-1e3, 7), stats.gumbel_r(-1e3, 7)),
    "undeclared end": (Distribution(cdf=LOGNORMAL.cdf, sf=LOGNORMAL.sf), LOGNORMAL),
    "density": (Distribution(pdf=lambda x: 3 * np.exp(-x * x / 2)), stats.norm()),
    "log-density": (Distribution(logpdf=lambda x: -2 * np.log1p(x * x / 3)), stats.t(3)),
    "hazard": (Distribution.from_hazard(np.exp), gompertz_tails()),
    "mixture": (
        Distribution.mixture([stats.norm(0, 30), stats.logistic()], [1, 1]),
        both(stats.norm(0, 30), stats.logistic()),
    ),
    "transform": (Distribution.transform(stats.norm(), lambda z: np.exp(-z)), stats.lognorm(1)),
    "square": (Distribution.transform(stats.norm(), lambda z: z**2), stats.chi2(1)),
    "inner generator": (lambda: NumericalInverse(stats.t(5)), stats.t(5)),
}  # fmt: skip
COUNTS = {
    "steep": stats.poisson(0.3),
    "finite": stats.binom(300, 0.4),
    "listed": stats.poisson(2000),
    "slow": stats.nbinom(3, 0.1, loc=0.5),
    "wide": stats.geom(1e-7),
}


def copy_of(item):
    return pickle.loads(pickle.dumps(item))


@functools.cache
def built(name):
    dist = LAWS[name][0]
    return NumericalInverse(dist() if name == "inner generator" else dist)


@pytest.mark.parametrize("name", LAWS)
def test_quantiles_logs_and_windows(name):
    gen, truth = copy_of(built(name)), LAWS[name][1]
    v = FAR[FAR > 1e-150] if name == "square" else FAR  # after which x underflows
    low, high = gen.ppf(v), gen.isf(FAR)
    assert truth.logcdf(low) == approx(np.log(v), abs=4e-7)
    assert truth.logsf(high) == approx(np.log(FAR), abs=4e-7)
    assert gen.logcdf(low) == approx(np.log(v), abs=1e-9)
    assert gen.logsf(high) == approx(np.log(FAR), abs=1e-9)
    inside = gen.isf(0.3, domain=(high, INF))
    assert truth.logsf(inside) - truth.logsf(high) == approx(
        np.full(FAR.size, np.log(0.3)), abs=1e-6
    )
    if hasattr(truth, "logpdf") and name != "inner generator":
        assert gen.logpdf(high[150:]) == approx(truth.logpdf(high[150:]), abs=1e-4)
    assert gen.intervals < 1000 and built(name).report().passed


@pytest.mark.parametrize("name", ["cauchy", "gumbel", "square"])
def test_the_order_is_kept_from_float_to_float(name):
    gen = built(name)
    tops = [tail.pieces[:, 0] for tail in gen._table.tails]
    starts = np.concatenate([*tops, FAR[::25]])
    v = np.sort((starts[starts > 1e-299, None] * (1 + 2.0**-46 * np.arange(-200, 200))).ravel())
    for x in (gen.ppf(v), -gen.isf(v)):
        assert (np.diff(x) >= -4 * np.spacing(np.abs(x[1:]))).all()


@pytest.mark.parametrize("name", COUNTS)
def test_counts(name):
    truth = COUNTS[name]
    gen, v = copy_of(NumericalInverse(truth)), FAR[FAR < 1e-17]
    k = gen.isf(v)
    assert (truth.sf(k) <= v * (1 + 1e-6)).all() and (truth.sf(k - 1) >= v * (1 - 1e-6)).all()
    k = k[k < truth.support()[1]]
    assert np.array_equal(gen.isf(gen.sf(k)), k)
    assert gen.logpmf(k) == approx(truth.logpmf(k), abs=1e-4)
    k = gen.ppf(v)
    assert (truth.cdf(k) >= v * (1 - 1e-6)).all() and (truth.cdf(k - 1) <= v * (1 + 1e-6)).all()
    assert np.array_equal(gen.ppf(truth.cdf(k)), k)
    assert gen.expect(lambda k: k**2, lb=gen.isf(1e-40), conditional=True) > gen.isf(1e-40) ** 2


def test_light_values_of_a_list_are_kept():
    gen = NumericalInverse(Distribution.from_weights([0, 1.5, 2, 7], [1e-90, 1e-30, 1, 1e-200]))
    assert gen.ppf([1e-100, 1e-50, 1e-20]).tolist() == [0, 1.5, 2]
    assert gen.isf([1e-199, 1e-201]).tolist() == [2, 7]


def test_a_batch_and_its_file(tmp_path):
    laws = [stats.t(3), stats.geom(1e-6), stats.expon()]
    Batch(laws).save(tmp_path / "batch.npz")
    batch = hinv.load(tmp_path / "batch.npz")
    for index, gen in enumerate(map(NumericalInverse, laws)):
        x = gen.isf(FAR)
        assert np.array_equal(batch.isf(FAR, index), x) and batch(1, index) == gen(1)
        assert np.array_equal(batch.sf(x, index), gen.sf(x))


def raises_far_out(x):
    if np.max(x) > 2000:
        raise KeyError(x)
    return stats.pareto.sf(x, 8)


@pytest.mark.parametrize(
    ("sf", "least"),
    [
        (lambda x: stats.pareto.sf(x, 8) * (1 + 1e-5 * np.sin(1e9 / x) * (x > 1e3)), 1e-25),
        (lambda x: np.where(x < 1e5, stats.pareto.sf(x, 8), np.nan), 1e-41),
        (raises_far_out, 1e-27),
    ],
)
def test_a_function_that_breaks_down_ends_its_tail(sf, least):
    gen = NumericalInverse(Distribution(cdf=stats.pareto(8).cdf, sf=sf, support=(1, INF)))
    assert least < gen.tail_limits[1] <= 2.0**-53
    assert gen.isf(gen.tail_limits[1]) ** -8 == approx(gen.tail_limits[1], rel=1e-3)
    with pytest.warns(hinv.TailWarning):
        assert np.isnan(gen.isf([0.1, 1e-60])).tolist() == [False, True]
    assert np.isfinite(gen(1.0))


def test_a_far_mode_of_a_density_is_not_passed_over():
    gen = NumericalInverse(
        Distribution(logpdf=lambda x: np.logaddexp(-x * x / 2, -92 - (x - 30) ** 2 / 2))
    )
    v = FAR[gen.tail_limits[1] <= FAR]
    x = gen.isf(v)
    assert special.ndtr(-x) + math.exp(-92) * special.ndtr(30 - x) == approx(v, rel=1e-6, abs=0)


def test_a_smooth_tail_that_the_density_contradicts_ends_there():
    def sf(x):
        return special.ndtr(-x) * (1 + 0.1 * special.ndtr(x - 25))

    gen = NumericalInverse(Distribution(cdf=special.ndtr, sf=sf, pdf=stats.norm.pdf))
    assert 1e-110 < gen.tail_limits[1] < 1e-60


def test_a_report_sees_a_far_tail_that_is_wrong(normal):
    def sf(x):
        return special.ndtr(-x) * np.where(x > 20, 1.1, 1)

    report = normal.report(Distribution(cdf=special.ndtr, sf=sf))
    assert not report.passed and report.tail_errors[1] == approx(0.1, rel=1e-3)
    short = normal.report(Distribution(cdf=special.ndtr, sf=lambda x: special.ndtr(-x) * (x < 20)))
    assert short.passed and 1e-90 < short.tail_limits[1] < 1e-80


def test_a_given_limit_and_resolution_are_kept():
    gen = NumericalInverse(stats.norm(), tail_resolution=1e-10, tail_limit=(1e-30, None))
    assert gen.tail_limits == (1e-30, 1e-300) and gen.intervals < 2000
    assert special.ndtr(-gen.isf(FAR)) == approx(FAR, rel=1e-10, abs=0)


def test_heavy_moments_and_functions_that_overflow():
    assert copy_of(NumericalInverse(stats.pareto(1.1))).mean() == approx(11, rel=1e-6)
    assert copy_of(NumericalInverse(stats.zipf(2.5))).mean() == approx(
        stats.zipf.mean(2.5), rel=1e-6
    )
    assert copy_of(NumericalInverse(stats.pareto(1.2))).expected_shortfall(0.99) == approx(
        6 * 100 ** (1 / 1.2), rel=1e-6
    )
    dist = stats.lognorm(0.3)
    gen = NumericalInverse(dist)
    softplus = dist.expect(lambda x: np.logaddexp(0, x))
    assert gen.expect(lambda x: np.log(1 + np.exp(x))) == approx(softplus, rel=1e-6)
    assert gen.expect(np.exp) == INF
    payoffs = np.arange(60.0)
    assert NumericalInverse(stats.poisson(3)).expect(lambda k: payoffs[np.int64(k)]) == approx(3)


def test_from_normal_asks_a_family_or_gives_nan():
    family = Family(stats.gamma, (1, 3), 1e-8)
    for each, last in ((family, stats.gamma.isf(special.ndtr(-12), 2)), (copy_of(family), np.nan)):
        model = Joint([stats.norm(), each.given(lambda x: 2 + 0 * x[:, 0])])
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always", hinv.TailWarning)
            np.testing.assert_allclose(model.from_normal([[30, 12]]), [[30, last]], rtol=1e-6)
        assert len(caught) == np.isnan(last)


def test_a_windows_log_mass_needs_no_table(normal):
    above = Joint([stats.uniform(0, 100), normal.given(domain=lambda x: (x[:, 0], x[:, 0] + 0.1))])
    low = np.array([0.5, 20, 70])
    expected = stats.truncnorm.logpdf(low + 0.01, low, low + 0.1) - np.log(100)
    assert above.logpdf(np.column_stack([low, low + 0.01])) == approx(expected, abs=1e-6)


def test_a_valley_has_the_laws_density_or_none():
    dist = Distribution.mixture([stats.norm(), stats.norm(20)], [1, 1])
    x = np.linspace(3, 17, 57)
    expected = (stats.norm.pdf(x) + stats.norm.pdf(x, 20)) / 2
    for found in (NumericalInverse(dist).pdf(x), Batch([dist]).pdf(x, 0)):
        assert found == approx(expected, rel=1e-2, abs=0)
    with pytest.warns(hinv.TailWarning, match="too little mass"):
        assert np.isnan(copy_of(NumericalInverse(dist)).pdf([3, 10])).tolist() == [False, True]


def test_a_kernel_estimates_density_is_normalised():
    kde = stats.gaussian_kde(np.random.default_rng(0).normal(size=100))
    gen = NumericalInverse(kde)
    assert gen.logpdf([0, 6, 30]) == approx(kde.logpdf([0, 6, 30]), abs=1e-9)
    assert gen.tail_limits == (1e-300, 1e-300)


@pytest.mark.parametrize("name", ["16_student", "17_laws"])
def test_files_and_pickles_keep_opening(name):
    v, x = np.load(DATA / f"version{name}_expected.npy")
    stored = pickle.loads((DATA / f"version{name}.pickle").read_bytes())
    for each in (hinv.load(DATA / f"version{name}.npz"), stored):
        assert np.array_equal(each.isf(v, *[0] * isinstance(each, Batch)), x)
    assert stats.t.sf(x, 3) == approx(v, rel=1e-6, abs=0)


@pytest.mark.parametrize(
    ("index", "value"),
    [((3, 0), 1), ((3, 2), 0), ((3, 3), -1), ((3, 5), 9), ((-1, 4), 1), (2, np.nan)],
)
def test_damaged_pieces_are_refused(index, value, tmp_path):
    with np.load(DATA / "version16_student.npz") as archive:
        arrays = dict(archive)
    arrays["upper_tail"][index] = value
    arrays["sha256"] = np.frombuffer(digest(arrays), np.uint8)
    np.savez(tmp_path / "damaged.npz", **arrays)
    with pytest.raises(ValueError, match="damaged"):
        hinv.load(tmp_path / "damaged.npz")


@pytest.mark.parametrize(
    ("law", "side"),
    [
        (stats.johnsonsb(0.3, 1), 1),
        (stats.lognorm(2.7, -1.37, 44.5), 0),
        (hinv.Distribution.from_percentiles([0.1, 0.5, 0.9], [12, 20, 41], support=(5, 60)), 1),
    ],
)
def test_a_tail_that_is_no_power_ends_where_floats_do(law, side):
    gen = hinv.NumericalInverse(law)
    assert gen.report().passed and 1e-300 < gen.tail_limits[side] < 1e-30


@pytest.mark.parametrize("law", [stats.beta(2, 9), stats.triang(0.3)])
def test_a_power_goes_on_to_the_end(law):
    assert hinv.NumericalInverse(law).tail_limits == (1e-300, 1e-300)


def test_a_report_stops_where_its_reference_is_only_noise():
    law = stats.vonmises_line(4, -4.1626, 0.9315)
    gen = hinv.NumericalInverse(law)
    report = gen.report()
    assert report.passed and 1e-16 < report.tail_limits[0] < 1e-12

    end = law.support()[0]
    assert gen.ppf(2e-16) - end == pytest.approx(2e-16 / law.pdf(end + 1e-9), rel=0.01, abs=0)


def normal_with(fault):
    """A normal law whose CDF is multiplied by a function of x, between -20.1 and -20."""
    return law(
        cdf=lambda x: special.ndtr(x) * np.where(np.abs(x + 20.05) < 0.05, fault(x), 1),
        sf=lambda x: special.ndtr(-x),
    )


def test_a_far_reference_that_falls_is_not_held_against_the_table():
    gen = NumericalInverse(stats.norm())
    report = gen.report(normal_with(lambda x: 1 + np.sin(500 * x) / 2))
    assert report.passed and 1e-88 < report.tail_limits[0] < 1e-80


def test_a_far_reference_that_only_rises_is():
    gen = NumericalInverse(stats.norm())
    report = gen.report(normal_with(lambda x: 1 + np.sin(10 * np.pi * x) ** 2 / 50))
    assert not report.passed and report.tail_errors[0] == approx(0.02, rel=0.01)


def test_a_far_log_does_not_follow_a_cdf_through_its_subnormals():
    # SciPy's series errs by up to 60% here. Its first term is exact at so small an x.
    gen = NumericalInverse(stats.ncx2(0.64, 0.39), u_resolution=1e-9)
    x = np.geomspace(4.3e-245, 1e-241, 400)
    exact = 0.32 * np.log(x / 2) - 0.39 / 2 - math.lgamma(1.32)
    assert gen.logcdf(x) == approx(exact, abs=gen.tail_resolution, rel=0)
    assert gen.report().passed


def test_a_transform_of_a_generator_has_its_far_tails():
    gen = NumericalInverse(Distribution.transform(NumericalInverse(stats.norm()), np.exp))
    v = FAR[FAR > 1e-250]
    assert special.ndtr(np.log(gen.ppf(v))) == approx(v, rel=2e-6, abs=0)
    assert special.ndtr(-np.log(gen.isf(v))) == approx(v, rel=2e-6, abs=0)
