"""The expectation of a function over a table, with an estimate of what the table leaves out."""

import bisect
import math
from collections.abc import Callable, Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from numpy.polynomial import chebyshev

from .._errors import log_failure
from .._numerics.accuracy import FAR_BIAS
from .._numerics.divergence import divergence, last_levels
from .._numerics.floats import (
    LOWER,
    ROUNDING,
    UPPER,
    WHOLE_LINE,
    Floats,
    Indices,
    Mask,
    Window,
    all_inside,
    with_side,
)
from .._tables.kernels.rows import (
    CONSTANT,
    INVERSE_WIDTH,
    NEAR,
    START,
    Ask,
    are_roots,
    evaluate_rows,
    rise_of,
    rounds,
    under_a_line,
)
from .._tables.kernels.tail_reference import ROUNDS, Tail
from .._tables.spline import Spline

# A function of x - centre, which is computed with no cancellation.
Integrand = Callable[[Floats], Floats]


def _weights(nodes: Floats) -> Floats:
    even = np.arange(nodes.size) % 2 == 0
    integrals = np.where(even, 1 / (1 - (np.arange(nodes.size) * even) ** 2), 0)
    return np.asarray(
        np.linalg.solve(chebyshev.chebvander(nodes, nodes.size - 1).T, integrals), float
    )


# Clenshaw and Curtis's rule, and the one on every other node. Both see a jump beside an end, and
# stay just inside the ends, where a function may have its pole.
_NODES = chebyshev.chebpts2(17)
_FINE = _weights(_NODES)
_COARSE = _weights(_NODES[::2])
_PLACES = (0.5 + _NODES / 2).clip(1e-14, 1 - 1e-14)
# A piece is cut until its error is under this share of the integral of |f|.
_TOLERANCE = 1e-14
_CUTS = 4
_MOST_ROUNDS = 40
_MOST_PIECES = 2**17
# Integer-valued pieces are summed value by value up to this many values, the narrowest first. The
# others are integrated, with the function made linear between its values.
_MOST_VALUES = 2**18
# That gives it a kink at each integer, so such a piece is good enough at this relative error.
_BETWEEN_INTEGERS = 1e-9
# A far tail is cut each time the log of v has fallen by this much. The function is first tried at
# so many points along it.
_DEPTH = 2.5
_FAR_PROBES = 128
# A tail's power is read between its limit and this many times that.
_SPAN = 100.0
# Under this power of v in v |f|, an integral may well diverge.
_LEAST_POWER = 2e-3
# Rows are fitted to a share of the tolerance, and their errors change sign.
_LIKELY_SHARE = 0.3


class Integral(NamedTuple):
    """An integral over a window, the mass there, and the likely errors."""

    value: float
    size: float  # the integral of |f|
    mass: float
    fit_error: float  # from the table's resolution
    rough_error: float  # of the quadrature
    tail_error: float  # from the tails beyond the table
    tail_power: float  # that error falls with this power of the tail's limit
    divergence: float  # 0, or else inf, -inf or NaN: what the tails seem to add


class _Pieces(NamedTuple):
    """Stretches of v, each within one row."""

    row: Indices
    start: Floats
    end: Floats

    def take(self, chosen: np.ndarray | slice) -> "_Pieces":
        return _Pieces(self.row[chosen], self.start[chosen], self.end[chosen])


def integral(
    table: Spline, function: Integrand, centre: float = 0.0, window: Window = WHOLE_LINE
) -> Integral:
    """Integrate over the window, ends included."""
    table, function = _as_far_as_it_holds(table, function, centre)
    pieces = _pieces(table, window)
    return _summed(table, function, centre, pieces, *_over_each(table, function, centre, pieces))


def _as_far_as_it_holds(
    table: Spline, function: Integrand, centre: float
) -> tuple[Spline, Integrand]:
    """End each far tail where the function overflows or fails. Its trend there then counts."""
    limits = table.tail_limits
    reach = [-math.inf, math.inf]
    for side, limit in enumerate(table.tail_limits):
        if limit < ROUNDING:
            v = np.geomspace(ROUNDING, limit, _FAR_PROBES)
            x = table.quantiles(side, v) - centre
            if 0 < (count := _count_that_holds(function, x)) < v.size:
                limits = with_side(limits, side, float(v[count - 1]))
                reach[side] = x[count - 1]
    if limits == table.tail_limits:
        return table, function
    return replace(table, tail_limits=limits), lambda x: function(x.clip(*reach))


