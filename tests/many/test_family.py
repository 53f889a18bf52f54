"""One table for a range of a parameter."""

import ast
import functools
import pickle
import re
from pathlib import Path

import numpy as np
import pytest
from scipy import special, stats
from support import Optional

import hinv
from hinv._many.fitting.pieces import line_through
from hinv._many.series import Panel

dask = Optional("dask", "dask.array")
pyplot = Optional("matplotlib.pyplot")

FAMILIES = {
    "a fixed end": (stats.gamma, (0.5, 4)),
    "two ends": (lambda b: stats.beta(2, b), (1.5, 3)),
    "an upper end": (stats.weibull_max, (1, 3)),
    "no end, from 0": (lambda m: stats.t(3, m, 1 + m), (0, 2)),
    "very heavy tails": (lambda s: stats.johnsonsu(0, s), (0.3, 0.5)),
    "an end on a line, through 0": (lambda a: stats.expon(2 * a), (-3, 3)),
    "an end on a curve": (stats.genpareto, (-0.5, -0.3)),
    "many decades": (lambda s: stats.norm(0, s), (1e-3, 1e3)),
    "a kink that moves": (stats.laplace_asymmetric, (0.5, 2)),
    "a cusp": (stats.gennorm, (1, 3)),
    "poisson": (stats.poisson, (1, 40)),
    "binomial up to 1": (lambda p: stats.binom(3, p), (1 - 1e-10, 1)),
}


@functools.cache
def family(name):
    return hinv.Family(*FAMILIES[name])


def parameters(ends, count=20_000):
    return np.append(ends, np.interp(np.random.default_rng(0).random(count - 2) ** 3, [0, 1], ends))


def assert_promise(fam, make):
    theta, rng = parameters(fam.parameter_range), np.random.default_rng(1)
    law = make(theta)
    for side, (quantile, tail) in enumerate(((fam.ppf, law.cdf), (fam.isf, law.sf))):
        deep = np.exp(rng.uniform(np.log(fam.tail_limits[side]), -1, theta.size))
        v = np.where(rng.random(theta.size) < 0.5, deep, rng.uniform(0.01, 0.5, theta.size))
        x = quantile(v, theta)
        reach = 2 * np.spacing(np.abs(x))
        least, most = np.sort([tail(x - reach), tail(x + reach)], axis=0)
        assert (np.maximum(least - v, v - most) <= np.minimum(fam.u_resolution, 1e-3 * v)).all()


@pytest.mark.parametrize("name", FAMILIES)
def test_promise_at_fresh_parameters(name):
    assert max(family(name).tail_limits) < 1e-12
    assert_promise(family(name), FAMILIES[name][0])


@pytest.mark.parametrize("resolution", [1e-4, 1e-12])
def test_resolutions(resolution):
    assert_promise(hinv.Family(stats.gamma, (2, 3), resolution), stats.gamma)


@pytest.mark.filterwarnings("ignore::hinv.ResolutionWarning")
@pytest.mark.parametrize(
    ("make", "ends"),
    [
        (stats.weibull_min, (0, np.inf)),
        (stats.weibull_max, (-np.inf, 0)),
        (lambda a: stats.beta(a, a), (0, 1)),
    ],
)
def test_a_pole_at_an_end_that_the_law_does_not_state(make, ends):
    fam = hinv.Family(lambda a: hinv.Distribution(cdf=make(a).cdf, sf=make(a).sf), (0.6, 3))
    assert_promise(fam, make)
    assert fam.ppf([0, 1], 0.6).tolist() == list(ends)


def test_a_law_with_mass_past_another_ones_end_keeps_it():
    def make(a):
        return stats.gamma(0.5, loc=-(max(a - 1, 0) ** 2))

    with pytest.raises(hinv.InversionError, match=r"parameter_range=\(0\.0, 0\.9"):
        hinv.Family(lambda a: hinv.Distribution(cdf=make(a).cdf), (0, 2), breakpoints=[1])


def test_laws_in_other_forms():
    def density(a):
        return hinv.Distribution(logpdf=lambda x: (a - 1) * np.log(x) - x, support=(0, np.inf))

    assert_promise(hinv.Family(density, (2, 3)), stats.gamma)
    steps = hinv.Family(lambda m: hinv.Distribution(cdf=stats.poisson(m).cdf), (4, 5))
    assert np.array_equal(steps.ppf(0.3, [4, 4.5, 5]), stats.poisson.ppf(0.3, [4, 4.5, 5]))


