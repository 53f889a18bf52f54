"""Draws with a window of their own: `domain=` on a call, and what is said of bad windows."""

import math
from collections.abc import Callable, Sequence
from typing import Any, NoReturn

import numpy as np

from .._errors import ResolutionWarning, TailWarning, warn
from .._numerics.floats import Floats
from .._tables.kernels.rows import Flag
from .._tables.kernels.window import ERRORS_IN_A_BOUND, Spans, spans
from .._tables.spline import Spline
from . import blocks
from .evaluator import Evaluator
from .uniforms import BLOCK, Points

# A tail limit that is offered lies this far under the window's mass, so that its bound is small.
_OFFERED_DEPTH = 1e-6
_DEEPEST_LIMIT = 1e-300

# The law's own probability of a side's tail from x on, or None if it cannot tell.
TrueTail = Callable[[int, float], float | None]


def ends_of(domain: Any) -> tuple[Any, Any]:
    """Return the two ends, with whole numbers as floats so that they take the short way."""
    try:
        low, high = domain
    except (TypeError, ValueError):
        raise ValueError(
            f"`domain` must be a pair (low, high) of numbers or arrays, not {domain!r:.80}."
        ) from None
    if low is None or high is None:
        raise TypeError(f"`domain` is {domain!r:.80}. Use -inf or inf for an open end, not None.")
    try:
        return float(low) if type(low) is int else low, float(high) if type(high) is int else high
    except OverflowError:
        raise ValueError(
            "`domain` has an end too large for float64. Use -inf or inf for an open end."
        ) from None


class InWindows(Evaluator):
    """Runs a generator's kernel on points that each have their own window."""

    table: Spline
    names = ("domain[0]", "domain[1]")
    deeper = "generator"

    def __init__(self, table: Spline, true_tail: TrueTail | None = None) -> None:
        self.table = table
        self._true_tail = true_tail

    def fill(
        self, x: np.ndarray, points: Points, more: Sequence[np.ndarray], mode: int, workers: int
    ) -> int:
        """Map the points, and refuse the first bad window or warn of the first rough one."""
        table = self.table
        low, high = more
        found: list[tuple[int, int]] = []

        def transform(u: Floats, part: Floats, at: int) -> int:
            ends = (blocks.read_or_one(end, at, u.size) for end in more)
            flags = table.kernel.window(
                u, next(ends), next(ends), part, mode, table.accuracy.numbers
            )
            if flags & (Flag.REFUSED | Flag.ROUGH):
                found.append((at, flags))
            if flags & Flag.REFUSED:
                part[:] = 0  # NaN would not cast to an integer type
            return flags

        flags = blocks.run(x, points, transform, workers)
        if flag := (flags & Flag.REFUSED) or (flags & Flag.ROUGH):
            at = min(at for at, seen in found if seen & flag)
            _speak(table, self._true_tail, low, high, at, flag)
        return flags


def _speak(
    table: Spline, true_tail: TrueTail | None, low: np.ndarray, high: np.ndarray, at: int, flag: int
) -> None:
    """Find the first window with this flag in the block from `at` on, and refuse it or warn."""
    lows, highs = (blocks.read(end, at, min(BLOCK, end.size - at)) for end in (low, high))
    with np.errstate(all="ignore"):
        seen = spans(table.kernel, lows, highs, table.flat_below, table.accuracy.numbers)
    first = int((seen.refused if flag == Flag.REFUSED else seen.rough).argmax())
    index = ", ".join(map(str, np.unravel_index(at + first, low.shape)))
    window = (float(lows[first]), float(highs[first]))
    one = Spans(*(field[first] for field in seen))
    subject = f"`domain`{f' at index {index}' * bool(index)} is {window}"
    if flag == Flag.REFUSED:
        _refuse(table, true_tail, subject, window, one)
    mass = float(one.below + one.above)
    in_tail = one.error < table.u_resolution
    message = (
        f"{subject}, with a mass of only {mass:.1e}, so its u-error may be as large as "
        f"{min(ERRORS_IN_A_BOUND * one.error / mass, 1) if mass else 1:.1g}. That is set by the "
        f"generator's {'`tail_resolution` and `tail_limit`' if in_tail else '`u_resolution`'}. To "
        "have a table for this window alone, give it as the `domain` of NumericalInverse."
    )
    warn((TailWarning if in_tail else ResolutionWarning)(message))


def _refuse(
    table: Spline,
    true_tail: TrueTail | None,
    subject: str,
    window: tuple[float, float],
    seen: Spans,
) -> NoReturn:
    low, high = window
    if math.isnan(low) or math.isnan(high):
        raise ValueError(f"{subject}. Use -inf or inf, and not NaN, for an open end.")
    if low > high:
        raise ValueError(f"{subject}, which is reversed. Give the lower end first.")
    if high < table.support[0] or low > table.support[1] or low == math.inf or high == -math.inf:
        raise ValueError(f"{subject}, outside the law's support of {table.support}.")
    if not np.isnan(seen.error):
        raise ValueError(f"{subject}, and holds none of the law's values. Widen it.")
    side = int(low > table.quantiles(0, np.array([0.5]))[0])
    limit = _DEEPEST_LIMIT
    further = " If it lies further out still, give it as the `domain` of NumericalInverse."
    if true_tail and (tail := true_tail(side, low if side else high)) is not None:
        limit = _limit_that_serves(subject, tail)
        further = ""
    raise ValueError(
        f"{subject}, beyond the table's {'upper' if side else 'lower'} tail, which ends at a "
        f"probability of {table.tail_limits[side]:.2g}. Build the generator with "
        f"tail_limit={limit:g}." + further
    )


def _limit_that_serves(subject: str, tail: float) -> float:
    if tail * _OFFERED_DEPTH > _DEEPEST_LIMIT:
        return float(f"1e{math.floor(math.log10(tail * _OFFERED_DEPTH))}")
    if not tail > _DEEPEST_LIMIT / _OFFERED_DEPTH**0.5:
        raise ValueError(
            f"{subject}, beyond the table, and too far out for any `tail_limit`. Build a "
            "generator for it, with this as the `domain` of NumericalInverse."
        )
    return _DEEPEST_LIMIT
