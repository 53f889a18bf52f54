"""Each kind of law answers for itself, against a law of SciPy's that is the same."""

import numpy as np
import pytest
from scipy import stats

from hinv import Distribution, NumericalInverse
from hinv._build.builder import Builder
from hinv._derived.component import masses_between
from hinv._numerics.probing import probing

EXPON = stats.expon()
SMOOTH = {
    "formula": (Distribution(cdf=EXPON.cdf, sf=EXPON.sf, pdf=EXPON.pdf), None, EXPON),
    "density": (Distribution(logpdf=lambda x: 7 - x, support=(0, np.inf)), None, EXPON),
    "hazard": (Distribution.from_hazard(np.ones_like), None, EXPON),
    "cumulative": (Distribution.from_hazard(np.ones_like, cumulative=lambda t: t), None, EXPON),
    "truncated": (stats.laplace(), (0, np.inf), EXPON),
    "mixture": (Distribution.mixture([EXPON, stats.gamma(1)], [1, 3]), None, EXPON),
    "minimum": (Distribution.minimum([stats.expon(scale=2)] * 2), None, EXPON),
    "piecewise": (Distribution.from_points([0, 99], pdf=[0, 1]), None, stats.powerlaw(2, scale=99)),
}
X = np.array([0.01, 0.7, 5, 60])


@pytest.mark.parametrize("name", SMOOTH)
def test_a_smooth_kind(name):
    dist, domain, truth = SMOOTH[name]
    with probing():
        law = Builder.of(dist, domain=domain).first_law()
        assert law.tail_anywhere(0, X) == pytest.approx(truth.cdf(X), abs=1e-12)
        masses = masses_between(law, X[:-1], X[1:])
        assert masses == pytest.approx(np.diff(truth.cdf(X)), abs=1e-12)
        assert law.mass_at(X).max() < 1e-15
        assert law.log_density(X) == pytest.approx(truth.logpdf(X), abs=1e-9)
        assert law.log_tail(1, X, 2.0**-53) == pytest.approx(truth.logsf(X), abs=1e-6)


@pytest.mark.parametrize("truth", [stats.poisson(3), stats.geom(1e-7)])
def test_a_count(truth):
    k = np.array([1.0, 2, 9, 90])
    with probing():
        law = Builder.of(truth).first_law()
        assert law.mass_at(k[:3]) == pytest.approx(truth.pmf(k[:3]), rel=1e-6)
        assert law.log_masses(k) == pytest.approx(truth.logpmf(k), abs=1e-9)
        assert (law.log_masses(k + 0.5) == -np.inf).all()


def test_a_kind_that_cannot_tell_says_so():
    with probing():
        law = Builder.of(NumericalInverse(EXPON, tail_limit=2.0**-53)).first_law()
        assert np.isnan(law.log_density(X)).all()
        assert np.isnan(law.log_tail(1, X, 2.0**-53)).tolist() == [False, False, False, True]


def test_other_facts_leave_the_first_law_as_it_was():
    law = Builder.of(EXPON).first_law()
    assert law.replace(noise=(0.0, 1e-9)).tail_noise(1) == 1e-9
    assert law.tail_noise(1) == 0
