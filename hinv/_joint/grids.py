"""A histogram, or a multilinear density, on a grid in any number of dimensions.

Each coordinate is inverted given those before it. In a histogram that law is one row of sums over
the later axes. With a multilinear density it is a weighted sum of the rows at a cell's corners.
"""

import functools
import math
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Any, NamedTuple, Self

import numpy as np

from .._many.tables.batch_table import CellShape, Tabulated, are_weights, grid_rises
from .._many.tables.row_mixture import RowMixture
from .._numerics.floats import Floats, Indices
from .._tables.kernels.backends import backend
from .._tables.kernels.rows import Ask, Flag, Mode, clamped, signed, unsigned
from .._tables.table import GRID, Arrays, Table, require
from .columns_reference import column_mapper

# Weights of corners that are held at once, which bounds the memory in many dimensions.
_MOST_WEIGHTS = 2**18
# A corner keeps this weight at least, so that on the border of the mass there is still a law.
_LEAST_WEIGHT = 2.0**-60
# A mixture of rows counts its sums from below, and so loses the far upper tail to rounding.
_MULTILINEAR_LIMITS = (2.0**-53, 1e-9)
# The largest weight is 2 to about this power.
_HEADROOM = 600


def with_headroom(weights: Floats) -> Floats:
    """Scale exactly, so that even the lightest row keeps its digits through sums and products."""
    return np.ldexp(weights, _HEADROOM - math.frexp(weights.max())[1])


def as_plain(columns: Floats, mode: int, limits: tuple[float, float]) -> int:
    """Make signed probabilities plain, in place. Return the flags of those past the tail limits."""
    if mode != Mode.SIGNED:
        return 0
    halves = np.signbit(columns), ~np.signbit(columns)
    past = [
        (np.abs(columns[half]) < limit).any() for half, limit in zip(halves, limits, strict=True)
    ]
    columns[...] = unsigned(columns)
    return int(Flag.LOWER_TAIL * past[0] | Flag.UPPER_TAIL * past[1])


class _Corners(NamedTuple):
    """The rows at the corners of each point's cell in the earlier axes, and their weights."""

    rows: tuple[Floats, Floats]  # each point's first, and the offsets of the others
    weights: Floats

    @classmethod
    def at_the_root(cls, count: int) -> "_Corners":
        return cls((np.zeros(count), np.zeros(1)), np.ones((1, count)))

    def after(self, axis: Floats, cell: Indices, x: Floats) -> "_Corners":
        start, end = axis[cell], axis[cell + 1]
        sides = np.fmax(np.array([end - x, x - start]) / (end - start), _LEAST_WEIGHT)
        first, offsets = self.rows
        rows = first * axis.size + cell, (offsets[:, None] * axis.size + [0, 1]).ravel()
        return _Corners(rows, (self.weights[:, None] * sides).reshape(-1, x.size))


