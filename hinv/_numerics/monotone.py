"""Invert a user's function on a stretch where it is monotone."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from .floats import LARGEST, Floats, Function, Mask, ulp
from .search import crossing

# A function may turn back by this many ulp through its own rounding.
_ROUNDING_ULPS = 8


def falls(before: Floats, after: Floats) -> Mask:
    """Say where a value lies under the one before it by more than rounding."""
    return after < np.minimum(before, LARGEST) - _ROUNDING_ULPS * ulp(before)


def without_dips(y: Floats) -> Floats:
    """Level out the rounding of rising values. Both extremes stay, as an atom may lie on one."""
    middle = y.size // 2
    lower = np.minimum.accumulate(y[middle::-1])[::-1]
    return np.append(lower[:-1], np.maximum.accumulate(y[middle:]))


class Monotone(NamedTuple):
    """A function on a grid `x`, which runs in the direction in which its values `y` rise.

    `on_fall` is told of pairs of points at which it is found to fall or to be NaN after all.
    """

    function: Function
    x: Floats
    y: Floats
    on_fall: Callable[[Floats, Floats], None]

    def split(self, level: Floats) -> Floats:
        """Return the last x with a value up to each level, and the next float (the two rows).

        The levels must lie from y[0] up to, but not including, y[-1].
        """
        level, back = np.unique(level, return_inverse=True)  # an atom is asked many times
        cell = self.y.searchsorted(level, side="right") + np.array([[-1], [0]])
        return crossing(self._checked, level, self.x[cell], self.y[cell])[0][:, back]

    def _checked(self, x: Floats) -> Floats:
        y = self.function(x.ravel()).reshape(x.shape)
        if (wrong := falls(y[:-1], y[1:]) | np.isnan(np.maximum(y[:-1], y[1:]))).any():
            self.on_fall(x[:-1][wrong], x[1:][wrong])
        return y
