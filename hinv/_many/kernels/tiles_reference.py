"""The layout of a family with two parameters, and its NumPy kernel: the reference for c/tiles.c.

The rectangle of parameters is cut into tiles. Across a tile, each parameter is mapped to -1/2 to
1/2 by (theta - centre) / (width + skew theta), which serves as well as a log and costs less. A tile
is cut into cells in the normal score, as a strip is. A cell holds, for the powers 0 to 3 of the
place t in it, a polynomial of total degree 7 in the two mapped parameters, and for the powers 4 to
7 one of total degree 3.
"""

import functools
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from ..._numerics.floats import Floats
from ..._tables.kernels.elementary import paired
from .surface_reference import (
    CENTRE,
    CURVES,
    apply_link,
    cell_of,
    last_cell_under,
    solve_cells,
    undo_link,
)
from .tree_reference import FittedReference, Node

# The columns of a tile: for each parameter its start, end, centre, width and skew; its first cell;
# the four numbers that place a score; and each curve as a constant and two slopes.
AXIS_COLUMNS = 5
FIRST_CELL = 10
SCORE_COLUMNS = slice(11, 15)
PLANES = slice(15, 27)
TILE_COLUMNS = 27
DEGREES = (7, 3)
# For each degree, the powers of the two parameters in the order of Horner's scheme.
POWERS = [[(j, k) for k in range(d, -1, -1) for j in range(d - k, -1, -1)] for d in DEGREES]
CELL_TERMS = 4 * sum(map(len, POWERS))


def triangles(terms: Iterator[Any], r: Any, s: Any) -> list[Any]:
    """Return a cell's polynomial of each total degree, from its terms in their order."""
    found = []
    for degree in DEGREES:
        sums = next(terms)
        for count in range(1, degree + 1):
            inner = next(terms)
            for _ in range(count):
                inner = inner * r + next(terms)
            sums = sums * s + inner
        found.append(sums)
    return found


class TileLeaf(NamedTuple):
    """The tiles under one link. `index_of` has the tile between each pair of borders."""

    link: int
    cells: Floats
    tiles: Floats
    first_borders: Floats
    second_borders: Floats
    index_of: Floats

    def _at(self, a: Floats, b: Floats) -> tuple[Floats, Floats]:
        """Return the columns of each pair's tile, and the four curves."""
        i = self.first_borders[1:].searchsorted(a, side="right")
        j = self.second_borders[1:].searchsorted(b, side="right")
        tile = self.tiles[self.index_of[i, j].astype(np.intp)].T
        constant, first, second = tile[PLANES].reshape(CURVES, 3, -1).swapaxes(0, 1)
        return tile, (constant + first * a) + second * b

    def _powers(self, tile: Floats, a: Floats, b: Floats, cell: Floats) -> Floats:
        """Return the polynomial in t of one cell of each pair's tile."""
        r, s = (
            (theta - centre) / (width + skew * theta)
            for theta, (_, _, centre, width, skew) in zip(
                (a, b), tile[:FIRST_CELL].reshape(2, AXIS_COLUMNS, -1), strict=True
            )
        )
        cells = self.cells.reshape(-1, CELL_TERMS)[(tile[FIRST_CELL] + cell).astype(np.intp)]
        return np.concatenate(triangles(iter(cells.T.reshape(-1, 4, cell.size)), r, s))

    def ends(self, a: Floats, b: Floats) -> Floats:
        """Return both ends of the support."""
        return self._at(a, b)[1][:CENTRE]

    def values(self, z: Floats, a: Floats, b: Floats) -> Floats:
        """Return the quantiles at normal scores."""
        tile, curves = self._at(a, b)
        cell, t = cell_of(z, *tile[SCORE_COLUMNS])
        return undo_link(self.link, paired(self._powers(tile, a, b, cell), t), curves)

    def scores(self, x: Floats, a: Floats, b: Floats) -> tuple[Floats, Floats]:
        """Return the normal scores of values, and dz/dx."""
        tile, curves = self._at(a, b)
        powers = functools.partial(self._powers, tile, a, b)
        y, stretch = apply_link(self.link, x, curves)
        count = tile[SCORE_COLUMNS.start]
        cell = last_cell_under(y, count, lambda cell: paired(powers(cell), np.array(-0.5)))
        return solve_cells(powers(cell), y, stretch, cell, tile[SCORE_COLUMNS])


class TilesReference(FittedReference):
    """The one number is the link, and the arrays are those of the leaf."""

    kind = "tiles"

    def _read(self, numbers: Any, *arrays: Floats) -> Node:
        return Node(numbers[0], 0.0, 0.0, [], TileLeaf(*numbers, *arrays))
