"""A law from its density or log-density alone, normalised or not."""

import math

import numpy as np

from .._errors import InversionError
from .._laws.law import Law, Request
from .panels import Panels
from .quadrature import integrate
from .sampled import Density
from .scan import scan

# How far from 1 the integral of a normalised density may be. Its constant may be rounded, so
# this cannot be as tight as the resolution.
_MISSING_MASS = 1e-9


def density_law(density: Density, request: Request, *, normalised: bool = False) -> Law:
    """Find the mass and integrate it. If it is known to be 1, search on until it is all there."""
    for effort in range(3):
        seen = scan(density, request, effort)
        if seen is None:
            continue
        panels = integrate(density, seen, request)
        log_mass = seen.log_scale + math.log(panels.total)
        if not normalised or abs(log_mass) <= max(_MISSING_MASS, request.u_resolution):
            return law_from_panels(panels, density, log_mass)
        if log_mass > 0 or effort == 2:
            raise InversionError(
                f"The density should integrate to 1, but a mass of {np.exp(log_mass):.12g} was "
                f"found, from x = {panels.edges[0]:.6g} to {panels.edges[-1]:.6g}. If a narrow "
                "mode was missed, mark it in `construction_points`. If the density is not "
                "normalised, pass it as hinv.Distribution(pdf=...)."
            )
    raise density.refuse_nothing_found()


def law_from_panels(panels: Panels, density: Density, log_mass: float) -> Law:
    """Wrap the integrated density. The law no longer calls the user's function."""
    breakpoints = np.union1d(density.breakpoints, panels.corners())
    return Law(
        cdf=panels.cdf,
        sf=panels.sf,
        pdf=panels.pdf,
        support=density.support,
        breakpoints=breakpoints,
        noise=panels.noise,
        log_mass=log_mass,
    )
