"""Find every step of a function that only jumps, as rounding does."""

import numpy as np

from .._laws.floats import Floats, adjacent
from .._laws.law import Function
from .._laws.search import midway

# A function is taken for a staircase if, in this share of the cells in which it changes, it stays
# put over this part of the cell.
_MOSTLY, _NUDGE = 0.9, 2.0**-24


def is_staircase(function: Function, x: Floats, y: Floats, narrowest: float) -> bool:
    """Say whether the function, with values y on a grid, has steps of this share of a cell."""
    changes = y[:-1] != y[1:]
    shares = np.array([[0.37], [0.37 + min(max(_NUDGE, narrowest), 0.5)]])
    inside = x[:-1][changes] + np.diff(x)[changes] * shares
    return not inside.size or np.equal(*function(inside.ravel()).reshape(2, -1)).mean() >= _MOSTLY


def last_of_each_step(function: Function, x: Floats, y: Floats, most: int) -> Floats | None:
    """Return the last float of each flat stretch, or nothing if there are more than `most`."""
    changes = y[:-1] != y[1:]
    a, b, at_a, at_b = x[:-1][changes], x[1:][changes], y[:-1][changes], y[1:][changes]
    found = [x[-1:]]
    while a.size:
        if a.size + sum(each.size for each in found) > most:
            return None
        middle = midway(a, b)
        at_middle, done = function(middle), adjacent(a, b)
        found.append(a[done])
        left, right = (at_a != at_middle) & ~done, (at_middle != at_b) & ~done
        a, at_a = np.append(a[left], middle[right]), np.append(at_a[left], at_middle[right])
        b, at_b = np.append(middle[left], b[right]), np.append(at_middle[left], at_b[right])
    return np.sort(np.concatenate(found))
