"""Fit a family of continuous laws on a rectangle of two parameters.

As with one parameter, a wide panel gets one Chebyshev series. Its tiles are cut from that, and
checked by the CDF at parameters that gave no node.
"""

import itertools
import math
from typing import NamedTuple

import numpy as np
from numpy.polynomial import chebyshev, polynomial

from ..._errors import InversionError
from ..._numerics.floats import LOWER, UPPER, Floats, roundest
from ..._numerics.series import DEGREES, Panel, Series, TryInstead, cover, may_converge
from ..._tables.family_table import MAX_STRIPS, MAX_SURFACE_ROWS
from ..._tables.kernels import surface_reference as layout
from ..._tables.kernels.tiles_reference import CELL_TERMS, FIRST_CELL, POWERS, SCORE_COLUMNS
from ..._tables.tiles import Tiles
from .cells import MemberQuantiles, Scaling, ScoreCells, allowed_in_score
from .continuous import PANEL_SHARE
from .cover import first_request, shallower
from .members import Members, in_words, refuse_mass_at_infinity
from .pieces import NODES, FitFailure, Miss, OutOfWork, shared_fields, worst_miss
from .solver import SLOPES, MemberSolver

Pair = tuple[Panel, Panel]
_Part = tuple[Floats, Floats]  # the cells and the tiles of one pair of panels

# The shares of the tolerance for the cells in z, and for cutting the series into tiles.
_CELL_SHARE = 0.25
_TILE_SHARE = 0.3
# More cells in a half are a kink or a valley, which a rectangle is not cut along.
_MOST_CELLS = 64
# The degree at which each node has a table of its own, even where the function takes arrays.
_FIRST_DEGREE = 4
# The most tiles along a panel, and how many times a panel may be split.
_MOST_TILES = 24
_MOST_SPLITS = 8
# In one round the tiles along a parameter grow by this factor at most. The floor on its share of
# the error keeps a root of it from being 0.
_MOST_GROWTH = 6
_LEAST_SHARE = 1e-4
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


