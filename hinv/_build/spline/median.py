"""Find where the CDF crosses 1/2, at any location and scale."""

import itertools
import math

import numpy as np

from ..._laws.base import Law
from ..._laws.request import Request
from ..._numerics.floats import (
    LARGEST,
    LOWER,
    SMALLEST,
    Floats,
    Indices,
    all_inside,
    between,
    distinct,
)
from .refusals import refuse_decrease, refuse_nan, refuse_unreached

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
