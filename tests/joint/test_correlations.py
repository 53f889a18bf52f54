"""Copulas from the correlations that users have."""

import numpy as np
import pytest
from scipy import special, stats

import hinv
from hinv import GaussianCopula


@pytest.mark.parametrize(
    ("make", "tau"),
    [
        (GaussianCopula.from_kendall, -0.4),
        (lambda tau: hinv.StudentCopula.from_kendall(tau, 3), 0.6),
        (hinv.ClaytonCopula.from_kendall, -0.3),
        (hinv.ClaytonCopula.from_kendall, 0.7),
        (hinv.GumbelCopula.from_kendall, 0.4),
        (hinv.FrankCopula.from_kendall, -0.8),
        (hinv.FrankCopula.from_kendall, 0.01),
        (hinv.FrankCopula.from_kendall, 0),
    ],
)
def test_kendall(make, tau):
    points = make(tau)(stats.qmc.Sobol(2, rng=1).random(2**15))
    assert stats.kendalltau(*points.T).statistic == pytest.approx(tau, abs=5e-4)


def test_spearman():
    rho = np.array([[1, 0.6, -0.2], [0.6, 1, 0.3], [-0.2, 0.3, 1]])
    points = GaussianCopula.from_spearman(rho)(stats.qmc.Sobol(3, rng=1).random(2**15))
    assert stats.spearmanr(points).statistic == pytest.approx(rho, abs=1e-3)


def test_only_ranks_may_have_a_diagonal_under_one():
    tied = [[0.9, 0.3], [0.3, 0.8]]
    assert (
        GaussianCopula.from_kendall(tied).corr[0, 1] == GaussianCopula.from_kendall(0.3).corr[0, 1]
    )
    with pytest.raises(ValueError, match="diagonal"):
        GaussianCopula.from_pearson(tied, [stats.norm()] * 2)
    with pytest.raises(ValueError, match="diagonal"):
        GaussianCopula.from_spearman([[4, 0.3], [0.3, 1]])


@pytest.mark.parametrize(
    ("marginals", "pearson"),
    [
        ([stats.uniform(), stats.uniform(3, 1e6)], lambda r: 6 / np.pi * np.arcsin(r / 2)),
        ([stats.lognorm(0.7)] * 2, lambda r: np.expm1(0.49 * r) / np.expm1(0.49)),
        ([stats.bernoulli(0.5)] * 2, lambda r: 2 / np.pi * np.arcsin(r)),
        (
            [stats.norm(), stats.bernoulli(0.1)],
            lambda r: r * stats.norm.pdf(special.ndtri(0.1)) / 0.3,
        ),
    ],
)
@pytest.mark.parametrize("r", [-0.95, 0.3, 0.999])
def test_pearson_against_closed_forms(marginals, pearson, r):
    found = GaussianCopula.from_pearson(pearson(r), marginals).corr[0, 1]
    assert pearson(found) == pytest.approx(pearson(r), abs=1e-6)


def test_a_pearson_correlation_that_cannot_be_had():
    with pytest.raises(ValueError, match=r"from -0\.6449 to 1\.0000"):  # 1 - pi^2 / 6
        GaussianCopula.from_pearson(-0.7, [stats.expon()] * 2)
    with pytest.raises(ValueError, match=r"marginals\[1\] has no Pearson"):
        GaussianCopula.from_pearson(0.3, [stats.norm(), stats.cauchy()])
    with pytest.raises(ValueError, match="2 rows"):
        GaussianCopula.from_pearson(0.3, [stats.norm()] * 3)


def test_the_nearest_matrix():
    guessed = [[1, 1, 0], [1, 1, 1], [0, 1, 1]]
    with pytest.raises(ValueError, match="nearest=True"):
        hinv.StudentCopula(guessed, 4)
    # The figures are from Higham (2002).
    corr = hinv.StudentCopula(guessed, 4, nearest=True).corr
    assert corr[0] == pytest.approx([1, 0.7607, 0.1573], abs=1e-4)
    assert GaussianCopula(0.3, nearest=True).corr[0, 1] == 0.3


@pytest.mark.parametrize("value", [1.5, np.nan, "0.5"])
@pytest.mark.parametrize("copula", [GaussianCopula, hinv.ClaytonCopula, hinv.FrankCopula])
def test_a_figure_that_is_no_correlation(copula, value):
    with pytest.raises(ValueError, match="tau"):
        copula.from_kendall(value)


@pytest.mark.parametrize("copula", [hinv.ClaytonCopula(-0.3), hinv.FrankCopula(-1)])
def test_a_negative_dependence_is_for_a_pair(copula, normal):
    with pytest.raises(ValueError, match="dimension 2"):
        hinv.Joint([normal] * 3, copula)
