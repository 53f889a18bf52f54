"""Write down the rows of a law that needs no fit: a list of atoms, or a CDF of straight lines."""

from typing import NamedTuple

import numpy as np

from ..._laws.base import Law
from ..._laws.request import Request
from ..._numerics.floats import LOWER, UPPER, Floats, adjacent, ulp
from ..._tables.kernels.rows import COLUMNS, CONSTANT, INVERSE_WIDTH, START, evaluate_rows
from .pack import serving, stop_overshoots, upper_steps
from .refusals import refuse_budget

# With fewer lines than this the fit is quick enough, and it also places the edges of gaps to the
# bit.
_FEWEST_LINES = 2**15
# Under this mass, 1/width would overflow, and a line becomes a step.
_LIGHTEST_LINE = 1e-307


class _Half(NamedTuple):
    """Cells from the tail inward."""

    outer: Floats
    inner: Floats
    start: Floats
    mass: Floats


def needs_no_fit(law: Law, request: Request) -> bool:
    """Say whether `listed_rows` serves the law. On a smaller budget than its lines, a fit may."""
    lines = law.breakpoints.size + law.atoms.size
    return law.discrete or (law.linear and _FEWEST_LINES < lines < request.max_intervals)


def listed_rows(
    law: Law, request: Request, biased: bool
) -> tuple[Floats, int, tuple[float, float] | None, Request]:
    """Return the rows, how many are the lower half's, where floats are coarse, and the request.

    `biased` says that the law's probabilities allow for the rounding of its cdf already.
    """
    halves, request = _halves(law, request, biased)
    counts = [half.start.size for half in halves]
    if sum(counts) - 1 > request.max_intervals:
        refuse_budget(request, sum(counts) - 1, "each of the law's values takes one", None)
    rows = np.zeros((sum(counts), COLUMNS))
    coarse = []
    lower, upper = np.split(rows, counts[:1])
    for side, (part, half) in enumerate(zip((lower, upper), halves, strict=True)):
        part[:, START] = half.start
        part[:, CONSTANT] = half.outer + 0.0
        if law.discrete:
            continue
        rise = np.where(half.mass > _LIGHTEST_LINE, half.inner - half.outer, 0)
        part[:, INVERSE_WIDTH] = np.where(rise, 1 / half.mass, 0)
        part[:, CONSTANT + 1] = rise
        ends = half.inner.copy()
        if side:  # the halves must not cross at the fold
            ends[-1] = max(ends[-1], evaluate_rows(lower[-1:], np.array([0.5]))[0])
        stop_overshoots(side, part, ends)
        spacing = half.mass * ulp(np.maximum(np.abs(half.outer), np.abs(half.inner)))
        steep = (rise != 0) & (spacing > request.bulk_tolerance * np.abs(rise))
        coarse += [half.outer[steep], half.inner[steep]]
    x = np.concatenate([np.empty(0), *coarse])
    return rows, counts[LOWER], (float(x.min()), float(x.max())) if x.size else None, request


def _halves(law: Law, request: Request, biased: bool) -> tuple[list[_Half], Request]:
    left = right = law.atoms
    if not law.discrete:
        right = np.unique(np.concatenate([left, np.nextafter(left, -np.inf), law.breakpoints]))
        left = np.append(right[0], np.where(adjacent(right[:-1], right[1:]), right[1:], right[:-1]))
    below = np.maximum.accumulate(np.append(0.0, law.tail_anywhere(LOWER, right)))
    above = np.minimum.accumulate(np.append(1.0, law.tail_anywhere(UPPER, right)))
    below[-1] = 1
    above[-1] = 0
    median = int(below.searchsorted(0.5)) - 1
    halves = []
    for side, cells in enumerate((np.s_[: median + 1], np.s_[median:])):
        mass = np.abs(np.diff(above if side else below)[cells])
        if side:
            start = above[1:][cells]
            if not biased:
                start, _, request = upper_steps(request, below[1:][cells], start, mass > 0, mass)
            half = _Half(*(a[::-1] for a in (right[cells], left[cells], start, mass)))
        else:  # a quantile holds up to and including F(x)
            half = _Half(left[cells], right[cells], np.nextafter(below[cells], 1), mass)
        kept = serving(side, half.start) & (half.mass > 0)
        if law.discrete:
            kept &= half.start + half.mass > request.cutoffs[side]
        kept[-1] |= not kept.any()
        halves.append(half if kept.all() else _Half(*(a[kept] for a in half)))
        halves[side].start[0] = 0
    return halves, request
