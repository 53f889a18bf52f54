"""The layout of a family with two parameters, and its NumPy kernel: the reference for c/tiles.c.

The rectangle of parameters is cut into tiles. Across a tile, each parameter is mapped to -1/2 to
1/2 by (theta - centre) / (width + skew theta), which serves as well as a log and costs less. A tile
is cut into cells in the normal score, as a strip is. A cell holds, for the powers 0 to 3 of the
place t in it, a polynomial of total degree 7 in the two mapped parameters, and for the powers 4 to
7 one of total degree 3.
"""

import functools
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from ..._numerics.floats import Floats
from .elementary import paired
from .surface_reference import CURVES, apply_link, cell_of, last_cell_under, solve_cells, undo_link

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

# Points at once, so that their cells stay in the cache.
_CHUNK = 1024


def tile_of(arrays: Sequence[Floats], a: Floats, b: Floats) -> Floats:
    """Return the columns of the tile of each pair."""
    _, tiles, *borders, index = arrays
    i, j = (
        np.maximum(each.searchsorted(theta, side="right") - 1, 0)
        for each, theta in zip(borders, (a, b), strict=True)
    )
    return tiles[index[i, j].astype(np.intp)].T


def planes_at(tile: Floats, a: Floats, b: Floats) -> Floats:
    """Return the four curves."""
    constant, first, second = tile[PLANES].reshape(CURVES, 3, -1).swapaxes(0, 1)
    return (constant + first * a) + second * b


def map_tiles(numbers: tuple[int], *given: Floats) -> int:
    """Turn scores into quantiles in place, under a link.

    The arrays are the cells, tiles, both borders and index, then both parameters and the scores.
    """
    (link,) = numbers
    *arrays, a, b, z = given
    a, b = np.broadcast_to(a, z.shape), np.broadcast_to(b, z.shape)
    for at in range(0, z.size, _CHUNK):
        part = np.s_[at : at + _CHUNK]
        z[part] = _values(link, arrays, a[part], b[part], z[part])
    return 0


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


def _cell_powers(
    arrays: Sequence[Floats], tile: Floats, a: Floats, b: Floats, cell: Floats
) -> Floats:
    """Return the polynomial in t of one cell of each pair's tile."""
    r, s = (
        (theta - centre) / (width + skew * theta)
        for theta, (_, _, centre, width, skew) in zip(
            (a, b), tile[:FIRST_CELL].reshape(2, AXIS_COLUMNS, -1), strict=True
        )
    )
    cells = arrays[0].reshape(-1, CELL_TERMS)[(tile[FIRST_CELL] + cell).astype(np.intp)]
    return np.concatenate(triangles(iter(cells.T.reshape(-1, 4, cell.size)), r, s))


def _values(link: int, arrays: Sequence[Floats], a: Floats, b: Floats, z: Floats) -> Floats:
    tile = tile_of(arrays, a, b)
    cell, t = cell_of(z, *tile[SCORE_COLUMNS])
    y = paired(_cell_powers(arrays, tile, a, b, cell), t)
    return undo_link(link, y, planes_at(tile, a, b))


def scores_in_tiles(numbers: tuple[int], *given: Floats) -> int:
    """Undo `map_tiles` in place. One more array takes dz/dx, if it has room."""
    (link,) = numbers
    *arrays, a, b, x, slope = given
    for at in range(0, x.size, _CHUNK):
        part = np.s_[at : at + _CHUNK]
        x[part], per_x = _scores(link, arrays, a[part], b[part], x[part])
        slope[part] = per_x[: slope.size]
    return 0


def _scores(
    link: int, arrays: Sequence[Floats], a: Floats, b: Floats, x: Floats
) -> tuple[Floats, Floats]:
    tile = tile_of(arrays, a, b)
    powers = functools.partial(_cell_powers, arrays, tile, a, b)
    y, stretch = apply_link(link, x, planes_at(tile, a, b))
    count = tile[SCORE_COLUMNS.start]
    cell = last_cell_under(y, count, lambda cell: paired(powers(cell), np.array(-0.5)))
    return solve_cells(powers(cell), y, stretch, cell, tile[SCORE_COLUMNS])
