"""The tables of generators and continuous families, evaluated by another array library.

Each point is a half and its v, so that both tails keep their digits.
"""

import functools
from collections.abc import Callable
from typing import Any

import numpy as np

from ..._numerics.floats import Floats
from ..family_table import FittedTable
from ..kernels import surface_reference as layout
from ..kernels import tiles_reference
from ..kernels.elementary import paired
from ..kernels.rows import COARSEN, CONSTANT, INVERSE_WIDTH, START, rise_of, rounds, slope_of
from ..kernels.surface_reference import Link, Strips
from ..kernels.tail_reference import ANCHOR, FIRST, ROUNDS, TOP
from ..kernels.tree_reference import CUT, INFINITY, Node
from ..spline import Spline
from ..surface_tree import SurfaceTree
from ..tiles import Tiles, index_of
from .library import LARGEST_SINGLE, Library

# Under this v, a row's width would underflow in float32.
_LEAST_SINGLE = 1e-36
# The sums of a row need this much room above its coefficients.
_HEADROOM = 16
_LARGER_UNIT = 2.0**32

# A point's quantile, and both ends of its support.
Found = tuple[Any, tuple[Any, Any]]
# No part of a cut law is taken to be lighter, so that the other one's gradient stays finite.
_LEAST_MASS = 1e-30


def quantiles(
    library: Library, rows: Floats, lower_rows: int, offset: float, upper: Any, v: Any
) -> Any:
    """Evaluate the rows. In float64 this is the arithmetic of every other kernel."""
    xp = library.xp
    halves = [_with_first_t(half, library) for half in np.split(rows, [lower_rows])]
    if library.is_single:
        v = library.clamped(v, _LEAST_SINGLE, 0.5)
    below, above = (library.places(half[:, START], v) for half in halves)
    index = xp.where(upper, above + len(halves[0]), below)
    table = np.concatenate(halves)
    is_huge = np.abs(table[:, CONSTANT:-1]).max(axis=1) > LARGEST_SINGLE / _HEADROOM
    if library.is_single and is_huge.any():
        # Such rows are evaluated in a larger unit, and then overflow only where their values do.
        units = np.where(is_huge, _LARGER_UNIT, 1)
        table[:, CONSTANT:-1] /= units[:, None]
        is_lost = np.abs(table[:, CONSTANT:-1]).max(axis=1) > LARGEST_SINGLE / _HEADROOM
        table[is_lost, CONSTANT] = np.copysign(np.inf, table[is_lost, CONSTANT])
        table[is_lost, CONSTANT + 1 : -1] = 0
        unit = library.columns(units[:, None], index)[0]
        with np.errstate(over="ignore"):
            return unit * _of_rows(library, table, index, v, offset)
    return _of_rows(library, table, index, v, offset)


def with_far_tails(library: Library, table: Spline, upper: Any, v: Any, in_rows: Any) -> Any:
    """Return the rows' values, or those of the pieces. The library's own exp and log serve."""
    xp = library.xp
    x = in_rows
    for tail, is_own in zip(table.tails, (~upper, upper), strict=True):
        if not tail.join:
            continue
        pieces = tail.pieces
        is_far = is_own & (v < tail.join) & (v > 0)
        if library.is_single:
            pieces = pieces[pieces[:, TOP] > _LEAST_SINGLE]
            pieces = pieces[np.abs(pieces[:, ANCHOR : FIRST + 1]).max(axis=1) < LARGEST_SINGLE]
            if not pieces.size:  # the rows are as near as float32 comes
                continue
        own = library.choose(is_far, v, float(pieces[0, TOP]))  # the rest must have finite slopes
        top, anchor, *c, _ = library.columns(pieces, library.places(-pieces[:, TOP], -own))
        far = anchor + (c[0] - anchor) * xp.exp(rise_of(c, -xp.log(own / top)))
        far = xp.ceil(far) + tail.offset if pieces[0, ROUNDS] else far
        is_past = tail.outward * far >= tail.outward * tail.edge
        x = xp.where(is_far, library.choose(is_past, far, tail.edge), x)
    return x


def _of_rows(library: Library, rows: Floats, index: Any, v: Any, offset: float) -> Any:
    xp = library.xp
    start, scale, *c, first_t = library.columns(rows, index)
    t = (v - start) * scale + first_t
    if not rounds(rows).any():
        return c[0] + rise_of(c, t)
    rounding = scale < 0
    # Two steps that a compiler could cancel, with a choice between them so that it does not.
    shifted = xp.where(rounding, COARSEN - t, t)
    rise = rise_of(c, xp.where(rounding, -t if library.is_single else shifted - COARSEN, t))
    return xp.where(rounding, (c[0] + xp.trunc(rise)) + offset, c[0] + rise)


def _with_first_t(half: Floats, library: Library) -> Floats:
    """Add the t at each start. For float32, a row starts at the first such float that it serves."""
    rows = np.column_stack([half, np.zeros(len(half))])
    if len(rows) > 1 and rows[-1, START] == 0.5 and rows[-2, INVERSE_WIDTH] > 0:
        # The median has a constant row of its own. At t = 0, a slope changes only its gradient.
        start, scale, *c = half[-2]
        rows[-1, [INVERSE_WIDTH, CONSTANT + 1]] = scale, slope_of(c, (0.5 - start) * scale)
    if not library.is_single:
        return rows
    wanted = half[:, START].clip(_LEAST_SINGLE)
    starts = wanted.astype(np.float32)
    starts = np.where(starts < wanted, np.nextafter(starts, np.float32(1)), starts)
    serves = np.append(starts[1:] > starts[:-1], True)
    rows = rows[serves]
    starts = starts[serves]
    rows[:, -1] = (starts - rows[:, START]) * rows[:, INVERSE_WIDTH]
    rows[:, START] = starts
    rows[:, INVERSE_WIDTH] = rows[:, INVERSE_WIDTH].clip(-LARGEST_SINGLE, LARGEST_SINGLE)
    return rows


def family_quantiles(
    library: Library, table: FittedTable, upper: Any, v: Any, theta: list[Any]
) -> Found:
    """Evaluate the table at parameters within its range."""
    scores = functools.partial(quantiles, library, table.score_rows, table.lower_score_rows, 0.0)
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
    number = library.index(strip[layout.FIRST_ROW] / layout.TERMS + cell, index)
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
    c = library.columns(cells, library.index(tile[tiles_reference.FIRST_CELL] + cell, i))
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
