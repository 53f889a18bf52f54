"""The way back, the moments and the windows of families and batches, against SciPy's laws."""

import functools
import pickle
import tracemalloc
from pathlib import Path

import numpy as np
import pytest
from scipy import stats
from support import Optional

import hinv
from hinv import Batch, Distribution, Family
from hinv._tables.kernels.backends import AVAILABLE

da = Optional("dask.array")

DATA = Path(__file__).parents[1] / "data"
FAMILIES = {
    "from an end": (stats.gamma, (0.3, 8), 1e-9),
    "to an end": (stats.weibull_max, (0.8, 3), 1e-9),
    "between ends": (lambda a: stats.beta(a, 2), (0.5, 4), 1e-9),
    "heavy": (stats.t, (8, 30), 1e-9),
    "a moving end": (lambda a: stats.expon(a, a), (1, 3), 1e-9),
    "a kink": (stats.triang, (0.2, 0.8), 1e-9),
    "few counts": (stats.poisson, (0.5, 30), 1e-9),
    "many counts": (stats.poisson, (20_000, 40_000), 1e-9),
    "two parameters": (stats.beta, [(2, 4), (2, 4)], 1e-8),
}
AXIS = np.array([0, 1, 1.5, 4, 5, 7.0])
ROWS = np.random.default_rng(3).random((4, 6)) * [1, 1, 0, 0, 1, 1]
LAWS = [stats.gamma(0.5), stats.t(9), stats.poisson(4), stats.uniform(1, 2), stats.binom(9, 0.4)]
BATCHES = {
    "points": lambda rows, of: of.from_points(AXIS, rows),
    "histogram": lambda rows, of: of.from_histogram(rows[..., :5], AXIS),
    "weights": lambda rows, of: of.from_weights(AXIS, rows),
}


@functools.cache
def family(name):
    """A copy has no laws, so the table alone must answer."""
    return pickle.loads(pickle.dumps(Family(*FAMILIES[name])))


def chosen(name, count):
    make, ranges, _ = FAMILIES[name]
    rng = np.random.default_rng(1)
    theta = [np.append(ends, rng.uniform(*ends, count - 2)) for ends in np.reshape(ranges, (-1, 2))]
    return make(*theta), theta if len(theta) == 2 else theta[0]


@functools.cache
def batch_and_rows(form):
    if form == "laws":
        rows = [hinv.NumericalInverse(law) for law in LAWS]
        return Batch(rows), rows
    rows = [hinv.NumericalInverse(BATCHES[form](row, Distribution)) for row in ROWS]
    return BATCHES[form](ROWS, Batch), rows


@pytest.mark.parametrize("name", FAMILIES)
def test_both_tails_of_a_family(name):
    fam, (law, theta) = family(name), chosen(name, 2000)
    v = np.random.default_rng(0).permutation(np.geomspace(1e-7, 0.5, 2000))
    for x in (law.ppf(v), law.isf(v)):
        for ours, right in ((fam.cdf, law.cdf(x)), (fam.sf, law.sf(x))):
            allowed = np.minimum(2 * fam.u_resolution, 2 * fam.tail_resolution * right + 1e-15)
            assert (np.abs(ours(x, theta) - right) <= allowed).all()


@pytest.mark.parametrize("name", FAMILIES)
def test_densities_and_masses_of_a_family(name):
    fam, (law, theta) = family(name), chosen(name, 2000)
    x = law.ppf(np.random.default_rng(0).uniform(1e-3, 1 - 1e-3, 2000))
    if "counts" in name:
        assert np.abs(fam.pmf(x, theta) - law.pmf(x)).max() <= 4 * fam.u_resolution
        assert not fam.pmf(x + 0.5, theta).any() and not fam.pdf(x, theta).any()
        assert np.array_equal(fam.cdf(x + 0.5, theta), fam.cdf(x, theta))
    else:
        np.testing.assert_allclose(fam.pdf(x, theta), law.pdf(x), rtol=1e-6)
        np.testing.assert_allclose(fam.logpdf(x, theta), law.logpdf(x), atol=1e-6)
        assert not fam.pmf(x, theta).any()


@pytest.mark.parametrize("name", FAMILIES)
def test_moments_of_a_family(name):
    fam, (law, theta) = family(name), chosen(name, 50)
    assert (np.abs(fam.mean(theta) - law.mean()) < 1000 * fam.u_resolution * law.std()).all()
    np.testing.assert_allclose(fam.var(theta), law.var(), rtol=1000 * fam.u_resolution)
    np.testing.assert_allclose(fam.std(theta), law.std(), rtol=1000 * fam.u_resolution)


@pytest.mark.parametrize("name", FAMILIES)
def test_windows_of_a_family(name):
    fam, (law, theta) = family(name), chosen(name, 500)
    u, start = np.random.default_rng(0).random((2, 500))
    low, high = law.ppf(0.01 + 0.6 * start), law.ppf(0.3 + 0.6 * start)
    x = fam.ppf(u, theta, domain=(low, high))
    step = 1 if "counts" in name else 0
    wanted = law.cdf(low - step) + u * (law.cdf(high) - law.cdf(low - step))
    assert ((x >= low) & (x <= high)).all()
    assert np.maximum(law.cdf(x - step) - wanted, wanted - law.cdf(x)).max() < 4 * fam.u_resolution
    assert np.array_equal(fam.rvs(theta, domain=(low, high), random_state=0), x)


