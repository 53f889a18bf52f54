"""Take each tail past the rows: choose the law's function that holds furthest, and join the two."""

import contextlib
import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from ..._errors import log_failure
from ..._laws.base import Law
from ..._laws.request import Request
from ..._numerics.accuracy import DEEPEST
from ..._numerics.far_tails import log_integral
from ..._numerics.floats import LOWER, SIDE_NAMES, Floats, Function, log_of
from ..._tables.kernels.tail_reference import FIRST, TOP
from ..._tables.spline import NO_PIECES
from .pieces import Axis, Fit, Goal, fit_tail

# Pieces start here at the earliest. Further in, too many points would leave the vector loop, and
# further out, the rows' absolute error would be over 1e-6 of the tail.
JOIN = 2.0**-16
# A tail that ends before this is tried again from the density.
_NEARLY_DEEPEST = 1e-280
_FEW_BREAKS = 16


@contextlib.contextmanager
def may_fail(side: int) -> Iterator[None]:
    """No table needs a function so far out, so one that raises there only ends its tail."""
    try:
        yield
    except Exception:
        log_failure(f"The far {SIDE_NAMES[side]} tail")


def _depth_wanted(request: Request, side: int) -> float:
    return -math.log(request.cutoffs[side] if request.limit_required[side] else DEEPEST)


def limit_of(fit: Fit, request: Request, side: int) -> float:
    """Return the tail limit that some pieces keep."""
    assert fit.pieces is not None
    if request.limit_required[side]:
        return request.tail_limits[side]
    return DEEPEST if fit.is_whole else float(fit.pieces[-1, TOP])


class FarTail(NamedTuple):
    """A half's pieces, and the probability to which they hold."""

    pieces: Floats = NO_PIECES
    limit: float = 1.0
    is_past_noise: bool = False  # whether the law's tail function is too noisy to have pieces


def with_far_tail(
    law: Law, request: Request, side: int, knots: tuple[Floats, Floats], breaks: Floats
) -> tuple[tuple[Floats, Floats], FarTail]:
    """Return the knots (x, v) that are left to the rows, from the outside in, and the pieces."""
    x, v = knots
    outward = 2 * side - 1
    is_free = (v > 0) & (v <= JOIN)
    if breaks.size:
        is_free &= outward * x > _last_fixed(law, side, breaks, x[is_free])
    if (free := is_free.nonzero()[0][::-1]).size < 3:
        return knots, FarTail()
    axis = Axis(side, float(x[-1]), _end_of(law, side, x[free]))
    if not axis.place_of(x[free[-1]]) < axis.furthest:  # floats end before the rows do
        return knots, FarTail()
    goal = Goal(axis, request, -math.log(request.cutoffs[side]), _depth_wanted(request, side))
    if request.limit_required[side]:
        goal = goal._replace(rows_reach=goal.depth)
    best = Fit(None)
    fits = []
    for log_tail, log_density in _sources(law, request, side, x[free[0]], v[free[0]]):
        with may_fail(side):
            fit = fit_tail(goal, x[free], -np.log(v[free]), log_tail, log_density)
            fits.append(fit)
            best = min(best, fit, key=_shortcomings)
            if fit.is_disputed or _shortcomings(best) < (_NEARLY_DEEPEST, -v[free[1]]):
                break
    if best.pieces is None or (request.limit_required[side] and not best.is_whole):
        return knots, FarTail()
    start = best.pieces[:1, FIRST]
    kept = slice(free[0], None)
    if start[0] != x[free[0]]:
        level = law.tail(side, start)
        inner = (outward * x < outward * start) & (v > level)
        if not level[0] > request.cutoffs[side]:
            return knots, FarTail()
        x, v, kept = np.append(start, x[inner]), np.append(level, v[inner]), slice(None)
    tail = FarTail(best.pieces, limit_of(best, request, side), fits[0].pieces is None)
    return (x[kept], v[kept]), tail


def _last_fixed(law: Law, side: int, breaks: Floats, x: Floats) -> float:
    """Return how far out the rows must go for the declared points, among the knots of a tail.

    Pieces find out by themselves whether the law is smooth across a few of its `breakpoints`.
    """
    outward = 2 * side - 1
    inside = breaks[(breaks >= x.min(initial=np.inf)) & (breaks <= x.max(initial=-np.inf))]
    is_soft = np.isin(inside, law.breakpoints) & ~np.isin(inside, law.atoms)
    if np.count_nonzero(is_soft) <= _FEW_BREAKS:
        inside = inside[~is_soft]
    return (outward * inside).max(initial=-np.inf)


def _shortcomings(fit: Fit) -> tuple[float, float]:
    """Return what ranks a fit: where it ends, and then where it starts."""
    if fit.pieces is None:
        return 1.0, 0.0
    last = 0.0 if fit.is_whole else fit.pieces[-1, TOP]
    return max(last, _NEARLY_DEEPEST), -fit.pieces[0, TOP]


def _end_of(law: Law, side: int, x: Floats) -> float:
    """Return the support's end, or 0 if the mass closes in on that though it is not declared."""
    end = law.support[side]
    nears_zero = 0 < x[-1] / x[0] < 0.5 and end * x[0] < 0
    return 0.0 if nears_zero and law.tail(side, np.zeros(1))[0] == 0 else end


def _sources(
    law: Law, request: Request, side: int, start: float, level: float
) -> Iterator[tuple[Function, Function | None]]:
    """Yield the ways to the log of the tail, each with a log density to check it by, if any."""
    if not law.direct:
        if not law.slow_logs:
            yield lambda x: law.log_tail(side, x, request.tail_limits[side]), None
        return
    pdf = law.pdf
    log_density = law.logpdf or (pdf and (lambda x: log_of(pdf(x))))
    if not request.ended_early[side]:
        yield lambda x: np.log(law.tail(side, x)), log_density

    def integrated(x: Floats) -> Floats:
        """The density may lack its constant, which the tail at the start tells."""
        assert log_density
        logs = log_integral(log_density, side, law.support[side], np.append(start, x))
        return logs[1:] + (math.log(level) - logs[0])

    # A user can add the missing `sf`, which is quicker and surer. No one can mend a library's law.
    if (
        log_density
        and not (law.atoms.size or law.slow)
        and (law.has_sf or law.library or side == LOWER)
    ):
        yield integrated, None
