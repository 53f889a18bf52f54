"""The NumPy kernel of many splines, whose rows stand one after another. See c/spline.c."""

from typing import Any

import numpy as np

from ..._numerics.floats import Floats, ulp
from .forward import Forward
from .loops import Facts, Found, Parameters, Reference
from .rows import START, Ask, bisect, evaluate_rows, mass_between
from .spline_reference import with_ends

# The columns of a law: its first row in each half and its end, and then these.
OFFSET = 3
SUPPORT = 4
FLAG_BELOW = 6
# A row's slope is rough where floats are coarse, so an atom must outweigh it by this factor.
_FLOATS_OF_DENSITY = 16


class BundleReference(Reference):
    """`least_atoms` holds for each law the mass up to which a step is no atom."""

    kind = "bundle"

    def __init__(
        self, facts: Facts, _: Any, numbers: Any, rows: Floats, laws: Floats, least_atoms: Floats
    ) -> None:
        self.facts = facts
        self._rows = rows
        self._laws = laws
        self._least_atoms = least_atoms
        self._ways_back: dict[int, Forward] = {}

    def map(self, p: Floats, theta: Parameters, mode: int) -> Found:
        laws = self._laws[theta[0].astype(np.intp)].T
        first, end = np.where(np.signbit(p), laws[:2], laws[1:OFFSET]).astype(np.intp)
        v = np.abs(p)
        found = bisect(first, end - first, lambda row: self._rows[row, START] <= v)
        x = evaluate_rows(self._rows[found], v, laws[OFFSET])
        return with_ends(p, x, laws[SUPPORT:FLAG_BELOW], laws[FLAG_BELOW:], mode)

    def ask(self, x: Floats, theta: Parameters, ask: int) -> Found:
        found = np.empty(x.size)
        flags = np.zeros(x.size, int)
        for index in np.unique(theta[0]).astype(int).tolist():
            own = theta[0] == index
            found[own], flags[own] = self._ask_one(index, x[own], ask)
        return found, flags

    def _ask_one(self, index: int, x: Floats, ask: int) -> Found:
        first, middle, end, offset, low, high, *limits = self._laws[index].tolist()
        if index not in self._ways_back:
            rows = self._rows[int(first) : int(end)]
            self._ways_back[index] = Forward(rows, int(middle - first), offset, (low, high))
        way = self._ways_back[index]
        found, flags = way.ask(x, ask, limits)
        if ask != Ask.PMF:
            return found, flags
        steps = mass_between(way.ask(np.nextafter(x, -np.inf), ask, limits)[0], found)
        explained = _FLOATS_OF_DENSITY * way.ask(x, Ask.PDF, limits)[0] * ulp(x)
        return np.where((steps > self._least_atoms[index]) & (steps > explained), steps, 0), flags
