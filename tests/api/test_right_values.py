"""Values that are easy to get wrong: on ends, on atoms, and between libraries."""

import pickle

import mpmath
import numpy as np
import pytest
from scipy import special, stats

import hinv
from hinv import Batch, Distribution, Family, GaussianCopula, Joint, NumericalInverse
from hinv._cli import main

RNG = np.random.default_rng(0)
COUNTS = {
    "listed": lambda: (NumericalInverse(stats.poisson(9)), ()),
    "wide": lambda: (NumericalInverse(stats.poisson(1e7)), ()),
    "family": lambda: (Family(stats.poisson, (1, 9), 1e-8), (RNG.uniform(1, 9, 50_000),)),
    "built in": lambda: (Family.binomial(), ((300, RNG.uniform(0.1, 0.9, 50_000)),)),
    "weights": lambda: (Batch.from_weights(np.arange(70), RNG.random((1, 70))), (0,)),
    "samples": lambda: (Batch.from_samples(RNG.integers(99, size=(1, 777))), (0,)),
    "laws": lambda: (Batch([stats.nbinom(4, 0.01)]), (0,)),
}


@pytest.mark.parametrize("name", COUNTS)
def test_counts_undo_their_own_probabilities(name):
    laws, theta = COUNTS[name]()
    k = laws(np.linspace(1e-6, 1 - 1e-6, 50_000), *theta)
    inner = laws.sf(k, *theta) > 0
    assert np.array_equal(laws.ppf(laws.cdf(k, *theta), *theta)[inner], k[inner])
    assert np.array_equal(laws.isf(laws.sf(k, *theta), *theta)[inner], k[inner])
    assert np.exp(laws.logpmf(k, *theta)) == pytest.approx(laws.pmf(k, *theta), rel=1e-9)
    with pytest.raises(ValueError, match="logpmf"):
        laws.logpdf(k, *theta)


def test_the_log_of_a_mass_that_underflows():
    k = np.array([0, 7, 9000, 2.5])
    for family, law in (
        (Family.binomial(), stats.binom),
        (Family.negative_binomial(), stats.nbinom),
    ):
        assert family.logpmf(k, (9000, 0.4)) == pytest.approx(law.logpmf(k, 9000, 0.4), rel=1e-12)


def test_further_axes_of_qrvs_have_coordinates_of_their_own(normal):
    family = Family(stats.norm, (-1, 1), 1e-6)
    for x in (
        normal.qrvs((512, 3), random_state=0),
        family.qrvs([0.0, 0.0], (512, 3), random_state=0),
        Joint([normal] * 2).qrvs((512, 3), random_state=0),
    ):
        columns = x.reshape(512, -1)
        assert np.cov(columns.T) == pytest.approx(np.eye(columns.shape[1]), abs=0.06)


def test_the_ends_of_a_family():
    family = Family(lambda b: stats.uniform(0, b), (1, 4), 1e-8)
    ends = np.array([1, 1.7, 4])
    for each in (family, pickle.loads(pickle.dumps(family))):
        assert each.pdf(ends, ends) == pytest.approx(1 / ends, rel=1e-5)
    bounded = Family(stats.genextreme, (-0.2, 0.2), 1e-6)
    assert bounded.ppf(1.0, [-0.1, 0.125]).tolist() == [np.inf, 8]


def test_a_density_in_two_variables_holds_on_its_border():
    joint = Joint.from_density(
        pdf=lambda x, y: 3 * (x + y), support=[(0, 1)] * 2, u_resolution=1e-6
    )
    points = [[0, 0.5], [0.25, 1], [1, 1], [0, 0], [0.5, 1e-15], [0.5, 1.1]]
    assert joint.pdf(points) == pytest.approx([0.5, 1.25, 2, 0, 0.5, 0], rel=1e-6)
    with pytest.warns(hinv.TailWarning, match="NaN"):
        assert np.isnan(pickle.loads(pickle.dumps(joint)).pdf([0.25, 1]))


def test_a_copula_on_a_face_gives_its_limit():
    sides = [stats.uniform()] * 2
    frank = Joint(sides, hinv.FrankCopula(2)).logpdf([0, 0.5])
    assert frank == pytest.approx(np.log(2 * np.exp(-1) / -np.expm1(-2)))
    assert Joint(sides, GaussianCopula(0.5)).logpdf([0, 0.5]) == -np.inf


def test_the_student_copula_with_very_many_degrees_of_freedom():
    sides, point = [stats.uniform()] * 2, [0.2, 0.7]
    student = Joint(sides, hinv.StudentCopula(0.5, 1e13)).logpdf(point)
    assert student == pytest.approx(Joint(sides, GaussianCopula(0.5)).logpdf(point), abs=1e-9)


