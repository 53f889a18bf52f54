"""A law inside another, with what its own table has shown about it."""

import functools
import itertools
import math
from typing import NamedTuple

import numpy as np

from .._errors import Refusal
from .._laws.base import Law
from .._laws.request import Request
from .._numerics.accuracy import MOST_COMPUTED_SHARE, NEGLIGIBLE_SHARE
from .._numerics.far_tails import LOG_UNDERFLOW
from .._numerics.floats import EMPTY, LARGEST, LOWER, UPPER, Floats, Indices, Mask, ragged
from .._numerics.search import falls_soundly, first_failure
from .._tables.spline import Spline
from .atoms import MOST_ATOMS, Atoms
from .searches import walk_out

# How a tail is followed past its table: the factors on the last knot's distance from the median,
# or from a finite end. The second list is for tails that the first does not finish.
_FURTHER = (np.exp2(np.arange(1, 25) / 8), np.exp2(np.arange(4.0, 1000)))
# Of a count with more values than this, only those are listed whose tails are over this share of
# what is negligible.
_FEW_VALUES = 2**16
_BEYOND_NEGLIGIBLE = 1e-3


# A step is an atom if it is this many times the steps on the floats beside it.
_STANDS_OUT = 1e3


def are_atoms(law: Law, x: Floats) -> Mask:
    """Say where the step of the CDF is an atom, and not a pole's mass on one float."""
    before, after = (law.mass_at(np.nextafter(x, way)) for way in (-np.inf, np.inf))
    return law.mass_at(x) > _STANDS_OUT * np.maximum(before, after)


def masses_between(law: Law, a: Floats, b: Floats) -> Floats:
    """Return the mass after each a up to its b, from the tail that keeps its digits."""
    below, above = (law.tail_anywhere(side, np.array([a, b])) for side in (LOWER, UPPER))
    return np.abs(np.where(below.min(axis=0) < 0.5, below[1] - below[0], above[1] - above[0]))


