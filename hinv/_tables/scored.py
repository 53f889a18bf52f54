"""The way back and the moments of laws whose table runs over the normal score."""

import abc
import functools
import math
from collections.abc import Callable
from typing import Any

import numpy as np

from .._numerics.accuracy import Accuracy
from .._numerics.divergence import divergence, last_levels
from .._numerics.floats import EMPTY, LOWER, UPPER, Floats, all_inside, ulp
from .._numerics.normal_scores import score_of, tail_of
from .kernels.backends import Kernel
from .kernels.rows import Ask, Mode
from .many_laws import Parameters, step_at

# The score table ends here.
_LAST_SCORE = 8.2
# A moment is summed in steps of z that are this long at most, and half a cell at most. For a smooth
# function, the error of such a sum falls exponentially with the step.
_LONGEST_STEP = 0.25
# The halves may meet in a kink, so each has its own nodes, which crowd towards z = 0 doubly
# exponentially. They are even in a variable with this step, from so many steps before 0 on.
_EVEN_STEP = 0.35
_CROWDED_STEPS = 9
# Nodes times laws at once, which bounds the memory.
NODES_AT_ONCE = 2**17
# The slope is rough very near an end. The density there is told from the probabilities below: it
# is level if they agree to within the share, and else it has a pole or a zero.
_NEAR_AN_END = (1e-7, 1e-5)
_NEAR_SCORE = 5.0  # under that of the first
_LEVEL = 3e-3
_END_FLOATS = 4


