"""What the tables of a batch share, and the one of tabulated laws, with a law in each row."""

import abc
import enum
import functools
import math
from dataclasses import dataclass, field
from typing import Any, Self

import numpy as np

from ..._numerics.floats import EMPTY, Floats, Indices, plain
from ..._tables.kernels.backends import Kernel, backend, run
from ..._tables.kernels.loops import Parameters
from ..._tables.table import TABULATED, Arrays, require
from ..kernels.cells_reference import CellsReference, accumulate
from .many_laws import ManyLaws, Moments

# Values that are summed at once, which bounds the memory of the NumPy back end.
CHUNK = 2**16


class BatchTable(ManyLaws):
    """A quantile function of u and of a law's index."""

    @abc.abstractmethod
    def __len__(self) -> int: ...

    is_whole = True

    @property
    def ranges(self) -> tuple[tuple[int, int]]:
        """The least and the greatest index."""
        return ((0, len(self) - 1),)


class CellShape(enum.IntEnum):
    """How the mass of a tabulated law lies."""

    ATOMS = 0  # on the values of the grid
    FLAT = 1  # evenly between its points, so that a cell of no width is an atom
    LINEAR = 2  # under a line through the weights at its points

    def weights_for(self, points: int) -> int:
        """Return the number of weights that a grid of so many points takes."""
        return points - 1 if self == CellShape.FLAT else points


class OnCells(BatchTable):
    """Laws whose mass lies in cells, which are found by their keys. See cells_reference.py."""

    shape: int

    # It has no fit, so these only bound the rounding of its sums.
    u_resolution = 1e-12
    tail_resolution = 1e-3
    tail_limits = (2.0**-53, 2.0**-53)

    @property
    def is_discrete(self) -> bool:
        return self.shape == CellShape.ATOMS


@dataclass(frozen=True, eq=False)
class Tabulated(OnCells, versions=(TABULATED,)):
    """A law for each row of `weights`, which are 1 at most. `grid` rises, and may be one row."""

    shape: int
    grid: Floats
    weights: Floats
    keys: Floats = field(init=False)  # see cells_reference.py

    def __post_init__(self) -> None:
        grid, weights = plain(self.grid), plain(self.weights)
        vars(self).update(grid=grid, weights=weights, order=int(self.shape), backend=backend())
        points = weights.shape[1] + (0 if self.shape == CellShape.LINEAR else 1)
        keys = np.empty((len(self), points))
        room = np.empty(2 * points)
        step = 1 + CHUNK // points
        widths = self._widths(grid[:1])
        for at in range(0, len(self), step):
            part = np.s_[at : at + step]
            widths = self._widths(grid[part]) if len(grid) > 1 else widths
            given = weights[part], widths
            run(self.backend, accumulate, (points,), given, keys[part].ravel(), room)
        vars(self)["keys"] = keys
        vars(self)["kernel"] = self.kernel_with(*cell_ends(self.shape, grid.ravel()))

    def kernel_with(self, low: Floats, high: Floats) -> Kernel:
        """Return the kernel whose cells have these ends."""
        numbers = self.keys.shape[1], self.grid.shape[1] if len(self.grid) > 1 else 0
        heights = self.weights.ravel() if self.shape == CellShape.LINEAR else EMPTY
        return self._kernel_of(
            CellsReference, None, numbers, EMPTY, self.keys.ravel(), heights, low, high
        )

    @classmethod
    def from_arrays(cls, arrays: Arrays) -> Self:
        shape = int(arrays["shape"])
        grid = arrays["grid"]
        weights = arrays["weights"]
        require(shape=shape in list(CellShape), weights=are_weights(weights))
        fits = (
            len(grid) in (1, len(weights))
            and CellShape(shape).weights_for(grid.shape[1]) == weights.shape[1]
        )
        require(grid=fits and grid_rises(grid, shape))
        table = cls(shape, grid, weights)
        require(weights=not table.is_empty.any())
        return table

    def _widths(self, grid: Floats) -> Floats:
        if self.shape != CellShape.LINEAR:
            return EMPTY
        widths = grid[:, 1:] - grid[:, :-1]
        return np.ldexp(widths, -np.frexp(widths.max(axis=1, keepdims=True))[1])

    def __len__(self) -> int:
        return len(self.weights)

    @property
    def is_empty(self) -> Any:
        """For each row, whether it has no mass."""
        return np.isnan(self.keys[:, 0])

    @property
    def size(self) -> tuple[int, int]:
        """The number of cells, and of bytes."""
        keys = self.keys
        return keys.size - len(self), keys.nbytes + self.weights.nbytes + self.grid.nbytes

    @functools.cached_property
    def integer_range(self) -> tuple[int, int] | None:
        """The least and the greatest variate, if all variates are integers."""
        if self.shape != CellShape.ATOMS:
            return None
        used = self.weights > 0
        values = self.grid[used if len(self.grid) > 1 else used.any(axis=0, keepdims=True)]
        if not (np.isfinite(values).all() and (values == np.floor(values)).all()):
            return None
        return int(values.min()), int(values.max())

    @functools.cached_property
    def has_atoms(self) -> bool:
        if self.shape != CellShape.FLAT:
            return self.shape == CellShape.ATOMS
        return bool(((self.grid[:, 1:] == self.grid[:, :-1]) & (self.weights > 0)).any())

    def moments(self, theta: Parameters) -> Moments:
        """Return those of each law, which are exact."""
        index = theta[0].astype(np.intp)
        found = np.zeros((len(Moments._fields), index.size))
        count = 1 + CHUNK // self.weights.shape[1]
        for at in range(0, index.size, count):
            found[:2, at : at + count] = self._moments(index[at : at + count])
        return Moments(*found)

    def _moments(self, index: Indices) -> tuple[Floats, Floats]:
        masses = self.weights[index]
        centres = self.grid[index % len(self.grid)]
        spreads: Any = 0.0
        if self.shape != CellShape.ATOMS:
            widths = np.diff(centres)
            tilt: Any = 0.5
            if self.shape == CellShape.LINEAR:
                sums = masses[:, :-1] + masses[:, 1:]
                tilt = np.nan_to_num(masses[:, 1:] / sums)
                masses = sums * (widths / widths.max(axis=1, keepdims=True))
            centres = centres[:, :-1] + widths * (1 + tilt) / 3
            spreads = widths**2 * (1 + 2 * tilt * (1 - tilt)) / 18
        masses = masses / masses.sum(axis=1, keepdims=True)
        centres = np.where(masses > 0, centres, 0)  # a value with no mass may be inf
        mean = (masses * centres).sum(axis=1)
        variance = (masses * (spreads + (centres - mean[:, None]) ** 2)).sum(axis=1)
        return mean, np.where(np.isinf(mean), np.inf, variance)


def cell_ends(shape: int, points: Floats) -> tuple[Floats, Floats]:
    """Return where each cell starts and ends."""
    return (points, points) if shape == CellShape.ATOMS else (points[:-1], points[1:])


def grid_rises(grid: Floats, shape: int) -> bool:
    if shape == CellShape.ATOMS:
        return bool((grid[..., 1:] >= grid[..., :-1]).all() and grid.min() > -math.inf)
    steps = np.diff(grid)
    return bool(steps.size and steps.min() >= 0 and steps.max() < math.inf)


def are_weights(weights: Floats, most: float = 1.0) -> bool:
    return bool(weights.size and weights.min() >= 0 and weights.max() <= most)
