"""Cut a series in two parameters into the tiles and cells that take the least memory.

A cell gives its four high powers of the score only a low degree in the parameters. Halving the cell
makes those powers 16 times smaller, which costs less than halving the tile both ways. So the tiles
are as wide as the high degree allows, and the cells are then cut until the low degree is enough.
"""

import itertools
from typing import Any, NamedTuple

import numpy as np
from numpy.polynomial import chebyshev, polynomial

from ..._numerics.floats import Floats
from ..._tables.limits import MAX_SURFACE_ROWS
from ..kernels.surface_reference import TERMS
from ..kernels.tiles_reference import CELL_TERMS, DEGREES, POWERS
from ..series import Panel, Series
from .cells import ScoreCells, allowed_in_score
from .pieces import NODES
from .solver import SLOPES

Pair = tuple[Panel, Panel]

# The share of the tolerance for the tiles, and the part of that for the high degree.
_TILE_SHARE = 0.3
_HIGH_DEGREE_PART = 0.75
# The most tiles along a panel, and the most parts of a cell.
_MOST_TILES = 24
_MOST_PARTS = 6
# In one round the tiles along a parameter grow by these factors at least and at most.
_GROWTH = (1.05, 2.0)
# The even tiles whose errors show where to put more, and the least share that a place gets.
_PILOT_TILES = 6
_LEAST_NEED = 0.1
_EVEN = np.array([0.0, 1])

# Where a tile is fitted.
_SPOTS = chebyshev.chebpts2(10) / 2
_BASES = [np.array([np.outer(_SPOTS**j, _SPOTS**k).ravel() for j, k in each]).T for each in POWERS]
_SOLVERS = [np.linalg.pinv(basis) for basis in _BASES]
_IN_T = chebyshev.chebvander(2 * NODES, TERMS - 1)
_TO_CHEBYSHEV = np.linalg.inv(_IN_T)
_TO_POWERS = np.linalg.solve(polynomial.polyvander(NODES, TERMS - 1), _IN_T)
_LOW_IN_HIGH = [POWERS[0].index(each) for each in POWERS[1]]


