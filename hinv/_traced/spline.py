"""The table of one law, evaluated by another array library.

Each point is a half and its v, so that both tails keep their digits. Rows and far pieces stand in
one table, and no step is a loop, so a compiler makes one pass of it all.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np

from .._numerics.floats import SMALLEST_NORMAL, Floats
from .._tables.kernels.rows import (
    COARSEN,
    COLUMNS,
    CONSTANT,
    INVERSE_WIDTH,
    START,
    are_roots,
    as_lines,
    rise_of,
    rounds,
    slope_of,
)
from .._tables.kernels.tail_reference import ANCHOR, FIRST, ROUNDS, TOP, Tail
from .library import LARGEST_SINGLE, Library

# Under this v, a row's width would underflow in float32.
_LEAST_SINGLE = 1e-36
# The sums of a row need this much room above its coefficients.
_HEADROOM = 16
_LARGER_UNIT = 2.0**32
# The columns that follow a row's own. A piece has its top and its anchor in the first two of those.
_FIRST_T, _NEAR, _LEAST_V, _UNIT = range(COLUMNS, COLUMNS + 4)
# The guide's cells are even in 1 / (this - log v), which spreads both rows and pieces.
_SHALLOWEST = 3.0
_LEAST_CELLS = 4096
_CELLS_PER_ROW = 4


def quantiles(
    library: Library, halves: Sequence[Floats], upper: Any, v: Any, offset: float = 0.0,
    tails: Sequence[Tail] = (),
) -> Any:  # fmt: skip
    """Evaluate the table. In float64, its rows have the arithmetic of every other kernel."""
    xp = library.xp
    tables = [_widened(half, library) for half in halves]
    has_rounding = any(rounds(half).any() for half in halves)
    joins = [0.0, 0.0]
    for side, tail in enumerate(tails):
        if (pieces := _as_rows(tail, library)).size:
            joins[side] = tables[side][0, _LEAST_V]
            tables[side] = np.concatenate([pieces, tables[side]])
    if library.is_single:
        v = library.clamped(v, _LEAST_SINGLE, 0.5)
    positive = library.choose(v > 0, v, _LEAST_SINGLE if library.is_single else SMALLEST_NORMAL)
    depth = -xp.log(positive)
    index = _places(library, [each[:, _LEAST_V] for each in tables], upper, v, depth)
    table = np.concatenate(tables)
    if library.is_single:
        _fit_into_float32(table)
    start, scale, *c, first_t, near, _, unit = library.columns(table, index)

    t = (v - start) * scale + first_t
    if any(are_roots(half).any() for half in halves):
        t = _under_a_line(library, near, t)
    rounding = scale < 0
    if any(joins):
        is_far = v < library.choose(upper, *map(float, joins[::-1]))
        rounding = rounding & ~is_far
        # A difference of logs saves a log, and loses digits that only float32 would miss.
        top = library.choose(is_far, start, 1.0)
        t = xp.where(is_far, -xp.log(positive / top) if library.is_single else depth + start, t)
    if has_rounding:
        # Two steps that a compiler could cancel, with a choice between them so that it does not.
        shifted = xp.where(rounding, COARSEN - t, t)
        t = xp.where(rounding, -t if library.is_single else shifted - COARSEN, t)
    rise = rise_of(c, t)
    x = c[0] + rise
    if has_rounding:
        x = xp.where(rounding, (c[0] + xp.trunc(rise)) + offset, x)
    with np.errstate(over="ignore"):
        if any(joins):
            far = scale + (c[0] - scale) * xp.exp(library.choose(is_far, rise, 0.0))
            x = xp.where(is_far, _past_the_rows(library, tails, upper, far), x)
        return unit * x


def _places(library: Library, starts: list[Floats], upper: Any, v: Any, depth: Any) -> Any:
    """Return each point's row. A guide comes close, and a few steps of bisection do the rest."""
    xp = library.xp
    count = max(_LEAST_CELLS, _CELLS_PER_ROW * max(map(len, starts)))
    scale = _SHALLOWEST * count
    margin = count * (1e-6 if library.is_single else 1e-12)  # for the rounding of another log
    borders = np.arange(count + 1.0)
    guides = []
    widest = 0
    for half, first in zip(starts, (0, len(starts[0])), strict=True):
        cells = scale / (_SHALLOWEST - np.log(half[1:]))
        low, high = (
            cells.searchsorted(borders[:-1] - margin),
            cells.searchsorted(borders[1:] + margin),
        )
        guides.append(first + low)
        widest = max(widest, int((high - low).max()))
    cell = library.whole(scale / (_SHALLOWEST + depth))
    index = library.at(np.concatenate(guides), xp.where(upper, cell + count, cell))
    following = np.concatenate([np.append(half[1:], np.inf) for half in starts])
    last = library.whole(library.choose(upper, following.size - 1.0, len(starts[0]) - 1.0))
    for power in reversed(range(widest.bit_length())):
        step = 2**power
        tried = xp.minimum(index + (step - 1), last) if power else index
        index = xp.where(library.at(following, tried) <= v, index + step, index)
    return index


