"""Read tabulated laws, one a row, with no loop over the rows.

These checks only find the first bad row. The form of `Distribution` with the same name says what is
wrong with it, so that both take the same data.
"""

import functools
from collections.abc import Callable
from typing import Any, NoReturn

import numpy as np

from .._derived.distribution import Distribution
from .._errors import InversionError
from .._inputs.candidates import only
from .._inputs.description import on_cells
from .._inputs.from_tables import as_densities, check_rest, has_a_rest
from .._laws.piecewise import Cells
from .._numerics.arguments import as_numbers, rounding_share
from .._numerics.floats import Floats, all_inside
from .._numerics.foreign import is_lazy, refuse_unpaired
from .._tables.limits import MAX_WEIGHTS
from .tables.batch_table import CHUNK, CellShape, Tabulated
from .tables.samples import Samples

_NAMES = {
    CellShape.LINEAR: ("x", "pdf"),
    CellShape.FLAT: ("edges", "counts"),
    CellShape.ATOMS: ("values", "weights"),
}
FORMS: dict[int, Callable[[Any, Any], Distribution]] = {
    CellShape.LINEAR: Distribution.from_points,
    CellShape.FLAT: lambda edges, counts: Distribution.from_histogram(counts, edges, density=False),
    CellShape.ATOMS: Distribution.from_weights,
}
# No row is scaled up by more than 2 to this power, which would overflow.
_MOST_DOUBLINGS = 1000
_EXACT_INTEGERS = 2.0**53


def tabulated(shape: CellShape, grid: Any, weights: Any, density: Any = False) -> Tabulated:
    """Return the table of the user's data."""
    grid, weights = _matrices(_NAMES[shape], grid, weights)
    refuse = functools.partial(_refuse, FORMS[shape], grid, weights)
    with np.errstate(all="ignore"):
        if density is None and grid.shape[1] == weights.shape[1] + 1:
            widths = np.ma.filled(np.abs(np.diff(grid.astype(np.float64))), 0)
            slack = rounding_share(grid.dtype) * np.abs(grid).max()
            density = as_densities(None, np.ma.filled(weights, 0), [widths], slack)
        table = Tabulated(
            int(shape), *_cleaned(shape, grid, weights, refuse, density=bool(density))
        )
    if np.count_nonzero(table.is_empty):
        refuse(int(table.is_empty.argmax()))
    return table


def of_cdfs(x: Any, cdf: Any, rest: Any) -> Tabulated:
    """Return the table of CDFs at points."""
    check_rest(rest, "cdf")
    refuse_unpaired({"x": x, "cdf": cdf}, may_differ=True)
    cdf = cdf if is_lazy(cdf) else as_numbers("cdf", cdf)
    x = x if is_lazy(x) else as_numbers("x", x)
    if cdf.ndim == 1 and x.ndim == 2:  # stored quantiles share their levels
        levels = np.ma.asarray(as_numbers("cdf", cdf))
        shape = len(x), levels.size
        mask = np.broadcast_to(np.ma.getmaskarray(levels), shape)
        cdf = np.ma.MaskedArray(np.broadcast_to(levels.data, shape), mask)
    x, cdf = _matrices(("x", "cdf"), x, cdf)
    refuse = functools.partial(
        _refuse, lambda x, cdf: Distribution.from_points(x, cdf=cdf, rest="atom"), x, cdf
    )
    with np.errstate(all="ignore"):
        points, values = _cleaned(CellShape.LINEAR, x, cdf, refuse)
    levelled = np.maximum.accumulate(values, axis=1)
    dips = (levelled - values).max(axis=1) > rounding_share(cdf.dtype) * levelled[:, -1]
    if dips.any():
        refuse(int(dips.argmax()))
    is_masked = np.ma.getmaskarray(x) | np.ma.getmaskarray(cdf)
    reached = np.ma.getdata(cdf).max(axis=1, where=~is_masked, initial=0).astype(np.float64)

    def place(row: int) -> str:
        return f"in row {row}, at x = {points[row % len(points), -1]:.6g}"

    is_left = has_a_rest(reached, rest, rounding_share(cdf.dtype), place)
    # An atom at the first or the last point is a cell of no width.
    grid = [points[:, :1], points]
    weights = [np.diff(levelled, prepend=0)]
    if is_left.any():
        scale = levelled[:, -1] / reached
        grid.append(points[:, -1:])
        weights.append(np.where(is_left, scale * (1 - reached), 0)[:, None])
        scale_rows(np.hstack(weights), scaled := np.empty((len(cdf), points.shape[1] + 1)))
        weights = [scaled]
    return Tabulated(int(CellShape.FLAT), np.hstack(grid), np.hstack(weights))