class ProductSeries(NamedTuple):
    """y at the cells' nodes, as a Chebyshev series over a pair of panels."""

    panels: Pair
    nodes: list[Floats]
    y: Floats
    grid: ScoreCells
    allowed: Floats  # the least error that any member allows at each node of a cell
    known: dict[tuple[float, float], Floats]  # y at the members that have been solved so far

    def term_sizes(self, axis: int) -> Floats:
        """Return the coefficients along one parameter over their tolerance, at the worst line."""
        values = np.moveaxis(self.y, axis, 0)
        terms = Series.through(self.panels[axis], self.nodes[axis], values).terms
        return (np.abs(terms) / self.allowed_at(values).min(axis=0)).max(axis=1)

    def allowed_at(self, y: Floats) -> Floats:
        """Return the error that each y may have, by its own slope."""
        z = self.grid.scores(NODES)
        allowed = (y.reshape(-1, TERMS) @ SLOPES.T).reshape(y.shape)
        allowed *= allowed_in_score(self.grid.request, z) / (z[:, -1:] - z[:, :1])
        return np.fmax(allowed, self.allowed, out=allowed)

    def edges(self, axis: int) -> "ProductSeries":
        """Return the series on the two edges that run along one parameter."""
        nodes = list(self.nodes)
        nodes[1 - axis] = nodes[1 - axis][[0, -1]]
        return self._replace(nodes=nodes, y=self.y.take([0, -1], axis=1 - axis))

    def weights(self, axis: int, theta: Floats) -> Floats:
        """Return the matrix that interpolates along one parameter."""
        return self.panels[axis].weights(self.nodes[axis], theta)

    def at(self, first: Floats, second: Floats) -> Floats:
        """Return y on a grid, from the weights along both parameters."""
        middle = self.y[len(self.y) // 2, self.y.shape[1] // 2]
        rest = np.tensordot(first, self.y - middle, 1).reshape(len(first), self.y.shape[1], -1)
        return (second @ rest).reshape(len(first), len(second), *middle.shape) + middle

    def in_finer_cells(self, parts: int) -> "ProductSeries":
        """Return the same polynomials, with each cell cut into equal parts."""
        t = ((np.arange(parts)[:, None] + 0.5 + NODES) / parts - 0.5).ravel()
        to_parts = chebyshev.chebvander(2 * t, TERMS - 1) @ _TO_CHEBYSHEV
        start = self.y[..., :1]
        y = ((self.y - start) @ to_parts.T + start).reshape(*self.y.shape[:2], -1, TERMS)
        allowed = np.exp([np.interp(t, NODES, logs) for logs in np.log(self.allowed)])
        lower, upper = self.grid.counts
        grid = self.grid._replace(counts=(parts * lower, parts * upper))
        return self._replace(y=y, grid=grid, allowed=allowed.reshape(-1, TERMS))


class Tiling(NamedTuple):
    """The cells of a pair of panels, and for each tile its columns along both parameters."""

    cells: Floats
    axes: Floats
    grid: ScoreCells


class _Spacing(NamedTuple):
    """How tiles lie along one parameter, however many they are."""

    panel: Panel
    is_skewed: bool  # whether a tile maps the parameter much as a log would
    before: Floats  # the share of the tiles that lie before even steps along the panel

    def axes(self, count: float) -> Floats:
        """Return each tile's start, end, centre, width and skew."""
        steps = np.linspace(0, 1, self.before.size)
        shares = np.interp(np.linspace(0, 1, int(count) + 1), self.before, steps)
        cuts = np.unique(self.panel.at(shares))
        a = cuts[:-1]
        b = cuts[1:]
        if not self.is_skewed:
            return np.column_stack([a, b, a / 2 + b / 2, b - a, np.zeros(a.size)])
        centre = a * np.sqrt(b / a)
        skew = 2 * (b - centre) / (b + centre)
        return np.column_stack([a, b, centre, skew * centre, skew])


class _Layout:
    """Finds how many tiles a series needs, from a few of them."""

    def __init__(self, series: ProductSeries) -> None:
        self._series = series
        self.spacings = [_Spacing(panel, panel.in_logs, _EVEN) for panel in series.panels]
        for axis in (0, 1):
            self.spacings[axis] = self._best_spacing(axis)

    def _best_spacing(self, axis: int) -> _Spacing:
        """Make the tiles narrow where a row of even ones errs most, under the better mapping."""
        usual = self.spacings[axis]
        needs = {}
        for is_skewed in {usual.is_skewed, False}:
            axes = [_corners(self.spacings[1 - axis].axes(_PILOT_TILES))]
            axes.insert(axis, usual._replace(is_skewed=is_skewed).axes(_PILOT_TILES))
            needs[is_skewed] = self._ratios(axes).max(axis=1 - axis) ** (1 / TERMS)
        is_skewed = min(needs, key=lambda each: needs[each].sum())
        need = np.maximum(needs[is_skewed], _LEAST_NEED * needs[is_skewed].max()) + 1e-30
        sums = np.append(0, need.cumsum())
        return _Spacing(usual.panel, is_skewed, sums / sums[-1])

    def _ratios(self, axes: list[Floats], *, of_high_powers: bool = False) -> Floats:
        """Return one degree's error over what is allowed, for each of these tiles."""
        series = self._series
        y, allowed = _on_spots(series, *(_weights(series, k, own) for k, own in enumerate(axes)))
        y = y - y[:1]
        if of_high_powers:
            y = y @ (_IN_T[:, 4:] @ _TO_CHEBYSHEV[4:]).T
        degree = int(of_high_powers)
        y -= np.tensordot(_BASES[degree], np.tensordot(_SOLVERS[degree], y, 1), 1)
        ratios = (np.abs(y, out=y) / allowed).max(axis=0)
        return np.nan_to_num(ratios.reshape(len(axes[0]), len(axes[1]), -1).max(axis=2))

    def axes(self, counts: Floats) -> list[Floats]:
        """Return the tiles' columns along both parameters."""
        return [each.axes(count) for each, count in zip(self.spacings, counts, strict=True)]

    def _ratio(self, counts: Floats, *, of_high_powers: bool = False) -> float:
        corners = list(map(_corners, self.axes(counts)))
        return float(self._ratios(corners, of_high_powers=of_high_powers).max())

    def fewest(self) -> Floats:
        """Return the counts of tiles along both parameters that the high degree needs."""
        counts = np.ones(2)
        ratio = self._ratio(counts)
        while counts.max() <= _MOST_TILES and ratio > _HIGH_DEGREE_PART:
            # More tiles go to the parameter along which they gain more.
            growth = np.clip((ratio / _HIGH_DEGREE_PART) ** (1 / TERMS), *_GROWTH)
            options = np.where(np.eye(2), np.ceil(counts * growth), counts)
            ratios = np.array([self._ratio(each) for each in options])
            gains = np.log(ratio / (ratios + 1e-9)) / np.log(options.prod(axis=1) / counts.prod())
            counts = options[gains.argmax()] if gains.max() > 0 else options.max(axis=0)
            ratio = ratios[gains.argmax()] if gains.max() > 0 else self._ratio(counts)
        return counts

    def parts_needed(self, counts: Floats) -> float:
        """The low degree's error falls with one power, of the tiles' width and of the cells'."""
        ratio = self._ratio(counts, of_high_powers=True) / (1 - _HIGH_DEGREE_PART)
        return float(ratio ** (1 / (DEGREES[1] + 1)))


def _corners(axis: Floats) -> Floats:
    return axis[:: max(len(axis) - 1, 1)]


def tiled(series: ProductSeries) -> Tiling | int:
    """Return a small tiling that follows the series, or the parameter that needs too many tiles."""
    layout = _Layout(series)
    counts = layout.fewest()
    needed = layout.parts_needed(counts)
    options = {m: np.rint(counts * max(needed / m, 1)) for m in range(1, _MOST_PARTS + 1)}
    parts = min(options, key=lambda m: m * options[m].prod())
    counts = options[parts]
    series = series.in_finer_cells(parts)
    most = MAX_SURFACE_ROWS * TERMS / (CELL_TERMS * len(series.allowed))
    while counts.max() <= _MOST_TILES and counts.prod() <= most:
        cells, ratio = _fitted(series, axes := layout.axes(counts))
        if ratio <= 1:
            rows = [np.append(*pair) for pair in itertools.product(*axes)]
            return Tiling(cells, np.array(rows), series.grid)
        grown = np.rint(counts * np.clip(ratio ** (1 / TERMS), *_GROWTH))
        if not (grown > counts).any():
            grown[counts.argmax()] += 1
        counts = grown
    return int(counts.argmax())


def tiles_along(edges: ProductSeries, axis: int) -> float:
    """Estimate a factor of the table's size from the two edges that run along one parameter."""
    sizes = []
    for edge in (0, 1):
        layout = _Layout(edges._replace(y=edges.y.take([edge, edge], axis=1 - axis)))
        counts = layout.fewest()
        # Both parameters share the cells' parts.
        sizes.append(counts[axis] * max(layout.parts_needed(counts), 1) ** 0.5)
    return float(max(sizes))


def _fitted(series: ProductSeries, axes: list[Floats]) -> tuple[Floats, float]:
    """Return the cells of all tiles, and their largest error over what is allowed."""
    first, second = (_weights(series, k, each) for k, each in enumerate(axes))
    cells = []
    ratio = 0.0
    for row in np.split(first, len(axes[0])):
        y, allowed = _on_spots(series, row, second)
        own, misses = _projected(y)
        cells.append(own)
        # The last check of the table sees a NaN.
        ratio = max(ratio, float(np.nan_to_num((np.abs(misses) / allowed).max())))
    return np.concatenate(cells), ratio


def _weights(series: ProductSeries, axis: int, tiles: Floats) -> Floats:
    return series.weights(axis, parameter_at(tiles.T[..., None], _SPOTS).ravel())


def _on_spots(series: ProductSeries, first: Floats, second: Floats) -> tuple[Floats, Floats]:
    """Return y and its allowed error, by spot, by cell of tile after tile, and by node."""
    y = series.at(first, second)
    cells = y.shape[2]
    y = y.reshape(-1, _SPOTS.size, len(second) // _SPOTS.size, _SPOTS.size, cells * TERMS)
    y = y.transpose(1, 3, 0, 2, 4).reshape(_SPOTS.size**2, -1, cells, TERMS)
    allowed = _TILE_SHARE * series.allowed_at(y)
    shape = (_SPOTS.size**2, -1, TERMS)
    return y.reshape(shape), allowed.reshape(shape)


def parameter_at(axis: Floats, s: Floats) -> Floats:
    """Return the parameter at a place from -1/2 to 1/2 across tiles."""
    start, end, centre, width, skew = axis
    return np.clip((centre + s * width) / (1 - s * skew), start, end)


def _projected(y: Floats) -> tuple[Floats, Floats]:
    """Return cells from y on their spots and nodes, and what they miss there."""
    middle = y[len(y) // 2, :, :1]
    terms = ((y - middle).reshape(-1, TERMS) @ _TO_CHEBYSHEV.T).reshape(y.shape)
    low = np.tensordot(_SOLVERS[0], terms[..., :4], 1)
    high = np.tensordot(_SOLVERS[1], terms[..., 4:], 1)
    terms[..., :4] -= np.tensordot(_BASES[0], low, 1)
    terms[..., 4:] -= np.tensordot(_BASES[1], high, 1)
    low_powers = low @ _TO_POWERS[:4, :4].T
    high_powers = high @ _TO_POWERS[:, 4:].T
    low_powers[_LOW_IN_HIGH] += high_powers[..., :4]
    low_powers[-1, :, :1] += middle
    cells = np.concatenate([low_powers, high_powers[..., 4:]]).swapaxes(0, 1)
    misses: Any = terms.reshape(-1, TERMS) @ _IN_T.T
    return cells.reshape(-1, CELL_TERMS), misses.reshape(y.shape)


def middle_of(panels: Pair) -> tuple[float, float]:
    """Return the parameters in the middle of a pair of panels."""
    return panels[0].middle, panels[1].middle
