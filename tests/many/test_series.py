"""Series on panels, the adaptive cover, and the walk into a tail."""

import numpy as np
import pytest
from numpy.polynomial import chebyshev, polynomial

from hinv._derived.searches import walk_out
from hinv._many.series import Panel, Series, TryInstead, chebyshev_through, cover, powers_through
from hinv._numerics.accuracy import Accuracy
from hinv._numerics.search import falls_soundly


@pytest.mark.parametrize("panel", [Panel(-1.0, 2.0), Panel(1e-3, 1.0)])
def test_a_series_follows_a_smooth_function(panel):
    nodes = panel.nodes(32)
    series = Series.through(panel, nodes, 1e9 + np.log(nodes + 3))
    theta = np.linspace(panel.start, panel.end, 99)
    assert series.change_at(theta) + (series.middle - 1e9) == pytest.approx(
        np.log(theta + 3), abs=1e-6
    )


def test_both_bases_give_a_polynomial_back_and_a_constant_to_the_bit():
    s = chebyshev.chebpts2(4)
    values = polynomial.polyval(s, [1, 2, 0, 3])
    assert powers_through(s, values, 5) == pytest.approx([1, 2, 0, 3, 0], abs=1e-14)
    assert chebyshev_through(s, values, 4) == pytest.approx(chebyshev.poly2cheb([1, 2, 0, 3]))
    assert chebyshev_through(s, np.full(4, 0.1), 4).tolist() == [0.1, 0, 0, 0]


def test_a_cover_keeps_the_order_and_splits_only_what_fails():
    def fit(ends):
        a, b = ends
        if a < 0.3 < b and b - a > 0.2:
            return TryInstead([(a, (a + b) / 2), ((a + b) / 2, b)])
        return ends

    found = list(cover([(0, 1), (1, 2)], fit))
    assert found == [(0, 0.25), (0.25, 0.375), (0.375, 0.5), (0.5, 1), (1, 2)]


def test_a_walk_reads_no_grid_past_the_end():
    grids = iter([np.array([1.0, 2]), np.array([10.0, 50]), np.array([1e300])])
    x, v = walk_out(lambda x: np.exp(-x), grids, has_ended=lambda v: v[-1] < 1e-16)
    assert x.tolist() == [1, 2, 10, 50] and np.array_equal(v, np.exp(-x))
    assert next(grids) == 1e300


def test_a_tail_is_sound_within_its_slack():
    v = np.array([0.5, 0.1, 0.1005, 0.2, np.nan, -0.0005, -0.1])
    assert falls_soundly(v, 1e-3).tolist() == [True, True, True, False, False, True, False]


def test_past_a_limit_the_fit_stays_level_and_only_u_is_promised():
    accuracy = Accuracy(1e-8, 1e-3, (1e-10, 1e-7))
    v = np.array([0.1, 1e-6, 1e-9, 1e-12])
    assert accuracy.allowed(0, v) == pytest.approx([1e-8, 1e-9, 1e-12, 1e-13], rel=1e-12, abs=0)
    assert accuracy.promised(1, v) == pytest.approx([1e-8, 1e-9, 1e-8, 1e-8], rel=1e-12, abs=0)
