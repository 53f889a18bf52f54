"""Read a table or a histogram, as people keep them, into cells."""

import functools
from collections.abc import Callable, Sequence, Sized
from typing import Any

import numpy as np

from .._errors import InversionError
from .._laws.base import MOST_INTERVALS
from .._laws.piecewise import Cells, log_ratio
from .._numerics.arguments import Columns, as_numbers, refuse_length, rounding_share
from .._numerics.floats import Floats, Mask

_INTERPOLATIONS = ("linear", "log", "loglog")
# A CDF that ends closer to 1 than this was cut where it no longer mattered, or rounded.
_CLEARLY_SHORT = 1e-3
# Densities that were printed with a few digits integrate to within this of 1.
_INTEGRATES_TO_ONE = 5e-3


def table_cells(x: Any, name: str, column: Any, interpolation: Any, rest: Any) -> Cells:
    """Return the cells between the points of a "pdf", "cdf" or "sf" column."""
    if not (isinstance(interpolation, str) and interpolation in _INTERPOLATIONS):
        raise InversionError(
            f'`interpolation` must be "linear", "log" or "loglog", not {interpolation!r}.'
        )
    _refuse_size("x", x)
    table = Columns({"x": x, name: column}, least=2, counted="points")
    rule = "the points must be in order, up or down. Sort the table by x"
    direction = np.s_[:: table.direction("x", rule, may_repeat=True)]
    if interpolation == "loglog":
        table.refuse("x", table["x"] < 0, '"loglog" needs x of 0 or more. Use "log"')
    points = table["x"][direction]
    values = table.weights(name)[direction]
    check_rest(rest, name)
    with np.errstate(all="ignore"):
        if name == "pdf":
            cells = _of_density(points, values)
        else:
            values = _monotone(table, name, direction).clip(0)
            # An atom is a cell of no width, from the level before the table or to that after it.
            before = 0.0 if name == "cdf" else max(values[0], 1.0)
            reached = values[-1] if name == "cdf" else 1 - values[-1] / before
            # A survival function keeps the digits of a tiny rest, where a CDF has only rounding.
            share = rounding_share(table.dtype(name))
            place = f"at x = {points[-1]:.6g}"
            is_left = has_a_rest(np.array([reached]), rest, share, lambda _: place)[0]
            if is_left or (name == "sf" and values[-1] > 0 and rest != "rescale"):
                points = np.append(points, points[-1])
                values = np.append(values, 1.0 if name == "cdf" else 0.0)
            points = np.append(points[0], points)
            values = np.append(before, values)
            cells = Cells(points[:-1], points[1:], np.abs(np.diff(values)) / values.max())
        if interpolation != "linear":
            cells = _curved(cells, values, name == "pdf", interpolation == "loglog")
    if not np.count_nonzero(cells.mass):
        raise InversionError(f"The table has no mass: `{name}` must enclose some between its x.")
    return cells


def histogram_cells(counts: Any, edges: Any, density: Any) -> Cells:
    """Return the bins, without those that have a masked count or edge."""
    _refuse_size("edges", edges)
    borders = Columns({"edges": edges}, least=2)
    rule = "the edges must be in order, up or down, and all differ"
    direction = borders.direction("edges", rule, may_repeat=False)
    x = as_numbers("edges", edges).ravel()
    counts = as_numbers("counts", counts)
    if counts.size != x.size - 1:
        Columns({"counts": counts})
        refuse_length("counts", counts.size, x.size - 1, f"bins ({x.size} edges)")
    start, end = borders["edges"][:-1], borders["edges"][1:]
    if np.ma.is_masked(x) or np.ma.is_masked(counts):
        bins = Columns({"counts": counts, "start": x[:-1], "end": x[1:]})
        start, end = bins["start"], bins["end"]
    else:
        bins = Columns({"counts": counts})
    masses = bins.weights("counts")
    widths = np.abs(end - start)
    if as_densities(density, bins["counts"][None], [widths[None]], borders.rounding("edges")):
        masses = masses * (widths / widths.max())
    return (
        Cells(start, end, masses) if direction > 0 else Cells(end[::-1], start[::-1], masses[::-1])
    )


