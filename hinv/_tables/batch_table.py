"""What the tables of a batch share, and the one of tabulated laws, with a law in each row."""

import abc
import enum
import functools
import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import Any, Self

import numpy as np

from .._numerics.floats import Floats, Indices
from .kernels import batch_reference as layout
from .kernels.backends import backend, bind, run
from .kernels.batch_reference import (
    InCells,
    accumulate,
    ask_tabulated,
    in_cells,
    map_tabulated,
)
from .kernels.rows import MODES, Ask, mass_between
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

    @abc.abstractmethod
    def _bound(self, mode: int) -> Callable[..., float | None]:
        """Return `map` as a function of one u, one index and a place for the result."""

    @functools.cached_property
    def _at_one_point(self) -> list[Callable[..., float | None]]:
        return [self._bound(mode) for mode in MODES]

    def map_float(self, u: object, index: object, mode: int) -> float | None:
        """Return one value, or None if a number is no float or int, or raises a flag."""
        return self._at_one_point[mode](u, index, 0.0)

    @property
    def kernel(self) -> "BatchTable":
        """The object that has `map` and `map_float`."""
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


class OnCells(BatchTable):
    """Laws whose mass lies in cells, which are found by their keys. See batch_reference.py."""

    shape: int
    keys: Floats
    _numbers: tuple[int, int]  # the keys in a row, and the step from one row's grid to the next
    _cell_ends: tuple[Floats, Floats]
    _spans = NOTHING
    _heights = NOTHING

    # It has no fit, so these only bound the rounding of its sums.
    u_resolution = 1e-12
    tail_resolution = 1e-3
    tail_limits = (2.0**-53, 2.0**-53)

    @functools.cached_property
    def _guide(self) -> Floats:
        return NOTHING

    def map(
        self, u: Floats, index: Floats, x: Floats, mode: int, *,
        stride: int = 1, cells: Floats = NOTHING, ends: Sequence[Floats] | None = None,
    ) -> int:  # fmt: skip
        """Also take every `stride`-th point only, note its cell, or use other ends of the cells."""
        guide = self._guide if u.size >= _MANY_POINTS else NOTHING
        arrays = *self._arrays(guide, ends), u, index, x, cells
        return run(self.backend, map_tabulated, (*self._numbers, mode, stride), *arrays)

    def _arrays(self, guide: Floats = NOTHING, ends: Any = None) -> tuple[Floats, ...]:
        return self._spans, self.keys.ravel(), guide, self._heights, *(ends or self._cell_ends)

    def _bound(self, mode: int) -> Callable[..., float | None]:
        numbers = *self._numbers, mode, 1
        return bind(
            self.backend, map_tabulated, numbers, *self._arrays(), None, None, None, NOTHING
        )

    @property
    def is_discrete(self) -> bool:
        return self.shape == CellShape.ATOMS

    def flat_below(self, theta: Parameters) -> Any:
        return 0.0, 0.0

    def _in_cells(self, x: Floats, theta: Parameters) -> InCells:
        return in_cells(
            self._numbers, self._spans, self.keys.ravel(), *self._cell_ends, theta[0], x
        )

    def _ask(self, x: Floats, theta: Parameters, ask: int) -> Floats:
        found = x.copy()
        run(self.backend, ask_tabulated, (*self._numbers, ask), *self._arrays(), theta[0], found)
        return found

    @functools.cached_property
    def _tail_at(self) -> Callable[..., Any]:
        numbers = *self._numbers, Ask.SIGNED
        return bind(self.backend, ask_tabulated, numbers, *self._arrays(), None, None)

    def tail_float(self, x: float, theta: list[float]) -> float:
        return self._tail_at(*theta, x)

    def signed_tail(self, x: Floats, theta: Parameters) -> Floats:
        return self._ask(x, theta, Ask.SIGNED)

    def density(self, x: Floats, theta: Parameters) -> Floats:
        return self._ask(x, theta, Ask.PDF)

    def masses(self, x: Floats, theta: Parameters) -> Floats:
        if not self.has_atoms:
            return np.zeros(x.size)
        # Only cells of no width count, and not the sliver of the one that ends at x.
        earlier = self._in_cells(np.nextafter(x, -np.inf), theta)
        before = np.where(earlier.start < x, earlier.after, earlier.before)
        is_border = self._in_cells(x, theta).start == x
        return np.where(is_border, mass_between(before, self.signed_tail(x, theta)), 0)


@dataclass(frozen=True, eq=False)
class Tabulated(OnCells):
    """A law for each row of `weights`, which are 1 at most. `grid` rises, and may be one row."""

    shape: int
    grid: Floats
    weights: Floats
    keys: Floats = field(init=False)  # see batch_reference.py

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
        vars(self).update(
            keys=keys,
            _numbers=(points, grid.shape[1] if len(grid) > 1 else 0),
            _cell_ends=cell_ends(self.shape, grid.ravel()),
            _heights=weights.ravel() if self.shape == CellShape.LINEAR else NOTHING,
        )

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
    def has_atoms(self) -> bool:
        if self.shape != CellShape.FLAT:
            return self.shape == CellShape.ATOMS
        return bool(((self.grid[:, 1:] == self.grid[:, :-1]) & (self.weights > 0)).any())

    def cell_of(self, x: Floats, theta: Parameters) -> Indices:
        """Return the last cell of each law that starts at or under its x, or else the first."""
        return self._in_cells(x, theta).key % self.keys.shape[1]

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
