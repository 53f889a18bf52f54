"""Any object with methods of the usual names."""

import sys
from collections.abc import Iterable
from typing import Any

import numpy as np

from .._errors import InversionError
from .._frozen import Frozen
from .._laws.base import Law
from .._laws.counts.weights import Weighted, with_cumulative
from .._laws.request import Request
from .._numerics.arguments import as_vector, as_window
from .._numerics.floats import EMPTY, WHOLE_LINE, Window
from .candidates import Candidate, Context, only
from .functions import DENSITIES, MASSES, law_from_functions

_SPELLINGS = {
    "cdf": ("cdf",),
    "sf": ("sf", "ccdf"),
    "pdf": ("pdf",),
    "logpdf": ("logpdf",),
    "dpdf": ("dpdf",),
    "logcdf": ("logcdf",),
    "logsf": ("logsf", "logccdf"),
    "pmf": ("pmf",),
    "logpmf": ("logpmf",),
}
_ENOUGH = {"cdf", "sf", "logcdf", *DENSITIES, *MASSES}


def candidates(dist: Any, context: Context) -> Iterable[Candidate]:
    """Adapt any object that no library's adapter knows."""
    return only(ecdf_law if is_ecdf(dist) else methods_law, dist)(context)


def refuse_if_no_law(dist: Any) -> None:
    """Refuse a class, many laws, and a law in several dimensions."""
    if isinstance(dist, type):
        raise InversionError(
            f"`dist` is the class {dist.__name__}. Pass an instance, as in {dist.__name__}(...)."
        )
    if isinstance(dist, Frozen) and (reason := dist._why_it_is_no_law()):
        raise InversionError(f"`dist` is a {type(dist).__name__}, {reason}")
    if isinstance(dimension := getattr(dist, "dim", 1), int) and dimension > 1:
        raise InversionError(
            f"`dist` has {dimension} dimensions, and a generator inverts one. Pass a marginal, or "
            "use hinv.Joint, which takes marginals and SciPy's multivariate normal and t laws."
        )


def methods_law(dist: Any, window: Window, request: Request) -> Law:
    """Adapt the object through the methods that it has."""
    refuse_if_no_law(dist)
    if not has_usual_methods(dist):
        raise _unusable(dist)
    functions = _methods(dist)
    if functions.keys() & DENSITIES:  # some continuous laws have a `pmf` too, which is 0
        functions = {name: f for name, f in functions.items() if name not in MASSES}
    support = support_of(dist)
    declared = getattr(dist, "breakpoints", EMPTY)
    breakpoints = EMPTY if declared is EMPTY else as_vector("breakpoints", declared)
    return law_from_functions(functions, support, window, request, breakpoints=breakpoints)


def _methods(dist: Any) -> dict[str, Any]:
    return {
        name: getattr(dist, spelling)
        for name, spellings in _SPELLINGS.items()
        for spelling in reversed(spellings)
        if callable(getattr(dist, spelling, None))
    }


def has_usual_methods(dist: Any) -> bool:
    """Say whether the object has a method that defines a law."""
    return bool(_methods(dist).keys() & _ENOUGH)


def support_of(dist: Any) -> Window:
    """Return the support that the object declares, as a method or as an attribute."""
    support = getattr(dist, "support", None)
    support = support() if callable(support) else support
    return WHOLE_LINE if support is None else as_window("support", support, allow_point=True)


def _unusable(dist: Any) -> InversionError:
    if hasattr(dist, "__array__") or isinstance(dist, (list, tuple, range)):
        return InversionError(
            f"`dist` is a bare {type(dist).__name__}, and no law. For a sample, pass "
            "hinv.Distribution.from_samples(data). For values with probabilities, use "
            "from_weights, and for a table of a density or a CDF, from_points."
        )
    if callable(dist):
        return InversionError(
            f"`dist` is a bare function, {getattr(dist, '__name__', type(dist).__name__)}. Is it a "
            "CDF or a density? Pass hinv.Distribution(cdf=f), hinv.Distribution(pdf=f) or "
            "hinv.Distribution(logpdf=f). For other functions, use Distribution.from_quantile, "
            "from_hazard or from_characteristic."
        )
    return InversionError(
        f"`dist`, of type {type(dist).__name__}, has no `cdf`, `sf`, `pdf`, `logpdf`, `pmf` or "
        "`ppf` method. "
        "Pass a frozen SciPy law such as scipy.stats.norm(), an object with one of those methods, "
        "or a hinv.Distribution, which also takes data and tables."
    )


def is_ecdf(dist: Any) -> bool:
    """Recognise the result of `scipy.stats.ecdf`, or its `cdf` or `sf` part."""
    return "scipy.stats" in sys.modules and all(
        hasattr(getattr(dist, "cdf", dist), name) for name in ("quantiles", "probabilities")
    )


def ecdf_law(dist: Any, window: Window, _: Request) -> Law:
    """Return the steps of an empirical CDF, or of a Kaplan-Meier estimate."""
    curve = getattr(dist, "cdf", dist)
    x = np.array(curve.quantiles, np.float64)
    cumulative = np.array(curve.probabilities, np.float64)
    if curve.evaluate(-np.inf):
        cumulative = 1 - cumulative
    if not (x.size and np.isfinite(x).all()):
        raise InversionError("This ecdf has no steps, or has some at infinity. Check its sample.")
    # Those who outlive a censored sample are an atom at its last time.
    cumulative[-1] = 1
    return with_cumulative(Weighted(x, np.diff(cumulative, prepend=0), window), cumulative)
