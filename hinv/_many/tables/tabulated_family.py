"""A family from a tabulated density at each of some parameters, with mixtures in between."""

import functools
import math
from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from ..._numerics.floats import Floats
from ..._tables.kernels.loops import Parameters
from ..._tables.limits import MAX_DENSITIES
from ..._tables.table import TABULATED_FAMILY, Arrays, require
from ..kernels.mixed_reference import MixedReference, between
from .batch_table import CellShape, Tabulated
from .family_table import FamilyTable
from .many_laws import Moments, mixed_moments
from .row_mixture import RowMixture


@dataclass(frozen=True, eq=False)
class TabulatedFamily(FamilyTable, versions=(TABULATED_FAMILY,)):
    """The rising parameters, and their laws as `Tabulated` has them."""

    parameters: Floats
    grid: Floats
    weights: Floats

    order = int(CellShape.LINEAR)
    u_resolution = Tabulated.u_resolution
    tail_limits = Tabulated.tail_limits
    has_atoms = False

    def __post_init__(self) -> None:
        rows = Tabulated(CellShape.LINEAR, self.grid, self.weights)
        grid, mixture = _in_pairs(rows)
        vars(self).update(_rows=rows, backend=rows.backend, _bytes=sum(a.nbytes for a in mixture))
        arrays = np.require(self.parameters, np.float64, ["C", "A"]), grid, *mixture
        vars(self)["kernel"] = self._kernel_of(MixedReference, rows.kernel, grid.shape[1:], *arrays)

    @property
    def rows(self) -> Tabulated:
        """The laws at the parameters."""
        return vars(self)["_rows"]

    def to_arrays(self) -> dict[str, Any]:
        return self.fields() | {"shape": CellShape.LINEAR}

    @classmethod
    def from_arrays(cls, arrays: Arrays) -> Self:
        rows = Tabulated.from_arrays(arrays)
        steps = np.diff(parameters := arrays["parameters"])
        require(
            shape=rows.shape == CellShape.LINEAR,
            weights=rows.weights.size <= MAX_DENSITIES,
            parameters=parameters.size == len(rows) > 1 and 0 < steps.min() <= steps.max() < np.inf,
        )
        return cls(parameters, rows.grid, rows.weights)

    @property
    def size(self) -> tuple[int, int]:
        """The number of cells, and of bytes."""
        cells, own = self.rows.size
        return cells, own + vars(self)["_bytes"]

    @property
    def borders(self) -> list[Floats]:
        """The parameters of the rows."""
        return [self.parameters]

    def moments(self, theta: Parameters) -> Moments:
        """Return those of each law, which are exact."""
        row, weights = between(self.parameters, theta[0].ravel())
        each = np.array([self._of_the_rows.take(row + more, axis=1) for more in (0, 1)])
        return Moments(*mixed_moments(weights, each).reshape(len(Moments._fields), *theta[0].shape))

    @functools.cached_property
    def _of_the_rows(self) -> Floats:
        return np.array(self.rows.moments([np.arange(len(self.rows) + 0.0)]))


def _in_pairs(rows: Tabulated) -> tuple[Floats, RowMixture]:
    """Return the grids and the rows that `MixedReference` takes."""
    grid = rows.grid
    each = [(row, grid[0]) for row in range(len(rows))]
    if len(grid) > 1:
        grid = np.sort(np.hstack([grid[:-1], grid[1:]]))
        each = [(row + k, own) for row, own in enumerate(grid) for k in (0, 1)]
    left, right = np.stack([_on_cells(rows, row, own) for row, own in each], axis=1)
    forward = np.stack([left, (right - left) / 2], axis=-1)
    mirrored = np.stack([right, (left - right) / 2], axis=-1)[:, ::-1]
    return grid, RowMixture.of(np.concatenate([forward, mirrored]))


def _on_cells(rows: Tabulated, row: int, grid: Floats) -> Floats:
    """Return a row's normalised density at both ends of each cell, times the cell's width."""
    x = rows.grid[row % len(rows.grid)]
    heights = rows.weights[row]
    widths = np.diff(grid)
    own = x[1:-1].searchsorted(grid[:-1], side="right")
    is_inside = (grid[:-1] >= x[0]) & (grid[1:] <= x[-1]) & (widths > 0)
    with np.errstate(all="ignore"):
        s = (np.array([grid[:-1], grid[1:]]) - x[own]) / (x[own + 1] - x[own])
        ends = np.where(is_inside, (1 - s) * heights[own] + s * heights[own + 1], 0)
    ends *= widths / widths[is_inside].max()
    return ends / (math.fsum(ends.ravel().tolist()) / 2)
