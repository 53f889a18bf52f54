"""The log of a tail's probability far beyond a table, from the log of the density or the masses."""

import math

import numpy as np

from .._laws.floats import Floats
from .._laws.law import Function

# A double-exponential rule for the distance from x, in units of the density's own scale there.
_STEP = 1 / 16
_S = np.arange(-3.9, 6.5, _STEP)
_DISTANCES = np.exp(np.pi / 2 * np.sinh(_S))
_LOG_WEIGHTS = np.log(_STEP * np.pi / 2 * np.cosh(_S) * _DISTANCES)
# The scales that are tried, as shares of |x|.
_SCALES = np.exp2(np.arange(-48.0, 49, 2))
# The masses that are summed, and the share of the sum that the last quarter of them may hold.
_TERMS, _LEFT_OVER = 4096, 1e-9
# Points at once, which bounds the memory.
_CHUNK = 256


def log_integral(logpdf: Function, end: float, x: Floats) -> Floats:
    """Return the log of the mass from each x to the support's end."""
    return _in_chunks(lambda part: _log_integral(logpdf, end, part), x)


def _in_chunks(function: Function, x: Floats) -> Floats:
    return np.concatenate([function(x[at : at + _CHUNK]) for at in range(0, x.size, _CHUNK)])


def _at(function: Function, x: Floats) -> Floats:
    return np.nan_to_num(function(x.ravel()), nan=-np.inf, neginf=-np.inf).reshape(x.shape)


def _log_integral(logpdf: Function, end: float, x: Floats) -> Floats:
    way, length = np.sign(end - x), np.abs(end - x)
    steps = np.minimum(_SCALES[:, None] * np.where(x == 0, 1, np.abs(x)), length)
    fallen = (_at(logpdf, x + way * steps) < logpdf(x) - 1) | (steps == length)
    scale = steps[fallen.argmax(axis=0), np.arange(x.size)]
    t = scale * _DISTANCES[:, None]
    logs, points = _LOG_WEIGHTS[:, None] + np.log(scale), x + way * t
    if math.isfinite(end):  # t then runs to infinity as the point runs to the end
        rest = 1 / (1 + t / length)
        logs = logs + 2 * np.log(rest)
        points = np.where(rest < 0.5, end - way * length * rest, x + way * t * rest)
    logs = np.where(points == end, -np.inf, logs + _at(logpdf, points))
    return np.asarray(np.logaddexp.reduce(logs))


def log_sum(logpmf: Function, side: int, anchor: float, x: Floats) -> Floats:
    """Return the log of the mass up to each x or after it, or NaN if that takes too many terms.

    The values lie whole steps from `anchor`.
    """

    def summed(part: Floats) -> Floats:
        steps = np.arange(1.0, _TERMS + 1) if side else -np.arange(float(_TERMS))
        logs = _at(logpmf, anchor + (np.floor(part - anchor) + steps[:, None]))
        total, last = np.logaddexp.reduce(logs), np.logaddexp.reduce(logs[-_TERMS // 4 :])
        return np.where(last < total + math.log(_LEFT_OVER), total, np.nan)

    return _in_chunks(summed, x)
