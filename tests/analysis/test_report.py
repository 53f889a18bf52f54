import dataclasses
import json
import math
import pickle
import sys

import mpmath
import numpy as np
import pytest
from scipy import special, stats
from support import Optional, build, law

import hinv

pyplot = Optional("matplotlib.pyplot")


def spoiled(gen, change):
    rows = gen._table.rows.copy()
    change(rows)
    copy = pickle.loads(pickle.dumps(gen))
    copy._adopt(dataclasses.replace(gen._table, rows=rows), gen._origin, gen._stream, gen._law)
    return copy


@pytest.mark.parametrize(
    ("dist", "order", "resolution"),
    [(stats.norm(), 5, 1e-12), (stats.laplace(0.3), 3, 1e-10), (stats.expon(), 1, 1e-7),
     (stats.triang(0.3), 5, 1e-8), (stats.norm(1000), 5, 1e-12)],
)  # fmt: skip
def test_search_finds_what_two_million_points_do(dist, order, resolution):
    gen = hinv.NumericalInverse(dist, order, resolution)
    report, u = gen.report(), np.random.default_rng(0).random(2_000_000)
    errors = np.abs(dist.cdf(gen.ppf(u)) - u)
    assert report.passed
    assert 0.95 * errors.max() <= report.max_error <= resolution
    assert report.mean_absolute_error == pytest.approx(errors.mean(), rel=0.1, abs=0)
    at_worst = abs(dist.cdf(gen.ppf(report.worst_u)) - report.worst_u)
    assert at_worst == pytest.approx(report.max_error, rel=0.01, abs=0)


def test_error_in_x(normal):
    u = np.linspace(0.001, 0.999, 200_001)
    true_error = np.abs(normal.ppf(u) - special.ndtri(u)).max()
    assert normal.report().x_error == pytest.approx(true_error, rel=0.2, abs=0)


def test_mpmath_reference_catches_a_shift():
    with mpmath.workdps(8):
        report = hinv.NumericalInverse(stats.norm(1e-9)).report(mpmath.ncdf)
        assert mpmath.mp.dps == 8
    assert not report.passed
    assert f"{report.max_error:.2e}" == "3.99e-10"
    assert "FAILED" in str(report)


@pytest.mark.parametrize("reference", [mpmath.ncdf, special.ndtr, stats.Normal()])
@pytest.mark.parametrize("domain", [None, (1, 2)])
def test_references_that_agree(reference, domain):
    assert hinv.NumericalInverse(stats.norm(), domain=domain).report(reference).passed


def test_reference_with_nan_is_refused(normal):
    with pytest.raises(hinv.InversionError, match="reference CDF is NaN"):
        normal.report(lambda x: np.where(x > 2, np.nan, special.ndtr(x)))


@pytest.mark.parametrize("row", [3, 100, 230, -200, -2])
def test_one_spoiled_row_fails(normal, row):
    def bulge(rows):  # leaves the row's ends, and so the order, alone
        rows[row, 3:5] += 0.02 * rows[row, 3] * np.array([1, -1])

    report = spoiled(normal, bulge).report()
    assert report.monotone
    assert not report.passed


def test_disorder_fails(normal):
    def lift(rows):
        rows[100, 2] += 1e-13

    report = spoiled(normal, lift).report()
    assert report.max_error < 1e-12
    assert not report.monotone
    assert not report.passed


def test_moved_step_fails():
    def move(rows):
        rows[3, 0] += 1e-10

    gen = hinv.NumericalInverse(stats.poisson(6))
    assert gen.report().max_error < 1e-15
    assert spoiled(gen, move).report().max_error == pytest.approx(1e-10, rel=1e-3, abs=0)


def test_coarse_floats_pass_and_are_shown(normal):
    report = build(stats.beta(2, 0.2)).report()
    assert report.passed
    assert 0.999 < report.float_limited[0] < report.float_limited[1] <= 1
    assert normal.report().float_limited is None


def test_text_html_and_json():
    dist = law(cdf=special.ndtr)
    dist.name = "<script>$x^$</script>"
    report = hinv.NumericalInverse(dist).report(dist)
    assert "<script>" not in report._repr_html_()
    assert report._repr_html_().count("&lt;script&gt;") == 2
    assert f"{report.max_error:.2e}" in str(report)
    assert json.loads(json.dumps(report.to_dict(), allow_nan=False)) == report.to_dict()
    report.plot().canvas.draw()
    pyplot.close("all")


@pytest.mark.parametrize(
    "dist",
    [stats.cauchy(), stats.gamma(0.2), stats.poisson(3), stats.bernoulli(1), stats.norm(1e15),
     hinv.Distribution.mixture([stats.expon(), stats.bernoulli(0)], [2, 1])],
)  # fmt: skip
def test_plots_show_the_bulk(dist):
    gen = build(dist, random_state=1)
    picture, errors = gen.plot(), gen.report().plot()
    picture.canvas.draw()
    low, high = picture.axes[0].get_xlim()
    assert low < gen.ppf(0.1) <= gen.ppf(0.9) < high
    assert gen.cdf(high) - gen.cdf(low) > 0.9
    assert [axis.get_xscale() for axis in errors.axes] == ["log", "linear", "log"]
    assert gen.rvs() == gen.rvs(random_state=1)  # drawing took nothing from the stream
    pyplot.close("all")


def test_plot_without_matplotlib(normal, monkeypatch):
    monkeypatch.setitem(sys.modules, "matplotlib", None)
    with pytest.raises(ImportError, match="pip install matplotlib"):
        normal.plot()


@pytest.mark.parametrize("exp", [np.exp, math.exp])
def test_a_rounded_reference_does_not_fail_a_right_table(exp):
    assert hinv.NumericalInverse(stats.expon()).report(lambda x: 1 - exp(-x))


def test_a_failed_report_is_false(normal):
    assert not normal.report(stats.norm(1e-6))


def test_where_floats_are_the_limit_the_plain_error_shows():
    report = build(stats.beta(2, 0.2)).report()
    assert report.max_error < 1e-12 and report.plain_error == pytest.approx(7.7e-4, rel=0.05)
    assert "plain u-error" in str(report) and report.plot().axes[2].patches


def test_a_bounded_tail_that_goes_flat_warns():
    gen = hinv.NumericalInverse(stats.truncnorm(-100, 100))
    with pytest.warns(hinv.TailWarning):
        assert np.isnan(gen.ppf(1e-305))
