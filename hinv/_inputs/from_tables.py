"""Read a table or a histogram, as people keep them, into cells."""

from collections.abc import Sized
from typing import Any

import numpy as np

from .._errors import InversionError
from .._laws.base import CONSISTENT, MOST_INTERVALS, Consistency
from .._laws.piecewise import Cells, log_ratio
from .._numerics.arguments import Columns, as_numbers, refuse_length
from .._numerics.floats import Floats

_INTERPOLATIONS = ("linear", "log", "loglog")
# A CDF that ends closer to 1 than this was cut where it no longer mattered, or rounded.
_CLEARLY_SHORT = 1e-3


def table_cells(x: Any, name: str, column: Any, interpolation: Any) -> tuple[Cells, Consistency]:
    """Return the cells between the points of a "pdf", "cdf" or "sf" column."""
    if not (isinstance(interpolation, str) and interpolation in _INTERPOLATIONS):
        raise InversionError(
            f'`interpolation` must be "linear", "log" or "loglog", not {interpolation!r}.'
        )
    _refuse_size("x", x)
    table = Columns({"x": x, name: column}, least=2, counted="points")
    steps = np.diff(table["x"] / 2)
    descending = np.count_nonzero(steps < 0) > np.count_nonzero(steps > 0)
    wrong = np.append(False, steps > 0 if descending else steps < 0)
    table.refuse("x", wrong, "the points must be in order, up or down. Sort the table by x")
    table.refuse_overflowing_gaps("x")
    if interpolation == "loglog":
        table.refuse("x", table["x"] < 0, '"loglog" needs x of 0 or more. Use "log"')
    direction = np.s_[:: -1 if descending else 1]
    points = table["x"][direction]
    values = table.weights(name)[direction]
    complete = CONSISTENT
    with np.errstate(all="ignore"):
        if name == "pdf":
            cells = _of_density(points, values)
        else:
            values = _monotone(table, name, direction).clip(0)
            # An atom at the first point is a cell of no width, from the level before the table.
            before = 0.0 if name == "cdf" else max(values[0], 1.0)
            points = np.append(points[0], points)
            values = np.append(before, values)
            cells = Cells(points[:-1], points[1:], np.abs(np.diff(values)) / values.max())
            complete = stops_short(name, points[-1], values)
        if interpolation != "linear":
            cells = _curved(cells, values, name == "pdf", interpolation == "loglog")
    if not cells.mass.any():
        raise InversionError(f"The table has no mass: `{name}` must enclose some between its x.")
    return cells, complete


def histogram_cells(counts: Any, edges: Any, density: Any) -> Cells:
    """Return the bins, without those that have a masked count or edge."""
    _refuse_size("edges", edges)
    borders = Columns({"edges": edges}, least=2)
    stalled = np.append(False, borders["edges"][1:] <= borders["edges"][:-1])
    borders.refuse("edges", stalled, "each entry must exceed the one before it")
    borders.refuse_overflowing_gaps("edges")
    x = np.ma.asarray(as_numbers("edges", edges)).ravel()
    Columns({"counts": counts})
    refuse_length("counts", np.size(counts), x.size - 1, f"bins ({x.size} edges)")
    bins = Columns({"counts": counts, "start": x[:-1], "end": x[1:]})
    masses = bins.weights("counts")
    widths = bins["end"] - bins["start"]
    return Cells(
        bins["start"], bins["end"], masses * (widths / widths.max()) if density else masses
    )


def _refuse_size(name: str, points: Any) -> None:
    if (
        isinstance(points, Sized)
        and getattr(points, "shape", None) != ()
        and len(points) > MOST_INTERVALS
    ):
        raise InversionError(
            f"`{name}` has {len(points)} points, and a table can hold {MOST_INTERVALS} intervals. "
            f"Thin the table, as in {name}[::{1 + len(points) // (MOST_INTERVALS // 10)}], or "
            "merge its bins."
        )


def _of_density(x: Floats, heights: Floats) -> Cells:
    sums = heights[:-1] + heights[1:]
    return Cells(x[:-1], x[1:], sums / 2 * np.diff(x), heights[:-1] / sums, heights[1:] / sums)


def _monotone(table: Columns, name: str, direction: slice) -> Floats:
    """Level dips of rounding size, and refuse larger ones."""
    sign = 1 if name == "cdf" else -1
    values = sign * table[name][direction]
    levelled = np.maximum.accumulate(values)
    rule = "a CDF must not decrease" if sign > 0 else "a survival function must not increase"
    table.refuse(name, (levelled - values > table.rounding(name))[direction], f"{rule} as x grows")
    return sign * levelled


def stops_short(name: str, x: float, values: Floats) -> Consistency:
    """Check that a "cdf" or "sf" column reaches its end."""
    reached = values[-1] if name == "cdf" else 1 - values[-1] / values[0]
    if reached >= 1 - _CLEARLY_SHORT:
        return CONSISTENT
    left = f" (`sf` ends at {values[-1]:.6g})" * (name == "sf")
    return Consistency(
        f"The table's CDF stops at {reached:.6g}{left}, at x = {x:.6g}, and was rescaled to end "
        f"at 1. So this is the law given x <= {x:.6g}. If the rest lies further out, as with "
        "censored data, add a last point where the law ends. If not, rescale the table yourself."
    )


def _curved(cells: Cells, values: Floats, of_density: bool, in_logs: bool) -> Cells:
    """Make the column's log a line in each cell that has no zero."""
    start = cells.start
    end = cells.end
    first = values[:-1]
    last = values[1:]
    curved = (first > 0) & (last > 0) & (end > start) & ((start > 0) | (not in_logs))
    rate = log_ratio(first, last)
    mass = cells.mass
    if of_density:
        assert cells.left is not None and cells.right is not None
        length = end - start
        if in_logs:  # the density of log x
            length = log_ratio(start, end)
            rate = rate + length
            first = first * start
            last = last * end
        mean = np.where(rate != 0, np.expm1(-np.abs(rate)) / -np.abs(rate), 1)
        mass = np.where(curved, np.maximum(first, last) * mean * length, mass)
        cells = cells._replace(
            left=np.where(curved, 0.5, cells.left), right=np.where(curved, 0.5, cells.right)
        )
    return cells._replace(mass=mass, rate=np.where(curved, rate, 0), in_logs=curved & in_logs)
