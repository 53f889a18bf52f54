"""Laws with a `log_prob`. PyTorch's are tried in validation/."""

import numpy as np
import pytest
from scipy import stats

import hinv

numpyro = pytest.importorskip("numpyro.distributions")
U = np.linspace(0.001, 0.999, 200) + 1e-7


@pytest.mark.parametrize(
    ("make", "truth"),
    [
        (lambda: numpyro.Gamma(2.5, 2.0), stats.gamma(2.5, scale=0.5)),
        (lambda: numpyro.Normal(np.float32(4096), np.float32(0.5)), stats.norm(4096, 0.5)),
        (lambda: numpyro.Beta(2.0, 3.0), stats.beta(2, 3)),
        (
            lambda: numpyro.TransformedDistribution(
                numpyro.Exponential(), numpyro.transforms.AffineTransform(3.0, 2.0)
            ),
            stats.expon(3, 2),
        ),
    ],
)
def test_continuous(make, truth):
    assert (
        np.abs(truth.cdf(hinv.NumericalInverse(make(), u_resolution=1e-11).ppf(U)) - U).max()
        < 1e-11
    )


@pytest.mark.parametrize(
    ("make", "truth"),
    [
        (lambda: numpyro.Poisson(7.0), stats.poisson(7)),
        (lambda: numpyro.Bernoulli(0.25), stats.bernoulli(0.25)),
    ],
)
def test_discrete(make, truth):
    assert np.array_equal(hinv.NumericalInverse(make()).ppf(U), truth.ppf(U))


def test_jax_stays_in_single_precision():
    import jax.numpy

    hinv.NumericalInverse(numpyro.Exponential(1.0))
    assert jax.numpy.ones(1).dtype == np.float32


def test_a_batch_is_refused():
    with pytest.raises(hinv.InversionError, match="scalar parameters"):
        hinv.NumericalInverse(numpyro.Normal(np.zeros(3), 1.0))


@pytest.mark.parametrize("domain", [None, (0, 3)])
def test_an_atom_that_log_prob_does_not_declare_is_refused(domain):
    with pytest.raises(hinv.InversionError, match=r"drew the value 0 .*Distribution.mixture"):
        hinv.NumericalInverse(numpyro.HurdleGamma(0.4, 2.0, 1.0), domain=domain)


def test_an_atom_too_light_to_be_drawn_shows_in_the_total():
    with pytest.raises(hinv.InversionError, match=r"integrates to 0.99998"):
        hinv.NumericalInverse(numpyro.HurdleGamma(2e-5, 2.0, 1.0))
