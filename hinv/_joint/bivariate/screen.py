"""Look between a strip's nodes for mass that they do not show.

A section costs a set-up, so few can be had. Plain values of the density are cheap, and on a fine
grid they point to the x at which a section is worth its cost.
"""

import numpy as np
from numpy.polynomial import chebyshev

from ..._many.series import chebyshev_through
from ..._numerics.floats import Floats
from ..sections import TERMS, x_at, y_at
from .cells import Conditionals
from .sections import BivariateDensity

# The lines of x in each strip, and those that the strips share by their probability. With the
# points on each line, they trade the time of a set-up against the narrowest feature that is seen.
_OWN_LINES = 64
_SHARED_LINES = 1024
_POINTS_IN_Y = 600
# How far the grid goes past the fitted cells. A unit of s is a factor of e in distance.
_BEYOND = 2.0


def most_suspect(
    density: BivariateDensity, row: Floats, log_mass: Floats, laws: Conditionals, share: float
) -> tuple[float, float]:
    """Return the (x, y) at which the density departs most from a polynomial across the strip."""
    lines = _OWN_LINES + int(_SHARED_LINES * share)
    between = (2 * np.arange(lines) + 1) / lines - 1
    nodes = chebyshev.chebpts1(log_mass.size)
    places = np.append(nodes, between)

    s = np.linspace(laws.grid[0] - _BEYOND, laws.grid[-1] + _BEYOND, _POINTS_IN_Y)
    x = x_at(row, places)
    curves = np.asarray(chebyshev.chebval(places, laws.curves.T), np.float64)
    y = y_at(laws.link, s, curves[..., None])
    logs = density.logs(np.broadcast_to(x[:, None], y.shape), y)
    given_x = np.exp(logs - chebyshev.chebval(places, log_mass)[:, None])
    masses = np.nan_to_num(given_x * np.gradient(y, axis=1), posinf=0)

    expected = chebyshev.chebval(between, chebyshev_through(nodes, masses[: nodes.size], TERMS)).T
    excess = masses[nodes.size :] - expected
    line = np.abs(excess.cumsum(axis=1)).max(axis=1).argmax()
    point = np.abs(excess[line]).argmax()
    return float(x[nodes.size + line]), float(y[nodes.size + line, point])
