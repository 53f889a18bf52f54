"""Choose the adapter for the user's object."""

from collections.abc import Iterable, Iterator
from typing import Any

from .._laws.affine import Affine, standard_window
from .._laws.base import LocationScale
from .._registry import offered_for
from . import from_methods, scipy_classic
from .candidates import Adaptable, Candidate, Context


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


def _adapter(dist: Any) -> Any:
    if offered := offered_for(dist):
        return offered
    return scipy_classic if scipy_classic.is_scipy(dist) else from_methods


def _as_given(dist: Any, context: Context) -> Iterable[Candidate]:
    if isinstance(dist, Adaptable):
        return dist._candidates(context)
    return _adapter(dist).candidates(dist, context)


def _optional(name: str, dist: Any) -> Any:
    function = None if isinstance(dist, Adaptable) else getattr(_adapter(dist), name, None)
    return function and function(dist)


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
    return bool(_optional("is_library", dist))


def standard_form(dist: Any) -> tuple[Any, LocationScale] | None:
    """Return the standard law and its place, if the law is a library's with a loc or a scale."""
    return _optional("standard_form", dist)


def name_of(dist: Any) -> str:
    """Return a short name for reports. It is the user's text, and may hold anything."""
    if scipy_classic.is_scipy(dist):
        return scipy_classic.scipy_name(dist)
    for attribute in ("name", "__name__"):
        if isinstance(name := getattr(dist, attribute, None), str):
            return name[:200]
    if isinstance(dist, Adaptable) or hasattr(dist, "computeCDF") or hasattr(dist, "iccdf"):
        return " ".join(str(dist).split())[:200]
    return type(dist).__name__
