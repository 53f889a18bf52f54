"""The link of a conditional law, by plain arithmetic: the same bits everywhere."""

import math

import numpy as np

from .._numerics.floats import Floats
from .._tables.kernels.elementary import ATANH_SERIES, LN2_HIGH, LN2_LOW, exponential, paired

_SINH_SERIES = [1 / math.factorial(k) for k in range(3, 19, 2)]


def sinh(s: Floats) -> Floats:
    """Return sinh(s). Near 0 the two exponentials would cancel, so a series serves there."""
    e = exponential(np.abs(s))
    square = s * s
    series = s + s * square * paired(_SINH_SERIES, square)
    return np.where(square < 1, series, np.copysign(e - 1 / e, s) / 2)


def log1p(z: Floats) -> Floats:
    """Return log(1 + z), for a finite z above -1."""
    rounded = 1 + z
    k = np.frexp(rounded * math.sqrt(0.5))[1]
    near_one = np.ldexp(rounded, -k)
    ratio = (near_one - 1) / (near_one + 1)
    square = ratio * ratio
    c = ATANH_SERIES
    series = paired([*c[:7], c[7] + square * (c[8] + square * c[9])], square)
    lost = (z - (rounded - 1)) / rounded  # in the rounding of 1 + z
    return k * LN2_HIGH + (2 * (ratio + ratio * square * series) + (k * LN2_LOW + lost))
