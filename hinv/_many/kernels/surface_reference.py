"""The layout of a family's table, and its NumPy kernel: the reference for c/surface.c.

The parameter's range is cut into strips, across each of which s runs from -1/2 to 1/2. A strip of a
continuous family is cut into even cells in the normal score z, on each side of 0. A cell holds
8 x 8 coefficients of y = link(x). A strip of a family on the integers holds a coarse guess of the
value, and then for each value a polynomial in s: the score at which its step lies.
"""

import functools
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from ..._numerics.floats import Floats
from ..._tables.kernels.elementary import exponential, logarithm, paired
from ..._tables.kernels.rows import clamped

# The columns of a strip. `count` is that of its cells, or of its steps.
START, INVERSE_WIDTH, FIRST_ROW, COUNT, MIDDLE, LOWER_SCALE, UPPER_SCALE, ORIGIN = range(8)
# A strip's curves. Each is a constant, a slope in the parameter, and a polynomial in s.
LOW, HIGH, CENTRE, WIDTH = range(4)
CURVES = 4
CURVE_TERMS = 16
# The guess is linear in s and between scores that are 1/2 apart, and takes this many rows.
GUESS_BINS = 34
GUESS_ROWS = 9
TERMS = 8
# The first and the last of a strip's steps lie this far out, so that no score passes them.
FAR_SCORE = 1e300

# On the way back, Newton's method takes this many steps at most. Its error is about the square of
# its last step, so it ends at a step of this size.
_MOST_STEPS = 60
_SOLVED = 1e-8


class Link:
    """How x follows from a cell's y."""

    SHIFT = 0  # centre + y
    SINH = 1  # centre + 2 width sinh y
    LOG_LOW = 2  # low + exp y
    LOG_HIGH = 3  # high - exp -y
    LOGIT = 4  # from low to high
    INTEGERS = 5


