"""The NumPy kernels of many laws at once: the reference for c/batches.c.

Each takes a tuple of whole numbers and then flat arrays, of which it fills the last ones.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from ..._numerics.floats import Floats, Indices
from .rows import (
    COLUMNS,
    Ask,
    Flag,
    Mode,
    clamped,
    evaluate_rows,
    mass_between,
    nearer_tail,
    of_signed,
    signed,
    unsigned,
)

# Twice the bits of 1/2.
_FOLD = 0x7FC0000000000000
# A sum starts afresh after this many terms, so that its rounding stays under 1e-12 in any row.
_RUN = 1024
# Newton's method takes this many steps at most, and ends within this share of its target.
_MOST_STEPS = 100
_SOLVED = 2.0**-50
_SMALLEST_NORMAL = 2.0**-1022
# The columns of a law in a batch: its first row in each half and its end, and then these.
OFFSET = 3
SUPPORT = 4
FLAG_BELOW = 6


def folded(values: Floats) -> Floats:
    """Turn an upper tail's probability into a key from 1/2 up, or back. No digit is lost."""
    return (_FOLD - values.view(np.int64)).view(np.float64)


def signed_sums(keys: Floats) -> Floats:
    """Return the mass before each key, or in the upper half minus the mass after it."""
    return np.where(keys > 0.5, -folded(keys), keys)


