"""The table of a family with two parameters. tiles_reference.py gives its layout."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from .._numerics.floats import Floats
from .family_table import NEEDED_CURVES, FittedTable, StagedKernel, curves_are_sound
from .kernels.backends import Kernel, bind, run
from .kernels.surface_reference import CURVES, HIGH, LOW, Link
from .kernels.tiles_reference import (
    AXIS_COLUMNS,
    CELL_TERMS,
    FIRST_CELL,
    PLANES,
    SCORE_COLUMNS,
    TILE_COLUMNS,
    map_tiles,
    planes_at,
    scores_in_tiles,
    tile_of,
)
from .many_laws import Parameters
from .scored import ScoredLaws
from .table import TILES, Arrays, damaged, require

# The most entries in the index from a pair of borders to its tile.
MAX_INDEX = 2**22


@dataclass(frozen=True, eq=False)
class Tiles(FittedTable):
    """Tiles under one link, which together cover a rectangle."""

    score_rows: Floats
    lower_score_rows: int
    cells: Floats
    tiles: Floats
    link: int
    u_resolution: float
    tail_limits: tuple[float, float]

    version = TILES
    has_atoms = False

    @staticmethod
    def _own_fields(arrays: Arrays) -> tuple[Any, ...]:
        tiles = arrays["tiles"]
        link = int(arrays["link"])
        require(
            link=link in NEEDED_CURVES and link != Link.INTEGERS,
            tiles=tiles.shape[1] == TILE_COLUMNS
            and len(tiles)
            and np.isfinite(tiles[:, : PLANES.start]).all(),
        )
        start, end, centre, width, skew = tiles[:, :FIRST_CELL].reshape(-1, AXIS_COLUMNS).T
        ends = np.array([start, end])
        counts = tiles[:, SCORE_COLUMNS.start]
        require(
            tiles=np.allclose((ends - centre) / (width + skew * ends), [[-0.5], [0.5]], atol=1e-3)
            and (np.sign(width + skew * start) == np.sign(width + skew * end)).all()
            and ((counts >= 1) & (counts % 1 == 0)).all()
            and np.array_equal(
                np.append(tiles[:, FIRST_CELL], arrays["cells"].size / CELL_TERMS),
                np.append(0, counts.cumsum()),
            )
            and curves_are_sound(tiles[:, PLANES].reshape(-1, CURVES, 3), link)
        )
        return tiles, link

    def _kernel_and_laws(self, scores: Kernel) -> tuple[Any, Any]:
        kernel = _TileKernel(self, scores)
        return kernel, _InTiles(self, kernel, scores)

    @property
    def borders(self) -> list[Floats]:
        """Those of the tiles."""
        return [np.unique(self.tiles[:, at : at + 2]) for at in (0, AXIS_COLUMNS)]

    @property
    def cell_count(self) -> int:
        """The number of polynomials."""
        return self.cells.size // CELL_TERMS


def index_of(tiles: Floats, borders: list[Floats]) -> Floats:
    """Return the tile between each pair of borders. It must be just one."""
    first, second = (
        each.searchsorted(tiles[:, at : at + 2])
        for each, at in zip(borders, (0, AXIS_COLUMNS), strict=True)
    )
    shape = [each.size - 1 for each in borders]
    areas = np.diff(first) * np.diff(second)
    if (
        (np.diff(first) > 0).all()
        and (areas > 0).all()
        and areas.sum() == np.prod(shape) <= MAX_INDEX
    ):
        index = np.full(shape, -1.0)
        for number, (rows, columns) in enumerate(zip(first.tolist(), second.tolist(), strict=True)):
            index[slice(*rows), slice(*columns)] = number
        if index.min() >= 0:
            return index
    raise damaged("the tiles do not cover a rectangle")


class _TileKernel(StagedKernel):
    def __init__(self, table: Tiles, scores: Kernel) -> None:
        super().__init__(table.ranges, table.tail_limits)
        borders = table.borders
        self._scores = scores
        self._link = table.link
        self._backend = table.backend
        starts = (each[:-1] for each in borders)
        self.arrays = (table.cells, table.tiles, *starts, index_of(table.tiles, borders))
        self._at_a_score = bind(table.backend, map_tiles, (table.link,), *self.arrays, *[None] * 3)

    def _values(self, u: Floats, theta: Sequence[Floats], mode: int) -> Floats:
        self._scores.map(u, x := np.empty(u.size), mode)
        run(self._backend, map_tiles, (self._link,), *self.arrays, *theta, x)
        return x

    def _value(self, u: float, theta: list[float], mode: int) -> float | None:
        return self._at_a_score(*theta, self._scores.map_float(u, mode))

    def _ends(self, upper: Any, theta: Sequence[Floats]) -> Floats:
        curves = planes_at(tile_of(self.arrays, *theta), *theta)
        return np.where(upper, curves[HIGH], curves[LOW])


class _InTiles(ScoredLaws):
    def __init__(self, table: Tiles, kernel: _TileKernel, scores: Kernel) -> None:
        super().__init__(scores, table.tiles[:, SCORE_COLUMNS], table.accuracy)
        self._kernel = kernel
        self._link = table.link
        self._backend = table.backend

    def _to_scores(self, x: Floats, theta: Parameters, slope: Floats) -> None:
        run(self._backend, scores_in_tiles, (self._link,), *self._kernel.arrays, *theta, x, slope)

    def _bound_to_scores(self) -> Callable[..., Any]:
        arrays = *self._kernel.arrays, None, None, None, np.empty(0)
        return bind(self._backend, scores_in_tiles, (self._link,), *arrays)

    def _map(self, u: Floats, theta: Parameters, mode: int) -> Floats:
        self._kernel.map(u, *theta, x := np.empty(u.size), mode)
        return x
