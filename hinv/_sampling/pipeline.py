"""Take a block of points through a copula and the marginals, while it is in the cache."""

import itertools
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from .._numerics.floats import Floats
from .._tables.batch_table import CellShape
from .._tables.grids import Grid
from .._tables.kernels.reference import ReferenceKernel
from .._tables.kernels.rows import Flag, Mode, signed, unsigned
from .._tables.sections import Sections
from .._tables.spline import Spline
from . import arrays
from .conditional import Conditional
from .copula import Copula
from .scores import normal_probabilities

# A normal score beyond this has no probability that a float holds.
_LARGEST_SCORE = 1e3
_BITS_OF_ONE = np.float64(1).view(np.uint64)


class Pipeline:
    """The transforms of a joint law. Each fills x, which may be its input, and returns flags.

    A part fills one column or several. It is a spline, a conditional family or batch, a grid, the
    sections of a density, or the pipeline of an inner joint law.
    """

    def __init__(self, parts: Sequence[Any], copula: Callable[[Floats], Any] | None) -> None:
        self._parts = parts
        self.copula = copula if isinstance(copula, Copula) else None
        # A function of the user's own. The caller applies it, unless this is an inner pipeline.
        self.function = None if self.copula else copula
        self.starts = list(itertools.accumulate(map(_width_of, parts), initial=0))
        self.width = self.starts[-1]
        # Such a function gets all points at once, as it may look at their ranks.
        inner = [part for part in parts if isinstance(part, Pipeline)]
        self.needs_all_points: bool = any(p.function or p.needs_all_points for p in inner)

        tables = [part._by.table if isinstance(part, Conditional) else part for part in parts]
        self.u_resolution: float = max(table.u_resolution for table in tables)
        self.tail_resolution: float = max(table.tail_resolution for table in tables)
        lower, upper = np.max([table.tail_limits for table in tables], axis=0).tolist()
        self.tail_limits: tuple[float, float] = lower, upper
        self.backend: str = tables[0].backend

        self.is_chain = not all(isinstance(part, Spline) for part in parts)
        self.is_independent = self.copula is None and not self.is_chain
        are_columns = all(isinstance(part, (Spline, Conditional)) for part in parts)
        self.is_plain_chain = self.is_chain and are_columns and copula is None
        self._kernels = () if self.is_chain else tuple(part.kernel for part in parts)
        alike = len(set(map(type, self._kernels))) == 1
        self._map_columns = (self._kernels[0] if alike else ReferenceKernel).map_columns
        alone = len(parts) == 1 and self.copula is None and isinstance(parts[0], Grid)
        self._histogram = parts[0] if alone and parts[0].shape == CellShape.FLAT else None

    @property
    def integer_range(self) -> tuple[int, int] | None:
        """Bounds on the variates, if those of all columns are integers."""
        ranges: list[Any] = [
            part._integer_range if isinstance(part, Conditional) else part.integer_range
            for part in self._parts
        ]
        if not all(ranges):
            return None
        return min(low for low, _ in ranges), max(high for _, high in ranges)

    @property
    def splines(self) -> list[Spline | None]:
        """For each column its table, if it has one law whatever the other columns are."""
        columns: list[Spline | None] = []
        for part in self._parts:
            if isinstance(part, Pipeline):
                columns += part.splines
            else:
                columns += [part if isinstance(part, Spline) else None] * _width_of(part)
        return columns

    def __reduce__(self) -> tuple[Any, ...]:
        """A lazy job may travel."""
        return Pipeline, (self._parts, self.copula or self.function)

    def __dask_tokenize__(self) -> tuple[Any, ...]:
        from dask.base import normalize_token

        return "hinv.Joint", *map(normalize_token, self.__reduce__()[1])

    def of_uniforms(self, u: Floats, x: Floats, at: int = 0) -> int:
        """Map points of the cube."""
        if self.is_independent:
            return self._map_columns(self._kernels, u, x, Mode.DRAW)
        if self._histogram:
            return int(self._histogram.map_points(u, x))
        columns = self._columns(u)
        # As integers, the bits of NaN and of negative numbers lie above 1: one pass finds them.
        if columns.view(np.uint64).max() > _BITS_OF_ONE and not (
            columns.min() >= 0 and columns.max() <= 1
        ):
            return Flag.INVALID
        return self._of_columns(*self._coupled(columns, Mode.DRAW), x, at)

    def of_one_point(self, u: Floats) -> Floats | None:
        """Map a point of a plain chain float by float, or return None if it needs more care."""
        x: list[float] = []
        for part, point in zip(self._parts, u.tolist(), strict=True):
            if type(part) is Spline:
                value = part.kernel.map_float(point, Mode.DRAW)
            else:
                value = part._map_float(x, point)
            if value is None:
                return None
            x.append(value)
        return np.array(x)

    def of_scores(self, z: Floats, x: Floats, at: int = 0) -> int:
        """Map independent normal scores."""
        columns = self._columns(z).clip(-_LARGEST_SCORE, _LARGEST_SCORE)
        if self.copula is None:
            return self._of_columns(normal_probabilities(self.backend, columns), Mode.SIGNED, x, at)
        first = normal_probabilities(self.backend, columns[0].copy())
        with np.errstate(all="ignore"):
            coupled = self.copula._condition_scores(columns, self.backend)
        coupled[0] = first
        return self._of_columns(coupled, Mode.SIGNED, x, at)

    def _columns(self, points: Floats) -> Floats:
        return points.reshape(-1, self.width).T.copy()

    def _coupled(self, columns: Floats, mode: int) -> tuple[Floats, int]:
        if self.copula is None:
            return columns, mode
        first = columns[0].copy() if mode == Mode.SIGNED else signed(columns[0], mode)
        with np.errstate(all="ignore"):
            coupled = self.copula._condition(columns, mode, self.backend)
        coupled[0] = first
        return coupled, Mode.SIGNED

    def _of_columns(self, columns: Floats, mode: int, x: Floats, at: int) -> int:
        if not self.is_chain:
            return self._map_columns(self._kernels, columns, x, mode)
        flags = self._in_order(columns, mode, at // self.width)
        for k, column in enumerate(columns):
            x[k :: self.width] = column
        return flags

    def _in_order(self, columns: Floats, mode: int, first: int) -> int:
        """Map part after part in place, since each may depend on the columns before it."""
        flags = 0
        seen = columns.T.view()
        seen.flags.writeable = False
        for number, part in enumerate(self._parts):
            k, end = self.starts[number : number + 2]
            if isinstance(part, Spline):
                flags |= part.kernel.map(columns[k], columns[k], mode)
            elif isinstance(part, Conditional):
                flags |= part._fill(seen[:, :k], columns[k], mode, first, number)
            elif isinstance(part, Sections):
                flags |= part.map_column(columns[k - 1], columns[k], mode)
            elif isinstance(part, Grid):
                flags |= part.map_columns(columns[k:end], mode)
            else:
                flags |= part._as_a_block(columns[k:end], mode, first)
        return flags

    def _as_a_block(self, columns: Floats, mode: int, first: int) -> int:
        if self.function:
            plain = unsigned(columns) if mode == Mode.SIGNED else columns
            columns[...] = self.couple(plain.T).T
            mode = Mode.DRAW
        columns[...], mode = self._coupled(columns, mode)
        return self._in_order(columns, mode, first)

    def couple(self, points: np.ndarray) -> np.ndarray:
        """Apply the user's own copula, and check what it returns."""
        assert self.function is not None
        coupled = arrays.as_real(
            "copula(u)", self.function(np.array(points, np.float64, order="C"))
        )
        if coupled.shape != points.shape:
            raise ValueError(
                f"`copula` returned shape {coupled.shape} for points of shape {points.shape}. "
                "It must keep the shape."
            )
        arrays.refuse_outside_unit(coupled, "copula(u)")
        return coupled


def _width_of(part: Any) -> int:
    if isinstance(part, Grid):
        return len(part.axes)
    return part.width if isinstance(part, Pipeline) else 1