class Strips(NamedTuple):
    """A leaf of a family's tree: strips under one link, from the first one's start to `end`."""

    cells: Floats
    strips: Floats
    curves: Floats
    link: int
    end: float

    def _at(self, theta: Floats) -> tuple[Floats, Floats, Floats]:
        """Return the columns of each parameter's strip, its place s there, and the four curves."""
        index = self.strips[1:, START].searchsorted(theta, side="right")
        strip = self.strips[index].T
        s = (theta - strip[START]) * strip[INVERSE_WIDTH] - 0.5
        constant, slope, *terms = self.curves[index].T
        bend = np.zeros(constant.shape)
        for term in terms[::-1] if self.curves[..., 2:].any() else ():
            bend = bend * s + term
        return strip, s, (constant + slope * theta) + bend

    def _powers(self, strip: Floats, cell: Floats, s: Floats) -> Floats:
        """Return the polynomial in t of one cell of each strip."""
        rows = (strip[FIRST_ROW] + TERMS * cell).astype(np.intp) + np.arange(TERMS)[:, None]
        return paired(self.cells[rows], s[:, None]).T

    def ends(self, theta: Floats) -> Floats:
        """Return both ends of the support."""
        return self._at(theta)[2][:CENTRE]

    def values(self, z: Floats, theta: Floats) -> Floats:
        """Return the quantiles at normal scores."""
        strip, s, curves = self._at(theta)
        if self.link == Link.INTEGERS:
            return self._integers(strip, z, s)
        cell, t = cell_of(z, *strip[COUNT:ORIGIN])
        return undo_link(self.link, paired(self._powers(strip, cell, s), t), curves)

    def scores(self, x: Floats, theta: Floats) -> tuple[Floats, Floats]:
        """Return the normal scores of values, and dz/dx."""
        strip, s, curves = self._at(theta)
        if self.link == Link.INTEGERS:
            step = clamped(np.floor(x) - strip[ORIGIN], 0.0, strip[COUNT] - 1)
            rows = (strip[FIRST_ROW] + GUESS_ROWS + step).astype(np.intp)
            return paired(self.cells[rows].T, s), np.zeros(x.size)

        def start_of(cell: Floats) -> Floats:
            rows = (strip[FIRST_ROW] + TERMS * cell).astype(np.intp) + np.arange(TERMS)[:, None]
            return paired(paired(np.moveaxis(self.cells[rows], -1, 0), np.array(-0.5)), s)

        y, stretch = apply_link(self.link, x, curves)
        cell = last_cell_under(y, strip[COUNT], start_of)
        return solve_cells(self._powers(strip, cell, s), y, stretch, cell, strip[COUNT:ORIGIN])

    def _integers(self, strip: Floats, z: Floats, s: Floats) -> Floats:
        first = strip[FIRST_ROW].astype(np.intp)
        count = strip[COUNT].astype(np.intp)
        place = clamped(2 * z + GUESS_BINS // 2, 0.0, GUESS_BINS - 0.001)
        g = self.cells.reshape(-1)[
            TERMS * first + 2 * place.astype(np.intp) + np.arange(4)[:, None]
        ]
        left, right = g[0] + s * g[1], g[2] + s * g[3]
        guess = left + (place - np.floor(place)) * (right - left)
        guessed = clamped(guess + 0.5, 1.0, strip[COUNT] - 2).astype(np.intp)

        def passed(row: np.ndarray, at: Any = np.s_[:]) -> np.ndarray:
            return z[at] > paired(self.cells[first[at] + GUESS_ROWS + row].T, s[at])

        # The value is the first whose step lies at or above z. The next step on confirms a guess.
        found = guessed + passed(guessed)
        at = np.flatnonzero(passed(2 * found - guessed - 1) == (found > guessed))
        low = np.zeros(at.size, np.intp)
        found[at] = count[at] - 1
        while (going := found[at] - low > 1).any():
            at = at[going]
            low = low[going]
            middle = (low + found[at]) // 2
            beyond = passed(middle, at)
            low, found[at] = np.where(beyond, middle, low), np.where(beyond, found[at], middle)
        return strip[ORIGIN] + found


def last_cell_under(y: Floats, count: Floats, start_of: Callable[[Floats], Floats]) -> Floats:
    """Return the last cell that starts at or under each y, or else the first."""
    cell = np.zeros(y.size)
    for power in range(max(int(count.max(initial=1) - 1).bit_length(), 1))[::-1]:
        further = np.minimum(cell + 2**power, count - 1)
        cell = np.where(start_of(further) <= y, further, cell)
    return cell


def solve_cells(
    c: Floats, y: Floats, stretch: Floats, cell: Floats, score_columns: Floats
) -> tuple[Floats, Floats]:
    """Return the score at which each cell reaches y, and dz/dx. Past the cells, inf and 0."""
    count, middle, lower_scale, upper_scale = score_columns

    def rise(t: Any) -> Floats:
        return t * functools.reduce(lambda inner, term: term + t * inner, c[:0:-1])

    def slope(t: Floats) -> Floats:
        terms = [k * c[k] for k in range(TERMS - 1, 0, -1)]
        return functools.reduce(lambda inner, term: term + t * inner, terms)

    first, last = rise(-0.5), rise(0.5)
    wanted = y - c[0]
    is_above = (wanted >= last) & (cell >= count - 1)
    beyond = np.where(~(wanted >= first) & (cell <= 0), -1.0, is_above)
    t = clamped((wanted - first) / (last - first) - 0.5, -0.5, 0.5)
    going = (wanted > first) & (wanted < last)
    low, high = np.full(y.size, -0.5), np.full(y.size, 0.5)
    for _ in range(_MOST_STEPS):  # Newton's method within a bracket
        miss = rise(t) - wanted
        newton = t - miss / slope(t)
        low, high = np.where(miss <= 0, t, low), np.where(miss >= 0, t, high)
        following = np.where((newton >= low) & (newton <= high), newton, (low + high) / 2)
        has_moved = np.abs(following - t) > _SOLVED
        t = np.where(going, following, t)
        going &= has_moved
        if not going.any():
            break
    scale = np.where(cell < middle, lower_scale, upper_scale)
    z = np.where(beyond, np.copysign(np.inf, beyond), ((cell - middle) + (t + 0.5)) / scale)
    return z, np.where(beyond, 0, 1 / (slope(t) * scale * stretch))


def cell_of(
    z: Floats, count: Floats, middle: Floats, lower_scale: Floats, upper_scale: Floats
) -> tuple[Floats, Floats]:
    """Return the cell of each score, and its place in that from -1/2 to 1/2."""
    place = clamped(z * np.where(np.signbit(z), lower_scale, upper_scale) + middle, 0.0, count)
    index = np.minimum(np.floor(place), count - 1)
    return index, (place - index) - 0.5


def link_between(has_low: bool, has_high: bool) -> int:
    """Return the link that measures from these ends."""
    return ((Link.SHIFT, Link.LOG_HIGH), (Link.LOG_LOW, Link.LOGIT))[int(has_low)][int(has_high)]


def linked(link: int, x: Floats, low: Any, high: Any) -> Floats:
    """Return y under a link that measures from the ends, and else x itself."""
    if link == Link.LOGIT:
        return np.log(x - low) - np.log(high - x)
    if link == Link.LOG_LOW:
        return np.log(x - low)
    return -np.log(high - x) if link == Link.LOG_HIGH else x


def apply_link(link: int, x: Floats, curves: Floats) -> tuple[Floats, Floats]:
    """Return y and dx/dy, with the same bits on every machine."""
    if link == Link.SHIFT:
        return x - curves[CENTRE], np.ones(x.size)
    if link == Link.SINH:
        w = (x - curves[CENTRE]) / (2 * curves[WIDTH])
        size = np.abs(w)
        cosh = np.where(size < 1e150, np.sqrt(size * size + 1), size)
        return np.copysign(logarithm(size + cosh), w), 2 * curves[WIDTH] * cosh
    before, after = x - curves[LOW], curves[HIGH] - x
    if link == Link.LOGIT:
        return logarithm(before) - logarithm(after), before * (after / (before + after))
    return (logarithm(before), before) if link == Link.LOG_LOW else (-logarithm(after), after)


def undo_link(link: int, y: Floats, curves: Floats) -> Floats:
    """Return x."""
    if link == Link.SHIFT:
        return curves[CENTRE] + y
    if link == Link.SINH:
        e = exponential(np.abs(y))
        return curves[CENTRE] + curves[WIDTH] * np.copysign(e - 1 / e, y)
    if link == Link.LOGIT:
        e = exponential(-np.abs(y))
        part = (curves[HIGH] - curves[LOW]) * (e / (1 + e))
        return np.where(np.signbit(y), curves[LOW] + part, curves[HIGH] - part)
    return curves[LOW] + exponential(y) if link == Link.LOG_LOW else curves[HIGH] - exponential(-y)
