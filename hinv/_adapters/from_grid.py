"""A density that is linear in each cell of a grid: histograms, and tables of a pdf or a cdf."""

import math

import numpy as np

from .._laws.floats import Floats, Indices, running_sum
from .._laws.law import Law, MasslessError, Window


def grid_law(edges: Floats, left: Floats, right: Floats, window: Window) -> Law:
    """Return the law whose cell i has the mass (left[i] + right[i]) / 2.

    `left` and `right` are the density at the cell's ends, times its width.
    """
    edges, left, right = _clipped(edges, left, right, window)
    widths, masses = np.diff(edges), left / 2 + right / 2
    below, above = running_sum(masses), running_sum(masses[::-1])[::-1]

    def locate(x: Floats) -> Indices:
        return np.searchsorted(edges[1:-1], x, side="right")

    def cdf(x: Floats) -> Floats:
        i = locate(x)
        t = (x - edges[i]) / widths[i]
        return (below[i] + t * (left[i] + t * (right[i] - left[i]) / 2)) / below[-1]

    def sf(x: Floats) -> Floats:
        i = np.searchsorted(edges[1:-1], x, side="left")
        t = (edges[i + 1] - x) / widths[i]
        return (above[i + 1] + t * (right[i] + t * (left[i] - right[i]) / 2)) / above[0]

    def pdf(x: Floats) -> Floats:
        i = locate(x)
        t = (x - edges[i]) / widths[i]
        return (left[i] + t * (right[i] - left[i])) / below[-1] / widths[i]

    support = (float(edges[0]), float(edges[-1]))
    return Law(cdf, sf, pdf, support=support, breakpoints=edges, log_mass=math.log(below[-1]))


def _clipped(
    edges: Floats, left: Floats, right: Floats, window: Window
) -> tuple[Floats, Floats, Floats]:
    """Cut the grid to the window, and drop the empty cells at its ends."""
    widths = np.diff(edges)
    a, b = edges[:-1].clip(*window), edges[1:].clip(*window)
    ends = [
        (left * ((edges[1:] - x) / widths) + right * ((x - edges[:-1]) / widths))
        * ((b - a) / widths)
        for x in (a, b)
    ]
    filled = np.flatnonzero(ends[0] + ends[1] > 0)
    if not filled.size:
        raise MasslessError(window, "its table is zero there")
    kept = slice(filled[0], filled[-1] + 1)
    return np.append(a[kept], b[filled[-1]]), ends[0][kept], ends[1][kept]
