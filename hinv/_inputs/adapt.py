"""Choose the adapter for the user's object."""

from collections.abc import Iterable, Iterator
from typing import Any

from .._laws.base import LocationScale
from .._laws.derived.affine import Affine, standard_window
from .candidates import Adaptable, Candidate, Context, only
from .from_methods import methods_law
from .from_samples import ecdf_law, is_ecdf
from .libraries.kde import is_kde, kde_law
from .libraries.log_prob import has_log_prob, log_prob_law
from .libraries.openturns import is_built_in_openturns, is_openturns, openturns_candidates
from .libraries.scipy_classic import (
    is_built_in_scipy,
    is_scipy,
    scipy_candidates,
    scipy_name,
    scipy_standard,
)
from .libraries.scipy_variable import (
    is_built_in_variable,
    is_variable,
    variable_candidates,
    variable_standard,
)


def candidates(dist: Any, context: Context) -> Iterator[Candidate]:
    """Yield the ways to make the law of `dist` on the window, the best first.

    Beside a pole, the rounding of (x - loc) / scale is noise. The standard law has none, so each
    candidate is followed by that of the standard law.
    """
    standard_ones = _in_standard_form(dist, context)
    for candidate in _as_given(dist, context):
        yield candidate
        if standard_one := next(standard_ones, None):
            yield standard_one


def _as_given(dist: Any, context: Context) -> Iterable[Candidate]:
    if isinstance(dist, Adaptable):
        return dist._candidates(context)
    for recognises, adapter in (
        (is_scipy, scipy_candidates),
        (is_variable, variable_candidates),
        (is_openturns, openturns_candidates),
    ):
        if recognises(dist):
            return adapter(dist, context)
    for recognises, form in ((is_kde, kde_law), (is_ecdf, ecdf_law), (has_log_prob, log_prob_law)):
        if recognises(dist):
            return only(form, dist)(context)
    return only(methods_law, dist)(context)


def _in_standard_form(dist: Any, context: Context) -> Iterator[Candidate]:
    if not (form := standard_form(dist)):
        return
    standard, loc_scale = form
    window = context.window
    request = context.request
    for standard_one in _as_given(
        standard, context._replace(window=standard_window(window, loc_scale))
    ):
        yield Candidate(
            f"{standard_one.name} in standard form",
            lambda make=standard_one.make: Affine(make(), loc_scale, window, request),  # type: ignore[misc]
            fallback=True,
        )


def is_library(dist: Any) -> bool:
    """Say whether a library wrote all of the law, so that the user cannot fix its functions."""
    return is_built_in_scipy(dist) or is_built_in_variable(dist) or is_built_in_openturns(dist)


def standard_form(dist: Any) -> tuple[Any, LocationScale] | None:
    """Return the standard law and its place, if the law is a library's with a loc or a scale."""
    if is_scipy(dist):
        return scipy_standard(dist)
    return variable_standard(dist) if is_variable(dist) else None


def name_of(dist: Any) -> str:
    """Return a short name for reports. It is the user's text, and may hold anything."""
    if is_scipy(dist):
        return scipy_name(dist)
    for attribute in ("name", "__name__"):
        if isinstance(name := getattr(dist, attribute, None), str):
            return name[:200]
    if isinstance(dist, Adaptable) or is_openturns(dist) or hasattr(dist, "iccdf"):
        return " ".join(str(dist).split())[:200]
    return type(dist).__name__
