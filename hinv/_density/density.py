"""A law from its density or log-density alone, normalised or not."""

import functools
import math

import numpy as np

from .._errors import Refusal
from .._laws.budget import QUADRATURE_SHARE
from .._laws.floats import Floats
from .._laws.law import Law, Request, Source
from .._laws.logs import log_of, no_mass
from .extent import likely_extents
from .panels import Panels
from .quadrature import integrate
from .sampled import Cost, Density
from .scan import scan
from .stairs import refuse_rounding

# How far from 1 the integral of a normalised density may be. Its constant may be rounded, so
# this cannot be as tight as the resolution.
_MISSING_MASS = 1e-9
# Searches to try while mass is missing. Each takes some ten times the points of the one before.
_EFFORTS = {Cost.CHEAP: 3, Cost.SCALAR: 3, Cost.PRECISE: 1, Cost.QUADRATURE: 1}


def density_law(density: Density, request: Request, *, normalised: bool = False) -> Law:
    """Find the mass and integrate it. If it is known to be 1, search on until it is all there."""
    try:
        return _integrated(density, request, normalised)
    except Refusal as refusal:
        if refusal.changes is tuple and not density.slow:
            changes = functools.partial(likely_extents, density)
            raise refusal.but(changes=changes) from refusal.__cause__
        raise


def _integrated(density: Density, request: Request, normalised: bool) -> Law:
    efforts = _EFFORTS[density.cost]
    for effort in range(efforts):
        if (seen := scan(density, request, effort)) is None:
            continue
        panels = integrate(seen, request)
        refuse_rounding(seen.density, panels, request)
        log_mass = seen.log_scale + math.log(panels.total)
        if not normalised or abs(log_mass) <= max(_MISSING_MASS, request.u_resolution):
            return law_from_panels(panels, density, log_mass).derive(
                error=QUADRATURE_SHARE * request.u_resolution,
                relative_error=QUADRATURE_SHARE * request.tail_resolution,
            )
        if log_mass > 0 or effort == efforts - 1:
            raise Refusal(
                f"The density should integrate to 1, but a mass of {np.exp(log_mass):.12g} was "
                f"found, from x = {panels.edges[0]:.6g} to {panels.edges[-1]:.6g}.",
                advice="If a narrow mode was missed, mark it in `construction_points`. "
                * (log_mass < 0)
                + "If the density is not normalised, pass it as hinv.Distribution(pdf=...).",
                attainable=abs(log_mass),
            )
    raise density.refuse_nothing_found()


def law_from_panels(panels: Panels, density: Density, log_mass: float) -> Law:
    """Wrap the integrated density, so that the set-up no longer calls the user's function."""
    breakpoints = np.union1d(density.breakpoints, panels.corners())

    def own_logpdf(x: Floats) -> Floats:
        raw = density.function(x)
        return (raw if density.is_log else log_of(np.maximum(raw, 0))) - log_mass

    return Law.of(
        cdf=panels.cdf,
        sf=panels.sf,
        pdf=panels.pdf,
        own_logpdf=own_logpdf,
        own_logpmf=no_mass,
        support=density.support,
        breakpoints=breakpoints,
        noise=panels.noise,
        log_mass=log_mass,
        source=Source.DENSITY,
    )
