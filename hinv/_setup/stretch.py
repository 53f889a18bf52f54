"""Find the stretch on which a faulty function still is a CDF, to offer it as a remedy."""

import math

import numpy as np

from .._errors import Change, Refusal
from .._laws.floats import LARGEST, Floats, between, roundest
from .._laws.goal import Goal
from .._laws.law import Law
from .median import find_median

# Points in each look at the border, and the number of looks. Together they reach single floats.
_GRID, _ZOOMS = np.linspace(0, 1, 65), 12
# The mass that rounding the border may cost, as a share of the resolution.
_LOST_SHARE = 0.01
# Where the border cuts off mass anyway, it may move in by this share of its distance.
_SLACK = 0.01


def sound_stretch(law: Law, goal: Goal, marks: Floats, side: int, fault: float) -> list[Change]:
    """Return the `support` or `domain` that ends this side before the fault, if one is found."""
    try:
        x, _, index = find_median(law, goal, marks)
        start = float(x[index])
    except Refusal:
        start = min(max(0.0, law.support[0]), law.support[1])
    if not (fault - start) * (2 * side - 1) > 0:
        return []
    x, v = _walk(law, goal, side, start, fault)
    if x.size < 2:
        return []
    spare = _LOST_SHARE * goal.request.u_resolution
    natural = v[-1] <= spare
    inner = float(x[(v <= v[-1] + spare).argmax()])
    if not natural:
        inner = min(inner, x[-1] - _SLACK * (x[-1] - start), key=lambda end: abs(end - start))
    ends = list(law.support)
    ends[side] = roundest(inner, float(x[-1]))
    forgotten = natural and math.isinf(law.support[side]) and not law.library
    return [{"support" if forgotten else "domain": tuple(ends)}]


def _walk(law: Law, goal: Goal, side: int, start: float, fault: float) -> tuple[Floats, Floats]:
    """Return points from `start` outward for as long as the tail falls soundly, and its values."""
    fault = min(max(fault, -LARGEST / 2), LARGEST / 2)
    spread = [
        between(np.array(start), np.array(fault), _GRID, start),
        start + _GRID * (fault - start),
    ]
    x = np.append(spread, fault).clip(min(start, fault), max(start, fault))
    x = np.unique(x)[:: 2 * side - 1]
    v = law.tail(side, x)
    for zoom in range(_ZOOMS + 1):
        sound = (v <= np.fmin.accumulate(v) + goal.absolute) & (v >= 0)
        count = x.size if sound.all() else int(sound.argmin())
        if count in (0, x.size) or zoom == _ZOOMS:
            break
        # The turn may lie just before the last sound point, as well as after it.
        first = max(count - 2, 0)
        fine = np.unique(x[first] + _GRID * (x[count] - x[first]))[:: 2 * side - 1]
        if fine.size < 3:
            break
        x, v = np.append(x[:first], fine), np.append(v[:first], law.tail(side, fine))
    return x[:count], v[:count]
