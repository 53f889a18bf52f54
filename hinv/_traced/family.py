"""The tables of continuous families, evaluated by another array library."""

import functools
from collections.abc import Callable
from typing import Any

import numpy as np

from .._many.kernels import surface_reference as layout
from .._many.kernels import tiles_reference
from .._many.kernels.surface_reference import Link, Strips
from .._many.kernels.tree_reference import CUT, INFINITY, Node
from .._many.tables.family_table import FittedTable
from .._many.tables.surface_tree import SurfaceTree
from .._many.tables.tiles import Tiles, index_of
from .._tables.kernels.elementary import paired
from .library import Library
from .spline import quantiles

# A point's quantile, and both ends of its support.
Found = tuple[Any, tuple[Any, Any]]
# No part of a cut law is taken to be lighter, so that the other one's gradient stays finite.
_LEAST_MASS = 1e-30


def family_quantiles(
    library: Library, table: FittedTable, upper: Any, v: Any, theta: list[Any]
) -> Found:
    """Evaluate the table at parameters within its range."""
    scores = functools.partial(
        quantiles, library, np.split(table.score_rows, [table.lower_score_rows])
    )
    if isinstance(table, Tiles):
        return _of_tiles(library, table, scores(upper, v), theta)
    assert isinstance(table, SurfaceTree)
    return _of_a_node(library, table.root, scores, upper, v, theta[0])


def _of_a_node(
    library: Library, node: Node, scores: Callable[..., Any], upper: Any, v: Any, theta: Any
) -> Found:
    """Every part is evaluated at every point, since a traced program has no branches."""
    xp = library.xp
    of = functools.partial(_of_a_node, library)
    if node.leaf:
        return _of_a_leaf(library, node.leaf, scores(upper, v), theta)
    if node.kind == INFINITY:
        infinite = xp.full_like(theta, np.inf)
        return infinite, (infinite, infinite)
    if node.kind != CUT:
        x = low = high = theta
        for child in node.children:
            start = float(child.start)
            own, ends = of(child, scores, upper, v, library.clamped(theta, start, float(child.end)))
            x, low, high = (
                xp.where(theta >= start, *pair)
                for pair in ((own, x), (ends[0], low), (ends[1], high))
            )
        return x, (low, high)
    odds = library.clamped(
        of(node.children[0], scores, upper, v, theta)[0], _LEAST_MASS, 1 / _LEAST_MASS
    )
    above = 1 / (1 + odds)
    past_the_cut = xp.where(upper, above - v, v - odds * above)
    is_above = past_the_cut > 0
    mass = xp.where(is_above, above, odds * above)
    inner = xp.where(is_above, past_the_cut, -past_the_cut) / mass
    outer = xp.where(is_above == upper, v, 1 - v) / mass
    own_upper = (inner < outer) != is_above
    own_v = xp.where(inner < outer, inner, outer)
    own_v = library.clamped(own_v, 0.0, 0.5)
    parts = [of(child, scores, own_upper, own_v, theta) for child in node.children[1:]]
    return xp.where(is_above, parts[1][0], parts[0][0]), (parts[0][1][0], parts[1][1][1])


def _of_a_leaf(library: Library, leaf: Strips, z: Any, theta: Any) -> Found:
    index = library.places(leaf.strips[:, layout.START], theta)
    strip = library.columns(leaf.strips, index)
    s = library.clamped(
        (theta - strip[layout.START]) * strip[layout.INVERSE_WIDTH] - 0.5, -0.51, 0.51
    )
    curves = []
    for each in leaf.curves.swapaxes(0, 1):
        constant, slope, *terms = library.columns(each if each[:, 2:].any() else each[:, :2], index)
        curves.append(
            (constant + slope * theta) + functools.reduce(lambda a, b: a * s + b, terms[::-1], 0.0)
        )
    cell, t = _cell_of(library, z, *strip[layout.COUNT : layout.ORIGIN])
    number = library.whole(strip[layout.FIRST_ROW] / layout.TERMS + cell)
    c = library.columns(leaf.cells.reshape(-1, layout.TERMS**2), number)
    y = paired([paired(c[k :: layout.TERMS], s) for k in range(layout.TERMS)], t)
    return _without_link(library, leaf.link, y, curves)


def _of_tiles(library: Library, table: Tiles, z: Any, theta: list[Any]) -> Found:
    index = index_of(table.tiles, table.borders)
    i, j = (library.places(b[:-1], each) for b, each in zip(table.borders, theta, strict=True))
    tile = library.columns(table.tiles[index.ravel().astype(np.intp)], i * index.shape[1] + j)
    step = tiles_reference.AXIS_COLUMNS
    a, b = theta
    r, s = ((p - tile[k + 2]) / (tile[k + 3] + tile[k + 4] * p) for k, p in ((0, a), (step, b)))
    cell, t = _cell_of(library, z, *tile[tiles_reference.SCORE_COLUMNS])
    cells = table.cells.reshape(-1, tiles_reference.CELL_TERMS)
    c = library.columns(cells, library.whole(tile[tiles_reference.FIRST_CELL] + cell))
    lanes = [tiles_reference.triangles(iter(c[lane::4]), r, s) for lane in range(4)]
    planes = tile[tiles_reference.PLANES]
    curves = [(planes[k] + planes[k + 1] * a) + planes[k + 2] * b for k in range(0, len(planes), 3)]
    y = paired([lane[half] for half in (0, 1) for lane in lanes], t)
    return _without_link(library, table.link, y, curves)


def _cell_of(
    library: Library, z: Any, count: Any, middle: Any, lower: Any, upper: Any
) -> tuple[Any, Any]:
    xp = library.xp
    place = library.clamped(z * xp.where(z < 0, lower, upper) + middle, 0.0, count)
    cell = xp.minimum(xp.floor(place), count - 1)
    return cell, (place - cell) - 0.5


def _without_link(library: Library, link: int, y: Any, curves: list[Any]) -> Found:
    xp = library.xp
    low, high, centre, width = curves
    if link == Link.LOGIT:
        e = xp.exp(xp.where(y < 0, y, -y))
        part = (high - low) * (e / (1 + e))
        x = xp.where(y < 0, low + part, high - part)
    elif link in (Link.LOG_LOW, Link.LOG_HIGH):
        x = low + xp.exp(y) if link == Link.LOG_LOW else high - xp.exp(-y)
    else:
        x = centre + (y if link == Link.SHIFT else 2 * width * xp.sinh(y))
    return x, (low, high)
