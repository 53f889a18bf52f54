"""Take a count's tails past its rows, by more rows or by pieces, and finish any table's limits."""

import math
from dataclasses import replace

import numpy as np

from ..._laws.base import Law
from ..._laws.request import Request
from ..._numerics.accuracy import DEEPEST, FAR_BIAS
from ..._numerics.far_tails import CLEAR_OF_DOUBT
from ..._numerics.floats import LOWER, UPPER, Floats, Function, with_side
from ..._tables.kernels.rows import CONSTANT, START, Ask, Mode, first_values, rounds, serving
from ..._tables.kernels.tail_reference import FIRST, TOP, Tail
from ..._tables.spline import Spline
from .far_tails import JOIN, FarTail, limit_of, may_fail
from .pack import constant_rows
from .pieces import Axis, Goal, fit_tail, nearest_to

# Where a count's tail falls by this much in the log at each value, up to so many more are listed.
# A slower one is smooth from integer to integer, and takes pieces.
_STEEP_FALL = 0.4
_MORE_VALUES = 400


def _with_far_values(law: Law, table: Spline, request: Request) -> Spline:
    """Return the table of a discrete law with both tails taken further."""
    halves = [table.half(side) for side in (LOWER, UPPER)]
    offset = table.offset if rounds(table.rows).any() else float(table.rows[0, CONSTANT] % 1)
    tails = [FarTail(), FarTail()]
    for side, half in enumerate(halves):
        room = request.max_intervals - sum(map(len, halves))
        is_open = table.flat_below[side] and not request.limit_required[side]
        if is_open and math.isfinite(half[0, CONSTANT]):
            with may_fail(side):
                halves[side], tails[side] = _further_values(law, table, request, side, room, offset)
    if all(tail.limit == 1 for tail in tails):
        return table
    limits = np.minimum(table.tail_limits, [tail.limit for tail in tails]).tolist()
    return replace(
        table,
        rows=np.concatenate(halves),
        lower_rows=len(halves[LOWER]),
        tail_limits=tuple(limits),
        offset=offset if any(tail.pieces.size for tail in tails) else table.offset,
        lower_tail=tails[LOWER].pieces,
        upper_tail=tails[UPPER].pieces,
    )


def _further_values(
    law: Law, table: Spline, request: Request, side: int, room: int, offset: float
) -> tuple[Floats, FarTail]:
    rows = table.half(side)
    outward = 2 * side - 1

    def log_tail(x: Floats) -> Floats:
        return law.log_tail(side, x, table.tail_limits[side])

    limit = 1.0
    beyond = law.atoms[outward * law.atoms > outward * rows[0, CONSTANT]][::outward]
    is_listed = beyond.size and beyond[-1] == law.support[side]
    is_steep = len(rows) < 3 or math.log(rows[2, START] / rows[1, START]) > _STEEP_FALL
    is_short = abs(law.support[side] - rows[0, CONSTANT]) <= _MORE_VALUES
    if is_listed or ((is_steep or is_short) and not rounds(rows[:3]).any()):
        if not is_listed:
            beyond = rows[0, CONSTANT] + outward * np.arange(1.0, _MORE_VALUES + 1)
            beyond = beyond[outward * beyond <= outward * law.support[side]]
        rows, limit = _listed(log_tail, side, rows, beyond[: max(room, 0)], law.support[side])
        if is_listed or limit <= DEEPEST or len(rows) < len(table.half(side)) + _MORE_VALUES:
            return rows, FarTail(limit=limit)
    with_pieces, tail = _in_pieces(table, request, side, rows, offset, log_tail)
    return with_pieces, tail._replace(limit=min(tail.limit, limit))


