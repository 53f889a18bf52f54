"""Read and check many members: all at once, where the function takes arrays of parameters."""

from collections.abc import Callable
from typing import Any

import numpy as np

from ..._errors import log_failure
from ..._numerics.floats import LOWER, UPPER, Floats, ulp
from ..._numerics.probing import note_progress
from ..kernels import surface_reference as layout
from ..kernels.surface_reference import undo_link
from ..normal_scores import score_of, tail_of
from ..tables.family_table import FamilyTable
from .cells import NEAR_ZERO, NEARER, MemberQuantiles, PowerTail, Scaling, ScoreCells, linear
from .members import Theta, work_of
from .pieces import NODES, PEAKS, Miss, worst_miss

# The slope of a cell's polynomial at its nodes, from its values there.
_POWERS = np.polynomial.polynomial.polyvander(NODES, NODES.size - 1)
SLOPES = (_POWERS[:, :-1] * np.arange(1, NODES.size)) @ np.linalg.inv(_POWERS)[1:]
# Newton's method takes this many steps at most, and ends under this share of the allowed error.
_MOST_STEPS = 8
_CONVERGED = 0.03
# The slope at a node is off by this many times the largest error of its cell's scores at most, and
# by this share where those are exact.
_SLOPE_ERROR = 300.0
_LEAST_SLOPE_ERROR = 1e-3
# The probabilities at which the array form must agree with single members, and how closely.
_COMPARED = np.array([1e-6, 1e-3, 0.1, 0.5])
_AGREEMENT = 1e-11
# The work of a member in an array, where that of a table is 1.
_IN_AN_ARRAY = 0.1
# Where in each cell a table is checked, and the share of the tolerance that it may use there. The
# rest is for the places between the probes, and for cuts.
_CHECKED_T = PEAKS[[0, 2, 3, 5]]
_CHECKED_SHARE = 0.8


class MemberArrays:
    """The laws at arrays of parameters, with a row for each member."""

    def __init__(self, quantiles: MemberQuantiles, thetas: list[Theta]) -> None:
        self._theta = tuple(np.reshape(thetas, (len(thetas), -1, 1)).swapaxes(0, 1))
        self._dist: Any = quantiles.members.make_law(*self._theta)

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
        self, scaling: Scaling, ends: Floats, grid: ScoreCells, guess: Floats, allowed: Floats
    ) -> tuple[Floats, Any]:
        """Improve y at the cells' nodes. Also say which members have converged.

        Each of the two `ends` is a constant, and a slope in each parameter.
        """
        z = grid.scores(NODES)
        y = guess.copy()
        shape = (len(guess), -1)
        support = (linear(end, self._theta) for end in ends)
        placed = scaling.centre_at(self._theta), scaling.width_at(self._theta)
        curves: Any = np.broadcast_arrays(*support, *placed)
        powers = [self._power_tail(scaling, curves, side, grid, guess) for side in (LOWER, UPPER)]
        for _ in range(_MOST_STEPS):
            slope = y @ SLOPES.T / (z[:, -1:] - z[:, :1])
            step = np.empty_like(y)
            for side, half in enumerate((z[:, 1] < 0, z[:, 1] > 0)):
                depth = np.abs(z[half]).ravel()
                own, own_slope = (each[:, half].reshape(shape) for each in (y, slope))
                x = undo_link(scaling.link, own, curves)
                moved = (depth - score_of(self.tail(side, x))) * (2 * side - 1) * own_slope
                target = powers[side](depth, scaling.of(x, self._theta, curves[:2]) + moved)
                step[:, half] = (target - own).reshape(len(y), -1, layout.TERMS)
            y += np.nan_to_num(step, posinf=0, neginf=0)
            # What a step leaves is about its size times the relative error of the slope.
            in_score = np.abs(step / slope).max(axis=2, keepdims=True)
            left = np.abs(step) * np.fmin(_SLOPE_ERROR * in_score + _LEAST_SLOPE_ERROR, 1)
            if (converged := (left <= _CONVERGED * allowed).all(axis=(1, 2))).all():
                break
        return y, converged

    def _power_tail(
        self, scaling: Scaling, curves: Any, side: int, grid: ScoreCells, guess: Floats
    ) -> Callable[[Floats, Floats], Floats]:
        """Return a function that mends y at scores beside an end where x or the law is rough."""
        if not scaling.has_end(side):
            return lambda _, y: y
        edge = curves[side]
        outward = 2 * side - 1
        reach = np.maximum(grid.power_floats[side] * ulp(edge), NEAR_ZERO)
        if level := min(grid.power_from[side], grid.request.limits[side]):
            node = np.abs(grid.scores(NODES) - outward * score_of(level)).argmin()
            x = undo_link(scaling.link, guess.reshape(len(guess), -1)[:, [node]], curves)
            reach = np.maximum(reach, np.abs(x - edge))
        near_end = edge - outward * reach * [1, NEARER]
        log_distance = np.log(np.abs(near_end - edge))
        log_v = np.log(self.tail(side, near_end))
        tail = PowerTail(log_distance[:, :1], log_v[:, :1], np.diff(log_distance) / np.diff(log_v))

        def mended(depth: Floats, y: Floats) -> Floats:
            v = tail_of(depth)
            by_the_power = scaling.near_an_end(side, tail.log_distance_at(v), curves[:2])
            return np.where(np.log(v) < tail.log_v, by_the_power, y)

        return mended


