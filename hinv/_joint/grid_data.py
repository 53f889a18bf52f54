"""Read a histogram or a tabulated density in several dimensions."""

from collections.abc import Iterable
from typing import Any

import numpy as np

from .._errors import InversionError
from .._inputs.from_tables import as_densities
from .._many.batch_data import FORMS
from .._many.tables.batch_table import CellShape
from .._numerics.arguments import as_numbers, place_of, rounding_share
from .._numerics.foreign import dimensions_of, is_lazy
from .._tables.limits import MAX_DIMENSIONS
from .grids import Grid, with_headroom

# The most weights. A density's tables take 32 bytes for each, and twice that while they are made.
_MOST_WEIGHTS = 100_000_000


def grid_of(shape: CellShape, axes: Any, weights: Any, *, density: Any = False) -> Grid:
    """Return the table of the user's data."""
    axes_name, name = ("edges", "counts") if shape == CellShape.FLAT else ("axes", "pdf")
    dimensions = dimensions_of(weights)
    weights = weights if is_lazy(weights) else as_numbers(name, weights)
    if weights.size > _MOST_WEIGHTS or weights.ndim > MAX_DIMENSIONS:
        raise InversionError(
            f"`{name}` has shape {weights.shape}, and a grid holds {_MOST_WEIGHTS:,} values in "
            f"{MAX_DIMENSIONS} dimensions at most. Take a coarser grid."
        )
    weights = as_numbers(name, weights)
    given = list(axes) if isinstance(axes, Iterable) else []
    if weights.ndim == 1 and given and np.ndim(given[0]) == 0:  # as from np.histogram
        given = [axes]
    if len(given) != weights.ndim:
        raise InversionError(
            f"`{name}` has {weights.ndim} axes, so `{axes_name}` must be a list of as many arrays, "
            f"and it has {len(given)}. From np.histogram2d, pass [xedges, yedges]."
        )
    for k, axis in enumerate(given):
        if dimensions_of(axis)[:1] in [(other,) for other in dimensions[:k] + dimensions[k + 1 :]]:
            raise InversionError(
                f"{axes_name}[{k}] runs along {axis.dims[0]!r}, and `{name}` has the dimensions "
                f"{dimensions}. Transpose `{name}`, or give the axes in its order."
            )
    points = [_axis(shape, f"{axes_name}[{k}]", axis) for k, axis in enumerate(given)]
    wanted = tuple(shape.weights_for(axis.size) for axis in points)
    if wanted != weights.shape:
        remedy = f"Transpose `{name}`, or swap the axes." if wanted == weights.shape[::-1] else ""
        raise InversionError(
            f"`{name}` has shape {weights.shape}, and `{axes_name}` asks for {wanted}. "
            + (remedy or "Give an array for each axis, in the order of the axes.")
        )
    with np.errstate(all="ignore"):
        scaled = _scaled(name, np.ma.filled(weights, 0))
        widths = np.ix_(np.zeros(1), *(np.abs(np.diff(axis)) for axis in points))[1:]
        sizes = [np.abs(axis).max() for axis in points]
        slack = max(
            rounding_share(np.asarray(a).dtype) * s for a, s in zip(given, sizes, strict=True)
        )
        if as_densities(density, np.ma.filled(weights, 0)[None], widths, slack):
            for each in widths:
                scaled *= each[0] / each.max()
        for k, axis in enumerate(points):
            if axis[0] > axis[-1]:
                points[k] = axis[::-1].copy()
                scaled = np.flip(scaled, k)
        grid = Grid(int(shape), tuple(points), np.ascontiguousarray(scaled))
    if grid.is_empty:
        raise InversionError(
            f"The table has no mass: `{name}` must enclose some between its points."
        )
    return grid


def _axis(shape: CellShape, name: str, axis: Any) -> np.ndarray:
    axis = as_numbers(name, axis)
    try:
        if np.ma.is_masked(axis):
            raise InversionError("It has masked entries. Leave those out, with their weights.")
        FORMS[shape](axis, np.ones(max(shape.weights_for(len(axis)), 1)))
    except InversionError as error:
        raise InversionError(f"In {name}: {error}") from None
    return np.array(axis, np.float64).ravel()


def _scaled(name: str, weights: np.ndarray) -> np.ndarray:
    most = float(weights.max())
    if 0 < most < np.inf and weights.min() >= -rounding_share(weights.dtype) * most:
        return with_headroom(np.maximum(weights, 0, dtype=np.float64))
    wrong = ~np.isfinite(weights)
    rule = "entries must be finite. Mask those, as np.ma.masked_invalid does"
    if not wrong.any():
        wrong = weights < -rounding_share(weights.dtype) * weights.max()
        rule = "entries must not be negative"
    if not wrong.any():
        raise InversionError(f"`{name}` is zero everywhere. One entry at least must be positive.")
    index, place = place_of(name, wrong)
    raise InversionError(f"{place} is {weights[index]}: {rule}.")
