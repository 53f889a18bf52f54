"""Any object with methods of the usual names, SciPy's newer variables among them."""

from typing import Any

import numpy as np

from .._errors import InversionError
from .._laws.callbacks import Callback
from .._laws.floats import EMPTY
from .._laws.inputs import as_vector, as_window
from .._laws.law import WHOLE_LINE, Law, Request, Window
from .from_lattice import Lattice, lattice_law
from .from_scipy import checked_support
from .functions import law_from_functions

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
_ENOUGH = {"cdf", "sf", "logcdf", "pdf", "logpdf"}


def methods_law(dist: Any, window: Window, request: Request) -> Law:
    """Adapt the object through the methods that it has."""
    if isinstance(dist, type):
        raise InversionError(
            f"`dist` is the class {dist.__name__}. Pass an instance, as in {dist.__name__}(...)."
        )
    if isinstance(dimension := getattr(dist, "dim", 1), int) and dimension > 1:
        raise InversionError(
            f"`dist` has {dimension} dimensions, and hinv inverts one. Pass a marginal, or join "
            "the marginals with hinv.Joint."
        )
    functions = {
        name: getattr(dist, spelling)
        for name, spellings in _SPELLINGS.items()
        for spelling in reversed(spellings)
        if callable(getattr(dist, spelling, None))
    }
    lineage = {kind.__name__ for kind in type(dist).__mro__ if kind.__module__.startswith("scipy.")}
    from_scipy = bool(lineage) and "ccdf" in dir(dist)
    masses = {name: functions.pop(name) for name in ("pmf", "logpmf") if name in functions}
    usable = _ENOUGH & set(functions)
    if not usable and not masses:
        raise _unusable(dist)
    support = checked_support(dist, str(dist)) if from_scipy else _support(dist)

    if "DiscreteDistribution" in lineage or not usable:
        wrapped = {name: Callback(name, f) for name, f in (functions | masses).items()}
        logpmf = wrapped.get("logpmf") or (lambda k: np.log(wrapped["pmf"](k)))
        low, high = float(np.ceil(support[0])), float(np.floor(support[1]))
        lattice = Lattice(
            logpmf, (low, high), 0.0, wrapped.get("cdf"), wrapped.get("sf"), normalised=from_scipy
        )
        return lattice_law(lattice, window, request)
    if from_scipy and _has_density_only(dist):
        functions = {"logpdf": functions["logpdf"]}
    breakpoints = as_vector("breakpoints", getattr(dist, "breakpoints", EMPTY))
    return law_from_functions(
        functions, support, window, request, breakpoints=breakpoints, normalised=from_scipy
    )


def _has_density_only(variable: Any) -> bool:
    """A variable made from a pdf alone has a cdf by quadrature, which can miss the mass."""
    overrides = getattr(variable, "_overrides", None)
    if overrides is None or overrides("_cdf_dispatch"):
        return False
    return not any(overrides(f"_{name}_formula") for name in ("cdf", "ccdf", "logcdf", "logccdf"))


def _support(dist: Any) -> Window:
    support = getattr(dist, "support", None)
    support = support() if callable(support) else support
    return WHOLE_LINE if support is None else as_window("support", support, allow_point=True)


def _unusable(dist: Any) -> InversionError:
    if callable(dist):
        return InversionError(
            f"`dist` is a bare function, {getattr(dist, '__name__', type(dist).__name__)}. Is it a "
            "CDF or a density? Pass hinv.Distribution(cdf=f), hinv.Distribution(pdf=f) or "
            "hinv.Distribution(logpdf=f)."
        )
    return InversionError(
        f"`dist` is a {type(dist).__name__} with no `cdf`, `sf`, `pdf`, `logpdf` or `pmf` method. "
        "Pass a frozen SciPy law such as scipy.stats.norm(), an object with one of those methods, "
        "or a hinv.Distribution, which also takes data and tables."
    )
