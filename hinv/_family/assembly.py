"""Join strips into a family's table."""

import functools

import numpy as np

from .._adapters.distribution import Distribution
from .._driver.construct import construct
from .._driver.options import Options
from .._laws.goal import Goal
from .._table.surface import Surface
from .._table.surface_reference import FIRST_ROW
from .._table.table import Table
from .pieces import Strip

# The shares of the tolerance that the normal scores may take, in the bulk and in the tails.
_SCORE_SHARE, _SCORE_TAILS = 1 / 25, 2e-5
# The scores are this fine at least, so that a value's own CDF gives that value back.
_COARSEST_SCORES = 1e-11


def assemble(strips: list[Strip], end: float, link: int, goal: Goal) -> Surface:
    """Return the table of strips that follow each other up to `end`."""
    resolution = goal.request.u_resolution
    scores = _normal_table(min(_SCORE_SHARE * resolution, _COARSEST_SCORES))
    rows, cells, curves = zip(*strips, strict=True)
    table = np.array(rows)
    table[:, FIRST_ROW] = np.cumsum([0, *map(len, cells)])[:-1]
    lower, upper = goal.limits.tolist()
    parts = np.concatenate(cells), table, np.array(curves), link, end
    return Surface(scores.rows, scores.lower_rows, *parts, resolution, (lower, upper))


@functools.lru_cache(maxsize=1)
def _normal_table(resolution: float) -> Table:
    from scipy import special

    law = Distribution(cdf=special.ndtr, sf=lambda x: special.ndtr(-x))
    return construct(law, Options.of(u_resolution=resolution, tail_resolution=_SCORE_TAILS)).table
