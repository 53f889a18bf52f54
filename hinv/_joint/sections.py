"""The laws of y given x, for a density in two variables.

The range of x is cut into strips. Across a strip, all that follows is a Chebyshev series in x, or
in the log of its distance from a pole. A link takes out the ends of y's support, and a centre and a
width follow the mass, which leaves a variable s. The CDF is a polynomial in each cell of s. Unlike
a quantile function, it stays smooth across a valley between two modes.
"""

from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Self

import numpy as np

from .._many.kernels.shared import bisect
from .._many.kernels.surface_reference import Link, apply_link, undo_link
from .._many.tables.batch_table import CellShape, grid_rises
from .._many.tables.row_mixture import RowMixture
from .._numerics.floats import Floats, Indices, Mask
from .._tables.kernels.backends import backend
from .._tables.kernels.elementary import exponential
from .._tables.kernels.rows import Mode, clamped, signed
from .._tables.table import LARGEST_COEFFICIENT, SECTIONS, Arrays, Table, require
from .grids import as_plain
from .hyperbolic import log1p, sinh

# The columns of a strip. With d = x - middle, its place is log1p(d skew) scale + shift, or
# d scale + shift if the skew is 0. Its resolution is the table's, unless floats are too coarse.
START, END, MIDDLE, SKEW, SCALE, SHIFT, LINK, RESOLUTION = range(8)
STRIP_COLUMNS = 8
# The curves are the support's two ends, the centre and the log of the width.
CURVES = 4
TERMS = 13
POWERS = 7


def place_in(strips: Floats, x: Floats) -> Floats:
    """Return where each x lies in its strip, from -1 to 1."""
    start, end, middle, skew, scale, shift = strips.T[:LINK]
    offset = x.clip(start, end) - middle
    if np.count_nonzero(skew):
        offset = np.where(skew == 0, offset, log1p(offset * skew))
    return offset * scale + shift


def x_at(strip: Floats, place: Floats) -> Floats:
    """Undo `place_in` for one strip."""
    start, end, middle, skew, scale, shift = strip[:LINK]
    offset = (place - shift) / scale
    return np.clip(middle + (np.expm1(offset) / skew if skew else offset), start, end)


def y_at(link: int, s: Floats, curves: Floats) -> Floats:
    """Return y from s, and from the four curves at its x."""
    low, high, centre, log_width = curves
    linked = centre + exponential(log_width) * sinh(s)
    return linked if link == Link.SHIFT else undo_link(link, linked, np.array([low, high]))


