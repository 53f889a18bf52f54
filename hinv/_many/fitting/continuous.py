"""Fit a family of continuous laws on one panel of the parameter.

Members are expensive, so they are built only at the Chebyshev points of a wide panel. The strips
are cut from that one polynomial, and then checked by the CDF at parameters that gave no node.
"""

import itertools
import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from numpy.polynomial import chebyshev, polynomial

from ..._laws.request import Request
from ..._numerics.floats import LOWER, UPPER, Floats, ulp
from ..._tables.kernels.elementary import paired
from ..kernels import surface_reference as layout
from ..series import DEGREES, Panel, Series, may_converge, powers_through
from .cells import MemberQuantiles, Scaling, ScoreCells
from .pieces import (
    NODES,
    PEAKS,
    Miss,
    Piece,
    Strip,
    assemble,
    line_through,
    open_curves,
    worst_miss,
)
from .solver import MemberSolver

# The shares of the tolerance for the cells in z, the strips, and the panel's last coefficients.
CELL_SHARE = 0.35
_STRIP_SHARE = 0.35
PANEL_SHARE = 0.15
# The most strips in a panel. More are a kink, not a curve.
_MOST_STRIPS = 96
# An end of the support that moves must be a polynomial to within this many floats.
_END_FLOATS = 8.0
# Where in each strip it is checked.
_CHECKED_S = PEAKS[0], PEAKS[4]


class _End(NamedTuple):
    """An end of the support: a line in the parameter, and a Chebyshev series on top of that."""

    line: tuple[float, float]
    series: Series | None = None


