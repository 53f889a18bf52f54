"""From a joint law's points back to uniforms and scores, and its density."""

import functools
import pickle

import mpmath
import numpy as np
import pytest
from scipy import special, stats
from support import Optional

import hinv
from hinv import Joint

da = Optional("dask.array")
ot = Optional("openturns")

CORR = np.array([[1, 0.6, -0.2], [0.6, 1, 0.3], [-0.2, 0.3, 1]])
LAWS = [stats.lognorm(0.5), stats.gumbel_r(3, 2), stats.beta(2, 5)]
AXIS = np.array([0, 0.5, 1.5, 2, 4])
GRID = np.random.default_rng(4).random((5, 5, 5)) + 0.01
MODELS = {
    "independent": lambda: Joint(LAWS),
    "Gaussian": lambda: Joint(LAWS, hinv.GaussianCopula(CORR)),
    "Student": lambda: Joint(LAWS, hinv.StudentCopula(CORR, 4)),
    "Clayton": lambda: Joint(LAWS, hinv.ClaytonCopula(1.5)),
    "negative Clayton": lambda: Joint(LAWS[:2], hinv.ClaytonCopula(-0.4)),
    "Gumbel": lambda: Joint(LAWS * 2, hinv.GumbelCopula(1.7)),
    "Frank": lambda: Joint(LAWS * 2, hinv.FrankCopula(4)),
    "negative Frank": lambda: Joint(LAWS[:2], hinv.FrankCopula(-4)),
    "family": lambda: Joint(
        [stats.uniform(1, 3), hinv.Family(stats.gamma, (1, 4)).given(lambda x: x[:, 0])]
    ),
    "batch": lambda: Joint([stats.norm(), hinv.Batch(LAWS).given(lambda x: 1 * (x[:, 0] > 0))]),
    "points": lambda: Joint.from_points([AXIS] * 3, GRID),
    "blocks under a copula": lambda: Joint(
        [Joint(LAWS[:2], hinv.FrankCopula(2)), Joint.from_histogram(GRID[0, 1:, 1:], [AXIS] * 2)],
        hinv.ClaytonCopula(1),
    ),
    "density": lambda: Joint.from_density(
        pdf=lambda x, y: (1 + x) * np.exp(-y), support=[(0, 1), (lambda x: x, np.inf)]
    ),
}


@functools.cache
def model_and_points(name):
    model = MODELS[name]()
    return model, np.random.default_rng(0).uniform(0.01, 0.99, (300, model.rvs(1).shape[1]))


@pytest.mark.parametrize("name", MODELS)
def test_there_and_back(name):
    model, u = model_and_points(name)
    x = model(u)
    assert np.abs(model.to_uniform(x) - u).max() < 1e-8
    assert np.abs(model.to_normal(x) - special.ndtri(u)).max() < 1e-6
    # The map is triangular, so its Jacobian is the product of these slopes. A few cross a jump.
    steps = np.eye(u.shape[1])
    slopes = [(model(u + 1e-5 * e) - model(u - 1e-5 * e)) @ e / 2e-5 for e in steps]
    assert np.quantile(np.abs(model.logpdf(x) + np.log(slopes).sum(axis=0)), 0.97) < 1e-4
    assert model.pdf(x) == pytest.approx(np.exp(model.logpdf(x)))


@pytest.mark.parametrize("name", MODELS)
def test_any_point_and_any_array(name):
    model, u = model_and_points(name)
    x = model(u[:6])
    assert type(model.logpdf(x[0])) is float and model.to_normal(x[0]).shape == x[0].shape
    assert model.logpdf(x[:0]).shape == (0,) and model.pdf(x.reshape(2, 3, -1)).shape == (2, 3)
    assert np.array_equal(model.to_uniform(da.from_array(x, (2, 1))).compute(), model.to_uniform(x))
    assert np.array_equal(model.logpdf(da.from_array(x, 2)).compute(), model.logpdf(x))
    x[0, 0] = x[1, -1] = np.nan
    x[2, -1], x[3, -1] = -np.inf, np.inf
    assert np.isnan(model.logpdf(x)[:2]).all() and model.logpdf(x)[2:4].tolist() == [-np.inf] * 2
    back = model.to_uniform(x)
    assert np.isnan(back[[0, 1], [0, -1]]).all() and not np.isnan(back[2:]).any()
    assert back[2:4, -1] == pytest.approx([0, 1])
    assert model.logpdf(np.ma.masked_invalid(x)).mask.tolist() == [True] * 4 + [False] * 2


@pytest.mark.parametrize(
    ("name", "copula"),
    [
        ("Gaussian", lambda: ot.NormalCopula(ot.CorrelationMatrix(CORR))),
        ("negative Clayton", lambda: ot.ClaytonCopula(-0.4)),
        ("negative Frank", lambda: ot.FrankCopula(-4)),
    ],
)
def test_against_openturns(name, copula):
    model, u = model_and_points(name)
    laws = [ot.LogNormal(0, 0.5), ot.Gumbel(2, 3), ot.Beta(2, 5, 0, 1)][: u.shape[1]]
    theirs, x = ot.JointDistribution(laws, copula()), model(u)
    assert model.logpdf(x) == pytest.approx(np.ravel(theirs.computeLogPDF(x)), abs=1e-7)
    back = [theirs.computeSequentialConditionalCDF(point) for point in x]
    assert np.abs(model.to_uniform(x) - back).max() < 1e-9