class MemberSolver:
    """Reads and checks many members, by the array form if there is one."""

    def __init__(self, quantiles: MemberQuantiles, trials: list[Theta]) -> None:
        self._quantiles = quantiles
        self._work_of_a_table = work_of(quantiles.member(trials[0]).law)
        self._agrees = _takes_arrays(quantiles, trials)

    @property
    def by_arrays(self) -> bool:
        """Whether the array form gives the same laws, and they need no more than their CDF."""
        return self._agrees and self._quantiles.members.are_plain

    @property
    def work_of_one(self) -> float:
        """The work of reading one more member."""
        return _IN_AN_ARRAY if self.by_arrays else self._work_of_a_table

    def values(
        self,
        thetas: list[Theta],
        scaling: Scaling,
        ends: Floats,
        grid: ScoreCells,
        guess: Floats,
        allowed: Floats,
    ) -> Floats:
        """Return y at the cells' nodes. A member that the arrays do not solve gets its table."""
        y = guess.copy()
        converged = np.zeros(len(thetas), bool)
        z = grid.scores(NODES)
        if self.by_arrays:
            y, converged = MemberArrays(self._quantiles, thetas).solved(
                scaling, ends, grid, guess, allowed
            )
            self._quantiles.members.findings.work += _IN_AN_ARRAY * len(thetas)
        for index in np.flatnonzero(~converged).tolist():
            y[index] = self._quantiles.values(thetas[index], scaling, z, grid.request)[0]
        return y

    def first_miss(self, table: FamilyTable, thetas: list[Theta], grid: ScoreCells) -> Miss | None:
        """Hold the table against these members, at several places in each cell."""
        z = grid.scores(_CHECKED_T).ravel()
        if self.by_arrays:  # it clears most members at once
            arrays = MemberArrays(self._quantiles, thetas)
            clear = np.ones(len(thetas), bool)
            for side, v in enumerate((tail_of(z[z < 0]), tail_of(z[z > 0]))):
                x = np.array([table.quantiles(side, v, theta) for theta in thetas])
                allowed = _CHECKED_SHARE * grid.request.allowed(side, v)
                clear &= (arrays.misses(side, v, x, allowed) <= allowed).all(axis=1)
            thetas = [theta for theta, is_clear in zip(thetas, clear, strict=True) if not is_clear]
        v = tail_of(z)
        upper = z > 0
        allowed = _CHECKED_SHARE * grid.request.allowed(upper.astype(np.intp), v)
        errors = np.empty(z.size)
        for theta in thetas:
            law = self._quantiles.members.law(theta)
            for side, half in enumerate((~upper, upper)):
                x = table.quantiles(side, v[half], theta)
                errors[half] = law.u_errors(side, v[half], x, allowed[half])
            if not (errors <= allowed).all():
                return worst_miss(grid.request, errors / allowed, z, theta)
        return None


def _takes_arrays(quantiles: MemberQuantiles, thetas: list[Theta]) -> bool:
    """Say whether the array form gives the same laws as these members, by their own CDFs."""
    members = [quantiles.member(theta) for theta in thetas]
    if quantiles.members.are_parts or not quantiles.members.are_plain:
        return False
    try:
        arrays = MemberArrays(quantiles, thetas)
        for side in (LOWER, UPPER):
            x = np.array([member.table.quantiles(side, _COMPARED) for member in members])
            each = [
                member.law.tail_anywhere(side, row) for member, row in zip(members, x, strict=True)
            ]
            if not (np.abs(arrays.tail(side, x) - each) <= _AGREEMENT * _COMPARED + 1e-15).all():
                return False
    except Exception:  # it takes single numbers only, which is slower and as good
        log_failure("`make_law` on arrays")
        return False
    return True
