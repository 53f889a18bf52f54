"""The loop of the set-up: fit the open intervals, estimate errors, and split those that fail."""

import numpy as np

from .._errors import Refusal
from .._laws.floats import Floats
from .._laws.goal import Goal
from .._laws.law import Law
from .._laws.probing import note_progress
from .estimate import error_ratios
from .fit import choose_schemes, fit
from .gaps import trim_to_gaps
from .intervals import COARSE, HINTED, SHAPE, SIDE, V0, V1, Intervals
from .refusals import refuse_budget
from .split import split

# Smooth laws take 2 to 4 rounds, and each layer of defects a few more. This only stops a stall.
_MAX_ROUNDS = 200
# Fitting a trimmed row again can uncover another gap, but seldom twice.
_MAX_TRIMS = 4


def refine(
    law: Law, goal: Goal, batch: Intervals, order: int, median: float, marks: Floats
) -> tuple[Intervals, Goal]:
    """Return intervals that all pass, in the order of the table, and the goal that they keep."""
    if batch.size > goal.request.max_intervals + 1:
        refuse_budget(
            goal.request,
            batch.size - 1,
            "each atom, each breakpoint and each halving of a tail's probability takes one",
            None,
        )
    kinds = choose_schemes(law, batch, order)
    batch.data[HINTED] = kinds[0] != kinds[1]
    passed: list[Floats] = []
    for _ in range(_MAX_TRIMS):
        passed, goal = _converged(law, goal, batch, order, kinds, passed)
        rows = _in_order(goal, passed)
        standing, trimmed = trim_to_gaps(law, goal, rows, median, marks)
        if trimmed is None:
            break
        passed, batch = [standing.data], trimmed
    return rows, goal


def _converged(
    law: Law, goal: Goal, batch: Intervals, order: int, kinds: tuple[int, int], passed: list[Floats]
) -> tuple[list[Floats], Goal]:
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
            return passed, goal
        tolerance = goal.tolerance(batch.side, batch.v0)
        kind = fit(law, batch, kinds)
        ratio, batch.data[COARSE] = error_ratios(law, goal, batch, kind, tolerance)
        good = ratio <= 1
        if np.count_nonzero(good) == batch.size:
            return [*passed, batch.data], goal
        passed.append(batch.data.compress(good, axis=1))
        failing = ~good
        used = sum(block.shape[1] for block in passed)
        batch, goal = split(law, goal, batch[failing], kind[failing], ratio[failing], order, used)
    raise Refusal(
        f"The fit does not converge near x = {batch.x0[0]:.17g}: a mass of {batch.dv[0]:.1e} is "
        f"unresolved there after {_MAX_ROUNDS} rounds. The CDF is probably noisy or has detail at "
        "every scale.",
        attainable=10 * goal.request.u_resolution,
    )


def _in_order(goal: Goal, passed: list[Floats]) -> Intervals:
    data = np.concatenate(passed, axis=1)
    # The bits of a positive float sort as it does, and leave the second highest bit for the side.
    order = (np.abs(data[V0]).view(np.int64) + (data[SIDE].astype(np.int64) << 62)).argsort(
        kind="stable"
    )
    needed = data[V1] > goal.cuts[data[SIDE].astype(np.intp)]  # a raised limit may leave some out
    return Intervals(data.take(order[needed[order]], axis=1))
