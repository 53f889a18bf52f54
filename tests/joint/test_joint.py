import itertools
import pickle

import mpmath
import numpy as np
import pytest
from scipy import special, stats
from scipy.stats import qmc
from support import Optional

from hinv import ClaytonCopula, FrankCopula, GaussianCopula, Joint

ot = Optional("openturns")

CORR = np.array([[1, 0.6, -0.3], [0.6, 1, 0.2], [-0.3, 0.2, 1]])
U = np.random.default_rng(0).random((40, 3))
EXTREMES = [1e-300, 1e-12, 0.3, 1 - 1e-12]


@pytest.mark.parametrize(
    ("copula", "peer"),
    [
        (GaussianCopula(CORR), ot.NormalCopula(ot.CorrelationMatrix(CORR))),
        (ClaytonCopula(2.5), ot.ClaytonCopula(2.5)),
        (FrankCopula(4), ot.FrankCopula(4)),
        (FrankCopula(-4), ot.FrankCopula(-4)),
    ],
)
def test_agrees_with_openturns(copula, peer):
    u = U[:, : peer.getDimension()]
    v = copula(u)
    assert np.array_equal(v[:, 0], u[:, 0])
    for k in range(1, u.shape[1]):
        expected = [peer.computeConditionalQuantile(a[k], b[:k]) for a, b in zip(u, v, strict=True)]
        np.testing.assert_allclose(v[:, k], expected, atol=1e-12)


@pytest.mark.parametrize("theta", [1e-14, 0.5, 40, 1e5])
def test_clayton_against_mpmath(theta):
    u = np.array(list(itertools.product(EXTREMES, repeat=3)))
    with mpmath.workdps(60):
        t = mpmath.mpf(theta)
        for point, found in zip(u.tolist(), ClaytonCopula(theta)(u), strict=True):
            total = mpmath.mpf(point[0]) ** -t
            for k in (1, 2):
                term = total * (mpmath.mpf(point[k]) ** (-t / (1 + k * t)) - 1)
                assert found[k] == pytest.approx(
                    float((1 + term) ** (-1 / t)), rel=1e-12, abs=1e-307
                )
                total += term


@pytest.mark.parametrize("theta", [1e-14, -1e-7, 3, -50, 900])
def test_frank_against_mpmath(theta):
    u = np.array(list(itertools.product(EXTREMES, repeat=2)))
    with mpmath.workdps(500):
        t = mpmath.mpf(theta)
        for (a, w), found in zip(u.tolist(), FrankCopula(theta)(u)[:, 1], strict=True):
            ratio = w * mpmath.expm1(-t) / (w + (1 - mpmath.mpf(w)) * mpmath.exp(-t * a))
            assert found == pytest.approx(float(-mpmath.log1p(ratio) / t), rel=1e-12, abs=1e-307)


@pytest.mark.parametrize(
    "copula",
    [None, GaussianCopula(1 - 1e-15), GaussianCopula(0), *map(ClaytonCopula, [0, 1e-20, 2, 1e308]),
     *map(FrankCopula, [0, 1e-20, 2000, -1e308])],
)  # fmt: skip
def test_corners_are_finite(normal, copula):
    corners = list(itertools.product([0, 5e-324, 0.5, 1], repeat=2))
    assert np.isfinite(Joint([normal, normal], copula)(corners)).all()


def test_marginals_and_dependence():
    laws = [stats.expon(), stats.poisson(30), stats.norm()]
    x = Joint(laws, ClaytonCopula(2)).qrvs(2**12, random_state=1)
    assert x.mean(axis=0) == pytest.approx([1, 30, 0], abs=0.02)
    assert stats.kendalltau(x[:, 0], x[:, 2]).statistic == pytest.approx(0.5, abs=0.01)


def test_column_depends_on_earlier_columns_only(normal):
    joint, changed = Joint([normal] * 3, GaussianCopula(CORR)), U.copy()
    changed[:, 2] = 0.5
    assert np.array_equal(joint(U)[:, :2], joint(changed)[:, :2])
    np.testing.assert_allclose(joint(U), special.ndtri(U) @ np.linalg.cholesky(CORR).T, atol=1e-9)


def test_sampling_and_pickling(normal):
    dist = stats.expon()
    joint = Joint([dist, normal, dist], ClaytonCopula(1), random_state=0)
    assert joint.marginals[0] is joint.marginals[2]
    assert joint.marginals[1] is normal
    assert np.array_equal(pickle.loads(pickle.dumps(joint)).rvs(40), joint(U))
    assert np.array_equal(joint.rvs(40, 0, workers=2), joint(U))
    assert (joint.rvs().shape, joint.rvs((2, 0)).shape) == ((3,), (2, 0, 3))
    assert np.array_equal(
        joint.qrvs(9, qmc.Halton(3, rng=1)), joint(qmc.Halton(3, rng=1).random(9))
    )


def test_any_callable_is_a_copula(normal):
    def antithetic(u):
        u[:, 1] = 1 - u[:, 0]
        return u

    u = U[:, :2].copy()
    x = Joint([normal, normal], antithetic)(u)
    np.testing.assert_allclose(x[:, 0], -x[:, 1], atol=1e-9)
    assert np.array_equal(u, U[:, :2])


@pytest.mark.parametrize(
    ("make", "cue"),
    [
        (lambda _: GaussianCopula([[1, 0.5], [0.4, 1]]), "corr.*symmetric"),
        (lambda _: GaussianCopula([[2, 0], [0, 1]]), "corr.*diagonal"),
        (lambda _: GaussianCopula([[1, 1.2], [1.2, 1]]), "corr.*positive definite"),
        (lambda _: GaussianCopula([[1, np.nan], [np.nan, 1]]), "corr.*finite"),
        (lambda _: GaussianCopula(np.ones((2, 3))), "corr.*square"),
        (lambda _: ClaytonCopula(-1.5), "theta"),
        (lambda _: FrankCopula(np.inf), "theta"),
        (lambda _: FrankCopula(-1)(U), r"shape \(n, 2\)"),
        (lambda _: Joint([]), "marginals"),
        (lambda g: Joint([g, stats.norm(0, -1)]), r"marginals\[1\]"),
        (lambda g: Joint([g] * 3, FrankCopula(-1)), "dimension 2"),
        (lambda g: Joint([g] * 2)(U), r"shape \(n, 2\)"),
        (lambda g: Joint([g] * 3)(U + 1), r"u\[0, 0\]"),
        (lambda g: Joint([g] * 3, lambda u: u.T)(U), "copula.*shape"),
        (lambda g: Joint([g] * 3, lambda u: u - 1)(U), r"copula\(u\)\[0, 0\]"),
    ],
)
def test_bad_input_is_named(normal, make, cue):
    with pytest.raises(ValueError, match=cue):
        make(normal)
