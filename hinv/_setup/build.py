"""Build a verified table for a law."""

from functools import partial

import numpy as np

from .._errors import Refusal
from .._laws.floats import Floats, adjacent
from .._laws.law import NOISE_MARGIN, Law, Request
from .._table.table import Table
from .goal import FIT_SHARE, Goal
from .intervals import COARSE, Intervals
from .pack import pack
from .refine import refine
from .refusals import refuse_budget
from .stretch import sound_stretch
from .survey import declared_points, survey
from .verify import misses

# A table that fails its last check is built again, more strictly and with knots at the failures.
_SHARES = (FIT_SHARE, FIT_SHARE * 0.7, FIT_SHARE * 0.5)


def build_table(law: Law, order: int, request: Request, origin: float = 0.0) -> Table:
    """Return a table that keeps the promise at every probe, or raise `InversionError`.

    `origin` is the x that becomes 0, if the table is to be moved.
    """
    marks = declared_points(law, request)
    try:
        return _verified_table(law, order, request, marks, origin)
    except Refusal as refusal:
        if refusal.place:
            refusal.changes = partial(sound_stretch, law, Goal(law, request), marks, *refusal.place)
        raise


def _verified_table(law: Law, order: int, request: Request, marks: Floats, origin: float) -> Table:
    for share in _SHARES:
        goal = Goal(law, request, share, origin)
        first, median, above = survey(law, goal, marks)
        fitted = refine(law, goal, first, order, median, marks)
        lower, upper = pack(law, goal, fitted, median, above)
        table = Table(
            rows=np.concatenate([lower, upper]),
            lower_rows=len(lower),
            support=law.support,
            order=order,
            u_resolution=request.u_resolution,
            tail_resolution=request.tail_resolution,
            tail_limits=(min(float(goal.limits[0]), 0.5), min(float(goal.limits[1]), 0.5)),
            float_limited=_coarse_stretch(law, goal, fitted),
        )
        if table.intervals > request.max_intervals:
            refuse_budget(request, table.intervals, "the fit is complete, but does not fit in", 0.0)
        x, errors = misses(law, goal, table)
        if not x.size:
            return table
        marks = np.union1d(marks, x)
    worst = errors.argmax()
    raise Refusal(
        f"The table could not be verified: its u-error is {errors[worst]:.1e} at "
        f"x = {x[worst]:.17g}. The CDF is probably noisy there.",
        hopeful=NOISE_MARGIN * errors[worst],
    )


def _coarse_stretch(law: Law, goal: Goal, fitted: Intervals) -> tuple[float, float] | None:
    coarse = fitted.data[COARSE] > 0
    places = [fitted.x0[coarse], fitted.x1[coarse]]
    # One step is an atom. Steps on neighbouring floats are a density too steep for float64.
    steps = fitted.steps() & (fitted.dv > goal.absolute)
    if np.count_nonzero(steps) > 1:
        x = np.setdiff1d(np.maximum(fitted.x0, fitted.x1)[steps], law.atoms)
        runs = adjacent(x[:-1], x[1:])
        places += [x[:-1][runs], x[1:][runs]]
    x = np.concatenate(places)
    return (max(float(x.min()), law.support[0]), float(x.max())) if x.size else None
