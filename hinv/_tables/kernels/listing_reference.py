"""From one law's cells to its rows, in one pass: the reference for c/listing.c."""

from typing import Any

import numpy as np

from ..._numerics.floats import SMALLEST_NORMAL, Floats, running_sum
from .rows import CONSTANT, INVERSE_WIDTH, NEAR, START, serving, under_a_line

# Under this mass, 1/width would overflow, and a line becomes a step.
_LIGHTEST_LINE = 1e-307


def sum_both_ways(_: Any, masses: Floats, sums: Floats) -> int:
    """Fill in the mass before each border, and then that after each. No rounding builds up."""
    sums[:] = np.append(running_sum(masses), running_sum(masses[::-1])[::-1])
    return 0


def write_rows(numbers: Any, *arrays: Floats) -> int:
    """Fill in the rows for the fields of a `Listing`, and the row at which each half ends.

    The middle cell is cut at the median, so that the halves cannot cross.
    """
    (m,) = numbers
    start, end, below, above, left, right, rows, counts = arrays
    near, far = (left[m], right[m]) if left.size else (0.5, 0.5)
    share = under_a_line(near, (0.5 - below[m]) / (below[m + 1] - below[m]))
    height = near * (1 - share) + far * share
    nears = np.array([near, far]) / np.maximum([near + height, far + height], SMALLEST_NORMAL)
    median = min(start[m] + share * (end[m] - start[m]), end[m]) if start[m] < end[m] else start[m]
    # A quantile holds up to and including F(x), so the row after a jump starts one float late.
    levels = below[1 : m + 1]
    levels = np.where(start[1 : m + 1] != end[:m], np.nextafter(levels, 1), levels)
    borders = np.r_[0, levels, 0.5], np.append(above[:m:-1], 0.5)
    mass = np.concatenate([np.diff(each) for each in borders])
    outer = np.append(start[: m + 1], end[m:][::-1])
    inner = np.r_[end[:m], median, start[:m:-1], median]

    is_sloped = (outer != inner) & (mass > _LIGHTEST_LINE)
    rise = np.where(is_sloped, inner - outer, 0)
    overshoots = is_sloped & np.where(rise > 0, outer + rise > inner, outer + rise < inner)
    rows[:] = 0
    rows[:, START] = np.concatenate([each[:-1] for each in borders])
    rows[is_sloped, INVERSE_WIDTH] = 1 / mass[is_sloped]
    rows[:, CONSTANT] = outer + 0.0
    rows[:, CONSTANT + 1] = np.where(overshoots, np.nextafter(rise, 0), rise)
    if left.size:
        rows[is_sloped, NEAR] = np.r_[left[:m], nears[0], right[:m:-1], nears[1]][is_sloped]
        rows[is_sloped, -1] = np.inf

    # A cell whose mass is lost in rounding gets no row.
    kept = [serving(side, each[:-1]) for side, each in enumerate(borders)]
    for side, each in enumerate(borders):
        kept[side][each.size - 2 - each[-2::-1].argmin()] = True
    counts[:] = lower, total = np.cumsum([np.count_nonzero(each) for each in kept])
    rows[:total] = rows[np.concatenate(kept)]
    rows[total:] = 0
    rows[[0, lower], START] = 0
    return 0
