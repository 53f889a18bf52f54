"""The moments of laws whose table runs over the normal score."""

import functools

import numpy as np

from ..._numerics.accuracy import Accuracy
from ..._numerics.divergence import divergence, last_levels
from ..._numerics.floats import Floats
from ..._tables.kernels.backends import Kernel
from ..._tables.kernels.loops import Parameters
from ..._tables.kernels.rows import Mode
from ..normal_scores import tail_of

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


class ScoredLaws:
    """Continuous laws in cells of the score. `columns` says how each strip is cut into them."""

    def __init__(self, kernel: Kernel, columns: Floats, accuracy: Accuracy) -> None:
        self._kernel = kernel
        self._columns = columns
        self._accuracy = accuracy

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
        p = np.copysign(tail_of(z), z)
        x = self._kernel.run(Mode.SIGNED, p, *(each[:, None] for each in theta))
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
            distances = self._kernel.run(Mode.SIGNED, (2 * side - 1) * v[:, None], *theta) - median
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
