"""Any object with methods of the usual names."""

import contextlib
from typing import Any

import numpy as np

from .._discrete.lattice import Lattice
from .._discrete.listed import lattice_law
from .._errors import InversionError
from .._laws.callbacks import Callback
from .._laws.floats import EMPTY
from .._laws.inputs import as_vector, as_window
from .._laws.integers import climbs_by_integers
from .._laws.law import WHOLE_LINE, Function, Law, Request, Window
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
    masses = {name: functions.pop(name) for name in ("pmf", "logpmf") if name in functions}
    usable = _ENOUGH & set(functions)
    if not usable and not masses:
        raise _unusable(dist)
    support = support_of(dist)
    if masses and not usable & {"pdf", "logpdf"}:
        wrapped = {name: Callback(name, f) for name, f in (functions | masses).items()}
        ends = float(np.ceil(support[0])), float(np.floor(support[1]))
        pmf, logpmf, cdf, sf = map(wrapped.get, ("pmf", "logpmf", "cdf", "sf"))
        lattice = Lattice(pmf, logpmf, ends, 0.0, cdf, sf, normalised=False)
        if not usable:
            return lattice_law(lattice, window, request)
        # The CDF has the last word: the values need not be integers, and the list is a shortcut.
        with contextlib.suppress(Exception):
            law = lattice_law(lattice, window, request)
            if cdf and (not law.doubt or _steps_at_integers(law, cdf)):
                return law
        functions["pmf"] = pmf or (lambda k: np.exp(wrapped["logpmf"](k)))
    declared = getattr(dist, "breakpoints", EMPTY)
    breakpoints = EMPTY if declared is EMPTY else as_vector("breakpoints", declared)
    return law_from_functions(functions, support, window, request, breakpoints=breakpoints)


def _steps_at_integers(law: Law, cdf: Function) -> bool:
    if law.lattice is None:
        return False
    k = np.concatenate([law.atoms[:1], *law.lattice[1:], np.rint(np.mean(law.lattice[1:], axis=0))])
    return climbs_by_integers(Law(cdf, support=law.support), k, 0.0)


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
            "hinv.Distribution(logpdf=f)."
        )
    return InversionError(
        f"`dist`, of type {type(dist).__name__}, has no `cdf`, `sf`, `pdf`, `logpdf` or `pmf` "
        "method. "
        "Pass a frozen SciPy law such as scipy.stats.norm(), an object with one of those methods, "
        "or a hinv.Distribution, which also takes data and tables."
    )
