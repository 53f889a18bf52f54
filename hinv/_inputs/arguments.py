"""Checks that the constructors of `Distribution` share."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .._errors import InversionError
from .._numerics.arguments import as_vector, as_window
from .._numerics.callbacks import UserFunction
from .._numerics.floats import EMPTY, WHOLE_LINE, Floats, Window
from .._numerics.foreign import is_lazy, is_plain, with_masks, without_units


def given_functions(**functions: UserFunction | None) -> dict[str, UserFunction]:
    """Return those that were given, and refuse any that cannot be called."""
    for name, function in functions.items():
        if function is not None and not callable(function):
            raise InversionError(
                f"`{name}` must be a function, not {type(function).__name__}. "
                "For a table of values, use Distribution.from_points."
            )
    return {name: function for name, function in functions.items() if function is not None}


def extent(support: ArrayLike | None, breakpoints: ArrayLike | None) -> tuple[Window, Floats]:
    """Return the ends of the support, and the sorted breakpoints."""
    return (
        WHOLE_LINE if support is None else as_window("support", support),
        EMPTY if breakpoints is None else np.unique(as_vector("breakpoints", breakpoints)),
    )


def copied(values: Any) -> Any:
    """Keep data in its own type, which says how it was rounded, and safe from later changes."""
    if is_plain(values):
        return values.copy()
    values = with_masks(without_units(values.compute() if is_lazy(values) else values))
    return None if values is None else np.array(values, subok=np.ma.isMaskedArray(values))
