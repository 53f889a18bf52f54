"""Checks of the numbers that users pass to describe a law."""

import functools
import math
import numbers
from typing import Any

import numpy as np

from .._errors import InversionError, warn
from .floats import LARGEST, Floats, Mask, Window

# What a long sum or a transform leaves in float64, and the roundings allowed to a narrower type.
_SUMMED_ROUNDING = 1e-12
_ROUNDINGS = 8
# No table takes more numbers than this, which fill 4 GB.
_MOST_COMPUTED = 500_000_000

_NESTED = (list, tuple, np.ma.MaskedArray)


def as_resolution(value: Any, finest: float, coarsest: float) -> float:
    """Return a `u_resolution` that must be a number, and cannot be "auto"."""
    if not (isinstance(value, numbers.Real) and finest <= float(value) <= coarsest):
        raise InversionError(
            f"`u_resolution` must be a number from {finest:g} to {coarsest:g}, not {value!r}."
        )
    return float(value)


def as_window(name: str, pair: Any, *, allow_point: bool = False) -> Window:
    """Return a pair (low, high) as floats."""
    warn_of_units(name, pair)
    try:
        ends = np.asarray(pair, dtype=np.float64)
    except (TypeError, ValueError):
        ends = np.empty(0)
    except OverflowError:
        raise InversionError(
            f"`{name}` has an end too large for float64. Use -inf or inf for an open end."
        ) from None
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


def as_vector(name: str, values: Any) -> Floats:
    """Return a private, one-dimensional copy of finite numbers, without any that are masked."""
    return Columns({name: values})[name]


class Columns:
    """Columns of finite numbers and of one length, without the rows in which any is masked.

    Errors name an entry by the index that it has in the user's own column.
    """

    def __init__(
        self, given: dict[str, Any], *, least: int = 0, counted: str = "", may_be_inf: str = ""
    ) -> None:
        self._may_be_inf = may_be_inf  # the name of a column
        self._given = {name: _one_dimensional(name, values) for name, values in given.items()}
        (first, count), *others = ((name, array.size) for name, array in self._given.items())
        for name, size in others:
            refuse_length(name, size, count, counted)
        masks = [np.ma.getmask(array) for array in self._given.values()]
        masked = functools.reduce(np.logical_or, masks)
        self._index = np.flatnonzero(~masked) if masked.any() else None
        self._values = {name: self._floats(name) for name in given}
        if (size := self[first].size) < least:
            left = " that are not masked" * (size < count)
            raise InversionError(f"`{first}` has {size} entries{left}, and needs {least} at least.")

    def __getitem__(self, name: str) -> Floats:
        return self._values[name]

    def _kept(self, name: str) -> np.ndarray:
        array = np.ma.getdata(self._given[name])
        return array if self._index is None else array[self._index]

    def _floats(self, name: str) -> Floats:
        try:
            vector = np.array(self._kept(name), dtype=np.float64)
        except (TypeError, ValueError, OverflowError) as error:
            raise _not_numbers(name, error) from None
        wrong = ~np.isfinite(vector)
        rule = "entries must be finite"
        if name == self._may_be_inf:
            wrong = ~(vector > -np.inf)
            rule = "entries must be finite or inf"
        if wrong.any():
            if missing := np.count_nonzero(np.isnan(vector)):
                wrong = np.isnan(vector)
                rule = f"NaN stands in {missing} of {vector.size} entries, and this is the first"
            self.refuse(name, wrong, f"{rule}. Leave those out, as np.ma.masked_invalid does")
        return vector

    def refuse(self, name: str, wrong: Mask, rule: str) -> None:
        """Name the first wrong entry, if there is one."""
        if wrong.any():
            at = int(wrong.argmax() if self._index is None else self._index[wrong.argmax()])
            value = np.ma.getdata(self._given[name])[at]
            raise InversionError(f"{name}[{at}] is {value}, at index {at}: {rule}.")

    def rounding(self, name: str) -> float:
        """Return the size of a fault in this column that is only rounding."""
        return rounding_share(self._given[name].dtype) * float(np.abs(self[name]).max())

    def exact(self, name: str) -> Floats:
        """Return values that must come back unchanged."""
        vector = self[name]
        given = self._kept(name)
        if given.dtype.kind in "iuO" and np.abs(vector).max() >= 2**53:
            changed = [a != b for a, b in zip(given.tolist(), vector.tolist(), strict=True)]
            self.refuse(
                name, np.array(changed), "float64 cannot hold it, so sample indices instead"
            )
        return vector

    def weights(self, name: str) -> Floats:
        """Return weights, scaled exactly so that the largest is near 1. Negative rounding is 0."""
        weights = self[name]
        least = -self.rounding(name) if weights.size else 0
        self.refuse(name, weights < least, "entries must not be negative")
        if not (weights > 0).any():
            raise InversionError(
                f"`{name}` is zero everywhere. One entry at least must be positive."
            )
        return np.ldexp(np.maximum(weights, 0), -math.frexp(weights.max())[1])

    def refuse_overflowing_gaps(self, name: str) -> None:
        """Refuse neighbours whose distance is no float."""
        too_far = np.append(False, np.abs(np.diff(self[name] / 2)) > LARGEST / 2)
        self.refuse(name, too_far, "its distance from the entry before it overflows")


