"""The copulas against OpenTURNS, and both tails through `from_normal`."""

import pickle

import mpmath
import numpy as np
import pytest
from scipy import special, stats
from support import Optional

import hinv
from hinv._tables.kernels.backends import AVAILABLE

ot = Optional("openturns")

CORR = np.array([[1, 0.6, 0.2], [0.6, 1, -0.3], [0.2, -0.3, 1]])
PAIRS = {
    "Gaussian": (hinv.GaussianCopula(CORR), ot.NormalCopula(ot.CorrelationMatrix(CORR))),
    "Student": (hinv.StudentCopula(CORR, 4.5), ot.StudentCopula(4.5, ot.CorrelationMatrix(CORR))),
    "Gumbel": (hinv.GumbelCopula(2.5), ot.GumbelCopula(2.5)),
    "Clayton": (hinv.ClaytonCopula(2), ot.ClaytonCopula(2)),
    "Frank": (hinv.FrankCopula(-3), ot.FrankCopula(-3)),
}
LAWS = [stats.gamma(2.5), stats.t(3), stats.poisson(4)]


@pytest.mark.parametrize("name", PAIRS)
def test_conditional_cdfs_give_the_points_back(name):
    ours, theirs = PAIRS[name]
    u = np.random.default_rng(0).random((200, theirs.getDimension()))
    back = [theirs.computeSequentialConditionalCDF(point) for point in ours(u)]
    # OpenTURNS's Student quantiles are themselves 1.3e-10 from SciPy's.
    assert np.abs(np.array(back) - u).max() < (1e-9 if name == "Student" else 1e-10)


@pytest.mark.parametrize("name", PAIRS)
def test_bits_depend_on_no_batch_thread_or_back_end(name, monkeypatch):
    copula, d = PAIRS[name][0], PAIRS[name][1].getDimension()
    joint = hinv.Joint(LAWS[:d], copula)
    u = np.random.default_rng(1).random((140_000, d))
    u[:4, :2] = [[0, 0], [0, 1], [1, 0], [1, 1]]
    x = joint(u)
    assert np.isfinite(x).all() and np.array_equal(joint(u, workers=2), x)
    assert np.array_equal(joint(u[7]), x[7])
    assert np.array_equal(
        joint.qrvs(2**17, random_state=1, workers=2), joint.qrvs(2**17, random_state=1)
    )
    for backend in AVAILABLE:
        monkeypatch.setenv("HINV_BACKEND", backend)
        assert np.array_equal(pickle.loads(pickle.dumps(joint))(u[:500]), x[:500])


@pytest.mark.parametrize("name", [*PAIRS, None])
def test_from_normal_is_the_joint_law_of_ndtr(name):
    copula, d = (PAIRS[name][0], PAIRS[name][1].getDimension()) if name else (None, 2)
    joint, z = (
        hinv.Joint([stats.norm()] * d, copula),
        np.random.default_rng(2).normal(size=(500, d)),
    )
    assert joint.from_normal(z) == pytest.approx(joint(special.ndtr(z)), abs=1e-8)


@pytest.fixture(scope="module")
def deep():
    return hinv.NumericalInverse(stats.norm(), tail_resolution=1e-10, tail_limit=1e-250)


def test_from_normal_keeps_both_tails(deep):
    z = np.array([[30.0, 3, 9], [-30, -3, -9], [0, 12, 1]])
    joint = hinv.Joint([deep] * 3, hinv.GaussianCopula(CORR))
    assert joint.from_normal(z) == pytest.approx(z @ np.linalg.cholesky(CORR).T, abs=1e-10)
    for copula in (hinv.StudentCopula(0.5, 5), hinv.FrankCopula(4)):  # their own mirror images
        x = hinv.Joint([deep] * 2, copula).from_normal([[12, 10], [-12, -10]])
        assert x[0] == pytest.approx(-x[1], abs=1e-9) and x[0, 1] > 9


@pytest.mark.parametrize("theta", [1.001, 3, 50])
def test_gumbel_far_in_its_upper_tail(deep, theta):
    x = hinv.Joint([deep] * 2, hinv.GumbelCopula(theta)).from_normal([12, 0.5])
    with mpmath.workdps(80):
        a, b = (-mpmath.log(mpmath.ncdf(value)) for value in x)
        total = (a**theta + b**theta) ** (1 / mpmath.mpf(theta))
        assert abs(mpmath.exp(a - total) * (a / total) ** (theta - 1) - mpmath.ncdf(0.5)) < 1e-8


def test_from_normal_speaks_of_what_it_cannot_do(normal):
    with pytest.warns(hinv.TailWarning):
        np.testing.assert_allclose(hinv.Joint([normal] * 2).from_normal([12, 40]), [12, np.nan])
    with pytest.raises(ValueError, match=r"z\[0, 1\]"):
        hinv.Joint([normal] * 2).from_normal([[0, np.nan]])


@pytest.mark.parametrize("df", [0.2, 1, 1e6])
def test_student_at_any_degrees(df):
    u = np.random.default_rng(3).random((300, 2))
    a, b = special.stdtrit(df, hinv.StudentCopula(0.6, df)(u)).T
    given = special.stdtr(df + 1, (b - 0.6 * a) / np.sqrt((df + a * a) * 0.64 / (df + 1)))
    assert np.abs(given - u[:, 1]).max() < 1e-8


def test_bad_parameters():
    for make in (lambda: hinv.GumbelCopula(0.5), lambda: hinv.StudentCopula(0.5, np.inf)):
        with pytest.raises(ValueError, match="finite number"):
            make()


@pytest.mark.parametrize("df", [0.2, 1, 3, 30, 400])
def test_student_copula_far_out(df):
    """Its second coordinate at the conditional median is T(r x), where T(x) = u."""

    def tail(x):
        return mpmath.betainc(df / 2, 0.5, 0, df / (df + x * x), regularized=True) / 2

    u = np.array([1e-20, 1e-60, 1e-120, 1e-200, 1e-290])
    found = hinv.StudentCopula(0.5, df)(np.column_stack([u, np.full(u.size, 0.5)]))
    assert found[:, 0] == pytest.approx(u, rel=1e-9, abs=0)
    with mpmath.workdps(40):
        for first, second in found:
            guess = (np.log(df) / 2 - np.log(first) / df) * (0.8 if df > 100 else 1)
            log_x = mpmath.findroot(lambda y, u=first: mpmath.log(tail(mpmath.exp(y)) / u), guess)
            assert second == pytest.approx(float(tail(mpmath.exp(log_x) / 2)), rel=1e-9, abs=0)


def test_a_correlation_matrix_in_single_precision():
    corr = np.corrcoef(np.random.default_rng(0).normal(size=(12, 500)), dtype=np.float32)
    np.testing.assert_allclose(hinv.GaussianCopula(corr).corr, corr, atol=3e-7)


@pytest.mark.parametrize("df", [1e15, 1e100, 1e308])
def test_a_huge_df_gives_the_gaussian_copula(normal, df):
    u = np.random.default_rng(0).random((100, 3))
    student = hinv.Joint([normal] * 3, hinv.StudentCopula(CORR, df))
    gaussian = hinv.Joint([normal] * 3, hinv.GaussianCopula(CORR))
    np.testing.assert_allclose(student(u), gaussian(u), atol=1e-8)
