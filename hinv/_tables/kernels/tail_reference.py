"""A table's far tail, in pieces on a log scale: the reference for c/tail.c.

A tail serves the probabilities v under its `join`, where the rows of its half begin. Its pieces run
outward. Each serves v from its `TOP` down to the next one's, and gives

    x = anchor + (first - anchor) exp(c1 t + ... + c5 t^5),  with t = log(top / v).

The last piece goes on for ever. It is a constant, or a power of v that leads to the support's end.
"""

import math
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np

from ..._numerics.floats import Floats, integer_below
from .elementary import exponential, logarithm
from .rows import CONSTANT, Mode, clamped, rise_of, slope_of, tail_flags

# The columns of a piece. The coefficient of t^k stands k places after `FIRST`. If `ROUNDS` is 1,
# x is rounded up to an integer, and the table's offset is added.
TOP, ANCHOR, FIRST = range(3)
ROUNDS = 8
PIECE_COLUMNS = 9
# The columns that describe one law's tails. The first two come for each half: the number of pieces,
# and the v that a draw takes in place of 0.
COUNTS = np.s_[0:2]
ZEROS = np.s_[2:4]
LEAST_ATOM = 4  # the mass up to which a step is no atom

# top / v loses this many bits. One step then outweighs all later rounding, so x never falls back.
_COARSE_BITS = 12
COARSENESS = 2.0 ** (_COARSE_BITS - 52)
# Among integers, v stays this far on x's own side of its step.
_INSIDE_A_STEP = 4 * COARSENESS
_ENDLESS = 1e30
# A piece's slope stays within a quarter of its first, so these are enough.
_NEWTON_STEPS = 4


class Tail(NamedTuple):
    """The pieces of one half, and what they need of its rows."""

    pieces: Floats
    outward: float  # -1 in the lower half, and 1 in the upper
    join: float
    edge: float  # the x at the join
    offset: float

    def values(self, v: Floats) -> Floats:
        """Return the quantiles at probabilities under the join."""
        index = self.place_of(v)
        piece = self.pieces[index].T
        ratio = clamped(piece[TOP] / v, 1.0, np.inf).view(np.int64) >> _COARSE_BITS << _COARSE_BITS
        t = np.minimum(logarithm(ratio.view(np.float64)), _ENDLESS)
        x = piece[ANCHOR] + (piece[FIRST] - piece[ANCHOR]) * exponential(rise_of(piece[FIRST:], t))
        firsts = np.append(self.outward * self.pieces[:, FIRST], np.inf)
        x = self.outward * clamped(self.outward * x, firsts[index], firsts[index + 1])
        x = np.where(piece[ROUNDS] != 0, np.ceil(x) + self.offset, x)
        return np.where(self.outward * x > self.outward * self.edge, x, self.edge)

    def unrounded(self, v: Floats) -> Floats:
        """Return the same before any rounding to integers and any offset."""
        pieces = self.pieces.copy()
        pieces[:, ROUNDS] = 0
        return self._replace(pieces=pieces, edge=-self.outward * np.inf).values(v)

    def place_of(self, v: Floats) -> np.ndarray:
        """Return the piece that serves each v."""
        return (-self.pieces[1:, TOP]).searchsorted(-v, side="right")

    def masses(self, x: Floats) -> tuple[Floats, Floats]:
        """Return the tail's probability at each x past the edge, and the log of the density."""
        if rounds := self.pieces[0, ROUNDS] != 0:
            x = integer_below(x, self.offset)
        index = (self.outward * self.pieces[1:, FIRST]).searchsorted(self.outward * x, "right")
        piece = self.pieces[index].T
        c = piece[FIRST:]
        distance = x - piece[ANCHOR]
        y = logarithm(distance / (piece[FIRST] - piece[ANCHOR]))
        tops = self.pieces[:, TOP]
        last = np.append(logarithm(tops[:-1] / tops[1:]), _ENDLESS)[index]
        t = np.where(c[1] != 0, y / c[1], _ENDLESS * (x != piece[FIRST]))
        for _ in range(_NEWTON_STEPS):
            t = clamped(t, 0.0, last)
            t = np.where(last < _ENDLESS, t - (rise_of(c, t) - y) / slope_of(c, t), t)
        t = clamped(t, 0.0, last)
        v = piece[TOP] * exponential(-t) * (1 + rounds * self.outward * _INSIDE_A_STEP)
        logs = (logarithm(piece[TOP]) - t) - logarithm(np.abs(slope_of(c, t) * distance))
        has_density = (c[1] != 0) & (t < _ENDLESS) & (not rounds)
        return np.minimum(v, np.nextafter(self.join, 0)), np.where(has_density, logs, -np.inf)


class Ends(NamedTuple):
    """What lies beyond one law's rows, in each half."""

    support: Any
    flag_below: Any  # a positive v under this raises the half's flag
    zeros: Any
    least_atom: float
    tails: list[Tail]

    def values(
        self, p: Floats, in_rows: Callable[[Floats], Floats], mode: int
    ) -> tuple[Floats, Any]:
        """Return the quantiles and their flags. `in_rows` takes the v of each point."""
        is_lower = np.signbit(p)
        v = np.abs(p)
        if mode == Mode.DRAW:
            v = np.where(v == 0, np.where(is_lower, *self.zeros), v)
        x = in_rows(v)
        for tail in self.tails:
            if (is_far := (v < tail.join) & (is_lower == (tail.outward < 0))).any():
                x[is_far] = tail.values(v[is_far])
        if mode == Mode.DRAW:
            return x, 0
        at_the_end = (p == 0) & (mode != Mode.SIGNED)
        is_flat = (v < np.where(is_lower, *self.flag_below)) & ~at_the_end
        return np.where(at_the_end, np.where(is_lower, *self.support), x), tail_flags(p, is_flat)


def are_monotone(c: Floats, widths: Floats) -> np.ndarray:
    """Say where a piece's slope stays within a quarter of its first. The rows of c are c1 to c5."""
    c1, c2, c3, c4, c5 = np.abs(c)
    return widths * (8 * c2 + widths * (12 * c3 + widths * (16 * c4 + widths * (20 * c5)))) < c1


def tails_of(rows: Floats, lower_rows: int, offset: float, pieces: Sequence[Floats]) -> list[Tail]:
    """Return both tails of a law, from the pieces of each."""
    tails = []
    for own, outward, row in zip(pieces, (-1.0, 1.0), (0, lower_rows), strict=True):
        join, scale, x = rows[row, : CONSTANT + 1].tolist()
        edge = x + offset if math.copysign(1, scale) < 0 else x
        tails.append(Tail(own, outward, join if len(own) else 0.0, edge, offset))
    return tails
