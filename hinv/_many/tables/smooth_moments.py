"""A family's mean or variance as a table of its own, since each is smooth in the parameters."""

import itertools
from collections.abc import Callable
from dataclasses import replace

import numpy as np
from numpy.polynomial import chebyshev

from ..._numerics.floats import Floats
from ..._tables.kernels.loops import Parameters
from ..._tables.kernels.rows import COLUMNS, CONSTANT, INVERSE_WIDTH, START, Mode
from ..._tables.spline import spline_kernel
from ..kernels.surface_reference import Link
from ..kernels.tiles_reference import (
    AXIS_COLUMNS,
    CELL_TERMS,
    FIRST_CELL,
    PLANES,
    POWERS,
    SCORE_COLUMNS,
    TILE_COLUMNS,
)
from .family_table import FittedTable
from .tiles import Tiles

# Returns the statistic, or NaN where it is in doubt, and the size against which its error counts.
Statistic = Callable[[Parameters], tuple[Floats, Floats]]
# More nodes than terms, so that the residual checks the fit.
_NODES = chebyshev.chebpts1(10) / 2
# For one parameter and for two: the powers, and the most boxes.
_POWERS = np.arange(6)[:, None], np.array(POWERS[0])
_MOST_BOXES = 2**15, 2**10
_MOST_HALVINGS = 8


def tabulated(table: FittedTable, statistic: Statistic) -> Callable[..., Floats]:
    """Return the statistic as a function of the parameters. It is not finite if no fit holds."""
    if isinstance(table, Tiles):
        boxes = table.tiles[:, :FIRST_CELL].reshape(-1, 2, AXIS_COLUMNS)
        return _as_tiles(table, *_fitted(boxes, statistic, table.u_resolution))
    start, end = table.borders[0][:-1], table.borders[0][1:]
    boxes = np.column_stack([start, end, start / 2 + end / 2, end - start, 0 * end])[:, None]
    return _as_rows(table, *_fitted(boxes, statistic, table.u_resolution))


def _fitted(boxes: Floats, statistic: Statistic, tolerance: float) -> tuple[Floats, Floats]:
    """Return boxes, whose axes are those of a tile, and the terms of a polynomial on each."""
    axes = boxes.shape[1]
    nodes = np.array(list(itertools.product(_NODES, repeat=axes)))
    places = nodes + 0.5 if axes == 1 else nodes
    design = np.prod(places[:, None] ** _POWERS[axes - 1], axis=2)
    basis, triangle = np.linalg.qr(design)
    done: list[tuple[Floats, Floats]] = []
    room = _MOST_BOXES[axes - 1] - len(boxes)
    for halvings_left in range(_MOST_HALVINGS, -1, -1):
        _, _, centre, width, skew = boxes.T[..., None]
        theta = (centre + nodes.T[:, None] * width) / (1 - nodes.T[:, None] * skew)
        theta = theta.clip(*boxes.T[:2, ..., None]).reshape(axes, -1)
        values, sizes = (each.reshape(len(boxes), -1) for each in statistic(list(theta)))
        base = values[:, :1]
        terms = np.nan_to_num(values - base, posinf=0, neginf=0) @ basis
        holds = (np.abs(terms @ basis.T - (values - base)) <= tolerance * sizes).all(axis=1)
        terms = np.linalg.solve(triangle, terms.T).T
        terms[:, ~_POWERS[axes - 1].any(axis=1)] += base
        terms[~holds] = np.nan
        is_wide = ((boxes[..., 0] < boxes[..., 2]) & (boxes[..., 2] < boxes[..., 1])).all(axis=1)
        is_cut = ~holds & is_wide & np.isfinite(values).any(axis=1) & (halvings_left > 0)
        room -= (2**axes - 1) * np.count_nonzero(is_cut)
        is_cut &= room >= 0
        done.append((boxes[~is_cut], terms[~is_cut]))
        if not len(boxes := boxes[is_cut]):
            break
        for axis in range(axes):
            boxes = np.concatenate([_half(boxes, axis, side) for side in (0, 1)])
    return np.concatenate([each[0] for each in done]), np.concatenate([each[1] for each in done])


def _half(boxes: Floats, axis: int, side: int) -> Floats:
    half = boxes.copy()
    _, _, centre, width, skew = boxes[:, axis].T
    middle = side / 2 - 0.25
    half[:, axis, 1 - side] = centre
    half[:, axis, 2:] = (
        np.array([centre + middle * width, width / 2, skew / 2]) / (1 - middle * skew)
    ).T
    return half


def _as_rows(table: FittedTable, boxes: Floats, terms: Floats) -> Callable[..., Floats]:
    """A spline's lower half takes the distance from the range's low end, in a unit that fits."""
    ((low, high),) = table.ranges
    unit = 2.0 ** -np.ceil(np.log2(high / 2 - low / 2) + 3)
    start, end = (boxes[:, 0, :2].T - low) * unit
    # Far from the low end, that distance may be too coarse for a narrow box.
    terms[np.spacing(end) > table.u_resolution * (end - start)] = np.nan
    rows = np.zeros((start.size + 1, COLUMNS))
    rows[:-1, START] = start
    rows[:-1, INVERSE_WIDTH] = 1 / (end - start)
    rows[:-1, CONSTANT:] = terms
    rows[:-1] = rows[np.lexsort((end, start))]
    rows = rows[np.append(np.diff(rows[:-1, START]) > 0, [True, True])]
    kernel = spline_kernel(table.backend, rows, len(rows) - 1)
    return lambda theta: kernel.run(Mode.DRAW, np.subtract(theta, low, dtype=float) * unit)


def _as_tiles(table: Tiles, boxes: Floats, terms: Floats) -> Callable[..., Floats]:
    """Each box is a tile of one cell, whose median is the statistic."""
    tiles = np.zeros((len(boxes), TILE_COLUMNS))
    tiles[:, :FIRST_CELL] = boxes.reshape(len(boxes), -1)
    tiles[:, FIRST_CELL] = np.arange(len(boxes))
    tiles[:, SCORE_COLUMNS] = 1, 0.5, 0, 0
    tiles[:, PLANES.start : PLANES.start + 4 : 3] = -np.inf, np.inf
    cells = np.zeros((len(boxes), CELL_TERMS))
    cells[:, : 4 * terms.shape[1] : 4] = terms
    kernel = replace(table, cells=cells.reshape(-1, COLUMNS), tiles=tiles, link=Link.SHIFT).kernel
    return lambda a, b: kernel.run(Mode.DRAW, 0.5, a, b)
