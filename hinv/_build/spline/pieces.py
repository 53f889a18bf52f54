"""Fit a far tail by pieces on a log scale. See tail_reference.py, and docs/method.md.

The *depth* of a point is -log v. The law is read on one grid that runs outward. Each piece takes 11
points in a row: it passes through every other one, and is checked at those between.
"""

import math
from typing import NamedTuple

import numpy as np

from ..._laws.request import Request
from ..._numerics.accuracy import FAR_RESOLUTION
from ..._numerics.floats import Floats, Function, Indices, Mask
from ..._tables.kernels.rows import rise_of, slope_of
from ..._tables.kernels.tail_reference import (
    ANCHOR,
    COARSENESS,
    FIRST,
    PIECE_COLUMNS,
    ROUNDS,
    TOP,
    are_monotone,
)
from .fit import shape_through

_CELLS = 10
# A piece's points after its first: the nodes, and then those at which it is checked.
_POINTS = np.array([2, 4, 6, 8, 10, 1, 3, 5, 7, 9])[:, None]
_LAST, _MIDDLE = 4, 7
# A piece's error grows as its depth times the sixth power of its relative width. So the grid is
# even in the sixth root of the depth, with a step at which most tails pass at once.
_STEP = 0.0034
# The grid is laid this much deeper than is wanted, since its depths are only foreseen.
_OVERSHOOT = 1.3
# A probability keeps 11 digits to this depth.
_LAST_DEPTH = 720.0
# The grid stays within these distances of 0, and this many floats short of a finite end.
_LARGEST, _SMALLEST = 1e305, 1e-305
_FLOATS_SHORT = 1024
# A power misses a bent tail by this share of the distance left, times its bend over its slope
# squared. That is the peak of t^2 exp(-t) / 2.
_PEAK_MISS = 0.27
# The misses at the checked points may be this share of the tolerance. A step lies between them.
_CHECKED_SHARE = 0.3
# A piece's slope may differ from the law's density by this share. Past this log, that underflows.
_SLOPE_ERROR = 2e-5
_LARGEST_LOG = 700.0
# Rounds that lengthen the grid, and that halve the cells of failing pieces. One more would mend a
# piece that fails by up to 64 times as much.
_MOST_EXTENSIONS = 6
_MOST_HALVINGS = 5
_MOST_POINTS = 4000
# If more pieces than this fail, and halving makes half as many again, the function is noisy.
_FEW_FAILURES = 8


def nearest_to(end: float) -> float:
    """Return the distance from an end within which floats are too coarse to fit a tail."""
    return max(_FLOATS_SHORT * math.ulp(end), _SMALLEST)


class Axis(NamedTuple):
    """A tail's coordinate s, the log of the distance from the median over that from an end."""

    side: int
    median: float
    end: float
    last_integer: float | None = None  # if the points are integers

    @property
    def outward(self) -> int:
        return 2 * self.side - 1

    @property
    def furthest(self) -> float:
        """The s at which floats, or the integers, run out."""
        if math.isfinite(self.end):
            return math.log(abs(self.end - self.median)) - math.log(nearest_to(self.end))
        last = math.inf if self.last_integer is None else self.last_integer
        return math.log(min(abs(last - self.median), _LARGEST))

    def place_of(self, x: Floats) -> Floats:
        s = np.log(np.abs(x - self.median))
        return s - np.log(np.abs(self.end - x)) if math.isfinite(self.end) else s

    def points_at(self, s: Floats) -> Floats:
        if math.isinf(self.end):
            x = self.median + self.outward * np.exp(s)
            return x if self.last_integer is None else np.rint(x)
        size = np.abs(s)
        part = np.exp(math.log(abs(self.end - self.median)) - size) / (1 + np.exp(-size))
        return np.where(s > 0, self.end - self.outward * part, self.median + self.outward * part)

    def anchors(self, x: Floats) -> Floats:
        """Return the median or the end for each x, whichever is nearer."""
        if math.isinf(self.end):
            return np.full(x.size, self.median)
        return np.where(np.abs(self.end - x) < np.abs(x - self.median), self.end, self.median)


class Goal(NamedTuple):
    """What a tail's pieces are to do."""

    axis: Axis
    request: Request
    rows_reach: float  # the depth that rows can reach without them
    depth: float