def _count_that_holds(function: Integrand, x: Floats) -> int:
    def fails(count: int) -> bool:
        try:
            return not all_inside(function(x[:count]))
        except Exception:  # if it fails nearer in as well, the integral meets that
            log_failure("The function in a far tail")
            return True

    return bisect.bisect(range(1, x.size), False, key=fails) if fails(x.size) else x.size


def _starts(table: Spline, side: int) -> Floats:
    """Return where the rows of a half start, after the stretches into which its far tail is cut."""
    starts = table.half(side)[:, START]
    if not (join := table.tails[side].join):
        return starts
    far = np.exp(np.arange(math.log(join), math.log(table.tail_limits[side]) - _DEPTH, -_DEPTH))
    return np.concatenate([[0], far[:0:-1], starts])


def _rows_at(table: Spline, side: int, v: Floats) -> Indices:
    """A far stretch counts with the outermost row."""
    return table.half(side)[1:, START].searchsorted(v, side="right") + side * table.lower_rows


def _in_tails(table: Spline, pieces: _Pieces) -> Iterator[tuple[Tail, Mask]]:
    for tail, row in zip(table.tails, (0, table.lower_rows), strict=True):
        if tail.join:
            yield tail, (pieces.row == row) & (pieces.start < tail.join)


def _are_rounded(table: Spline, pieces: _Pieces) -> Mask:
    rounding = rounds(table.rows[pieces.row])
    for tail, is_far in _in_tails(table, pieces):
        rounding[is_far] = tail.pieces[0, ROUNDS]
    return rounding


def integrals_above(table: Spline, centre: float, levels: Floats) -> tuple[Floats, list[Integral]]:
    """Integrate the quantile less `centre` from each of some sorted levels under 1, up to 1.

    The second result has the errors at the first and the last level, where they are largest.
    """
    is_upper = levels > 0.5
    cuts = np.where(is_upper, 1 - levels, levels)
    sides = []
    for side in (LOWER, UPPER):
        v = np.unique(np.concatenate([_starts(table, side), cuts[is_upper == side], [0.5]]))
        row = _rows_at(table, side, v[:-1])
        sides.append(_Pieces(row, v[:-1], v[1:]).take(np.s_[:: 2 * side - 1]))
    # From the far upper tail down, so that each level takes the first so many pieces.
    pieces = _Pieces._make(map(np.append, sides[UPPER], sides[LOWER]))
    counts = np.where(
        is_upper,
        sides[UPPER].end.searchsorted(cuts, side="right"),
        pieces.row.size - sides[LOWER].start[::-1].searchsorted(cuts),
    )
    pieces = pieces.take(np.s_[: counts[0]])
    parts = _over_each(table, np.asarray, centre, pieces)
    checked = []
    for count in np.unique(counts[[0, -1]]).tolist():
        own = pieces.take(np.lexsort((pieces.start[:count], pieces.row[:count])))
        checked.append(_summed(table, np.asarray, centre, own, *parts[:, :count]))
    return parts[0].cumsum()[counts - 1], checked


def _over_each(table: Spline, function: Integrand, centre: float, pieces: _Pieces) -> Floats:
    """Return the integral of f over each piece, that of |f|, and the error (the three rows)."""
    rows = table.rows[pieces.row]
    borders = np.array([pieces.start, np.nextafter(pieces.end, 0)])
    first, last = values = np.array([evaluate_rows(rows, v) for v in borders])
    rounding = _are_rounded(table, pieces)
    is_atom = ~rounding & ~rows[:, CONSTANT + 1 :].any(axis=1)
    for tail, is_far in _in_tails(table, pieces):
        values[:, is_far] = [tail.values(v) - table.offset for v in borders[:, is_far]]
        is_atom &= ~is_far
    counts = np.where(rounding & (np.abs(first) < 2**53), np.abs(last - first) + 1, np.inf)
    is_listed = np.zeros(counts.size, bool)
    order = counts.argsort()
    is_listed[order] = counts[order].cumsum() <= _MOST_VALUES

    values, masses = _listed(table, pieces.take(is_listed), first[is_listed], counts[is_listed])
    values = np.append(first[is_atom], values) - centre
    masses = np.append((pieces.end - pieces.start)[is_atom], masses)
    owner = np.flatnonzero(is_listed).repeat(counts[is_listed].astype(np.intp))
    owner = np.append(np.flatnonzero(is_atom), owner)[masses > 0]
    terms = function(values[masses > 0]) * masses[masses > 0]
    parts = np.zeros((3, counts.size))
    parts[:2] = [np.bincount(owner, each, counts.size) for each in (terms, np.abs(terms))]

    smooth = ~is_listed & ~is_atom
    parts[:, smooth] = _adaptive(table, function, centre, pieces.take(smooth), parts[1].sum())
    return parts


