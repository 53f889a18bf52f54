"""The table of a family with two parameters. tiles_reference.py gives its layout."""

import functools
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..._numerics.floats import Floats
from ..._tables.kernels.backends import Kernel
from ..._tables.kernels.loops import Parameters
from ..._tables.table import TILES, Arrays, damaged, require
from ..kernels.surface_reference import CURVES, Link
from ..kernels.tiles_reference import (
    AXIS_COLUMNS,
    CELL_TERMS,
    FIRST_CELL,
    PLANES,
    SCORE_COLUMNS,
    TILE_COLUMNS,
    TilesReference,
)
from .family_table import NEEDED_CURVES, FittedTable, curves_are_sound
from .many_laws import Moments
from .scored import ScoredLaws

# The most entries in the index from a pair of borders to its tile.
MAX_INDEX = 2**22


@dataclass(frozen=True, eq=False)
class Tiles(FittedTable, versions=(TILES,)):
    """Tiles under one link, which together cover a rectangle."""

    score_rows: Floats
    lower_score_rows: int
    cells: Floats
    tiles: Floats
    link: int
    u_resolution: float
    tail_limits: tuple[float, float]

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

    def _whole_kernel(self) -> Kernel:
        borders = self.borders
        starts = (each[:-1] for each in borders)
        arrays = self.cells, self.tiles, *starts, index_of(self.tiles, borders)
        return self._kernel_of(
            TilesReference, self.scores, (self.link,), *arrays, flat_below=self.tail_limits
        )

    @functools.cached_property
    def _laws(self) -> ScoredLaws:
        return ScoredLaws(self.kernel, self.tiles[:, SCORE_COLUMNS], self.accuracy)

    def moments(self, theta: Parameters) -> Moments:
        """Return those of each law."""
        return Moments(*self._laws.moments(theta))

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
