"""A law from its density or log-density alone, normalised or not."""

import functools
import math
from typing import Any

import numpy as np

from ..._errors import Refusal
from ..._numerics.accuracy import QUADRATURE_SHARE
from ..._numerics.floats import Floats, log_of
from ..base import Law, no_mass
from ..request import Request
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
            return Integrated(panels, density, log_mass).replace(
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


class OnPanels(Law):
    """A density that hinv has fitted, so that the set-up no longer calls the user's function."""

    def __init__(self, panels: Panels, **facts: Any) -> None:
        super().__init__(pdf=panels.pdf, **facts)
        self._panels = panels

    def _tail(self, side: int, x: Floats) -> Floats:
        return self._panels.sf(x) if side else self._panels.cdf(x)

    def _log_masses(self, x: Floats) -> Floats:
        return no_mass(x)


class Integrated(OnPanels):
    """The integral of the user's density, which still gives the log of that density."""

    source = "the density"

    def __init__(self, panels: Panels, density: Density, log_mass: float) -> None:
        super().__init__(
            panels,
            support=density.support,
            breakpoints=np.union1d(density.breakpoints, panels.corners()),
            noise=panels.noise,
            log_mass=log_mass,
        )
        self._density = density
        self._log_total = log_mass  # `log_mass` changes if this stands for a part of another law

    def _log_density(self, x: Floats) -> Floats:
        raw = self._density.function(x)
        return (raw if self._density.is_log else log_of(np.maximum(raw, 0))) - self._log_total
