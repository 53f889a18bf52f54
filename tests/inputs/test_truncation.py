import mpmath
import numpy as np
import pytest
from scipy import special, stats
from support import assert_keeps_promise, build, law

import hinv

NORM = stats.norm


def assert_is_truncated_normal(gen, low, high):
    u = np.concatenate([np.random.default_rng(0).random(40), [1e-9, 1 - 1e-9]])
    sign = -1 if high < 0 else 1
    with mpmath.workdps(260 if high - low < 1e-100 else 40):

        def beyond(x):
            return mpmath.ncdf(-sign * mpmath.mpf(x))

        for point, x in zip(u, gen.ppf(u), strict=True):
            below, above = (
                (beyond(low) - beyond(x + ulps * np.spacing(abs(x)))) / (beyond(low) - beyond(high))
                for ulps in (-2, 2)
            )
            assert below - 1e-12 <= point <= above + 1e-12
    assert gen.support() == (low, high)


@pytest.mark.parametrize(
    "window",
    [
        (-1, 2),
        (0, np.inf),
        (9, 10),
        (40, 41),
        (-41, -40),
        (200, np.inf),
        (1, 1 + 1e-9),
        (0, 1e-200),
    ],
)
def test_normal_on_a_window(window):
    gen = build(NORM(), domain=window)
    assert_is_truncated_normal(gen, *window)
    assert max(gen.tail_limits) <= 2.0**-53


@pytest.mark.parametrize(
    ("functions", "window"),
    [
        ({"logsf": NORM.logsf}, (40, 41)),
        ({"logcdf": NORM.logcdf}, (-41, -40)),
        ({"pdf": NORM.pdf}, (9, 10)),
        ({"sf": NORM.sf}, (9, 10)),
    ],
)
def test_whichever_function_keeps_the_digits(functions, window):
    assert_is_truncated_normal(build(law(cdf=NORM.cdf, **functions), domain=window), *window)


def test_wrong_density_does_not_replace_a_sound_sf():
    with pytest.raises(hinv.InversionError, match="disagree"):
        build(law(cdf=NORM.cdf, sf=NORM.sf, pdf=stats.cauchy.pdf), domain=(9, 10))


def test_wrong_density_does_not_replace_a_cancelling_cdf():
    with pytest.raises(hinv.InversionError, match="mass of only"):
        hinv.NumericalInverse(law(cdf=NORM.cdf, pdf=stats.cauchy.pdf), domain=(5, 6))


def test_relative_accuracy_beside_a_cut():
    gen = hinv.NumericalInverse(NORM(), domain=(0, np.inf))
    assert gen.ppf(2e-16) == pytest.approx(2e-16 * np.sqrt(np.pi / 2), rel=1e-3, abs=0)


def test_atoms_on_both_ends_stay_in():
    dist = law(cdf=lambda x: 0.5 * NORM.cdf(x) + 0.25 * (x >= 0) + 0.25 * (x >= 1))
    gen = hinv.NumericalInverse(dist, domain=(0, 1))
    share = 0.25 / (0.5 + 0.5 * (NORM.cdf(1) - 0.5))
    assert gen.cdf(0) == pytest.approx(share, abs=1e-14)
    assert gen.ppf([share / 2, 1 - share / 2]).tolist() == [0, 1]


@pytest.mark.parametrize("low", [4, 6, 8])
def test_a_faint_component_s_rounding_counts_by_its_share(low):
    def rise(x):
        x = np.clip(x, low, 20)
        return NORM.sf(low) - NORM.sf(x) + NORM.cdf(x - 10) - NORM.cdf(low - 10)

    mixture = hinv.Distribution.mixture([law(cdf=special.ndtr), NORM(10)], [1, 1])
    assert_keeps_promise(build(mixture, domain=(low, 20)), lambda x: rise(x) / rise(20))


def test_a_noisy_component_that_matters_is_still_refused():
    mixture = hinv.Distribution.mixture([law(cdf=special.ndtr), NORM(2)], [1, 1])
    with pytest.raises(hinv.InversionError, match=r"index 0.*rounding.*succeeds with u_resolution"):
        build(mixture, domain=(6, 20))