def refuse_length(name: str, size: int, count: int, counted: str) -> None:
    """Refuse a column that does not have one entry for each of something."""
    if size != count:
        raise InversionError(
            f"`{name}` has {size} entries for {count} {counted}: the shorter ends before index "
            f"{min(count, size)}. Give one entry for each."
        )


def rounding_share(dtype: np.dtype) -> float:
    """Return the share of a column's largest entry by which any may be off through rounding."""
    return max(
        _SUMMED_ROUNDING, _ROUNDINGS * float(np.finfo(dtype).eps) if dtype.kind == "f" else 0
    )


def _refuse_if_huge(name: str, values: Any) -> None:
    """A lazy array's shape is known before it is computed."""
    if is_lazy(values) and (size := math.prod(values.shape)) > _MOST_COMPUTED:
        raise InversionError(
            f"`{name}` is a lazy array of {size:,} numbers, and hinv computes {_MOST_COMPUTED:,} "
            "at most. Reduce it first, as with a histogram, or take a part of it."
        )


def _as_array(name: str, values: Any) -> np.ndarray:
    warn_of_units(name, values)
    _refuse_if_huge(name, values)
    try:
        values = with_masks(values.compute() if is_lazy(values) else values)
        array = np.atleast_1d(values if np.ma.isMaskedArray(values) else np.asarray(values))
    except (TypeError, ValueError) as error:
        raise _not_numbers(name, error) from None
    if array.dtype.kind in "cmMV":
        raise _not_numbers(name, f"its type is {array.dtype}")
    return array


def as_numbers(name: str, values: Any) -> np.ndarray:
    """Return an array of real numbers, in any shape and with any mask. It may be the user's own."""
    array = _as_array(name, values)
    try:
        return array if array.dtype.kind in "fiub" else array.astype(np.float64)
    except (TypeError, ValueError, OverflowError) as error:
        raise _not_numbers(name, error) from None


def _one_dimensional(name: str, values: Any) -> np.ndarray:
    array = _as_array(name, values)
    if array.ndim == 2 and array.shape[1] == 1:  # a table of one column
        return array[:, 0]
    if array.ndim != 1:
        raise InversionError(f"`{name}` must be one-dimensional, but has shape {array.shape}.")
    return array


def _not_numbers(name: str, cause: object) -> InversionError:
    return InversionError(f"`{name}` must be a sequence of real numbers: {cause}.")


def place_of(name: str, wrong: np.ndarray) -> tuple[tuple[Any, ...], str]:
    """Return the index of the first wrong entry, and its name, such as u[3, 0]."""
    index = np.unravel_index(wrong.argmax(), wrong.shape)
    return index, f"{name}[{', '.join(map(str, index))}]" if index else name


def is_lazy(array: Any) -> bool:
    """Recognise a Dask array without importing Dask."""
    return hasattr(array, "__dask_graph__") and hasattr(array, "rechunk")


def has_masks(values: Any) -> bool:
    """Say whether the values are a masked array, or lists that hold one at any depth."""
    if not isinstance(values, (list, tuple)):
        return isinstance(values, np.ma.MaskedArray)
    return any(issubclass(kind, _NESTED) for kind in set(map(type, values))) and any(
        map(has_masks, values)
    )


def with_masks(values: Any) -> Any:
    """Return such lists as one masked array, and anything else as it is."""
    if isinstance(values, (list, tuple)) and has_masks(values):
        return np.ma.stack([np.ma.asarray(with_masks(each)) for each in values])
    return values


def warn_of_units(name: str, values: Any) -> None:
    """Warn if the values are a quantity of Astropy, Pint or the like, or an xarray of one."""
    if type(values) in (np.ndarray, float):
        return
    if hasattr(type(values), "dims"):
        values = getattr(values, "data", None)
    # A table's column may be called "unit", so only arrays and quantities are asked.
    if isinstance(values, np.ndarray) or hasattr(type(values), "magnitude"):
        unit = getattr(values, "unit", getattr(values, "units", None))
        if unit is not None and str(unit) not in ("", "dimensionless"):
            warn(
                UserWarning(
                    f"`{name}` has the unit {unit}, which hinv drops: it uses the bare numbers. "
                    "Convert all values of a law to one unit, and pass plain arrays."
                )
            )
