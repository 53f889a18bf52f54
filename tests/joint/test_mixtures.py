"""Mixtures of normal laws and Student's law, against closed forms and mpmath."""

import copy
import pickle
import tracemalloc

import mpmath
import numpy as np
import pytest
from scipy import special, stats
from support import Optional

import hinv
from hinv import InversionError, Joint
from hinv._tables.table import FileFault

COV = np.array([[2, 0.9, -0.3], [0.9, 1, 0.2], [-0.3, 0.2, 0.5]])
CUBE = np.random.default_rng(0).random((400, 3))
CHAIN = np.random.default_rng(1).normal(size=(300, 3)).cumsum(axis=1) ** [1, 2, 1]


def random_parts(seed, count, d, apart=3.0, unlike=0.5):
    rng = np.random.default_rng(seed)
    roots = rng.normal(size=(count, d, d + 2)) * 10 ** rng.uniform(-unlike, unlike, (count, 1, 1))
    return rng.dirichlet(np.ones(count)), apart * rng.normal(size=(count, d)), roots @ roots.mT


def rosenblatt(x, weights, means, covariances):
    """By Schur's complements and SciPy's densities, which share nothing with the package."""
    u = np.empty(x.shape)
    for k in range(x.shape[1]):
        logs, cdfs = [], []
        for weight, mean, cov in zip(weights, np.array(means), covariances, strict=True):
            slope = np.linalg.solve(cov[:k, :k], cov[:k, k])
            centre = mean[k] + (x[:, :k] - mean[:k]) @ slope
            cdfs.append(stats.norm.cdf(x[:, k], centre, np.sqrt(cov[k, k] - slope @ cov[:k, k])))
            earlier = stats.multivariate_normal(mean[:k], cov[:k, :k]).logpdf(x[:, :k]) if k else 0
            logs.append(np.log(weight) + earlier + np.zeros(len(x)))
        u[:, k] = (special.softmax(logs, axis=0) * cdfs).sum(axis=0)
    return u


@pytest.mark.parametrize(
    ("count", "apart", "unlike"), [(1, 3, 0), (2, 1, 0.5), (10, 3, 1), (6, 300, 2), (40, 5, 1)]
)
def test_each_conditional_law_is_inverted(count, apart, unlike):
    parts = random_parts(count, count, 3, apart, unlike)
    joint = Joint.from_mixture(*parts)
    x = joint(CUBE)
    assert np.abs(rosenblatt(x, *parts) - CUBE).max() <= 1e-10
    assert np.abs(joint.to_uniform(x) - CUBE).max() <= 1e-10
    each = zip(*parts, strict=True)
    logs = [np.log(w) + stats.multivariate_normal(m, c).logpdf(x) for w, m, c in each]
    assert joint.logpdf(x) == pytest.approx(special.logsumexp(logs, axis=0), abs=1e-9)


@pytest.mark.parametrize("score", [-36, -20, -7, 9, 30])
def test_both_far_tails(score):
    weights, means, scales = [0.7, 0.3 - 1e-9, 1e-9], [0, 50, -3], [1, 1e-3, 8]
    joint = Joint.from_mixture(weights, np.c_[means], np.square(scales)[:, None, None])
    x = joint.from_normal([score])
    way = -np.sign(score)
    parts = zip(weights, means, scales, strict=True)
    tail = sum(w * mpmath.ncdf(way * (x[0] - m) / s) for w, m, s in parts)
    assert float(tail / mpmath.ncdf(-abs(score))) == pytest.approx(1, abs=1e-6)
    assert joint.to_normal(x) == pytest.approx([score], abs=1e-7)


def test_the_search_ends_whatever_the_scales():
    means, scales = np.array([-1e150, 0, 1e-100, 1e9]), np.array([1e140, 1e-120, 1e-108, 1e-9])
    joint = Joint.from_mixture(np.ones(4), means[:, None], scales[:, None, None] ** 2)
    u = np.append(CUBE[:, 0], [0.25, 0.5, 0.75])
    x = joint(u[:, None])
    before, after = (
        special.ndtr((x + step * np.spacing(np.abs(x)) - means) / scales).mean(axis=1)
        for step in (-2, 2)
    )
    assert (before - 1e-10 <= u).all() and (u <= after + 1e-10).all()


@pytest.mark.parametrize("count", [1, 10, 50])
def test_a_point_does_not_depend_on_the_others(count):
    joint = Joint.from_mixture(*random_parts(5, count, 3))
    x = joint(CUBE)
    assert np.array_equal([joint(u) for u in CUBE[:40]], x[:40])
    assert np.array_equal([joint.to_uniform(each) for each in x[:40]], joint.to_uniform(x)[:40])
    assert np.isfinite(joint([[0, 1, 0], [1, 1, 1]])).all()
    assert joint.logpdf([np.inf, 0, 0]) == -np.inf
    assert np.isnan(joint.to_uniform([0, np.nan, 0])).tolist() == [False, True, True]


@pytest.mark.parametrize("kind", ["full", "tied", "diag", "spherical"])
def test_scikit_learns_fits(kind):
    fit = Optional("sklearn.mixture").GaussianMixture(3, covariance_type=kind, random_state=0)
    with pytest.raises(InversionError, match=r"marginals\[0\].*not fitted"):
        Joint([fit])
    joint = Joint([fit.fit(CHAIN)])
    assert joint.logpdf(CHAIN) == pytest.approx(fit.score_samples(CHAIN), abs=1e-9)


