"""The CDF that a table stands for, found by inverting its rows."""

import numpy as np

from .reference import CONSTANT, INVERSE_WIDTH, START, Floats, evaluate_rows, first_values, rounds
from .table import Table

# Points solved at once, which bounds the memory of the temporaries.
_CHUNK = 16384
# Rows are close to linear, so Newton's method needs about four steps. Bisection needs 53.
_MAX_STEPS = 60


def table_cdf(table: Table, x: Floats) -> Floats:
    """Return the share of uniforms that the table maps to x or below."""
    flat = x.reshape(-1)
    result = np.full(flat.shape, np.nan)
    median = table.quantiles(0, np.array([0.5]))[0]
    with np.errstate(all="ignore"):
        for side, chosen in enumerate((flat < median, flat >= median)):
            places = np.flatnonzero(chosen)
            if not places.size:
                continue
            rows = table.half(side).copy()
            first_x, rounding = first_values(rows, table.offset) * (1 - 2 * side), rounds(rows)
            rows[:, INVERSE_WIDTH] = np.abs(rows[:, INVERSE_WIDTH])
            if side:  # mirror the upper half, so that it rises too
                rows[:, CONSTANT:] *= -1
            origin, last_v = rows[:, CONSTANT].copy(), table.spans(side)[1]
            rows[rounding, CONSTANT] = 0
            # Below, a step holds its last v. Above, it ends where the next one starts.
            end_v = np.nextafter(last_v, 1) if side else last_v
            for at in range(0, places.size, _CHUNK):
                part = places[at : at + _CHUNK]
                target = -flat[part] if side else flat[part]
                row = np.searchsorted(first_x, target, side="left" if side else "right") - 1
                k = integer_below(flat[part], table.offset)
                target = np.where(
                    rounding[row], (-k - origin[row] if side else k - origin[row] + 1), target
                )
                v = np.where(row < 0, 0.0, _solve(rows[row], end_v[row], target))
                # Rounded down, so that the quantile there is still x.
                result[part] = (1 - v) - 2.0**-53 * (1 - (1 - v) < v) if side else v
    return result.reshape(x.shape)


def integer_below(x: Floats, offset: float) -> Floats:
    """Return the largest integer k with k + offset <= x."""
    k = np.rint(x - offset)
    return k - (k + offset > x)


def _solve(rows: Floats, end_v: Floats, x: Floats) -> Floats:
    """Find the v at which each rising row reaches x, or the row's end if it never does."""
    result = end_v.copy()
    inside = np.flatnonzero(evaluate_rows(rows, end_v) > x)
    rows = rows[inside]
    rise = x[inside] - rows[:, CONSTANT]
    low = np.zeros(inside.size)
    high = (end_v[inside] - rows[:, START]) * rows[:, INVERSE_WIDTH]
    t = np.clip(rise / rows[:, CONSTANT + 1], low, high)
    for _ in range(_MAX_STEPS):
        value, slope = rows[:, -1], np.zeros(inside.size)
        for coefficient in (*rows[:, -2:CONSTANT:-1].T, -rise):
            value, slope = coefficient + t * value, value + t * slope
        low, high = np.where(value <= 0, t, low), np.where(value >= 0, t, high)
        step = t - value / slope
        step = np.where((step >= low) & (step <= high), step, (low + high) / 2)
        settled = (np.abs(step - t) <= 1e-14 * step).all()
        t = step
        if settled:
            break
    result[inside] = np.minimum(rows[:, START] + t / rows[:, INVERSE_WIDTH], end_v[inside])
    return result
