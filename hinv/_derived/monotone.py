"""A user's function that rises: its inverse, and its steps if it only jumps."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from .._numerics.floats import LARGEST, Floats, Function, Mask, adjacent, ulp
from .searches import crossing, midway

# A function may turn back by this many ulp through its own rounding.
_ROUNDING_ULPS = 8
# More corners are a staircase, and to find them all would cost more than it saves.
_MOST_CORNERS = 64

# A function is taken for a staircase if, in this share of the cells in which it changes, it stays
# put over this part of the cell.
_MOSTLY = 0.9
_NUDGE = 2.0**-24
# That part must be wide enough for a smooth function to move by this many floats.
_ROUNDED_FLOATS = 4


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

    def with_corners(self) -> "Monotone":
        """Put the ends of the flat stretches on the grid, since no secant finds a corner."""
        flat = np.unique(self.y[1:][self.y[1:] == self.y[:-1]])
        levels = np.append(np.nextafter(flat, -np.inf), flat)
        levels = levels[(levels >= self.y[0]) & (levels < self.y[-1])]
        if not 0 < levels.size <= _MOST_CORNERS:
            return self
        corners = self.split(levels).ravel()
        x = np.append(self.x, corners)
        y = np.append(self.y, self.function(corners))
        order = np.unique(x if self.x[0] < self.x[-1] else -x, return_index=True)[1]
        return self._replace(x=x[order], y=without_dips(y[order].clip(self.y[0], self.y[-1])))

    def _checked(self, x: Floats) -> Floats:
        y = self.function(x.ravel()).reshape(x.shape)
        if (wrong := falls(y[:-1], y[1:]) | np.isnan(np.maximum(y[:-1], y[1:]))).any():
            self.on_fall(x[:-1][wrong], x[1:][wrong])
        return y


def is_staircase(function: Function, x: Floats, y: Floats, narrowest: float) -> bool:
    """Say whether the function, with values y on a grid, has steps of this share of a cell."""
    changes = y[:-1] != y[1:]
    # Any function stays put between two of the floats that its values round to.
    floats = np.abs(np.diff(y)[changes]) / ulp(np.maximum(np.abs(y[:-1]), np.abs(y[1:]))[changes])
    nudge = np.maximum(max(_NUDGE, narrowest), _ROUNDED_FLOATS / floats).clip(max=0.5)
    inside = x[:-1][changes] + np.diff(x)[changes] * (0.37 + nudge * np.array([[0], [1]]))
    if not inside.size:
        return True
    is_telling = floats > 2 * _ROUNDED_FLOATS
    stays_put = np.equal(*function(inside.ravel()).reshape(2, -1))
    return bool(is_telling.any() and stays_put[is_telling].mean() >= _MOSTLY)


def last_of_each_step(function: Function, x: Floats, y: Floats, most: int) -> Floats | None:
    """Return the last float of each flat stretch, or nothing if there are more than `most`."""
    changes = y[:-1] != y[1:]
    a = x[:-1][changes]
    b = x[1:][changes]
    at_a = y[:-1][changes]
    at_b = y[1:][changes]
    found = [x[-1:]]
    while a.size:
        if a.size + sum(each.size for each in found) > most:
            return None
        middle = midway(a, b)
        at_middle = function(middle)
        done = adjacent(a, b)
        found.append(a[done])
        left, right = (at_a != at_middle) & ~done, (at_middle != at_b) & ~done
        a, at_a = np.append(a[left], middle[right]), np.append(at_a[left], at_middle[right])
        b, at_b = np.append(middle[left], b[right]), np.append(at_middle[left], at_b[right])
    return np.sort(np.concatenate(found))
