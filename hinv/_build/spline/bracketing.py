"""Find the median, walk from there out along each tail, and choose the first knots."""

import itertools
import math

import numpy as np

from ..._laws.base import Law
from ..._laws.request import Request
from ..._numerics.accuracy import LEFT_OUT_SHARE, STALL_SHARE
from ..._numerics.floats import (
    EMPTY,
    LARGEST,
    LOWER,
    ROUNDING,
    SMALLEST,
    UPPER,
    Floats,
    Indices,
    adjacent,
    all_inside,
    between,
    distinct,
    ragged,
)
from ..._numerics.search import falls_soundly
from .intervals import allowing_for_ripple
from .refusals import refuse_decrease, refuse_nan, refuse_overflow, refuse_range, refuse_unreached

# Distances to probe, in stages. Later stages are used only when the mass was not found or left
# behind, because library functions can be slow or wrong at extreme arguments.
LOG_GRIDS = (
    np.exp2(np.arange(-8, 10.1, 0.5)),
    np.exp2(np.arange(11.0, 65)),
    np.append(np.exp2(np.arange(68.0, 1024, 4)), LARGEST),
)
# Beside a finite end, a tail goes on down to tiny distances.
_EDGE_GRID = np.concatenate([np.exp2(np.arange(-64.0, -8)), LOG_GRIDS[0]])
_FIRST_POINTS = np.concatenate([-LOG_GRIDS[0], [-SMALLEST, 0.0], LOG_GRIDS[0]])

# Around a guess, so that a smooth CDF converges in two or three rounds; evenly too, for a step.
_AROUND = np.exp2(-np.arange(2.0, 50, 2))
_AROUND = np.concatenate([-_AROUND, _AROUND])
_EVENLY = np.arange(1, 16) / 16
# How close to 1/2 the fold must come, as a share of the tolerance.
_CLOSE = 0.02
# Zooms into the border of a stretch of NaN. 16 of them reach neighbouring floats.
_BORDER_ZOOMS = 16
# Borders that are zoomed into at once. A function with more has NaN all over.
_MOST_BORDERS = 8
# A CDF that falls by this much has turned back, and is not merely noisy.
_CLEAR_FALL = 1e-3
# Probes between 0 and 1 that make a climb believable. More would overlook a narrow law.
_CLIMB_PROBES = 3

# Knots are a level apart: a doubling of v in a tail, and this many more for each unit of v. With
# fewer, the error varies so much across an interval of the bulk that its split takes two rounds.
_BULK_LEVELS = 8.0
# A cell that climbs more levels than this is probed further. A larger number saves cheap rounds
# here, and spends expensive ones in the fit.
_STEEP_CLIMB = 2.0
# New points in a steep cell: for each level, and at most.
_POINTS_PER_LEVEL = 2.0
_MAX_POINTS = 48
# Rounds in which every steep cell is probed. After them only the outermost is: the others hold
# steps, which the fit finds by itself.
_FULL_ROUNDS = 4
# Zooms into a cell where the function breaks down, to see whether the tail ends before that.
_BREAKDOWN_ZOOMS = 3
# Past the end of a tail, values that are neither 0 nor 1 count up to this many tail lengths.
# Looking further, or for less, would refuse library functions that only fail far out.
_NEAR_THE_MASS = 3.0
_COMEBACK = 1e-6
# From here on a square overflows. No real atom lies so far beyond the median of its law.
_HUGE = 1e150
# A tail that is 1 - (almost 1) shows its steps under this size, in this many probes at least.
_QUANTISED_UNDER = 2.0**-36
_LEAST_QUANTA = 6
# Such steps may have passed through a log and an exp, which blur them by this share.
_QUANTUM_ROUNDING = 1e-13
# A tail has stalled if this many probes in a row, far out, give the same value.
_STALLED_PROBES = 8


