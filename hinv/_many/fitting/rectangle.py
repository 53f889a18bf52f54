"""Fit a family of continuous laws on a rectangle of two parameters.

As with one parameter, a wide panel gets one Chebyshev series. The tiles are cut from each series,
and checked by the CDF at parameters that gave no node.
"""

import contextlib
import functools
import itertools
import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from ..._errors import InversionError
from ..._numerics.floats import LOWER, UPPER, Floats, roundest
from ..._tables.limits import MAX_STRIPS, MAX_SURFACE_ROWS
from ..kernels import surface_reference as layout
from ..kernels.surface_reference import Link
from ..kernels.tiles_reference import FIRST_CELL, SCORE_COLUMNS
from ..progress import Progress
from ..series import DEGREES, Panel, TryInstead, cover, may_converge
from ..tables.tiles import Tiles
from .cells import MemberQuantiles, Scaling, ScoreCells
from .continuous import PANEL_SHARE
from .cover import LIMIT_MARGIN, first_request, shallower
from .first_pass import LEAST_DEGREE, Plan, first_pass, members_needed
from .members import Members, in_words, refuse_mass_at_infinity
from .pieces import NODES, TOO_LARGE, FitFailure, Miss, OutOfWork, shared_fields, worst_miss
from .solver import MemberSolver
from .tiling import Pair, ProductSeries, middle_of, parameter_at, tiled, tiles_along

_Part = tuple[Floats, Floats]  # the cells and the tiles of one pair of panels

# The share of the tolerance for the cells in z.
_CELL_SHARE = 0.25
# More cells in a half are a kink or a valley, which a rectangle is not cut along.
_MOST_CELLS = 64
# The degree at which each node has a table of its own.
_FIRST_DEGREE = 2
# How many times a panel may be split, and how many of those are in the middle.
_EVEN_SPLITS = 4
_MOST_SPLITS = 8
# A table of fewer cells is small enough, and no other link is tried.
_FEW_CELLS = 1500
# Terms that fall by this factor over the second half of a series are no noise, so no tail is cut.
_SMOOTH_FALL = 30.0
# Nor is one cut where the members' slopes differ by this factor, as the least sets the tolerance.
_ALIKE = 30.0
# The fit may pass the budget by this factor, as the first pass's estimate is rough.
_OVERRUN = 1.3
# Where a tile is checked: near two corners, and inside.
_CHECKED = np.array([[-0.49, 0.48], [0.47, 0.49], [-0.21, -0.46]])


class _Failure(NamedTuple):
    miss: Miss
    axis: int | None  # the parameter that is to blame