@dataclass(frozen=True, eq=False, repr=False)
class Grid(Table, versions=(GRID,)):
    """The weights, and the rising points of each of their axes."""

    shape: int
    axes: tuple[Floats, ...]
    weights: Floats
    backend: str = field(init=False)
    is_empty: bool = field(init=False)
    _levels: list[Any] = field(init=False)
    # Points stay a float inside their cell, since a neighbour that shares its border may be empty.
    _insides: list[tuple[Floats, Floats]] = field(init=False)

    u_resolution = Tabulated.u_resolution
    tail_resolution = Tabulated.tail_resolution

    def __post_init__(self) -> None:
        levels: list[Any] = []
        rest = self.weights
        for axis in self.axes[::-1]:
            rows = rest.reshape(-1, rest.shape[-1])
            if self.shape == CellShape.FLAT:
                levels.append(Tabulated(CellShape.FLAT, axis[None], rows))
                rest = rest.sum(axis=-1)
                continue
            widths = np.diff(axis) / (np.diff(axis).max() or 1)
            levels.append(
                RowMixture.of(np.stack([rows[:, :-1], np.diff(rows) / 2], -1) * widths[:, None])
            )
            rest = levels[-1].sums[:, -1].reshape(rest.shape[:-1])
        vars(self).update(backend=backend(), _levels=levels[::-1], is_empty=not rest > 0)
        limits = Tabulated.tail_limits if self.shape == CellShape.FLAT else _MULTILINEAR_LIMITS
        vars(self).update(tail_limits=limits, order=int(self.shape))
        vars(self)["_insides"] = [_inside(axis[:-1], axis[1:]) for axis in self.axes]

    @classmethod
    def from_arrays(cls, arrays: Arrays) -> Self:
        shape = int(arrays["shape"])
        sizes = arrays["sizes"].tolist()
        grid = arrays["grid"].ravel()
        weights = arrays["weights"]
        require(
            shape=shape in (CellShape.FLAT, CellShape.LINEAR),
            sizes=sizes and min(sizes) > 0 and math.prod(sizes) == weights.size,
            weights=are_weights(weights, 2.0**_HEADROOM),
        )
        ends = np.cumsum(np.add(sizes, shape == CellShape.FLAT))
        axes = np.split(grid, ends[:-1])
        require(grid=ends[-1] == grid.size and all(grid_rises(axis, shape) for axis in axes))
        table = cls(shape, tuple(axes), weights.reshape(sizes))
        require(weights=not table.is_empty)
        return table

    def to_arrays(self) -> dict[str, Any]:
        return {
            "shape": self.shape,
            "sizes": self.weights.shape,
            "weights": self.weights.reshape(1, -1),
            "grid": np.concatenate(self.axes)[None],
        }

    @property
    def size(self) -> tuple[int, int]:
        """The number of weights, and about that of bytes."""
        return self.weights.size, self.weights.nbytes * (2 if self.shape == CellShape.FLAT else 4)

    @functools.cached_property
    def kernels(self) -> tuple[Any, ...]:
        """Those of a histogram's levels. A density has none."""
        pairs = zip(self._levels, self._insides, strict=True)
        is_flat = self.shape == CellShape.FLAT
        return tuple(level.kernel_with(*ends) for level, ends in pairs) if is_flat else ()

    def map_columns(self, columns: Floats, mode: int) -> int:
        """Map probabilities in place, one coordinate a row."""
        if self.kernels:
            return column_mapper(self.kernels)(self.kernels, columns.T, columns.T, mode)
        flags = as_plain(columns, mode, self.tail_limits)
        step = 1 + (_MOST_WEIGHTS >> len(columns))
        for at in range(0, columns.shape[1], step):
            self._map_multilinear(columns[:, at : at + step])
        return flags

    def _map_multilinear(self, columns: Floats) -> None:
        corners = _Corners.at_the_root(columns.shape[1])
        for level, axis, ends, x in zip(
            self._levels, self.axes, self._insides, columns, strict=True
        ):
            cell, t = level.solve(self.backend, corners.rows, corners.weights, x)
            start, end = axis[cell], axis[cell + 1]
            x[:] = (start + t * (end - start)).clip(ends[0][cell], ends[1][cell])
            if level is not self._levels[-1]:
                corners = corners.after(axis, cell, x)

    def back(self, columns: Floats) -> tuple[Floats, Floats]:
        """Return each coordinate's signed probability given those before it, and the density."""
        of_part = self._back_flat if self.shape == CellShape.FLAT else self._back_multilinear
        corners = 2 ** len(columns) if self.shape == CellShape.LINEAR else 1
        step = 1 + _MOST_WEIGHTS // corners
        parts = [of_part(columns[:, at : at + step]) for at in range(0, columns.shape[1], step)]
        p, densities = np.concatenate([np.swapaxes(list(part), 0, 1) for part in parts], axis=2)
        return p, np.log(densities).sum(axis=0)

    def _back_flat(self, columns: Floats) -> Iterator[tuple[Floats, Floats]]:
        row = np.zeros(columns.shape[1])
        for level, axis, x in zip(self._levels, self.axes, columns, strict=True):
            is_empty = np.isnan(level.keys[row.astype(np.intp), 0])
            p = np.where(is_empty, -0.5, level.signed_tail(x, [row]))
            yield p, np.where(is_empty, 0, level.kernel.run(Ask.PDF, x, row))
            row = row * (axis.size - 1) + axis[1:-1].searchsorted(x, side="right")

    def _back_multilinear(self, columns: Floats) -> Iterator[tuple[Floats, Floats]]:
        corners = _Corners.at_the_root(columns.shape[1])
        for level, axis, given in zip(self._levels, self.axes, columns, strict=True):
            x = clamped(given, axis[0], axis[-1])
            cell = axis[1:-1].searchsorted(x, side="right")
            width = axis[cell + 1] - axis[cell]
            t = np.nan_to_num((x - axis[cell]) / width)
            cdf, slope = level.evaluate(corners.rows, corners.weights, cell, t)
            yield signed(cdf, Mode.PPF), np.where((x == given) & (width > 0), slope / width, 0)
            if level is not self._levels[-1]:
                corners = corners.after(axis, cell, x)

    def __repr__(self) -> str:
        kind = "histogram" if self.shape == CellShape.FLAT else "multilinear density"
        return f"<{kind} of shape {self.weights.shape}>"


def _inside(low: Floats, high: Floats) -> tuple[Floats, Floats]:
    first, last = np.nextafter(low, high), np.nextafter(high, low)
    return np.where(first <= last, first, low), np.where(first <= last, last, low)


def section_of(shape: int, axis: Floats, weights: Floats, value: float) -> Floats:
    """Return a grid's weights at one value of its first axis."""
    cell = axis[1:-1].searchsorted(value, side="right")
    if shape == CellShape.FLAT or axis[cell] == axis[cell + 1]:
        return weights[cell]
    return np.average(weights[cell : cell + 2], 0, np.abs(axis[[cell + 1, cell]] - value))
