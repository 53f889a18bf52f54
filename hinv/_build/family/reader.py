"""Read and check many members: all at once, where the function takes arrays of parameters."""

import logging
from typing import Any

import numpy as np

from ..._numerics.floats import LOWER, UPPER, Floats, ulp
from ..._numerics.normal_scores import score_of, tail_of
from ..._numerics.probing import note_progress
from ..._tables.family_table import FamilyTable
from ..._tables.kernels import surface_reference as layout
from ..._tables.kernels.surface_reference import undo_link
from .cells import Cells, Grid
from .linked import NEAR_FLOATS, NEAR_ZERO, Frame, linear
from .members import Theta
from .pieces import NODES, PEAKS, Miss, worst_miss

# The slope of a cell's polynomial at its nodes, from its values there.
_POWERS = np.polynomial.polynomial.polyvander(NODES, NODES.size - 1)
SLOPES = (_POWERS[:, :-1] * np.arange(1, NODES.size)) @ np.linalg.inv(_POWERS)[1:]
# Newton's method takes this many steps at most, and ends under this share of the allowed error.
_MOST_STEPS, _CONVERGED = 8, 0.03
# The probabilities at which the array form must agree with single members, and how closely.
_COMPARED, _AGREEMENT = np.array([1e-6, 1e-3, 0.1, 0.5]), 1e-11
# The work of a member in an array, where that of a table is 1.
_IN_AN_ARRAY = 0.1
# Where in each cell a table is checked, and the share of the tolerance that it may use there. The
# rest is for the places between the probes, and for cuts.
_CHECKED_T, _CHECKED_SHARE = PEAKS[[0, 2, 3, 5]], 0.8


class Stack:
    """The laws at arrays of parameters, with a row for each member."""

    def __init__(self, cells: Cells, thetas: list[Theta]) -> None:
        self._theta = tuple(np.reshape(thetas, (len(thetas), -1, 1)).swapaxes(0, 1))
        self._dist: Any = cells.members.make_law(*self._theta)

    def tail(self, side: int, x: Floats) -> Floats:
        """Return each member's tail function at its row of x."""
        note_progress(x.size)
        try:
            return np.asarray((self._dist.sf if side else self._dist.cdf)(x), np.float64)
        except ArithmeticError:  # at one point, and so each member is then read by itself
            return np.full(x.shape, np.nan)

    def misses(self, side: int, v: Floats, x: Floats, allowed: Floats) -> Floats:
        """Return how far the tail function misses each v, at x or else within 2 ulp of it."""
        if ((plain := np.abs(self.tail(side, x) - v)) <= allowed).all():
            return plain
        least, most = np.sort([self.tail(side, x + way * ulp(x)) for way in (-2, 2)], axis=0)
        return np.maximum(least - v, v - most)

    def solved(
        self, frame: Frame, ends: Floats, z: Floats, guess: Floats, allowed: Floats
    ) -> tuple[Floats, Any]:
        """Improve y at the cells' nodes z. Also say which members have converged.

        Each of the two `ends` is a constant, and a slope in each parameter.
        """
        y, shape = guess.copy(), (len(guess), -1)
        support = (linear(end, self._theta) for end in ends)
        curves = np.broadcast_arrays(*support, frame.centre_at(self._theta), frame.width)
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


class Reader:
    """Reads and checks many members, by the array form if there is one."""

    def __init__(self, cells: Cells, trials: list[Theta]) -> None:
        self._cells, self._agrees = cells, _takes_arrays(cells, trials)

    @property
    def by_arrays(self) -> bool:
        """Whether the array form gives the same laws, and they need no more than their CDF."""
        return self._agrees and self._cells.members.are_plain

    def values(
        self,
        thetas: list[Theta],
        frame: Frame,
        ends: Floats,
        grid: Grid,
        guess: Floats,
        allowed: Floats,
    ) -> Floats:
        """Return y at the cells' nodes. A member that the arrays do not solve gets its table."""
        y, converged, z = guess.copy(), np.zeros(len(thetas), bool), grid.scores(NODES)
        if self.by_arrays:
            y, converged = Stack(self._cells, thetas).solved(frame, ends, z, guess, allowed)
            self._cells.members.findings.work += _IN_AN_ARRAY * len(thetas)
        for index in np.flatnonzero(~converged).tolist():
            y[index] = self._cells.values(thetas[index], frame, z, grid.request)[0]
        return y

    def first_miss(self, table: FamilyTable, thetas: list[Theta], grid: Grid) -> Miss | None:
        """Hold the table against these members, at several places in each cell."""
        z = grid.scores(_CHECKED_T).ravel()
        if self.by_arrays:  # it clears most members at once
            stack, clear = Stack(self._cells, thetas), np.ones(len(thetas), bool)
            for side, v in enumerate((tail_of(z[z < 0]), tail_of(z[z > 0]))):
                x = np.array([table.quantiles(side, v, theta) for theta in thetas])
                allowed = _CHECKED_SHARE * grid.request.allowed(side, v)
                clear &= (stack.misses(side, v, x, allowed) <= allowed).all(axis=1)
            thetas = [theta for theta, is_clear in zip(thetas, clear, strict=True) if not is_clear]
        v, upper = tail_of(z), z > 0
        allowed, errors = (
            _CHECKED_SHARE * grid.request.allowed(upper.astype(np.intp), v),
            np.empty(z.size),
        )
        for theta in thetas:
            law = self._cells.members.law(theta)
            for side, half in enumerate((~upper, upper)):
                x = table.quantiles(side, v[half], theta)
                errors[half] = law.u_errors(side, v[half], x, allowed[half])
            if not (errors <= allowed).all():
                return worst_miss(grid.request, errors / allowed, z, theta)
        return None


def _takes_arrays(cells: Cells, thetas: list[Theta]) -> bool:
    """Say whether the array form gives the same laws as these members, by their own CDFs."""
    members = [cells.member(theta) for theta in thetas]
    if cells.members.are_parts or not cells.members.are_plain:
        return False
    try:
        stack = Stack(cells, thetas)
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
