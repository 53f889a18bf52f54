"""Build a verified table for a law."""

import contextlib
from dataclasses import replace
from functools import partial

import numpy as np

from .._errors import Refusal
from .._laws.budget import FIT_SHARE, RETRY_SHARES
from .._laws.floats import EMPTY, Floats, adjacent
from .._laws.goal import Goal
from .._laws.law import MOST_INTERVALS, NOISE_MARGIN, Law, Request
from .._table.table import Table
from .bracketing import bracket_tails, declared_points
from .infinity import with_infinity, without_infinity
from .intervals import COARSE, Intervals
from .listed import listed_rows, needs_no_fit
from .pack import pack
from .ranges import as_one_range, collapsed, opened
from .refine import refine
from .refusals import refuse_budget
from .stretch import sound_stretch
from .verify import misses

# The rows that a law's own data brings with it. An atom may cut a row and add another, and a cell
# of a table whose density falls to 0 has a tail of its own.
_ROWS_FOR_AN_ATOM, _ROWS_FOR_A_CELL = 3, 64
# The budget for a first try that ignores a fine grid. More would delay the tables that need it.
_SMOOTH_BUDGET = 10_000


def build_table(law: Law, order: int, request: Request, origin: float = 0.0) -> Table:
    """Return a table that keeps the promise at every probe, or raise `InversionError`.

    `origin` is the x that becomes 0, if the table is to be moved.
    """
    if law.reaches_infinity:
        return with_infinity(build_table(without_infinity(law), order, request, origin))
    if law.structure.breakpoints.size > request.max_intervals and not (
        request.budget_given or law.structure.linear
    ):
        with contextlib.suppress(Refusal):  # a fine grid of a smooth curve needs no row a point
            return _verified_table(
                law, order, replace(request, max_intervals=_SMOOTH_BUDGET), origin
            )
    request = _with_own_budget(law, request)
    try:
        return _verified_table(law, order, request, origin)
    except Refusal as refusal:
        if refusal.place:
            goal, marks = Goal.of(request, law), declared_points(law, request)
            changes = partial(sound_stretch, law, goal, marks, *refusal.place)
            raise refusal.but(changes=changes) from refusal.__cause__
        raise


def _with_own_budget(law: Law, request: Request) -> Request:
    """Unless the user has set a limit, the law's own values and points do not count."""
    own = (
        _ROWS_FOR_AN_ATOM * law.structure.atoms.size
        + _ROWS_FOR_A_CELL * law.structure.breakpoints.size
    )
    if request.budget_given or not own:
        return request
    return replace(request, max_intervals=min(request.max_intervals + own, MOST_INTERVALS))


def _table(law: Law, goal: Goal, order: int, failures: Floats) -> Table:
    plain = collapsed(law, goal)
    if needs_no_fit(plain, goal) and (plain.structure.discrete or not failures.size):
        rows, lower_rows, coarse, goal = listed_rows(
            plain, goal, law.structure.discrete and bool(law.structure.ranges)
        )
    else:
        marks = declared_points(plain, goal.request)
        marks = np.union1d(marks, failures) if failures.size else marks
        first, median, above, goal = bracket_tails(plain, goal, marks)
        if not (failures.size or law.structure.ranges) and (
            wide := as_one_range(law, first, median)
        ):
            return _table(wide, goal, order, failures)
        fitted, goal = refine(plain, goal, first, order, median, marks)
        lower, upper, goal = pack(plain, goal, fitted, median, above)
        rows, lower_rows = np.concatenate([lower, upper]), len(lower)
        coarse = _coarse_stretch(plain, goal, fitted)
    if ranges := law.structure.ranges:
        lower, upper = opened(law, goal, order, rows, lower_rows)
        rows, lower_rows = np.concatenate([lower, upper]), len(lower)
    return Table(
        rows=rows,
        lower_rows=lower_rows,
        support=law.support,
        order=order,
        u_resolution=goal.request.u_resolution,
        tail_resolution=goal.request.tail_resolution,
        tail_limits=(min(float(goal.limits[0]), 0.5), min(float(goal.limits[1]), 0.5)),
        float_limited=coarse,
        offset=ranges.offset if ranges else 0.0,
    )


def _verified_table(law: Law, order: int, request: Request, origin: float) -> Table:
    failures, goal = EMPTY, Goal.of(request, law, FIT_SHARE, origin)
    for share in (FIT_SHARE, *RETRY_SHARES):  # a retry also has knots at the failures
        table = _table(law, goal._replace(share=share / FIT_SHARE * goal.share), order, failures)
        if table.intervals > request.max_intervals:
            refuse_budget(request, table.intervals, "that is the finished table's size", 0.0)
        x, errors, sides = misses(law, table)
        if not x.size:
            return table
        failures, worst = np.union1d(failures, x), errors.argmax()
        if share != FIT_SHARE and errors[worst] <= request.u_resolution:  # only a tail is rough
            for side in np.unique(sides).astype(int).tolist():
                cause = f"its function is rough near x = {x[sides == side][0]:.6g}"
                goal = goal.with_noise(side, errors[sides == side].max(), cause)
    if errors[worst] <= request.u_resolution:
        raise Refusal(
            f"The table's tail could not be verified to a relative {request.tail_resolution:g} at "
            f"x = {x[worst]:.17g}. The CDF is probably noisy there.",
            changes=lambda: [{"tail_limit": 0.5}],
        )
    raise Refusal(
        f"The table could not be verified: its u-error is {errors[worst]:.1e} at "
        f"x = {x[worst]:.17g}. The CDF is probably noisy there.",
        attainable=NOISE_MARGIN * errors[worst],
    )


def _coarse_stretch(law: Law, goal: Goal, fitted: Intervals) -> tuple[float, float] | None:
    coarse = fitted.data[COARSE] > 0
    places = [fitted.x0[coarse], fitted.x1[coarse]]
    # One step is an atom. Steps on neighbouring floats are a density too steep for float64.
    steps = fitted.steps() & (fitted.dv > goal.absolute)
    if np.count_nonzero(steps) > 1:
        x = np.setdiff1d(np.maximum(fitted.x0, fitted.x1)[steps], law.structure.atoms)
        neighbours = adjacent(x[:-1], x[1:])
        places += [x[:-1][neighbours], x[1:][neighbours]]
    x = np.concatenate(places)
    return (max(float(x.min()), law.support[0]), float(x.max())) if x.size else None
