"""A law from named functions, which is what most adapters come down to."""

import functools
from collections.abc import Callable, Iterator, Mapping
from typing import Any

import numpy as np

from .._errors import log_failure
from .._laws.base import Law, overlap
from .._laws.counts.lattice import Lattice
from .._laws.counts.listed import lattice_law
from .._laws.densities.density import density_law
from .._laws.densities.sampled import Cost, Density
from .._laws.formula import Formula, Normalised
from .._laws.integers import climbs_by_integers
from .._laws.request import Request
from .._laws.splice import with_tails_from_density
from .._laws.truncation import truncate
from .._numerics.callbacks import Callback
from .._numerics.floats import EMPTY, ROUNDING, WHOLE_LINE, Floats, Function, Window, points_inside
from .candidates import Candidate, Context

Functions = Mapping[str, Callable[..., Any]]

TAIL_FUNCTIONS = ("cdf", "sf", "logcdf", "logsf")
CDFS = ("cdf", "sf", "logcdf")
DENSITIES = ("pdf", "logpdf")
MASSES = ("pmf", "logpmf")


def law_from_functions(
    functions: Functions,
    support: Window,
    window: Window,
    request: Request,
    *,
    breakpoints: Floats = EMPTY,
    normalised: bool = False,
) -> Law:
    """Build a user's law from its cdf or sf if there is one, and else from its density or masses.

    `normalised` says that the density is known to integrate to 1.
    """
    wrapped = callbacks(functions)
    has_cdf = bool(wrapped.keys() & CDFS)
    if wrapped.keys() & MASSES:
        ends = float(np.ceil(support[0])), float(np.floor(support[1]))
        pmf, logpmf, cdf, sf = map(wrapped.get, (*MASSES, "cdf", "sf"))
        lattice = Lattice(pmf, logpmf, ends, 0.0, cdf, sf, normalised=False)
        if not has_cdf:
            return lattice_law(lattice, window, request)
        # The CDF decides: the values need not be integers, and the list is only a shortcut. A fault
        # of the masses comes up again in the consistency check.
        try:
            law = lattice_law(lattice, window, request)
            if cdf and (not law.discrepancy or _steps_at_integers(law, cdf)):
                return law
        except Exception:
            log_failure("Listing the masses")
    if has_cdf:
        law = formula_law(wrapped, support, breakpoints)
        return Normalised(truncate(law, window, request))
    inside = overlap(support, window)
    name = "logpdf" if "logpdf" in wrapped else "pdf"
    scalar = inside != WHOLE_LINE and wrapped[name].is_scalar(points_inside(inside))
    cost = Cost.SCALAR if scalar else Cost.CHEAP
    density = Density(wrapped[name], name == "logpdf", inside, breakpoints, cost)
    return density_law(density, request, normalised=normalised and inside == support)


def _steps_at_integers(law: Law, cdf: Function) -> bool:
    if (ranges := law.ranges) is None:
        return False
    k = np.concatenate([law.atoms[:1], *ranges[1:], np.rint(np.mean(ranges[1:], axis=0))])
    return climbs_by_integers(Formula(cdf, support=law.support), k, 0.0)


def library_candidates(
    functions: Functions,
    support: Window,
    context: Context,
    *,
    breakpoints: Floats = EMPTY,
    expensive: tuple[str, ...] = (),
    normalised: bool = True,
) -> Iterator[Candidate]:
    """Yield a library's law with no atoms by each of its functions, as any of them may be wrong.

    `expensive` names those of "cdf" and "pdf" that are a quadrature or a loop for each point.
    """
    window = context.window
    request = context.request
    wrapped = callbacks(functions)
    has_cdf = "cdf" in wrapped
    slow = "cdf" in expensive

    def by_cdf() -> Law:
        law = formula_law(wrapped, support, breakpoints, library=True, slow=slow)
        return truncate(law, window, request)

    def density(name: str) -> Density:
        cost = Cost.QUADRATURE if "pdf" in expensive else Cost.CHEAP
        return Density(wrapped[name], name == "logpdf", overlap(support, window), breakpoints, cost)

    def by_density(name: str) -> Law:
        return density_law(density(name), request, normalised=whole and (normalised or has_cdf))

    def spliced() -> Law:
        return with_tails_from_density(by_cdf(), [density(name) for name in names], request)

    if has_cdf and not slow:
        yield Candidate("the CDF", by_cdf)
    # A log survives a far window. A plain density is often the more exact one in the bulk.
    whole = window[0] <= support[0] and support[1] <= window[1]
    names = [name for name in (DENSITIES if whole else DENSITIES[::-1]) if name in wrapped]
    for name in names:
        yield Candidate(f"`{name}`", functools.partial(by_density, name), name != names[0])
    if has_cdf and slow:
        yield Candidate("the CDF", by_cdf)
    elif has_cdf and names and "pdf" not in expensive:
        yield Candidate("the CDF with tails from the density", spliced, fallback=True)


def callbacks(functions: Functions) -> dict[str, Callback]:
    """Return the functions as maps of arrays."""
    return {
        name: Callback(name, function, integers=name in MASSES)
        for name, function in functions.items()
    }


def formula_law(
    wrapped: dict[str, Callback],
    support: Window,
    breakpoints: Floats,
    *,
    library: bool = False,
    slow: bool = False,
) -> Law:
    """Return the law of functions among which is a CDF."""
    cdf, sf, logcdf, logsf = map(wrapped.get, TAIL_FUNCTIONS)
    pdf, logpdf, pmf, logpmf = map(wrapped.get, (*DENSITIES, *MASSES))

    def derived_cdf(x: Floats) -> Floats:
        return np.exp(logcdf(x)) if logcdf else 1 - wrapped["sf"](x)

    return Formula(
        cdf=cdf or derived_cdf,
        sf=sf,
        pdf=pdf or (logpdf and (lambda x: np.exp(logpdf(x)))),
        dpdf=wrapped.get("dpdf"),
        logpdf=logpdf,
        logcdf=logcdf,
        logsf=logsf,
        pmf=pmf or (logpmf and (lambda k: np.exp(logpmf(k)))),
        support=support,
        breakpoints=breakpoints,
        noise=(0.0 if cdf or logcdf else ROUNDING, 0.0),
        checkable=bool(pdf or logpdf or pmf or logpmf),
        library=library,
        slow=slow,
    )
