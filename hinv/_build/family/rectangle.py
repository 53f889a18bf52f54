"""Fit a family of continuous laws on a rectangle of two parameters.

As with one parameter, a wide panel gets one Chebyshev series. Its tiles are cut from that, and
checked by the CDF at parameters that gave no node.
"""

import itertools
import logging
import math
from typing import NamedTuple

import numpy as np
from numpy.polynomial import chebyshev, polynomial

from ..._errors import InversionError
from ..._numerics.floats import LOWER, UPPER, Floats, roundest
from ..._numerics.normal_scores import tail_of
from ..._numerics.series import DEGREES, Panel, may_converge
from ..._tables.family_table import MAX_STRIPS, MAX_SURFACE_ROWS
from ..._tables.kernels import surface_reference as layout
from ..._tables.kernels.tiles_reference import CELL_TERMS, FIRST_CELL, POWERS, SCORE_COLUMNS
from ..._tables.tiles import Tiles
from .cells import Cells, Grid
from .continuous import PANEL_SHARE
from .cover import first_request, shallower
from .linked import Frame
from .members import Members, in_words, refuse_mass_at_infinity
from .pieces import NODES, Miss, OutOfWork, Stuck, shared_fields, worst_miss
from .reader import SLOPES, Reader

Pair = tuple[Panel, Panel]

# The shares of the tolerance for the cells in z, and for cutting the series into tiles.
_CELL_SHARE, _TILE_SHARE = 0.25, 0.3
# More cells in a half are a kink or a valley, which a rectangle is not cut along.
_MOST_CELLS = 64
# The degree at which each node has a table of its own, even where the function takes arrays.
_FIRST_DEGREE = 4
# The most tiles along a panel, and how many times a panel may be split.
_MOST_TILES, _DEEPEST = 24, 8
# Where a tile is fitted, and where it is checked: near two corners, and inside.
_SPOTS = chebyshev.chebpts2(10) / 2
_CHECKED = np.array([[-0.49, 0.48], [0.47, 0.49], [-0.21, -0.46]])
_BASES = [np.array([np.outer(_SPOTS**j, _SPOTS**k).ravel() for j, k in each]).T for each in POWERS]
_SOLVERS = [np.linalg.pinv(basis) for basis in _BASES]
_IN_T = chebyshev.chebvander(2 * NODES, layout.TERMS - 1)
_TO_POWERS = np.linalg.solve(polynomial.polyvander(NODES, layout.TERMS - 1), _IN_T)
# What a polynomial of degree 7 in one parameter leaves over.
_ALONG = chebyshev.chebvander(2 * _SPOTS, layout.TERMS - 1)
_LEFT_OVER = np.eye(_SPOTS.size) - _ALONG @ np.linalg.pinv(_ALONG)


