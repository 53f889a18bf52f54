"""Turn fitted intervals into the rows of a table, with each step closed on its proper side.

A row serves start <= v < the next start. That suits the upper half, where a quantile holds from
S(x) on. In the lower half it holds up to and including F(x), so rows there start one float late.
"""

import math
from typing import NamedTuple

import numpy as np

from ..._laws.base import Law
from ..._laws.request import Request
from ..._numerics.floats import LOWER, ROUNDING, UPPER, Floats, Mask, all_inside
from ..._tables.kernels.rows import COLUMNS, CONSTANT, INVERSE_WIDTH, START, evaluate_rows, serving
from ..._tables.spline import last_served
from .intervals import SHAPE, Intervals

# Under this width, 1/width would overflow. No tail limit lets such a row matter.
_NARROWEST = 1e-307
# Horner's rule on subnormal coefficients would round at each step. For such a row, t is shrunk and
# the coefficients grown, so that only the last product rounds.
_TINY_RISE = 2.0**-1000
_T_SHRINK = 2.0**64
# An atom of this mass comes back from ppf(cdf(x)), even if a default tail must end early for it.
EXACT_ATOM = 1e-9
# The mass reaches a finite end if there is some this far from it, as a share of the last stretch.
_BESIDE_THE_END = 2.0**-6
# Up to this t, a row still rises past its end, and so shows that it has overshot.
_STRETCHED = 1.001
# The edge of a gap may move by this share of the tolerance, since a fit lies beside it.
_OF_A_GAP = 0.1


class _Fitted(NamedTuple):
    """Rows as they were fitted, and the ends of their intervals."""

    rows: Floats
    constant: Mask
    x0: Floats
    x1: Floats
    v0: Floats
    v1: Floats


def pack(
    law: Law, request: Request, fitted: Intervals, median: float, above: float
) -> tuple[Floats, Floats, Request]:
    """Return the rows of the lower half and of the upper half, and the request that they keep."""
    both = _as_rows(fitted)
    count = fitted.size - np.count_nonzero(fitted.side)
    lower, upper = (_Fitted._make(field[half] for field in both) for half in np.s_[:count, count:])
    lower_rows, request = _lower_half(law, request, lower)
    return lower_rows, *_upper_half(law, request, upper, median, above, lower_rows[-1, CONSTANT])


def _as_rows(part: Intervals) -> _Fitted:
    rows = np.empty((part.size, COLUMNS))
    constant = part.steps() | (part.dv < _NARROWEST)
    rows[:, START] = part.v0
    rows[:, INVERSE_WIDTH] = 1 / part.dv
    rows[:, CONSTANT] = part.x0
    rows[:, CONSTANT + 1 :] = (part.data[SHAPE] * part.dx).T
    tiny = np.abs(part.dx) < _TINY_RISE
    if np.count_nonzero(tiny):
        rows[tiny, INVERSE_WIDTH] /= _T_SHRINK
        growth = _T_SHRINK ** np.arange(1, 6)[:, None]
        rows[tiny, CONSTANT + 1 :] = (part.data[SHAPE, tiny] * growth * part.dx[tiny]).T
    if np.count_nonzero(constant):
        rows[constant] = constant_rows(part.v0[constant], np.maximum(part.x0, part.x1)[constant])
    return _Fitted(rows, constant, part.x0, part.x1, part.v0, part.v1)


def constant_rows(start: Floats | float, x: Floats | float) -> Floats:
    """Return rows that each give one value."""
    rows = np.zeros((np.size(x), COLUMNS))
    rows[:, START] = start
    rows[:, CONSTANT] = x + 0.0  # never -0.0
    return rows


def _lower_half(law: Law, request: Request, part: _Fitted) -> tuple[Floats, Request]:
    rows = part.rows
    constant = part.constant
    gap_after = np.concatenate([part.x1[:-1] != part.x0[1:], [True]])  # the fold closes like a gap
    late = constant.copy()
    late[1:] |= (constant | gap_after)[:-1]
    rows[late, START] = np.nextafter(part.v0[late], 1)
    # A polynomial only comes close to its end, so a row one float wide holds the edge itself.
    at_gaps = (gap_after & ~constant).nonzero()[0]
    gap_rows = constant_rows(part.v1[at_gaps], part.x1[at_gaps])
    return _finish(law, request, LOWER, part, rows, at_gaps + 1, gap_rows)


def _upper_half(
    law: Law, request: Request, part: _Fitted, median: float, above: float, middle: float
) -> tuple[Floats, Request]:
    """`middle` is the quantile at 1/2. It also serves the v from `above` up to the fold."""
    if not part.x0.size:
        return constant_rows(0.0, middle), request
    rows = np.concatenate([part.rows, constant_rows(above, middle)])
    start = rows[:, START]
    x0 = np.concatenate([part.x0, [median]])
    at_atom = np.concatenate(
        [part.constant, [middle != median or above < 0.5 - request.bulk_tolerance]]
    )
    steps = (at_atom | np.concatenate([[False], part.x1 != x0[1:]])).nonzero()[0]  # or after a gap
    if not steps.size:
        return _finish(law, request, UPPER, part, rows, steps, rows[:0])
    by_cdf = level = start[steps]
    if law.has_sf:
        mass = np.append(part.v1 - part.v0, 1.0)[steps]
        below = law.tail_anywhere(LOWER, x0[steps])
        start[steps], by_cdf, request = upper_steps(request, below, level, at_atom[steps], mass)

    sloped = ~np.append(part.constant, True)[steps]
    at_gaps = steps[sloped]
    gap_rows = constant_rows(start[at_gaps], x0[at_gaps])
    start[at_gaps] = np.nextafter(np.maximum(start[at_gaps], by_cdf[sloped]), 1)
    return _finish(law, request, UPPER, part, rows, at_gaps, gap_rows)


