"""The way back through the inner nodes of a family's tree. Each has the methods of `ScoredLaws`."""

from collections.abc import Callable
from typing import Any

import numpy as np

from .._numerics.accuracy import Accuracy
from .._numerics.floats import LOWER, UPPER, Floats, Function, Mask
from .many_laws import Moments, Parameters, mixed_moments, mixed_tails, step_at

# The share of the error allowed in u by which the mass on one side of a cut may be off.
_CUT_SHARE = 0.15


class InfiniteLaws:
    """All the mass lies at inf."""

    def signed_tail(self, x: Floats, theta: Parameters) -> Floats:
        return np.where(x == np.inf, 0.0, -0.0)

    def density(self, x: Floats, theta: Parameters) -> Floats:
        return np.zeros(x.size)

    def masses(self, x: Floats, theta: Parameters) -> Floats:
        return 1.0 * (x == np.inf)

    def moments(self, theta: Parameters) -> Floats:
        return np.repeat([[np.inf], [np.inf], [0], [0], [0]], theta[0].size, axis=1)


class JoinedLaws:
    """Each parameter has one child."""

    def __init__(self, children: list[Any], borders: Floats) -> None:
        self._children = children
        self._borders = borders

    def _each(self, method: str, found: Floats, theta: Parameters, *x: Floats) -> Floats:
        numbers = self._borders.searchsorted(theta[0], side="right")
        for number, child in enumerate(self._children):
            if (at := np.flatnonzero(numbers == number)).size:
                found[..., at] = getattr(child, method)(*(each[at] for each in x), [theta[0][at]])
        return found

    def signed_tail(self, x: Floats, theta: Parameters) -> Floats:
        return self._each("signed_tail", np.empty(x.size), theta, x)

    def density(self, x: Floats, theta: Parameters) -> Floats:
        return self._each("density", np.empty(x.size), theta, x)

    def masses(self, x: Floats, theta: Parameters) -> Floats:
        return self._each("masses", np.empty(x.size), theta, x)

    def moments(self, theta: Parameters) -> Floats:
        return self._each("moments", np.empty((len(Moments._fields), theta[0].size)), theta)


class CutLaws:
    """Each law is a mixture of a lower and an upper part."""

    def __init__(self, odds: Function, parts: list[Any], accuracy: Accuracy) -> None:
        self._odds = odds
        self._parts = parts
        self._accuracy = accuracy

    def _weights(self, theta: Parameters) -> Floats:
        odds = self._odds(theta[0])
        above = 1 / (1 + odds)
        return np.array([odds * above, above])

    def signed_tail(self, x: Floats, theta: Parameters) -> Floats:
        p = np.array([part.signed_tail(x, theta) for part in self._parts])
        return mixed_tails(self._weights(theta), p)

    def density(self, x: Floats, theta: Parameters) -> Floats:
        """On the cut itself both parts may answer, and their sum would be twice the density."""
        return (self._weights(theta) * [part.density(x, theta) for part in self._parts]).max(axis=0)

    def masses(self, x: Floats, theta: Parameters) -> Floats:
        return (self._weights(theta) * [part.masses(x, theta) for part in self._parts]).sum(axis=0)

    def moments(self, theta: Parameters) -> Floats:
        each = np.array([part.moments(theta) for part in self._parts])
        weights = self._weights(theta)
        # The odds are fitted in logs, so a cure fraction of 0 is stored as a tiny one.
        least = self._accuracy.tail_resolution * self._accuracy.tail_limits[UPPER]
        is_absent = (weights[UPPER] < least) & (each[UPPER, 0] == np.inf)
        found = mixed_moments(weights, each)
        # The cut's own error moves mass from one part to the other, however far apart they lie.
        side = weights.argmin(axis=0)
        moved = _CUT_SHARE * self._accuracy.allowed(side, weights.min(axis=0))
        apart = np.nan_to_num(np.abs(each[1, 0] - each[0, 0]), posinf=0)
        found[2] += moved * apart
        found[3] += moved * (apart**2 + np.nan_to_num(np.abs(each[1, 1] - each[0, 1]), posinf=0))
        return np.where(is_absent, each[LOWER], found)


class RoundedLaws:
    """The values of a smooth law, rounded up."""

    def __init__(self, smooth: Any, ends: Callable[[Mask, Floats], Floats]) -> None:
        self._smooth = smooth
        self._ends = ends

    def signed_tail(self, x: Floats, theta: Parameters) -> Floats:
        return self._smooth.signed_tail(np.floor(x), theta)

    def density(self, x: Floats, theta: Parameters) -> Floats:
        return np.zeros(x.size)

    def masses(self, x: Floats, theta: Parameters) -> Floats:
        return step_at(self, x, theta)

    def moments(self, theta: Parameters) -> Floats:
        """Sheppard's corrections, with Euler and Maclaurin's terms for ends that have a density."""
        mean, variance, *errors = self._smooth.moments(theta)
        jump = lever = np.zeros(mean.size)
        for side in (LOWER, UPPER):
            end = self._ends(np.full(mean.size, bool(side)), theta[0])
            is_finite = np.isfinite(end)
            height = (2 * side - 1) * np.nan_to_num(self._smooth.density(end, theta), posinf=0)
            jump = jump + height
            lever = lever + np.where(is_finite, end - mean, 0) * height
        shift = 1 / 2 - jump / 12
        second = variance + 1 / 3 - jump / 12 - lever / 6
        return np.array([mean + shift, second - shift**2, *errors])
