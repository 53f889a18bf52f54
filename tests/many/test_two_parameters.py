"""One table for a rectangle of two parameters."""

import logging
import pickle

import numpy as np
import pytest
from scipy import special, stats
from support import Optional

import hinv

dask = Optional("dask", "dask.array")
pyplot = Optional("matplotlib.pyplot")

RANGES = [(0.5, 4), (2, 9)]
U, A, B = np.random.default_rng(0).uniform([0, 0.5, 2], [1, 4, 9], (100_000, 3)).T.copy()
A[:4], B[:4] = [0.5, 0.5, 4, 4], [2, 9, 2, 9]


@pytest.fixture(scope="module")
def beta():
    return hinv.Family(stats.beta, RANGES, 1e-8)


def test_the_promise_in_the_bulk_and_both_tails(beta):
    assert np.abs(special.betainc(A, B, beta(U, (A, B))) - U).max() <= 1e-8
    v = 1e-12**U / 2
    assert special.betainc(A, B, beta.ppf(v, (A, B))) == pytest.approx(v, rel=1e-3, abs=0)
    assert special.betainc(B, A, 1 - beta.isf(v, (A, B))) == pytest.approx(v, rel=1e-3, abs=0)
    assert beta.ppf([0, 1], (1, 3)).tolist() == [0, 1] and beta.parameter_range == tuple(RANGES)


@pytest.mark.filterwarnings("ignore::hinv.TailWarning")
def test_past_the_limit_of_a_tail_whose_end_wobbles_by_rounding():
    fam = hinv.Family(
        lambda mean, spread: stats.truncnorm(-mean / spread, np.inf, mean, spread),
        [(0.5, 1), (0.3, 0.6)],
        1e-8,
    )
    mean, spread = np.random.default_rng(1).uniform([0.5, 0.3], [1, 0.6], (U.size, 2)).T
    for u in (U, 1e-18**U):
        above = special.ndtr((mean - fam(u, (mean, spread))) / spread)
        assert np.abs(1 - above / special.ndtr(mean / spread) - u).max() <= 1e-8


def test_a_function_that_takes_no_arrays(caplog):
    def make(mean, spread):
        return stats.logistic(float(mean), float(spread))

    with caplog.at_level(logging.DEBUG, "hinv"):
        x = hinv.Family(make, RANGES, 1e-6)(U, (A, B))
    assert np.abs(special.expit((x - A) / B) - U).max() <= 1e-6
    assert "`make_law` on arrays failed" in caplog.text and "TypeError" in caplog.text


def test_calls(beta, tmp_path):
    x = beta(U, (A, B))
    assert np.array_equal(beta(U, (A, B), workers=2, out=np.empty(U.size)), x)
    assert np.array_equal(beta(U, (A, B), dtype=np.float32), x.astype(np.float32))
    assert np.array_equal(beta(U, (dask.array.from_array(A, 30_000), B)).compute(), x)
    assert beta(float(U[9]), (float(A[9]), float(B[9]))) == x[9]
    assert beta.rvs((A[:3], B[:2, None]), random_state=1).shape == (2, 3)
    beta.save(tmp_path / "beta.npz")
    for copy in (hinv.load(tmp_path / "beta.npz"), pickle.loads(pickle.dumps(beta))):
        assert np.array_equal(copy(U, (A, B)), x)
    joint = hinv.Joint([stats.uniform(2, 2), beta.given(lambda x: (x[:, 0], 2 * x[:, 0]))])
    first, second = joint(U.reshape(-1, 2)).T
    assert np.array_equal(second, beta(U[1::2], (first, 2 * first)))


@pytest.mark.parametrize(
    ("theta", "cue"),
    [((1, 9.5), "9.5"), (([1, np.nan], 3), "nan"), (2.0, "pair"), ((1, 2, 3), "pair")],
)
def test_bad_parameters(beta, theta, cue):
    with pytest.raises((ValueError, TypeError), match=cue):
        beta(0.5, theta)


def test_report_finds_a_fault_in_a_corner(beta):
    report = beta.report(lambda a, b: stats.beta(a + 1e-5 * (a > 3.9 and b < 2.1), b))
    assert not report and report.worst_parameter[0] > 3.9 and report.worst_parameter[1] < 2.1
    pyplot.close(report.plot())


def test_counts_are_refused_in_words():
    with pytest.raises(hinv.InversionError, match="must be continuous"):
        hinv.Family(stats.nbinom, [(1, 5), (0.2, 0.8)])


@pytest.mark.parametrize(
    ("make", "ranges", "megabytes"),
    [(lambda a, b: stats.gumbel_r(b * np.log(a), b), [(1, 1000), (0.1, 3)], 1),
     (stats.logistic, [(-50, 50), (0.1, 10)], 0.5), (stats.johnsonsu, [(-2, 2), (0.7, 4)], 20)],
)  # fmt: skip
def test_shifts_and_scales_take_little_memory(make, ranges, megabytes):
    family = hinv.Family(make, ranges, 1e-8)
    u, *theta = np.random.default_rng(0).uniform(*np.transpose([(0, 1), *ranges]), (20_000, 3)).T
    assert np.abs(make(*theta).cdf(family.ppf(u, theta)) - u).max() <= 1e-8
    assert family._table.size[1] < megabytes * 1e6 and max(family.tail_limits) < 1e-15


def test_heavy_tails_that_change_take_the_other_link():
    a, b = 2 + 8 * np.random.default_rng(2).random((2, U.size))
    fam = hinv.Family(stats.jf_skew_t, [(2, 10), (2, 10)], 1e-8)
    assert np.abs(stats.jf_skew_t.cdf(fam(U, (a, b)), a, b) - U).max() <= 1e-8
