"""Many laws at once."""

import copy
import pickle

import numpy as np
import pytest
from scipy import stats
from support import Optional

import hinv
from hinv import Batch, Distribution

dask = Optional("dask", "dask.array")
pyplot = Optional("matplotlib.pyplot")

RNG = np.random.default_rng(0)
X = np.sort(RNG.normal(size=(5, 41)))
W = RNG.random((5, 41)) ** 8 * (RNG.random((5, 41)) < 0.7)
HOLES = RNG.random((5, 41)) < 0.2
U = np.append(RNG.random(3000), [0, 1, 0.5])
BELL = np.exp(-(np.linspace(-9, 9, 41) ** 2) / 2) * np.ones((5, 1))
# Each is the form, and its two arguments.
DATA = {
    "points": ("from_points", X[0], W),
    "own points, some falling": ("from_points", X * [[1], [-1], [1], [-1], [1]], W),
    "float32 with negative rounding": ("from_points", X[0], (W - 1e-9).astype(np.float32)),
    "any factor": ("from_points", X * 1e300, W * [[1e-310], [1e-200], [1], [1e200], [1e308]]),
    "jumps": ("from_points", X.round(1), W + 1),
    "masked points": ("from_points", X[0], np.ma.array(np.where(HOLES, np.nan, W), mask=HOLES)),
    "thin tails": ("from_points", X[0], BELL),
    "histogram": ("from_histogram", (W[:, 1:] * 1e4).astype(int), X),
    "masked edges": ("from_histogram", W[:, 1:], np.ma.array(X, mask=HOLES)),
    "weights": ("from_weights", RNG.integers(9, size=(5, 41)), W),
    "an infinite value": ("from_weights", np.append(X[0, 1:], np.inf), W + 0.1),
}


def batch_of(name):
    form, *data = DATA[name]
    return getattr(Batch, form)(*data)


@pytest.mark.filterwarnings("ignore::hinv.ResolutionWarning")
@pytest.mark.parametrize("name", DATA)
def test_each_row_means_what_the_distribution_does(name):
    (form, *data), batch = DATA[name], batch_of(name)
    for row in range(5):
        law = getattr(Distribution, form)(*(a[row] if a.ndim == 2 else a for a in data))
        gen, x = hinv.NumericalInverse(law, u_resolution=1e-13), batch(U, row)
        step = 4 * np.spacing(np.abs(x).clip(max=1e308))
        assert (gen.cdf(x - step) - 1e-12 <= U)[x < np.inf].all()
        assert (gen.cdf(x + step) + 1e-12 >= U).all()
        assert batch.cdf(x, row) == pytest.approx(gen.cdf(x), abs=1e-12)
        assert batch.ppf([0, 1], row) == pytest.approx(gen.support(), rel=1e-15)
    assert batch.report().passed and len(batch) == 5


def test_both_tails_keep_their_digits():
    batch, v = Batch.from_points(np.linspace(-9, 9, 41), BELL), np.geomspace(1e-17, 0.1, 99)
    assert batch.isf(v, 2) == pytest.approx(-batch.ppf(v, 2), rel=1e-13)


def test_a_long_row_of_equal_bins():
    batch = Batch.from_histogram(np.full((1, 10**6), 0.1), np.arange(10**6 + 1))
    assert batch.ppf(U, 0) == pytest.approx(U * 1e6, abs=1e-12 * 1e6)


def test_densities_and_values_come_back():
    assert Batch.from_histogram([[1, 1]], [0, 1, 4], density=True).ppf(0.5, 0) == 2
    batch, index = batch_of("weights"), RNG.integers(5, size=U.size)
    k = batch(U, index, dtype=np.int8)
    assert np.array_equal(batch.ppf(batch.cdf(k, index), index), k)
    assert np.array_equal(batch.cdf([-np.inf, np.inf, np.nan], 0), [0, 1, np.nan], equal_nan=True)


