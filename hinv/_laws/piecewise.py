"""A law on consecutive cells, each with a mass and a simple shape: histograms, tables, samples."""

import functools
import math
from typing import NamedTuple

import numpy as np

from .._numerics.floats import LOWER, UPPER, WHOLE_LINE, Floats, Window, all_inside, log_of
from .base import ExactTails, Listing, MasslessError, no_mass, unknown
from .counts.weights import shares


class Cells(NamedTuple):
    """Cells in order. One with no width is an atom, and the default shape is uniform.

    Along a cell, s runs from 0 to 1: evenly in x, or in log x where `in_logs`. The density of s
    goes from 2 `left` to 2 `right` in a line, or else is exp(`rate` s) where that is not 0.
    """

    start: Floats
    end: Floats
    mass: Floats
    left: Floats | None = None
    right: Floats | None = None
    rate: Floats | None = None
    in_logs: np.ndarray | None = None

    def take(self, chosen: np.ndarray) -> "Cells":
        """Return some of the cells."""
        return Cells(*(None if field is None else field[chosen] for field in self))  # type: ignore[arg-type]

    def reach(self, side: int, x: Floats) -> Floats:
        """Return how far in s each x lies from its cell's start, or for the upper side its end."""
        x = x.clip(self.start, self.end)
        low, high = (x, self.end) if side else (self.start, x)
        s = np.where(self.end > self.start, (high - low) / (self.end - self.start), 1 - side)
        if self.in_logs is None:
            return s
        return np.where(self.in_logs, log_ratio(low, high) / log_ratio(self.start, self.end), s)

    def share(self, side: int, s: Floats) -> Floats:
        """Return the share of each cell's mass within s of that end."""
        share = s
        if self.left is not None and self.right is not None:
            near, far = (self.right, self.left) if side else (self.left, self.right)
            share = s * (2 * near + s * (far - near))
        if self.rate is None:
            return share
        rate = self.rate * (1 - 2 * side)
        decay = -np.abs(self.rate)
        curved = np.expm1(decay * s) / np.expm1(decay) * np.exp(np.maximum(rate, 0) * (s - 1))
        return np.where(rate != 0, curved, share)

    def height(self, x: Floats) -> Floats:
        """Return the density of s at each x."""
        s = self.reach(LOWER, x)
        rest = self.reach(UPPER, x)
        height = np.ones(x.size)
        if self.left is not None and self.right is not None:
            height = 2 * (self.left * rest + self.right * s)
        if self.rate is None:
            return height
        decay = -np.abs(self.rate)
        curved = np.exp(decay * np.where(self.rate > 0, rest, s)) * decay / np.expm1(decay)
        return np.where(self.rate != 0, curved, height)

    def length(self, x: Floats) -> Floats:
        """Return dx/ds at each x."""
        width = self.end - self.start
        if self.in_logs is None:
            return width
        return np.where(self.in_logs, x * log_ratio(self.start, self.end), width)


def log_ratio(low: Floats, high: Floats) -> Floats:
    """Return log(high / low), with its digits both where they are close and where it overflows."""
    change = (high - low) / low
    return np.where(
        (change > -0.5) & (change < 1e300), np.log1p(change), np.log(high) - np.log(low)
    )


class Piecewise(ExactTails):
    """The law of the cells within a window."""

    def __init__(self, cells: Cells, window: Window) -> None:
        self._cells = cells = _clipped(cells, window)
        self._below, self._above, self._total = shares(np.ascontiguousarray(cells.mass))
        super().__init__(
            support=(cells.start.item(0), cells.end.item(-1)),
            log_mass=math.log(self._total),
            linear=cells.left is None and cells.rate is None,
        )

    # A table of this law alone never reads these two.
    @functools.cached_property
    def breakpoints(self) -> Floats:  # type: ignore[override]
        return np.union1d(self._cells.start, self._cells.end)

    @functools.cached_property
    def atoms(self) -> Floats:  # type: ignore[override]
        return np.unique(self._cells.start[self._cells.start == self._cells.end])

    def listing(self) -> Listing | None:
        start, end, _, left, right, rate, _ = self._cells
        if rate is not None:
            return None
        heights = () if left is None or right is None else (left, right)
        fields = start, end, self._below, self._above, *heights
        return Listing(*map(np.ascontiguousarray, fields))

    def _tail(self, side: int, x: Floats) -> Floats:
        index = self._cells.start[1:].searchsorted(x, side="right")
        own = self._cells.take(index)
        within = own.mass / self._total * own.share(side, own.reach(side, x))
        return np.minimum(within + (self._above[index + 1] if side else self._below[index]), 1)

    def pdf(self, x: Floats) -> Floats:
        own = self._cells.take(self._cells.start[1:].searchsorted(x, side="right"))
        inside = (x <= own.end) & (own.end > own.start)
        return np.where(inside, own.mass * own.height(x) / self._total / own.length(x), 0)

    def _log_density(self, x: Floats) -> Floats:
        return log_of(self.pdf(x))

    def _log_masses(self, x: Floats) -> Floats:
        return unknown(x) if self.atoms.size else no_mass(x)


def _clipped(cells: Cells, window: Window) -> Cells:
    """Cut the cells to the window, and drop those with no mass."""
    if window == WHOLE_LINE and all_inside(cells.mass, 0):
        return cells
    start, end = cells.start.clip(*window), cells.end.clip(*window)
    kept = (cells.mass > 0) & ((end > start) | ((start == cells.start) & (end == cells.end)))
    if not kept.any():
        raise MasslessError(window, "its table is zero there")
    cut = np.flatnonzero(((start != cells.start) | (end != cells.end))[kept])
    if kept.all() and not cut.size:
        return cells
    cells = cells.take(kept)
    own = cells.take(cut)
    a = start[kept][cut]
    b = end[kept][cut]
    cells.start[cut] = a
    cells.end[cut] = b
    span = own._replace(start=a, end=b).length(a) / own.length(a)
    heights = own.height(a), own.height(b)
    mean = heights[0] / 2 + heights[1] / 2
    if cells.left is not None and cells.right is not None:
        cells.left[cut], cells.right[cut] = heights[0] / mean / 2, heights[1] / mean / 2
    if cells.rate is not None:
        cells.rate[cut] *= span
        decay = -np.abs(cells.rate[cut])
        mean = np.where(decay != 0, np.maximum(*heights) * np.expm1(decay) / decay, mean)
    cells.mass[cut] *= span * mean
    return cells
