"""The NumPy kernel of tabulated laws, whose mass lies in cells: the reference for c/cells.c."""

from typing import Any, NamedTuple

import numpy as np

from ..._numerics.floats import SMALLEST_NORMAL, Floats, Indices
from ..._tables.kernels.loops import Facts, Found, Parameters, Reference
from ..._tables.kernels.rows import Ask, clamped, mass_between, under_a_line
from .shared import bisect, nearer_tail

# Twice the bits of 1/2.
_FOLD = 0x7FC0000000000000
# A sum starts afresh after this many terms, so that its rounding stays under 1e-12 in any row.
_RUN = 1024


def folded(values: Floats) -> Floats:
    """Turn an upper tail's probability into a key from 1/2 up, or back. No digit is lost."""
    return (_FOLD - values.view(np.int64)).view(np.float64)


def signed_sums(keys: Floats) -> Floats:
    """Return the mass before each key, or in the upper half minus the mass after it."""
    return np.where(keys > 0.5, -folded(keys), keys)


def running_sums(masses: Floats) -> Floats:
    """Return the sums along each row, from 0 on."""
    sums = np.zeros((len(masses), masses.shape[1] + 1))
    for at in range(0, masses.shape[1], _RUN):
        sums[:, at + 1 : at + _RUN + 1] = sums[:, at, None] + masses[:, at : at + _RUN].cumsum(1)
    return sums


def accumulate(numbers: Any, weights: Floats, widths: Floats, keys: Floats, _: Floats) -> int:
    """Fill each row's keys: its CDF up to 1/2, and from there its folded survival function.

    With `widths` the weights are heights at the points, and without they are the cells' masses.
    """
    (points,) = numbers
    masses = weights.reshape(keys.size // points, -1)
    if widths.size:
        masses = (masses[:, :-1] + masses[:, 1:]) * widths.reshape(-1, points - 1)
    below, above = running_sums(masses), running_sums(masses[:, ::-1])[:, ::-1]
    is_lower = below + below <= below[:, -1:]
    shares = np.where(is_lower, below, above) / below[:, -1:]
    keys[:] = np.where(is_lower, shares, folded(np.minimum(shares, 0.5))).ravel()
    return 0


class _InCells(NamedTuple):
    """For each x, the last cell of its row that starts at or under it, or else the first."""

    key: Indices  # the cell's first, among those of all rows
    start: Floats
    end: Floats
    before: Floats  # the signed probabilities at both ends
    after: Floats


class CellsReference(Reference):
    """Cells run from `low` to `high`, and are flat unless there are `heights`.

    Samples have each row's first key, first cell and number of cells in `spans`. Other rows have
    the first number of keys each, and their cells start the second number after the row before's.
    """

    kind = "cells"

    def __init__(self, facts: Facts, _: Any, numbers: Any, spans: Floats, *arrays: Floats) -> None:
        self.facts = facts
        self._points, self._grid_step = numbers
        self._spans = spans.reshape(-1, 3)
        self._keys, self._heights, self._low, self._high = arrays

    def _spans_of(self, index: Floats) -> Any:
        row = index.astype(np.intp)
        if self._spans.size:
            return self._spans[row].T.astype(np.intp)
        return row * self._points, row * self._grid_step, self._points - 1

    def map(self, p: Floats, theta: Parameters, mode: int) -> Found:
        return self.map_cells(p, theta[0])[0], 0

    def map_cells(self, p: Floats, index: Floats) -> tuple[Floats, Floats]:
        """Return the quantiles, and the number of each one's cell among all rows'."""
        first_key, first_cell, count = self._spans_of(index)
        v = np.where(p == 0.5, -0.5, p)  # as a key, 1/2 belongs to the lower half
        lower = np.signbit(v)
        bits = self._keys.view(np.uint64)
        wanted = np.where(lower, np.fmax(-v, SMALLEST_NORMAL), folded(v)).view(np.uint64)
        found = bisect(first_key, count, lambda place: bits[place] < wanted)
        left, right = self._keys[found], self._keys[found + 1]
        first, last = signed_sums(left), signed_sums(right)
        mass = (last - first) + ((left <= 0.5) & (right > 0.5))
        s = np.where(lower, -v - first, v + last) / mass
        if self._heights.size:
            left, right = self._heights[found], self._heights[found + 1]
            near = np.where(lower, left, right) / (left + right)
            s = under_a_line(near, s)
        place = found - first_key + first_cell
        start, end = self._low[place], self._high[place]
        step = np.fmax(s, 0) * (end - start)
        return clamped(np.where(lower, start + step, end - step), start, end), found - index

    def _in_cells(self, x: Floats, index: Floats) -> _InCells:
        first_key, first_cell, count = self._spans_of(index)
        place = bisect(first_cell, count, lambda place: self._low[place] <= x)
        key = place - first_cell + first_key
        before, after = (-signed_sums(self._keys[key + more]) for more in (0, 1))
        return _InCells(key, self._low[place], self._high[place], before, after)

    def ask(self, x: Floats, theta: Parameters, ask: int) -> Found:
        key, start, end, before, after = self._in_cells(x, theta[0])
        # The density at the cell's end, over the sum of those at both ends.
        tilt: Any = 0.5
        if (heights := self._heights).size:
            tilt = np.nan_to_num(heights[key + 1] / (heights[key] + heights[key + 1]))
        mass = mass_between(before, after)
        width = end - start
        s = (x - start) / width
        rest = (end - x) / width
        if ask == Ask.PDF:
            is_inside = (x >= start) & (x <= end) & (start < end)
            return np.where(is_inside, mass * (2 * ((1 - tilt) * rest + tilt * s)) / width, 0), 0
        below = np.where(np.signbit(before), -before, 1 - before)
        below += mass * s * (2 * (1 - tilt) + s * (2 * tilt - 1))
        above = after + np.signbit(after) + mass * rest * (2 * tilt + rest * (1 - 2 * tilt))
        p = np.select([x >= end, x > start], [after, nearer_tail(below, above)], before)
        if ask != Ask.PMF:
            return p, 0
        # Only cells of no width count, and not the sliver of the one that ends at x.
        earlier = self._in_cells(np.nextafter(x, -np.inf), theta[0])
        under = np.where(earlier.start < x, earlier.after, earlier.before)
        return np.where(start == x, mass_between(under, p), 0), 0
