"""Quantiles of a table cut to a window of its own for each point: the reference for c/window.c.

A point's v lies between the table's tail values at the window's ends, and is measured from the end
in its own half, so that a window far out in either tail keeps its digits.
"""

from typing import Any, NamedTuple

import numpy as np

from ..._numerics.floats import Floats, ulp
from .rows import Ask, Flag, Mode

# The table's error enters at both ends of a window and at the point.
ERRORS_IN_A_BOUND = 3
# A window whose bound on the u-error passes this is flagged.
ROUGHEST = 1e-2
# Over this many times its error, a table has the mean density to a tenth of that.
_WIDER = 1000

# A table's u_resolution, its tail_resolution, and its two tail limits.
Resolutions = tuple[float, float, float, float]


class Spans(NamedTuple):
    """What windows hold of a table."""

    a: Floats  # the tail value just before the low end
    b: Floats  # and at the high end
    top: Floats  # the greatest v in the lower half
    bottom: Floats  # the v at which the upper half is entered
    below: Floats  # the mass in each half
    above: Floats
    error: Floats  # the table's largest error there, or NaN where it has gone flat
    refused: np.ndarray
    rough: np.ndarray


def _asked(kernel: Any, x: Floats, ask: int) -> Floats:
    result = np.array(x, dtype=np.float64)
    kernel.ask(result, result, ask)
    return result


def spans(
    kernel: Any, low: Floats, high: Floats, flat_below: tuple[float, float], accuracy: Resolutions
) -> Spans:
    """Measure the windows."""
    resolution, relative, lower_limit, upper_limit = accuracy
    before, after = (_asked(kernel, end, Ask.SIGNED) for end in (np.nextafter(low, -np.inf), high))
    a, b = np.abs([before, after])
    starts_low, ends_low = np.signbit([before, after])
    top, bottom = np.where(ends_low, b, 0.5), np.where(starts_low, 0.5, a)
    below, above = np.where(starts_low, top - a, 0), np.where(ends_low, 0, bottom - b)
    inner = np.where(starts_low, top, bottom)
    past = np.maximum(
        lower_limit * (starts_low & (a < lower_limit)),
        upper_limit * (~ends_low & (b < upper_limit)),
    )
    error = np.minimum(np.maximum(relative * inner, past), resolution)
    error[(starts_low == ends_low) & (inner < np.where(starts_low, *flat_below))] = np.nan
    mass = below + above
    is_empty = ~(mass > 0)
    if is_empty.any():  # a window of no width still has a value, where there is a density
        is_empty &= ~(_asked(kernel, low, Ask.PDF) > 0)
    refused = ~(low <= high) | np.isnan(error) | is_empty
    rough = ~(ERRORS_IN_A_BOUND * error <= ROUGHEST * mass) & (low < high) & ~refused
    return Spans(a, b, top, bottom, below, above, error, refused, rough)


def is_only_narrow(kernel: Any, low: Floats, high: Floats, seen: Spans) -> np.ndarray:
    """Say where a rough window lies in a stretch so heavy that the table has its density.

    The table's error is smooth, and so cancels between the ends of such a window.
    """
    p = _asked(kernel, low, Ask.SIGNED)
    reach = _WIDER * np.nan_to_num(seen.error)
    ends = np.array([p + reach, p - reach])
    for end in ends:
        end[:] = np.where(np.abs(end) > 0.5, end - np.sign(end), end)
        kernel.map(end, end, Mode.SIGNED)
    density = 2 * reach / (ends[1] - ends[0])
    slack = ROUGHEST * density * (high - low) + 4 * density * ulp(high)
    is_even = np.abs(seen.below + seen.above - density * (high - low)) <= slack
    return is_even & (np.abs(p) > reach)


def map_in_windows(
    kernel: Any, u: Floats, low: Floats, high: Floats, mode: int, accuracy: Resolutions
) -> tuple[Floats, int]:
    """Return the quantiles, and the flags raised."""
    a, b, top, bottom, below, above, _, refused, rough = spans(
        kernel, low, high, kernel.flag_below, accuracy
    )
    mass = below + above
    p, q = (1 - u, u) if mode == Mode.ISF else (u, 1 - u)
    # The probability just before the window belongs to the value before it, and so is left out.
    lower = np.minimum(np.maximum(a + p * mass, np.nextafter(a, 1)), top)
    upper = np.maximum(np.minimum(b + q * mass, np.nextafter(bottom, 0)), b)
    signed = np.where((above > 0) & ((p * mass > below) | (below <= 0)), upper, -lower)
    kernel.map(signed, x := np.empty(signed.shape), Mode.SIGNED)
    if (is_outside := (x < low) | (x > high)).any():  # by rounding
        value = kernel.nearest_inside(np.where(x < low, low, high), np.where(x < low, 1.0, -1.0))
        x = np.where(is_outside, np.minimum(np.maximum(value, low), high), x)
    x = np.where(mass > 0, x, low)
    if mode != Mode.DRAW:
        x = np.where((u == (mode == Mode.PPF)) & (high >= kernel.support[1]), kernel.support[1], x)
        x = np.where((u == (mode == Mode.ISF)) & (low <= kernel.support[0]), kernel.support[0], x)
    invalid = ~((u >= 0) & (u <= 1) | refused)
    x[refused | invalid] = np.nan
    found = [(Flag.INVALID, invalid), (Flag.REFUSED, refused), (Flag.ROUGH, rough)]
    for side, half in enumerate((np.signbit(signed), ~np.signbit(signed))):
        flat = half & (np.abs(signed) < kernel.flag_below[side])
        if mode != Mode.DRAW and flat.any():
            found.append((Flag.LOWER_TAIL << side, flat & (x != kernel.support[side]) & (x == x)))
    return x, sum(flag for flag, where in found if where.any())
