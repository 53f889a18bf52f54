"""The tables of a batch: tabulated laws a row, or ordinary tables one after another."""

import abc
import enum
import functools
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from . import batch_reference as layout
from .backends import backend, run
from .batch_reference import accumulate, bisect, map_bundle, map_tabulated, signed_sums
from .rows import COLUMNS, START, Floats, Mode
from .stored import Stored
from .table import Table

# The most numbers in a batch's data. With their sums they take 8 GB.
MAX_WEIGHTS = 500_000_000
# The most rows of all the ordinary tables in a batch, which take 72 bytes each.
MAX_BUNDLED_ROWS = 50_000_000
# Values that are summed at once, which bounds the memory of the NumPy back end.
CHUNK = 2**16
# A guide halves the time of a draw, and costs as much for each key. So only a table with this many
# keys at most gets one, once it is asked for many points.
_MOST_GUIDED, _MANY_POINTS = 2**21, 1024

NOTHING = np.empty(0)


class BatchTable(Stored, abc.ABC):
    """A quantile function of u and of a law's index."""

    backend: str
    u_resolution: float
    tail_resolution: float
    tail_limits: tuple[float, float]
    order: int

    @abc.abstractmethod
    def __len__(self) -> int: ...

    @abc.abstractmethod
    def map(self, u: Floats, index: Floats, x: Floats, mode: int) -> int:
        """Fill the flat array x, and return the flags raised. One index may serve all points."""

    @property
    @abc.abstractmethod
    def size(self) -> tuple[int, int]:
        """The number of cells or rows, and of bytes."""

    @abc.abstractmethod
    def cdf(self, x: Floats, index: Any) -> Floats:
        """Return the CDF of each indexed law."""

    @property
    def kernel(self) -> "BatchTable":
        """The object that has `map`."""
        return self

    @property
    def ranges(self) -> tuple[tuple[int, int]]:
        """The least and the greatest index."""
        return ((0, len(self) - 1),)

    def quantiles(self, side: int, v: Floats, index: int) -> Floats:
        """Return ppf(v) for the lower half, or isf(v) for the upper one, with no warning."""
        x = np.array(v, dtype=np.float64)
        self.map(x, np.array([float(index)]), x, Mode.ISF if side else Mode.PPF)
        return x


class CellShape(enum.IntEnum):
    """How the mass of a tabulated law lies."""

    ATOMS = 0  # on the values of the grid
    FLAT = 1  # evenly between its points
    LINEAR = 2  # under a line through the weights at its points


@dataclass(frozen=True, eq=False)
class Tabulated(BatchTable):
    """A law for each row of `weights`, which are 1 at most. `grid` rises, and may be one row."""

    shape: int
    grid: Floats
    weights: Floats
    keys: Floats = field(init=False)  # see batch_reference.py

    # It has no fit, so these only bound the rounding of its sums.
    u_resolution, tail_resolution, tail_limits = 1e-12, 1e-3, (2.0**-53, 2.0**-53)

    def __post_init__(self) -> None:
        grid, weights = (
            np.require(each, np.float64, ["C", "A"]) for each in (self.grid, self.weights)
        )
        vars(self).update(grid=grid, weights=weights, order=int(self.shape), backend=backend())
        points = weights.shape[1] + (self.shape != CellShape.LINEAR)
        keys, room, step = np.empty((len(self), points)), np.empty(2 * points), 1 + CHUNK // points
        widths = self._widths(grid[:1])
        for at in range(0, len(self), step):
            part = np.s_[at : at + step]
            widths = self._widths(grid[part]) if len(grid) > 1 else widths
            run(
                self.backend, accumulate, (points,), weights[part], widths, keys[part].ravel(), room
            )
        vars(self)["keys"] = keys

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
        keys, step = self.keys, self.grid.shape[1] * (len(self.grid) > 1)
        heights = self.weights.ravel() if self.shape == CellShape.LINEAR else NOTHING
        guide = self._guide if u.size >= _MANY_POINTS else NOTHING
        arrays = keys.ravel(), guide, heights, *(ends or self._cell_ends), u, index, x, cells
        return run(self.backend, map_tabulated, (keys.shape[1], step, mode, stride), *arrays)

    def cdf(self, x: Floats, index: Any) -> Floats:
        """Return the CDF of each indexed law."""
        keys, (low, high) = self.keys, self._cell_ends
        first = index * self.grid.shape[1] * (len(self.grid) > 1)
        place = bisect(first, keys.shape[1] - 1, lambda place: low[place] <= x)
        start, end, cell = low[place], high[place], place - first
        before, after = (signed_sums(keys[index, cell + more]) for more in (0, 1))
        mass = (after - before) + (np.signbit(after) != np.signbit(before))
        with np.errstate(all="ignore"):
            s = np.where(x >= end, 1, ((x - start) / (end - start)).clip(0))
            if self.shape == CellShape.LINEAR:
                left, right = self.weights[index, cell], self.weights[index, cell + 1]
                s = np.where(
                    s < 1, s * np.nan_to_num((2 * left + s * (right - left)) / (left + right)), s
                )
        sums = np.where(s == 1, after, before + s * mass)
        upper = np.where(s == 1, np.signbit(after), np.signbit(before))
        # Rounded down, so that the quantile there is still x.
        found = np.where(upper, (1 + sums) - 2.0**-53 * ((1 + sums) - 1 > sums), sums)
        return np.where(np.isnan(x), np.nan, np.where(x < start, 0, found.clip(0, 1)))


