"""Fit a monotone Hermite polynomial to each interval.

Everything is scaled to the interval: the shape g(t) = c1 t + ... + c5 t^5 runs from 0 to 1 as t
does, and x = x0 + dx g(t). The derivatives of the quantile itself would overflow in a far tail.
"""

import math

import numpy as np

from ..._laws.base import Law
from ..._numerics.floats import LOWER, Floats, Indices, rounder
from . import schemes
from .intervals import BY_DERIVATIVES, SHAPE, Intervals, tails_at

# An interval of fewer floats than this is fitted by a line: inner nodes would round onto each
# other. More would cost rows beside a pole.
_CURVE_FLOATS = 512
# The least slope of a shape. Where a shape flattens, rounding in x turns into a large error in u
# that no probe sees.
_LEAST_SLOPE = 0.1
# How closely a derivative must match a difference quotient to be used. A poorer one costs more
# rows than differences of the CDF do.
_AGREEMENT = 1e-6
_CHECK_STEP = 2.0**-13
_CHECK_POINTS = 0.5 + _CHECK_STEP * np.array([[-1.0], [0], [1]])

# Shapes from (1, slope at 0, slope at 1, curvature at 0, curvature at 1).
_CUBIC = np.array([[0, 1, 0], [3, -2, -1], [-2, 1, 1], [0, 0, 0], [0, 0, 0]], dtype=float)
_QUINTIC = np.array([
    [0, 1, 0, 0, 0], [0, 0, 0, 0.5, 0], [10, -6, -4, -1.5, 0.5], [-15, 8, 7, 1.5, -1],
    [6, -3, -3, -0.5, 0.5],
])  # fmt: skip
# The columns are t (1 - t), -t^2 (1 - t), t^2 (1 - t)^2 and t^3 (1 - t)^2.
_FROM_BUMPS = np.array([[1, 0, 0, 0], [-1, -1, 1, 0], [0, 1, -2, 1], [0, 0, 1, -2], [0, 0, 0, 1.0]])
# The Bernstein coefficients of a shape's slope. If they are positive, so is the slope.
_SLOPE_CONTROL = np.array(
    [[(k + 1) * math.comb(j, k) / math.comb(4, k) for k in range(5)] for j in range(5)]
)
_LINE = np.array([[1.0], [0], [0], [0], [0]])
INNER_NODES = {n: (1 - np.cos(np.pi * np.arange(1, n)[:, None] / n)) / 2 for n in (1, 3, 5)}


