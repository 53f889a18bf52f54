"""A law from named functions, which is what most adapters come down to."""

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from .._density.density import density_law
from .._density.sampled import Density
from .._laws.callbacks import Callback
from .._laws.floats import EMPTY, ROUNDING, Floats
from .._laws.law import Law, Request, Window, overlap
from .truncation import truncate

Functions = Mapping[str, Callable[..., Any]]


def law_from_functions(
    functions: Functions,
    support: Window,
    window: Window,
    request: Request,
    *,
    breakpoints: Floats = EMPTY,
    normalised: bool = False,
) -> Law:
    """Build the law from its cdf or sf if there is one, and else from its density.

    `normalised` says that the density is known to integrate to 1.
    """
    wrapped = {name: Callback(name, function) for name, function in functions.items()}
    cdf, sf, logcdf, logsf, logpdf = map(wrapped.get, ("cdf", "sf", "logcdf", "logsf", "logpdf"))
    if not (cdf or sf or logcdf):
        inside = overlap(support, window)
        density = Density(logpdf or wrapped["pdf"], logpdf is not None, inside, breakpoints)
        return density_law(density, request, normalised=normalised and inside == support)

    def derived_cdf(x: Floats) -> Floats:
        return np.exp(logcdf(x)) if logcdf else 1 - wrapped["sf"](x)

    law = Law(
        cdf=cdf or derived_cdf,
        sf=sf,
        pdf=wrapped.get("pdf") or (logpdf and (lambda x: np.exp(logpdf(x)))),
        dpdf=wrapped.get("dpdf"),
        logpdf=logpdf,
        logcdf=logcdf,
        logsf=logsf,
        support=support,
        breakpoints=breakpoints,
        noise=(0.0 if cdf or logcdf else ROUNDING, 0.0),
    )
    return truncate(law, window, request)
