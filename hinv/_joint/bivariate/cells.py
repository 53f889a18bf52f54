"""Fit the laws of y across one strip of x. _joint/sections.py explains the form."""

from typing import NamedTuple

import numpy as np
from numpy.polynomial import chebyshev, polynomial

from ..._build.builder import Built
from ..._many.kernels.surface_reference import link_between, linked
from ..._many.series import chebyshev_through
from ..._numerics.floats import LOWER, Floats, ulp
from ..sections import POWERS, TERMS, y_at
from .sections import extremes, quartiles

# The shares of the resolution for each tail that is cut, for a cell, and for the last terms in x.
_TAIL_SHARE = 0.01
_CELL_SHARE = 0.1
_SERIES_SHARE = 0.15
# A cell's nodes, and then the places between them where it is checked.
_NODES = (1 + chebyshev.chebpts2(POWERS + 1)) / 2
_PLACES = np.append(_NODES, (1 + chebyshev.chebpts1(POWERS)) / 2)
_TO_POWERS = np.linalg.inv(polynomial.polyvander(_NODES, POWERS)[1:, 1:])
_AT_PLACES = polynomial.polyvander(_PLACES, POWERS)[:, 1:]
# The floats by which a curve may be off through rounding.
_ROUNDINGS = 4
# The most cells, and the most times that one is halved.
_MOST_CELLS = 600
_MOST_HALVINGS = 40


class Conditionals(NamedTuple):
    """A strip's part of the table."""

    link: int
    curves: Floats
    grid: Floats
    powers: Floats


def conditionals(nodes: list[Built], places: Floats, resolution: float) -> Conditionals | None:
    """Return the fit through the laws at these places, if it converges."""
    ends = np.array([node.law.support for node in nodes])
    outer = np.array([extremes(node, _TAIL_SHARE * resolution) for node in nodes])
    # The link measures from an end only if the mass comes close to it.
    is_used = (np.abs(outer - ends) < np.diff(outer)).any(axis=0) & np.isfinite(ends).all(axis=0)
    link = link_between(*is_used)
    ends = np.where(is_used, ends, (-np.inf, np.inf))
    y = np.column_stack([outer, [quartiles(node) for node in nodes]]).T
    t = linked(link, y.clip(*np.nextafter(ends, ends[:, ::-1]).T), *ends.T)
    centre = t[3]
    log_width = np.log(np.maximum(t[4] - t[2], ulp(t[3])))
    # Between two modes the median leaps, and a scaling that stands still serves better.
    still = np.full(centre.size, np.median(centre)), np.full(centre.size, log_width.min())
    for scaling in ((centre, log_width), still):
        curves = np.array([*np.where(is_used, ends, 0).T, *scaling])
        # Between the nodes, the scaling must still follow the mass.
        scales = np.array([*[(y[4] - y[2]).min()] * 2, np.exp(scaling[1].min()), 1])
        allowed = _SERIES_SHARE * resolution * scales + _ROUNDINGS * ulp(np.abs(curves).max(axis=1))
        if (np.abs(chebyshev_through(places, curves.T, TERMS)[-2:]) > allowed).any():
            continue
        reach = np.arcsinh((t[:2] - scaling[0]) / np.exp(scaling[1]))
        if found := _cells(nodes, places, (link, curves), (reach.min(), reach.max()), resolution):
            return Conditionals(link, chebyshev_through(places, curves.T, TERMS).T, *found)
    return None


def _cells(
    nodes: list[Built],
    places: Floats,
    scaling: tuple[int, Floats],
    reach: tuple[float, float],
    resolution: float,
) -> tuple[Floats, Floats] | None:
    """Halve cells until each is a polynomial. Return their borders and their powers' series."""
    borders = np.unique(np.arange(np.floor(reach[0]), reach[1] + 1).clip(*reach))
    start = borders[:-1]
    end = borders[1:]
    done = []
    for _ in range(_MOST_HALVINGS):
        cdf, slack = _cdfs(nodes, scaling, start[:, None] + (end - start)[:, None] * _PLACES)
        if not (
            np.abs(chebyshev_through(places, cdf, TERMS)[-2:]) <= _SERIES_SHARE * resolution + slack
        ).all():
            return None
        rises = cdf - cdf[..., :1]
        powers = rises[..., 1 : POWERS + 1] @ _TO_POWERS.T
        misses = np.abs(powers @ _AT_PLACES.T - rises).max(axis=(0, 2))
        good = misses <= _CELL_SHARE * resolution + 2 * slack.max(axis=1)
        done.append((start[good], cdf[:, good, 0], powers[:, good]))
        start, end = start[~good], end[~good]
        start, end = np.append(start, (start + end) / 2), np.append((start + end) / 2, end)
        if not start.size or start.size + sum(each[0].size for each in done) > _MOST_CELLS:
            break
    if start.size:
        return None
    starts, before, inner = (
        np.concatenate(each, axis=min(k, 1)) for k, each in enumerate(zip(*done, strict=True))
    )
    order = starts.argsort()
    # What lies beyond the cells is an atom on each of their ends.
    powers = np.pad(inner[:, order], [(0, 0), (1, 1), (0, 0)])
    powers[:, 0, 0] = before[:, order[0]]
    powers[:, -1, 0] = 1 - powers.sum(axis=(1, 2))
    return np.concatenate([borders[:1], starts[order], borders[[-1, -1]]]), chebyshev_through(
        places, powers, TERMS
    )


def _cdfs(nodes: list[Built], scaling: tuple[int, Floats], s: Floats) -> tuple[Floats, Floats]:
    """Return each law's CDF, and the most that any climbs within 2 ulp."""
    found = []
    for node, curves in zip(nodes, scaling[1].T, strict=True):
        y = y_at(scaling[0], s, curves)
        found.append(node.law.tail_anywhere(LOWER, y + np.reshape([0, -2, 2], (3, 1, 1)) * ulp(y)))
    cdf, before, after = np.swapaxes(found, 0, 1)
    return cdf, (after - before).max(axis=0) / 2