def choose_schemes(law: Law, batch: Intervals, order: int) -> tuple[int, int]:
    """Return the kind of polynomial for intervals that use derivatives, and for the others."""
    if order == 1:
        return schemes.LINEAR, schemes.LINEAR
    plain = schemes.CUBIC_BY_DIFFERENCES if order == 3 else schemes.QUINTIC_BY_DIFFERENCES
    if law.pdf is None:
        return plain, plain
    if law.library and not law.slow and law.dpdf is None:  # a check would cost more than it saves
        return (schemes.CUBIC if order == 3 else schemes.QUINTIC_BY_MIDDLE), plain
    # Mid-sized probabilities, where a difference of the CDF is good to many digits.
    usable = ((batch.v0 > 1e-3) & (batch.floats > 2**20)).nonzero()[0]
    usable = usable[:: 1 + usable.size // 16]
    if not usable.size:
        return plain, plain
    x = batch.x0[usable] + batch.dx[usable] * _CHECK_POINTS
    width = x[2] - x[0]
    cdf, pdf = (f(x.ravel()).reshape(x.shape) for f in (lambda y: law.tail(LOWER, y), law.pdf))
    if not _mostly(np.abs(pdf[1] * width / (cdf[2] - cdf[0]) - 1) < _AGREEMENT):
        return plain, plain
    if order == 3:
        return schemes.CUBIC, plain
    if law.dpdf is not None:
        mismatch = np.abs(law.dpdf(x[1]) * width - (pdf[2] - pdf[0]))
        if _mostly(mismatch < _AGREEMENT * _CHECK_STEP * pdf[1]):
            return schemes.QUINTIC, plain
    return schemes.QUINTIC_BY_MIDDLE, plain


def _mostly(agrees: np.ndarray) -> bool:
    return bool(4 * np.count_nonzero(agrees) >= 3 * agrees.size)


def fit(law: Law, batch: Intervals, kinds: tuple[int, int]) -> Indices:
    """Write each interval's shape into the batch, and return the kind of each.

    An interval that would not be monotone gets a line, and loses its trust in derivatives.
    """
    data = batch.data
    kind = np.where(data[BY_DERIVATIVES] > 0, *kinds)
    kind[batch.floats < _CURVE_FLOATS] = schemes.LINEAR

    data[SHAPE] = _LINE
    for scheme in set(kinds) - {schemes.LINEAR}:
        chosen = kind == scheme
        count = np.count_nonzero(chosen)
        if count == batch.size:
            data[SHAPE] = _shapes(law, batch, scheme)
        elif count:
            data[SHAPE, chosen] = _shapes(law, batch[chosen], scheme)
    monotone = least_slope(data[SHAPE]) >= _LEAST_SLOPE
    if np.count_nonzero(monotone) < batch.size:
        data[SHAPE, ~monotone] = _LINE
        data[BY_DERIVATIVES, ~monotone] = 0
        kind[~monotone] = schemes.LINEAR
    return kind


def _shapes(law: Law, batch: Intervals, scheme: int) -> Floats:
    if scheme in (schemes.CUBIC_BY_DIFFERENCES, schemes.QUINTIC_BY_DIFFERENCES):
        return _by_differences(law, batch, schemes.DEGREES[scheme])
    assert law.pdf is not None
    # One float inside, so that a density that jumps at a knot is taken from the right side.
    nodes = [np.nextafter(batch.x0, batch.x1), np.nextafter(batch.x1, batch.x0)]
    if scheme == schemes.QUINTIC_BY_MIDDLE:
        nodes.append(rounder(batch.x0 + batch.dx / 2))
    x = np.concatenate(nodes)
    pdf = law.pdf(x).reshape(-1, batch.size)
    slopes = batch.dv / pdf / np.abs(batch.dx)
    if scheme == schemes.QUINTIC:
        assert law.dpdf is not None
        curvatures = law.dpdf(x).reshape(pdf.shape) / pdf * -batch.dx * slopes**2
        return _QUINTIC.dot(np.concatenate([np.ones((1, batch.size)), slopes, curvatures]))
    if scheme == schemes.CUBIC:
        return _CUBIC[:, :1] + _CUBIC[:, 1:] @ slopes

    # With no dpdf, the curvatures are those that match the value and the slope in the middle.
    t = (tails_at(law, batch.side, nodes[2]) - batch.v0) / batch.dv
    return _through_the_middle(t, (nodes[2] - batch.x0) / batch.dx, slopes)


def _through_the_middle(t: Floats, g: Floats, slopes: Floats) -> Floats:
    """Return the shapes through (t, g) with these slopes at 0, 1 and t."""
    # A shape is t + t (1 - t) h(t). The slopes at the ends give the cubic h its own ends, and it is
    # the line between those plus t (1 - t) times a line of slope `tilt`, which is `extra` at t.
    bump = t * (1.0 - t)
    turn = 1.0 - (t + t)
    bends = slopes - 1.0
    first = bends[0]
    fall = bends[0] + bends[1]
    h = (g - t) / bump
    extra = (h - first + fall * t) / bump
    tilt = ((bends[2] - turn * h) / bump + fall - turn * extra) / bump
    shapes = _FROM_BUMPS.dot(np.array([first, fall, extra - tilt * t, tilt]))
    shapes[0] = slopes[0]
    return shapes


def _by_differences(law: Law, batch: Intervals, degree: int) -> Floats:
    """Take the derivatives from divided differences of the CDF at Chebyshev points."""
    x = rounder(batch.x0 + INNER_NODES[degree] * batch.dx)
    t, g = np.ones((2, degree, batch.size))
    t[:-1] = (tails_at(law, batch.side, x) - batch.v0) / batch.dv
    g[:-1] = (x - batch.x0) / batch.dx
    return shape_through(t, g)


def shape_through(t: Floats, g: Floats) -> Floats:
    """Return the shapes through (0, 0) and the points (t, g), one column for each interval."""
    # g(t) / t is a polynomial of one degree less: Newton's form of it, then its powers.
    degree = len(t)
    g = g / t
    for level in range(1, degree):
        g[level:] = (g[level:] - g[level - 1 : -1]) / (t[level:] - t[:-level])
    for level in range(degree - 2, -1, -1):
        g[level:-1] -= t[level] * g[level + 1 :]
    return np.concatenate([g, np.zeros((5 - degree, t.shape[1]))])


def least_slope(shape: Floats) -> Floats:
    """Return a lower bound on the slope of each shape."""
    return _SLOPE_CONTROL.dot(shape).min(axis=0)