def _under_a_line(library: Library, near: Any, t: Any) -> Any:
    """As in rows.py. The root stays off 0, where its gradient would be infinite."""
    least = _LEAST_SINGLE if library.is_single else SMALLEST_NORMAL
    square = near * near + (1 - 2 * near) * t
    share = t / (near + library.xp.sqrt(library.choose(square > least, square, least)))
    return library.choose(share <= 1, share, 1.0)


def _past_the_rows(library: Library, tails: Sequence[Tail], upper: Any, x: Any) -> Any:
    """Round the values of pieces that give integers, and keep them from falling among the rows."""
    xp = library.xp
    for tail, is_own in zip(tails, (~upper, upper), strict=True):
        if tail.pieces[:, ROUNDS].any():
            x = xp.where(is_own, xp.ceil(x) + tail.offset, x)
    most = LARGEST_SINGLE if library.is_single else np.inf
    low, high = (min(max(tail.edge, -most), most) for tail in tails)
    return xp.where(upper, library.choose(x < high, high, x), library.choose(x > low, low, x))


def _widened(half: Floats, library: Library) -> Floats:
    """Add the further columns. For float32, a row starts at the first such float that it serves."""
    lines, near = as_lines(half)
    rows = np.column_stack([lines, np.zeros(len(half)), near, half[:, START], np.ones(len(half))])
    if len(rows) > 1 and rows[-1, START] == 0.5 and rows[-2, INVERSE_WIDTH] > 0:
        # The median has a constant row of its own. At t = 0, a slope changes only its gradient.
        start, scale, *c = lines[-2]
        slope = slope_of(c, (0.5 - start) * scale)
        rows[-1, [INVERSE_WIDTH, CONSTANT + 1, _NEAR]] = scale, slope, 1 - near[-2]
    if not library.is_single:
        return rows
    wanted = half[:, START].clip(_LEAST_SINGLE)
    starts = wanted.astype(np.float32)
    starts = np.where(starts < wanted, np.nextafter(starts, np.float32(1)), starts)
    serves = np.append(starts[1:] > starts[:-1], True)
    rows = rows[serves]
    starts = starts[serves]
    rows[:, _FIRST_T] = (starts - rows[:, START]) * rows[:, INVERSE_WIDTH]
    rows[:, START] = rows[:, _LEAST_V] = starts
    rows[:, INVERSE_WIDTH] = rows[:, INVERSE_WIDTH].clip(-LARGEST_SINGLE, LARGEST_SINGLE)
    return rows


def _as_rows(tail: Tail, library: Library) -> Floats:
    """Return a tail's pieces from the outside in. In float32 there may be none left."""
    pieces = tail.pieces[::-1]
    if library.is_single:
        pieces = pieces[pieces[:, TOP] > _LEAST_SINGLE]
        pieces = pieces[np.abs(pieces[:, ANCHOR : FIRST + 1]).max(axis=1) < LARGEST_SINGLE]
    rows = np.zeros((len(pieces), _UNIT + 1))
    rows[:, START] = pieces[:, TOP] if library.is_single else np.log(pieces[:, TOP])
    rows[:, INVERSE_WIDTH:COLUMNS] = pieces[:, ANCHOR:ROUNDS]
    rows[1:, _LEAST_V] = np.nextafter(pieces[:-1, TOP], 1)
    rows[:, _NEAR] = 0.5
    rows[:, _UNIT] = 1
    return rows


def _fit_into_float32(table: Floats) -> None:
    """Give huge rows a larger unit, so that they overflow only where their values do."""
    terms = table[:, CONSTANT:COLUMNS]
    most = LARGEST_SINGLE / _HEADROOM
    is_huge = (np.abs(terms).max(axis=1) > most) & (table[:, START] == table[:, _LEAST_V])
    table[is_huge, _UNIT] = _LARGER_UNIT
    terms[is_huge] /= _LARGER_UNIT
    is_lost = is_huge & (np.abs(terms).max(axis=1) > most)
    terms[is_lost, 0] = np.copysign(np.inf, terms[is_lost, 0])
    terms[is_lost, 1:] = 0
