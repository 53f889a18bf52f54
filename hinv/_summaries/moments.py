"""Moments and expectations, each right to 1e-6 or given with a warning."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from .._errors import TailWarning, warn
from .._laws.callbacks import Callback
from .._laws.floats import Floats
from .._laws.law import LOWER, Window
from .._table.table import Table
from .integral import Integral, integral

# The error that needs no warning, as a share of the expectation of |f|.
_ACCURACY = 1e-6
_NAMES = {1: "mean", 2: "variance", 3: "skewness", 4: "kurtosis"}


def _powered(order: int, unit: float) -> Callable[[Floats], Floats]:
    def power(x: Floats) -> Floats:
        return math.prod([x / unit] * order) if 0 < order < 5 else (x / unit) ** order  # type: ignore[return-value]

    return power


def raw_moment(table: Table, order: int) -> float:
    """Return the expectation of x to this power."""
    if table.reaches_infinity:
        return math.inf if order else 1.0
    found = integral(table, _powered(order, 1.0))
    _warn_if_doubtful(table, found, f"moment of order {order}")
    return found.value


def shape_statistics(table: Table, orders: list[int]) -> dict[int, float]:
    """Return the mean, the standard deviation, the skewness and the excess kurtosis, as asked."""
    if table.reaches_infinity:
        return {order: math.inf if order < 3 else math.nan for order in orders}
    low, centre, high = table.quantiles(LOWER, np.array([0.01, 0.5, 0.99])).tolist()
    # In a unit near the spread, and from the median, powers neither overflow nor cancel.
    spread = high / 2 - low / 2 or np.abs(table.rows[:, 2] - centre).max() or 1.0
    unit, found = 2.0 ** math.floor(math.log2(spread)), {}
    first = integral(table, _powered(1, unit), centre)
    found[1] = first._replace(size=max(first.size, abs(centre / unit + first.value)))
    for order in {2, *orders} - {1} if max(orders) > 1 else ():
        power = _powered(order, 1.0)
        found[order] = integral(table, lambda x, power=power: power(x / unit - first.value), centre)  # type: ignore[misc]
    for order in orders:
        coarse = math.ulp(centre) / unit if table.float_limited and order > 1 else 0.0
        rounded = found[order]._replace(rough_error=found[order].rough_error + coarse**2)
        _warn_if_doubtful(table, rounded, _NAMES[order])
    deviation = np.sqrt(found[2].value if 2 in found else np.nan)
    shapes = {order: found[order].value / deviation**order - 3 * (order == 4) for order in orders}
    return shapes | {1: centre + unit * first.value, 2: float(unit * deviation)}


def expectation(table: Table, func: Any, window: Window, *, conditional: bool) -> float:
    """Return the integral of the user's function over the window."""
    callback = Callback("func", func, integers=bool(table.integer_range))

    def checked(x: Floats) -> Floats:
        values = callback(x := x.clip(*window))
        if np.isnan(values).any():
            raise ValueError(
                f"`func` is NaN at x = {x[np.isnan(values).argmax()]:.6g}, where the law has mass. "
                "Fix it there, or leave that part out with `lb` and `ub`."
            )
        return values

    found = integral(table, checked, 0.0, window)
    if not found.mass:
        if conditional:
            raise ValueError(
                f"The table has no mass from {window[0]!r} to {window[1]!r} to condition on. If "
                "the law has some, build a generator with that `domain`."
            )
        return 0.0
    if not (table.reaches_infinity and math.isinf(found.value)):
        _warn_if_doubtful(table, found, "expectation")
    return found.value / (found.mass if conditional else 1)


def _warn_if_doubtful(table: Table, found: Integral, name: str) -> None:
    errors = found.fit_error, found.rough_error, found.tail_error
    if math.isfinite(found.value) and (sum(errors) <= _ACCURACY * found.size or not found.size):
        return
    limit = max(table.tail_limits)
    if not math.isfinite(found.value + found.tail_error):
        message = (
            f"The {name} may not exist: its integral still grows where the table ends, at a tail "
            f"probability of {limit:.1e}. This is the table's own value. If you know that it is "
            "finite, build the generator with tail_limit=1e-300 and tail_resolution=1e-8."
        )
        return warn(TailWarning(message))
    # Each remedy aims at a tenth of the accuracy.
    fit, rough, tail = (10 * error / (_ACCURACY * found.size) for error in errors)
    changes = []
    if tail > 1:
        power = math.floor(math.log10(limit) - 1.5 * math.log10(tail) / found.tail_power)
        changes.append(f"tail_limit=1e{max(power, -300)}")
    if max(fit, tail) > 1:
        changes.append("tail_resolution=1e-8")
    if fit > 1 and table.u_resolution > 1e-12:
        changes.append("u_resolution=1e-12")
    remedy = f"Build the generator with {' and '.join(changes)}."
    if rough > max(fit, tail):
        remedy = (
            "The function has a pole or too much detail, or floats are too coarse for this law."
        )
    return warn(
        TailWarning(f"The {name} may be off by a share of {sum(errors) / found.size:.0e}. {remedy}")
    )
