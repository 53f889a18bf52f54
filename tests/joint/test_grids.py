"""Joint laws from a histogram or a tabulated density, and as blocks of each other."""

import pickle

import numpy as np
import pytest
from scipy import special, stats
from support import Optional

import hinv
from hinv import Joint

pyplot = Optional("matplotlib.pyplot")

U = np.random.default_rng(0).random((5000, 3))
CORNERS = np.array(np.meshgrid(*[[0, 0.25, 0.5, 1]] * 3)).reshape(3, -1).T


def test_a_histogram_gives_its_counts_and_no_empty_cell():
    counts, edges = np.indices((4, 2, 4)).sum(axis=0) % 2, [np.arange(n + 1) for n in (4, 2, 4)]
    model = Joint.from_histogram(counts, edges)
    assert np.array_equal(np.histogramdd(model.qrvs(2**12, random_state=1), edges)[0], 256 * counts)
    for sign in (1, -1):  # a border belongs to either cell
        found = np.histogramdd(sign * model(CORNERS), [np.sort(sign * each) for each in edges])[0]
        assert not found[::sign, ::sign, ::sign][counts == 0].any()
    assert np.array_equal(Joint([model])(U), model(U)) and model.report().passed


def test_a_histogram_of_densities():
    model = Joint.from_histogram(np.ones((2, 2)), [[0, 1, 4], [0, 3, 4]], density=True)
    assert model(U[:, :2]) == pytest.approx(4 * U[:, :2], abs=1e-14)


def test_a_trilinear_density_against_its_closed_form():
    axes = np.array([0, 0.3, 1]), np.array([1, 0.9, 0.2, 0]), np.array([0, 1.0])
    a, b, c = np.meshgrid(*axes, indexing="ij")
    model = Joint.from_points(axes, a * (b + c))
    x, y, z = model(U).T
    found = np.column_stack([x * x, (y * y + y) / 2, (y * z + z * z / 2) / (y + 0.5)])
    assert np.abs(found - U).max() <= 1e-14 and np.isfinite(model(CORNERS)).all()
    assert model.from_normal(special.ndtri(U)) == pytest.approx(model(U), abs=1e-9)
    report = model.report()
    assert report and len(report.to_dict()["parts"]) == 3
    pyplot.close(report.plot())


@pytest.mark.parametrize(
    ("counts", "edges", "cue"),
    [
        (np.ones((2, 3)), [range(4), range(3)], "Transpose"),
        (np.ones((2, 2)), [range(3)], "list of as many"),
        (np.ones((2, 2)), [range(3), [0, 2, 1]], r"In edges\[1\]"),
        ([[1, np.nan], [1, 1]], [range(3)] * 2, r"counts\[0, 1\] is nan"),
        ([[1, 1], [-1, 1]], [range(3)] * 2, r"counts\[1, 0\] is -1"),
        (np.zeros((2, 2)), [range(3)] * 2, "zero everywhere"),
        (np.broadcast_to(1, (10**5, 10**5)), [], "coarser grid"),
    ],
)
def test_bad_data(counts, edges, cue):
    with pytest.raises(hinv.InversionError, match=cue):
        Joint.from_histogram(counts, edges)


def by_ranks(u):
    return (u.argsort(axis=0).argsort(axis=0) + 0.5) / len(u)


@pytest.mark.parametrize("copula", [None, hinv.GumbelCopula(2), by_ranks])
def test_a_block_is_its_own_joint_law(normal, copula):
    pair, u = Joint([normal, normal], copula), np.random.default_rng(1).random((30_000, 3))
    model = Joint([normal, pair])
    assert np.array_equal(model.rvs(len(u), 1), np.c_[normal(u[:, 0]), pair(u[:, 1:])])
    assert model.from_normal(special.ndtri(u)) == pytest.approx(model(u), abs=1e-5)
    assert hinv.dask.rvs(model, 10, seed=1).shape == (10, 3)


def test_files_and_pickles(normal, tmp_path):
    grid = Joint.from_points([[0, 1], [0, 2]], [[1, 2], [3, 0]])
    inner = Joint([normal, normal], hinv.StudentCopula(0.5, 4))
    model = Joint([grid, inner, stats.poisson(3)], hinv.ClaytonCopula(1))
    model.save(tmp_path / "joint.npz")
    for copy in (hinv.load(tmp_path / "joint.npz"), pickle.loads(pickle.dumps(model))):
        assert np.array_equal(copy.rvs(999, 1), model.rvs(999, 1))
        with pytest.raises(ValueError, match="without their laws"):
            copy.report()
    assert len(model.report().parts) == 5
    with pytest.raises(TypeError, match=r"marginals\[1\] holds a function"):
        Joint([normal, Joint([normal], by_ranks)]).save(tmp_path / "joint.npz")
    assert hinv.load(tmp_path / "joint.npz")