def test_a_light_row_of_a_grid_keeps_its_digits():
    x, pdf = np.arange(4.0), np.ones((4, 4))
    pdf[:2] = np.arange(1, 5) * 5e-324
    assert Joint.from_points([x, x], pdf).to_uniform([0.5, 1])[1] == pytest.approx(0.2, abs=1e-14)


def test_a_bounded_quantile_function_has_its_ends():
    law = Distribution.from_quantile(lambda u: 2 + 3 * special.expit(0.7 * np.log(u / (1 - u))))
    assert NumericalInverse(law).support() == pytest.approx((2, 5))


@pytest.mark.parametrize(
    ("laws", "powers", "at_zero"),
    [
        ([stats.norm(0, 2), stats.norm()], [1, -1], 1 / (2 * np.pi)),
        ([stats.expon(), stats.expon(scale=3)], [1, -1], 3),
        ([stats.norm(), stats.lognorm(1)], [1, 1], np.sqrt(np.e / (2 * np.pi))),
    ],
)
def test_the_density_of_a_product_at_zero(laws, powers, at_zero):
    gen = NumericalInverse(Distribution.product(laws, powers))
    assert gen.pdf([0, 1e-30]) == pytest.approx(at_zero, rel=1e-4)
    assert gen.logpdf([0, 1e-30]) == pytest.approx(np.log(at_zero), abs=1e-4)


def test_a_product_of_almost_positive_factors():
    gen = NumericalInverse(Distribution.product([stats.norm(12, 1), stats.norm(80, 9)]))
    assert gen.stats() == pytest.approx((960, 145 * 6481 - 960**2), rel=1e-7)


def test_rank_correlations_with_ties():
    laws = [stats.poisson(0.3), stats.expon()]
    x = Joint(laws, GaussianCopula.from_spearman(0.5)).qrvs(2**15, random_state=0)
    assert stats.spearmanr(x).statistic == pytest.approx(0.5, abs=2e-3)
    with pytest.raises(ValueError, match="ties"):
        Joint(laws, hinv.GumbelCopula.from_kendall(0.3))


def test_a_pearson_correlation_near_its_bound():
    p, q = 0.3, 0.31
    r = GaussianCopula.from_pearson(0.97, [stats.bernoulli(p), stats.bernoulli(q)]).corr[0, 1]
    h, k = special.ndtri([p, q])

    def pair_density(t):
        exponent = -(h * h - 2 * t * h * k + k * k) / (2 * (1 - t * t))
        return mpmath.exp(exponent) / (2 * mpmath.pi * mpmath.sqrt(1 - t * t))

    covariance = float(mpmath.quad(pair_density, [0, 0.9, 0.99, r]))
    assert covariance / np.sqrt(p * (1 - p) * q * (1 - q)) == pytest.approx(0.97, abs=1e-6)


def test_a_given_function_must_take_each_row_by_itself(normal):
    ranked = normal.given(loc=lambda x: x[:, 0].argsort())
    with pytest.raises(ValueError, match="rows beside it"):
        Joint([normal, ranked]).rvs(100, random_state=0)
    with pytest.raises(ValueError, match="nan"):
        Joint([normal, normal.given(loc=lambda x: np.ma.sqrt(x[:, 0]))])([[0.2, 0.5]])


def test_a_scale_of_zero_gives_the_location(normal):
    model = Joint([stats.uniform(), normal.given(loc=3, scale=lambda x: 0 * x[:, 0])])
    assert model([0.0, 0.9])[1] == 3


def test_dask_tells_streams_apart():
    from dask.base import tokenize

    first, second = (NumericalInverse(stats.expon(), random_state=seed) for seed in (1, 2))
    assert tokenize(first) != tokenize(second)


def test_float32_overflows_and_does_not_clip():
    gen = NumericalInverse(stats.lognorm(3, scale=1e38))
    low, high = hinv.array_api.ppf(gen, np.float32([0.1, 0.9]))
    assert low == pytest.approx(gen.ppf(0.1), rel=1e-5) and high == np.inf


def test_reports_say_what_they_measured(normal):
    cut = NumericalInverse(stats.norm(), domain=(0.25, 3))
    assert "(0.25, 3)" in repr(cut) and "(0.25, 3)" in str(cut.report())
    report = Joint([cut, normal]).report()
    assert report.intervals == cut.intervals + normal.intervals


@pytest.mark.parametrize("words", ["build law.py:law -o law.py", "sample law.py:law -n 1 -o x.txt"])
def test_the_command_keeps_what_it_has_read(words, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    source = "import hinv, numpy\nlaw = hinv.Distribution.from_samples(numpy.loadtxt('x.txt'))\n"
    (tmp_path / "law.py").write_text(source)
    (tmp_path / "x.txt").write_text("1\n2\n")
    assert main(words.split()) == 2
    assert (tmp_path / "law.py").read_text() == source
    assert (tmp_path / "x.txt").read_text() == "1\n2\n"
