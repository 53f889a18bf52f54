"""Checks of the numbers that users pass to describe a law."""

import math
from typing import Any

import numpy as np

from .._errors import InversionError
from .floats import LARGEST, Floats, Mask
from .law import Window


def as_window(name: str, pair: Any, *, allow_point: bool = False) -> Window:
    """Return a pair (low, high) as floats."""
    try:
        ends = np.asarray(pair, dtype=np.float64)
    except (TypeError, ValueError):
        ends = np.empty(0)
    if ends.shape != (2,):
        raise InversionError(f"`{name}` must be a pair of numbers (low, high), not {pair!r}.")
    low, high = float(ends[0]), float(ends[1])
    if math.isnan(low) or math.isnan(high):
        raise InversionError(f"`{name}` is {(low, high)}. Use -inf or inf for an open end.")
    if low > high:
        raise InversionError(f"`{name}` is reversed: {(low, high)}. Give the lower end first.")
    if low == high and not (allow_point and math.isfinite(low)):
        raise InversionError(f"`{name}` is empty: {(low, high)}. Its ends must differ.")
    return low, high


def as_vector(name: str, values: Any, *, least: int = 0) -> Floats:
    """Return a private, one-dimensional copy of finite numbers."""
    try:
        if np.iscomplexobj(values):
            raise TypeError("it is complex")
        vector = np.array(values, dtype=np.float64, ndmin=1)
    except (TypeError, ValueError, OverflowError) as error:
        raise InversionError(f"`{name}` must be a sequence of real numbers: {error}.") from None
    if vector.ndim != 1:
        raise InversionError(f"`{name}` must be one-dimensional, but has shape {vector.shape}.")
    if vector.size < least:
        raise InversionError(f"`{name}` has {vector.size} entries, and needs {least} at least.")
    refuse_entries(name, vector, ~np.isfinite(vector), "entries must be finite")
    return vector


def as_grid(name: str, values: Any) -> Floats:
    """Return two or more strictly increasing numbers."""
    grid = as_vector(name, values, least=2)
    stalled = np.append(False, grid[1:] <= grid[:-1])
    refuse_entries(name, grid, stalled, "each entry must exceed the one before it")
    too_far = np.append(False, grid[1:] / 2 - grid[:-1] / 2 > LARGEST / 2)
    refuse_entries(name, grid, too_far, "its distance from the entry before it overflows")
    return grid


def as_exact_values(name: str, values: Any) -> Floats:
    """Return one or more values that must come back unchanged."""
    vector, given = as_vector(name, values, least=1), np.ravel(values)
    if given.dtype.kind in "iuO" and np.abs(vector).max() >= 2**53:
        changed = np.array([a != b for a, b in zip(given.tolist(), vector.tolist(), strict=True)])
        refuse_entries(name, given, changed, "float64 cannot hold it, so sample indices instead")
    return vector


def as_weights(name: str, values: Any, count: int, counted: str) -> Floats:
    """Return `count` weights, scaled exactly so that the largest is near 1."""
    weights = as_vector(name, values)
    if weights.size != count:
        raise InversionError(
            f"`{name}` has {weights.size} entries for {count} {counted}: the two part at index "
            f"{min(count, weights.size)}. Give one entry for each."
        )
    refuse_entries(name, weights, weights < 0, "entries must not be negative")
    if not weights.any():
        raise InversionError(f"`{name}` is zero everywhere. One entry at least must be positive.")
    return np.ldexp(weights, -math.frexp(weights.max())[1])


def refuse_entries(name: str, values: Floats, wrong: Mask, rule: str) -> None:
    """Name the first wrong entry, if there is one."""
    if wrong.any():
        index = int(wrong.argmax())
        raise InversionError(f"{name}[{index}] is {values[index]}, at index {index}: {rule}.")
