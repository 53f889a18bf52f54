"""Build a verified table for one law."""

import contextlib
import math
from dataclasses import replace
from functools import partial

import numpy as np

from ..._errors import Refusal
from ..._laws.base import MOST_INTERVALS, Law, Modified
from ..._laws.request import Request
from ..._numerics.accuracy import FIT_SHARE, NOISE_MARGIN, RETRY_SHARES
from ..._numerics.floats import (
    EMPTY,
    LARGEST,
    LOWER,
    ROUNDING,
    SMALLEST,
    UPPER,
    Floats,
    Indices,
    Mask,
    adjacent,
    with_side,
)
from ..._numerics.search import first_failure
from ..._tables.kernels.rows import CONSTANT, INVERSE_WIDTH
from ..._tables.spline import Spline
from .bracketing import bracket_tails, declared_points
from .far_tails import FarTail, with_far_tail
from .intervals import COARSE, Intervals
from .listed import cells_by_tails, coarse_stretch, listed_rows
from .pack import pack
from .ranges import RangesAsAtoms, as_one_range, expand_ranges
from .refine import refine
from .refusals import refuse_budget, refuse_nan
from .stretch import sound_stretch

# The rows that a law's own data brings with it. An atom may cut a row and add another, and a cell
# of a table whose density falls to 0 has a tail of its own.
_ROWS_FOR_AN_ATOM = 3
_ROWS_FOR_A_CELL = 64
# The budget for a first try that ignores a fine grid. More would delay the tables that need it.
_SMOOTH_BUDGET = 10_000


# Multiples of this fill (0, 1) evenly, so each row is probed at a place of its own.
_GOLDEN = 0.6180339887498949
# Rows that are copied from a list involve no fit, so this many probes of each half do for them.
_COPIED_PROBES = 2**16
_IN_PIECES = _GOLDEN ** np.arange(1.0, 60)


def build_table(law: Law, order: int, request: Request) -> Spline:
    """Return a table that keeps the promise at every probe, or raise `InversionError`."""
    if law.reaches_infinity:
        return _with_infinity(build_table(_WithoutInfinity(law), order, request))
    has_fine_grid = law.breakpoints.size > request.max_intervals
    if has_fine_grid and not (request.budget_given or law.linear):
        with contextlib.suppress(Refusal):  # a fine grid of a smooth curve needs no row a point
            return _verified_table(law, order, request.but(max_intervals=_SMOOTH_BUDGET))
    request = _with_own_budget(law, request)
    try:
        return _verified_table(law, order, request)
    except Refusal as refusal:
        if refusal.place:
            breaks = declared_points(law, request)
            changes = partial(sound_stretch, law, request.for_law(law), breaks, *refusal.place)
            raise refusal.but(changes=changes) from refusal.__cause__
        raise


def _with_own_budget(law: Law, request: Request) -> Request:
    """Unless the user has set a limit, the law's own values and points do not count."""
    own = _ROWS_FOR_AN_ATOM * law.atoms.size + _ROWS_FOR_A_CELL * law.breakpoints.size
    if request.budget_given or not own:
        return request
    return request.but(max_intervals=min(request.max_intervals + own, MOST_INTERVALS))


