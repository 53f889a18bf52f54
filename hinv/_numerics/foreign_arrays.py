"""Notice what a conversion to a plain array would lose: laziness, masks and physical units."""

from typing import Any

import numpy as np

from .._errors import warn

_NESTED = (list, tuple, np.ma.MaskedArray)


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
