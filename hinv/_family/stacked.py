"""Many members at once, where the user's function takes arrays of parameters."""

import logging
from typing import Any

import numpy as np

from .._laws.floats import Floats, ulp
from .._laws.law import LOWER, UPPER
from .._laws.probing import note_progress
from .._table import surface_reference as layout
from .._table.surface_reference import undo_link
from .cells import Cells
from .linked import NEAR_FLOATS, NEAR_ZERO, Frame, score_of, tail_of
from .pieces import NODES

# The slope of a cell's polynomial at its nodes, from its values there.
_POWERS = np.polynomial.polynomial.polyvander(NODES, NODES.size - 1)
SLOPES = (_POWERS[:, :-1] * np.arange(1, NODES.size)) @ np.linalg.inv(_POWERS)[1:]
# Newton's method takes this many steps at most, and ends under this share of the allowed error.
_MOST_STEPS, _CONVERGED = 8, 0.03
# The probabilities at which the array form must agree with single members, and how closely.
_COMPARED, _AGREEMENT = np.array([1e-6, 1e-3, 0.1, 0.5]), 1e-11


class Stack:
    """The laws at arrays of parameters, with a row for each pair."""

    def __init__(self, cells: Cells, a: Floats, b: Floats) -> None:
        self._theta = a[:, None], b[:, None]
        self._dist: Any = cells.members.make_law(*self._theta)

    def tail(self, side: int, x: Floats) -> Floats:
        """Return each member's tail function at its row of x."""
        note_progress(x.size)
        return np.asarray((self._dist.sf if side else self._dist.cdf)(x), np.float64)

    def misses(self, side: int, v: Floats, x: Floats) -> Floats:
        """Return how far each v lies outside the tail function's values within 2 ulp of x."""
        least, most = np.sort([self.tail(side, x + way * ulp(x)) for way in (-2, 2)], axis=0)
        return np.maximum(least - v, v - most)

    def solved(
        self, frame: Frame, ends: Floats, z: Floats, guess: Floats, allowed: Floats
    ) -> tuple[Floats, Any]:
        """Improve y at the cells' nodes z. Also say which members have converged."""
        y, shape = guess.copy(), (len(guess), -1)
        curves = np.broadcast_arrays(*ends[..., None], frame.centre_at(self._theta), frame.width)
        for _ in range(_MOST_STEPS):
            slope, step = y @ SLOPES.T / (z[:, -1:] - z[:, :1]), np.empty_like(y)
            for side, half in enumerate((z[:, 1] < 0, z[:, 1] > 0)):
                parts = (each[:, half].reshape(shape) for each in (y, slope))
                found = self._step(frame, curves, side, np.abs(z[half]).ravel(), *parts)
                step[:, half] = found.reshape(len(y), -1, layout.TERMS)
            y += np.nan_to_num(step, posinf=0, neginf=0)
            if (converged := (np.abs(step) <= _CONVERGED * allowed).all(axis=(1, 2))).all():
                break
        return y, converged

    def _step(
        self, frame: Frame, curves: Any, side: int, depth: Floats, y: Floats, slope: Floats
    ) -> Floats:
        support, outward = (curves[LOWER], curves[UPPER]), 2 * side - 1
        x = undo_link(frame.link, y, curves)
        moved = (depth - score_of(self.tail(side, x))) * outward * slope
        target = frame.of(x, self._theta, support) + moved
        if frame.has_end(side):  # where floats are too coarse, the tail is a power of the distance
            edge = support[side]
            marks = edge - outward * np.maximum(NEAR_FLOATS * ulp(edge), NEAR_ZERO) * [1, 0.25]
            logs, ys = np.log(self.tail(side, marks)), frame.of(marks, self._theta, support)
            beyond = np.log(tail_of(depth)) - logs[:, :1]
            target = np.where(beyond < 0, ys[:, :1] + np.diff(ys) / np.diff(logs) * beyond, target)
        return target - y


def takes_arrays(cells: Cells, thetas: list[tuple[float, float]]) -> bool:
    """Say whether the array form gives the same laws as these members, by their own CDFs."""
    members = [cells.member(theta) for theta in thetas]
    if not cells.members.are_plain:
        return False
    try:
        stack = Stack(cells, *np.transpose(thetas))
        for side in (LOWER, UPPER):
            x = np.array([member.table.quantiles(side, _COMPARED) for member in members])
            each = [
                member.law.tail_anywhere(side, row) for member, row in zip(members, x, strict=True)
            ]
            if not (np.abs(stack.tail(side, x) - each) <= _AGREEMENT * _COMPARED + 1e-15).all():
                return False
    except Exception as error:  # it takes single numbers only, which is slower and as good
        logging.getLogger("hinv").debug("`make_law` takes no arrays: %r", error)
        return False
    return True
