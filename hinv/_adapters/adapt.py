"""Choose the adapter for the user's object."""

import abc
from collections.abc import Iterable
from typing import Any

from .._laws.law import Law, LocationScale, Request, Window
from .from_methods import methods_law
from .from_samples import ecdf_law, is_ecdf
from .openturns.adapter import is_built_in_openturns, is_openturns, openturns_law
from .scipy.classic import is_built_in_scipy, is_scipy, scipy_law, scipy_name, scipy_standard
from .scipy.kde import is_kde, kde_law
from .scipy.variable import is_built_in_variable, is_variable, variable_law, variable_standard


class Recipe(abc.ABC):
    """An object of our own that knows how to become a law."""

    __slots__ = ()

    @abc.abstractmethod
    def _as_law(self, window: Window, request: Request) -> Law: ...

    def _components(self) -> Iterable[Any]:
        return ()


def to_law(dist: Any, window: Window, request: Request) -> Law:
    """Return the law of `dist`, conditioned on the window."""
    if isinstance(dist, Recipe):
        return dist._as_law(window, request)
    for recognises, adapter in (
        (is_scipy, scipy_law), (is_variable, variable_law), (is_kde, kde_law),
        (is_openturns, openturns_law), (is_ecdf, ecdf_law),
    ):  # fmt: skip
        if recognises(dist):
            return adapter(dist, window, request)
    return methods_law(dist, window, request)


def is_library(dist: Any) -> bool:
    """Say whether a library wrote all of the law, so that the user cannot fix its functions."""
    return is_built_in_scipy(dist) or is_built_in_variable(dist) or is_built_in_openturns(dist)


def has_library_part(dist: Any) -> bool:
    """Say whether the law, or a component of it, may come from its density in place of its CDF."""
    if isinstance(dist, Recipe):
        return any(map(has_library_part, dist._components()))
    return is_library(dist)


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
    if isinstance(dist, Recipe) or is_openturns(dist) or hasattr(dist, "iccdf"):
        return " ".join(str(dist).split())[:200]
    return type(dist).__name__
