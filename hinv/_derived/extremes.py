"""The least or the greatest of independent variables."""

import math
from collections.abc import Sequence

import numpy as np

from .._laws.base import Law
from .._laws.request import Request
from .._numerics.floats import LOWER, ROUNDING, UPPER, Floats
from .component import Component
from .mixture import Mixture


class Extreme(Law):
    """The maximum (`side` is UPPER) or the minimum.

    The maximum's CDF is the product of the CDFs, and the minimum's sf that of the sfs. The
    product is taken in logs, so that the other tail keeps its digits too.
    """

    def __init__(self, components: Sequence[Component], side: int, request: Request) -> None:
        self._components = components
        self._copies = np.array([each.copies for each in components], np.float64)
        self._outer, self._inner = side, 1 - side
        laws = [each.law for each in components]
        pick = max if side == UPPER else min
        low, high = (pick(law.support[end] for law in laws) for end in (LOWER, UPPER))
        # The atoms, kinks and ranges of integers are among those of a mixture of the same laws.
        mixed = Mixture.of(laws, np.ones(len(laws)), request)
        atoms = mixed.atoms
        endless = pick(law.reaches_infinity for law in laws)
        super().__init__(
            support=(low, high),
            breakpoints=mixed.breakpoints,
            atoms=atoms[(atoms >= low) & (atoms <= high) & ((atoms < math.inf) | endless)],
            ranges=mixed.ranges and mixed.ranges.within((low, high)),
            discrete=mixed.discrete,
            noise=tuple(_noise(components, end, end == side) for end in (LOWER, UPPER)),
            error=sum(each.copies * each.law.error for each in components),
            relative_error=sum(each.copies * each.law.relative_error for each in components),
            slow=mixed.slow,
            slow_logs=mixed.slow_logs,
            has_cross_check=mixed.has_cross_check,
            consistency=mixed.consistency,
            source=mixed.source,
        )

    def _tail(self, side: int, x: Floats) -> Floats:
        log_product = np.zeros(x.size)
        for each in self._components:
            outer = each.law.tail_anywhere(self._outer, x)
            logs = np.log1p(-np.maximum(outer, 0))
            far = ~(outer < 0.5)
            logs[far] = np.log(np.maximum(each.law.tail_anywhere(self._inner, x[far]), 0))
            log_product += each.copies * logs
        return np.exp(log_product) if side == self._inner else 0 - np.expm1(log_product)

    def _log_tails(self, side: int, x: Floats) -> Floats:
        return np.array(
            [
                each.law.log_tail(side, x, each.request.tail_limits[side])
                for each in self._components
            ]
        )

    def _far_log_tail(self, side: int, x: Floats, limit: float) -> Floats:
        if side == self._inner:
            return self._copies @ self._log_tails(side, x)
        # The chance that any one lies beyond x is the sum of theirs, once that is small.
        first_order = np.logaddexp.reduce(np.log(self._copies)[:, None] + self._log_tails(side, x))
        return np.where(first_order < math.log(ROUNDING), first_order, np.nan)

    def _log_density(self, x: Floats) -> Floats:
        """One variable lies at x, and all the others on its inner side."""
        inner_logs = self._log_tails(self._inner, x)
        terms = []
        for index, each in enumerate(self._components):
            others = self._copies.copy()
            others[index] -= 1
            inside = others[others > 0] @ inner_logs[others > 0]
            terms.append(math.log(each.copies) + each.law.log_density(x) + inside)
        return np.logaddexp.reduce(terms)


def _noise(components: Sequence[Component], end: int, adds_up: bool) -> float:
    """Where tails add up, so does their noise. Where they multiply, the largest bounds it."""
    noises = [each.noise(end) * (each.copies if adds_up else 1) for each in components]
    return sum(noises) if adds_up else max(noises)