class ContinuousFit:
    """The fit of panels, with the members that neighbours share."""

    def __init__(self, quantiles: MemberQuantiles, trials: list[float], request: Request) -> None:
        self._quantiles = quantiles
        self.scaling = Scaling(0)
        self._solver = MemberSolver(quantiles, trials)
        has_an_end = np.isfinite(quantiles.ends(trials)).all(axis=1).any()
        self._usual = None if has_an_end else quantiles.open_link(trials, request)

    def fit(self, panel: Panel, request: Request, most_cells: int) -> tuple[Piece, Request] | Miss:
        """Return the panel's strips and the request that they keep, or where it missed."""
        quantiles = self._quantiles
        corners = [panel.start, panel.end]
        grid: ScoreCells | Miss | None = None
        known: dict[float, tuple[Floats, Floats]] = {}
        ends: list[_End | None] = []
        for degree in DEGREES:
            thetas = panel.nodes(degree).tolist()
            if isinstance(grid, ScoreCells) and self._solver.by_arrays and self._are_lines(ends):
                known |= self._between(panel, thetas, known, grid, ends)
            else:
                request = quantiles.request_for(thetas, request)
                ends, request = self._ends(panel, thetas, request)
            if not isinstance(grid, ScoreCells) or (request.limits != grid.request.limits).any():
                finite = tuple(bool(np.isfinite(each).all()) for each in quantiles.ends(thetas))
                links = quantiles.links(finite, self._usual)
                known = {}
                self.scaling, grid = quantiles.first_grid(
                    links, corners, thetas[:: degree // 2], request, most_cells
                )
                if isinstance(grid, Miss):
                    return grid
            z = grid.scores(NODES)
            scaling = self.scaling
            known |= {t: quantiles.values(t, scaling, z, request) for t in thetas if t not in known}
            y, allowed = np.swapaxes([known[theta] for theta in thetas], 0, 1)
            series = Series.through(panel, np.array(thetas), y)
            sizes = np.abs(series.terms) / allowed.min(axis=0) / PANEL_SHARE
            ratio = sizes[-2:].max(axis=0)
            ends_fit = all(end for side, end in enumerate(ends) if scaling.has_end(side))
            if ratio.max() <= 1 and ends_fit:
                strips = self._strips(series, allowed.min(axis=0), grid, ends)
                return strips if isinstance(strips, Miss) else self._checked(strips, panel, grid)
            if not may_converge(sizes):
                break
        miss = worst_miss(request, ratio, z, panel.middle)
        return miss if ends_fit else miss._replace(ratio=max(miss.ratio, 2), limits=None)

    def _are_lines(self, ends: list[_End | None]) -> bool:
        """Say whether the ends are known at any parameter, without a member's table."""
        return all(
            end.series is None if end else not self.scaling.has_end(side)
            for side, end in enumerate(ends)
        )

    def _between(
        self,
        panel: Panel,
        thetas: list[float],
        known: dict[float, tuple[Floats, Floats]],
        grid: ScoreCells,
        ends: list[_End | None],
    ) -> dict[float, tuple[Floats, Floats]]:
        """Return the values at every other node, starting from the series through the rest."""
        y, each_allowed = np.swapaxes([known[theta] for theta in thetas[::2]], 0, 1)
        guess = np.tensordot(panel.weights(np.array(thetas[::2]), np.array(thetas[1::2])), y, 1)
        lines = np.array([end.line if end else (0, 0) for end in ends])
        allowed = each_allowed.min(axis=0)
        found = self._solver.values(thetas[1::2], self.scaling, lines, grid, guess, allowed)
        return {theta: (row, allowed) for theta, row in zip(thetas[1::2], found, strict=True)}

    def _ends(
        self, panel: Panel, thetas: list[float], request: Request
    ) -> tuple[list[_End | None], Request]:
        """Fit each end of the support, if it is smooth."""
        ends: list[_End | None] = [None, None]
        theta = np.array(thetas)
        for side, values in enumerate(self._quantiles.ends(thetas)):
            if not np.isfinite(values).all():
                continue
            slack = self._quantiles.end_rounding(thetas, side)
            if line := line_through(theta, values, slack):
                ends[side] = _End(line)
                request = self._quantiles.request_with_ends(
                    thetas, side, line[0] + line[1] * theta, request
                )
                continue
            series = Series.through(panel, theta, values)
            allowed = max(_END_FLOATS * ulp(values).min(), slack.min() / 4)
            if np.abs(series.terms[-2:]).max() <= allowed:
                ends[side] = _End((float(series.middle), 0.0), series)
                fitted = values + 2 * _END_FLOATS * ulp(values)  # the panel's error and the strip's
                request = self._quantiles.request_with_ends(thetas, side, fitted, request)
        return ends, request

    def _strips(
        self, series: Series, allowed: Floats, grid: ScoreCells, ends: list[_End | None]
    ) -> list[Strip] | Miss:
        # An end that is finite and has no fit must not pass for an infinite one.
        is_finite = np.isfinite(self._quantiles.ends(series.panel.nodes(8).tolist())).any(axis=1)
        is_unknown = is_finite & np.array([end is None for end in ends])

        def strip(a: float, b: float, powers: Floats) -> tuple[Strip, float]:
            curves, ratio = _curves(self.scaling, ends, a, b)
            curves[: UPPER + 1, 0][is_unknown] = np.nan
            cells = powers_through(NODES, powers.transpose(2, 1, 0), layout.TERMS).transpose(
                1, 2, 0
            )
            row = [a, 1 / (b - a), 0, sum(grid.counts), grid.counts[LOWER], *grid.scales(), 0]
            return Strip(np.array(row), cells.reshape(-1, layout.TERMS), curves), ratio

        strips, ratio = cut_into_strips(series, allowed * _STRIP_SHARE, strip)
        return strips or worst_miss(grid.request, ratio, grid.scores(NODES), series.panel.middle)

    def _checked(
        self, strips: list[Strip], panel: Panel, grid: ScoreCells
    ) -> tuple[Piece, Request] | Miss:
        piece = Piece.leaf(self.scaling.link, strips, panel.end)
        thetas = [
            strip.row[layout.START] + (0.5 + s) / strip.row[layout.INVERSE_WIDTH]
            for strip, s in itertools.product(strips, _CHECKED_S)
        ]
        miss = self._solver.first_miss(assemble(piece, grid.request), thetas, grid)
        return miss or (piece, grid.request)


def cut_into_strips(
    series: Series,
    allowed: Floats,
    make: Callable[[float, float, Floats], tuple[Strip, float]],
) -> tuple[list[Strip], Floats]:
    """Return the fewest strips that follow a series, or none, and their errors over `allowed`.

    `make` gets a strip's ends and its powers of s, and returns it with any error ratio of its own.
    """
    count = 1
    while True:
        found = []
        ratio = np.zeros(allowed.shape)
        for a, b in itertools.pairwise(series.panel.cuts(count)):
            y = series.change_at(a + (b - a) * (0.5 + np.append(NODES, PEAKS)))
            powers = powers_through(NODES, y[: NODES.size], layout.TERMS)
            misses = paired(powers, PEAKS.reshape(-1, *[1] * allowed.ndim)) - y[NODES.size :]
            powers[0] += series.middle
            strip, own_ratio = make(a, b, powers)
            ratio = np.maximum(ratio, np.maximum(np.abs(misses).max(axis=0) / allowed, own_ratio))
            found.append(strip)
        if ratio.max() <= 1:
            return found, ratio
        count = math.ceil(count * min(max(ratio.max() ** (1 / layout.TERMS), 1.1), 8))
        if count > _MOST_STRIPS:
            return [], ratio


def _curves(scaling: Scaling, ends: list[_End | None], a: float, b: float) -> tuple[Floats, float]:
    """Return a strip's curves, and the error of the support's ends over what is allowed."""
    curves = open_curves()
    ratio = 0.0
    curves[layout.CENTRE, : len(scaling.centre)] = scaling.centre
    curves[layout.WIDTH, : len(scaling.width)] = scaling.width
    nodes = chebyshev.chebpts2(layout.CURVE_TERMS) / 2
    peaks = chebyshev.chebpts1(layout.CURVE_TERMS - 1) / 2
    for side, end in zip((LOWER, UPPER), ends, strict=True):
        if end:
            curves[side, :2] = end.line
        if end and end.series is not None:
            values, exact = (end.series.change_at(a + (b - a) * (0.5 + s)) for s in (nodes, peaks))
            curves[side, 2:] = powers_through(nodes, values, nodes.size)
            error = np.abs(polynomial.polyval(peaks, curves[side, 2:]) - exact).max()
            size = abs(end.line[0]) + np.abs(end.series.terms).sum()
            ratio = max(ratio, error / math.ulp(size) / _END_FLOATS)
    return curves, ratio**0.5  # it falls with twice the power of the cells' error
