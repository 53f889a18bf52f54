"""The built-in families' laws by SciPy's incomplete beta function, to check their kernel."""

import math

import numpy as np

from ..._numerics.floats import Floats
from ..base import Law


class BetaCount(Law):
    """A binomial or a negative binomial law, with SciPy's parameters."""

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