def _matrices(names: tuple[str, str], grid: Any, weights: Any) -> tuple[np.ndarray, np.ndarray]:
    grid_name, name = names
    refuse_unpaired({grid_name: grid, name: weights}, may_differ=True)
    # The size of a lazy array is checked before it is computed.
    grid = grid if is_lazy(grid) else as_numbers(grid_name, grid)
    weights = weights if is_lazy(weights) else as_numbers(name, weights)
    if weights.size + grid.size > MAX_WEIGHTS:
        raise InversionError(
            f"`{name}` and `{grid_name}` hold {weights.size + grid.size:,} numbers, and a batch "
            f"can hold {MAX_WEIGHTS:,}. Split the rows among several batches."
        )
    grid = as_numbers(grid_name, grid)
    weights = as_numbers(name, weights)
    if weights.ndim != 2 or not len(weights):
        raise InversionError(
            f"`{name}` has shape {weights.shape}, but must be a matrix with one law in each row. "
            "For one law, use the method of the same name in hinv.Distribution."
        )
    if grid.ndim not in (1, 2) or len(grid := grid[None] if grid.ndim == 1 else grid) not in (
        1,
        len(weights),
    ):
        raise InversionError(
            f"`{grid_name}` has shape {grid.shape}. It must be one row that all laws share, or "
            f"have a row for each of the {len(weights)} in `{name}`."
        )
    return grid, weights


def row_of(table: Any, index: int) -> Distribution:
    """Return one row as a law, which shares no arithmetic with the batch."""
    if isinstance(table, Samples):
        method: Any = "steps" if table.is_discrete else "linear"
        return Distribution.from_samples(table.sample(index), method=method)
    grid = table.grid[index % len(table.grid)]
    weights = table.weights[index]
    if table.shape == CellShape.FLAT and table.has_atoms:
        adapter = only(on_cells, Cells(grid[:-1], grid[1:], weights))
        return Distribution._of("from_points", f"row {index}", adapter)
    if table.shape == CellShape.FLAT:  # a masked edge has left a bin of no width
        grid, weights = np.unique(grid), weights[np.diff(grid) > 0]
    return FORMS[table.shape](grid, weights)


def _refuse(
    form: Callable[[Any, Any], Any], grid: np.ndarray, weights: np.ndarray, row: int
) -> NoReturn:
    cause = "It has no mass that floats can hold."
    try:
        form(grid[row % len(grid)], weights[row])
    except InversionError as error:
        cause = str(error)
    raise InversionError(f"In row {row}: {cause}")