class Fit(NamedTuple):
    """The pieces that hold, with the endless last one."""

    pieces: Floats | None
    is_whole: bool = False  # whether they reach the goal, or the end of the floats beside an end
    is_disputed: bool = False  # whether they stop where the density contradicts a smooth tail


def fit_tail(
    goal: Goal, knots: Floats, depths: Floats, log_tail: Function, log_density: Function | None
) -> Fit:
    """Fit from the first of some knots outward. The pieces start after all that fail among rows."""
    x, depths, is_exhausted = _first_grid(goal, knots, depths, log_tail)
    failures = math.inf
    for halvings_left in range(_MOST_HALVINGS, -1, -1):
        if x.size <= _CELLS or not depths[-1] > goal.rows_reach:
            return Fit(None)
        starts = np.minimum(np.arange(0, x.size - 1, _CELLS), x.size - 1 - _CELLS)
        pieces, ratios = _pieces(goal, x, depths, starts)
        if not (failing := ~(ratios <= 1)).any():
            break
        is_hopeless = ~(ratios < 64.0 ** (halvings_left + 1)) & (depths[starts] > goal.rows_reach)
        count = int(is_hopeless.argmax()) if is_hopeless.any() else starts.size
        cells = np.unique(starts[:count][failing[:count]] + (_POINTS - 1))
        is_noisy = cells.size > max(_FEW_FAILURES * _CELLS, 1.5 * failures)
        middles = _middles(goal.axis, x[cells], x[cells + 1])
        is_new = (middles != x[cells]) & (middles != x[cells + 1])
        if is_noisy or not (halvings_left and is_new.any()) or x.size > _MOST_POINTS:
            break
        failures = cells.size
        x = np.insert(x, cells[is_new] + 1, middles[is_new])
        depths = np.insert(depths, cells[is_new] + 1, -log_tail(middles[is_new]))

    disputed = np.zeros(starts.size, bool)
    if log_density:
        disputed = _disputed(pieces, x, depths, starts, ~failing, log_density)
    bad = (failing | disputed).nonzero()[0].tolist()
    first = max((k + 1 for k in bad if not depths[starts[k]] > goal.rows_reach), default=0)
    stop = min((k for k in bad if k >= first), default=starts.size)
    is_disputed = bool(bad) and bool(disputed[: stop + 1].any())
    if stop == first or depths[starts[first]] > goal.rows_reach:
        return Fit(None, is_disputed=is_disputed)
    last = starts[stop - 1] + _CELLS
    endless = _endless(goal.axis, pieces[stop - 1], x[last], depths[last])
    is_whole = depths[last] >= goal.depth or (
        is_exhausted and stop == starts.size and _is_a_power(pieces[-1], endless[0])
    )
    return Fit(np.concatenate([pieces[first:stop], endless]), bool(is_whole), is_disputed)