def find_median(law: Law, request: Request, breaks: Floats) -> tuple[Floats, Floats, int]:
    """Return all the points probed, sorted, the CDF there, and the index of the median.

    The median is a point where the CDF has just reached 1/2.
    """
    low, high = law.support
    first = [_FIRST_POINTS, breaks]
    if math.isfinite(low):
        first += [np.array([low]), low + _EDGE_GRID]
    if math.isfinite(high):
        first += [np.array([high, math.nextafter(high, low)]), high - _EDGE_GRID]
    x = distinct(np.concatenate(first))
    x = x[(x >= low) & (x <= high)] + 0.0
    cdf = law.tail(LOWER, x)
    # The float before 0 is only there to show an atom at 0.
    at = int(x.searchsorted(-SMALLEST))
    if at + 1 < x.size and x[at] == -SMALLEST and not cdf[at] < cdf[at + 1]:
        x, cdf = np.concatenate([x[:at], x[at + 1 :]]), np.concatenate([cdf[:at], cdf[at + 1 :]])
    if math.isfinite(low):  # an atom on the edge is then a step like any other
        x, cdf = np.concatenate([[math.nextafter(low, -math.inf)], x]), np.concatenate([[0.0], cdf])

    x, cdf, index = _find_crossing(law, x, cdf)
    close = _CLOSE * request.tolerance(LOWER, np.array(0.5))
    while cdf[index] - 0.5 > close and math.nextafter(x[index - 1], math.inf) < x[index]:
        a, b = x[index - 1 : index + 1]
        guess = _interpolate(x, cdf, index)
        new = distinct(np.concatenate([guess + (b - a) * _AROUND, between(a, b, _EVENLY)]))
        new = new[(new > a) & (new < b)]
        values = law.tail(LOWER, new)
        if not all_inside(values):
            refuse_nan(law, LOWER, new[np.isfinite(values).argmin()])
        x = np.concatenate([x[:index], new, x[index:]])
        cdf = np.concatenate([cdf[:index], values, cdf[index:]])
        index += int((cdf[index:] >= 0.5).argmax())
    return x, cdf, index


def _interpolate(x: Floats, cdf: Floats, index: int) -> float:
    """Guess the median by a cubic through the four nearest probes, or else by the secant."""
    a, b = x[index - 1 : index + 1].tolist()
    low, high = cdf[index - 1 : index + 1].tolist()
    near = slice(max(index - 2, 0), index + 2)
    points = x[near].tolist()
    levels = cdf[near].tolist()
    if all(u < v for u, v in itertools.pairwise(levels)):
        guess = a + sum(
            (point - a) * math.prod((0.5 - v) / (u - v) for v in levels if v != u)
            for point, u in zip(points, levels, strict=True)
        )
        if a <= guess <= b:
            return guess
    return a + (b - a) * ((0.5 - low) / (high - low))


def true_crossing(x: Floats, cdf: Floats, rising: Indices) -> int:
    """Choose among the places where the CDF passes 1/2. The others are breakdowns.

    A formula is likeliest to hold near 0, but a series can fail just there. So a climb through
    values between 0 and 1 that never turns back goes before one that does, or that is a bare jump.
    """
    if rising.size == 1:
        return int(rising[0])
    falls = np.flatnonzero(~(cdf[1:] >= cdf[:-1] - _CLEAR_FALL))
    run = np.searchsorted(falls, np.arange(x.size))  # a number for each unbroken climb
    climbing = np.bincount(run, (cdf > _CLEAR_FALL) & (cdf < 1 - _CLEAR_FALL))[run[rising]]
    likely = rising[climbing >= min(climbing.max(), _CLIMB_PROBES)]
    return int(likely[np.abs(x[likely]).argmin()])


