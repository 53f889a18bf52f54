"""The grid search."""

import numpy as np
import pytest

from hinv._numerics.search import first_failure, zoom

BORDERS = np.array([-1e300, -2.5, -1e-310, 0, 5e-324, 1e-200, 0.1, 3, 1e299])


@pytest.mark.parametrize("cells", [2, 32])
@pytest.mark.parametrize("way", [1, -1])
def test_a_border_at_any_scale_is_found_to_the_float(way, cells):
    calls = []

    def holds(x, active):
        calls.append(x)
        return way * x <= way * BORDERS[active]

    far = np.full(BORDERS.size, way * 1.7e308)
    inner, outer = first_failure(holds, -far, far, cells)
    assert np.array_equal(inner, BORDERS)
    assert np.array_equal(outer, np.nextafter(BORDERS, far))
    assert len(calls) <= {2: 64, 32: 16}[cells]


def test_the_first_of_several_failures_counts():
    inner, _ = first_failure(lambda x, _: np.sin(x) > 0, 1.0, 30.0)
    assert inner == pytest.approx(np.pi, abs=1e-15)


def test_a_zoom_ends_at_its_width_or_when_told():
    def around_the_top(x, _):
        best = np.abs(x - 12.3).argmin(axis=0)
        return best - 1, best + 1

    a, b = zoom(0.0, 100.0, around_the_top, width=0.01)
    assert a < 12.3 < b <= a + 0.01
    assert zoom(0.0, 100.0, lambda x, _: (-1, -1)) == (100, 100)