def _cleaned(
    shape: CellShape, grid: np.ndarray, weights: np.ndarray, refuse: Callable[[int], NoReturn],
    *, density: bool = False,
) -> tuple[Floats, Floats]:  # fmt: skip
    """Return private copies, with rising points and with weights that are 1 at most."""
    least = 1 if shape == CellShape.ATOMS else 2
    if grid.shape[1] < least or shape.weights_for(grid.shape[1]) != weights.shape[1]:
        refuse(0)
    is_masked = np.ma.is_masked(grid) or (shape == CellShape.LINEAR and np.ma.is_masked(weights))
    is_shared = len(grid) == 1 and not is_masked
    step = 1 + CHUNK // weights.shape[1]
    all_x = np.empty((1 if is_shared else len(weights), grid.shape[1]))
    scaled = np.empty(weights.shape)
    for at in range(0, len(weights), step):
        part = np.s_[at : at + step]
        given = grid[part] if len(grid) > 1 else grid
        heights = np.ma.filled(weights[part], 0)
        if is_masked:
            given, heights = _without_masked(shape, given, weights[part])
        if not (is_shared and at):
            x, order, is_bad = _in_order(shape, np.ma.getdata(given), repeats=is_masked)
            all_x[np.s_[:] if is_shared else part] = x
        if order is not None:
            cells = np.minimum(order[:, 1:], order[:, :-1]) if shape == CellShape.FLAT else order
            heights = np.take_along_axis(heights, cells, axis=1)
        wrong = is_bad | scale_rows(heights, scaled[part])
        if np.count_nonzero(wrong):
            refuse(at + int(wrong.argmax()))
        if density:
            scaled[part] *= np.diff(x) / np.diff(x).max(axis=1, keepdims=True)
    return all_x, scaled


def scale_rows(weights: np.ndarray, scaled: Floats) -> Any:
    """Scale each row exactly so that its largest is near 1, and say which rows are no weights."""
    most = weights.max(axis=1).astype(np.float64)
    least = np.zeros(1)
    factor = np.ldexp(1.0, np.minimum(-np.frexp(most)[1], _MOST_DOUBLINGS))
    np.multiply(weights, factor[:, None], out=scaled, casting="unsafe")
    if not weights.item(weights.argmin()) >= 0:
        least = weights.min(axis=1)
        np.maximum(scaled, 0, out=scaled)
    elif all_inside(most, 0):
        return False
    return ~((least >= -rounding_share(weights.dtype) * most) & (most > 0) & (most < np.inf))


def _in_order(shape: CellShape, given: np.ndarray, *, repeats: bool) -> tuple[Floats, Any, Any]:
    """Return rising points, the order that their weights must take, and which rows are bad."""
    x = given.astype(np.float64)
    order = None
    is_small = all_inside(x, -_EXACT_INTEGERS, _EXACT_INTEGERS)
    if is_small and np.count_nonzero(x[:, 1:] > x[:, :-1]) == x.size - len(x):
        return x, None, False
    if shape == CellShape.ATOMS:
        is_bad = ~(x > -np.inf).all(axis=1)
        if given.dtype.kind in "iu" and not is_small:
            is_bad |= (x.astype(object) != given.astype(object)).any(axis=1)
        if (x[:, 1:] < x[:, :-1]).any():
            order = x.argsort(axis=1, kind="stable")
    else:
        falls = x[:, -1:] < x[:, :1]
        steps = np.diff(x)
        steps = np.where(falls, -steps, steps)
        rising = steps >= 0 if repeats or shape == CellShape.LINEAR else steps > 0
        is_bad = ~(rising & (steps < np.inf)).all(axis=1)
        if falls.any():
            order = np.abs(np.arange(x.shape[1]) - falls * (x.shape[1] - 1))
    return x if order is None else np.take_along_axis(x, order, axis=1), order, is_bad


def _without_masked(shape: CellShape, grid: np.ndarray, weights: np.ndarray) -> tuple[Any, Any]:
    """Let each masked point repeat a sound one, which makes a cell of no width and no mass."""
    masked = np.broadcast_to(np.ma.getmaskarray(grid), (len(weights), grid.shape[1]))
    heights = np.ma.filled(weights, 0)
    if shape == CellShape.LINEAR:
        masked = masked | np.ma.getmaskarray(weights)
    sound = np.where(masked, masked.argmin(axis=1, keepdims=True), np.arange(grid.shape[1]))
    sound = np.maximum.accumulate(sound, axis=1)
    x = np.take_along_axis(np.ma.getdata(grid), sound, axis=1)
    if shape == CellShape.LINEAR:
        return x, np.take_along_axis(heights, sound, axis=1)
    return x, np.where(
        masked if shape == CellShape.ATOMS else masked[:, 1:] | masked[:, :-1], 0, heights
    )
