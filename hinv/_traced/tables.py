"""A generator's table. Each point is a half and its v, so both tails keep their digits."""

from typing import Any

import numpy as np

from .._table.rows import COARSEN, CONSTANT, INVERSE_WIDTH, START, Floats, rise_of, rounds, slope_of
from .library import Library

# Under this v, a row's width would underflow in float32.
_LEAST_SINGLE = 1e-36


def quantiles(
    library: Library, rows: Floats, lower_rows: int, offset: float, upper: Any, v: Any
) -> Any:
    """Evaluate the rows. In float64 this is the arithmetic of every other kernel."""
    xp, halves = library.xp, [_with_first_t(half, library) for half in np.split(rows, [lower_rows])]
    if library.is_single:
        v = library.clamped(v, _LEAST_SINGLE, 0.5)
    below, above = (library.places(half[:, START], v) for half in halves)
    index = xp.where(upper, above + len(halves[0]), below)
    start, scale, *c, first_t = library.columns(np.concatenate(halves), index)
    t = (v - start) * scale + first_t
    if not rounds(rows).any():
        return c[0] + rise_of(c, t)
    rounding = scale < 0
    # Two steps that a compiler could cancel, with a choice between them so that it does not.
    shifted = xp.where(rounding, COARSEN - t, t)
    rise = rise_of(c, xp.where(rounding, -t if library.is_single else shifted - COARSEN, t))
    return xp.where(rounding, (c[0] + xp.trunc(rise)) + offset, c[0] + rise)


def _with_first_t(half: Floats, library: Library) -> Floats:
    """Add the t at each start. For float32, a row starts at the first such float that it serves."""
    rows = np.column_stack([half, np.zeros(len(half))])
    if len(rows) > 1 and rows[-1, START] == 0.5 and rows[-2, INVERSE_WIDTH] > 0:
        # The median has a constant row of its own. At t = 0, a slope changes only its gradient.
        start, scale, *c = half[-2]
        rows[-1, [INVERSE_WIDTH, CONSTANT + 1]] = scale, slope_of(c, (0.5 - start) * scale)
    if not library.is_single:
        return rows
    wanted = half[:, START].clip(_LEAST_SINGLE)
    starts = wanted.astype(np.float32)
    starts = np.where(starts < wanted, np.nextafter(starts, np.float32(1)), starts)
    serves = np.append(starts[1:] > starts[:-1], True)
    rows, starts = rows[serves], starts[serves]
    rows[:, -1], rows[:, START] = (starts - rows[:, START]) * rows[:, INVERSE_WIDTH], starts
    rows[:, CONSTANT + 1 : -1] = rows[:, CONSTANT + 1 : -1].clip(-1e37, 1e37)
    return rows
