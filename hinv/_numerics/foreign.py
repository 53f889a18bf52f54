"""What other libraries attach to their arrays: masks, units, named dimensions and laziness.

None of those libraries is imported. Each is told by the attributes that it documents.
"""

from collections.abc import Iterator
from typing import Any

import numpy as np

from .._errors import InversionError

_PLAIN = {float, int, bool, np.ndarray, np.float64, np.int64}


def is_plain(array: Any) -> bool:
    """Recognise a NumPy array of real numbers with nothing attached."""
    return type(array) is np.ndarray and array.dtype.kind in "fiu"


def is_lazy(array: Any) -> bool:
    """Recognise a Dask array."""
    return hasattr(array, "__dask_graph__") and hasattr(array, "rechunk")


def _leaves(values: Any) -> Iterator[Any]:
    """Yield what nested lists hold, apart from plain numbers and plain arrays."""
    if not isinstance(values, (list, tuple)):
        if type(values) not in _PLAIN:
            yield values
    elif not _PLAIN.issuperset(map(type, values)):
        for each in values:
            yield from _leaves(each)


def _is_astropys_masked(values: Any) -> bool:
    return isinstance(values, np.ndarray) and hasattr(type(values), "unmasked")


def has_masks(values: Any) -> bool:
    """Say whether the values are a masked array, or lists that hold one at any depth."""
    return any(np.ma.isMaskedArray(leaf) or _is_astropys_masked(leaf) for leaf in _leaves(values))


def with_masks(values: Any) -> Any:
    """Return such values as one of NumPy's masked arrays, and anything else as it is."""
    if _is_astropys_masked(values):
        return np.ma.MaskedArray(values.unmasked, values.mask)
    if isinstance(values, (list, tuple)) and has_masks(values):
        return np.ma.stack([np.ma.asarray(with_masks(each)) for each in values])
    return values


def nan_for_masks(values: Any) -> Any:
    """Return values for which no mask can be kept, so that a masked one counts as missing."""
    if not has_masks(values):
        return values
    masked = with_masks(values)
    return np.where(masked.mask, np.nan, masked.data) if masked.mask.any() else masked.data


def _unit_of(values: Any) -> Any:
    """Return the unit of a quantity of Astropy, Pint or the like, or of an xarray of one."""
    if np.ma.isMaskedArray(values) and not hasattr(values, "unit"):
        values = values.data
    elif hasattr(type(values), "dims"):
        values = getattr(values, "data", None)
    # A table's column may be called "unit", so only arrays and quantities are asked.
    if isinstance(values, np.ndarray) or hasattr(type(values), "magnitude"):
        return getattr(values, "unit", getattr(values, "units", None))
    return None


def refuse_units(name: str, values: Any) -> None:
    """Refuse values with a physical unit. A table keeps none, so 1500 m would pass for 1500 km."""
    for unit in map(_unit_of, _leaves(values)):
        if unit is not None and str(unit) not in ("", "dimensionless"):
            raise InversionError(
                f"`{name}` has the unit {unit}, and hinv works on bare numbers. Choose one unit "
                "for the law, and convert to it: x.to_value(unit) in Astropy, x.m_as(unit) in Pint."
            )


def without_units(values: Any) -> Any:
    """Return the bare numbers of weights, whose unit is only a factor."""
    if _unit_of(values) is None:
        return values
    if has_masks(values):
        masked = with_masks(values)
        return np.ma.MaskedArray(np.asarray(masked.data), masked.mask)
    values = values.data if hasattr(type(values), "dims") else values
    return np.asarray(getattr(values, "magnitude", values))


def dimensions_of(values: Any) -> tuple[Any, ...]:
    """Return the names of an xarray's dimensions."""
    return tuple(values.dims) if hasattr(type(values), "dims") else ()


def refuse_unpaired(named: dict[str, Any], *, may_differ: bool = False) -> None:
    """Refuse xarrays that would be paired otherwise by name than by position.

    With `may_differ`, two names may share a place, as those of bins and of their edges do.
    """
    labelled = [(name, each) for name, each in named.items() if dimensions_of(each)]
    for at, (name, values) in enumerate(labelled):
        for other_name, other in labelled[:at]:
            own, theirs = values.dims[::-1], other.dims[::-1]
            shared = [dimension for dimension in own if dimension in theirs]
            is_paired = all(own.index(each) == theirs.index(each) for each in shared)
            is_paired &= may_differ or len(shared) == min(len(own), len(theirs))
            indexed = set(shared) & set(values.indexes) & set(other.indexes)
            if not (is_paired and all(values.indexes[k].equals(other.indexes[k]) for k in indexed)):
                raise InversionError(
                    f"`{other_name}` has the dimensions {other.dims} and `{name}` has "
                    f"{values.dims}. hinv pairs entries by their position, and their labels do "
                    "not match. Pass the results of xarray.broadcast(*xarray.align(a, b))."
                )
