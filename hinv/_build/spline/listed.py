"""Write down the rows of a law that needs no fit: atoms, bins, or the lines of a density."""

import math
from typing import Any

import numpy as np

from ..._laws.base import Law, Listing
from ..._laws.request import Request
from ..._numerics.accuracy import DEEPEST
from ..._numerics.floats import LOWER, UPPER, Floats, Window, adjacent, ulp
from ..._tables.kernels.backends import backend, run
from ..._tables.kernels.listing_reference import write_rows
from ..._tables.kernels.rows import empty_rows, frozen
from ..._tables.spline import NO_PIECES, Spline
from .pack import upper_steps


def needs_no_fit(cells: Listing, request: Request) -> bool:
    """Say whether to write the cells down. A fit may keep a smaller budget, or be far shorter."""
    if cells.start.size <= request.max_intervals:
        return True
    if request.budget_given:
        return False
    if not cells.left.size:
        return True
    # A fit can ignore the points of a fine grid if the CDF swings this little between them.
    swings = np.diff(cells.left) * np.diff(cells.below)[1:]
    return bool(np.abs(swings).max() > request.u_resolution)


def listed_table(law: Law, cells: Listing, order: int, request: Request) -> Spline:
    """Return the table of a law whose cells hold all its mass. It is exact, and needs no check."""
    coarse = coarse_stretch(cells, request)
    if request.far:
        asked = zip(request.tail_limits, request.limit_required, strict=True)
        request = request.but(tail_limits=tuple(own if given else DEEPEST for own, given in asked))
    rows, lower_rows, request = listed_rows(cells, request)
    pieces = NO_PIECES if request.far else None
    accuracy = request.u_resolution, request.tail_resolution, request.tail_limits
    return Spline(rows, lower_rows, law.support, order, *accuracy, coarse, 0.0, pieces, pieces)


def cells_by_tails(law: Law) -> Listing:
    """Return the cells of a law whose CDF is linear between its breakpoints and its atoms."""
    start = end = law.atoms
    if not law.discrete:
        end = np.unique(np.concatenate([start, np.nextafter(start, -np.inf), law.breakpoints]))
        start = np.append(end[0], np.where(adjacent(end[:-1], end[1:]), end[1:], end[:-1]))
    below = np.maximum.accumulate(np.append(0.0, law.tail_anywhere(LOWER, end)))
    above = np.minimum.accumulate(np.append(1.0, law.tail_anywhere(UPPER, end)))
    below[-1] = 1
    above[-1] = 0
    has_mass = np.where(below[:-1] < 0.5, below[1:] > below[:-1], above[1:] < above[:-1])
    borders = np.append(True, has_mass)
    start = start[has_mass]
    return Listing(start, start if law.discrete else end[has_mass], below[borders], above[borders])


def listed_rows(
    cells: Listing, request: Request, *, biased: bool = False
) -> tuple[Floats, int, Request]:
    """Return the rows, how many are the lower half's, and the request that they keep.

    `biased` says that the probabilities allow for the rounding of the law's cdf already.
    """
    cells, has_steps = _with_edges_of_gaps(cells)
    middle = int(cells.below.searchsorted(0.5, side="right")) - 1
    if has_steps and not biased:
        cells, request = _following_the_cdf(cells, middle, request)
    rows = empty_rows(cells.start.size + 1)
    run(backend(), write_rows, (middle,), cells, rows, counts := np.empty(2))
    lower_rows, total = map(int, counts.tolist())
    return frozen(rows[:total]), lower_rows, request


def _with_edges_of_gaps(cells: Listing) -> tuple[Listing, bool]:
    """Return the cells, and whether they have steps. A gap's lower edge is an atom of no mass."""
    start, end, *_ = cells
    if start is end:
        return cells, True
    is_gap = start[1:] != end[:-1]
    if not np.count_nonzero(is_gap):
        return cells, bool(np.count_nonzero(start == end))
    at = np.flatnonzero(is_gap & (start < end)[:-1]) + 1
    ends = (np.insert(each, at, end[at - 1]) for each in (start, end))
    sums = (np.insert(each, at, each[at]) for each in (cells.below, cells.above))
    heights = (np.insert(each, at, 0.5) for each in (cells.left, cells.right) if each.size)
    return Listing(*ends, *sums, *heights), True


def _following_the_cdf(cells: Listing, middle: int, request: Request) -> tuple[Listing, Request]:
    """Move the upper half's steps onto 1 - cdf, so that ppf(cdf(x)) is x."""
    start, end, below, above, *_ = cells
    moved = above.copy()
    # Each atom's upper border. The last one has nothing beyond it.
    at: Any = np.s_[middle + 1 : -1]
    if start is not end:
        at = middle + 1 + np.flatnonzero((start == end)[middle:-1])
    level = above[at]
    mass = above[:-1][np.s_[middle:-1] if start is end else at - 1] - level
    moved[at], by_cdf, request = upper_steps(request, below[at], level, mass > 0, mass)
    if start is not end:  # the edge of a gap serves both roundings of its level
        moved[at[mass == 0] - 1] = np.nextafter(np.maximum(level, by_cdf)[mass == 0], 1)
    return cells._replace(above=moved), request


def coarse_stretch(cells: Listing, request: Request) -> Window | None:
    """Return the stretch in which neighbouring floats are further apart than the tolerance."""
    start, end, below, *_ = cells
    if start is end:
        return None
    masses = below[1:] - below[:-1]
    # A linear density is twice its mean at most.
    room = (end - start) * (request.bulk_tolerance / (2 if cells.left.size else 1))
    if not np.count_nonzero(masses * math.ulp(max(-start.item(0), end.item(-1))) > room):
        return None
    is_steep = (masses * ulp(np.maximum(-start, end)) > room) & (end > start)
    return (start[is_steep].item(0), end[is_steep].item(-1)) if is_steep.any() else None
