"""The NumPy kernel of many splines, whose rows stand one after another. See c/spline.c."""

import functools
from collections.abc import Callable
from typing import Any

import numpy as np

from ..._numerics.floats import Floats
from ..._tables.kernels.loops import Facts, Found, Parameters, Reference
from ..._tables.kernels.rows import START, Ask, evaluate_rows
from ..._tables.kernels.spline_reference import SplineReference
from ..._tables.kernels.tail_reference import COUNTS
from .shared import bisect

# The columns of a law: its first row in each half, its end, its offset, the ends of its
# support, and where each tail is flagged.
OFFSET = 3
FLAG_BELOW = 6


class BundleReference(Reference):
    """`tails` has a row for each law, and the laws' pieces follow each other too."""

    kind = "bundle"
    own_log = Ask.LOG_PDF

    def __init__(
        self, facts: Facts, _: Any, numbers: Any, rows: Floats, laws: Floats, tails: Floats,
        pieces: Floats,
    ) -> None:  # fmt: skip
        self.facts = facts
        self._rows = rows
        self._laws = laws
        self._tails = tails
        self._pieces = np.split(pieces, tails[:-1, COUNTS].sum(axis=1).cumsum().astype(int))
        self._law = functools.cache(self._law_at)

    def _law_at(self, index: int) -> SplineReference:
        first, middle, end, offset, low, high, *limits = self._laws[index].tolist()
        facts = Facts(self.facts.accuracy, flat_below=tuple(limits), offset=offset)
        arrays = self._rows[int(first) : int(end)], np.array([low, high]), self._tails[index]
        return SplineReference(facts, None, (int(middle - first),), *arrays, self._pieces[index])

    def map(self, p: Floats, theta: Parameters, mode: int) -> Found:
        laws = self._laws[theta[0].astype(np.intp)].T
        first, end = np.where(np.signbit(p), laws[:2], laws[1:OFFSET]).astype(np.intp)
        v = np.abs(p)
        found = bisect(first, end - first, lambda row: self._rows[row, START] <= v)
        x = evaluate_rows(self._rows[found], v, laws[OFFSET])
        flags = np.zeros(p.size, int)
        is_far = v <= np.maximum(self._rows[first, START], laws[FLAG_BELOW:].max(axis=0))
        x[is_far], flags[is_far] = self._by_law(
            p[is_far], theta[0][is_far], lambda law, own: law.map(own, (), mode)
        )
        return x, flags

    def ask(self, x: Floats, theta: Parameters, ask: int) -> Found:
        return self._by_law(
            x, theta[0], lambda law, own: law.forward.ask(own, ask, law.facts.flat_below)
        )

    def _by_law(self, points: Floats, index: Floats, job: Callable[[Any, Floats], Found]) -> Found:
        found = np.empty(points.size)
        flags = np.zeros(points.size, int)
        for each in np.unique(index).astype(int).tolist():
            own = index == each
            found[own], flags[own] = job(self._law(each), points[own])
        return found, flags
