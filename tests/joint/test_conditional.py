"""Columns held fixed, against closed forms and the integral of the whole density."""

import copy
import pickle
from pathlib import Path

import numpy as np
import pytest
from scipy import integrate, special, stats

import hinv
from hinv import Family, Joint, NumericalInverse

CORR = np.array([[1, 0.6, -0.3], [0.6, 1, 0.2], [-0.3, 0.2, 1]])
LAWS = [NumericalInverse(law) for law in (stats.lognorm(0.5), stats.gamma(3), stats.t(5))]
NORMAL = NumericalInverse(stats.norm())
U = np.array([0.02, 0.4, 0.93])
AXES = [np.array([0, 1, 1.5, 4]), np.array([0.0, 2, 3]), np.array([-1, 0.5, 2, 3])]
HEIGHTS = np.random.default_rng(0).random((4, 3, 4))
POINT = np.array([1.2, 2.5, 0.7])
FREE_ORDER = {
    "independent": lambda: Joint(LAWS),
    "Gaussian": lambda: Joint(LAWS, hinv.GaussianCopula(CORR)),
    "Student": lambda: Joint(LAWS, hinv.StudentCopula(CORR, 3)),
    "Clayton": lambda: Joint(LAWS, hinv.ClaytonCopula(2)),
    "Gumbel": lambda: Joint(LAWS, hinv.GumbelCopula(1.7)),
    "Frank": lambda: Joint(LAWS, hinv.FrankCopula(5)),
    "mixture": lambda: Joint.from_mixture([1, 2], [[0, 1, 2], [2, 2, 0]], [CORR, np.eye(3) / 2]),
    "Student law": lambda: Joint([stats.multivariate_t([0, 1, 2], CORR, 4)]),
    "grid": lambda: Joint.from_points(AXES, HEIGHTS),
    "histogram": lambda: Joint.from_histogram(HEIGHTS[1:, 1:, 1:], AXES),
    "nested": lambda: Joint([LAWS[0], Joint(LAWS[1:], hinv.FrankCopula(-4))]),
}


def assert_follows_the_density(joint, rest, point, free):
    def density(x):
        moved = np.tile(point, (x.size, 1))
        moved[:, free] = x.ravel()
        return joint.pdf(moved).reshape(x.shape)

    x = rest(U[:, None])[:, 0]
    ends = rest([[1e-13], [1 - 1e-13]])[:, 0]
    edges = np.unique([*x, *ends, *AXES[free].clip(*ends)])
    masses = integrate.tanhsinh(density, edges[:-1], edges[1:], rtol=1e-9, atol=1e-14).integral
    sums = np.append(0, masses.cumsum())
    assert sums[edges.searchsorted(x)] / sums[-1] == pytest.approx(U, abs=1e-7)
    assert rest.pdf(x[:, None]) == pytest.approx(density(x) / sums[-1], rel=1e-6)
    assert rest.to_uniform(x[:, None])[:, 0] == pytest.approx(U, abs=1e-8)
    assert rest.from_normal(special.ndtri(U)[:, None])[:, 0] == pytest.approx(x, rel=1e-8)
    assert rest.to_normal(x[:, None])[:, 0] == pytest.approx(special.ndtri(U), abs=1e-7)


@pytest.mark.parametrize("free", range(3))
@pytest.mark.parametrize("name", FREE_ORDER)
def test_any_columns_at_once_or_in_turn(name, free):
    joint = FREE_ORDER[name]()
    first, second = (k for k in range(3) if k != free)
    rest = joint.conditional({second: POINT[second], first: POINT[first]})
    assert_follows_the_density(joint, rest, POINT, free)
    in_turn = joint.conditional({second - 3: POINT[second]}).conditional({first: POINT[first]})
    assert in_turn(U[:, None]) == pytest.approx(rest(U[:, None]), rel=1e-9)


@pytest.mark.parametrize("name", ["Student", "Gumbel", "mixture", "grid", "nested"])
def test_copies(name, tmp_path):
    rest = FREE_ORDER[name]().conditional({1: 2.5})
    rest.save(tmp_path / "rest.npz")
    pickled = pickle.dumps(rest)
    assert b"hinv._joint" not in pickled
    for other in (hinv.load(tmp_path / "rest.npz"), pickle.loads(pickled), copy.deepcopy(rest)):
        assert np.array_equal(other.qrvs(64, random_state=1), rest.qrvs(64, random_state=1))
    assert rest.report().passed


def total_of(x):
    return x.sum(axis=1)