def test_each_value_comes_back_from_its_own_cdf():
    fam, theta = family("poisson"), parameters((1, 40))
    k = fam.rvs(theta, random_state=1, dtype=np.int8)
    assert np.array_equal(fam(stats.poisson.cdf(k, theta), theta), k)


def test_ends_and_bad_points():
    fam = family("an end on a curve")
    assert fam.ppf([0, 1], -0.4) == pytest.approx([0, 2.5], abs=1e-15)
    assert np.isfinite(family("a fixed end")([0, 1], 2)).all()
    assert np.isnan(fam.ppf([-1, np.nan, 2], -0.4)).all()
    with pytest.raises(ValueError, match=r"u\[1\]"):
        fam([0, 2], -0.4)
    k = family("poisson").isf(1e-30, 2)
    assert stats.poisson.sf(k, 2) <= 1e-30 < stats.poisson.sf(k - 1, 2)
    with pytest.warns(hinv.TailWarning):
        assert np.isnan(family("poisson").isf(1e-305, 2))


@pytest.mark.parametrize("theta", [0.4, np.nan, [[1, 2], [5, 3]], np.float32([1, np.inf])])
def test_a_bad_parameter_is_named_and_nothing_is_lost(theta):
    u = np.full(np.shape(theta), 0.5)
    with pytest.raises(ValueError, match=r"theta.* is (0.4|nan|5.0|inf), .*\(0.5, 4.0\)"):
        family("a fixed end")(u, theta, out=u)
    assert (u == 0.5).all()


def test_arrays_threads_and_streams():
    fam, theta = family("a fixed end"), parameters((0.5, 4), 300_000)
    u = np.random.default_rng(5).random(theta.size)
    x = fam(u, theta)
    assert np.array_equal(fam.rvs(theta, random_state=5, workers=2), x)
    assert np.array_equal(fam.rvs(same := theta.copy(), random_state=5, out=same), x)
    assert np.array_equal(fam(u, theta, dtype=np.float32), x.astype(np.float32))
    assert fam(float(u[3]), float(theta[3])) == x[3] and isinstance(fam.rvs(2), float)
    assert fam.ppf(u[:4, None], theta[:3]).shape == fam.rvs(theta[:3], (4, 3)).shape == (4, 3)
    assert np.array_equal(fam(u, dask.array.from_array(theta, 10**5)).compute(), x)
    assert fam(0.5, np.ma.masked_less([1, -9], 0)).mask.tolist() == [False, True]


def test_copies_have_the_table_and_not_the_laws(tmp_path):
    fam, theta = family("poisson"), parameters((1, 40))
    fam.save(tmp_path / "family.npz")
    for copy in (hinv.load(tmp_path / "family.npz"), pickle.loads(pickle.dumps(fam))):
        assert np.array_equal(copy.rvs(theta, None, 1), fam.rvs(theta, None, 1))
        with pytest.raises(ValueError, match="reference"):
            copy.report()
    with pytest.raises(AttributeError, match="frozen"):
        fam.u_resolution = 1


@pytest.mark.parametrize("name", ["many decades", "poisson"])
def test_report(name):
    report = family(name).report()
    assert report and 0 < report.max_error < 1e-10 and "the parameter" in str(report)
    pyplot.close(report.plot())


def test_report_finds_a_fault_at_its_parameter():
    def other(s):
        return stats.norm(1e-6 * s * np.exp(-(np.log(s / 7) ** 2)), s)

    report = family("many decades").report(other)
    assert not report and report.worst_parameter == pytest.approx(7, rel=0.05)
    assert report.max_error == pytest.approx(4e-7, rel=0.01)


@pytest.mark.parametrize(
    "make", [lambda m: stats.norm(m + (m > 0.3)), lambda m: stats.norm(np.round(m, 8))]
)
def test_the_remedy_of_a_rough_family_works(make):
    with pytest.raises(hinv.InversionError, match=r"near the parameter .* and u = ") as caught:
        hinv.Family(make, (0, 1))
    name, value = re.search(r"succeeds with (\w+)=(.*)\.$", str(caught.value)).groups()
    family = hinv.Family(make, **{"parameter_range": (0, 1), name: ast.literal_eval(value)})
    u = np.linspace(0.001, 0.999, 999)
    for theta in np.linspace(*family.parameter_range, 7):
        assert np.abs(make(theta).cdf(family(u, theta)) - u).max() <= family.u_resolution