def _table(law: Law, request: Request, order: int, failures: Floats) -> tuple[Spline, Request]:
    """Return the table, and the request that its rows keep."""
    plain = RangesAsAtoms(law, law.ranges, request) if law.ranges else law
    tails = [FarTail(), FarTail()]
    lines = plain.breakpoints.size + plain.atoms.size
    if plain.discrete or (plain.linear and lines < request.max_intervals and not failures.size):
        cells = cells_by_tails(plain)
        rows, lower_rows, kept = listed_rows(
            cells, request, biased=law.discrete and bool(law.ranges)
        )
        coarse = coarse_stretch(cells, request)
    else:
        breaks = declared_points(plain, request)
        breaks = np.union1d(breaks, failures) if failures.size else breaks
        knots, kept = bracket_tails(plain, request, breaks)
        median, above = (each[-1] for each in knots[UPPER])
        may_be_integers = not (failures.size or law.ranges or law.pdf)
        if may_be_integers and (wide := as_one_range(law, Intervals.joining(knots), median)):
            return _table(wide, kept, order, failures)
        for side in (LOWER, UPPER) if request.far and not (law.ranges or law.linear) else ():
            knots[side], tails[side] = with_far_tail(law, kept, side, knots[side], breaks)
            if tails[side].pieces.size:
                kept = kept.but(joins=with_side(kept.joins, side, knots[side][1][0]))
            if tails[side].is_past_noise and not kept.limit_required[side]:
                kept = kept.with_limit(side, kept.joins[side] / 2)  # it can check them only in u
        fitted, kept = refine(plain, kept, Intervals.joining(knots), order, median, breaks)
        if any(0 < kept.joins[side] <= kept.tail_limits[side] for side in (LOWER, UPPER)):
            return _table(law, request.but(far=False), order, failures)  # the rows met noise
        lower, upper, kept = pack(plain, kept, fitted, median, above)
        rows = np.concatenate([lower, upper])
        lower_rows = len(lower)
        coarse = _coarse_stretch(plain, kept, fitted)
    if ranges := law.ranges:
        lower, upper = expand_ranges(law, kept, order, rows, lower_rows)
        rows = np.concatenate([lower, upper])
        lower_rows = len(lower)
    lowest, highest = (min(kept.tail_limits[k], tails[k].limit, 0.5) for k in (LOWER, UPPER))
    table = Spline(
        rows=rows,
        lower_rows=lower_rows,
        support=law.support,
        order=order,
        u_resolution=kept.u_resolution,
        tail_resolution=kept.tail_resolution,
        tail_limits=(float(lowest), float(highest)),
        float_limited=coarse,
        offset=ranges.offset if ranges else 0.0,
        lower_tail=tails[LOWER].pieces if request.far else None,
        upper_tail=tails[UPPER].pieces if request.far else None,
    )
    return table, kept


def _verified_table(law: Law, order: int, request: Request) -> Spline:
    failures = EMPTY
    request = request.for_law(law)
    for share in (FIT_SHARE, *RETRY_SHARES):  # a retry also has knots at the failures
        stricter = request.but(fit_share=share / FIT_SHARE * request.fit_share)
        if share == RETRY_SHARES[-1]:
            stricter = stricter.but(far=False)
        table, kept = _table(law, stricter, order, failures)
        if table.intervals > request.max_intervals:
            refuse_budget(request, table.intervals, "that is the finished table's size", 0.0)
        x, errors, sides = misses(law, table, kept)
        if not x.size:
            return table
        failures = np.union1d(failures, x)
        worst = errors.argmax()
        if share != FIT_SHARE and errors[worst] <= request.u_resolution:  # only a tail is rough
            for side in np.unique(sides).astype(int).tolist():
                cause = f"its function is rough near x = {x[sides == side][0]:.6g}"
                request = request.with_noise(side, errors[sides == side].max(), cause)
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


def _coarse_stretch(law: Law, request: Request, fitted: Intervals) -> tuple[float, float] | None:
    coarse = fitted.data[COARSE] > 0
    places = [fitted.x0[coarse], fitted.x1[coarse]]
    # One step is an atom. Steps on neighbouring floats are a density too steep for float64.
    steps = fitted.steps() & (fitted.dv > request.bulk_tolerance)
    if np.count_nonzero(steps) > 1:
        x = np.setdiff1d(np.maximum(fitted.x0, fitted.x1)[steps], law.atoms)
        neighbours = adjacent(x[:-1], x[1:])
        places += [x[:-1][neighbours], x[1:][neighbours]]
    x = np.concatenate(places)
    return (max(float(x.min()), law.support[0]), float(x.max())) if x.size else None


