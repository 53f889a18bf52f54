"""The error estimate of a fitted interval, against the true error on a dense grid."""

import numpy as np
import pytest
from scipy import special, stats

from hinv._build.spline.estimate import error_ratios
from hinv._build.spline.fit import choose_schemes, fit
from hinv._build.spline.intervals import SHAPE, Intervals
from hinv._laws.formula import Formula
from hinv._laws.request import Request
from hinv._numerics.floats import LOWER

KNOTS = np.linspace(-3, -0.2, 15)


def estimated_and_true(law, order):
    batch = Intervals.joining([(KNOTS, law.tail(LOWER, KNOTS))])
    with np.errstate(all="ignore"):
        kind = fit(law, batch, choose_schemes(law, batch, order))
        ratios, _ = error_ratios(law, Request(), batch, kind, np.full(batch.size, 1e-12))
    t = np.linspace(0, 1, 2001)[:, None]
    x = batch.x0 + batch.dx * (t ** np.arange(1, 6) @ batch.data[SHAPE])
    return ratios * 1e-12, np.abs(law.tail(LOWER, x) - (batch.v0 + t * batch.dv)).max(axis=0)


@pytest.mark.parametrize("order", [1, 3, 5])
@pytest.mark.parametrize("pdf", [None, stats.norm.pdf])
def test_a_smooth_laws_error_is_bounded_closely(order, pdf):
    estimated, true = estimated_and_true(Formula(special.ndtr, pdf=pdf), order)
    assert (true <= estimated).all()
    assert (estimated <= 4 * true).all()


@pytest.mark.parametrize("order", [1, 3, 5])
@pytest.mark.parametrize("place", np.linspace(-0.99, -0.81, 7))
def test_a_step_anywhere_in_an_interval_is_seen(order, place):
    law = Formula(lambda x: 0.5 + x / 8 + 1e-6 * (x >= place))
    estimated, true = estimated_and_true(law, order)
    assert true.max() > 4e-7
    assert true.max() <= estimated[true.argmax()]
