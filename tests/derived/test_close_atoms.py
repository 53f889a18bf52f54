"""Atoms that lie a few floats apart, in sums, products and compound laws."""

import math

import numpy as np
import pytest
from scipy import special, stats

import hinv
from hinv import Distribution, NumericalInverse


@pytest.mark.parametrize("weights", [(2, 1, 1), (1, 2, 1)])
@pytest.mark.parametrize("value", [0.3, math.pi])
def test_two_claims_that_differ_by_rounding_both_count(value, weights):
    claim = Distribution.from_weights([value, math.nextafter(value, 9), 7], weights)
    total = NumericalInverse(Distribution.compound(stats.poisson(1), claim))
    assert total.cdf(1.1 * value) == pytest.approx(1.75 / math.e, abs=1e-12)


def test_they_count_in_a_product_too():
    close = Distribution.from_weights([0.3, 0.1 + 0.2], [2, 1])
    factor = Distribution.mixture([close, stats.uniform(5)], [1, 1])
    gen = NumericalInverse(
        Distribution.product([factor, Distribution.from_weights([1, 4], [1, 1])])
    )
    np.testing.assert_allclose(gen.cdf([0.31, 1.21]), [0.25, 0.5], atol=1e-12)


def test_a_heavy_atom_keeps_its_bits_beside_a_light_one():
    term = Distribution.from_weights([math.nextafter(math.pi, 0), math.pi], [1e-14, 1])
    gen = NumericalInverse(Distribution.sum([term, stats.bernoulli(0.5)], [1, -math.sqrt(2)]))
    assert gen.ppf(0.75) == math.pi


def test_a_long_run_of_close_atoms_is_not_one_value():
    values = 1 + np.arange(200) * 2.0**-51
    run = Distribution.from_weights(values, np.ones(values.size))
    gen = NumericalInverse(Distribution.sum([run, stats.bernoulli(0.5)], [1, math.pi]))
    assert gen.ppf(0.251) == values[100]


@pytest.mark.filterwarnings("ignore::hinv.ResolutionWarning")
def test_the_steps_of_a_moved_pole_stay_apart():
    moved = Distribution.transform(stats.gamma(0.5, 1, 2), lambda x: np.clip(x - 0.5, 0, 2))
    mirrored = Distribution.transform(moved, lambda x: 1 - x)
    total = Distribution.sum([mirrored, Distribution.from_weights([2], [1])])
    q = np.geomspace(1e-8, 1e-6, 20)
    x = NumericalInverse(total, u_resolution=1e-9).isf(q)
    assert np.abs(2.5 - 2 * special.erfinv(q) ** 2 - x).max() <= 8 * math.ulp(2.5)


@pytest.mark.parametrize("sign", [1, -1])
def test_a_product_that_overflows_is_refused(sign):
    factors = [Distribution.from_weights([1, each * 1e200], [1, 1]) for each in (1, sign)]
    with pytest.raises(hinv.InversionError, match="largest float"):
        NumericalInverse(Distribution.product(factors))
