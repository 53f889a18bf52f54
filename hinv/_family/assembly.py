"""Join strips into a family's table."""

import functools

import numpy as np

from .._adapters.distribution import Distribution
from .._driver.construct import construct
from .._driver.options import Options
from .._laws.floats import Floats
from .._laws.goal import Goal
from .._table.patchwork import JOIN, Patchwork
from .._table.surface import Surface
from .._table.surface_reference import FIRST_ROW
from .._table.table import Table
from .pieces import Piece

# The shares of the tolerance that the normal scores may take, in the bulk and in the tails.
_SCORE_SHARE, _SCORE_TAILS = 1 / 25, 2e-5
# The scores are this fine at least, so that a value's own CDF gives that value back.
_COARSEST_SCORES = 1e-11


def assemble(piece: Piece, goal: Goal) -> Surface | Patchwork:
    """Return the table of a piece. One leaf alone is a plain surface."""
    rows, cells, curves = zip(*piece.strips, strict=True)
    strips, nodes = np.array(rows), np.array(piece.nodes, np.float64)
    sizes, counts = np.cumsum([0, *map(len, cells)]), nodes[nodes[:, 0] < JOIN, 1].astype(np.intp)
    strips[:, FIRST_ROW] = sizes[:-1] - np.repeat(sizes[counts.cumsum() - counts], counts)
    scores, accuracy = shared_fields(goal)
    arrays = np.concatenate(cells), strips, np.array(curves)
    if len(nodes) == 1:
        return Surface(*scores, *arrays, piece.nodes[0][0], piece.nodes[0][2], *accuracy)
    return Patchwork(*scores, *arrays, nodes, *accuracy)


def shared_fields(goal: Goal) -> tuple[tuple[Floats, int], tuple[float, tuple[float, float]]]:
    """Return the first and the last fields of any family's table."""
    resolution, (lower, upper) = goal.request.u_resolution, goal.limits.tolist()
    scores = _normal_table(min(_SCORE_SHARE * resolution, _COARSEST_SCORES))
    return (scores.rows, scores.lower_rows), (resolution, (lower, upper))


@functools.lru_cache(maxsize=2)
def _normal_table(resolution: float) -> Table:
    from scipy import special

    law = Distribution(cdf=special.ndtr, sf=lambda x: special.ndtr(-x))
    return construct(law, Options.of(u_resolution=resolution, tail_resolution=_SCORE_TAILS)).table
