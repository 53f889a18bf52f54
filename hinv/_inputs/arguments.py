"""Checks that the constructors of `Distribution` share."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .._errors import InversionError
from .._laws.base import MOST_INTERVALS
from .._laws.counts.weights import too_many
from .._numerics.arguments import as_numbers, as_vector, as_window
from .._numerics.callbacks import UserFunction
from .._numerics.floats import EMPTY, WHOLE_LINE, Floats, Window
from .._numerics.foreign import (
    has_masks,
    is_lazy,
    is_plain,
    refuse_units,
    with_masks,
    without_units,
)

# Distinct values are counted in one of 2^6 classes of a hash, which is good to about 0.3%.
_CLASS_BITS = 6
_HASH = np.uint64(0x9E3779B97F4A7C15)
_CLEARLY_OVER = 1.02
_CHUNK = 2**18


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


def refuse_too_many(name: str, values: Any) -> None:
    """Refuse an array with more distinct values than a table has rows, before it is copied."""
    refuse_units(name, values)
    if has_masks(values) or not hasattr(values, "__array__"):
        return
    array = as_numbers(name, values) if is_lazy(values) else np.asarray(values)
    if array.ndim != 1 or array.size <= MOST_INTERVALS or array.dtype.kind not in "fiu":
        return
    found = []
    for at in range(0, array.size, _CHUNK):
        bits = array[at : at + _CHUNK].astype(np.float64).view(np.uint64)
        mixed = (bits ^ (bits >> 32)) * _HASH
        found.append(np.unique(bits[mixed >> (64 - _CLASS_BITS) == 0].view(np.float64)))
    count = np.unique(np.concatenate(found)).size << _CLASS_BITS
    if MOST_INTERVALS / _CLEARLY_OVER < count < MOST_INTERVALS * _CLEARLY_OVER:
        ordered = np.sort(array)
        count = 1 + int(np.count_nonzero(ordered[1:] != ordered[:-1]))
    if count > MOST_INTERVALS:
        raise too_many(f"`{name}`", count)
