"""A family from a tabulated density at each of some parameters, with mixtures in between."""

import functools
import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from .._numerics.floats import Floats, Indices
from .batch_table import CellShape, Tabulated
from .family_table import FamilyTable, StagedKernel
from .grids import RowMixture
from .kernels.rows import Mode, signed
from .many_laws import Moments, Parameters, mixed_moments, mixed_tails
from .table import TABULATED_FAMILY, Arrays, require

# The most densities. The table takes 130 bytes for each, or twice that if each row has its own x.
MAX_DENSITIES = 10_000_000
_NEXT_ROW = np.array([0.0, 1])


@dataclass(frozen=True, eq=False)
class TabulatedFamily(FamilyTable):
    """The rising parameters, and their laws as `Tabulated` has them."""

    parameters: Floats
    grid: Floats
    weights: Floats

    version = TABULATED_FAMILY
    order = int(CellShape.LINEAR)
    u_resolution = Tabulated.u_resolution
    tail_limits = Tabulated.tail_limits
    has_atoms = False

    def __post_init__(self) -> None:
        rows = Tabulated(CellShape.LINEAR, self.grid, self.weights)
        vars(self).update(_rows=rows, backend=rows.backend)
        vars(self)["kernel"] = _MixtureKernel(self)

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
        return cells, own + sum(each.nbytes for each in self.kernel.mixture)

    @property
    def borders(self) -> list[Floats]:
        """The parameters of the rows."""
        return [self.parameters]

    def between(self, theta: Floats) -> tuple[Indices, Floats]:
        """Return the row before each parameter, and the weights of that row and of the next."""
        row = self.parameters[1:-1].searchsorted(theta, side="right")
        start = self.parameters[row]
        end = self.parameters[row + 1]
        return row, np.array([end - theta, theta - start]) / (end - start)

    def _of_both(self, method: Any, theta: Parameters, *x: Floats) -> tuple[Floats, Floats]:
        row, weights = self.between(theta[0])
        return weights, np.array([method(*x, [row + more]) for more in _NEXT_ROW])

    def signed_tail(self, x: Floats, theta: Parameters) -> Floats:
        return mixed_tails(*self._of_both(self.rows.signed_tail, theta, x))

    def density(self, x: Floats, theta: Parameters) -> Floats:
        weights, densities = self._of_both(self.rows.density, theta, x)
        return (weights * densities).sum(axis=0)

    def masses(self, x: Floats, theta: Parameters) -> Floats:
        return np.zeros(x.size)

    def flat_below(self, theta: Parameters) -> Any:
        return 0.0, 0.0

    def moments(self, theta: Parameters) -> Moments:
        """Return those of each law, which are exact."""
        return Moments(*mixed_moments(*self._of_both(self.rows.moments, theta)))


class _MixtureKernel(StagedKernel):
    """Each pair of rows stands on one grid, and again in a mirror for the upper tail's digits."""

    def __init__(self, table: TabulatedFamily) -> None:
        super().__init__(table.ranges, (5e-324, 5e-324))
        self._between = functools.partial(TabulatedFamily.between, table)
        self._backend = table.backend
        rows = table.rows
        self._is_shared = len(rows.grid) == 1
        if self._is_shared:
            self._grid = rows.grid
            each = [(row, rows.grid[0]) for row in range(len(rows))]
        else:
            self._grid = np.sort(np.hstack([rows.grid[:-1], rows.grid[1:]]))
            each = [(row + k, grid) for row, grid in enumerate(self._grid) for k in (0, 1)]
        left, right = np.stack([_on_cells(rows, row, grid) for row, grid in each], axis=1)
        forward = np.stack([left, (right - left) / 2], axis=-1)
        mirrored = np.stack([right, (left - right) / 2], axis=-1)[:, ::-1]
        self.mixture = RowMixture.of(np.concatenate([forward, mirrored]))

    def _values(self, u: Floats, theta: Sequence[Floats], mode: int) -> Floats:
        p = signed(u, mode)
        is_upper = ~np.signbit(p)
        row, weights = self._between(np.broadcast_to(theta[0], u.shape))
        first = row * (1.0 if self._is_shared else 2.0) + is_upper * (len(self.mixture.sums) // 2)
        cell, t = self.mixture.solve(self._backend, (first, _NEXT_ROW), weights, np.abs(p))
        cell = np.where(is_upper, self._grid.shape[1] - 2 - cell, cell)
        pair = 0 if self._is_shared else row
        start = self._grid[pair, cell]
        end = self._grid[pair, cell + 1]
        step = np.where(p == 0, 0, t) * (end - start)
        return np.where(is_upper, end - step, start + step).clip(start, end)

    def _ends(self, upper: Any, theta: Sequence[Floats]) -> Floats:
        return self._values(np.where(upper, 0.0, -0.0), theta, Mode.SIGNED)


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
