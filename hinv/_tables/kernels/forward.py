"""The way back from x to v: the CDF that a table stands for, found by inverting its rows.

This is the reference for c/forward.c, so each step is arithmetic in a fixed order.
"""

from typing import Any

import numpy as np

from ..._numerics.floats import Floats, Mask, integer_below, ulp
from .elementary import exponential, logarithm
from .rows import (
    CONSTANT,
    INVERSE_WIDTH,
    START,
    Ask,
    Flag,
    as_lines,
    clamped,
    evaluate_rows,
    first_values,
    mass_between,
    rise_of,
    rounds,
    slope_of,
    tail_flags,
)
from .tail_reference import Ends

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
# A row's slope is rough where floats are coarse, so an atom must outweigh it by this factor.
_FLOATS_OF_DENSITY = 16
# A row lies in a valley if its mass is under the first number, and under the second share of its v.
# Its slope says nothing once that mass is under `LIGHT_ROW` times the resolution.
_VALLEY = 1e-8
_OF_A_TAIL = 1e-3
LIGHT_ROW = 10.0


class Forward:
    """The way back of a spline. Its slots are its rows in the order of x, and one on each side."""

    def __init__(
        self, rows: Floats, lower_rows: int, offset: float, ends: Ends, resolution: float
    ) -> None:
        lower, upper = np.split(rows, [lower_rows])
        median = evaluate_rows(lower[-1:], np.array([0.5]), offset)
        keys = first_values(lower, offset), median, first_values(upper, offset)[::-1]
        # Below, a step holds its last v. Above, it ends where the next one starts.
        tops = [-0.0], -np.nextafter(lower[1:, START], 0), [-0.5, 0.5], upper[:0:-1, START], [0.0]
        self._keys = np.concatenate(keys)  # the least x of each slot but the first
        self._tops = np.concatenate(tops)  # the signed v at which it ends
        self._rows = np.concatenate([lower[:1], lower, upper[::-1], upper[:1]])
        self._offset = offset
        self._ends = ends
        self._resolution = resolution

    def ask(self, x: Floats, ask: int, limits: Any) -> tuple[Floats, Any]:
        """Return what `Reference.ask` does. Points under the limits are flagged."""
        if ask == Ask.PMF:
            p, flags = self.ask(x, Ask.SIGNED, limits)
            steps = mass_between(self.ask(np.nextafter(x, -np.inf), Ask.SIGNED, limits)[0], p)
            explained = _FLOATS_OF_DENSITY * self.ask(x, Ask.PDF, limits)[0] * ulp(x)
            return np.where((steps > self._ends.least_atom) & (steps > explained), steps, 0), flags
        low, high = self._ends.support
        points = x
        if is_density := ask >= Ask.PDF:  # the support's last few floats are steps
            first = low + (_INSIDE_THE_SUPPORT * abs(low) + 2.0**-1074)
            last = high - (_INSIDE_THE_SUPPORT * abs(high) + 2.0**-1074)
            cases = [(x >= low) & (x < first), (x <= high) & (x > last)]
            points = np.select(cases, [first, last], x)
        slot = self._keys.searchsorted(points, side="right")
        p, density = _answer(self._rows[slot], self._tops[slot], self._offset, points, is_density)
        density = logarithm(density) if ask == Ask.LOG_PDF else density
        is_on_an_end = np.zeros(x.size, bool)
        for tail, end in zip(self._ends.tails, (low, high), strict=True):
            is_far = (p == 0) & (np.copysign(1, p) == tail.outward) & np.isfinite(x)
            if tail.pieces.size and is_far.any():
                v, logs = tail.masses(points[is_far])
                p[is_far] = tail.outward * v
                density[is_far] = exponential(logs) if ask == Ask.PDF else logs
                is_on_an_end |= is_far & (x == end) & is_density  # which pieces only come close to
        is_inside = (x >= low) & (x <= high) & np.isfinite(x) & ((x < high) | is_density)
        is_far = is_inside & ((np.abs(p) < np.where(np.signbit(p), *limits)) | is_on_an_end)
        if not is_density:
            return p, tail_flags(p, is_far, ask)
        is_light = is_in_a_valley(self._rows[slot], np.abs(self._tops[slot]), self._resolution)
        return density, tail_flags(p, is_far, ask) | Flag.VALLEY * is_light


def is_in_a_valley(rows: Floats, last: Floats, resolution: float) -> Mask:
    """Say which rows, each served up to a v, are too light for their slope to be the density."""
    mass = last - rows[:, START]
    least = np.minimum(max(_VALLEY, LIGHT_ROW * resolution), _OF_A_TAIL * rows[:, START])
    return (mass > 0) & (mass < least) & (rows[:, INVERSE_WIDTH] > 0)


def _answer(
    rows: Floats, signed_ends: Floats, offset: float, x: Floats, is_density: bool
) -> tuple[Floats, Floats]:
    rows, near = as_lines(rows)
    side = np.copysign(1, signed_ends)
    end = np.abs(signed_ends)
    start = rows[:, START]
    scale = rows[:, INVERSE_WIDTH]
    c = rows[:, CONSTANT:].T
    k = integer_below(x, offset)
    base, target = np.where(rounds(rows), [0 * end, (k - c[0]) + (side < 0)], [c[0], x])
    last = (end - start) * np.abs(scale)
    rise = rise_of(c, last)
    reach: Floats | float = 0.0
    if is_density:
        by_v = np.abs(_AT_THE_END * c[1] * (scale * end))
        reach = np.maximum(_AT_THE_END * np.maximum(np.abs(rise), np.abs(base)), by_v)
    inside = ((target - (base + rise)) * side > -reach) & (last > 0)
    t = _solve(c, target - base, last, rise, side, inside)
    density = np.where(inside & (scale > 0), 1 / np.abs(slope_of(c, t) * scale), 0)
    tilt = 1 - 2 * near
    density *= 2 * (near + tilt * t)
    t *= 2 * near + tilt * t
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