@pytest.mark.parametrize("kind", ["full", "tied", "diag", "spherical"])
def test_scikit_learns_fit_in_one_variable_is_a_law(kind):
    fit = Optional("sklearn.mixture").GaussianMixture(3, covariance_type=kind, random_state=0)
    with pytest.raises(InversionError, match=r"dimensions.*Joint\(\[dist\]\)"):
        hinv.NumericalInverse(fit.fit(CHAIN))

    x = CHAIN[:, :1]
    gen = hinv.NumericalInverse(fit.fit(x))
    assert gen.logpdf(x[:, 0]) == pytest.approx(fit.score_samples(x), abs=1e-9)
    assert gen.mean() == pytest.approx(x.mean())
    assert Joint([fit])([0.3]) == gen(0.3)


def test_a_weighted_kernel_estimate_in_constant_memory():
    kde = stats.gaussian_kde(CHAIN.T, weights=np.arange(1.0, 301))
    joint = Joint([stats.expon(), kde])
    x = joint.rvs(50, 1)
    assert joint.logpdf(x) == pytest.approx(kde.logpdf(x[:, 1:].T) - x[:, 0], abs=1e-9)
    tracemalloc.start()
    joint.rvs(3000, 1)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 8e6


@pytest.mark.parametrize("df", [0.5, 4.5, 300])
def test_students_law(df):
    law = stats.multivariate_t([1, 2, 3], COV, df)
    joint = Joint([law])
    u = np.vstack([CUBE, [[1e-6, 0.3, 0.8], [0.4, 1 - 1e-7, 0.1]]])
    x = joint(u)
    z = np.linalg.solve(np.linalg.cholesky(COV), (x - law.loc).T)
    for k in range(3):
        scale = np.sqrt((df + (z[:k] ** 2).sum(axis=0)) / (df + k))
        assert np.abs(special.stdtr(df + k, z[k] / scale) - u[:, k]).max() <= 1e-10
    assert joint.logpdf(x) == pytest.approx(law.logpdf(x), abs=1e-9)
    assert joint.to_uniform(x) == pytest.approx(u, abs=1e-10) and joint.report().passed


@pytest.mark.parametrize("law", [stats.multivariate_t([1, 2, 3], COV, 3), random_parts(1, 4, 3)])
def test_copies_keep_the_bits_and_can_report(law, tmp_path):
    joint = Joint.from_mixture(*law) if isinstance(law, tuple) else Joint([law])
    joint.save(tmp_path / "joint.npz")
    loaded = hinv.load(tmp_path / "joint.npz")
    for other in (loaded, pickle.loads(pickle.dumps(joint)), copy.deepcopy(joint)):
        assert np.array_equal(other(CUBE), joint(CUBE))
    assert loaded.report().passed


def test_the_report_sees_a_search_that_stops_early(monkeypatch):
    monkeypatch.setattr("hinv._joint.mixtures.solve._SOLVED", 1e-7)
    monkeypatch.setattr("hinv._joint.mixtures.solve._LAST_STEP", 0)
    assert not Joint.from_mixture(*random_parts(1, 4, 2)).report().passed


@pytest.mark.parametrize(
    ("second", "cue"),
    [
        (np.ones((2, 2)), r"covariances\[1\] is singular"),
        ([[1, 2], [2, 1]], r"covariances\[1\] is not positive"),
        ([[1, 0], [0.5, 1]], r"covariances\[1\] is not symmetric"),
        ([[1, 0], [0, 0]], r"covariances\[1\] has a variance of 0"),
        ([[1, 0], [0, np.nan]], r"covariances\[1\]\[1, 1\] is nan"),
        (np.eye(3), r"covariances\[1\] has shape \(3, 3\)"),
        ([1, 1], r"covariances\[1\] has shape \(2,\)"),
    ],
)
def test_a_bad_covariance_is_named(second, cue):
    with pytest.raises(InversionError, match=cue):
        Joint.from_mixture([1, 1], np.eye(2), [np.eye(2), second])


def test_other_arguments():
    for weights, means, cue in [([1], np.eye(2), "1 entries"), ([1, -1], np.eye(2), "negative")]:
        with pytest.raises(InversionError, match=cue):
            Joint.from_mixture(weights, means, [np.eye(2)])
    with pytest.raises(InversionError, match=r"pass \[mean\]"):
        Joint.from_mixture([1], [0, 0], [np.eye(2)])
    unlike = np.outer([1e-12, 1, 1e12], [1e-12, 1, 1e12]) * COV
    x = Joint.from_mixture([0, 5], np.zeros((2, 3)), [unlike])(CUBE)
    assert rosenblatt(x * [1e12, 1, 1e-12], [1], [[0, 0, 0]], [COV]) == pytest.approx(CUBE)


@pytest.mark.parametrize(
    ("member", "value"),
    [("shares", [0.5, 0.6]), ("roots", np.ones((1, 2, 2))), ("means", [[np.nan]]), ("df", 3.0)],
)
def test_a_damaged_table_is_refused(member, value):
    table = Joint.from_mixture(*random_parts(1, 2, 2)).marginals[0]
    with pytest.raises(FileFault, match=member):
        table.from_arrays(table.to_arrays() | {member: np.array(value)})
