"""Weighted sums of tabulated rows, and the family of two such: the reference for c/mixtures.c."""

import functools
from typing import Any

import numpy as np

from ..._numerics.floats import SMALLEST_NORMAL, Floats, Indices
from ..._tables.kernels.loops import Facts, Found, Parameters, Reference
from ..._tables.kernels.rows import Ask, Mode, clamped
from .shared import bisect, mixed_tail

# Newton's method takes this many steps at most, and ends within this share of its target.
_MOST_STEPS = 100
_SOLVED = 2.0**-50
NEXT_ROW = np.array([0.0, 1])


def solve_mixture(
    numbers: Any, sums: Floats, powers: Floats, offsets: Floats,
    first_rows: Floats, weights: Floats, u: Floats, cells: Floats,
) -> int:  # fmt: skip
    """Invert weighted sums of rows. Fill in each point's cell, and turn u into its place t there.

    A row holds a CDF, up to a factor: its `sums` at the points, and for each cell the `powers` t,
    t^2, ... of its rise. A point's rows lie `offsets` after its first, each with its weight.
    """
    points, terms = numbers
    rows = (first_rows + offsets[:, None]).astype(np.intp)

    def mixed(values: Floats, length: int, place: Any) -> Floats:
        total = np.zeros(u.size)
        for row, weight in zip(rows, weights.reshape(rows.shape), strict=True):
            total += weight * values[row * length + place]
        return total

    below, above = np.zeros(u.size), mixed(sums, points, points - 1)
    wanted = np.fmax(u * above, SMALLEST_NORMAL)

    def is_further(place: Any) -> Any:
        further = (found := mixed(sums, points, place)) < wanted
        below[further], above[~further] = found[further], found[~further]
        return further

    cells[:] = cell = bisect(np.zeros(u.size, np.intp), points - 1, is_further)
    c = np.array([mixed(powers, (points - 1) * terms, cell * terms + k) for k in range(terms)])
    u[:] = clamped((wanted - below) / (above - below), 0.0, 1.0)
    at = np.arange(u.size)
    low, high = np.repeat([[0.0], [1]], u.size, axis=1)
    for _ in range(_MOST_STEPS):
        t = u[at]
        value = c[-1, at]
        slope = 0.0
        for term in c[-2::-1]:
            slope = slope * t + value
            value = value * t + term[at]
        miss = value * t - (wanted - below)[at]
        step = t - miss / (slope * t + value)
        going = np.abs(miss) > _SOLVED * wanted[at]
        low, high = np.where(miss < 0, t, low), np.where(miss < 0, high, t)
        step = np.where((step > low) & (step < high), step, (low + high) / 2)
        at = at[going]
        low = low[going]
        high = high[going]
        u[at] = step[going]
        if not at.size:
            break
    return 0


def between(parameters: Floats, theta: Floats) -> tuple[Indices, Floats]:
    """Return the row before each parameter, and the weights of that row and of the next."""
    row = parameters[1:-1].searchsorted(theta, side="right")
    start, end = parameters[row], parameters[row + 1]
    return row, np.array([end - theta, theta - start]) / (end - start)


class MixedReference(Reference):
    """Each pair of rows stands on one grid, and again in a mirror for the upper tail's digits.

    The inner kernel has the laws at the parameters. There is one grid, or one for each pair.
    """

    kind = "mixed"

    def __init__(self, facts: Facts, laws: Any, numbers: Any, *arrays: Floats) -> None:
        self.facts = facts
        self._laws = laws
        self._parameters, self._grid, self._sums, self._powers = arrays

    def map(self, p: Floats, theta: Parameters, mode: int) -> Found:
        grids, points = self._grid.shape
        is_upper = ~np.signbit(p)
        row, weights = between(self._parameters, theta[0])
        first = row * (1.0 if grids == 1 else 2.0) + is_upper * (len(self._sums) // 2)
        t, cell = np.abs(p), np.empty(p.size)
        arrays = self._sums.ravel(), self._powers.ravel(), NEXT_ROW, first, weights
        solve_mixture((points, 2), *arrays, t, cell)
        place = np.where(is_upper, points - 2 - cell, cell).astype(np.intp)
        start, end = (self._grid[row % grids, place + more] for more in (0, 1))
        step = np.where(p == 0, 0, t) * (end - start)
        return np.where(is_upper, end - step, start + step).clip(start, end), 0

    def ask(self, x: Floats, theta: Parameters, ask: int) -> Found:
        row, weights = between(self._parameters, theta[0])
        both = self._laws.run(max(ask, Ask.SIGNED), x, row + NEXT_ROW[:, None])
        return mixed_tail(weights, both) if ask < Ask.PDF else (weights * both).sum(axis=0), 0


def ends_between(parameters: Floats, ends: Floats, theta: Floats) -> Floats:
    """Return both ends. Each is taken from the nearer row, and so is exact on that row."""
    row, (first, second) = between(parameters, theta)
    before, after = ends[row].T, ends[row + 1].T
    change = after - before
    return np.where(second < 0.5, before + second * change, after - first * change)


class ScaledReference(Reference):
    """The laws of a `MixedReference` on the unit interval, moved to ends that are interpolated."""

    kind = "scaled"

    def __init__(self, facts: Facts, unit: Any, _: Any, parameters: Floats, ends: Floats) -> None:
        self.facts = facts
        self._unit = unit
        self._ends_at = functools.partial(ends_between, parameters, ends)

    def map(self, p: Floats, theta: Parameters, mode: int) -> Found:
        low, high = self._ends_at(theta[0])
        s = self._unit.run(Mode.SIGNED, p, *theta)
        return np.where(s < 1, np.minimum(low + s * (high - low), high), high), 0

    def ask(self, x: Floats, theta: Parameters, ask: int) -> Found:
        low, high = self._ends_at(theta[0])
        found = self._unit.run(max(ask, Ask.SIGNED), (x - low) / (high - low), *theta)
        return found / (high - low) if ask == Ask.PDF else found, 0