@pytest.mark.parametrize("name", FAMILIES)
def test_a_family_at_any_float_and_on_any_back_end(name, monkeypatch):
    fam, (law, theta) = family(name), chosen(name, 40)
    ends = np.array([[-np.inf], [np.inf], [np.nan]])
    np.testing.assert_array_equal(fam.cdf(ends, theta), np.repeat([[0], [1], [np.nan]], 40, 1))
    np.testing.assert_array_equal(fam.pdf(ends, theta), np.repeat([[0], [0], [np.nan]], 40, 1))
    x = law.ppf(np.linspace(0.001, 0.999, 40))
    for backend in AVAILABLE:
        monkeypatch.setenv("HINV_BACKEND", backend)
        copy = pickle.loads(pickle.dumps(fam))
        assert np.array_equal(copy.sf(x, theta), fam.sf(x, theta))
        assert np.array_equal(copy.pdf(x, theta), fam.pdf(x, theta))


def test_a_family_with_an_atom():
    def with_zeros(share):
        zero = Distribution.from_weights([0], [1])
        return Distribution.mixture([zero, stats.expon()], [share, 1 - share])

    fam, share = Family(with_zeros, (0.1, 0.6), 1e-8), np.linspace(0.1, 0.6, 11)
    assert fam.pmf(0, share) == pytest.approx(share, abs=2e-8)
    assert fam.cdf(0, share) == pytest.approx(share, abs=2e-8)
    assert not fam.cdf(-1e-300, share).any() and not fam.pmf(1, share).any()
    assert fam.pdf(1, share) == pytest.approx((1 - share) / np.e, rel=1e-4)
    assert fam.var(share) == pytest.approx(1 - share**2, rel=1e-5)
    assert not fam.ppf(0.05, share, domain=(0, 1)).any()
    assert fam.ppf(0.5, share, domain=(1e-300, np.inf)) == pytest.approx(np.log(2), abs=1e-7)


def test_a_density_on_the_end_of_its_support():
    assert family("from an end").pdf(0, [0.5, 1, 2]) == pytest.approx([np.inf, 1, 0], rel=1e-3)
    assert family("from an end").logpdf(-1, 2) == -np.inf


@pytest.mark.parametrize("method", ["sf", "pdf", "logpdf"])
def test_a_value_beyond_the_table_warns(method):
    with pytest.warns(hinv.TailWarning, match="upper tail"):
        getattr(family("from an end"), method)(200, 2)
    with pytest.warns(hinv.TailWarning, match="upper tail"):
        getattr(pickle.loads(pickle.dumps(Batch([hinv.Distribution(cdf=stats.norm.cdf)]))), method)(
            200, 0
        )
    assert family("from an end").cdf(200, 2) == 1  # which is right, and needs no warning


@pytest.mark.parametrize(
    ("method", "x", "index"),
    [("sf", 200, 0), ("pdf", 200, 0), ("logpdf", 2000, 0), ("cdf", -1e6, 1), ("pmf", 60, 2)],
)
def test_a_batch_asks_its_laws_beyond_their_tables(method, x, index):
    found = getattr(batch_and_rows("laws")[0], method)([1, x], index)
    assert found == pytest.approx(getattr(LAWS[index], method)([1, x]), rel=1e-6, abs=0)


def test_moments_where_the_halves_meet_in_a_kink():
    def make(above):
        return Distribution(
            cdf=lambda x: stats.norm.cdf(np.where(x < 0, x, x / above)),
            sf=lambda x: stats.norm.sf(np.where(x < 0, x, x / above)),
        )

    above = np.linspace(2, 3, 5)
    fam = Family(make, (2, 3))
    mean = (above - 1) / np.sqrt(2 * np.pi)
    np.testing.assert_allclose(fam.mean(above), mean, rtol=1e-8)
    np.testing.assert_allclose(fam.var(above), (1 + above**2) / 2 - mean**2, rtol=1e-8)
    assert Family(stats.laplace, (-3, 3)).var(1) == pytest.approx(2, rel=1e-8)


def test_moments_that_do_not_exist_are_no_numbers():
    fam = Family(stats.t, (1, 4), 1e-8)
    for each in (fam, pickle.loads(pickle.dumps(fam))):
        assert each.var(1.5) == np.inf and np.isnan(each.mean(1))
    assert fam.var(2.5) == pytest.approx(5, rel=1e-6)
    means = Batch([stats.norm(), stats.cauchy(), stats.levy()]).mean()
    assert means == pytest.approx([0, np.nan, np.inf], nan_ok=True, abs=1e-9)


