"""Elementary functions by plain arithmetic, so that a stored table gives the same bits everywhere.

NumPy's own differ in the last bit between processors, and in some releases between two calls.
c/links.h has the same exponential and logarithm.
"""

import math
from typing import Any

import numpy as np

from ..._numerics.floats import Floats
from .rows import clamped

_LOG2_E, LN2_HIGH, LN2_LOW = map(
    float.fromhex, ("0x1.71547652b82fep0", "0x1.62e42feep-1", "0x1.a39ef35793c76p-33")
)
_EXP_SERIES = [1 / math.factorial(k) for k in range(2, 14)]
ATANH_SERIES = [1 / k for k in range(3, 23, 2)]
# Added to a float's bits, this carries into the exponent from the root of 1/2 on.
_FROM_ROOT_TO_ONE = np.diff(np.array([math.sqrt(0.5), 1]).view(np.int64))[0]


def paired(c: Any, t: Floats) -> Floats:
    """Evaluate 8 coefficients along the first axis, in the kernel's order."""
    t2 = t * t
    low = (c[0] + t * c[1]) + t2 * (c[2] + t * c[3])
    return low + (t2 * t2) * ((c[4] + t * c[5]) + t2 * (c[6] + t * c[7]))


def exponential(y: Floats) -> Floats:
    """Return exp(y), which stops growing at y = 709."""
    y = clamped(y, -746.0, 709.0)
    k = np.rint(y * _LOG2_E)
    r = (y - k * LN2_HIGH) - k * LN2_LOW
    r2 = r * r
    half = np.rint(k * 0.5)
    c = _EXP_SERIES
    high = (c[8] + r * c[9]) + r2 * (c[10] + r * c[11])
    total = 1 + (r + r2 * (paired(c, r) + ((r2 * r2) * (r2 * r2)) * high))
    return total * np.ldexp(1.0, half.astype(np.intc)) * np.ldexp(1.0, (k - half).astype(np.intc))


def logarithm(x: Floats) -> Floats:
    """Return log(x), which is -inf for 0, for a negative number and for NaN."""
    is_tiny = x < 2.0**-1000
    bits = (x * np.where(is_tiny, 2.0**100, 1)).view(np.int64)
    exponent = (bits + _FROM_ROOT_TO_ONE) >> 52
    k = exponent - np.where(is_tiny, 1123.0, 1023.0)
    near_one = (bits - ((exponent - 1023) << 52)).view(np.float64)
    ratio = (near_one - 1) / (near_one + 1)
    r2 = ratio * ratio
    r4 = r2 * r2
    c = ATANH_SERIES
    series = paired(c, r2) + ((r4 * r4) * (r4 * r4)) * (c[8] + r2 * c[9])
    found = k * LN2_HIGH + (2 * (ratio + ratio * r2 * series) + k * LN2_LOW)
    return np.where(x > 0, np.where(x < np.inf, found, x), -np.inf)