def _first_grid(
    goal: Goal, x: Floats, depths: Floats, log_tail: Function
) -> tuple[Floats, Floats, bool]:
    """Return points as far as the law holds, their depths, and whether floats end beside an end."""
    axis = goal.axis
    furthest = axis.furthest
    step = _STEP * min(goal.request.tail_resolution / FAR_RESOLUTION, 1) ** (1 / 6)
    grid = found = x[:0]
    for _ in range(_MOST_EXTENSIONS):
        start = found[-1] ** (1 / 6) + step if found.size else depths[0] ** (1 / 6)
        roots = np.arange(start, (_OVERSHOOT * goal.depth) ** (1 / 6), step)
        s = _foreseen(axis, x, depths, 6 * np.log(roots))
        new = axis.points_at(s[: s.searchsorted(furthest)])
        is_exhausted = new.size < s.size
        if not grid.size:
            new[:1] = x[0]
        if axis.last_integer is not None:
            new = new[np.diff(new, prepend=grid[-1] if grid.size else np.nan) != 0]
        if not new.size:
            break
        x = grid = np.concatenate([grid, new])
        depths = found = np.concatenate([found, -log_tail(new)])
        if not (is_short := found < goal.depth).all():
            count = int(is_short.argmin())
            if found[count] < max(_LAST_DEPTH, goal.depth + 1):
                count += 1
            return grid[:count], found[:count], False
        if is_exhausted or not found[-1] > found[-(found.size // 8) - 1]:
            break
        x, depths = x[-(x.size // 4) - 3 :], depths[-(x.size // 4) - 3 :]
    return grid, found, is_exhausted and math.isfinite(axis.end)


def _foreseen(axis: Axis, x: Floats, depths: Floats, levels: Floats) -> Floats:
    """Return s at these logs of depths. Past the known points, it is taken as a power of the depth.

    That power is 1 in a heavy tail, and 0, which makes a log, in a light one.
    """
    known, s = np.log(depths), axis.place_of(x)
    three = x.size // 3 - 1, x.size * 2 // 3 - 1, -1
    (a, first), (b, middle), (c, last) = ((known[k], s[k]) for k in three)
    slope = (last - middle) / (c - b)
    power = 2 * np.log(slope * (b - a) / (middle - first)) / (c - a)
    power = min(power, 1) if power > 1e-3 else 1e-3
    slope *= power * (c - b) / -math.expm1(power * (b - c))
    further = np.expm1(power * np.maximum(levels - c, 0))
    return np.interp(levels, known, s) + slope / power * further


def _middles(axis: Axis, a: Floats, b: Floats) -> Floats:
    return axis.points_at((axis.place_of(a) + axis.place_of(b)) / 2)


def _pieces(goal: Goal, x: Floats, depths: Floats, starts: Indices) -> tuple[Floats, Floats]:
    """Return a piece from each start on, and its error over what is allowed."""
    at = starts + _POINTS
    first, points, level = x[starts], x[at], depths[starts]
    t = depths[at] - level
    anchors = goal.axis.anchors(points[_MIDDLE])
    distances = points - anchors
    y = np.log(distances / (first - anchors))
    c = shape_through(t[:5], y[:5])
    misses = np.abs(rise_of([0, *c], t[5:]) - y[5:]).max(axis=0)
    tops = np.exp(-level)
    rounds = np.full(tops.size, goal.axis.last_integer is not None)
    pieces = np.concatenate([(tops, anchors, first), c, [rounds]]).T

    request = goal.request
    relative = min(request.fit_share * request.tail_resolution, FAR_RESOLUTION)
    allowed = np.minimum(request.bulk_tolerance / tops, relative) - 2 * COARSENESS
    # In y, since where floats are coarse, x may be one of them off.
    rounding = np.abs(np.spacing(points[_LAST]) / distances[_LAST])
    ratios = misses / (_CHECKED_SHARE * allowed * np.abs(c[0]) + rounding)
    is_sound = are_monotone(c, t[_LAST]) & (t[_LAST] > 0) & (allowed > 0)
    return pieces, np.where(is_sound, ratios, np.abs(ratios) + 2)


def _disputed(
    pieces: Floats, x: Floats, depths: Floats, starts: Indices, fits: Mask, log_density: Function
) -> Mask:
    """Say where a piece that fits has another slope than the density, up to its constant factor."""
    middle = starts + _CELLS // 2
    distances = np.abs(x[middle] - pieces[:, ANCHOR])
    slopes = np.abs(slope_of(pieces[:, FIRST:].T, depths[middle] - depths[starts]))
    logs = log_density(x[middle])
    gaps = logs + depths[middle] + np.log(slopes * distances)
    counts = fits & (np.abs(logs) < _LARGEST_LOG)
    rounding = 32 * np.abs(np.spacing(x[middle])) / (distances * np.minimum(slopes, 1))
    return counts & (np.abs(gaps - gaps[counts.argmax()]) > _SLOPE_ERROR + rounding)


def _endless(axis: Axis, before: Floats, x: float, depth: float) -> Floats:
    """Return the last piece: a power that goes on to a finite end, or else a constant."""
    piece = np.zeros((1, PIECE_COLUMNS))
    piece[0, : FIRST + 1] = math.exp(-depth), x, x
    piece[0, ROUNDS] = before[ROUNDS]
    if before[ANCHOR] == axis.end:
        piece[0, ANCHOR] = axis.end
        piece[0, FIRST + 1] = slope_of(before[FIRST:], depth + math.log(before[TOP]))
    return piece


def _is_a_power(before: Floats, endless: Floats) -> bool:
    """Say whether the tail bends so little that a power follows it through its last floats."""
    top, end, first, power = endless[: FIRST + 2]
    if not end:  # what is left underflows
        return True
    bend = (power - before[FIRST + 1]) / math.log(before[TOP] / top)
    return bool(_PEAK_MISS * abs((first - end) * bend) < power**2 * math.ulp(end))