@dataclass(frozen=True, eq=False, repr=False)
class Sections(Table, versions=(SECTIONS,)):
    """For each strip its curves and its `grid` in s, and for each term the cells' powers of t."""

    strips: Floats
    curves: Floats
    grid: Floats
    weights: Floats
    u_resolution: float
    backend: str = field(init=False)
    _rows: RowMixture = field(init=False)

    order = POWERS
    tail_resolution = 1e-3

    def __post_init__(self) -> None:
        mixture = RowMixture.of(self.weights.reshape(len(self.weights), -1, POWERS))
        limit = self.u_resolution / self.tail_resolution  # only the resolution is kept
        vars(self).update(backend=backend(), _rows=mixture, tail_limits=(limit, limit))

    @classmethod
    def from_arrays(cls, arrays: Arrays) -> Self:
        strips, curves, grid, weights = (
            arrays[name] for name in ("strips", "curves", "grid", "weights")
        )
        count = len(grid)
        cells = grid.shape[1] - 1
        require(
            u_resolution=0 < arrays["u_resolution"] < 1,
            strips=count and strips.shape == (count, STRIP_COLUMNS),
            curves=curves.shape == (count, CURVES, TERMS),
            grid=grid_rises(grid, CellShape.FLAT) and np.abs(grid).max() < LARGEST_COEFFICIENT,
            weights=weights.shape == (count * TERMS, cells * POWERS),
        )
        require(
            strips=np.isfinite(strips).all()
            and (np.diff(strips[:, : END + 1].ravel()) >= 0).all()
            and np.isin(strips[:, LINK], range(Link.INTEGERS)).all(),
            curves=(np.abs(curves) < LARGEST_COEFFICIENT).all(),
            weights=(np.abs(weights) < LARGEST_COEFFICIENT / weights.size).all(),
        )
        return cls(strips, curves, grid, weights, float(arrays["u_resolution"]))

    @property
    def size(self) -> tuple[int, int]:
        """The number of cells, and of bytes."""
        return self.grid.size, self.weights.nbytes + self._rows.sums.nbytes

    def strip_of(self, x: Floats) -> np.ndarray:
        """Return the number of each x's strip."""
        return self.strips[1:, START].searchsorted(x, side="right")

    def _at(self, x: Floats) -> tuple[Indices, Floats, Floats]:
        """Return each x's strip, the Chebyshev polynomials at its place there, and the curves."""
        strip = self.strip_of(x)
        place = place_in(self.strips[strip], x)
        terms = np.polynomial.chebyshev.chebvander(place, TERMS - 1).T.astype(np.float64)
        curves = np.zeros((CURVES, x.size))
        for coefficients, term in zip(self.curves.T, terms, strict=True):
            curves += coefficients.take(strip, axis=1) * term
        return strip, terms, curves

    def _by_link(self, strip: Indices) -> Iterator[tuple[int, Indices]]:
        links = self.strips[strip, LINK]
        for link in np.unique(self.strips[:, LINK]).astype(int).tolist():
            yield link, np.flatnonzero(links == link)

    def map_column(self, x: Floats, u: Floats, mode: int) -> int:
        """Turn probabilities into y, in place."""
        flags = as_plain(u, mode, self.tail_limits)
        with np.errstate(all="ignore"):
            strip, terms, curves = self._at(x)
            cell, t = self._rows.solve(self.backend, _rows_of(strip), terms, u)
            start, end = self.grid[strip, cell], self.grid[strip, cell + 1]
            s = start + t * (end - start)
            for link, at in self._by_link(strip):
                u[at] = y_at(link, s[at], curves[:, at])
        return flags

    def back(self, x: Floats, y: Floats) -> tuple[Floats, Floats, Mask]:
        """Return y's signed probability given x, its density, and where the table has ended."""
        strip, terms, curves = self._at(clamped(x, self.strips[0, START], self.strips[-1, END]))
        linked = y.copy()
        stretch = np.ones(y.size)
        for link, at in self._by_link(strip):
            if link != Link.SHIFT:
                linked[at], stretch[at] = apply_link(link, y[at], curves[:, at])
        width = exponential(curves[3])
        w = (linked - curves[2]) / width
        s = np.arcsinh(w)
        # The first and the last cell have no width. They hold the tails, and are never chosen.
        first, last = self.grid[strip, 0], self.grid[strip, -1]
        cell = bisect(
            np.ones(y.size, np.intp),
            self.grid.shape[1] - 2,
            lambda cell: (self.grid[strip, cell] <= s) & (self.grid[strip, cell] < last),
        )
        start, end = self.grid[strip, cell], self.grid[strip, cell + 1]
        t = clamped((s - start) / (end - start), 0.0, 1.0)
        cdf, slope = self._rows.evaluate(_rows_of(strip), terms, cell, t)
        is_inside = (s >= first) & (s <= last)
        density = np.where(is_inside, slope / ((end - start) * np.hypot(w, 1) * width * stretch), 0)
        has_ended = ~is_inside & np.isfinite(s)
        has_ended |= np.isfinite(x) & ((x < self.strips[0, START]) | (x > self.strips[-1, END]))
        is_on_an_end = (y == curves[0]) | (y == curves[1])
        density[has_ended | (is_on_an_end & np.isinf(s))] = np.nan
        return signed(np.where(is_inside, cdf, s > last), Mode.PPF), density, has_ended

    def __repr__(self) -> str:
        return f"<law of y given x, in {len(self.strips)} strips>"


def _rows_of(strip: Indices) -> tuple[Floats, Floats]:
    return (strip * TERMS).astype(np.float64), np.arange(float(TERMS))