class _Series(NamedTuple):
    """y at the cells' nodes, as a Chebyshev series over a pair of panels."""

    panels: Pair
    nodes: list[Floats]
    y: Floats

    def along(self, axis: int) -> Floats:
        """Return the coefficients along one parameter, at each node of the other."""
        return self.panels[axis].series(self.nodes[axis], np.moveaxis(self.y, axis, 0))

    def at(self, a: Floats, b: Floats) -> Floats:
        """Return y on a grid."""
        first, second = (
            p.weights(n, t) for p, n, t in zip(self.panels, self.nodes, (a, b), strict=True)
        )
        middle = self.y[len(self.y) // 2, self.y.shape[1] // 2]
        rest = np.tensordot(first, self.y - middle, 1)
        return (second @ rest.reshape(a.size, len(second.T), -1)).reshape(
            a.size, b.size, *middle.shape
        ) + middle


class Rectangle:
    """The fit of a family with two parameters."""

    def __init__(self, members: Members, whole: Pair, most_work: float) -> None:
        self._whole, self._most_work, self._cells = whole, most_work, Cells(members, _CELL_SHARE)
        trials, self._request = _pairs([panel.nodes(2) for panel in whole]), first_request(members)
        for theta in trials:
            refuse_mass_at_infinity(self._cells.member(theta), theta)
        middle = trials[len(trials) // 2]
        if self._cells.member(middle).table.integer_range:
            raise InversionError(
                f"A family with two parameters must be continuous, and at {in_words(middle)} the "
                "law is a count. Hold one parameter fixed, or draw a count's mean first: a "
                "negative binomial count, say, is a Poisson count whose mean has a gamma law."
            )
        self._planes = np.zeros((layout.CURVES, 3))
        finite = tuple(
            self._fit_end(_pairs([p.nodes(4) for p in whole]), side) for side in (LOWER, UPPER)
        )
        self._request = self._cells.request_for(trials, self._request)
        links = self._cells.links(
            finite, None if any(finite) else self._cells.open_link(trials, self._request)
        )
        # One link serves all panels. Each member is tried under a centre and a width of its own.
        self._link = next((link for link in links if self._serves(link, trials)), links[0])
        self._reader = Reader(self._cells, trials)

    def _serves(self, link: int, trials: list[tuple[float, float]]) -> bool:
        grids = (
            self._cells.grid([t], self._cells.frame(link, [t]), self._request, _MOST_CELLS)
            for t in trials
        )
        return all(isinstance(grid, Grid) for grid in grids)

    def _fit_end(self, thetas: list[tuple[float, float]], side: int) -> bool:
        """Use an end of the support if it is a plane in the parameters."""
        values, theta = self._cells.ends(thetas)[side], np.array(thetas)
        self._planes[side, 0] = math.inf * (2 * side - 1)
        if not np.isfinite(values).all():
            return False
        slack, span = self._cells.wobble(thetas, side), np.ptp(theta, axis=0)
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
        self._request = self._cells.request_with_ends(
            thetas, side, constant + theta @ slopes, self._request
        )
        return True

    def table(self) -> Tiles:
        """Return the verified table."""
        waiting: list[Pair] = list(
            itertools.product(self._whole[0].first_panels(), self._whole[1].first_panels())
        )
        parts: list[tuple[Floats, Floats]] = []
        while waiting:
            panels = waiting.pop()
            logging.getLogger("hinv").debug(
                "%d panels are done, and %d wait", len(parts), len(waiting) + 1
            )
            found, axis = self._fit(panels)
            if not isinstance(found, Miss):
                parts.append(found)
                if (
                    sum(p[0].size for p in parts) > 8 * MAX_SURFACE_ROWS
                    or sum(len(p[1]) for p in parts) > MAX_STRIPS
                ):
                    cause = f"Its table would pass {MAX_SURFACE_ROWS} rows."
                    raise OutOfWork(Miss(1, 0.5, _middle(panels), math.nan), None, cause)
            elif (found.along_u or axis is None or panels[axis].depth > 1) and (
                raised := shallower(self._request, found)
            ):
                self._request = raised
                waiting.append(panels)
            else:
                waiting += self._split(panels, found, axis)
        return self._assembled(parts)

    def _split(self, panels: Pair, miss: Miss, axis: int | None) -> list[Pair]:
        axis = int(panels[1].depth < panels[0].depth) if axis is None else axis
        if miss.along_u and (
            self._link not in (layout.Link.SHIFT, layout.Link.SINH) or panels[axis].depth > 1
        ):
            cause = (
                "With two parameters the laws must be smooth, and there one has a kink, an atom, "
                "a sharp bend or rough functions."
            )
            raise Stuck(miss, None, cause)
        if panels[axis].depth >= _DEEPEST:
            raise Stuck(
                miss, None, "The law jumps or bends there as the parameters change, or is noisy."
            )
        parts = panels[axis].split(2, self._whole[axis])
        return [(panels[0], part) if axis else (part, panels[1]) for part in parts]

    def _assembled(self, parts: list[tuple[Floats, Floats]]) -> Tiles:
        cells, tiles = (np.concatenate(each) for each in zip(*parts, strict=True))
        counts = tiles[:, SCORE_COLUMNS.start]
        tiles[:, FIRST_CELL] = counts.cumsum() - counts
        scores, accuracy = shared_fields(self._request)
        return Tiles(*scores, cells.reshape(-1, layout.TERMS), tiles, self._link, *accuracy)

    def _fit(self, panels: Pair) -> tuple[tuple[Floats, Floats] | Miss, int | None]:
        """Return a panel's cells and tiles, or its miss and the parameter that is to blame."""
        cells, degrees = self._cells, [_FIRST_DEGREE] * 2
        thetas = _pairs(nodes := [panel.nodes(_FIRST_DEGREE) for panel in panels])
        self._request = request = cells.request_for(thetas, self._request)
        frame = cells.frame(self._link, _pairs([np.array(panel[:2]) for panel in panels]))
        grid = cells.grid(_pairs([each[::2] for each in nodes]), frame, request, _MOST_CELLS)
        if isinstance(grid, Miss):
            return grid, None
        z = grid.scores(NODES)
        y, each_allowed = np.swapaxes(
            [cells.values(theta, frame, z, request) for theta in thetas], 0, 1
        )
        series, allowed = (
            _Series(panels, nodes, y.reshape(nodes[0].size, -1, *z.shape)),
            each_allowed.min(axis=0),
        )
        while True:
            sizes = [
                np.abs(series.along(axis)).max(axis=1) / allowed / PANEL_SHARE for axis in (0, 1)
            ]
            axis = int(sizes[1][-2:].max() > sizes[0][-2:].max())
            if (ratio := sizes[axis][-2:].max(axis=0)).max() <= 1:
                break
            if degrees[axis] >= DEGREES[0] and not may_converge(sizes[axis]):
                return worst_miss(request, ratio, z, _middle(panels)), axis
            if cells.members.findings.work > self._most_work:
                cause = "The law changes too fast with the parameters. Narrow their ranges."
                raise OutOfWork(Miss(1, 0.5, _middle(panels), math.nan), None, cause)
            degrees[axis] *= 2
            series = self._refined(series, axis, frame, grid, allowed)
        found = self._tiles(series, frame, grid, allowed)
        if isinstance(found, int):
            return Miss(2, 0.5, _middle(panels), request.u_resolution), found
        cells.forget_all()
        return self._checked(found, grid) or found, None

    def _refined(
        self, series: _Series, axis: int, frame: Frame, grid: Grid, allowed: Floats
    ) -> _Series:
        """Double the degree along one parameter."""
        nodes = list(series.nodes)
        finer = series.panels[axis].nodes(2 * nodes[axis].size - 2)
        nodes[axis] = finer[1::2]
        thetas, guess = _pairs(nodes), series.at(*nodes)
        y = guess.reshape(-1, *allowed.shape)
        y = self._reader.values(thetas, frame, self._planes[:2], grid, y, allowed)
        nodes[axis] = finer
        both = np.insert(series.y, np.arange(1, series.y.shape[axis]), y.reshape(guess.shape), axis)
        return _Series(series.panels, nodes, both)

    def _tiles(
        self, series: _Series, frame: Frame, grid: Grid, allowed: Floats
    ) -> tuple[Floats, Floats] | int:
        """Return the fewest tiles that follow the series, or the parameter that needs too many."""
        counts, z = np.ones(2), grid.scores(NODES)
        per_slope = (
            grid.request.allowed((z > 0).astype(np.intp), tail_of(z))
            * np.sqrt(2 * np.pi)
            * np.exp(z * z / 2)
        )
        planes = self._planes.copy()
        planes[layout.CENTRE, : len(frame.centre)], planes[layout.WIDTH, 0] = (
            frame.centre,
            frame.width,
        )
        while counts.max() <= _MOST_TILES:
            axes = [
                _axes(panel, int(count)) for panel, count in zip(series.panels, counts, strict=True)
            ]
            cells, worst, along = [], 0.0, np.zeros(2)
            for first, second in itertools.product(*axes):
                y = series.at(_parameter(first, _SPOTS), _parameter(second, _SPOTS))
                slope = y @ SLOPES.T / (z[:, -1:] - z[:, :1])
                least = _TILE_SHARE * np.maximum(allowed, per_slope * slope)
                powers, misses = _projected(y)
                cells.append(powers)
                if (ratio := (np.abs(misses) / least).max()) > worst:
                    worst = ratio
                    along = np.array(
                        [
                            (
                                np.abs(np.moveaxis(np.tensordot(_LEFT_OVER, y, (1, k)), 0, k))
                                / least
                            ).max()
                            for k in (0, 1)
                        ]
                    )
            if worst <= 1:
                rest = [0, sum(grid.counts), grid.counts[LOWER], *grid.scales(), *planes.ravel()]
                return np.concatenate(cells), np.array(
                    [[*a, *b, *rest] for a, b in itertools.product(*axes)]
                )
            shares = (along / along.max() if along.max() > 0 else np.ones(2)).clip(1e-4)
            counts = np.maximum(
                np.ceil(counts * np.minimum((worst * shares) ** (1 / layout.TERMS), 6)), counts
            )
        return int(counts.argmax())

    def _checked(self, part: tuple[Floats, Floats], grid: Grid) -> Miss | None:
        table, axes = (
            self._assembled([part]),
            part[1][:, :FIRST_CELL].T.reshape(2, -1, len(part[1]), 1),
        )
        a, b = (_parameter(axis, s).ravel() for axis, s in zip(axes, _CHECKED.T, strict=True))
        thetas = list(zip(a.tolist(), b.tolist(), strict=True))
        return self._reader.first_miss(table, thetas, grid)


def _pairs(nodes: list[Floats]) -> list[tuple[float, float]]:
    return list(itertools.product(nodes[0].tolist(), nodes[1].tolist()))


def _middle(panels: Pair) -> tuple[float, float]:
    return panels[0].middle, panels[1].middle


def _axes(panel: Panel, count: int) -> list[Floats]:
    """Return each tile's start, end, centre, width and lean along one parameter."""
    axes = []
    for a, b in itertools.pairwise(panel.cuts(count)):
        centre, width, lean = a / 2 + b / 2, b - a, 0.0
        if panel.in_logs:
            centre = a * math.sqrt(b / a)
            lean = 2 * (b - centre) / (b + centre)
            width = lean * centre
        axes.append(np.array([a, b, centre, width, lean]))
    return axes


def _parameter(axis: Floats, s: Floats) -> Floats:
    start, end, centre, width, lean = axis
    return np.clip((centre + s * width) / (1 - s * lean), start, end)


def _projected(y: Floats) -> tuple[Floats, Floats]:
    """Return a tile's cells from y on its spots and nodes, and what they miss there."""
    middle = y[_SPOTS.size // 2, _SPOTS.size // 2, :, :1]
    series = np.linalg.solve(_IN_T, (y - middle).reshape(-1, layout.TERMS).T).T.reshape(
        _SPOTS.size**2, -1, 2, 4
    )
    low, high = (
        np.tensordot(solver, series[:, :, half], 1) for half, solver in enumerate(_SOLVERS)
    )
    fitted = np.concatenate(
        [np.tensordot(b, c, 1) for b, c in zip(_BASES, (low, high), strict=True)], axis=2
    )
    misses = (fitted - series.reshape(fitted.shape)) @ _IN_T.T
    low, higher = low @ _TO_POWERS[:4, :4].T, high @ _TO_POWERS[:, 4:].T
    low[[POWERS[0].index(each) for each in POWERS[1]]] += higher[..., :4]
    low[-1, :, :1] += middle
    return np.concatenate([low, higher[..., 4:]]).swapaxes(0, 1).reshape(
        -1, CELL_TERMS
    ), misses.reshape(y.shape)