class _ProductSeries(NamedTuple):
    """y at the cells' nodes, as a Chebyshev series over a pair of panels."""

    panels: Pair
    nodes: list[Floats]
    y: Floats

    def along(self, axis: int) -> Floats:
        """Return the coefficients along one parameter, at each node of the other."""
        return Series.through(
            self.panels[axis], self.nodes[axis], np.moveaxis(self.y, axis, 0)
        ).terms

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
        self._whole = whole
        self._most_work = most_work
        self._quantiles = MemberQuantiles(members, _CELL_SHARE)
        trials = _pairs([panel.nodes(2) for panel in whole])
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
        finite = tuple(
            self._fit_end(_pairs([p.nodes(4) for p in whole]), side) for side in (LOWER, UPPER)
        )
        self._request = self._quantiles.request_for(trials, self._request)
        links = self._quantiles.links(
            finite, None if any(finite) else self._quantiles.open_link(trials, self._request)
        )
        # One link serves all panels. Each member is tried under a centre and a width of its own.
        self._link = next((link for link in links if self._serves(link, trials)), links[0])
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

    def table(self) -> Tiles:
        """Return the verified table."""
        parts: list[_Part] = []

        def fit(panels: Pair) -> _Part | TryInstead[Pair]:
            found, axis = self._fit(panels)
            if not isinstance(found, Miss):
                _refuse_if_too_large([*parts, found], panels)
                return found
            # A tail ends earlier if only its relative error fails, and a split will not help.
            is_beyond_splits = found.along_u or axis is None or panels[axis].depth > 1
            if is_beyond_splits and (raised := shallower(self._request, found)):
                self._request = raised
                return TryInstead([panels])
            return TryInstead(self._split(panels, found, axis)[::-1])

        first = list(itertools.product(*(panel.first_panels() for panel in self._whole)))
        for part in cover([(a, b) for a, b in first[::-1]], fit):
            parts.append(part)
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
            raise FitFailure(miss, None, cause)
        if panels[axis].depth >= _MOST_SPLITS:
            raise FitFailure(
                miss, None, "The law jumps or bends there as the parameters change, or is noisy."
            )
        parts = panels[axis].split(2, self._whole[axis])
        return [(panels[0], part) if axis else (part, panels[1]) for part in parts]

    def _assembled(self, parts: list[_Part]) -> Tiles:
        cells, tiles = (np.concatenate(each) for each in zip(*parts, strict=True))
        counts = tiles[:, SCORE_COLUMNS.start]
        tiles[:, FIRST_CELL] = counts.cumsum() - counts
        scores, accuracy = shared_fields(self._request)
        return Tiles(*scores, cells.reshape(-1, layout.TERMS), tiles, self._link, *accuracy)

    def _fit(self, panels: Pair) -> tuple[_Part | Miss, int | None]:
        """Return a panel's cells and tiles, or its miss and the parameter that is to blame."""
        quantiles = self._quantiles
        degrees = [_FIRST_DEGREE] * 2
        thetas = _pairs(nodes := [panel.nodes(_FIRST_DEGREE) for panel in panels])
        self._request = request = quantiles.request_for(thetas, self._request)
        scaling = quantiles.scaling(self._link, _pairs([np.array(panel[:2]) for panel in panels]))
        grid = quantiles.grid(_pairs([each[::2] for each in nodes]), scaling, request, _MOST_CELLS)
        if isinstance(grid, Miss):
            return grid, None
        z = grid.scores(NODES)
        y, each_allowed = np.swapaxes(
            [quantiles.values(theta, scaling, z, request) for theta in thetas], 0, 1
        )
        series = _ProductSeries(panels, nodes, y.reshape(nodes[0].size, -1, *z.shape))
        allowed = each_allowed.min(axis=0)
        while True:
            sizes = [
                np.abs(series.along(axis)).max(axis=1) / allowed / PANEL_SHARE for axis in (0, 1)
            ]
            axis = int(sizes[1][-2:].max() > sizes[0][-2:].max())
            if (ratio := sizes[axis][-2:].max(axis=0)).max() <= 1:
                break
            if degrees[axis] >= DEGREES[0] and not may_converge(sizes[axis]):
                return worst_miss(request, ratio, z, _middle(panels)), axis
            if quantiles.members.findings.work > self._most_work:
                cause = "The law changes too fast with the parameters. Narrow their ranges."
                raise OutOfWork(Miss(1, 0.5, _middle(panels), math.nan), None, cause)
            degrees[axis] *= 2
            series = self._refined(series, axis, scaling, grid, allowed)
        found = self._tiles(series, scaling, grid, allowed)
        if isinstance(found, int):
            return Miss(2, 0.5, _middle(panels), request.u_resolution), found
        quantiles.forget_all()
        return self._checked(found, grid) or found, None

    def _refined(
        self, series: _ProductSeries, axis: int, scaling: Scaling, grid: ScoreCells, allowed: Floats
    ) -> _ProductSeries:
        """Double the degree along one parameter."""
        nodes = list(series.nodes)
        finer = series.panels[axis].nodes(2 * nodes[axis].size - 2)
        nodes[axis] = finer[1::2]
        thetas = _pairs(nodes)
        guess = series.at(*nodes)
        y = guess.reshape(-1, *allowed.shape)
        y = self._solver.values(thetas, scaling, self._planes[:2], grid, y, allowed)
        nodes[axis] = finer
        both = np.insert(series.y, np.arange(1, series.y.shape[axis]), y.reshape(guess.shape), axis)
        return _ProductSeries(series.panels, nodes, both)

    def _tiles(
        self, series: _ProductSeries, scaling: Scaling, grid: ScoreCells, allowed: Floats
    ) -> _Part | int:
        """Return the fewest tiles that follow the series, or the parameter that needs too many."""
        counts = np.ones(2)
        while counts.max() <= _MOST_TILES:
            axes = [_axes(panel, int(n)) for panel, n in zip(series.panels, counts, strict=True)]
            tiles = list(itertools.product(*axes))
            fits = [_tile_fit(series, tile, grid, allowed) for tile in tiles]
            worst = max(fits, key=lambda fit: fit.ratio)
            if worst.ratio <= 1:
                shared = self._shared_columns(scaling, grid)
                rows = np.array([[*first, *second, *shared] for first, second in tiles])
                return np.concatenate([fit.cells for fit in fits]), rows
            # Each parameter gets more tiles by its own share of the error.
            along = worst.ratios_along()
            shares = (along / along.max() if along.max() > 0 else np.ones(2)).clip(_LEAST_SHARE)
            growth = np.minimum((worst.ratio * shares) ** (1 / layout.TERMS), _MOST_GROWTH)
            counts = np.maximum(np.ceil(counts * growth), counts)
        return int(counts.argmax())

    def _shared_columns(self, scaling: Scaling, grid: ScoreCells) -> list[float]:
        planes = self._planes.copy()
        planes[layout.CENTRE, : len(scaling.centre)] = scaling.centre
        planes[layout.WIDTH, 0] = scaling.width
        return [0, sum(grid.counts), grid.counts[LOWER], *grid.scales(), *planes.ravel()]

    def _checked(self, part: _Part, grid: ScoreCells) -> Miss | None:
        table = self._assembled([part])
        axes = part[1][:, :FIRST_CELL].T.reshape(2, -1, len(part[1]), 1)
        a, b = (_parameter(axis, s).ravel() for axis, s in zip(axes, _CHECKED.T, strict=True))
        thetas = list(zip(a.tolist(), b.tolist(), strict=True))
        return self._solver.first_miss(table, thetas, grid)


