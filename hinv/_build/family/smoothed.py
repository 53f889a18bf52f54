"""A continuous law that gives a wide law on the integers when it is rounded up."""

import math
from collections.abc import Iterable
from typing import Any

import numpy as np

from ..._inputs.candidates import Adaptable, Candidate, Context, first_law
from ..._laws.base import Law
from ..._laws.derived.truncation import truncate
from ..._laws.integers import LARGEST_INTEGER
from ..._numerics.floats import LOWER, UPPER, WHOLE_LINE, Floats
from .pieces import step_bias

# The integers around x through which a tail's log is interpolated.
_STENCIL = np.arange(-4.0, 6)[:, None]
_BARYCENTRIC = np.array([[(-1) ** k * math.comb(9, k)] for k in range(10)])


class Smoothed(Adaptable):
    """Its CDF passes through that of `dist` at the integers, raised by about `bias`."""

    def __init__(self, dist: Any, bias: float) -> None:
        self._dist = dist
        self._bias = bias

    def _candidates(self, context: Context) -> Iterable[Candidate]:
        def make() -> Law:
            law = first_law(context.candidates(self._dist, WHOLE_LINE))
            return truncate(_Interpolated(law, self._bias), context.window, context.request)

        return [Candidate("the smoothed steps", make)]


class _Interpolated(Law):
    direct = True

    def __init__(self, count: Law, bias: float) -> None:
        low, high = count.support
        super().__init__(
            support=(low - 0.5, high),
            noise=(count.tail_noise(LOWER), count.tail_noise(UPPER)),
            consistency=count.consistency,
        )
        self._count = count
        self._bias = bias

    def _tail(self, side: int, x: Floats) -> Floats:
        k = np.floor(x)
        values = self._count.tail_anywhere(side, k + _STENCIL)
        own = values[4]
        weights = _BARYCENTRIC / ((x - k) - _STENCIL)
        change = (weights * np.log(values / own)).sum(axis=0) / weights.sum(axis=0)
        # Beside an end of the support there is nothing to go on, and no mass that matters.
        between = np.isfinite(change) & (np.abs(x) < LARGEST_INTEGER)
        v = np.where(between, own * np.exp(change), own).clip(*np.sort(values[4:6], axis=0))
        return v + (1 - 2 * side) * step_bias(v * (1 - v), self._bias)