def upper_steps(
    request: Request, below: Floats, level: Floats, at_atom: Mask, mass: Floats
) -> tuple[Floats, Floats, Request]:
    """Return each step's start, its v as 1 - cdf where that is close to the sf's, and the request.

    The two differ by rounding, and ppf(cdf(x)) must give x.
    """
    by_cdf = 1 - below
    shift = np.abs(by_cdf - level)
    least = min(request.u_resolution, request.tail_resolution * level.min(initial=1.0))
    if not all_inside(shift, high=_OF_A_GAP * request.fit_share * least):
        heavy = at_atom & (mass > EXACT_ATOM) & (by_cdf > 0) & (by_cdf < level)
        heavy &= (shift < request.bulk_tolerance) & (shift > request.tolerance(UPPER, by_cdf))
        if heavy.any() and not request.limit_required[UPPER]:
            request = request.with_noise(
                UPPER, shift[heavy].max() / 4, "the cdf and the sf round differently"
            )
        tolerance = request.tolerance(UPPER, np.minimum(level, by_cdf))
        by_cdf = np.where(shift <= tolerance * np.where(at_atom, 1, _OF_A_GAP), by_cdf, level)
    # The float after, in bits. Where that is negative, the level is larger anyway.
    earliest = ((by_cdf - ROUNDING).view(np.int64) + 1).view(np.float64)
    return np.minimum(np.maximum(level, earliest), by_cdf), by_cdf, request


def _finish(
    law: Law,
    request: Request,
    side: int,
    part: _Fitted,
    rows: Floats,
    insert_before: np.ndarray,
    gap_rows: Floats,
) -> tuple[Floats, Request]:
    """Add the gaps' rows and the outermost, drop rows that serve no v, and stop overshoots."""
    sloped_first = rows[0, INVERSE_WIDTH] != 0
    ends = np.concatenate([part.x1, rows[part.x1.size :, CONSTANT], gap_rows[:, CONSTANT]])
    if insert_before.size:
        order = np.concatenate([np.arange(len(rows)), insert_before - 0.5]).argsort(kind="stable")
        rows = np.concatenate([rows, gap_rows]).take(order, axis=0)
        ends = ends[order]
    join = request.joins[side]
    if sloped_first and rows[0, START] > 0 and not join:
        rows = np.concatenate([_outermost_row(law, request, side, part), rows])
        ends = np.concatenate([part.x0[:1], ends])
    rows[0, START] = join
    if not sloped_first:
        request = _allowing_for_underflow(law, request, side, part)

    serves = serving(side, rows[:, START])
    if np.count_nonzero(serves) < len(rows):
        rows = rows.compress(serves, axis=0)
        ends = ends[serves]
        rows[0, START] = join
    stop_overshoots(side, rows, ends)
    return rows, request


def _outermost_row(law: Law, request: Request, side: int, part: _Fitted) -> Floats:
    """Beyond the fitted rows, draw a line to a finite end that the mass reaches, or stay put."""
    edge = law.support[side]
    x = part.x0[0]
    v = part.v0[0]
    if math.isinf(edge) or v < _NARROWEST:
        return constant_rows(0.0, x)
    beside = law.tail_anywhere(side, np.array([edge + _BESIDE_THE_END * (x - edge)]))[0]
    # A noisy tail, or the floats themselves, may show no mass there though there is some.
    is_inexact = request.ended_early[side] or abs(x - edge) < 64 * math.ulp(x)
    if not (beside > 0 or (is_inexact and abs(x - edge) < 1e-3 * abs(part.x1[-1] - edge))):
        return constant_rows(0.0, x)
    return np.array([[0, 1 / v, edge, x - edge, 0, 0, 0, 0]])


def _allowing_for_underflow(law: Law, request: Request, side: int, part: _Fitted) -> Request:
    """A tiny step up from nothing, far from any declared end, is where a function gives out."""
    x = max(part.x0[0], part.x1[0])
    step = part.v1[0]
    declared = abs(x - law.support[side]) <= 4 * math.ulp(x) or x in law.atoms
    if part.v0[0] == 0 and step <= request.bulk_tolerance and not declared:
        cause = (
            f"its function drops from {step:.1e} to 0 at x = {x:.6g} "
            "(if the law ends there, declare its `support`)"
        )
        return request.with_limit(side, step, cause)
    return request


def stop_overshoots(side: int, rows: Floats, ends: Floats) -> None:
    """Slow down any row that rounding carries past its end, where the next row begins."""
    last = last_served(rows[:, START], side)
    direction = 1 - 2 * side
    # A row narrower than the shift of a step beside it would be carried far past its polynomial.
    stretched = (last - rows[:, START]) * rows[:, INVERSE_WIDTH] > _STRETCHED
    if np.count_nonzero(stretched):
        rows[stretched, INVERSE_WIDTH] = 1 / (last - rows[:, START])[stretched]
    over = direction * (evaluate_rows(rows, last) - ends) > 0
    over = (over & (rows[:, INVERSE_WIDTH] != 0)).nonzero()[0]
    shrink = 2.0**-52
    while over.size and shrink <= 1:
        rows[over, INVERSE_WIDTH] *= 1 - shrink
        shrink *= 2
        over = over[direction * (evaluate_rows(rows[over], last[over]) - ends[over]) > 0]
