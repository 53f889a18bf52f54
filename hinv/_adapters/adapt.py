"""Choose the adapter for the user's object."""

import abc
from typing import Any

from .._laws.law import Law, Request, Window
from .from_kde import is_kde, kde_law
from .from_methods import methods_law
from .from_openturns import is_openturns, openturns_law
from .from_scipy import is_scipy, scipy_law, scipy_name


class Recipe(abc.ABC):
    """An object of our own that knows how to become a law."""

    __slots__ = ()

    @abc.abstractmethod
    def _law(self, window: Window, request: Request) -> Law: ...


def to_law(dist: Any, window: Window, request: Request) -> Law:
    """Return the law of `dist`, conditioned on the window."""
    if isinstance(dist, Recipe):
        return dist._law(window, request)
    for recognises, adapter in (
        (is_scipy, scipy_law), (is_kde, kde_law), (is_openturns, openturns_law),
    ):  # fmt: skip
        if recognises(dist):
            return adapter(dist, window, request)
    return methods_law(dist, window, request)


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
