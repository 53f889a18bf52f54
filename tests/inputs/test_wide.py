"""Discrete laws with more values than a table could list."""

import pickle

import mpmath
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import special, stats
from support import assert_keeps_promise, assert_tails, follow_remedy, law

import hinv
from hinv import Distribution, NumericalInverse
from hinv._laws.counts.exact_masses import binomial_logs, poisson_logs


def zipf(a, shift=0.0):
    def sf(x):
        return special.zeta(a, np.floor(x).clip(0) + 1 + shift) / special.zeta(a, 1 + shift)

    return lambda x: 1 - sf(x), sf


def functions(dist):
    return dist.cdf, dist.sf


WIDE = {
    "geometric": (stats.geom(1e-9), *functions(stats.geom(1e-9))),
    "negative binomial": (stats.nbinom(0.5, 1e-5), *functions(stats.nbinom(0.5, 1e-5))),
    "uniform": (stats.randint(-5, 10**6), *functions(stats.randint(-5, 10**6))),
    "Zipf, past 2^53": (stats.zipf(1.5), *zipf(1.5)),
    "a mass function": (law(1, pmf=lambda k: (k + 2.7) ** -1.5), *zipf(1.5, 2.7)),
    "a CDF": (law(cdf=stats.geom(1e-7).cdf, sf=stats.geom(1e-7).sf), *functions(stats.geom(1e-7))),
}


@pytest.mark.parametrize("name", WIDE)
def test_promise_with_a_small_table(name):
    dist, cdf, sf = WIDE[name]
    gen = NumericalInverse(dist)
    assert gen.intervals < 5000 and gen.report()
    assert_keeps_promise(gen, cdf)
    if name != "uniform":  # SciPy's sf is 1 - cdf there
        assert_tails(gen, cdf, sf)
    k = np.unique(gen.rvs(5000, 1))
    assert not (k % 1).any()
    assert np.abs(gen.cdf(k + 0.25) - cdf(k)).max() < 1e-12
    k = k[cdf(k) - cdf(k - 1) > 1e-9]
    assert np.array_equal(gen.ppf(cdf(k)), k)


@pytest.mark.parametrize(
    ("low", "high"), [(0, 2**53), (6 * 10**15, 6 * 10**15 + 10**9), (-(7 * 10**15), 5)]
)
def test_integers_so_large_that_floats_hold_no_halves(low, high):
    u = np.random.default_rng(0).random(500)
    for level, k in zip(u, NumericalInverse(stats.randint(low, high))(u), strict=True):
        below = int(k) - low
        assert below / (high - low) - 1e-12 <= level <= (below + 1) / (high - low) + 1e-12


def test_a_mode_where_floats_hold_no_halves():
    mean, u = 6e15, np.random.default_rng(0).random(500)
    above = NumericalInverse(stats.poisson(mean))(u) - mean

    def cdf(k):  # Edgeworth's series, whose next term is of the size 1 / mean
        z = (k + 0.5) / mean**0.5
        return special.ndtr(z) - stats.norm.pdf(z) * (z * z - 1) / (6 * mean**0.5)

    assert (cdf(above - 1) - 1e-12 <= u).all() and (u <= cdf(above) + 1e-12).all()


@settings(max_examples=15)
@given(st.integers(0, 2**32))
def test_random_laws_at_every_step(seed):
    rng = np.random.default_rng(seed)
    low, count = rng.integers(-(10**6), 10**6), rng.integers(20_000, 300_000)
    t = (np.arange(count) + 0.5) / count
    masses = t ** rng.uniform(-0.9, 3) * np.exp(-rng.uniform(0, 15) * t) * (2 + np.sin(9 * t))
    masses[rng.integers(count, size=rng.integers(3))] *= rng.choice([0, 3, 1e4])
    masses[rng.integers(count) :] *= rng.choice([1, 0.3])
    start = rng.integers(count)
    masses[start : start + 500 : rng.integers(1, 4)] *= rng.choice([1, 0])
    pmf = law(low, low + count - 1, pmf=lambda k: masses[(k - low).astype(int)])
    gen = NumericalInverse(pmf, u_resolution=rng.choice([1e-12, 1e-10, 1e-6]))
    sums = np.cumsum(masses, dtype=np.longdouble)
    levels, k = (sums / sums[-1]).astype(float), low + np.arange(count)
    heavy = np.diff(levels, prepend=0) > 1e-9
    assert np.array_equal(gen(levels[heavy]), k[heavy])
    eps = gen.u_resolution
    assert (gen((levels + eps)[levels + eps < 1]) > k[levels + eps < 1]).all()
    assert (gen((levels - eps).clip(0))[levels > eps] <= k[levels > eps]).all()
    assert masses[gen.rvs(10**5, 1, dtype=int) - low].all()


