"""The log of a far tail's probability, from the log of the density or of the masses.

Each function returns NaN where its sum does not converge.
"""

import math

import numpy as np

from .floats import Floats, Function, Indices, Mask
from .rules import gauss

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
# Between neighbouring points, Gauss's rule is exact to 1e-8 if the log changes by less than the
# first number, and bends by less than the second. It saves the long rule on a dense grid.
_PLACES, _GAUSS_WEIGHTS = gauss(8)
_GENTLE_FALL = 10.0
_GENTLE_BEND = 0.1
# A sum whose start is not known is right once it has grown by this much in the log.
CLEAR_OF_DOUBT = 21.0
# The masses that are summed before the rest is integrated, and the share that needs no rest.
_TERMS = 32
_LEFT_OVER = 1e-11
# So many integers in a row are rather summed than integrated.
_FEW_INTEGERS = 8192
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
    logs = heights.copy()  # where the density has no log, its tail has none either
    follows = np.zeros(x.size, bool)
    if (cells := np.isfinite(heights[1:] - heights[:-1]).nonzero()[0]).size:
        masses, is_exact = log_masses_between(
            logpdf, end if math.isfinite(end) else 0.0, x, heights, cells
        )
        follows[cells + 1] = is_exact
        logs[follows] = masses[is_exact]
    starts = ~follows & np.isfinite(heights)
    logs[starts] = _in_chunks(lambda part: _to_the_end(logpdf, end, part), x[starts])
    return _accumulated(logs, follows)[back]


def log_integral_nearby(logpdf: Function, start: float, x: Floats) -> Floats:
    """Return the log of the mass from one point to each x, where the density hardly changes."""
    logs = _at(logpdf, start + (x - start) * _PLACES)
    total = logs[0] + np.log(_GAUSS_WEIGHTS @ np.exp(logs - logs[0]) * np.abs(x - start))
    return np.where(np.ptp(logs, axis=0) < _GENTLE_BEND, total, np.nan)


def log_masses_between(
    logpdf: Function, anchor: float, x: Floats, heights: Floats, cells: Indices
) -> tuple[Floats, Mask]:
    """Integrate each cell in the log of the distance from the anchor, where a power is even."""
    is_further = np.abs(x[cells] - anchor) > np.abs(x[cells + 1] - anchor)
    near, far = np.where(is_further, [cells + 1, cells], [cells, cells + 1])
    distance = x[near] - anchor
    widths = np.log1p((x[far] - x[near]) / distance)
    fall = heights[far] - heights[near] + widths
    is_exact = np.abs(fall) < _GENTLE_FALL
    s = _PLACES * np.where(is_exact, widths, 0)
    nodes = x[near] + distance * np.expm1(s)
    logs = logpdf(nodes.ravel()).reshape(nodes.shape) + (s - heights[near])
    is_exact &= np.abs(logs - _PLACES * fall).max(axis=0) < _GENTLE_BEND
    total = np.log(_GAUSS_WEIGHTS @ np.exp(logs) * widths) + np.log(np.abs(distance))
    return total + heights[near], is_exact


def log_sum(logpmf: Function, side: int, end: float, k: Floats) -> Floats:
    """Return the log of the mass from each integer k to the support's end, both included."""
    outward = 2 * side - 1
    distinct, back = np.unique(-outward * k, return_inverse=True)
    if 0 < distinct[-1] - distinct[0] < _FEW_INTEGERS and np.abs(distinct).max() < 2**53:
        back = (distinct - distinct[0]).astype(np.intp)[back]
        distinct = np.arange(distinct[0], distinct[-1] + 1)
    k = -outward * distinct
    follows = np.append(False, np.diff(distinct) == 1)

    def inside(points: Floats) -> Floats:
        logs = np.full(points.shape, -np.inf)
        is_inside = outward * points <= outward * end
        logs[is_inside] = _at(logpmf, points[is_inside])
        return logs

    logs = inside(k)
    logs[~follows] = _in_chunks(lambda part: _summed(inside, side, end, part), k[~follows], 4096)
    return _accumulated(logs, follows)[back]


def _summed(logpmf: Function, side: int, end: float, k: Floats) -> Floats:
    """Add up the first masses. The rest is an integral, with Euler and Maclaurin's correction."""
    outward = 2 * side - 1
    terms = logpmf(k + outward * np.arange(_TERMS + 2.0)[:, None])
    totals = terms[0] + np.log(np.exp(terms[:_TERMS] - terms[0]).sum(axis=0))
    totals[terms[0] == -np.inf] = -np.inf
    is_open = terms[_TERMS] > totals + math.log(_LEFT_OVER)
    if (is_near := is_open & (np.abs(end - k) < _FEW_INTEGERS)).any():
        values = np.arange(end, (outward * k[is_near]).min() * outward - outward, -outward)
        sums = np.logaddexp.accumulate(logpmf(values))
        totals[is_near] = sums[np.abs(end - k[is_near]).astype(np.intp)]
    if not (is_open := is_open & ~is_near).any():
        return totals

    def interpolated(x: Floats) -> Floats:
        below = np.floor(x)
        t = x - below
        before, a, b, after = logpmf(below + np.arange(-1.0, 3)[:, None])
        bend = (before - 2 * a + b) * (2 - t) + (a - 2 * b + after) * (1 + t)
        return np.where(np.isfinite(bend), a + t * (b - a + (t - 1) * bend / 6), a)

    before, first, after = terms[_TERMS - 1 :, is_open]
    fall = (before - after) / 2
    # What a geometric series has over its integral, in units of its first term.
    excess = np.where(np.abs(fall) < 1e-3, 0.5 + fall / 12, -1 / np.expm1(-fall) - 1 / fall)
    rest = log_integral(interpolated, side, end, k[is_open] + outward * _TERMS)
    totals[is_open] = np.logaddexp.reduce([totals[is_open], rest, first + np.log(excess)])
    return totals


def _accumulated(logs: Floats, follows: Mask) -> Floats:
    """Add to each mass that follows another all those before it in its run."""
    borders = (np.append(follows[1:], False) != follows).nonzero()[0]
    for first, last in borders.reshape(-1, 2).tolist():
        run = logs[first : last + 1]
        further = np.fmax.reduce(logs[:first], initial=-np.inf)
        if run[0] >= further:
            np.logaddexp.accumulate(run, out=run)
            continue
        # The start is not known, or has missed a mode further out.
        np.logaddexp.accumulate(run[1:], out=run[1:])
        run[~(run > max(further, run[1]) + CLEAR_OF_DOUBT)] = np.nan
    return logs


def _in_chunks(function: Function, x: Floats, step: int = _CHUNK) -> Floats:
    parts = [function(x[at : at + step]) for at in range(0, x.size, step)]
    return np.concatenate([x[:0], *parts])


def _at(function: Function, x: Floats) -> Floats:
    return np.fmax(function(x.ravel()), -np.inf).reshape(x.shape)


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
