"""The NumPy kernel of one law's table: the reference for c/spline.c and the paths under it."""

import functools
from typing import Any

import numpy as np

from ..._numerics.floats import Floats
from .forward import Forward
from .loops import Facts, Found, Parameters, Reference
from .rows import COLUMNS, START, Ask, Mode, evaluate_rows, tail_flags


class SplineReference(Reference):
    """Finds rows by plain bisection, so that it shares no logic with the compiled guide."""

    kind = "spline"

    def __init__(self, facts: Facts, _: Any, numbers: Any, rows: Floats, support: Floats) -> None:
        self.facts = facts
        self.memory = rows.tobytes()
        self._rows = np.frombuffer(self.memory).reshape(-1, COLUMNS)
        (self._lower_rows,) = numbers
        self._starts = np.split(self._rows[:, START].copy(), numbers)
        self._support = support

    @functools.cached_property
    def _forward(self) -> Forward:
        return Forward(self._rows, self._lower_rows, self.facts.offset, self._support)

    def map(self, p: Floats, theta: Parameters, mode: int) -> Found:
        v = np.abs(p)
        is_lower = np.signbit(p)
        below, above = (starts.searchsorted(v, side="right") - 1 for starts in self._starts)
        rows = self._rows.take(np.where(is_lower, below, above + self._lower_rows), axis=0)
        x = evaluate_rows(rows, v, self.facts.offset)
        return with_ends(p, x, self._support, self.facts.flat_below, mode)

    def ask(self, x: Floats, theta: Parameters, ask: int) -> Found:
        if ask == Ask.PMF:  # its masses are its law's, and are not asked here
            return np.zeros(x.size), 0
        return self._forward.ask(x, ask, self.facts.accuracy.tail_limits)


def with_ends(p: Floats, x: Floats, support: Any, flat_below: Any, mode: int) -> Found:
    """Put in the ends of the support, and flag the points where the table is flat."""
    if mode == Mode.DRAW:
        return x, 0
    at_the_end = (p == 0) & (mode != Mode.SIGNED)
    is_flat = (np.abs(p) < np.where(np.signbit(p), *flat_below)) & ~at_the_end
    return np.where(at_the_end, np.where(np.signbit(p), *support), x), tail_flags(p, is_flat)
