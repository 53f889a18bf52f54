"""Fit a family of continuous laws on one panel of the parameter.

Members are expensive, so they are built only at the Chebyshev points of a wide panel. The strips
are cut from that one polynomial, and then checked by the CDF at parameters that gave no node.
"""

import itertools
import math
from typing import NamedTuple

import numpy as np
from numpy.polynomial import chebyshev, polynomial

from .._driver.driver import Built
from .._errors import InversionError
from .._laws.floats import ROUNDING, Floats, ulp
from .._laws.goal import Goal
from .._laws.law import LOWER, UPPER
from .._table import surface_reference as layout
from .._table.surface_reference import Link, paired
from .assembly import assemble
from .linked import Frame, Values, linked, power_tail, score_of, tail_of
from .members import Members
from .panel import Panel
from .pieces import (
    NODES,
    PEAKS,
    Miss,
    Strip,
    line_through,
    open_curves,
    powers_through,
    with_limits,
    worst_miss,
)

# The shares of the tolerance for the cells in z, the strips, and the panel's last coefficients.
_CELL_SHARE, _STRIP_SHARE, _PANEL_SHARE = 0.35, 0.35, 0.15
# What the last check allows. The rest is for the places between its probes.
_CHECKED_SHARE = 0.8
# The degrees that a panel tries. Each reuses the members of the one before.
_DEGREES = (8, 16, 32)
# Cells in each half at first and at most, and strips in a panel. More are a kink, not a curve.
_FIRST_CELLS, _MOST_CELLS, _MOST_STRIPS = 4, 400, 96
# More pieces that do not cut the error by this factor have met noise.
_PROGRESS = 1.5
# A tail that a member's noise has ended is too rough there for a fit through many members.
_ROUGH_TAIL = 32.0
# No tail ends before this, however rough it is.
_SHALLOWEST = 0.01
# An end of the support that moves must be a polynomial to within this many floats.
_END_FLOATS = 8.0
# Where in each strip it is checked, and where in each cell.
_CHECKED_S, _CHECKED_T = (PEAKS[0], PEAKS[4]), PEAKS[[0, 2, 3, 5]]


class _Grid(NamedTuple):
    """Even cells on each side of z = 0. They reach the goal's cuts, or further if they can."""

    counts: tuple[int, int]
    goal: Goal
    depths: Floats

    def scales(self) -> Floats:
        return np.array(self.counts) / score_of(self.depths)

    def scores(self, t: Floats) -> Floats:
        """Return z at each place t of each cell."""
        place = np.arange(-self.counts[LOWER], self.counts[UPPER])[:, None] + 0.5 + t
        return place / np.where(place < 0, *self.scales())


def choose_link(trials: list[Built]) -> int | None:
    """Return the link that the support calls for, or None if the tails must decide."""
    low, high = (all(math.isfinite(m.law.support[side]) for m in trials) for side in (LOWER, UPPER))
    if low or high:
        return Link.LOGIT if low and high else Link.LOG_LOW if low else Link.LOG_HIGH
    return None