class Component(NamedTuple):
    """A verified law, and how many times it enters the outer one."""

    law: Law
    copies: float
    request: Request  # what its table was built for
    knots: Floats  # of that table, sorted and finite
    steps: Floats  # the knots at which the table is constant

    @classmethod
    def of(cls, law: Law, table: Spline, request: Request) -> "Component":
        """Return one copy of a law. A tail that its table had to end early has shown its noise."""
        if table.tail_limits != request.tail_limits:
            seen = table.accuracy.noise_shown(request)
            law = law.replace(noise=tuple(np.maximum(law.noise, seen).tolist()))
        kept = request.but(u_resolution=table.u_resolution, tail_limits=table.tail_limits)
        knots = table.knots()
        steps = table.constants()
        return cls(law, 1, kept, knots[np.abs(knots) < LARGEST], steps[steps < np.inf])

    @property
    def at_infinity(self) -> float:
        """The mass of the value inf."""
        reaches = self.law.reaches_infinity
        return float(self.law.tail_anywhere(UPPER, np.array([LARGEST]))[0]) if reaches else 0.0

    def noise(self, side: int) -> float:
        """Return the absolute error in a tail. Only a law's own CDF goes on past what matters."""
        ended = math.isfinite(self.law.support[side]) and self.law.discrete
        cut = 0.0 if self.law.direct or ended else NEGLIGIBLE_SHARE * self.request.finest
        return max(self.law.tail_noise(side), cut)

    def atoms(self) -> tuple[Atoms, Floats]:
        """Return the finite atoms, and the mass that each tail has in values too many to list."""
        low, high = self.law.support
        x = self.law.atoms
        left_out = np.zeros(2)
        if not self.law.discrete:
            steps = np.setdiff1d(self.steps, x)
            # Rounding alone makes steps too, but none that the table's tolerance would show.
            v = np.minimum(*(self.law.tail_anywhere(side, steps) for side in (LOWER, UPPER)))
            least = self.request.allowed(int(self.request.limits.argmax()), v) / 4
            x = np.union1d(x, steps[are_atoms(self.law, steps) & (self.law.mass_at(steps) > least)])
        if self.law.ranges is not None:
            listed, left_out = self._listed()
            x = np.union1d(x, listed)
        x = x[(x >= low) & (x <= min(high, LARGEST))]
        masses = self.law.atom_masses(x)
        return Atoms(x[masses > 0], masses[masses > 0]), left_out

    def all_atoms(self, request: Request) -> tuple[Atoms, Floats]:
        """Return the same, or refuse if the values that cannot be listed matter."""
        atoms, left_out = self.atoms()
        if (lost := float(left_out.sum())) > MOST_COMPUTED_SHARE * request.u_resolution:
            raise Refusal(
                f"A sum can hold {MOST_ATOMS} values of a discrete term, and this one has a mass "
                f"of {lost:.1e} outside those. Round it to a coarser unit with "
                "Distribution.transform, or cut its tail off with a generator's `domain`. Either "
                "changes the law.",
                attainable=lost / MOST_COMPUTED_SHARE,
            )
        return atoms, left_out

    def _listed(self) -> tuple[Floats, Floats]:
        """Return the values of the ranges, or as many as can be held around the median."""
        assert self.law.ranges is not None
        offset, first, last = self.law.ranges
        ends = np.array([-np.inf, np.inf])
        left_out = np.zeros(2)
        if (count := (last - first + 1).sum()) > _FEW_VALUES:
            x = self.points_to_depth(NEGLIGIBLE_SHARE * _BEYOND_NEGLIGIBLE * self.request.finest)
            ends = np.array([np.floor(x[0] - offset), np.ceil(x[-1] - offset)])
            count = np.maximum(np.minimum(last, ends[1]) - np.maximum(first, ends[0]) + 1, 0).sum()
        if count > MOST_ATOMS:

            def is_short(x: Floats, _: Indices) -> Mask:
                return self.law.tail_anywhere(LOWER, x) < 0.5

            median = first_failure(is_short, self.knots[0], self.knots[-1], width=1)[1][0]
            start = max(np.floor(median - offset) - MOST_ATOMS // 2, first[0])
            ends = np.array([start, start + MOST_ATOMS - 1])
        if np.isfinite(ends).all():
            ends = ends.clip(first[0], last[-1])
            outside = ends + offset - (1, 0)
            left_out = np.array([self.law.tail_anywhere(side, outside)[side] for side in (0, 1)])
            left_out[UPPER] -= self.at_infinity
            left_out[ends == (first[0], last[-1])] = 0
        first, last = np.maximum(first, ends[0]), np.minimum(last, ends[1])
        owner, rank = ragged(np.maximum(last - first + 1, 0).astype(np.intp))
        return first[owner] + (rank - 1) + offset, left_out

    def points_to_depth(self, depth: float) -> Floats:
        """Return the knots, and more points along each tail until it falls under `depth`."""
        further = [self._past_the_knots(side, depth) for side in (LOWER, UPPER)]
        return np.unique(np.concatenate([self.knots, *further]))

    def far_points(self, side: int, last: float) -> Floats:
        """Return points that go on from `last` until the tail underflows, or is not known."""
        log_tail = functools.partial(self.law.log_tail, side, limit=self.request.tail_limits[side])
        x = EMPTY
        for factors in _FURTHER if last != self.law.support[side] else ():
            x = np.append(x, self._grid(side, last, factors))
            outermost = log_tail(x[-1:])
            if np.isnan(outermost).any():
                return x[np.logical_and.accumulate(~np.isnan(log_tail(x)))]
            if outermost < 2 * LOG_UNDERFLOW:
                break
        return x

    def _grid(self, side: int, last: float, factors: Floats) -> Floats:
        if math.isfinite(edge := self.law.support[side]):
            return edge + (last - edge) / factors
        middle = self.knots[self.knots.size // 2]
        x = middle + (last - middle) * factors
        return x[np.isfinite(x)]

    def _past_the_knots(self, side: int, depth: float) -> Floats:
        edge = self.law.support[side]
        last = self.knots[-side]
        if last == edge:
            return EMPTY
        floor = max(depth, self.law.tail_noise(side)) + side * self.at_infinity
        grid = functools.partial(self._grid, side, last)
        x, v = walk_out(
            functools.partial(self.law.tail_anywhere, side),
            itertools.chain([np.array([last])], map(grid, _FURTHER)),
            has_ended=lambda v: not (v[-1] > floor and falls_soundly(v, 0).all()),
        )
        return x[1:][np.logical_and.accumulate((v[:-1] > floor) & falls_soundly(v, 0)[1:])]