def _listed(
    log_tail: Function, side: int, rows: Floats, values: Floats, end: float
) -> tuple[Floats, float]:
    """Return the rows with one more for each value as far as the law holds, and their limit."""
    values = np.append(rows[0, CONSTANT], values)
    gaps = np.nextafter(np.sort([values[:-1], values[1:]], axis=0)[1], -np.inf)
    # The mass beyond each value, which is the same all along the gap to the next.
    lows = np.minimum(values[:-1], values[1:])
    logs, again = log_tail(np.append(lows, gaps)).reshape(2, -1)
    holds = np.isfinite(logs) & (np.abs(logs - again) < FAR_BIAS)
    logs = logs[: int(np.append(holds, False).argmin())]
    reaches_the_end = values[logs.size] == end
    if not reaches_the_end and logs.size < holds.size:
        # The last values before a formula gives out lack the mass after them.
        logs = logs[logs > logs[-1:] + CLEAR_OF_DOUBT]
    starts = np.exp(logs) * (1 + (1 - 2 * side) * FAR_BIAS)
    starts = starts[: np.count_nonzero(starts >= DEEPEST) + 1]
    if not starts.size or (starts[0] >= rows[1:2, START]).any():
        return rows, 1.0
    more = constant_rows(np.append(starts, 0)[::-1], values[starts.size :: -1])
    rows = np.concatenate([more, rows[1:]])
    rows = rows[serving(side, rows[:, START])]
    return rows, DEEPEST if reaches_the_end else max(float(starts[-1]), DEEPEST)


def _in_pieces(
    table: Spline, request: Request, side: int, rows: Floats, offset: float, log_tail: Function
) -> tuple[Floats, FarTail]:
    """Rows stay wherever they list values. Those that round are coarser than pieces, and go."""
    values = first_values(rows, table.offset)
    count = 1 + int(np.append(rounds(rows[1:]) & (rows[1:, START] <= JOIN), False).argmin())
    knots = np.unique(np.linspace(1, max(count - 1, min(len(rows) - 1, 12)), 5).astype(int))[::-1]
    integers = np.rint(values[knots[knots < len(rows)]] - offset)
    if integers.size < 3 or (integers + offset != values[knots]).any():
        return rows, FarTail()
    median = table.kernel.run(Mode.DRAW, 0.5).item() - offset
    last = table.support[side] - offset - side
    axis = Axis(side, median, math.copysign(math.inf, side - 0.5), last)
    goal = Goal(axis, request, -math.log(rows[1, START]), -math.log(DEEPEST))
    depths = -np.log(rows[knots, START])
    fit = fit_tail(goal, integers, depths, lambda k: log_tail(k + offset), None)
    if fit.pieces is None:
        return rows, FarTail()
    pieces = fit.pieces
    bias = np.minimum(request.allowed(side, pieces[:, TOP]) / pieces[:, TOP] / 2, FAR_BIAS)
    pieces[:, TOP] *= 1 - axis.outward * bias
    is_past = axis.outward * (values[1 : count + 1] - offset - pieces[0, FIRST]) >= 0
    if not (first := np.count_nonzero(is_past[: max(count - 1, 1)])):
        return rows, FarTail()
    # The rows may rest on another of the law's functions.
    join = table.ask(values[first : first + 1], Ask.CDF + side)
    own = Tail(pieces, axis.outward, 1.0, values[first], offset).masses(values[first : first + 1])[
        0
    ]
    if join > request.limits[side] and not abs(own - join) <= request.allowed(side, join):
        return rows, FarTail()
    return rows[first:], FarTail(pieces, limit_of(fit, request, side))


def finished(law: Law, table: Spline, request: Request) -> Spline:
    """Take a count's tails further, and lift the limit of a half that is exact to its very end."""
    if not law.discrepancy and not table.has_density:
        table = _with_far_values(law, table, request)
    limits = table.tail_limits
    for side, (limit, end) in enumerate(zip(limits, table.support, strict=True)):
        if limit > DEEPEST and not (request.limit_required[side] or table.flat_below[side]):
            x = table.quantiles(side, np.array([limit])).item()
            # Among subnormals the last row is a line, whatever power the law has there.
            reach = nearest_to(end) if end else 2 * math.ulp(end)
            if law.linear or abs(x - end) <= reach < math.inf:
                limits = with_side(limits, side, DEEPEST)
    return table if limits == table.tail_limits else replace(table, tail_limits=limits)