def bisect(first: Any, width: Any, is_further: Callable[[Any], Any]) -> Any:
    """Return the last of `width` places from `first` on that is further, or else the first."""
    while np.any(half := width // 2):
        first = first + half * is_further(first + half)
        width = width - half
    return first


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


def guide_of(keys: Floats) -> Floats:
    """Return for each row, and each of two bins of u a cell, a cell that starts before the bin.

    The entries have 16 bits, and are packed as floats since those are what the kernel takes.
    """
    rows, points = keys.shape
    sums = signed_sums(keys)
    bins = np.rint(np.nan_to_num(np.where(keys > 0.5, 1 + sums, sums)) * (2 * points - 2))
    places = bins.astype(np.intp) + 1 + 2 * points * np.arange(rows)[:, None]
    before = np.bincount(places.ravel(), minlength=keys.size * 2).reshape(rows, -1).cumsum(axis=1)
    guide = np.maximum(before - 1, 0).astype(np.uint16).ravel()
    return np.pad(guide, (0, guide.size % 4)).view(np.float64)


def _read(u: Floats, index: Floats, laws: int, mode: int) -> tuple[Floats, Any, int]:
    """Return each signed probability, or NaN for a bad point, its law, and the flags."""
    size = np.abs(u) if mode == Mode.SIGNED else u
    whole = np.rint(clamped(index, 0.0, laws - 1.0))
    least = np.where(size < 1 - size, size, 1 - size)
    valid = least >= 0
    known = np.broadcast_to(whole == index, u.shape)
    flags = Flag.INVALID * (not valid.all()) | Flag.REFUSED * (not known.all())
    v = np.where(valid & known, np.copysign(least, signed(u, mode)), np.nan)
    return v, np.broadcast_to(whole.astype(np.intp), u.shape), flags


def _spans_of(numbers: Any, spans: Floats, row: Indices) -> Any:
    """Return each row's first key, its first cell and its number of cells.

    Rows that differ in length have these three in `spans`. Others have `points` keys each, and
    their cells start `grid_step` further than those of the row before.
    """
    if spans.size:
        return spans.reshape(-1, 3)[row].T.astype(np.intp)
    points, grid_step, *_ = numbers
    return row * points, row * grid_step, points - 1


def map_tabulated(
    numbers: Any, spans: Floats, keys: Floats, _guide: Floats, heights: Floats, low: Floats,
    high: Floats, u: Floats, index: Floats, x: Floats, cells: Floats,
) -> int:  # fmt: skip
    """Fill every `stride`-th x, and if there is room the number of its cell among all rows'.

    Cells run from `low` to `high`. With no `heights` they are flat. The guide only speeds up the
    compiled search.
    """
    points, _, mode, stride = numbers
    v, row, flags = _read(u[::stride], index, spans.size // 3 or keys.size // points, mode)
    first_key, first_cell, count = _spans_of(numbers, spans, row)
    v[v == 0.5] = -0.5  # as a key, 1/2 belongs to the lower half
    lower = np.signbit(v)
    bits = keys.view(np.uint64)
    wanted = np.where(lower, np.fmax(-v, _SMALLEST_NORMAL), folded(v)).view(np.uint64)
    found = bisect(first_key, count, lambda place: bits[place] < wanted)
    place = found - first_key + first_cell
    left = keys[found]
    right = keys[found + 1]
    first, last = signed_sums(left), signed_sums(right)
    s = np.where(lower, -v - first, v + last) / ((last - first) + ((left <= 0.5) & (right > 0.5)))
    if heights.size:
        left, right = heights[found], heights[found + 1]
        near = np.where(lower, left, right) / (left + right)
        s /= near + np.sqrt(np.fmax(near * near + (1 - 2 * near) * s, 0))
    start, end = low[place], high[place]
    step = np.fmax(s, 0) * (end - start)
    values = clamped(np.where(lower, start + step, end - step), start, end)
    x[::stride] = np.where(np.isnan(v), np.nan, values)
    cells[:] = (found - row)[: cells.size]
    return flags


class InCells(NamedTuple):
    """For each x, the last cell of its row that starts at or under it, or else the first."""

    key: Indices  # the cell's first, among those of all rows
    start: Floats
    end: Floats
    before: Floats  # the signed probabilities at both ends
    after: Floats


def in_cells(
    numbers: Any, spans: Floats, keys: Floats, low: Floats, high: Floats, index: Floats, x: Floats
) -> InCells:
    """Find the cells. The arguments are those of `map_tabulated`."""
    first_key, first_cell, count = _spans_of(numbers, spans, index.astype(np.intp))
    place = bisect(first_cell, count, lambda place: low[place] <= x)
    key = place - first_cell + first_key
    before, after = (-signed_sums(keys[key + more]) for more in (0, 1))
    return InCells(key, low[place], high[place], before, after)


def ask_tabulated(
    numbers: Any, spans: Floats, keys: Floats, _guide: Floats, heights: Floats, low: Floats,
    high: Floats, index: Floats, x: Floats,
) -> int:  # fmt: skip
    """Turn values into their densities or their signed probabilities, in place."""
    key, start, end, before, after = in_cells(numbers, spans, keys, low, high, index, x)
    # The density at the cell's end, over the sum of those at both ends.
    tilt: Any = 0.5
    if heights.size:
        tilt = np.nan_to_num(heights[key + 1] / (heights[key] + heights[key + 1]))
    mass = mass_between(before, after)
    width = end - start
    s = (x - start) / width
    rest = (end - x) / width
    if numbers[2] == Ask.PDF:
        is_inside = (x >= start) & (x <= end) & (start < end)
        x[:] = np.where(is_inside, mass * (2 * ((1 - tilt) * rest + tilt * s)) / width, 0)
        return 0
    below = unsigned(before) + mass * s * (2 * (1 - tilt) + s * (2 * tilt - 1))
    above = of_signed(after, Ask.SF) + mass * rest * (2 * tilt + rest * (1 - 2 * tilt))
    x[:] = np.select([x >= end, x > start], [after, nearer_tail(below, above)], before)
    return 0


def map_splines(
    numbers: Any, starts: Floats, rows: Floats, laws: Floats, u: Floats, index: Floats, x: Floats
) -> int:
    """Fill x from ordinary tables, whose rows stand one after another."""
    (mode,) = numbers
    laws = laws.reshape(-1, COLUMNS)
    v, law, flags = _read(u, index, len(laws), mode)
    half = (~np.signbit(v)).astype(np.intp)
    size = np.abs(v)
    first, end = (laws[law, half + more].astype(np.intp) for more in (0, 1))
    found = bisect(first, end - first, lambda place: starts[place] <= size)
    values = evaluate_rows(rows.reshape(-1, COLUMNS)[found], size, laws[law, OFFSET])
    at_the_end = (size == 0) & (mode < Mode.DRAW)
    x[:] = np.where(at_the_end, laws[law, SUPPORT + half], np.where(np.isnan(v), np.nan, values))
    flat = (size < laws[law, FLAG_BELOW + half]) & ~at_the_end & (mode != Mode.DRAW)
    return flags | sum(Flag.LOWER_TAIL << side for side in set(half[flat].tolist()))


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
    wanted = np.fmax(u * above, _SMALLEST_NORMAL)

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