def _find_crossing(law: Law, x: Floats, cdf: Floats) -> tuple[Floats, Floats, int]:
    low, high = law.support
    for attempt in range(len(LOG_GRIDS) + _BORDER_ZOOMS):
        finite = np.isfinite(cdf)
        rising = ((cdf[:-1] < 0.5) & (cdf[1:] >= 0.5) & finite[1:] & finite[:-1]).nonzero()[0]
        if rising.size:
            return x, cdf, true_crossing(x, cdf, rising) + 1
        border = np.flatnonzero(finite[1:] != finite[:-1])[:_MOST_BORDERS]
        new = between(x[border], x[border + 1], _EVENLY[:, None]).ravel()
        if attempt + 1 < len(LOG_GRIDS):
            new = np.concatenate([new, LOG_GRIDS[attempt + 1], -LOG_GRIDS[attempt + 1]])
        new = new[(new >= low) & (new <= high)]
        x, order = np.unique(np.concatenate([x, new]), return_index=True)
        cdf = np.concatenate([cdf, law.tail(LOWER, new)])[order]

    real = x >= low
    x = x[real]
    cdf = cdf[real]
    finite = np.flatnonzero(np.isfinite(cdf))
    if not finite.size:
        refuse_nan(law, LOWER, x[np.abs(x - 1).argmin()])
    under = cdf[finite] < 0.5
    if under.any() and not under.all():
        turn = int((under[1:] != under[:-1]).argmax())
        i, j = finite[turn : turn + 2]
        if under[turn]:
            refuse_nan(law, LOWER, x[(i + j) // 2])
        refuse_decrease(law, LOWER, x[i], x[j], cdf[i] - cdf[j])
    side = int(under[0])
    last = finite[-side]
    beyond = last + 2 * side - 1
    if 0 <= beyond < x.size and abs(x[last]) < LOG_GRIDS[1][-1]:
        refuse_nan(law, side, x[beyond])
    extreme = finite[cdf[finite].argmax() if side else cdf[finite].argmin()]
    if abs(cdf[extreme] - cdf[last]) > _CLEAR_FALL:
        refuse_decrease(law, LOWER, x[extreme], x[last], abs(cdf[extreme] - cdf[last]))
    refuse_unreached(side, x[last], cdf[last])


def declared_points(law: Law, request: Request) -> Floats:
    """Return the points that must become knots, sorted."""
    # A grid finer than the table may be is only usable if the law is smooth across it.
    breakpoints = law.breakpoints if law.breakpoints.size <= request.max_intervals else ()
    before_atoms = np.nextafter(law.atoms, -np.inf)
    points = [law.atoms, before_atoms, breakpoints, request.construction_points]
    return np.unique(breaks) if (breaks := np.concatenate(points)).size else breaks


def bracket_tails(
    law: Law, request: Request, breaks: Floats
) -> tuple[list[tuple[Floats, Floats]], Request]:
    """Return the first knots (x, v) of each half, up to the median, and the request to keep."""
    x, cdf, median = find_median(law, request, breaks)
    # The fold is put where the CDF has just passed 1/2, so the upper half starts there too.
    above = 1 - cdf[median:] if not law.has_sf else law.tail(UPPER, x[median:])
    if not np.isfinite(above[0]):
        refuse_nan(law, UPPER, x[median])
    halves = []
    for side, probes in enumerate(((x[median::-1], cdf[median::-1]), (x[median:], above))):
        half, request = _follow_tail(law, request, side, *probes)
        _check_beyond(law, side, *probes, half[0][0], request.cutoffs[side])
        _check_last_step(law, request, side, *half)
        halves.append(half)
    return [_choose_knots(request, *half, breaks) for half in halves], request


def _follow_tail(
    law: Law, request: Request, side: int, x: Floats, v: Floats
) -> tuple[tuple[Floats, Floats], Request]:
    """Extend and fill in probes that run outward from the median. Return them, inward."""
    edge = law.support[side]
    outward = 2 * side - 1
    resolution = request.u_resolution
    log_grids = list(LOG_GRIDS[1:])
    zooms = 0
    rounds = 0
    while True:
        least = np.fmin.accumulate(v)
        sound = falls_soundly(v, resolution)
        ends = ~sound | (v <= request.cutoffs[side])
        end = int(ends.argmax())
        end = end if ends[end] else x.size
        if end < x.size and sound[end]:
            x, v = x[: end + 1], v[: end + 1]
            cutoff = request.cutoffs[side]
            if _is_quantised(edge, v):
                request = request.with_noise(
                    side, ROUNDING, "the law's function moves in steps of 1e-16 there"
                )
            if np.count_nonzero(drop := v - least[: end + 1]):
                request = allowing_for_ripple(request, side, x, v, drop)
            if request.cutoffs[side] > cutoff:
                continue
            new = _inside_steep_cells(edge, x, least[: end + 1], rounds < _FULL_ROUNDS)
            rounds += 1
            if not new.size:
                return (x[::-1], np.minimum(np.maximum(least[end::-1], 0), 0.5)), request
        elif 0 < end < x.size and zooms < _BREAKDOWN_ZOOMS:
            zooms += 1
            new = between(x[end - 1], x[end], np.arange(1, 32) / 32)
            new = new[(new >= law.support[LOWER]) & (new <= law.support[UPPER])]
        elif end == x.size and log_grids and x[-1] != edge:
            new = outward * log_grids.pop(0)
            new = new[(outward * new > outward * x[-1]) & (outward * new < outward * edge)]
        else:
            request = _ended_early(law, request, side, x, v, end)
            continue
        x = np.concatenate([x, new])
        order = (outward * x).argsort(kind="stable")
        x, v = x[order], np.concatenate([v, law.tail(side, new)])[order]


def _check_beyond(law: Law, side: int, x: Floats, v: Floats, end: float, cutoff: float) -> None:
    """Refuse a CDF that moves on soon after its tail seemed to end: that is no breakdown."""
    distance = np.abs(x - x[0])
    reach = abs(end - x[0])
    near = (distance > reach) & (distance < _NEAR_THE_MASS * reach)
    moved = near & (np.abs(v) > max(_COMEBACK, cutoff / LEFT_OUT_SHARE)) & (v < 1 - _COMEBACK)
    if moved[at := moved.argmax()]:
        if v[at] < 0:
            refuse_range(side, x[at], v[at])
        refuse_decrease(law, side, end, x[at], v[at])


def _check_last_step(law: Law, request: Request, side: int, x: Floats, v: Floats) -> None:
    """Refuse a tail that ends in a jump because something in its formula overflows there."""
    if x.size < 2 or v[1] - v[0] <= request.bulk_tolerance or x[0] != math.nextafter(x[1], x[0]):
        return
    place = max(x[:2])
    if place in law.support or place in law.atoms or place in law.breakpoints:
        return
    with np.errstate(over="raise"):  # which a callback then reads as NaN
        try:
            outer, inner = (np.isnan(law.tail(side, x[at : at + 1])[0]) for at in (0, 1))
        except FloatingPointError:
            return
    # Python's own floats overflow without a flag, but only among huge numbers.
    if (outer and not inner) or (abs(place) > _HUGE and abs(x[-1]) < abs(place) / _HUGE**0.5):
        refuse_overflow(law, side, x[1], v[1] - v[0])


def _level(v: Floats) -> Floats:
    """Return the scale on which the first knots are even."""
    return np.log2(np.maximum(v, SMALLEST)) + _BULK_LEVELS * v


def _inside_steep_cells(edge: float, x: Floats, v: Floats, everywhere: bool) -> Floats:
    level = _level(v)
    climb = level[:-1] - level[1:]
    steep = (climb > _STEEP_CLIMB).nonzero()[0]
    if not steep.size:
        return EMPTY
    steep = steep[~adjacent(x[steep], x[steep + 1])]
    if not everywhere:
        steep = steep[steep == x.size - 2]
    if not steep.size:
        return EMPTY
    counts = np.minimum(_POINTS_PER_LEVEL * climb[steep], _MAX_POINTS).astype(np.intp)
    if not everywhere:  # nothing says where in this cell the mass ends
        counts[:] = _MAX_POINTS
    owner, rank = ragged(counts)
    cell = steep[owner]
    inner, outer = x[cell], x[cell + 1]
    anchor = (
        np.where(np.abs(outer - edge) < np.abs(outer), edge, 0.0) if math.isfinite(edge) else 0.0
    )
    return between(inner, outer, rank / (counts[owner] + 1), anchor)


def _is_quantised(edge: float, v: Floats) -> bool:
    """Notice a tail computed as 1 - (almost 1), before rounds are spent on its last steps."""
    if v[-1] > 0 or (edge != 0 and math.isfinite(edge)):
        return False
    quanta = v[(v > 0) & (v < _QUANTISED_UNDER)] / (ROUNDING / 2)
    if quanta.size < _LEAST_QUANTA or quanta[0] == quanta[-1]:
        return False
    return not np.count_nonzero(np.abs(quanta - np.rint(quanta)) > _QUANTUM_ROUNDING * quanta)


def _ended_early(law: Law, request: Request, side: int, x: Floats, v: Floats, end: int) -> Request:
    """Accept a tail that stalls or breaks down with next to no mass left, or refuse it."""
    last = int(v[:end].argmin()) if end else 0
    left = v[last]
    if 0 < left <= STALL_SHARE * request.bulk_tolerance:
        cause = f"the law's function stops at {left:.1e} (x = {x[last]:.6g})"
        return request.with_noise(side, left, cause).with_cutoff(side, 2 * left)
    level = end > _STALLED_PROBES and v[end - _STALLED_PROBES] == left
    if end == x.size or (level and abs(x[end]) > LOG_GRIDS[1][-1]):
        refuse_unreached(side, x[end - 1], abs(side - v[end - 1]))
    if not np.isfinite(v[end]):
        refuse_nan(law, side, x[end])
    if v[end] < 0:
        refuse_range(side, x[end], v[end])
    refuse_decrease(law, side, x[last], x[end], v[end] - left)


def _choose_knots(request: Request, x: Floats, v: Floats, breaks: Floats) -> tuple[Floats, Floats]:
    """Thin the probes to about one for each level. Keep breaks, steps, and x = 0."""
    level = np.floor(_level(v))
    climb = level[1:] - level[:-1]
    step = adjacent(x[:-1], x[1:]) & (v[1:] - v[:-1] > request.bulk_tolerance / 4)
    # With a knot at 0, no row changes sign, and searches by magnitude stay on one side.
    keep = x == 0
    keep[1:] |= (climb > 0) | step
    keep[:-1] |= (climb > 1) | step
    keep[0] = keep[-1] = True
    if breaks.size:
        keep |= breaks[np.searchsorted(breaks, x).clip(max=breaks.size - 1)] == x
    return x[keep], v[keep]
