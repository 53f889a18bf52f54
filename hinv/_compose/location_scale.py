"""A law of x = loc + scale z, from the law of the standard variable z."""

import math

import numpy as np

from .._errors import Refusal
from .._laws.budget import LEFT_OUT_SHARE
from .._laws.floats import Floats, ulp
from .._laws.law import Function, Functions, Law, LocationScale, Request, Window, overlap
from .._laws.logs import log_density, log_masses, log_tail


def standard_window(window: Window, loc_scale: LocationScale) -> Window:
    """Return the window in z."""
    low, high = ((end - loc_scale.loc) / loc_scale.scale for end in window)
    return low, high


def placed(law: Law, loc_scale: LocationScale, window: Window, request: Request) -> Law:
    """Return the law of x. The law of z is conditioned on the standard window already."""
    loc, scale = loc_scale
    ends = [loc + scale * end for end in law.support]
    for side, z in enumerate(standard_window(window, loc_scale)):
        if z == law.support[side] and math.isfinite(z) and ends[side] != window[side]:
            inside = z + (1 - 2 * side) * 2 * ulp(np.array([z]))
            if law.tail(side, inside)[0] > LEFT_OUT_SHARE * request.u_resolution:
                raise Refusal(f"The end {window[side]} of `domain` rounds in (x - loc) / scale.")
            ends[side] = window[side]

    def of_x(function: Function) -> Function:
        def at(x: Floats) -> Floats:
            z = np.where(x >= ends[1], law.support[1], loc_scale.standard(x))
            return function(z.clip(*law.support))

        return at

    def own_log_tail(side: int, x: Floats, limit: float) -> Floats:
        return log_tail(law, side, loc_scale.standard(x), limit)

    cdf, sf = law.functions[:2]
    return law.derive(
        Functions(
            of_x(cdf),
            sf and of_x(sf),
            own_logpdf=of_x(lambda z: log_density(law, z) - math.log(scale)),
            own_logpmf=of_x(lambda z: log_masses(law, z)),
            own_log_tail=own_log_tail,
        ),
        support=overlap((ends[0], ends[1]), window),
        breakpoints=loc + scale * law.structure.breakpoints,
        checkable=False,
        loc_scale=loc_scale,
        standard=law,
    )
