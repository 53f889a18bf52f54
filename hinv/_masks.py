"""Notice the arrays that a plain conversion would spoil: lazy ones, and masked ones in lists."""

from typing import Any

import numpy as np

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
