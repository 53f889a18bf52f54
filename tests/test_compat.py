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


class Cut:
    """A whole law's functions on a support of the user's."""

    def __init__(self, dist, ends):
        self.cdf, self.pdf, self.ends = dist.cdf, dist.pdf, ends

    def support(self):
        return self.ends


@pytest.mark.parametrize("seed", range(24))
def test_random_uses_against_scipy(seed):
    rng = np.random.default_rng(seed)
    dist = [stats.norm(), stats.logistic(1, 2), stats.gamma(3), stats.beta(2, 3)][seed % 4]
    low, start, end, high = dist.ppf(np.sort(rng.uniform(0.05, 0.95, 4))).tolist()
    if seed % 3:
        dist = Cut(dist, (low, high if seed % 3 == 1 else dist.support()[1]))
    domain = [None, (start, end), (low - (start - low) / 50, end)][rng.integers(3)]
    kind = rng.integers(4)
    found = []
    for sampler in BOTH:
        np.random.seed(seed)
        state = [None, seed, np.random.RandomState(seed), np.random.default_rng(seed)][kind]
        gen = sampler(dist, domain=domain, u_resolution=1e-9, random_state=state)
        draws = [gen.rvs(3), gen.ppf([0, 0.01, 0.99, 1])]
        blob = pickle.dumps(gen)
        draws += [pickle.loads(blob).rvs(2), pickle.loads(blob).rvs(2), gen.rvs(2)]
        gen.set_random_state(5)
        found.append(np.concatenate([*draws, gen.rvs(2), pickle.loads(pickle.dumps(gen)).rvs(2)]))
        assert gen.u_error(1000).max_error < 1.1e-9
    np.testing.assert_allclose(*found, atol=1e-6)


@pytest.mark.filterwarnings("ignore")
def test_u_error_makes_no_allowance_for_floats():
    ours, theirs = (kind(stats.beta(2, 0.2)).u_error(10_000).max_error for kind in BOTH)
    assert 1e-4 < ours < 2 * theirs