class Rectangle:
    """The fit of a family with two parameters."""

    def __init__(self, members: Members, whole: Pair, breakpoints: list[Floats]) -> None:
        self._members = members
        self._whole = whole
        self._first_panels = [
            [first for part in panel.cut_at(own) for first in part.first_panels()]
            for panel, own in zip(whole, breakpoints, strict=True)
        ]
        self._quantiles = MemberQuantiles(members, _CELL_SHARE)
        spread = [_five_values(each) for each in self._first_panels]
        trials = _pairs([each[::2] for each in spread])
        self._request = first_request(members)
        for theta in trials:
            refuse_mass_at_infinity(self._quantiles.member(theta), theta)
        middle = trials[len(trials) // 2]
        if self._quantiles.member(middle).table.integer_range:
            raise InversionError(
                f"A family with two parameters must be continuous, and at {in_words(middle)} the "
                "law is a count. Family.binomial() and Family.negative_binomial() serve those two "
                "laws. For another, hold one parameter fixed, or draw the count's mean first."
            )
        self._planes = np.zeros((layout.CURVES, 3))
        finite = tuple(self._fit_end(_pairs(spread), side) for side in (LOWER, UPPER))
        self._request = self._quantiles.request_for(trials, self._request)
        # One link serves all panels. Each member is tried under a centre and a width of its own.
        links = self._quantiles.links(finite)
        serving = (link for link in links if self._serves(link, trials))
        self._link = next(serving, links[0])
        self._other_link: Any = next(serving, None) if self._link == Link.SHIFT else None
        self._solver = MemberSolver(self._quantiles, trials)

    def _serves(self, link: int, trials: list[tuple[float, float]]) -> bool:
        grids = (
            self._quantiles.grid(
                [t], self._quantiles.scaling(link, [t]), self._request, _MOST_CELLS
            )
            for t in trials
        )
        return all(isinstance(grid, ScoreCells) for grid in grids)

    def _fit_end(self, thetas: list[tuple[float, float]], side: int) -> bool:
        """Use an end of the support if it is a plane in the parameters."""
        values = self._quantiles.ends(thetas)[side]
        theta = np.array(thetas)
        self._planes[side, 0] = math.inf * (2 * side - 1)
        if not np.isfinite(values).all():
            return False
        slack = self._quantiles.end_rounding(thetas, side)
        span = np.ptp(theta, axis=0)
        rises = np.linalg.lstsq((theta - theta[0]) / span, values - values[0])[0]
        slopes = [
            float(f"{each:.12g}")
            for each in np.where(np.abs(rises) > 4 * slack.max(), rises, 0) / span
        ]
        rest = values - theta @ slopes
        if not (least := (rest - slack).max()) <= (most := (rest + slack).min()):
            return False
        constant = rest[0] if not np.ptp(rest) else roundest(float(least), float(most))
        self._planes[side] = constant, *slopes
        self._request = self._quantiles.request_with_ends(
            thetas, side, constant + theta @ slopes, self._request
        )
        return True

    def table(self, progress: Progress) -> Tiles:
        """Return the verified table."""
        first = [(a, b) for a, b in itertools.product(*self._first_panels)][::-1]
        plans = self._cheapest_plans(first)
        total = sum(plan.work for plan in plans)
        self._members.findings.allow(_OVERRUN)
        parts: list[_Part] = []

        def fit(plan: Plan) -> _Part | TryInstead[Plan]:
            found = self._fit(plan, lambda share: progress.advance(share * plan.work / total))
            if isinstance(found, _Failure):
                again = list(cover(self._instead(plan.series.panels, found), self._plan))
                return TryInstead([each._replace(work=0) for each in again])
            _refuse_if_too_large([*parts, found], plan.series.panels)
            return found

        for part in cover(plans, fit):
            parts.append(part)
        return self._assembled(parts)

    def _cheapest_plans(self, first: list[Pair]) -> list[Plan]:
        """With no end to measure from, take the link that has deeper tails or a smaller table."""
        request = self._request
        plans_within = functools.partial(first_pass, self._members, self._whole, first, self._plan)
        if self._other_link is None:
            return plans_within(math.inf)
        failure = None
        plans = []
        try:
            plans = plans_within(math.inf)
        except FitFailure as error:
            failure = error
        is_deep = (self._request.limits <= LIMIT_MARGIN * request.limits).all()
        size = sum(plan.size for plan in plans) if plans and is_deep else math.inf
        if size < _FEW_CELLS:
            return plans
        kept = self._link, self._request
        self._link = self._other_link
        self._request = request
        with contextlib.suppress(FitFailure):  # the first link's plans stand, or its failure
            others = plans_within(size)
            if others and (failure or (self._request.limits <= kept[1].limits).all()):
                return others
        if failure:
            raise failure
        self._link, self._request = kept
        return plans

    def _instead(self, panels: Pair, failure: _Failure) -> list[Pair]:
        """A tail ends earlier if only its relative error fails, and a split will not help."""
        miss, axis = failure
        is_beyond_splits = miss.along_u or axis is None or panels[axis].depth > 1
        if is_beyond_splits and (raised := shallower(self._request, miss)):
            self._request = raised
            return [panels]
        return self._split(panels, miss, axis)[::-1]

    def _split(self, panels: Pair, miss: Miss, axis: int | None) -> list[Pair]:
        axis = int(panels[1].depth < panels[0].depth) if axis is None else axis
        if miss.along_u and (self._link not in (Link.SHIFT, Link.SINH) or panels[axis].depth > 1):
            cause = (
                "With two parameters the laws must be smooth, and there one has a kink, an atom, "
                "a sharp bend or rough functions."
            )
            raise FitFailure(miss, None, cause)
        if panels[axis].depth >= _MOST_SPLITS:
            raise FitFailure(
                miss, panels, "The law jumps or bends there as the parameters change, or is noisy."
            )
        panel = panels[axis]
        # Closing in on an end multiplies the panels along the other parameter, so it comes late.
        is_early = panel.depth < _EVEN_SPLITS and not panel.start < 0 < panel.end
        parts = panel.halves() if is_early else panel.split(2, self._whole[axis])
        return [(panels[0], part) if axis else (part, panels[1]) for part in parts]

    def _assembled(self, parts: list[_Part]) -> Tiles:
        cells, tiles = (np.concatenate(each) for each in zip(*parts, strict=True))
        counts = tiles[:, SCORE_COLUMNS.start]
        tiles[:, FIRST_CELL] = counts.cumsum() - counts
        scores, accuracy = shared_fields(self._request)
        return Tiles(*scores, cells.reshape(-1, layout.TERMS), tiles, self._link, *accuracy)

    def _plan(self, panels: Pair) -> Plan | TryInstead[Pair]:
        """Build the first members, and find the degrees that the panels' edges need."""
        self._members.findings.panels = panels
        quantiles = self._quantiles
        thetas = _pairs(nodes := [panel.nodes(_FIRST_DEGREE) for panel in panels])
        self._request = request = quantiles.request_for(thetas, self._request)
        scaling = quantiles.scaling(self._link, _pairs([np.array(panel[:2]) for panel in panels]))
        grid = quantiles.grid(thetas, scaling, request, _MOST_CELLS)
        if isinstance(grid, Miss):
            return TryInstead(self._instead(panels, _Failure(grid, None)))
        z = grid.scores(NODES)
        y, allowed = np.swapaxes([quantiles.values(t, scaling, z, request) for t in thetas], 0, 1)
        y = y.reshape(nodes[0].size, -1, *z.shape)
        series = ProductSeries(panels, nodes, y, grid, allowed.min(axis=0), {})
        edge_series = []
        size = float(len(z))
        for axis in (0, 1):
            edges = self._converged(series.edges(axis), scaling, [axis], lambda _: None)
            if isinstance(edges, _Failure):
                return TryInstead(self._instead(panels, edges))
            edge_series.append(edges)
            size *= 1 if self._other_link is None else tiles_along(edges, axis)
        quantiles.forget_old()
        work = members_needed(edge_series) * self._solver.work_of_one
        return Plan(series, scaling, float(work[0]), work[1:], size)

    def _fit(self, plan: Plan, advance: Callable[[float], None]) -> _Part | _Failure:
        """Return a panel's cells and tiles. `advance` gets shares of the planned work."""
        self._members.findings.panels = plan.series.panels
        left = plan.work

        def count(members: int) -> None:
            nonlocal left
            work = min(members * self._solver.work_of_one, left)
            advance(work and work / plan.work)
            left -= work

        series = self._converged(plan.series, plan.scaling, [0, 1], count)
        plan.series.known.clear()
        if isinstance(series, _Failure):
            return series
        found = tiled(series)
        if isinstance(found, int):
            miss = Miss(2, 0.5, middle_of(series.panels), self._request.u_resolution)
            return _Failure(miss, found)
        shared = np.tile(self._shared_columns(plan.scaling, found.grid), (len(found.axes), 1))
        part = found.cells, np.hstack([found.axes, shared])
        _refuse_if_too_large([part], series.panels)
        if failed := self._checked(part, series.grid):
            return _Failure(failed, None)
        advance(left and left / plan.work)
        return part

    def _converged(
        self, series: ProductSeries, scaling: Scaling, axes: list[int], count: Callable[[int], None]
    ) -> ProductSeries | _Failure:
        """Raise the degrees along these parameters until the last terms are small enough."""
        while True:
            sizes = {axis: series.term_sizes(axis) / PANEL_SHARE for axis in axes}
            is_short = {axis: len(sizes[axis]) <= LEAST_DEGREE for axis in axes}
            axis = max(axes, key=lambda axis: (is_short[axis], sizes[axis][-2:].max()))
            ratio = sizes[axis][-2:].max(axis=0)
            if ratio.max() <= 1 and not is_short[axis]:
                return series
            if len(sizes[axis]) > DEGREES[0] and not may_converge(sizes[axis]):
                grid = series.grid
                miss = worst_miss(grid.request, ratio, grid.scores(NODES), middle_of(series.panels))
                is_noise = _is_noise(series, axis, sizes[axis])
                return _Failure(miss if is_noise else miss._replace(limits=None), axis)
            self._members.findings.refuse_if_spent(middle_of(series.panels))
            count(series.y[..., 0, 0].size)
            series = self._refined(series, axis, scaling)

    def _refined(self, series: ProductSeries, axis: int, scaling: Scaling) -> ProductSeries:
        """Double the degree along one parameter."""
        nodes = list(series.nodes)
        finer = series.panels[axis].nodes(2 * nodes[axis].size - 2)
        nodes[axis] = finer[1::2]
        guess = series.at(*(series.weights(k, each) for k, each in enumerate(nodes)))
        thetas = _pairs(nodes)
        new = [k for k, theta in enumerate(thetas) if theta not in series.known]
        starts = guess.reshape(-1, *series.allowed.shape)[new]
        asked = [thetas[k] for k in new]
        if asked:
            ends = self._planes[:2]
            found = self._solver.values(asked, scaling, ends, series.grid, starts, series.allowed)
            series.known.update(zip(asked, found, strict=True))
        y = np.array([series.known[theta] for theta in thetas])
        self._quantiles.forget_old()
        nodes[axis] = finer
        both = np.insert(series.y, np.arange(1, series.y.shape[axis]), y.reshape(guess.shape), axis)
        return series._replace(nodes=nodes, y=both)

    def _shared_columns(self, scaling: Scaling, grid: ScoreCells) -> list[float]:
        planes = self._planes.copy()
        planes[layout.CENTRE, : len(scaling.centre)] = scaling.centre
        planes[layout.WIDTH, : len(scaling.width)] = scaling.width
        return [0, sum(grid.counts), grid.counts[LOWER], *grid.scales(), *planes.ravel()]

    def _checked(self, part: _Part, grid: ScoreCells) -> Miss | None:
        table = self._assembled([part])
        axes = part[1][:, :FIRST_CELL].T.reshape(2, -1, len(part[1]), 1)
        a, b = (parameter_at(axis, s).ravel() for axis, s in zip(axes, _CHECKED.T, strict=True))
        thetas = list(zip(a.tolist(), b.tolist(), strict=True))
        return self._solver.first_miss(table, thetas, grid)


def _is_noise(series: ProductSeries, axis: int, sizes: Floats) -> bool:
    """Say whether terms that are too large, given over their tolerance, would outlast a split."""
    middle = sizes[len(sizes) // 2 - 1 :][:2].max(axis=0)
    has_stalled = sizes[-2:].max(axis=0) > np.maximum(middle / _SMOOTH_FALL, 1)
    rises = np.ptp(series.y, axis=-1)
    are_alike = (rises.max(axis=axis) < _ALIKE * rises.min(axis=axis)).all(axis=0)
    return bool((has_stalled.any(axis=1) & are_alike).any())


def _refuse_if_too_large(parts: list[_Part], panels: Pair) -> None:
    numbers = sum(cells.size for cells, _ in parts)
    if numbers > layout.TERMS * MAX_SURFACE_ROWS or sum(len(t) for _, t in parts) > MAX_STRIPS:
        raise OutOfWork(Miss(1, 0.5, middle_of(panels), math.nan), panels, TOO_LARGE)


def _five_values(panels: list[Panel]) -> Floats:
    """Spread values over a range, at nodes whose members the panels need anyway."""
    degree = _FIRST_DEGREE if len(panels) > 1 else LEAST_DEGREE
    nodes = np.unique([panel.nodes(degree) for panel in panels])
    return nodes[np.linspace(0, nodes.size - 1, 5).round().astype(int)]


def _pairs(nodes: list[Floats]) -> list[tuple[float, float]]:
    return list(itertools.product(nodes[0].tolist(), nodes[1].tolist()))
