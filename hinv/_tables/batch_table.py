"""What the tables of a batch share, and the one of tabulated laws, with a law in each row."""

import abc
import enum
import functools
import math
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple, Self

import numpy as np

from .._numerics.floats import Floats, Indices
from .kernels import batch_reference as layout
from .kernels.backends import backend, run
from .kernels.batch_reference import accumulate, bisect, map_tabulated, signed_sums
from .kernels.rows import Ask, mass_between, nearer_tail, of_signed, unsigned
from .many_laws import ManyLaws, Moments, Parameters
from .table import TABULATED, Arrays, require

# The most numbers in a batch's data. With their sums they take 8 GB.
MAX_WEIGHTS = 500_000_000
# Values that are summed at once, which bounds the memory of the NumPy back end.
CHUNK = 2**16
# A guide halves the time of a draw, and costs as much for each key. So only a table with this many
# keys at most gets one, once it is asked for many points.
_MOST_GUIDED = 2**21
_MANY_POINTS = 1024

NOTHING = np.empty(0)


class BatchTable(ManyLaws):
    """A quantile function of u and of a law's index."""

    @abc.abstractmethod
    def __len__(self) -> int: ...

    @abc.abstractmethod
    def map(self, u: Floats, index: Floats, x: Floats, mode: int) -> int:
        """Fill the flat array x, and return the flags raised. One index may serve all points."""

    @property
    def kernel(self) -> "BatchTable":
        """The object that has `map`."""
        return self

    @property
    def ranges(self) -> tuple[tuple[int, int]]:
        """The least and the greatest index."""
        return ((0, len(self) - 1),)


class CellShape(enum.IntEnum):
    """How the mass of a tabulated law lies."""

    ATOMS = 0  # on the values of the grid
    FLAT = 1  # evenly between its points, so that a cell of no width is an atom
    LINEAR = 2  # under a line through the weights at its points


class _InCells(NamedTuple):
    cell: Indices
    start: Floats
    end: Floats
    before: Floats  # the signed probabilities at both ends
    after: Floats
    tilt: Floats  # the density at the end, over the sum of those at both ends


