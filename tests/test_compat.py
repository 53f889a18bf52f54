"""The drop-in, beside the class that it replaces."""

import pickle

import numpy as np
import pytest
from scipy import stats
from scipy.stats import qmc, sampling

import hinv
from hinv.compat import NumericalInverseHermite

BOTH = (NumericalInverseHermite, sampling.NumericalInverseHermite)


@pytest.mark.parametrize(
    "call",
    [
        lambda gen: gen.rvs(),
        lambda gen: gen.rvs((3, 4)),
        lambda gen: gen.rvs(5, random_state=np.random.default_rng(1)),
        lambda gen: (gen.set_random_state(9), gen.rvs(5))[1],
        lambda gen: pickle.loads(pickle.dumps(gen)).rvs(5),
        lambda gen: gen.ppf([0, 0.3, 1, 2]),
        lambda gen: gen.qrvs(4, qmc_engine=qmc.Halton(1, rng=0)),
        lambda gen: gen.qrvs((2, 3), qmc_engine=qmc.Halton(2, rng=0)),
    ],
)
def test_same_results_as_scipy(call):
    ours, theirs = (call(kind(stats.logistic(), domain=(-3, 5), random_state=42)) for kind in BOTH)
    np.testing.assert_allclose(ours, theirs, atol=1e-9, strict=True)


def test_no_seed_means_the_global_state():
    gen = NumericalInverseHermite(stats.norm())
    np.random.seed(3)
    assert np.array_equal(gen.rvs(4), gen.rvs(4, random_state=3))


def test_errors_are_measured():
    gen = pickle.loads(pickle.dumps(NumericalInverseHermite(stats.norm(), u_resolution=1e-10)))
    assert 1e-11 < gen.midpoint_error < 1e-10
    assert 1e-12 < gen.u_error().mean_absolute_error < gen.u_error().max_error < 1e-10
    with pytest.raises(ValueError, match="1000"):
        gen.u_error(10)


@pytest.mark.parametrize("caught", [sampling.UNURANError, hinv.InversionError])
@pytest.mark.parametrize("domain", [(2, 1), (-2, -1)])
def test_refusals_suit_both_libraries(caught, domain):
    with pytest.raises(caught, match="domain"):
        NumericalInverseHermite(stats.expon(), domain=domain)
