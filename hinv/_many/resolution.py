"""The check of a `u_resolution` for families and densities in two variables."""

import numbers
from typing import Any

from .._errors import InversionError


def as_resolution(value: Any, finest: float, coarsest: float) -> float:
    """Return a `u_resolution` that must be a number, and cannot be "auto"."""
    if not (isinstance(value, numbers.Real) and finest <= float(value) <= coarsest):
        raise InversionError(
            f"`u_resolution` must be a number from {finest:g} to {coarsest:g}, not {value!r}."
        )
    return float(value)