class ContinuousFit:
    """The fit of panels, with the members that neighbours share."""

    def __init__(self, members: Members, goal: Goal, trials: dict[float, Built]) -> None:
        self._members, self._built = members, dict(trials)
        link = choose_link(list(trials.values()))
        self.link = self._by_trial(trials, goal) if link is None else link

    def _by_trial(self, trials: dict[float, Built], goal: Goal) -> int:
        """Take the link under which the hardest member needs the fewest cells."""

        def cells(link: int) -> float:
            frames = ((t, self._frame(link, np.array([t]))) for t in trials)
            grids = [self._grid([t], frame, self._goal_for([t], goal)) for t, frame in frames]
            return max(math.inf if isinstance(g, Miss) else sum(g.counts) for g in grids)

        return min((Link.SHIFT, Link.SINH), key=cells)

    def _member(self, theta: float) -> Built:
        if theta not in self._built:
            self._built[theta] = self._members.built(theta)
        return self._built[theta]

    def _goal_for(self, thetas: list[float], goal: Goal) -> Goal:
        own = np.max([self._member(theta).table.tail_limits for theta in thetas], axis=0)
        own = np.where(own > ROUNDING, _ROUGH_TAIL * own, own)
        return with_limits(goal, own.clip(max=_SHALLOWEST))

    def _frame(self, link: int, ends: Floats) -> Frame:
        if link not in (Link.SHIFT, Link.SINH):
            return Frame(link)
        quartiles = np.array([0.25, 0.5, 0.75])
        q1, median, q3 = np.array(
            [self._member(t).table.quantiles(LOWER, quartiles) for t in ends]
        ).T
        slope = (median[-1] - median[0]) / (ends[-1] - ends[0]) if ends.size > 1 else 0.0
        slope = float(f"{slope:.8g}")  # a plain shift by the parameter is then exact
        return Frame(
            link, (median[0] - slope * ends[0], slope), float(np.exp(np.log(q3 - q1).mean()))
        )

    def _values(self, theta: float, frame: Frame, z: Floats, goal: Goal) -> tuple[Floats, Floats]:
        """Return y, and the error in it that the promise allows."""
        member = self._member(theta)
        if any(
            frame.has_end(side) and math.isinf(member.law.support[side]) for side in (LOWER, UPPER)
        ):
            raise InversionError(
                f"At the parameter {theta!r} the support is {member.law.support}, with an open end "
                "that is finite elsewhere in the range. Build a family on each side of that value."
            )
        order = np.argsort(z.ravel(), kind="stable")
        found = np.empty((3, z.size))
        found[:, order] = linked(member, theta, frame, z.ravel()[order])
        y, slope, spacing = Values(*found.reshape(3, *z.shape))
        allowed = goal.promised((z > 0).astype(np.intp), tail_of(z))
        return y, np.maximum(allowed * np.sqrt(2 * np.pi) * np.exp(z * z / 2) * slope, spacing)

    def _grid(self, thetas: list[float], frame: Frame, goal: Goal) -> "_Grid | Miss":
        """Return the fewest cells that serve these members."""
        powers = [all(power_tail(self._member(t), side) for t in thetas) for side in (LOWER, UPPER)]
        depths = np.where(powers, ROUNDING, goal.cuts)
        grid, before = _Grid((_FIRST_CELLS, _FIRST_CELLS), goal, depths), np.full(2, np.inf)
        stalls = np.zeros(2, dtype=int)
        while True:
            z = grid.scores(np.append(NODES, PEAKS))
            ratio = np.empty((len(thetas), len(z), PEAKS.size))
            for i, theta in enumerate(thetas):
                y, allowed = self._values(theta, frame, z, goal)
                curve = paired(powers_through(NODES, y[:, : NODES.size].T)[..., None], PEAKS)
                ratio[i] = (
                    np.abs(curve - y[:, NODES.size :]) / allowed[:, NODES.size :] / _CELL_SHARE
                )
            ratio = np.nan_to_num(ratio, nan=1e300)
            worst = np.array([half.max() for half in np.split(ratio, grid.counts[:1], axis=1)])
            if worst.max() <= 1:
                return grid
            growth = np.where(worst > 1, (1.1 * worst ** (1 / layout.TERMS)).clip(1.25, 4), 1)
            counts = np.ceil(growth * grid.counts).astype(int)
            stalls += (worst > 1) & (worst * _PROGRESS > before)
            if counts.max() > _MOST_CELLS or stalls.max() > 2:
                i = int(ratio.max(axis=(1, 2)).argmax())
                return worst_miss(goal, ratio[i], z[:, NODES.size :], thetas[i])._replace(
                    along_u=True
                )
            grid = grid._replace(counts=(int(counts[0]), int(counts[1])))
            before = np.minimum(worst, before)

    def fit(self, panel: Panel, goal: Goal) -> tuple[list[Strip], Goal] | Miss:
        """Return the panel's strips and the goal that they keep, or where it missed."""
        frame = self._frame(self.link, np.array([panel.start, panel.end]))
        grid: _Grid | Miss | None = None
        known: dict[float, tuple[Floats, Floats]] = {}
        for degree in _DEGREES:
            thetas = panel.nodes(degree).tolist()
            goal = self._goal_for(thetas, goal)
            if not isinstance(grid, _Grid) or (goal.limits != grid.goal.limits).any():
                grid, known = self._grid(thetas[:: degree // 2], frame, goal), {}
                if isinstance(grid, Miss):
                    return grid
            z = grid.scores(NODES)
            known |= {t: self._values(t, frame, z, goal) for t in thetas if t not in known}
            y, allowed = np.swapaxes([known[theta] for theta in thetas], 0, 1)
            series = panel.series(np.array(thetas), y)
            sizes = np.abs(series) / allowed.min(axis=0) / _PANEL_SHARE
            ratio = sizes[-2:].max(axis=0)
            ends, ends_fit = self._ends(panel, thetas, frame)
            if ratio.max() <= 1 and ends_fit:
                strips = self._strips(panel, frame, grid, (y[degree // 2], series, allowed), ends)
                return strips if isinstance(strips, Miss) else self._checked(strips, panel, grid)
            decay = ratio.max() / sizes[degree // 2 - 1 : degree // 2 + 1].max()
            if not ratio.max() * min(decay, 1) ** (2 * (_DEGREES[-1] / degree - 1)) <= 1:
                break
        miss = worst_miss(goal, ratio, z, panel.middle)
        return miss if ends_fit else miss._replace(ratio=max(miss.ratio, 2), limits=None)

    def _ends(self, panel: Panel, thetas: list[float], frame: Frame) -> tuple[list, bool]:
        """Return each end of the support as a line, as a series, or as None if it is neither."""
        ends, theta = [], np.array(thetas)
        for values in np.array([self._member(t).law.support for t in thetas]).T:
            end: object = line_through(theta, values)
            if end is None and np.isfinite(values).all():
                series = panel.series(theta, values)
                if np.abs(series[-2:]).max() <= _END_FLOATS * ulp(values).min():
                    end = values[theta.size // 2], series
            ends.append(end)
        return ends, all(end is not None for side, end in enumerate(ends) if frame.has_end(side))

    def _strips(
        self, panel: Panel, frame: Frame, grid: _Grid, fitted: tuple, ends: list
    ) -> list[Strip] | Miss:
        middle, series, allowed = fitted
        count, least = 1, allowed.min(axis=0) * _STRIP_SHARE
        while True:
            found, ratio = [], np.zeros(middle.shape)
            for a, b in itertools.pairwise(panel.cuts(count)):
                y = panel.at(series, a + (b - a) * (0.5 + np.append(NODES, PEAKS)))
                powers = powers_through(NODES, y[: NODES.size])
                misses = paired(powers, PEAKS[:, None, None]) - y[NODES.size :]
                ratio = np.maximum(ratio, np.abs(misses).max(axis=0) / least)
                powers[0] += middle
                curves, curves_ratio = _curves(panel, frame, ends, a, b)
                ratio = np.maximum(ratio, curves_ratio)
                found.append(_strip(grid, a, b, powers, curves))
            if ratio.max() <= 1:
                return found
            count = math.ceil(count * min(max(ratio.max() ** (1 / layout.TERMS), 1.1), 8))
            if count > _MOST_STRIPS:
                return worst_miss(grid.goal, ratio, grid.scores(NODES), panel.middle)

    def _checked(
        self, strips: list[Strip], panel: Panel, grid: _Grid
    ) -> tuple[list[Strip], Goal] | Miss:
        surface = assemble(strips, panel.end, self.link, grid.goal)
        z = grid.scores(_CHECKED_T).ravel()
        v, upper = tail_of(z), z > 0
        allowed, errors = grid.goal.promised(upper.astype(np.intp), v), np.empty(z.size)
        for strip, s in itertools.product(strips, _CHECKED_S):
            theta = strip.row[layout.START] + (0.5 + s) / strip.row[layout.INVERSE_WIDTH]
            law = self._members.law(theta)
            for side, half in enumerate((~upper, upper)):
                x = surface.quantiles(side, v[half], theta)
                errors[half] = law.u_errors(side, v[half], x, _CHECKED_SHARE * allowed[half])
            if not (errors <= _CHECKED_SHARE * allowed).all():
                return worst_miss(grid.goal, errors / allowed / _CHECKED_SHARE, z, theta)
        self._built = {t: member for t, member in self._built.items() if t >= panel.end}
        return strips, grid.goal


def _curves(panel: Panel, frame: Frame, ends: list, a: float, b: float) -> tuple[Floats, float]:
    """Return a strip's curves, and the error of the support's ends over what is allowed."""
    curves, ratio = open_curves(), 0.0
    curves[layout.CENTRE, :2], curves[layout.WIDTH, 0] = frame.centre, frame.width
    nodes, peaks = (
        chebyshev.chebpts2(layout.CURVE_TERMS) / 2,
        chebyshev.chebpts1(layout.CURVE_TERMS - 1) / 2,
    )
    for side, end in enumerate(ends):
        if end and np.ndim(end[1]):
            values, exact = (panel.at(end[1], a + (b - a) * (0.5 + s)) for s in (nodes, peaks))
            curves[side, 0], curves[side, 2:] = end[0], powers_through(nodes, values, nodes.size)
            error = np.abs(polynomial.polyval(peaks, curves[side, 2:]) - exact).max()
            ratio = max(ratio, error / math.ulp(abs(end[0]) + np.abs(end[1]).sum()) / _END_FLOATS)
        elif end:
            curves[side, :2] = end
    return curves, ratio**0.5  # it falls with twice the power of the cells' error


def _strip(grid: _Grid, a: float, b: float, powers: Floats, curves: Floats) -> Strip:
    cells = powers_through(NODES, powers.transpose(2, 1, 0)).transpose(1, 2, 0)
    row = [a, 1 / (b - a), 0, sum(grid.counts), grid.counts[LOWER], *grid.scales(), 0]
    return Strip(np.array(row), cells.reshape(-1, layout.TERMS), curves)
