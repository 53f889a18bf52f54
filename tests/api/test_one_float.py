"""One float gets the bits that it gets in an array."""

import numpy as np
import pytest
from scipy import stats

import hinv
from hinv import Batch, Family, Joint, NumericalInverse
from hinv._tables.kernels.backends import AVAILABLE

RNG = np.random.default_rng(0)
GRID, ROWS = np.linspace(0, 3, 21), RNG.random((4, 21))
POINTS = [0.0, 1.0, 0.5, 1e-9, 1 - 1e-9, float("nan"), -1.0, *RNG.random(12).tolist()]
KINDS = {
    "smooth": (lambda: Family(stats.gamma, (1, 3), 1e-6), 2),
    "pieces": (lambda: Family(stats.triang, (0.3, 0.6), 1e-6), 0.4),
    "counts": (lambda: Family(stats.poisson, (1, 3), 1e-6), np.float64(2.5)),
    "two": (lambda: Family(stats.beta, [(1, 2)] * 2, 1e-6), (1.5, 2)),
    "binomial": (Family.binomial, (np.int64(7), 0.8)),
    "spectra": (lambda: Family.from_points([1, 2, 3, 4], GRID, ROWS), 2.5),
    "densities": (lambda: Batch.from_points(GRID, ROWS), 3),
    "samples": (lambda: Batch.from_samples(ROWS.round(1), method="linear"), np.int32(1)),
    "laws": (lambda: Batch([stats.poisson(2), stats.norm()]), 1.0),
}


def as_arrays(theta):
    return tuple([each] for each in theta) if isinstance(theta, tuple) else [theta]


@pytest.mark.filterwarnings("ignore::hinv.TailWarning")
@pytest.mark.parametrize("backend", sorted({AVAILABLE[0], "numpy"}))
@pytest.mark.parametrize("kind", KINDS)
def test_many_laws(kind, backend, monkeypatch):
    monkeypatch.setenv("HINV_BACKEND", backend)
    make, theta = KINDS[kind]
    laws = make()
    values = [*laws.ppf(POINTS, theta).tolist(), 0.3, 1, -5.0, np.inf]
    logs = ["logpmf"] if kind in ("counts", "binomial") else ["logpmf", "logpdf"]
    for name in ("ppf", "isf", "cdf", "sf", "pdf", "pmf", *logs):
        method, points = getattr(laws, name), POINTS if name in ("ppf", "isf") else values
        each = [method(point, theta) for point in points]
        assert set(map(type, each)) == {float}
        np.testing.assert_array_equal(each, method(points, as_arrays(theta)), name)
    assert laws.rvs(theta, random_state=1) == laws.rvs(as_arrays(theta), random_state=1)[0]


def test_bad_numbers_still_get_their_errors():
    rows, stream = Batch.from_points(GRID, ROWS), np.random.default_rng(1)
    for index in (4, -1, 0.5, 10**30, float("nan")):
        for call in (rows.ppf, rows.cdf, lambda _, index: rows.rvs(index, random_state=stream)):
            with pytest.raises(ValueError, match="index"):
                call(0.5, index)
    with pytest.raises(TypeError, match="boolean"):
        rows.ppf(0.5, True)
    with pytest.raises(ValueError, match="points must lie"):
        rows(1.5, 0)
    assert stream.random() == np.random.default_rng(1).random()


@pytest.mark.parametrize(
    "dist",
    [stats.gamma(2.5, 1, 3), stats.beta(0.5, 2), stats.poisson(3),
     hinv.Distribution(cdf=stats.norm.cdf, pdf=lambda x: np.exp(-x * x / 2)),
     hinv.Distribution(cdf=stats.logistic.cdf)],
)  # fmt: skip
def test_a_generators_logpdf_and_pmf(dist):
    gen = NumericalInverse(dist)
    x = gen.ppf([0.001, 0.3, 0.99, np.nan]).tolist()
    log = gen.logpmf if gen.pmf(x[0]) else gen.logpdf
    np.testing.assert_array_equal([log(each) for each in x], log(x))
    np.testing.assert_array_equal([gen.pmf(each) for each in x], gen.pmf(x))


def test_one_point_of_a_joint_law():
    normal, gamma = NumericalInverse(stats.norm()), NumericalInverse(stats.gamma(3))
    columns = [
        Family(stats.gamma, (1, 60), 1e-6).given(lambda x: 1 + x[:, 0]),
        Family.binomial().given(lambda x: (np.ceil(x[:, 0]), 0.3)),
        Batch.from_points(GRID, ROWS).given(lambda x: (x[:, 0] > 2).astype(int)),
        normal.given(loc=lambda x: x[:, 1], scale=lambda x: x[:, 0]),
    ]
    cut = normal.given(scale=2, domain=lambda x: (-x[:, 0], 1))
    for model in (
        Joint([gamma, *columns]),
        Joint([gamma, cut]),
        Joint([stats.poisson(4), normal]),
        Joint([gamma, normal, gamma], hinv.ClaytonCopula(2)),
    ):
        u = RNG.random((20, len(model.marginals)))
        x = model(u)
        assert np.array_equal([model(point) for point in u], x)
        x[0, -1] = -np.inf
        np.testing.assert_allclose([model.logpdf(point) for point in x], model.logpdf(x), 1e-14)
    with pytest.raises(ValueError, match=r"marginals\[1\] at point 0"):
        Joint([normal, columns[0]])(np.array([0.1, 0.5]))


@pytest.mark.parametrize(
    ("make", "ends"),
    [(stats.laplace_asymmetric, (0.5, 2)), (stats.poisson, (300, 3e4)), (stats.genpareto, (-1, 1)),
     (lambda a: hinv.Distribution.from_hazard(lambda t: a * np.exp(-t)), (1, 2))],
)  # fmt: skip
@pytest.mark.filterwarnings("ignore::hinv.TailWarning")
def test_a_family_in_pieces_has_the_same_bits_on_every_back_end(make, ends, tmp_path, monkeypatch):
    Family(make, ends, 1e-6).save(tmp_path / "pieces.npz")
    u, theta = np.append(RNG.random(3000), POINTS), RNG.uniform(*ends, 3000 + len(POINTS))
    results = []
    for backend in AVAILABLE:
        monkeypatch.setenv("HINV_BACKEND", backend)
        family = hinv.load(tmp_path / "pieces.npz")
        assert family._table.root.children
        usual = family.isf(u[:3000], theta[:3000])
        results.append([*usual, *family.ppf(u, theta), *family(u[:3000], ends[0])])
    for each in results:
        np.testing.assert_array_equal(each, results[-1])
