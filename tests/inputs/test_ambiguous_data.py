"""Data that could be misread is read rightly, or refused with the argument that settles it."""

import pickle
import tracemalloc
from pathlib import Path

import numpy as np
import pytest
from scipy import stats

import hinv
from hinv import Batch, Distribution, Family, InversionError, Joint, NumericalInverse

DATA = Path(__file__).parents[1] / "data"


def test_the_points_of_a_curve_stay_where_they_are():
    depth, chance = [0, 2, 3.5, 6], np.array([1, 0.02, 0.002, 0.0005])
    gen = NumericalInverse(Distribution.from_points(depth, sf=chance))
    assert gen.isf(chance[1:3]) == pytest.approx(depth[1:3], rel=1e-9)
    assert gen.pmf(6) == pytest.approx(0.0005)
    batch = Batch.from_points(depth, cdf=[1 - chance])
    assert batch.sf(depth[1:3], 0) == pytest.approx(chance[1:3])


@pytest.mark.parametrize(("rest", "at_one"), [("atom", 0.3), ("rescale", 0.375)])
def test_the_rest_of_a_curve(rest, at_one):
    x, cdf = [0, 1, 2], np.array([0, 0.3, 0.8])
    for curve in ({"cdf": cdf}, {"sf": 1 - cdf}):
        gen = NumericalInverse(Distribution.from_points(x, **curve, rest=rest))
        assert gen.cdf(1) == pytest.approx(at_one)
    assert Batch.from_points(x, cdf=[cdf, 5 * cdf], rest=rest).cdf(1) == pytest.approx(
        [at_one, 0.375]
    )


def test_heights_that_integrate_to_one_need_a_word():
    edges, heights = np.array([0, 2, 3, 7]), np.array([0.25, 0.1, 0.1])
    forms = [
        lambda **word: NumericalInverse(Distribution.from_histogram(heights, edges, **word)).cdf(2),
        lambda **word: Batch.from_histogram([heights], edges, **word).cdf(2, 0),
        lambda **word: Joint.from_histogram(heights, [edges], **word).to_uniform([2.0])[0],
    ]
    for below_two in forms:
        with pytest.raises(InversionError, match="density="):
            below_two()
        assert below_two(density=True) == pytest.approx(0.5)
        assert below_two(density=False) == pytest.approx(5 / 9)


def test_edges_may_fall():
    counts, edges = np.array([2, 1, 5]), np.array([9, 4, 3, 0])
    assert NumericalInverse(Distribution.from_histogram(counts, edges)).cdf(3) == pytest.approx(
        5 / 8
    )
    assert Batch.from_histogram([counts], edges).cdf(3, 0) == pytest.approx(5 / 8)
    assert Joint.from_histogram(counts, [edges]).to_uniform([3.0]) == pytest.approx([5 / 8])


def test_text_is_no_number():
    for make in (Distribution.from_samples, lambda row: Batch.from_samples([row])):
        with pytest.raises(InversionError, match="numbers"):
            make(["10115", "80331"])


def test_a_frame_is_read_by_its_rows():
    import pandas
    import polars

    values = np.array([[1.0, 3], [10, 30], [0, 8]])
    for frame in (pandas.DataFrame(values), polars.DataFrame(values)):
        assert Batch.from_samples(frame).mean() == pytest.approx([2, 20, 4])


def test_masks_and_units_of_astropy():
    from astropy import units
    from astropy.utils.masked import Masked

    sample = Masked(np.array([3.0, -99, 5]), [False, True, False])
    assert NumericalInverse(Distribution.from_samples(sample)).mean() == 4
    with pytest.raises(InversionError, match="unit"):
        Batch.from_samples([[1, 2] * units.s, [1, 2] * units.min])
    flux = Distribution.from_points([0, 1], [0, 2] * units.Jy)
    assert NumericalInverse(flux).cdf(0.5) == pytest.approx(0.25)


def test_named_dimensions_are_not_paired_by_position():
    import xarray

    n = xarray.DataArray([[1.0, 2], [3, 4]], dims=("site", "day"))
    with pytest.raises(ValueError, match="site"):
        Family.binomial().mean((n, n.T / 10))


@pytest.mark.parametrize(("method", "numpy_method"), [("steps", "inverted_cdf"), ("linear",) * 2])
def test_ragged_samples(method, numpy_method, tmp_path):
    rng = np.random.default_rng(0)
    rows = [rng.normal(size=n).round(2) for n in [20_000, *rng.integers(1, 9, 2000)]]
    tracemalloc.start()
    batch = Batch.from_samples(rows, method=method)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 200 * sum(map(len, rows))

    u = np.append(rng.random(50), np.arange(41) / 40)
    batch.save(tmp_path / "samples.npz")
    loaded = hinv.load(tmp_path / "samples.npz")
    for index in range(30):
        expected = np.quantile(rows[index], u, method=numpy_method)
        assert loaded.ppf(u, index) == pytest.approx(expected, abs=1e-11)
    assert loaded.report().passed


def test_stored_samples_keep_opening():
    u, x = np.load(DATA / "version15_samples_expected.npy")
    stored = pickle.loads((DATA / "version15_samples.pickle").read_bytes())
    for batch in (hinv.load(DATA / "version15_samples.npz"), stored):
        assert np.array_equal(batch(u), x)


def test_a_gap_between_cdf_and_density_is_refused_unless_it_is_tiny():
    def shifted(by):
        return Distribution(cdf=stats.logistic.cdf, pdf=stats.logistic(by).pdf)

    with pytest.raises(InversionError, match="disagree"):
        NumericalInverse(shifted(1e-4))
    with pytest.warns(hinv.LawWarning, match="follows the CDF"):
        NumericalInverse(shifted(1e-7))
    with pytest.warns(hinv.LawWarning):
        assert hinv.compat.NumericalInverseHermite(
            type("Law", (), {"cdf": stats.norm().cdf, "pdf": stats.norm(0.1).pdf})()
        ).ppf(0.5) == pytest.approx(0, abs=1e-9)
