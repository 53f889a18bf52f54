"""A law from named functions, which is what most adapters come down to."""

import math
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from .._compose.splice import with_tails_from_density
from .._compose.truncation import truncate
from .._density.density import density_law
from .._density.sampled import Cost, Density
from .._errors import InversionError, Refusal
from .._laws.callbacks import Callback
from .._laws.floats import EMPTY, ROUNDING, Floats
from .._laws.law import WHOLE_LINE, Law, Request, Window, overlap

Functions = Mapping[str, Callable[..., Any]]

TAIL_FUNCTIONS = ("cdf", "sf", "logcdf", "logsf")
DENSITIES = ("pdf", "logpdf")


def law_from_functions(
    functions: Functions,
    support: Window,
    window: Window,
    request: Request,
    *,
    breakpoints: Floats = EMPTY,
    normalised: bool = False,
) -> Law:
    """Build a user's law from its cdf or sf if there is one, and else from its density.

    `normalised` says that the density is known to integrate to 1.
    """
    wrapped = _wrapped(functions)
    if wrapped.keys() & {"cdf", "sf", "logcdf"}:
        return truncate(_by_cdf(wrapped, support, breakpoints), window, request)
    inside, name = overlap(support, window), "logpdf" if "logpdf" in wrapped else "pdf"
    scalar = inside != WHOLE_LINE and wrapped[name].is_scalar(points_inside(inside))
    cost = Cost.SCALAR if scalar else Cost.CHEAP
    density = Density(wrapped[name], name == "logpdf", inside, breakpoints, cost)
    return density_law(density, request, normalised=normalised and inside == support)


def library_law(
    functions: Functions,
    support: Window,
    window: Window,
    request: Request,
    *,
    breakpoints: Floats = EMPTY,
    expensive: tuple[str, ...] = (),
    normalised: bool = True,
) -> Law:
    """Build a library's law with no atoms, from whichever of its functions serves.

    `expensive` names those of "cdf" and "pdf" that are a quadrature or a loop for each point.
    """
    wrapped, inside = _wrapped(functions), overlap(support, window)
    whole, cost = inside == support, Cost.QUADRATURE if "pdf" in expensive else Cost.CHEAP
    # A log survives a far window. A plain density is often the more exact one in the bulk.
    densities = [
        Density(wrapped[name], name == "logpdf", inside, breakpoints, cost)
        for name in (DENSITIES if whole else DENSITIES[::-1])
        if name in wrapped
    ]

    def by_cdf() -> Law:
        law = _by_cdf(wrapped, support, breakpoints, library=True, slow="cdf" in expensive)
        return truncate(law, window, request)

    if "cdf" not in wrapped:
        return _by_any(densities, request, whole and normalised)
    # An expensive CDF is tried second, and so once the other way has let us down.
    if not densities or request.prefer_density == ("cdf" in expensive):
        return by_cdf()
    try:
        return _by_any(densities, request, whole)
    except Refusal as refusal:
        if "cdf" in expensive:
            raise
        return with_tails_from_density(by_cdf(), densities, refusal, request)


def points_inside(support: Window) -> Floats:
    """Return a few everyday points of a support, on which to try a function."""
    low, high = support
    if math.isfinite(high - low):
        return low + (high - low) * np.array([0.3, 0.55, 0.8])
    steps = np.array([0.3, 1.1, 2.7])
    if math.isfinite(low):
        return low + steps
    return high - steps if math.isfinite(high) else steps - 1


def _wrapped(functions: Functions) -> dict[str, Callback]:
    return {name: Callback(name, function) for name, function in functions.items()}


def _by_any(densities: list[Density], request: Request, normalised: bool) -> Law:
    refusals: list[InversionError] = []
    for density in densities:
        try:
            return density_law(density, request, normalised=normalised)
        except InversionError as refusal:
            refusals.append(refusal)
    raise refusals[0]


def _by_cdf(
    wrapped: dict[str, Callback],
    support: Window,
    breakpoints: Floats,
    *,
    library: bool = False,
    slow: bool = False,
) -> Law:
    cdf, sf, logcdf, logsf = map(wrapped.get, TAIL_FUNCTIONS)
    pdf, logpdf, pmf = map(wrapped.get, (*DENSITIES, "pmf"))

    def derived_cdf(x: Floats) -> Floats:
        return np.exp(logcdf(x)) if logcdf else 1 - wrapped["sf"](x)

    return Law(
        cdf=cdf or derived_cdf,
        sf=sf,
        pdf=pdf or (logpdf and (lambda x: np.exp(logpdf(x)))),
        dpdf=wrapped.get("dpdf"),
        logpdf=logpdf,
        logcdf=logcdf,
        logsf=logsf,
        pmf=pmf,
        support=support,
        breakpoints=breakpoints,
        noise=(0.0 if cdf or logcdf else ROUNDING, 0.0),
        checkable=bool(pdf or logpdf or pmf),
        library=library,
        slow=slow,
    )
