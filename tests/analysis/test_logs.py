"""Logs and masses, inside the table and far beyond it."""

import pickle
import tracemalloc

import mpmath
import numpy as np
import pytest
from scipy import special, stats
from support import Optional

import hinv
from hinv import Distribution, NumericalInverse
from hinv._laws.affine import Affine

dask = Optional("dask", "dask.array")

X = np.array([0.3, 2, 5.5, 9, 30, 200])
POSITIVE = (0, np.inf)
HALF_NORMALS = {
    "a library's": (stats.halfnorm(), None),
    "on a domain": (stats.norm(), POSITIVE),
    "a log-density": (Distribution(logpdf=lambda x: 900 - x * x / 2), POSITIVE),
    "beside a CDF, with a constant": (
        Distribution(
            cdf=lambda x: special.erf(x / 2**0.5), logpdf=lambda x: -x * x / 2, support=POSITIVE
        ),
        None,
    ),
    "a mixture": (Distribution.mixture([stats.norm(), stats.halfnorm()], [1, 2]), POSITIVE),
}


@pytest.mark.parametrize("name", HALF_NORMALS)
def test_logs_hold_far_past_the_table(name):
    law, domain = HALF_NORMALS[name]
    gen = NumericalInverse(law, domain=domain)
    assert gen.logpdf(X) == pytest.approx(np.log(2 / np.pi) / 2 - X * X / 2, abs=1e-10)
    assert gen.logsf(X) == pytest.approx(np.log(2) + special.log_ndtr(-X), abs=1e-7)
    assert gen.logcdf([1e-30, 1]) == pytest.approx(
        np.log(special.erf(np.array([1e-30, 1]) / 2**0.5))
    )
    assert gen.logpdf(-1) == gen.logcdf(-1) == gen.logsf(np.inf) == -np.inf and gen.logsf(-1) == 0
    assert (
        np.isnan([gen.logpdf(np.nan), gen.logsf(np.nan), gen.pmf(np.nan)]).all() and gen.pmf(1) == 0
    )


def test_where_scipy_underflows_and_in_a_power_tail():
    truth = float(mpmath.log(mpmath.gammainc(2.5, 2000, regularized=True)))
    assert NumericalInverse(stats.gamma(2.5)).logsf(2000) == pytest.approx(truth, abs=1e-8)
    power = NumericalInverse(Distribution(logpdf=lambda x: -2.5 * np.log(x), support=(1, np.inf)))
    assert power.logsf(1e50) == pytest.approx(-1.5 * np.log(1e50), abs=1e-8)
    assert NumericalInverse(stats.norm()).logcdf(9) == pytest.approx(
        -special.ndtr(-9), rel=1e-12, abs=0
    )


@pytest.mark.parametrize("mean", [4.5, 1e6])
def test_masses_on_a_domain(mean):
    law = stats.poisson(mean)
    gen, k = (
        NumericalInverse(law, domain=(1, np.inf)),
        np.floor(mean + np.array([0, 3, 25]) * mean**0.5),
    )
    assert gen.pmf(k) == pytest.approx(law.pmf(k) / law.sf(0), rel=1e-8, abs=0)
    assert gen.pmf([0, 2.5, np.inf]).tolist() == [0, 0, 0]
    assert gen.logpmf(k) == pytest.approx(law.logpmf(k) - law.logsf(0), abs=1e-8)
    with pytest.raises(ValueError, match="logpmf"):
        gen.logpdf(k)
    far = special.logsumexp(law.logpmf(k[2] + np.arange(1, 9000))) - law.logsf(0)
    assert gen.logsf(k[2] + 0.5) == pytest.approx(far, abs=1e-7)
    copy = pickle.loads(pickle.dumps(gen))
    assert copy.pmf(k[:2]) == pytest.approx(gen.pmf(k[:2]), abs=3e-12)
    assert copy.logpmf(k) == pytest.approx(gen.logpmf(k), abs=1e-4)
    with pytest.warns(hinv.TailWarning, match="no law"):
        assert np.isnan(copy.logpmf(100 * k[2]))


def test_an_atom_beside_a_density():
    parts = [Distribution.from_weights([0], [1]), stats.norm()]
    gen = NumericalInverse(Distribution.mixture(parts, [1, 3]))
    for each in (gen, pickle.loads(pickle.dumps(gen))):
        assert each.pmf([0, 1, gen(0.0)]) == pytest.approx([0.25, 0, 0], rel=1e-11, abs=0)
        assert each.logpdf(1) == pytest.approx(np.log(0.75) + stats.norm.logpdf(1), abs=1e-7)


@pytest.mark.parametrize("method", ["logpdf", "logsf"])
def test_with_no_formula_the_table_serves_and_warns_beyond_it(normal, method):
    for gen in (
        pickle.loads(pickle.dumps(normal)),
        NumericalInverse(Distribution(cdf=special.ndtr)),
    ):
        assert getattr(gen, method)(X[:2]) == pytest.approx(
            getattr(stats.norm, method)(X[:2]), abs=1e-7
        )
        with pytest.warns(hinv.TailWarning, match="x = 40"):
            assert np.isnan(getattr(gen, method)([1, 40])).tolist() == [False, True]


def test_arrays_keep_their_kind(normal):
    assert normal.logpdf(X.reshape(2, 3)).shape == (2, 3) and isinstance(normal.logcdf(1), float)
    assert np.array_equal(normal.logsf(dask.array.from_array(X, 2)).compute(), normal.logsf(X))
    assert normal.logpdf(np.ma.masked_less(X, 1)).mask.tolist() == [True] + [False] * 5


@pytest.mark.parametrize("name", ["logpdf", "logcdf", "logsf", "pmf"])
def test_a_long_call_needs_its_result_and_a_constant(name):
    x = np.linspace(0.1, 9, 2**21)
    method = getattr(NumericalInverse(stats.expon()), name)
    tracemalloc.start()
    found = method(x)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 1.5 * x.nbytes
    np.testing.assert_allclose(found, 0 if name == "pmf" else getattr(stats.expon, name)(x))


def test_a_formula_that_underflows_on_its_way_gives_way_to_the_pieces():
    x = 10 ** np.arange(140, 180, 0.5)
    right = np.log(1.5) - 2.5 * np.log(x)
    assert NumericalInverse(stats.pareto(1.5)).logpdf(x) == pytest.approx(right, abs=1e-3, rel=0)

    def pdf(x):
        return stats.norm.pdf(x) * 1e-25 / 1e-25

    gen = NumericalInverse(Distribution(cdf=special.ndtr, sf=stats.norm.sf, pdf=pdf))
    x = np.linspace(34, 37, 300)
    assert gen.logpdf(x) == pytest.approx(stats.norm.logpdf(x), abs=2e-3, rel=0)


@pytest.mark.filterwarnings("ignore::hinv.ResolutionWarning")
def test_logs_of_a_law_that_is_tabulated_in_standard_form():
    law = stats.beta(0.5, 0.2, -1, 2.1)
    gen, x = NumericalInverse(law), np.array([-1 + 1e-9, -0.5, 0.3, 1.0, 1.1 - 1e-6])
    assert isinstance(gen._law, Affine)
    for name in ("logpdf", "logcdf", "logsf"):
        assert getattr(gen, name)(x) == pytest.approx(getattr(law, name)(x), rel=1e-6)
    assert not gen.pmf(x).any() and gen.report().passed