class _TileFit(NamedTuple):
    cells: Floats
    ratio: float  # the largest error over what is allowed
    y: Floats
    allowed: Floats

    def ratios_along(self) -> Floats:
        """Return the errors that each parameter would leave by itself."""
        left = (np.moveaxis(np.tensordot(_LEFT_OVER, self.y, (1, k)), 0, k) for k in (0, 1))
        return np.array([(np.abs(each) / self.allowed).max() for each in left])


def _tile_fit(
    series: _ProductSeries, axes: tuple[Floats, ...], grid: ScoreCells, least_allowed: Floats
) -> _TileFit:
    y = series.at(_parameter(axes[0], _SPOTS), _parameter(axes[1], _SPOTS))
    z = grid.scores(NODES)
    slope = y @ SLOPES.T / (z[:, -1:] - z[:, :1])
    allowed = _TILE_SHARE * np.maximum(least_allowed, allowed_in_score(grid.request, z) * slope)
    cells, misses = _projected(y)
    ratio = np.nan_to_num((np.abs(misses) / allowed).max())  # the check at the end sees a NaN
    return _TileFit(cells, float(ratio), y, allowed)


def _refuse_if_too_large(parts: list[_Part], panels: Pair) -> None:
    numbers = sum(cells.size for cells, _ in parts)
    if numbers > layout.TERMS * MAX_SURFACE_ROWS or sum(len(t) for _, t in parts) > MAX_STRIPS:
        cause = f"Its table would pass {MAX_SURFACE_ROWS} rows."
        raise OutOfWork(Miss(1, 0.5, _middle(panels), math.nan), None, cause)


def _pairs(nodes: list[Floats]) -> list[tuple[float, float]]:
    return list(itertools.product(nodes[0].tolist(), nodes[1].tolist()))


def _middle(panels: Pair) -> tuple[float, float]:
    return panels[0].middle, panels[1].middle


def _axes(panel: Panel, count: int) -> list[Floats]:
    """Return each tile's start, end, centre, width and skew along one parameter."""
    axes = []
    for a, b in itertools.pairwise(panel.cuts(count)):
        centre = a / 2 + b / 2
        width = b - a
        skew = 0.0
        if panel.in_logs:
            centre = a * math.sqrt(b / a)
            skew = 2 * (b - centre) / (b + centre)
            width = skew * centre
        axes.append(np.array([a, b, centre, width, skew]))
    return axes


def _parameter(axis: Floats, s: Floats) -> Floats:
    start, end, centre, width, skew = axis
    return np.clip((centre + s * width) / (1 - s * skew), start, end)


def _projected(y: Floats) -> tuple[Floats, Floats]:
    """Return a tile's cells from y on its spots and nodes, and what they miss there."""
    middle = y[_SPOTS.size // 2, _SPOTS.size // 2, :, :1]
    in_score = np.linalg.solve(_IN_T, (y - middle).reshape(-1, layout.TERMS).T).T
    # The four low terms in the score get a higher degree in the parameters than the four high ones.
    halves = in_score.reshape(_SPOTS.size**2, -1, 2, 4)
    low = np.tensordot(_SOLVERS[0], halves[:, :, 0], 1)
    high = np.tensordot(_SOLVERS[1], halves[:, :, 1], 1)
    fitted = np.concatenate([np.tensordot(_BASES[0], low, 1), np.tensordot(_BASES[1], high, 1)], 2)
    misses = (fitted - halves.reshape(fitted.shape)) @ _IN_T.T

    low_powers = low @ _TO_POWERS[:4, :4].T
    high_powers = high @ _TO_POWERS[:, 4:].T
    low_powers[[POWERS[0].index(each) for each in POWERS[1]]] += high_powers[..., :4]
    low_powers[-1, :, :1] += middle
    cells = np.concatenate([low_powers, high_powers[..., 4:]]).swapaxes(0, 1)
    return cells.reshape(-1, CELL_TERMS), misses.reshape(y.shape)