def test_values_never_fall_back_beside_a_step():
    gen = NumericalInverse(stats.nbinom(40, 1e-8))
    steps = gen.cdf(gen(np.geomspace(1e-12, 0.49, 3000)))
    u = (steps.view(np.int64)[:, None] + np.arange(-150, 150)).view(np.float64)
    assert (np.diff(gen(u), axis=1) >= 0).all()


@pytest.mark.parametrize("period", [2, 1000])
def test_a_comb_is_not_smoothed_over(period):
    gen = NumericalInverse(law(0, 3 * 10**5, pmf=lambda k: np.exp(-k * 1e-5) * (k % period == 0)))
    assert not (gen(np.linspace(0, 1, 10**5)) % period).any()


def test_a_comb_too_wide_to_list_is_refused():
    assert follow_remedy(law(0, pmf=lambda k: np.exp(-k * 1e-8) * (k % 2))).rvs() % 2


def test_an_offset_comes_back_to_the_bit():
    x = NumericalInverse(stats.geom(1e-6, loc=0.1)).rvs(1000, 1)
    assert np.array_equal(x, NumericalInverse(stats.geom(1e-6)).rvs(1000, 1) + 0.1)


@pytest.mark.parametrize("domain", [None, (3, 10**6)])
@pytest.mark.parametrize(
    "other", [stats.bernoulli(0), stats.poisson(5, loc=0.5), stats.norm(), stats.geom(1e-8)]
)
def test_in_a_mixture(other, domain):
    wide = stats.geom(1e-6)
    gen = NumericalInverse(Distribution.mixture([wide, other], [1, 1]), domain=domain)

    def whole(x):
        return wide.cdf(x) + other.cdf(x)

    base, top = (whole(np.nextafter(3, 0)), whole(10**6)) if domain else (0, 2)
    assert_keeps_promise(gen, lambda x: ((whole(x) - base) / (top - base)).clip(0, 1), range(8))


def test_atoms_among_a_fading_density():
    parts = [stats.expon(scale=20), stats.geom(0.01)]
    gen = NumericalInverse(Distribution.mixture(parts, [1, 1]))
    assert_keeps_promise(gen, lambda x: (parts[0].cdf(x) + parts[1].cdf(x)) / 2)


def test_a_wide_cdf_that_its_masses_contradict():
    dist = law(1, cdf=stats.geom(1e-6).cdf, pmf=stats.geom(1.1e-6).pmf)
    with pytest.raises(hinv.InversionError, match=r"3\.5e-02"):
        NumericalInverse(dist)


@pytest.mark.parametrize("k", [0, 7, 40, 10**8, 3 * 10**8 - 99_999, 3 * 10**8 + 12_345, 10**9])
def test_saddle_point_masses(k):
    with mpmath.workdps(50), np.errstate(all="ignore"):
        p, n = mpmath.mpf(0.3), 10**9
        poisson = k * mpmath.log(3e8) - 3e8 - mpmath.loggamma(k + 1)
        binomial = mpmath.log(mpmath.binomial(n, k) * p**k * (1 - p) ** (n - k))
        found = poisson_logs(np.array([k], float), 3e8), binomial_logs(np.array([k], float), n, 0.3)
    assert np.ravel(found) == pytest.approx([float(poisson), float(binomial)], rel=3e-15)


def test_copies_give_the_same_bits(tmp_path):
    gen = NumericalInverse(stats.zipf(1.5, loc=0.25))
    gen.save(tmp_path / "wide.npz")
    for copy in (hinv.load(tmp_path / "wide.npz"), pickle.loads(pickle.dumps(gen))):
        assert np.array_equal(copy.rvs(10_000, 1), gen.rvs(10_000, 1))


def test_an_end_between_floats_is_refused_with_a_domain():
    gen = follow_remedy(stats.randint(0, 2**60))
    assert gen.ppf(0.25) == pytest.approx(gen.support()[1] / 4, rel=1e-11)


def test_a_mode_between_floats_is_refused():
    with pytest.raises(hinv.InversionError, match="cannot hold each integer"):
        NumericalInverse(stats.poisson(1e17))


def test_masses_that_round_to_a_constant_give_way_to_their_logs():
    gen = NumericalInverse(stats.geom(1e-18))
    assert_keeps_promise(gen, lambda x: -np.expm1(-1e-18 * x))


def test_an_atom_in_a_law_of_huge_scale_is_no_lattice():
    def cdf(x):
        return 0.25 * (x >= 0) + 0.75 * stats.cauchy.cdf(x, 1e56, 2e56)

    gen = NumericalInverse(law(cdf=cdf))
    assert gen.pdf(1e56) == pytest.approx(0.75 / (np.pi * 2e56), rel=1e-6, abs=0)
    assert_keeps_promise(gen, cdf, [0])