def _summed(
    table: Spline,
    function: Integrand,
    centre: float,
    pieces: _Pieces,
    values: Floats,
    sizes: Floats,
    errors: Floats,
) -> Integral:
    mass = float((pieces.end - pieces.start).sum())
    fit, tails = zip(
        *(_left_out(table, function, centre, pieces, side) for side in (LOWER, UPPER)), strict=True
    )
    value, size, error = (float(each.sum()) for each in (values, sizes, errors))
    endless = sum(_divergence(table, function, centre, pieces, side) for side in (LOWER, UPPER))
    tail_error, tail_power = max(tails)
    return Integral(value, size, mass, sum(fit), error, tail_error, tail_power, endless)


def _divergence(
    table: Spline, function: Integrand, centre: float, pieces: _Pieces, side: int
) -> float:
    own = pieces.take((pieces.row >= table.lower_rows) == side)
    v = last_levels(table.tail_limits[side])
    if not own.row.size or own.start[0] > 0 or own.end[-1] < v[-1]:
        return 0.0
    heights = function(table.quantiles(side, v) - centre)
    return float(divergence(v, heights, table.tail_resolution))


def _pieces(table: Spline, window: Window) -> _Pieces:
    x = np.array([math.nextafter(window[0], -math.inf), window[1]])
    below, above = table.ask(x), table.ask(x, Ask.SF)
    if window[0] == -math.inf:
        below[0] = 0
        above[0] = 1
    halves = []
    for side, limits in enumerate((below, above[::-1])):
        starts = _starts(table, side)
        borders = np.append(starts, 0.5).clip(*limits)
        halves.append((_rows_at(table, side, starts), borders[:-1], borders[1:]))
    pieces = _Pieces._make(map(np.append, *halves))
    return pieces.take(pieces.end > pieces.start)


def _listed(table: Spline, pieces: _Pieces, first: Floats, counts: Floats) -> tuple[Floats, Floats]:
    """Return the values of integer-valued pieces, and the mass that each has there."""
    lengths = counts.astype(np.intp)
    if not lengths.size:
        return first, counts
    row, start, end = (np.repeat(each, lengths) for each in pieces)
    place = np.arange(row.size) - np.repeat(lengths.cumsum() - lengths, lengths)
    upper = row >= table.lower_rows
    k = np.repeat(first, lengths) + np.where(upper, -place, place)
    signed = table.ask(np.where(upper, k - 1, k) + table.offset, Ask.SIGNED)
    reached = np.where(np.signbit(signed) == upper, 0.5, np.abs(signed)).clip(start, end)
    reached[lengths.cumsum() - 1] = pieces.end
    masses = reached - np.where(place == 0, start, np.roll(reached, 1))
    return k + table.offset, masses


def _heights(table: Spline, function: Integrand, centre: float, pieces: _Pieces) -> Floats:
    rows = table.rows[pieces.row]
    width = pieces.end - pieces.start
    t = ((pieces.start - rows[:, START]) + width * _PLACES[:, None]) * np.abs(
        rows[:, INVERSE_WIDTH]
    )
    if are_roots(rows).any():
        return _heights_of_roots(function, centre, rows, t)
    rise = rise_of(rows[:, CONSTANT:].T, t)
    rounding = _are_rounded(table, pieces)
    base = rows[:, CONSTANT] - centre
    x = base + rise
    # On average, the integer lies half a step nearer to the row's start than the polynomial does.
    rise -= np.where(pieces.row < table.lower_rows, 0.5, -0.5)
    for tail, is_far in _in_tails(table, pieces):
        v = pieces.start[is_far] + width[is_far] * _PLACES[:, None]
        far = tail.unrounded(v.ravel()).reshape(v.shape)
        x[:, is_far], rise[:, is_far], base[is_far] = far - centre, far + 0.5, -centre
    if not rounding.any():
        return function(x.ravel()).reshape(x.shape)
    middle = rise[:, rounding]
    base = base[rounding] + table.offset
    whole = np.floor(middle)
    low, high = np.subtract(table.support, centre)
    x[:, rounding] = (base + whole).clip(low, high)
    heights = function(x.ravel()).reshape(x.shape)
    following = function((base + whole + 1).clip(low, high).ravel()).reshape(whole.shape)
    heights[:, rounding] += (middle - whole) * (following - heights[:, rounding])
    return heights


