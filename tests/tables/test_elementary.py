"""The elementary functions that keep a stored table's bits, against mpmath."""

import mpmath
import numpy as np
import pytest

from hinv._joint.hyperbolic import log1p, sinh
from hinv._tables.kernels import elementary

SMALL = np.geomspace(1e-300, 0.999, 300)


@pytest.mark.parametrize(
    ("ours", "exact", "points"),
    [
        (elementary.exponential, mpmath.exp, np.linspace(-700, 709, 999)),
        (sinh, mpmath.sinh, np.r_[SMALL, -SMALL, np.linspace(-3, 3, 400), -40, 700]),
        (
            log1p,
            mpmath.log1p,
            np.r_[SMALL, SMALL[285:] - 1, 1 / SMALL, np.linspace(-0.9, 4, 999)],
        ),
    ],
)
def test_each_is_right_to_rounding(ours, exact, points):
    with mpmath.workdps(30):
        misses = [abs(found / exact(x) - 1) for x, found in zip(points, ours(points), strict=True)]
    assert max(misses) < 3e-16
