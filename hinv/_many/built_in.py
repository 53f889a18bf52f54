"""The built-in families' laws by routes that their kernel does not take, to check it."""

import math

import numpy as np

from .._laws.base import Law
from .._laws.counts.exact_masses import binomial_logs
from .._laws.counts.weights import Weighted
from .._numerics.floats import Floats

# Within some 40 values of an end, SciPy's binomial tails are off by n roundings where C has no long
# double, as on Windows. A law whose mean lies this near an end lists so many masses instead.
_NEAR_AN_END = 100
_LISTED = 1000


def built_in_law(is_negative: int, size: float, p: float) -> Law:
    """Return a binomial or a negative binomial law, with SciPy's parameters."""
    if is_negative or size * min(p, 1 - p) > _NEAR_AN_END:
        return _BetaCount(is_negative, size, p)
    from_the_end = np.arange(min(size, _LISTED) + 1)
    k = from_the_end if p < 0.5 else size - from_the_end
    return Weighted(k, np.exp(binomial_logs(k, size, p)))


class _BetaCount(Law):
    """The same by SciPy's incomplete beta function."""

    direct = True
    discrete = True

    def __init__(self, is_negative: int, size: float, p: float) -> None:
        super().__init__(support=(0.0, math.inf if is_negative else size))
        self._is_negative = is_negative
        self._size = size
        self._p = p

    def _tail(self, side: int, x: Floats) -> Floats:
        from scipy import special

        k = np.floor(x)
        if self._is_negative:
            return (special.betaincc if side else special.betainc)(self._size, k + 1, self._p)
        tail = (special.betainc if side else special.betaincc)(k + 1, self._size - k, self._p)
        return np.where(k < self._size, tail, 1.0 - side)
