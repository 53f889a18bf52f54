"""SciPy's newer random variables: `Normal`, `make_distribution`, and what is built from them."""

import functools
import math
from collections.abc import Callable, Iterable, Iterator
from typing import Any

import numpy as np

from .._inputs.candidates import Candidate, Context, only
from .._inputs.functions import law_from_functions, library_candidates
from .._inputs.scipy_classic import checked_support
from .._inputs.scipy_facts import (
    EXPENSIVE,
    PLAIN_LOG_MASSES,
    ROUGH_CONSTANT,
    exact_log_masses,
    fact_name,
)
from .._laws.base import LocationScale
from .._laws.counts.lattice import Lattice
from .._laws.counts.listed import lattice_law
from .._numerics.callbacks import Callback
from .._numerics.floats import Window
from . import is_variable

_SPELLINGS = {"cdf": "cdf", "sf": "ccdf", "logcdf": "logcdf", "logsf": "logccdf"}


def _lineage(dist: Any) -> set[str]:
    return {kind.__name__ for kind in type(dist).__mro__ if kind.__module__.startswith("scipy.")}


def is_library(dist: Any) -> bool:
    """Say whether SciPy wrote all the formulas that the variable rests on."""
    return is_variable(dist) and all(
        (getattr(formula, "__module__", "") or "").startswith("scipy.")
        for base in _bases(dist)
        for formula in _formulas(base, "pdf", "logpdf", "pmf", "logpmf", "cdf", "ccdf")
    )


def standard_form(dist: Any) -> tuple[Any, LocationScale] | None:
    """Return the variable that a shift and a scale were applied to, if there is one."""
    if "ShiftedScaledDistribution" not in _lineage(dist) or not hasattr(dist, "_dist"):
        return None
    loc, scale = float(dist.loc), float(dist.scale)
    if (loc, abs(scale)) == (0, 1):
        return None
    return dist._dist if scale > 0 else -dist._dist, LocationScale(loc, abs(scale))


def candidates(dist: Any, context: Context) -> Iterable[Candidate]:
    """Adapt the variable. A CDF that no formula stands behind is a quadrature, and is left out."""
    support = checked_support(dist, str(dist))
    built_in = is_library(dist)
    if "DiscreteDistribution" in _lineage(dist):
        return only(lattice_law, _lattice(dist, support, built_in))(context)
    bases = list(_bases(dist))
    functions = {"pdf": dist.pdf, "logpdf": dist.logpdf}
    if all(_has_cdf(base) for base in bases):
        functions |= {name: getattr(dist, method) for name, method in _SPELLINGS.items()}
    # SciPy takes a mixture's weights if they only come close to a sum of 1, and leaves them so.
    if "Mixture" in _lineage(dist) and (total := math.fsum(dist.weights)) != 1:
        functions = {name: _divided(name, f, total) for name, f in functions.items()}
    if not built_in:
        form = functools.partial(law_from_functions, normalised=True)
        return only(form, functions, support)(context)
    expensive = {name for base in bases for name in EXPENSIVE.get(_family_name(base), ())}
    if "TruncatedDistribution" in {kind for part in _chain(dist) for kind in _lineage(part)}:
        expensive.add("cdf")  # beside the cut it turns to quadrature
    exact = not any(_family_name(base) in ROUGH_CONSTANT for base in bases)
    return library_candidates(
        functions, support, context, expensive=tuple(expensive), normalised=exact
    )


def _divided(name: str, function: Callable[[Any], Any], total: float) -> Callable[[Any], Any]:
    if name.startswith("log"):
        return lambda x: function(x) - math.log(total)
    return lambda x: function(x) / total


def _chain(variable: Any) -> Iterator[Any]:
    """Yield the variable, and all those that it was made from."""
    yield variable
    inner = getattr(variable, "components", None) or [getattr(variable, "_dist", None)]
    for part in filter(is_variable, inner):
        yield from _chain(part)


def _bases(variable: Any) -> Iterator[Any]:
    made = {"Mixture", "TransformedDistribution"}
    return (part for part in _chain(variable) if not made & _lineage(part))


def _formulas(base: Any, *names: str) -> list[Any]:
    """Return those of the formulas that the variable has of its own."""
    overrides = getattr(base, "_overrides", lambda _: False)
    return [getattr(base, f"_{name}_formula") for name in names if overrides(f"_{name}_formula")]


def _has_cdf(base: Any) -> bool:
    return not hasattr(base, "_overrides") or bool(_formulas(base, *_SPELLINGS.values()))


def _classic_family(base: Any) -> Any:
    """Return the family that `make_distribution` took the formulas from, if there is one."""
    owners = (getattr(f, "__self__", None) for f in _formulas(base, "pdf", "logpdf", "pmf"))
    return next((family for family in owners if hasattr(family, "shapes")), None)


def _family_name(base: Any) -> str:
    return fact_name(_classic_family(base))


def _lattice(dist: Any, support: Window, built_in: bool) -> Lattice:
    ends = float(np.ceil(support[0])), float(np.floor(support[1]))
    family = _classic_family(dist)
    name = _family_name(dist)
    shapes = []
    if name:
        shapes = [getattr(dist, each) for each in (family.shapes or "").replace(",", " ").split()]
    if plain := PLAIN_LOG_MASSES.get(name):
        logpmf = Callback("logpmf", lambda k: plain(k, *shapes))
        return Lattice(None, logpmf, ends, normalised=False, library=True)

    def own(name: str, method: str) -> Callback | None:
        # Without a formula of its own, each of these sums the mass function for each point.
        return Callback(name, getattr(dist, method)) if _formulas(dist, method) else None

    exact = exact_log_masses(name, *shapes)
    return Lattice(
        pmf=None if exact else Callback("pmf", dist.pmf),
        logpmf=exact or own("logpmf", "logpmf"),
        support=ends,
        cdf=own("cdf", "cdf"),
        sf=own("sf", "ccdf"),
        library=built_in,
    )