@dataclass(frozen=True, eq=False)
class Tabulated(BatchTable):
    """A law for each row of `weights`, which are 1 at most. `grid` rises, and may be one row."""

    shape: int
    grid: Floats
    weights: Floats
    keys: Floats = field(init=False)  # see batch_reference.py

    # It has no fit, so these only bound the rounding of its sums.
    u_resolution = 1e-12
    tail_resolution = 1e-3
    tail_limits = (2.0**-53, 2.0**-53)

    def __post_init__(self) -> None:
        grid, weights = (
            np.require(each, np.float64, ["C", "A"]) for each in (self.grid, self.weights)
        )
        vars(self).update(grid=grid, weights=weights, order=int(self.shape), backend=backend())
        points = weights.shape[1] + (self.shape != CellShape.LINEAR)
        keys = np.empty((len(self), points))
        room = np.empty(2 * points)
        step = 1 + CHUNK // points
        widths = self._widths(grid[:1])
        for at in range(0, len(self), step):
            part = np.s_[at : at + step]
            widths = self._widths(grid[part]) if len(grid) > 1 else widths
            run(
                self.backend, accumulate, (points,), weights[part], widths, keys[part].ravel(), room
            )
        vars(self)["keys"] = keys

    version = TABULATED

    @classmethod
    def from_arrays(cls, arrays: Arrays) -> Self:
        shape = int(arrays["shape"])
        grid = arrays["grid"]
        weights = arrays["weights"]
        require(shape=shape in list(CellShape), weights=are_weights(weights))
        fits = len(grid) in (1, len(weights)) and grid.shape[1] == weights.shape[1] + (
            shape == CellShape.FLAT
        )
        require(grid=fits and grid_rises(grid, shape))
        table = cls(shape, grid, weights)
        require(weights=not table.is_empty.any())
        return table

    def _widths(self, grid: Floats) -> Floats:
        if self.shape != CellShape.LINEAR:
            return NOTHING
        widths = np.diff(grid)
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
    def _guide(self) -> Floats:
        is_small = self.keys.size <= _MOST_GUIDED and self.keys.shape[1] <= 2**16
        return layout.guide_of(self.keys) if is_small else NOTHING

    @functools.cached_property
    def _cell_ends(self) -> tuple[Floats, Floats]:
        grid = self.grid.ravel()
        return (grid, grid) if self.shape == CellShape.ATOMS else (grid[:-1], grid[1:])

    def map(
        self, u: Floats, index: Floats, x: Floats, mode: int, *,
        stride: int = 1, cells: Floats = NOTHING, ends: Sequence[Floats] | None = None,
    ) -> int:  # fmt: skip
        """Also take every `stride`-th point only, note its cell, or use other ends of the cells."""
        keys = self.keys
        step = self.grid.shape[1] * (len(self.grid) > 1)
        heights = self.weights.ravel() if self.shape == CellShape.LINEAR else NOTHING
        guide = self._guide if u.size >= _MANY_POINTS else NOTHING
        arrays = keys.ravel(), guide, heights, *(ends or self._cell_ends), u, index, x, cells
        return run(self.backend, map_tabulated, (keys.shape[1], step, mode, stride), *arrays)

    @functools.cached_property
    def has_atoms(self) -> bool:
        if self.shape != CellShape.FLAT:
            return self.shape == CellShape.ATOMS
        return bool(((self.grid[:, 1:] == self.grid[:, :-1]) & (self.weights > 0)).any())

    def flat_below(self, theta: Parameters) -> Any:
        return 0.0, 0.0

    def _in_cells(self, x: Floats, theta: Parameters) -> "_InCells":
        index = theta[0].astype(np.intp)
        low, high = self._cell_ends
        first = index * self.grid.shape[1] * (len(self.grid) > 1)
        place = bisect(first, self.keys.shape[1] - 1, lambda place: low[place] <= x)
        cell = place - first
        before, after = (-signed_sums(self.keys[index, cell + more]) for more in (0, 1))
        tilt = np.full(x.size, 0.5)
        if self.shape == CellShape.LINEAR:
            left, right = self.weights[index, cell], self.weights[index, cell + 1]
            tilt = np.nan_to_num(right / (left + right))
        return _InCells(cell, low[place], high[place], before, after, tilt)

    def cell_of(self, x: Floats, theta: Parameters) -> Indices:
        """Return the last cell of each law that starts at or under its x, or else the first."""
        return self._in_cells(x, theta).cell

    def signed_tail(self, x: Floats, theta: Parameters) -> Floats:
        _, start, end, before, after, tilt = self._in_cells(x, theta)
        mass = mass_between(before, after)
        s = (x - start) / (end - start)
        rest = (end - x) / (end - start)
        below = unsigned(before) + mass * s * (2 * (1 - tilt) + s * (2 * tilt - 1))
        above = of_signed(after, Ask.SF) + mass * rest * (2 * tilt + rest * (1 - 2 * tilt))
        return np.select([x >= end, x > start], [after, nearer_tail(below, above)], before)

    def density(self, x: Floats, theta: Parameters) -> Floats:
        _, start, end, before, after, tilt = self._in_cells(x, theta)
        height = 2 * ((1 - tilt) * (end - x) + tilt * (x - start)) / (end - start)
        is_inside = (x >= start) & (x <= end) & (start < end)
        return np.where(is_inside, mass_between(before, after) * height / (end - start), 0)

    def masses(self, x: Floats, theta: Parameters) -> Floats:
        if not self.has_atoms:
            return np.zeros(x.size)
        # Only cells of no width count, and not the sliver of the one that ends at x.
        earlier = self._in_cells(np.nextafter(x, -np.inf), theta)
        before = np.where(earlier.start < x, earlier.after, earlier.before)
        is_border = self._in_cells(x, theta).start == x
        return np.where(is_border, mass_between(before, self.signed_tail(x, theta)), 0)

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


def grid_rises(grid: Floats, shape: int) -> bool:
    if shape == CellShape.ATOMS:
        return bool((grid[..., 1:] >= grid[..., :-1]).all() and grid.min() > -math.inf)
    steps = np.diff(grid)
    return bool(steps.size and steps.min() >= 0 and steps.max() < math.inf)


def are_weights(weights: Floats) -> bool:
    return bool(weights.size and weights.min() >= 0 and weights.max() <= 1)