@dataclass(frozen=True, eq=False)
class Bundle(BatchTable):
    """The rows of ordinary tables, and for each law its place among them and its accuracy."""

    rows: Floats
    laws: Floats  # see batch_reference.py
    accuracies: Floats  # the order, both resolutions and both tail limits
    starts: Floats = field(init=False)  # apart from their rows, more of them stay in the cache

    @classmethod
    def of(cls, tables: Sequence[tuple[Floats, Sequence[float], Sequence[float]]]) -> "Bundle":
        """Join what `part_of` returns."""
        rows, laws, accuracies = zip(*tables, strict=True)
        places = np.array(laws)
        places[:, : layout.OFFSET] += np.cumsum([0, *map(len, rows[:-1])])[:, None]
        return cls(np.concatenate(rows), places, np.array(accuracies))

    @staticmethod
    def part_of(table: Table) -> tuple[Floats, Sequence[float], Sequence[float]]:
        """Return what a bundle keeps of a table, which leaves out its large guide."""
        law = (
            0.0,
            table.lower_rows,
            len(table.rows),
            table.offset,
            *table.support,
            *table.flat_below,
        )
        return table.rows.copy(), law, (table.order, *table.accuracy)

    def __post_init__(self) -> None:
        arrays = {
            name: np.require(each, np.float64, ["C", "A"]) for name, each in self.fields().items()
        }
        order, resolution, in_tails, *limits = self.accuracies.max(axis=0).tolist()
        vars(self).update(
            arrays, order=int(order), backend=backend(), starts=self.rows[:, START].copy()
        )
        vars(self).update(
            u_resolution=resolution, tail_resolution=in_tails, tail_limits=tuple(limits)
        )

    def __len__(self) -> int:
        return len(self.laws)

    @property
    def size(self) -> tuple[int, int]:
        """The number of rows, and of bytes."""
        return len(self.rows), len(self.rows) * 8 * (COLUMNS + 1)

    def table(self, index: int) -> Table:
        """Return one law's own table."""
        first, middle, end, offset, low, high = self.laws[index, : layout.FLAG_BELOW].tolist()
        order, resolution, in_tails, lower, upper = self.accuracies[index].tolist()
        rows, accuracy = self.rows[int(first) : int(end)], (resolution, in_tails, (lower, upper))
        return Table(rows, int(middle - first), (low, high), int(order), *accuracy, None, offset)

    @functools.cached_property
    def integer_range(self) -> tuple[int, int] | None:
        """The least and the greatest variate, if all variates are integers."""
        ends: list[int] = []
        for index in range(len(self)):
            if not (own := self.table(index).integer_range):
                return None
            ends += own
        return min(ends), max(ends)

    def map(self, u: Floats, index: Floats, x: Floats, mode: int) -> int:
        """Fill the flat array x, and return the flags raised."""
        arrays = self.starts, self.rows, self.laws, u, index, x
        return run(self.backend, map_bundle, (mode,), *arrays)

    def cdf(self, x: Floats, index: Any) -> Floats:
        """Return the CDF of each indexed law."""
        order, found = np.argsort(index), np.empty(x.size)
        for group in np.split(order, np.flatnonzero(np.diff(index[order])) + 1) if x.size else ():
            found[group] = self.table(index[group[0]]).ask(x[group])
        return found
