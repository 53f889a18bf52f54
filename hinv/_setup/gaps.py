"""Move the ends of the rows beside a gap onto its very edges, so that it gets no samples."""

import numpy as np

from .._laws.floats import Floats, Indices, Mask
from .._laws.goal import Goal
from .._laws.law import Law
from .._laws.search import first_failure
from .intervals import AGE, X0, X1, Intervals, tails_at

# A flat stretch is a gap if the row beside it would climb this share of v across it. Less would
# spend rounds on the rounding of the CDF.
_FLAT_ROUNDING = 2.0**-48


def trim_to_gaps(
    law: Law, goal: Goal, rows: Intervals, median: float, marks: Floats
) -> tuple[Intervals, Intervals | None]:
    """Take rows in table order. Return those that stand, and the trimmed ones to fit again."""
    same_half = rows.side[:-1] == rows.side[1:]
    next_start = np.concatenate([np.where(same_half, rows.x0[1:], median), [median]])
    # Rounding alone keeps a CDF flat across some floats. Such a stretch is no gap.
    gap_after = np.abs(next_start - rows.x1) / np.abs(rows.dx) > _FLAT_ROUNDING * rows.v1 / rows.dv
    if not np.count_nonzero(gap_after):
        return rows, None
    gap_before = np.append(False, gap_after[:-1] & same_half)
    # A step is sharp already, and past a tail's limit a flat stretch is only rounding.
    movable = ~rows.steps() & (rows.v1 > goal.limits[rows.side])

    moved = np.zeros(rows.size, dtype=bool)
    data = rows.data.copy()
    for end, other, level, beside in ((X1, X0, rows.v1, gap_after), (X0, X1, rows.v0, gap_before)):
        places = np.flatnonzero(beside & movable & ~np.isin(data[end], marks))
        edge = _edge(
            law, rows.side[places], data[end, places], data[other, places], level[places], end == X1
        )
        moved[places[edge != data[end, places]]] = True
        data[end, places] = edge
    data[AGE] = 1
    trimmed = Intervals(data)
    return trimmed[~moved], trimmed[moved] if moved.any() else None


def _edge(
    law: Law, side: Indices, flat: Floats, sloped: Floats, level: Floats, rising: bool
) -> Floats:
    """Return the last point, on the way from `flat` to `sloped`, where v is still at `level`."""

    def is_flat(x: Floats, active: Indices) -> Mask:
        v = tails_at(law, side[active], x)
        return v >= level[active] if rising else v <= level[active]

    return first_failure(is_flat, flat, sloped)[0]
