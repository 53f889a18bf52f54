"""Check the arguments of `NumericalInverse`."""

import numbers
from typing import Any

import numpy as np

from .._errors import InversionError
from .._laws.inputs import as_vector, as_window
from .._laws.law import WHOLE_LINE, Request, Window
from .._table.table import MAX_ROWS

RESOLUTION_RANGE = (1e-14, 1e-2)
_TAIL_RESOLUTION_RANGE = (1e-13, 0.5)
# Below 1e-300, the width of a row in u would underflow.
_TAIL_LIMIT_RANGE = (1e-300, 0.5)


def as_order(order: Any) -> int:
    """Return the order of the splines."""
    if isinstance(order, bool) or not isinstance(order, numbers.Real) or order not in (1, 3, 5):
        raise InversionError(f"`order` must be 1, 3 or 5, not {order!r}.")
    return int(float(order))


def as_domain(domain: Any) -> Window:
    """Return the window that the law is conditioned on."""
    return WHOLE_LINE if domain is None else as_window("domain", domain)


def as_request(
    u_resolution: Any,
    tail_resolution: Any,
    tail_limit: Any,
    max_intervals: Any,
    construction_points: Any,
) -> Request:
    """Return the accuracy asked for, with the defaults filled in."""
    default = Request()
    if tail_limit is None or isinstance(tail_limit, numbers.Real):
        tail_limit = (tail_limit, tail_limit)
    if not isinstance(tail_limit, (tuple, list, np.ndarray)) or np.shape(tail_limit) != (2,):
        raise InversionError(
            f"`tail_limit` must be a number or a (lower, upper) pair, not {tail_limit!r}."
        )
    lower, upper = (
        usual if limit is None else _number("tail_limit", limit, *_TAIL_LIMIT_RANGE)
        for limit, usual in zip(tail_limit, default.tail_limits, strict=True)
    )
    rows = _number("max_intervals", max_intervals, 1, MAX_ROWS - 1)
    if not rows.is_integer():
        raise InversionError(f"`max_intervals` must be a whole number, not {max_intervals!r}.")
    return Request(
        u_resolution=_number("u_resolution", u_resolution, *RESOLUTION_RANGE),
        tail_resolution=default.tail_resolution
        if tail_resolution is None
        else _number("tail_resolution", tail_resolution, *_TAIL_RESOLUTION_RANGE),
        tail_limits=(lower, upper),
        limit_required=(tail_limit[0] is not None, tail_limit[1] is not None),
        resolution_required=tail_resolution is not None,
        max_intervals=int(rows),
        construction_points=default.construction_points
        if construction_points is None
        else as_vector("construction_points", construction_points),
    )


def _number(name: str, value: Any, low: float, high: float) -> float:
    is_number = isinstance(value, numbers.Real) and not isinstance(value, bool)
    if not (is_number and low <= value <= high):
        raise InversionError(
            f"`{name}` must be a number from {low:.7g} to {high:.7g}, not {value!r}."
        )
    return float(value)
