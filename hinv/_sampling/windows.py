"""Windows for single draws: `domain=` on a call, and what is said of a bad one."""

import math
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from .._numerics.floats import SIDE_NAMES, Window
from .._tables.kernels.rows import Ask, Flag, Mode
from .._tables.kernels.window import ERRORS_IN_A_BOUND, Spans
from .spans import first_refused
from .uniforms import Shape


def ends_of(domain: Any) -> tuple[Any, Any]:
    """Return the two ends. A whole number may be too large for an integer array."""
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


def _at_index(index: tuple[int, ...], window: Window) -> str:
    place = f" at index {', '.join(map(str, index))}" if index else ""
    return f"`domain`{place} is {window}"


def refuse_windows(
    by: Any, shape: Shape, more: Sequence[Any],
    subject_of: Callable[[tuple[int, ...], Window], str] = _at_index,
) -> None:  # fmt: skip
    """Refuse the first bad window, if there is one. Its ends follow an evaluator's parameters."""
    table = by.table
    each = [np.broadcast_to(values, shape) for values in more]
    if (index := first_refused(table.kernel, each)) is None:
        return
    *theta, low, high = (float(values[index]) for values in each)
    window = low, high
    subject = subject_of(index, window)
    flags = table.kernel.fill(Mode.DRAW, None, None, 0.5, *theta, *window)
    remedy = "give its law to NumericalInverse, with this `domain`"
    remedy = "give it as the `domain` of NumericalInverse" if not by.names else remedy
    if flags & Flag.REFUSED:
        support = tuple(table.kernel.run(Mode.PPF, [0, 1], *theta).tolist())
        _refuse_if_void(subject, window, support)
        if flags & Flag.TAILS:
            side = int(bool(flags & Flag.UPPER_TAIL))
            raise ValueError(
                f"{subject}, beyond the table's {SIDE_NAMES[side]} tail, which ends at a "
                f"probability of {table.tail_limits[side]:.2g}. To have a table for this window "
                f"alone, {remedy}."
            )
        raise ValueError(f"{subject}, and holds none of the law's values. Widen it.")
    ends = table.kernel.run(Ask.SIGNED, [math.nextafter(low, -math.inf), high], *theta)
    seen = Spans.between(ends[0], ends[1], table.accuracy)
    mass = float(seen.below + seen.above)
    error = min(ERRORS_IN_A_BOUND * float(seen.error) / mass, 1) if mass else 1
    raise ValueError(
        f"{subject}, with a mass of only {mass:.1e}, so its u-error may be as large as "
        f"{error:.1g}. To have a table for this window alone, {remedy}."
    )


def _refuse_if_void(subject: str, window: Window, support: Window) -> None:
    low, high = window
    if math.isnan(low) or math.isnan(high):
        raise ValueError(f"{subject}. Use -inf or inf, and not NaN, for an open end.")
    if low > high:
        raise ValueError(f"{subject}, which is reversed. Give the lower end first.")
    if high < support[0] or low > support[1] or low == math.inf or high == -math.inf:
        raise ValueError(f"{subject}, outside the law's support of {support}.")
