"""The way back from x to v: the CDF that a table stands for, found by inverting its rows.

This is the reference for c/forward.c, so each step is arithmetic in a fixed order.
"""

from typing import Any

import numpy as np

from ..._numerics.floats import Floats
from .rows import (
    CONSTANT,
    INVERSE_WIDTH,
    START,
    Ask,
    clamped,
    evaluate_rows,
    first_values,
    rise_of,
    rounds,
    slope_of,
    tail_flags,
)

# Rows are close to linear, so most points need no more steps than these. The others go on alone.
_NEWTON_STEPS = 3
_CAREFUL_STEPS = 64
# Newton's error is about the square of its last step.
_SETTLED = 1e-8
# In an integer-valued piece, v stays this far in t, and a rounding in v, on x's own side.
_INSIDE_A_STEP = 2.0**-46
_ONE_ROUNDING = 2.0**-52
# A row stops a few roundings of x or of v short of its knot. Its density holds this much further.
_AT_THE_END = 2.0**-48
# The last few floats of the support are steps, so the density there is read this far inside.
_INSIDE_THE_SUPPORT = 2.0**-49


class Forward:
    """The way back of a spline. Its slots are its rows in the order of x, and one on each side."""

    def __init__(self, rows: Floats, lower_rows: int, offset: float, support: Any) -> None:
        lower, upper = np.split(rows, [lower_rows])
        median = evaluate_rows(lower[-1:], np.array([0.5]), offset)
        keys = first_values(lower, offset), median, first_values(upper, offset)[::-1]
        # Below, a step holds its last v. Above, it ends where the next one starts.
        ends = [-0.0], -np.nextafter(lower[1:, START], 0), [-0.5, 0.5], upper[:0:-1, START], [0.0]
        self._keys = np.concatenate(keys)  # the least x of each slot but the first
        self._ends = np.concatenate(ends)  # the signed v at which it ends
        self._rows = np.concatenate([lower[:1], lower, upper[::-1], upper[:1]])
        self._offset = offset
        self._support = support

    def ask(self, x: Floats, ask: int, limits: Any) -> tuple[Floats, Any]:
        """Return the densities or the signed probabilities, and the flags of those under limits."""
        low, high = self._support
        points = x
        if ask == Ask.PDF:  # the support's last few floats are steps
            first = low + (_INSIDE_THE_SUPPORT * abs(low) + 2.0**-1074)
            last = high - (_INSIDE_THE_SUPPORT * abs(high) + 2.0**-1074)
            cases = [(x >= low) & (x < first), (x <= high) & (x > last)]
            points = np.select(cases, [first, last], x)
        slot = self._keys.searchsorted(points, side="right")
        p, density = _answer(self._rows[slot], self._ends[slot], self._offset, points, ask)
        is_inside = (x >= low) & (x <= high) & np.isfinite(x) & ((x < high) | (ask >= Ask.PDF))
        is_far = is_inside & (np.abs(p) < np.where(np.signbit(p), *limits))
        return density if ask == Ask.PDF else p, tail_flags(p, is_far, ask)


def _answer(
    rows: Floats, signed_ends: Floats, offset: float, x: Floats, ask: int
) -> tuple[Floats, Floats]:
    side = np.copysign(1, signed_ends)
    end = np.abs(signed_ends)
    start = rows[:, START]
    scale = rows[:, INVERSE_WIDTH]
    c = rows[:, CONSTANT:].T
    k = np.rint(x - offset)
    k -= k + offset > x
    base, target = np.where(rounds(rows), [0 * end, (k - c[0]) + (side < 0)], [c[0], x])
    last = (end - start) * np.abs(scale)
    rise = rise_of(c, last)
    reach: Floats | float = 0.0
    if ask == Ask.PDF:
        by_v = np.abs(_AT_THE_END * c[1] * (scale * end))
        reach = np.maximum(_AT_THE_END * np.maximum(np.abs(rise), np.abs(base)), by_v)
    inside = ((target - (base + rise)) * side > -reach) & (last > 0)
    t = _solve(c, target - base, last, rise, side, inside)
    density = np.where(inside & (scale > 0), 1 / np.abs(slope_of(c, t) * scale), 0)
    margin = np.where(scale < 0, side, 0)
    end = np.where(margin < 0, np.maximum(end + _INSIDE_A_STEP / scale, 0), end)
    v = start + (t + margin * _INSIDE_A_STEP) / np.abs(scale)
    v = np.where(inside, clamped(v + v * (margin * _ONE_ROUNDING), start, end), end)
    return side * v, density


def _solve(
    c: Floats, y: Floats, last: Floats, rise: Floats, side: Floats, inside: np.ndarray
) -> Floats:
    """Find the t at which each row has risen by y, from a guess that is right at both ends."""
    t = y / (c[1] + (rise / last - c[1]) * (y / rise))
    for _ in range(_NEWTON_STEPS):
        t = clamped(t, 0.0, last)
        moved = (rise_of(c, t) - y) / slope_of(c, t)
        t = t - moved
    t = clamped(t, 0.0, last)
    at = np.flatnonzero(inside & ~(np.abs(moved) <= _SETTLED * t))
    low, high = np.zeros(at.size), last[at]
    for _ in range(_CAREFUL_STEPS):  # Newton's method within a bracket
        if not at.size:
            break
        before = t[at]
        miss = rise_of(c[:, at], before) - y[at]
        low = np.where(side[at] * miss >= 0, before, low)
        high = np.where(side[at] * miss <= 0, before, high)
        step = before - miss / slope_of(c[:, at], before)
        is_newton = (step >= low) & (step <= high)
        t[at] = np.where(is_newton, step, (low + high) / 2)
        going = ~(is_newton & (np.abs(step - before) <= _SETTLED * step))
        at = at[going]
        low = low[going]
        high = high[going]
    return t
