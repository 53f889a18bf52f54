"""The one search for a place on the float64 line: probe a grid, keep a part of it, and repeat."""

from collections.abc import Callable
from typing import Any

import numpy as np

from .floats import Floats, Indices, Mask, adjacent

_SIGN = np.int64(-(2**63))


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
    start, end = ranks(a.view(np.int64)), ranks(b.view(np.int64))
    step = end // cells - start // cells
    rest = end % cells - start % cells
    odd = np.arange(1, cells, 2)[:, None]
    x[1:-1:2] = ranks(start + odd * step + odd * rest // cells).view(np.float64)
    x[0] = a
    x[-1] = b
    x.sort(axis=0)
    return np.where(a < b, x, x[::-1])


def ranks(bits: Any) -> Any:
    """Map the bits of floats to integers in the floats' order, and those back to the bits."""
    return np.where(bits < 0, _SIGN - bits, bits)


def falls_soundly(v: Floats, slack: float) -> Mask:
    """Say where values on the way out into a tail have not risen or passed 0, nor become NaN."""
    return (v <= np.fmin.accumulate(v) + slack) & (v >= -slack)