def test_any_laws_give_their_generators_bits():
    laws = [stats.t(3), stats.poisson(1e7, loc=0.5), stats.binom(0, 0.3), stats.expon()]
    gens = list(map(hinv.NumericalInverse, laws))
    batch = Batch([*laws[:3], gens[3]])
    for index, gen in enumerate(gens):
        for method in ("ppf", "isf", "__call__", "cdf"):
            assert np.array_equal(getattr(batch, method)(U, index), getattr(gen, method)(U))
    assert batch.isf(1e-30, 0) == gens[0].isf(1e-30)
    with pytest.warns(hinv.TailWarning):
        assert np.isnan(batch.isf(1e-305, 0))
    assert batch.report().passed and copy.deepcopy(batch).report().passed
    wrong = pickle.loads(pickle.dumps(batch)).report([stats.t(3), *laws[1:3], stats.expon(1e-9)])
    assert not wrong and wrong.worst_index == 3
    pyplot.close(wrong.plot())
    with pytest.raises(hinv.InversionError, match=r"laws\[1\]"):
        Batch([stats.norm(), "norm"])


@pytest.mark.parametrize("make", [lambda: batch_of("points"), lambda: Batch([stats.norm()] * 5)])
def test_calls_and_copies(make, tmp_path):
    batch, u = make(), np.random.default_rng(3).random((60_000, 5))
    x = batch(u)
    assert np.array_equal(batch.rvs(size=u.shape, random_state=3, workers=2), x)
    assert np.array_equal(batch(u.T, np.arange(5.0)[:, None], dtype="f4"), x.T.astype("f4"))
    assert np.array_equal(batch(dask.array.from_array(u, (25_000, 2))).compute(), x)
    assert batch(u[7, 2], 2) == x[7, 2] and batch.rvs().shape == (5,)
    assert np.isnan(batch.ppf([np.nan, 2], 0)).all() and batch.ppf([], []).size == 0
    batch.save(tmp_path / "batch.npz")
    for other in (hinv.load(tmp_path / "batch.npz"), pickle.loads(pickle.dumps(batch))):
        assert np.array_equal(other(u), x)


@pytest.mark.parametrize("index", [5, -1, 0.5, np.nan, [0, 2**63 - 1], np.inf])
def test_a_bad_index_is_named_and_nothing_is_lost(index):
    batch, u = batch_of("points"), np.full(2, 0.5)
    with pytest.raises(ValueError, match=r"index.* whole number from 0 to 4"):
        batch(u, index, out=u)
    with pytest.raises(ValueError, match="index"):
        batch.cdf(u, index)
    with pytest.raises(ValueError, match=r"index of marginals\[1\] at point"):
        hinv.Joint([stats.norm(), batch.given(lambda x: np.max(index))]).rvs(2)
    assert (u == 0.5).all()


@pytest.mark.parametrize(
    ("spoil", "cue"),
    [
        (lambda x, w: w.fill(0), "zero everywhere"),
        (lambda x, w: w.put(7, np.nan), r"pdf\[7\] is nan"),
        (lambda x, w: w.put(7, -0.1), "negative"),
        (lambda x, w: w.put(7, np.inf), "finite"),
        (lambda x, w: x.put(7, 99), "in order"),
        (lambda x, w: x.fill(1), "no mass"),
    ],
)
def test_a_bad_row_is_named_with_its_cause(spoil, cue):
    x, w = np.tile(X, (500, 1)), np.tile(W, (500, 1))
    spoil(x[2345], w[2345])
    with pytest.raises(hinv.InversionError, match=f"In row 2345: .*{cue}"):
        Batch.from_points(x, w)


@pytest.mark.parametrize(
    ("x", "pdf", "cue"),
    [
        (X[0], W[0], "one law in each row"),
        (X[:2], W, "a row for each"),
        (X[0], W.T, "5 entries for 41"),
        ([0, 1], [["a", "b"]], "real numbers"),
        ([0, 1], [[1, 2], [1]], "real numbers"),
        (X[0], np.broadcast_to(1.0, (10**9, 41)), "Split the rows"),
    ],
)
def test_bad_shapes(x, pdf, cue):
    with pytest.raises(hinv.InversionError, match=cue):
        Batch.from_points(x, pdf)


def test_a_list_of_masked_rows_keeps_its_masks():
    rows = [np.ma.masked_greater([1, 1e20, 1], 1e19)] * 2
    assert hinv.Batch.from_weights([0, 1, 2], rows).ppf(0.25).tolist() == [0, 0]


def test_a_family_is_no_law_of_a_batch():
    with pytest.raises(hinv.InversionError, match="is a Family"):
        hinv.Batch([hinv.Family(stats.gamma, (1, 2))])
