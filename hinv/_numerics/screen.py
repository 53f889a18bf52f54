"""The dense screen: where a function is read once it has a fit, to see what the fit has missed.

The searches step by a share of |x|, and so pass over a spectral line or a hazard of one day.
"""

import numpy as np

from .floats import Floats, Indices, Mask

# The points of a set-up's screen, which take about a millisecond, and those of a report's.
SET_UP_POINTS = 30_000
REPORT_POINTS = 1_000_000
# An irrational offset keeps the points off the edges of a pattern with a round period.
_OFFSET = 0.3819660112501051


def spread(edges: Floats, shares: Floats, count: int) -> tuple[Floats, Indices]:
    """Return about `count` sorted points, even within each cell, and how many each cell has."""
    counts = np.ceil(shares * (count / shares.sum())).astype(np.intp)
    steps = np.diff(edges) / np.maximum(counts, 1)
    ranks = np.arange(_OFFSET, counts.sum()) - (counts.cumsum() - counts).repeat(counts)
    return edges[:-1].repeat(counts) + ranks * steps.repeat(counts), counts


def worst_of_each_run(misses: Floats, stands_out: Mask) -> Indices:
    """Return the place of the largest miss in each run of neighbours that stand out."""
    places = np.flatnonzero(stands_out)
    runs = np.cumsum(np.diff(places, prepend=-2) > 1)
    order = np.lexsort((-misses[places], runs))
    return places[order[np.diff(runs[order], prepend=0) > 0]]
