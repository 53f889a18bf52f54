"""Laws that hinv has computed, whose errors grow as a window on them shrinks."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from .._laws.base import Law, Modified, overlap, unknown
from .._laws.counts.weights import Weighted
from .._laws.densities.density import OnPanels
from .._laws.densities.panels import Panels
from .._laws.request import Request
from .._laws.truncation import truncate
from .._numerics.accuracy import COMPUTED_SHARE, MOST_COMPUTED_SHARE
from .._numerics.floats import LOWER, UPPER, WHOLE_LINE, Floats, Function, Window, ulp
from .atoms import Atoms
from .interpolate import Displacement
from .mixture import Mixture

# The finest resolution and tail resolution that are asked for. Past them there is only rounding.
_FINEST = 1e-14
_FINEST_RELATIVE = 1e-12
# A window in which no mass was seen is looked for down to this, as deep as a table can go.
_LEAST_MASS = 1e-280


class Computed(Modified):
    """A law that is known only to within its noise, so that no formula holds under that."""

    goes_on = False  # whether its inner law has far tails that do not rest on that computation

    def __init__(self, law: Law, *, direct: bool = False, **facts: Any) -> None:
        super().__init__(law, direct=direct, **facts)

    def _log_masses(self, x: Floats) -> Floats:
        below = self.tail_anywhere(LOWER, x)
        above = self.tail_anywhere(UPPER, np.nextafter(x, -np.inf))
        known = (below >= self.known_from(LOWER)) & (above >= self.known_from(UPPER))
        return np.where(known, self.inner._log_masses(x), np.nan)

    def _far_log_tail(self, side: int, x: Floats, limit: float) -> Floats:
        is_known = self.goes_on or not any(self.noise)
        return self.inner._far_log_tail(side, x, limit) if is_known else unknown(x)


def computed_law(
    atoms: Atoms,
    panels: Panels | None,
    weight: float,
    breaks: Floats,
    support: Window,
    request: Request,
    **facts: Any,
) -> Law:
    """Mix the atoms with panels of mass `weight`. The facts are their source and their errors."""
    parts: list[tuple[Law, float]] = []
    ends = []
    if atoms.values.size:
        parts.append((Weighted(*atoms), atoms.mass))
        ends += atoms.values[[0, -1]].tolist()
    if panels:
        parts.append((OnPanels(panels, breakpoints=breaks), weight))
        ends += panels.edges[[0, -1]].tolist()
    law = parts[0][0]
    if len(parts) > 1:
        laws, masses = zip(*parts, strict=True)
        law = Mixture.of(laws, np.array(masses), request)
    # The ends of a sum round, in another order than its values did.
    support = min(support[0], *ends), max(support[1], *ends)
    return Computed(law, support=support, log_mass=0.0, parts=(), has_cross_check=True, **facts)


def displaced_mass(panels: Panels | None, reach: Function) -> float:
    """Return the error in u if the mass at each x may have moved this far."""
    if not panels:
        return 0.0
    x = np.append(panels.edges, panels.edges[:-1] / 2 + panels.edges[1:] / 2)
    distances = np.maximum(reach(x), 0)
    by_density = distances * panels.pdf(x)
    across = (panels.cdf(x + distances) - panels.cdf(x - distances)) / 2
    return float(np.where(distances < ulp(x), by_density, across).max())


def beyond_one_float(panels: Panels | None, displacement: Displacement) -> float:
    """Return that error for a finished law, whose quantiles may be one float off."""
    if not displacement.absolute:
        return 0.0
    return displaced_mass(panels, lambda x: displacement.at(x) - ulp(x))


def on_window(make: Callable[[Request], Law], window: Window, request: Request) -> Law:
    """Make the law on the whole line, and again more exactly if the window needs that."""
    law = make(request)
    if window == WHOLE_LINE or overlap(law.support, window) == law.support:
        return law
    ends = np.array([math.nextafter(window[LOWER], -math.inf), window[UPPER]])
    below, above = (law.tail_anywhere(side, ends) for side in (LOWER, UPPER))
    mass = float(below[1] - below[0] if below[0] < 0.5 else above[0] - above[1])
    error = min(law.error, law.relative_error * min(below[1], above[0])) + max(law.noise)
    if 2 * error > COMPUTED_SHARE * request.u_resolution * mass:
        mass = max(mass, _LEAST_MASS) if mass <= 2 * max(law.noise) else mass
        lower, upper = (max(limit * mass, 1e-300) for limit in request.tail_limits)
        resolution = max(request.u_resolution * mass / 2, _FINEST)
        # Near the bulk, the finest absolute error serves. In a far tail only a relative one can.
        far = request.u_resolution * mass * MOST_COMPUTED_SHARE < 10 * _FINEST
        relative = max(request.u_resolution, _FINEST_RELATIVE) if far else request.tail_resolution
        finer = request.but(
            u_resolution=resolution,
            tail_resolution=min(relative, request.tail_resolution),
            tail_limits=(lower, upper),
            deep=request.deep or far,
        )
        law = make(finer)
    return truncate(law, window, request)
