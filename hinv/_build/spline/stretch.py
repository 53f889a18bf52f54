"""Find the stretch on which a faulty function still is a CDF, to offer it as a remedy."""

import math

import numpy as np

from ..._errors import Change, Refusal
from ..._laws.base import Law
from ..._laws.request import Request
from ..._numerics.floats import LARGEST, Floats, Indices, roundest
from ..._numerics.search import zoom
from .bracketing import find_median

# The mass that rounding the border may cost, as a share of the resolution.
_ROUNDING_COST = 0.01
# Where the border cuts off mass anyway, it may move in by this share of its distance.
_SLACK = 0.01


def sound_stretch(
    law: Law, request: Request, breaks: Floats, side: int, fault: float
) -> list[Change]:
    """Return the `support` or `domain` that ends this side before the fault, if one is found."""
    try:
        x, _, index = find_median(law, request, breaks)
        start = float(x[index])
    except Refusal:
        start = min(max(0.0, law.support[0]), law.support[1])
    if not (fault - start) * (2 * side - 1) > 0:
        return []
    x, v = _walk(law, request, side, start, fault)
    if x.size < 2:
        return []
    spare = _ROUNDING_COST * request.u_resolution
    natural = v[-1] <= spare
    inner = float(x[(v <= v[-1] + spare).argmax()])
    if not natural:
        inner = min(inner, x[-1] - _SLACK * (x[-1] - start), key=lambda end: abs(end - start))
    ends = list(law.support)
    ends[side] = roundest(inner, float(x[-1]))
    forgotten = natural and math.isinf(law.support[side]) and not law.library
    dropped = float(law.tail(side, np.array([ends[side]]))[0])
    return [{"support" if forgotten else "domain": tuple(ends), "dropped": dropped}]


def _walk(
    law: Law, request: Request, side: int, start: float, fault: float
) -> tuple[Floats, Floats]:
    """Return points from `start` outward for as long as the tail falls soundly, and its values."""
    seen = np.empty((2, 0))

    def around_the_turn(grid: Floats, _: Indices) -> tuple[int, int]:
        nonlocal seen
        x, v = grid[:, 0], law.tail(side, grid[:, 0])
        before = seen[:, (seen[0] - x[0]) * (2 * side - 1) < 0]
        least = np.fmin.accumulate(v).clip(max=before[1].min(initial=np.inf))
        count = int(
            np.logical_and.accumulate((v <= least + request.bulk_tolerance) & (v >= 0)).sum()
        )
        seen = np.hstack([before, [x[:count], v[:count]]])
        # The turn may lie just before the last sound point, as well as after it.
        return (max(count - 2, 0), count) if 0 < count < x.size else (0, 0)

    zoom(start, min(max(fault, -LARGEST / 2), LARGEST / 2), around_the_turn, cells=256)
    return seen[0], seen[1]
