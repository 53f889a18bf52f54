"""The one search for a place on the float64 line: probe a grid, keep a part of it, and repeat."""

from collections.abc import Callable, Iterable
from typing import Any

import numpy as np

from .floats import EMPTY, Floats, Function, Indices, Mask, adjacent, ulp

_SIGN = np.int64(-(2**63))
# How far a secant is first expected to miss, as a share of its bracket. A miss costs a round.
_FIRST_UNCERTAINTY = 2.0**-7


def zoom(
    a: Any,
    b: Any,
    choose: Callable[[Floats, Indices], tuple[Any, Any]],
    cells: int = 32,
    width: float = 0.0,
) -> tuple[Floats, Floats]:
    """Shrink each bracket from a to b until its ends are neighbouring floats, or within `width`.

    `choose` gets a grid with a column for each open bracket, and their indices. It returns the two
    rows to go on with, or one row twice to end there. More `cells` save calls, and cost points.
    """
    a, b = np.array(a, np.float64, ndmin=1), np.array(b, np.float64, ndmin=1)
    active = np.arange(a.size)
    while True:
        active = active[
            ~adjacent(a[active], b[active]) & (np.abs(b / 2 - a / 2)[active] >= width / 2)
        ]
        if not active.size:
            return a, b
        x = _grid(a[active], b[active], cells)
        each = np.arange(active.size)
        start, end = (x[row, each] for row in choose(x, active))
        shrunk = (start != a[active]) | (end != b[active])
        a[active] = start
        b[active] = end
        active = active[shrunk]


def first_failure(
    holds: Callable[[Floats, Indices], Mask], a: Any, b: Any, cells: int = 32, width: float = 0.0
) -> tuple[Floats, Floats]:
    """Return the points on either side of where a test first fails, on the way from a to b.

    The test is taken to hold at a and to fail at b, and is not asked there.
    """

    def choose(x: Floats, active: Indices) -> tuple[Indices, Indices]:
        held = np.logical_and.accumulate(holds(x[1:-1], active)).sum(axis=0)
        return held, held + 1

    return zoom(a, b, choose, cells, width)


def _grid(a: Floats, b: Floats, cells: int) -> Floats:
    """Half the points are even in length, and half in the count of floats, to cross any scale."""
    share = np.linspace(0, 1, cells + 1)[:, None]
    x = (a + share * (b / 2 - a / 2) + share * (b / 2 - a / 2)).clip(
        np.minimum(a, b), np.maximum(a, b)
    )
    start, end = _ranks(a.view(np.int64)), _ranks(b.view(np.int64))
    step = end // cells - start // cells
    rest = end % cells - start % cells
    odd = np.arange(1, cells, 2)[:, None]
    x[1:-1:2] = _ranks(start + odd * step + odd * rest // cells).view(np.float64)
    x[0] = a
    x[-1] = b
    x.sort(axis=0)
    return np.where(a < b, x, x[::-1])


def _ranks(bits: Any) -> Any:
    """Map the bits of floats to integers in the floats' order, and those back to the bits."""
    return np.where(bits < 0, _SIGN - bits, bits)


def midway(a: Floats, b: Floats) -> Floats:
    """Return the float that has as many floats on either side, up to a and to b."""
    first, last = _ranks(a.view(np.int64)), _ranks(b.view(np.int64))
    return _ranks((first >> 1) + (last >> 1) + (first & last & 1)).view(np.float64)


def crossing(
    function: Callable[[Floats], Floats], level: Floats, ends: Floats, values: Floats
) -> tuple[Floats, Floats]:
    """Return the neighbouring floats between which a function passes each level, and its values.

    The two rows of `ends` are brackets, with values[0] <= level < values[1]. Each round probes
    both sides of the secant's guess, and the middle in case the function is not smooth.
    """
    ends = ends.copy()
    values = values.copy()
    active = np.arange(level.size)
    uncertainty = np.full(level.size, _FIRST_UNCERTAINTY)
    while (active := active[~adjacent(*ends[:, active])]).size:
        a, b = ends[:, active]
        low, high = values[:, active]
        y = level[active]
        share = np.nan_to_num(((y - low) + ulp(y) / 2) / (high - low), nan=0.5).clip(0, 1)
        guess = a + share * (b - a)
        reach = uncertainty[active] * np.abs(b - a)
        reach = np.maximum(reach, ulp(guess))
        x = np.array([guess - reach, guess + reach, midway(a, b)])
        x = x.clip(np.minimum(a, b), np.maximum(a, b))
        x.sort(axis=0)
        x = np.concatenate([[a], np.where(a < b, x, x[::-1]), [b]])
        f = np.concatenate([[low], function(x[1:-1]), [high]])
        held = np.logical_and.accumulate((f[1:-1] <= y) & (x[1:-1] != b) | (x[1:-1] == a)).sum(
            axis=0
        )
        rows = np.array([held, held + 1])
        each = np.arange(active.size)
        ends[:, active], values[:, active] = x[rows, each], f[rows, each]
        # A secant's error goes with the square of the width.
        shrink = np.abs(np.subtract(*ends[:, active]) / (b - a))
        hit = shrink <= 3 * uncertainty[active]
        uncertainty[active] = np.where(
            hit, uncertainty[active] * shrink, np.sqrt(uncertainty[active])
        ).clip(2.0**-30, 0.25)
    return ends, values


def falls_soundly(v: Floats, slack: float) -> Mask:
    """Say where values on the way out into a tail have not risen or passed 0, nor become NaN."""
    return (v <= np.fmin.accumulate(v) + slack) & (v >= -slack)


def walk_out(
    tail: Function, grids: Iterable[Floats], has_ended: Callable[[Floats], bool]
) -> tuple[Floats, Floats]:
    """Read a tail on one grid after another, until its values so far say that it has ended.

    Each grid reaches much further than the one before, where a formula may be slow or break down.
    """
    x = v = EMPTY
    for grid in grids:
        x = np.append(x, grid)
        v = np.append(v, tail(grid))
        if has_ended(v):
            break
    return x, v
