"""The built-in binomial and negative binomial families."""

import pickle

import mpmath
import numpy as np
import pytest
from scipy import special, stats

import hinv
from hinv import Family
from hinv._tables.kernels.backends import AVAILABLE

MAKERS = {"binomial": Family.binomial, "negative": Family.negative_binomial}
PEERS = {"binomial": stats.binom, "negative": stats.nbinom}
each_law = pytest.mark.parametrize("name", MAKERS)


def parameters(name, count, rng):
    if name == "binomial":
        return np.floor(10 ** rng.uniform(0, 6, count)), special.expit(rng.normal(0, 4, count))
    r = 10 ** rng.uniform(-3, 4, count)
    return r, r / (r + 10 ** rng.uniform(-3, 6, count))


@each_law
def test_quantiles_are_those_of_scipy_and_come_back_from_their_cdf(name):
    rng = np.random.default_rng(0)
    family, theta = MAKERS[name](), parameters(name, 4000, rng)
    law, u = PEERS[name](*theta), rng.random(4000)
    k = family.ppf(u, theta)
    is_light = law.pmf(k) < 1e-10  # under the resolution
    assert ((k == law.ppf(u)) | is_light).all() and is_light.mean() < 0.01
    assert ((family.ppf(family.cdf(k, theta), theta) == k) | is_light).all()
    v = 10 ** rng.uniform(-100, -1, 4000)
    far = family.isf(v, theta)
    assert (law.sf(far) <= 1.001 * v).all() and (law.sf(far - 1) >= 0.999 * v).all()
    assert np.allclose(family.mean(theta), law.mean()) and np.allclose(family.std(theta), law.std())


@pytest.mark.parametrize(
    ("name", "size", "p"),
    [("binomial", 40, 0.93), ("binomial", 10**10, 3e-9), ("binomial", 5, 1e-30),
     ("negative", 0.3, 0.2), ("negative", 1e-14, 0.1), ("negative", 1e13, 1 - 2e-12)],
)  # fmt: skip
def test_masses_and_both_tails_against_mpmath(name, size, p):
    family, k = MAKERS[name](), np.arange(41)
    with mpmath.workdps(200):
        n, p_, q = mpmath.mpf(size), mpmath.mpf(p), 1 - mpmath.mpf(p)
        masses = [
            mpmath.binomial(n, j) * p_**j * q ** (n - j)
            if name == "binomial"
            else mpmath.binomial(n + j - 1, j) * p_**n * q**j
            for j in k.tolist()
        ]
        below = np.cumsum(masses)
        right = np.array([masses, below, np.maximum(1 - below, 0)], float)
    for method, expected in zip((family.pmf, family.cdf, family.sf), right, strict=True):
        np.testing.assert_allclose(method(k, (size, p)), expected, 1e-5, 1e-190)
        assert np.abs(method(k, (size, p)) - expected).max() < 1e-13


@each_law
def test_every_back_end_gives_the_same_bits(name, monkeypatch):
    rng = np.random.default_rng(1)
    theta = parameters(name, 1500, rng)
    u = np.append([0, 1, np.nan], rng.random(1497) ** rng.choice([1, 30], 1497))
    results = []
    for backend in (AVAILABLE[0], "numpy"):
        monkeypatch.setenv("HINV_BACKEND", backend)
        family = MAKERS[name]()
        k = family.isf(u, theta)
        results.append([k, family.ppf(u, theta), family.sf(k, theta), family.pmf(k, theta)])
    np.testing.assert_array_equal(*results)


def test_edges():
    binomial, negative = Family.binomial(), Family.negative_binomial()
    theta = [0, 7, 7, 7], [0.3, 0, 1, 0.5]
    assert binomial.ppf([[0], [1]], theta).tolist() == [[0, 0, 7, 0], [0, 0, 7, 7]]
    assert binomial.pmf([[0], [7], [0.5]], theta).round(9).tolist() == [
        [1, 1, 0, 2.0**-7], [0, 0, 1, 2.0**-7], [0, 0, 0, 0]
    ]  # fmt: skip
    assert negative.ppf(1, (2, [1, 0.5])).tolist() == [0, np.inf]
    assert negative([0, 1], (2, 0.5), dtype=int)[1] in range(50, 70)
    assert negative.cdf([-np.inf, -1, np.inf], (2, 0.5)).tolist() == [0, 0, 1]
    assert negative.ppf(0.5, (1, 1e-15)) == pytest.approx(np.log(2) * 1e15, rel=1e-9)


@pytest.mark.parametrize(
    ("name", "theta", "words"),
    [("binomial", ([3, 2.5], 0.5), r"theta\[0\]\[1\] is 2.5, but n must be a whole"),
     ("binomial", (3, np.nan), "p must lie from 0 to 1"), ("binomial", (1e11, 0.5), "1e.10"),
     ("negative", (0, 0.5), "r must be"), ("negative", (1, 0), "p must be above 0"),
     ("negative", (1e12, 0.5), "too wide"), ("negative", 3, "must be a pair")],
)  # fmt: skip
def test_bad_parameters(name, theta, words):
    family = MAKERS[name]()
    for method in (family.ppf, family.cdf):
        with pytest.raises(ValueError, match=words):
            method(0.5, theta)


def test_windows_and_a_joint_law():
    family, u = Family.binomial(), np.random.default_rng(2).random((2000, 2))
    law = stats.binom(50, 0.1)
    cut = family.ppf(u[:, 0], (50, 0.1), domain=(1, 8))
    assert np.array_equal(cut, law.ppf(law.cdf(0) + u[:, 0] * (law.cdf(8) - law.cdf(0))))
    model = hinv.Joint([stats.poisson(30), family.given(lambda x: (x[:, 0], 0.2))])
    n, k = (x := model(u)).T
    right = stats.poisson.logpmf(n, 30) + stats.binom.logpmf(k, n, 0.2)
    np.testing.assert_allclose(model.logpdf(x), right, atol=1e-9)
    assert np.array_equal(model(model.to_uniform(x)), x)
    with pytest.raises(ValueError, match=r"marginals\[1\] at point 0 is .*whole"):
        hinv.Joint([stats.expon(), family.given(lambda x: (x[:, 0], 0.2))])(u)


@each_law
def test_a_copy_has_its_report(name, tmp_path):
    family = MAKERS[name]()
    family.save(tmp_path / "counts.npz")
    for copy in (hinv.load(tmp_path / "counts.npz"), pickle.loads(pickle.dumps(family))):
        assert np.array_equal(copy.rvs((90, 0.4), 99, 1), family.rvs((90, 0.4), 99, 1))
    report = copy.report()
    assert report.passed and 0 < report.max_error <= 1e-10


def test_other_counts_point_here():
    with pytest.raises(hinv.InversionError, match=r"Family\.negative_binomial\(\)"):
        Family(stats.nbinom, [(1, 5), (0.2, 0.8)])
    with pytest.raises(hinv.InversionError, match=r"Family\.binomial\(\)"):
        Family(stats.binom, [(1, 50), (0.2, 0.8)])


def test_a_report_against_another_reference():
    family = Family.binomial()
    assert family.report(stats.binom).passed
    assert not family.report(lambda n, p: stats.binom(n, p * (1 - 1e-6))).passed