def gumbel(theta):
    return lambda t: mpmath.exp(-(t ** (1 / theta))), lambda u: (-mpmath.log(u)) ** theta


def frank(theta):
    whole = mpmath.expm1(-theta)
    return (
        lambda t: -mpmath.log1p(whole * mpmath.exp(-t)) / theta,
        lambda u: -mpmath.log(mpmath.expm1(-theta * u) / whole),
    )


@pytest.mark.parametrize(
    ("copula", "generator", "theta"),
    [(hinv.GumbelCopula, gumbel, theta) for theta in (1.001, 2, 15)]
    + [(hinv.FrankCopula, frank, theta) for theta in (0.001, 5, 60)],
)
def test_five_dimensions_against_the_generators_derivatives(copula, generator, theta):
    u = np.random.default_rng(1).random((6, 5))
    u[0, 3], u[1, 4] = 1e-9, 1 - 1e-6
    with mpmath.workdps(120):
        psi, inverse = generator(mpmath.mpf(theta))
        for wanted, point in zip(u, copula(theta)(u), strict=True):
            sums = np.cumsum([inverse(mpmath.mpf(v)) for v in point])
            for k in range(1, 5):
                above, below = (mpmath.diff(psi, t, k, h=t * 1e-20) for t in sums[[k, k - 1]])
                assert float(above / below) == pytest.approx(wanted[k], rel=1e-9)


@pytest.mark.parametrize(
    "copula",
    [None, hinv.GaussianCopula(CORR), hinv.StudentCopula(CORR, 5), hinv.ClaytonCopula(1),
     hinv.GumbelCopula(1.5), hinv.FrankCopula(3)],
    ids=repr,
)  # fmt: skip
def test_scores_keep_both_far_tails(copula):
    deep = hinv.NumericalInverse(stats.norm(), tail_resolution=1e-10, tail_limit=1e-250)
    model, z = Joint([deep] * 3, copula), np.array([[10, -1, 9.0], [-10, 2, -9], [0, 10, 1]])
    assert model.to_normal(model.from_normal(z)) == pytest.approx(z, abs=1e-6)


def test_far_scores_come_from_the_table_or_are_nan(normal):
    for model in (Joint([normal] * 2), pickle.loads(pickle.dumps(Joint([normal] * 2)))):
        assert model.to_normal([20, -20]) == pytest.approx([20, -20], abs=1e-6)
        assert model.logpdf([20, -20]) == pytest.approx(2 * stats.norm.logpdf(20))
    with pytest.warns(hinv.TailWarning):
        np.testing.assert_allclose(model.to_normal([40, -20]), [np.nan, -20])


def test_a_probability_that_underflows_warns(normal):
    with pytest.warns(hinv.TailWarning, match="underflows"):
        logs = Joint([normal] * 2, hinv.GaussianCopula(0.5)).logpdf([[1, 50], [1, 1]])
    assert np.isnan(logs).tolist() == [True, False]
    with pytest.warns(hinv.TailWarning, match="conditional probability"):
        assert Joint([normal] * 2, hinv.ClaytonCopula(50)).to_normal([0, -7])[1] == -np.inf


def test_an_atom_goes_to_the_middle_of_its_step_and_counts_by_its_mass():
    counts = hinv.Family(stats.poisson, (1, 5)).given(lambda x: 1 + x[:, 0])
    model = Joint([stats.binom(4, 0.5), counts])
    first, second = stats.binom(4, 0.5), stats.poisson(3)
    middles = [first.cdf(2) - first.pmf(2) / 2, second.cdf(1) - second.pmf(1) / 2]
    assert model.to_uniform([2, 1]) == pytest.approx(middles, abs=1e-9)
    assert model.pdf([2, 1]) == pytest.approx(first.pmf(2) * second.pmf(1), abs=1e-9)
    assert model.pdf([[2, 1.5], [-7, 1]]).tolist() == [0, 0]
    x = model.rvs(50, random_state=1, dtype=np.int16)
    assert x.dtype == np.int16 and np.array_equal(x, model.rvs(50, random_state=1))


def test_what_cannot_be_had_says_why(normal):
    with pytest.raises(ValueError, match="only goes forward"):
        Joint([normal] * 2, lambda u: u).to_uniform([0, 0])
    with pytest.raises(ValueError, match=r"marginals\[1\] has atoms"):
        Joint([normal, stats.poisson(2)], hinv.GaussianCopula(0.5)).logpdf([0, 1])
    with pytest.raises(ValueError, match="fixes the other"):
        Joint([normal] * 2, hinv.ClaytonCopula(-1)).pdf([0, 0])
    with pytest.raises(ValueError, match="shape"):
        Joint([normal] * 2).to_normal([0, 0, 0])
    with pytest.raises(ValueError, match="integer"):
        Joint([normal] * 2).rvs(3, dtype=int)