def test_what_one_law_says_names_its_parameter_once():
    with pytest.raises(hinv.InversionError, match=r"At the parameter 0\.0:"):
        hinv.Family(stats.gamma, (0, 1))

    def doubtful(m):
        return hinv.Distribution(cdf=lambda x: special.ndtr(x - m), pdf=stats.norm(m + 1e-7).pdf)

    with pytest.warns(hinv.LawWarning, match="At the parameter") as caught:
        hinv.Family(doubtful, (0, 1))
    assert len(caught) == 1


@pytest.mark.parametrize(
    "arguments",
    [
        (stats.norm(), (0, 1)),
        (stats.norm, (1, 0)),
        (stats.norm, (0, np.inf)),
        (stats.norm, (0, 1), 1),
    ],
)
def test_bad_arguments(arguments):
    with pytest.raises(hinv.InversionError, match=r"make_law|parameter_range|u_resolution"):
        hinv.Family(*arguments)


def first_column(x):
    return x[:, 0]


@pytest.mark.parametrize("copula", [None, hinv.GaussianCopula(0.5)])
def test_conditional_inversion(copula):
    mean, fam = hinv.NumericalInverse(stats.uniform(1, 39)), family("poisson")
    joint = hinv.Joint([mean, fam.given(first_column)], copula)
    u = np.random.default_rng(2).random((20_000, 2))
    v = u if copula is None else copula(u)
    x = joint(u)
    assert np.array_equal(x, np.column_stack([mean(u[:, 0]), fam(v[:, 1], mean(u[:, 0]))]))
    assert np.array_equal(pickle.loads(pickle.dumps(joint)).rvs(len(u), 2), x)
    assert np.array_equal(hinv.dask.rvs(joint, len(u), seed=2, chunks=7000).compute(), x)
    assert np.array_equal(joint.from_normal(special.ndtri(u))[:, 1], x[:, 1])


def test_a_conditional_parameter_out_of_range(normal):
    with pytest.raises(ValueError, match=r"marginals\[1\] at point 1 is 0"):
        hinv.Joint([normal, family("poisson").given(first_column)])([[0.99, 0.5], [0.5, 0.5]])


def test_lines_are_told_from_curves():
    theta = np.linspace(-3, 3, 9) / 7
    assert line_through(theta, 0.1 + 2 * theta) == (0.1, 2)
    assert line_through(theta, theta + 1e-13 * theta**2) is None


def test_a_failed_panel_is_cut_at_zero_and_closes_in_on_it():
    whole = Panel(-1.0, 8.0)
    assert [panel.end for panel in whole.split(2, whole)] == [0, 8]
    assert [panel.end for panel in Panel(0.0, 8.0).split(2, whole)] == [1 / 64, 1 / 8, 1, 8]


@pytest.mark.parametrize(
    ("make", "ends", "sf"),
    [
        (stats.rice, (1, 2), lambda x, b: stats.ncx2.sf(x * x, 2, b * b)),
        (stats.truncexpon, (0.01, 50), lambda x, b: (np.exp(-x) - np.exp(-b)) / -np.expm1(-b)),
    ],
)
def test_the_resolution_holds_past_the_tail_limit(make, ends, sf):
    family, q = hinv.Family(make, ends), 2.0 ** -np.arange(20, 54)[:, None]
    theta = np.linspace(*ends, 23)
    assert family.tail_limits[1] > family.u_resolution
    assert np.abs(sf(family(1 - q, theta), theta) - q).max() <= family.u_resolution


def test_a_stored_family_that_goes_flat_too_early_warns_and_fails_its_report():
    with pytest.warns(hinv.ResolutionWarning, match="Build it again"):
        family = hinv.load(Path(__file__).parents[1] / "data" / "version3_flat_rice.npz")
    report = family.report(stats.rice)
    assert not report.passed
    assert report.max_error > 2e-10


def test_a_moving_end_is_exact_or_open():
    shape = -np.geomspace(1e-4, 0.5, 200)
    end = hinv.Family(stats.genpareto, (-0.5, 0.5)).ppf(1.0, shape)
    assert np.isfinite(end[shape < -0.01]).all()
    assert (np.isinf(end) | (np.abs(end * shape + 1) < 1e-13)).all()


def test_a_refusal_names_the_parameter():
    with pytest.raises(hinv.InversionError, match=r"^At the parameter \d"):
        hinv.Family(lambda a: hinv.Distribution.from_weights([0, 1], [a, 1 - a]), (0.5, 1.2))
    with pytest.raises(hinv.InversionError, match=r"^At the parameters .* mass at inf"):
        hinv.Family(
            lambda a, b: hinv.Distribution.from_hazard(lambda t: a * np.exp(-b * t)), [(1, 2)] * 2
        )