@pytest.mark.parametrize(
    ("name", "law"),
    [("3_gamma", stats.gamma), ("3_poisson", stats.poisson), ("5_triangle", stats.triang),
     ("6_beta", stats.beta)],
)  # fmt: skip
def test_older_files_go_back(name, law):
    fam = hinv.load(DATA / f"version{name}.npz")
    u, *theta, x = np.load(DATA / f"version{name}_expected.npy")
    inside = (u > 1e-5) & (u < 1 - 1e-5)
    x, theta = x[inside], [each[inside] for each in theta]
    found = fam.cdf(x, theta if len(theta) > 1 else theta[0])
    assert x.size and np.abs(found - law.cdf(x, *theta)).max() <= 2 * fam.u_resolution


@pytest.mark.parametrize("form", [*BATCHES, "laws"])
def test_a_batch_answers_as_its_rows_do(form):
    batch, rows = batch_and_rows(form)
    u = np.random.default_rng(0).uniform(1e-3, 1 - 1e-3, (200, 1))
    x = np.vstack([batch(u), np.repeat([[-2], [0.25], [1], [2.5], [4], [7.5]], len(rows), 1)])
    for name in ("cdf", "sf", "pmf", "pdf"):
        right = np.array([getattr(row, name)(own) for row, own in zip(rows, x.T, strict=True)]).T
        count = None if name != "pdf" else 200  # on a jump, either side's density is right
        np.testing.assert_allclose(getattr(batch, name)(x)[:count], right[:count], 1e-6, 1e-11)
    assert batch.mean() == pytest.approx([row.mean() for row in rows], abs=1e-9)
    assert batch.var() == pytest.approx([row.var() for row in rows], rel=1e-9)
    for window in ((0.2, 4.5), (1, 4), (-np.inf, 2), (2, np.inf)):
        right = np.hstack([row.ppf(u, domain=window) for row in rows])
        np.testing.assert_allclose(batch.ppf(u, domain=window), right, atol=1e-8)


def test_each_law_gets_a_coordinate_of_its_own():
    shapes = np.array([1, 2.5, 4])
    u = stats.qmc.Halton(3, rng=1).random(64)
    fam = family("from an end")
    assert np.array_equal(fam.qrvs(shapes, 64, stats.qmc.Halton(3, rng=1)), fam(u, shapes))
    with pytest.raises(ValueError, match="LatinHypercube"):
        fam.qrvs(np.full(30_000, 2), 4)
    assert fam.qrvs(np.full(30_000, 2), 4, stats.qmc.LatinHypercube(30_000)).shape == (4, 30_000)
    x = batch_and_rows("laws")[0].qrvs(size=2**12, random_state=1)
    assert x.mean(axis=0) == pytest.approx([law.mean() for law in LAWS], abs=5e-3)
    assert np.abs(np.corrcoef(x.T) - np.eye(len(LAWS))).max() < 0.02


@pytest.fixture(params=["family", "batch"])
def many(request):
    return family("from an end") if request.param == "family" else batch_and_rows("points")[0]


@pytest.mark.parametrize("name", ["cdf", "sf", "pdf", "logpdf", "pmf"])
def test_kinds_of_arrays(many, name):
    method, x, which = getattr(many, name), np.array([[0.5], [np.nan], [4.5]]), np.array([1, 2])
    plain = method(x, which)
    assert plain.shape == (3, 2) and np.isnan(plain).any(axis=1).tolist() == [False, True, False]
    assert type(method(0.5, 1)) is float and method(0.5, 1) == plain[0, 0]
    assert method(np.empty((0, 1)), which).shape == (0, 2)
    masked = method(x, np.ma.array([1, 99], mask=[False, True]))
    assert masked.mask[:, 1].all() and masked[0, 0] == plain[0, 0]
    np.testing.assert_array_equal(method(da.from_array(x, 2), which).compute(), plain)
    with pytest.raises(ValueError, match=r"\[1\] is 99"):
        method(x, [1, 99])


def test_kinds_of_arrays_in_moments_and_windows(many):
    plain = many.mean([1, 2])
    assert type(many.std(1)) is float and many.mean([]).shape == (0,)
    assert many.mean(np.ma.array([1, 99], mask=[False, True])).tolist() == [plain[0], None]
    assert np.array_equal(many.mean(da.from_array(np.array([1, 2]), 1)).compute(), plain)
    lazy = many.ppf(da.full(2, 0.5, chunks=1), [1, 2], domain=(0.5, [4.5, 5]))
    assert np.array_equal(lazy.compute(), many.ppf(0.5, [1, 2], domain=(0.5, [4.5, 5])))
    assert np.isnan(many.ppf(np.nan, 1, domain=(0, 1)))


@pytest.mark.parametrize(
    ("window", "cue"),
    [((2, 1), "reversed"), ((np.nan, 1), "NaN"), ((-2, -1), "outside the law's support")],
)
def test_bad_windows(many, window, cue):
    with pytest.raises(ValueError, match=f"at index 1 .*{cue}"):
        many.rvs(1, domain=([0, window[0]], [1, window[1]]))


def test_memory_is_the_result_and_a_constant(many):
    x = np.full(2**21, 0.5)
    for call in (lambda: many.cdf(x, 1), lambda: many.ppf(x, 1, domain=(0.1, 1))):
        tracemalloc.start()
        call()
        peak = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        assert peak < 2 * x.nbytes