def test_a_function_still_sees_the_fixed_columns():
    joint = Joint([NORMAL, NORMAL.given(loc=total_of), NORMAL, NORMAL.given(loc=total_of)])
    rest = joint.conditional({0: 1.0, 2: 10.0})
    assert rest([0.5, 0.5]) == pytest.approx([1, 12])
    assert pickle.loads(pickle.dumps(rest)).conditional({0: 3.0})([0.5]) == pytest.approx([14])
    with pytest.raises(ValueError, match="Column 1 cannot be fixed while an earlier one is free"):
        joint.conditional({1: 0.0})


def test_a_dependent_column_under_a_copula():
    shape = Family(stats.gamma, (1, 5), 1e-10).given(total_of)
    joint = Joint([stats.uniform(1, 4), shape, LAWS[2]], hinv.GaussianCopula(CORR))
    assert_follows_the_density(joint, joint.conditional({0: 1.2, 1: 2.5}), POINT, 2)
    assert_follows_the_density(joint, joint.conditional({0: 1.2, 2: 0.7}), POINT, 1)


def test_a_density_in_two_variables_and_its_copy():
    joint = Joint.from_density(pdf=lambda x, y: x + y, support=[(0, 1), (0, lambda x: 1 + x)])
    for whole in (joint, pickle.loads(pickle.dumps(joint))):
        y = whole.conditional({0: 0.5})(U[:, None])[:, 0]
        assert (y + y * y) / 3.75 == pytest.approx(U, abs=2e-8)
    with pytest.raises(ValueError, match="depends on the columns before it"):
        joint.conditional({1: 0.5})


def test_counts():
    joint = Joint([stats.poisson(3), NORMAL.given(loc=total_of)])
    assert joint.conditional({0: 4})([0.5]) == pytest.approx([4])
    with pytest.raises(ValueError, match="outside the support"):
        joint.conditional({0: 4.5})
    coupled = Joint([stats.poisson(3), NORMAL], hinv.GaussianCopula(CORR[:2, :2]))
    with pytest.raises(ValueError, match="atoms"):
        coupled.conditional({0: 4})
    right = stats.poisson(3).ppf(special.ndtr(0.6 * 1.5 + 0.8 * special.ndtri(U)))
    assert coupled.conditional({1: 1.5})(U[:, None], dtype=int)[:, 0].tolist() == right.tolist()


@pytest.mark.parametrize(
    ("name", "values", "cue"),
    [
        ("Gaussian", {0: -1}, "outside the support"),
        ("Gaussian", {0: 1e-7, 1: 500}, "so unlikely"),
        ("grid", {2: 3.5}, "outside the support"),
        ("mixture", {0: 1e200}, "floats can hold"),
        ("nested", {1: -1}, r"at \{1: -1.0\}"),
        ("independent", {3: 1}, "no column 3"),
        ("independent", {"a": 1}, "no column 'a'"),
        ("independent", {2: 1, -1: 1}, "twice"),
        ("independent", {0: np.nan}, "one finite number"),
        ("independent", {0: [1, 2]}, "one finite number"),
        ("independent", {0: 1, 1: 1, 2: 1}, "Leave one free"),
    ],
)
def test_refusals(name, values, cue):
    with pytest.raises(ValueError, match=cue):
        FREE_ORDER[name]().conditional(values)


def test_what_cannot_be_undone():
    with pytest.raises(ValueError, match="only goes forward"):
        Joint(LAWS, lambda u: u).conditional({0: 1})
    block = Joint([stats.multivariate_normal(cov=CORR[:2, :2]), NORMAL], hinv.ClaytonCopula(1))
    with pytest.raises(ValueError, match="fixed order"):
        block.conditional({1: 0.3})
    assert_follows_the_density(block, block.conditional({0: 1.2, 2: 0.7}), POINT, 1)


def test_a_seeded_stream_goes_on():
    def chain():
        joint = Joint(LAWS, hinv.GaussianCopula(CORR), random_state=1)
        return [joint.conditional({0: 1.0}).rvs()[0] for _ in range(3)]

    assert chain() == chain() and len(set(chain())) == 3


@pytest.mark.parametrize("name", ["11_mixtures", "20_held"])
def test_stored_joint_laws_keep_opening(name):
    stem = Path(__file__).parents[1] / "data" / f"version{name}"
    u, x = np.load(f"{stem}_expected.npy")
    for joint in (hinv.load(f"{stem}.npz"), pickle.loads(Path(f"{stem}.pickle").read_bytes())):
        assert joint(u) == pytest.approx(x, rel=1e-9)
