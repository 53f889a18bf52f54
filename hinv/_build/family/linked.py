"""A member's quantiles at given normal scores, under a link that makes them smooth."""

import math
from typing import Any, NamedTuple

import numpy as np

from ..._numerics.floats import LOWER, ROUNDING, UPPER, Floats, ulp
from ..._numerics.normal_scores import score_of, tail_of
from ..._tables.kernels import surface_reference
from ..._tables.kernels.surface_reference import Link
from ..builder import Built

# The step in z of the differences that give a slope. The table's own error must be small beside it.
_STEP = 2.0**-6
# Within this many floats of an end, x is too coarse for its log, and the tail is a power.
NEAR_FLOATS = 2.0**24
_NEARER = 0.25
# A rough tail is still smooth this far above its limit. It is a power if two slopes agree so well.
_ABOVE_NOISE = 1e4
_SAME_POWER = 1e-4
# Beside 0, the same holds where floats begin to underflow.
NEAR_ZERO = 1e-290


class Scaling(NamedTuple):
    """A link, with the centre and the width that it needs where the support gives none."""

    link: int
    centre: tuple[float, ...] = (0.0,)  # a constant, and a slope in each parameter
    width: float = 1.0

    def of(self, x: Floats, theta: Any, support: tuple[Any, Any]) -> Floats:
        """Return y."""
        if self.link in (Link.SHIFT, Link.SINH):
            offset = x - self.centre_at(theta)
            return offset if self.link == Link.SHIFT else np.arcsinh(offset / (2 * self.width))
        return surface_reference.linked(self.link, x, *support)

    def centre_at(self, theta: Any) -> Any:
        """Return the centre, rounded as the kernel rounds it."""
        return linear(self.centre, theta)

    def has_end(self, side: int) -> bool:
        """Say whether the link measures from this end of the support."""
        return self.link in (Link.LOGIT, Link.LOG_HIGH if side else Link.LOG_LOW)


class Values(NamedTuple):
    """y at some scores, how fast it grows with them, and how much of it one float of x makes."""

    y: Floats
    slope: Floats
    spacing: Floats


def linear(terms: Any, theta: Any) -> Any:
    """Return a constant plus a slope times each parameter."""
    each = theta if isinstance(theta, tuple) else (theta,)
    return sum((a * b for a, b in zip(terms[1:], each, strict=False)), terms[0])


def linked(member: Built, theta: Any, scaling: Scaling, z: Floats) -> Values:
    """Take the member's table, and correct it by one Newton step on the law's own tail function."""
    parts = [
        _half(member, theta, scaling, side, np.abs(z[(z > 0) == side])) for side in (LOWER, UPPER)
    ]
    return Values(*np.concatenate(parts, axis=1))


def _half(member: Built, theta: Any, scaling: Scaling, side: int, depth: Floats) -> Floats:
    law, table = member
    outward = 2 * side - 1
    # The difference is taken inward, where the table is not yet flat, and to second order.
    depths = depth - _STEP * np.arange(3)[:, None]
    v = tail_of(depths)
    x = table.quantiles(side, np.where(depths < 0, 1 - v, v))
    y, inner, innermost = scaling.of(x, theta, law.support)
    first = outward * (y - inner) / _STEP
    slope = outward * (3 * y - 4 * inner + innermost) / (2 * _STEP)
    slope = np.maximum(slope, first / 2)  # beside a valley, the second order can even be negative
    spacing = np.abs(scaling.of(x[0] - outward * ulp(x[0]), theta, law.support) - y)
    step = outward * (depth - score_of(law.tail_anywhere(side, x[0]))) * slope
    y = y + np.where(np.isfinite(step), step, 0)
    if scaling.has_end(side) and (tail := power_tail(member, side)):
        near_end, logs = tail
        edge = law.support[side]
        near = v[0] < np.exp(logs[0])
        ys = scaling.of(near_end, theta, law.support)
        rate = (ys[1] - ys[0]) / (logs[1] - logs[0])
        v = v[0, near]
        y[near] = ys[0] + rate * (np.log(v) - logs[0])
        slope[near] = abs(rate) * np.exp(-(depth[near] ** 2) / 2) / np.sqrt(2 * np.pi) / v
        at_the_first = math.ulp(edge) / abs(near_end[0] - edge)
        spacing[near] = np.minimum(at_the_first * np.exp(np.abs(y[near] - ys[0])), 1)
    return np.array([y, slope, spacing])


def power_tail(member: Built, side: int) -> tuple[Floats, Floats] | None:
    """Return two x beside a finite end and the logs of their tails, if those must be extrapolated.

    Past the first, floats are too coarse or the law's function is too rough, and the tail is a
    power of the distance from the end.
    """
    law, table = member
    outward = 2 * side - 1
    edge = law.support[side]
    limit = table.tail_limits[side]
    is_rough = limit > ROUNDING
    level = min(_ABOVE_NOISE * limit, 0.5) if is_rough else ROUNDING / 2
    reach = abs(table.quantiles(side, np.array([level]))[0] - edge)
    coarse = max(NEAR_FLOATS * math.ulp(edge), NEAR_ZERO)
    if math.isinf(edge) or not (is_rough or reach < coarse):
        return None
    near_end = edge - outward * max(reach * is_rough, coarse) * _NEARER ** np.arange(3)
    logs = np.log(law.tail_anywhere(side, near_end))
    first, second = np.diff(logs) / np.diff(np.log(np.abs(near_end - edge)))
    return (near_end[:2], logs[:2]) if abs(second / first - 1) < _SAME_POWER else None
