"""What batches and grids keep in their archives, and the checks of what is read back."""

import math
from typing import Any

import numpy as np

from .._table import batch_reference as layout
from .._table import sections
from .._table.batch_table import BatchTable, Bundle, CellShape, Tabulated
from .._table.grids import Grid
from .._table.rows import COLUMNS, CONSTANT, Floats
from .._table.sections import Sections
from .._table.surface_reference import Link
from .._table.table import Origin
from .archive import BUNDLE, GRID, SECTIONS, TABULATED, Archived, Arrays, require
from .tables import are_numbers, check_quantiles

KINDS: dict[int, Any] = {TABULATED: Tabulated, BUNDLE: Bundle, GRID: Grid, SECTIONS: Sections}
VERSIONS = {kind: version for version, kind in KINDS.items()}
# No coefficient is this large. Under it, their sums stay finite.
_LARGEST = 1e306


def archived(table: BatchTable | Grid | Sections, origin: Origin) -> Archived:
    """Return the version and the members of the table's archive."""
    values = table.fields() | origin._asdict()
    if isinstance(table, Bundle):
        values["bundled_rows"] = table.rows
    elif isinstance(table, Grid):
        values["sizes"], values["weights"] = table.weights.shape, table.weights.reshape(1, -1)
        values["grid"] = np.concatenate(table.axes)[None]
    return VERSIONS[type(table)], values


def assemble(arrays: Arrays) -> Any:
    """Return the table of an archive, if all of it is sound."""
    read = {TABULATED: _tabulated, BUNDLE: _bundle, GRID: _grid, SECTIONS: _sections}
    with np.errstate(all="ignore"):
        return read[int(arrays["version"])](arrays)


def _rises(grid: Floats, shape: int) -> bool:
    if shape == CellShape.ATOMS:
        return bool((grid[..., 1:] >= grid[..., :-1]).all() and grid.min() > -math.inf)
    steps = np.diff(grid)
    return bool(steps.size and steps.min() >= 0 and steps.max() < math.inf)


def _are_weights(weights: Floats) -> bool:
    return bool(weights.size and weights.min() >= 0 and weights.max() <= 1)


def _tabulated(arrays: Arrays) -> Tabulated:
    shape, grid, weights = int(arrays["shape"]), arrays["grid"], arrays["weights"]
    require(shape=shape in list(CellShape), weights=_are_weights(weights))
    fits = len(grid) in (1, len(weights)) and grid.shape[1] == weights.shape[1] + (
        shape == CellShape.FLAT
    )
    require(grid=fits and _rises(grid, shape))
    table = Tabulated(shape, grid, weights)
    require(weights=not table.is_empty.any())
    return table


def _bundle(arrays: Arrays) -> Bundle:
    rows, laws, accuracies = arrays["bundled_rows"], arrays["laws"], arrays["accuracies"]
    require(
        bundled_rows=rows.shape[1] == COLUMNS and are_numbers(rows, True),
        laws=laws.shape[1] == COLUMNS and len(laws) and not np.isnan(laws).any(),
        accuracies=accuracies.shape == (len(laws), 5)
        and np.isin(accuracies[:, 0], (1, 3, 5)).all()
        and ((accuracies[:, 1:] > 0) & (accuracies[:, 1:] <= 0.5)).all(),
    )
    places = laws[:, : layout.OFFSET]
    require(
        laws=np.array_equal(np.append(places[:, 0], len(rows)), np.append(0, places[:, 2]))
        and (np.diff(places) > 0).all()
        and not (places % 1).any()
        and np.isfinite(laws[:, layout.OFFSET]).all()
    )
    for first, middle, end, offset, low, high in laws[:, : layout.FLAG_BELOW].tolist():
        own = rows[int(first) : int(end)]
        require(bundled_rows=own[:, CONSTANT].min() > -math.inf)
        check_quantiles(own, int(middle - first), (low, high), offset)
    return Bundle(rows, laws, accuracies)


def _grid(arrays: Arrays) -> Grid:
    shape, sizes = int(arrays["shape"]), arrays["sizes"].tolist()
    grid, weights = arrays["grid"].ravel(), arrays["weights"]
    require(
        shape=shape in (CellShape.FLAT, CellShape.LINEAR),
        sizes=sizes and min(sizes) > 0 and math.prod(sizes) == weights.size,
        weights=_are_weights(weights),
    )
    ends = np.cumsum(np.add(sizes, shape == CellShape.FLAT))
    axes = np.split(grid, ends[:-1])
    require(grid=ends[-1] == grid.size and all(_rises(axis, shape) for axis in axes))
    table = Grid(shape, tuple(axes), weights.reshape(sizes))
    require(weights=not table.is_empty)
    return table


def _sections(arrays: Arrays) -> Sections:
    strips, curves, grid, weights = (
        arrays[name] for name in ("strips", "curves", "grid", "weights")
    )
    count, cells = len(grid), grid.shape[1] - 1
    require(
        u_resolution=0 < arrays["u_resolution"] < 1,
        strips=count and strips.shape == (count, sections.STRIP_COLUMNS),
        curves=curves.shape == (count, sections.CURVES, sections.TERMS),
        grid=_rises(grid, CellShape.FLAT) and np.abs(grid).max() < _LARGEST,
        weights=weights.shape == (count * sections.TERMS, cells * sections.POWERS),
    )
    require(
        strips=np.isfinite(strips).all()
        and (np.diff(strips[:, : sections.END + 1].ravel()) >= 0).all()
        and np.isin(strips[:, sections.LINK], range(Link.INTEGERS)).all(),
        curves=(np.abs(curves) < _LARGEST).all(),
        weights=(np.abs(weights) < _LARGEST / weights.size).all(),
    )
    return Sections(strips, curves, grid, weights, float(arrays["u_resolution"]))
