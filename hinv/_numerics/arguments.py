"""Checks of the numbers that users pass to describe a law."""

import functools
import math
from typing import Any

import numpy as np

from .._errors import InversionError
from .floats import LARGEST, SMALLEST, Floats, Mask, Window, all_inside
from .foreign import (
    is_lazy,
    is_plain,
    nan_for_masks,
    refuse_units,
    refuse_unpaired,
    with_masks,
    without_units,
)

# What a long sum or a transform leaves in float64, and the roundings allowed to a narrower type.
_SUMMED_ROUNDING = 1e-12
_ROUNDINGS = 8
# No table takes more numbers than this, which fill 4 GB.
_MOST_COMPUTED = 500_000_000

# The arguments that hold weights, where a unit is only a factor.
_WEIGHTS = ("weights", "pdf", "counts")


def as_window(name: str, pair: Any, *, allow_point: bool = False) -> Window:
    """Return a pair (low, high) as floats."""
    refuse_units(name, pair)
    try:
        ends = np.asarray(nan_for_masks(pair))
        ends = np.empty(0) if _first_text(ends) is not None else ends.astype(np.float64)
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
        refuse_unpaired(given, may_differ=True)
        self._may_be_inf = may_be_inf  # the name of a column
        self._given = {name: _one_dimensional(name, values) for name, values in given.items()}
        (first, count), *others = ((name, array.size) for name, array in self._given.items())
        for name, size in others:
            refuse_length(name, size, count, counted)
        masks = [np.ma.getmask(each) for each in self._given.values() if np.ma.is_masked(each)]
        self._index = np.flatnonzero(~functools.reduce(np.logical_or, masks)) if masks else None
        self._values = {name: self._floats(name) for name in given}
        if (size := self[first].size) < least:
            left = " that are not masked" if size < count else ""
            raise InversionError(f"`{first}` has {size} entries{left}, and needs {least} at least.")

    def __getitem__(self, name: str) -> Floats:
        return self._values[name]

    def _kept(self, name: str) -> np.ndarray:
        array = np.asarray(self._given[name])
        return array if self._index is None else array[self._index]

    def _floats(self, name: str) -> Floats:
        try:
            vector = np.array(self._kept(name), dtype=np.float64)
        except (TypeError, ValueError, OverflowError) as error:
            raise _not_numbers(name, error) from None
        if all_inside(vector):
            return vector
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
        """Name the first wrong entry, if there is one. `wrong` may leave out the first entry."""
        if np.count_nonzero(wrong):
            at = int(wrong.argmax()) + self._kept(name).size - wrong.size
            at = at if self._index is None else int(self._index[at])
            value = np.ma.getdata(self._given[name])[at]
            raise InversionError(f"{name}[{at}] is {value}, at index {at}: {rule}.")

    def dtype(self, name: str) -> np.dtype:
        """Return the type in which a column was given."""
        return self._given[name].dtype

    def rounding(self, name: str) -> float:
        """Return the size of a fault in this column that is only rounding."""
        return rounding_share(self._given[name].dtype) * _largest(self[name])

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
        if not all_inside(weights, -SMALLEST):
            self.refuse(name, weights < -self.rounding(name), "entries must not be negative")
            weights = np.maximum(weights, 0)
        if not (weights.size and (most := weights.item(weights.argmax())) > 0):
            raise InversionError(
                f"`{name}` is zero everywhere. One entry at least must be positive."
            )
        exponent = math.frexp(most)[1]
        return np.ldexp(weights, -exponent) if exponent else weights

    def direction(self, name: str, rule: str, *, may_repeat: bool) -> int:
        """Return 1 for a column that rises and -1 for one that falls, and refuse any other."""
        x = self[name]
        rises, falls = x[1:] > x[:-1], x[1:] < x[:-1]
        direction = -1 if np.count_nonzero(falls) > np.count_nonzero(rises) else 1
        onward, backward = (rises, falls)[::direction]
        self.refuse(name, backward if may_repeat else ~onward, rule)
        if math.isinf(x.item(-1) - x.item(0)):
            too_far = np.abs(np.diff(x / 2)) > LARGEST / 2
            self.refuse(name, too_far, "its distance from the entry before it overflows")
        return direction


def _largest(x: Floats) -> float:
    return max(x.item(x.argmax()), -x.item(x.argmin()))


def refuse_length(name: str, size: int, count: int, counted: str) -> None:
    """Refuse a column that does not have one entry for each of something."""
    if size != count:
        raise InversionError(
            f"`{name}` has {size} entries for {count} {counted}: the shorter ends before index "
            f"{min(count, size)}. Give one entry for each."
        )


@functools.cache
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
    if is_plain(values) and values.ndim:
        return values
    if name in _WEIGHTS:
        values = _bare_weights(values)
    refuse_units(name, values)
    _refuse_if_huge(name, values)
    try:
        values = with_masks(values.compute() if is_lazy(values) else values)
        array = np.atleast_1d(values if np.ma.isMaskedArray(values) else np.asarray(values))
    except (TypeError, ValueError) as error:
        raise _not_numbers(name, error) from None
    if array.dtype.kind in "cmMV":
        raise _not_numbers(name, f"its type is {array.dtype}")
    if (text := _first_text(array)) is not None:
        raise _not_numbers(
            name,
            f"it holds the text {text!r:.40}. If that is a number, convert it with astype(float)",
        )
    return array


def _bare_weights(values: Any) -> Any:
    """Each row of a matrix has a factor of its own, but each entry of a row has not."""
    if isinstance(values, (list, tuple)) and values and np.ndim(values[0]):
        return [without_units(row) for row in values]
    return without_units(values)


def _first_text(array: np.ndarray) -> Any:
    """Digits may be a code, such as a postcode, or may have another country's separators."""
    if array.dtype.kind not in "OSUT":
        return None
    items = np.ma.compressed(array).tolist()
    return next((item for item in items if isinstance(item, (str, bytes))), None)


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