def _heights_of_roots(function: Integrand, centre: float, rows: Floats, t: Floats) -> Floats:
    """Read at points that are even in x, and weigh them by the density, which is smooth there."""
    near = rows[:, NEAR]
    first, last = np.minimum(under_a_line(near, t[[0, -1]]), 1)
    s = first + (last - first) * ((_PLACES - _PLACES[0]) / np.ptp(_PLACES))[:, None]
    density = near * (1 - s) + (1 - near) * s
    mean = density[0] / 2 + density[-1] / 2
    x = (rows[:, CONSTANT] - centre) + rows[:, CONSTANT + 1] * s
    return function(x.ravel()).reshape(x.shape) * np.where(mean > 0, density / mean, 1)


def _adaptive(
    table: Spline, function: Integrand, centre: float, pieces: _Pieces, size: float
) -> Floats:
    """Return what `_over_each` does. `size` is the integral of |f| over the other pieces."""
    parts = np.zeros((3, pieces.row.size))
    owner = np.arange(pieces.row.size)
    for rounds_left in range(_MOST_ROUNDS, -1, -1):
        heights = _heights(table, function, centre, pieces)
        width = pieces.end - pieces.start
        fine = width * (_FINE @ heights)
        sizes = width * (_FINE @ np.abs(heights))
        misses = np.abs(fine - width * (_COARSE @ heights[::2]))
        rough = (misses > _TOLERANCE * (size + sizes.sum())) & (width > 64 * np.spacing(pieces.end))
        rough &= ~(_are_rounded(table, pieces) & (misses < _BETWEEN_INTEGERS * sizes))
        if not rounds_left or _CUTS * np.count_nonzero(rough) > _MOST_PIECES:
            rough[:] = False
        for part, each in zip(parts, (fine, sizes, misses), strict=True):
            part += np.bincount(owner[~rough], each[~rough], part.size)
        size += float(sizes[~rough].sum())
        if not rough.any():
            break
        row, start, end = pieces.take(rough)
        cuts = np.linspace(start, end, _CUTS + 1)
        pieces = _Pieces(np.tile(row, _CUTS), cuts[:-1].ravel(), cuts[1:].ravel())
        owner = np.tile(owner[rough], _CUTS)
    return parts


def _left_out(
    table: Spline, function: Integrand, centre: float, pieces: _Pieces, side: int
) -> tuple[float, tuple[float, float]]:
    """Return one half's error from the resolution, and its error and power from the tail's end."""
    own = pieces.take((pieces.row >= table.lower_rows) == side)
    limit = table.tail_limits[side]
    if not own.row.size:
        return 0.0, (0.0, 1.0)
    # An error in u moves the integral by that much for each unit by which the function changes.
    v = np.append(own.start[own.start > 0], own.end[-1])
    inside = np.nextafter(own.start[0], 1), np.nextafter(own.end[-1], 0)
    heights = function(table.quantiles(side, v.clip(*inside)) - centre)
    changes = np.abs(np.diff(heights, prepend=heights[0] if own.start[0] == 0 else 0))
    if own.end[-1] < 0.5:
        changes[-1] += abs(heights[-1])
    relative = np.full(v.size, table.accuracy.tail_errors[side])
    if not table.half(side)[:, INVERSE_WIDTH].any():  # a list's far values are as good as pieces
        relative[v < ROUNDING] = min(FAR_BIAS, table.tail_resolution)
    allowed = np.minimum(relative * np.maximum(v, limit), table.u_resolution)
    fit = _LIKELY_SHARE * float((allowed * changes)[np.isfinite(changes)].sum())
    if own.start[0] > limit:
        return fit, (0.0, 1.0)
    v = np.minimum(limit * np.array([1, _SPAN]), 0.5)
    outer, inner = (v * np.abs(function(table.quantiles(side, v) - centre))).tolist()
    if outer and not inner:  # the function only starts where the table ends
        return fit, (_SPAN * outer, 1.0)
    power = (
        math.log(inner / outer) / math.log(_SPAN)
        if 0 < inner / (outer or math.inf) < math.inf
        else 1.0
    )
    if (
        own.end[-1] < _SPAN * limit and table.flat_below[side]
    ):  # the window lies where the table ends
        return fit, (max(outer, limit), 1.0)
    return fit, (outer * abs(1 / power - 1) if power > _LEAST_POWER else math.inf, power)
