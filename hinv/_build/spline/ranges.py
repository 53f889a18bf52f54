"""Serve long ranges of integers: build the table with each range as one atom, then expand it."""

import numpy as np

from ..._laws.base import Law, Modified, Ranges
from ..._laws.integers import LARGEST_PROBED, MOST_LISTED, climbs_by_integers
from ..._laws.request import Request
from ..._numerics.floats import EMPTY, LOWER, UPPER, Floats, Indices, Mask, integer_below
from ..._numerics.search import first_failure
from ..._tables.kernels.rows import CONSTANT, INVERSE_WIDTH, START, evaluate_rows, rounds
from ..._tables.spline import last_served
from .integer_pieces import biased, rounding_rows
from .intervals import Intervals
from .pack import constant_rows, serving

# Where intervals are looked at for undeclared integers, besides their knots. No share is round.
_INSIDE = 0.381966
# Knots sit on atoms, so only the integers after them show whether the lattice is filled.
_FOLLOWING = np.arange(4.0)


def as_one_range(law: Law, first: Intervals, median: float) -> Law | None:
    """Return a law that is only a CDF as one long range of integers, if that is what it is."""
    if law.pdf is not None or law.ranges is not None:
        return None
    inside = first.x0 + _INSIDE * first.dx
    x = np.concatenate([first.x0, first.x1, inside])
    if not x.max() - x.min() > MOST_LISTED:
        return None
    # On a huge scale any CDF is flat beside an atom, so a lone step there shows no lattice.
    if not ((np.abs(first.dx) > 1) & (np.abs(inside) < LARGEST_PROBED)).any():
        return None
    for offset in dict.fromkeys([0.0, float(median % 1)]):
        on_it = integer_below(law.atoms, offset) + offset == law.atoms
        if on_it.all() and climbs_by_integers(law, np.add.outer(x, _FOLLOWING).ravel(), offset):
            low, high = integer_below(np.array([[x.min()], [x.max()]]), offset)
            return law.replace(ranges=Ranges(offset, low + 1, high), atoms=EMPTY, discrete=True)
    return None


class RangesAsAtoms(Modified):
    """The law with all the mass of each range on its first value."""

    def __init__(self, law: Law, ranges: Ranges, request: Request) -> None:
        self._starts = ranges.first + ranges.offset
        self._ends = np.append(ranges.last + ranges.offset, -np.inf)
        self._request = request
        super().__init__(law, atoms=np.union1d(law.atoms, self._starts), ranges=None, has_sf=True)

    def _tail(self, side: int, x: Floats) -> Floats:
        index = self._starts.searchsorted(x, side="right") - 1
        v = self.inner.tail_anywhere(side, np.maximum(x, self._ends[index]))
        return biased(self._request, side, v) if self.discrete else v


def expand_ranges(
    law: Law, request: Request, order: int, rows: Floats, lower_rows: int
) -> list[Floats]:
    """Return both halves of the table of `RangesAsAtoms`, with each such atom expanded."""
    assert law.ranges is not None
    offset, first, last = law.ranges
    halves = np.split(rows, [lower_rows])
    middle = evaluate_rows(halves[LOWER][-1:], np.array([0.5]))[0]
    ends = [np.array([first, last]), np.array([last, first])]
    for i in np.flatnonzero(first + offset == middle):
        ends[LOWER][1, i] = ends[UPPER][1, i] = _median(law, request, first[i], last[i])
    for side, half in enumerate(halves if first.size else ()):
        index = (first + offset).searchsorted(half[:, CONSTANT]).clip(max=first.size - 1)
        stands_in = (half[:, INVERSE_WIDTH] == 0) & (half[:, CONSTANT] == first[index] + offset)
        present, at = np.unique(index[stands_in], return_index=True)
        place = np.flatnonzero(stands_in)[at]
        outer, inner = ends[side][:, present]
        new, owner = rounding_rows(law, request, order, side, outer, inner)
        # The outermost value keeps the start that it has, and so meets whatever lies before it.
        heads = constant_rows(half[place, START], outer + offset)
        following = np.append(
            np.flatnonzero(~stands_in | (np.diff(index, prepend=-1) != 0)), len(half)
        )
        limit = np.append(half[:, START], 1)[following[following.searchsorted(place, "right")]]
        inside = (new[:, START] >= heads[owner, START]) & (new[:, START] < limit[owner])
        half = np.concatenate([half[~stands_in], heads, new[inside]])
        half = half[half[:, START].argsort(kind="stable")]
        halves[side] = _finished(side, half[serving(side, half[:, START])], offset, request)
    return halves


def _median(law: Law, request: Request, low: float, high: float) -> float:
    """Return the least integer of a range at which the biased CDF reaches 1/2."""
    assert law.ranges is not None
    offset = law.ranges.offset

    def is_short(x: Floats, _: Indices) -> Mask:
        k = np.floor(x).clip(low, high)
        return biased(request, LOWER, law.tail_anywhere(LOWER, k + offset)) < 0.5

    reached = first_failure(is_short, low - 1, high, cells=64, width=1)[1][0]
    return max(float(np.floor(reached)), low)


def _finished(side: int, rows: Floats, offset: float, request: Request) -> Floats:
    """Let a tail end beside its first fitted row, and let no row pass the next one's value."""
    if len(rows) > 1 and rows[0, INVERSE_WIDTH] == 0 and rows[1, START] <= request.cutoffs[side]:
        rows[0, CONSTANT] = evaluate_rows(rows[1:2], rows[1:2, START], offset)[0]
    last = last_served(rows[:, START], side)
    direction = 1 - 2 * side
    following = np.append(evaluate_rows(rows[1:], rows[1:, START], offset), direction * np.inf)
    shrink = 2.0**-48
    while (
        over := rounds(rows) & (direction * (evaluate_rows(rows, last, offset) - following) > 0)
    ).any() and shrink < 1:
        rows[over, INVERSE_WIDTH] *= 1 - shrink
        shrink *= 2
    return rows