class _WithoutInfinity(Modified):
    """A law whose atom at infinity is moved to the largest float, as a fit needs finite numbers."""

    def __init__(self, law: Law) -> None:
        support = min(law.support[LOWER], LARGEST), LARGEST
        super().__init__(law, support=support, atoms=np.unique(np.minimum(law.atoms, LARGEST)))
        at_infinity = law.tail_anywhere(UPPER, np.array([LARGEST]))

        def has_mass_left(x: Floats, _: Indices) -> Mask:
            return law.tail_anywhere(UPPER, x) > at_infinity

        # With no knot where the finite mass ends, a search would close in on it from 1e308.
        end = first_failure(has_mass_left, max(support[LOWER], -LARGEST), LARGEST)[1]
        self.breakpoints = np.append(law.breakpoints, end)

    def _tail(self, side: int, x: Floats) -> Floats:
        return self.inner.tail_anywhere(side, np.where(x < LARGEST, x, np.inf))


def _with_infinity(table: Spline) -> Spline:
    """Return the table with that atom put back."""
    rows = table.rows.copy()
    low = table.support[LOWER]
    rows[rows[:, CONSTANT] == LARGEST, CONSTANT] = np.inf
    return replace(table, rows=rows, support=(low if low < LARGEST else math.inf, math.inf))


def misses(law: Law, table: Spline, request: Request) -> Floats:
    """Return the x, the u-error and the side (the rows) of each probe that breaks the request."""
    found = [np.empty((3, 0))]
    for side in (LOWER, UPPER):
        first, last = table.spans(side)
        at_step = table.half(side)[:, INVERSE_WIDTH] < 0
        if (law.discrete or law.linear) and law.ranges is None:
            stride = 1 + first.size // _COPIED_PROBES
            first = first[::stride]
            last = last[::stride]
            at_step = at_step[::stride]
        fraction = np.arange(1, first.size + 1) * _GOLDEN
        fraction -= np.floor(fraction)
        v = first + (last - first) * fraction
        if join := request.joins[side]:  # pieces may rest on another of the law's functions
            in_pieces = join * _IN_PIECES
            in_pieces = in_pieces[in_pieces > request.cutoffs[side]]
            v = np.concatenate([in_pieces, v])
            at_step = np.concatenate([in_pieces < 0, at_step])
        x = table.quantiles(side, np.maximum(v, SMALLEST))
        allowed = request.promised(side, v)
        allowed = np.minimum(allowed, table.u_resolution - law.error)
        errors = law.u_errors(side, v, x, allowed, at_step)
        wrong = ~(errors <= allowed)
        if np.count_nonzero(wrong):
            if np.isnan(errors).any():
                refuse_nan(law, side, x[np.isnan(errors)][0])
            found.append(np.array([x, errors, np.full(x.size, side)])[:, wrong])
        elif side == UPPER and law.has_sf:
            _check_against_cdf(law, table.u_resolution, v, x, at_step)
    return np.concatenate(found, axis=1)


def _check_against_cdf(law: Law, resolution: float, v: Floats, x: Floats, at_step: Mask) -> None:
    """The upper half was fitted to the sf, but the promise is about the CDF."""
    errors = law.u_errors(LOWER, 1 - v, x, np.full(v.size, resolution + ROUNDING), at_step)
    # The CDF may break down past the last digit that it can show.
    errors[np.isnan(errors) & (v < resolution)] = 0
    worst = errors.argmax()
    if np.isnan(errors[worst]):
        refuse_nan(law, LOWER, x[worst])
    if errors[worst] > resolution + ROUNDING:
        raise Refusal(
            f"The CDF and the survival function `sf` disagree by {errors[worst]:.1e} at "
            f"x = {x[worst]:.17g}, so one of them is wrong or noisy there.",
            advice="Fix it, or leave it out.",
            attainable=NOISE_MARGIN * errors[worst],
        )
