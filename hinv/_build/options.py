"""Check the arguments of `NumericalInverse`."""

import numbers
from dataclasses import dataclass
from typing import Any

import numpy as np

from .._errors import Change, InversionError
from .._laws.base import MOST_INTERVALS
from .._laws.request import Request
from .._numerics.accuracy import DEEPEST
from .._numerics.arguments import as_vector, as_window
from .._numerics.floats import WHOLE_LINE, Window

RESOLUTION_RANGE = (1e-14, 1e-2)
_TAIL_RESOLUTION_RANGE = (1e-13, 0.5)
# Below 1e-300, the width of a row in u would underflow.
_TAIL_LIMIT_RANGE = (DEEPEST, 0.5)
_DEFAULT = Request()


@dataclass(frozen=True)
class Options:
    """The checked arguments of a set-up."""

    order: int
    domain: Window
    request: Request
    auto: bool  # whether the resolution may be coarser than the request's, if it has to
    follows_the_cdf: bool  # whether it does so even against the density, as SciPy does
    given: Change  # the arguments as the user wrote them

    @classmethod
    def of(
        cls, *, order: Any = 5, domain: Any = None, follows_the_cdf: bool = False, **accuracy: Any
    ) -> "Options":
        """Check the arguments, by their names in `NumericalInverse`."""
        given = {"order": order, "domain": domain, "follows_the_cdf": follows_the_cdf} | accuracy
        auto = isinstance(word := accuracy.get("u_resolution"), str) and word == "auto"
        request = _as_request(**accuracy | ({"u_resolution": Request.u_resolution} if auto else {}))
        window = WHOLE_LINE if domain is None else as_window("domain", domain)
        return cls(_as_order(order), window, request, auto, follows_the_cdf, given)

    def changed(self, change: Change) -> "Options":
        """Return the options with other arguments. A support is tried as a domain."""
        given = self.given | change
        given.pop("dropped", None)
        if "support" in given:
            given["domain"] = given.pop("support")
        return Options.of(**given)


def _as_order(order: Any) -> int:
    if (
        isinstance(order, bool)
        or not isinstance(order, (int, numbers.Real))
        or order not in (1, 3, 5)
    ):
        raise InversionError(f"`order` must be 1, 3 or 5, not {order!r}.")
    return int(float(order))


def _as_request(
    u_resolution: Any = Request.u_resolution,
    tail_resolution: Any = None,
    tail_limit: Any = None,
    max_intervals: Any = None,
    construction_points: Any = None,
    far: Any = False,
) -> Request:
    if tail_limit is None or isinstance(tail_limit, numbers.Real):
        tail_limit = (tail_limit, tail_limit)
    elif not isinstance(tail_limit, (tuple, list, np.ndarray)) or np.shape(tail_limit) != (2,):
        raise InversionError(
            f"`tail_limit` must be a number or a (lower, upper) pair, not {tail_limit!r}."
        )
    lower, upper = (
        usual if limit is None else _number("tail_limit", limit, *_TAIL_LIMIT_RANGE)
        for limit, usual in zip(tail_limit, _DEFAULT.tail_limits, strict=True)
    )
    budget = _DEFAULT.max_intervals if max_intervals is None else max_intervals
    rows = _number("max_intervals", budget, 1, MOST_INTERVALS)
    if not rows.is_integer():
        raise InversionError(f"`max_intervals` must be a whole number, not {max_intervals!r}.")
    return _DEFAULT.but(
        u_resolution=_number("u_resolution", u_resolution, *RESOLUTION_RANGE),
        tail_resolution=_DEFAULT.tail_resolution
        if tail_resolution is None
        else _number("tail_resolution", tail_resolution, *_TAIL_RESOLUTION_RANGE),
        tail_limits=(lower, upper),
        limit_required=(tail_limit[0] is not None, tail_limit[1] is not None),
        resolution_required=tail_resolution is not None,
        max_intervals=int(rows),
        far=far,
        budget_given=max_intervals is not None,
        construction_points=_DEFAULT.construction_points
        if construction_points is None
        else as_vector("construction_points", construction_points),
    )


def _number(name: str, value: Any, low: float, high: float) -> float:
    is_number = isinstance(value, (float, int, numbers.Real)) and not isinstance(value, bool)
    if not (is_number and low <= value <= high):
        also = ', or "auto"' if name == "u_resolution" else ""
        raise InversionError(
            f"`{name}` must be a number from {low:.7g} to {high:.7g}{also}, not {value!r}."
        )
    return float(value)
