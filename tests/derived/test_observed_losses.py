"""Totals of observed losses, whose values are too many to list.

The losses are whole multiples of an irrational unit. hinv cannot see that lattice, but one FFT on
it gives the true law.
"""

import numpy as np
import pytest
from scipy import fft, stats
from support import follow_remedy

import hinv
from hinv import Distribution
from hinv._analysis.reference import compared

UNIT = np.pi / 1e5
RNG = np.random.default_rng(0)
LOSSES = np.rint((1 + RNG.pareto(2.5, 1000)).clip(0, 20) / UNIT).astype(int)
CHANGES = np.rint(RNG.standard_t(4, 1000).clip(-8, 8) / UNIT).astype(int)


def true_cdf(units, generating, size=2**23):
    """Return the CDF just before each x, and at it."""
    masses = fft.irfft(generating(fft.rfft(np.bincount(units % size, minlength=size) / units.size)))
    first = -size // 2 * (units.min() < 0)
    sums = np.append(0, np.roll(masses, -first).cumsum())
    return lambda x: sums[np.floor(x / UNIT + [[-1e-6], [1e-6]]).astype(int) - first + 1]


def assert_right(gen, cdf):
    u = np.random.default_rng(1).random(20_000)
    before, at = cdf(gen(u))
    assert np.maximum(before - u, u - at).max() <= gen.u_resolution


@pytest.mark.parametrize(
    ("units", "mean", "resolution"),
    [(LOSSES, 60, 1e-5), (LOSSES, 3, 1e-4), (-LOSSES, 3, 1e-4), (CHANGES, 4, 1e-4)],
)
def test_a_poisson_count(units, mean, resolution):
    law = Distribution.compound(stats.poisson(mean), Distribution.from_samples(units * UNIT))
    gen = hinv.NumericalInverse(law, u_resolution=resolution)
    assert_right(gen, true_cdf(units, lambda z: np.exp(mean * (z - 1))))
    if mean < 5:  # no claim, and one claim, come back to the bit
        assert gen.pmf(0) == pytest.approx(np.exp(-mean), abs=resolution)
        typical = np.unique(units)[400:450] * UNIT
        assert (gen.pmf(typical) > 0.9 * mean * np.exp(-mean) / units.size).all()


def test_losses_with_a_continuous_part_keep_a_density():
    """Under 2 there is one claim at most, since each is 1 or more."""
    claim = Distribution.mixture(
        [Distribution.from_samples(LOSSES * UNIT), stats.uniform(1, 4)], [1, 1]
    )
    gen = hinv.NumericalInverse(Distribution.compound(stats.poisson(2), claim), u_resolution=1e-4)
    x = np.linspace(1.001, 1.99, 500)
    observed = np.sort(LOSSES * UNIT).searchsorted(x, "right") / LOSSES.size
    assert gen.cdf(x) == pytest.approx(np.exp(-2) * (1 + observed + (x - 1) / 4), abs=2e-4)
    assert np.median(gen.pdf(x)) == pytest.approx(np.exp(-2) / 4, rel=0.05)


def test_a_refusal_gives_the_cause_and_a_resolution_that_works():
    law = Distribution.sum([Distribution.from_samples(LOSSES * UNIT)] * 20)
    with pytest.raises(hinv.InversionError, match="too many distinct values"):
        hinv.NumericalInverse(law)
    gen = follow_remedy(law)
    assert gen.u_resolution <= 1e-5
    assert_right(gen, true_cdf(LOSSES, lambda z: z**20))
    assert gen.report().passed


def test_losses_in_whole_units_are_added_exactly():
    units = LOSSES // 100
    gen = hinv.NumericalInverse(
        Distribution.compound(stats.poisson(60), Distribution.from_samples(units))
    )
    # Panjer's recursion, as far as the lower tail.
    claim = np.bincount(units, minlength=20_000)[:20_000] / units.size
    masses = np.append(np.exp(-60), np.zeros(claim.size - 1))
    weighted = 60 * claim * np.arange(claim.size)
    for k in range(1, claim.size):
        masses[k] = weighted[1 : k + 1] @ masses[k - 1 :: -1] / k
    assert masses.sum() > 1e-3
    k = np.arange(10_000, claim.size)
    assert gen.cdf(k) == pytest.approx(masses.cumsum()[k], abs=1e-12)


def test_a_coarse_second_computation_can_still_fail_a_report(normal):
    second = hinv.NumericalInverse(stats.norm(1e-3))._law.replace(error=1e-5)
    x = np.linspace(-3, 3, 9)
    assert compared(normal._law, second, x).discrepancy
    assert not compared(normal._law, second.replace(error=1e-3), x).discrepancy
