"""For each kind of refusal, follow the message's own remedy, and see it build."""

import numpy as np
import pytest
from scipy import special, stats
from support import follow_remedy, law

import hinv
from hinv import Distribution, NumericalInverse
from hinv._build.remedies import coarser
from hinv._build.spline.bracketing import true_crossing
from hinv._build.spline.split import is_suspect


def noisy(x):
    return special.ndtr(x) + 1e-9 * np.sin(1e13 * x) * np.exp(-x * x)


REFUSED = {
    "noise": (law(cdf=noisy), {}),
    "NaN in the mass": (law(cdf=lambda x: np.where(x > 3, np.nan, special.ndtr(x))), {}),
    "decrease": (law(0, cdf=lambda x: np.sin(x / 2) ** 2), {}),
    "out of range": (law(cdf=lambda x: 1 - np.exp(-x)), {}),
    "never 1": (law(0, 3, cdf=lambda x: -np.expm1(-x)), {}),
    "overflow": (law(0, cdf=lambda x: 1 - (1 + x / 1e-200) ** -0.02), {}),
    "sf disagrees": (law(cdf=special.ndtr, sf=lambda x: special.ndtr(1e-9 - x)), {}),
    "low order": (stats.norm(), {"order": 1, "max_intervals": 5000}),
    "budget": (stats.norm(), {"max_intervals": 50}),
    "tail limit": (law(cdf=special.ndtr), {"tail_limit": 1e-100}),
    "tail resolution": (law(cdf=special.ndtr), {"tail_resolution": 1e-13, "tail_limit": 1e-9}),
    "negative density": (Distribution(pdf=lambda x: 1 - x * x), {}),
    "density overflows": (Distribution(pdf=lambda x: np.exp(-x)), {}),
    "noisy density": (Distribution(pdf=lambda x: np.exp(-(np.float32(x) ** 2))), {}),
}


@pytest.mark.parametrize("kind", REFUSED)
def test_the_remedy_builds(kind):
    dist, options = REFUSED[kind]
    assert np.isfinite(follow_remedy(dist, **options).ppf(0.5))


def refusal(dist, **options):
    with pytest.raises(hinv.InversionError) as caught:
        NumericalInverse(dist, **options)
    return str(caught.value)


def test_only_remedies_that_apply_are_offered():
    assert "order=" not in refusal(stats.norm(), max_intervals=50)
    assert "density alone" not in refusal(REFUSED["noisy density"][0])
    assert "support=(0, inf)" in refusal(REFUSED["out of range"][0])
    assert "support=(-1, 1)" in refusal(REFUSED["negative density"][0])


def test_auto_takes_the_finest_resolution():
    assert NumericalInverse(stats.norm(), u_resolution="auto").u_resolution == 1e-12
    gen = NumericalInverse(law(cdf=noisy), u_resolution="auto")
    assert 1e-9 < gen.u_resolution <= 1e-7
    assert "noisy" in refusal(law(cdf=noisy), u_resolution=gen.u_resolution / 10)


@pytest.mark.parametrize("name", ["cdf", "pdf"])
def test_no_call_outside_the_domain(name):
    seen = []

    def function(x):
        seen.extend([np.min(x), np.max(x)])
        return getattr(stats.norm, name)(x)

    NumericalInverse(Distribution(**{name: function}), domain=(-1, 2))
    # Only the float below the domain can show a CDF's atom on its end.
    assert min(seen) >= (np.nextafter(-1, -2) if name == "cdf" else -1) and max(seen) <= 2


def test_a_domain_equal_to_the_support_conditions():
    gen = NumericalInverse(law(0, 3, cdf=lambda x: -np.expm1(-x)), domain=(0, 3))
    assert gen.ppf(0.3) == pytest.approx(stats.truncexpon(3).ppf(0.3))


def test_coarser():
    assert coarser(1e-12, 3e-9) == 1e-8 and coarser(1e-12, 0.0) == 1e-11
    assert coarser(1e-12, None) is None and coarser(1e-12, 0.5) is None


def test_a_climb_goes_before_a_bare_jump():
    x, cdf = np.arange(-1.0, 7), np.array([0, 1, 0, 0.1, 0.4, 0.7, 0.9, 1])
    assert true_crossing(x, cdf, np.array([0, 4])) == 4


def test_suspects_are_old_or_surprising():
    age, ratio = np.array([0.0, 1, 1, 3]), np.array([1e6, 2, 20, 1.1])
    assert is_suspect(age, ratio).tolist() == [False, False, True, True]
