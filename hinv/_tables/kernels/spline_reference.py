"""The NumPy kernel of one law's table: the reference for c/spline.c and the paths under it."""

import functools
from typing import Any

import numpy as np

from ..._numerics.floats import Floats
from .forward import Forward
from .loops import Facts, Found, Parameters, Reference
from .rows import START, Ask, evaluate_rows, rounds
from .tail_reference import COUNTS, LEAST_ATOM, ROUNDS, ZEROS, Ends, tails_of


class SplineReference(Reference):
    """Finds rows by plain bisection, so that it shares no logic with the compiled guide."""

    kind = "spline"
    own_log = Ask.LOG_PDF

    def __init__(
        self, facts: Facts, _: Any, numbers: Any, rows: Floats, support: Floats, tails: Floats,
        pieces: Floats,
    ) -> None:  # fmt: skip
        self.facts = facts._replace(has_atoms=bool(rounds(rows).any() or pieces[:, ROUNDS].any()))
        self._rows = rows
        (self._lower_rows,) = numbers
        self._borders = [half[1:, START].copy() for half in np.split(self._rows, numbers)]
        halves = np.split(pieces, tails[COUNTS][:1].astype(int))
        both = tails_of(self._rows, self._lower_rows, facts.offset, halves)
        self._ends = Ends(support, facts.flat_below, tails[ZEROS], tails[LEAST_ATOM], both)

    @functools.cached_property
    def forward(self) -> Forward:
        """The way back."""
        resolution = self.facts.accuracy.u_resolution
        return Forward(self._rows, self._lower_rows, self.facts.offset, self._ends, resolution)

    def map(self, p: Floats, theta: Parameters, mode: int) -> Found:
        def in_rows(v: Floats) -> Floats:
            below, above = (borders.searchsorted(v, side="right") for borders in self._borders)
            index = np.where(np.signbit(p), below, above + self._lower_rows)
            return evaluate_rows(self._rows.take(index, axis=0), v, self.facts.offset)

        return self._ends.values(p, in_rows, mode)

    def ask(self, x: Floats, theta: Parameters, ask: int) -> Found:
        return self.forward.ask(x, ask, self.facts.accuracy.tail_limits)
