"""The loop of the set-up: fit the open intervals, estimate errors, and split those that fail."""

import numpy as np

from ..._errors import Refusal
from ..._laws.base import Law
from ..._laws.request import Request
from ..._numerics.floats import Floats, Indices, Mask
from ..._numerics.probing import note_progress
from ..._numerics.search import first_failure
from .estimate import error_ratios
from .fit import choose_schemes, fit
from .intervals import AGE, BY_DERIVATIVES, COARSE, SHAPE, SIDE, V0, V1, X0, X1, Intervals, tails_at
from .refusals import refuse_budget
from .split import split

# Smooth laws take 2 to 4 rounds, and each layer of defects a few more. This only stops a stall.
_MAX_ROUNDS = 200
# Fitting a trimmed row again can uncover another gap, but seldom twice.
_MAX_TRIMS = 4

# A flat stretch is a gap if the row beside it would climb this share of v across it. Less would
# spend rounds on the rounding of the CDF.
_FLAT_ROUNDING = 2.0**-48


def refine(
    law: Law, request: Request, batch: Intervals, order: int, median: float, breaks: Floats
) -> tuple[Intervals, Request]:
    """Return intervals that all pass, in the order of the table, and the request that they keep."""
    if batch.size > request.max_intervals + 1:
        refuse_budget(
            request,
            batch.size - 1,
            "each atom, each breakpoint and each halving of a tail's probability takes one",
            None,
        )
    kinds = choose_schemes(law, batch, order)
    batch.data[BY_DERIVATIVES] = kinds[0] != kinds[1]
    passed: list[Floats] = []
    for _ in range(_MAX_TRIMS):
        passed, request = _converged(law, request, batch, order, kinds, passed)
        rows = _in_order(request, passed)
        standing, trimmed = trim_to_gaps(law, request, rows, median, breaks)
        if trimmed is None:
            break
        passed = [standing.data]
        batch = trimmed
    return rows, request


def _converged(
    law: Law,
    request: Request,
    batch: Intervals,
    order: int,
    kinds: tuple[int, int],
    passed: list[Floats],
) -> tuple[list[Floats], Request]:
    passed = passed.copy()
    for _ in range(_MAX_ROUNDS):
        note_progress(0)
        steps = batch.steps()
        if np.count_nonzero(steps):  # exact as they are
            constant = batch[steps].data
            constant[SHAPE] = constant[COARSE] = 0
            passed.append(constant)
            batch = batch[~steps]
        if not batch.size:
            return passed, request
        tolerance = request.tolerance(batch.side, batch.v0)
        kind = fit(law, batch, kinds)
        ratio, batch.data[COARSE] = error_ratios(law, request, batch, kind, tolerance)
        good = ratio <= 1
        if np.count_nonzero(good) == batch.size:
            return [*passed, batch.data], request
        passed.append(batch.data.compress(good, axis=1))
        failing = ~good
        used = sum(block.shape[1] for block in passed)
        batch, request = split(
            law, request, batch[failing], kind[failing], ratio[failing], order, used
        )
    raise Refusal(
        f"The fit does not converge near x = {batch.x0[0]:.17g}: a mass of {batch.dv[0]:.1e} is "
        f"unresolved there after {_MAX_ROUNDS} rounds. The CDF is probably noisy or has detail at "
        "every scale.",
        attainable=10 * request.u_resolution,
    )


def _in_order(request: Request, passed: list[Floats]) -> Intervals:
    data = np.concatenate(passed, axis=1)
    # The bits of a positive float sort as it does, and leave the second highest bit for the side.
    order = (np.abs(data[V0]).view(np.int64) + (data[SIDE].astype(np.int64) << 62)).argsort(
        kind="stable"
    )
    needed = (
        data[V1] > request.cutoffs[data[SIDE].astype(np.intp)]
    )  # a raised limit may leave some out
    return Intervals(data.take(order[needed[order]], axis=1))


def trim_to_gaps(
    law: Law, request: Request, rows: Intervals, median: float, breaks: Floats
) -> tuple[Intervals, Intervals | None]:
    """Take rows in table order. Return those that stand, and the trimmed ones to fit again."""
    same_half = rows.side[:-1] == rows.side[1:]
    next_start = np.concatenate([np.where(same_half, rows.x0[1:], median), [median]])
    # Rounding alone keeps a CDF flat across some floats. Such a stretch is no gap.
    gap_after = np.abs(next_start - rows.x1) / np.abs(rows.dx) > _FLAT_ROUNDING * rows.v1 / rows.dv
    if not np.count_nonzero(gap_after):
        return rows, None
    gap_before = np.append(False, gap_after[:-1] & same_half)
    # A step is sharp already, and past a tail's limit a flat stretch is only rounding.
    movable = ~rows.steps() & (rows.v1 > request.limits[rows.side])

    moved = np.zeros(rows.size, dtype=bool)
    data = rows.data.copy()
    for end, other, level, beside in ((X1, X0, rows.v1, gap_after), (X0, X1, rows.v0, gap_before)):
        places = np.flatnonzero(beside & movable & ~np.isin(data[end], breaks))
        edge = _edge(
            law, rows.side[places], data[end, places], data[other, places], level[places], end == X1
        )
        moved[places[edge != data[end, places]]] = True
        data[end, places] = edge
    data[AGE] = 1
    trimmed = Intervals(data)
    return trimmed[~moved], trimmed[moved] if moved.any() else None


def _edge(
    law: Law, side: Indices, flat: Floats, sloped: Floats, level: Floats, rising: bool
) -> Floats:
    """Return the last point, on the way from `flat` to `sloped`, where v is still at `level`."""

    def is_flat(x: Floats, active: Indices) -> Mask:
        v = tails_at(law, side[active], x)
        return v >= level[active] if rising else v <= level[active]

    return first_failure(is_flat, flat, sloped)[0]