class ScoredLaws(abc.ABC):
    """Continuous laws in cells of the score. `columns` says how each strip is cut into them."""

    def __init__(self, scores: Kernel, columns: Floats, accuracy: Accuracy) -> None:
        self._scores = scores
        self._columns = columns
        self._accuracy = accuracy

    @abc.abstractmethod
    def _to_scores(self, x: Floats, theta: Parameters, slope: Floats) -> None:
        """Turn values into scores in place, and fill in dz/dx if there is room."""

    @abc.abstractmethod
    def _map(self, u: Floats, theta: Parameters, mode: int) -> Floats:
        """Return quantiles."""

    @abc.abstractmethod
    def _bound_to_scores(self) -> Callable[..., Any]:
        """Return `_to_scores` as a function of single parameters and one value."""

    @functools.cached_property
    def _score_at(self) -> Callable[..., Any]:
        return self._bound_to_scores()

    def tail_float(self, x: float, theta: list[float]) -> Any:
        """Return `signed_tail` at one float."""
        return self._scores.ask_float(self._score_at(*theta, x), Ask.SIGNED)

    def signed_tail(self, x: Floats, theta: Parameters) -> Floats:
        """Return -cdf in the lower half and sf in the upper."""
        p = x.copy()
        self._to_scores(p, theta, EMPTY)
        self._scores.ask(p, p, Ask.SIGNED)
        return p

    def masses(self, x: Floats, theta: Parameters) -> Floats:
        """Return 1 where the law is one atom at x, as a part of a law may be, and else 0."""
        return 1.0 * (step_at(self, x, theta) == 1)

    def density(self, x: Floats, theta: Parameters) -> Floats:
        """Return the density. On a finite end, that is its limit from inside."""
        z, density = self._with_density(x, theta)
        if all_inside(z, -_NEAR_SCORE, _NEAR_SCORE):
            return density
        for side in (LOWER, UPPER):
            near = np.flatnonzero((2 * side - 1) * z > score_of(_NEAR_AN_END[0]))
            if near.size:
                own = [each[near] for each in theta]
                density[near] = self._near_an_end(side, x[near], own, density[near])
        return density

    def _with_density(self, x: Floats, theta: Parameters) -> tuple[Floats, Floats]:
        z = x.copy()
        slope = np.empty(x.size)
        self._to_scores(z, theta, slope)
        return z, slope * np.exp(-z * z / 2) / math.sqrt(2 * math.pi)

    def _near_an_end(self, side: int, x: Floats, theta: Parameters, density: Floats) -> Floats:
        outward = 2 * side - 1
        end = self._map(np.full(x.size, float(side)), theta, Mode.PPF)
        inside = (self._map(np.full(x.size, outward * v), theta, Mode.SIGNED) for v in _NEAR_AN_END)
        near, far = (self._with_density(points, theta)[1] for points in inside)
        is_inside = np.isfinite(end) & (outward * (x - end) <= _END_FLOATS * ulp(end) * (end != 0))
        is_level = np.abs(near - far) < _LEVEL * far
        has_pole = (x == end) & (near > far)
        return np.select([is_inside & is_level, is_inside & has_pole], [near, np.inf], density)

    @functools.cached_property
    def _rule(self) -> tuple[Floats, Floats]:
        """The scores at which a moment is summed, and their weights."""
        count, middle, *scales = self._columns.T
        with np.errstate(all="ignore"):  # the cell of an atom has no scale
            reach = np.fmin(np.array([middle, count - middle]) / scales, _LAST_SCORE).min(axis=1)
        step = 1 / max(2 * np.max(scales), 1 / _LONGEST_STEP)
        (lower, lower_weights), (upper, upper_weights) = (_half_rule(step, end) for end in reach)
        weights = np.append(lower_weights[::-1], upper_weights)
        return np.append(-lower[::-1], upper), weights / weights.sum()

    def moments(self, theta: Parameters) -> Floats:
        """Return the fields of `Moments` as rows."""
        count = 1 + NODES_AT_ONCE // self._rule[0].size
        blocks = range(0, theta[0].size, count)
        return np.hstack(
            [self._moments([each[at : at + count] for each in theta]) for at in blocks]
        )

    def _moments(self, theta: Parameters) -> Floats:
        z, weights = self._rule
        p = np.tile(np.copysign(tail_of(z), z), theta[0].size)
        x = self._map(p, [each.repeat(z.size) for each in theta], Mode.SIGNED).reshape(-1, z.size)
        median = x[:, np.abs(z).argmin()]
        distances = x - median[:, None]
        shift = _summed(distances, weights)
        squares = (distances - shift[:, None]) ** 2
        errors = [self._error(values) for values in (distances, squares)]
        deviation = _summed(np.abs(distances), weights)
        found = np.array([median + shift, _summed(squares, weights), *errors, deviation])
        if (heavy := np.flatnonzero(errors[1] == np.inf)).size:
            found[:2, heavy] += self._divergences([each[heavy] for each in theta], median[heavy])
        return found

    def _divergences(self, theta: Parameters, median: Floats) -> Floats:
        """Return what the tails add to the mean and to the variance: 0, or else no number."""
        found = np.zeros((2, median.size))
        for side, limit in enumerate(self._accuracy.tail_limits):
            v = last_levels(limit)
            p = ((2 * side - 1) * v).repeat(median.size)
            x = self._map(p, [np.tile(each, v.size) for each in theta], Mode.SIGNED)
            distances = x.reshape(v.size, -1) - median
            found += [divergence(v, distances**k, self._accuracy.tail_resolution) for k in (1, 2)]
        return np.where(np.isnan(found[0]), np.nan, found)

    def _error(self, values: Floats) -> Floats:
        """Add up what the u-error may move, and the tails, if they go on as the last terms do."""
        z, weights = self._rule
        between = (z[1:] + z[:-1]) / 2
        allowed = self._accuracy.allowed((between > 0).astype(np.intp), tail_of(between))
        # Errors of both signs come and go from cell to cell, so half of the bound is ample.
        error = np.abs(np.diff(values)) @ allowed / 2
        for last, before in ((0, 1), (-1, -2)):
            term, earlier = (np.abs(values[:, at]) * weights[at] for at in (last, before))
            error += np.where(term > 0, term * term / np.maximum(earlier - term, 0), 0)
        return error


def _half_rule(step: float, reach: float) -> tuple[Floats, Floats]:
    """Return scores from 0 to `reach`, which end up a step apart, and their unscaled weights."""
    s = _EVEN_STEP * np.arange(-_CROWDED_STEPS, reach // step + 1)
    t = s - np.exp(-s)
    z = step / _EVEN_STEP * np.logaddexp(0, t)
    stretch = (1 + np.exp(-s)) / (1 + np.exp(-t))
    return z, stretch * np.exp(-z * z / 2)


def _summed(rows: Floats, weights: Floats) -> Floats:
    """Unlike a product of matrices, this gives a row the same bits whatever the other rows are."""
    return (rows * weights).sum(axis=1)
