"""The link of a conditional law, by plain arithmetic: the same bits everywhere."""

import math

import numpy as np

from .._numerics.floats import Floats
from .._tables.kernels.elementary import exponential, paired

_SINH_SERIES = [1 / math.factorial(k) for k in range(3, 19, 2)]


def sinh(s: Floats) -> Floats:
    """Return sinh(s). Near 0 the two exponentials would cancel, so a series serves there."""
    e = exponential(np.abs(s))
    square = s * s
    series = s + s * square * paired(_SINH_SERIES, square)
    return np.where(square < 1, series, np.copysign(e - 1 / e, s) / 2)
