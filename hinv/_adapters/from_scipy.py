"""SciPy's classic distributions, frozen or not."""

import sys
from dataclasses import replace
from typing import Any

import numpy as np

from .._errors import InversionError
from .._laws.callbacks import Callback
from .._laws.floats import EMPTY, Floats
from .._laws.law import Law, Request, Window
from .from_lattice import Lattice, lattice_law
from .from_weights import weights_law
from .functions import law_from_functions
from .steps import step_law

# Each function before and after the support.
_AT_THE_ENDS = {"cdf": (0.0, 1.0), "sf": (1.0, 0.0), "pdf": (0.0, 0.0)}


def is_scipy(dist: Any) -> bool:
    """Recognise a classic distribution. If SciPy's stats is not loaded, this cannot be one."""
    stats = sys.modules.get("scipy.stats")
    return stats is not None and isinstance(
        dist, (stats.rv_continuous, stats.rv_discrete, stats.distributions.rv_frozen)
    )


def scipy_name(dist: Any) -> str:
    """Return a name such as ``gamma(2.5, scale=3)``."""
    family = getattr(dist, "dist", dist)
    name = family.name if family.name not in (None, "Distribution") else type(family).__name__
    words = [f"{value}" for value in getattr(dist, "args", ())]
    words += [f"{key}={value}" for key, value in getattr(dist, "kwds", {}).items()]
    return f"{name}({', '.join(words)})"[:200]


def scipy_law(dist: Any, window: Window, request: Request) -> Law:
    """Adapt the distribution through the functions that its family really has."""
    from scipy import stats

    family = getattr(dist, "dist", dist)
    if family is dist and family.numargs:
        raise InversionError(
            f"`{family.name}` needs its parameters ({family.shapes}). "
            f"Freeze it first, as in {family.name}({family.shapes})."
        )
    names = [*_shape_names(family), "loc", "scale"]
    given = dict(zip(names, getattr(dist, "args", ()), strict=False)) | getattr(dist, "kwds", {})
    support = checked_support(dist, scipy_name(dist))
    loc, scale = float(given.pop("loc", 0)), float(given.pop("scale", 1))

    if isinstance(family, stats.rv_discrete):
        if hasattr(family, "xk"):
            return _listed_law(family, loc, window)
        return lattice_law(_lattice(family, given, loc), window, request)

    own = [name for name in ("cdf", "sf", "logcdf", "logsf") if _has(family, name)]
    densities = [name for name in ("pdf", "logpdf") if _has(family, name)]
    if "cdf" not in own and densities:  # the inherited cdf is a rough quadrature for each point
        own = []
    if not own + densities:
        raise InversionError(f"{scipy_name(dist)} defines neither `_cdf` nor `_pdf`. Give it one.")
    edges = getattr(family, "_hbins", EMPTY)
    return law_from_functions(
        {name: _direct(dist, name, given, loc, scale) for name in own + densities},
        support,
        window,
        request,
        breakpoints=loc + scale * np.asarray(edges, dtype=np.float64),
        normalised=True,
    )


def _direct(dist: Any, name: str, shapes: dict[str, Any], loc: float, scale: float) -> Any:
    """Return the method, without the checks of its arguments that SciPy repeats on each call.

    They cost more than thousands of points do. SciPy's own families are called through the
    underscored hooks that every family implements; anything else goes the public way.
    """
    from scipy import stats

    family, public = getattr(dist, "dist", dist), getattr(dist, name)
    if not (
        name in _AT_THE_ENDS
        and (name != "pdf" or _has(family, "cdf"))
        and all(type(part).__module__.startswith("scipy.") for part in (family, dist))
        and getattr(type(family), name) is getattr(stats.rv_continuous, name)
        and name not in vars(dist).keys() | vars(family).keys()
    ):
        return public
    hook, (before, after) = getattr(family, f"_{name}"), _AT_THE_ENDS[name]
    arguments = [np.atleast_1d(shapes[key]) for key in _shape_names(family)]
    low, high = np.ravel(np.broadcast_arrays(*family._get_support(*arguments))).astype(float)
    end = high * scale + loc
    divisor = scale if name == "pdf" else 1.0

    def direct(x: Floats) -> Floats:
        z = (x - loc) / scale
        z[x >= end] = high  # the end was rounded, and may lie a little inside the true one
        if low < z.min() and z.max() < high:
            return hook(z, *arguments) / divisor
        inside, values = (z > low) & (z < high), np.where(z <= low, before, after)
        if inside.any():
            values[inside] = hook(z[inside], *arguments) / divisor
        return values

    return direct


def _shape_names(family: Any) -> list[str]:
    return (family.shapes or "").replace(",", " ").split()


def checked_support(dist: Any, name: str) -> Window:
    """Return the support of a SciPy object, which also shows what is wrong with its parameters."""
    low, high = dist.support()
    if np.ndim(low) or np.ndim(high):
        raise InversionError(
            f"{name} has array-valued parameters, of shape {np.shape(low)}, so it is many laws. "
            "Build one generator for each, with scalar parameters."
        )
    if not low <= high or low == np.inf or high == -np.inf:
        raise InversionError(
            f"{name} has invalid parameters: SciPy gives its support as ({low}, {high}). "
            "Check each parameter's range; a scale must be positive."
        )
    return float(low), float(high)


def _has(family: Any, name: str) -> bool:
    """Say whether the family defines the function itself, and does not inherit a generic one."""
    from scipy import stats

    generic = stats.rv_discrete if isinstance(family, stats.rv_discrete) else stats.rv_continuous
    return any(
        getattr(type(family), method) is not getattr(generic, method) or method in vars(family)
        for method in (name, f"_{name}")
    )


def _lattice(family: Any, shapes: dict[str, Any], loc: float) -> Lattice:
    def bound(name: str) -> Callback:
        return Callback(name, lambda k: getattr(family, name)(k, **shapes))

    low, high = family.support(**shapes)
    return Lattice(
        logpmf=bound("logpmf"),
        support=(float(low), float(high)),
        shift=loc,
        cdf=bound("cdf") if _has(family, "cdf") or low > -np.inf else None,
        sf=bound("sf") if _has(family, "sf") else None,
        cdf_is_summed=not _has(family, "cdf"),
    )


def _listed_law(family: Any, loc: float, window: Window) -> Law:
    values = np.asarray(family.xk, dtype=np.float64) + loc
    weights = np.asarray(family.pk, dtype=np.float64)
    law = weights_law(values, weights, window)
    if not np.array_equal(law.atoms, values[weights > 0]) or abs(weights.sum() - 1) > 1e-14:
        return law
    # Take the levels as SciPy sums them, so that ppf(cdf(k)) is k to the bit.
    below = np.cumsum(weights)[weights > 0].clip(max=1)
    below[-1] = 1
    above = law.tail(1, law.atoms)
    return replace(step_law(law.atoms, below, above, law.support), log_mass=law.log_mass)
