"""Quantiles of a table cut to a window of its own for each point: the reference for c/window.c.

A point's v lies between the table's tail values at the window's ends, and is measured from the end
in its own half, so that a window far out in either tail keeps its digits.
"""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np

from ..._numerics.accuracy import Accuracy
from ..._numerics.floats import Floats, Mask, ulp
from .rows import Ask, Flag, Mode, is_unknown

# The table's error enters at both ends of a window and at the point.
ERRORS_IN_A_BOUND = 3
# A window whose bound on the u-error passes this is flagged.
_ROUGHEST = 1e-2
# Over this many times its error, a table has the mean density to a tenth of that.
_WIDER = 1000


class Spans(NamedTuple):
    """What windows hold of a table."""

    top: Floats  # the greatest v in the lower half
    bottom: Floats  # the v at which the upper half is entered
    below: Floats  # the mass in each half
    above: Floats
    inner: Floats  # the signed probability nearest to the median
    error: Floats  # the table's largest error there

    @classmethod
    def between(cls, before: Floats, after: Floats, accuracy: Accuracy) -> "Spans":
        """Measure windows by the signed probabilities just before them and at their high ends."""
        lower_limit, upper_limit = accuracy.tail_limits
        lower_error, upper_error = accuracy.tail_errors
        a, b = np.abs([before, after])
        starts_low, ends_low = np.signbit([before, after])
        top, bottom = np.where(ends_low, b, 0.5), np.where(starts_low, 0.5, a)
        below, above = np.where(starts_low, top - a, 0), np.where(ends_low, 0, bottom - b)
        inner = np.where(starts_low, -top, bottom)
        past = np.maximum(
            lower_limit * (starts_low & (a < lower_limit)),
            upper_limit * (~ends_low & (b < upper_limit)),
        )
        relative = np.maximum(lower_error * starts_low, upper_error * ~ends_low)
        error = np.minimum(np.maximum(relative * np.abs(inner), past), accuracy.u_resolution)
        return cls(top, bottom, below, above, inner, error)


def map_in_windows(
    kernel: Any, u: Floats, theta: Sequence[Floats], low: Floats, high: Floats, mode: int
) -> tuple[Floats, Any]:
    """Return the quantiles of a reference kernel, and the flags of each."""

    def asked(x: Floats, ask: int) -> Floats:
        return kernel.ask(x, theta, ask)[0]

    def mapped(p: Floats, mode: int = Mode.SIGNED) -> tuple[Floats, Any]:
        return kernel.map(np.nan_to_num(p).clip(-0.5, 0.5), theta, mode)

    before, after = asked(np.nextafter(low, -np.inf), Ask.SIGNED), asked(high, Ask.SIGNED)
    seen = Spans.between(before, after, kernel.facts.accuracy)
    mass = seen.below + seen.above
    size = np.abs(u) if mode == Mode.SIGNED else u
    from_above = ~np.signbit(u) if mode == Mode.SIGNED else mode == Mode.ISF
    p, q = np.where(from_above, [1 - size, size], [size, 1 - size]) * mass
    # The probability just before the window belongs to the value before it, and so is left out.
    a, b = np.abs([before, after])
    lower = np.minimum(np.maximum(a + p, np.nextafter(a, 1)), seen.top)
    upper = np.maximum(np.minimum(b + q, np.nextafter(seen.bottom, 0)), b)
    is_upper = (seen.above > 0) & ((p > seen.below) | (seen.below <= 0))
    x, flags = mapped(tails := np.where(is_upper, upper, -lower))
    if mode == Mode.DRAW:
        flags = 0
    if ((x < low) | (x > high)).any():
        x = _brought_inside(kernel.facts, asked, x, low, high)
    x = np.where(is_unknown(tails, flags, mode), np.nan, np.where(mass > 0, x, low))
    if mode < Mode.DRAW and (on_an_end := (u == 0) | (u == 1)).any():
        is_high = (u == 1) != (mode == Mode.ISF)
        end = mapped(np.where(is_high, 0.0, -0.0), Mode.PPF)[0]
        on_an_end &= np.where(is_high, high >= end, low <= end)
        x, flags = np.where(on_an_end, end, x), np.where(on_an_end, 0, flags)

    beyond = np.where(low <= high, mapped(seen.inner)[1], 0)
    is_empty = ~(mass > 0)
    if is_empty.any():  # a window of no width still has a value, where there is a density
        is_empty &= ~(asked(low, Ask.PDF) > 0)
    is_rough = ~(ERRORS_IN_A_BOUND * seen.error <= _ROUGHEST * mass) & (low < high)
    if is_rough.any():
        is_rough &= ~_is_only_narrow(mapped, before, low, high, seen)
    cases = [~(low <= high) | (beyond > 0) | is_empty, is_rough, ~((size >= 0) & (size <= 1))]
    flags = np.select(cases, [Flag.REFUSED | beyond, Flag.ROUGH, Flag.INVALID], flags)
    return np.where(np.any(cases, axis=0), np.nan, x), flags


def _brought_inside(
    facts: Any, asked: Callable[[Floats, int], Floats], x: Floats, low: Floats, high: Floats
) -> Floats:
    """Rounding has put x just outside. Among integers, the end itself may be no value."""
    end, inward = np.where(x < low, low, high), np.where(x < low, 1.0, -1.0)
    if facts.has_atoms:
        k = np.rint(end - facts.offset)
        k += inward * (inward * ((k + facts.offset) - end) < 0)
        is_value = asked(end, Ask.PDF) + asked(end, Ask.PMF) > 0
        end = np.where(is_value, end, np.minimum(np.maximum(k + facts.offset, low), high))
    return np.where((x < low) | (x > high), end, x)


def _is_only_narrow(mapped: Any, p: Floats, low: Floats, high: Floats, seen: Spans) -> Mask:
    """Say where a light window lies in a stretch so heavy that the table has its density.

    The table's error is smooth, and so cancels between the ends of such a window.
    """
    reach = _WIDER * seen.error
    first, last = (
        mapped(np.where(np.abs(end) > 0.5, end - np.sign(end), end))[0]
        for end in (p + reach, p - reach)
    )
    density = 2 * reach / (last - first)
    slack = _ROUGHEST * density * (high - low) + 4 * density * ulp(high)
    is_even = np.abs(seen.below + seen.above - density * (high - low)) <= slack
    return is_even & (np.abs(p) > reach)
