"""Condition a computed law on a window. Its errors grow as the window's mass shrinks."""

import math
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from ..._numerics.accuracy import COMPUTED_SHARE, MOST_COMPUTED_SHARE
from ..._numerics.floats import LOWER, UPPER, WHOLE_LINE, Window
from ..base import Law, overlap
from ..request import Request
from .truncation import truncate

# The finest resolution and tail resolution that are asked for. Past them there is only rounding.
_FINEST = 1e-14
_FINEST_RELATIVE = 1e-12
# A window in which no mass was seen is looked for down to this, as deep as a table can go.
_LEAST_MASS = 1e-280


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
        finer = replace(
            request,
            u_resolution=resolution,
            tail_resolution=min(relative, request.tail_resolution),
            tail_limits=(lower, upper),
            deep=request.deep or far,
        )
        law = make(finer)
    return truncate(law, window, request)
