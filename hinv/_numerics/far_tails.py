"""The log of a far tail's probability, from the log of the density or of the masses.

Each function returns NaN where its sum does not converge.
"""

import math

import numpy as np

from .floats import Floats, Function, Mask

# A double-exponential rule for the distance from x, in units of the density's own scale there.
_STEP = 1 / 16
_S = np.arange(-3.9, 6.5, _STEP)
_DISTANCES = np.exp(np.pi / 2 * np.sinh(_S))
_LOG_WEIGHTS = np.log(_STEP * np.pi / 2 * np.cosh(_S) * _DISTANCES)
# It has converged if every other node gives the same log to within this. Half the nodes give half
# the digits, so a smooth tail is then far better than that.
_CONVERGED = 1e-4
# The scales that are tried, as shares of |x|.
_SCALES = np.exp2(np.arange(-48.0, 49, 2))
# Between neighbouring points, Gauss's rule is exact to 1e-10 if the log changes by less than the
# first number, and x by less than the second share. It saves the long rule on a dense grid.
_GAUSS_NODES, _GAUSS_WEIGHTS = np.polynomial.legendre.leggauss(3)
_GENTLE_FALL = 0.25
_SHORT_STEP = 0.05
# The masses that are summed, in two tries, and the share that the last quarter of them may hold.
_TERMS = (64, 4096)
_LEFT_OVER = 1e-9
# Under this log, a formula that is not written in logs is about to underflow.
LOG_UNDERFLOW = -700.0
# Points at once, which bounds the memory.
_CHUNK = 256


def log_integral(logpdf: Function, side: int, end: float, x: Floats) -> Floats:
    """Return the log of the mass from each x to the support's end."""
    inward = 1 - 2 * side
    distinct, back = np.unique(inward * x, return_inverse=True)
    x = inward * distinct
    heights = logpdf(x)
    steps = np.abs(np.diff(x))
    is_close = np.abs(np.diff(heights)) < _GENTLE_FALL
    is_close &= steps < _SHORT_STEP * np.minimum(np.abs(x[1:]), np.abs(x[:-1] - end))
    follows = np.append(False, is_close)

    logs = heights.copy()  # where the density has no log, its tail has none either
    starts = ~follows & np.isfinite(heights)
    logs[starts] = _in_chunks(lambda part: _to_the_end(logpdf, end, part), x[starts])
    nodes = x[follows] - inward * steps[is_close] * (1 + _GAUSS_NODES[:, None]) / 2
    weights = steps[is_close] * _GAUSS_WEIGHTS[:, None] / 2
    logs[follows] = np.logaddexp.reduce(_at(logpdf, nodes) + np.log(weights))
    return _accumulated(logs, follows)[back]


def log_sum(logpmf: Function, side: int, end: float, k: Floats) -> Floats:
    """Return the log of the mass from each integer k to the support's end, both included."""
    outward = 2 * side - 1
    distinct, back = np.unique(-outward * k, return_inverse=True)
    k = -outward * distinct
    follows = np.append(False, np.diff(distinct) == 1)

    def inside(points: Floats) -> Floats:
        logs = np.full(points.shape, -np.inf)
        is_inside = outward * points <= outward * end
        logs[is_inside] = _at(logpmf, points[is_inside])
        return logs

    def summed(part: Floats) -> Floats:
        totals = np.full(part.size, np.nan)
        for count in _TERMS:
            waiting = np.isnan(totals)
            terms = inside(part[waiting] + outward * np.arange(float(count))[:, None])
            total = np.logaddexp.reduce(terms)
            last = np.logaddexp.reduce(terms[-count // 4 :])
            totals[waiting] = np.where(last <= total + math.log(_LEFT_OVER), total, np.nan)
        return totals

    def interpolated(x: Floats) -> Floats:
        below = np.floor(x)
        first = inside(below)
        return np.where(first > -np.inf, first + (x - below) * (inside(below + 1) - first), first)

    logs = inside(k)
    logs[~follows] = _in_chunks(summed, k[~follows])
    # Masses that fall too slowly to be summed are as good as a density.
    if (slow := np.isnan(logs)).any():
        logs[slow] = log_integral(interpolated, side, end, k[slow] - outward / 2)
    return _accumulated(logs, follows)[back]


def _accumulated(logs: Floats, follows: Mask) -> Floats:
    """Add to each mass that follows another all those before it in its run."""
    borders = np.flatnonzero(np.diff(follows, append=False))
    for first, last in borders.reshape(-1, 2).tolist():
        logs[first : last + 1] = np.logaddexp.accumulate(logs[first : last + 1])
    return logs


def _in_chunks(function: Function, x: Floats) -> Floats:
    parts = [function(x[at : at + _CHUNK]) for at in range(0, x.size, _CHUNK)]
    return np.concatenate([x[:0], *parts])


def _at(function: Function, x: Floats) -> Floats:
    return np.nan_to_num(function(x.ravel()), nan=-np.inf, neginf=-np.inf).reshape(x.shape)


def _to_the_end(logpdf: Function, end: float, x: Floats) -> Floats:
    way = np.sign(end - x)
    length = np.abs(end - x)
    steps = np.minimum(_SCALES[:, None] * np.where(x == 0, 1, np.abs(x)), length)
    fallen = (_at(logpdf, x + way * steps) < logpdf(x) - 1) | (steps == length)
    scale = steps[fallen.argmax(axis=0), np.arange(x.size)]
    t = scale * _DISTANCES[:, None]
    logs = _LOG_WEIGHTS[:, None] + np.log(scale)
    points = x + way * t
    if math.isfinite(end):  # t then runs to infinity as the point runs to the end
        rest = 1 / (1 + t / length)
        logs = logs + 2 * np.log(rest)
        points = np.where(rest < 0.5, end - way * length * rest, x + way * t * rest)
    logs = np.where(points == end, -np.inf, logs + _at(logpdf, points))
    total = np.logaddexp.reduce(logs)
    coarse = np.logaddexp.reduce(logs[::2]) + math.log(2)
    unknown = np.where(total < LOG_UNDERFLOW, -np.inf, np.nan)
    return np.where(np.abs(coarse - total) < _CONVERGED, total, unknown)
