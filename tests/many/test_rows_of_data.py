"""Batches of samples and of CDFs, and families of tabulated densities."""

import pickle

import numpy as np
import pytest
from scipy import integrate

import hinv
from hinv import Batch, Distribution, Family, NumericalInverse

ROWS = [[3, 1, 1, 2, 5, 5, 5, 9, 0, 4], [7], [2, 2], [-1.5, 8, 0.25, 0.25, 3]]
LEVELS = np.append(np.arange(101) / 100, np.random.default_rng(0).random(50))


def assert_same_law(batch, index, gen, x):
    for name in ("cdf", "sf", "pmf"):
        found = getattr(batch, name)(x, index)
        np.testing.assert_allclose(found, getattr(gen, name)(x), atol=1e-11, err_msg=name)
    assert batch.mean(index) == pytest.approx(gen.mean())
    assert batch.var(index) == pytest.approx(gen.var(), abs=1e-9)


@pytest.mark.parametrize(
    ("method", "numpy_name"), [("steps", "inverted_cdf"), ("linear", "linear")]
)
def test_samples_mean_what_numpy_and_one_sample_do(method, numpy_name, tmp_path):
    Batch.from_samples(ROWS, method=method).save(tmp_path / "rows.npz")
    batch = hinv.load(tmp_path / "rows.npz")
    for index, row in enumerate(ROWS):
        right = np.quantile(row, LEVELS, method=numpy_name)
        np.testing.assert_allclose(batch.ppf(LEVELS, index), right, atol=1e-13)
        gen = NumericalInverse(Distribution.from_samples(row, method=method))
        assert_same_law(batch, index, gen, np.arange(-2, 10, 0.25))
    assert batch.report().passed


def test_steps_of_a_long_sample_lie_where_numpy_has_them():
    data, u = np.random.default_rng(1).normal(size=(2, 3000)), np.arange(3001) / 3000
    found = Batch.from_samples(data).ppf(u[:, None])
    assert np.array_equal(found, np.quantile(data, u, axis=1, method="inverted_cdf"))


@pytest.mark.parametrize(
    ("rows", "words"),
    [([[1, 2], []], "Row 1 .* empty.*Leave out"),
     (np.ma.masked_greater([[1, 2], [8, 9]], 5), "Row 1"),
     (np.array([[1, 2], [3, np.nan]]), "In row 1.*masked_invalid"),
     ([[1], [np.inf, 2]], "In row 1.*finite"), ([1, 2, 3], "one sample in each row"),
     (np.array([[2**53 + 1, 0]]), "cannot hold"), ([[0], [2**53 + 1]], "In row 1.*cannot hold"),
     ([[-1e308, 1e308]], "overflows"), (np.zeros((2, 2, 2)), "shape"), ([], "shape")],
)  # fmt: skip
def test_bad_samples(rows, words):
    with pytest.raises(hinv.InversionError, match=words):
        Batch.from_samples(rows, method="linear")


def test_cdfs_with_ties_masks_and_a_first_atom():
    x = np.ma.masked_equal([[0, 1, 1, 2, 4], [4, 3, -9, 1, 0.5]], -9)
    cdf = np.array([[10, 30, 60, 60, 100], [1, 0.8, 0.5, 0.1, 0]])
    batch = Batch.from_points(x, cdf=cdf)
    for index in range(2):
        gen = NumericalInverse(Distribution.from_points(x[index], cdf=cdf[index]))
        np.testing.assert_allclose(
            batch.ppf(LEVELS[101:], index), gen.ppf(LEVELS[101:]), atol=1e-10
        )
        assert_same_law(batch, index, gen, np.arange(-1, 5, 0.25))
    assert batch.report().passed


def test_bad_cdfs():
    with pytest.raises(hinv.InversionError, match=r"stops at 0\.9 in row 1"):
        Batch.from_points([0, 1], cdf=[[0, 1], [0, 0.9]])
    with pytest.raises(hinv.InversionError, match=r"In row 1.*must not decrease"):
        Batch.from_points([0, 1, 2], cdf=[[0, 0.5, 1], [0.6, 0.5, 1]])
    with pytest.raises(hinv.InversionError, match="only one"):
        Batch.from_points([0, 1])


@pytest.mark.parametrize("is_shared", [True, False])
def test_a_tabulated_family_is_the_mixture_of_its_rows(is_shared):
    rng, theta = np.random.default_rng(2), np.array([9, 4, 1.0])
    x = np.sort(rng.random((3, 8))) * [[9], [4], [1]]
    x = x[0] if is_shared else x
    pdf = rng.random((3, 8)) * [[1e5], [1], [1e-5]]
    pdf[:, -1] = 0
    family = pickle.loads(pickle.dumps(Family.from_points(theta, x, pdf)))
    x = np.broadcast_to(x, pdf.shape)

    def density(t):
        each = (np.interp(t, x[k], pdf[k], 0, 0) / np.trapezoid(pdf[k], x[k]) for k in (1, 2))
        return np.dot([1 / 3, 2 / 3], list(each))

    def integral(function, start):
        places = np.union1d(start, x[x > start])
        return sum(map(lambda *ends: integrate.fixed_quad(function, *ends)[0], places, places[1:]))

    for v in (0.9, 0.5, 0.2, 1e-4, 1e-14):
        found = family.isf(v, 2.0)
        assert integral(density, found) == pytest.approx(v, rel=1e-6)
        assert abs(integral(density, found) - v) < 1e-13 > abs(family.sf(found, 2.0) - v)
        assert family.pdf(found, 2.0) == pytest.approx(density(found))
    mean = integral(lambda t: t * density(t), 0)
    assert family.mean(2) == pytest.approx(mean)
    assert family.var(2) == pytest.approx(integral(lambda t: (t - mean) ** 2 * density(t), 0))
    assert family.ppf([0, 1], 1).tolist() == x[2, [0, -1]].tolist()
    assert family.report().passed


def test_bad_tabulated_families():
    with pytest.raises(hinv.InversionError, match=r"theta\[2\] is 2"):
        Family.from_points([1, 2, 2], [0, 1], np.ones((3, 2)))
    with pytest.raises(hinv.InversionError, match="2 entries for 3 rows"):
        Family.from_points([1, 2], [0, 1], np.ones((3, 2)))
    with pytest.raises(ValueError, match="outside the family's range"):
        Family.from_points([1, 2], [0, 1], np.ones((2, 2))).ppf(0.5, 2.5)