def _refuse_size(name: str, points: Any) -> None:
    if (
        isinstance(points, Sized)
        and getattr(points, "shape", None) != ()
        and len(points) > MOST_INTERVALS + (1 if name == "edges" else 0)
    ):
        raise InversionError(
            f"`{name}` has {len(points)} points, and a table can hold {MOST_INTERVALS} intervals. "
            f"Thin the table, as in {name}[::{1 + len(points) // (MOST_INTERVALS // 10)}], or "
            "merge its bins."
        )


def _of_density(x: Floats, heights: Floats) -> Cells:
    sums = heights[:-1] + heights[1:]
    return Cells(
        x[:-1], x[1:], sums / 2 * (x[1:] - x[:-1]), heights[:-1] / sums, heights[1:] / sums
    )


def _monotone(table: Columns, name: str, direction: slice) -> Floats:
    """Level dips of rounding size, and refuse larger ones."""
    sign = 1 if name == "cdf" else -1
    values = sign * table[name][direction]
    levelled = np.maximum.accumulate(values)
    rule = "a CDF must not decrease" if sign > 0 else "a survival function must not increase"
    table.refuse(name, (levelled - values > table.rounding(name))[direction], f"{rule} as x grows")
    return sign * levelled


def check_rest(rest: Any, name: str) -> None:
    """Refuse a `rest` that means nothing for a column of this name."""
    if not (rest is None or (isinstance(rest, str) and rest in ("atom", "rescale"))):
        raise InversionError(f'`rest` must be None, "atom" or "rescale", not {rest!r:.80}.')
    if rest and name == "pdf":
        raise InversionError("`rest` is for a `cdf` or an `sf`. A `pdf` is always normalised.")


def has_a_rest(
    reached: Floats, rest: str | None, rounding: float, place: Callable[[int], str]
) -> Mask:
    """Say which CDFs leave an atom at their last point. Refuse one that may mean two things."""
    is_short = reached < 1 - _CLEARLY_SHORT - rounding
    if rest is None and is_short.any():
        first = int(is_short.argmax())
        raise InversionError(
            f"The table's CDF stops at {reached[first]:.6g} {place(first)}, so say where the rest "
            'lies. rest="atom" puts it on the last point and keeps all the others, as for censored '
            'data. rest="rescale" gives the law below that point. If the law goes on, add a point '
            "where it ends, or let Distribution.from_percentiles give it tails."
        )
    return (reached < 1 - rounding) & (rest != "rescale")


def as_densities(density: Any, heights: np.ndarray, widths: Sequence[Floats], slack: float) -> bool:
    """Say whether a histogram holds densities. Refuse one that looks so, if that was not given.

    `heights` has a histogram along its first axis. `widths` has those of the bins along each other
    axis, in shapes that broadcast, and `slack` is how far rounding may have moved a width.
    """
    if density is not None:
        return bool(density)
    if all(_spread(each, k) <= slack for k, each in enumerate(widths, 1)):
        return False
    sizes = np.broadcast_to(functools.reduce(np.multiply, widths), heights.shape)
    sizes, heights = (each.reshape(len(heights), -1) for each in (sizes, heights))
    totals = np.einsum("ij,ij->i", heights, sizes)
    for row in np.flatnonzero(np.abs(totals - 1) < _INTEGRATES_TO_ONE)[:1].tolist():
        if np.ptp(sizes[row, heights[row] > 0]) > 0:
            raise InversionError(
                f"The bins differ in size, and `counts` integrates to {totals[row]:.6g} over them, "
                "as densities do. Pass density=True if it holds densities, or density=False if it "
                "holds the mass of each bin."
            )
    return False


def _spread(widths: Floats, axis: int) -> float:
    if widths.size == widths.shape[axis]:
        return widths.item(widths.argmax()) - widths.item(widths.argmin())
    return np.ptp(widths, axis=axis).max()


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
