"""Mixtures of normal laws on the line, one for each point: their tails, and the inverse."""

import functools
import itertools
from typing import NamedTuple

import numpy as np

from ..._derived.searches import midway
from ..._many.kernels.shared import nearer_tail
from ..._numerics.floats import Floats, ulp

# A quantile is done if its tail is within this share of the one that was asked for.
_SOLVED = 2e-12
# After a step under this share of the least scale, Halley's method is off by about its cube.
_LAST_STEP = 5e-5
# From this round on, every other halving is by the count of floats, which ends within 128 more.
_BY_FLOATS_FROM = 24
# Up to this many components are added row by row. More are quicker point by point.
_FEW = 32


class Normals(NamedTuple):
    """A row for each component and a column for each point. All points share the scales."""

    weights: Floats
    means: Floats
    scales: Floats

    def signed_tail(self, x: Floats) -> Floats:
        """Return -cdf up to the median, and the survival function above it."""
        from scipy import special

        t = (x - self.means) / self.scales
        small = special.ndtr(-np.abs(t))
        below = total(self.weights * np.where(t < 0, small, 1 - small))
        return nearer_tail(below, total(self.weights * np.where(t < 0, 1 - small, small)))

    def quantiles(self, p: Floats) -> Floats:
        """Undo `signed_tail`. An upper tail is solved as the lower one of the mirror image."""
        mirror = -np.copysign(1, p)
        return mirror * _lower_quantiles(self._replace(means=self.means * mirror), np.abs(p))


def total(terms: Floats) -> Floats:
    """Add up the components, in an order that does not depend on the other points."""
    if len(terms) > _FEW:
        return np.ascontiguousarray(terms.T).sum(axis=1)
    if terms.shape[1] < _FEW:  # the same order of additions, in one call
        return np.add.accumulate(terms)[-1]
    return functools.reduce(np.add, terms)


def _lower_quantiles(laws: Normals, v: Floats) -> Floats:
    """Use Halley's method on the normal score of the CDF, which is nearly a line, in a bracket."""
    from scipy import special

    goal = special.ndtri(v)
    each = laws.means + laws.scales * goal
    low, high = each.min(axis=0), each.max(axis=0)  # the components' own quantiles
    x = _first_guess(laws, goal).clip(low, high)
    earlier = last = np.full(v.size, np.inf)
    small_step = _LAST_STEP * laws.scales.min()

    found = np.empty(v.size)
    places = np.arange(v.size)
    for round_ in itertools.count():
        cdf, step = _halley_step(laws, x, goal)
        low, high = np.where(cdf < v, x, low), np.where(cdf < v, high, x)
        is_solved = (np.abs(cdf - v) <= _SOLVED * v) | ~(np.nextafter(low, high) < high)
        is_last = np.abs(step) < small_step
        found[places] = np.where(is_last, x + step, x)
        if not (is_open := ~(is_solved | is_last)).any():
            break

        following = x + np.copysign(np.maximum(np.abs(step), ulp(x)), step)
        by_floats = round_ >= _BY_FLOATS_FROM and round_ % 2
        middle = midway(low, high) if by_floats else low / 2 + high / 2
        # In a valley between modes, the steps leave the bracket or stop shrinking.
        is_sound = (following > low) & (following < high) & (np.abs(step) < earlier / 2)
        following = np.where(is_sound & (not by_floats), following, middle)
        x, earlier, last = following, last, np.abs(following - x)

        if not is_open.all():
            state = places, x, v, goal, low, high, earlier, last, laws.weights, laws.means
            places, x, v, goal, low, high, earlier, last, weights, means = (
                each.compress(is_open, axis=-1) for each in state
            )
            laws = Normals(weights, means, laws.scales)
    return found


def _first_guess(laws: Normals, score: Floats) -> Floats:
    """Return the quantile of the normal law with the same mean and variance."""
    mean = total(laws.weights * laws.means)
    unit = laws.scales.max()  # in which squares do not underflow
    spreads = ((laws.means - mean) / unit) ** 2 + (laws.scales / unit) ** 2
    return mean + np.nan_to_num(unit * np.sqrt(total(laws.weights * spreads)) * score)


def _halley_step(laws: Normals, x: Floats, goal: Floats) -> tuple[Floats, Floats]:
    """Return the CDF, and the step that takes its score to the goal. That may be NaN."""
    from scipy import special

    t = (x - laws.means) / laws.scales
    cdf = total(laws.weights * special.ndtr(t))
    score = special.ndtri(cdf)
    # The densities are taken over that at the score, so that a far tail does not underflow.
    terms = np.exp((score * score - t * t) / 2) * laws.weights / laws.scales
    slope = total(terms)
    bend = score * slope - total(terms * t / laws.scales) / slope
    newton = (goal - score) / slope
    return cdf, np.where(slope < np.inf, newton / (1 + newton * bend / 2).clip(0.5, 2), np.nan)
